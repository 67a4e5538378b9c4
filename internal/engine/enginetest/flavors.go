package enginetest

import (
	"testing"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/internal/pod/taskpod"
)

// NewWorldWithFlavors is NewWorld with three flavors on pool B: big, the cheaper small, and big-spot, which is the cheapest.
func NewWorldWithFlavors(t testing.TB, spec string) *World {
	return NewWorldWithPools(t, `b: {defaultFlavor: big, flavors: [{name: big, pricePerSlotHour: "6"}, {name: small, pricePerSlotHour: "3"},
  {name: big-spot, spotOf: big, pricePerSlotHour: "1"}]}`, spec)
}

// ExpectFlavor checks the flavor of a task's latest pod, which must be the one that the task's status names.
func (w *World) ExpectFlavor(task, flavor string) {
	w.T.Helper()
	if pod := w.Pod(task); pod.Flavor != flavor || w.Task(task).Flavor != flavor {
		w.T.Fatalf("at %s the pod is on %s, want %s: %+v", w.Now.Sub(Epoch), pod.Flavor, flavor, w.Task(task))
	}
}

// MarkUnschedulable takes the node from a task's pod that has not started, and settles.
func (w *World) MarkUnschedulable(task string) {
	w.T.Helper()
	pod := w.Pod(task)
	pod.Node, pod.AttemptOutcome = "", taskpod.AttemptOutcome{UnschedulableSince: w.Now, Reason: corev1.PodReasonUnschedulable, Message: "no node"}
	w.Settle()
}
