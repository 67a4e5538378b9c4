// Package cron is the controller of CronWorkflows and their Backfills. Programs outside Duopool use controllers.NewManager.
//
// No tick gets two runs. A run's name is derived from its tick, so the API server refuses a second run with that name. A
// finalizer keeps each run from being deleted, and so keeps the name taken, until the tick is stored in lastScheduleTime. A
// tick that is stored there is never started again.
//
// One reconcile decides for a schedule and all its Backfills, so they never race for a tick.
package cron

import (
	"context"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/util/workqueue"
	"k8s.io/utils/clock"
	"k8s.io/utils/lru"
	"sigs.k8s.io/controller-runtime/pkg/builder"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/controller"
	"sigs.k8s.io/controller-runtime/pkg/event"
	"sigs.k8s.io/controller-runtime/pkg/handler"
	"sigs.k8s.io/controller-runtime/pkg/manager"
	"sigs.k8s.io/controller-runtime/pkg/predicate"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// +kubebuilder:rbac:groups=duopool.io,resources=cronworkflows,verbs=get;list;watch
// +kubebuilder:rbac:groups=duopool.io,resources=cronworkflows/status,verbs=update
// +kubebuilder:rbac:groups=duopool.io,resources=cronworkflows/finalizers,verbs=update
// +kubebuilder:rbac:groups=duopool.io,resources=workflows,verbs=create;patch;delete

// byCronWorkflow indexes Workflows by the name of the CronWorkflow that created them.
const byCronWorkflow = "cronWorkflow"

// Add registers the controller with a manager. It only logs an error if the CRD of CronWorkflow is missing, as on a cluster
// whose administrator manages the CRDs and has not added that CRD yet.
func Add(mgr manager.Manager, clock clock.PassiveClock) error {
	kind := v1alpha1.GroupVersion.WithKind(v1alpha1.CronWorkflowKind)
	if _, err := mgr.GetRESTMapper().RESTMapping(kind.GroupKind(), kind.Version); meta.IsNoMatchError(err) {
		mgr.GetLogger().Error(err, "Running no CronWorkflows; apply their CRD, and restart the controller")
		return nil
	} else if err != nil {
		return err
	}
	if err := mgr.GetFieldIndexer().IndexField(context.Background(), &v1alpha1.Workflow{}, byCronWorkflow, cronWorkflowIndexKeys); err != nil {
		return err
	}
	enqueueCreator := handler.EnqueueRequestsFromMapFunc(func(_ context.Context, wf client.Object) (requests []reconcile.Request) {
		for _, name := range cronWorkflowIndexKeys(wf) {
			requests = append(requests, reconcile.Request{NamespacedName: types.NamespacedName{Namespace: wf.GetNamespace(), Name: name}})
		}
		return requests
	})
	// The CronWorkflow need not be reconciled when only a run's progress has changed.
	phaseOrMetadata := predicate.Funcs{UpdateFunc: func(e event.UpdateEvent) bool {
		before, after := e.ObjectOld.(*v1alpha1.Workflow), e.ObjectNew.(*v1alpha1.Workflow)
		return before.Status.Phase != after.Status.Phase || before.Status.ObservedGeneration != after.Status.ObservedGeneration ||
			before.Generation != after.Generation || len(before.Finalizers) != len(after.Finalizers)
	}}
	r := &reconciler{client: mgr.GetClient(), apiReader: mgr.GetAPIReader(), recorder: mgr.GetEventRecorder("duopool-controller"), clock: clock, checked: lru.New(4096)}
	controllerBuilder := builder.ControllerManagedBy(mgr)
	switch _, err := mgr.GetRESTMapper().RESTMapping(v1alpha1.GroupVersion.WithKind(v1alpha1.BackfillKind).GroupKind(), kind.Version); {
	case meta.IsNoMatchError(err):
		mgr.GetLogger().Error(err, "Running no Backfills; apply their CRD, and restart the controller")
	case err != nil:
		return err
	default:
		r.hasBackfills = true
		controllerBuilder.Watches(&v1alpha1.Backfill{}, handler.EnqueueRequestsFromMapFunc(scheduleOfBackfill))
	}
	return controllerBuilder.
		For(&v1alpha1.CronWorkflow{}).
		Watches(&v1alpha1.Workflow{}, enqueueCreator, builder.WithPredicates(phaseOrMetadata)).
		WithOptions(controller.Options{
			MaxConcurrentReconciles: 8,
			ReconciliationTimeout:   time.Minute,
			// A reconcile that fails sets no timer, so its retry must come well before the next tick.
			RateLimiter: workqueue.NewTypedItemExponentialFailureRateLimiter[reconcile.Request](20*time.Millisecond, 10*time.Second),
		}).
		Complete(r)
}

func scheduleOfBackfill(_ context.Context, backfill client.Object) []reconcile.Request {
	return []reconcile.Request{{NamespacedName: types.NamespacedName{Namespace: backfill.GetNamespace(), Name: backfill.(*v1alpha1.Backfill).Spec.CronWorkflow}}}
}

// cronWorkflowIndexKeys returns the name of the CronWorkflow that created a Workflow, as the keys of the index byCronWorkflow. It reads
// the label and not the owner reference, because the label survives orphaning and a restore from a backup.
func cronWorkflowIndexKeys(wf client.Object) []string {
	if name := wf.GetLabels()[v1alpha1.LabelCronWorkflow]; name != "" {
		return []string{name}
	}
	return nil
}
