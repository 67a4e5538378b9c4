package taskpod

import (
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/text"
)

// Trim returns the parts of a pod that Observe reads, for a cache to hold.
func Trim(pod *corev1.Pod) *corev1.Pod {
	wide := widthOf(pod) > 1
	trimmed := &corev1.Pod{
		ObjectMeta: metav1.ObjectMeta{
			Name:                       pod.Name,
			Namespace:                  pod.Namespace,
			UID:                        pod.UID,
			ResourceVersion:            pod.ResourceVersion,
			Generation:                 pod.Generation,
			CreationTimestamp:          pod.CreationTimestamp,
			DeletionTimestamp:          pod.DeletionTimestamp,
			DeletionGracePeriodSeconds: pod.DeletionGracePeriodSeconds,
			OwnerReferences:            pod.OwnerReferences,
			Finalizers:                 pod.Finalizers,
			Labels:                     only(pod.Labels, v1alpha1.LabelPool, v1alpha1.LabelWorkflow, v1alpha1.LabelTask),
			Annotations: only(pod.Annotations, v1alpha1.AnnotationAttempt, v1alpha1.AnnotationGeneration, v1alpha1.AnnotationMainContainer,
				v1alpha1.AnnotationTask, v1alpha1.AnnotationOutputs, v1alpha1.AnnotationTransfer, v1alpha1.AnnotationMainOutcome),
		},
		Spec: corev1.PodSpec{
			TerminationGracePeriodSeconds: pod.Spec.TerminationGracePeriodSeconds,
			SchedulerName:                 pod.Spec.SchedulerName,
			NodeName:                      pod.Spec.NodeName,
			InitContainers:                trimContainers(pod.Spec.InitContainers, wide),
			Containers:                    trimContainers(pod.Spec.Containers, wide),
			SchedulingGates:               pod.Spec.SchedulingGates,
		},
		Status: corev1.PodStatus{
			ObservedGeneration:    pod.Status.ObservedGeneration,
			Phase:                 pod.Status.Phase,
			Reason:                pod.Status.Reason,
			Message:               pod.Status.Message,
			InitContainerStatuses: trimStatuses(pod.Status.InitContainerStatuses),
			ContainerStatuses:     trimStatuses(pod.Status.ContainerStatuses),
		},
	}
	for _, c := range pod.Status.Conditions {
		if c.Type == corev1.PodScheduled || c.Type == corev1.DisruptionTarget || c.Type == corev1.PodReadyToStartContainers {
			trimmed.Status.Conditions = append(trimmed.Status.Conditions, c)
		}
	}
	return trimmed
}

func only(all map[string]string, keys ...string) map[string]string {
	kept := make(map[string]string, len(keys))
	for _, key := range keys {
		if value, ok := all[key]; ok {
			kept[key] = value
		}
	}
	return kept
}

func trimContainers(all []corev1.Container, withResources bool) []corev1.Container {
	kept := make([]corev1.Container, len(all))
	for i := range all {
		kept[i] = corev1.Container{Name: all[i].Name, RestartPolicy: all[i].RestartPolicy}
		if withResources {
			kept[i].Resources = all[i].Resources
		}
	}
	return kept
}

func trimStatuses(all []corev1.ContainerStatus) []corev1.ContainerStatus {
	kept := make([]corev1.ContainerStatus, len(all))
	for i := range all {
		kept[i] = corev1.ContainerStatus{Name: all[i].Name, State: all[i].State}
	}
	return kept
}

// TrimEvent returns the parts of an Event about a pod that WarningOf reads, for a cache to hold.
func TrimEvent(event *corev1.Event) *corev1.Event {
	const longestMessage = 300
	return &corev1.Event{
		ObjectMeta:     metav1.ObjectMeta{Name: event.Name, Namespace: event.Namespace, ResourceVersion: event.ResourceVersion},
		InvolvedObject: corev1.ObjectReference{Name: event.InvolvedObject.Name, UID: event.InvolvedObject.UID},
		Reason:         event.Reason,
		Message:        text.Line(event.Message, longestMessage),
		LastTimestamp:  metav1.NewTime(WarningOf(event).At),
	}
}
