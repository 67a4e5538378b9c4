package golden

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/simulate"
	"github.com/duopool/duopool/internal/planning/estimate"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/pools"
)

const poolsWithStore = `a: {store: {url: "s3://files"}}`

// plannedWorkflows returns the examples, and random Workflows of each kind.
func plannedWorkflows(t *testing.T) []*v1alpha1.Workflow {
	all := examples(t)
	for seed := range *seeds {
		d := newDice(seed, 0)
		all = append(all, workflowOf(t, fmt.Sprint("fixed-", seed), d.fixedGraph(d.duration, "one")))
		if seed%3 == 0 {
			all = append(all, workflowOf(t, fmt.Sprint("pipeline-", seed), d.pipeline()), workflowOf(t, fmt.Sprint("files-", seed), d.withFiles()))
		}
	}
	return all
}

// The tests run in synctest's bubble, where no time limit ends a search however slow the machine is.
func TestPlans(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var p page
		for _, wf := range plannedWorkflows(t) {
			graph := compile(t, wf, poolsOf(t, poolsWithStore)).InitialGraph()
			for _, slots := range [][2]int{{0, 0}, {2, 1}} {
				problem := estimate.New("", nil).EstimatesFor(graph, nil).Problem()
				problem.Settings.Slots = slots
				solved, err := plan.Solve(t.Context(), problem, nil)
				if err != nil {
					t.Fatal(err)
				}
				status := solved.Status()
				p.linef("%s, slots %v: makespan %s, bound %s, on B %s, status %s", wf.Name, slots, status.Makespan, status.LowerBound, status.TimeOnB, digest(status))
				for i, task := range graph.Tasks {
					p.linef("  %s %s %s", task.Name, solved.Pools[i], time.Duration(solved.Start[i]))
				}
			}
		}
		p.compareWith(t, "plans.txt")
	})
}

func TestFingerprints(t *testing.T) {
	var p page
	for _, wf := range plannedWorkflows(t) {
		graph := compile(t, wf, poolsOf(t, poolsWithStore)).InitialGraph()
		p.linef("%s: plan inputs %s", wf.Name, graph.PlanInputs)
		for i, node := range graph.TaskNodesListedInStatus() {
			p.linef("  %s %s", graph.Tasks[i].Name, node.Fingerprint)
		}
	}
	p.compareWith(t, "fingerprints.txt")
}

func TestSimulations(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var p page
		simulateTogether := func(nodePools pools.Pools, workflows ...*v1alpha1.Workflow) {
			var entries []simulate.WorkflowArrival
			for i, wf := range workflows {
				subject, err := simulate.NewWorkflowToSimulate(wf, compile(t, wf, nodePools), nil)
				if err != nil {
					t.Fatal(err)
				}
				entries = append(entries, simulate.WorkflowArrival{WorkflowToSimulate: subject, Truth: subject.RandomDurations(1, 0), Arrival: time.Duration(i/2) * 20 * time.Second})
			}
			outcomes, err := simulate.RunTogether(t.Context(), nodePools, entries)
			if err != nil {
				t.Fatal(err)
			}
			for i, outcome := range outcomes {
				p.linef("%s: %s after %s", workflows[i].Name, outcome.Phase, outcome.Makespan)
				for _, task := range outcome.Tasks {
					p.linef("  %s %s %s", task.Name, task.Pool, task.Start)
				}
			}
		}
		for _, wf := range examples(t) {
			simulateTogether(poolsOf(t, poolsWithStore), wf)
		}
		for seed := range *seeds {
			d, workflows := newDice(seed, 1), []*v1alpha1.Workflow{}
			for i := range 3 {
				workflows = append(workflows, workflowOf(t, fmt.Sprint("shared-", seed, "-", i), d.fixedGraph(d.duration, "one", "one", "two")))
			}
			simulateTogether(poolsOf(t, d.oneOf("b: {slots: 2}", "{a: {slots: 3}, b: {slots: 3}}")), workflows...)
		}
		p.compareWith(t, "simulations.txt")
	})
}
