package model_test

import (
	"slices"
	"testing"

	"github.com/duopool/duopool/placement/internal/model"
	"github.com/duopool/duopool/placement/internal/modeltest"
)

func TestBoundsAndGreedyPlacementsEncloseTheOptimum(t *testing.T) {
	for seed := range 200 {
		g := modeltest.RandomLayeredGraph(seed, 3, 3)
		head, tail, lengths, pools := make([][2]int64, 9), make([][2]int64, 9), make([]int64, 9), make([]model.Pool, 9)
		g.FillPathFromStartBounds(head)
		best := model.NewBestSolution(g)
		best.RaiseLowerBound(max(g.FillPathToEndBounds(tail), g.MakespanLowerBound(head, tail)))
		best.TryRulesOfThumb(g)
		for _, place := range []func() int64{func() int64 { return g.PlaceGreedilyForward(tail, pools, lengths) }, func() int64 { return g.PlaceGreedilyBackward(head, pools, lengths) }} {
			makespan, schedule := place(), g.EarliestSchedule(pools)
			if g.FillPathToEndLengths(pools, lengths); makespan != schedule.Makespan || makespan != slices.Max(lengths) || g.CheckSchedule(schedule) != nil {
				t.Fatalf("seed %d: a makespan of %d for %+v", seed, makespan, schedule)
			}
			best.KeepIfFaster(pools, makespan)
		}
		if _, optimum := modeltest.FastestPlacement(g); best.LowerBound > optimum || best.Makespan < optimum || best.SearchCanStop() != (best.LowerBound == best.Makespan) {
			t.Fatalf("seed %d: got %+v, with the optimum %d", seed, best, optimum)
		}
	}
}

// With the other tasks fixed, the anchors of a part must stand for exactly the paths that were cut off.
func TestAPartKeepsTheLongestPathThroughItsMembers(t *testing.T) {
	for seed := range 200 {
		g, members := modeltest.RandomLayeredGraph(seed, 4, 3), []int32{3, 4, 5, 6}
		pools, finish, remaining := g.BaselinePlacements()[seed%3], make([]int64, 12), make([]int64, 12)
		g.FillFinishTimes(pools, finish)
		g.FillPathToEndLengths(pools, remaining)
		rest, want := &model.PathsOutsideSubgraph{Head: make([][2]int64, 12), Tail: make([][2]int64, 12)}, int64(0)
		for v, p := range pools {
			rest.Head[v][p], rest.Head[v][p^1], rest.Tail[v][p], rest.Tail[v][p^1] = finish[v], model.Never, remaining[v], model.Never
			if slices.Contains(members, int32(v)) {
				want = max(want, finish[v]+remaining[v]-g.Time[v][p])
			}
		}
		if got := model.NewSubgraphBuilder(g).BuildSubgraph(members, rest).EarliestSchedule(model.PlacementOfSubgraph(pools, members)).Makespan; got != want {
			t.Fatalf("seed %d: got %d, want %d", seed, got, want)
		}
	}
}

func TestPrices(t *testing.T) {
	g, price := model.New([][2]int64{{6, 1}, {6, 2}, {6, 3}, {model.Never, 9}}, nil), model.Price{1, 3}
	var cheaper []model.Pool
	var premiums []float64
	for v := range g.Len() {
		cheaper, premiums = append(cheaper, g.CheaperPool(v, price)), append(premiums, g.ExtraCostOnCostlierPool(v, price))
	}
	if !slices.Equal(cheaper, []model.Pool{1, 1, 0, 1}) || !slices.Equal(premiums, []float64{3, 0, 3, 0}) || g.Cost(cheaper, price) != 42 || g.DurationOnSlowerPool(3) != 9 {
		t.Errorf("got %v and %v", cheaper, premiums)
	}
}

func TestAPoolIsClosedToATaskThatIsTooWide(t *testing.T) {
	g := model.New([][2]int64{{1, 1}, {model.Never, 1}}, nil)
	g.SetWidth(0, [2]int{0, 3})
	g.SetWidth(1, [2]int{0, 3})
	if fitted, task := g.WithoutTooNarrowPools([2]int{1, 2}); fitted != nil || task != 1 {
		t.Errorf("got %+v and the task %d", fitted, task)
	}
	g.Started = []int32{1}
	if fitted, _ := g.WithoutTooNarrowPools([2]int{1, 2}); !fitted.RunsOnOnlyOnePool(0) || fitted.Width(1, 1) != 2 || g.RunsOnOnlyOnePool(0) {
		t.Errorf("got %+v", fitted)
	}
	if got := model.MaxOverlap([]int64{2, 0, 1}, []int64{3, 2, 4}); got != 2 {
		t.Errorf("%d intervals overlap", got)
	}
}
