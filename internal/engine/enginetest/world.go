// Package enginetest runs the engine on a virtual clock, for the tests of its parts. Only tests import it.
package enginetest

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decide"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/driver"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/planning/estimate"
	"github.com/duopool/duopool/internal/planning/history"
	"github.com/duopool/duopool/internal/planning/locks"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/spec/pools"
)

// Epoch is when each World begins.
var Epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// World is a Workflow, its pods, and a clock that moves only when told to. A test may change the Input, the Status and the Pods
// between two decisions.
type World struct {
	T testing.TB
	decision.Input
	Status v1alpha1.WorkflowStatus
	Pods   []*taskpod.Pod
	Memory decide.StateOutsideStatus
	// History is what Restart gives the Estimator.
	History *v1alpha1.DurationHistorySpec

	// SkipOptionalWrites skips each status write that need not precede the decision's actions, along with the effects that wait
	// for the write.
	SkipOptionalWrites bool
	// SlowToStop makes the World ignore the deletions of pods. SolverBusy makes the Planner answer that it has no plan
	// yet.
	SlowToStop, SolverBusy bool
	// Refuses, unless it is nil, says which creations a quota refuses.
	Refuses func(decision.PodToCreate) bool

	// Last is the latest decision. Created has every pod, Args the args of each, and Events every Event.
	Last    decision.Output
	Created []*taskpod.Pod
	Args    map[*taskpod.Pod]string
	Events  []decision.Event

	pools pools.Pools
	twin  longLivedDecider
	// namespace is nil unless the World has locks and a cache.
	namespace *Namespace
	// ledger, unless it is nil, answers a request for a shared pool's slots in the middle of a decision.
	ledger func(*capacity.SlotRequest) map[naming.Attempt]capacity.QueuePosition
}

// NewWorld returns the World of a spec in YAML. A spec with no templates gets one.
func NewWorld(t testing.TB, spec string) *World { return newWorld(t, spec, pools.Default()) }

func newWorld(t testing.TB, spec string, nodePools pools.Pools) *World {
	w := &World{T: t, pools: nodePools, Args: map[*taskpod.Pod]string{}, Input: decision.Input{Workflow: &v1alpha1.Workflow{}, Now: Epoch, DetailBudget: dag.MaxBytes}}
	w.Workflow.CreationTimestamp.Time, w.Workflow.UID = Epoch, "uid"
	w.ReplaceSpec(spec)
	return w
}

// ReplaceSpec replaces the spec.
func (w *World) ReplaceSpec(spec string) {
	w.T.Helper()
	w.Workflow.Generation++
	w.Refusals, w.Workflow.Spec = map[naming.Attempt]decision.PodRefusal{}, v1alpha1.WorkflowSpec{}
	if !strings.Contains(spec, "\ntemplates:") {
		spec += "\ntemplates: [{name: t, pod: {spec: {containers: [{name: m, command: [run]}]}}}]"
	}
	if err := yaml.UnmarshalStrict([]byte(spec), &w.Workflow.Spec); err != nil {
		w.T.Fatal(err)
	}
	w.RestartController()
}

// RestartController simulates a restart of the controller, by building the Pipeline, the Estimator and the long-lived Decider again.
func (w *World) RestartController() {
	w.T.Helper()
	wf := *w.Workflow
	wf.Status = w.Status
	if w.pools == nil {
		w.pools = pools.Default()
	}
	pipeline, errs := expand.New(&wf, &wf.Spec, expand.Options{Pools: w.pools})
	if len(errs) > 0 {
		w.T.Fatal(errs)
	}
	w.Pipeline, w.Blocked, w.Estimator = pipeline, nil, estimate.New(history.NameForWorkflow(&wf, &wf.Spec), w.History)
	w.twin = longLivedDecider{estimator: estimate.New(w.Estimator.Name, w.History)}
	w.twin.pipeline, _ = expand.New(&wf, &wf.Spec, expand.Options{Pools: w.pools})
}

// Retry sets a new retry annotation, and settles.
func (w *World) Retry() {
	w.T.Helper()
	w.Workflow.Annotations = map[string]string{v1alpha1.AnnotationRetry: fmt.Sprint(w.Now.UnixNano())}
	w.Settle()
}

// SetClockAndSettle moves the clock to an offset from the Epoch, and settles.
func (w *World) SetClockAndSettle(offset time.Duration) {
	w.T.Helper()
	w.Now = Epoch.Add(offset)
	w.Settle()
}

// Settle decides and acts until nothing more happens at this moment.
func (w *World) Settle() {
	w.T.Helper()
	for range 10 {
		if !w.Step() {
			if !w.SkipOptionalWrites {
				w.expectDisplayGraphMatches()
			}
			return
		}
	}
	w.T.Fatalf("the decisions do not settle: %+v", w.Last)
}

func (w *World) input() decision.Input {
	in := w.Input
	in.LastStatus, in.ChangedPods = w.Status, w.Pods
	return in
}

func (w *World) requestSlots(request *capacity.SlotRequest) map[naming.Attempt]capacity.QueuePosition {
	if w.ledger == nil {
		return w.Allocation.Positions
	}
	return w.ledger(request)
}

// Step makes one decision and carries it out.
func (w *World) Step() (acted bool) {
	w.T.Helper()
	if w.namespace != nil {
		w.Locks = locks.StandingOf(&w.namespace.Locks, w.Workflow.UID)
		defer func() { acted = w.namespace.storeLockClaims(w) || acted }()
	}
	before := JSON(w.Status)
	out := w.decideWithBothDeciders()
	if w.Last = out; JSON(w.Status) != before {
		w.T.Fatal("a decision wrote through a pointer of the earlier status")
	}
	w.applyPlaceholders(&out)
	for _, launch := range out.Create {
		w.createPod(launch)
	}
	for _, pod := range out.Withdraw {
		w.DeletePod(pod)
	}
	if w.SkipOptionalWrites && !driver.MustWriteStatusBeforeActing(&w.Status, out.Changes, &out) {
		return len(out.Create) > 0
	}
	// The status goes through JSON, as it does on its way to etcd.
	after := JSON(out.Status)
	w.Status, w.Events = v1alpha1.WorkflowStatus{}, append(w.Events, out.Events...)
	if err := json.Unmarshal([]byte(after), &w.Status); err != nil {
		w.T.Fatal(err)
	}
	if w.SlowToStop {
		out.Delete = nil
	}
	for _, pod := range out.Delete {
		w.DeletePod(pod)
	}
	for _, pod := range out.Release {
		pod.HasFinalizer = false
	}
	w.Pods = slices.DeleteFunc(slices.Clone(w.Pods), func(pod *taskpod.Pod) bool { return pod.Deleted() && !pod.HasFinalizer })
	return after != before || len(out.Create)+len(out.Withdraw)+len(out.Delete)+len(out.CreatePlaceholders)+len(out.DeletePlaceholders) > 0
}

func (w *World) createPod(launch decision.PodToCreate) {
	if w.Refuses != nil && w.Refuses(launch) {
		refusal := decision.PodRefusal{Pool: launch.Pool, Reason: taskstatus.ReasonQuotaExceeded, Message: "exceeded quota", Since: w.Now, RetryAt: w.Now.Add(time.Second)}
		if old, ok := w.Refusals[launch.Attempt]; ok && old.Pool == launch.Pool {
			refusal.Since = old.Since
		}
		w.Refusals[launch.Attempt] = refusal
		return
	}
	delete(w.Refusals, launch.Attempt)
	pod := podFor(launch, w.pools.Flavors(), w.Now.Truncate(time.Second))
	if len(launch.Batch) > 0 {
		pod.Name, pod.Members = launch.Attempt.PodName(w.Workflow.Name, w.Workflow.UID), membersOf(launch)
		// The API server refuses a second pod of one name.
		if slices.ContainsFunc(w.Pods, func(other *taskpod.Pod) bool { return other.Name == pod.Name }) {
			return
		}
	}
	if w.pools[launch.Pool].AutoscalingSettings().Autoscaled() {
		pod.Node = ""
	}
	w.Pods, w.Created, w.Args[pod] = append(w.Pods, pod), append(w.Created, pod), strings.Join(launch.Task.Spec.Args, " ")
}

// podFor returns a new pod that has got a node at once.
func podFor(launch decision.PodToCreate, flavors pools.Flavors, now time.Time) *taskpod.Pod {
	return &taskpod.Pod{
		Name: launch.Attempt.PodName("w", ""), Attempt: launch.Attempt, Pool: launch.Pool, Node: "node", HasFinalizer: true, Busy: true,
		CreatedAt: now, Width: launch.Task.Width(flavors.Find(launch.Pool, launch.Flavor).ID), Flavor: launch.Flavor, Memory: launch.Memory,
		Bytes: len(launch.Task.Spec.Script),
	}
}
