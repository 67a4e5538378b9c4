// Package polynomial has the three polynomial algorithms from the paper by Ait Aba, Munier Kordon and Pallez. Each reports
// whether the graph has the shape that it handles. If so, it leaves the optimum in the BestSolution.
package polynomial

import "github.com/duopool/duopool/placement/internal/model"

// SolveForest solves, in linear time, a graph in which every component is an out-tree or an in-tree. In an out-tree no task
// has two parents that could want it on different pools. So the lower bounds of FillPathToEndBounds are exact, and
// PlaceGreedilyForward attains them. An in-tree is the mirror image.
func SolveForest(g *model.Graph, best *model.BestSolution) (hasShape bool) {
	kinds, present := findForksAndJoins(g)
	if present == mixed {
		return false
	}
	n := g.Len()
	bounds, length := make([][2]int64, n), make([]int64, n)
	pools := make([]model.Pool, n)
	bound := g.FillPathToEndBounds(bounds)
	g.PlaceGreedilyForward(bounds, pools, length)
	if present&joins != 0 {
		backward := make([]model.Pool, n)
		g.FillPathFromStartBounds(bounds)
		g.PlaceGreedilyBackward(bounds, backward, length)
		for v := n - 1; v >= 0; v-- {
			for _, a := range g.Children(v) {
				kinds[v] |= kinds[a.Task]
			}
			if kinds[v]&joins != 0 {
				pools[v] = backward[v]
			}
			bound = max(bound, min(bounds[v][0], bounds[v][1]))
		}
	}
	best.RaiseLowerBound(bound)
	best.KeepIfFaster(pools, g.FillFinishTimes(pools, length))
	return true
}

// forkJoinFlags says whether a task or its ancestors include forks, joins or both.
type forkJoinFlags uint8

const (
	forks forkJoinFlags = 1 << iota // a task with two children
	joins                           // a task with two parents
	mixed                           // both, on one path
)

// findForksAndJoins returns, for each task, whether it or its ancestors fork or join, and the union of those results. It returns
// mixed if any component has both a fork and a join. The closest such pair always lies on one path, so looking along paths
// is enough.
func findForksAndJoins(g *model.Graph) (kinds []forkJoinFlags, present forkJoinFlags) {
	kinds = make([]forkJoinFlags, g.Len())
	for v := range g.Len() {
		var k forkJoinFlags
		if len(g.Children(v)) > 1 {
			k |= forks
		}
		if len(g.Parents(v)) > 1 {
			k |= joins
		}
		for _, a := range g.Parents(v) {
			k |= kinds[a.Task]
		}
		if k == forks|joins {
			return nil, mixed
		}
		kinds[v] = k
		present |= k
	}
	return kinds, present
}
