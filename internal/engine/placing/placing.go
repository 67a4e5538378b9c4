// Package placing decides on which pool and flavor each waiting task runs, and in which order ready tasks get slots.
//
// A task's pool comes from the plan, and can then change in four ways. A review moves a ready task when the run has
// drifted from its plan. A booking, which is the run's part of the joint plan of all Workflows, moves a task for the
// sake of other Workflows on a shared pool. A trial that cannot run is given up. A fallback moves all tasks off a pool
// or a flavor that has had no room for too long.
package placing

import (
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// InputFileEstimator tells what a task needs from other tasks' files. Package transfers documents the methods.
type InputFileEstimator interface {
	ConsumesFiles(task int) bool
	TimeLeftToTransferInputs(task int, pool placement.Pool) time.Duration
}

// StateOutsideStatus is what a run remembers of its plans that is not in its status. A restart of the controller loses it, which only makes
// the run less precise until the next plan, review or joint plan of all Workflows. The zero value is ready to use. It is safe
// to copy, because copies share no mutable data.
type StateOutsideStatus struct {
	// forecastStale is true if tasks have changed since the last forecast.
	forecastStale bool
	// renewForecastAt is when to renew the forecast even if no task has changed, since a task may be stuck or overdue.
	renewForecastAt time.Time
	guesses         unexpandedItemPlacement
	// review is the latest review of the tasks that have not started, or nil.
	review *ReviewResult
	shared sharedPoolPlanState
}

// Placer places the tasks of one run.
type Placer struct {
	run     *decision.Draft
	memory  *StateOutsideStatus
	planner Planner
	files   InputFileEstimator

	withdrawer podWithdrawer
	trials     trialLimitEnforcer
	// appliedReview is the latest review that has been applied to every task. appliedBooking is the same for the run's part of
	// the joint plan of all Workflows. When either changes, all tasks are rechecked.
	appliedReview  *ReviewResult
	appliedBooking *capacity.WorkflowSchedule
	// progressed is true if a task has begun or ended an attempt since the last decision that was allowed to read every
	// task.
	progressed bool

	// planIsCurrent is true once this call of Place has brought the plan up to date with the graph, or has asked for a plan.
	planIsCurrent bool
	// workKey caches the result of currentSoloPlanKey, and wholeIsCurrent is true once wholeRunProblem has checked its own
	// cache. Each call of Place resets both.
	workKey        string
	wholeIsCurrent bool
	// expected is a cache of ExpectedSchedule, or nil.
	expected *plan.ScheduleWithFlavors
	spot     spotDeadlines
}

// New returns the Placer of a run.
func New(run *decision.Draft, memory *StateOutsideStatus, planner Planner, files InputFileEstimator) *Placer {
	p := &Placer{run: run, memory: memory, planner: planner, files: files, withdrawer: podWithdrawer{run: run}}
	p.withdrawer.spotGiveUpTime = p.spotGiveUpTime
	p.trials = trialLimitEnforcer{run: run, files: files, withdrawer: &p.withdrawer}
	return p
}

// Place gives each waiting task its pool. It may ask the Planner for a plan or a review, and may withdraw pods that
// have no node. It reports whether any task is now on another pool than before this decision.
func (p *Placer) Place() (moved bool) {
	p.planIsCurrent, p.workKey, p.wholeIsCurrent, p.expected = false, "", false, nil
	defer func() { p.expected = nil }()
	p.run.Withdraw, p.run.AwaitsPlan = nil, false
	finishedReview, reviewing := p.planner.TakeReview()
	p.recordFailedAndStoppedAttempts()
	p.trials.giveUpUnworkableTrials()
	p.withdrawer.withdrawPods()
	// The task of a withdrawn pod can be placed again once that pod is gone, so the plan waits for that.
	if len(p.run.Withdraw) > 0 {
		return false
	}
	p.replan()
	p.planIsCurrent = true
	p.placeRetimedTasks()
	if p.run.Allocation != nil {
		p.applySharedPoolSchedule()
	} else {
		p.applyReviews(finishedReview, reviewing)
	}
	// Each round takes a flavor from a task, so this ends.
	for p.leaveRiskySpot() {
		p.replan()
	}
	return p.run.Tasks.AnyChanged(func(before, after *v1alpha1.TaskStatus) bool {
		return before.Pool != after.Pool || before.Flavor != after.Flavor
	})
}

// PlacementPending reports whether the waiting tasks' pools are about to change, so that none of those tasks should start.
func (p *Placer) PlacementPending() bool {
	return p.run.AwaitsPlan || len(p.run.Withdraw) > 0 || p.awaitsFirstSharedSchedule()
}

// Rank orders task i for a slot. The lowest rank goes first.
func (p *Placer) Rank(i int) int64 {
	if booking := p.currentSharedPoolSchedule(); booking != nil {
		return booking.Rank[i]
	}
	if review := p.currentReview(); review != nil && p.run.Graph.ReadyTasksMayHaveToWait() {
		return review.outlook.Start[i]
	}
	return int64(p.run.Tasks.Get(i).PlannedStart.Parse())
}

// ForgetPlan drops the plan, the forecast and the fallback of a run that is about to start again.
func (p *Placer) ForgetPlan() {
	status := &p.run.Status
	status.Plan, status.PlanInputs, status.Fallback = nil, "", nil
	status.ExpectedFinishAt, status.ExpectedMakespan, status.LikelyMakespan, status.TargetMakespan = nil, "", nil, ""
	status.Trials, status.UnavailableFlavors, p.memory.review = nil, nil, nil
}

// RecordMeasurements gives the Estimator the durations of the attempts and transfers that have ended.
func (p *Placer) RecordMeasurements() {
	run := p.run
	// After a restart the Estimator has measured nothing, and must see the tasks that ended before.
	if run.Graph.Learns && (len(run.Ended)+len(run.Transferred) > 0 || len(run.Estimator.Measurements()) == 0) {
		p.recordFailedAndStoppedAttempts()
		run.DurationEstimates().RecordMeasurements(run.Workflow.Name, run.Status.StartedAt, run.Tasks.IndexesToRecheck(run.Tasks.CountInGraph()))
		p.resizeAutoBatches()
	}
}

// recordFailedAndStoppedAttempts gives the Estimator the attempts that have failed or were stopped, so that it can avoid their
// pools.
func (p *Placer) recordFailedAndStoppedAttempts() {
	run := p.run
	if !run.Graph.Learns {
		return
	}
	attempts := run.Status.Attempts
	if len(run.Estimator.Measurements()) > 0 {
		attempts = attempts[min(len(run.LastStatus.Attempts), len(attempts)):]
	}
	if len(attempts) > 0 {
		run.DurationEstimates().RecordFailedAndStoppedAttempts(run.Workflow.Name, run.Status.StartedAt, attempts)
	}
}

// TrialStopTime returns when to stop the attempt of task i, or zero if that attempt is no trial that may be stopped.
func (p *Placer) TrialStopTime(i int) time.Time { return p.trials.stopTime(i) }

// WillRetryOnOtherPool reports whether a task that has failed will have its next attempt on its other pool, because it has never
// succeeded on the pool where it failed.
func (p *Placer) WillRetryOnOtherPool(task *v1alpha1.TaskStatus) bool {
	return p.trials.flavorForRetry(task) != nil
}

// FlavorAfterTrial returns the flavor to which task i goes if its trial is given up.
func (p *Placer) FlavorAfterTrial(i int) *pools.Flavor {
	return p.run.Flavors.Get(p.trials.knownAlternative(i).Flavor)
}

// PlaceRetry moves task i, which is about to run again after a failure, to its other pool if WillRetryOnOtherPool says so.
func (p *Placer) PlaceRetry(i int) { p.trials.placeRetry(i) }

// SetPlannedDuration writes the expected duration of task i into its status, if a reader of the spec could not work it out: the run
// learns its durations, or the task has a flavor.
func (p *Placer) SetPlannedDuration(i int) {
	task := p.run.Tasks.Edit(i)
	task.PlannedDuration = ""
	if p.run.Graph.Learns || task.Flavor != "" {
		expected := p.run.DurationEstimates().ForTask(i)
		task.PlannedDuration = taskstatus.FormatDuration(time.Duration(expected.OnFlavor(p.run.FlavorOf(task).ID).NanosIncludingStartup()))
	}
}

// ConfirmWithdrawal reports whether a pod that was deleted before it got a node is one that Place has withdrawn. If so,
// it records the fallback that the withdrawal was for.
func (p *Placer) ConfirmWithdrawal(task *v1alpha1.TaskStatus, pod *taskpod.Pod) bool {
	if p.run.Graph == nil || pod.Node != "" {
		return false
	}
	// The time at which a spot pod is withdrawn depends on the plan of that moment, so it is not checked again.
	if i, listed := p.run.Graph.Index(task.Name); listed && p.run.FlavorOf(task).Spot && hasOtherFlavor(p.run, i, task) {
		p.giveUpSpot(task)
		return true
	}
	return p.withdrawer.confirmWithdrawal(task)
}
