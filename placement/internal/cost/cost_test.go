package cost

import (
	"context"
	"math"
	"slices"
	"testing"

	"github.com/duopool/duopool/placement/internal/model"
	"github.com/duopool/duopool/placement/internal/modeltest"
)

var prices = []model.Price{{0, 1}, {1, 0}, {0.25, 1}, {1, 0.5}, {1, 1}}

func leastCost(g *model.Graph, deadline int64, price model.Price) float64 {
	least := math.Inf(1)
	for pools := range modeltest.PlacementsMeetingDeadline(g, &deadline) {
		least = min(least, g.Cost(pools, price))
	}
	return least
}

func TestSplittingLosesNothing(t *testing.T) {
	t.Parallel()
	split := 0
	for seed := range 2000 {
		g, price := modeltest.RandomLayeredGraph(seed, 3, 4), prices[seed%5]
		pools, deadline := modeltest.FastestPlacement(g)
		deadline += deadline * int64(seed%7/4) / 5
		if s := newGraphSplitter(t.Context(), g, deadline, func(*model.Graph, int32) bool { return true }); len(s.groups) > 1 {
			split++
		}
		Lower(t.Context(), g, pools, deadline, price)
		if got, want := g.Cost(pools, price), leastCost(g, deadline, price); got != want || g.EarliestSchedule(pools).Makespan > deadline {
			t.Fatalf("seed %d: %v costs %v, want %v within %d", seed, pools, got, want, deadline)
		}
	}
	if split < 500 {
		t.Errorf("only %d graphs were split", split)
	}
}

// Enumeration settles small parts, so here the other techniques are run without it.
func TestEachHeuristicKeepsTheDeadlineAndComesClose(t *testing.T) {
	t.Parallel()
	for name, technique := range map[string]func(*subproblem, context.Context, int){"negotiate": (*subproblem).improveByMessagePassing, "anneal": (*subproblem).anneal} {
		var start, got, least float64
		for seed := range 600 {
			g, price := modeltest.RandomLayeredGraph(3*seed+2, 4, 3), prices[seed%5]
			pools, deadline := modeltest.FastestPlacement(g)
			deadline += deadline / 4
			start += g.Cost(pools, price)
			for members, part := range newGraphSplitter(t.Context(), g, deadline, func(*model.Graph, int32) bool { return true }).independentSubgraphs(t.Context()) {
				p := newSubproblem(part, model.PlacementOfSubgraph(pools, members), deadline, price)
				technique(p, t.Context(), 32)
				model.CopyPlacementFromSubgraph(pools, members, p.best)
			}
			if g.EarliestSchedule(pools).Makespan > deadline {
				t.Fatalf("%s, seed %d: %v is late", name, seed, pools)
			}
			got, least = got+g.Cost(pools, price), least+leastCost(g, deadline, price)
		}
		if saved := (start - got) / (start - least); saved < 0.75 {
			t.Errorf("%s made only %.2f of the saving there was", name, saved)
		}
	}
}

func TestAWholeFanChangesPoolTogether(t *testing.T) {
	// Any one task on A would pay delays far past the deadline. The last task is
	// too slow on A, so "everything on its cheaper pool" does not help either.
	const width = 100
	time := slices.Repeat([][2]int64{{12, 10}}, width+2)
	var edges []model.Arc
	for v := int32(1); v <= width; v++ {
		edges = append(edges, model.Arc{Task: v, Delay: [2]int64{50, 50}}, model.Arc{Owner: v, Task: width + 1, Delay: [2]int64{50, 50}})
	}
	time, edges = append(time, [2]int64{15, 10}), append(edges, model.Arc{Owner: width + 1, Task: width + 2})
	g := model.New(time, edges)
	pools, price := g.BaselinePlacements()[1], model.Price{0, 1}
	if Lower(t.Context(), g, pools, 46, price); g.Cost(pools, price) != 10 {
		t.Errorf("got %v", pools)
	}
}
