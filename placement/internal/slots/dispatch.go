// Package slots plans for pools that run a bounded number of tasks at once.
package slots

import (
	"cmp"
	"context"
	"slices"

	"github.com/duopool/duopool/internal/dispatch"
	"github.com/duopool/duopool/placement/internal/model"
)

// ScheduleLongestPathFirst schedules a fixed placement, giving priority to the task with the longest remaining path. If ctx ends while a
// large graph is being scheduled, the makespan is Never.
func ScheduleLongestPathFirst(ctx context.Context, g *model.Graph, pools []model.Pool, limit [2]int) model.Schedule {
	rank := make([]int64, g.Len())
	g.FillPathToEndLengths(pools, rank)
	for v := range rank {
		rank[v] = -rank[v]
	}
	s := model.Schedule{Pools: pools, Start: make([]int64, g.Len())}
	s.Makespan = simulateDispatch(ctx, g, limit, pools, rank, s.Start)
	return s
}

// FitsSlots reports whether a schedule stays within the slots. Started tasks may overfill a pool, as long as no other task
// starts there meanwhile.
func FitsSlots(g *model.Graph, s model.Schedule, limit [2]int) bool {
	if !g.MayHaveWideTasks() && len(g.Started) == 0 {
		return fitsSlotsWithUnitWidths(g, s, limit)
	}
	const finish, resume, start = 0, 1, 2 // the order of changes that happen at the same time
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

// fitsSlotsWithUnitWidths is a faster FitsSlots, for a graph with no wide or started tasks.
func fitsSlotsWithUnitWidths(g *model.Graph, s model.Schedule, limit [2]int) bool {
	var starts, finishes [2][]int64
	for v, p := range s.Pools {
		if time := g.Time[v][p]; limit[p] > 0 && time > 0 {
			starts[p], finishes[p] = append(starts[p], s.Start[v]), append(finishes[p], s.Start[v]+time)
		}
	}
	return model.MaxOverlap(starts[0], finishes[0]) <= limit[0] && model.MaxOverlap(starts[1], finishes[1]) <= limit[1]
}

// scheduleInTopologicalOrder schedules a placement in one pass, without filling gaps. It is the fallback for when time has run out.
func scheduleInTopologicalOrder(g *model.Graph, pools []model.Pool, limit [2]int) model.Schedule {
	s, finish := model.Schedule{Pools: pools, Start: make([]int64, g.Len())}, make([]int64, g.Len())
	// running has the tasks that hold slots, ordered by their finish. now has each pool's latest start, before which no
	// further task may start.
	var running [2]dispatch.Heap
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
		start := g.ReadyTimes(v, pools, finish)[p]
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

// simulateDispatch schedules a placement as a controller would: whenever a slot is free, the
// ready task of least rank takes it. It fills in start and returns the makespan,
// or Never if ctx ends first.
func simulateDispatch(ctx context.Context, g *model.Graph, limit [2]int, pools []model.Pool, rank, start []int64) int64 {
	w := &dispatch.Work{Tasks: make([]dispatch.Task, g.Len()), Options: make([]dispatch.PlacementOption, len(limit))}
	for p, slots := range limit {
		w.Options[p].PerWidth = w.AddResource(slots)
	}
	for v := range g.Len() {
		p := pools[v]
		w.Tasks[v] = dispatch.Task{Duration: g.Time[v][p], Rank: rank[v], Option: int32(p), Parents: int32(len(g.Parents(v))), Width: int32(g.Width(v, p))}
	}
	for _, v := range g.Started {
		w.Tasks[v].Started = true
	}
	w.Children = func(v int32, visit func(int32, int64)) {
		for _, a := range g.Children(v) {
			visit(a.Task, a.DelayBetween(pools[v], pools[a.Task]))
		}
	}
	result, err := dispatch.Simulate(ctx, w, dispatch.NewQueue(w), start)
	if err != nil {
		return model.Never
	}
	return result.Makespan
}
