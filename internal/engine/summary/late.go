package summary

import (
	"fmt"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/text"
)

// These are the reasons of the condition Late.
const (
	reasonOnTime       = "OnTime"
	reasonExpectedLate = "ExpectedLate"
	reasonOverdue      = "Overdue"
	reasonEndedLate    = "EndedLate"
)

// dueTime is when a run should have ended.
type dueTime struct {
	at      time.Time
	allowed time.Duration
	// isTarget is true for a targetMakespan, and false for a lateAfter.
	isTarget bool
}

func (due dueTime) String() string {
	if due.isTarget {
		return "its targetMakespan of " + text.ExactDuration(due.allowed)
	}
	return "its lateAfter of " + text.ExactDuration(due.allowed)
}

// dueTimeOf returns the earlier of the times that lateAfter and targetMakespan give. Its time is zero if neither gives one yet.
func dueTimeOf(run *decision.Draft) (due dueTime) {
	spec, startedAt := &run.Workflow.Spec, ptr.Deref(run.Status.StartedAt, metav1.MicroTime{}).Time
	if run.Pipeline != nil {
		spec = run.Pipeline.Spec
	}
	from, err := time.Parse(time.RFC3339, string(spec.ScheduledAt))
	if err != nil {
		from = startedAt
	}
	// A backfill's tick is long past, which is no news.
	if allowed := spec.LateAfter.Parse(); allowed > 0 && !from.IsZero() && run.Workflow.Labels[v1alpha1.LabelBackfill] == "" {
		due = dueTime{at: from.Add(allowed), allowed: allowed}
	}
	if target := spec.TargetMakespan.Parse(); target > 0 && !startedAt.IsZero() && (due.at.IsZero() || startedAt.Add(target).Before(due.at)) {
		due = dueTime{at: startedAt.Add(target), allowed: target, isTarget: true}
	}
	return due
}

// SetLateCondition says whether the run ends in time, and warns when that stops being so. The run's phase and forecast must be up to date.
func SetLateCondition(run *decision.Draft) {
	due := dueTimeOf(run)
	if due.at.IsZero() || (run.Status.Phase == v1alpha1.WorkflowInvalid && run.Status.StartedAt == nil) {
		meta.RemoveStatusCondition(&run.Status.Conditions, v1alpha1.ConditionLate)
		return
	}
	was := ptr.Deref(meta.FindStatusCondition(run.Status.Conditions, v1alpha1.ConditionLate), metav1.Condition{})
	late := metav1.Condition{Type: v1alpha1.ConditionLate, Status: metav1.ConditionTrue, ObservedGeneration: run.Workflow.Generation, LastTransitionTime: metav1.NewTime(run.Now.Truncate(time.Second))}
	if late.Reason, late.Message = judgeLateness(run, due, was.Reason == reasonExpectedLate && !run.SpecEdited()); late.Reason == reasonOnTime {
		late.Status = metav1.ConditionFalse
	}
	meta.SetStatusCondition(&run.Status.Conditions, late)
	switch plan := run.Status.Plan; {
	case late.Status == metav1.ConditionFalse || was.Status == metav1.ConditionTrue:
	case !due.isTarget:
		run.Warnf(v1alpha1.ConditionLate, "%s", late.Message)
	// A plan that misses the target has reported that already.
	case plan == nil || ptr.Deref(plan.TargetMet, true):
		run.Warnf("TargetMissed", "%s", late.Message)
	}
}

func judgeLateness(run *decision.Draft, due dueTime, wasExpectedLate bool) (reason, message string) {
	status := &run.Status
	if status.Phase.Finished() && status.FinishedAt != nil {
		if over := status.FinishedAt.Sub(due.at); over > time.Microsecond {
			return reasonEndedLate, fmt.Sprintf("The run ended %s past %s", text.Duration(over), due)
		}
		return reasonOnTime, ""
	}
	// A run that ends at the very time is not late, and its end is stored rounded up to a microsecond.
	if run.DeadlinePassedElseScheduleWake(due.at.Add(time.Microsecond)) {
		return reasonOverdue, fmt.Sprintf("The run has not ended, and is past %s", due)
	}
	if status.Phase != v1alpha1.WorkflowRunning || status.StartedAt == nil || status.ExpectedMakespan == "" {
		return reasonOnTime, ""
	}
	// The forecast is rounded. One that hovers about the time must not raise the alarm again and again.
	expected := status.ExpectedMakespan.Parse()
	over, margin := status.StartedAt.Add(expected).Sub(due.at), min(text.RoundingUnit(expected), time.Second)/2
	if wasExpectedLate {
		margin = -due.allowed / 50
	}
	switch {
	case over <= margin:
		return reasonOnTime, ""
	case over <= 0:
		return reasonExpectedLate, fmt.Sprintf("The run is expected to take about all of %s", due)
	}
	return reasonExpectedLate, fmt.Sprintf("The run is expected to end %s past %s", text.Duration(over), due)
}
