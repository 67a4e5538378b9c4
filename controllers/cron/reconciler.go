package cron

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/equality"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/tools/events"
	"k8s.io/utils/clock"
	"k8s.io/utils/lru"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/controller/controllerutil"
	"sigs.k8s.io/controller-runtime/pkg/log"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/controllers/internal/libraries"
	"github.com/duopool/duopool/internal/engine/ticks"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/spec/schedule"
	"github.com/duopool/duopool/internal/text"
)

const recheckInterval = 2 * time.Second

type reconciler struct {
	// client reads from the cache, and apiReader from the API server.
	client    client.Client
	apiReader client.Reader
	recorder  events.EventRecorder
	clock     clock.PassiveClock
	// checked has the result of whyTemplatesCannotRun, by the versions of the CronWorkflow and its template.
	checked *lru.Cache
	// hasBackfills is false if the cluster lacks that CRD.
	hasBackfills bool
	applyDelay   libraries.ApplyDelay
}

// Reconcile starts the runs that are due, for the schedule and for its Backfills, and deletes old runs.
func (r *reconciler) Reconcile(ctx context.Context, req reconcile.Request) (reconcile.Result, error) {
	cw, runs, d, err := r.readAndDecide(ctx, req, false)
	if cw != nil && cw.Status.ObservedGeneration != cw.Generation {
		if wait := r.applyDelay.Left(cw, &cw.Spec.WorkflowSpec, r.clock.Now()); wait > 0 {
			return reconcile.Result{RequeueAfter: wait}, nil
		}
	}
	// Read again from the API server before starting a run, cancelling one or removing its finalizer, because the cache may
	// be stale.
	if err == nil && (d.needsFreshInput() || (cw == nil && slices.ContainsFunc(runs, hasTickFinalizer))) {
		cw, runs, d, err = r.readAndDecide(ctx, req, true)
	}
	if err != nil {
		return reconcile.Result{}, err
	}
	if cw == nil {
		deleteScheduleMetrics(req.NamespacedName)
	} else {
		recordScheduleMetrics(cw, d)
	}
	if err := r.applyDecision(ctx, cw, d, runs); apierrors.IsConflict(err) {
		return reconcile.Result{RequeueAfter: 200 * time.Millisecond}, nil
	} else if err != nil {
		return reconcile.Result{}, err
	}
	if len(d.toLookUp) > 0 {
		d.wakeBy(r.clock.Now())
	}
	if d.wakeAt.IsZero() {
		return reconcile.Result{}, nil
	}
	return reconcile.Result{RequeueAfter: max(d.wakeAt.Sub(r.clock.Now()), time.Millisecond)}, nil
}

// readAndDecide reads from the API server if fresh is true, and otherwise from the cache. cw is nil if the CronWorkflow is gone.
func (r *reconciler) readAndDecide(ctx context.Context, req reconcile.Request, fresh bool) (cw *v1alpha1.CronWorkflow, runs []*v1alpha1.Workflow, d *cronDecision, _ error) {
	from, selector := client.Reader(r.client), client.ListOption(client.MatchingFields{byCronWorkflow: req.Name})
	if fresh {
		from, selector = r.apiReader, client.MatchingLabels{v1alpha1.LabelCronWorkflow: req.Name}
	}
	backfills, backfillsErr := r.readBackfills(ctx, from, req)
	cw, runs, err := readCronWorkflowAndRuns(ctx, from, req, selector)
	if err = cmp.Or(err, backfillsErr); err != nil {
		return nil, nil, nil, err
	}
	if cw == nil {
		d = &cronDecision{}
		for _, backfill := range backfills {
			d.backfills = append(d.backfills, d.decideBackfill(nil, backfill, cronDecisionInput{now: r.clock.Now()}))
		}
		return nil, runs, d, nil
	}
	o := r.gatherDecisionInput(ctx, cw, runs)
	if o.backfills = backfills; fresh {
		o.stoppingRunName, err = r.findEndedRunWithRunningPod(ctx, cw, o.runs)
	}
	if d = decideRunsAndStatus(cw, o); fresh && err == nil && len(d.toLookUp) > 0 {
		err = r.lookUpRecords(ctx, cw, d.toLookUp, &o)
		d = decideRunsAndStatus(cw, o)
	}
	return cw, runs, d, err
}

// readCronWorkflowAndRuns returns a CronWorkflow, or nil if it is gone, and the Workflows that are labelled with the CronWorkflow's name.
func readCronWorkflowAndRuns(ctx context.Context, from client.Reader, req reconcile.Request, selector client.ListOption) (*v1alpha1.CronWorkflow, []*v1alpha1.Workflow, error) {
	cw, list := &v1alpha1.CronWorkflow{}, &v1alpha1.WorkflowList{}
	if err := from.Get(ctx, req.NamespacedName, cw); apierrors.IsNotFound(err) || cw.DeletionTimestamp != nil {
		cw = nil
	} else if err != nil {
		return nil, nil, err
	}
	if err := from.List(ctx, list, client.InNamespace(req.Namespace), selector); err != nil {
		return nil, nil, err
	}
	runs := make([]*v1alpha1.Workflow, len(list.Items))
	for i := range runs {
		runs[i] = &list.Items[i]
	}
	return cw, runs, nil
}

func (r *reconciler) gatherDecisionInput(ctx context.Context, cw *v1alpha1.CronWorkflow, labelled []*v1alpha1.Workflow) cronDecisionInput {
	// A run that was restored from a backup has no owner, so it is recognised by its name.
	runs := slices.DeleteFunc(slices.Clone(labelled), func(wf *v1alpha1.Workflow) bool {
		return !metav1.IsControlledBy(wf, cw) && (len(wf.OwnerReferences) > 0 || !ticks.IsRunOfTick(cw.Name, wf))
	})
	parsed, errs := schedule.Parse(&cw.Spec)
	// The workflowSpec is checked once for each generation, and again only while it is wrong.
	if cw.Status.ObservedGeneration != cw.Generation || !meta.IsStatusConditionTrue(cw.Status.Conditions, v1alpha1.ConditionReady) {
		errs = append(errs, checkWorkflowSpec(cw)...)
	}
	if len(errs) > 0 {
		return cronDecisionInput{problem: describeErrors(errs), runs: runs, now: r.clock.Now()}
	}
	return cronDecisionInput{schedule: parsed, problem: r.whyTemplatesCannotRun(ctx, cw), runs: runs, now: r.clock.Now()}
}

// findEndedRunWithRunningPod returns the name of a run that has ended but still has a running pod. It returns "" if there is none, or if
// concurrencyPolicy allows concurrent runs.
func (r *reconciler) findEndedRunWithRunningPod(ctx context.Context, cw *v1alpha1.CronWorkflow, runs []*v1alpha1.Workflow) (runName string, _ error) {
	if cmp.Or(cw.Spec.ConcurrencyPolicy, v1alpha1.AllowConcurrent) == v1alpha1.AllowConcurrent {
		return "", nil
	}
	for _, wf := range runs {
		if !ticks.HasRunEnded(wf) || ticks.IsInvalidAndNeverStarted(wf) || wf.Status.Phase == v1alpha1.WorkflowSucceeded || wf.Labels[v1alpha1.LabelBackfill] != "" {
			continue
		}
		pods := &corev1.PodList{}
		err := r.apiReader.List(ctx, pods, client.InNamespace(wf.Namespace), client.MatchingLabels{v1alpha1.LabelWorkflow: naming.LabelValue(wf.Name)},
			client.MatchingFieldsSelector{Selector: fields.ParseSelectorOrDie(taskpod.UnfinishedSelector)})
		if err != nil {
			return "", err
		}
		for i := range pods.Items {
			if running, _ := taskpod.Observe(&pods.Items[i]).OccupiesSlots(r.clock.Now()); running {
				return wf.Name, nil
			}
		}
	}
	return "", nil
}

func (r *reconciler) applyDecision(ctx context.Context, cw *v1alpha1.CronWorkflow, d *cronDecision, runs []*v1alpha1.Workflow) (err error) {
	var startErr error
	if cw != nil {
		startErr = errors.Join(r.cancelRuns(ctx, cw, d.toCancel), r.createRun(ctx, cw, d))
		if err := r.writeStatus(ctx, cw, d); err != nil {
			return errors.Join(startErr, err)
		}
	}
	for _, b := range d.backfills {
		if failure := r.applyBackfillDecision(ctx, b); failure != nil {
			err, runs = errors.Join(err, failure), slices.DeleteFunc(runs, b.storedStatusLacks)
		}
	}
	// The stored statuses now cover the tick of each of these runs, so their finalizers are no longer needed.
	return errors.Join(startErr, err, r.removeFinalizerFromRuns(ctx, runs), r.deleteRuns(ctx, d.expired))
}

func (r *reconciler) writeStatus(ctx context.Context, cw *v1alpha1.CronWorkflow, d *cronDecision) error {
	if equality.Semantic.DeepEqual(cw.Status, d.status) {
		return nil
	}
	updated := cw.DeepCopy()
	updated.Status = d.status
	if err := r.client.Status().Update(ctx, updated); err != nil {
		return err
	}
	before, after := meta.FindStatusCondition(cw.Status.Conditions, v1alpha1.ConditionReady), meta.FindStatusCondition(d.status.Conditions, v1alpha1.ConditionReady)
	if (after.Status == metav1.ConditionFalse || after.Reason == reasonMissedSchedule) && (before == nil || before.Message != after.Message) {
		r.recorder.Eventf(cw, nil, corev1.EventTypeWarning, after.Reason, "Schedule", "%s", text.SingleLine(after.Message, 1000))
	}
	// A CRD of an earlier release drops the count, so that each write would report the same ticks again.
	if d.missed.count > 0 && updated.Status.MissedTicks > 0 {
		r.recorder.Eventf(updated, nil, corev1.EventTypeWarning, "MissedTicks", "Schedule", "%s", d.missed)
	}
	return nil
}

// createRun creates the run that a decision asks for, and records the success or failure in the decision's status.
func (r *reconciler) createRun(ctx context.Context, cw *v1alpha1.CronWorkflow, d *cronDecision) error {
	if d.toCreate == nil {
		return nil
	}
	err := r.deleteRuns(ctx, d.superseded)
	if err == nil {
		err = r.client.Create(ctx, d.toCreate)
	}
	if err != nil {
		d.setReadyCondition(cw, true, "CreateFailed", text.SingleLine(fmt.Sprintf("Could not start %s: %s", d.toCreate.Name, err), 1000), r.clock.Now())
		return err
	}
	d.status.Active = slices.Insert(d.status.Active, 0, referenceTo(d.toCreate))
	d.status.LastScheduleTime = laterTime(d.status.LastScheduleTime, ticks.TimeOf(d.toCreate))
	d.history.AddRun(ticks.OfRun(d.toCreate))
	log.FromContext(ctx).Info("Started a run", "workflow", d.toCreate.Name, "tick", d.toCreate.Spec.ScheduledAt)
	r.recorder.Eventf(cw, d.toCreate, corev1.EventTypeNormal, "Started", "Schedule", "Created the Workflow %s", d.toCreate.Name)
	return nil
}

func (r *reconciler) cancelRuns(ctx context.Context, cw *v1alpha1.CronWorkflow, runs []*v1alpha1.Workflow) error {
	for _, wf := range runs {
		patch := fmt.Appendf(nil, `{"metadata":{"uid":%q},"spec":{"cancel":true}}`, wf.UID)
		if err := r.client.Patch(ctx, workflowWithNameOnly(wf), client.RawPatch(types.MergePatchType, patch)); client.IgnoreNotFound(err) != nil {
			return err
		}
		r.recorder.Eventf(cw, wf, corev1.EventTypeNormal, reasonReplacing, "Schedule", "Cancelled the Workflow %s", wf.Name)
	}
	return nil
}

func hasTickFinalizer(wf *v1alpha1.Workflow) bool {
	return controllerutil.ContainsFinalizer(wf, v1alpha1.FinalizerTick)
}

func (r *reconciler) removeFinalizerFromRuns(ctx context.Context, runs []*v1alpha1.Workflow) (err error) {
	for _, wf := range runs {
		err = errors.Join(err, removeTickFinalizer(ctx, r.client, &wf.ObjectMeta))
	}
	return err
}

// deleteRuns deletes runs. It spares an ended run that has changed since it was read, because somebody may have just retried
// it.
func (r *reconciler) deleteRuns(ctx context.Context, runs []*v1alpha1.Workflow) (err error) {
	for _, wf := range runs {
		preconditions := client.Preconditions{UID: &wf.UID}
		if ticks.HasRunEnded(wf) {
			preconditions.ResourceVersion = &wf.ResourceVersion
		}
		err = errors.Join(err, client.IgnoreNotFound(r.client.Delete(ctx, workflowWithNameOnly(wf), preconditions, client.PropagationPolicy(metav1.DeletePropagationBackground))))
	}
	return err
}

// workflowWithNameOnly returns a new object with only a Workflow's namespace and name. A request decodes its response into the
// object that it is given, so it must not be given the cached Workflow.
func workflowWithNameOnly(wf *v1alpha1.Workflow) *v1alpha1.Workflow {
	return &v1alpha1.Workflow{ObjectMeta: metav1.ObjectMeta{Namespace: wf.Namespace, Name: wf.Name}}
}
