package workflow

import (
	"context"
	"errors"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// wide needs about 9 MiB, which is more than a namespace may always have.
const wide = `parallelism: 1` + "\n  " + `tasks: [{name: each, forEach: "${{ lists.range(3500) }}", duration: {a: 1s}}]`

func newFixtureWithRoomForOneWideRun(t *testing.T) *fixture {
	f := newFixture(t, "{}")
	f.opts.MemoryLimit = 24 << 20
	f.restart()
	return f
}

func (f *fixture) deleteWorkflow(name string) {
	wf := f.workflow(name)
	f.Must(f.Delete(f.T.Context(), wf))
	f.reconciler.queue.Add(reconcile.Request{NamespacedName: client.ObjectKeyFromObject(wf)})
	f.settle()
}

func (f *fixture) bytesHeldBy(name string) int64 {
	return f.reconciler.memory.Held(client.ObjectKey{Namespace: "ns", Name: name})
}

func TestALargeRunWaitsForMemoryAndASuspendedOneHoldsNone(t *testing.T) {
	f := newFixtureWithRoomForOneWideRun(t)
	f.apply("first", wide)
	f.apply("second", wide)
	f.apply("small", chain)
	f.expect("first", "Running")
	f.expect("second", "Pending", "Waiting for the controller's memory", "when other large runs end")
	f.expect("small", "Running")

	f.edit("first", func(spec *v1alpha1.WorkflowSpec) { spec.Suspend = true })
	f.succeed("first-each", "")
	f.expect("second", "Running")
	if held := f.bytesHeldBy("first"); held > 0 {
		t.Errorf("the suspended run holds %d bytes", held)
	}

	f.edit("first", func(spec *v1alpha1.WorkflowSpec) { spec.Suspend = false })
	f.expect("first", "Waiting for the controller's memory")
	f.deleteWorkflow("second")
	f.succeed("first-each", "")
	f.expect("first", "Running 2/3500")
}

func TestARunThatWaitsForMemoryCanBeMadeSmallerOrCancelled(t *testing.T) {
	f := newFixtureWithRoomForOneWideRun(t)
	for _, name := range []string{"cancelled", "edited"} {
		f.apply(name, strings.Replace(wide, "3500", "35000", 1))
		f.expect(name, "Pending", "raise the controller's memory limit")
	}
	f.edit("edited", func(spec *v1alpha1.WorkflowSpec) { spec.Tasks[0].ForEach.Raw = []byte("[1]") })
	f.expect("edited", "Running 0/1")
	f.edit("cancelled", func(spec *v1alpha1.WorkflowSpec) { spec.Cancel = true })
	f.expect("cancelled", "Cancelled")
}

func TestAFanOutThatShowsLaterWaitsForMemoryToo(t *testing.T) {
	f := newFixtureWithRoomForOneWideRun(t)
	f.apply("first", wide)
	f.apply("later", "parallelism: 1\n  tasks: [{name: a, duration: {a: 1s}}, {name: each, forEach: '${{ lists.range(tasks.a.phase == \"Succeeded\" ? 3500 : 0) }}', duration: {a: 1s}}]")
	f.succeed("later-a", "")
	f.expect("later", "Waiting for the controller's memory")
	f.deleteWorkflow("first")
	f.expect("later", "Running 1/3501")
}

const costly = `tasks: [{name: a, forEach: "${{ lists.range(900) }}", args: ["${{ lists.range(150).all(i, lists.range(150).all(j, i + j >= 0)) }}"], duration: {a: 1s}}]`

// countingReader counts the reads of Workflows, which long work makes to see whether it is still wanted.
type countingReader struct {
	client.Client
	reads  int
	onRead func(reads int)
}

func (c *countingReader) Get(ctx context.Context, key client.ObjectKey, object client.Object, opts ...client.GetOption) error {
	if c.reads++; c.onRead != nil {
		c.onRead(c.reads)
	}
	return c.Client.Get(ctx, key, object, opts...)
}

func TestARefusedSpecIsNotExpandedAgainUntilItChanges(t *testing.T) {
	f := newFixture(t, "{}")
	f.apply("w", costly)
	f.expect("w", "Invalid", "limit of 50000000 steps")
	f.restart()
	f.settle()
	f.expect("w", "Invalid", "limit of 50000000 steps")
	f.restart()
	s := f.reconciler.states.getOrCreate(f.workflow("w"), f.reconciler.newPlanner)
	defer s.meter.begin(t.Context(), f.reconciler, s)()
	if f.Must(f.reconciler.syncWorkflow(t.Context(), s)); s.meter.steps > 0 {
		t.Errorf("the spec took %d steps again", s.meter.steps)
	}
	f.edit("w", func(spec *v1alpha1.WorkflowSpec) { spec.Tasks[0].ForEach.Raw = []byte("[1]") })
	if f.expect("w", "Running"); f.workflow("w").Status.RefusedSpec != "" {
		t.Error("the status still has a refused spec")
	}
}

func TestLongWorkStopsWhenItsWorkflowIsDeleted(t *testing.T) {
	f := newFixture(t, "{}")
	wf := &v1alpha1.Workflow{}
	f.CreateFromYAML(wf, "metadata: {name: w}\nspec:\n  "+strings.Replace(costly, "900", "300", 1)+oneTemplate)
	f.reconciler.client = &countingReader{Client: f, onRead: func(reads int) {
		if reads == 3 {
			f.Must(f.Delete(t.Context(), wf))
		}
	}}
	s := f.reconciler.states.getOrCreate(wf, f.reconciler.newPlanner)
	defer s.meter.begin(t.Context(), f.reconciler, s)()
	if err := f.reconciler.syncWorkflow(t.Context(), s); !errors.Is(err, errWorkflowChanged) || s.meter.steps > 4*stepsPerCheck {
		t.Errorf("got %v after %d steps", err, s.meter.steps)
	}
}

func TestALargeScriptIsStoredOnceUnlessThatIsRefused(t *testing.T) {
	for refusal, wantLarge := range map[error]int{nil: 1, apierrors.NewForbidden(corev1.Resource("configmaps"), "", errors.New("exceeded quota")): 5} {
		f, large := newFixture(t, "{}"), 0
		failOn[*corev1.ConfigMap](f, "create", refusal)
		f.apply("w", "tasks: [{name: a, forEach: [1, 2, 3, 4, 5], duration: {a: 1s}, script: "+strings.Repeat("z", 50_000)+"}]")
		for _, pod := range f.pods() {
			if pod.Size() > 50_000 {
				large++
			}
		}
		if stored := strings.Fields(f.ListNames(&corev1.ConfigMapList{})); large != wantLarge || len(f.pods()) != 5 || (len(stored) == 1) != (refusal == nil) {
			t.Errorf("%v: %d large pods, and the ConfigMaps %v", refusal, large, stored)
		}
	}
}
