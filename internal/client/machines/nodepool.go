package machines

import (
	"maps"
	"regexp"
	"slices"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/internal/spec/pools"
)

// nodePoolLabel is the label by which a node names its NodePool.
const nodePoolLabel = "karpenter.sh/nodepool"

// NodePool has the fields that Duopool reads of a NodePool of karpenter.sh/v1.
type NodePool struct {
	metav1.ObjectMeta `json:"metadata"`
	Spec              struct {
		Limits   corev1.ResourceList `json:"limits"`
		Template struct {
			metav1.ObjectMeta `json:"metadata"`
			Spec              struct {
				Taints       []corev1.Taint                   `json:"taints"`
				Requirements []corev1.NodeSelectorRequirement `json:"requirements"`
			} `json:"spec"`
		} `json:"template"`
	} `json:"spec"`
}

// Taints returns the taints that the NodePool's nodes keep once they have started.
func (p *NodePool) Taints() []corev1.Taint { return p.Spec.Template.Spec.Taints }

// requirements returns all that is known of the labels of the NodePool's nodes.
func (p *NodePool) requirements() []corev1.NodeSelectorRequirement {
	all := slices.Clone(p.Spec.Template.Spec.Requirements)
	labels := map[string]string{nodePoolLabel: p.Name}
	maps.Copy(labels, p.Spec.Template.Labels)
	for key, value := range labels {
		all = append(all, corev1.NodeSelectorRequirement{Key: key, Operator: corev1.NodeSelectorOpIn, Values: []string{value}})
	}
	return all
}

// fixedLabels returns the labels that all of the NodePool's nodes have.
func (p *NodePool) fixedLabels() map[string]string {
	labels := map[string]string{}
	for _, r := range p.requirements() {
		if r.Operator == corev1.NodeSelectorOpIn && len(r.Values) == 1 {
			labels[r.Key] = r.Values[0]
		}
	}
	return labels
}

// providerLabel matches the labels that Karpenter or its cloud provider gives a node by itself.
var providerLabel = regexp.MustCompile(`^kubernetes\.io/(os|arch)$|^(node|topology)\.(kubernetes\.io|k8s\.aws)/|^karpenter\.|^eks\.amazonaws\.com/(instance-|compute-type)`)

// Match says whether a NodePool can start a node that a selector matches.
type Match int

// A match is Possible if it rests on a label that the cloud provider sets, and Certain if the NodePool itself names all the labels.
const (
	NoMatch Match = iota
	Possible
	Certain
)

// Match compares the NodePool with a pool's selector. Karpenter gives a node any other label than its provider's only if the NodePool names
// that label.
func (p *NodePool) Match(pool *pools.Pool) Match {
	own, wanted, match := p.requirements(), pool.NodeSelectorRequirements(), Certain
	for _, r := range wanted {
		switch {
		case slices.ContainsFunc(own, func(known corev1.NodeSelectorRequirement) bool { return known.Key == r.Key }):
		case providerLabel.MatchString(r.Key):
			match = Possible
		case r.Operator == corev1.NodeSelectorOpIn || r.Operator == corev1.NodeSelectorOpExists:
			return NoMatch
		}
	}
	if !pools.AreRequirementsSatisfiable(slices.Concat(own, wanted)) {
		return NoMatch
	}
	return match
}

var (
	acceleratorLabel = regexp.MustCompile(`(?i)gpu|accelerator`)
	// gpuInstance matches the categories, families and types of AWS's machines with GPUs, and Azure's.
	gpuInstance  = regexp.MustCompile(`^[gp]($|r?[0-9])|^N$|^Standard_N`)
	instanceKind = regexp.MustCompile(`/(instance-(category|family|type)|sku-(family|name))$`)
)

// accelerator guesses the accelerator of a NodePool that has no node, and returns "" if nothing points to one.
func (p *NodePool) accelerator() corev1.ResourceName {
	if limited := pools.AcceleratorIn(corev1.ResourceRequirements{Limits: p.Spec.Limits}); limited != "" {
		return limited
	}
	for _, taint := range p.Taints() {
		if name := corev1.ResourceName(taint.Key); pools.IsAccelerator(name) {
			return name
		}
	}
	for _, r := range p.requirements() {
		present := r.Operator != corev1.NodeSelectorOpNotIn && r.Operator != corev1.NodeSelectorOpDoesNotExist && r.Operator != corev1.NodeSelectorOpLt
		onlyGPUs := r.Operator == corev1.NodeSelectorOpIn && !slices.ContainsFunc(r.Values, func(value string) bool { return !gpuInstance.MatchString(value) })
		if (present && acceleratorLabel.MatchString(r.Key) && !slices.Contains(r.Values, "false")) || (onlyGPUs && instanceKind.MatchString(r.Key)) {
			return pools.GPU
		}
	}
	return ""
}

// allowsCapacityType reports whether the NodePool's requirements name a capacity type, such as spot, among those it may start.
func (p *NodePool) allowsCapacityType(value string) bool {
	return slices.ContainsFunc(p.requirements(), func(r corev1.NodeSelectorRequirement) bool {
		return r.Key == karpenterSpot.key && r.Operator == corev1.NodeSelectorOpIn && slices.Contains(r.Values, value)
	})
}
