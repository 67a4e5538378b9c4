package placing

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/engine/taskstore"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/placement"
)

// An urgent plan's time limit is short, because ready tasks wait for the plan. A large graph needs more time even to
// find its first good plan.
const urgentTimeLimit, urgentTimePerTask = 80 * time.Millisecond, 16 * time.Microsecond

// replan places the tasks that have not started, if the plan is out of date. The first plan is made here, and so are
// the plans after an edit, a retry request, a fallback and an expansion.
func (p *Placer) replan() {
	key := p.planInputsKey()
	// A plan from the background may be too old: a task that has lost its pod since may be on a pool that it must now
	// avoid. The second request is then for the run as it is now.
	for range 2 {
		if p.isPlanUpToDate(key) {
			return
		}
		p.run.Tasks.MarkAllForRecheck()
		solved := p.planner.Plan(p.planRequest(key))
		if solved == nil {
			break
		}
		p.applyPlan(solved)
		p.run.Status.PlanInputs = key
	}
	p.run.AwaitsPlan = !p.isPlanUpToDate(key)
}

// outdatedPlanInputs is written to status.planInputs to have the run planned again at once.
const outdatedPlanInputs = "outdated"

// ReplanSoon has the run planned again, because spot has not gone to plan, or the cache holds other results than the plan assumed.
func (p *Placer) ReplanSoon() {
	if p.run.Status.PlanInputs != "" {
		p.run.Status.PlanInputs = outdatedPlanInputs
	}
}

// planInputsKey changes whenever the run needs a new plan.
func (p *Placer) planInputsKey() string {
	key := p.run.Graph.PlanInputs
	if fallback := p.run.Status.Fallback; fallback != nil {
		key += "-" + string(fallback.From)
	}
	if count := len(p.run.Status.UnavailableFlavors); count > 0 {
		key += "-" + strconv.Itoa(count)
	}
	return key
}

// isRoutineReplan reports whether a new plan is needed only because more of the graph is known, or because of ReplanSoon.
func (p *Placer) isRoutineReplan() bool {
	last := p.run.Status.PlanInputs
	return (p.run.Pipeline.GraphCanChangeDuringRun() || last == outdatedPlanInputs) && last != "" && !p.run.SpecEdited()
}

func (p *Placer) planRequest(key string) PlanRequest {
	urgent := p.isRoutineReplan()
	problem := p.run.ProblemIgnoringOtherRuns(p.remainingProblem(p.run.DurationEstimates().ProblemWithNewBatches(), urgent))
	if urgent {
		limit := max(urgentTimeLimit, time.Duration(len(problem.Tasks))*urgentTimePerTask)
		problem.Settings.SolverTimeLimit = min(problem.Settings.SolverTimeLimit, limit)
	}
	if problem.HasFlavors() && p.run.Status.StartedAt != nil {
		problem.Current, _ = p.intendedFlavorsAndRanks()
	}
	return PlanRequest{Key: key, Problem: problem, Urgent: urgent}
}

func (p *Placer) isPlanUpToDate(key string) bool {
	run := p.run
	// On a shared pool, a plan is not written into the status until the joint plan of all Workflows first includes the run. So
	// a restart before that loses the plan, and it is made again.
	planLost := run.Allocation != nil && run.Status.StartedAt == nil && p.memory.shared.plansMade == 0
	if run.Tasks.CountWithTrait(taskstore.Waiting) > 0 && (planLost || run.Status.PlanInputs != key) {
		return false
	}
	for _, i := range run.Tasks.IndexesToRecheck(run.Tasks.CountInGraph()) {
		task := run.Tasks.Get(i)
		if task.Phase == v1alpha1.TaskWaiting && run.Graph.Nodes[i].Kind == expand.Pod && !task.Kept && !mayKeepFlavor(run, i, &task) {
			return false
		}
	}
	return true
}

func (p *Placer) applyPlan(solved *plan.Plan) {
	run := p.run
	movedByFallback, anyBegun := p.assignPools(solved)
	for _, i := range solved.Trials {
		if i < run.Tasks.CountInGraph() && !run.Tasks.Get(i).Kept {
			task := run.Tasks.Edit(i)
			task.PoolReason = v1alpha1.PoolReasonTrial
			if deadline, bounded := solved.TrialDeadlines[i]; bounded {
				task.TrialDeadline = v1alpha1.Duration(max(run.Elapsed()+time.Duration(deadline), 0).Truncate(time.Microsecond).String())
			}
		}
	}
	if run.Status.Trials, run.Status.PoolExclusions = solved.TrialRisk.Status(), nil; run.HasRoomForRunDetails() {
		run.Status.PoolExclusions = poolExclusionsOf(run.Graph)
	}
	p.rememberUnexpandedItemPlacement(solved)
	p.storeDeadlineAndNodeLimits(solved, anyBegun)
	if run.Allocation == nil {
		p.usePlanAsFirstReview(solved)
	} else {
		p.rememberSoloPlan(solved)
	}
	p.expected, p.spot = nil, spotDeadlines{}
	p.updateExpectedFinish()
	switch {
	case p.awaitsFirstSharedSchedule() && !run.Suspended():
		// applySharedPoolSchedule reports the plan, once it is known how long other Workflows will hold this run up.
	case len(movedByFallback) > 0:
		reportFallback(run, movedByFallback)
	case run.Status.Plan == nil || (!anyBegun && (run.Allocation == nil || run.Status.StartedAt == nil)):
		reportPlan(run, solved)
	case !p.isRoutineReplan():
		run.Eventf("Replanned", "Planned the tasks that have not started again; expected makespan %s", run.Status.ExpectedMakespan)
	}
}

// storeDeadlineAndNodeLimits writes the plan's deadline, its limit on nodes and the slots of the nodes that were there at the start
// into the status, since a restarted controller could not work those out from the tasks.
func (p *Placer) storeDeadlineAndNodeLimits(solved *plan.Plan, anyBegun bool) {
	run := p.run
	if run.Status.TargetMakespan = ""; solved.Deadline > 0 {
		run.Status.TargetMakespan = taskstatus.FormatDuration(run.Elapsed() + time.Duration(solved.Deadline))
	}
	run.SetNodeLimit(solved.Problem.NodeLimit)
	if anyBegun && run.Status.StartedAt != nil {
		return
	}
	run.EditNodeStatus(func(flavor pools.FlavorID, entry *v1alpha1.PoolNodes) {
		entry.WarmSlots = 0
		for _, node := range solved.Problem.Nodes[flavor].Warm {
			if node.ReadyAt == 0 {
				entry.WarmSlots += int32(node.Slots)
			}
		}
	})
}

// assignPools gives each waiting task the flavor and the start that a plan has for it. It visits only the tasks that are marked
// for a recheck, so the caller must mark all tasks first.
func (p *Placer) assignPools(solved *plan.Plan) (movedByFallback []string, anyBegun bool) {
	run := p.run
	for i, task := range run.Tasks.GraphTasksToRecheck() {
		anyBegun = anyBegun || task.Attempt > 0
		if task.Phase != v1alpha1.TaskWaiting {
			continue
		}
		if first := solved.Problem.FirstOfBatch(i); first != i && run.Tasks.Statuses()[first].Phase == v1alpha1.TaskWaiting {
			task.PlannedStart = run.Tasks.Statuses()[first].PlannedStart
		} else {
			task.PlannedStart = taskstatus.FormatDuration(run.Elapsed() + time.Duration(solved.Start[i]))
		}
		// A task whose result is kept from before an edit stays on the pool where it ran.
		if run.Graph.Nodes[i].Kind != expand.Pod || task.Kept {
			continue
		}
		if task.Batch.Group = 0; run.Graph.Nodes[i].BatchedFanOut() != nil {
			task.Batch.Group = int32(solved.Problem.FirstOfBatch(i)) + 1
		}
		flavor := run.Flavors.Get(solved.Flavors[i])
		pool, moves := flavor.PoolName(), flavor.PoolName() != task.Pool || flavor.Name != task.Flavor
		if moves {
			task.BlockedSince = nil
		}
		if (moves && (pool != task.Pool || task.PoolReason != v1alpha1.PoolReasonTrialGivenUp)) || (task.PoolReason == v1alpha1.PoolReasonTrial && task.Attempt == 0) {
			task.PoolReason, task.TrialDeadline = "", ""
		}
		if fallback := run.Status.Fallback; fallback != nil && task.Pool == fallback.From && pool != fallback.From {
			movedByFallback, task.PoolReason = append(movedByFallback, task.Name), v1alpha1.PoolReasonFallback
		}
		taskstatus.Place(task, flavor)
		p.SetPlannedDuration(i)
	}
	return movedByFallback, anyBegun
}

func sharedSlotsOf(run *decision.Draft, pool placement.Pool) int32 {
	if limit := run.Allocation.Limits[pool]; limit.Shared {
		return int32(limit.Slots)
	}
	return 0
}

// reportPlan writes a plan into the status, and describes it in Events.
func reportPlan(run *decision.Draft, solved *plan.Plan) {
	status := solved.Status()
	run.Status.Plan = status
	if run.Allocation != nil && !solved.Problem.HasFlavors() {
		status.SharedSlotsOnA, status.SharedSlotsOnB = sharedSlotsOf(run, placement.A), sharedSlotsOf(run, placement.B)
	}
	proof := "proven optimal"
	if !status.Optimal {
		proof = "no plan beats " + text.DurationRoundedDown(status.LowerBound.Parse())
	}
	durations, assumptions := run.DurationEstimates().DescribeDurationSources()
	status.Durations, status.Assumptions = durations, text.SingleLine(strings.Join(assumptions, "; "), 1000)
	if status.Durations != "" {
		proof += " for " + status.Durations
	}
	if status.Assumptions != "" {
		proof += ", assuming that " + status.Assumptions
	}
	bill := ""
	if run.Nodes != nil && run.Graph.Priced {
		bill = ", for a bill of " + text.Money(solved.Bill)
	}
	run.Eventf("Planned", "Makespan %s (%s), with %s on pool A and %s on pool B%s",
		text.Duration(status.Makespan.Parse()), proof, text.Duration(status.TimeOnA.Parse()), text.Duration(status.TimeOnB.Parse()), bill)
	for _, warning := range run.Pipeline.Warnings {
		run.Warnf("SpecWarning", "%s: %s", warning.Field, warning.Detail)
	}
	switch {
	case ptr.Deref(status.TargetMet, true):
	case run.Graph.TargetCost != nil:
		run.Warnf("TargetMissed", "Found no plan within the targetCost of %s, so the cheapest runs, at %s", run.Pipeline.Spec.TargetCost, text.Money(solved.Bill))
	default:
		run.Warnf("TargetMissed", "Found no plan within the targetMakespan of %s, so the fastest runs", run.Graph.TargetMakespan)
	}
}

func reportFallback(run *decision.Draft, moved []string) {
	const maxNamed = 8
	fallback := *run.Status.Fallback
	fallback.MovedTasks += int32(len(moved))
	run.Status.Fallback = &fallback
	names := strings.Join(moved[:min(len(moved), maxNamed)], ", ")
	if len(moved) > maxNamed {
		names += fmt.Sprintf(" and %d more", len(moved)-maxNamed)
	}
	run.Warnf("FellBack", "Moved %s off pool %s; now expected to finish at %s, makespan %s. Task %s waited there too long: %s: %s",
		names, fallback.From, run.Status.ExpectedFinishAt.UTC().Format(time.RFC3339), run.Status.ExpectedMakespan, fallback.Task, fallback.Reason, fallback.Message)
}
