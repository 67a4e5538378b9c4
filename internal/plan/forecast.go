package plan

import (
	"container/heap"
	"time"

	"github.com/duopool/duopool/placement"
)

// Forecast returns how long p takes when run as the controller runs it: each task on the given
// pool, and each free slot taken at once by the ready task with the lowest rank.
func Forecast(p Problem, pools []placement.Pool, rank []int64) time.Duration {
	s := newSimulation(p, pools, rank)
	now := int64(0)
	for len(s.events) > 0 {
		now = s.events[0].key
		for len(s.events) > 0 && s.events[0].key == now {
			s.advance(s.events.take(), now)
		}
		for pool, slots := range p.Settings.Slots {
			for len(s.ready[pool]) > 0 && s.running[pool]+s.width(s.ready[pool][0].task) <= slots {
				s.start(s.ready[pool].take(), now)
			}
		}
	}
	return time.Duration(now)
}

type simulation struct {
	Problem
	pools []placement.Pool
	rank  []int64

	// The edges out of task t are a list that starts at firstEdge[t] and goes on by nextEdge,
	// both holding an edge's index plus one.
	firstEdge, nextEdge []int32
	waitingFor          []int32
	readyAt             []int64
	started             []bool
	running             [2]int

	// events holds each task at the time that it becomes ready or, once started, ends.
	events queue
	ready  [2]queue
}

func newSimulation(p Problem, pools []placement.Pool, rank []int64) *simulation {
	n := len(p.Tasks)
	s := &simulation{
		Problem: p, pools: pools, rank: rank,
		firstEdge: make([]int32, n), nextEdge: make([]int32, len(p.Edges)),
		waitingFor: make([]int32, n), readyAt: make([]int64, n), started: make([]bool, n),
	}
	for i, edge := range p.Edges {
		s.nextEdge[i], s.firstEdge[edge.From] = s.firstEdge[edge.From], int32(i+1)
		s.waitingFor[edge.To]++
	}
	for task := range n {
		switch {
		case p.Tasks[task].Started:
			s.start(task, 0)
		case s.waitingFor[task] == 0 && (s.time(task) > 0 || s.firstEdge[task] != 0):
			s.events.put(0, task)
		}
	}
	return s
}

func (s *simulation) time(task int) int64 { return max(s.Tasks[task].Time[s.pools[task]], 0) }

func (s *simulation) width(task int) int { return max(s.Tasks[task].Width[s.pools[task]], 1) }

func (s *simulation) start(task int, now int64) {
	s.started[task] = true
	s.running[s.pools[task]] += s.width(task)
	s.events.put(now+s.time(task), task)
}

func (s *simulation) advance(task int, now int64) {
	pool := s.pools[task]
	switch {
	case s.started[task]:
		s.finish(task, now)
	case s.Settings.Slots[pool] == 0 || s.time(task) == 0:
		s.start(task, now)
	default:
		s.ready[pool].put(s.rank[task], task)
	}
}

func (s *simulation) finish(task int, now int64) {
	pool := s.pools[task]
	s.running[pool] -= s.width(task)
	for i := s.firstEdge[task]; i != 0; i = s.nextEdge[i-1] {
		edge, arrival := s.Edges[i-1], now
		if s.pools[edge.To] != pool {
			arrival += edge.Delay[pool]
		}
		s.readyAt[edge.To] = max(s.readyAt[edge.To], arrival)
		if s.waitingFor[edge.To]--; s.waitingFor[edge.To] == 0 {
			s.events.put(s.readyAt[edge.To], edge.To)
		}
	}
}

// queue is a heap of tasks, least key first.
type queue []entry

type entry struct {
	key  int64
	task int
}

func (q *queue) put(key int64, task int) { heap.Push(q, entry{key, task}) }
func (q *queue) take() int               { return heap.Pop(q).(entry).task }

func (q queue) Len() int      { return len(q) }
func (q queue) Swap(i, j int) { q[i], q[j] = q[j], q[i] }
func (q queue) Less(i, j int) bool {
	return q[i].key < q[j].key || (q[i].key == q[j].key && q[i].task < q[j].task)
}
func (q *queue) Push(x any) { *q = append(*q, x.(entry)) }
func (q *queue) Pop() any {
	last := (*q)[len(*q)-1]
	*q = (*q)[:len(*q)-1]
	return last
}
