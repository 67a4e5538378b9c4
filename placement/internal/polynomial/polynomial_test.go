package polynomial

import (
	"context"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/duopool/duopool/placement/internal/model"
	"github.com/duopool/duopool/placement/internal/modeltest"
)

// withRandomTimes returns a graph with these edges, each given as a parent and a child.
func withRandomTimes(r *rand.Rand, tasks int32, edges [][2]int32) *model.Graph {
	times, arcs := make([][2]int64, tasks), []model.Arc(nil)
	for v := range times {
		if times[v] = [2]int64{r.Int64N(9), r.Int64N(9)}; r.IntN(8) == 0 {
			times[v][r.IntN(2)] = model.Never
		}
	}
	for _, edge := range edges {
		arcs = append(arcs, model.Arc{Owner: edge[0], Task: edge[1], Delay: [2]int64{r.Int64N(6), r.Int64N(6)}})
	}
	return model.New(times, arcs)
}

// outTreeAndInTree returns a forest of twelve tasks.
func outTreeAndInTree(r *rand.Rand) *model.Graph {
	var edges [][2]int32
	for v := int32(1); v < 6; v++ {
		edges = append(edges, [2]int32{r.Int32N(v), v}, [2]int32{11 - v, 11 - r.Int32N(v)})
	}
	return withRandomTimes(r, 12, edges)
}

// seriesParallel joins the first and the last of ten tasks, by splitting edges in series and in parallel.
func seriesParallel(r *rand.Rand) *model.Graph {
	var join func(from, to int32, inner []int32) [][2]int32
	join = func(from, to int32, inner []int32) [][2]int32 {
		if len(inner) == 0 {
			return [][2]int32{{from, to}}
		}
		cut := r.IntN(len(inner))
		if r.IntN(2) == 0 {
			return slices.Concat(join(from, to, inner[:cut]), join(from, to, inner[cut:]))
		}
		return slices.Concat(join(from, inner[cut], inner[:cut]), join(inner[cut], to, inner[cut+1:]))
	}
	return withRandomTimes(r, 10, join(0, 9, []int32{1, 2, 3, 4, 5, 6, 7, 8}))
}

func bipartite(g *model.Graph, best *model.BestSolution) bool {
	return SolveBipartite(context.Background(), g, best)
}

func TestEachAlgorithmMatchesBruteForce(t *testing.T) {
	for seed := range 300 {
		r := rand.New(rand.NewPCG(uint64(seed), 0))
		twoLayers := modeltest.RandomLayeredGraph(2*seed, 2, 6)
		for g, solve := range map[*model.Graph]func(*model.Graph, *model.BestSolution) bool{outTreeAndInTree(r): SolveForest, seriesParallel(r): SolveSeriesParallel, twoLayers: bipartite} {
			best := model.NewBestSolution(g)
			if _, want := modeltest.FastestPlacement(g); !solve(g, best) || best.LowerBound != want || best.Makespan != want || g.EarliestSchedule(best.Pools).Makespan != want {
				t.Fatalf("seed %d, %d tasks: got %+v, want %d", seed, g.Len(), best, want)
			}
		}
	}
}

func TestNoAlgorithmClaimsABridge(t *testing.T) {
	g := withRandomTimes(rand.New(rand.NewPCG(1, 1)), 4, [][2]int32{{0, 1}, {0, 2}, {1, 2}, {1, 3}, {2, 3}})
	if best := model.NewBestSolution(g); SolveForest(g, best) || SolveSeriesParallel(g, best) || bipartite(g, best) {
		t.Errorf("got %+v", best)
	}
}
