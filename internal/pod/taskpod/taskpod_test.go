package taskpod

import (
	"fmt"
	"testing"

	"github.com/google/go-cmp/cmp"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/validation"
	"pgregory.net/rapid"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/spec/pools"
)

func parse[T any](t *testing.T, text string) *T {
	t.Helper()
	var value T
	if err := yaml.UnmarshalStrict([]byte(text), &value); err != nil {
		t.Fatal(err)
	}
	return &value
}

// The pods of a run under way are found by their names, labels and annotations, so these must never change.
func TestBuild(t *testing.T) {
	wf := parse[v1alpha1.Workflow](t, `
metadata: {name: photos, namespace: ns, uid: 6f1c}
spec:
  templates:
  - name: t
    pod:
      metadata: {labels: {team: x, duopool.io/pool: A}}
      spec:
        containers:
        - {name: side, image: s}
        - name: main
          image: m
          args: [kept]
          env: [{name: DUOPOOL_POOL, value: forged}, {name: X, value: old}, {name: Z, value: $(X)}]
  tasks: [{name: Embed.1, duration: {b: 1s}, command: [run], env: [{name: X, value: new}, {name: W, value: more}]}]`)
	d, errs := dag.Build(&wf.Spec, nil)
	if len(errs) > 0 {
		t.Fatal(errs)
	}
	attempt := naming.Attempt{Task: "Embed.1", Generation: 3, Number: 2}
	got := Builder{Pools: pools.Default(), SchedulerName: "second"}.Build(wf, BuildRequest{Task: &d.Tasks[0], Attempt: attempt, Pool: "B", ParentNodes: []string{"n1", "n2"}})
	const ours = `{name: DUOPOOL_POOL, value: B}, {name: DUOPOOL_WORKFLOW, value: photos}, {name: DUOPOOL_TASK, value: Embed.1}, {name: DUOPOOL_ATTEMPT, value: "2"}`
	want := parse[corev1.Pod](t, `
metadata:
  name: photos-embed-1-4b20509439
  namespace: ns
  labels: {team: x, duopool.io/pool: B, duopool.io/workflow: photos, duopool.io/task: Embed.1}
  annotations:
    duopool.io/attempt: "2"
    duopool.io/generation: "3"
    duopool.io/main-container: main
    duopool.io/parent-nodes: n1,n2
    kubectl.kubernetes.io/default-container: main
    karpenter.sh/do-not-disrupt: "true"
    cluster-autoscaler.kubernetes.io/safe-to-evict: "false"
  finalizers: [duopool.io/outcome]
  ownerReferences: [{apiVersion: duopool.io/v1alpha1, kind: Workflow, name: photos, uid: 6f1c, controller: true, blockOwnerDeletion: true}]
spec:
  restartPolicy: Never
  schedulerName: second
  tolerations: [{key: nvidia.com/gpu, operator: Exists}]
  affinity:
    nodeAffinity:
      requiredDuringSchedulingIgnoredDuringExecution:
        nodeSelectorTerms: [{matchExpressions: [{key: duopool.io/pool, operator: In, values: [B]}]}]
  containers:
  - {name: side, image: s, env: [`+ours+`]}
  - name: main
    image: m
    command: [run]
    args: [kept]
    env: [`+ours+`, {name: X, value: new}, {name: Z, value: $(X)}, {name: W, value: more}]
    resources: {limits: {nvidia.com/gpu: 1}}
    terminationMessagePolicy: FallbackToLogsOnError`)
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
	if seen := Observe(got); seen.Attempt != attempt || seen.Owner != "6f1c" || !seen.HasFinalizer {
		t.Errorf("read back as %+v", seen)
	}
}

func TestContainerThatNamesTheGPUKeepsItsOwnAmount(t *testing.T) {
	main := parse[corev1.Container](t, `{name: m, resources: {requests: {nvidia.com/gpu: 0}}}`)
	confineToPool(&corev1.PodSpec{}, main, pools.Default()[v1alpha1.PoolB])
	if len(main.Resources.Limits) > 0 {
		t.Errorf("got %v", main.Resources)
	}
}

func TestNamesAreValid(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		workflow := rapid.StringMatching(`[a-z0-9]([a-z0-9-]{0,60}[a-z0-9])?(\.[a-z0-9]{1,40}){0,4}`).Draw(t, "workflow")
		task := rapid.StringMatching(`([A-Za-z0-9][-A-Za-z0-9_.]{0,61})?[A-Za-z0-9]`).Draw(t, "task")
		name := naming.Attempt{Task: task, Number: 1}.PodName(workflow, "uid")
		if problems := append(validation.IsDNS1123Label(name), validation.IsValidLabelValue(naming.LabelValue(workflow))...); len(problems) > 0 {
			t.Fatalf("%s: %v", name, problems)
		}
	})
}

func TestOwnAcceleratorReplacesTheDefault(t *testing.T) {
	for resource, wantsGPU := range map[string]bool{
		"nvidia.com/mig-1g.5gb: 1": false, "amd.com/gpu: 1": false, "nvidia.com/gpu.shared: 1": false, "google.com/tpu: 4": false,
		"gpu.intel.com/i915: 1": false, "aws.amazon.com/neuroncore: 1": false,
		"amd.com/gpu: 0": true, "rdma/hca: 1": true, "nvidia.com/gpumem: 3000": true, "hugepages-2Mi: 2Mi": true,
	} {
		main := parse[corev1.Container](t, `{name: m, resources: {limits: {`+resource+`}}}`)
		confineToPool(&corev1.PodSpec{}, main, pools.Default()[v1alpha1.PoolB])
		if _, has := main.Resources.Limits[pools.GPU]; has != wantsGPU {
			t.Errorf("%s: got %v", resource, main.Resources.Limits)
		}
	}
}

func TestSubPathOfAFanOutsFolder(t *testing.T) {
	for _, c := range []struct{ under, subPath, want string }{
		{"", "", "true  "}, {"", "x/y", "true x/y "}, {"p1", "", "true  p1"}, {"p1", "p1", "true  "}, {"p1", "p1/x", "true x "},
		{"r/p1", "r", "true  p1"}, {"p10", "p1", "false"}, {"p1", "p10", "false"},
	} {
		part, wanted := partOfFileInsideSubPath(c.under, c.subPath)
		if got := fmt.Sprintf("%t %s %s", wanted, part.SubPath, part.Under); got != c.want && (wanted || c.want != "false") {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}

// Stores hold these names.
func TestFolderOfAnAttemptIsPinned(t *testing.T) {
	if got := (naming.Attempt{Task: "plot.p1", Generation: 2, Number: 3}).StoreFolder(); got != "9e36ea7b5d78c101" {
		t.Error(got)
	}
}
