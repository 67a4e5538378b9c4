package decide

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/text"
)

// summarize sets the Workflow's phase, conditions and expected finish from its tasks.
func (r *run) summarize() {
	r.updateProgress()
	switch failed := cmp.Or(r.firstWith(failedMain), r.firstWith(failedFinally)); {
	case r.count(isWaiting)+r.count(isActive) > 0:
		r.summarizeUnfinished()
	case r.outcome == v1alpha1.WorkflowCancelled:
		r.finish(v1alpha1.WorkflowCancelled, reasonCancelled, "Stopped by spec.cancel")
	case r.outcome == v1alpha1.WorkflowSucceeded && failed == nil:
		r.finish(v1alpha1.WorkflowSucceeded, "Succeeded", r.successMessage())
	case failed == nil || (r.outcome == v1alpha1.WorkflowFailed && r.halt == reasonTimedOut):
		r.finish(v1alpha1.WorkflowFailed, reasonTimedOut, fmt.Sprintf("Not finished at the timeout of %s", r.graph.Timeout))
	default:
		r.finish(v1alpha1.WorkflowFailed, reasonTaskFailed, fmt.Sprintf("Task %s failed: %s", failed.Name, cmp.Or(failed.Message, failed.Reason)))
	}
}

func (r *run) successMessage() string {
	message := fmt.Sprintf("All %d tasks succeeded", r.count(hasSucceeded))
	if failed := r.count(hasFailed); failed > 0 {
		message = fmt.Sprintf("%d tasks succeeded, and %d failed as allowed", r.count(hasSucceeded), failed)
	}
	if omitted := r.count(isOmitted); omitted > 0 {
		message += fmt.Sprintf("; %d omitted", omitted)
	}
	return message
}

// summarizeBlocked is summarize for a spec that cannot be run. Even that can be cancelled.
func (r *run) summarizeBlocked() {
	reason := "InvalidSpec"
	if !r.Blocked.Invalid {
		reason = "CheckingPods"
	}
	for _, task := range r.visit() {
		switch {
		case r.Workflow.Spec.Cancel && (Active(task) || task.Phase == v1alpha1.TaskWaiting):
			r.skip(task, reasonCancelled)
		case task.Phase == v1alpha1.TaskWaiting:
			waitFor(task, reason)
		}
	}
	r.updateProgress()
	if !r.Blocked.Invalid {
		r.setPhase(v1alpha1.WorkflowPending, reason, r.Blocked.Message)
		return
	}
	if r.status.Phase != v1alpha1.WorkflowInvalid || r.status.ObservedGeneration != r.Workflow.Generation {
		r.eventf(true, reason, "%s", r.Blocked.Message)
	}
	r.setPhase(v1alpha1.WorkflowInvalid, reason, r.Blocked.Message)
}

func (r *run) updateProgress() {
	r.recount()
	total := len(r.status.Tasks) - r.count(isOmitted) - r.count(isKept)
	if len(r.status.Tasks) == 0 {
		total = len(r.Workflow.Spec.Tasks)
	}
	r.status.Progress = fmt.Sprintf("%d/%d", r.count(hasSucceeded), total)
}

func (r *run) summarizeUnfinished() {
	r.requeueAt(r.deadline())
	r.renewForecast()
	if r.suspended() != (r.status.Phase == v1alpha1.WorkflowSuspended) {
		if r.suspended() {
			r.eventf(false, "Suspended", "No new task starts")
		} else {
			r.eventf(false, "Resumed", "Tasks start again")
		}
	}
	switch {
	case r.suspended():
		r.setPhase(v1alpha1.WorkflowSuspended, "Suspended", "No new task starts until spec.suspend is false")
	case r.status.StartedAt == nil:
		r.setPhase(v1alpha1.WorkflowPending, "Planning", "Looking for the best placement")
	case r.count(openFinally) > 0 && r.outcome != "" && (r.Workflow.Spec.Cancel || r.timedOut()):
		cause := "Cancelled"
		if !r.Workflow.Spec.Cancel {
			cause = fmt.Sprintf("Past the timeout of %s", r.graph.Timeout)
		}
		r.setPhase(v1alpha1.WorkflowRunning, "AwaitingFinally", fmt.Sprintf("%s, and waiting for the finally task %s, which only its own timeout or deleting the Workflow stops; %s",
			cause, r.firstWith(openFinally).Name, r.runningMessage()))
	default:
		r.setPhase(v1alpha1.WorkflowRunning, "Running", r.runningMessage())
	}
}

// runningMessage says what a running Workflow's owner most needs to know.
func (r *run) runningMessage() string {
	progress := r.status.Progress + " tasks succeeded"
	if task := r.firstWith(troubled); task != nil {
		return fmt.Sprintf("%s; task %s is %s: %s: %s", progress, task.Name, task.Phase, task.Reason, task.Message)
	}
	if task := r.firstWith(onLaterAttempt); task != nil {
		return fmt.Sprintf("%s; task %s is on attempt %d, after %s: %s", progress, task.Name, task.Attempt, task.LastFailure.Reason, task.LastFailure.Message)
	}
	if f := r.status.Fallback; f != nil {
		return fmt.Sprintf("%s; moved %d off pool %s, where task %s waited too long: %s", progress, f.MovedTasks, f.From, f.Task, f.Reason)
	}
	if p := r.status.Plan; p != nil && p.TargetMet != nil && !*p.TargetMet {
		return progress + "; found no plan within targetMakespan, so the fastest runs"
	}
	return progress
}

func (r *run) finish(phase v1alpha1.WorkflowPhase, reason, message string) {
	if r.status.FinishedAt == nil {
		r.status.FinishedAt = r.now()
		r.setExpectedFinish(r.Now, r.elapsed())
		if r.status.LikelyMakespan = nil; phase == v1alpha1.WorkflowSucceeded {
			r.compareWithRules()
		}
		r.eventf(phase == v1alpha1.WorkflowFailed, string(phase), "%s", message)
	}
	r.setPhase(phase, reason, message)
}

// setPhase writes the conditions as kstatus reads them: Ready is done, Stalled is failed, and
// anything else is in progress.
func (r *run) setPhase(phase v1alpha1.WorkflowPhase, reason, message string) {
	const longestMessage = 1500
	r.status.Phase, r.status.ObservedGeneration = phase, r.Workflow.Generation
	set := func(kind string, holds bool) {
		c := metav1.Condition{
			Type: kind, Status: metav1.ConditionFalse, Reason: reason,
			ObservedGeneration: r.Workflow.Generation, LastTransitionTime: metav1.NewTime(r.Now.Truncate(time.Second)),
		}
		if holds {
			c.Status = metav1.ConditionTrue
		}
		if holds || kind == v1alpha1.ConditionReady {
			c.Message = text.Line(message, longestMessage)
		}
		meta.SetStatusCondition(&r.status.Conditions, c)
	}
	set(v1alpha1.ConditionReady, phase == v1alpha1.WorkflowSucceeded)
	set(v1alpha1.ConditionReconciling, phase == v1alpha1.WorkflowPending || phase == v1alpha1.WorkflowRunning)
	set(v1alpha1.ConditionStalled, phase == v1alpha1.WorkflowFailed || phase == v1alpha1.WorkflowCancelled || phase == v1alpha1.WorkflowInvalid)
}

// Stall returns a status that says only that the run's stored state cannot be read.
func Stall(wf *v1alpha1.Workflow, status v1alpha1.WorkflowStatus, message string, now time.Time) v1alpha1.WorkflowStatus {
	status.Conditions = slices.Clone(status.Conditions)
	r := &run{Input: Input{Workflow: wf, Now: now}, status: &status}
	r.setPhase(v1alpha1.WorkflowInvalid, "StateLost", message)
	return *r.status
}
