// Package taskstatus reads and changes the status of one task. It knows nothing of other tasks, of pods or of the time.
//
// The pointers in a status are shared with earlier statuses. So every function here replaces what a pointer
// refers to, and never writes through the pointer.
package taskstatus

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/internal/text"
)

// Active reports whether the task's latest attempt has begun and has not ended.
func Active(task *v1alpha1.TaskStatus) bool {
	return task.Phase == v1alpha1.TaskPending || task.Phase == v1alpha1.TaskRunning
}

// Exporting reports whether the task's pod has succeeded, and the task now waits only for the export of its files.
func Exporting(task *v1alpha1.TaskStatus) bool {
	return task.Phase == v1alpha1.TaskRunning && task.Files != nil
}

// StoppedWhileExporting reports whether the task's pod succeeded, but the run was stopped before the task's exports had ended.
func StoppedWhileExporting(task *v1alpha1.TaskStatus) bool {
	return task.Phase == v1alpha1.TaskSkipped && task.Files != nil && !task.Kept
}

// WasStopped reports whether the controller ended the task's latest attempt because the run had to stop.
func WasStopped(task *v1alpha1.TaskStatus) bool {
	failed := task.LastFailure != nil && task.LastFailure.Attempt == task.Attempt
	return task.Phase == v1alpha1.TaskSkipped && task.FinishedAt != nil && task.Files == nil && !task.Kept && !failed
}

// LatestAttempt identifies the task's latest pod.
func LatestAttempt(task *v1alpha1.TaskStatus) naming.Attempt {
	return naming.Attempt{Task: task.Name, Generation: task.Generation, Number: task.Attempt}
}

// NextAttempt identifies the pod that the task will get next.
func NextAttempt(task *v1alpha1.TaskStatus) naming.Attempt {
	attempt := LatestAttempt(task)
	attempt.Number++
	return attempt
}

// BatchPodOf returns the name of the pod that one of the task's attempts shares with other items. It is empty for an attempt that has a pod
// of its own, and for one that the status no longer describes.
func BatchPodOf(task *v1alpha1.TaskStatus, attempt int32) string {
	if task.Batch.Attempt != attempt {
		return ""
	}
	return task.Batch.Pod
}

// SetBatchPod says in which batch's pod the task's next attempt is to run. An empty name stands for a pod of its own.
func SetBatchPod(task *v1alpha1.TaskStatus, pod string) {
	if task.Batch.Pod, task.Batch.Attempt = pod, 0; pod != "" {
		task.Batch.Attempt = task.Attempt + 1
	}
}

// SetReason sets the task's reason and message. Both may come from a user's program, so they are cut to one printable line.
func SetReason(task *v1alpha1.TaskStatus, reason, message string) {
	const maxReasonLength, maxMessageLength = 48, 500
	if task.Reason != reason || task.Message != message {
		task.Reason, task.Message = text.SingleLine(reason, maxReasonLength), text.SingleLine(message, maxMessageLength)
	}
}

// SetWaitReason sets the reason of a task that has no pod, unless its status already says something more useful. A task
// that is backing off keeps the cause of its last failure. A task whose pod was refused keeps the refusal, unless the
// run is suspended.
func SetWaitReason(task *v1alpha1.TaskStatus, reason string) {
	if reason == ReasonSuspended {
		task.BlockedSince = nil
	}
	backingOff := task.FinishedAt != nil && reason == ReasonTransferDelay && task.Reason != ""
	if task.BlockedSince == nil && !backingOff {
		SetReason(task, reason, "")
	}
}

// ResetToWaiting makes the task wait for a new attempt, with no backoff. If the task is marked Kept, its result from before an
// edit stays in the status.
func ResetToWaiting(task *v1alpha1.TaskStatus) {
	task.Phase, task.ExitCode, task.BlockedSince = v1alpha1.TaskWaiting, 0, nil
	if !task.Kept {
		task.StartedAt, task.FinishedAt, task.Outputs, task.Files, task.Measured = nil, nil, nil, nil, nil
		task.Cached, task.CachedFrom, task.Approval = false, "", nil
	}
	SetReason(task, "", "")
}

// Place puts a task on a flavor, and so on that flavor's pool.
func Place(task *v1alpha1.TaskStatus, flavor *pools.Flavor) {
	task.Pool, task.Flavor = flavor.PoolName(), flavor.Name
}

// MovePermanently moves a task that has no pod from a flavor on which it is not known to work to another, where it then stays.
func MovePermanently(task *v1alpha1.TaskStatus, to *pools.Flavor) {
	Place(task, to)
	task.PoolReason, task.BlockedSince = v1alpha1.PoolReasonTrialGivenUp, nil
}

// GiveUpFlavor adds a flavor to those that the task no longer uses.
func GiveUpFlavor(task *v1alpha1.TaskStatus, name string) {
	if names := ptr.Deref(task.GivenUpFlavors, nil); !slices.Contains(names, name) {
		task.GivenUpFlavors = new(append(slices.Clip(names), name))
	}
}

// SavedShare returns the share of the task's work that its checkpoints should hold.
func SavedShare(task *v1alpha1.TaskStatus) float64 {
	if task.Interruptions == nil {
		return 0
	}
	percent, _ := strconv.ParseFloat(strings.TrimSuffix(string(task.Interruptions.Checkpointed), "%"), 64) // It is 0 if there is none.
	return min(max(percent/100, 0), 1)
}

// MayResume reports whether the task's next or latest attempt may start from a checkpoint.
func MayResume(task *v1alpha1.TaskStatus) bool {
	return task.Interruptions != nil && task.Interruptions.Checkpointed != ""
}

// RecordFailure copies the task's reason and message to its lastFailure, so that they are still shown during later
// attempts. If avoidNode is not empty, later attempts avoid that node.
func RecordFailure(task *v1alpha1.TaskStatus, avoidNode string) {
	const maxAvoidedNodes = 5
	nodes := AvoidedNodes(task)
	if avoidNode != "" && !slices.Contains(nodes, avoidNode) {
		nodes = slices.Concat(nodes[max(len(nodes)+1-maxAvoidedNodes, 0):], []string{avoidNode})
	}
	task.LastFailure = &v1alpha1.AttemptFailure{Attempt: task.Attempt, Reason: task.Reason, Message: task.Message, AvoidNodes: nodes}
}

// AvoidedNodes returns the nodes on which the task has most recently lost pods.
func AvoidedNodes(task *v1alpha1.TaskStatus) []string {
	if task.LastFailure == nil {
		return nil
	}
	return task.LastFailure.AvoidNodes
}

// Backoff returns the wait between two attempts. It is one second, doubled for each failure and for each disruption
// after the first, and at most five minutes.
func Backoff(failures, disruptions int32) time.Duration {
	return min(time.Second<<min(failures+max(disruptions-1, 0), 9), 5*time.Minute)
}

// FormatDuration returns a duration as a status shows it: in whole milliseconds, and never negative.
func FormatDuration(d time.Duration) v1alpha1.Duration {
	return v1alpha1.Duration(max(d, 0).Round(time.Millisecond).String())
}
