package risk

import (
	"math"
	"slices"
	"testing"

	"github.com/duopool/duopool/placement"
	"github.com/duopool/duopool/test/corpus/sample"
)

func randomProblem(seed int, spread float64) *NoisyGraph {
	r := sample.Rand(seed)
	base := sample.RandomShape(r, 3+r.IntN(6), 0.35).WithRandomTimes(r, sample.Spread).Shuffled(r)
	p := &NoisyGraph{Tasks: base.Tasks, Edges: base.Edges, Noise: make([]DurationUncertainty, len(base.Tasks)), Price: [2]float64{0, 1}}
	for i := range p.Tasks {
		p.Noise[i].Spread = [2]float64{spread, spread}
		for pool, time := range p.Tasks[i].Time {
			p.Tasks[i].Time[pool] = max(time*1000, placement.Unavailable)
		}
	}
	for i, e := range p.Edges {
		p.Edges[i].Delay = [2]int64{e.Delay[0] * 1000, e.Delay[1] * 1000}
	}
	return p
}

// scorer judges placements with the solver's own evaluation, on more scenarios than Improve has.
func scorer(t *testing.T, p *NoisyGraph) func([]placement.Pool) float64 {
	var graphs []*placement.Graph
	for _, tasks := range TasksInRandomScenarios(p, 8*scenarios) {
		g, err := placement.NewGraph(tasks, p.Edges)
		if err != nil {
			t.Fatal(err)
		}
		graphs = append(graphs, g)
	}
	return func(pools []placement.Pool) (score float64) {
		for _, g := range graphs {
			s, err := g.Evaluate(pools, [2]int{})
			if err != nil {
				return math.Inf(1)
			}
			score += (float64(s.Makespan) + p.Rate*float64(s.Busy[placement.B])) / float64(len(graphs))
		}
		return score
	}
}

func solved(t *testing.T, p *NoisyGraph) placement.Result {
	g, err := placement.NewGraph(p.Tasks, p.Edges)
	if err != nil {
		t.Fatal(err)
	}
	result, err := placement.Solve(t.Context(), g, placement.Options{})
	if err != nil {
		t.Fatal(err)
	}
	p.Rate = TimePerUnitOfCost(p, result.Makespan)
	return result
}

func TestAgainstBruteForce(t *testing.T) {
	const problems = 60
	var gap, solversGap float64
	for seed := range problems {
		p := randomProblem(seed, 0.5)
		start := solved(t, p)
		score, best := scorer(t, p), math.Inf(1)
		for bits := range 1 << len(p.Tasks) {
			pools := make([]placement.Pool, len(p.Tasks))
			for i := range pools {
				pools[i] = placement.Pool(bits >> i & 1)
			}
			best = min(best, score(pools))
		}
		got := score(OptimizePlacement(t.Context(), p, 0, start.Pools).Pools)
		if gap, solversGap = gap+(got/best-1)/problems, solversGap+(score(start.Pools)/best-1)/problems; got > 1.07*best {
			t.Errorf("seed %d: a score of %.0f, where the best is %.0f", seed, got, best)
		}
	}
	if gap > 0.005 || gap > solversGap/2 {
		t.Errorf("on average %.2f%% above the best, and the solver's plan %.2f%%", 100*gap, 100*solversGap)
	}
}

func TestFinishesAndBoundAreExact(t *testing.T) {
	for seed := range 300 {
		p := randomProblem(seed, 0.3)
		start := solved(t, p)
		g, _ := placement.NewGraph(p.Tasks, p.Edges)
		if s, err := g.Evaluate(OptimizePlacement(t.Context(), p, max(start.Makespan, 1), start.Pools).Pools, [2]int{}); err != nil || s.Makespan != start.Makespan {
			t.Fatalf("seed %d: a makespan of %d, want %d: %v", seed, s.Makespan, start.Makespan, err)
		}
		var want []int64
		for _, tasks := range TasksInRandomScenarios(p, 2*scenarios)[scenarios:] {
			g, _ := placement.NewGraph(tasks, p.Edges)
			s, _ := g.Evaluate(start.Pools, [2]int{})
			want = append(want, s.Makespan)
		}
		if slices.Sort(want); !slices.Equal(SampleMakespans(p, start.Pools, scenarios), want) {
			t.Fatalf("seed %d: finishes %v, want %v", seed, SampleMakespans(p, start.Pools, scenarios), want)
		}
	}
}

func TestExcessIsTheMeanOverDraws(t *testing.T) {
	d := newLogNormal(100, 0.3)
	for _, limit := range []float64{-50, 70, 100, 160, 900} {
		var want float64
		for _, z := range normals() {
			want += max(100*LogNormalDurationFactor(0.3, z)-limit, 0) / float64(len(normals()))
		}
		if got := d.meanExcessOver(limit); math.Abs(got-want) > 0.3 {
			t.Errorf("past %v: got %v, want %v", limit, got, want)
		}
	}
}

func TestOverdueTaskIsExpectedToGoOn(t *testing.T) {
	before := int64(0)
	for _, ran := range []int64{1100, 2000, 10_000, 1_000_000} {
		p := &NoisyGraph{Tasks: []placement.Task{{Time: [2]int64{1, placement.Unavailable}, Started: true}}, Noise: []DurationUncertainty{{Expected: 1000, Ran: ran}}}
		left := Quantile(SampleMakespans(p, []placement.Pool{placement.A}, 500), 0.5)
		if left <= before || left > 2*ran {
			t.Errorf("after %d: %d left", ran, left)
		}
		before = left
	}
}
