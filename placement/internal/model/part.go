package model

// A part, or subgraph, is a separate graph that is made of some tasks of a larger graph. Four anchors stand for the rest of
// that graph. They are tasks of zero time, one pinned to each pool at the start and at the end, and the delays of their
// edges stand for the paths that were cut off. So every algorithm runs on a part unchanged, and path lengths keep their
// meaning.

// Anchors is the number of zero-time tasks at each end of a part (a subgraph) that stand for the rest of the graph. So the
// part's i-th real task has the number Anchors+i in the part's graph.
const Anchors = 2

// SubgraphBuilder extracts parts (subgraphs) from one graph, each in time linear in the part's edges.
type SubgraphBuilder struct {
	g     *Graph
	local []int32 // each task's number in the subgraph that is being built, or 0 if it is not in that subgraph
}

// NewSubgraphBuilder returns a SubgraphBuilder for g.
func NewSubgraphBuilder(g *Graph) *SubgraphBuilder {
	return &SubgraphBuilder{g, make([]int32, g.Len())}
}

// PathsOutsideSubgraph describes the paths through the tasks that a part (a subgraph) leaves out.
type PathsOutsideSubgraph struct {
	// Head has the length of the path from time 0 to each task's finish, and Tail of the path from its start to the end.
	// They replace the tasks beyond each edge that is cut, and have the form that [Graph.FillPathFromStartBounds] and
	// [Graph.FillPathToEndBounds] fill in.
	Head, Tail [][2]int64
	// OwnTails makes the subgraph also respect, for each of its own tasks, the given length of the path to the end (Tail).
	// That may be longer than the task's edges imply.
	OwnTails bool
	// Cut, if set, selects further edges to cut, even though both of their tasks are in the subgraph.
	Cut func(u, v int32, delay [2]int64) bool
}

func (c *SubgraphBuilder) cutsEdge(rest *PathsOutsideSubgraph, u, v int32, delay [2]int64) bool {
	return c.local[u] == 0 || c.local[v] == 0 || rest.Cut != nil && rest.Cut(u, v, delay)
}

// BuildSubgraph returns the subgraph of the tasks in members, which must be in ascending order. The paths through the other
// tasks, which `rest` describes, become edges to extra zero-time tasks (anchors) at the subgraph's start and end.
func (c *SubgraphBuilder) BuildSubgraph(members []int32, rest *PathsOutsideSubgraph) *Graph {
	var edges []Arc
	anchors := [][2]int64{{0, Never}, {Never, 0}}
	time := append(make([][2]int64, 0, len(members)+2*Anchors), anchors...)
	for _, v := range members {
		c.local[v], time = int32(len(time)), append(time, c.g.Time[v])
	}
	sinks := int32(len(time))
	for _, v := range members {
		var before, after [2]int64 // the longest paths cut off, by the pool of v
		for _, a := range c.g.Parents(v) {
			if h := rest.Head[a.Task]; c.cutsEdge(rest, a.Task, v, a.Delay) {
				before = [2]int64{max(before[0], min(h[0], h[1]+a.Delay[1])), max(before[1], min(h[1], h[0]+a.Delay[0]))}
			}
		}
		for _, a := range c.g.Children(v) {
			if t := rest.Tail[a.Task]; c.cutsEdge(rest, v, a.Task, a.Delay) {
				after = [2]int64{max(after[0], min(t[0], t[1]+a.Delay[0])), max(after[1], min(t[1], t[0]+a.Delay[1]))}
			} else {
				edges = append(edges, Arc{c.local[v], c.local[a.Task], a.Delay})
			}
		}
		for p, t := range c.g.Time[v] {
			other := int32(p ^ 1) // on pool p, v pays the delay of an edge to the zero-time task (anchor) on the other pool
			if rest.OwnTails {
				after[p] = max(after[p], rest.Tail[v][p]-t)
			}
			if t != Never && before[p] > 0 {
				edges = append(edges, Arc{other, c.local[v], [2]int64{before[p], before[p]}})
			}
			if t != Never && after[p] > 0 {
				edges = append(edges, Arc{c.local[v], sinks + other, [2]int64{after[p], after[p]}})
			}
		}
	}
	for _, v := range members {
		c.local[v] = 0
	}
	return New(append(time, anchors...), edges)
}

// PlacementOfSubgraph converts a placement of the whole graph to a placement of the subgraph that consists of the tasks in
// members.
func PlacementOfSubgraph(pools []Pool, members []int32) []Pool {
	part := append(make([]Pool, 0, len(members)+2*Anchors), 0, 1)
	for _, v := range members {
		part = append(part, pools[v])
	}
	return append(part, 0, 1)
}

// CopyPlacementFromSubgraph copies a placement of a subgraph back into the placement of the whole graph.
func CopyPlacementFromSubgraph(pools []Pool, members []int32, part []Pool) {
	for i, v := range members {
		pools[v] = part[Anchors+i]
	}
}
