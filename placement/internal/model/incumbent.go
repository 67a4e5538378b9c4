package model

// Incumbent is the best placement found and the best bound proven. Neither
// ever gets worse.
type Incumbent struct {
	Pools      []Pool
	Makespan   int64
	LowerBound int64
	// Target is a makespan at which the search may stop.
	Target int64
	// Improved, if set, is called after Makespan or LowerBound has changed.
	Improved func()
}

// NewIncumbent returns an Incumbent with no placement yet, so that any placement of g improves it.
func NewIncumbent(g *Graph) *Incumbent {
	return &Incumbent{Pools: make([]Pool, g.Len()), Makespan: Never}
}

// Offer keeps a copy of pools if it is the fastest yet, and reports whether it was.
func (in *Incumbent) Offer(pools []Pool, makespan int64) bool {
	if makespan >= in.Makespan {
		return false
	}
	copy(in.Pools, pools)
	in.Makespan = makespan
	in.notify()
	return true
}

// OfferRulesOfThumb offers each of [Graph.RulesOfThumb].
func (in *Incumbent) OfferRulesOfThumb(g *Graph) {
	finish := make([]int64, g.Len())
	for _, pools := range g.RulesOfThumb() {
		in.Offer(pools, g.Finishes(pools, finish))
	}
}

// Merge adopts the other Incumbent's placement and lower bound, where they are better.
func (in *Incumbent) Merge(other *Incumbent) {
	in.Raise(other.LowerBound)
	in.Offer(other.Pools, other.Makespan)
}

// Raise records a proof that no placement is faster than bound.
func (in *Incumbent) Raise(bound int64) {
	if bound > in.LowerBound {
		in.LowerBound = bound
		in.notify()
	}
}

// Settled reports whether the search can stop, because the makespan has reached the lower bound or the target.
func (in *Incumbent) Settled() bool { return in.Makespan <= max(in.LowerBound, in.Target) }

func (in *Incumbent) notify() {
	if in.Improved != nil && in.Makespan != Never {
		in.Improved()
	}
}
