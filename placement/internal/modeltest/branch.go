package modeltest

import (
	"slices"

	"github.com/duopool/duopool/placement/internal/model"
)

// On a graph that is small enough for brute force, the clause-learning solver never meets a conflict, so such graphs do not
// test its learning. This file has a plain backtracking search, which gives the reference answers for somewhat larger
// graphs.

// FinishTimeWindows has the earliest and the latest finish of each task on each pool. A task cannot use a pool on which its earliest
// finish is after its latest.
type FinishTimeWindows struct{ Earliest, Latest [][2]int64 }

// NewFinishTimeWindows returns limits that allow every schedule that meets the deadline.
func NewFinishTimeWindows(g *model.Graph, deadline int64) FinishTimeWindows {
	return FinishTimeWindows{slices.Clone(g.Time), slices.Repeat([][2]int64{{deadline, deadline}}, len(g.Time))}
}

// Feasible reports whether any schedule stays within the limits. It modifies the limits.
func (l FinishTimeWindows) Feasible(g *model.Graph) bool {
	for l.tightenAlongEdges(g) {
	}
	pick, least := -1, model.Never
	for v := range g.Time {
		onA, onB := l.Latest[v][0]-l.Earliest[v][0], l.Latest[v][1]-l.Earliest[v][1]
		if max(onA, onB) < 0 {
			return false
		}
		if min(onA, onB) >= 0 && onA+onB < least {
			pick, least = v, onA+onB
		}
	}
	if pick < 0 {
		return true
	}
	for p := range 2 {
		branch := FinishTimeWindows{slices.Clone(l.Earliest), slices.Clone(l.Latest)}
		if branch.Latest[pick][p] = -1; branch.Feasible(g) {
			return true
		}
	}
	return false
}

// tightenAlongEdges tightens each task's earliest and latest finish from those of its neighbours, and reports whether any limit
// changed.
func (l FinishTimeWindows) tightenAlongEdges(g *model.Graph) (moved bool) {
	open := func(v int32, p model.Pool) bool { return l.Earliest[v][p] <= l.Latest[v][p] }
	for v := range g.Len() {
		for _, a := range g.Parents(v) {
			earliest, latest := [2]int64{model.Never, model.Never}, [2]int64{-1, -1}
			for pair := range model.Pool(4) {
				if p, q := pair/2, pair%2; open(a.Task, p) && open(v, q) {
					gap := a.DelayBetween(p, q) + g.Time[v][q]
					earliest[q], latest[p] = min(earliest[q], l.Earliest[a.Task][p]+gap), max(latest[p], l.Latest[v][q]-gap)
				}
			}
			for p := range 2 {
				moved = moved || earliest[p] > l.Earliest[v][p] || latest[p] < l.Latest[a.Task][p]
				l.Earliest[v][p], l.Latest[a.Task][p] = max(l.Earliest[v][p], earliest[p]), min(l.Latest[a.Task][p], latest[p])
			}
		}
	}
	return moved
}
