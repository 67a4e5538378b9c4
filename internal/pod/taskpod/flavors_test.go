package taskpod

import (
	"fmt"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/spec/pools"
)

func buildOnFlavor(t *testing.T, fields, flavor string, memory Memory) *corev1.Pod {
	t.Helper()
	nodePools, err := pools.Parse([]byte(`b: {resources: {limits: {nvidia.com/gpu: 1}}, defaultFlavor: big, flavors: [{name: big, selector: {matchLabels: {kind: big}}},
  {name: slice, resources: {limits: {nvidia.com/mig-1g.5gb: 1}}}, {name: spot, spotOf: big, selector: {matchLabels: {kind: spot}}}]}`))
	wf := parse[v1alpha1.Workflow](t, `
spec:
  interruptible: true
  pools: {a: {store: {url: "s3://a"}}, b: {store: {url: "s3://b"}}}
  templates: [{name: t, pod: {spec: {containers: [{name: m, image: i, resources: {limits: {nvidia.com/gpu: 1}}}]}}}]
  tasks: [{name: t, duration: {b: auto}, `+fields+"}]")
	d, errs := dag.Build(&wf.Spec, nodePools)
	if err != nil || len(errs) > 0 {
		t.Fatal(err, errs)
	}
	return Builder{Pools: nodePools}.Build(wf, BuildRequest{
		Task: &d.Tasks[0], Attempt: naming.Attempt{Task: "t", Number: 1}, Pool: "B", Flavor: flavor, Memory: memory, Storage: &StorageAccess{Stores: d.Stores},
	})
}

func TestAPodGetsItsFlavorsNodesAndAccelerator(t *testing.T) {
	for flavor, want := range map[string]string{"big": "[big] nvidia.com/gpu", "spot": "[spot] nvidia.com/gpu", "slice": "[B] nvidia.com/mig-1g.5gb"} {
		pod := buildOnFlavor(t, "", flavor, Memory{})
		main, required := pod.Spec.Containers[0], pod.Spec.Affinity.NodeAffinity.RequiredDuringSchedulingIgnoredDuringExecution.NodeSelectorTerms[0].MatchExpressions
		got := fmt.Sprint(required[len(required)-1].Values, " ", pools.AcceleratorIn(main.Resources))
		if got != want || len(main.Resources.Limits) != 1 || Observe(pod).Flavor != flavor || main.Env[4] != (corev1.EnvVar{Name: "DUOPOOL_FLAVOR", Value: flavor}) {
			t.Errorf("%s: got %s, with %v", flavor, got, main)
		}
	}
}

func TestACheckpointIsKeptByTheRunnerOrBesideAnEntrypoint(t *testing.T) {
	for fields, want := range map[[2]string]string{{"command: [run],", "spot"}: "1 false", {"", "spot"}: "3 false", {"", "big"}: "3 true"} {
		pod := buildOnFlavor(t, fields[0]+"checkpoint: {path: /state/}", fields[1], Memory{})
		main := &pod.Spec.Containers[0]
		got := fmt.Sprint(len(pod.Spec.InitContainers), pod.Annotations["karpenter.sh/do-not-disrupt"] == "true")
		keeper := pod.Spec.InitContainers[len(pod.Spec.InitContainers)-1]
		if arguments := fmt.Sprint(main.Command, main.Args, main.Env, keeper.Args); got != want || dag.MountContaining(main, "/state") == nil || !strings.Contains(arguments, "s3://b/") {
			t.Errorf("%v: got %s, with %s", fields, got, arguments)
		}
	}
}

func TestWhichEndsAreKillsForMemory(t *testing.T) {
	const gib = 1 << 30
	// The message is put together as evictionMessage in the kubelet's pkg/kubelet/eviction/helpers.go does it.
	const evicted = "The node was low on resource: %[1]s. Threshold quantity: 100Mi, available: 5Mi. Container m was using 3145728Ki, request is 1Gi, has larger consumption of %[1]s. "
	pod := Observe(buildOnFlavor(t, "command: [run], resources: {requests: {memory: auto}}", "big", Memory{Request: gib, Limit: 2 * gib, Most: 8 * gib}))
	for want, outcomes := range map[int64][]AttemptOutcome{
		2 * gib: {{State: Failed, Reason: "OOMKilled", ExitCode: 137}, {State: Failed, Reason: "Error", ExitCode: 137}},
		3 * gib: {{State: Disrupted, Reason: "Evicted", Message: fmt.Sprintf(evicted, "memory")}},
		0:       {{State: Failed, Reason: "Error", ExitCode: 1}, {State: Disrupted, ExitCode: 137}, {State: Disrupted, Message: fmt.Sprintf(evicted, "ephemeral-storage")}},
	} {
		for _, pod.AttemptOutcome = range outcomes {
			if had, killed := pod.MemoryAtKill(); had != want || killed != (want > 0) {
				t.Errorf("%+v: got %d, want %d", pod.AttemptOutcome, had, want)
			}
		}
	}
	if _, killed := (&Pod{AttemptOutcome: AttemptOutcome{State: Failed, Reason: "OOMKilled"}}).MemoryAtKill(); killed {
		t.Error("a task whose memory is not auto would get more")
	}
}
