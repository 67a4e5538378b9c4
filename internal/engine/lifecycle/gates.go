package lifecycle

import (
	"cmp"
	"time"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/engine/taskstore"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/expand"
)

// updateSkippedAndOmittedTasks works out afresh which tasks are omitted, which have a broken expression, and which are skipped. So a task
// runs again as soon as the cause is gone, whether through an edit, a retry or the end of a cancellation.
func (l *Lifecycle) updateSkippedAndOmittedTasks() {
	run := l.run
	if l.graphStale {
		l.updateTaskList()
	}
	l.endTasksWithoutPods()
	run.HaltReason = l.reasonToStopRun()
	if run.HaltReason != l.lastHaltReason || run.Suspended() != l.wasSuspended {
		l.lastHaltReason, l.wasSuspended = run.HaltReason, run.Suspended()
		run.Tasks.MarkAllForRecheck()
	}
	l.skipWhatCannotRun()
	run.MainOutcome = l.outcomeOfNonFinallyTasks()

	// The finally tasks read the outcome, so they can be expanded only now.
	outcome := run.MainOutcome
	if len(run.Pipeline.Spec.Finally) == 0 {
		outcome = ""
	}
	if run.Status.Outcome != outcome {
		run.Status.Outcome, l.graphStale = outcome, true
	}
	if l.graphStale && run.Pipeline.GraphCanChangeDuringRun() {
		l.updateTaskList()
		l.endTasksWithoutPods()
		l.skipWhatCannotRun()
	}
	if run.Status.FinishedAt != nil && run.Tasks.CountWithTrait(taskstore.Waiting)+run.Tasks.CountWithTrait(taskstore.Exporting) > 0 {
		l.restartRun()
	}
}

// endTasksWithoutPods gives each task that needs no pod its final phase once its parents have ended.
func (l *Lifecycle) endTasksWithoutPods() {
	for i, task := range l.run.Tasks.GraphTasksToRecheck() {
		node := &l.run.Graph.Nodes[i]
		switch phase := expand.PhaseOfTaskWithoutPod(node.Kind); {
		case phase == "":
		case node.Gate != expand.Open && task.Phase == phase:
			taskstatus.ResetToWaiting(task)
		case node.Gate == expand.Open && task.Phase != phase:
			task.Phase, task.Pool, task.Flavor, task.Kept = phase, "", "", false
			l.setReasonOfPodlessTask(task, node)
		}
	}
}

func (l *Lifecycle) setReasonOfPodlessTask(task *v1alpha1.TaskStatus, node *expand.GraphNode) {
	switch node.Kind {
	case expand.Failing:
		taskstatus.SetReason(task, taskstatus.ReasonFail, node.Err.Detail)
	case expand.Broken:
		taskstatus.SetReason(task, taskstatus.ReasonExpressionError, describeError(node.Err))
		l.run.Warnf(taskstatus.ReasonExpressionError, "Task %s: %s", task.Name, task.Message)
	default:
		taskstatus.SetReason(task, "", "")
	}
}

func describeError(err *field.Error) string {
	if err.Type == field.ErrorTypeForbidden {
		return err.Field + ": " + err.Detail
	}
	return err.Error()
}

func (l *Lifecycle) reasonToStopRun() string {
	switch run := l.run; {
	case run.Pipeline.Spec.FailurePolicy != v1alpha1.Continue && run.Tasks.CountWithTrait(taskstore.FailedMain) > 0:
		return taskstatus.ReasonTaskFailed
	case run.TimedOut():
		return taskstatus.ReasonTimedOut
	case run.Workflow.Spec.Cancel:
		return taskstatus.ReasonCancelled
	}
	return ""
}

func (l *Lifecycle) skipWhatCannotRun() {
	for i, task := range l.run.Tasks.GraphTasksToRecheck() {
		switch node := &l.run.Graph.Nodes[i]; {
		case task.Phase == v1alpha1.TaskSucceeded || task.Phase == v1alpha1.TaskFailed || task.Phase == v1alpha1.TaskOmitted:
		case l.run.HaltReason != "" && !node.Finally:
			l.skipTask(task, l.run.HaltReason)
		case node.Gate == expand.ParentFailed:
			l.skipTask(task, taskstatus.ReasonParentFailed)
		case task.Phase == v1alpha1.TaskSkipped && !resumeExports(task):
			taskstatus.ResetToWaiting(task)
		}
	}
}

// outcomeOfNonFinallyTasks returns how all tasks but the finally tasks have ended, or "" if some have not.
func (l *Lifecycle) outcomeOfNonFinallyTasks() v1alpha1.WorkflowPhase {
	run := l.run
	earlier, nothingFailed := cmp.Or(run.Status.Outcome, run.LastStatus.Phase), run.Tasks.CountWithTrait(taskstore.PreventsSuccess) == 0
	switch {
	case run.Tasks.CountWithTrait(taskstore.UnfinishedMain) > 0:
		return ""
	// A stopped run keeps its outcome even if its last pods then succeed.
	case nothingFailed && run.HaltReason != "" && earlier.Finished() && !run.SpecEdited():
		return earlier
	case nothingFailed:
		return v1alpha1.WorkflowSucceeded
	// The timeout may pass while the finally tasks of a cancelled run go on.
	case earlier == v1alpha1.WorkflowCancelled && run.Workflow.Spec.Cancel && run.HaltReason != taskstatus.ReasonTaskFailed:
		return v1alpha1.WorkflowCancelled
	// Cancelling a run that has already failed changes nothing.
	case run.HaltReason == taskstatus.ReasonCancelled && (earlier != v1alpha1.WorkflowFailed || run.Tasks.CountWithTrait(taskstore.FailedMain) == 0):
		return v1alpha1.WorkflowCancelled
	}
	return v1alpha1.WorkflowFailed
}

// skipTask stops a task, unless its pod has succeeded and only its results are still on their way.
func (l *Lifecycle) skipTask(task *v1alpha1.TaskStatus, reason string) {
	if l.awaitsOutputsOrExports(task) {
		return
	}
	if taskstatus.Active(task) {
		// Only a task that is exporting has files and outputs at this point. It keeps them, so that a retry can finish
		// the exports without running the task again.
		files, outputs := task.Files, task.Outputs
		l.stopAttempt(task, v1alpha1.TaskSkipped)
		task.Files, task.Outputs = files, outputs
	}
	task.Phase, task.BlockedSince, task.Approval = v1alpha1.TaskSkipped, nil, nil
	message := ""
	if taskstatus.StoppedWhileExporting(task) {
		message = "the task succeeded, but its exports were stopped; a retry finishes them, and does not run it again"
	}
	taskstatus.SetReason(task, reason, message)
}

// collectorGrace is how long a pod's collector container may go on storing the task's results after a cancellation or
// the run's timeout.
const collectorGrace = 30 * time.Second

// awaitsOutputsOrExports reports whether a task's main container has succeeded, and the rest of its attempt should be waited for.
func (l *Lifecycle) awaitsOutputsOrExports(task *v1alpha1.TaskStatus) bool {
	run := l.run
	// Export pods and collector containers use the cluster's resources, so a cancellation or the timeout must stop them
	// eventually.
	mustStop := run.Workflow.Spec.Cancel || run.TimedOut()
	pod := run.LatestPod(task)
	switch {
	case taskstatus.Exporting(task):
		if mustStop {
			return false
		}
	case !taskstatus.Active(task) || pod == nil || pod.State != taskpod.Succeeded:
		return false
	case pod.Collecting && mustStop:
		return !run.DeadlinePassedElseScheduleWake(pod.FinishedAt.Add(collectorGrace))
	}
	run.Tasks.RequestDecisionAt(run.RunDeadline())
	return true
}
