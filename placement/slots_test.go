package placement_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/duopool/duopool/placement"
	"github.com/duopool/duopool/test/corpus/oracle"
	"github.com/duopool/duopool/test/corpus/sample"
)

// startSome marks most tasks without parents as started, on a pool that they have.
func startSome(p sample.Graph) {
	for v, task := range p.Tasks {
		if v%4 != 0 && !slices.ContainsFunc(p.Edges, func(e placement.Edge) bool { return e.To == v }) {
			if !slices.Contains(task.Time[:], placement.Unavailable) {
				p.Tasks[v].Time[v%3/2] = placement.Unavailable
			}
			p.Tasks[v].Started = true
		}
	}
}

func TestSlotsMatchBruteForce(t *testing.T) {
	t.Parallel()
	bound := 0
	for seed := range 3000 {
		r := sample.Rand(seed)
		p := sample.RandomShape(r, 2+r.IntN(5), r.Float64()/2).WithRandomTimes(r, timings[seed%3]).Shuffled(r)
		if seed%4 == 0 {
			startSome(p)
		}
		opts := placement.Options{Slots: [2]int{r.IntN(3), 1 + r.IntN(4)/3}, Price: [2]float64{float64(r.IntN(3)), 1}}
		unbounded := oracle.BruteForce(p, placement.Options{}).Makespan
		if seed%5 == 0 {
			opts.Target = unbounded * 3 / 2
		}
		got, want := solve(t.Context(), t, p, opts), oracle.BruteForce(p, opts)
		if got.Makespan > max(want.Makespan, opts.Target) || got.LowerBound > want.Makespan || got.LowerBound < unbounded ||
			opts.Target == 0 && !got.Optimal || oracle.Cost(got.Busy, opts.Price) != want.Cost {
			t.Fatalf("seed %d, %+v: got %+v, want %+v", seed, opts, got, want)
		}
		if want.Makespan > unbounded {
			bound++
		}
	}
	if bound < 600 {
		t.Errorf("the slots mattered in only %d graphs", bound)
	}
}

func TestWideTasksMatchBruteForce(t *testing.T) {
	t.Parallel()
	mattered := 0
	for seed := range 2000 {
		r := sample.Rand(seed)
		p := sample.RandomShape(r, 2+r.IntN(5), r.Float64()/2).WithRandomTimes(r, timings[seed%3]).Shuffled(r)
		if seed%4 == 0 {
			startSome(p)
		}
		opts := placement.Options{Slots: [2]int{2 * r.IntN(2), 2 + r.IntN(3)}}
		narrow := oracle.BruteForce(p, opts).Makespan
		for v, task := range p.Tasks {
			// Some are too wide for B, where they have a choice or have started.
			p.Tasks[v].Width = [2]int{r.IntN(3), r.IntN(opts.Slots[placement.B] + 1)}
			if task.Started || task.Time[placement.A] != placement.Unavailable {
				p.Tasks[v].Width[placement.B]++
			}
		}
		got, want := solve(t.Context(), t, p, opts), oracle.BruteForce(p, opts)
		if got.Makespan != want.Makespan || !got.Optimal || oracle.Cost(got.Busy, opts.Price) != want.Cost {
			t.Fatalf("seed %d, %+v: got %+v, want %+v", seed, opts, got, want)
		}
		evaluated, err := graph(t, p).Evaluate(got.Pools, opts.Slots)
		if err != nil || oracle.CheckSchedule(p, opts.Slots, evaluated) != nil {
			t.Fatalf("seed %d: evaluated %+v, %v", seed, evaluated, err)
		}
		if want.Makespan > narrow {
			mattered++
		}
	}
	if mattered < 400 {
		t.Errorf("the widths mattered in only %d graphs", mattered)
	}
}

func TestATaskThatFitsNoPoolIsAnError(t *testing.T) {
	g := graph(t, sample.Graph{Tasks: []placement.Task{{Time: [2]int64{1, 1}}, {Time: [2]int64{placement.Unavailable, 1}, Width: [2]int{0, 4}}}})
	if _, err := placement.Solve(t.Context(), g, placement.Options{Slots: [2]int{0, 3}}); err == nil || !strings.Contains(err.Error(), "task 1 is wider") {
		t.Errorf("got %v", err)
	}
}

func TestSlotsOnLargerGraphs(t *testing.T) {
	t.Parallel()
	for seed := range 150 {
		r := sample.Rand(seed)
		p := sample.RandomShape(r, 13+r.IntN(20), r.Float64()/5).WithRandomTimes(r, timings[seed%3]).Shuffled(r)
		opts := placement.Options{Slots: [2]int{1 + r.IntN(5), 1 + r.IntN(2)}}
		heft := oracle.HEFT(p, opts.Slots)
		if err := oracle.CheckSchedule(p, opts.Slots, heft); err != nil {
			t.Fatalf("seed %d: HEFT: %v", seed, err)
		}
		got := solve(t.Context(), t, p, opts)
		var work int64
		for v, pool := range rulesOfThumb(p)[2] {
			work += p.Tasks[v].Time[pool]
		}
		if got.Makespan > heft.Makespan || got.LowerBound < work/int64(opts.Slots[0]+opts.Slots[1]) {
			t.Errorf("seed %d: makespan %d, bound %d, HEFT %d, work %d", seed, got.Makespan, got.LowerBound, heft.Makespan, work)
		}
		startSome(p)
		opts.Target = got.Makespan * int64(seed%3)
		solve(t.Context(), t, p, opts)
	}
}

func TestAnUnboundedOptimumThatFitsStands(t *testing.T) {
	t.Parallel()
	for seed := range 200 {
		r := sample.Rand(seed)
		p := sample.RandomLayers(r, 4, 6, 2).WithRandomTimes(r, timings[seed%3])
		want := solve(t.Context(), t, p, placement.Options{})
		got := solve(t.Context(), t, p, placement.Options{Slots: want.Peak()})
		if !got.Optimal || got.Makespan != want.Makespan || got.Busy[placement.B] > want.Busy[placement.B] {
			t.Errorf("seed %d: got %+v, want %+v", seed, got, want)
		}
	}
}

func TestAFanOutSharesTwoGPUsWithTheCPUs(t *testing.T) {
	p := sample.Graph{Tasks: []placement.Task{{Time: [2]int64{1, placement.Unavailable}}}}
	for v := 1; v <= 40; v++ {
		p.Tasks = append(p.Tasks, placement.Task{Time: [2]int64{10, 2}})
		p.Edges = append(p.Edges, placement.Edge{From: 0, To: v})
	}
	// In 20 units, two GPUs do 20 tasks and ten CPUs the other 20.
	got := solve(t.Context(), t, p, placement.Options{Slots: [2]int{10, 2}})
	if got.Makespan != 21 || !got.Optimal || got.Peak() != [2]int{10, 2} {
		t.Errorf("makespan %d, bound %d, peak %v", got.Makespan, got.LowerBound, got.Peak())
	}
}

// The search alone loses to HEFT on about one small graph in two thousand, and with no time on many.
func TestNoPlanIsLongerThanHEFTs(t *testing.T) {
	t.Parallel()
	for seed := range 600 {
		r := sample.Rand(seed)
		p := sample.RandomShape(r, 2+r.IntN(60), r.Float64()/5).WithRandomTimes(r, timings[seed%3]).Shuffled(r)
		g, err := p.ValidateAndBuild()
		if err != nil {
			t.Fatal(err)
		}
		// Progress is first called once HEFT has run, so this leaves the search no time.
		ctx, stop := context.WithCancel(t.Context())
		opts := placement.Options{Slots: [2]int{1 + r.IntN(5), 1 + r.IntN(2)}, Progress: func(_, _ int64) { stop() }}
		got, err := placement.Solve(ctx, g, opts)
		stop()
		if err = errors.Join(err, oracle.CheckSchedule(p, opts.Slots, got.Schedule)); err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		if heft := oracle.HEFT(p, opts.Slots); got.Makespan > heft.Makespan {
			t.Errorf("seed %d: makespan %d, HEFT %d", seed, got.Makespan, heft.Makespan)
		}
	}
}

func TestALargeGraphWithNoTimeStillGetsAValidPlan(t *testing.T) {
	t.Parallel()
	r := sample.Rand(1)
	p := sample.RandomLayers(r, 200, 200, 2).WithRandomTimes(r, sample.Spread)
	for v := range p.Tasks {
		p.Tasks[v].Width = [2]int{1, 1 + v%3}
	}
	startSome(p)
	ctx, stop := context.WithCancel(t.Context())
	stop()
	g, err := p.ValidateAndBuild()
	if err != nil {
		t.Fatal(err)
	}
	slots := [2]int{32, 4}
	got, err := placement.Solve(ctx, g, placement.Options{Slots: slots})
	if err = errors.Join(err, oracle.CheckSchedule(p, slots, got.Schedule)); err != nil {
		t.Fatal(err)
	}
}
