package expand

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/expr"
)

// These say why a run has ended, in its status and to its finally tasks.
const (
	ReasonCancelled  = "Cancelled"
	ReasonTimedOut   = "TimedOut"
	ReasonTaskFailed = "TaskFailed"
	CancelMessage    = "Stopped by spec.cancel"
)

// TimeoutMessage is the message of a run that has timed out.
func TimeoutMessage(timeout time.Duration) string {
	return fmt.Sprintf("Not finished at the timeout of %s", timeout)
}

// FailureMessage is the message of a run that the failure of a task has ended.
func (g *Graph) FailureMessage(task, cause string) string {
	if g.tree == nil {
		return failureMessage(nil, task, cause)
	}
	return failureMessage(g.tree.byName[task], task, cause)
}

// failureMessage is like Graph.FailureMessage. n is nil if the spec has nothing to expand.
func failureMessage(n *taskNode, task, cause string) string {
	return fmt.Sprintf("Task %s failed%s: %s", task, n.describeExceededMaxFailures(), cause)
}

// workflowFieldsForFinallyTasks returns the fields of the variable workflow that say how the other tasks have ended.
func (t *taskTree) workflowFieldsForFinallyTasks() map[string]expr.Value {
	var causes, allowed []*taskNode
	var endedAt time.Time
	stoppedByTimeout := false
	for _, top := range t.mainTasks.nodes {
		if _, last := top.startAndFinishTimes(); last.After(endedAt) {
			endedAt = last
		}
		top.eachLeaf(func(n *taskNode) {
			switch {
			// A task whose parent has failed is left out, since its reason may still change while the finally tasks run.
			case n.phase == "" && t.outcome != "":
				status := t.statuses.find(n.name)
				stoppedByTimeout = stoppedByTimeout || (status != nil && status.Reason == ReasonTimedOut)
			case n.phase != v1alpha1.TaskFailed:
			case n.allowsFailure():
				allowed = append(allowed, n)
			default:
				causes = append(causes, n)
			}
		})
	}
	var reason, message string
	switch {
	case t.outcome == v1alpha1.WorkflowCancelled:
		reason, message = ReasonCancelled, CancelMessage
	case t.outcome == v1alpha1.WorkflowSucceeded && len(allowed) > 0:
		reason, message = string(t.outcome), fmt.Sprintf("The tasks succeeded, and %d failed as allowed", len(allowed))
	case t.outcome == v1alpha1.WorkflowSucceeded:
		reason, message = string(t.outcome), "All tasks succeeded"
	case stoppedByTimeout || len(causes) == 0:
		reason, message = ReasonTimedOut, TimeoutMessage(t.settings.Timeout)
	default:
		reason, message = ReasonTaskFailed, failureMessage(causes[0], causes[0].name, cmp.Or(causes[0].causeOfFailure(), causes[0].failure().reason))
	}
	fields := map[string]expr.Value{
		"reason": expr.String(reason), "message": expr.String(message), "failures": t.failuresForExpressions(slices.Concat(causes, allowed)), "endedAt": t.workflow["createdAt"],
	}
	if !endedAt.IsZero() {
		fields["endedAt"] = expr.Time(endedAt)
	}
	return fields
}

func (n *taskNode) causeOfFailure() string {
	if n.err != nil {
		return n.err.Detail
	}
	return n.failure().message
}

func (t *taskTree) failuresForExpressions(failed []*taskNode) expr.Value {
	// A Workflow's status keeps the messages of only a limited number of tasks. Fewer than that are used here, so that
	// workflow.failures is the same after the controller restarts.
	const mostMessages = 40
	failures := make([]expr.Value, len(failed))
	for i, n := range failed {
		message, template, podName, finishedAt := n.causeOfFailure(), "", "", t.workflow["createdAt"]
		if n.err == nil && n.kind == Pod {
			template, podName, finishedAt = n.def.template.spec.Name, cmp.Or(n.failure().batchPod, n.lastAttempt().PodName(t.owner, types.UID(t.ownerUID))), expr.Time(timeOf(n.end.finishedAt))
		}
		if i >= mostMessages {
			message = ""
		}
		failures[i] = expr.MapOf(map[string]expr.Value{
			"name": expr.String(n.name), "message": expr.String(message), "template": expr.String(template), "podName": expr.String(podName), "finishedAt": finishedAt,
			"allowed": expr.Boolean(n.allowsFailure()),
		})
	}
	return expr.ListOf(failures)
}
