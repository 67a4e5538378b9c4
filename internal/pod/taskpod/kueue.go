package taskpod

import (
	"slices"

	corev1 "k8s.io/api/core/v1"
)

// kueueGate is the scheduling gate that Kueue's webhook adds (kueue.sigs.k8s.io/docs/tasks/run/plain_pods).
const kueueGate = "kueue.x-k8s.io/admission"

// AwaitsKueue reports whether a pod waits for Kueue to admit it.
func AwaitsKueue(pod *corev1.Pod) bool {
	return slices.Contains(pod.Spec.SchedulingGates, corev1.PodSchedulingGate{Name: kueueGate})
}
