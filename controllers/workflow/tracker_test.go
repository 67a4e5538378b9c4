package workflow

import (
	"fmt"
	"testing"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/utils/clock"
	"sigs.k8s.io/controller-runtime/pkg/event"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

func TestTrackerKeepsASuccessThatADeletionOverwrites(t *testing.T) {
	now := metav1.Now().Rfc3339Copy()
	pod := &corev1.Pod{
		ObjectMeta: metav1.ObjectMeta{Name: "p", ResourceVersion: "1", Annotations: map[string]string{v1alpha1.AnnotationMainContainer: "main"}},
		Status: corev1.PodStatus{Phase: corev1.PodRunning, ContainerStatuses: []corev1.ContainerStatus{
			{Name: "main", State: corev1.ContainerState{Terminated: &corev1.ContainerStateTerminated{FinishedAt: now}}},
			{Name: "sidecar", State: corev1.ContainerState{Running: &corev1.ContainerStateRunning{}}},
		}},
	}
	tracker := newPodTracker(clock.RealClock{})
	key := tracker.trackPodFromAPIResponse(pod)

	pod.ResourceVersion, pod.DeletionGracePeriodSeconds, pod.DeletionTimestamp = "2", new(int64(30)), new(metav1.Unix(now.Unix()+30, 0))
	if alone := taskpod.Observe(pod); alone.State != taskpod.Disrupted {
		t.Fatalf("by itself the deleted pod reads %+v, so this test shows nothing", alone.AttemptOutcome)
	}
	tracker.trackPodFromAPIResponse(pod)
	changed, _ := tracker.takeChangedAndGonePods(key, false)
	if got := changed[0]; got.State != taskpod.Succeeded || !got.Deleted() {
		t.Errorf("got %+v", got)
	}
}

func TestOnlyAChangeThatADecisionReadsWakesTheWorkflow(t *testing.T) {
	pod := &corev1.Pod{
		ObjectMeta: metav1.ObjectMeta{Name: "p", ResourceVersion: "1", Finalizers: []string{v1alpha1.FinalizerOutcome}, Annotations: map[string]string{v1alpha1.AnnotationMainContainer: "main"}},
		Spec:       corev1.PodSpec{NodeName: "node"},
	}
	f := newFixture(t, "{}")
	handler, queue := f.reconciler.pods.podEventHandler(), f.reconciler.queue
	f.reconciler.pods.trackPodFromAPIResponse(pod)
	for i, c := range []struct {
		change func()
		wakes  int
	}{{func() { pod.Finalizers = nil }, 0}, {func() { pod.Status.Phase = corev1.PodFailed }, 1}} {
		old := taskpod.TrimPod(pod)
		pod.ResourceVersion = fmt.Sprint(i + 2)
		c.change()
		if handler.Update(t.Context(), event.UpdateEvent{ObjectOld: old, ObjectNew: taskpod.TrimPod(pod)}, queue); queue.Len() != c.wakes {
			t.Errorf("change %d has queued %d Workflows", i, queue.Len())
		}
	}
}
