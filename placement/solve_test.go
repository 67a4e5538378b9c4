package placement_test

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/duopool/duopool/placement"
	"github.com/duopool/duopool/test/corpus/oracle"
	"github.com/duopool/duopool/test/corpus/sample"
)

var timings = []sample.TimeDistributions{sample.Awkward, sample.Balanced, sample.Spread}

func graph(t testing.TB, p sample.Graph) *placement.Graph {
	t.Helper()
	g, err := p.ValidateAndBuild()
	if err != nil {
		t.Fatal(err)
	}
	return g
}

// solve also checks what must hold of every result.
func solve(ctx context.Context, t *testing.T, p sample.Graph, opts placement.Options) placement.Result {
	t.Helper()
	r, err := placement.Solve(ctx, graph(t, p), opts)
	if err == nil {
		err = oracle.CheckSchedule(p, opts.Slots, r.Schedule)
	}
	if err != nil {
		t.Fatalf("%v\n%+v\n%.2000v", err, opts, p)
	}
	if r.LowerBound > r.Makespan || r.Optimal != (r.LowerBound == r.Makespan) || r.ProofTime > r.SolveTime {
		t.Fatalf("makespan %d, bound %d, optimal %t, times %v and %v", r.Makespan, r.LowerBound, r.Optimal, r.ProofTime, r.SolveTime)
	}
	return r
}

func cancelled() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}

func TestEachMethodMatchesBruteForce(t *testing.T) {
	tree := func(r *rand.Rand) sample.Shape { return sample.OutTree(r, 1+r.IntN(5)) }
	for _, family := range []struct {
		name   string
		method placement.Method
		always bool // no earlier method can claim it
		shape  func(*rand.Rand) sample.Shape
	}{
		{"out-tree", placement.MethodTree, true, func(r *rand.Rand) sample.Shape { return sample.OutTree(r, 1+r.IntN(11)) }},
		{"in-tree", placement.MethodTree, true, func(r *rand.Rand) sample.Shape { return sample.OutTree(r, 1+r.IntN(11)).Reversed() }},
		{"forest", placement.MethodTree, true, func(r *rand.Rand) sample.Shape {
			return tree(r).DisjointUnion(tree(r).Reversed()).DisjointUnion(sample.Shape{Tasks: 1})
		}},
		{"series-parallel", placement.MethodSeriesParallel, false, func(r *rand.Rand) sample.Shape { return sample.SeriesParallel(r, 2+r.IntN(11)) }},
		{"bipartite", placement.MethodBipartite, false, func(r *rand.Rand) sample.Shape { return sample.RandomLayers(r, 2, 3+r.IntN(4), 2+r.IntN(3)) }},
		{"mesh", placement.MethodSearch, false, func(r *rand.Rand) sample.Shape { return sample.RandomLayers(r, 3+r.IntN(2), 3, 3) }},
		{"random", placement.MethodSearch, false, func(r *rand.Rand) sample.Shape { return sample.RandomShape(r, 6+r.IntN(7), 0.2+r.Float64()/2) }},
	} {
		t.Run(family.name, func(t *testing.T) {
			t.Parallel()
			const graphs = 1500
			reached := 0
			for seed := range graphs {
				r := sample.Rand(seed)
				p := family.shape(r).WithRandomTimes(r, timings[seed%3]).Shuffled(r)
				got, want := solve(t.Context(), t, p, placement.Options{}), oracle.BruteForce(p, placement.Options{})
				if got.Makespan != want.Makespan || !got.Optimal || float64(got.Busy[placement.B]) != want.Cost {
					t.Fatalf("seed %d: got %+v, want %+v", seed, got, want)
				}
				if got.Method == family.method {
					reached++
				} else if family.always || family.method == placement.MethodSeriesParallel && got.Method != placement.MethodTree {
					t.Fatalf("seed %d: solved as %s", seed, got.Method)
				}
			}
			if reached < graphs*2/3 {
				t.Errorf("only %d of %d graphs reached the method", reached, graphs)
			}
		})
	}
}

func TestPricesAndTargetsMatchBruteForce(t *testing.T) {
	t.Parallel()
	prices := [][2]float64{{}, {1, 4}, {4, 1}, {1, 0}, {2, 2}}
	for seed := range 3000 {
		r := sample.Rand(seed)
		p := sample.RandomShape(r, 1+r.IntN(10), r.Float64()/2).WithRandomTimes(r, timings[seed%3]).Shuffled(r)
		opts := placement.Options{Price: prices[seed%5]}
		opts.Target = int64(float64(oracle.BruteForce(p, opts).Makespan) * (0.8 + r.Float64()))
		got, want := solve(t.Context(), t, p, opts), oracle.BruteForce(p, opts)
		if got.Makespan > max(opts.Target, want.Makespan) || got.LowerBound > want.Makespan || oracle.Cost(got.Busy, opts.Price) != want.Cost {
			t.Fatalf("seed %d, %+v: got %+v, want %+v", seed, opts, got, want)
		}
	}
}

func satisfiable(f sample.Formula) bool {
	for truth := range 1 << f.Variables {
		isTrue := func(l sample.Literal) bool { return (truth>>l.Variable&1 == 1) != l.Negated }
		if !slices.ContainsFunc(f.Clauses, func(c [3]sample.Literal) bool { return !slices.ContainsFunc(c[:], isTrue) }) {
			return true
		}
	}
	return false
}

func TestReductionFrom3SAT(t *testing.T) {
	t.Parallel()
	seen := map[bool]int{}
	for seed := range 200 {
		variables := 4 + seed%9
		f := sample.RandomFormula(sample.Rand(seed), variables, 5*variables)
		got, want := solve(t.Context(), t, f.ToPlacementGraph(), placement.Options{SkipCost: true}), satisfiable(f)
		if !got.Optimal || (got.Makespan <= 2) != want {
			t.Fatalf("seed %d: makespan %d, optimal %t, satisfiable %t", seed, got.Makespan, got.Optimal, want)
		}
		seen[want]++
	}
	if seen[true] < 40 || seen[false] < 40 {
		t.Errorf("too few of one kind: %v", seen)
	}
}

func rulesOfThumb(p sample.Graph) (rules [3][]placement.Pool) {
	for _, task := range p.Tasks {
		for i, onB := range []bool{false, true, task.Time[1] < task.Time[0]} {
			pool := placement.A
			if task.Time[0] == placement.Unavailable || onB && task.Time[1] != placement.Unavailable {
				pool = placement.B
			}
			rules[i] = append(rules[i], pool)
		}
	}
	return rules
}

func TestWithNoTimeTheBoundIsTrueAndNoRuleOfThumbIsBetter(t *testing.T) {
	t.Parallel()
	unproven := 0
	for seed := range 1500 {
		r := sample.Rand(seed)
		p := sample.RandomLayers(r, 2+seed%2, 4, 3).WithRandomTimes(r, timings[seed%3])
		opts := placement.Options{Slots: [2]int{r.IntN(2) * 2, r.IntN(2)}}
		got := solve(cancelled(), t, p, opts)
		if opts.Slots == [2]int{} && got.LowerBound > oracle.BruteForce(p, opts).Makespan {
			t.Fatalf("seed %d: the bound %d is false", seed, got.LowerBound)
		}
		for _, pools := range rulesOfThumb(p) {
			rule, err := graph(t, p).Evaluate(pools, opts.Slots)
			if err != nil || rule.Makespan < got.Makespan || rule.Makespan == got.Makespan && rule.Busy[1] < got.Busy[1] {
				t.Fatalf("seed %d: got %+v, but a rule gives %+v, %v", seed, got, rule, err)
			}
		}
		if !got.Optimal {
			unproven++
		}
	}
	if unproven < 100 {
		t.Errorf("only %d searches were cut short", unproven)
	}
}

func TestProgressImprovesAndCanCancel(t *testing.T) {
	t.Parallel()
	r := sample.Rand(1)
	p := sample.RandomLayers(r, 100, 12, 3).WithRandomTimes(r, sample.Balanced) // far too hard to finish
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var calls [][2]int64
	got := solve(ctx, t, p, placement.Options{Progress: func(makespan, bound int64) {
		if calls = append(calls, [2]int64{makespan, bound}); len(calls) == 6 {
			cancel()
		}
	}})
	for i, now := range calls[1:] {
		if before := calls[i]; now == before || now[0] > before[0] || now[1] < before[1] {
			t.Errorf("progress went from %v to %v", before, now)
		}
	}
	if last := calls[len(calls)-1]; got.Optimal || got.Makespan > last[0] || got.LowerBound != last[1] {
		t.Errorf("makespan %d and bound %d after progress %v", got.Makespan, got.LowerBound, last)
	}
}

func TestTheSameInputGivesTheSamePlan(t *testing.T) {
	t.Parallel()
	r := sample.Rand(2)
	p := sample.RandomLayers(r, 8, 8, 3).WithRandomTimes(r, sample.Balanced)
	for _, opts := range []placement.Options{{}, {Target: 24_000}, {Slots: [2]int{5, 2}}} {
		first, second := solve(t.Context(), t, p, opts), solve(t.Context(), t, p, opts)
		if diff := cmp.Diff(first.Schedule, second.Schedule); diff != "" {
			t.Errorf("%+v: %s", opts, diff)
		}
	}
}

func TestDeepAndWideGraphs(t *testing.T) {
	t.Parallel()
	const n = 100_000
	chain, fan := sample.Shape{Tasks: n}, sample.Shape{Tasks: n}
	for v := 1; v < n-1; v++ {
		chain.Edges = append(chain.Edges, [2]int{v - 1, v})
		fan.Edges = append(fan.Edges, [2]int{0, v}, [2]int{v, n - 1})
	}
	r := sample.Rand(1)
	for method, shape := range map[placement.Method]sample.Shape{
		placement.MethodTree: chain, placement.MethodSeriesParallel: fan, placement.MethodBipartite: sample.RandomLayers(r, 2, n/2, 2),
	} {
		got := solve(t.Context(), t, shape.WithRandomTimes(sample.Rand(1), sample.Balanced), placement.Options{SkipCost: true})
		if !got.Optimal || got.Method != method {
			t.Errorf("%s: optimal %t by %s", method, got.Optimal, got.Method)
		}
	}
}

func TestHugeTimesScaleExactly(t *testing.T) {
	t.Parallel()
	for seed := range 300 {
		r := sample.Rand(seed)
		p := sample.RandomLayers(r, 2+seed%2, 3, 2).WithRandomTimes(r, sample.Awkward)
		opts := placement.Options{Slots: [2]int{0, seed % 3 / 2}}
		want := solve(t.Context(), t, p, opts)
		// The added task keeps the unit at 1, so the sums come near the limit.
		const scale = 1 << 60 / (9 * 56)
		for v := range p.Tasks {
			for pool, time := range p.Tasks[v].Time {
				p.Tasks[v].Time[pool] = max(time*scale, placement.Unavailable)
			}
		}
		for i, e := range p.Edges {
			p.Edges[i].Delay = [2]int64{e.Delay[0] * scale, e.Delay[1] * scale}
		}
		p.Tasks = append(p.Tasks, placement.Task{Time: [2]int64{0, 1}})
		got := solve(t.Context(), t, p, opts)
		if got.LowerBound > want.Makespan*scale || got.Makespan < want.LowerBound*scale || opts.Slots[1] == 0 && !got.Optimal {
			t.Fatalf("seed %d: got %+v, and unscaled %+v", seed, got, want)
		}
		opts.Target = math.MaxInt64
		solve(t.Context(), t, p, opts)
	}
}

func TestBadOptions(t *testing.T) {
	for _, opts := range []placement.Options{
		{Slots: [2]int{0, -1}}, {Price: [2]float64{-1, 1}}, {Price: [2]float64{1, math.NaN()}}, {Price: [2]float64{math.Inf(1), 1}},
	} {
		if _, err := placement.Solve(t.Context(), photos(), opts); err == nil {
			t.Errorf("%+v was accepted", opts)
		}
	}
}
