package report

import (
	"errors"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/engine/simulate"
	"github.com/duopool/duopool/internal/planning/estimate"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

func TestAPlanInEachFormat(t *testing.T) {
	g := enginetest.NewWorld(t, `pools: {a: {pricePerHour: '3600'}, b: {pricePerHour: '36000'}}
tasks:
- {name: load, duration: {a: 2s}, outputDelay: {aToB: 1s}}
- {name: end, dependsOn: [load], duration: {a: 20s, b: 5s}}`).Pipeline.InitialGraph()
	solved, err := plan.Solve(t.Context(), plan.NewProblem(g), nil)
	if err != nil {
		t.Fatal(err)
	}
	p := &PlannedWorkflow{Name: "w", DAG: g, Estimates: estimate.New("", nil).EstimatesFor(g, nil), Plan: solved}
	var frontErr error
	p.Explained, err = solved.EvaluateMove(t.Context(), 1)
	if p.TradeoffPlans, frontErr = solved.TimeCostTradeoff(t.Context()); err != nil || frontErr != nil {
		t.Fatal(errors.Join(err, frontErr))
	}
	expectParts(t, written(func(out Terminal) { out.PrintPlan(p, DetailLevel{All: true}) }),
		"w finishes in 8s, proven optimal", "Uses 5s on pool B (GPU) and 2s on pool A (CPU); cost 52.00", "all on A 22s 0s 22.00 64% sooner, 136% dearer",
		"end runs on pool B, from 3s to 8s, on the critical path.", "On pool A: 20s, as typed.", "alone 22s (+14s) 0s (-5s) 22.00", "22s 0s 22.00 175% later, 58% cheaper", "end B * 3s 8s")
	for _, format := range []struct {
		write func(io.Writer, *PlannedWorkflow) error
		want  []string
	}{
		{WritePlanJSON, []string{`"optimal": true, "makespanSeconds": 8,`, `"canMove": true`, `"source": "typed"`, `"tradeoff"`, `"name": "end", "pool": "B", "startSeconds": 3,`}},
		{WriteDot, []string{"shape=box", "shape=hexagon", `"load" -> "end" [penwidth=3, style=dashed, label="1s"]`}},
		{WriteMermaid, []string{`t1{{"end<br>B, 5s"}}:::poolB`, `t0 -.->|"1s"| t1`}},
	} {
		var out strings.Builder
		if err := format.write(&out, p); err != nil {
			t.Error(err)
		}
		expectParts(t, out.String(), format.want...)
	}
}

func TestSimulatedRunsAreSummedUp(t *testing.T) {
	s := &Simulation{Name: "w", Settings: &dag.Settings{TargetMakespan: 5 * time.Second}}
	for i := range 10 {
		took := time.Duration(i+1) * time.Second
		outcome := &simulate.RunOutcome{Phase: v1alpha1.WorkflowSucceeded, Makespan: took, Alone: time.Second, Busy: [2]int64{0, int64(took)}, Tasks: []simulate.SimulatedAttempt{{Pool: placement.B, Flavor: pools.Default().Flavors().Get(1), Width: 1, Finish: took}}}
		if outcome.Rules.AllA.Makespan = int64(11 * time.Second); i == 0 {
			outcome.Phase = v1alpha1.WorkflowFailed
		}
		s.Add(outcome)
	}
	expectParts(t, written(func(out Terminal) { out.PrintSimulation(s) }), "usually ends after 5s; of 10 runs, eight in ten took 1s to 9s", "1 of 10 runs failed", "4 of 10 runs met the target", "all on A 11s 0s 50% sooner")
	expectParts(t, written(func(out Terminal) { _ = WriteSimulationJSON(out.Out, s) }), `"failedRuns": 1, "runsWithinTarget": 4`)
	shared, _ := pools.Parse([]byte("b: {slots: 4}"))
	expectParts(t, written(func(out Terminal) { out.PrintSharedSimulation([]*Simulation{s, s}, shared) }), "2 Workflows end after 5.5s on average", "4 slots, of which 50% are in use", "w 5.5s 1s 5.5 times")
	s.Learning = true
	expectParts(t, written(func(out Terminal) { out.PrintSimulation(s) }), "ends after 10s in run 10")
}
