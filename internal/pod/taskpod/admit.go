package taskpod

import (
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
)

// CreateFitted calls create, and if the namespace's rules refuse the pod, calls it once more with Duopool's own
// containers fitted to those rules. readBounds returns what it can read of them.
func CreateFitted(pod *corev1.Pod, create func(*corev1.Pod) error, readBounds func() NamespaceLimits) error {
	err := create(pod)
	if apierrors.IsForbidden(err) && len(helpersOf(pod)) > 0 && fitHelpers(pod, err.Error(), readBounds()) {
		return create(pod)
	}
	return err
}
