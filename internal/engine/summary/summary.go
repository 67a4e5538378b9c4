// Package summary sums up a run's tasks in the Workflow's phase, progress and conditions, and keeps the status within
// the size that etcd allows.
package summary

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/engine/taskstore"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/text"
)

// Reasons of the Workflow's conditions that other packages act on.
const (
	// ReasonAwaitingFinally is for a run that was cancelled or has timed out, and whose finally tasks go on.
	ReasonAwaitingFinally = "AwaitingFinally"
	// ReasonAwaitingMemory is for a run that does not fit into the controller's memory just now.
	ReasonAwaitingMemory = "AwaitingMemory"
	reasonInvalidSpec    = "InvalidSpec"
	reasonCheckingPods   = "CheckingPods"
)

// HasUnfinishedTasks reports whether any task waits, is active, or has yet to put its result into the cache.
func HasUnfinishedTasks(run *decision.Draft) bool {
	return run.Tasks.CountWithTrait(taskstore.Waiting)+run.Tasks.CountWithTrait(taskstore.Active)+run.Tasks.CountWithTrait(taskstore.StoringInCache) > 0
}

// SetFinalStatus sets the phase, the progress and the conditions of a run whose tasks have all ended.
// It reports whether this decision is the one in which the run has succeeded.
func SetFinalStatus(run *decision.Draft) (justSucceeded bool) {
	updateProgress(run)
	phase, reason, message := outcomeOf(run)
	if run.Status.FinishedAt == nil {
		run.Status.FinishedAt, run.Status.LikelyMakespan = run.NowForStatus(), nil
		run.SetExpectedFinish(run.Now, run.Elapsed())
		if phase == v1alpha1.WorkflowFailed {
			run.Warnf(string(phase), "%s", message)
		} else {
			run.Eventf(string(phase), "%s", message)
		}
		justSucceeded = phase == v1alpha1.WorkflowSucceeded
	}
	setPhase(run, phase, reason, message)
	return justSucceeded
}

func outcomeOf(run *decision.Draft) (phase v1alpha1.WorkflowPhase, reason, message string) {
	failed := cmp.Or(run.Tasks.FirstWithTrait(taskstore.FailedMain), run.Tasks.FirstWithTrait(taskstore.FailedFinally))
	switch {
	case run.MainOutcome == v1alpha1.WorkflowCancelled:
		return v1alpha1.WorkflowCancelled, taskstatus.ReasonCancelled, expand.CancelMessage
	case run.MainOutcome == v1alpha1.WorkflowSucceeded && failed == nil:
		return v1alpha1.WorkflowSucceeded, "Succeeded", successMessage(run.Tasks)
	case failed == nil || (run.MainOutcome == v1alpha1.WorkflowFailed && run.HaltReason == taskstatus.ReasonTimedOut):
		return v1alpha1.WorkflowFailed, taskstatus.ReasonTimedOut, expand.TimeoutMessage(run.Graph.Timeout)
	}
	return v1alpha1.WorkflowFailed, taskstatus.ReasonTaskFailed, run.Graph.FailureMessage(failed.Name, cmp.Or(failed.Message, failed.Reason))
}

func successMessage(tasks *taskstore.Store) string {
	message := fmt.Sprintf("All %d tasks succeeded", tasks.CountWithTrait(taskstore.Succeeded))
	if failed := tasks.CountWithTrait(taskstore.Failed); failed > 0 {
		message = fmt.Sprintf("%d tasks succeeded, and %d failed as allowed", tasks.CountWithTrait(taskstore.Succeeded), failed)
	}
	if omitted := tasks.CountWithTrait(taskstore.Omitted); omitted > 0 {
		message += fmt.Sprintf("; %d omitted", omitted)
	}
	return message
}

func updateProgress(run *decision.Draft) {
	tasks := run.Tasks
	total := tasks.Len() - tasks.CountWithTrait(taskstore.Omitted) - tasks.CountWithTrait(taskstore.Kept)
	if tasks.Len() == 0 {
		total = len(run.Workflow.Spec.Tasks)
	}
	run.Status.Progress = fmt.Sprintf("%d/%d", tasks.CountWithTrait(taskstore.Succeeded), total)
}

// SetRunningStatus sets the phase, the progress and the conditions of a run that still has waiting or active tasks.
func SetRunningStatus(run *decision.Draft) {
	updateProgress(run)
	run.Tasks.RequestDecisionAt(run.RunDeadline())
	suspended, wasSuspended := run.Suspended(), run.Status.Phase == v1alpha1.WorkflowSuspended
	if suspended && !wasSuspended {
		run.Eventf("Suspended", "No new task starts")
	} else if wasSuspended && !suspended {
		run.Eventf("Resumed", "Tasks start again")
	}
	finally := run.Tasks.FirstWithTrait(taskstore.UnfinishedFinally)
	switch {
	case suspended:
		setPhase(run, v1alpha1.WorkflowSuspended, "Suspended", "No new task starts until spec.suspend is false")
	case run.AwaitsWorkflowLocks():
		phase := v1alpha1.WorkflowRunning
		if run.Status.StartedAt == nil {
			phase = v1alpha1.WorkflowPending
		}
		setPhase(run, phase, taskstatus.ReasonAwaitingLock, "Waiting for spec.locks: "+cmp.Or(run.Locks.Waiting[""].Message, "they are asked for once no task runs under others"))
	case run.Status.StartedAt == nil:
		setPhase(run, v1alpha1.WorkflowPending, "Planning", "Looking for the best placement")
	case finally != nil && run.MainOutcome != "" && (run.Workflow.Spec.Cancel || run.TimedOut()):
		cause := "Cancelled"
		if !run.Workflow.Spec.Cancel {
			cause = fmt.Sprintf("Past the timeout of %s", run.Graph.Timeout)
		}
		setPhase(run, v1alpha1.WorkflowRunning, ReasonAwaitingFinally,
			fmt.Sprintf("%s, and waiting for the finally task %s, which only its own timeout or deleting the Workflow stops; %s", cause, finally.Name, runningMessage(run)))
	default:
		setPhase(run, v1alpha1.WorkflowRunning, "Running", runningMessage(run))
	}
}

// runningMessage says what the owner of a running Workflow most needs to know.
func runningMessage(run *decision.Draft) string {
	progress := run.Status.Progress + " tasks succeeded"
	if task := run.Tasks.FirstWithTrait(taskstore.NeedsAttention); task != nil {
		return fmt.Sprintf("%s; task %s is %s: %s: %s", progress, task.Name, task.Phase, task.Reason, task.Message)
	}
	if task := run.Tasks.FirstWithTrait(taskstore.Retrying); task != nil {
		return fmt.Sprintf("%s; task %s is on attempt %d, after %s: %s", progress, task.Name, task.Attempt, task.LastFailure.Reason, task.LastFailure.Message)
	}
	if fallback := run.Status.Fallback; fallback != nil {
		return fmt.Sprintf("%s; moved %d off pool %s, where task %s waited too long: %s", progress, fallback.MovedTasks, fallback.From, fallback.Task, fallback.Reason)
	}
	if plan := run.Status.Plan; plan != nil && plan.TargetMet != nil && !*plan.TargetMet {
		if run.Graph.TargetCost != nil {
			return progress + "; found no plan within targetCost, so the cheapest runs"
		}
		return progress + "; found no plan within targetMakespan, so the fastest runs"
	}
	return progress
}

// BlockedReason returns the reason that a blocked Workflow and its waiting tasks get.
func BlockedReason(blocker *decision.SpecBlocker) string {
	if blocker.Invalid {
		return reasonInvalidSpec
	}
	return cmp.Or(blocker.Reason, reasonCheckingPods)
}

// SetBlockedStatus sets the phase, the progress and the conditions of a Workflow whose spec cannot be run.
func SetBlockedStatus(run *decision.Draft) {
	updateProgress(run)
	phase, reason := v1alpha1.WorkflowPending, BlockedReason(run.Blocked)
	if run.Blocked.Invalid {
		phase = v1alpha1.WorkflowInvalid
		if run.Status.Phase != phase || run.SpecEdited() {
			run.Warnf(reason, "%s", run.Blocked.Message)
		}
	}
	message := run.Blocked.Message
	// A run that has never fitted into the controller's memory may never do so, and must not hold up its schedule for ever.
	if reason == ReasonAwaitingMemory && run.Workflow.Spec.Cancel && run.Status.StartedAt == nil {
		phase, reason, message = v1alpha1.WorkflowCancelled, taskstatus.ReasonCancelled, "Stopped by spec.cancel before it began, with no finally task run"
		run.Status.FinishedAt = cmp.Or(run.Status.FinishedAt, run.NowForStatus())
	}
	setPhase(run, phase, reason, message)
	run.Status.RefusedSpec = run.Blocked.RefusedSpec
}

// StatusForUnreadableState returns a stored status, changed only to say that the rest of the run's state cannot be read.
func StatusForUnreadableState(wf *v1alpha1.Workflow, status v1alpha1.WorkflowStatus, message string, now time.Time) v1alpha1.WorkflowStatus {
	run := &decision.Draft{Input: decision.Input{Workflow: wf, Now: now}, Output: decision.Output{Status: status}}
	run.Status.Conditions = slices.Clone(status.Conditions)
	setPhase(run, v1alpha1.WorkflowInvalid, "StateLost", message)
	return run.Status
}

// StatusWhileWaitingForMemory returns a stored status, changed only to say that the run waits. The status still describes the same
// generation, so that the first decision after the wait sees any edit.
func StatusWhileWaitingForMemory(wf *v1alpha1.Workflow, status v1alpha1.WorkflowStatus, message string, now time.Time) v1alpha1.WorkflowStatus {
	status.Conditions = slices.Clone(status.Conditions)
	meta.SetStatusCondition(&status.Conditions, metav1.Condition{
		Type: v1alpha1.ConditionReady, Status: metav1.ConditionFalse, Reason: ReasonAwaitingMemory, Message: message,
		ObservedGeneration: wf.Generation, LastTransitionTime: metav1.NewTime(now.Truncate(time.Second)),
	})
	return status
}

// setPhase sets the phase, and writes the conditions in the way that the kstatus library reads them. Ready means done,
// Stalled means failed, and anything else means in progress.
func setPhase(run *decision.Draft, phase v1alpha1.WorkflowPhase, reason, message string) {
	const maxMessageLength = 1500
	run.Status.Phase, run.Status.ObservedGeneration, run.Status.RefusedSpec = phase, run.Workflow.Generation, ""
	set := func(kind string, holds bool) {
		condition := metav1.Condition{
			Type: kind, Status: metav1.ConditionFalse, Reason: reason,
			ObservedGeneration: run.Workflow.Generation, LastTransitionTime: metav1.NewTime(run.Now.Truncate(time.Second)),
		}
		if holds {
			condition.Status = metav1.ConditionTrue
		}
		if holds || kind == v1alpha1.ConditionReady {
			condition.Message = text.SingleLine(message, maxMessageLength)
		}
		meta.SetStatusCondition(&run.Status.Conditions, condition)
	}
	set(v1alpha1.ConditionReady, phase == v1alpha1.WorkflowSucceeded)
	set(v1alpha1.ConditionReconciling, phase == v1alpha1.WorkflowPending || phase == v1alpha1.WorkflowRunning)
	set(v1alpha1.ConditionStalled, phase == v1alpha1.WorkflowFailed || phase == v1alpha1.WorkflowCancelled || phase == v1alpha1.WorkflowInvalid)
}
