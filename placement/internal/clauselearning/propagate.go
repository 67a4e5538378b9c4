package clauselearning

import "math/bits"

// propagate takes one raised bound from the queue, and derives its consequences through the learned clauses (nogoods) and
// the graph's edges. It returns false on a conflict.
func (s *Solver) propagate() bool {
	x := s.queue.pop()
	return s.propagateNogoods(x) && s.propagateAlongEdges(x)
}

// propagateAlongEdges passes a raised bound along the graph's edges. A later finish (head) of a task delays its children,
// and an earlier latest start (tail) constrains its parents. It returns false on a conflict.
func (s *Solver) propagateAlongEdges(x taskStartOrFinish) bool {
	side := x & 1
	arcs := s.g.Children(x.task())
	if side == 1 {
		arcs = s.g.Parents(x.task())
	}
	s.Work += int64(2 + len(arcs))
	b := s.bound[x]
	for i := range arcs {
		a := &arcs[i]
		y, t := finishOf(a.Task)|side, &s.time[a.Task]
		toA, toB := a.Delay[side^1], a.Delay[side]
		if to := min(b[0], b[1]+toA) + t[0]; to > s.bound[y][0] && !s.raiseBound(y, 0, to, boundChangeCause{byArc, int32(x), toA}) {
			return false
		}
		if to := min(b[1], b[0]+toB) + t[1]; to > s.bound[y][1] && !s.raiseBound(y, 1, to, boundChangeCause{byArc, int32(x), toB}) {
			return false
		}
	}
	return true
}

// propagationQueue is the set of task starts and finishes whose bounds have risen and have not been propagated yet. It
// yields finishes (heads) in topological order and starts (tails) in reverse order, so that one wave of propagation handles
// each of them once.
type propagationQueue struct {
	words []uint64 // a bit for each task's finish, then a bit for each task's start in reverse order
	first int      // no earlier word has a bit set
	size  int
	tasks int32
}

func newPropagationQueue(n int32) propagationQueue {
	return propagationQueue{words: make([]uint64, (2*n+63)/64), tasks: n}
}

func (q *propagationQueue) push(x taskStartOrFinish) {
	i := x.task()
	if x&1 == 1 {
		i = 2*q.tasks - 1 - i
	}
	word := &q.words[i>>6]
	q.size += int(^*word >> (i & 63) & 1)
	*word |= 1 << (i & 63)
	if q.size == 1 || int(i>>6) < q.first {
		q.first = int(i >> 6)
	}
}

func (q *propagationQueue) pop() taskStartOrFinish {
	for q.words[q.first] == 0 {
		q.first++
	}
	word := &q.words[q.first]
	i := int32(q.first<<6 + bits.TrailingZeros64(*word))
	*word &= *word - 1
	q.size--
	if i < q.tasks {
		return finishOf(i)
	}
	return startOf(2*q.tasks - 1 - i)
}

func (q *propagationQueue) clear() {
	for q.size > 0 {
		q.pop()
	}
}
