package workflow

import (
	"context"
	"sync"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/client-go/util/workqueue"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/duopool/duopool/internal/taskpod"
)

// cleanupAction is what the podCleaner does to a pod. The values are bits.
type cleanupAction uint8

const (
	deletePod cleanupAction = 1 << iota
	// releaseNow takes our finalizer off a pod whose deletion waits for that.
	releaseNow
	// releaseLater takes it off any other pod.
	releaseLater
)

// cleanupWorkers are few, so that under load cleaning up falls behind and creating pods does not.
var cleanupWorkers = map[cleanupAction]int{deletePod: 8, releaseNow: 8, releaseLater: 1}

type podRef struct {
	namespace, name string
	uid             types.UID
}

// podCleaner deletes and releases pods in the background, and tries until it has. Each action has
// its own queue, so that stopping a pod never waits behind thousands of releases.
type podCleaner struct {
	client    client.Client
	apiReader client.Reader
	queues    map[cleanupAction]workqueue.TypedRateLimitingInterface[podRef]
}

func newPodCleaner(apiClient client.Client, apiReader client.Reader) *podCleaner {
	c := &podCleaner{client: apiClient, apiReader: apiReader, queues: map[cleanupAction]workqueue.TypedRateLimitingInterface[podRef]{}}
	for action := range cleanupWorkers {
		c.queues[action] = workqueue.NewTypedRateLimitingQueue(workqueue.NewTypedItemExponentialFailureRateLimiter[podRef](50*time.Millisecond, 15*time.Second))
	}
	return c
}

// cleanUpPods hands pods to the cleaner. One that is to be deleted is released when its deletion
// shows, so that no pod is patched twice.
func (r *reconciler) cleanUpPods(key types.NamespacedName, toDelete, toRelease []*taskpod.Pod) {
	deleting := sets.New(toDelete...)
	var now, later []*taskpod.Pod
	for _, pod := range toRelease {
		switch {
		case pod.Deleted():
			now = append(now, pod)
		case !deleting.Has(pod):
			later = append(later, pod)
		}
	}
	r.enqueueCleanup(key, deletePod, toDelete)
	r.enqueueCleanup(key, releaseNow, now)
	r.enqueueCleanup(key, releaseLater, later)
}

// enqueueCleanup queues an action for a Workflow's pods, once for each.
func (r *reconciler) enqueueCleanup(key types.NamespacedName, action cleanupAction, pods []*taskpod.Pod) {
	for _, pod := range r.pods.markQueued(key, action, pods) {
		r.cleaner.queues[action].Add(podRef{key.Namespace, pod.Name, pod.UID})
	}
}

// Start works until ctx ends. The next leader finds what is left undone.
func (c *podCleaner) Start(ctx context.Context) error {
	var workers sync.WaitGroup
	for action, queue := range c.queues {
		context.AfterFunc(ctx, queue.ShutDown)
		for range cleanupWorkers[action] {
			workers.Go(func() { c.work(ctx, action) })
		}
	}
	workers.Wait()
	return nil
}

func (c *podCleaner) work(ctx context.Context, action cleanupAction) {
	queue := c.queues[action]
	for {
		pod, shutDown := queue.Get()
		if shutDown || ctx.Err() != nil {
			return
		}
		if err := c.do(ctx, action, pod); err != nil {
			log.FromContext(ctx).Error(err, "Could not clean up a pod; will try again", "namespace", pod.namespace, "pod", pod.name)
			queue.AddRateLimited(pod)
		} else {
			queue.Forget(pod)
		}
		queue.Done(pod)
	}
}

func (c *podCleaner) do(ctx context.Context, action cleanupAction, pod podRef) error {
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	var err error
	if action == deletePod {
		err = c.client.Delete(ctx, podNamed(pod.namespace, pod.name), client.Preconditions{UID: &pod.uid})
	} else {
		err = c.client.Patch(ctx, podNamed(pod.namespace, pod.name), client.RawPatch(types.StrategicMergePatchType, taskpod.ReleasePatch(pod.uid)))
	}
	// Either may mean that another pod has the name now, and then ours is gone.
	if apierrors.IsConflict(err) || apierrors.IsInvalid(err) {
		current := podNamed(pod.namespace, pod.name)
		if readErr := c.apiReader.Get(ctx, client.ObjectKeyFromObject(current), current); readErr != nil {
			err = readErr
		} else if current.UID != pod.uid {
			return nil
		}
	}
	return client.IgnoreNotFound(err)
}

func podNamed(namespace, name string) *corev1.Pod {
	return &corev1.Pod{ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: name}}
}
