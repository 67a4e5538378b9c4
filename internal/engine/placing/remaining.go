package placing

import (
	"slices"

	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
)

// remaining returns the problem of finishing the run from now on. With pinMoved, a task that a review has moved must stay where it is.
func (p *Placer) remaining(whole plan.Problem, pinMoved bool) plan.Problem {
	whole.Untried = withoutRepeatedTrials(p.run, whole.Untried)
	return plan.Remaining(whole, progressOf(p.run, pinMoved), p.run.Elapsed())
}

// progressOf returns how far each of the graph's tasks has come.
func progressOf(run *decision.Draft, pinMoved bool) []plan.Progress {
	progress, tasks := make([]plan.Progress, len(run.Graph.Nodes)), run.Tasks.Statuses()[:run.Tasks.Listed()]
	for i := range tasks {
		task, state := &tasks[i], &progress[i]
		state.Pool, state.Ran = dag.PoolOf(task.Pool), task.Attempt > 0
		switch task.Phase {
		case v1alpha1.TaskWaiting:
			if fallback := run.Status.Fallback; fallback != nil {
				state.Avoid[dag.PoolOf(fallback.From)] = true
			} else if task.PoolReason == v1alpha1.PoolReasonTrialGivenUp || (pinMoved && task.PoolReason == v1alpha1.PoolReasonDrift) {
				state.Avoid[state.Pool.Other()] = true
			}
		case v1alpha1.TaskPending, v1alpha1.TaskRunning:
			state.Stage = plan.Started
			if task.StartedAt != nil {
				state.Elapsed = run.Estimates().Startup(state.Pool) + run.Now.Sub(task.StartedAt.Time)
			}
		case v1alpha1.TaskSucceeded, v1alpha1.TaskOmitted:
			state.Stage, state.Elapsed = plan.Done, run.Now.Sub(run.FinishTime(task))
		default:
			state.Stage = plan.Dropped
		}
	}
	for i := len(tasks); i < len(progress); i++ {
		if node := &run.Graph.Nodes[i]; node.Kind == expand.Guess {
			progress[i] = progress[node.Owner]
		}
	}
	return progress
}

// withoutRepeatedTrials allows each entry of the history only one trial in a run.
func withoutRepeatedTrials(run *decision.Draft, untried []plan.Untried) []plan.Untried {
	if len(untried) == 0 {
		return nil
	}
	tried := sets.New[string]()
	for i := range run.Tasks.Listed() {
		task := run.Tasks.Get(i)
		if task.PoolReason == v1alpha1.PoolReasonTrialGivenUp || (task.PoolReason == v1alpha1.PoolReasonTrial && task.Attempt > 0) {
			tried.Insert(run.Graph.Nodes[i].Entry)
		}
	}
	untried = slices.Clone(untried)
	for i := range untried {
		if tried.Has(untried[i].Entry) {
			untried[i].When = 0
		}
	}
	return untried
}
