package placing

import (
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/planning/estimate"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/pools"
)

const (
	// maxPassedTrials is how many items of a fan-out may be skipped before a skipped trial no longer passes to another item.
	// Each pass takes a new plan.
	maxPassedTrials = 8
	// planInputsAfterSkippedTrial is written to status.planInputs when a trial's task is skipped. It differs from every real
	// hash of a plan's inputs, so the run is planned again.
	planInputsAfterSkippedTrial = "trial-skipped"
)

// trialLimitEnforcer keeps a run's trials within their time limits, and gives up those that cannot run. The plan chooses the
// trials, and gives each its deadline.
type trialLimitEnforcer struct {
	run        *decision.Draft
	files      InputFileEstimator
	withdrawer *podWithdrawer
}

// plannedTrialDeadline returns a task's trialDeadline as a time, or zero if the task has none or the run has not started.
func plannedTrialDeadline(run *decision.Draft, task *v1alpha1.TaskStatus) time.Time {
	if task.TrialDeadline == "" || run.Status.StartedAt == nil {
		return time.Time{}
	}
	return run.Status.StartedAt.Add(task.TrialDeadline.Parse())
}

// queueingOverridesTrialDeadlines reports whether the planned deadlines of the run's trials are relaxed, because the run may
// queue for shared pools and has no targetMakespan. Those deadlines come from a plan in which the run is alone, so a run that
// always queues would otherwise never make a trial.
func queueingOverridesTrialDeadlines(run *decision.Draft) bool {
	return run.Allocation != nil && run.Graph.TargetMakespan == 0
}

// giveUpUnworkableTrials sends a task back to its other pool if its trial has lost its pod, cannot get one, has no time left or was skipped.
func (k *trialLimitEnforcer) giveUpUnworkableTrials() {
	run := k.run
	for i, task := range run.Tasks.GraphTasksToRecheck() {
		if task.PoolReason != v1alpha1.PoolReasonTrial || task.Kept {
			continue
		}
		switch {
		case task.Phase != v1alpha1.TaskWaiting && task.Attempt == 0:
			k.passTrialToAnotherItem(i, task)
		case task.Phase != v1alpha1.TaskWaiting || !hasOtherFlavor(run, i, task):
		case task.Attempt > 0 || run.DeadlinePassedElseScheduleWake(k.withdrawer.trialDeadline(task)):
			other := run.Flavors.Get(k.knownAlternative(i).Flavor)
			run.Eventf("TrialGivenUp", "Task %s could not be measured on %s, and runs on %s", task.Name, run.FlavorOf(task), other)
			taskstatus.MovePermanently(task, other)
		case run.DeadlinePassedElseScheduleWake(k.trialStartDeadline(i, task)):
			taskstatus.MovePermanently(task, run.Flavors.Get(k.knownAlternative(i).Flavor))
		}
	}
}

// knownAlternative returns the estimate of task i for the flavor to which it goes back from a trial.
func (k *trialLimitEnforcer) knownAlternative(i int) *estimate.Estimate {
	task, estimates := k.run.Tasks.Get(i), k.run.DurationEstimates().ForTask(i)
	own := k.run.FlavorOf(&task).ID
	if usable := estimates.Alternative(own, ^usableFlavors(k.run, i, &task)|sameMachines(k.run, k.run.FlavorOf(&task))); usable.Source != estimate.None {
		return usable
	}
	return estimates.Alternative(own, 0)
}

// passTrialToAnotherItem ends the trial of a task that will not run, so that another item of its fan-out can have the trial.
func (k *trialLimitEnforcer) passTrialToAnotherItem(i int, task *v1alpha1.TaskStatus) {
	run, node := k.run, &k.run.Graph.Nodes[i]
	if task.Pool != "" && hasOtherFlavor(run, i, task) {
		taskstatus.MovePermanently(task, run.Flavors.Get(k.knownAlternative(i).Flavor))
	}
	if task.PoolReason, task.TrialDeadline = "", ""; node.Item == nil || run.HaltReason != "" || run.Status.PlanInputs == "" {
		return
	}
	skipped, waiting := 0, 0
	for j := range run.Tasks.CountInGraph() {
		switch phase := run.Tasks.Statuses()[j].Phase; {
		case run.Graph.Nodes[j].Entry != node.Entry:
		case phase == v1alpha1.TaskWaiting:
			waiting++
		case phase == v1alpha1.TaskSkipped || phase == v1alpha1.TaskOmitted:
			skipped++
		}
	}
	if waiting > 0 && skipped <= maxPassedTrials {
		run.Status.PlanInputs = planInputsAfterSkippedTrial
	}
}

// trialStartDeadline returns the time from which a trial that has no pod yet is no longer worth starting, or zero.
func (k *trialLimitEnforcer) trialStartDeadline(i int, task *v1alpha1.TaskStatus) time.Time {
	run, deadline := k.run, plannedTrialDeadline(k.run, task)
	if deadline.IsZero() || queueingOverridesTrialDeadlines(run) {
		return time.Time{}
	}
	if run.Graph.Tasks[i].TrialMayBeStopped() {
		estimates := run.DurationEstimates().ForTask(i)
		deadline = deadline.Add(-estimates.MinTrialTime(run.FlavorOf(task).ID))
	}
	// A microsecond is added so that a trial may still start exactly at its deadline.
	return deadline.Add(time.Microsecond)
}

// stopTime returns when to stop the attempt of task i, or zero if that attempt is no trial that may be stopped.
func (k *trialLimitEnforcer) stopTime(i int) time.Time {
	run, task := k.run, k.run.Tasks.Get(i)
	if task.PoolReason != v1alpha1.PoolReasonTrial || run.Graph.Nodes[i].Kind != expand.Pod || !run.Graph.Tasks[i].TrialMayBeStopped() || !hasOtherFlavor(run, i, &task) {
		return time.Time{}
	}
	// The items of a fan-out share their samples, so the end of another item changes this task's estimate, and with it the
	// trial's time limit.
	if run.Graph.Nodes[i].Entry != task.Name {
		run.Tasks.RecheckInNextDecision(i)
	}
	known, deadline := k.knownAlternative(i), plannedTrialDeadline(run, &task)
	if !deadline.IsZero() {
		deadline = deadline.Add(-k.files.TimeLeftToTransferInputs(i, known.Flavor.Pool()))
	}
	switch {
	case task.StartedAt == nil && queueingOverridesTrialDeadlines(run):
		return time.Time{}
	case task.StartedAt == nil || known.IsGuess():
		return deadline
	case queueingOverridesTrialDeadlines(run) && !deadline.IsZero():
		deadline = decision.Later(deadline, task.StartedAt.Add(known.Duration))
	}
	if limit := task.StartedAt.Add(plan.TrialTimeLimit(known.Duration)); deadline.IsZero() || limit.Before(deadline) {
		return limit
	}
	return deadline
}

// flavorForRetry returns another flavor for a failed task's next attempt if the task has never succeeded where it failed, and otherwise
// nil. It is nil for a trial that the plan chose, which giveUpUnworkableTrials moves.
func (k *trialLimitEnforcer) flavorForRetry(task *v1alpha1.TaskStatus) *pools.Flavor {
	run := k.run
	if run.Graph == nil || !run.Graph.Learns || task.Pool == "" || task.PoolReason == v1alpha1.PoolReasonTrial {
		return nil
	}
	// The pool is not the cause of these failures, or the task has not failed at all.
	if slices.Contains([]string{taskstatus.ReasonExpressionError, taskstatus.ReasonExportFailed}, task.Reason) || run.HadBadInput(task) {
		return nil
	}
	i, listed := run.Graph.Index(task.Name)
	if !listed || run.Graph.Nodes[i].Kind != expand.Pod {
		return nil
	}
	own := run.FlavorOf(task)
	if other, found := run.DurationEstimates().FlavorForRetry(i, own.ID, ^usableFlavors(run, i, task)|sameMachines(run, own)); found {
		return run.Flavors.Get(other)
	}
	return nil
}

func (k *trialLimitEnforcer) placeRetry(i int) {
	task := k.run.Tasks.Edit(i)
	if other := k.flavorForRetry(task); other != nil {
		next := other.String()
		if !k.run.Flavors.Listed() {
			next = "the other pool"
		}
		k.run.Eventf("TrialGivenUp", "Task %s has failed on %s and never succeeded there, so its next attempt uses %s", task.Name, k.run.FlavorOf(task), next)
		taskstatus.MovePermanently(task, other)
	}
}

// addBegunTrialsTo adds the trials that the run has begun to a planning problem, and rules out further trials of the same
// tasks. A task, or all the items of a fan-out together, get only one trial in a run.
func (k *trialLimitEnforcer) addBegunTrialsTo(whole *plan.Problem) {
	run := k.run
	if !run.Graph.Learns || (len(whole.Untried) == 0 && run.Status.Trials == nil) {
		return
	}
	tried := sets.New[string]()
	for i := range run.Tasks.CountInGraph() {
		task := &run.Tasks.Statuses()[i]
		if task.PoolReason == v1alpha1.PoolReasonTrialGivenUp || (task.PoolReason == v1alpha1.PoolReasonTrial && task.Attempt > 0) {
			tried.Insert(run.Graph.Nodes[i].Entry)
			k.addTrialDelayAndCost(whole, i, task)
		}
	}
	whole.Untried = slices.Clone(whole.Untried)
	for i := range whole.Untried {
		if tried.Has(whole.Untried[i].Entry) {
			whole.Untried[i].When = 0
		}
	}
}

// addTrialDelayAndCost adds to a problem's BegunTrials what the trial of task i has cost, or may still cost.
func (k *trialLimitEnforcer) addTrialDelayAndCost(whole *plan.Problem, i int, task *v1alpha1.TaskStatus) {
	run, risk := k.run, &whole.BegunTrials
	// A task that has only moved after a failure has the reason TrialGivenUp too, in a run that may have planned no trial.
	if run.Graph.Nodes[i].Kind != expand.Pod || task.Attempt == 0 || run.Status.Trials == nil {
		return
	}
	// The status no longer says where a trial was that has been given up. With flavors, the task's best other one stands for that.
	estimates := run.DurationEstimates().ForTask(i)
	tried, usual := estimates.OnFlavor(run.FlavorOf(task).ID), k.knownAlternative(i)
	if task.PoolReason == v1alpha1.PoolReasonTrialGivenUp {
		tried, usual = usual, tried
	}
	known := usual.Duration
	lost := plan.TrialTimeLimit(known)
	if !run.Graph.Tasks[i].TrialMayBeStopped() {
		lost = min(known, dag.LongestSample/plan.UnstoppableSlowdown) * plan.UnstoppableSlowdown
		risk.Unbounded++
	}
	if task.PoolReason == v1alpha1.PoolReasonTrial && task.StartedAt != nil && task.FinishedAt != nil {
		lost = max(task.FinishedAt.Sub(task.StartedAt.Time)-known, 0)
	}
	risk.Tasks++
	risk.Delay, risk.Cost = min(risk.Delay+int64(lost), int64(dag.LongestSample)), risk.Cost+whole.CostOfTask(i, tried.Flavor, int64(lost))
}
