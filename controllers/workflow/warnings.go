package workflow

import (
	"context"
	"sync"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/event"
	"sigs.k8s.io/controller-runtime/pkg/handler"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/duopool/duopool/internal/taskpod"
)

// warningTracker holds the most telling Warning Event of each pod, until that Event expires.
type warningTracker struct {
	mu    sync.Mutex
	byPod map[types.UID]taskpod.Warning
}

// handler tracks Events, and enqueues the Workflows of their pods.
func (t *warningTracker) handler(pods *podTracker) handler.TypedEventHandler[*corev1.Event, reconcile.Request] {
	seen := func(e *corev1.Event, queue workQueue) {
		t.put(e.InvolvedObject.UID, taskpod.WarningOf(e))
		// A pod that is not tracked is somebody else's, or will enqueue its Workflow when it arrives.
		if key, tracked := pods.markChanged(e.InvolvedObject.UID); tracked {
			queue.Add(reconcile.Request{NamespacedName: key})
		}
	}
	return handler.TypedFuncs[*corev1.Event, reconcile.Request]{
		CreateFunc: func(_ context.Context, e event.TypedCreateEvent[*corev1.Event], queue workQueue) {
			seen(e.Object, queue)
		},
		UpdateFunc: func(_ context.Context, e event.TypedUpdateEvent[*corev1.Event], queue workQueue) {
			seen(e.ObjectNew, queue)
		},
		DeleteFunc: func(_ context.Context, e event.TypedDeleteEvent[*corev1.Event], _ workQueue) {
			t.remove(e.Object.InvolvedObject.UID, taskpod.WarningOf(e.Object))
		},
	}
}

func (t *warningTracker) put(pod types.UID, warning taskpod.Warning) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byPod == nil {
		t.byPod = map[types.UID]taskpod.Warning{}
	}
	if warning.Outranks(t.byPod[pod]) {
		t.byPod[pod] = warning
	}
}

func (t *warningTracker) remove(pod types.UID, expired taskpod.Warning) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if expired.Outranks(t.byPod[pod]) {
		delete(t.byPod, pod)
	}
}

// applyTo replaces each pod that has a warning with the pod as judged in its light.
func (t *warningTracker) applyTo(pods []*taskpod.Pod) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for i, pod := range pods {
		if warning, ok := t.byPod[pod.UID]; ok {
			pods[i] = pod.With(warning)
		}
	}
}
