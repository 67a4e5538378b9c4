package taskpod

import (
	"slices"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/internal/spec/pools"
)

// confineToPool gives a pod its pool's affinity, tolerations and resources.
func confineToPool(spec *corev1.PodSpec, main *corev1.Container, pool *pools.Pool) {
	requireNodes(spec, pool.NodeSelectorRequirements())
	for _, toleration := range pool.Tolerations {
		if !slices.ContainsFunc(spec.Tolerations, func(t corev1.Toleration) bool { return t.MatchToleration(&toleration) }) {
			spec.Tolerations = append(spec.Tolerations, *toleration.DeepCopy())
		}
	}
	main.Resources = pool.WithDefaultResources(main.Resources)
}

// requireNodes adds the requirements to every term of the pod's required node affinity, because a node need match only one
// of the terms.
func requireNodes(spec *corev1.PodSpec, requirements []corev1.NodeSelectorRequirement) {
	if len(requirements) == 0 {
		return
	}
	required := &ensureNodeAffinity(spec).RequiredDuringSchedulingIgnoredDuringExecution
	if *required == nil || len((*required).NodeSelectorTerms) == 0 {
		*required = &corev1.NodeSelector{NodeSelectorTerms: []corev1.NodeSelectorTerm{{}}}
	}
	for i := range (*required).NodeSelectorTerms {
		term := &(*required).NodeSelectorTerms[i]
		term.MatchExpressions = append(term.MatchExpressions, requirements...)
	}
}

// avoidNodes adds a node affinity that makes the scheduler prefer any other node to the given nodes. An affinity is the last
// resort, because Karpenter before 1.5 starts no node for a pod whose affinity names a node, whether by matchFields or by
// kubernetes.io/hostname.
func avoidNodes(spec *corev1.PodSpec, nodes []string) {
	if len(nodes) == 0 {
		return
	}
	term := corev1.PreferredSchedulingTerm{Weight: 100}
	// A matchFields requirement takes only one value, so each node needs a requirement of its own.
	for _, node := range nodes {
		term.Preference.MatchFields = append(term.Preference.MatchFields,
			corev1.NodeSelectorRequirement{Key: metav1.ObjectNameField, Operator: corev1.NodeSelectorOpNotIn, Values: []string{node}})
	}
	affinity := ensureNodeAffinity(spec)
	affinity.PreferredDuringSchedulingIgnoredDuringExecution = append(affinity.PreferredDuringSchedulingIgnoredDuringExecution, term)
}

func ensureNodeAffinity(spec *corev1.PodSpec) *corev1.NodeAffinity {
	if spec.Affinity == nil {
		spec.Affinity = &corev1.Affinity{}
	}
	if spec.Affinity.NodeAffinity == nil {
		spec.Affinity.NodeAffinity = &corev1.NodeAffinity{}
	}
	return spec.Affinity.NodeAffinity
}
