package pools

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/labels"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// Kubernetes does not mark which extended resources are accelerators, so they are recognised by the names that device
// plugins use. The resources gpumem and gpucores, of the GPU-sharing plugin HAMi, are not accelerators: they only say how
// much of a requested GPU a pod gets.
var (
	acceleratorName = regexp.MustCompile(`(?i)gpu|/mig-|/[tn]pu|/neuron|/gaudi|/ascend`)
	gpuQualifier    = regexp.MustCompile(`^nvidia\.com/gpu(mem|cores)`)
)

// IsAccelerator reports whether a resource is a GPU, a slice of a GPU, or a similar device.
func IsAccelerator(name corev1.ResourceName) bool {
	return strings.Contains(string(name), "/") && acceleratorName.MatchString(string(name)) && !gpuQualifier.MatchString(string(name))
}

// AcceleratorIn returns the name of an accelerator that resources ask for, or "" if they ask for none.
func AcceleratorIn(resources corev1.ResourceRequirements) corev1.ResourceName {
	for _, list := range []corev1.ResourceList{resources.Limits, resources.Requests} {
		for _, name := range slices.Sorted(maps.Keys(list)) {
			if quantity := list[name]; IsAccelerator(name) && quantity.Sign() > 0 {
				return name
			}
		}
	}
	return ""
}

// PodPoolMismatch says why a pod cannot run on a pool.
type PodPoolMismatch struct {
	// Field is the path of the field in the pod's spec that keeps the pod off the pool, and Reason says why it does.
	Field, Reason string
	// Certain is true if no node can fit the pod, and false if an unusual cluster might have such a node.
	Certain bool
}

// WhyPodCannotRun returns why a pod cannot run on a flavor, or nil if it can.
func (ps Pools) WhyPodCannotRun(flavor *Flavor, spec *corev1.PodSpec) *PodPoolMismatch {
	name, pool, excluded := flavor.PoolName(), flavor.Pool, fmt.Sprintf("excludes every node of %s", flavor)
	required := pool.NodeSelectorRequirements()
	for key, value := range spec.NodeSelector {
		required = append(required, corev1.NodeSelectorRequirement{Key: key, Operator: corev1.NodeSelectorOpIn, Values: []string{value}})
	}
	if !AreRequirementsSatisfiable(required) {
		return &PodPoolMismatch{Field: "nodeSelector", Reason: excluded, Certain: true}
	}
	fits := func(term corev1.NodeSelectorTerm) bool {
		return AreRequirementsSatisfiable(slices.Concat(required, term.MatchExpressions))
	}
	if terms := requiredNodeAffinityTerms(spec); len(terms) > 0 && !slices.ContainsFunc(terms, fits) {
		return &PodPoolMismatch{Field: "affinity.nodeAffinity", Reason: excluded, Certain: true}
	}
	// A pod that selects the other pool's nodes probably cannot run on this pool. That is not certain, because pools that
	// use different label keys could have nodes in common.
	selected := labels.Set(spec.NodeSelector)
	for otherName, other := range ps {
		if other.nodes.Matches(selected) && !other.nodes.Matches(labels.Set{}) && !ps[name].nodes.Matches(selected) {
			return &PodPoolMismatch{Field: "nodeSelector", Reason: fmt.Sprintf("selects the nodes of pool %s", otherName)}
		}
	}
	if offered := AcceleratorIn(pool.Resources); (name == v1alpha1.PoolA && offered == "") || (flavor.Name != "" && offered != "") {
		return whyAcceleratorIsNotOffered(flavor, spec)
	}
	return nil
}

func whyAcceleratorIsNotOffered(flavor *Flavor, spec *corev1.PodSpec) *PodPoolMismatch {
	for i, c := range slices.Concat(spec.Containers, spec.InitContainers) {
		if accelerator := AcceleratorIn(c.Resources); accelerator != "" && accelerator != AcceleratorIn(flavor.Resources) {
			path := fmt.Sprintf("containers[%d].resources", i)
			if i >= len(spec.Containers) {
				path = fmt.Sprintf("initContainers[%d].resources", i-len(spec.Containers))
			}
			return &PodPoolMismatch{Field: path, Reason: fmt.Sprintf("asks for %s, which %s does not offer", accelerator, flavor)}
		}
	}
	return nil
}

func requiredNodeAffinityTerms(spec *corev1.PodSpec) []corev1.NodeSelectorTerm {
	if spec.Affinity == nil || spec.Affinity.NodeAffinity == nil || spec.Affinity.NodeAffinity.RequiredDuringSchedulingIgnoredDuringExecution == nil {
		return nil
	}
	return spec.Affinity.NodeAffinity.RequiredDuringSchedulingIgnoredDuringExecution.NodeSelectorTerms
}

// AreRequirementsSatisfiable reports whether any set of labels could meet all the requirements. For each key it is enough to try three
// cases: no label, each value that a requirement names, and one value that none names. Gt and Lt are treated as Exists.
func AreRequirementsSatisfiable(requirements []corev1.NodeSelectorRequirement) bool {
	const absent, unnamed = "\x00absent", "\x00unnamed"
	byKey := map[string][]corev1.NodeSelectorRequirement{}
	for _, r := range requirements {
		byKey[r.Key] = append(byKey[r.Key], r)
	}
	for _, onKey := range byKey {
		candidates := []string{absent, unnamed}
		for _, r := range onKey {
			candidates = append(candidates, r.Values...)
		}
		for _, r := range onKey {
			named := map[string]bool{}
			for _, value := range r.Values {
				named[value] = true
			}
			candidates = slices.DeleteFunc(candidates, func(value string) bool {
				switch r.Operator {
				case corev1.NodeSelectorOpIn:
					return !named[value]
				case corev1.NodeSelectorOpNotIn:
					return named[value]
				case corev1.NodeSelectorOpDoesNotExist:
					return value != absent
				}
				return value == absent
			})
		}
		if len(candidates) == 0 {
			return false
		}
	}
	return true
}
