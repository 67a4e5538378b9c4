package decide

import (
	"math"
	"slices"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/placement"
)

// claim says what the run wants now, and what it has left to do.
func (r *run) claim() {
	if r.Standing == nil || r.status.Phase.Finished() {
		return
	}
	// A request that timed out may yet make its pod, so the task keeps its slots meanwhile.
	for attempt, refusal := range r.Refusals {
		i, listed := r.graph.Index(attempt.Task)
		wanted := func(w capacity.ReadyTask) bool { return w.Attempt == attempt }
		if listed && refusal.DoubtEnds.After(r.Now) && r.Standing.Positions[attempt].Granted &&
			attempt == nextAttempt(&r.status.Tasks[i]) && !slices.ContainsFunc(r.wants, wanted) {
			r.wants = append(r.wants, r.wantOf(i, refusal.Since))
			r.requeueAt(refusal.DoubtEnds)
		}
	}
	r.out.Claim = &capacity.Request{Priority: r.Pipeline.Spec.Priority, Arrival: r.Now.Add(-r.elapsed()), Ready: r.wants, Backlog: r.backlog}
	if r.replanned && r.out.Question == nil && r.maySurvey() {
		r.out.Claim.Work = r.demand()
	}
}

// wholeProblem returns the run's estimates, with widths. Only a task's end changes them.
func (r *run) wholeProblem() *plan.Problem {
	s := &r.out.Forecast.shared
	if r.wholeIsCurrent {
		return s.whole
	}
	ended := 0
	if r.graph.Learns || r.Pipeline.Dynamic() {
		ended = r.countEnded()
	}
	if s.whole == nil || s.wholeKey != r.graph.PlanInputs || (s.wholeEnded != ended && r.maySurvey()) || r.edited() {
		s.whole, s.wholeKey, s.wholeEnded = new(r.estimates().Problem().WithWidths(r.graph.DAG, r.Standing.Limits)), r.graph.PlanInputs, ended
	}
	r.wholeIsCurrent = true
	return s.whole
}

func (r *run) demand() *capacity.RemainingWork {
	d := &capacity.RemainingWork{Key: r.demandKey(), Whole: *r.wholeProblem(), Progress: r.progress(true), At: r.Now, Elapsed: r.elapsed(), SoloPools: r.out.Forecast.shared.solved}
	for i := range r.tasks() {
		switch task, p := &r.status.Tasks[i], &d.Progress[i]; {
		// A pod that does not start becomes overdue, as one that does not end.
		case task.Phase == v1alpha1.TaskPending:
			p.Elapsed = r.Now.Sub(r.pod(LatestAttempt(task)).CreatedAt)
		case task.Phase != v1alpha1.TaskWaiting || r.graph.Nodes[i].Kind != expand.Pod:
		case r.rebookable(i):
			p.Avoid = [2]bool{}
		default:
			p.Avoid[p.Pool], p.Avoid[p.Pool.Other()] = false, true
		}
	}
	for _, launch := range r.out.Create {
		if i, listed := r.graph.Index(launch.Attempt.Task); listed && launch.Transfer == nil {
			d.Progress[i].Stage = plan.Started
		}
	}
	for i, idle := range r.cannotStart() {
		if idle && d.Progress[i].Stage == plan.NotStarted && r.graph.Nodes[i].Kind != expand.Join {
			d.Progress[i].Stage = plan.Dropped
		}
	}
	if b := r.booking(); b == nil {
		d.Pools, d.Rank = r.intentions()
	} else if d.Pools, d.Rank = b.Pools, b.Rank; r.hasDrifted(b) {
		d.Drifted = b
	}
	d.Unplaceable = len(r.tooLarge)
	if len(d.SoloPools) != len(d.Pools) {
		d.SoloPools = d.Pools
	}
	return d
}

// cannotStart marks the tasks that are to book no slots: all of a suspended run, or those that fit no pool and all that
// follow them. It returns nil if there are none.
func (r *run) cannotStart() (idle []bool) {
	if r.suspended() {
		return slices.Repeat([]bool{true}, len(r.graph.Tasks))
	}
	if len(r.tooLarge) == 0 {
		return nil
	}
	idle = make([]bool, len(r.graph.Tasks))
	for _, i := range r.tooLarge {
		idle[i] = true
	}
	for _, i := range r.graph.Order() {
		idle[i] = idle[i] || slices.ContainsFunc(r.graph.Tasks[i].Inputs, func(e placement.Edge) bool { return idle[e.From] })
	}
	return idle
}

// hasDrifted reports whether a task is clearly ahead of its Booking or behind it. If not, it asks for a
// decision when one would next be.
func (r *run) hasDrifted(b *capacity.Booking) bool {
	margin := max(time.Second, (r.elapsed()+time.Duration(b.Makespan))/reviewsPerRun)
	const never = math.MaxInt64 / 2
	now, next := r.Now.Sub(b.At), time.Duration(never)
	for i := range r.tasks() {
		switch task := &r.status.Tasks[i]; {
		case Active(task):
			next = min(next, time.Duration(b.Finish[i]))
		case task.Phase == v1alpha1.TaskWaiting:
			if r.graph.Nodes[i].Kind == expand.Pod && b.Finish[i] > 0 {
				next = min(next, time.Duration(b.Start[i]))
			}
		case task.FinishedAt != nil && b.Finish[i] > 0 && (task.FinishedAt.Sub(b.At)-time.Duration(b.Finish[i])).Abs() > margin:
			return true
		}
	}
	if next < never {
		r.requeueAt(b.At.Add(next + margin))
	}
	return now >= next+margin
}
