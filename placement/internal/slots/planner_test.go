package slots

import (
	"testing"

	"github.com/duopool/duopool/placement/internal/model"
	"github.com/duopool/duopool/placement/internal/modeltest"
)

func TestEveryStepKeepsTheScheduleValidAndNoWorse(t *testing.T) {
	t.Parallel()
	cheapened := 0
	for seed := range 60 {
		g, limit, price := modeltest.RandomLayeredGraph(seed, 3, 3+seed%3), [2]int{1 + seed%3, 1 + seed%2}, model.Price{0.1, 1}
		names := make([]int32, g.Len())
		for v := range g.Len() {
			names[v] = v
		}
		heft := HEFT(t.Context(), g, limit, names, 1)
		unbounded := model.NewBestSolution(g)
		unbounded.TryRulesOfThumb(g)
		p := NewPlanner(t.Context(), g, limit, price, heft.Makespan*3/2, unbounded)
		p.KeepIfBest(heft)
		before := g.Cost(p.Best.Pools, price)
		p.LowerCost(t.Context())
		for i, s := range []model.Schedule{heft, scheduleInTopologicalOrder(g, unbounded.Pools, limit), p.FinalSchedule(t.Context())} {
			if err := g.CheckSchedule(s); err != nil || !FitsSlots(g, s, limit) {
				t.Fatalf("seed %d, schedule %d: %v in %+v", seed, i, err, s)
			}
		}
		after := g.Cost(p.Best.Pools, price)
		if after > before || p.Best.Makespan > heft.Makespan*3/2 {
			t.Fatalf("seed %d: the cost went from %g to %g, with %+v", seed, before, after, p.Best)
		}
		if after < before {
			cheapened++
		}
	}
	if cheapened < 20 {
		t.Errorf("only %d schedules became cheaper", cheapened)
	}
}
