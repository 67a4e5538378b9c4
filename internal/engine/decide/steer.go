package decide

import (
	"slices"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/planning/risk"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/placement"
)

// A run that drifts is reviewed from time to time, beside its decisions. A review only changes what the run intends.
// A task's pool changes when the task is ready, and at most once, so no task can flip back and forth.

// Review is a plan.Review, and the moment that it is about.
type Review struct {
	plan.Review
	moment
}

// Reviewed is the answer to a Review.
type Reviewed struct {
	Outlook *plan.Outlook
	moment
}

// Answer pairs the review with its outcome.
func (r *Review) Answer(outlook *plan.Outlook) *Reviewed { return &Reviewed{outlook, r.moment} }

// moment is how far a run had come.
type moment struct {
	key string
	at  time.Time
	// ended counts tasks. solved is that count when the solver was last asked.
	ended, solved int
	noisy         bool
}

const (
	// reviewsPerRun is about how many a large run gets for its tasks' ends, and as many again for time passing.
	reviewsPerRun = 50
	solvesPerRun  = 10
	// leastDrift is above what the kubelet's clock can be off by.
	leastDrift = 3 * time.Second
)

// reviewed returns the latest answer, if it is about the present graph.
func (r *run) reviewed() *Reviewed {
	if latest := r.out.Forecast.reviewed; latest != nil && latest.key == r.planKey() {
		return latest
	}
	return nil
}

func (r *run) rememberOutlook(p *plan.Plan) {
	r.out.Forecast.reviewed, r.status.LikelyMakespan = nil, nil
	if p.Outlook != nil {
		ended := r.countEnded()
		r.accept(&Reviewed{p.Outlook, moment{key: r.planKey(), at: r.Now, ended: ended, solved: ended, noisy: true}})
	}
}

func (r *run) accept(reviewed *Reviewed) {
	r.out.Forecast.reviewed, r.out.Forecast.Stale, r.status.LikelyMakespan = reviewed, true, nil
	if reviewed.noisy {
		r.status.LikelyMakespan = reviewed.Outlook.Likely.After(max(r.elapsed()-r.Now.Sub(reviewed.at), 0))
	}
}

func (r *run) countEnded() int { return len(r.tasks()) - r.count(isWaiting) - r.count(isActive) }

// rank orders task i for a slot.
func (r *run) rank(i int) time.Duration {
	if b := r.booking(); b != nil {
		return time.Duration(b.Rank[i])
	}
	if reviewed := r.reviewed(); reviewed != nil && r.graph.TasksMayQueue() {
		return time.Duration(reviewed.Outlook.Start[i])
	}
	return r.status.Tasks[i].PlannedStart.Parse()
}

// movable reports whether task i may still change pools. One that has been refused stays, since its pod may yet appear.
func (r *run) movable(i int) bool {
	task := &r.status.Tasks[i]
	if task.Phase != v1alpha1.TaskWaiting || task.Attempt > 0 || task.PoolReason != "" || task.Pool == "" || task.BlockedSince != nil {
		return false
	}
	other := dag.PoolOf(task.Pool).Other()
	return r.graph.Nodes[i].Kind == expand.Pod && r.graph.Tasks[i].RunsOn(other) && r.status.Fallback == nil
}

// steer gives each ready task the pool that suits the run as it now stands, and asks for a review when one is due.
func (r *run) steer() {
	if r.Standing != nil || r.out.Question != nil || r.status.StartedAt == nil || r.status.FinishedAt != nil || r.suspended() || r.status.PlanInputs != r.planKey() {
		return
	}
	if answer := r.Reviewed; answer != nil && answer.key == r.status.PlanInputs && (r.reviewed() == nil || !answer.at.Before(r.reviewed().at)) {
		r.accept(answer)
	}
	if !r.Reviewing && r.maySurvey() && r.reviewDue() {
		r.out.Review = r.review()
	}
	reviewed := r.reviewed()
	if reviewed != r.index.runWide.reviewed {
		r.index.runWide.reviewed = reviewed
		r.focusOnAll()
	}
	if reviewed == nil {
		return
	}
	for i, task := range r.visitListed() {
		if node := &r.graph.Nodes[i]; node.Gate != expand.Open || node.Fingerprint == "" || !r.movable(i) {
			continue
		}
		if pool := dag.PoolName(r.choosePool(i, reviewed)); pool != task.Pool {
			task.Pool, task.PoolReason, r.out.Forecast.Stale = pool, v1alpha1.PoolReasonDrift, true
		}
	}
}

// choosePool knows what the review could not: when the task's inputs arrive, and its size.
func (r *run) choosePool(i int, reviewed *Reviewed) placement.Pool {
	if reviewed.Outlook.Policy == nil {
		return reviewed.Outlook.Pools[i]
	}
	var options [2]risk.Option
	usable, on := r.arrivalAt(i).usable, r.estimates().Task(i).On
	for pool := range placement.Pool(2) {
		start := later(usable[pool], r.Now.Add(r.timeToCross(i, pool)))
		options[pool] = risk.Option{Start: int64(start.Sub(reviewed.at)), Time: on[pool].Time(), Spread: on[pool].SpreadOfTime()}
	}
	return reviewed.Outlook.Policy.Choose(i, options)
}

// timeToCross returns how long the files of task i still need to reach a pool.
func (r *run) timeToCross(i int, pool placement.Pool) (longest time.Duration) {
	for _, file := range r.consumed(i) {
		ref, stored := r.find(file)
		if !stored || ref.status().Store == r.graph.Stores[pool].ID || ref.get().Phase == v1alpha1.TaskSucceeded {
			continue
		}
		left := r.estimates().TransferTime(ref.status().Bytes, pool.Other())
		if t := ref.get(); underWay(t) && t.StartedAt != nil {
			left -= r.Now.Sub(t.StartedAt.Time)
		}
		longest = max(longest, left)
	}
	return longest
}

// lateAt returns when a task that has started counts as late.
func (r *run) lateAt(i int) time.Time {
	task := &r.status.Tasks[i]
	on := r.estimates().Task(i).On[dag.PoolOf(task.Pool)]
	margin := time.Duration(float64(on.Duration) * max(on.Spread, 0.1))
	if on.Spread == 0 {
		margin = max(margin, leastDrift)
	}
	return task.StartedAt.Add(on.Duration + margin)
}

// reviewDue also asks for a decision when the next one would be. A run with typed durations and no spread
// keeps to its plan until a task is late.
func (r *run) reviewDue() bool {
	reviewed, uncertain := r.reviewed(), r.graph.Learns || r.graph.Spread > 0
	var firstLate time.Time
	anyMovable, endedLate := false, false
	for i := range r.tasks() {
		switch task := &r.status.Tasks[i]; {
		case task.StartedAt == nil:
			anyMovable = anyMovable || r.movable(i)
		case task.Phase == v1alpha1.TaskRunning:
			if at := r.lateAt(i); firstLate.IsZero() || at.Before(firstLate) {
				firstLate = at
			}
		case reviewed == nil && !uncertain && r.endedInThisRun(task):
			endedLate = endedLate || task.FinishedAt.After(r.lateAt(i))
		}
	}
	switch ended := r.countEnded(); {
	case ended == len(r.tasks()) || (!anyMovable && !uncertain):
		return false
	case reviewed == nil:
		r.requeueAt(firstLate)
		return r.passed(firstLate) || endedLate || (uncertain && ended > 0)
	case ended-reviewed.ended > len(r.tasks())/reviewsPerRun:
		return true
	case ended == reviewed.ended && firstLate.IsZero():
		return false
	default:
		due := reviewed.at.Add(max((reviewed.at.Sub(r.status.StartedAt.Time)+reviewed.Outlook.Likely.High)/reviewsPerRun, time.Millisecond))
		if ended == reviewed.ended {
			due = later(due, firstLate)
		}
		r.requeueAt(due)
		return r.passed(due)
	}
}

func (r *run) review() *Review {
	whole := r.estimates().Problem()
	review := &Review{moment: moment{key: r.planKey(), at: r.Now, ended: r.countEnded(), noisy: whole.Noise != nil}}
	if whole.Noise == nil {
		whole.Noise = make([]risk.Noise, len(whole.Tasks))
	}
	review.Problem = r.remaining(whole, true)
	review.Pools, review.Start = r.intentions()
	for i := range r.tasks() {
		if task := &review.Problem.Tasks[i]; !r.movable(i) && task.Time[review.Pools[i]] != placement.Unavailable {
			task.Time[review.Pools[i].Other()] = placement.Unavailable
		}
	}
	// Noise alone is met by moving single tasks. New estimates and slots need the solver.
	last := r.reviewed()
	review.Solve = (r.graph.Learns || !review.noisy || r.graph.TasksMayQueue()) && slices.ContainsFunc(review.Problem.Tasks, func(t placement.Task) bool {
		return min(t.Time[placement.A], t.Time[placement.B]) != placement.Unavailable
	})
	if review.solved = review.ended; last != nil {
		review.Goal = last.Outlook.Goal
		review.Goal.Deadline = max(review.Goal.Deadline-int64(r.Now.Sub(last.at)), 0)
		if review.Solve && !review.Quick() && review.ended-last.solved <= len(r.tasks())/solvesPerRun {
			review.Solve, review.solved = false, last.solved
		}
	}
	return review
}
