package slots

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/duopool/duopool/placement/internal/model"
)

// This file computes a lower bound from the total work. Give each pool's time any weight. A task then weighs at least the
// lesser of its two weighted times, and the slots can process only so much weight in a given time. So for any set of
// tasks, the makespan is at least the sum of three times: the earliest start of any of them, the time to process their
// weight, and the least time after any of them.

// taskSlotUsage is one task's demand for slots, from which lowerBoundFromTotalWork computes a bound on the makespan.
type taskSlotUsage struct {
	time   [2]float64 // the task's time multiplied by its width, and +Inf on a pool that it cannot use
	margin [2]int64   // the least time that passes before the task starts, and after it ends
}

// lowerBoundFromTotalWork returns a lower bound on the makespan, from the time that the slots need for all the tasks' work.
// knownMakespan is the makespan of an existing schedule.
func lowerBoundFromTotalWork(ctx context.Context, g *model.Graph, limit [2]int, knownMakespan int64) int64 {
	loads, ok := taskSlotUsagesWithinDeadline(g, limit, knownMakespan-1)
	if !ok {
		return knownMakespan
	}
	outOfTime := func() bool { return g.Len() > smallGraph && ctx.Err() != nil }
	if outOfTime() {
		return 0
	}
	var weights [][2]float64
	if limit[0] > 0 && limit[1] > 0 {
		weights = append(weights, balancingPoolWeights(loads, limit))
	}
	for p, slots := range limit {
		if slots > 0 {
			weights = append(weights, [2]float64{float64(1 - p), float64(p)})
		}
	}
	var bound int64
	for side := 0; side < 2 && !outOfTime(); side++ {
		slices.SortFunc(loads, func(a, b taskSlotUsage) int { return cmp.Compare(b.margin[side], a.margin[side]) })
		for _, w := range weights {
			bound = max(bound, lowerBoundFromWeightedWork(loads, limit, w))
		}
	}
	return min(bound, knownMakespan)
}

// taskSlotUsagesWithinDeadline lists the tasks that take a slot, each with only the pools on which it can meet the deadline. It returns
// false if some task has no such pool.
func taskSlotUsagesWithinDeadline(g *model.Graph, limit [2]int, deadline int64) ([]taskSlotUsage, bool) {
	head, tail := make([][2]int64, g.Len()), make([][2]int64, g.Len())
	g.FillPathFromStartBounds(head)
	g.FillPathToEndBounds(tail)
	loads := make([]taskSlotUsage, g.Len())
	for v := range g.Len() {
		l := taskSlotUsage{[2]float64{math.Inf(1), math.Inf(1)}, [2]int64{model.Never, model.Never}}
		for p, length := range g.LowerBoundOnPathViaTask(v, head, tail) {
			if t := g.Time[v][p]; length <= deadline {
				l.time[p], l.margin = float64(t)*float64(g.Width(v, model.Pool(p))), [2]int64{min(l.margin[0], head[v][p]-t), min(l.margin[1], tail[v][p]-t)}
			}
		}
		if loads[v] = l; l.margin[0] == model.Never {
			return nil, false
		}
	}
	// Started tasks may outnumber the slots. Those beyond the slots are left out, so that the bound stays valid.
	for _, v := range g.Started {
		p := model.PoolWithLowerValue(g.Time[v][0], g.Time[v][1])
		if limit[p] -= g.Width(v, p); limit[p] < 0 {
			loads[v].time[p] = 0
		}
	}
	return slices.DeleteFunc(loads, func(l taskSlotUsage) bool { return min(l.time[0], l.time[1]) == 0 }), true
}

// balancingPoolWeights returns the weight of each pool's time that gives the highest lower bound for all tasks together. At those
// weights, putting each task on the pool where its weighted time is less keeps both pools busy for equally long.
func balancingPoolWeights(loads []taskSlotUsage, limit [2]int) [2]float64 {
	low, high := -40.0, 40.0 // the logarithm of B's weight
	for range 40 {
		middle := (low + high) / 2
		weight := math.Exp(middle)
		var busy [2]float64
		for _, l := range loads {
			p := poolWithLowerScore([2]float64{l.time[0], weight * l.time[1]})
			busy[p] += l.time[p]
		}
		if busy[1]*float64(limit[0]) > busy[0]*float64(limit[1]) {
			low = middle
		} else {
			high = middle
		}
	}
	return [2]float64{1, math.Exp(low)}
}

func lowerBoundFromWeightedWork(loads []taskSlotUsage, limit [2]int, weight [2]float64) (bound int64) {
	// perWeight, the time that the slots need for one unit of weighted work, is reduced by the largest possible rounding
	// error, so that the bound stays valid.
	perWeight := (1 - float64(len(loads)+10)*0x1p-52) / (weight[0]*float64(limit[0]) + weight[1]*float64(limit[1]))
	margin := [2]int64{model.Never, model.Never}
	var total float64
	for _, l := range loads {
		least := math.Inf(1)
		for p, t := range l.time {
			if !math.IsInf(t, 1) {
				least = min(least, weight[p]*t)
			}
		}
		if least == 0 {
			continue
		}
		total += least
		margin = [2]int64{min(margin[0], l.margin[0]), min(margin[1], l.margin[1])}
		bound = max(bound, margin[0]+margin[1]+int64(math.Ceil(total*perWeight)))
	}
	return bound
}
