package cron

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/spec/schedule"
)

// cronDecision is the result of deciding on a CronWorkflow: its next status, and the runs to create, cancel and delete.
type cronDecision struct {
	// status is the CronWorkflow's next status. The run in toCreate is added to it only once that run has been created.
	status v1alpha1.CronWorkflowStatus
	// toCancel lists the active runs to cancel because a tick is due and concurrencyPolicy is Replace. superseded lists invalid
	// runs that never began, which must be deleted before the new run is created.
	toCancel, superseded []*v1alpha1.Workflow
	toCreate             *v1alpha1.Workflow
	// expired lists the runs beyond the history limits, to delete once status is stored.
	expired []*v1alpha1.Workflow
	// missedTick is a tick that did not start within startingDeadlineSeconds, or zero.
	missedTick time.Time
	// needsRecheck is true if the decision waits for a change that sends no watch event, so that the controller must poll.
	needsRecheck bool
}

// reasonReplacing is the Ready condition's reason while a due run waits for the end of the earlier runs, which were cancelled
// because concurrencyPolicy is Replace.
const reasonReplacing = "Replacing"

// cronDecisionInput is all the input of decideRunsAndStatus apart from the CronWorkflow itself.
type cronDecisionInput struct {
	// ticks is the parsed schedule, or nil if the spec is invalid. problem says what is wrong with the spec or its
	// WorkflowTemplate, or is empty.
	ticks   *schedule.Schedule
	problem string
	runs    []*v1alpha1.Workflow
	// stoppingRunName names a run that has ended and still has a pod running, or is empty.
	stoppingRunName string
	now             time.Time
}

// decideRunsAndStatus works out a CronWorkflow's next status, and which runs to create, cancel and delete. It does no I/O.
func decideRunsAndStatus(cw *v1alpha1.CronWorkflow, o cronDecisionInput) cronDecision {
	d := cronDecision{status: *cw.Status.DeepCopy()}
	active := d.updateStatusFromRuns(cw, o.runs)
	d.status.ObservedGeneration, d.status.NextScheduleTime = cw.Generation, nil
	since := d.recordScheduleChange(cw, o.now)
	switch {
	case o.ticks == nil:
		d.setReadyCondition(cw, false, "InvalidSpec", o.problem, o.now)
		return d
	case cw.Spec.Suspend:
		d.setReadyCondition(cw, true, "Suspended", "No run starts until spec.suspend is false", o.now)
		return d
	}
	tick := o.ticks.LatestTickBetween(since, o.now)
	if next := o.ticks.Next(cmp.Or(tick, since)); !next.IsZero() {
		d.status.NextScheduleTime = new(metav1.NewTime(next.UTC()))
	}
	reason, message := "Scheduled", "Waiting for the next tick"
	if d.needsRecheck = o.problem != ""; d.needsRecheck {
		reason, message = "TemplateUnavailable", o.problem
	} else if !tick.IsZero() {
		reason, message = d.decideDueTick(cw, tick, active, o)
	}
	// A run whose pods are still stopping is not deleted yet, because the next reconcile needs the run in order to find
	// those pods.
	d.expired = slices.DeleteFunc(d.expired, func(wf *v1alpha1.Workflow) bool { return wf.Name == o.stoppingRunName })
	d.setReadyCondition(cw, o.problem == "", reason, message, o.now)
	return d
}

// decideDueTick decides on a tick that is due, and returns the reason and the message of the Ready condition.
func (d *cronDecision) decideDueTick(cw *v1alpha1.CronWorkflow, tick time.Time, active []*v1alpha1.Workflow, o cronDecisionInput) (reason, message string) {
	policy, ready := cmp.Or(cw.Spec.ConcurrencyPolicy, v1alpha1.AllowConcurrent), meta.FindStatusCondition(cw.Status.Conditions, v1alpha1.ConditionReady)
	awaited := o.stoppingRunName
	if len(active) > 0 {
		awaited = active[0].Name
	}
	// If an earlier run was cancelled to make way for this tick's run, the new run must start however long the earlier one takes
	// to end.
	replacing := ready != nil && ready.Reason == reasonReplacing
	switch deadline := ptr.Deref(cw.Spec.StartingDeadlineSeconds, math.MaxInt64); {
	case int64(o.now.Sub(tick)/time.Second) > deadline && !replacing:
		d.missedTick = tick
		return "MissedSchedule", fmt.Sprintf("The tick of %s did not start within startingDeadlineSeconds", tick.UTC().Format(time.RFC3339))
	case policy == v1alpha1.ForbidConcurrent && awaited != "":
		d.needsRecheck = len(active) == 0
		return "RunActive", fmt.Sprintf("A tick waits for %s to finish, since concurrencyPolicy is Forbid", awaited)
	case policy == v1alpha1.ReplaceConcurrent && awaited != "":
		d.needsRecheck, d.toCancel = len(active) == 0, slices.DeleteFunc(active, func(wf *v1alpha1.Workflow) bool { return wf.Spec.Cancel })
		return reasonReplacing, fmt.Sprintf("A tick has cancelled %s, and waits for its pods and its finally tasks to end", awaited)
	}
	d.toCreate = newRunForTick(cw, tick)
	// A run that is invalid because of its template starts by itself once the template is corrected. It would then run
	// beside the new run.
	for _, wf := range o.runs {
		if policy != v1alpha1.AllowConcurrent && isInvalidAndNeverStarted(wf) && wf.Spec.From != "" && wf.DeletionTimestamp == nil {
			d.superseded = append(d.superseded, wf)
		}
	}
	return "Scheduled", "Waiting for the next tick"
}

// recordScheduleChange records in the status when the schedule or its time zone last changed. It returns the time after which
// ticks may start a run: the later of that change and the last tick, or the CronWorkflow's creation if there was no tick.
// So a new schedule does not start a run for a time at which the old schedule was in force.
func (d *cronDecision) recordScheduleChange(cw *v1alpha1.CronWorkflow, now time.Time) (ignoreTicksUntil time.Time) {
	current := strings.TrimSpace(cw.Spec.Schedule + " " + cw.Spec.TimeZone)
	if d.status.ObservedSchedule != "" && d.status.ObservedSchedule != current {
		d.status.ScheduleChangeTime = laterTime(nil, now)
	}
	d.status.ObservedSchedule = current
	return laterTime(d.status.ScheduleChangeTime, cmp.Or(d.status.LastScheduleTime, &cw.CreationTimestamp).Time).Time
}

// updateStatusFromRuns updates the status from the runs that exist, and returns those that have not finished.
func (d *cronDecision) updateStatusFromRuns(cw *v1alpha1.CronWorkflow, runs []*v1alpha1.Workflow) (active []*v1alpha1.Workflow) {
	slices.SortFunc(runs, func(a, b *v1alpha1.Workflow) int {
		return cmp.Or(tickOf(b).Compare(tickOf(a)), cmp.Compare(a.Name, b.Name))
	})
	keep := map[bool]int32{true: ptr.Deref(cw.Spec.SuccessfulJobsHistoryLimit, 3), false: ptr.Deref(cw.Spec.FailedJobsHistoryLimit, 1)}
	d.status.Active = nil
	for _, wf := range runs {
		// A copy of a run has the same label but another name, and must not count as a tick's run.
		if tick := tickOf(wf); wf.Name == schedule.RunName(cw.Name, tick) {
			d.status.LastScheduleTime = laterTime(d.status.LastScheduleTime, tick)
		}
		succeeded := wf.Status.Phase == v1alpha1.WorkflowSucceeded
		if succeeded && wf.Status.FinishedAt != nil {
			d.status.LastSuccessfulTime = laterTime(d.status.LastSuccessfulTime, wf.Status.FinishedAt.Time)
		}
		switch {
		case wf.DeletionTimestamp != nil:
		case !hasRunEnded(wf):
			active, d.status.Active = append(active, wf), append(d.status.Active, referenceTo(wf))
		case keep[succeeded] > 0:
			keep[succeeded]--
		default:
			d.expired = append(d.expired, wf)
		}
	}
	return active
}

// hasRunEnded reports whether a run no longer holds up later ticks. That includes a run that was invalid from the start, and
// an invalid run that was cancelled, since neither will ever finish.
func hasRunEnded(wf *v1alpha1.Workflow) bool {
	return isInvalidAndNeverStarted(wf) || (isCurrentSpecInvalid(wf) && wf.Spec.Cancel) || decision.FinishedAndNotEditedOrRetried(wf, &wf.Status)
}

func isInvalidAndNeverStarted(wf *v1alpha1.Workflow) bool {
	return isCurrentSpecInvalid(wf) && wf.Status.StartedAt == nil
}

func isCurrentSpecInvalid(wf *v1alpha1.Workflow) bool {
	return wf.Status.Phase == v1alpha1.WorkflowInvalid && wf.Status.ObservedGeneration == wf.Generation
}

func (d *cronDecision) setReadyCondition(cw *v1alpha1.CronWorkflow, ready bool, reason, message string, now time.Time) {
	status := map[bool]metav1.ConditionStatus{true: metav1.ConditionTrue, false: metav1.ConditionFalse}
	condition := metav1.Condition{Reason: reason, Message: message, ObservedGeneration: cw.Generation, LastTransitionTime: metav1.NewTime(now.Truncate(time.Second))}
	condition.Type, condition.Status = v1alpha1.ConditionReady, status[ready]
	meta.SetStatusCondition(&d.status.Conditions, condition)
	condition.Type, condition.Status = v1alpha1.ConditionStalled, status[!ready]
	meta.SetStatusCondition(&d.status.Conditions, condition)
}

func laterTime(stored *metav1.Time, t time.Time) *metav1.Time {
	if t = t.Truncate(time.Second); stored == nil || t.After(stored.Time) {
		return new(metav1.NewTime(t))
	}
	return stored
}

func tickOf(wf *v1alpha1.Workflow) time.Time {
	tick, _ := time.Parse(time.RFC3339, string(wf.Spec.ScheduledAt)) // A run with no scheduledAt counts as the oldest.
	return tick
}

func newRunForTick(cw *v1alpha1.CronWorkflow, tick time.Time) *v1alpha1.Workflow {
	wf := &v1alpha1.Workflow{Spec: *cw.Spec.WorkflowSpec.DeepCopy(), ObjectMeta: metav1.ObjectMeta{
		Namespace: cw.Namespace, Name: schedule.RunName(cw.Name, tick), Finalizers: []string{v1alpha1.FinalizerTick},
		Labels: maps.Clone(cw.Spec.WorkflowMetadata.Labels), Annotations: maps.Clone(cw.Spec.WorkflowMetadata.Annotations),
		OwnerReferences: []metav1.OwnerReference{*metav1.NewControllerRef(cw, v1alpha1.GroupVersion.WithKind(v1alpha1.CronWorkflowKind))},
	}}
	metav1.SetMetaDataLabel(&wf.ObjectMeta, v1alpha1.LabelCronWorkflow, cw.Name)
	naming.SetTemplateLabel(wf)
	wf.Spec.ScheduledAt = v1alpha1.Timestamp(tick.UTC().Format(time.RFC3339))
	return wf
}

func referenceTo(wf *v1alpha1.Workflow) corev1.ObjectReference {
	return corev1.ObjectReference{APIVersion: v1alpha1.GroupVersion.String(), Kind: v1alpha1.WorkflowKind, Namespace: wf.Namespace, Name: wf.Name, UID: wf.UID}
}
