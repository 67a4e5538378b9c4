package decide

import (
	"slices"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/placement"
)

// Reasons for skipping a task. The first three halt the whole run.
const (
	reasonCancelled    = "Cancelled"
	reasonTimedOut     = "TimedOut"
	reasonTaskFailed   = "TaskFailed"
	reasonParentFailed = "ParentFailed"
)

// skipWhatCannotRun works out afresh which tasks are skipped. So a task runs again as soon as the
// cause is gone, whether by an edit, a retry or an end to the cancellation.
func (r *run) skipWhatCannotRun() {
	r.halt = r.haltReason()
	tasks := r.status.Tasks
	doomed := func(edge placement.Edge) bool {
		return tasks[edge.From].Phase == v1alpha1.TaskFailed || tasks[edge.From].Phase == v1alpha1.TaskSkipped
	}
	for _, i := range r.Program.order {
		switch task := &tasks[i]; {
		case task.Phase == v1alpha1.TaskSucceeded || task.Phase == v1alpha1.TaskFailed:
		case r.halt != "":
			r.skip(task, r.halt)
		case slices.ContainsFunc(r.Program.Tasks[i].Inputs, doomed):
			r.skip(task, reasonParentFailed)
		case task.Phase == v1alpha1.TaskSkipped:
			reopen(task)
		}
	}
	if r.status.FinishedAt != nil && r.first(v1alpha1.TaskWaiting) != nil {
		r.beginRun()
	}
}

func (r *run) haltReason() string {
	spec := &r.Workflow.Spec
	switch {
	case spec.FailurePolicy != v1alpha1.Continue && r.first(v1alpha1.TaskFailed) != nil:
		return reasonTaskFailed
	case r.timedOut():
		return reasonTimedOut
	case spec.Cancel:
		return reasonCancelled
	}
	return ""
}

func (r *run) timedOut() bool {
	deadline := r.deadline()
	if r.status.FinishedAt != nil && !deadline.IsZero() {
		return !r.rerun && !r.status.FinishedAt.Time.Before(deadline)
	}
	return r.passed(deadline)
}

// deadline returns when the run times out, or zero.
func (r *run) deadline() time.Time {
	if r.Program.Timeout == 0 || r.status.StartedAt == nil {
		return time.Time{}
	}
	return r.status.StartedAt.Add(r.Program.Timeout)
}

func (r *run) skip(task *v1alpha1.TaskStatus, reason string) {
	if Active(task) {
		r.endAttempt(task, v1alpha1.TaskSkipped, "Stopped", r.now())
	}
	task.Phase, task.BlockedSince = v1alpha1.TaskSkipped, nil
	explain(task, reason, "")
}

// first returns the first task in the phase, or nil.
func (r *run) first(phase v1alpha1.TaskPhase) *v1alpha1.TaskStatus {
	for i := range r.status.Tasks {
		if r.status.Tasks[i].Phase == phase {
			return &r.status.Tasks[i]
		}
	}
	return nil
}
