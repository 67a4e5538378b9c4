package workflow

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/client-go/util/workqueue"
	"k8s.io/utils/clock"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

// cleanupAction is what the podCleaner does to a pod. Each value is one bit, so that a set of actions fits in one
// cleanupAction.
type cleanupAction uint8

const (
	deletePod cleanupAction = 1 << iota
	// deleteInBulk deletes a finished pod of a large run. Such deletions have their own queue, since there may be
	// thousands.
	deleteInBulk
	// removeFinalizerNow removes Duopool's finalizer from a pod whose deletion is waiting for that.
	removeFinalizerNow
	// removeFinalizerLater removes Duopool's finalizer from a pod that is not being deleted, which is not urgent.
	removeFinalizerLater
)

var cleanupWorkers = map[cleanupAction]int{deletePod: 8, deleteInBulk: 8, removeFinalizerNow: 8, removeFinalizerLater: 1}

type podRef struct {
	namespace, workflow, name string
	uid                       types.UID
	isObject                  bool
}

// podCleaner deletes pods and removes Duopool's finalizer from them in the background, and retries until it succeeds. Each action
// has its own queue, so that stopping a pod never waits behind thousands of finalizer removals.
type podCleaner struct {
	client       client.Client
	apiReader    client.Reader
	pods         *podTracker
	objects      *objectTracker
	clock        clock.Clock
	summaries    *workflowSummaryCache
	bulkDeleteMu sync.Mutex
	// creating counts the batches of pods that are being created. lastBatchEndedAt is when the last batch ended, in Unix
	// nanoseconds.
	creating, lastBatchEndedAt atomic.Int64
	queues                     map[cleanupAction]workqueue.TypedRateLimitingInterface[podRef]
}

func newPodCleaner(r *reconciler, clock clock.Clock) *podCleaner {
	c := &podCleaner{client: r.client, apiReader: r.apiReader, pods: r.pods, objects: r.objects, summaries: &r.summaries, clock: clock, queues: map[cleanupAction]workqueue.TypedRateLimitingInterface[podRef]{}}
	for action := range cleanupWorkers {
		c.queues[action] = workqueue.NewTypedRateLimitingQueue(workqueue.NewTypedItemExponentialFailureRateLimiter[podRef](50*time.Millisecond, 15*time.Second))
	}
	return c
}

// pauseFinalizerRemovals delays the finalizer removals that are not urgent (removeFinalizerLater) while the caller creates
// pods. The delay lasts until done is called, and for a moment after.
func (c *podCleaner) pauseFinalizerRemovals() (done func()) {
	c.creating.Add(1)
	return func() {
		c.lastBatchEndedAt.Store(c.clock.Now().UnixNano())
		c.creating.Add(-1)
	}
}

// waitForPodCreationsToEnd waits, for up to a second, until no pods are being created, so that the API server serves the creations
// first. Removing a finished pod's finalizer is never urgent, and a pod that is deleted meanwhile needs one write less.
func (c *podCleaner) waitForPodCreationsToEnd() {
	const lull, longestWait, longestQueue = 100 * time.Millisecond, time.Second, 5000
	if c.queues[removeFinalizerLater].Len() > longestQueue {
		return
	}
	for waited := time.Duration(0); waited < longestWait && (c.creating.Load() > 0 || c.clock.Since(time.Unix(0, c.lastBatchEndedAt.Load())) < lull); waited += lull {
		c.clock.Sleep(lull)
	}
}

// cleanUpPods queues the pods in toDelete to be deleted, and those in toRelease to lose Duopool's finalizer. A pod that is in
// both lists loses its finalizer only once its deletion is seen, so that the pod is patched only once.
func (r *reconciler) cleanUpPods(s *workflowState, toDelete, toRelease []*taskpod.Pod) {
	byAction, deleting := map[cleanupAction][]*taskpod.Pod{}, sets.New[string]()
	for _, pod := range toDelete {
		action := deletePod
		if decision.IsLargeRun(len(s.status.latest.Tasks)) && !pod.Busy {
			action = deleteInBulk
		}
		byAction[action] = append(byAction[action], pod)
		deleting.Insert(pod.Name)
	}
	for _, pod := range toRelease {
		switch {
		case pod.Deleted():
			byAction[removeFinalizerNow] = append(byAction[removeFinalizerNow], pod)
		case !deleting.Has(pod.Name):
			byAction[removeFinalizerLater] = append(byAction[removeFinalizerLater], pod)
		}
	}
	for action, pods := range byAction {
		r.enqueueCleanup(s.key, action, pods)
	}
}

// enqueueCleanup queues an action for each of these pods that does not have that action queued already.
func (r *reconciler) enqueueCleanup(key types.NamespacedName, action cleanupAction, pods []*taskpod.Pod) {
	for _, pod := range r.pods.markCleanupQueued(key, action, pods) {
		r.cleaner.queues[action].Add(podRef{key.Namespace, key.Name, pod.Name, pod.UID, pod.Object != nil})
	}
}

// Start runs the workers until ctx ends. Pods that are still queued then are found again by the next controller to become
// the leader.
func (c *podCleaner) Start(ctx context.Context) error {
	var workers sync.WaitGroup
	for action, queue := range c.queues {
		context.AfterFunc(ctx, queue.ShutDown)
		for range cleanupWorkers[action] {
			workers.Go(func() { c.runWorker(ctx, action) })
		}
	}
	workers.Wait()
	return nil
}

func (c *podCleaner) runWorker(ctx context.Context, action cleanupAction) {
	queue := c.queues[action]
	for {
		pod, shutDown := queue.Get()
		if shutDown || ctx.Err() != nil {
			return
		}
		if err := c.deletePodOrRemoveFinalizer(ctx, action, pod); err != nil {
			log.FromContext(ctx).Error(err, "Could not clean up a pod; will try again", "namespace", pod.namespace, "pod", pod.name)
			queue.AddRateLimited(pod)
		} else {
			queue.Forget(pod)
		}
		queue.Done(pod)
	}
}

func (c *podCleaner) deletePodOrRemoveFinalizer(ctx context.Context, action cleanupAction, pod podRef) error {
	if action == removeFinalizerLater {
		if !c.pods.hasFinalizer(pod.uid) {
			return nil
		}
		c.waitForPodCreationsToEnd()
	}
	// While other Workflows run, bulk deletions go one at a time, since each request slows the others' requests.
	if action == deleteInBulk && c.summaries.anyOtherWorkflowActive(types.NamespacedName{Namespace: pod.namespace, Name: pod.workflow}) {
		c.bulkDeleteMu.Lock()
		defer c.bulkDeleteMu.Unlock()
	}
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	deletes := action == deletePod || action == deleteInBulk
	if pod.isObject && deletes {
		return c.objects.delete(ctx, pod.namespace, pod.name, pod.uid)
	} else if pod.isObject {
		return c.objects.removeFinalizer(ctx, pod.namespace, pod.name, pod.uid)
	}
	var err error
	if deletes {
		err = c.client.Delete(ctx, podWithNameOnly(pod.namespace, pod.name), client.Preconditions{UID: &pod.uid})
	} else {
		err = c.client.Patch(ctx, podWithNameOnly(pod.namespace, pod.name), client.RawPatch(types.StrategicMergePatchType, taskpod.RemoveFinalizerPatch(pod.uid)))
	}
	// A Conflict or an Invalid error may mean that a new pod has this name, in which case the pod to clean up is already gone.
	if apierrors.IsConflict(err) || apierrors.IsInvalid(err) {
		current := podWithNameOnly(pod.namespace, pod.name)
		if readErr := c.apiReader.Get(ctx, client.ObjectKeyFromObject(current), current); readErr != nil {
			err = readErr
		} else if current.UID != pod.uid {
			return nil
		}
	}
	return client.IgnoreNotFound(err)
}

func podWithNameOnly(namespace, name string) *corev1.Pod {
	return &corev1.Pod{ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: name}}
}
