package workflow

import (
	"context"
	"sync"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/event"
	"sigs.k8s.io/controller-runtime/pkg/handler"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/duopool/duopool/internal/pod/taskpod"
)

// podWarningEventTracker keeps the Events that explain a pod's state, until they expire. For each pod it keeps the most informative
// Warning Event, the autoscaler's Event that a node is starting, and each container's Killing Event.
type podWarningEventTracker struct {
	mu       sync.Mutex
	warnings map[podWarningEventKey]taskpod.WarningEvent
}

type podWarningEventKey struct {
	pod              types.UID
	stoppedContainer string
	nodeStarting     bool
}

func podWarningEventKeyOf(pod types.UID, w taskpod.WarningEvent) podWarningEventKey {
	return podWarningEventKey{pod, w.StoppedContainer, w.Reason == taskpod.ReasonNodeStarting}
}

// eventHandler tracks Events, and enqueues the Workflows of their pods.
func (t *podWarningEventTracker) eventHandler(pods *podTracker) handler.TypedEventHandler[*corev1.Event, reconcile.Request] {
	seen := func(e *corev1.Event, queue workQueue) {
		warning, matters := taskpod.WarningOf(e)
		if !matters {
			return
		}
		t.put(e.InvolvedObject.UID, warning)
		// A pod that is not tracked is either not Duopool's, or will enqueue its Workflow when the informer delivers it.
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
			if warning, matters := taskpod.WarningOf(e.Object); matters {
				t.remove(e.Object.InvolvedObject.UID, warning)
			}
		},
	}
}

func (t *podWarningEventTracker) put(pod types.UID, warning taskpod.WarningEvent) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.warnings == nil {
		t.warnings = map[podWarningEventKey]taskpod.WarningEvent{}
	}
	if key := podWarningEventKeyOf(pod, warning); warning.MoreInformativeThan(t.warnings[key]) {
		t.warnings[key] = warning
	}
}

func (t *podWarningEventTracker) remove(pod types.UID, expired taskpod.WarningEvent) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if key := podWarningEventKeyOf(pod, expired); expired.MoreInformativeThan(t.warnings[key]) {
		delete(t.warnings, key)
	}
}

// addWarningsToPods replaces each pod that has a warning with a copy whose outcome takes that warning into account.
func (t *podWarningEventTracker) addWarningsToPods(pods []*taskpod.Pod) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for i, pod := range pods {
		if warning, ok := t.warnings[podWarningEventKey{pod: pod.UID}]; ok {
			pods[i] = pod.WithWarning(warning)
		}
		if coming, ok := t.warnings[podWarningEventKey{pod: pod.UID, nodeStarting: true}]; ok {
			pods[i] = pods[i].WithWarning(coming)
		}
		if stop, ok := t.warnings[podWarningEventKey{pod: pod.UID, stoppedContainer: pod.MaybeStoppedContainer}]; ok && pod.MaybeStoppedContainer != "" {
			pods[i] = pods[i].WithWarning(stop)
		}
	}
}
