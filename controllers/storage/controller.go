// Package storage deletes the files of Workflows that are gone. Programs outside Duopool use
// controllers.NewManager.
//
// Each run with files has a storage record, which is a WorkflowSlice with no owner. It holds the template of a pod that
// can reach the files. When the Workflow is gone, such a pod deletes the files, and then the record is deleted. No
// finalizer is involved, so this package can never hold up a deletion.
package storage

import (
	"context"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/tools/events"
	"k8s.io/client-go/util/workqueue"
	"k8s.io/utils/clock"
	"sigs.k8s.io/controller-runtime/pkg/builder"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/controller"
	"sigs.k8s.io/controller-runtime/pkg/event"
	"sigs.k8s.io/controller-runtime/pkg/handler"
	"sigs.k8s.io/controller-runtime/pkg/log"
	"sigs.k8s.io/controller-runtime/pkg/manager"
	"sigs.k8s.io/controller-runtime/pkg/predicate"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/controllers/internal/bounds"
	"github.com/duopool/duopool/internal/engine/runstate"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/text"
)

// +kubebuilder:rbac:groups=duopool.io,resources=workflowslices,verbs=get;list;watch;delete

const (
	pollInterval = 2 * time.Second
	// lostPodTimeout is how long after a deleted pod's grace period the controller still waits for that pod to stop writing
	// files.
	lostPodTimeout = 30 * time.Second
)

type reconciler struct {
	// client reads from the cache, and apiReader from the API server.
	client      client.Client
	apiReader   client.Reader
	recorder    events.EventRecorder
	clock       clock.PassiveClock
	runnerImage string
}

// Add registers the controller with a manager. Of the WorkflowSlices, the manager's cache must hold only the storage
// records, which say where a run's files are. Add does nothing if the cluster's administrator manages the CRDs and has not
// added the CRD of WorkflowSlice.
func Add(mgr manager.Manager, clock clock.PassiveClock, runnerImage string) error {
	if _, err := mgr.GetRESTMapper().RESTMapping(v1alpha1.GroupVersion.WithKind("WorkflowSlice").GroupKind()); meta.IsNoMatchError(err) {
		mgr.GetLogger().Error(err, "Deleting no files; apply the CRD of WorkflowSlice, and restart the controller")
		return nil
	}
	r := &reconciler{mgr.GetClient(), mgr.GetAPIReader(), mgr.GetEventRecorder("duopool-controller"), clock, runnerImage}
	gone := predicate.Funcs{
		CreateFunc: func(event.CreateEvent) bool { return false },
		DeleteFunc: func(event.DeleteEvent) bool { return true },
		// A watch that was broken can show a deletion and a new Workflow of that name as one update.
		UpdateFunc: func(e event.UpdateEvent) bool {
			return e.ObjectOld.GetUID() != e.ObjectNew.GetUID()
		},
	}
	return builder.ControllerManagedBy(mgr).Named("storage").
		For(&v1alpha1.WorkflowSlice{}).
		Owns(&corev1.Pod{}).
		WatchesMetadata(&v1alpha1.Workflow{}, handler.EnqueueRequestsFromMapFunc(r.requestsForStorageSlices), builder.WithPredicates(gone)).
		WithOptions(controller.Options{
			MaxConcurrentReconciles: 4,
			RateLimiter:             workqueue.NewTypedItemExponentialFailureRateLimiter[reconcile.Request](100*time.Millisecond, time.Minute),
		}).
		Complete(r)
}

func (r *reconciler) requestsForStorageSlices(ctx context.Context, wf client.Object) (requests []reconcile.Request) {
	records := &v1alpha1.WorkflowSliceList{}
	_ = r.client.List(ctx, records, client.InNamespace(wf.GetNamespace())) // Listing from a synced cache cannot fail.
	for i := range records.Items {
		if runstate.WorkflowOfStorageRecord(&records.Items[i]) == wf.GetName() {
			requests = append(requests, reconcile.Request{NamespacedName: client.ObjectKeyFromObject(&records.Items[i])})
		}
	}
	return requests
}

// Reconcile handles one storage record, the WorkflowSlice that says where a run's files are. If the run's Workflow is gone,
// it deletes the files and then the record.
func (r *reconciler) Reconcile(ctx context.Context, req reconcile.Request) (reconcile.Result, error) {
	slice := &v1alpha1.WorkflowSlice{}
	if err := r.client.Get(ctx, req.NamespacedName, slice); err != nil {
		return reconcile.Result{}, client.IgnoreNotFound(err)
	}
	key, storageID := types.NamespacedName{Namespace: req.Namespace, Name: runstate.WorkflowOfStorageRecord(slice)}, slice.Labels[v1alpha1.LabelStorage]
	// The storageID is the Workflow's UID, unless the Workflow was restored from a backup.
	cached := &metav1.PartialObjectMetadata{TypeMeta: metav1.TypeMeta{APIVersion: v1alpha1.GroupVersion.String(), Kind: v1alpha1.WorkflowKind}}
	if r.client.Get(ctx, key, cached) == nil && string(cached.UID) == storageID {
		return reconcile.Result{}, nil
	}
	// The cache may be stale, so only the API server can confirm that the Workflow is gone.
	wf := &v1alpha1.Workflow{}
	if err := client.IgnoreNotFound(r.apiReader.Get(ctx, key, wf)); err != nil || wf.Status.StorageID == storageID {
		return reconcile.Result{}, err
	}
	if writing, err := r.anyPodMayWriteFiles(ctx, slice, wf.UID); writing || err != nil {
		return reconcile.Result{RequeueAfter: pollInterval}, err
	}
	return reconcile.Result{}, r.removeFiles(ctx, slice)
}

// anyPodMayWriteFiles reports whether the deleted Workflow still has an unfinished pod, which could write more files.
// newWorkflowUID is the UID of a new Workflow of the same name, if there is one.
func (r *reconciler) anyPodMayWriteFiles(ctx context.Context, slice *v1alpha1.WorkflowSlice, newWorkflowUID types.UID) (bool, error) {
	pods := &corev1.PodList{}
	err := r.apiReader.List(ctx, pods, client.InNamespace(slice.Namespace), client.MatchingFieldsSelector{Selector: fields.ParseSelectorOrDie(taskpod.UnfinishedSelector)},
		client.MatchingLabels{v1alpha1.LabelWorkflow: naming.LabelValue(runstate.WorkflowOfStorageRecord(slice))})
	for i := range pods.Items {
		pod := taskpod.Observe(&pods.Items[i])
		lost := pod.Deleted() && r.clock.Since(pod.GraceEndsAt) > lostPodTimeout
		if pod.Attempt.Number > 0 && (pod.Owner != newWorkflowUID || newWorkflowUID == "") && !lost {
			return true, err
		}
	}
	return false, err
}

func (r *reconciler) removeFiles(ctx context.Context, slice *v1alpha1.WorkflowSlice) error {
	record, err := runstate.DecodeStorageRecord(slice)
	if err != nil {
		return reconcile.TerminalError(err)
	}
	// The WorkflowSlice that says where the files are may have been restored from a backup into another namespace. It then still
	// points to the original Workflow's files, so only the slice is deleted.
	if record.Namespace != slice.Namespace {
		return client.IgnoreNotFound(r.client.Delete(ctx, slice.DeepCopy()))
	}
	pod := &corev1.Pod{}
	if err = r.apiReader.Get(ctx, client.ObjectKeyFromObject(slice), pod); apierrors.IsNotFound(err) {
		return r.createFileRemovalPod(ctx, slice, record)
	} else if err != nil {
		return err
	}
	switch outcome := taskpod.Observe(pod); {
	case outcome.State == taskpod.Succeeded:
		log.FromContext(ctx).Info("Deleted the files of a Workflow", "workflow", record.Workflow)
	case outcome.State == taskpod.Failed:
		r.warnFilesNotRemoved(ctx, slice, record, outcome.Message)
	case outcome.State == taskpod.Disrupted && !outcome.Deleted():
		return client.IgnoreNotFound(r.client.Delete(ctx, pod.DeepCopy()))
	default:
		return nil
	}
	return client.IgnoreNotFound(r.client.Delete(ctx, slice.DeepCopy()))
}

func (r *reconciler) createFileRemovalPod(ctx context.Context, slice *v1alpha1.WorkflowSlice, record *taskpod.RunFilesLocator) error {
	// The cache may still show a WorkflowSlice that has been deleted along with the pod that removed its files. No new pod must
	// be created for such a slice.
	if err := r.apiReader.Get(ctx, client.ObjectKeyFromObject(slice), &v1alpha1.WorkflowSlice{}); err != nil {
		return client.IgnoreNotFound(err)
	}
	pod := record.FileRemovalPod()
	pod.Namespace, pod.Name = slice.Namespace, slice.Name
	pod.OwnerReferences = []metav1.OwnerReference{{APIVersion: v1alpha1.GroupVersion.String(), Kind: "WorkflowSlice", Name: slice.Name, UID: slice.UID, Controller: new(true)}}
	// The stored pod template may name the runner image of an earlier release, which may be gone from the registry. So the
	// current image is used.
	if r.runnerImage != "" {
		pod.Spec.Containers[0].Image = r.runnerImage
	}
	err := taskpod.CreateWithinNamespaceLimits(pod, func(pod *corev1.Pod) error { return r.client.Create(ctx, pod) },
		func() taskpod.NamespaceLimits { return bounds.ReadNamespaceLimits(ctx, r.apiReader, pod.Namespace) })
	if apierrors.HasStatusCause(err, corev1.NamespaceTerminatingCause) {
		return nil
	}
	if apierrors.IsForbidden(err) || apierrors.IsInvalid(err) || apierrors.IsBadRequest(err) {
		r.warnFilesNotRemoved(ctx, slice, record, "the pod that deletes them was refused, and is asked for again each minute: "+err.Error())
	}
	return client.IgnoreAlreadyExists(err)
}

func (r *reconciler) warnFilesNotRemoved(ctx context.Context, slice *v1alpha1.WorkflowSlice, record *taskpod.RunFilesLocator, cause string) {
	message := text.SingleLine("The files of the Workflow "+record.Workflow+" stay in runs/"+record.StorageID+": "+cause, 1000)
	log.FromContext(ctx).Info(message)
	r.recorder.Eventf(slice, nil, corev1.EventTypeWarning, "FilesLeft", "Delete", "%s", message)
}
