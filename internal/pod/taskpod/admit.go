package taskpod

import (
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
)

// CreateFitted calls create. If the namespace's rules refuse the pod, it resizes Duopool's own containers to fit those
// rules and calls create once more. readBounds returns the rules.
func CreateFitted(pod *corev1.Pod, create func(*corev1.Pod) error, readBounds func() NamespaceLimits) error {
	err := create(pod)
	if apierrors.IsForbidden(err) && len(helpersOf(pod)) > 0 && fitHelpers(pod, err.Error(), readBounds()) {
		return create(pod)
	}
	return err
}
