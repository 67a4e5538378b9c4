package taskpod

import (
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
)

// CreateWithinNamespaceLimits creates a pod by calling create. If the namespace's LimitRanges or quotas refuse the pod, it resizes
// Duopool's own containers to fit them and calls create once more. readLimits returns those LimitRanges and quotas.
func CreateWithinNamespaceLimits(pod *corev1.Pod, create func(*corev1.Pod) error, readLimits func() NamespaceLimits) error {
	err := create(pod)
	if apierrors.IsForbidden(err) && len(runnerContainersOf(pod)) > 0 && fitRunnerContainersToLimits(pod, err.Error(), readLimits()) {
		return create(pod)
	}
	return err
}
