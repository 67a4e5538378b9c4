package decide

import (
	"cmp"
	"time"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/expand"
)

// Reasons for skipping a task. The first three halt the whole run.
const (
	reasonCancelled    = "Cancelled"
	reasonTimedOut     = "TimedOut"
	reasonTaskFailed   = "TaskFailed"
	reasonParentFailed = "ParentFailed"
)

// applyGates works out afresh which tasks are omitted, broken or skipped. So a task runs again as
// soon as the cause is gone, whether by an edit, a retry or an end to the cancellation.
func (r *run) applyGates() {
	if r.graphStale {
		r.updateTaskList()
	}
	r.endTasksWithoutPods()
	r.recount()
	if r.halt = r.haltReason(); r.halt != r.index.runWide.halt || r.suspended() != r.index.runWide.suspended {
		r.index.runWide.halt, r.index.runWide.suspended = r.halt, r.suspended()
		r.focusOnAll()
	}
	r.skipWhatCannotRun()
	r.outcome = r.mainOutcome()

	// The finally tasks are expanded only once the outcome is known.
	stored := r.outcome
	if len(r.Pipeline.Spec.Finally) == 0 {
		stored = ""
	}
	if r.status.Outcome != stored {
		r.status.Outcome, r.graphStale = stored, true
	}
	if r.graphStale && r.Pipeline.Dynamic() {
		r.updateTaskList()
		r.endTasksWithoutPods()
		r.skipWhatCannotRun()
	}
	if r.status.FinishedAt != nil && r.count(isWaiting)+r.count(isExporting) > 0 {
		r.beginRun()
	}
}

func (r *run) endTasksWithoutPods() {
	for i, task := range r.visitListed() {
		node := &r.graph.Nodes[i]
		switch phase := expand.PhaseWithoutPod(node.Kind); {
		case phase == "":
		case node.Gate != expand.Open && task.Phase == phase:
			reopen(task)
		case node.Gate == expand.Open && task.Phase != phase:
			task.Phase, task.Pool, task.Kept = phase, "", false
			explain(task, "", "")
			if node.Kind == expand.Failing {
				explain(task, "Fail", node.Err.Detail)
			}
			if node.Kind == expand.Broken {
				explain(task, "ExpressionError", describeProblem(node.Err))
				r.eventf(true, "ExpressionError", "Task %s: %s", task.Name, task.Message)
			}
		}
	}
}

func (r *run) skipWhatCannotRun() {
	for i, task := range r.visitListed() {
		switch node := &r.graph.Nodes[i]; {
		case task.Phase == v1alpha1.TaskSucceeded || task.Phase == v1alpha1.TaskFailed || task.Phase == v1alpha1.TaskOmitted:
		case r.halt != "" && !node.Finally:
			r.skip(task, r.halt)
		case node.Gate == expand.ParentFailed:
			r.skip(task, reasonParentFailed)
		case task.Phase == v1alpha1.TaskSkipped && !r.resumeExports(task):
			reopen(task)
		}
	}
	r.recount()
}

// mainOutcome returns how all but the finally tasks have ended, or "" if they have not.
func (r *run) mainOutcome() v1alpha1.WorkflowPhase {
	switch before := cmp.Or(r.status.Outcome, r.Status.Phase); {
	case r.count(openMain) > 0:
		return ""
	case r.count(spoilsMain) == 0 && r.halt != "" && before.Finished() && r.Status.ObservedGeneration == r.Workflow.Generation:
		return before
	case r.count(spoilsMain) == 0:
		return v1alpha1.WorkflowSucceeded
	// The timeout may pass while the finally tasks of a cancelled run go on.
	case before == v1alpha1.WorkflowCancelled && r.Workflow.Spec.Cancel && r.halt != reasonTaskFailed:
		return v1alpha1.WorkflowCancelled
	// Cancelling a run that has failed changes nothing.
	case r.halt == reasonCancelled && (before != v1alpha1.WorkflowFailed || r.count(failedMain) == 0):
		return v1alpha1.WorkflowCancelled
	}
	return v1alpha1.WorkflowFailed
}

func (r *run) haltReason() string {
	switch {
	case r.Pipeline.Spec.FailurePolicy != v1alpha1.Continue && r.count(failedMain) > 0:
		return reasonTaskFailed
	case r.timedOut():
		return reasonTimedOut
	case r.Workflow.Spec.Cancel:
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
	if r.graph == nil || r.graph.Timeout == 0 || r.status.StartedAt == nil {
		return time.Time{}
	}
	return r.status.StartedAt.Add(r.graph.Timeout)
}

// skip stops a task, unless its pod has succeeded and only its results are still on their way.
func (r *run) skip(task *v1alpha1.TaskStatus, reason string) {
	// Exports and a collector are pods that run, so a cancellation or the timeout must stop them in the end.
	mustStop := r.Workflow.Spec.Cancel || r.timedOut()
	if r.awaitsResults(task, mustStop) {
		return
	}
	if Active(task) {
		files, outputs := task.Files, task.Outputs
		r.endAttempt(task, v1alpha1.TaskSkipped, v1alpha1.AttemptStopped, r.now())
		// Only a task that was exporting has these. With them it can go on later, without running again.
		task.Files, task.Outputs = files, outputs
	}
	if task.Phase, task.BlockedSince = v1alpha1.TaskSkipped, nil; exportsStopped(task) {
		explain(task, reason, "the task succeeded, but its exports were stopped; a retry finishes them, and does not run it again")
	} else {
		explain(task, reason, "")
	}
}

// collectorGrace is how long a collector may go on storing a task's results in a run that must stop.
const collectorGrace = 30 * time.Second

// awaitsResults reports whether a task's main container has succeeded, and the rest of its attempt is to be waited for.
func (r *run) awaitsResults(task *v1alpha1.TaskStatus, mustStop bool) bool {
	if exporting(task) {
		if mustStop {
			return false
		}
		r.requeueAt(r.deadline())
		return true
	}
	pod := r.pod(LatestAttempt(task))
	if !Active(task) || pod == nil || pod.State != taskpod.Succeeded {
		return false
	}
	if !pod.Collecting || !mustStop {
		r.requeueAt(r.deadline())
		return true
	}
	r.requeueAt(pod.FinishedAt.Add(collectorGrace))
	return !r.passed(pod.FinishedAt.Add(collectorGrace))
}

func describeProblem(problem *field.Error) string {
	if problem.Type == field.ErrorTypeForbidden {
		return problem.Field + ": " + problem.Detail
	}
	return problem.Error()
}
