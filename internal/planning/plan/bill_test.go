package plan

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/duopool/duopool/internal/planning/nodes"
	"github.com/duopool/duopool/internal/planning/risk"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// randomProblemOnNodes has prices, and an autoscaled pool B. For every third seed pool A is autoscaled too.
func randomProblemOnNodes(seed uint64, startAhead bool) Problem {
	p := randomProblem(seed)
	p.Settings.Priced, p.Settings.PricePerHour = true, pools.PerFlavor[float64]{0.2 * float64(time.Hour), float64(time.Hour)}
	supply := nodes.Supply{{}, {AutoscalingSettings: pools.AutoscalingSettings{BootTime: time.Duration(seed % 15), IdleTime: time.Duration(seed % 7), SlotsPerNode: 1 + int(seed%2), StartAhead: startAhead}}}
	if seed%3 == 0 {
		supply[placement.A].AutoscalingSettings = pools.AutoscalingSettings{BootTime: 3, IdleTime: 4, SlotsPerNode: 2, StartAhead: startAhead}
	}
	return p.WithAutoscaledPools(&supply)
}

// everyOutcome plays every placement with no limit on nodes.
func everyOutcome(p Problem) (all []PricedSchedule) {
	s := newPlacementSimulator(&p)
	for bits := range 1 << len(p.Tasks) {
		flavors := make([]pools.FlavorID, len(p.Tasks))
		for i := range flavors {
			flavors[i] = pools.FlavorID(bits >> i & 1)
		}
		all = append(all, s.simulateAndPrice(flavors, s.rankByLongestPath(flavors)))
	}
	return all
}

// positive gives every task some time, as a spec for an autoscaled pool does.
func positive(p Problem) Problem {
	for i := range p.Tasks {
		p.Tasks[i].Time = [2]int64{max(p.Tasks[i].Time[0], 1), max(p.Tasks[i].Time[1], 1)}
	}
	return p
}

func TestWithNodesStartedAheadTheLeastMakespanIsProvenAndItsBillIsLow(t *testing.T) {
	const seeds = 150
	logOfRatios := 0.0
	for seed := range uint64(seeds) {
		p := positive(randomProblemOnNodes(seed, true))
		solved, fastest, cheapest := solve(t, p), bestByBruteForce(t, p), math.Inf(1)
		if solved.Makespan != fastest || !solved.Optimal || Forecast(solved.Problem, solved.Flavors, solved.Start).Makespan != fastest {
			t.Fatalf("seed %d: plan %d with the bound %d, brute force %d", seed, solved.Makespan, solved.LowerBound, fastest)
		}
		for _, o := range everyOutcome(p) {
			if o.Makespan == fastest {
				cheapest = min(cheapest, o.Bill)
			}
		}
		logOfRatios += math.Log(max(solved.Bill/cheapest, 1))
	}
	if mean := math.Exp(logOfRatios / seeds); mean > 1.01 {
		t.Errorf("the bill is %.3f times that of brute force", mean)
	}
}

func TestWithoutStartingAheadTheBoundIsTrue(t *testing.T) {
	unproven := 0
	for seed := range uint64(150) {
		p := positive(randomProblemOnNodes(seed, false))
		solved := solve(t, p)
		if solved.LowerBound > bestByBruteForce(t, p) || solved.Optimal != (solved.Makespan == solved.LowerBound) {
			t.Fatalf("seed %d: plan %d, bound %d", seed, solved.Makespan, solved.LowerBound)
		}
		if !solved.Optimal {
			unproven++
		}
	}
	if unproven == 0 {
		t.Error("no task ever waited for a boot")
	}
}

// fanOut has twelve tasks of 10 s on B or 200 s on A. A second costs 1 on B and 0.1 on A, and a node of B adds 90 s.
func fanOut(warm ...nodes.WarmNode) Problem {
	p := Problem{Tasks: slices.Repeat([]placement.Task{{Time: [2]int64{200e9, 10e9}}}, 12)}
	p.Settings.SolverTimeLimit, p.Settings.Priced, p.Settings.PricePerHour = time.Hour, true, pools.PerFlavor[float64]{360, 3600}
	return p.WithAutoscaledPools(&nodes.Supply{{}, {AutoscalingSettings: pools.AutoscalingSettings{BootTime: 30 * time.Second, IdleTime: time.Minute, SlotsPerNode: 1, StartAhead: true}, Warm: warm}})
}

func TestEachTargetBuysItsNumberOfNodes(t *testing.T) {
	for name, c := range map[string]struct {
		set      func(*Problem)
		makespan time.Duration
		nodes    int
		bill     float64
		missed   bool
	}{
		"none":           {func(*Problem) {}, 40, 12, 1200, false},
		"targetMakespan": {func(p *Problem) { p.Settings.TargetMakespan = 95 * time.Second }, 90, 2, 300, false},
		"maxSlowdown":    {func(p *Problem) { p.Settings.MaxSlowdown = 0.5 }, 60, 4, 480, false},
		"targetCost":     {func(p *Problem) { p.Settings.TargetCost = new(400.0) }, 70, 3, 390, false},
		"too little":     {func(p *Problem) { p.Settings.TargetCost = new(1.0) }, 150, 1, 210, true},
		"no GPU":         {func(p *Problem) { p.Settings.TargetMakespan, p.Settings.PricePerHour[0] = time.Hour, 36 }, 200, 0, 24, false},
		"a paid node": {func(p *Problem) {
			*p = fanOut(nodes.WarmNode{Slots: 1, PaidUntil: 60e9})
			p.Settings.TargetMakespan = time.Hour
		}, 120, 1, 120, false},
	} {
		p := fanOut()
		c.set(&p)
		got := solve(t, p)
		missed := got.TargetMet() != nil && !*got.TargetMet()
		if time.Duration(got.Makespan) != c.makespan*time.Second || got.Nodes[placement.B] != c.nodes || math.Abs(got.Bill-c.bill) > 1e-6 || missed != c.missed {
			t.Errorf("%s: %s on %d nodes for %v, missed %t", name, time.Duration(got.Makespan), got.Nodes[placement.B], got.Bill, missed)
		}
	}
}

func TestTheRulesOfThumbAreBilledForTheirNodes(t *testing.T) {
	status := solve(t, fanOut()).Status()
	if status.Bill != "1200" || status.Cost != "120" || status.Baselines.AllB.Bill != "1200" || status.Baselines.AllA.BillSaved != "-960" {
		t.Errorf("got %+v with %+v", status, status.Baselines)
	}
}

func TestEachRowOfTheTradeoffIsSlowerAndCheaper(t *testing.T) {
	front, err := solve(t, fanOut()).TimeCostTradeoff(t.Context())
	if err != nil || len(front) < 4 || front[0].Makespan != 40e9 || math.Abs(front[len(front)-1].Bill-210) > 1e-6 {
		t.Fatalf("got %+v, %v", front, err)
	}
	for i := 1; i < len(front); i++ {
		if front[i].Makespan <= front[i-1].Makespan || front[i].Bill >= front[i-1].Bill {
			t.Errorf("row %d is no trade", i)
		}
	}
}

func TestAPricePerSlotIsPaidForEachGPU(t *testing.T) {
	p := Problem{Tasks: []placement.Task{{Time: [2]int64{30e9, 10e9}}, {Time: [2]int64{30e9, 10e9}}}, gpus: []int{4, 1}, fewestGPUs: 1}
	p.Settings.SolverTimeLimit, p.Settings.TargetMakespan = time.Hour, time.Hour
	p.Settings.Priced, p.Settings.PricedBySlot, p.Settings.PricePerHour = true, true, pools.PerFlavor[float64]{3600, 3600}
	if got := solve(t, p); !slices.Equal(got.Pools, []placement.Pool{placement.A, placement.B}) || math.Abs(got.Cost-40) > 1e-6 {
		t.Errorf("got %v for %v", got.Pools, got.Cost)
	}
}

func TestAReviewAddsNodesToARunThatIsLate(t *testing.T) {
	p := fanOut()
	p.Settings.TargetMakespan = 150 * time.Second
	solved := solve(t, p)
	late := solved.Problem
	late.Settings.TargetMakespan, late.Noise = 95*time.Second, make([]risk.DurationUncertainty, len(p.Tasks))
	outlook, err := (&Review{Problem: late, Flavors: solved.Flavors, Start: solved.Start, Solve: true}).Run(t.Context())
	if err != nil || solved.Problem.NodeLimit[placement.B] != 1 || outlook.NodeLimit[placement.B] != 2 {
		t.Errorf("from %v to %+v, %v", solved.Problem.NodeLimit, outlook, err)
	}
}
