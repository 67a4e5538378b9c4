package workflow

import (
	"context"
	"sync"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/utils/clock"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/event"
	"sigs.k8s.io/controller-runtime/pkg/handler"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/naming"
)

// podTracker holds the newest known version of each pod, by Workflow. It gets pods both from the informer and from the
// responses to the controller's own API requests, so a stale cache never hides a pod that the controller has created.
type podTracker struct {
	clock clock.PassiveClock

	mu         sync.Mutex
	byWorkflow map[types.NamespacedName]*workflowPodSets
	// podsWithFinalizer has the pods that still have Duopool's finalizer.
	podsWithFinalizer map[types.UID]workflowAndPodName
	// onPodOfObject is told when a pod of an object task's object has changed or gone. It is called without the lock.
	onPodOfObject func(namespace string, pod *taskpod.Pod, gone bool)
}

type workflowAndPodName struct {
	workflow types.NamespacedName
	name     string
}

func newPodTracker(clock clock.PassiveClock) *podTracker {
	return &podTracker{clock: clock, byWorkflow: map[types.NamespacedName]*workflowPodSets{}, podsWithFinalizer: map[types.UID]workflowAndPodName{}}
}

// podEventHandler tracks pods and enqueues their Workflows.
func (t *podTracker) podEventHandler() handler.TypedEventHandler[client.Object, reconcile.Request] {
	seen := func(object client.Object, queue workQueue) {
		pod := object.(*taskpod.TrimmedPod).Pod
		if pod.PartOf != "" {
			t.onPodOfObject(object.GetNamespace(), pod, false)
		} else if key, changed := t.put(object.GetNamespace(), &trackedPod{Pod: pod}); changed {
			queue.Add(reconcile.Request{NamespacedName: key})
		}
	}
	gone := func(object client.Object, queue workQueue) {
		pod := object.(*taskpod.TrimmedPod).Pod
		if pod.PartOf != "" {
			t.onPodOfObject(object.GetNamespace(), pod, true)
			return
		}
		key := types.NamespacedName{Namespace: object.GetNamespace(), Name: pod.Workflow}
		t.remove(key, pod)
		queue.Add(reconcile.Request{NamespacedName: key})
	}
	return handler.Funcs{
		CreateFunc: func(_ context.Context, e event.CreateEvent, queue workQueue) { seen(e.Object, queue) },
		UpdateFunc: func(_ context.Context, e event.UpdateEvent, queue workQueue) {
			if e.ObjectOld.(*taskpod.TrimmedPod).Pod.Workflow != e.ObjectNew.(*taskpod.TrimmedPod).Pod.Workflow {
				gone(e.ObjectOld, queue)
			}
			seen(e.ObjectNew, queue)
		},
		DeleteFunc: func(_ context.Context, e event.DeleteEvent, queue workQueue) { gone(e.Object, queue) },
	}
}

// trackPodFromAPIResponse records a pod that a request has returned, and returns its Workflow.
func (t *podTracker) trackPodFromAPIResponse(pod *corev1.Pod) (workflow types.NamespacedName) {
	observed := taskpod.Observe(pod)
	// The pods of objects come only from the informer, which has all of them before the first reconcile.
	if observed.PartOf == "" {
		t.put(pod.Namespace, &trackedPod{Pod: observed, readAt: t.clock.Now()})
	}
	return types.NamespacedName{Namespace: pod.Namespace, Name: observed.Workflow}
}

// put records a pod. It returns the pod's Workflow, and whether the pod has changed in a way that needs a reconcile.
func (t *podTracker) put(namespace string, pod *trackedPod) (workflow types.NamespacedName, needsReconcile bool) {
	key := types.NamespacedName{Namespace: namespace, Name: pod.Workflow}
	t.mu.Lock()
	defer t.mu.Unlock()
	group := t.byWorkflow[key]
	if group == nil {
		group = &workflowPodSets{}
		t.byWorkflow[key] = group
	}
	old := group.all[pod.Name]
	if old != nil && !isNewerResourceVersion(pod.ResourceVersion, old.ResourceVersion) {
		if pod.ResourceVersion == old.ResourceVersion && !old.readAt.IsZero() {
			old.readAt = pod.readAt
			group.unconfirmed.setMembership(old, !old.readAt.IsZero())
		}
		return key, false
	}
	if old != nil {
		delete(t.podsWithFinalizer, old.UID)
	}
	if pod.HasFinalizer {
		t.podsWithFinalizer[pod.UID] = workflowAndPodName{key, pod.Name}
	}
	if old == nil || old.UID != pod.UID {
		group.replacePod(old, pod)
		return key, true
	}
	// Deleting a pod overwrites the timestamps that show whether its task had already finished. So a certain success or a
	// disruption that was seen before the deletion stays the pod's outcome.
	if pod.queued = old.queued; pod.AttemptOutcome != old.AttemptOutcome && ((old.State == taskpod.Succeeded && old.Doubt == taskpod.NoDoubt) || old.State == taskpod.Disrupted) {
		pod.Pod = new(*pod.Pod)
		pod.AttemptOutcome = old.AttemptOutcome
	}
	group.replacePod(old, pod)
	// A change of only the finalizer or the resourceVersion needs no reconcile. The exception is a pod with no node,
	// because withdrawing that pod needs its newest resourceVersion.
	same := *old.Pod
	same.ResourceVersion, same.HasFinalizer = pod.ResourceVersion, pod.HasFinalizer
	return key, same != *pod.Pod || pod.Node == ""
}

func (t *podTracker) remove(key types.NamespacedName, pod *taskpod.Pod) {
	t.withPodsOfWorkflow(key, func(group *workflowPodSets) {
		if tracked := group.all[pod.Name]; tracked != nil && tracked.UID == pod.UID {
			delete(t.podsWithFinalizer, pod.UID)
			group.replacePod(tracked, nil)
		}
	})
}

// withPodsOfWorkflow calls use with a Workflow's group of pods, while it holds the lock. It does nothing if the tracker has no such
// group.
func (t *podTracker) withPodsOfWorkflow(key types.NamespacedName, use func(*workflowPodSets)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if group := t.byWorkflow[key]; group != nil {
		if use(group); len(group.all)+len(group.gone) == 0 {
			delete(t.byWorkflow, key)
		}
	}
}

// markChanged marks a pod as changed, so that its Workflow's next reconcile looks at it again, and returns that Workflow. It
// returns false if the pod is unknown or no longer has Duopool's finalizer.
func (t *podTracker) markChanged(uid types.UID) (workflow types.NamespacedName, tracked bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	pod, found := t.podsWithFinalizer[uid]
	if group := t.byWorkflow[pod.workflow]; found {
		group.changed.setMembership(group.all[pod.name], true)
	}
	return pod.workflow, found
}

func (t *podTracker) hasFinalizer(uid types.UID) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	_, found := t.podsWithFinalizer[uid]
	return found
}

// takeChangedAndGonePods returns a Workflow's pods that have changed, and those that have gone, since the last call. If
// includeUnchanged is set, every pod counts as changed.
func (t *podTracker) takeChangedAndGonePods(key types.NamespacedName, includeUnchanged bool) (changed []*taskpod.Pod, gone []*trackedPod) {
	t.withPodsOfWorkflow(key, func(group *workflowPodSets) {
		if includeUnchanged {
			group.changed = group.all
		}
		changed, gone = group.changed.filter(func(*trackedPod) bool { return true }), group.gone
		group.changed, group.gone = nil, nil
	})
	return changed, gone
}

// possiblyRunningPods returns the pods that are labelled with a Workflow's name and may be running, whoever owns them.
func (t *podTracker) possiblyRunningPods(key types.NamespacedName) (pods []*taskpod.Pod) {
	t.withPodsOfWorkflow(key, func(group *workflowPodSets) { pods = group.busy.filter(func(*trackedPod) bool { return true }) })
	return pods
}

// placeholders returns the placeholders that are labelled with a Workflow's name, whoever owns them.
func (t *podTracker) placeholders(key types.NamespacedName) (pods []*taskpod.Pod) {
	t.withPodsOfWorkflow(key, func(group *workflowPodSets) { pods = group.placeholders.filter(func(*trackedPod) bool { return true }) })
	return pods
}

// podsNotOwnedBy returns the pods that are labelled with a Workflow's name, were not built for the Workflow whose UID is owner, and
// satisfy keep.
func (t *podTracker) podsNotOwnedBy(key types.NamespacedName, owner types.UID, keep func(*trackedPod) bool) (pods []*taskpod.Pod) {
	t.withPodsOfWorkflow(key, func(group *workflowPodSets) {
		if group.owner != owner || group.owned < len(group.all) {
			group.recountOwnedPods(owner)
			pods = group.all.filter(func(pod *trackedPod) bool { return !pod.belongsTo(owner) && keep(pod) })
		}
	})
	return pods
}

// orphanedPods returns the running pods that are labelled with a Workflow's name and have lost their owner reference.
func (t *podTracker) orphanedPods(key types.NamespacedName, owner types.UID) []*taskpod.Pod {
	// An orphan is tracked under the value of its workflow label, in which a long name is shortened.
	key.Name = naming.LabelValue(key.Name)
	return t.podsNotOwnedBy(key, owner, func(pod *trackedPod) bool { return pod.Orphaned() && pod.Busy })
}

// anyPodNeedsFinalizerRemoved reports whether any of a Workflow's pods has Duopool's finalizer, and is not yet queued to have it
// removed. For a pod that is being deleted, only the urgent queue (removeFinalizerNow) counts.
func (t *podTracker) anyPodNeedsFinalizerRemoved(key types.NamespacedName) (found bool) {
	t.withPodsOfWorkflow(key, func(group *workflowPodSets) {
		for _, pod := range group.all {
			queued := pod.queued&removeFinalizerNow != 0 || (pod.queued&removeFinalizerLater != 0 && !pod.Deleted())
			if found = pod.HasFinalizer && !queued; found {
				return
			}
		}
	})
	return found
}

// podsMissingFromInformer returns the pods that an API request returned more than timeout ago, and that the informer has still not
// delivered. nextDue is the earliest time at which any pod that the informer has not delivered is or will be overdue.
func (t *podTracker) podsMissingFromInformer(key types.NamespacedName, timeout time.Duration) (overdue []*taskpod.Pod, nextDue time.Time) {
	t.withPodsOfWorkflow(key, func(group *workflowPodSets) {
		overdue = group.unconfirmed.filter(func(pod *trackedPod) bool {
			due := pod.readAt.Add(timeout)
			if nextDue.IsZero() || due.Before(nextDue) {
				nextDue = due
			}
			return !due.After(t.clock.Now())
		})
	})
	return overdue, nextDue
}

// markCleanupQueued records that an action is queued for these pods, and returns the pods for which it was not queued before.
func (t *podTracker) markCleanupQueued(key types.NamespacedName, action cleanupAction, pods []*taskpod.Pod) (newlyQueued []*taskpod.Pod) {
	for _, pod := range pods {
		t.withPodsOfWorkflow(types.NamespacedName{Namespace: key.Namespace, Name: pod.Workflow}, func(group *workflowPodSets) {
			if tracked := group.all[pod.Name]; tracked != nil && tracked.UID == pod.UID && tracked.queued&action == 0 {
				tracked.queued |= action
				newlyQueued = append(newlyQueued, pod)
			}
		})
	}
	return newlyQueued
}
