package doctor

import (
	"strings"
	"testing"
	"time"

	apiextensionsv1 "k8s.io/apiextensions-apiserver/pkg/apis/apiextensions/v1"

	"github.com/duopool/duopool/internal/client/clienttest"
)

func TestAHealthyClusterPassesEveryCheck(t *testing.T) {
	report, findings := healthy(t).examine(t)
	if report.Faults+report.Warnings+report.Skipped > 0 || !strings.Contains(findings, "runnerFromImageVolume to true") {
		t.Errorf("got\n%s", findings)
	}
}

func TestAClusterThatDoesNotAnswerIsAnError(t *testing.T) {
	if _, err := Examine(t.Context(), clienttest.New(t).Client, Options{}); err == nil {
		t.Error("got no error")
	}
}

const (
	gpuPool     = "b: {tolerations: [{operator: Exists}], resources: {limits: {nvidia.com/gpu: 1}}, "
	gpuNodePool = "{metadata: {name: gpu}, spec: {template: {metadata: {labels: {duopool.io/pool: B}}, spec: {taints: [{key: team, effect: NoSchedule}]}}}}"
	workflow    = "io.duopool.v1alpha1.Workflow"
)

func TestEachMistakeIsFound(t *testing.T) {
	for want, spoil := range map[string]func(*cluster){
		"Fault installation: duopool-system/duopool-controller has 0 of 2":   func(c *cluster) { c.deployments[0].Status.ReadyReplicas = 0 },
		"Warning installation: duopool-system/duopool-controller has 1 of 2": func(c *cluster) { c.deployments[0].Status.ReadyReplicas = 1 },
		"Fault installation: The controller is installed more than once":     func(c *cluster) { c.deployments = append(c.deployments, c.deployments[0]) },
		"Fault installation: The pools file in the ConfigMap":                func(c *cluster) { c.pools = "b: {slots: none}" },
		"Skipped stores: The runner's image is not known":                    func(c *cluster) { c.deployments = nil },
		"Skipped taints: The pools are not known":                            func(c *cluster) { c.forbidden = []string{"/apis/apps/v1/deployments"} },
		"Skipped gpus: The nodes are not known":                              func(c *cluster) { c.forbidden = []string{"/api/v1/nodes"} },
		"Skipped controller: This check creates an object":                   func(c *cluster) { c.ReadOnly = true },

		"Fault versions: Kubernetes is v1.29.1":         func(c *cluster) { c.kubernetes = "v1.29.1" },
		"Warning versions: The controller is 0.0.1":     func(c *cluster) { c.controllerVersion = "0.0.1" },
		"Skipped versions: Kubernetes is v1.34.3-eks-1": func(c *cluster) { c.controllerVersion = "" },
		"Fault crds: The cluster has none":              func(c *cluster) { c.schemas = nil },
		"Fault crds: The CRDs are older than this CLI. They lack Backfill, Workflow.spec.tasks.batch.": func(c *cluster) {
			delete(c.schemas, "io.duopool.v1alpha1.Backfill")
			delete(c.schemas[workflow].Properties["spec"].Properties["tasks"].Items.Schema.Properties, "batch")
		},
		"Warning crds: The CRDs are newer than this CLI, which does not know Workflow.spec.later.": func(c *cluster) {
			c.schemas[workflow].Properties["spec"].Properties["later"] = apiextensionsv1.JSONSchemaProps{}
		},

		"Fault controller: No controller gave":                         func(c *cluster) { c.silent, c.Timeout = true, time.Millisecond },
		"Fault controller: The controller runs Workflows only in a, b": func(c *cluster) { c.addFlags("--namespaces=a,b") },
		"you lack the right to get pods/log":                           func(c *cluster) { c.denied = "get pods/log" },
		"lacks the right to patch workflows.duopool.io/status":         func(c *cluster) { c.denied = "patch workflows.duopool.io/status" },
		"lacks the right to create rayjobs.ray.io":                     func(c *cluster) { c.denied = "create rayjobs.ray.io"; c.addFlags("--object-kinds=rayjobs.ray.io") },
		"lacks the right to watch nodes":                               func(c *cluster) { c.denied, c.pools = "watch nodes", gpuPool+"slots: auto}" },

		"Fault pools: No node matches the selector of pool B, duopool.io/pool=B.": func(c *cluster) { delete(c.nodes, "gpu") },
		"Fault pools: Found 0 ready nodes for pool B. These are cordoned":         func(c *cluster) { c.nodes["gpu"] = readyNode("duopool.io/pool: B", "unschedulable: true", "") },
		"That is right if it has been scaled to zero": func(c *cluster) {
			c.pools = gpuPool + "autoscaling: {bootTime: auto, idleTime: auto}}"
			delete(c.nodes, "gpu")
		},
		"Warning pools: The NodePool gpu starts nodes for pool B":                  func(c *cluster) { c.nodePools = gpuNodePool },
		"duopool.io/pool=A, and no NodePool can start one":                         func(c *cluster) { c.nodePools = gpuNodePool; delete(c.nodes, "cpu") },
		"Warning overlap: Both pool A and pool B select gpu. Only a taint":         func(c *cluster) { c.pools = "a: {selector: {}}" },
		"Fault overlap: Both pool A and pool B select cpu":                         func(c *cluster) { c.pools = gpuPool + "selector: {}}" },
		"Narrow pools.b.flavors[name=x].selector or pools.b.flavors[name=y]":       func(c *cluster) { c.pools = gpuPool + "defaultFlavor: x, flavors: [{name: x}, {name: 'y'}]}" },
		"Fault taints: Taints such as nvidia.com/gpu:NoSchedule keep the pods":     func(c *cluster) { c.pools = "b: {}" },
		"Warning taints: Taints such as team:NoSchedule keep the pods of pool B":   func(c *cluster) { c.nodePools = gpuNodePool },
		"Fault gpus: The pods of pool B ask for 1 nvidia.com/gpu, which gpu":       func(c *cluster) { c.nodes["gpu"] = readyNode("duopool.io/pool: B", "", "") },
		"Warning gpus: The pods of pool B ask for 1 nvidia.com/gpu, which new":     func(c *cluster) { c.nodes["new"] = readyNode("duopool.io/pool: B", "", "") },
		"but its nodes offer only 4 amd.com/gpu":                                   func(c *cluster) { c.nodes["gpu"] = readyNode("duopool.io/pool: B", "", "amd.com/gpu: 4") },
		"Warning gpus: The pods of pool B ask for no accelerator":                  func(c *cluster) { c.pools = "b: {tolerations: [{operator: Exists}]}" },
		"Warning quotas: A task's pod on pool A is refused in ns: exceeded quota":  func(c *cluster) { c.refusal = "exceeded quota: q, requested: pods=1" },
		"Fault quotas: A task's pod on pool A is refused in ns: a webhook says no": func(c *cluster) { c.refusal = "a webhook says no" },
		"Skipped quotas: Could not try a pod":                                      func(c *cluster) { c.refusal = `User "u" cannot create resource "pods"` },
		"Fault quotas: A task's pod on pool B is refused in ns: exceeded quota": func(c *cluster) {
			c.refusal, c.quotas = "exceeded quota: q, requested: gpu", "{metadata: {name: q}, spec: {hard: {requests.nvidia.com/gpu: 0}}}"
		},
		"Fault quotas: The quota q allows no more of count/workflowslices.duopool.io": func(c *cluster) {
			c.quotas = "{metadata: {name: q}, spec: {hard: {count/workflowslices.duopool.io: 0}}}"
		},

		"Skipped stores: No pod would get a node":                func(c *cluster) { c.deployments[1].Status.ReadyReplicas = 0 },
		"Warning extender: Duopool's kube-scheduler is 1.34.3":   func(c *cluster) { c.kubernetes = "v1.35.0" },
		"Fault extender: Duopool's kube-scheduler is 1.34.3":     func(c *cluster) { c.kubernetes = "v1.33.0" },
		"Fault extender: The scheduler gets no answer":           func(c *cluster) { c.binds = true },
		"Fault extender: The scheduler duopool-scheduler has no": func(c *cluster) { c.extenderStatus, c.Timeout = "{}", time.Millisecond },
		"OK extender: The chart's scheduler is off":              func(c *cluster) { c.deployments = c.deployments[:1]; c.addFlags("--scheduler-name=") },
		"OK runner: The runner is mounted":                       func(c *cluster) { c.addFlags("--runner-from-image-volume") },
		"the API server drops image volumes":                     func(c *cluster) { c.dropsImageVolumes = true; c.addFlags("--runner-from-image-volume") },
		"which the container runtime of gpu cannot do": func(c *cluster) {
			c.nodes["gpu"] = strings.Replace(c.nodes["gpu"], "2.1.4", "1.7.2", 1)
			c.addFlags("--runner-from-image-volume")
		},

		"OK stores: A pod on pool A can write, read and delete in pools.b.store": func(c *cluster) { c.pools += "\n" + gpuPool + "store: {url: 's3://b'}}" },
		"OK stores: A pod on pool B starts the runner. There is no store":        func(c *cluster) { c.pools = "" },
		"Fault stores: A pod on pool B cannot use pools.a.store":                 func(c *cluster) { c.storeStatus = exited(1, "no bucket\x1b[2J") },
		"Skipped stores: A pod on pool A gets no node now":                       func(c *cluster) { c.storeStatus = c.extenderStatus },
		"Fault stores: A pod on pool A that uses pools.a.store is refused":       func(c *cluster) { c.refusal = "violates PodSecurity" },
		"Skipped taints: Karpenter's NodePools are not checked":                  func(c *cluster) { c.forbidden = []string{"/apis/karpenter.sh/v1/nodepools"} },
		"Fault pools: Found 0 ready nodes for pool A": func(c *cluster) {
			c.nodes["cpu"] = readyNode("duopool.io/pool: A", "taints: [{key: node.kubernetes.io/disk-pressure, effect: NoSchedule}]", "")
		},
		"Skipped stores: The runner is older":             func(c *cluster) { c.storeStatus = exited(2, "  wait   do nothing until told to stop") },
		"Fault stores: A pod on pool A has not succeeded": func(c *cluster) { c.storeStatus, c.Timeout = "{}", time.Millisecond },
		"Fault stores: A pod on pool A cannot pull": func(c *cluster) {
			c.storeStatus = "{containerStatuses: [{name: main, state: {waiting: {reason: ErrImagePull}}}]}"
		},
		"Fault stores: A pod on pool A cannot mount": func(c *cluster) { c.storeStatus, c.events = "{}", "{reason: FailedMount, message: secret not found}" },
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			c := healthy(t)
			spoil(c)
			if _, findings := c.examine(t); !strings.Contains(findings, want) || strings.Contains(findings, "\x1b") {
				t.Errorf("got\n%s", findings)
			}
		})
	}
}

func TestSlicesAndWholeGPUsMayShareASelector(t *testing.T) {
	c := healthy(t)
	c.nodes["sliced"] = readyNode("duopool.io/pool: B", "", "nvidia.com/mig-1g.5gb: 7")
	c.pools = gpuPool + "defaultFlavor: whole, flavors: [{name: whole}, {name: slice, resources: {limits: {nvidia.com/mig-1g.5gb: 1}}}]}"
	if report, findings := c.examine(t); report.Faults+report.Warnings > 0 {
		t.Errorf("got\n%s", findings)
	}
}

func TestANodeGroupBesideANodePoolIsNoOverlap(t *testing.T) {
	c := healthy(t)
	c.nodes = map[string]string{"cpu": readyNode("eks.amazonaws.com/nodegroup: cpu", "", "")}
	c.nodePools = "{metadata: {name: gpu}}"
	c.pools = "a: {selector: {matchLabels: {eks.amazonaws.com/nodegroup: cpu}}}\n" + gpuPool + "selector: {matchLabels: {karpenter.sh/nodepool: gpu}}, autoscaling: {bootTime: auto, idleTime: auto}}"
	if report, findings := c.examine(t); report.Faults+report.Warnings > 0 || !strings.Contains(findings, "Skipped gpus") {
		t.Errorf("got\n%s", findings)
	}
}
