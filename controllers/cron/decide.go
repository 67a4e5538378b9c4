package cron

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/ticks"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/spec/schedule"
)

// cronDecision is the result of deciding on a CronWorkflow: its next status and those of its Backfills, and the runs to create, cancel and delete.
type cronDecision struct {
	// status is the CronWorkflow's next status. The run in toCreate is added to it only once that run has been created.
	status  v1alpha1.CronWorkflowStatus
	history *ticks.History
	// toCancel lists the active runs to cancel because a tick is due and concurrencyPolicy is Replace. superseded lists invalid
	// runs that never began, which must be deleted before the new run is created.
	toCancel, superseded []*v1alpha1.Workflow
	toCreate             *v1alpha1.Workflow
	// expired lists the runs beyond the history limits, to delete once status is stored.
	expired []*v1alpha1.Workflow
	// missed has the ticks that this decision has found missed. due has those that may still get a run, oldest first.
	missed missedTicks
	due    []time.Time
	// toLookUp lists the ticks whose records the decision needs. It has left those ticks as they were.
	toLookUp  []time.Time
	backfills []*backfillDecision
	// wakeAt is when to decide again, or zero.
	wakeAt time.Time
}

func (d *cronDecision) wakeBy(at time.Time) {
	if !at.IsZero() && (d.wakeAt.IsZero() || at.Before(d.wakeAt)) {
		d.wakeAt = at
	}
}

// needsFreshInput reports whether acting on the decision would do harm if it came from a stale cache.
func (d *cronDecision) needsFreshInput() bool {
	return d.toCreate != nil || len(d.toCancel)+len(d.toLookUp) > 0 || slices.ContainsFunc(d.backfills, (*backfillDecision).needsFreshInput)
}

const (
	reasonScheduled      = "Scheduled"
	reasonMissedSchedule = "MissedSchedule"
)

// reasonReplacing is the Ready condition's reason while a due run waits for the end of the earlier runs, which were cancelled
// because concurrencyPolicy is Replace.
const reasonReplacing = "Replacing"

// cronDecisionInput is all the input of decideRunsAndStatus apart from the CronWorkflow itself.
type cronDecisionInput struct {
	// schedule is nil if the spec is invalid. problem says what is wrong with the spec or its WorkflowTemplate, or is empty.
	schedule  *schedule.Schedule
	problem   string
	runs      []*v1alpha1.Workflow
	backfills []*v1alpha1.Backfill
	// lookedUp has the ticks whose records have been read, by their Unix time. recorded is what those records say.
	lookedUp sets.Set[int64]
	recorded []v1alpha1.Tick
	// stoppingRunName names a run that has ended and still has a pod running, or is empty.
	stoppingRunName string
	now             time.Time
}

// decideRunsAndStatus works out a CronWorkflow's next status, and which runs to create, cancel and delete. It does no I/O.
func decideRunsAndStatus(cw *v1alpha1.CronWorkflow, o cronDecisionInput) *cronDecision {
	d := &cronDecision{status: *cw.Status.DeepCopy()}
	d.status.ObservedGeneration, d.status.NextScheduleTime = cw.Generation, nil
	if current := schedule.Describe(&cw.Spec); d.status.ObservedSchedule != current {
		if d.status.ObservedSchedule != "" {
			d.status.ScheduleChangeTime = laterTime(nil, o.now)
		}
		d.status.ObservedSchedule = current
	}
	d.history = ticks.NewHistory(cw, &d.status, o.runs)
	for _, tick := range o.recorded {
		d.history.AddDeletedRun(tick)
	}
	for _, tick := range slices.Clone(d.status.RecentTicks) {
		d.outcomeOfStartedTick(tick, o)
	}
	active := d.updateStatusFromRuns(cw, o)
	// A run whose pods are still stopping is not deleted yet, because the next reconcile needs the run in order to find
	// those pods.
	d.expired = slices.DeleteFunc(d.expired, func(wf *v1alpha1.Workflow) bool { return wf.Name == o.stoppingRunName })
	d.decideSchedule(cw, active, o)
	for _, backfill := range o.backfills {
		d.backfills = append(d.backfills, d.decideBackfill(cw, backfill, o))
	}
	return d
}

// outcomeOfStartedTick returns what has become of a tick. If its run has vanished before its end was seen, the run's record says.
func (d *cronDecision) outcomeOfStartedTick(tick v1alpha1.Tick, o cronDecisionInput) v1alpha1.Tick {
	at := tick.Time.Time
	switch {
	case tick.Outcome != v1alpha1.TickRunning || d.history.Of(at).Outcome == v1alpha1.TickSucceeded:
	case slices.ContainsFunc(o.runs, func(wf *v1alpha1.Workflow) bool { return wf.Name == tick.Run }):
	case o.lookedUp.Has(at.Unix()):
		d.history.AddDeletedRun(v1alpha1.Tick{Time: tick.Time, Run: tick.Run, Outcome: v1alpha1.TickFailed})
	default:
		d.toLookUp = append(d.toLookUp, at)
		return tick
	}
	return d.history.Of(at)
}

func (d *cronDecision) decideSchedule(cw *v1alpha1.CronWorkflow, active []*v1alpha1.Workflow, o cronDecisionInput) {
	next, pastDeadline := d.findDueAndMissedTicks(cw, o.runs, o.now)
	if !cw.Spec.Suspend {
		d.wakeBy(next)
	}
	reason, message := reasonScheduled, "Waiting for the next tick"
	switch {
	case o.schedule == nil:
		d.setReadyCondition(cw, false, "InvalidSpec", o.problem, o.now)
		return
	case cw.Spec.Suspend:
		d.setReadyCondition(cw, true, "Suspended", "No run starts until spec.suspend is false", o.now)
		return
	case o.problem != "":
		reason, message = "TemplateUnavailable", o.problem
		d.wakeBy(o.now.Add(recheckInterval))
	case len(d.due) > 0:
		reason, message = d.decideDueTick(cw, d.due[0], active, o)
	case !pastDeadline.IsZero():
		reason, message = reasonMissedSchedule, fmt.Sprintf("The tick of %s did not start within startingDeadlineSeconds", formatTick(pastDeadline))
	}
	if !next.IsZero() {
		d.status.NextScheduleTime = new(metav1.NewTime(next.UTC()))
	}
	d.setReadyCondition(cw, o.problem == "", reason, message, o.now)
}

// decideDueTick decides on a tick that is due, and returns the reason and the message of the Ready condition.
func (d *cronDecision) decideDueTick(cw *v1alpha1.CronWorkflow, tick time.Time, active []*v1alpha1.Workflow, o cronDecisionInput) (reason, message string) {
	policy, awaited := cmp.Or(cw.Spec.ConcurrencyPolicy, v1alpha1.AllowConcurrent), o.stoppingRunName
	if len(active) > 0 {
		awaited = active[0].Name
	} else if awaited != "" && policy != v1alpha1.AllowConcurrent {
		d.wakeBy(o.now.Add(recheckInterval))
	}
	// A tick that was due already when a run began does not replace that run, or catching up would cancel all runs but the last.
	catchingUp := cw.Spec.CatchUp > 1 && len(active) > 0 && !active[0].CreationTimestamp.Time.Before(tick)
	switch {
	case policy == v1alpha1.AllowConcurrent || awaited == "":
	case policy == v1alpha1.ForbidConcurrent || catchingUp:
		return "RunActive", fmt.Sprintf("A tick waits for %s to finish, since concurrencyPolicy is %s", awaited, policy)
	default:
		d.toCancel = slices.DeleteFunc(active, func(wf *v1alpha1.Workflow) bool { return wf.Spec.Cancel })
		return reasonReplacing, fmt.Sprintf("A tick has cancelled %s, and waits for its pods and its finally tasks to end", awaited)
	}
	d.toCreate = newRunForTick(cw, tick)
	// A run that is invalid because of its template starts by itself once the template is corrected. It would then run
	// beside the new run.
	for _, wf := range o.runs {
		if policy != v1alpha1.AllowConcurrent && ticks.IsInvalidAndNeverStarted(wf) && wf.Spec.From != "" && wf.DeletionTimestamp == nil {
			d.superseded = append(d.superseded, wf)
		}
	}
	return reasonScheduled, "Waiting for the next tick"
}

// updateStatusFromRuns updates the status from the runs that exist. It returns those that have not finished, apart from a backfill's, to which
// concurrencyPolicy does not apply.
func (d *cronDecision) updateStatusFromRuns(cw *v1alpha1.CronWorkflow, o cronDecisionInput) (active []*v1alpha1.Workflow) {
	slices.SortFunc(o.runs, func(a, b *v1alpha1.Workflow) int {
		return cmp.Or(ticks.TimeOf(b).Compare(ticks.TimeOf(a)), cmp.Compare(a.Name, b.Name))
	})
	type historyKey struct {
		backfill  string
		succeeded bool
	}
	room := map[historyKey]int32{{"", true}: ptr.Deref(cw.Spec.SuccessfulJobsHistoryLimit, 3), {"", false}: ptr.Deref(cw.Spec.FailedJobsHistoryLimit, 1)}
	for _, backfill := range o.backfills {
		room[historyKey{backfill.Name, true}], room[historyKey{backfill.Name, false}] = backfillHistoryLimit, backfillHistoryLimit
	}
	d.status.Active = nil
	for _, wf := range o.runs {
		key := historyKey{wf.Labels[v1alpha1.LabelBackfill], wf.Status.Phase == v1alpha1.WorkflowSucceeded}
		scheduled := key.backfill == ""
		if _, backfillExists := room[key]; !backfillExists {
			key.backfill = ""
		}
		if scheduled && ticks.IsRunOfTick(cw.Name, wf) {
			d.status.LastScheduleTime = laterTime(d.status.LastScheduleTime, ticks.TimeOf(wf))
		}
		if key.succeeded && wf.Status.FinishedAt != nil {
			d.status.LastSuccessfulTime = laterTime(d.status.LastSuccessfulTime, wf.Status.FinishedAt.Time)
		}
		switch {
		case wf.DeletionTimestamp != nil:
		case !ticks.HasRunEnded(wf):
			if d.status.Active = append(d.status.Active, referenceTo(wf)); scheduled {
				active = append(active, wf)
			}
		case room[key] > 0:
			room[key]--
		default:
			d.expired = append(d.expired, wf)
		}
	}
	return active
}

func (d *cronDecision) setReadyCondition(cw *v1alpha1.CronWorkflow, ready bool, reason, message string, now time.Time) {
	setConditions(&d.status.Conditions, metav1.Condition{Reason: reason, Message: message, ObservedGeneration: cw.Generation}, ready, !ready, now)
}

// setConditions sets Ready and Stalled, both with the reason and the message of condition.
func setConditions(conditions *[]metav1.Condition, condition metav1.Condition, ready, stalled bool, now time.Time) {
	status := map[bool]metav1.ConditionStatus{true: metav1.ConditionTrue, false: metav1.ConditionFalse}
	condition.LastTransitionTime = metav1.NewTime(now.Truncate(time.Second))
	condition.Type, condition.Status = v1alpha1.ConditionReady, status[ready]
	meta.SetStatusCondition(conditions, condition)
	condition.Type, condition.Status = v1alpha1.ConditionStalled, status[stalled]
	meta.SetStatusCondition(conditions, condition)
}

func laterTime(stored *metav1.Time, t time.Time) *metav1.Time {
	if t = t.Truncate(time.Second); stored == nil || t.After(stored.Time) {
		return new(metav1.NewTime(t))
	}
	return stored
}

func formatTick(tick time.Time) string { return tick.UTC().Format(time.RFC3339) }

func newRunForTick(cw *v1alpha1.CronWorkflow, tick time.Time) *v1alpha1.Workflow {
	wf := &v1alpha1.Workflow{Spec: *cw.Spec.WorkflowSpec.DeepCopy(), ObjectMeta: metav1.ObjectMeta{
		Namespace: cw.Namespace, Name: schedule.RunName(cw.Name, tick), Finalizers: []string{v1alpha1.FinalizerTick},
		Labels: maps.Clone(cw.Spec.WorkflowMetadata.Labels), Annotations: maps.Clone(cw.Spec.WorkflowMetadata.Annotations),
		OwnerReferences: []metav1.OwnerReference{*metav1.NewControllerRef(cw, v1alpha1.GroupVersion.WithKind(v1alpha1.CronWorkflowKind))},
	}}
	metav1.SetMetaDataLabel(&wf.ObjectMeta, v1alpha1.LabelCronWorkflow, cw.Name)
	naming.SetTemplateLabel(wf)
	wf.Spec.ScheduledAt = v1alpha1.Timestamp(formatTick(tick))
	return wf
}

func referenceTo(wf *v1alpha1.Workflow) corev1.ObjectReference {
	return corev1.ObjectReference{APIVersion: v1alpha1.GroupVersion.String(), Kind: v1alpha1.WorkflowKind, Namespace: wf.Namespace, Name: wf.Name, UID: wf.UID}
}
