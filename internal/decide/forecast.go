package decide

import (
	"slices"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/dag"
	"github.com/duopool/duopool/internal/plan"
	"github.com/duopool/duopool/placement"
)

// renewForecast works the expected finish out again after a change, and from time to time without one.
func (r *run) renewForecast() {
	sameStage := func(a, b v1alpha1.TaskStatus) bool { return a.Phase == b.Phase && a.Attempt == b.Attempt }
	edited := r.Status.ObservedGeneration != r.Workflow.Generation
	state := &r.out.Forecast
	state.Stale = state.Stale || edited || !slices.EqualFunc(r.Status.Tasks, r.status.Tasks, sameStage)
	if r.out.Question != nil {
		return
	}
	running := r.status.StartedAt != nil && !r.Workflow.Spec.Suspend
	switch {
	case state.Stale && (edited || !r.PostponeForecast):
		r.forecast()
	case !state.Stale && running && !state.RenewAt.After(r.Now):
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
	pools, rank := make([]placement.Pool, len(r.status.Tasks)), make([]int64, len(r.status.Tasks))
	for i := range r.status.Tasks {
		pools[i] = dag.PoolOf(r.status.Tasks[i].Pool)
		if r.Program.Slots[pools[i]] > 0 {
			rank[i] = int64(r.status.Tasks[i].PlannedStart.Parse())
		}
	}
	left := plan.Forecast(r.remaining(), pools, rank)
	r.setExpectedFinish(r.Now.Add(left), r.elapsed()+left)
	// The older a run is, the less a few seconds matter.
	r.out.Forecast = ForecastState{RenewAt: r.Now.Add(min(max(r.elapsed()/10, 5*time.Second), 5*time.Minute))}
}

func (r *run) setExpectedFinish(finish time.Time, makespan time.Duration) {
	r.status.ExpectedFinishAt, r.status.ExpectedMakespan = new(metav1.NewTime(finish.Round(time.Second))), format(makespan)
}
