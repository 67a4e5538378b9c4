package report

import (
	"fmt"
	"slices"
	"strings"

	"k8s.io/apimachinery/pkg/api/meta"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/engine/summary"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/text"
)

// Trouble describes a task or a run that has failed or is stuck.
type Trouble struct {
	// Task is empty if the trouble concerns the whole run.
	Task, Text string
	// Failed is true for a cause of the run's failure. Allowed is true for a failure that the run goes on after.
	Failed, Allowed bool
}

// Troubles returns the run's most serious failures and hold-ups, worst first, and the number of others that it leaves out.
func (r Run) Troubles() (troubles []Trouble, omitted int) {
	const most = 5
	if r.SpecNotYetObserved() {
		troubles = append(troubles, Trouble{Text: "The controller has not seen the latest spec. If this lasts, check that it runs and watches this namespace."})
	}
	ready := meta.FindStatusCondition(r.Status.Conditions, v1alpha1.ConditionReady)
	if ready != nil && !slices.Contains([]string{"Running", "Succeeded", "TaskFailed"}, ready.Reason) {
		troubles = append(troubles, Trouble{Text: sanitizeForDisplay(ready.Message), Failed: r.Status.Phase == v1alpha1.WorkflowFailed || r.Status.Phase == v1alpha1.WorkflowInvalid})
	}
	if len(r.Status.Slices) > 0 && r.Status.Phase != v1alpha1.WorkflowInvalid {
		troubles = append(troubles, Trouble{Text: "A WorkflowSlice of this run is missing, so some of its tasks and outputs are not shown."})
	}
	tasks, omitted := r.taskTroubles(most)
	troubles = append(troubles, tasks...)
	if meta.IsStatusConditionTrue(r.Status.Conditions, v1alpha1.ConditionLate) {
		troubles = append(troubles, Trouble{Text: "Late: " + sanitizeForDisplay(meta.FindStatusCondition(r.Status.Conditions, v1alpha1.ConditionLate).Message)})
	}
	if f := r.Status.Fallback; f != nil {
		troubles = append(troubles, Trouble{Text: fmt.Sprintf("Moved %s off pool %s, where %s waited too long: %s: %s",
			countWithNoun(int(f.MovedTasks), "task"), sanitizeForDisplay(f.From), sanitizeForDisplay(f.Task), sanitizeForDisplay(f.Reason), sanitizeForDisplay(f.Message))})
	}
	return troubles, omitted
}

// taskTroubles returns the first few troubles of the run's tasks: the causes of its failure, then the hold-ups, and last the failures
// that are allowed.
func (r Run) taskTroubles(most int) (troubles []Trouble, omitted int) {
	// A trouble is only put into words if it is shown, since a large run may have very many.
	var causes, stuck, allowed []func() Trouble
	r = r.withGraphIfAnyTaskFailed()
	for i := range r.Status.Tasks {
		task := &r.Status.Tasks[i]
		failure := func() Trouble {
			return Trouble{Task: task.Name, Text: r.describeFailure(task), Failed: !r.isFailureAllowed(task), Allowed: r.isFailureAllowed(task)}
		}
		switch {
		case r.isFailureAllowed(task):
			allowed = append(allowed, failure)
		case task.Phase == v1alpha1.TaskFailed:
			causes = append(causes, failure)
		default:
			if isHeldUp(task) {
				stuck = append(stuck, func() Trouble { return Trouble{Task: task.Name, Text: r.describeHoldUp(task)} })
			}
			if last := task.LastFailure; last != nil && task.Phase != v1alpha1.TaskSkipped && (task.Phase != v1alpha1.TaskWaiting || last.Reason != task.Reason) {
				stuck = append(stuck, func() Trouble {
					return Trouble{Task: task.Name, Text: fmt.Sprintf("Task %s is on attempt %d; attempt %d ended with %s",
						sanitizeForDisplay(task.Name), max(task.Attempt, last.Attempt+1), last.Attempt, joinReasonAndMessage(last.Reason, last.Message))}
				})
			}
		}
	}
	all := slices.Concat(causes, stuck, allowed)
	for _, describe := range all[:min(len(all), most)] {
		troubles = append(troubles, describe())
	}
	return troubles, len(all) - len(troubles)
}

// withGraphIfAnyTaskFailed expands the graph, which knows the items and the allowed failures. That takes a second in a large run.
func (r Run) withGraphIfAnyTaskFailed() Run {
	if slices.ContainsFunc(r.Status.Tasks, func(task v1alpha1.TaskStatus) bool { return task.Phase == v1alpha1.TaskFailed }) {
		return r.WithExpandedGraph()
	}
	return r
}

// isFailureAllowed reports whether a task has failed, and the run goes on as if it had not.
func (r Run) isFailureAllowed(task *v1alpha1.TaskStatus) bool {
	if task.Phase != v1alpha1.TaskFailed {
		return false
	}
	node, listed := r.nodeOf(task.Name)
	return listed && r.graph.Nodes[node].AllowFailure
}

func isHeldUp(task *v1alpha1.TaskStatus) bool {
	return task.Message != "" || (task.Phase == v1alpha1.TaskPending && task.Reason != "" && task.Reason != taskstatus.ReasonStarting && task.Reason != "FetchingFiles")
}

func (r Run) describeHoldUp(task *v1alpha1.TaskStatus) string {
	state := fmt.Sprintf("Task %s is %s%s", sanitizeForDisplay(task.Name), sanitizeForDisplay(task.Phase), onPool(task))
	if isBackingOff(task) {
		return state + ". " + r.ExplainWait(task)
	}
	return state + ": " + joinReasonAndMessage(task.Reason, task.Message)
}

func onPool(task *v1alpha1.TaskStatus) string {
	if task.Pool == "" {
		return ""
	}
	return " on pool " + placeOf(task.Pool, task.Flavor)
}

func (r Run) describeFailure(task *v1alpha1.TaskStatus) string {
	failed := "Task " + sanitizeForDisplay(task.Name) + " failed"
	if task.Attempt > 0 && task.Approval == nil {
		failed += fmt.Sprintf(" on attempt %d", task.Attempt)
	}
	if item := r.describeUnnamedItems(task.Name); item != "" {
		failed += ", for the item " + item
	}
	if r.isFailureAllowed(task) {
		failed += ", which is allowed"
	}
	return failed + ": " + joinReasonAndMessage(task.Reason, task.Message)
}

// describeFailuresAndHoldUps returns a line of text for each of the run's most serious failures and hold-ups, and a line that counts the rest.
func (r Run) describeFailuresAndHoldUps() (lines []string) {
	troubles, more := r.Troubles()
	for _, trouble := range troubles {
		lines = append(lines, trouble.Text)
	}
	if more > 0 {
		lines = append(lines, describeOmittedTroubles(more))
	}
	return lines
}

func describeOmittedTroubles(count int) string {
	return fmt.Sprintf("And %d more; --all lists every task.", count)
}

// suggestNextCommand suggests the next command to run, or returns "".
func (r Run) suggestNextCommand() string {
	retry := r.Command("retry", r.Name)
	target := client.ActionTarget{Workflow: r.Workflow, Graph: r.graph}
	_, whyNoRetry := client.PrepareRetry(target)
	if target.Retry.FailedItems = true; whyNoRetry != nil && r.Status.Phase.Finished() {
		if _, err := client.PrepareRetry(target); err == nil {
			return fmt.Sprintf("Once their cause is mended, %s runs the allowed failures again.", r.Command("retry", r.Name, "--failed-items"))
		}
	}
	for _, task := range r.Status.Tasks {
		switch {
		case task.Phase != v1alpha1.TaskFailed || r.Status.Phase == v1alpha1.WorkflowSucceeded || r.isFailureAllowed(&task):
		case whyNoRetry != nil && r.Spec.From != "":
			return fmt.Sprintf("Mend the template; then %s.", r.Command("retry", r.Name, "--latest"))
		case whyNoRetry != nil:
			return "Mend the spec and apply it again. A retry would fail in the same way."
		case hasLog(task):
			return fmt.Sprintf("See %s; then mend the task, or %s.", r.Command("logs", r.Name, text.ReplaceUnprintable(task.Name)), retry)
		default:
			return fmt.Sprintf("Mend the cause; then edit the task, or %s.", retry)
		}
	}
	if ready := meta.FindStatusCondition(r.Status.Conditions, v1alpha1.ConditionReady); ready != nil && ready.Reason == summary.ReasonAwaitingFinally {
		return r.Command("delete", r.Name) + " stops the finally tasks too."
	}
	switch r.Status.Phase {
	case v1alpha1.WorkflowCancelled:
		return retry + " goes on with the run."
	case v1alpha1.WorkflowSuspended:
		return r.Command("resume", r.Name) + " goes on with the run."
	}
	return ""
}

// hasLog reports whether a failed task has a log to read. It has one if its last pod ran a container and has not been deleted, or
// if the end of the log was kept.
func hasLog(task v1alpha1.TaskStatus) bool {
	if task.LastFailure != nil && task.LastFailure.LogEnd != "" {
		return true
	}
	deleted := slices.Contains([]string{taskstatus.ReasonTimeout, "TooManyDisruptions"}, task.Reason)
	return !deleted && (task.StartedAt != nil || task.Reason == "InitContainerFailed")
}

func joinReasonAndMessage(reason, message string) string {
	return strings.Trim(sanitizeForDisplay(reason)+": "+sanitizeForDisplay(message), ": ")
}
