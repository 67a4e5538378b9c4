package decide

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/capacity"
	"github.com/duopool/duopool/internal/dag"
	"github.com/duopool/duopool/internal/expand"
	"github.com/duopool/duopool/internal/plan"
	"github.com/duopool/duopool/placement"
)

// Where a pool is shared, a run is first solved as if it were alone. It then reports what it has left to do,
// and follows the Booking that comes back from the plan for all Workflows. That takes the place of its reviews.

// sharedState is what a run remembers of this. A restart loses nothing but the order of its tasks, until the next Booking.
type sharedState struct {
	// plans counts those that the solver has made, and solved has the pools of the last.
	plans  int
	solved []placement.Pool
	// unreported is that plan, until the first Booking has said what becomes of it or giveUpAt has passed.
	unreported *plan.Plan
	giveUpAt   time.Time
	// likely is that plan's likely range over its makespan, or zero.
	likely [2]float64

	// whole has the estimates for the graph with this key, from when so many tasks had ended.
	whole      *plan.Problem
	wholeKey   string
	wholeEnded int
	followed   *capacity.Booking
}

// longestBookingWait keeps a run from waiting for good on a plan for all that does not come.
const longestBookingWait = 10 * time.Second

func (r *run) shared(pool placement.Pool) bool {
	return r.Standing != nil && r.Standing.Room[pool].Shared
}

// alone returns a problem of this run as the solver is to take it.
func (r *run) alone(p plan.Problem) plan.Problem {
	if r.Standing == nil {
		return p
	}
	return p.WithWidths(r.graph.DAG, r.Standing.Room).Alone(r.Standing.Room)
}

func (r *run) rememberSolved(p *plan.Plan) {
	s := &r.out.Forecast.shared
	if s.plans, s.solved, s.likely = s.plans+1, p.Pools, [2]float64{}; p.Outlook != nil && p.Makespan > 0 {
		s.likely = [2]float64{float64(p.Outlook.Likely.Low) / float64(p.Makespan), float64(p.Outlook.Likely.High) / float64(p.Makespan)}
	}
	if s.unreported = nil; r.status.StartedAt == nil {
		s.unreported, s.giveUpAt = p, time.Time{}
	}
}

// demandKey changes with anything that makes a Booking say nothing of the tasks that wait.
func (r *run) demandKey() string {
	if r.demandKeyOf == "" {
		r.demandKeyOf = fmt.Sprint(r.Workflow.UID, "/", r.planKey(), "/", r.out.Forecast.shared.plans, r.suspended())
	}
	return r.demandKeyOf
}

// booking returns nil unless there is one for the run as it now is.
func (r *run) booking() *capacity.Booking {
	if r.Standing == nil || !r.replanned || r.out.Question != nil {
		return nil
	}
	if b := r.Standing.Booking; b != nil && b.Key == r.demandKey() && len(b.Pools) == len(r.graph.Tasks) && !r.suspended() {
		return b
	}
	return nil
}

func (r *run) awaitsBooking() bool {
	return r.Standing != nil && r.out.Forecast.shared.unreported != nil
}

// followBooking moves the tasks that have not started to the pools of the latest Booking.
func (r *run) followBooking() {
	if r.replanned = true; r.Standing == nil || r.out.Question != nil || r.suspended() {
		return
	}
	b, s := r.booking(), &r.out.Forecast.shared
	if b == nil && s.unreported != nil {
		s.giveUpAt = cmp.Or(s.giveUpAt, r.Now.Add(longestBookingWait))
		if r.requeueAt(s.giveUpAt); r.passed(s.giveUpAt) {
			r.reportPlan(s.unreported)
			s.unreported = nil
		}
	}
	if b == nil {
		return
	}
	for i := range r.tasks() {
		task := &r.status.Tasks[i]
		if pool := dag.PoolName(b.Pools[i]); pool != task.Pool && r.rebookable(i) {
			r.rebook(i, pool)
		}
		if b == s.followed || task.Phase != v1alpha1.TaskWaiting {
			continue
		}
		start := b.At.Add(time.Duration(b.Start[i]))
		if r.status.StartedAt == nil {
			task.PlannedStart = format(time.Duration(b.Start[i]))
		} else if !r.near(start, r.status.StartedAt.Add(task.PlannedStart.Parse()), 10) {
			task.PlannedStart = format(start.Sub(r.status.StartedAt.Time))
		}
	}
	if s.followed = b; s.unreported != nil {
		r.reportPlan(s.unreported.AsBooked(b.Pools, b.Start, b.Finish))
		s.unreported = nil
	}
}

// rebookable reports whether task i may change pools for other Workflows' sake. Some that otherwise stay where
// they are may leave a pool that has no room for them.
func (r *run) rebookable(i int) bool {
	task := &r.status.Tasks[i]
	pool := dag.PoolOf(task.Pool)
	if task.Phase != v1alpha1.TaskWaiting || task.Kept || task.BlockedSince != nil || r.graph.Nodes[i].Kind != expand.Pod || !r.graph.Tasks[i].RunsOn(pool.Other()) {
		return false
	}
	if r.Standing.Places[nextAttempt(task)].Granted || (r.status.Fallback != nil && r.status.Fallback.From != task.Pool) {
		return false
	}
	return !r.fits(i, pool) || (task.Failures == 0 && (task.PoolReason == "" || task.PoolReason == v1alpha1.PoolReasonSharing))
}

func (r *run) rebook(i int, pool v1alpha1.Pool) {
	task, solved := &r.status.Tasks[i], r.out.Forecast.shared.solved
	switch task.Pool = pool; {
	// Its files follow it, so a task that is ready moves only once.
	case r.graph.Nodes[i].Gate == expand.Open && r.status.StartedAt != nil && len(r.consumed(i)) > 0:
		task.PoolReason = v1alpha1.PoolReasonDrift
	case len(solved) == len(r.graph.Tasks) && dag.PoolName(solved[i]) == pool:
		task.PoolReason = ""
	default:
		task.PoolReason = v1alpha1.PoolReasonSharing
	}
	r.noteEstimate(i)
}

// forecastFromBooking takes the place of the run's own forecast, which knows nothing of the queue.
func (r *run) forecastFromBooking() {
	state, b := &r.out.Forecast, r.booking()
	if state.Stale = false; !state.RenewAt.After(r.Now) {
		state.RenewAt = r.Now.Add(r.forecastInterval())
	}
	if r.status.StartedAt == nil || r.suspended() {
		return
	}
	if len(r.tooLarge) > 0 {
		r.status.ExpectedFinishAt, r.status.ExpectedMakespan, r.status.LikelyMakespan = nil, "", nil
	}
	if r.requeueAt(state.RenewAt); b == nil || len(r.tooLarge) > 0 {
		return
	}
	finish := later(b.At.Add(time.Duration(b.Makespan)), r.Now)
	if r.Status.StartedAt == nil {
		finish = r.Now.Add(time.Duration(b.Makespan))
	} else if old := r.status.ExpectedFinishAt; old != nil && r.near(finish, old.Time, 50) {
		return
	}
	left := finish.Sub(r.Now)
	if r.setExpectedFinish(finish, r.elapsed()+left); state.shared.likely[1] > 0 {
		likely := plan.Range{Low: time.Duration(state.shared.likely[0] * float64(left)), High: time.Duration(state.shared.likely[1] * float64(left))}
		r.status.LikelyMakespan = likely.After(r.elapsed())
	}
}

// claim says what the run wants now, and what it has left to do.
func (r *run) claim() {
	if r.Standing == nil || r.status.Phase.Finished() {
		return
	}
	// A request that timed out may yet make its pod, so the task keeps its slots meanwhile.
	for attempt, refusal := range r.Refusals {
		i, listed := r.graph.Index(attempt.Task)
		wanted := func(w capacity.Want) bool { return w.Attempt == attempt }
		if listed && refusal.DoubtEnds.After(r.Now) && r.Standing.Places[attempt].Granted &&
			attempt == nextAttempt(&r.status.Tasks[i]) && !slices.ContainsFunc(r.wants, wanted) {
			r.wants = append(r.wants, r.wantOf(i, refusal.Since))
			r.requeueAt(refusal.DoubtEnds)
		}
	}
	r.out.Claim = &capacity.Claim{Priority: r.Pipeline.Spec.Priority, Arrival: r.Now.Add(-r.elapsed()), Wants: r.wants}
	if r.replanned && r.out.Question == nil {
		r.out.Claim.Demand = r.demand()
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
	if s.whole == nil || s.wholeKey != r.graph.PlanInputs || s.wholeEnded != ended || r.edited() {
		s.whole, s.wholeKey, s.wholeEnded = new(r.estimates().Problem().WithWidths(r.graph.DAG, r.Standing.Room)), r.graph.PlanInputs, ended
	}
	r.wholeIsCurrent = true
	return s.whole
}

func (r *run) demand() *capacity.Demand {
	d := &capacity.Demand{Key: r.demandKey(), Whole: *r.wholeProblem(), Progress: r.progress(true), At: r.Now, Elapsed: r.elapsed(), Solved: r.out.Forecast.shared.solved}
	for i := range r.tasks() {
		switch task, p := &r.status.Tasks[i], &d.Progress[i]; {
		// A pod that does not start becomes overdue, as one that does not end.
		case task.Phase == v1alpha1.TaskPending:
			p.Elapsed = r.Now.Sub(r.pods[LatestAttempt(task)].CreatedAt)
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
		if idle && d.Progress[i].Stage == plan.Open && r.graph.Nodes[i].Kind != expand.Join {
			d.Progress[i].Stage = plan.Dropped
		}
	}
	if b := r.booking(); b == nil {
		d.Pools, d.Rank = r.intentions()
	} else if d.Pools, d.Rank = b.Pools, b.Rank; r.hasDrifted(b) {
		d.Drifted = b
	}
	d.Stuck = len(r.tooLarge)
	if len(d.Solved) != len(d.Pools) {
		d.Solved = d.Pools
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
