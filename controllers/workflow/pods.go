package workflow

import (
	"context"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/naming"
)

// informerTimeout is how long the controller waits for the informer to deliver a pod that an API request has returned.
// After that it reads the pod again, because the pod may be gone, or may have lost the label that the informer selects.
const informerTimeout = 10 * time.Second

// podChanges lists a Workflow's own pods that have changed or gone since its last decision.
type podChanges struct{ changed, gone []*taskpod.Pod }

// takePodChanges returns the Workflow's own pods that have changed or gone since the last call. The pod of an unfinished
// attempt counts as gone only if the API server confirms that.
func (r *reconciler) takePodChanges(ctx context.Context, s *workflowState) (c podChanges, err error) {
	next, err := r.rereadPodsMissingFromInformer(ctx, s.key)
	if s.requeueAt(next); err != nil {
		return c, err
	}
	missing := map[string]bool{}
	for i := 0; s.driver.NeedsAllPods() && i < len(s.status.latest.Tasks); i++ {
		task := &s.status.latest.Tasks[i]
		for _, attempt := range taskstatus.ActiveAttempts(task) {
			if shared := taskstatus.BatchPodOf(task, attempt.Number); shared != "" && attempt.Transfer == "" {
				missing[shared] = true
			} else {
				missing[attempt.PodName(s.key.Name, s.workflow.UID)] = true
			}
		}
	}
	changed, gone := r.pods.takeChangedAndGonePods(s.key, s.driver.NeedsAllPods())
	for _, pod := range gone {
		if pod.BuiltFor(s.workflow.UID) {
			// The API server is not asked about a pod that was queued for cleanup, because that pod's outcome is already in
			// the status.
			if c.gone = append(c.gone, pod.Pod); pod.queued == 0 && pod.HasFinalizer {
				missing[pod.Name] = true
			}
		}
	}
	for _, pod := range changed {
		if pod.BuiltFor(s.workflow.UID) {
			c.changed = append(c.changed, pod)
			delete(missing, pod.Name)
		}
	}
	for name := range missing {
		pod, err := r.readPod(ctx, s.key.Namespace, name)
		if client.IgnoreNotFound(err) != nil {
			s.driver.RequireAllPodsInNextSync()
			return c, err
		}
		if err == nil && pod.BuiltFor(s.workflow.UID) {
			c.changed = append(c.changed, pod)
			s.requeueAt(r.clock.Now().Add(informerTimeout))
		}
	}
	r.warnings.addWarningsToPods(c.changed)
	r.addProgressToBatches(s, c)
	return c, nil
}

// rereadPodsMissingFromInformer reads again each pod that an API request returned and that the informer has not delivered within
// informerTimeout. It returns when the next such pod will be overdue, or zero.
func (r *reconciler) rereadPodsMissingFromInformer(ctx context.Context, key types.NamespacedName) (recheckAt time.Time, _ error) {
	const maxPerSync = 32
	overdue, nextDue := r.pods.podsMissingFromInformer(key, informerTimeout)
	for _, pod := range overdue[:min(len(overdue), maxPerSync)] {
		current, err := r.readPod(ctx, key.Namespace, pod.Name)
		if client.IgnoreNotFound(err) != nil {
			return nextDue, err
		}
		if err != nil || current.Workflow != pod.Workflow {
			r.pods.remove(key, pod)
		}
	}
	return nextDue, nil
}

// readPod reads a pod from the API server, and gives it to the tracker.
func (r *reconciler) readPod(ctx context.Context, namespace, name string) (*taskpod.Pod, error) {
	pod := &corev1.Pod{}
	if err := r.apiReader.Get(ctx, types.NamespacedName{Namespace: namespace, Name: name}, pod); err != nil {
		return nil, err
	}
	r.pods.trackPodFromAPIResponse(pod)
	return taskpod.Observe(pod), nil
}

// listPodsIntoTracker reads a Workflow's pods from the API server, and gives them to the tracker.
func (r *reconciler) listPodsIntoTracker(ctx context.Context, key types.NamespacedName) error {
	return forEachPod(ctx, r.apiReader, func(pod *corev1.Pod) { r.pods.trackPodFromAPIResponse(pod) },
		client.InNamespace(key.Namespace), client.MatchingLabels{v1alpha1.LabelWorkflow: naming.LabelValue(key.Name)})
}

// forEachPod calls visit for each pod that opts select. It lists in pages, so that thousands of whole pods are never in
// memory at once.
func forEachPod(ctx context.Context, reader client.Reader, visit func(*corev1.Pod), opts ...client.ListOption) error {
	for next := ""; ; {
		page := &corev1.PodList{}
		if err := reader.List(ctx, page, append(slices.Clip(opts), client.Limit(500), client.Continue(next))...); err != nil {
			return err
		}
		for i := range page.Items {
			visit(&page.Items[i])
		}
		if next = page.Continue; next == "" {
			return nil
		}
	}
}

// withdrawPods deletes each pod unless it has changed since it was seen. So a pod that has just got a node is not deleted.
func (r *reconciler) withdrawPods(ctx context.Context, s *workflowState, pods []*taskpod.Pod) error {
	for _, pod := range pods {
		if pod.Object != nil {
			if err := r.objects.delete(ctx, s.key.Namespace, pod.Name, pod.UID); err != nil {
				return err
			}
			continue
		}
		err := r.client.Delete(ctx, podWithNameOnly(s.key.Namespace, pod.Name), client.Preconditions{UID: &pod.UID, ResourceVersion: &pod.ResourceVersion})
		if client.IgnoreNotFound(err) != nil && !apierrors.IsConflict(err) {
			return err
		}
		// Reading the pod back keeps the next reconcile from deleting it again.
		if _, err := r.readPod(ctx, s.key.Namespace, pod.Name); client.IgnoreNotFound(err) != nil {
			return err
		}
		s.requeueAt(r.clock.Now())
	}
	return nil
}

// removeFinalizersOfUnownedPods removes the finalizer from the pods that are labelled with a Workflow's name but whose outcome no
// Workflow will record. Those are the pods of a deleted Workflow, pods that have lost their owner, and copies of pods.
// owner is the Workflow's UID, or empty if the cache has no such Workflow. Deleting the pods is left to Kubernetes' garbage
// collector.
func (r *reconciler) removeFinalizersOfUnownedPods(ctx context.Context, key types.NamespacedName, owner types.UID) (retryAt time.Time, _ error) {
	if err := r.stopUnownedObjects(ctx, key, owner); err != nil {
		return retryAt, err
	}
	// A deleted Workflow's pods keep their finalizers until the time that they have used is added to its WorkflowRecord.
	if retryAt = r.records.closeRecordsOfDeletedWorkflows(ctx, key, owner); !retryAt.IsZero() {
		return retryAt, nil
	}
	unowned := r.pods.podsNotOwnedBy(key, owner, func(pod *trackedPod) bool { return pod.HasFinalizer && pod.queued&removeFinalizerNow == 0 })
	if len(unowned) > 0 {
		// Another leader may have created these pods for a Workflow that is not in the cache yet, so ask the API server.
		wf := &v1alpha1.Workflow{}
		err := r.apiReader.Get(ctx, key, wf)
		if client.IgnoreNotFound(err) != nil {
			return retryAt, err
		}
		if err == nil && wf.DeletionTimestamp == nil {
			unowned = slices.DeleteFunc(unowned, func(pod *taskpod.Pod) bool { return pod.BuiltFor(wf.UID) })
		}
		r.enqueueCleanup(key, removeFinalizerNow, unowned)
	}
	// Stop tracking the unowned pods that are known only from API responses and not from the informer. The informer may have
	// delivered their deletion already, and then nothing else would remove them. A pod that holds slots of a shared pool is kept,
	// and reportPodsHoldingSharedSlots reads it again.
	unconfirmed := func(pod *trackedPod) bool {
		return !pod.readAt.IsZero() && (r.sharer == nil || !pod.Busy) && (owner == "" || pod.Owner != owner && !pod.Orphaned())
	}
	for _, pod := range r.pods.podsNotOwnedBy(key, owner, unconfirmed) {
		r.pods.remove(key, pod)
	}
	return retryAt, nil
}
