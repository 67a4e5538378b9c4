package taskpod

import (
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
)

// CreateFitted creates a pod by calling create. If the namespace's LimitRanges or quotas refuse the pod, it resizes
// Duopool's own containers to fit them and calls create once more. readLimits returns those LimitRanges and quotas.
func CreateFitted(pod *corev1.Pod, create func(*corev1.Pod) error, readLimits func() NamespaceLimits) error {
	err := create(pod)
	if apierrors.IsForbidden(err) && len(helpersOf(pod)) > 0 && fitHelpers(pod, err.Error(), readLimits()) {
		return create(pod)
	}
	return err
}
