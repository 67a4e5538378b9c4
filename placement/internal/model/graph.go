// Package model is the problem as every solver sees it. Tasks are numbered in topological order, so that a sweep over the
// graph is a plain loop, and their arcs are in two flat arrays. A pool is "closed" to a task that cannot run there, and
// "open" otherwise.
package model

// Pool is 0 for A and 1 for B. The other pool is p^1.
type Pool = uint8

const (
	// Horizon is the most that the times and delays of a graph may add up to.
	Horizon int64 = 1 << 60
	// Never is the time of a task on a pool where it cannot run. It is longer than any schedule, and three times Never still
	// fits in an int64.
	Never = 2 * Horizon
)

// Arc is an edge as seen from one of its ends.
type Arc struct {
	Owner int32    // the task from which the edge is seen
	Task  int32    // the task at the other end
	Delay [2]int64 // indexed by the parent's pool
}

// DelayBetween returns the delay paid when the parent and the child are on these pools.
func (a *Arc) DelayBetween(parent, child Pool) int64 {
	return a.Delay[parent&1] * int64(parent^child)
}

// Graph is a DAG in which every edge leads to a higher task number, no edge is repeated, and every task can run on at least
// one pool.
type Graph struct {
	Time    [][2]int64
	Started []int32 // tasks that hold a slot from time 0, ascending

	width [][2]int32 // nil if every task takes one slot

	parents, children       []Arc
	firstParent, firstChild []int32
}

// Len returns the number of tasks.
func (g *Graph) Len() int32 { return int32(len(g.Time)) }

// TaskAndEdgeCount returns the number of tasks plus edges, which measures the work of one pass over the graph.
func (g *Graph) TaskAndEdgeCount() int { return len(g.Time) + len(g.children) }

// Parents returns the edges from task v's parents.
func (g *Graph) Parents(v int32) []Arc { return g.parents[g.firstParent[v]:g.firstParent[v+1]] }

// Children returns the edges to task v's children.
func (g *Graph) Children(v int32) []Arc { return g.children[g.firstChild[v]:g.firstChild[v+1]] }

// RunsOnOnlyOnePool reports whether v can run on only one pool.
func (g *Graph) RunsOnOnlyOnePool(v int32) bool { return max(g.Time[v][0], g.Time[v][1]) == Never }

// DurationOnSlowerPool returns the time of v on its slower pool, or on its only pool if it can run on just one.
func (g *Graph) DurationOnSlowerPool(v int32) int64 {
	t := g.Time[v]
	if g.RunsOnOnlyOnePool(v) {
		return min(t[0], t[1])
	}
	return max(t[0], t[1])
}

// PoolWithLowerValue returns the pool with the smaller value, and A on a tie.
func PoolWithLowerValue(onA, onB int64) Pool {
	if onB < onA {
		return 1
	}
	return 0
}

// BaselinePlacements returns three placements: all on A, all on B, and each task on its faster pool. A task that can run on only
// one pool stays there in each.
func (g *Graph) BaselinePlacements() [3][]Pool {
	allA, allB, faster := make([]Pool, g.Len()), make([]Pool, g.Len()), make([]Pool, g.Len())
	for v, t := range g.Time {
		faster[v], allB[v] = PoolWithLowerValue(t[0], t[1]), 1
		if g.RunsOnOnlyOnePool(int32(v)) {
			allA[v], allB[v] = faster[v], faster[v]
		}
	}
	return [3][]Pool{allA, allB, faster}
}

// WithTaskDurations returns a graph with the same edges and other times.
func (g *Graph) WithTaskDurations(time [][2]int64) *Graph {
	other := *g
	other.Time = time
	return &other
}
