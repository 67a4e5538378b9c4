package placing

import (
	"cmp"
	"strconv"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/pools"
)

// remainingProblem returns the problem of finishing the run from now on. With pinMoved, a task that a review has moved must stay where it is.
func (p *Placer) remainingProblem(whole plan.Problem, pinMoved bool) plan.Problem {
	p.trials.addBegunTrialsTo(&whole)
	whole.NodeLimit, whole.SpotLosses = p.run.NodeLimit(), spotLossesSoFar(p.run)
	if whole.Settings.MaxSlowdown > 0 && !p.run.SpecEdited() {
		whole.Settings.TargetMakespan = p.run.Status.TargetMakespan.Parse()
	}
	if budget, usage := whole.Settings.TargetCost, p.run.Status.Usage; budget != nil && usage != nil {
		spent, _ := strconv.ParseFloat(usage.Bill, 64) // It is 0 if there is none.
		whole.Settings.TargetCost = new(max(*budget-spent-p.costOfRunningTasks(&whole), 0))
	}
	return plan.RemainingProblem(whole, progressOf(p.run, &whole, pinMoved), p.run.Elapsed())
}

// costOfRunningTasks returns what the running tasks have spent so far, which the status's usage does not hold yet.
func (p *Placer) costOfRunningTasks(whole *plan.Problem) float64 {
	var used plan.PoolTimeUsed
	for pod := range p.run.Pods.Busy() {
		if pod.RunsTaskAttempt() && !pod.StartedAt.IsZero() {
			used.Add(p.run.FlavorOfPod(pod), int64(max(p.run.Now.Sub(pod.StartedAt), 0)), pod.Width)
		}
	}
	return whole.Tariff().Price(used).Bill
}

// progressOf returns how far each of the graph's tasks has come.
func progressOf(run *decision.Draft, whole *plan.Problem, pinMoved bool) []plan.TaskProgress {
	progress, tasks := make([]plan.TaskProgress, len(run.Graph.Nodes)), run.Tasks.Statuses()[:run.Tasks.CountInGraph()]
	for i := range tasks {
		task, state := &tasks[i], &progress[i]
		state.Flavor, state.Ran, state.Saved = run.FlavorOf(task).ID, task.Attempt > 0, float32(taskstatus.SavedShare(task))
		switch task.Phase {
		case v1alpha1.TaskWaiting:
			state.Avoid, state.Cached = ^flavorsForPlan(run, i, task, pinMoved), taskstatus.FoundInCache(task)
		case v1alpha1.TaskPending, v1alpha1.TaskRunning:
			// The first unfinished item of a batch stands for them all.
			if state.Stage = plan.Started; whole.FirstOfBatch(i) != i {
				state.Stage = plan.Dropped
			} else if task.StartedAt != nil {
				state.Elapsed = run.DurationEstimates().StartupTime(state.Flavor.Pool()) + run.Now.Sub(task.StartedAt.Time)
			} else if run.Autoscaled(state.Flavor) {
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

// flavorsForPlan returns the flavors that a new plan may give waiting task i. A task that has left a trial keeps its kind of machine.
// With pinMoved, a task that a review has moved keeps its pool, to which its files may be on their way.
func flavorsForPlan(run *decision.Draft, i int, task *v1alpha1.TaskStatus, pinMoved bool) pools.FlavorSet {
	usable, pinned := usableFlavors(run, i, task), pools.FlavorSet(0)
	switch {
	case run.Status.Fallback != nil:
	case task.PoolReason == v1alpha1.PoolReasonTrialGivenUp:
		pinned = sameMachines(run, run.FlavorOf(task))
	case pinMoved && task.PoolReason == v1alpha1.PoolReasonDrift:
		pinned = pools.FlavorsOf(dag.PoolOf(task.Pool))
	}
	return cmp.Or(usable&pinned, usable)
}

// adjustProgressForNodeWait corrects the progress of a pending task on an autoscaled pool. Its time counts only once its pod has a node.
func adjustProgressForNodeWait(run *decision.Draft, task *v1alpha1.TaskStatus, state *plan.TaskProgress) {
	switch pod := run.LatestPod(task); {
	case pod == nil:
	case pod.Node == "":
		state.Stage, state.Avoid = plan.NotStarted, ^pools.SetOf(state.Flavor)
	case !pod.ScheduledAt.IsZero():
		state.Elapsed = min(run.Now.Sub(pod.ScheduledAt), run.DurationEstimates().StartupTime(state.Flavor.Pool()))
	}
}
