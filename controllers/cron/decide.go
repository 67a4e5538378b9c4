package cron

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/decide"
	"github.com/duopool/duopool/internal/schedule"
)

// decision is what to do about a CronWorkflow.
type decision struct {
	// status does not count the run in create yet.
	status v1alpha1.CronWorkflowStatus
	// replace lists the runs to delete before create is created.
	replace []*v1alpha1.Workflow
	create  *v1alpha1.Workflow
	// expired lists the runs beyond the history limits, to delete once status is stored.
	expired []*v1alpha1.Workflow
	// missed is a tick that has passed its deadline, or zero.
	missed time.Time
}

// decideOn is a pure function of a CronWorkflow, its runs and the time. ticks is nil if the spec has
// the problem given.
func decideOn(cw *v1alpha1.CronWorkflow, ticks *schedule.Schedule, problem string, runs []*v1alpha1.Workflow, now time.Time) decision {
	d := decision{status: *cw.Status.DeepCopy()}
	active := d.recordRuns(cw, runs)
	d.status.ObservedGeneration, d.status.NextScheduleTime = cw.Generation, nil
	switch {
	case ticks == nil:
		d.setReady(cw, false, "InvalidSpec", problem, now)
		return d
	case cw.Spec.Suspend:
		d.setReady(cw, true, "Suspended", "No run starts until spec.suspend is false", now)
		return d
	}
	since := cmp.Or(d.status.LastScheduleTime, &cw.CreationTimestamp).Time
	tick := ticks.Latest(since, now)
	if next := ticks.Next(cmp.Or(tick, since)); !next.IsZero() {
		d.status.NextScheduleTime = new(metav1.NewTime(next.UTC()))
	}
	reason, message := "Scheduled", "Waiting for the next tick"
	switch deadline := ptr.Deref(cw.Spec.StartingDeadlineSeconds, math.MaxInt64); {
	case tick.IsZero():
	case int64(now.Sub(tick)/time.Second) > deadline:
		d.missed = tick
		reason, message = "MissedSchedule", fmt.Sprintf("The tick of %s did not start within startingDeadlineSeconds", tick.UTC().Format(time.RFC3339))
	case cw.Spec.ConcurrencyPolicy == v1alpha1.ForbidConcurrent && len(active) > 0:
		reason, message = "RunActive", fmt.Sprintf("A tick waits for %s to finish, since concurrencyPolicy is Forbid", active[0].Name)
	case cw.Spec.ConcurrencyPolicy == v1alpha1.ReplaceConcurrent:
		d.replace, d.create = active, runFor(cw, tick)
	default:
		d.create = runFor(cw, tick)
	}
	d.setReady(cw, true, reason, message, now)
	return d
}

// recordRuns updates the status from the runs that exist, and returns those that have not finished.
func (d *decision) recordRuns(cw *v1alpha1.CronWorkflow, runs []*v1alpha1.Workflow) (active []*v1alpha1.Workflow) {
	slices.SortFunc(runs, func(a, b *v1alpha1.Workflow) int {
		return cmp.Or(tickOf(b).Compare(tickOf(a)), cmp.Compare(a.Name, b.Name))
	})
	keep := map[bool]int32{true: ptr.Deref(cw.Spec.SuccessfulJobsHistoryLimit, 3), false: ptr.Deref(cw.Spec.FailedJobsHistoryLimit, 1)}
	d.status.Active = nil
	for _, wf := range runs {
		// A run that somebody has copied, with its label, is not that of a tick.
		if tick := tickOf(wf); wf.Name == nameFor(cw, tick) {
			d.status.LastScheduleTime = latest(d.status.LastScheduleTime, tick)
		}
		succeeded := wf.Status.Phase == v1alpha1.WorkflowSucceeded
		if succeeded && wf.Status.FinishedAt != nil {
			d.status.LastSuccessfulTime = latest(d.status.LastSuccessfulTime, wf.Status.FinishedAt.Time)
		}
		switch {
		case wf.DeletionTimestamp != nil:
		case !hasEnded(wf):
			active, d.status.Active = append(active, wf), append(d.status.Active, referenceTo(wf))
		case keep[succeeded] > 0:
			keep[succeeded]--
		default:
			d.expired = append(d.expired, wf)
		}
	}
	return active
}

// hasEnded counts a run that was invalid from the start, which would otherwise hold up every later tick.
func hasEnded(wf *v1alpha1.Workflow) bool {
	neverRan := wf.Status.Phase == v1alpha1.WorkflowInvalid && wf.Status.ObservedGeneration == wf.Generation && wf.Status.StartedAt == nil
	return neverRan || decide.Settled(wf, &wf.Status)
}

func (d *decision) setReady(cw *v1alpha1.CronWorkflow, ready bool, reason, message string, now time.Time) {
	status := map[bool]metav1.ConditionStatus{true: metav1.ConditionTrue, false: metav1.ConditionFalse}
	condition := metav1.Condition{Reason: reason, Message: message, ObservedGeneration: cw.Generation, LastTransitionTime: metav1.NewTime(now.Truncate(time.Second))}
	condition.Type, condition.Status = v1alpha1.ConditionReady, status[ready]
	meta.SetStatusCondition(&d.status.Conditions, condition)
	condition.Type, condition.Status = v1alpha1.ConditionStalled, status[!ready]
	meta.SetStatusCondition(&d.status.Conditions, condition)
}

func latest(stored *metav1.Time, t time.Time) *metav1.Time {
	if t = t.Truncate(time.Second); stored == nil || t.After(stored.Time) {
		return new(metav1.NewTime(t))
	}
	return stored
}

func tickOf(wf *v1alpha1.Workflow) time.Time {
	tick, _ := time.Parse(time.RFC3339, string(wf.Spec.ScheduledAt)) // A run with none counts as the oldest.
	return tick
}

// nameFor ends in the tick's minutes since 1970, as the name of a CronJob's Job does.
func nameFor(cw *v1alpha1.CronWorkflow, tick time.Time) string {
	name := fmt.Sprintf("%s-%d", cw.Name, tick.Unix()/60)
	if seconds := tick.Unix() % 60; seconds != 0 {
		name += fmt.Sprintf("-%02d", seconds)
	}
	return name
}

func runFor(cw *v1alpha1.CronWorkflow, tick time.Time) *v1alpha1.Workflow {
	wf := &v1alpha1.Workflow{Spec: *cw.Spec.WorkflowSpec.DeepCopy(), ObjectMeta: metav1.ObjectMeta{
		Namespace: cw.Namespace, Name: nameFor(cw, tick), Finalizers: []string{v1alpha1.FinalizerTick},
		Labels: maps.Clone(cw.Spec.WorkflowMetadata.Labels), Annotations: maps.Clone(cw.Spec.WorkflowMetadata.Annotations),
		OwnerReferences: []metav1.OwnerReference{*metav1.NewControllerRef(cw, v1alpha1.GroupVersion.WithKind(v1alpha1.CronWorkflowKind))},
	}}
	metav1.SetMetaDataLabel(&wf.ObjectMeta, v1alpha1.LabelCronWorkflow, cw.Name)
	wf.Spec.ScheduledAt = v1alpha1.Timestamp(tick.UTC().Format(time.RFC3339))
	return wf
}

func referenceTo(wf *v1alpha1.Workflow) corev1.ObjectReference {
	return corev1.ObjectReference{APIVersion: v1alpha1.GroupVersion.String(), Kind: v1alpha1.WorkflowKind, Namespace: wf.Namespace, Name: wf.Name, UID: wf.UID}
}
