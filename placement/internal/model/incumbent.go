package model

// BestSolution holds the fastest placement found so far, and the highest lower bound proven on the makespan. Neither ever gets
// worse.
type BestSolution struct {
	Pools      []Pool
	Makespan   int64
	LowerBound int64
	// Target is a makespan at which the search may stop.
	Target int64
	// Improved, if set, is called after Makespan or LowerBound has changed.
	Improved func()
}

// NewBestSolution returns a BestSolution with no placement yet, so that any placement of g improves it.
func NewBestSolution(g *Graph) *BestSolution {
	return &BestSolution{Pools: make([]Pool, g.Len()), Makespan: Never}
}

// KeepIfFaster keeps a copy of pools if it is the fastest yet, and reports whether it was.
func (in *BestSolution) KeepIfFaster(pools []Pool, makespan int64) bool {
	if makespan >= in.Makespan {
		return false
	}
	copy(in.Pools, pools)
	in.Makespan = makespan
	in.notifyImproved()
	return true
}

// TryRulesOfThumb evaluates each placement of [Graph.BaselinePlacements], and keeps any that is the fastest yet.
func (in *BestSolution) TryRulesOfThumb(g *Graph) {
	finish := make([]int64, g.Len())
	for _, pools := range g.BaselinePlacements() {
		in.KeepIfFaster(pools, g.FillFinishTimes(pools, finish))
	}
}

// AdoptBetterPlacementAndBound adopts the other solution's placement and lower bound, where they are better.
func (in *BestSolution) AdoptBetterPlacementAndBound(other *BestSolution) {
	in.RaiseLowerBound(other.LowerBound)
	in.KeepIfFaster(other.Pools, other.Makespan)
}

// RaiseLowerBound records a proof that no placement is faster than bound.
func (in *BestSolution) RaiseLowerBound(bound int64) {
	if bound > in.LowerBound {
		in.LowerBound = bound
		in.notifyImproved()
	}
}

// SearchCanStop reports whether the search can stop, because the makespan has reached the lower bound or the target.
func (in *BestSolution) SearchCanStop() bool { return in.Makespan <= max(in.LowerBound, in.Target) }

func (in *BestSolution) notifyImproved() {
	if in.Improved != nil && in.Makespan != Never {
		in.Improved()
	}
}
