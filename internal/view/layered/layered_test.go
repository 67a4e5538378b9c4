package layered

import (
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestNothingInAColumnOverlaps(t *testing.T) {
	const height, gap = 40, 10
	rapid.Check(t, func(t *rapid.T) {
		nodes := rapid.IntRange(2, 30).Draw(t, "nodes")
		var edges []Edge
		for range rapid.IntRange(0, 60).Draw(t, "edges") {
			to := rapid.IntRange(1, nodes-1).Draw(t, "to")
			edges = append(edges, Edge{rapid.IntRange(0, to-1).Draw(t, "from"), to})
		}
		l := Arrange(nodes, edges, height, gap)
		clearOf := func(layer, y, distance, except int) {
			for node := range nodes {
				// Rounding can take one off.
				if node != except && l.Layer[node] == layer && max(l.Y[node]-y, y-l.Y[node]) < distance-1 || y < 0 || y > l.Height {
					t.Fatalf("%d in layer %d meets node %d in %+v", y, layer, node, l)
				}
			}
		}
		for node := range nodes {
			clearOf(l.Layer[node], l.Y[node], height+gap, node)
		}
		for i, e := range edges {
			if l.Layer[e.To] != l.Layer[e.From]+len(l.Lanes[i])+1 {
				t.Fatalf("%v has the lanes %v in %+v", e, l.Lanes[i], l)
			}
			for j, y := range l.Lanes[i] {
				clearOf(l.Layer[e.From]+1+j, y, height/2+gap, -1)
			}
		}
	})
}

func TestChainsAreStraightAndDoNotCross(t *testing.T) {
	l := Arrange(9, []Edge{{0, 5}, {1, 4}, {2, 3}, {3, 7}, {4, 8}, {5, 6}}, 40, 10)
	if want := []int{20, 70, 120, 120, 70, 20, 20, 120, 70}; !slices.Equal(l.Y, want) {
		t.Errorf("got %v, want %v", l.Y, want)
	}
}
