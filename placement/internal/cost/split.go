package cost

import (
	"context"
	"iter"

	"github.com/duopool/duopool/placement/internal/model"
)

// splitter splits a graph into parts whose placements are independent. It does so by dropping the edges that cannot matter
// at the deadline, which is most of them. Such an edge's data always arrives before the child could start anyway, or so
// early that no path from the child is late.

type graphSplitter struct {
	*startTimeWindows
	harmless [][2]int64 // by task and pool: if the task starts by this time, no path from it can be late
	groups   [][]int32  // the tasks of each part in which some task could be cheaper
	size     int        // the number of tasks and edges in those parts
}

func newGraphSplitter(ctx context.Context, g *model.Graph, deadline int64, improvable func(*model.Graph, int32) bool) *graphSplitter {
	s := &graphSplitter{startTimeWindows: newStartTimeWindows(ctx, g, deadline), harmless: make([][2]int64, g.Len())}
	if ctx.Err() != nil {
		return s
	}
	g = s.g
	root := make(unionFind, g.Len())
	for v := g.Len() - 1; v >= 0; v-- {
		root[v] = v
		finish := [2]int64{deadline, deadline}
		for _, a := range g.Children(v) {
			for q := range model.Pool(2) {
				if by := s.harmless[a.Task][q]; s.canRunOn(a.Task, q) {
					finish[q], finish[q^1] = min(finish[q], by), min(finish[q^1], by-a.Delay[q^1])
				}
			}
			if !s.edgeIsNeverCritical(v, a.Task, a.Delay) {
				root[root.find(a.Task)] = v
			}
		}
		s.harmless[v] = [2]int64{finish[0] - g.Time[v][0], finish[1] - g.Time[v][1]}
	}

	group := make([]int32, g.Len()) // by union-find root: 1 plus the index in s.groups, or 0 for none
	for v := range g.Len() {
		if r := root.find(v); group[r] == 0 && improvable(g, v) {
			s.groups = append(s.groups, nil)
			group[r] = int32(len(s.groups))
		}
	}
	for v := range g.Len() {
		if i := group[root.find(v)] - 1; i >= 0 {
			s.groups[i] = append(s.groups[i], v)
			s.size += 1 + len(g.Children(v))
		}
	}
	return s
}

// edgeIsNeverCritical reports whether the edge from u to v can never make a placement miss the deadline.
func (s *graphSplitter) edgeIsNeverCritical(u, v int32, delay [2]int64) bool {
	for q, arrival := range s.latestResultArrivalTimes(u, delay) {
		if q := model.Pool(q); s.canRunOn(v, q) && arrival > max(s.earliestStart(v, q), s.harmless[v][q]) {
			return false
		}
	}
	return true
}

// independentSubgraphs yields, for each independent part, its tasks' numbers in the whole graph and its own graph. It stops when ctx ends.
func (s *graphSplitter) independentSubgraphs(ctx context.Context) iter.Seq2[[]int32, *model.Graph] {
	return func(yield func([]int32, *model.Graph) bool) {
		cutter, rest := model.NewSubgraphBuilder(s.g), &model.PathsOutsideSubgraph{Head: s.head, Tail: s.tail, Cut: s.edgeIsNeverCritical}
		for _, members := range s.groups {
			if ctx.Err() != nil || !yield(members, cutter.BuildSubgraph(members, rest)) {
				return
			}
		}
	}
}

type unionFind []int32

func (parent unionFind) find(v int32) int32 {
	for parent[v] != v {
		parent[v] = parent[parent[v]]
		v = parent[v]
	}
	return v
}
