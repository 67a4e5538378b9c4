package simulate

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/pools"
)

// randomLimits returns a pipeline with slots and with parallelism at each level. With tied, each task has only one pool.
func randomLimits(seed uint64, tied bool) string {
	r := rand.New(rand.NewPCG(seed, 0))
	duration := func() string {
		onA, onB := fmt.Sprintf(`a: "${{ %d + inputs.?n.orValue(0) * 3 %% 7 }}s"`, 1+r.IntN(9)), fmt.Sprintf("b: %ds", 1+r.IntN(9))
		pools := []string{onA, onB, onA + ", " + onB}[r.IntN(map[bool]int{true: 2, false: 3}[tied])]
		return fmt.Sprintf("duration: {%s}, outputDelay: {aToB: %ds, bToA: %ds}", pools, r.IntN(3), r.IntN(3))
	}
	tasks := func(count int, mayCall bool) string {
		var lines []string
		for i := range count {
			fields := []string{fmt.Sprint("name: t", i)}
			if i > 0 && r.IntN(2) == 0 {
				fields = append(fields, fmt.Sprintf("dependsOn: [t%d]", r.IntN(i)))
			}
			if r.IntN(2) == 0 {
				fields = append(fields, fmt.Sprintf(`forEach: "${{ lists.range(%d) }}", parallelism: %d, inputs: {"n": "${{ item }}"}`, 2+r.IntN(4), 1+r.IntN(3)))
			}
			if mayCall && r.IntN(3) == 0 {
				fields = append(fields, "graph: g")
			} else {
				fields = append(fields, duration())
			}
			lines = append(lines, "{"+strings.Join(fields, ", ")+"}")
		}
		return "[" + strings.Join(lines, ", ") + "]"
	}
	slots := func() string { return []string{"{}", "{}", "{slots: 1}", "{slots: 3}"}[r.IntN(4)] }
	return fmt.Sprintf("solverTimeLimit: 1m\nparallelism: %d\npools: {a: %s, b: %s}\ntasks: %s\ngraphs: [{name: g, parallelism: %d, inputs: [{name: \"n\", default: 0}], tasks: %s}]",
		r.IntN(2)*r.IntN(5), slots(), slots(), tasks(2+r.IntN(2), true), r.IntN(3), tasks(2, false))
}

func planAndRun(t *testing.T, spec string) (*plan.Plan, *RunOutcome) {
	t.Helper()
	s := subject(t, spec)
	o := must[*RunOutcome](t)(s.Run(t.Context(), s.RandomDurations(1, 0)))
	return s.firstPlan, o
}

func TestARunTakesAsLongAsItsPlanAndNoRuleBeatsTheBound(t *testing.T) {
	proven := 0
	for seed := range uint64(80) {
		spec := randomLimits(seed, false)
		p, o := planAndRun(t, spec)
		if int64(o.Makespan) != p.Makespan || p.LowerBound > p.Makespan {
			t.Fatalf("seed %d: planned %s with the bound %s, and took %s:\n%s", seed, time.Duration(p.Makespan), time.Duration(p.LowerBound), o.Makespan, spec)
		}
		for _, rule := range o.Rules.All() {
			if rule.Makespan < p.LowerBound {
				t.Fatalf("seed %d: a rule takes %d, under the bound %d:\n%s", seed, rule.Makespan, p.LowerBound, spec)
			}
		}
		if p.Optimal {
			proven++
		}
	}
	if proven < 15 {
		t.Errorf("only %d plans were proven", proven)
	}
}

func TestOnePossiblePlacementSavesNothing(t *testing.T) {
	for seed := range uint64(40) {
		p, o := planAndRun(t, []string{"", "spread: 30%\n"}[seed%2]+randomLimits(seed, true))
		for i, rule := range o.Rules.All() {
			if planned := p.All()[i]; rule.Makespan != int64(o.Makespan) || rule.Busy != o.Busy || planned.Makespan != p.Makespan || planned.Busy != p.Busy {
				t.Fatalf("seed %d: the rule takes %d and %d, the run %d and its plan %d", seed, rule.Makespan, planned.Makespan, o.Makespan, p.Makespan)
			}
		}
	}
}

func TestPlansCountParallelismAsTheRunDoes(t *testing.T) {
	shared := must[pools.Pools](t)(pools.Parse([]byte("{a: {slots: 9}, b: {slots: 9}}")))
	for spec, want := range map[string]time.Duration{
		"parallelism: 1\ntasks: [{name: x, duration: {a: 10s}}, {name: z, duration: {b: 10s}}]":                                                                                        20 * time.Second,
		"parallelism: 1\ntasks: [{name: x, duration: {a: 10s, b: 9s}}, {name: z, duration: {a: 10s, b: 9s}}]":                                                                          18 * time.Second,
		`tasks: [{name: each, forEach: [100, 1, 100, 1], parallelism: 2, duration: {a: "${{ item }}s"}}]`:                                                                              101 * time.Second,
		`tasks: [{name: each, forEach: "${{ lists.range(10) }}", parallelism: 3, duration: {a: 20s, b: 10s}}]`:                                                                         40 * time.Second,
		"tasks: [{name: all, graph: g}]\ngraphs: [{name: g, parallelism: 1, tasks: [{name: x, outputs: [{name: o, stdout: true}], duration: {a: 5s}}, {name: z, duration: {b: 1s}}]}]": 6 * time.Second,
	} {
		if p, o := planAndRun(t, spec); o.Makespan != want || p.Makespan != int64(want) || !p.Optimal {
			t.Errorf("%s: planned %d with the bound %d, and took %s", spec, p.Makespan, p.LowerBound, o.Makespan)
		}
		s := subject(t, spec)
		if o := must[[]*RunOutcome](t)(RunTogether(t.Context(), shared, []WorkflowArrival{{WorkflowToSimulate: s, Truth: s.RandomDurations(1, 0)}}))[0]; o.Makespan != want {
			t.Errorf("%s: took %s on shared pools", spec, o.Makespan)
		}
	}
}

// The best schedule keeps the only slot of B idle for second, which the controller never does.
func TestAFinishThatNeedsAnIdleSlotIsNotCalledOptimal(t *testing.T) {
	p, o := planAndRun(t, `
pools: {b: {slots: 1}}
tasks:
- {name: first, duration: {a: 1s}}
- {name: second, dependsOn: [first], duration: {b: 1s}}
- {name: third, dependsOn: [second], duration: {a: 20s}}
- {name: other, duration: {b: 10s}}`)
	if p.Optimal || p.Makespan != int64(o.Makespan) || p.LowerBound != int64(22*time.Second) {
		t.Errorf("planned %d with the bound %d, and took %s", p.Makespan, p.LowerBound, o.Makespan)
	}
}
