package taskpod

import (
	"slices"

	corev1 "k8s.io/api/core/v1"
)

// Kueue's names, from kueue.sigs.k8s.io/docs/tasks/run/plain_pods.
const (
	// LabelKueueQueue names the LocalQueue that is to admit a pod.
	LabelKueueQueue = "kueue.x-k8s.io/queue-name"
	// LabelKueuePriority names its WorkloadPriorityClass.
	LabelKueuePriority = "kueue.x-k8s.io/priority-class"

	kueueGate = "kueue.x-k8s.io/admission"
)

// AwaitsKueue reports whether a pod is behind the gate that Kueue's webhook adds.
func AwaitsKueue(pod *corev1.Pod) bool {
	return slices.Contains(pod.Spec.SchedulingGates, corev1.PodSchedulingGate{Name: kueueGate})
}
