package workflow

import (
	"context"
	"sync"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/utils/clock"
	"sigs.k8s.io/controller-runtime/pkg/event"
	"sigs.k8s.io/controller-runtime/pkg/handler"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/duopool/duopool/internal/decide"
	"github.com/duopool/duopool/internal/taskpod"
)

// podTracker holds the newest version seen of each pod, by Workflow. It is fed by the informer and
// by the answers to our own requests, so a pod that we created is never missed for a stale cache.
type podTracker struct {
	clock clock.PassiveClock

	mu         sync.Mutex
	byWorkflow map[types.NamespacedName]map[string]*trackedPod
}

func newPodTracker(clock clock.PassiveClock) *podTracker {
	return &podTracker{clock: clock, byWorkflow: map[types.NamespacedName]map[string]*trackedPod{}}
}

type trackedPod struct {
	*taskpod.Pod
	// readAt is when a request returned a version that the informer has not shown yet, else zero.
	readAt time.Time
	// queued holds the actions that the cleaner has been given.
	queued cleanupAction
}

type origin bool

const (
	fromInformer origin = true
	fromRequest  origin = false
)

// handler tracks pods and enqueues their Workflows.
func (t *podTracker) handler() handler.TypedEventHandler[*corev1.Pod, reconcile.Request] {
	seen := func(pod *corev1.Pod, queue workQueue) {
		if key, changed := t.put(pod, fromInformer); changed {
			queue.Add(reconcile.Request{NamespacedName: key})
		}
	}
	gone := func(namespace string, pod *taskpod.Pod, queue workQueue) {
		key := types.NamespacedName{Namespace: namespace, Name: pod.Workflow}
		t.remove(key, pod)
		queue.Add(reconcile.Request{NamespacedName: key})
	}
	return handler.TypedFuncs[*corev1.Pod, reconcile.Request]{
		CreateFunc: func(_ context.Context, e event.TypedCreateEvent[*corev1.Pod], queue workQueue) { seen(e.Object, queue) },
		UpdateFunc: func(_ context.Context, e event.TypedUpdateEvent[*corev1.Pod], queue workQueue) {
			if old := taskpod.WorkflowOf(e.ObjectOld); old != taskpod.WorkflowOf(e.ObjectNew) {
				gone(e.ObjectOld.Namespace, taskpod.Observe(e.ObjectOld), queue)
			}
			seen(e.ObjectNew, queue)
		},
		DeleteFunc: func(_ context.Context, e event.TypedDeleteEvent[*corev1.Pod], queue workQueue) {
			gone(e.Object.Namespace, taskpod.Observe(e.Object), queue)
		},
	}
}

// put records a pod. It returns its Workflow, and whether a decision could now be different.
func (t *podTracker) put(raw *corev1.Pod, from origin) (types.NamespacedName, bool) {
	pod := &trackedPod{Pod: taskpod.Observe(raw)}
	if from == fromRequest {
		pod.readAt = t.clock.Now()
	}
	key := types.NamespacedName{Namespace: raw.Namespace, Name: pod.Workflow}

	t.mu.Lock()
	defer t.mu.Unlock()
	old := t.byWorkflow[key][pod.Name]
	if old != nil && !newer(pod.ResourceVersion, old.ResourceVersion) {
		if pod.ResourceVersion == old.ResourceVersion && !old.readAt.IsZero() {
			old.readAt = pod.readAt
		}
		return key, false
	}
	if t.byWorkflow[key] == nil {
		t.byWorkflow[key] = map[string]*trackedPod{}
	}
	t.byWorkflow[key][pod.Name] = pod
	if old == nil || old.UID != pod.UID {
		return key, true
	}
	pod.queued = old.queued
	// Deleting a pod overwrites the times that show whether its task had already finished. Keep the
	// outcome from before the deletion, unless that was still in doubt.
	if (old.State == taskpod.Succeeded && old.Doubt == taskpod.NoDoubt) || old.State == taskpod.Disrupted {
		pod.Outcome = old.Outcome
	}
	// Most bindings and releases change no decision. But withdrawing a pod with no node needs its
	// newest version, and the status of a pod that is slow to start says whether it has a node.
	same := *old.Pod
	same.ResourceVersion, same.HasFinalizer = pod.ResourceVersion, pod.HasFinalizer
	if t.clock.Since(pod.CreatedAt) < decide.SlowStart {
		same.Node = pod.Node
	}
	return key, same != *pod.Pod || pod.Node == ""
}

func (t *podTracker) remove(key types.NamespacedName, pod *taskpod.Pod) {
	t.mu.Lock()
	defer t.mu.Unlock()
	pods := t.byWorkflow[key]
	if tracked := pods[pod.Name]; tracked != nil && tracked.UID == pod.UID {
		delete(pods, pod.Name)
	}
	if len(pods) == 0 {
		delete(t.byWorkflow, key)
	}
}

func (t *podTracker) orphans(key types.NamespacedName) []*taskpod.Pod {
	// An orphan goes by the Workflow's label, in which a long name is cut.
	key.Name = taskpod.LabelValue(key.Name)
	return t.filter(key, func(pod *trackedPod) bool { return pod.Orphaned() })
}

// anyUnreleased reports whether a pod has our finalizer and the cleaner has not been told to take it off.
func (t *podTracker) anyUnreleased(key types.NamespacedName) bool {
	return len(t.filter(key, func(pod *trackedPod) bool { return pod.HasFinalizer && pod.queued&(releaseNow|releaseLater) == 0 })) > 0
}

// unconfirmed returns the pods that were read over timeout ago and that the informer has yet to
// show, and the earliest time at which any pod is or will be such.
func (t *podTracker) unconfirmed(key types.NamespacedName, timeout time.Duration) (overdue []*taskpod.Pod, earliest time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, pod := range t.byWorkflow[key] {
		if pod.readAt.IsZero() {
			continue
		}
		due := pod.readAt.Add(timeout)
		if earliest.IsZero() || due.Before(earliest) {
			earliest = due
		}
		if !due.After(t.clock.Now()) {
			overdue = append(overdue, pod.Pod)
		}
	}
	return overdue, earliest
}

// filter returns pods that go by a Workflow's name, whoever owns them.
func (t *podTracker) filter(key types.NamespacedName, keep func(*trackedPod) bool) []*taskpod.Pod {
	t.mu.Lock()
	defer t.mu.Unlock()
	var pods []*taskpod.Pod
	for _, pod := range t.byWorkflow[key] {
		if keep(pod) {
			pods = append(pods, pod.Pod)
		}
	}
	return pods
}

// markQueued marks an action as queued for the pods, and returns those for which it was not before.
func (t *podTracker) markQueued(key types.NamespacedName, action cleanupAction, pods []*taskpod.Pod) []*taskpod.Pod {
	t.mu.Lock()
	defer t.mu.Unlock()
	var fresh []*taskpod.Pod
	for _, pod := range pods {
		tracked := t.byWorkflow[types.NamespacedName{Namespace: key.Namespace, Name: pod.Workflow}][pod.Name]
		if tracked != nil && tracked.UID == pod.UID && tracked.queued&action == 0 {
			tracked.queued |= action
			fresh = append(fresh, pod)
		}
	}
	return fresh
}
