// Package risk places tasks whose durations are uncertain, on pools with no bound on their slots.
//
// The cheapest of the fastest plans uses up all its slack, so any task that is late makes the run late. This package
// instead scores a placement on a fixed set of random scenarios. The score is the mean finish plus the cost, converted
// into time at a fixed rate. It moves one task at a time while that score falls. The same input always gives the same
// result.
package risk

import (
	"context"
	"math"
	"slices"

	"github.com/duopool/duopool/placement"
)

// NoisyGraph is the rest of a run, with the uncertainty of each task's time. Its time 0 is now.
type NoisyGraph struct {
	Tasks []placement.Task
	Edges []placement.Edge
	// Noise says how uncertain each task's duration is. It is indexed like Tasks.
	Noise []DurationUncertainty
	// Price is the cost of a unit of time on each pool.
	Price [2]float64
	TimeCostObjective
}

// DurationUncertainty says how far a task's real time may be from its estimate.
type DurationUncertainty struct {
	// Spread is the standard deviation on each pool, as a share of the time.
	Spread [2]float64
	// Expected is the estimated total duration of a task that has started, and Ran is how long the task has run so far.
	Expected, Ran int64
}

// TimeCostObjective weighs time against cost. A run keeps the TimeCostObjective of its first plan. Otherwise each new plan would trade away, for lower
// cost, the safety margin that the previous plan left.
type TimeCostObjective struct {
	// Rate is the time that a unit of cost is worth.
	Rate float64
	// Deadline is a time before which finishing sooner is worth nothing.
	Deadline int64
}

// costWeight sets the rate between cost and time. With a spread of 100%, saving all of a run's cost is worth a delay of
// this share of its makespan. The share falls in proportion to the spread.
const costWeight = 0.15

// TimePerUnitOfCost returns TimeCostObjective.Rate, the time that a unit of cost is worth, for a graph that can finish in about the given
// makespan. If the durations have no spread, the rate is so low that cost only breaks ties.
func TimePerUnitOfCost(p *NoisyGraph, makespan int64) float64 {
	const least = 0.001
	var avoidable, spread, total float64
	for i, task := range p.Tasks {
		fast := placement.A
		if a, b := task.Time[placement.A], task.Time[placement.B]; a < 0 || (b >= 0 && b < a) {
			fast = placement.B
		}
		time := float64(task.Time[fast])
		spread, total = spread+p.Noise[i].Spread[fast]*time, total+time
		avoidable += time * max(p.Price[placement.A], p.Price[placement.B])
	}
	if avoidable == 0 {
		return 1
	}
	return max(costWeight*spread/total, least) * float64(makespan) / avoidable
}

// PlacementPolicy is a placement, with the data that ChoosePool needs to reconsider each task's pool when the task becomes ready.
type PlacementPolicy struct {
	Pools []placement.Pool
	// Finish is the mean makespan over the random scenarios. Score adds the cost, converted into time at TimeCostObjective.Rate.
	Finish, Score float64

	price [2]float64
	// latest is indexed by task, pool and scenario. It has the time by which the task must end in order not to delay the
	// run. It is nil for a task that can run on only one pool.
	latest []*[2][scenarios]float32
}

// OptimizePlacement runs a local search from each of the initial placements and from a fast one, and returns the best result. If
// maxMakespan is above 0, the result's makespan is at most maxMakespan when every task takes exactly its estimate, and the
// result is nil if no such placement is found.
func OptimizePlacement(ctx context.Context, p *NoisyGraph, maxMakespan int64, initialPlacements ...[]placement.Pool) *PlacementPolicy {
	m := newScenarioGraph(p, 0)
	var best *PlacementPolicy
	for _, start := range append(slices.Clip(initialPlacements), m.greedyPlacementForMakespan(initialPlacements[0])) {
		// The result from the first initial placement is kept unless another is clearly better.
		if o := m.improvePlacement(ctx, start, maxMakespan); o != nil && (best == nil || o.Score < best.Score*(1-1e-4)) {
			best = o
		}
		if ctx.Err() != nil && best != nil {
			break
		}
	}
	return best
}

// TaskTimingOnPool says when a ready task could start on one pool, and how long it would take there.
type TaskTimingOnPool struct {
	// Start is when the task could start, counted from the moment for which the placement was computed. Time is its
	// duration.
	Start, Time int64
	Spread      float64
}

// ChoosePool returns the better pool for a ready task, given when the task could start on each pool and how long it would take
// there.
func (o *PlacementPolicy) ChoosePool(task int, options [2]TaskTimingOnPool) placement.Pool {
	planned := o.Pools[task]
	if o.latest[task] == nil {
		return planned
	}
	var score [2]float64
	for pool, option := range options {
		d := newLogNormal(float64(option.Time), option.Spread)
		for _, latest := range o.latest[task][pool] {
			score[pool] += d.meanExcessOver(float64(latest)-float64(option.Start)) / scenarios
		}
		score[pool] += o.price[pool] * float64(option.Time)
	}
	// The task moves only if the gain is larger than the rounding error of o.latest, which is stored as float32.
	if score[planned.Other()] < score[planned]-1e-6*o.Finish {
		return planned.Other()
	}
	return planned
}

// SampleMakespans returns the sorted makespans of a placement in about count random scenarios. They differ from the
// scenarios that OptimizePlacement uses, so the placement has not been fitted to them.
func SampleMakespans(p *NoisyGraph, pools []placement.Pool, count int) []int64 {
	var all []int64
	for batch := 1; len(all) < count; batch++ {
		m := newScenarioGraph(p, batch)
		finish := m.computeLongestPathsToEnd(m.placementInGraphOrder(pools))
		all = append(all, finish[:scenarios]...)
	}
	slices.Sort(all)
	return all
}

// Quantile returns the value that the given share of the sorted values does not exceed.
func Quantile(sorted []int64, share float64) int64 {
	return sorted[max(int(math.Ceil(share*float64(len(sorted))))-1, 0)]
}
