// Package polynomial holds the paper's three polynomial algorithms. Each reports
// whether the graph has its shape and, if so, leaves the optimum in the incumbent.
package polynomial

import "github.com/duopool/duopool/placement/internal/model"

// Forest solves a graph whose every component is an out-tree or an in-tree, in
// linear time. In an out-tree no task has two parents to disagree over its
// pool, so the relaxation's tails are exact and placing forward attains them.
// An in-tree is the mirror image.
func Forest(g *model.Graph, best *model.Incumbent) bool {
	kinds, present := classify(g)
	if present == mixed {
		return false
	}
	n := g.Len()
	bounds, length := make([][2]int64, n), make([]int64, n)
	pools := make([]model.Pool, n)
	bound := g.Tails(bounds)
	g.PlaceForward(bounds, pools, length)
	if present&joins != 0 {
		backward := make([]model.Pool, n)
		g.Heads(bounds)
		g.PlaceBackward(bounds, backward, length)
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
	best.Raise(bound)
	best.Offer(pools, g.Finishes(pools, length))
	return true
}

// kind is what lies at or above a task.
type kind uint8

const (
	forks kind = 1 << iota // a task with two children
	joins                  // a task with two parents
	mixed                  // both, on one path
)

// classify returns the kind of each task and their union, or else mixed. A
// component with a fork and a join has them on one path: its closest pair.
func classify(g *model.Graph) (kinds []kind, present kind) {
	kinds = make([]kind, g.Len())
	for v := range g.Len() {
		var k kind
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
