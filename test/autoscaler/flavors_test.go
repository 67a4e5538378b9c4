//go:build autoscaler

package autoscaler

import (
	"maps"
	"os"
	"testing"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/localcluster"
	"github.com/duopool/duopool/test/harness"
)

// flavoredNodePool has two types of GPU. Left to itself, Karpenter would start the cheapest type that fits, which is gpu-1.
const flavoredNodePool = `
apiVersion: karpenter.sh/v1
kind: NodePool
metadata: {name: gpu}
spec:
  disruption: {consolidationPolicy: WhenEmptyOrUnderutilized, consolidateAfter: 30s, budgets: [{nodes: 100%}]}
  template:
    metadata: {labels: {duopool.io/pool: B}}
    spec:
      nodeClassRef: {group: karpenter.kwok.sh, kind: KWOKNodeClass, name: default}
      taints: [{key: nvidia.com/gpu, effect: NoSchedule}]
      requirements:
        - {key: karpenter.sh/capacity-type, operator: In, values: [on-demand, spot]}
        - {key: node.kubernetes.io/instance-type, operator: In, values: [gpu-1, gpu-fast]}
`

func TestKarpenterStartsTheNodeOfThePlannedFlavor(t *testing.T) {
	c := startCluster(t, localcluster.Options{})
	_, err := c.Kubectl(t.Context(), flavoredNodePool, "apply", "-f", "-")
	must(t, err)
	must(t, os.WriteFile(c.FilePath("pools.yaml"), poolsFile("", `autoscaling: {bootTime: 35s, idleTime: 55s}, defaultFlavor: slow, flavors: [
{name: slow, selector: {matchLabels: {node.kubernetes.io/instance-type: gpu-1, karpenter.sh/capacity-type: on-demand}}, pricePerSlotHour: "1"},
{name: fast, selector: {matchLabels: {node.kubernetes.io/instance-type: gpu-fast}}, pricePerSlotHour: "3"},
{name: fast-spot, spotOf: fast, selector: {matchLabels: {node.kubernetes.io/instance-type: gpu-fast, karpenter.sh/capacity-type: spot}}, pricePerSlotHour: "1"}]`), 0o600))
	_, err = c.StartController("controller", "", "--pools="+c.FilePath("pools.yaml"), localcluster.RunnerImageFlag, "--placeholder-priority-class=placeholder")
	must(t, err)
	t.Parallel()
	n := harness.New(t, c.Cluster)
	expectNode := func(task string, attempt int, want string) *corev1.Node {
		node := &corev1.Node{}
		n.Must(n.Client.Get(t.Context(), n.Key(n.AwaitPod(task, attempt, harness.FirstContainerRunning).Spec.NodeName), node))
		if got := node.Labels[corev1.LabelInstanceTypeStable] + " " + node.Labels["karpenter.sh/capacity-type"]; got != want {
			t.Errorf("%s runs on %s, want %s", task, got, want)
		}
		return node
	}

	n.ApplyWorkflow("types", `tasks:
- {name: long, command: [sleep, "40"], flavors: [{name: slow, duration: 100s}, {name: fast, duration: 40s}]}
- {name: short, command: [sleep, "35"], flavors: [{name: slow, duration: 35s}, {name: fast, duration: 14s}]}`)
	expectNode("long", 1, "gpu-fast on-demand")
	expectNode("short", 1, "gpu-1 on-demand")
	n.AwaitPhase("types", v1alpha1.WorkflowSucceeded)
	if _, nodes := c.takeClaims(n); !maps.Equal(nodes, map[string]int{"gpu-1": 1, "gpu-fast": 1}) {
		t.Errorf("Karpenter has started %v", nodes)
	}

	// A cloud provider deletes the NodeClaim when it is told that a spot machine will go. The template lets Karpenter drain the pod,
	// since these simulated machines never go by themselves.
	n.ApplyWorkflow("spot", `targetMakespan: 20m
templates: [{name: t, pod: {metadata: {annotations: {karpenter.sh/do-not-disrupt: "false"}}, spec: {containers: [{name: main, image: busybox}]}}}]
tasks: [{name: train, interruptible: true, command: [sleep, "30"], flavors: [{name: fast, duration: 30s}]}]`)
	n.MustKubectl("delete", "nodeclaim", expectNode("train", 1, "gpu-fast spot").OwnerReferences[0].Name, "--wait=false")
	expectNode("train", 2, "gpu-fast spot")
	if task := harness.StatusOfTask(n.AwaitPhase("spot", v1alpha1.WorkflowSucceeded), "train"); task.Failures+task.Disruptions != 0 || task.Interruptions.SpotLosses != 1 {
		t.Errorf("got %+v", task)
	}
}
