package slots

import (
	"context"
	"math"
	"slices"

	"github.com/duopool/duopool/internal/dispatch"
	"github.com/duopool/duopool/placement/internal/model"
)

// HEFT is the list scheduler of Topcuoglu, Hariri and Wu, which treats each slot as a separate machine. The Planner only
// counts how many slots are in use, and its schedules are nearly always shorter. Running HEFT too guarantees that the result
// is never longer than HEFT's.
//
// callerIndex has the caller's number for each task, which breaks ties. unit is the caller's time for one unit of g's, so
// that ranks round as they would for the caller. The makespan is Never if ctx ends first, or if HEFT cannot handle the
// input: a pool with no limit, a started task or a wide task.
func HEFT(ctx context.Context, g *model.Graph, limit [2]int, callerIndex []int32, unit int64) model.Schedule {
	none := model.Schedule{Makespan: model.Never}
	if min(limit[0], limit[1]) == 0 || len(g.Started) > 0 || g.MayHaveWideTasks() || ctx.Err() != nil {
		return none
	}
	s := model.Schedule{Pools: make([]model.Pool, g.Len()), Start: make([]int64, g.Len())}
	rank, finish := upwardRanks(g, limit, unit), make([]int64, g.Len())
	taskNamed, waiting := make([]int32, g.Len()), make([]int32, g.Len())
	var next dispatch.Heap
	for v := range g.Len() {
		if taskNamed[callerIndex[v]], waiting[v] = v, int32(len(g.Parents(v))); waiting[v] == 0 {
			next.Push(rank[v], callerIndex[v])
		}
	}
	pools := [2]idleGapsBySlot{{limit: limit[0]}, {limit: limit[1]}}
	for placed := 0; len(next) > 0; placed++ {
		if placed%1024 == 1023 && ctx.Err() != nil {
			return none
		}
		v := taskNamed[next.Pop().Task]
		ready, best := g.ReadyTimes(v, s.Pools, finish), startInGap{start: model.Never}
		finish[v] = model.Never
		for p, time := range g.Time[v] {
			if time == model.Never {
				continue
			}
			if found := pools[p].earliestStartInGap(ready[p], time, finish[v]-time); found.start+time < finish[v] {
				best, s.Pools[v], finish[v] = found, model.Pool(p), found.start+time
			}
		}
		pools[s.Pools[v]].occupyGap(best, finish[v])
		s.Start[v], s.Makespan = best.start, max(s.Makespan, finish[v])
		for _, a := range g.Children(v) {
			if waiting[a.Task]--; waiting[a.Task] == 0 {
				next.Push(rank[a.Task], callerIndex[a.Task])
			}
		}
	}
	return s
}

// upwardRanks returns keys that sort the tasks by the length of the path ahead, longest first. The lengths use mean times
// over all machines.
func upwardRanks(g *model.Graph, limit [2]int, unit int64) []int64 {
	onA, onB := float64(limit[0]), float64(limit[1])
	crossing := onA * onB / ((onA + onB) * (onA + onB))
	rank, keys := make([]float64, g.Len()), make([]int64, g.Len())
	for v := g.Len() - 1; v >= 0; v-- {
		for _, a := range g.Children(v) {
			rank[v] = max(rank[v], rank[a.Task]+crossing*float64((a.Delay[0]+a.Delay[1])*unit))
		}
		if t := g.Time[v]; g.RunsOnOnlyOnePool(v) {
			rank[v] += float64(min(t[0], t[1]) * unit)
		} else {
			rank[v] += (onA*float64(t[0]*unit) + onB*float64(t[1]*unit)) / (onA + onB)
		}
		// Non-negative floats have the same order as their bit patterns.
		keys[v] = -int64(math.Float64bits(rank[v]))
	}
	return keys
}

// idleGapsBySlot has the idle gaps of each used slot of a pool, in order of time. Each slot's last gap has no end.
type idleGapsBySlot struct {
	limit int
	idle  [][]idleGap
}

type idleGap struct{ from, to int64 }

// startInGap is a possible start time for a task, with the slot (machine) and the idle gap in which it lies.
type startInGap struct {
	start        int64
	machine, gap int
}

// earliestStartInGap returns the earliest start, from ready on, at which some slot is idle for the given duration. Of
// several such slots it takes the first. The start is Never unless it is before startBefore.
func (m *idleGapsBySlot) earliestStartInGap(ready, duration, startBefore int64) startInGap {
	if duration == 0 {
		return startInGap{start: ready}
	}
	best := startInGap{start: model.Never}
	for machine, gaps := range m.idle {
		i := len(gaps) - 1
		if i > 0 && gaps[i-1].to >= ready+duration {
			i, _ = slices.BinarySearchFunc(gaps, ready+duration, func(g idleGap, end int64) int { return int(min(g.to-end, 0)) })
		}
		for ; i < len(gaps) && max(gaps[i].from, ready) < startBefore; i++ {
			if start := max(gaps[i].from, ready); start+duration <= gaps[i].to {
				best, startBefore = startInGap{start, machine, i}, start
			}
		}
		if startBefore <= ready {
			return best
		}
	}
	if len(m.idle) < m.limit && ready < startBefore {
		return startInGap{start: ready, machine: len(m.idle)}
	}
	return best
}

func (m *idleGapsBySlot) occupyGap(at startInGap, finish int64) {
	if finish == at.start {
		return
	}
	if at.machine == len(m.idle) {
		m.idle = append(m.idle, []idleGap{{0, model.Never}})
	}
	old := m.idle[at.machine][at.gap]
	left := slices.DeleteFunc([]idleGap{{old.from, at.start}, {finish, old.to}}, func(g idleGap) bool { return g.from == g.to })
	m.idle[at.machine] = slices.Replace(m.idle[at.machine], at.gap, at.gap+1, left...)
}
