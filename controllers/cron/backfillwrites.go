package cron

import (
	"context"
	"errors"
	"fmt"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/equality"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/util/sets"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/ticks"
	"github.com/duopool/duopool/internal/text"
)

// +kubebuilder:rbac:groups=duopool.io,resources=backfills,verbs=list;watch;delete
// +kubebuilder:rbac:groups=duopool.io,resources=backfills/status,verbs=update

// readBackfills returns the Backfills of a CronWorkflow. A cluster may lack their CRD, and an older role the right to list them.
func (r *reconciler) readBackfills(ctx context.Context, from client.Reader, req reconcile.Request) (backfills []*v1alpha1.Backfill, _ error) {
	list := &v1alpha1.BackfillList{}
	if !r.hasBackfills {
		return nil, nil
	}
	if err := from.List(ctx, list, client.InNamespace(req.Namespace)); err != nil && !apierrors.IsForbidden(err) {
		return nil, err
	}
	for i := range list.Items {
		if backfill := &list.Items[i]; backfill.Spec.CronWorkflow == req.Name && backfill.DeletionTimestamp == nil {
			backfills = append(backfills, backfill)
		}
	}
	return backfills, nil
}

// lookUpRecords adds to a decision's input what the records say of some ticks. A cluster may keep no records.
func (r *reconciler) lookUpRecords(ctx context.Context, cw *v1alpha1.CronWorkflow, times []time.Time, o *cronDecisionInput) error {
	selector, err := labels.Parse(ticks.RecordSelector(cw.Name, times))
	records := &v1alpha1.WorkflowRecordList{}
	if err == nil {
		err = r.apiReader.List(ctx, records, client.InNamespace(cw.Namespace), client.MatchingLabelsSelector{Selector: selector})
	}
	if err != nil && !apierrors.IsForbidden(err) && !meta.IsNoMatchError(err) {
		return err
	}
	o.lookedUp = sets.New[int64]()
	for _, tick := range times {
		o.lookedUp.Insert(tick.Unix())
	}
	for i := range records.Items {
		if tick, found := ticks.OfRecord(cw.Name, times, &records.Items[i].Spec); found {
			o.recorded = append(o.recorded, tick)
		}
	}
	return nil
}

// applyBackfillDecision makes a Backfill's next run, and stores its status.
func (r *reconciler) applyBackfillDecision(ctx context.Context, b *backfillDecision) error {
	if b.expired {
		return client.IgnoreNotFound(r.client.Delete(ctx, b.backfill.DeepCopy(), client.Preconditions{UID: &b.backfill.UID}))
	}
	runErr := r.deleteRuns(ctx, b.toDelete)
	if runErr == nil && b.toCreate != nil {
		if runErr = r.client.Create(ctx, b.toCreate); runErr == nil {
			r.recorder.Eventf(b.backfill, b.toCreate, corev1.EventTypeNormal, "Started", "Backfill", "Created the Workflow %s", b.toCreate.Name)
		} else {
			b.status = *b.backfill.Status.DeepCopy()
			b.setPhase(v1alpha1.WorkflowPending, fmt.Sprintf("Could not start %s: %s", b.toCreate.Name, runErr), r.clock.Now())
		}
	}
	if equality.Semantic.DeepEqual(b.backfill.Status, b.status) {
		return runErr
	}
	updated := b.backfill.DeepCopy()
	updated.Status = b.status
	if err := client.IgnoreNotFound(r.client.Status().Update(ctx, updated)); err != nil {
		return errors.Join(runErr, err)
	}
	if stalled := meta.FindStatusCondition(b.status.Conditions, v1alpha1.ConditionStalled); b.status.Phase != b.backfill.Status.Phase && meta.IsStatusConditionTrue(b.status.Conditions, stalled.Type) {
		r.recorder.Eventf(b.backfill, nil, corev1.EventTypeWarning, stalled.Reason, "Backfill", "%s", text.SingleLine(stalled.Message, 1000))
	}
	return runErr
}
