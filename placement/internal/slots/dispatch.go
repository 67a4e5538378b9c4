// Package slots plans for pools that run a bounded number of tasks at once.
package slots

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/duopool/duopool/placement/internal/model"
)

// List schedules a fixed placement, longest remaining path first. The makespan is Never if ctx ends
// first, which only a large graph notices.
func List(ctx context.Context, g *model.Graph, pools []model.Pool, limit [2]int) model.Schedule {
	rank := make([]int64, g.Len())
	g.Remaining(pools, rank)
	for v := range rank {
		rank[v] = -rank[v]
	}
	s := model.Schedule{Pools: pools, Start: make([]int64, g.Len())}
	s.Makespan = newDispatcher(g, limit).run(ctx, pools, rank, s.Start)
	return s
}

// Respected reports whether s keeps to the slots. Started tasks may overfill a
// pool, as long as no other starts there meanwhile.
func Respected(g *model.Graph, s model.Schedule, limit [2]int) bool {
	if !g.HasWidths() && len(g.Started) == 0 {
		return withinLimit(g, s, limit)
	}
	const finish, resume, start = 0, 1, 2 // their order at one instant
	type change struct {
		time       int64
		kind, task int32
	}
	var changes []change
	for v := range g.Len() {
		p, kind := s.Pools[v], int32(start)
		if _, started := slices.BinarySearch(g.Started, v); started {
			kind = resume
		}
		if limit[p] > 0 && g.Time[v][p] > 0 {
			changes = append(changes, change{s.Start[v], kind, v}, change{s.Start[v] + g.Time[v][p], finish, v})
		}
	}
	slices.SortFunc(changes, func(a, b change) int { return cmp.Or(cmp.Compare(a.time, b.time), int(a.kind-b.kind)) })
	for _, c := range changes {
		p := s.Pools[c.task]
		if c.kind == finish {
			limit[p] += g.Width(c.task, p)
		} else if limit[p] -= g.Width(c.task, p); c.kind == start && limit[p] < 0 {
			return false
		}
	}
	return true
}

// withinLimit is Respected for the usual graph, in a fifth of the time.
func withinLimit(g *model.Graph, s model.Schedule, limit [2]int) bool {
	var starts, finishes [2][]int64
	for v, p := range s.Pools {
		if time := g.Time[v][p]; limit[p] > 0 && time > 0 {
			starts[p], finishes[p] = append(starts[p], s.Start[v]), append(finishes[p], s.Start[v]+time)
		}
	}
	return model.MostAtOnce(starts[0], finishes[0]) <= limit[0] && model.MostAtOnce(starts[1], finishes[1]) <= limit[1]
}

// inOrder schedules a placement in one sweep, and fills no gap. It is for when there is no time for better.
func inOrder(g *model.Graph, pools []model.Pool, limit [2]int) model.Schedule {
	s, finish := model.Schedule{Pools: pools, Start: make([]int64, g.Len())}, make([]int64, g.Len())
	// running has the tasks that hold slots, by their finish. No task starts before the last on its pool.
	var running [2]model.Heap
	var taken [2]int
	var now [2]int64
	begin := func(v int32, start int64) {
		p := pools[v]
		s.Start[v], finish[v] = start, start+g.Time[v][p]
		if s.Makespan = max(s.Makespan, finish[v]); limit[p] > 0 && finish[v] > start {
			running[p].Push(finish[v], v)
			taken[p], now[p] = taken[p]+g.Width(v, p), start
		}
	}
	for _, v := range g.Started {
		begin(v, 0)
	}
	for v := range g.Len() {
		if _, started := slices.BinarySearch(g.Started, v); started {
			continue
		}
		p := pools[v]
		start := g.Ready(v, pools, finish)[p]
		if limit[p] > 0 && g.Time[v][p] > 0 {
			for start = max(start, now[p]); taken[p]+g.Width(v, p) > limit[p]; {
				ended := running[p].Pop()
				start, taken[p] = max(start, ended.Key), taken[p]-g.Width(ended.Task, p)
			}
		}
		begin(v, start)
	}
	return s
}

// dispatcher plays a run forward as a controller would: whenever a slot is
// free, the ready task of least rank takes it. A slot idles only while that
// task waits for more.
type dispatcher struct {
	g       *model.Graph
	limit   [2]int
	waiting []int32       // parents not yet started
	arrival []int64       // of the inputs from those that have
	events  model.Heap    // v when the inputs of v arrive, ^v when v frees its slot
	ready   [2]model.Heap // by rank
}

func newDispatcher(g *model.Graph, limit [2]int) *dispatcher {
	for p := range limit {
		if limit[p] == 0 {
			limit[p] = math.MaxInt
		}
	}
	return &dispatcher{g: g, limit: limit, waiting: make([]int32, g.Len()), arrival: make([]int64, g.Len())}
}

// run fills in start and returns the makespan, or Never if it is abandoned.
func (d *dispatcher) run(ctx context.Context, pools []model.Pool, rank, start []int64) (makespan int64) {
	g, free := d.g, d.limit
	begin := func(v int32, now int64) {
		p := pools[v]
		finish := now + g.Time[v][p]
		start[v], makespan = now, max(makespan, finish)
		if finish > now {
			free[p] -= g.Width(v, p)
			d.events.Push(finish, ^v)
		}
		for _, a := range g.Children(v) {
			d.arrival[a.Task] = max(d.arrival[a.Task], finish+a.Between(p, pools[a.Task]))
			if d.waiting[a.Task]--; d.waiting[a.Task] == 0 {
				d.events.Push(d.arrival[a.Task], a.Task)
			}
		}
	}

	d.reset()
	for _, v := range g.Started {
		begin(v, 0)
	}
	for taken := 1; len(d.events) > 0; {
		now := d.events[0].Key
		for ; len(d.events) > 0 && d.events[0].Key == now; taken++ {
			if taken%(1<<16) == 0 && ctx.Err() != nil {
				return model.Never
			}
			switch v := d.events.Pop().Task; {
			case v < 0:
				free[pools[^v]] += g.Width(^v, pools[^v])
			case g.Time[v][pools[v]] == 0:
				begin(v, now)
			default:
				d.ready[pools[v]].Push(rank[v], v)
			}
		}
		for p := range d.ready {
			for len(d.ready[p]) > 0 && free[p] >= g.Width(d.ready[p][0].Task, model.Pool(p)) {
				begin(d.ready[p].Pop().Task, now)
			}
		}
	}
	return makespan
}

// reset makes ready the tasks that have no parent and have not started.
func (d *dispatcher) reset() {
	clear(d.arrival)
	started := d.g.Started
	for v := range d.g.Len() {
		d.waiting[v] = int32(len(d.g.Parents(v)))
		if len(started) > 0 && started[0] == v {
			started = started[1:]
		} else if d.waiting[v] == 0 {
			d.events.Push(0, v)
		}
	}
}
