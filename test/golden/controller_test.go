package golden

import (
	"slices"

	"k8s.io/apimachinery/pkg/types"

	"github.com/duopool/duopool/internal/engine/decide"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

// controller is what a restart loses.
type controller struct{ decider decide.Decider }

// sync is one reconcile.
func (r *run) sync() {
	in := r.input
	in.Now = r.now
	r.input.Pods, r.input.Gone = nil, nil
	if r.ledger != nil {
		in.Standing = r.ledger.Allocation(r.key(), r.now)
	}
	d := r.decider.Decide(in)
	if d.Question != nil {
		solved, err := plan.Solve(r.t.Context(), d.Question.Problem, nil)
		if err != nil {
			r.t.Fatal(err)
		}
		in.Answer = &decide.Answer{Key: d.Question.Key, Plan: solved}
		d = r.decider.Redo(in)
	}
	if d.Review != nil {
		outlook, err := d.Review.Run(r.t.Context())
		if err != nil {
			r.t.Fatal(err)
		}
		in.Reviewed = d.Review.Answer(outlook)
		d = r.decider.Redo(in)
	}
	for round := 0; r.ledger != nil && round < 3; round++ {
		r.ledger.Report(r.key(), taskpod.HoldingSlots(slices.Collect(r.decider.BusyPods()), r.now), d.Claim, r.now)
		r.wake(slices.DeleteFunc(r.ledger.Dispatch(r.now), func(key types.NamespacedName) bool { return key == r.key() }))
		standing := r.ledger.Allocation(r.key(), r.now)
		if d.Claim == nil || standing.Equal(in.Standing) {
			break
		}
		in.Standing = standing
		d = r.decider.Redo(in)
	}
	if r.input.Status, r.input.Forecast, r.wakeAt = d.Status, d.Forecast, d.RequeueAt; d.Changes.Any() {
		r.wakeAt = r.now
	}
	r.events = append(r.events, d.Events...)
	for _, ended := range d.Ended {
		delete(r.input.Refusals, ended.Attempt)
	}
	for _, launch := range d.Create {
		r.create(launch)
	}
	for _, pod := range slices.Concat(d.Withdraw, d.Delete) {
		r.delete(pod.Name)
	}
	for _, pod := range d.Release {
		r.change(pod.Name, func(pod *taskpod.Pod) { pod.HasFinalizer = false })
	}
}
