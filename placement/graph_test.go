package placement_test

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/duopool/duopool/placement"
	"github.com/duopool/duopool/test/corpus/oracle"
	"github.com/duopool/duopool/test/corpus/sample"
)

func TestNewGraphRefuses(t *testing.T) {
	const none = placement.Unavailable
	task := func(onA, onB int64) placement.Task { return placement.Task{Time: [2]int64{onA, onB}} }
	two, edge := []placement.Task{task(1, 1), task(1, 1)}, []placement.Edge{{From: 0, To: 1}}
	for want, p := range map[string]sample.Graph{
		"task 0 has a negative time":  {Tasks: []placement.Task{task(1, -2)}},
		"task 0 can run on neither":   {Tasks: []placement.Task{task(none, none)}},
		"it must have one pool":       {Tasks: []placement.Task{{Started: true}}},
		"it cannot wait for task 0":   {Tasks: []placement.Task{task(1, 1), {Time: [2]int64{1, none}, Started: true}}, Edges: edge},
		"edge 0 joins tasks 0 and 1":  {Tasks: two[:1], Edges: edge},
		"edge 0 joins tasks -1 and 0": {Tasks: two, Edges: []placement.Edge{{From: -1}}},
		"edge 0 has a negative delay": {Tasks: two, Edges: []placement.Edge{{To: 1, Delay: [2]int64{0, -1}}}},
		"tasks [1] form a cycle":      {Tasks: two, Edges: []placement.Edge{{From: 1, To: 1}}},
	} {
		if _, err := p.ValidateAndBuild(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	for _, p := range []sample.Graph{
		{Tasks: []placement.Task{task(math.MaxInt64, 0), task(math.MaxInt64, 0)}},
		{Tasks: []placement.Task{task(1<<60, 1), task(1, 1)}},
		{Tasks: two, Edges: []placement.Edge{{To: 1, Delay: [2]int64{math.MaxInt64, 0}}}},
	} {
		if _, err := p.ValidateAndBuild(); !errors.Is(err, placement.ErrOverflow) {
			t.Errorf("%+v: got %v, want an overflow", p, err)
		}
	}
}

func TestCycleErrorSpellsACycle(t *testing.T) {
	for seed := range 300 {
		r := sample.Rand(seed)
		p := sample.SeriesParallel(r, 3+r.IntN(20)).WithRandomTimes(r, sample.Spread)
		p.Edges = append(p.Edges, placement.Edge{From: len(p.Tasks) - 1, To: r.IntN(len(p.Tasks))})
		p = p.Shuffled(r)
		var cycle *placement.CycleError
		if _, err := p.ValidateAndBuild(); !errors.As(err, &cycle) || len(cycle.Tasks) == 0 {
			t.Fatalf("seed %d: got %v", seed, err)
		}
		for i, from := range cycle.Tasks {
			to := cycle.Tasks[(i+1)%len(cycle.Tasks)]
			if !slices.ContainsFunc(p.Edges, func(e placement.Edge) bool { return e.From == from && e.To == to }) {
				t.Fatalf("seed %d: %v has no edge from %d to %d", seed, cycle.Tasks, from, to)
			}
		}
	}
}

func TestTheEmptyGraph(t *testing.T) {
	for _, slots := range [][2]int{{}, {1, 1}} {
		got := solve(t.Context(), t, sample.Graph{}, placement.Options{Slots: slots})
		if path := graph(t, sample.Graph{}).CriticalPath(got.Schedule); !got.Optimal || got.Makespan != 0 || path != nil {
			t.Errorf("got %+v, with the path %v", got, path)
		}
	}
}

func TestEvaluateRefuses(t *testing.T) {
	const a, b = placement.A, placement.B
	for _, pools := range [][]placement.Pool{{a, a}, {b, a, a}, {a, a, 2}} {
		if _, err := photos().Evaluate(pools, [2]int{}); err == nil {
			t.Errorf("%v was accepted", pools)
		}
	}
	if _, err := photos().Evaluate([]placement.Pool{a, a, a}, [2]int{-1, 0}); err == nil {
		t.Error("negative slots were accepted")
	}
}

func TestEvaluateAndCriticalPath(t *testing.T) {
	for seed := range 1000 {
		r := sample.Rand(seed)
		p := sample.RandomShape(r, 1+r.IntN(20), r.Float64()/3).WithRandomTimes(r, timings[seed%3]).Shuffled(r)
		if seed%4 == 0 {
			startSome(p)
		}
		g, pools, slots := graph(t, p), rulesOfThumb(p)[r.IntN(3)], [2]int{r.IntN(2) * 2, r.IntN(2)}
		s, err := g.Evaluate(pools, slots)
		if err = errors.Join(err, oracle.CheckSchedule(p, slots, s)); err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		if slots == [2]int{} && s.Makespan != oracle.MakespanWithUnlimitedSlots(p, pools) {
			t.Fatalf("seed %d: makespan %d, want %d", seed, s.Makespan, oracle.MakespanWithUnlimitedSlots(p, pools))
		}
		path := g.CriticalPath(s)
		if s.Start[path[0]] != 0 || s.Finish[path[len(path)-1]] != s.Makespan {
			t.Fatalf("seed %d: %v does not span %+v", seed, path, s)
		}
		for i, v := range path[1:] {
			u := path[i]
			forSlot := slots[pools[v]] > 0 && pools[u] == pools[v] && s.Finish[u] == s.Start[v]
			forInput := slices.ContainsFunc(p.Edges, func(e placement.Edge) bool {
				return e.From == u && e.To == v && s.Start[v]-s.Finish[u] == e.Delay[pools[u]]*int64(pools[u]^pools[v])
			})
			if !forSlot && !forInput {
				t.Fatalf("seed %d: task %d did not wait for %d", seed, v, u)
			}
		}
	}
}

func TestPeakCountsOnlyTasksThatOverlap(t *testing.T) {
	s := placement.Schedule{
		Pools:  []placement.Pool{placement.A, placement.A, placement.A, placement.A, placement.B},
		Start:  []int64{0, 2, 1, 1, 1},
		Finish: []int64{2, 4, 3, 1, 1},
	}
	if got := s.Peak(); got != [2]int{2, 0} {
		t.Errorf("got %v", got)
	}
}
