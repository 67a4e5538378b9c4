package workflow

import (
	"math"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/prometheus/client_golang/prometheus/testutil"
	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/fleet"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

const (
	autoscaledPools = "b: {resources: {limits: {nvidia.com/gpu: 1}}, autoscaling: {bootTime: 10h, idleTime: 10m}}"
	cpuThenGPU      = "tasks: [{name: load, duration: {a: 5h}}, {name: train, dependsOn: [load], duration: {b: 1m}}]"
)

func (f *fixture) expectPlaceholders(want int) {
	f.T.Helper()
	if got := slices.DeleteFunc(f.pods(), func(pod corev1.Pod) bool { return pod.Labels[v1alpha1.LabelPlaceholder] == "" }); len(got) != want {
		f.T.Fatalf("the pods are %s, want %d placeholders; the last error was %v", f.ListNames(&corev1.PodList{}), want, f.lastErr)
	}
}

func TestANewControllerDeletesThePlaceholdersThatAreNoLongerNeeded(t *testing.T) {
	edit := func(change func(*v1alpha1.WorkflowSpec)) func(*fixture) {
		return func(f *fixture) { f.edit("w", change) }
	}
	for name, change := range map[string]func(*fixture){
		"launch":  func(f *fixture) { f.succeed("w-load", "") },
		"cancel":  edit(func(spec *v1alpha1.WorkflowSpec) { spec.Cancel = true }),
		"suspend": edit(func(spec *v1alpha1.WorkflowSpec) { spec.Suspend = true }),
		"invalid": edit(func(spec *v1alpha1.WorkflowSpec) { spec.Tasks[1].DependsOn = []string{"nothing"} }),
		"delete": func(f *fixture) {
			wf := f.workflow("w")
			f.Must(f.Delete(t.Context(), wf))
			f.reconciler.queue.Add(reconcile.Request{NamespacedName: client.ObjectKeyFromObject(wf)})
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, autoscaledPools)
			f.apply("w", cpuThenGPU)
			f.restart()
			f.settle()
			f.expectPlaceholders(1)
			change(f)
			f.settle()
			f.expectPlaceholders(0)
		})
	}
}

func TestARefusedPlaceholderStopsNothingAndIsTriedAgain(t *testing.T) {
	f := newFixture(t, autoscaledPools)
	f.Fail = func(verb string, object client.Object) error {
		if verb == "create" && object.GetLabels()[v1alpha1.LabelPlaceholder] != "" {
			return forbidden("no PriorityClass with name low was found")
		}
		return nil
	}
	f.apply("w", cpuThenGPU)
	f.expect("w", "Running")
	f.expectEvent("PlaceholderRefused Could not start a node ahead")
	f.Fail = nil
	f.settle()
	f.expectPlaceholders(0)
	f.clock.Step(placeholderRetryInterval)
	f.settle()
	f.expectPlaceholders(1)
}

func TestAGPUNodeIsReadyOnceItOffersItsGPUs(t *testing.T) {
	f := newFixture(t, autoscaledPools)
	for _, c := range []struct {
		pool, gpus string
		want       []fleet.Node
	}{
		{"B", "4", []fleet.Node{{Name: "node", Flavor: pools.DefaultFlavor(placement.B), Slots: 4, Ready: true}}},
		{"B", "0", []fleet.Node{{Name: "node", Flavor: pools.DefaultFlavor(placement.B)}}},
		{"A", "0", nil},
	} {
		node := &corev1.Node{}
		f.Must(yaml.UnmarshalStrict([]byte(`{metadata: {name: node, labels: {duopool.io/pool: `+c.pool+`}},
  status: {conditions: [{type: Ready, status: "True"}], allocatable: {pods: 9, nvidia.com/gpu: `+c.gpus+`}}}`), node))
		if diff := cmp.Diff(c.want, autoscaledNodeOf(node, f.opts.Builder.Pools).inPools); diff != "" {
			t.Errorf("%+v: %s", c, diff)
		}
	}
}

func TestARetriedRunAddsOnlyTheRestOfItsBillToTheMetrics(t *testing.T) {
	bill := runBill.WithLabelValues("actual")
	before := testutil.ToFloat64(bill)
	counted := &v1alpha1.Usage{Cost: "1", Bill: "4", Baselines: &v1alpha1.Baselines{}}
	recordUsageMetrics(&v1alpha1.WorkflowStatus{Usage: &v1alpha1.Usage{Cost: "2", Bill: "9", Baselines: &v1alpha1.Baselines{}}}, counted, true)
	if got := testutil.ToFloat64(bill) - before; math.Abs(got-5) > 1e-9 {
		t.Errorf("got %v", got)
	}
}
