package slots

import (
	"math/rand/v2"
	"testing"

	"github.com/duopool/duopool/placement/internal/model"
	"github.com/duopool/duopool/placement/internal/modeltest"
)

func TestRespected(t *testing.T) {
	g := model.New([][2]int64{{2, model.Never}, {4, model.Never}, {3, 3}, {0, 0}}, nil)
	g.Started = []int32{0, 1}
	for start, want := range map[int64]bool{0: false, 2: false, 3: false, 4: true} {
		s := model.Schedule{Pools: make([]model.Pool, 4), Start: []int64{0, 0, start, 1}}
		if got := FitsSlots(g, s, [2]int{1, 0}); got != want {
			t.Errorf("a third task at %d: got %t", start, got)
		}
	}
}

// Brute force reaches only a few tasks. On more, no schedule found may beat the
// bound, even one computed as if nothing good had been found.
func TestWorkBoundIsBelowEverySchedule(t *testing.T) {
	t.Parallel()
	tight := 0
	for seed := range 600 {
		r := rand.New(rand.NewPCG(uint64(seed), 1))
		g, limit := modeltest.RandomLayeredGraph(seed, 1+r.IntN(3), 3+r.IntN(4)), [2]int{r.IntN(3), 1 + r.IntN(2)}
		unbounded := model.NewBestSolution(g)
		unbounded.TryRulesOfThumb(g)
		p := NewPlanner(t.Context(), g, limit, model.Price{0, 1}, 0, unbounded)
		p.LowerBound = 0
		p.ShortenSchedule(t.Context())
		for _, attained := range []int64{p.Best.Makespan + 1, model.Horizon} {
			switch bound := lowerBoundFromTotalWork(t.Context(), g, limit, attained); {
			case bound > p.Best.Makespan:
				t.Fatalf("seed %d: the bound %d is above %+v", seed, bound, p.Best)
			case bound == p.Best.Makespan:
				tight++
			}
		}
	}
	if tight < 100 {
		t.Errorf("the bound was met only %d times", tight)
	}
}
