package taskpod

import (
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"

	"github.com/duopool/duopool/internal/text"
)

// TrimmedPod is what an informer's cache holds in place of a whole pod, to save memory. Even an empty corev1.Pod would take
// over a kilobyte.
type TrimmedPod struct {
	metav1.TypeMeta
	metav1.ObjectMeta
	Pod *Pod
}

// DeepCopyObject implements runtime.Object. The copy shares the Pod field with the original, because a Pod never changes.
func (t *TrimmedPod) DeepCopyObject() runtime.Object {
	return &TrimmedPod{ObjectMeta: *t.DeepCopy(), Pod: t.Pod}
}

// TrimPod returns what a cache holds of a pod. The owner references are kept only if no Workflow owns the pod.
func TrimPod(pod *corev1.Pod) *TrimmedPod {
	t := &TrimmedPod{ObjectMeta: metav1.ObjectMeta{Namespace: pod.Namespace, Name: pod.Name, UID: pod.UID, ResourceVersion: pod.ResourceVersion}, Pod: Observe(pod)}
	if t.Pod.Owner == "" {
		t.OwnerReferences = pod.OwnerReferences
	}
	return t
}

// TrimEvent returns the parts of an Event about a pod that WarningOf reads, for a cache to hold.
func TrimEvent(event *corev1.Event) *corev1.Event {
	const longestMessage = 300
	return &corev1.Event{
		ObjectMeta:     metav1.ObjectMeta{Name: event.Name, Namespace: event.Namespace, ResourceVersion: event.ResourceVersion},
		InvolvedObject: corev1.ObjectReference{Name: event.InvolvedObject.Name, UID: event.InvolvedObject.UID, FieldPath: event.InvolvedObject.FieldPath},
		Type:           event.Type,
		Reason:         event.Reason,
		Message:        text.SingleLine(event.Message, longestMessage),
		LastTimestamp:  metav1.NewTime(lastSeen(event)),
	}
}
