package decide

import (
	"slices"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/placement"
)

// renewForecast works the expected finish out again after a change, and from time to time without one.
func (r *run) renewForecast() {
	if r.Standing != nil {
		r.forecastFromBooking()
		return
	}
	state, whole, edited := &r.out.Forecast, &r.index.runWide, r.edited()
	whole.stageChanged = whole.stageChanged || r.out.Changes.Relisted || slices.ContainsFunc(r.saved, func(before savedTask) bool {
		return before.status.Phase != r.status.Tasks[before.task].Phase || before.status.Attempt != r.status.Tasks[before.task].Attempt
	})
	if r.maySurvey() {
		state.Stale, whole.stageChanged = state.Stale || edited || whole.stageChanged, false
	}
	if r.out.Question != nil {
		return
	}
	running := r.status.StartedAt != nil && !r.suspended()
	switch {
	case state.Stale && (edited || !r.PostponeForecast):
		r.forecast()
	case !state.Stale && running && r.maySurvey() && !state.RenewAt.After(r.Now):
		finishAt, makespan := r.status.ExpectedFinishAt, r.status.ExpectedMakespan
		r.forecast()
		// A run that goes to plan is not worth a write.
		if (r.status.ExpectedMakespan.Parse() - makespan.Parse()).Abs() < time.Second {
			r.status.ExpectedFinishAt, r.status.ExpectedMakespan = finishAt, makespan
		}
	}
	if running {
		r.requeueAt(state.RenewAt)
	}
}

// forecast sets the expected finish.
func (r *run) forecast() {
	pools, rank := r.intentions()
	state, left := &r.out.Forecast, plan.Forecast(r.alone(r.remaining(r.estimates().Problem(), false)), pools, rank)
	r.setExpectedFinish(r.Now.Add(left), r.elapsed()+left)
	state.Stale, state.RenewAt = false, r.Now.Add(r.forecastInterval())
}

// forecastInterval grows, because the older a run is, the less a few seconds matter.
func (r *run) forecastInterval() time.Duration {
	return min(max(r.elapsed()/10, 5*time.Second), 5*time.Minute)
}

// intentions returns the pool that each task is on or is meant for, and its rank for a slot.
func (r *run) intentions() (pools []placement.Pool, rank []int64) {
	pools, rank = make([]placement.Pool, len(r.graph.Tasks)), make([]int64, len(r.graph.Tasks))
	state, listed := &r.out.Forecast, len(r.tasks())
	if state.guessedFor == r.graph.PlanInputs {
		copy(pools[listed:], state.guessedPools)
		copy(rank[listed:], state.guessedRanks)
	} else {
		for i := listed; i < len(pools); i++ {
			if task := &r.graph.Tasks[i]; !task.RunsOn(placement.A) || (task.RunsOn(placement.B) && task.Time[placement.B] < task.Time[placement.A]) {
				pools[i] = placement.B
			}
		}
	}
	reviewed := r.reviewed()
	if reviewed != nil {
		copy(pools, reviewed.Outlook.Pools)
		copy(rank, reviewed.Outlook.Start)
	}
	for i := range listed {
		if task := &r.status.Tasks[i]; reviewed == nil || !r.movable(i) {
			pools[i] = dag.PoolOf(task.Pool)
		}
		if r.graph.TasksMayQueue() || r.Standing != nil {
			rank[i] = int64(r.rank(i))
		}
	}
	return pools, rank
}

// rememberGuesses keeps where a plan puts the guessed tasks. After a restart, forecasts take each to
// be on its faster pool until the next plan.
func (r *run) rememberGuesses(p *plan.Plan) {
	state, listed := &r.out.Forecast, len(r.tasks())
	state.guessedFor, state.guessedPools, state.guessedRanks = r.graph.PlanInputs, slices.Clone(p.Pools[listed:]), slices.Clone(p.Start[listed:])
	for i := range state.guessedRanks {
		state.guessedRanks[i] += int64(r.elapsed())
	}
}

func (r *run) setExpectedFinish(finish time.Time, makespan time.Duration) {
	// kubectl shows this to people.
	makespan = makespan.Round(min(text.Precision(makespan), time.Second))
	r.status.ExpectedFinishAt, r.status.ExpectedMakespan = new(metav1.NewTime(finish.Round(time.Second))), format(makespan)
}
