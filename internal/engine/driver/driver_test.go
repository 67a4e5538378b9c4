package driver_test

import (
	"context"
	"errors"
	"iter"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/driver"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/engine/placing"
	"github.com/duopool/duopool/internal/engine/taskstore"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// recorder is a Cluster that notes each write, and lets a status wait whenever it may.
type recorder struct {
	testing.TB
	driver   *driver.Driver
	in       decision.Input
	shared   driver.SharedPools
	accepted decision.Output
	stored   v1alpha1.WorkflowStatus
	changes  taskstore.TaskChanges
	pods     map[string]*taskpod.Pod
	writes   []string
	writeDue bool
	writeErr error
}

func newRecorder(t *testing.T) *recorder {
	return &recorder{TB: t, driver: driver.New(&placing.InlinePlanner{Context: t.Context()}), in: enginetest.NewWorld(t, chain).Input, pods: map[string]*taskpod.Pod{}}
}

func (r *recorder) AcceptDecision(_ context.Context, out *decision.Output) error {
	r.accepted, r.in.LastStatus = *out, out.Status
	r.changes.Add(out.Changes)
	return nil
}

func (r *recorder) UnwrittenStatusChanges() (*v1alpha1.WorkflowStatus, taskstore.TaskChanges) {
	if enginetest.JSON(r.stored) == enginetest.JSON(r.accepted.Status) {
		return nil, taskstore.TaskChanges{}
	}
	return &r.stored, r.changes
}

func (r *recorder) IsStatusWriteDue(urgent bool) bool { return r.writeDue || urgent }

func (r *recorder) WriteStatus(context.Context) error {
	if r.writeErr == nil {
		r.stored, r.changes, r.writes = *r.accepted.Status.DeepCopy(), taskstore.TaskChanges{}, append(r.writes, "status")
	}
	return r.writeErr
}

func (r *recorder) CreatePods(_ context.Context, launches []decision.PodToCreate) {
	for _, l := range launches {
		pod := &taskpod.Pod{Name: l.Attempt.PodName("w", ""), Attempt: l.Attempt, Pool: l.Pool, Node: "n", Busy: true, HasFinalizer: true, CreatedAt: r.in.Now}
		r.pods[l.Attempt.Task], r.in.ChangedPods, r.writes = pod, append(r.in.ChangedPods, pod), append(r.writes, "create "+l.Attempt.Task)
	}
}

func (*recorder) WithdrawPods(context.Context, []*taskpod.Pod) error                 { return nil }
func (*recorder) AnnotateMainContainerOutcome(context.Context, []*taskpod.Pod) error { return nil }

func (r *recorder) CreatePlaceholders(_ context.Context, requests []taskpod.PlaceholderRequest) {
	for _, request := range requests {
		pod := &taskpod.Pod{Name: request.Task.Name, Pool: request.Pool, Placeholder: request.Shape, Width: 1, Busy: true, CreatedAt: r.in.Now}
		r.in.Placeholders, r.writes = append(r.in.Placeholders, pod), append(r.writes, "hold for "+pod.Name)
	}
}

func (r *recorder) DeletePlaceholders(_ context.Context, pods []*taskpod.Pod) error {
	for _, pod := range pods {
		r.in.Placeholders, r.writes = nil, append(r.writes, "let go of "+pod.Name)
	}
	return nil
}

func (r *recorder) ApplyDeferredEffects(_ context.Context, effects driver.DeferredEffects) {
	for _, event := range effects.Events {
		r.writes = append(r.writes, event.Reason)
	}
	for _, pod := range effects.Release {
		pod.HasFinalizer, r.writes = false, append(r.writes, "release "+pod.Attempt.Task)
	}
	if effects.RunFinished {
		r.writes = append(r.writes, "finished")
	}
}

func (r *recorder) DeleteWorkflow(context.Context) error {
	r.writes = append(r.writes, "expire")
	return nil
}

func (r *recorder) end(task string, state taskpod.AttemptState) {
	pod := r.pods[task]
	pod.State, pod.Busy, pod.FinishedAt, r.in.ChangedPods = state, false, r.in.Now, append(r.in.ChangedPods, pod)
}

// expect syncs once, a minute after the last time, and checks the writes.
func (r *recorder) expect(want string) {
	r.Helper()
	r.in.Now = r.in.Now.Add(time.Minute)
	in := r.in
	r.in.ChangedPods, r.writes = nil, nil
	if err := r.driver.Sync(r.Context(), in, r.shared, r); !errors.Is(err, r.writeErr) || strings.Join(r.writes, ", ") != want {
		r.Fatalf("got %q and the error %v, want %q", r.writes, err, want)
	}
}

const chain = "ttlAfterFinished: 30s\ntasks: [{name: a, duration: {a: 1s}}, {name: b, retries: 1, dependsOn: [a], duration: {a: 1s}}]"

func TestWritesComeInTheOrderThatSurvivesACrash(t *testing.T) {
	r := newRecorder(t)
	r.expect("status, create a, Planned")
	// The pod of a shows that it has succeeded, so b need not wait for the status, and a must keep its finalizer.
	r.end("a", taskpod.Succeeded)
	r.expect("create b")
	r.end("b", taskpod.Failed)
	r.expect("status, create b, AttemptFailed, release a, release b")
	r.end("b", taskpod.Succeeded)
	r.expect("status, Succeeded, release b, finished")
	r.expect("expire")
}

func TestNothingIsCreatedOrPublishedUntilAFailedWriteSucceeds(t *testing.T) {
	r := newRecorder(t)
	r.writeErr = errors.New("etcd is down")
	r.expect("")
	r.expect("")
	r.writeErr = nil
	r.expect("status, create a, Planned")
	r.end("a", taskpod.Succeeded)
	r.writeDue, r.writeErr = true, errors.New("etcd is down")
	r.expect("create b")
	r.writeErr = nil
	r.expect("status, release a")
}

func TestDecisionsThatAreMadeAgainPublishOnce(t *testing.T) {
	r := newRecorder(t)
	r.writeErr = errors.New("a conflict")
	r.expect("")
	if r.driver.NeedsAllPods() {
		t.Error("the driver has seen all pods")
	}
	r.driver.Reset()
	if r.in.LastStatus, r.writeErr = r.stored, nil; !r.driver.NeedsAllPods() {
		t.Error("the driver has forgotten the pods")
	}
	r.expect("status, create a, Planned")
}

// soleTenant is a ledger that only one Workflow uses.
type soleTenant struct {
	*capacity.SlotLedger
	now *time.Time
}

func (l soleTenant) ReportPodsAndSlotRequest(pods iter.Seq[*taskpod.Pod], request *capacity.SlotRequest) {
	l.ReportPodsAndRequest(enginetest.WorkflowKeyOfWorld(0), taskpod.PodsHoldingSlots(slices.Collect(pods), nil, *l.now), request, *l.now)
	l.AssignFreeSlots(*l.now)
}

func (l soleTenant) SlotAllocation() *capacity.SlotAllocation {
	return l.SlotAllocationFor(enginetest.WorkflowKeyOfWorld(0), *l.now)
}

func TestAChildGetsItsParentsSlotWithinOneDecision(t *testing.T) {
	r := newRecorder(t)
	ledger := soleTenant{enginetest.NewSharedWorld(t, "a: {slots: 1}").Ledger, &r.in.Now}
	r.shared = ledger
	r.expect("status")
	ledger.PlanAllWorkflows(t.Context(), ledger.NextJointReplan(r.in.Now))
	r.expect("status, create a, Planned")
	r.end("a", taskpod.Succeeded)
	if r.expect("create b"); ledger.Status(pools.DefaultFlavor(placement.A)).HeldSlots != 1 || !r.accepted.RequeueAt.After(r.in.Now) {
		t.Errorf("%+v, and the next decision is at %s", ledger.Status(pools.DefaultFlavor(placement.A)), r.accepted.RequeueAt)
	}
	r.end("b", taskpod.Succeeded)
	if r.expect("status, Succeeded, release a, release b, finished"); ledger.Status(pools.DefaultFlavor(placement.A)).HeldSlots != 0 {
		t.Error("a finished run holds a slot")
	}
}

func TestAPlaceholderIsGoneBeforeItsTasksPodIsCreated(t *testing.T) {
	r := newRecorder(t)
	r.in = enginetest.NewWorldWithPools(t, "b: {autoscaling: {bootTime: 2m, idleTime: 1m}}", "tasks: [{name: a, duration: {a: 1m}}, {name: b, dependsOn: [a], duration: {b: 1m}}]").Input
	r.expect("status, create a, hold for b, Planned")
	r.end("a", taskpod.Succeeded)
	r.expect("let go of b, create b")
}
