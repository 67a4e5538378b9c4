// Package modeltest has small graphs and brute force for the tests of single
// techniques, which cannot import package placement.
package modeltest

import (
	"iter"
	"math/rand/v2"

	"github.com/duopool/duopool/placement/internal/model"
)

// RandomLayeredGraph returns layers of tasks whose paths are all about equally long, so that the quick lower bounds and greedy placement
// seldom solve the graph. Depending on the seed, times are fine or coarse, and there are zero times, tasks that can run on
// only one pool, one-sided delays and edges that skip layers.
func RandomLayeredGraph(seed, layers, width int) *model.Graph {
	r := rand.New(rand.NewPCG(uint64(seed), 0))
	unit, awkward := []int64{1, 4, 1000}[seed%3], seed%2 == 1
	near := func(units int64) int64 {
		if awkward && r.IntN(40) == 0 {
			return units * unit * r.Int64N(2) * 2
		}
		return units*unit + r.Int64N(unit/4+1)
	}
	time := make([][2]int64, layers*width)
	var edges []model.Arc
	for v := range time {
		fast := r.IntN(2)
		time[v][fast], time[v][1-fast] = near(1), near(3)
		if awkward && r.IntN(30) == 0 {
			time[v][r.IntN(2)] = model.Never
		}
		for i := 0; i < 3 && v >= width; i++ {
			parent := (v/width-1)*width + r.IntN(width)
			if awkward && r.IntN(8) == 0 {
				parent = r.IntN(v)
			}
			edges = append(edges, model.Arc{Owner: int32(parent), Task: int32(v), Delay: [2]int64{near(2), near(2)}})
		}
	}
	return model.New(time, edges)
}

// PlacementsMeetingDeadline yields every placement that meets the deadline, with its tasks' finish times. The caller may
// lower *deadline while it iterates.
func PlacementsMeetingDeadline(g *model.Graph, deadline *int64) iter.Seq2[[]model.Pool, []int64] {
	return func(yield func([]model.Pool, []int64) bool) {
		pools, finish := make([]model.Pool, g.Len()), make([]int64, g.Len())
		ahead := make([]int64, g.Len()) // the longest path after each task, with faster pools and no delays
		for v := g.Len() - 1; v >= 0; v-- {
			for _, a := range g.Children(v) {
				ahead[v] = max(ahead[v], ahead[a.Task]+min(g.Time[a.Task][0], g.Time[a.Task][1]))
			}
		}
		var place func(v int32, makespan int64) bool
		place = func(v int32, makespan int64) bool {
			if makespan > *deadline {
				return true
			}
			if v == g.Len() {
				return yield(pools, finish)
			}
			for p := range model.Pool(2) {
				pools[v], finish[v] = p, g.Time[v][p]
				for _, a := range g.Parents(v) {
					finish[v] = max(finish[v], finish[a.Task]+a.DelayBetween(pools[a.Task], p)+g.Time[v][p])
				}
				if !place(v+1, max(makespan, finish[v]+ahead[v])) {
					return false
				}
			}
			return true
		}
		place(0, 0)
	}
}

// FastestPlacement returns a fastest placement and its makespan.
func FastestPlacement(g *model.Graph) (best []model.Pool, makespan int64) {
	deadline := model.Horizon
	for pools := range PlacementsMeetingDeadline(g, &deadline) {
		best, deadline = append(best[:0], pools...), g.EarliestSchedule(pools).Makespan-1
	}
	return best, deadline + 1
}
