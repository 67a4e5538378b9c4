package placing

import (
	"cmp"
	"math"
	"slices"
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

// wholeRunProblem returns the planning problem of the whole run, with the estimated durations and each task's width. The
// result is cached, because only an edit or a task's end can change it.
func (p *Placer) wholeRunProblem() *plan.Problem {
	run, shared := p.run, &p.memory.shared
	if p.wholeIsCurrent {
		return shared.whole
	}
	ended := 0
	if run.Graph.Learns || run.Pipeline.GraphCanChangeDuringRun() {
		ended = run.CountEndedTasks()
	}
	if shared.whole == nil || shared.wholePlanInputs != run.Graph.PlanInputs || (shared.wholeEndedTasks != ended && run.MayScanAllTasks()) || run.SpecEdited() {
		shared.whole = new(run.DurationEstimates().Problem().WithTaskWidths(run.Graph.DAG, &run.Allocation.Limits))
		shared.wholePlanInputs, shared.wholeEndedTasks = run.Graph.PlanInputs, ended
	}
	p.wholeIsCurrent = true
	return shared.whole
}

// RemainingWork returns what the run has left to do, for the plan for all Workflows. It returns nil if that plan should go on
// using the last report. unplaceable lists the ready tasks that no shared pool can ever take.
func (p *Placer) RemainingWork(unplaceable []int) *capacity.RemainingWork {
	run := p.run
	if !p.planIsCurrent || run.AwaitsPlan || !run.MayScanAllTasks() {
		return nil
	}
	work := &capacity.RemainingWork{
		Key: p.currentSoloPlanKey(), Whole: *p.wholeRunProblem(), Progress: progressForSharedSchedule(run, p.wholeRunProblem(), unplaceable), At: run.Now, Elapsed: run.Elapsed(),
		SoloFlavors: p.memory.shared.soloFlavors, Unplaceable: len(unplaceable),
	}
	p.applySoloPlanLimits(&work.Whole)
	if booking := p.currentSharedPoolSchedule(); booking == nil {
		work.Flavors, work.Rank = p.intendedFlavorsAndRanks()
	} else {
		work.Flavors, work.Rank = booking.Flavors, booking.Rank
		if hasDrifted(run, booking) {
			work.Drifted = booking
		}
	}
	if len(work.SoloFlavors) != len(work.Flavors) {
		work.SoloFlavors = work.Flavors
	}
	return work
}

// applySoloPlanLimits passes the savings of the run's own plan, which was made as if the run were alone, on to the joint plan
// of all Workflows, which ignores the bill. The later finish and the limit on nodes that the run's own plan has accepted become
// the problem's target makespan and slots.
func (p *Placer) applySoloPlanLimits(whole *plan.Problem) {
	run, settings := p.run, &whole.Settings
	settings.TargetMakespan, settings.MaxSlowdown = max(settings.TargetMakespan, run.Status.TargetMakespan.Parse()), 0
	if run.Nodes == nil {
		return
	}
	*whole = whole.WithAutoscaledPools(run.NodeSupply())
	settings.TargetMakespan = max(settings.TargetMakespan, p.memory.shared.soloMakespan)
	for pool := range placement.Pool(2) {
		slots := nodeLimitOfPool(run, pool)
		if pool == placement.B && slots > 0 {
			slots = max(slots/max(whole.Tariff().FewestGPUs, 1), 1)
		}
		if slots > 0 {
			settings.Slots[pool] = min(cmp.Or(settings.Slots[pool], slots), slots)
		}
	}
}

// nodeLimitOfPool adds up the plan's limits on the nodes of a pool's flavors. It returns 0, for no limit, if the pool has a flavor that
// is not autoscaled.
func nodeLimitOfPool(run *decision.Draft, pool placement.Pool) (slots int) {
	limit := run.NodeLimit()
	for f := range run.Flavors.All() {
		switch {
		case f.ID.Pool() != pool:
		case !run.Autoscaled(f.ID):
			return 0
		default:
			slots += limit[f.ID]
		}
	}
	return slots
}

func progressForSharedSchedule(run *decision.Draft, whole *plan.Problem, unplaceable []int) []plan.TaskProgress {
	progress := progressOf(run, whole, true)
	for i := range run.Tasks.CountInGraph() {
		switch task, state := &run.Tasks.Statuses()[i], &progress[i]; {
		// A pending pod still has its whole duration ahead. Its elapsed time counts from its creation, so that a pod
		// that never starts becomes overdue just like a pod that never ends.
		case task.Phase == v1alpha1.TaskPending && state.Stage != plan.Dropped:
			pod := run.LatestPod(task)
			state.Stage, state.Pending, state.Elapsed = plan.Started, true, run.Now.Sub(pod.CreatedAt)
			state.AwaitsNode = run.Autoscaled(state.Flavor) && pod.Node == ""
		case task.Phase != v1alpha1.TaskWaiting || run.Graph.Nodes[i].Kind != expand.Pod:
		default:
			state.Avoid = ^(flavorsToMoveToForOthers(run, i, task) | pools.SetOf(state.Flavor))
		}
	}
	for _, launch := range run.Create {
		if i, listed := run.Graph.Index(launch.Attempt.Task); listed && launch.Attempt.Transfer == "" {
			progress[i].Stage, progress[i].AwaitsNode = plan.Started, run.Autoscaled(progress[i].Flavor)
		}
	}
	for i, blocked := range tasksThatCannotStart(run, unplaceable) {
		if blocked && progress[i].Stage == plan.NotStarted && run.Graph.Nodes[i].Kind != expand.Join {
			progress[i].Stage = plan.Dropped
		}
	}
	return progress
}

// tasksThatCannotStart marks the tasks for which the joint plan of all Workflows should set no slots aside. Those are all tasks
// of a suspended run, or else the unplaceable tasks and their descendants. It returns nil if there are none.
func tasksThatCannotStart(run *decision.Draft, unplaceable []int) (blocked []bool) {
	graph := run.Graph
	if run.Suspended() {
		return slices.Repeat([]bool{true}, len(graph.Tasks))
	}
	if len(unplaceable) == 0 {
		return nil
	}
	blocked = make([]bool, len(graph.Tasks))
	for _, i := range unplaceable {
		blocked[i] = true
	}
	for _, i := range graph.TopologicalOrder() {
		blocked[i] = blocked[i] || slices.ContainsFunc(graph.Tasks[i].Inputs, func(e placement.Edge) bool { return blocked[e.From] })
	}
	return blocked
}

// hasDrifted reports whether some task is clearly ahead of or behind its times in the joint plan of all Workflows. If none is,
// it schedules a decision for the time when the first task would be clearly late.
func hasDrifted(run *decision.Draft, booking *capacity.WorkflowSchedule) bool {
	const never, pendingRebookInterval = math.MaxInt64 / 2, 2 * time.Second
	margin := max(time.Second, (run.Elapsed()+time.Duration(booking.Makespan))/reviewsPerRun)
	nextEvent := time.Duration(never)
	for i := range run.Tasks.CountInGraph() {
		switch task := &run.Tasks.Statuses()[i]; {
		// The joint plan has one time for a whole batch, which only its first unfinished item shows.
		case task.Batch.Pod != "" && (booking.Finish[i] == booking.Start[i] || task.FinishedAt != nil):
		// The joint plan of all Workflows assumes that a pending task runs from its planned start. That soon becomes untrue if
		// the pod finds no node.
		case task.Phase == v1alpha1.TaskPending && task.BlockedSince != nil:
			nextEvent = min(nextEvent, time.Duration(booking.Finish[i]), time.Duration(booking.Start[i])+pendingRebookInterval)
		case taskstatus.Active(task):
			nextEvent = min(nextEvent, time.Duration(booking.Finish[i]))
		case task.Phase == v1alpha1.TaskWaiting:
			if run.Graph.Nodes[i].Kind == expand.Pod && booking.Finish[i] > 0 {
				nextEvent = min(nextEvent, time.Duration(booking.Start[i]))
			}
		case task.FinishedAt != nil && booking.Finish[i] > 0 && (task.FinishedAt.Sub(booking.At)-time.Duration(booking.Finish[i])).Abs() > margin:
			return true
		}
	}
	return nextEvent < never && run.DeadlinePassedElseScheduleWake(booking.At.Add(nextEvent+margin))
}
