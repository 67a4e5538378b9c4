package polynomial

import (
	"context"

	"github.com/duopool/duopool/placement/internal/model"
)

// SolveBipartite solves a graph of depth two. Every path is a single edge, so a deadline only forbids pairs of pools, which
// makes it a 2-SAT formula. The optimum is found by bisection on the deadline, with one linear check for each step. If ctx
// ends first, best has valid bounds that have not met yet.
func SolveBipartite(ctx context.Context, g *model.Graph, best *model.BestSolution) (hasShape bool) {
	for v := range g.Len() {
		if len(g.Parents(v)) > 0 && len(g.Children(v)) > 0 {
			return false
		}
	}
	tail, finish := make([][2]int64, g.Len()), make([]int64, g.Len())
	f := twoSAT{g: g, pools: make([]model.Pool, g.Len())}
	best.RaiseLowerBound(g.FillPathToEndBounds(tail))
	best.KeepIfFaster(f.pools, g.PlaceGreedilyForward(tail, f.pools, finish))
	if !best.SearchCanStop() {
		head := make([][2]int64, g.Len())
		g.FillPathFromStartBounds(head)
		best.RaiseLowerBound(g.MakespanLowerBound(head, tail))
		for v := range g.Len() {
			f.longest = max(f.longest, g.DurationOnSlowerPool(v))
		}
	}
	// The binary search first tries the lower bound itself as the deadline, which is usually the optimum.
	for f.deadline = best.LowerBound; !best.SearchCanStop() && ctx.Err() == nil; f.deadline = (best.LowerBound + best.Makespan) / 2 {
		switch f.satisfy(ctx) {
		case consistent:
			best.KeepIfFaster(f.pools, g.FillFinishTimes(f.pools, finish))
		case contradiction:
			best.RaiseLowerBound(f.nextLength)
		}
	}
	if !best.SearchCanStop() {
		best.TryRulesOfThumb(g)
	}
	return true
}

const unplaced model.Pool = 2

// twoSAT decides whether a graph of depth two can meet a deadline. It uses the method of Even, Itai and Shamir: a choice
// whose consequences have no contradiction never has to be taken back.
type twoSAT struct {
	g        *model.Graph
	deadline int64
	longest  int64 // the longest time of any task on a pool where it can run
	pools    []model.Pool
	trial    []int32 // the tasks whose pools follow from the choice of a pool that is being tried
	// nextLength is the shortest path that exceeded the deadline. If the deadline cannot be met, neither can any deadline
	// below nextLength.
	nextLength int64
}

type satOutcome uint8

const (
	consistent satOutcome = iota
	contradiction
	unfinished
)

func (f *twoSAT) satisfy(ctx context.Context) satOutcome {
	f.nextLength = model.Never
	for v := range f.pools {
		f.pools[v] = unplaced
	}
	for v := range f.g.Len() {
		if v%1024 == 0 && ctx.Err() != nil {
			return unfinished
		}
		// Both pools are tried with the same limit on the edges examined, which doubles until one try finishes. The
		// discarded work is then proportional to the kept work, so the total is linear.
		first := model.PoolWithLowerValue(f.g.Time[v][0], f.g.Time[v][1])
		for steps := 64; f.pools[v] == unplaced; steps *= 2 {
			if o := f.tryTaskOnPool(v, first, steps); o != consistent && f.tryTaskOnPool(v, first^1, steps) == contradiction && o == contradiction {
				return contradiction
			}
		}
	}
	return consistent
}

// tryTaskOnPool puts v on pool p, along with every placement that this forces. It undoes all of that unless the result is
// consistent.
func (f *twoSAT) tryTaskOnPool(v int32, p model.Pool, maxSteps int) satOutcome {
	if f.rejectIfPastDeadline(f.g.Time[v][p]) {
		return contradiction
	}
	f.pools[v], f.trial = p, append(f.trial[:0], v)
	result := consistent
	for i := 0; i < len(f.trial) && result == consistent; i++ {
		u := f.trial[i]
		if maxSteps -= len(f.g.Parents(u)) + len(f.g.Children(u)); maxSteps < 0 {
			result = unfinished
		} else if !f.constrainNeighbours(u) {
			result = contradiction
		}
	}
	if result != consistent {
		for _, u := range f.trial {
			f.pools[u] = unplaced
		}
	}
	return result
}

func (f *twoSAT) constrainNeighbours(u int32) bool {
	p := f.pools[u]
	arcs, parentPool := f.g.Children(u), p
	if len(arcs) == 0 {
		arcs, parentPool = f.g.Parents(u), p^1
	}
	for _, a := range arcs {
		if f.g.Time[u][p]+a.Delay[parentPool]+f.longest <= f.deadline {
			continue // the edge cannot be late, so skip the neighbour and save a cache miss
		}
		length := f.g.Time[a.Task]
		length[p^1] += a.Delay[parentPool]
		for q := range model.Pool(2) {
			if f.pools[a.Task] == q^1 || !f.rejectIfPastDeadline(f.g.Time[u][p]+length[q]) {
				continue
			}
			if f.pools[a.Task] == q || f.rejectIfPastDeadline(f.g.Time[u][p]+length[q^1]) {
				return false
			}
			f.pools[a.Task], f.trial = q^1, append(f.trial, a.Task)
		}
	}
	return true
}

func (f *twoSAT) rejectIfPastDeadline(pathLength int64) bool {
	if pathLength <= f.deadline {
		return false
	}
	f.nextLength = min(f.nextLength, pathLength)
	return true
}
