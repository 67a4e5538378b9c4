package polynomial

import "github.com/duopool/duopool/placement/internal/model"

// SolveSeriesParallel recognises and solves a series-parallel graph with one source and one sink, in one linear pass. In such a
// graph, the parents of a task can be reduced to one by merging chains (series steps) and parallel paths (parallel steps)
// among its ancestors alone. So the tasks are taken in order, and each is left with one merged path from a single earlier
// task.
func SolveSeriesParallel(g *model.Graph, best *model.BestSolution) (hasShape bool) {
	if !hasOneSourceAndOneSink(g) {
		return false
	}
	r := seriesParallelReducer{g: g, nodes: make([]taskInReducedGraph, g.Len()), removed: make([]int32, 0, g.Len())}
	for v := range g.Len() {
		r.nodes[v].children = int32(len(g.Children(v)))
		if v > 0 && !r.reduceToOneParent(v) {
			return false
		}
	}

	sink := g.Len() - 1
	pools, bound := make([]model.Pool, g.Len()), model.Never
	for p := range model.Pool(2) {
		for q := range model.Pool(2) {
			if length := g.Time[0][p] + r.nodes[sink].in[p][q] + g.Time[sink][q]; length < bound {
				bound, pools[0], pools[sink] = length, p, q
			}
		}
	}
	for i := len(r.removed) - 1; i >= 0; i-- {
		u := &r.nodes[r.removed[i]]
		pools[r.removed[i]] = u.choice[pools[u.above]][pools[u.below]]
	}
	best.RaiseLowerBound(bound)
	best.KeepIfFaster(pools, g.FillFinishTimes(pools, make([]int64, g.Len())))
	return true
}

func hasOneSourceAndOneSink(g *model.Graph) bool {
	for v := int32(1); v < g.Len(); v++ {
		if len(g.Parents(v)) == 0 || len(g.Children(v-1)) == 0 {
			return false
		}
	}
	return g.Len() > 1
}

// pathLengthByPools is the least time from the finish of one task to the start of another, for each pair of their pools, over all
// placements of the tasks between them.
type pathLengthByPools [2][2]int64

type taskInReducedGraph struct {
	in, out      pathLengthByPools // the merged paths from the task's one remaining parent (above), and to its child (below)
	above, below int32
	children     int32            // the number of children that are left after merging parallel paths
	choice       [2][2]model.Pool // the task's best pool, indexed by the pools of that parent and that child
}

type seriesParallelReducer struct {
	g       *model.Graph
	nodes   []taskInReducedGraph
	removed []int32 // the tasks that have been merged into chains, in order
	parents []int32 // the parents of the task that is being reduced, including removed ones
	series  []int32 // the parents that have no other child, and so can be merged into a chain
}

// reduceToOneParent merges chains and parallel paths until v has one parent, and reports whether that was possible.
func (r *seriesParallelReducer) reduceToOneParent(v int32) bool {
	r.parents = r.parents[:0]
	before := len(r.removed)
	for _, a := range r.g.Parents(v) {
		r.addOrMergePath(a.Task, v, pathLengthByPools{{0, a.Delay[0]}, {a.Delay[1], 0}})
	}
	for len(r.series) > 0 {
		u := r.series[len(r.series)-1]
		r.series = r.series[:len(r.series)-1]
		r.addOrMergePath(r.nodes[u].above, v, r.removeSeriesTask(u))
	}
	if len(r.parents)-(len(r.removed)-before) != 1 {
		return false
	}
	for _, u := range r.parents {
		if r.nodes[u].children > 0 {
			r.nodes[v].above, r.nodes[v].in = u, r.nodes[u].out
		}
	}
	return true
}

// addOrMergePath adds a path with the lengths s from u to v. If there is such a path already, the two are merged by keeping
// the longer lengths.
func (r *seriesParallelReducer) addOrMergePath(u, v int32, s pathLengthByPools) {
	n := &r.nodes[u]
	if n.below == v {
		n.children--
		for p := range s {
			n.out[p] = [2]int64{max(n.out[p][0], s[p][0]), max(n.out[p][1], s[p][1])}
		}
	} else {
		n.below, n.out = v, s
		r.parents = append(r.parents, u)
	}
	if n.children == 1 && u != 0 {
		r.series = append(r.series, u)
	}
}

// removeSeriesTask takes task u out of a chain, and returns the least lengths of the path across u, from its parent to its child.
func (r *seriesParallelReducer) removeSeriesTask(u int32) (across pathLengthByPools) {
	n, time := &r.nodes[u], r.g.Time[u]
	for p := range 2 {
		for q := range 2 {
			onA, onB := n.in[p][0]+time[0]+n.out[0][q], n.in[p][1]+time[1]+n.out[1][q]
			across[p][q], n.choice[p][q] = min(onA, onB), model.PoolWithLowerValue(onA, onB)
		}
	}
	n.children = 0
	r.removed = append(r.removed, u)
	return across
}
