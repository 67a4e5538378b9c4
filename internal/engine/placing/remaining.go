package placing

import (
	"strconv"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/placement"
)

// remainingProblem returns the problem of finishing the run from now on. With pinMoved, a task that a review has moved must stay where it is.
func (p *Placer) remainingProblem(whole plan.Problem, pinMoved bool) plan.Problem {
	p.trials.addBegunTrialsTo(&whole)
	whole.NodeLimit = p.run.NodeLimit()
	if whole.Settings.MaxSlowdown > 0 && !p.run.SpecEdited() {
		whole.Settings.TargetMakespan = p.run.Status.TargetMakespan.Parse()
	}
	if budget, usage := whole.Settings.TargetCost, p.run.Status.Usage; budget != nil && usage != nil {
		spent, _ := strconv.ParseFloat(usage.Bill, 64) // It is 0 if there is none.
		whole.Settings.TargetCost = new(max(*budget-spent-p.costOfRunningTasks(&whole), 0))
	}
	return plan.RemainingProblem(whole, progressOf(p.run, pinMoved), p.run.Elapsed())
}

// costOfRunningTasks returns what the running tasks have spent so far, which the status's usage does not hold yet.
func (p *Placer) costOfRunningTasks(whole *plan.Problem) float64 {
	var used plan.PoolTimeUsed
	for pod := range p.run.Pods.Busy() {
		if pod.RunsTaskAttempt() && !pod.StartedAt.IsZero() {
			pool, ran := dag.PoolOf(pod.Pool), max(p.run.Now.Sub(pod.StartedAt), 0)
			if used.TaskTime[pool] += int64(ran); pool == placement.B {
				used.GPUTime += float64(ran) * float64(max(pod.Width, 1))
			}
		}
	}
	return whole.Tariff().Price(used).Bill
}

// progressOf returns how far each of the graph's tasks has come.
func progressOf(run *decision.Draft, pinMoved bool) []plan.TaskProgress {
	progress, tasks := make([]plan.TaskProgress, len(run.Graph.Nodes)), run.Tasks.Statuses()[:run.Tasks.CountInGraph()]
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
				state.Elapsed = run.DurationEstimates().StartupTime(state.Pool) + run.Now.Sub(task.StartedAt.Time)
			} else if run.Autoscaled(state.Pool) {
				adjustProgressForNodeWait(run, task, state)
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

// adjustProgressForNodeWait corrects the progress of a pending task on an autoscaled pool. Its time counts only once its pod has a node.
func adjustProgressForNodeWait(run *decision.Draft, task *v1alpha1.TaskStatus, state *plan.TaskProgress) {
	switch pod := run.LatestPod(task); {
	case pod == nil:
	case pod.Node == "":
		state.Stage, state.Avoid[state.Pool.Other()] = plan.NotStarted, true
	case !pod.ScheduledAt.IsZero():
		state.Elapsed = min(run.Now.Sub(pod.ScheduledAt), run.DurationEstimates().StartupTime(state.Pool))
	}
}
