package workflow

import (
	"context"
	"slices"
	"sync"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/apimachinery/pkg/watch"
	"k8s.io/client-go/metadata"
	"sigs.k8s.io/controller-runtime/pkg/log"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/runstate"
	"github.com/duopool/duopool/internal/engine/summary"
	"github.com/duopool/duopool/internal/engine/taskstore"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/text"
)

// deletedSliceNames names a Workflow's slices that were deleted since its last reconcile, by anybody.
type deletedSliceNames struct {
	mu    sync.Mutex
	names []string
}

func (d *deletedSliceNames) add(name string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.names = append(d.names, name)
}

func (d *deletedSliceNames) takeNames() (names []string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	names, d.names = d.names, nil
	return names
}

// watchSliceDeletions tells each unfinished Workflow when one of its WorkflowSlices is deleted. It uses a plain watch,
// because an informer would also keep the slices of all finished runs in memory.
func (r *reconciler) watchSliceDeletions(ctx context.Context, c metadata.Interface, namespace string, queue workQueue) {
	const pause, pauseAfterError = time.Second, 30 * time.Second
	resource, since := c.Resource(v1alpha1.GroupVersion.WithResource("workflowslices")).Namespace(namespace), ""
	wait.UntilWithContext(ctx, func(ctx context.Context) {
		var err error
		if since, err = r.watchSliceDeletionsOnce(ctx, resource, since, queue); err != nil && ctx.Err() == nil {
			log.FromContext(ctx).V(1).Info("Could not watch WorkflowSlices; will try again", "error", err)
			select {
			case <-ctx.Done():
			case <-time.After(pauseAfterError):
			}
		}
	}, pause)
}

// watchSliceDeletionsOnce runs one watch from fromVersion, which is a resourceVersion, or from now if fromVersion is empty. It
// returns the resourceVersion at which to start the next watch.
func (r *reconciler) watchSliceDeletionsOnce(ctx context.Context, resource metadata.ResourceInterface, fromVersion string, queue workQueue) (nextVersion string, _ error) {
	if fromVersion == "" {
		list, err := resource.List(ctx, metav1.ListOptions{Limit: 1})
		if err != nil {
			return "", err
		}
		fromVersion = list.ResourceVersion
	}
	stream, err := resource.Watch(ctx, metav1.ListOptions{ResourceVersion: fromVersion, AllowWatchBookmarks: true})
	if err != nil {
		return "", err
	}
	defer stream.Stop()
	for event := range stream.ResultChan() {
		slice, isSlice := event.Object.(*metav1.PartialObjectMetadata)
		if !isSlice {
			return "", nil // The resourceVersion is too old, so the next watch starts from now.
		}
		fromVersion = slice.ResourceVersion
		if owner := metav1.GetControllerOf(slice); event.Type == watch.Deleted && owner != nil {
			key := types.NamespacedName{Namespace: slice.Namespace, Name: owner.Name}
			if s, underWay := r.states.byKey.Load(key); underWay {
				s.(*workflowState).deletedSlices.add(slice.Name)
				queue.Add(reconcile.Request{NamespacedName: key})
			}
		}
	}
	return fromVersion, nil
}

// rewriteDeletedSlices checks whether a WorkflowSlice that the stored status refers to has been deleted. If so, it makes
// the next status write store the run's whole state again.
func (r *reconciler) rewriteDeletedSlices(s *workflowState) {
	w := &s.status
	for _, name := range s.deletedSlices.takeNames() {
		if w.loaded && slices.Contains(w.head.Slices, name) {
			w.layout, w.unstored = runstate.SliceLayout{}, taskstore.TaskChanges{Relisted: true}
			r.recorder.Eventf(s.workflowMetadata(), nil, corev1.EventTypeWarning, "SliceDeleted", "Store", "The WorkflowSlice %s was deleted; writing its content again", name)
			return
		}
	}
}

// reportUnreadableSlices says in a Workflow's status that its WorkflowSlices cannot be read. It otherwise leaves the run alone,
// since the slices may yet be restored. Only a cancellation stops the run's pods. The pods keep their finalizers, so their
// outcomes still count after a restore.
func (r *reconciler) reportUnreadableSlices(ctx context.Context, s *workflowState, cause error) error {
	s.requeueAt(r.clock.Now().Add(recheckInterval))
	w, message := &s.status, cause.Error()+"; restore it, or change spec.runID to run everything again"
	if s.workflow.Spec.Cancel {
		r.stopPodsIfCancelled(s)
		message = "Cancelled, with no finally task run, since " + message
	}
	stalled := summary.StatusForUnreadableState(s.workflow, w.head, message, r.clock.Now())
	if equalIgnoringTasks(stalled, w.head) {
		return nil
	}
	if err := r.patchStatus(ctx, s, runstate.ReplaceStatusPatch(&stalled, w.resourceVersion)); err != nil {
		return err
	}
	w.head = stalled
	ready := meta.FindStatusCondition(stalled.Conditions, v1alpha1.ConditionReady)
	r.recorder.Eventf(s.workflowMetadata(), nil, corev1.EventTypeWarning, ready.Reason, "Run", "%s", text.SingleLine(ready.Message, 1000))
	return nil
}

// stopPodsIfCancelled is for a run about which no decision can be made.
func (r *reconciler) stopPodsIfCancelled(s *workflowState) {
	if s.workflow.Spec.Cancel {
		r.enqueueCleanup(s.key, deletePod, slices.DeleteFunc(r.pods.possiblyRunningPods(s.key), func(pod *taskpod.Pod) bool { return !pod.BuiltFor(s.workflow.UID) }))
	}
}
