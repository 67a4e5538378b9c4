package machines

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/internal/spec/pools"
)

// machine is a node, or the nodes of one capacity type that a NodePool starts.
type machine struct {
	name   string
	labels map[string]string
	taints []corev1.Taint
	// accelerator is empty for a machine that has none. accelerators is how many a node has, or 0 if that is not known.
	accelerator  corev1.ResourceName
	accelerators int
	// nodePool is nil for a node that Karpenter does not manage.
	nodePool *NodePool
	// mixed is true for a NodePool that has started nodes both with and without accelerators.
	mixed bool
}

type label struct{ key, value string }

var (
	karpenterSpot = label{"karpenter.sh/capacity-type", "spot"}
	spotLabels    = []label{
		karpenterSpot, {"cloud.google.com/gke-spot", "true"}, {"eks.amazonaws.com/capacityType", "SPOT"}, {"kubernetes.azure.com/scalesetpriority", "spot"},
	}
)

// spotLabel returns the label that marks the machine as spot, or the zero value.
func (m machine) spotLabel() label {
	for _, spot := range spotLabels {
		if m.labels[spot.key] == spot.value {
			return spot
		}
	}
	return label{}
}

func (m machine) isSpot() bool { return m.spotLabel() != label{} }

func machineOfNode(node *corev1.Node) machine {
	m := machine{name: node.Name, labels: node.Labels, taints: LastingTaints(node.Spec.Taints)}
	m.accelerator = pools.AcceleratorIn(corev1.ResourceRequirements{Limits: node.Status.Allocatable})
	if whole := node.Status.Allocatable[pools.GPU]; whole.Sign() > 0 {
		m.accelerator = pools.GPU
	}
	m.accelerators = int(new(node.Status.Allocatable[m.accelerator]).Value())
	// A node whose device plugin has not started shows its GPUs only by its taints and labels.
	for _, taint := range m.taints {
		if name := corev1.ResourceName(taint.Key); m.accelerator == "" && pools.IsAccelerator(name) {
			m.accelerator = name
		}
	}
	if m.accelerator == "" && slices.ContainsFunc(gpuLabels, func(key string) bool { return m.labels[key] != "" && m.labels[key] != "false" }) {
		m.accelerator = pools.GPU
	}
	return m
}

// gpuLabels are labels that only a node with GPUs has.
var gpuLabels = []string{
	"cloud.google.com/gke-accelerator", "karpenter.k8s.aws/instance-gpu-name", "k8s.amazonaws.com/accelerator", "kubernetes.azure.com/accelerator", "nvidia.com/gpu.present",
}

// machines returns the machines with accelerators, and the others. A NodePool stands for its nodes.
func (inventory Inventory) machines() (accelerated, plain []machine) {
	var all []machine
	byNodePool := map[string][]machine{}
	for i := range inventory.Nodes {
		m := machineOfNode(&inventory.Nodes[i])
		if name := m.labels[nodePoolLabel]; slices.ContainsFunc(inventory.NodePools, func(p NodePool) bool { return p.Name == name }) {
			byNodePool[name] = append(byNodePool[name], m)
		} else {
			all = append(all, m)
		}
	}
	for i := range inventory.NodePools {
		all = append(all, machinesOfNodePool(&inventory.NodePools[i], byNodePool[inventory.NodePools[i].Name])...)
	}
	slices.SortStableFunc(all, func(a, b machine) int { return strings.Compare(a.name, b.name) })
	return where(all, func(m machine) bool { return m.accelerator != "" })
}

func machinesOfNodePool(p *NodePool, nodes []machine) []machine {
	m := machine{name: p.Name, labels: p.fixedLabels(), taints: LastingTaints(p.Taints()), accelerator: p.accelerator(), nodePool: p}
	for _, node := range nodes {
		if node.accelerators > 0 {
			m.accelerator, m.accelerators = node.accelerator, min(cmp.Or(m.accelerators, node.accelerators), node.accelerators)
		}
	}
	m.mixed = m.accelerator != "" && slices.ContainsFunc(nodes, func(node machine) bool { return node.accelerator == "" })
	if m.isSpot() || !p.allowsCapacityType(karpenterSpot.value) {
		return []machine{m}
	}
	spot := m
	spot.labels = maps.Clone(m.labels)
	spot.labels[karpenterSpot.key] = karpenterSpot.value
	return []machine{m, spot}
}

// firstCommonLabel returns the first of the keys that all machines have and that is suitable, or "".
func firstCommonLabel(machines []machine, keys []string, suitable func(key string) bool) string {
	for _, key := range keys {
		if !slices.ContainsFunc(machines, func(m machine) bool { return m.labels[key] == "" }) && suitable(key) {
			return key
		}
	}
	return ""
}

func valuesOf(machines []machine, key string) (values []string) {
	for _, m := range machines {
		values = append(values, m.labels[key])
	}
	slices.Sort(values)
	return slices.Compact(values)
}

func selectorOf(key string, values ...string) *metav1.LabelSelector {
	if len(values) == 1 {
		return &metav1.LabelSelector{MatchLabels: map[string]string{key: values[0]}}
	}
	return &metav1.LabelSelector{MatchExpressions: []metav1.LabelSelectorRequirement{{Key: key, Operator: metav1.LabelSelectorOpIn, Values: values}}}
}

// isMeantForTasks reports whether one of the machine's taints only marks its kind, and does not set it aside from its peers.
func (m machine) isMeantForTasks(taint corev1.Taint, peers []machine) bool {
	everywhere := !slices.ContainsFunc(peers, func(peer machine) bool {
		return !slices.ContainsFunc(peer.taints, func(other corev1.Taint) bool { return other.MatchTaint(&taint) })
	})
	return everywhere || m.nodePool != nil || pools.IsAccelerator(corev1.ResourceName(taint.Key)) || taint.Key == m.spotLabel().key || taint.Value == "gpu"
}

func tolerationsOf(machines []machine) (tolerations []corev1.Toleration) {
	for _, m := range machines {
		for _, taint := range m.taints {
			if toleration := (corev1.Toleration{Key: taint.Key, Operator: corev1.TolerationOpExists, Effect: taint.Effect}); !slices.Contains(tolerations, toleration) {
				tolerations = append(tolerations, toleration)
			}
		}
	}
	return tolerations
}

// where returns the machines that meet a condition, and the others.
func where(machines []machine, matches func(machine) bool) (matching, others []machine) {
	for _, m := range machines {
		if matches(m) {
			matching = append(matching, m)
		} else {
			others = append(others, m)
		}
	}
	return matching, others
}
