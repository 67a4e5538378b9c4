package plan

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

func randomProblem(seed uint64) Problem {
	random := rand.New(rand.NewPCG(seed, 0))
	p := Problem{Settings: dag.Settings{SolverTimeLimit: time.Hour}}
	for i := range 1 + random.IntN(10) {
		p.Tasks = append(p.Tasks, placement.Task{Time: [2]int64{random.Int64N(20), random.Int64N(9)}})
		for _, parent := range random.Perm(i)[:min(i, random.IntN(3))] {
			p.Edges = append(p.Edges, placement.Edge{From: parent, To: i, Delay: [2]int64{random.Int64N(6), random.Int64N(6)}})
		}
	}
	return p
}

func solve(t *testing.T, p Problem) *Plan {
	t.Helper()
	solved, err := Solve(t.Context(), p, nil)
	if err != nil {
		t.Fatal(err)
	}
	return solved
}

func TestForecastOfAFreshPlanIsItsMakespan(t *testing.T) {
	for seed := range uint64(500) {
		p := solve(t, randomProblem(seed))
		if got := Forecast(p.Problem, p.Flavors, p.Start).Makespan; got != p.Makespan {
			t.Fatalf("seed %d: forecast %d, plan %d", seed, got, p.Makespan)
		}
	}
}

func TestForecastGivesSlotsByRank(t *testing.T) {
	onA := func(time int64) placement.Task { return placement.Task{Time: [2]int64{time, placement.Unavailable}} }
	p := Problem{
		Tasks:    []placement.Task{onA(5), onA(1), {Time: [2]int64{placement.Unavailable, 10}}},
		Edges:    []placement.Edge{{From: 1, To: 2}},
		Settings: dag.Settings{Slots: [2]int{1, 0}},
	}
	flavors := []pools.FlavorID{0, 0, 1}
	if good, bad := Forecast(p, flavors, []int64{1, 0, 0}).Makespan, Forecast(p, flavors, []int64{0, 1, 0}).Makespan; good != 11 || bad != 16 {
		t.Errorf("got %d and %d, want 11 and 16", good, bad)
	}
}

func TestWhatIfs(t *testing.T) {
	for seed := range uint64(100) {
		p := solve(t, randomProblem(seed))
		move, err := p.EvaluateMove(t.Context(), 0)
		if err != nil || move.Replanned.Pools[0] == p.Pools[0] || move.Replanned.Makespan < p.Makespan || move.Replanned.Makespan > move.Alone.Makespan {
			t.Fatalf("seed %d: %+v, %v", seed, move, err)
		}
		front, err := p.TimeCostTradeoff(t.Context())
		if err != nil || front[0].Makespan != p.Makespan || front[len(front)-1].Busy[placement.B] != 0 {
			t.Fatalf("seed %d: the front does not run from the fastest plan to the free one: %v", seed, err)
		}
		for i := 1; i < len(front); i++ {
			if front[i].Makespan <= front[i-1].Makespan || front[i].Busy[placement.B] >= front[i-1].Busy[placement.B] {
				t.Fatalf("seed %d: point %d is no trade", seed, i)
			}
		}
	}
}
