package lifecycle

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/text"
)

// An answer is a set of annotations on the Workflow, which the admission policy guards. They carry the approval's ID, so an answer
// holds for one run of one task.

// OpenApproval makes approval task i, whose turn has come, wait for an answer.
func (l *Lifecycle) OpenApproval(i int) {
	run, task, spec := l.run, l.run.Tasks.Edit(i), l.run.Graph.Tasks[i].Spec.Approval
	task.Approval = &v1alpha1.ApprovalStatus{
		ID: taskstatus.NextAttempt(task).ApprovalID(run.Workflow.UID), Message: spec.Message, Outputs: spec.Outputs, AskedAt: *run.NowForStatus(),
	}
	run.Eventf(taskstatus.ReasonAwaitingApproval, "Task %s waits for an answer: %s", task.Name, cmp.Or(spec.Message, "approve or reject it"))
	run.Tasks.RecheckInThisDecision(i)
}

// applyAnswers ends the approvals that have an answer, or have waited long enough.
func (l *Lifecycle) applyAnswers() {
	run := l.run
	for i, task := range run.Tasks.GraphTasksToRecheck() {
		if task.Phase != v1alpha1.TaskWaiting || task.Approval == nil || task.Kept {
			continue
		}
		if node := &run.Graph.Nodes[i]; node.Kind != expand.Approval || node.Gate != expand.Open || node.Fingerprint == "" {
			task.Approval = nil
			continue
		}
		// Nothing tells the task store that an annotation has changed.
		run.Tasks.RecheckInNextDecision(i)
		l.applyAnswer(task, &run.Graph.Tasks[i])
	}
}

func (l *Lifecycle) applyAnswer(task *v1alpha1.TaskStatus, spec *dag.Task) {
	run, asked, annotations := l.run, task.Approval, l.run.Workflow.Annotations
	if user, rejected := annotations[v1alpha1.AnnotationPrefixReject+asked.ID]; rejected {
		l.failApproval(task, user, taskstatus.ReasonRejected, "rejected by "+user)
		return
	}
	message := fmt.Sprintf("answer with `duopool approve %s %s`, or with reject", run.Workflow.Name, task.Name)
	if asked.Message != "" {
		message = text.SingleLine(asked.Message, 300) + " (" + message + ")"
	}
	if user, approved := annotations[v1alpha1.AnnotationPrefixApprove+asked.ID]; approved {
		outputs, err := outputsOfAnswer(asked, annotations[v1alpha1.AnnotationPrefixAnswer+asked.ID])
		if err == nil {
			l.approve(task, user, outputs)
			return
		}
		message = fmt.Sprintf("%s has approved, but %s; correct the annotation %s", user, err, v1alpha1.AnnotationPrefixAnswer+asked.ID)
	}
	waited := func(limit time.Duration) bool { return run.DeadlinePassedElseScheduleWake(asked.AskedAt.Add(limit)) }
	switch after := spec.Spec.Approval.AutoApproveAfter; {
	case after != "" && (spec.Timeout == 0 || after.Parse() <= spec.Timeout) && waited(after.Parse()):
		outputs, _ := outputsOfAnswer(asked, "") // With autoApproveAfter, every output has a default.
		l.approve(task, "", outputs)
	case spec.Timeout > 0 && waited(spec.Timeout):
		l.failApproval(task, "", "Timeout", fmt.Sprintf("nobody has answered within its timeout of %s", spec.Timeout))
	default:
		taskstatus.SetReason(task, taskstatus.ReasonAwaitingApproval, message)
	}
}

func outputsOfAnswer(asked *v1alpha1.ApprovalStatus, answer string) (v1alpha1.Outputs, error) {
	var given map[string]v1alpha1.Value
	if answer != "" && json.Unmarshal([]byte(answer), &given) != nil {
		return nil, errors.New(`the outputs are not a JSON object such as {"name": "value"}`)
	}
	return dag.ApprovalOutputs(asked.Outputs, given)
}

func (l *Lifecycle) approve(task *v1alpha1.TaskStatus, user string, outputs v1alpha1.Outputs) {
	if l.endApproval(task, user, v1alpha1.TaskSucceeded); len(outputs) > 0 {
		task.Outputs = &outputs
	}
	taskstatus.SetReason(task, "", "")
	l.run.Eventf("Approved", "Task %s was approved by %s", task.Name, cmp.Or(user, "its autoApproveAfter"))
}

func (l *Lifecycle) failApproval(task *v1alpha1.TaskStatus, user, reason, message string) {
	l.endApproval(task, user, v1alpha1.TaskFailed)
	task.Failures++
	taskstatus.SetReason(task, reason, message)
	l.run.Warnf(reason, "Task %s: %s", task.Name, task.Message)
}

func (l *Lifecycle) endApproval(task *v1alpha1.TaskStatus, user string, phase v1alpha1.TaskPhase) {
	answered := *task.Approval
	answered.AnsweredBy, answered.AnsweredAt = text.SingleLine(user, 253), l.run.NowForStatus()
	task.Phase, task.Attempt, task.Approval, task.FinishedAt, l.graphStale = phase, task.Attempt+1, &answered, answered.AnsweredAt, true
}
