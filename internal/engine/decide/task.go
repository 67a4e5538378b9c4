package decide

import (
	"fmt"
	"slices"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/text"
)

// Reasons that Decide and its caller share.
const (
	// ReasonQuotaExceeded is a Refusal that can lead to a fallback.
	ReasonQuotaExceeded = "QuotaExceeded"
	// ReasonPodRefused is a Refusal for good.
	ReasonPodRefused = "PodRefused"
	// ReasonTransferFailed is a task whose files cannot be brought to its pool.
	ReasonTransferFailed = "TransferFailed"
	// ReasonPendingTimeout is an attempt whose main container never started.
	ReasonPendingTimeout = "PendingTimeout"
)

// Active reports whether the task's latest attempt has a pod that has not ended.
func Active(task *v1alpha1.TaskStatus) bool {
	return task.Phase == v1alpha1.TaskPending || task.Phase == v1alpha1.TaskRunning
}

// LatestAttempt identifies the task's latest pod.
func LatestAttempt(task *v1alpha1.TaskStatus) naming.Attempt {
	return naming.Attempt{Task: task.Name, Generation: task.Generation, Number: task.Attempt}
}

func nextAttempt(task *v1alpha1.TaskStatus) naming.Attempt {
	attempt := LatestAttempt(task)
	attempt.Number++
	return attempt
}

// explain sets a task's reason and message, which may be anybody's words.
func explain(task *v1alpha1.TaskStatus, reason, message string) {
	const longestReason, longestMessage = 48, 500
	if task.Reason != reason || task.Message != message {
		task.Reason, task.Message = text.Line(reason, longestReason), text.Line(message, longestMessage)
	}
}

// reopen makes a task wait for a new attempt, with no backoff.
func reopen(task *v1alpha1.TaskStatus) {
	task.Phase, task.ExitCode, task.BlockedSince = v1alpha1.TaskWaiting, 0, nil
	if !task.Kept {
		task.StartedAt, task.FinishedAt, task.Outputs, task.Files, task.Measured = nil, nil, nil, nil, nil
	}
	explain(task, "", "")
}

// endAttempt records the end of the task's latest attempt.
func (r *run) endAttempt(task *v1alpha1.TaskStatus, phase v1alpha1.TaskPhase, outcome v1alpha1.AttemptOutcome, at *metav1.MicroTime) {
	if !exporting(task) {
		r.charge(task, outcome, at)
	}
	task.Phase, task.FinishedAt, task.BlockedSince = phase, at, nil
	r.graphStale = true
	if phase != v1alpha1.TaskSucceeded {
		task.Outputs, task.Files = nil, nil
	}
	ended := EndedAttempt{Attempt: LatestAttempt(task), Pool: task.Pool, Outcome: outcome}
	if task.StartedAt != nil {
		ended.Ran = max(at.Sub(task.StartedAt.Time), 0)
	}
	r.out.Ended = append(r.out.Ended, ended)
}

// fail ends an attempt by the task's own fault. retryFailedTasks may then give it another.
func (r *run) fail(task *v1alpha1.TaskStatus, reason, message string, at *metav1.MicroTime) {
	r.endAttempt(task, v1alpha1.TaskFailed, v1alpha1.AttemptFailed, at)
	task.Failures++
	if task.PoolReason == v1alpha1.PoolReasonTrial {
		message += fmt.Sprintf(" (it was being tried on pool %s; a retry runs on the other)", task.Pool)
	}
	explain(task, reason, message)
	recordFailure(task, "")
	r.eventf(true, "AttemptFailed", "Task %s, attempt %d: %s", task.Name, task.Attempt, task.Message)
}

// recordFailure keeps the task's reason and message for later attempts, and the node to avoid, if any.
func recordFailure(task *v1alpha1.TaskStatus, avoidNode string) {
	const mostAvoided = 5
	nodes := avoidedNodes(task)
	if avoidNode != "" && !slices.Contains(nodes, avoidNode) {
		nodes = slices.Concat(nodes[max(len(nodes)+1-mostAvoided, 0):], []string{avoidNode})
	}
	task.LastFailure = &v1alpha1.AttemptFailure{Attempt: task.Attempt, Reason: task.Reason, Message: task.Message, AvoidNodes: nodes}
}

func avoidedNodes(task *v1alpha1.TaskStatus) []string {
	if task.LastFailure == nil {
		return nil
	}
	return task.LastFailure.AvoidNodes
}

func format(d time.Duration) v1alpha1.Duration {
	return v1alpha1.Duration(max(d, 0).Round(time.Millisecond).String())
}
