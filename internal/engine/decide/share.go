package decide

import (
	"cmp"
	"fmt"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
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
	return r.Standing != nil && r.Standing.Limits[pool].Shared
}

// alone returns a problem of this run as the solver is to take it.
func (r *run) alone(p plan.Problem) plan.Problem {
	if r.Standing == nil {
		return p
	}
	return p.WithWidths(r.graph.DAG, r.Standing.Limits).Alone(r.Standing.Limits)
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

// demandKey identifies the graph and the plan that a Booking was made for. A Booking with another key is out of date.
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
	if b != r.index.runWide.booking {
		r.index.runWide.booking = b
		r.focusOnAll()
	}
	if b == nil {
		return
	}
	for i, task := range r.visitListed() {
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
	if r.Standing.Positions[nextAttempt(task)].Granted || (r.status.Fallback != nil && r.status.Fallback.From != task.Pool) {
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
