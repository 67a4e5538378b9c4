package workflow

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/sets"
	kubefake "k8s.io/client-go/kubernetes/fake"
	"k8s.io/client-go/tools/events"
	"k8s.io/client-go/util/workqueue"
	clocktesting "k8s.io/utils/clock/testing"
	"k8s.io/utils/ptr"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/event"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/controllers/internal/controllertest"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/pools"
)

// fixture runs a reconciler on objects in memory, one step at a time, and plays the pods' informer.
type fixture struct {
	*controllertest.Client
	opts       Options
	clock      *clocktesting.FakeClock
	recorder   *events.FakeRecorder
	reconciler *reconciler
	// informed has the pods that the informer has shown, by name.
	informed map[string]*taskpod.TrimmedPod
	// lastErr is the last error that a reconcile has returned.
	lastErr error
}

const oneTemplate = "\n  templates: [{name: t, pod: {spec: {containers: [{name: m, image: i, command: [run]}]}}}]"

func newFixture(t *testing.T, poolsFile string) *fixture {
	f := &fixture{Client: controllertest.New(t, nil), clock: clocktesting.NewFakeClock(time.Now().Truncate(time.Second)), recorder: events.NewFakeRecorder(9999)}
	nodePools, err := pools.Parse([]byte(poolsFile))
	f.Must(err)
	f.opts = Options{Builder: taskpod.Builder{Pools: nodePools, RunnerImage: "runner"}, Clock: f.clock}
	f.restart()
	return f
}

// restart replaces the reconciler, as a change of leader does. The test then gives out slots and plans itself, in settle.
func (f *fixture) restart() {
	r := newReconciler(f, f, kubefake.NewClientset().CoreV1(), f.recorder, f.opts)
	queue := workqueue.NewTypedRateLimitingQueue(workqueue.DefaultTypedControllerRateLimiter[reconcile.Request]())
	f.T.Cleanup(queue.ShutDown)
	r.summaries.loadAllWorkflows(f.T.Context(), f, nil, queue, func(*v1alpha1.Workflow) {})
	r.records.loadRecordsOfUnfinishedRuns(f.T.Context(), nil, queue)
	r.start(f.T.Context(), queue, f.opts)
	if f.reconciler, f.informed = r, map[string]*taskpod.TrimmedPod{}; r.sharer != nil {
		_, err := r.sharer.reportSlotsOfExistingPods(f.T.Context())
		f.Must(err)
		r.sharer.queue = queue
		r.sharer.pauseGrantsUntilSlotsReported()
		close(r.sharer.counted)
	}
}

// apply creates a Workflow from the fields of its spec, each on a line that is indented by two spaces, and settles.
func (f *fixture) apply(name, spec string) {
	f.T.Helper()
	if !strings.Contains(spec, "from: ") || strings.Contains(spec, "consumes") {
		spec += oneTemplate
	}
	f.CreateFromYAML(&v1alpha1.Workflow{}, fmt.Sprintf("metadata: {name: %s, creationTimestamp: %q}\nspec:\n  %s", name, f.clock.Now().Format(time.RFC3339), spec))
	f.settle()
}

func (f *fixture) workflow(name string) *v1alpha1.Workflow {
	f.T.Helper()
	wf := &v1alpha1.Workflow{}
	f.Must(f.Get(f.T.Context(), client.ObjectKey{Namespace: "ns", Name: name}, wf))
	return wf
}

func (f *fixture) edit(name string, change func(*v1alpha1.WorkflowSpec)) {
	wf := f.workflow(name)
	change(&wf.Spec)
	wf.Generation++
	f.Must(f.Update(f.T.Context(), wf))
	f.settle()
}

func (f *fixture) pods() []corev1.Pod {
	list := &corev1.PodList{}
	f.Must(f.List(f.T.Context(), list))
	return list.Items
}

func (f *fixture) inform() {
	ctx, handler, gone := f.T.Context(), f.reconciler.pods.podEventHandler(), maps.Clone(f.informed)
	for _, pod := range f.pods() {
		pod.CreationTimestamp.Time = f.clock.Now().Truncate(time.Hour)
		trimmed := taskpod.TrimPod(&pod)
		if old := f.informed[pod.Name]; old == nil {
			handler.Create(ctx, event.CreateEvent{Object: trimmed}, f.reconciler.queue)
		} else {
			handler.Update(ctx, event.UpdateEvent{ObjectOld: old, ObjectNew: trimmed}, f.reconciler.queue)
		}
		f.informed[pod.Name] = trimmed
		delete(gone, pod.Name)
	}
	for name, pod := range gone {
		handler.Delete(ctx, event.DeleteEvent{Object: pod}, f.reconciler.queue)
		delete(f.informed, name)
	}
}

// settle reconciles each Workflow once a second for a few seconds.
func (f *fixture) settle() {
	ctx, r := f.T.Context(), f.reconciler
	for range 6 {
		f.clock.Step(time.Second)
		f.inform()
		names := sets.New(strings.Fields(f.ListNames(&v1alpha1.WorkflowList{}))...)
		for r.queue.Len() > 0 {
			request, _ := r.queue.Get()
			r.queue.Done(request)
			names.Insert(request.Name)
		}
		for _, name := range sets.List(names) {
			if _, err := r.Reconcile(ctx, reconcile.Request{NamespacedName: client.ObjectKey{Namespace: "ns", Name: name}}); err != nil {
				f.lastErr = err
			}
		}
		for action, queue := range r.cleaner.queues {
			for queue.Len() > 0 {
				pod, _ := queue.Get()
				f.Must(r.cleaner.deletePodOrRemoveFinalizer(ctx, action, pod))
				queue.Done(pod)
			}
		}
		if r.sharer != nil && r.sharer.ledger.NeedsJointReplan() {
			r.sharer.planAllWorkflows(ctx, r.sharer.ledger.NextJointReplan(f.clock.Now()))
		}
	}
}

// unfinished returns the one unfinished pod whose name begins with a prefix.
func (f *fixture) unfinished(prefix string) *corev1.Pod {
	f.T.Helper()
	pods := slices.DeleteFunc(f.pods(), func(pod corev1.Pod) bool {
		return !strings.HasPrefix(pod.Name, prefix) || len(pod.Status.ContainerStatuses) > 0
	})
	if len(pods) != 1 {
		f.T.Fatalf("%d unfinished pods are called %s, among %s; the last error was %v", len(pods), prefix, f.ListNames(&corev1.PodList{}), f.lastErr)
	}
	return &pods[0]
}

func (f *fixture) succeed(prefix, message string) {
	f.T.Helper()
	f.EndPod(f.unfinished(prefix), 0, message, f.clock.Now())
	f.settle()
}

// expect checks that a Workflow's stored phase, progress and Ready message, joined by spaces, have these parts.
func (f *fixture) expect(name string, parts ...string) {
	f.T.Helper()
	status := f.workflow(name).Status
	got := fmt.Sprint(status.Phase, " ", status.Progress, " ", ptr.Deref(meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionReady), metav1.Condition{}).Message)
	if slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(got, part) }) {
		f.T.Fatalf("%s is %q, want %q; the last error was %v", name, got, parts, f.lastErr)
	}
}

func (f *fixture) expectEvent(part string) {
	f.T.Helper()
	if all := controllertest.DrainEvents(f.recorder); !strings.Contains(all, part) {
		f.T.Fatalf("no Event has %q:\n%s", part, all)
	}
}

// failOn makes one kind of write fail, for objects of the type O.
func failOn[O client.Object](f *fixture, verb string, err error) {
	f.Fail = func(attempted string, object client.Object) error {
		if _, matches := object.(O); matches && attempted == verb {
			return err
		}
		return nil
	}
}

func forbidden(message string) error {
	return apierrors.NewForbidden(corev1.Resource("pods"), "p", errors.New(message))
}
