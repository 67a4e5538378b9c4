package lifecycle

import (
	"cmp"
	"fmt"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
)

// endAttempt records the end of the task's latest attempt, and gives the task its next phase.
func (l *Lifecycle) endAttempt(task *v1alpha1.TaskStatus, phase v1alpha1.TaskPhase, outcome v1alpha1.AttemptOutcome, at *metav1.MicroTime) {
	// The attempt of a task that is exporting files was already added to the usage when its pod ended.
	if !taskstatus.Exporting(task) {
		l.accounting.ChargeAttempt(task, outcome, at)
	}
	if outcome != v1alpha1.AttemptSucceeded && taskstatus.Active(task) {
		l.recordCheckpoint(task, at)
	}
	task.Phase, task.FinishedAt, task.BlockedSince = phase, at, nil
	if phase != v1alpha1.TaskSucceeded {
		task.Outputs, task.Files = nil, nil
	}
	ended := decision.EndedAttempt{Attempt: taskstatus.LatestAttempt(task), Pool: task.Pool, Outcome: outcome}
	if task.StartedAt != nil {
		ended.Ran = max(at.Sub(task.StartedAt.Time), 0)
	}
	l.run.Ended, l.graphStale = append(l.run.Ended, ended), true
}

// stopAttempt ends an attempt that the controller no longer wants. It costs the task none of its retries.
func (l *Lifecycle) stopAttempt(task *v1alpha1.TaskStatus, phase v1alpha1.TaskPhase) {
	l.endAttempt(task, phase, v1alpha1.AttemptStopped, l.run.NowForStatus())
}

func (l *Lifecycle) succeedAttempt(task *v1alpha1.TaskStatus, at *metav1.MicroTime) {
	l.endAttempt(task, v1alpha1.TaskSucceeded, v1alpha1.AttemptSucceeded, at)
	task.LastFailure = nil
	l.recordMeasuredDuration(task)
	taskstatus.SetReason(task, "", "")
}

// recordMeasuredDuration records how long a successful attempt took, for the history. Downloading its files counts as the task's own
// time, and not as the pool's startup time. A wait for a node or in a queue counts as neither.
func (l *Lifecycle) recordMeasuredDuration(task *v1alpha1.TaskStatus) {
	if l.run.Status.History == "" || task.StartedAt == nil || taskstatus.MayResume(task) {
		return
	}
	took, measured := task.FinishedAt.Sub(task.StartedAt.Time), &v1alpha1.Measurement{}
	if pod := l.run.LatestPod(task); pod != nil && !pod.StartedAt.IsZero() {
		took, measured.PeakMemoryBytes = took+pod.DownloadTime, peakMemoryOf(task, pod)
		if !pod.Share.InBatch || pod.Share.IsFirst {
			measured.Startup = taskstatus.FormatDuration(pod.StartedAt.Sub(cmp.Or(pod.ScheduledAt, pod.CreatedAt)) - pod.DownloadTime)
		}
	}
	// A task that was never seen running appears to have taken no time.
	if took <= 0 {
		took = 10 * time.Millisecond
	}
	measured.Duration, task.Measured = taskstatus.FormatDuration(max(took, time.Millisecond)), measured
}

// failAttempt ends an attempt through the task's own fault. retryFailedTasks may then give the task another attempt.
func (l *Lifecycle) failAttempt(task *v1alpha1.TaskStatus, reason, message string, at *metav1.MicroTime) {
	l.endAttempt(task, v1alpha1.TaskFailed, v1alpha1.AttemptFailed, at)
	task.Failures++
	taskstatus.SetReason(task, reason, "")
	if l.run.HadBadInput(task) {
		message += " (noRetryOn has this exit code)"
	} else if task.PoolReason == v1alpha1.PoolReasonTrial {
		message += fmt.Sprintf(" (it was being tried on %s; a retry runs on %s)", l.run.FlavorOf(task), otherPlaceThan(task))
	} else if l.placing.WillRetryOnOtherPool(task) {
		message += fmt.Sprintf(" (it has never succeeded on %s; a retry, or the next run, uses %s)", l.run.FlavorOf(task), otherPlaceThan(task))
	}
	taskstatus.SetReason(task, reason, message)
	l.recordFailure(task, "")
	l.run.Warnf("AttemptFailed", "Task %s, attempt %d: %s", task.Name, task.Attempt, task.Message)
}

// recordFailure keeps the cause of the attempt that has just ended, so that it is still known during later attempts.
func (l *Lifecycle) recordFailure(task *v1alpha1.TaskStatus, avoidNode string) {
	taskstatus.RecordFailure(task, avoidNode)
	l.accounting.RecordCause(task)
}

func otherPlaceThan(task *v1alpha1.TaskStatus) string {
	if task.Flavor == "" {
		return "the other"
	}
	return "another"
}

// failWithoutPod fails a waiting task whose next pod cannot be made. Every later attempt would fail in the same way, so
// the task's count of failures is raised to use up the given number of retries.
func (l *Lifecycle) failWithoutPod(task *v1alpha1.TaskStatus, retries int32, reason, message string) {
	taskstatus.ResetToWaiting(task)
	task.Attempt++
	task.Failures = max(task.Failures, retries)
	l.failAttempt(task, reason, message, l.run.NowForStatus())
}

// FailForExpression fails waiting task i, because an expression in its next pod has an error, and requeues the task.
func (l *Lifecycle) FailForExpression(i int, err *field.Error) {
	l.failWithoutPod(l.run.Tasks.Edit(i), dag.MaxRetries, taskstatus.ReasonExpressionError, describeError(err))
	l.run.Tasks.RecheckInThisDecision(i)
}

// FailForLockCycle fails waiting task i, because it could never get its locks, and requeues the task.
func (l *Lifecycle) FailForLockCycle(i int, message string) {
	l.failWithoutPod(l.run.Tasks.Edit(i), dag.MaxRetries, taskstatus.ReasonLockCycle, message)
	l.run.Tasks.RecheckInThisDecision(i)
}

// disruptAttempt ends an attempt through no fault of the task's. node is where its pod was, or is empty.
func (l *Lifecycle) disruptAttempt(task *v1alpha1.TaskStatus, reason, message, node string) {
	if l.run.FlavorOf(task).Spot && (node != "" || task.StartedAt != nil) {
		l.loseSpotNode(task, reason, message, node)
		return
	}
	task.Disruptions++
	phase := v1alpha1.TaskWaiting
	if task.Disruptions > dag.MaxDisruptions {
		phase, reason = v1alpha1.TaskFailed, "TooManyDisruptions"
		message = fmt.Sprintf("lost %d pods, the last because %s", task.Disruptions, message)
	}
	l.endAttempt(task, phase, v1alpha1.AttemptDisrupted, l.run.NowForStatus())
	taskstatus.SetReason(task, reason, message)
	l.recordFailure(task, node)
	l.run.Warnf("AttemptDisrupted", "Task %s, attempt %d: %s: %s", task.Name, task.Attempt, task.Reason, task.Message)
}

// retryFailedTasks lets each failed task that has retries left wait for another attempt. That includes a task whose
// retries an edit has just raised.
func (l *Lifecycle) retryFailedTasks() {
	graph := l.run.Graph
	for i, task := range l.run.Tasks.GraphTasksToRecheck() {
		if task.Phase == v1alpha1.TaskFailed && graph.Nodes[i].Kind == expand.Pod && !dag.OutOfAttempts(task, graph.Tasks[i].Spec) {
			task.Phase = v1alpha1.TaskWaiting
			l.placing.PlaceRetry(i)
		}
	}
}
