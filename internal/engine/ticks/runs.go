package ticks

import (
	"strings"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/spec/schedule"
)

// RunNames returns the names that a tick's runs can have. A backfill takes the second if a run that has failed still has the first. Two
// backfills thus choose the same name, and the API server refuses one of them.
func RunNames(cronWorkflow string, tick time.Time) [2]string {
	name := schedule.RunName(cronWorkflow, tick)
	return [2]string{name, name + "-again"}
}

// TimeOf returns a run's scheduledAt, or zero.
func TimeOf(wf *v1alpha1.Workflow) time.Time {
	tick, _ := time.Parse(time.RFC3339, string(wf.Spec.ScheduledAt)) // The API server has checked the format.
	return tick
}

// IsRunOfTick reports whether a run has the name of its tick. A copy of a run has the same labels, and must not count.
func IsRunOfTick(cronWorkflow string, wf *v1alpha1.Workflow) bool {
	names := RunNames(cronWorkflow, TimeOf(wf))
	return wf.Name == names[0] || wf.Name == names[1]
}

// HasRunEnded reports whether a run no longer holds up later ticks. That includes a run that was invalid from the start, and
// an invalid run that was cancelled, since neither will ever finish.
func HasRunEnded(wf *v1alpha1.Workflow) bool {
	return IsInvalidAndNeverStarted(wf) || (isCurrentSpecInvalid(wf) && wf.Spec.Cancel) || decision.FinishedAndNotEditedOrRetried(wf, &wf.Status)
}

// IsInvalidAndNeverStarted reports whether a run has done nothing. It would still start once its template is mended.
func IsInvalidAndNeverStarted(wf *v1alpha1.Workflow) bool {
	return isCurrentSpecInvalid(wf) && wf.Status.StartedAt == nil
}

func isCurrentSpecInvalid(wf *v1alpha1.Workflow) bool {
	return wf.Status.Phase == v1alpha1.WorkflowInvalid && wf.Status.ObservedGeneration == wf.Generation
}

// OfRun returns what a run has made of its tick.
func OfRun(wf *v1alpha1.Workflow) v1alpha1.Tick {
	tick := v1alpha1.Tick{Time: metav1.NewTime(TimeOf(wf)), Run: wf.Name, Outcome: v1alpha1.TickFailed}
	switch {
	case !HasRunEnded(wf) && wf.DeletionTimestamp == nil:
		tick.Outcome = v1alpha1.TickRunning
	case wf.Status.Phase == v1alpha1.WorkflowSucceeded:
		tick.Outcome = v1alpha1.TickSucceeded
	}
	return tick
}

// RecordSelector returns the label selector for the WorkflowRecords of some ticks' runs.
func RecordSelector(cronWorkflow string, ticks []time.Time) string {
	var values []string
	for _, tick := range ticks {
		for _, name := range RunNames(cronWorkflow, tick) {
			values = append(values, naming.LabelValue(name))
		}
	}
	return v1alpha1.LabelWorkflow + " in (" + strings.Join(values, ",") + ")"
}

// OfRecord returns what a run that has been deleted has made of its tick. found is false unless that is one of the given ticks.
func OfRecord(cronWorkflow string, ticks []time.Time, record *v1alpha1.WorkflowRecordSpec) (tick v1alpha1.Tick, found bool) {
	for _, at := range ticks {
		if names := RunNames(cronWorkflow, at); record.Labels[v1alpha1.LabelCronWorkflow] == cronWorkflow && (record.Workflow == names[0] || record.Workflow == names[1]) {
			if tick = (v1alpha1.Tick{Time: metav1.NewTime(at), Run: record.Workflow, Outcome: v1alpha1.TickFailed}); record.Phase == v1alpha1.WorkflowSucceeded {
				tick.Outcome = v1alpha1.TickSucceeded
			}
			return tick, true
		}
	}
	return tick, false
}
