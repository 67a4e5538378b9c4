package placing

import (
	"slices"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/planning/risk"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// A run that drifts from its plan is reviewed from time to time. A review changes only what the run intends to do.
// A task's pool changes when the task is ready, and at most once, so no task can flip back and forth.
const (
	// reviewsPerRun is about how many reviews a large run gets because tasks end. It gets as many again because time passes.
	reviewsPerRun = 50
	// solvesPerRun is about how many of a large run's reviews may run the solver.
	solvesPerRun = 10
	// minDrift is the least time by which a task with no spread must overrun to count as late. It is larger than the
	// error in a kubelet's timestamps.
	minDrift = 3 * time.Second
)

// currentReview returns the latest review if it is of the present graph, and otherwise nil.
func (p *Placer) currentReview() *ReviewResult {
	if latest := p.memory.review; latest != nil && latest.planKey == p.planInputsKey() {
		return latest
	}
	return nil
}

// usePlanAsFirstReview drops the last review. If a new plan has uncertain durations, what that plan expects then counts as
// the run's first review.
func (p *Placer) usePlanAsFirstReview(solved *plan.Plan) {
	p.memory.review, p.run.Status.LikelyMakespan = nil, nil
	if solved.Outlook != nil {
		ended := p.run.CountEndedTasks()
		p.acceptReview(&ReviewResult{solved.Outlook, progressAtReview{planKey: p.planInputsKey(), at: p.run.Now, endedTasks: ended, endedAtLastSolve: ended, hasSpread: true}})
	}
}

func (p *Placer) acceptReview(review *ReviewResult) {
	run := p.run
	p.memory.review, p.memory.forecastStale, run.Status.LikelyMakespan = review, true, nil
	p.spot = spotDeadlines{}
	run.SetNodeLimit(review.outlook.NodeLimit)
	if review.hasSpread {
		run.Status.LikelyMakespan = review.outlook.Likely.StatusWithElapsedAdded(max(run.Elapsed()-run.Now.Sub(review.at), 0))
	}
}

// applyReviews gives each ready task the pool that suits the run as it is now. It asks for a review when one is due.
// finished is the result of a review that has ended in the background, or nil.
func (p *Placer) applyReviews(finished *ReviewResult, reviewUnderWay bool) {
	run := p.run
	if run.AwaitsPlan || run.Status.StartedAt == nil || run.Status.FinishedAt != nil || run.Suspended() || run.Status.PlanInputs != p.planInputsKey() {
		return
	}
	if last := p.currentReview(); finished != nil && finished.planKey == run.Status.PlanInputs && (last == nil || !finished.at.Before(last.at)) {
		p.acceptReview(finished)
	}
	if !reviewUnderWay && run.MayScanAllTasks() {
		p.reviewIfDue()
	}
	review := p.currentReview()
	if review != p.appliedReview {
		p.appliedReview = review
		run.Tasks.MarkAllForRecheck()
	}
	if review == nil {
		return
	}
	for i, task := range run.Tasks.GraphTasksToRecheck() {
		if node := &run.Graph.Nodes[i]; node.Gate != expand.Open || node.Fingerprint == "" || !reviewMayMoveTask(run, i, task) {
			continue
		}
		if flavor := run.Flavors.Get(p.chooseFlavor(i, review)); flavor != run.FlavorOf(task) && usableFlavors(run, i, task).Has(flavor.ID) {
			taskstatus.Place(task, flavor)
			task.PoolReason, p.memory.forecastStale = v1alpha1.PoolReasonDrift, true
		}
	}
}

func (p *Placer) reviewIfDue() {
	due, checkAgainAt := p.reviewDue()
	if due {
		if result := p.planner.Review(p.reviewRequest()); result != nil {
			p.acceptReview(result)
			_, checkAgainAt = p.reviewDue()
		}
	}
	p.run.Tasks.RequestDecisionAt(checkAgainAt)
}

// reviewMayMoveTask reports whether a review may still change the pool of task i. A task whose pod was refused stays,
// because that pod may yet appear.
func reviewMayMoveTask(run *decision.Draft, i int, task *v1alpha1.TaskStatus) bool {
	if task.Phase != v1alpha1.TaskWaiting || task.Attempt > 0 || task.PoolReason != "" || task.Pool == "" || task.BlockedSince != nil {
		return false
	}
	return run.Graph.Nodes[i].Kind == expand.Pod && hasOtherFlavor(run, i, task) && run.Status.Fallback == nil
}

// chooseFlavor returns the flavor for ready task i. It takes the review's choice, and refines it with what the review could
// not know: the task's size, and when its inputs will arrive on each pool.
func (p *Placer) chooseFlavor(i int, review *ReviewResult) pools.FlavorID {
	if review.outlook.Policy == nil || p.run.Graph.Nodes[i].BatchedFanOut() != nil {
		return review.outlook.Flavors[i]
	}
	var options [2]risk.TaskTimingOnPool
	starts, expected := p.earliestStarts(i), p.run.DurationEstimates().ForTask(i).On
	for pool := range placement.Pool(2) {
		options[pool] = risk.TaskTimingOnPool{Start: int64(starts[pool].Sub(review.at)), Time: expected[pool].NanosIncludingStartup(), Spread: expected[pool].SpreadIncludingStartup()}
	}
	return pools.DefaultFlavor(review.outlook.Policy.ChoosePool(i, options))
}

// earliestStarts returns when ready task i could start on each pool, given the delays of its inputs and the files still to be copied.
func (p *Placer) earliestStarts(i int) (starts [2]time.Time) {
	usable := p.run.InputArrivalTimesOf(i).UsableOn
	for pool := range placement.Pool(2) {
		starts[pool] = decision.Later(usable[pool], p.run.Now.Add(p.files.TimeLeftToTransferInputs(i, pool)))
	}
	return starts
}

// timeWhenTaskBecomesLate returns the time from which task i, which has started, counts as late.
func timeWhenTaskBecomesLate(run *decision.Draft, i int, task *v1alpha1.TaskStatus) time.Time {
	expected := new(run.DurationEstimates().ForTask(i)).OnFlavor(run.FlavorOf(task).ID)
	margin := time.Duration(float64(expected.Duration) * max(expected.Spread, 0.1))
	if expected.Spread == 0 {
		margin = max(margin, minDrift)
	}
	return task.StartedAt.Add(expected.Duration + margin)
}

// reviewDue reports whether the run needs a review now. checkAgainAt is when it will need one if nothing happens, or is
// zero. A run with typed durations and no spread keeps to its plan until a task is late.
func (p *Placer) reviewDue() (due bool, checkAgainAt time.Time) {
	run, last := p.run, p.currentReview()
	tasks, uncertain := run.Tasks.Statuses()[:run.Tasks.CountInGraph()], run.Graph.Learns || run.Graph.Spread > 0
	var firstLateAt time.Time
	anyMovable, anyEndedLate := false, false
	for i := range tasks {
		switch task := &tasks[i]; {
		case task.StartedAt == nil:
			// On an autoscaled pool, a review may also change the limit on nodes.
			anyMovable = anyMovable || reviewMayMoveTask(run, i, task) || (run.Nodes != nil && task.Phase == v1alpha1.TaskWaiting)
		case task.Phase == v1alpha1.TaskRunning:
			if at := timeWhenTaskBecomesLate(run, i, task); firstLateAt.IsZero() || at.Before(firstLateAt) {
				firstLateAt = at
			}
		case last == nil && !uncertain && run.EndedSinceLatestRunStart(task):
			anyEndedLate = anyEndedLate || task.FinishedAt.After(timeWhenTaskBecomesLate(run, i, task))
		}
	}
	ended := run.CountEndedTasks()
	switch {
	case ended == len(tasks) || (!anyMovable && !uncertain):
		return false, time.Time{}
	case last == nil:
		return run.DeadlinePassed(firstLateAt) || anyEndedLate || (uncertain && ended > 0), firstLateAt
	case ended-last.endedTasks > len(tasks)/reviewsPerRun:
		return true, time.Time{}
	case ended == last.endedTasks && firstLateAt.IsZero():
		return false, time.Time{}
	}
	likelyMakespan := last.at.Sub(run.Status.StartedAt.Time) + last.outlook.Likely.High
	dueAt := last.at.Add(max(likelyMakespan/reviewsPerRun, time.Millisecond))
	if ended == last.endedTasks {
		dueAt = decision.Later(dueAt, firstLateAt)
	}
	return run.DeadlinePassed(dueAt), dueAt
}

func (p *Placer) reviewRequest() *ReviewRequest {
	run, whole := p.run, p.run.DurationEstimates().Problem()
	snapshot := progressAtReview{planKey: p.planInputsKey(), at: run.Now, endedTasks: run.CountEndedTasks(), endedAtLastSolve: run.CountEndedTasks(), hasSpread: whole.Noise != nil}
	if whole.Noise == nil {
		whole.Noise = make([]risk.DurationUncertainty, len(whole.Tasks))
	}
	review := plan.Review{Problem: p.remainingProblem(whole, true)}
	review.Flavors, review.Start = p.intendedFlavorsAndRanks()
	for i := range run.Tasks.CountInGraph() {
		if !reviewMayMoveTask(run, i, &run.Tasks.Statuses()[i]) {
			review.Problem.Avoid(i, ^pools.SetOf(review.Flavors[i]))
		}
	}
	// If durations only vary at random, it is enough for the review to move single tasks. It runs the solver too where
	// estimates may have changed or tasks may have to queue.
	hasChoice := func(t placement.Task) bool {
		return min(t.Time[placement.A], t.Time[placement.B]) != placement.Unavailable
	}
	review.Solve = run.Nodes != nil || whole.HasFlavors() || ((run.Graph.Learns || !snapshot.hasSpread || run.Graph.ReadyTasksMayHaveToWait()) && slices.ContainsFunc(review.Problem.Tasks, hasChoice))
	if last := p.currentReview(); last != nil {
		review.Goal = last.outlook.Goal
		review.Goal.Deadline = max(review.Goal.Deadline-int64(run.Now.Sub(last.at)), 0)
		if review.Solve && !review.IsQuickToCompute() && snapshot.endedTasks-last.endedAtLastSolve <= run.Tasks.CountInGraph()/solvesPerRun {
			review.Solve, snapshot.endedAtLastSolve = false, last.endedAtLastSolve
		}
	}
	return &ReviewRequest{review, snapshot}
}
