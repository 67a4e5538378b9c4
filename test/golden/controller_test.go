package golden

import (
	"cmp"
	"context"
	"iter"
	"slices"

	"k8s.io/apimachinery/pkg/types"

	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/driver"
	"github.com/duopool/duopool/internal/engine/placing"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

// controller is what a restart loses. The run is the driver's Cluster and its SharedPools.
type controller struct {
	driver.SimulatedClusterBase
	driver  *driver.Driver
	planner *placing.InlinePlanner
}

func newController(ctx context.Context) controller {
	planner := &placing.InlinePlanner{Context: ctx}
	return controller{driver: driver.New(planner), planner: planner}
}

// sync is one reconcile.
func (r *run) sync() {
	in := r.input
	in.Now, r.input.ChangedPods, r.input.DeletedPods = r.now, nil, nil
	var shared driver.SharedPools
	if r.ledger != nil {
		shared = r
	}
	if err := cmp.Or(r.driver.Sync(r.t.Context(), in, shared, r), r.planner.Err); err != nil {
		r.t.Fatal(err)
	}
}

func (r *run) AcceptDecision(_ context.Context, out *decision.Output) error {
	// A status write brings about another reconcile.
	if r.input.LastStatus, r.wakeAt = out.Status, out.RequeueAt; out.Changes.Any() {
		r.wakeAt = r.now
	}
	for _, ended := range out.Ended {
		delete(r.input.Refusals, ended.Attempt)
	}
	return nil
}

func (r *run) ReportPodsAndSlotRequest(pods iter.Seq[*taskpod.Pod], request *capacity.SlotRequest) {
	r.ledger.ReportPodsAndRequest(r.key(), taskpod.PodsHoldingSlots(slices.Collect(pods), nil, r.now), request, r.now)
	r.wake(slices.DeleteFunc(r.ledger.AssignFreeSlots(r.now), func(key types.NamespacedName) bool { return key == r.key() }))
}

func (r *run) SlotAllocation() *capacity.SlotAllocation {
	return r.ledger.SlotAllocationFor(r.key(), r.now)
}

func (r *run) CreatePods(_ context.Context, launches []decision.PodToCreate) {
	for _, launch := range launches {
		r.create(launch)
	}
}

func (r *run) WithdrawPods(_ context.Context, pods []*taskpod.Pod) error {
	for _, pod := range pods {
		r.delete(pod.Name)
	}
	return nil
}

func (r *run) ApplyDeferredEffects(_ context.Context, effects driver.DeferredEffects) {
	r.events = append(r.events, effects.Events...)
	for _, pod := range effects.Delete {
		r.delete(pod.Name)
	}
	for _, pod := range effects.Release {
		r.change(pod.Name, func(pod *taskpod.Pod) { pod.HasFinalizer = false })
	}
}
