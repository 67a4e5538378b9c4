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
}

// Reconcile starts the run of the latest tick, if that is due, and deletes old runs.
func (r *reconciler) Reconcile(ctx context.Context, req reconcile.Request) (reconcile.Result, error) {
	cw, runs, err := readCronWorkflowAndRuns(ctx, r.client, req, client.MatchingFields{byCronWorkflow: req.Name})
	if err != nil {
		return reconcile.Result{}, err
	}
	var d cronDecision
	if cw != nil {
		d = decideRunsAndStatus(cw, r.gatherDecisionInput(ctx, cw, runs))
	}
	// Read again from the API server before starting a run, cancelling one or removing its finalizer, because the cache may
	// be stale.
	if d.toCreate != nil || len(d.toCancel) > 0 || (cw == nil && slices.ContainsFunc(runs, hasTickFinalizer)) {
		if cw, runs, err = readCronWorkflowAndRuns(ctx, r.apiReader, req, client.MatchingLabels{v1alpha1.LabelCronWorkflow: req.Name}); err != nil {
			return reconcile.Result{}, err
		}
		if cw != nil {
			o := r.gatherDecisionInput(ctx, cw, runs)
			if o.stoppingRunName, err = r.findEndedRunWithRunningPod(ctx, cw, o.runs); err != nil {
				return reconcile.Result{}, err
			}
			d = decideRunsAndStatus(cw, o)
		}
	}
	if cw == nil {
		return reconcile.Result{}, r.removeFinalizerFromRuns(ctx, runs)
	}
	if err := r.applyDecision(ctx, cw, d, runs); apierrors.IsConflict(err) {
		return reconcile.Result{RequeueAfter: 200 * time.Millisecond}, nil
	} else if err != nil || d.status.NextScheduleTime == nil {
		return reconcile.Result{}, err
	}
	wait := d.status.NextScheduleTime.Sub(r.clock.Now())
	if d.needsRecheck {
		wait = min(wait, recheckInterval)
	}
	return reconcile.Result{RequeueAfter: max(wait, time.Millisecond)}, nil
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
		return !metav1.IsControlledBy(wf, cw) && (len(wf.OwnerReferences) > 0 || wf.Name != schedule.RunName(cw.Name, tickOf(wf)))
	})
	ticks, errs := schedule.Parse(&cw.Spec)
	// The workflowSpec is checked once for each generation, and again only while it is wrong.
	if cw.Status.ObservedGeneration != cw.Generation || !meta.IsStatusConditionTrue(cw.Status.Conditions, v1alpha1.ConditionReady) {
		errs = append(errs, checkWorkflowSpec(cw)...)
	}
	if len(errs) > 0 {
		return cronDecisionInput{problem: describeErrors(errs), runs: runs, now: r.clock.Now()}
	}
	return cronDecisionInput{ticks: ticks, problem: r.whyTemplatesCannotRun(ctx, cw), runs: runs, now: r.clock.Now()}
}

// findEndedRunWithRunningPod returns the name of a run that has ended but still has a running pod. It returns "" if there is none, or if
// concurrencyPolicy allows concurrent runs.
func (r *reconciler) findEndedRunWithRunningPod(ctx context.Context, cw *v1alpha1.CronWorkflow, runs []*v1alpha1.Workflow) (runName string, _ error) {
	if cmp.Or(cw.Spec.ConcurrencyPolicy, v1alpha1.AllowConcurrent) == v1alpha1.AllowConcurrent {
		return "", nil
	}
	for _, wf := range runs {
		if !hasRunEnded(wf) || isInvalidAndNeverStarted(wf) || wf.Status.Phase == v1alpha1.WorkflowSucceeded {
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

func (r *reconciler) applyDecision(ctx context.Context, cw *v1alpha1.CronWorkflow, d cronDecision, runs []*v1alpha1.Workflow) error {
	startErr := errors.Join(r.cancelRuns(ctx, cw, d.toCancel), r.createRun(ctx, cw, &d))
	if !equality.Semantic.DeepEqual(cw.Status, d.status) {
		before := meta.FindStatusCondition(cw.Status.Conditions, v1alpha1.ConditionReady)
		updated := cw.DeepCopy()
		updated.Status = d.status
		if err := r.client.Status().Update(ctx, updated); err != nil {
			return errors.Join(startErr, err)
		}
		after := meta.FindStatusCondition(d.status.Conditions, v1alpha1.ConditionReady)
		if (after.Status == metav1.ConditionFalse || !d.missedTick.IsZero()) && (before == nil || before.Message != after.Message) {
			r.recorder.Eventf(cw, nil, corev1.EventTypeWarning, after.Reason, "Schedule", "%s", text.SingleLine(after.Message, 1000))
		}
	}
	// The stored lastScheduleTime now covers the tick of each of these runs, so their finalizers are no longer needed.
	return errors.Join(startErr, r.removeFinalizerFromRuns(ctx, runs), r.deleteRuns(ctx, d.expired))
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
	d.status.LastScheduleTime = laterTime(d.status.LastScheduleTime, tickOf(d.toCreate))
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
		if hasRunEnded(wf) {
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
