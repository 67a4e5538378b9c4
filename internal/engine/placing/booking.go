package placing

import (
	"cmp"
	"fmt"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// Where a pool is shared, a run is first planned as if it were alone. That is its solo plan. The run then reports its
// remaining work to the ledger, which plans all Workflows together. The run's part of that joint plan is its booking: a
// pool and a rank for each task. A run that follows bookings gets no reviews.

// maxSharedScheduleWait is the longest that a new run waits to be included in the joint plan of all Workflows. It then starts
// with its own plan.
const maxSharedScheduleWait = 10 * time.Second

// sharedPoolPlanState is the part of StateOutsideStatus that is only used where a pool is shared.
type sharedPoolPlanState struct {
	// plansMade counts the solo plans, which are made as if the run had the shared pools to itself. soloFlavors is the
	// placement of the latest one.
	plansMade   int
	soloFlavors []pools.FlavorID
	// soloMakespan is when the run would end, counted from its start, by its latest plan for having the shared pools to itself.
	soloMakespan time.Duration
	// unreported holds the run's own plan while the run has not started. The plan is kept out of the status until the joint
	// plan of all Workflows first includes the run, or giveUpAt has passed.
	unreported *plan.Plan
	giveUpAt   time.Time
	// likelyRatios are the 10th and the 90th percentile of the makespan in the run's own plan, each divided by the planned
	// makespan. They are 0 if no duration has a spread.
	likelyRatios [2]float64
	// whole caches the result of wholeRunProblem. wholePlanInputs and wholeEndedTasks are the graph's PlanInputs and the
	// number of ended tasks at the time when it was computed.
	whole           *plan.Problem
	wholePlanInputs string
	wholeEndedTasks int
	// followed is the run's part of the last joint plan of all Workflows whose start times were written into the status.
	followed *capacity.WorkflowSchedule
}

func (p *Placer) rememberSoloPlan(solved *plan.Plan) {
	shared := &p.memory.shared
	shared.plansMade++
	shared.soloFlavors, shared.likelyRatios, shared.unreported = solved.Flavors, [2]float64{}, nil
	shared.soloMakespan = p.run.Elapsed() + time.Duration(solved.Makespan)
	if outlook, makespan := solved.Outlook, float64(solved.Makespan); outlook != nil && makespan > 0 {
		shared.likelyRatios = [2]float64{float64(outlook.Likely.Low) / makespan, float64(outlook.Likely.High) / makespan}
	}
	if p.run.Status.StartedAt == nil {
		shared.unreported, shared.giveUpAt = solved, time.Time{}
	}
}

// currentSoloPlanKey identifies the graph, and the plan that was made as if the run were alone. The run's part of the joint
// plan of all Workflows is out of date if it was made for another key.
func (p *Placer) currentSoloPlanKey() string {
	if p.workKey == "" {
		p.workKey = fmt.Sprint(p.run.Workflow.UID, "/", p.planInputsKey(), "/", p.memory.shared.plansMade, p.run.Suspended())
	}
	return p.workKey
}

// currentSharedPoolSchedule returns the run's part of the joint plan of all Workflows. It returns nil if there is none, or if
// the run has changed since that plan was made.
func (p *Placer) currentSharedPoolSchedule() *capacity.WorkflowSchedule {
	run := p.run
	if run.Allocation == nil || !p.planIsCurrent || run.AwaitsPlan {
		return nil
	}
	if booking := run.Allocation.Booking; booking != nil && booking.Key == p.currentSoloPlanKey() && len(booking.Flavors) == len(run.Graph.Tasks) && !run.Suspended() {
		return booking
	}
	return nil
}

func (p *Placer) awaitsFirstSharedSchedule() bool {
	return p.run.Allocation != nil && p.memory.shared.unreported != nil
}

// applySharedPoolSchedule moves the tasks that have not started to the pools that the latest joint plan of all Workflows has for
// them.
func (p *Placer) applySharedPoolSchedule() {
	run, shared := p.run, &p.memory.shared
	if run.AwaitsPlan || run.Suspended() {
		return
	}
	booking := p.currentSharedPoolSchedule()
	if booking == nil && shared.unreported != nil {
		shared.giveUpAt = cmp.Or(shared.giveUpAt, run.Now.Add(maxSharedScheduleWait))
		if run.DeadlinePassedElseScheduleWake(shared.giveUpAt) {
			reportPlan(run, shared.unreported)
			shared.unreported = nil
		}
	}
	if booking != p.appliedBooking {
		p.appliedBooking = booking
		run.Tasks.MarkAllForRecheck()
	}
	if booking == nil {
		return
	}
	for i, task := range run.Tasks.GraphTasksToRecheck() {
		if from, to := run.FlavorOf(task), run.Flavors.Get(booking.Flavors[p.firstOfBatch(i)]); to != from && flavorsToMoveToForOthers(run, i, task).Has(to.ID) {
			if !taskFitsSharedPool(run, i, from.ID) && run.Status.StartedAt != nil {
				run.Warnf("PoolTooSmall", "Task %s moves to %s, since %s no longer has the slots for it", task.Name, to, from)
			}
			task.PoolReason = p.reasonForSharedPoolMove(i, from.ID, to.ID)
			taskstatus.Place(task, to)
			p.SetPlannedDuration(i)
		}
		if booking != shared.followed && task.Phase == v1alpha1.TaskWaiting {
			setStartFromSharedSchedule(run, task, booking.At, time.Duration(booking.Start[p.firstOfBatch(i)]))
		}
	}
	shared.followed = booking
	if shared.unreported != nil {
		reportPlan(run, shared.unreported.WithSharedPoolSchedule(booking.Flavors, booking.Start, booking.Finish))
		shared.unreported = nil
	}
}

func setStartFromSharedSchedule(run *decision.Draft, task *v1alpha1.TaskStatus, bookedAt time.Time, startsIn time.Duration) {
	began, start := run.Status.StartedAt, bookedAt.Add(startsIn)
	if began == nil {
		task.PlannedStart = taskstatus.FormatDuration(startsIn)
	} else if !run.TimesTooCloseToUpdate(start, began.Add(task.PlannedStart.Parse()), 10) {
		task.PlannedStart = taskstatus.FormatDuration(start.Sub(began.Time))
	}
}

// flavorsToMoveToForOthers returns the flavors to which task i may move for the sake of other Workflows. A task that has failed or was
// moved for another reason stays where it is, unless its flavor has no room for it.
func flavorsToMoveToForOthers(run *decision.Draft, i int, task *v1alpha1.TaskStatus) pools.FlavorSet {
	if task.Phase != v1alpha1.TaskWaiting || task.Kept || task.BlockedSince != nil || run.Graph.Nodes[i].Kind != expand.Pod || run.Allocation.Positions[taskstatus.NextAttempt(task)].Granted {
		return 0
	}
	own := run.FlavorOf(task).ID
	others := usableFlavors(run, i, task) &^ pools.SetOf(own)
	switch {
	case !taskFitsSharedPool(run, i, own):
		return others
	case task.Failures > 0 || (task.PoolReason != "" && task.PoolReason != v1alpha1.PoolReasonSharing):
		return 0
	case task.PoolReason == "" && run.Graph.TargetCost != nil:
		return 0
	}
	// The joint plan of all Workflows ignores the bill and the risk of spot. So it must not move a task if that could start nodes that
	// the run's own plan has avoided.
	return others &^ run.Flavors.Where(func(f *pools.Flavor) bool {
		return f.Spot || (task.PoolReason == "" && f.ID.Pool() == placement.B && run.Autoscaled(f.ID))
	})
}

// taskFitsSharedPool reports whether a pool would have room for task i if no other Workflow used it.
func taskFitsSharedPool(run *decision.Draft, i int, flavor pools.FlavorID) bool {
	return run.Allocation.Limits[flavor].Fits(run.Graph.Tasks[i].Width(flavor), run.Graph.Tasks[i].SpansNodes())
}

func (p *Placer) reasonForSharedPoolMove(i int, from, to pools.FlavorID) v1alpha1.PoolReason {
	run, solo := p.run, p.memory.shared.soloFlavors
	switch {
	// A ready task's input files now start to be copied to its new pool. The reason Drift keeps later joint plans of all
	// Workflows from moving the task again.
	case from.Pool() != to.Pool() && run.Graph.Nodes[i].Gate == expand.Open && run.Status.StartedAt != nil && p.files.ConsumesFiles(i):
		return v1alpha1.PoolReasonDrift
	case len(solo) == len(run.Graph.Tasks) && solo[i] == to:
		return ""
	}
	return v1alpha1.PoolReasonSharing
}

// CanMoveElsewhere reports whether the next joint plan of all Workflows can move task i to another flavor that has room for it.
func (p *Placer) CanMoveElsewhere(i int) bool {
	fits := p.run.Flavors.Where(func(f *pools.Flavor) bool { return taskFitsSharedPool(p.run, i, f.ID) })
	return flavorsToMoveToForOthers(p.run, i, new(p.run.Tasks.Get(i)))&fits != 0
}

// ExpectedDurationAndStart returns how long task i should take on its shared pool, and when it starts in the joint plan of all
// Workflows. The start is zero if that plan does not have the task on that pool.
func (p *Placer) ExpectedDurationAndStart(i int) (duration time.Duration, startAt time.Time) {
	flavor := p.run.FlavorOf(new(p.run.Tasks.Get(i))).ID
	if booking := p.currentSharedPoolSchedule(); booking != nil && booking.Flavors[i] == flavor && taskFitsSharedPool(p.run, i, flavor) {
		startAt = booking.At.Add(time.Duration(booking.Start[i]))
	}
	return time.Duration(p.wholeRunProblem().TimeOn(i, flavor)), startAt
}
