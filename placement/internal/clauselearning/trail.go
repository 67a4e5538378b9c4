package clauselearning

import "github.com/duopool/duopool/placement/internal/model"

// literal is a statement about one end of a task (its finish, or its negated start): the value is at least at[p], where p is
// the pool that the task runs on. So -Never allows any time on a pool, and Never rules the pool out. The negation of a
// literal is a literal on the task's opposite end.
type literal struct {
	end taskStartOrFinish
	at  [2]int64
}

func (s *Solver) literalIsTrue(l *literal) bool {
	b := &s.bound[l.end]
	return (b[0]-l.at[0])|(b[1]-l.at[1]) >= 0
}

func (s *Solver) negate(l *literal) literal {
	t := &s.time[l.end.task()]
	return literal{l.end.otherEndOfTask(), [2]int64{min(1+t[0]-l.at[0], model.Never), min(1+t[1]-l.at[1], model.Never)}}
}

// boundChange is one increase of one bound. The events of a bound form a linked list, so that an explanation can use the
// earliest event that is strong enough.
type boundChange struct {
	boundChangeCause
	old      int64
	end      taskStartOrFinish
	previous int32
	level    int32
	pool     model.Pool
}

// none is the index that stands for "no element". As an index into the list of increases of bounds, it means that the bound
// held before any decision.
const none = -1

// boundChangeCause records why the search raised a bound on a task's start or finish, so that a conflict can be traced back.
type boundChangeCause struct {
	kind  causeKind
	from  int32 // for byArc the neighbouring task's start or finish, and for byNogood the learned clause's index
	delay int64 // for byArc: the edge's delay, which applies if the neighbour is on the other pool
}

type causeKind uint8

const (
	byDecision causeKind = iota
	byArc
	byNogood
	byCrossing // the pool was ruled out, because the task's two bounds left it no time to run there
	byMirror   // the pool was ruled out for the task's start and so also for its finish, or the reverse
)

func (s *Solver) assertLiteral(l literal, why boundChangeCause) bool {
	return (l.at[0] <= s.bound[l.end][0] || s.raiseBound(l.end, 0, l.at[0], why)) &&
		(l.at[1] <= s.bound[l.end][1] || s.raiseBound(l.end, 1, l.at[1], why))
}

// raiseBound increases the bound of x, a task's start or finish, on pool p. If that would leave the task with no pool on
// which it can meet the deadline, it changes nothing, records the conflict and returns false.
func (s *Solver) raiseBound(x taskStartOrFinish, p model.Pool, newBound int64, why boundChangeCause) bool {
	if newBound+s.bound[x.otherEndOfTask()][p] <= s.time[x.task()][p] && newBound < model.Never {
		s.recordBoundChange(x, p, newBound, why)
		return true
	}
	if s.bound[x][p^1] == model.Never {
		s.conflict = conflict{why, x, p, newBound}
		return false
	}
	s.recordBoundChange(x, p, newBound, why)
	if newBound < model.Never {
		s.recordBoundChange(x, p, model.Never, boundChangeCause{kind: byCrossing})
	}
	s.recordBoundChange(x.otherEndOfTask(), p, model.Never, boundChangeCause{kind: byMirror})
	return true
}

func (s *Solver) recordBoundChange(x taskStartOrFinish, p model.Pool, newBound int64, why boundChangeCause) {
	if len(s.levels) > 0 {
		s.trail = append(s.trail, boundChange{why, s.bound[x][p], x, s.latest[x][p], int32(len(s.levels)), p})
		s.latest[x][p] = int32(len(s.trail) - 1)
	}
	s.bound[x][p] = newBound
	s.queue.push(x)
	s.Work += 4
}

// firstChangeReachingBound returns the index in s.trail of the increase that first raised the bound of x, a task's start or
// finish, on pool p to minBound or more. It returns none if that bound held before any decision.
func (s *Solver) firstChangeReachingBound(x taskStartOrFinish, p model.Pool, minBound int64) int32 {
	i := s.latest[x][p]
	for i != none && s.trail[i].old >= minBound {
		i = s.trail[i].previous
	}
	return i
}

func (s *Solver) backtrack(level int) {
	if level >= len(s.levels) {
		return
	}
	keep := int(s.levels[level])
	for i := len(s.trail) - 1; i >= keep; i-- {
		e := &s.trail[i]
		s.bound[e.end][e.pool], s.latest[e.end][e.pool] = e.old, e.previous
		if e.kind == byMirror {
			s.requeueTaskForBranching(e.end.task())
		}
	}
	s.trail, s.levels = s.trail[:keep], s.levels[:level]
	s.queue.clear()
}
