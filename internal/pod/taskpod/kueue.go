package taskpod

import (
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/labels"
)

// kueueGate is the scheduling gate that Kueue's webhook adds (kueue.sigs.k8s.io/docs/tasks/run/plain_pods).
const kueueGate = "kueue.x-k8s.io/admission"

// AwaitsKueue reports whether a pod waits for Kueue to admit it.
func AwaitsKueue(pod *corev1.Pod) bool {
	return slices.Contains(pod.Spec.SchedulingGates, corev1.PodSchedulingGate{Name: kueueGate})
}

// kueueManaged is the label that Kueue's webhook gives each pod that it queues.
const kueueManaged = "kueue.x-k8s.io/managed"

// unmatchedKueueSelector returns the nodeSelector of a pod that Kueue has admitted but that matches no node, and otherwise
// "". Such a pod can exist because Kueue adds a ResourceFlavor's nodeLabels to the nodeSelector when it admits a pod, and
// checks them against the pod's affinity only for the label keys that the flavors have.
func unmatchedKueueSelector(pod *corev1.Pod) string {
	unscheduled := findCondition(pod, corev1.PodScheduled, corev1.ConditionFalse)
	if pod.Labels[kueueManaged] != "true" || unscheduled == nil || unscheduled.Reason != corev1.PodReasonUnschedulable {
		return ""
	}
	// "Insufficient" in the scheduler's message means that some node matched the selector, and only lacked a resource.
	if !strings.Contains(unscheduled.Message, "didn't match Pod's node affinity/selector") || strings.Contains(unscheduled.Message, "Insufficient") {
		return ""
	}
	return labels.Set(pod.Spec.NodeSelector).String()
}
