package report

import (
	"fmt"
	"slices"
	"strings"

	"k8s.io/apimachinery/pkg/api/meta"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/summary"
	"github.com/duopool/duopool/internal/text"
)

// Trouble describes a task or a run that has failed or is stuck.
type Trouble struct {
	// Task is empty if the trouble concerns the whole run.
	Task, Text string
	Failed     bool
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
	var failed, stuck []Trouble
	for i := range r.Status.Tasks {
		task := &r.Status.Tasks[i]
		if task.Phase == v1alpha1.TaskFailed {
			failed = append(failed, Trouble{task.Name, describeFailure(task), true})
			continue
		}
		if task.Message != "" || (task.Phase == v1alpha1.TaskPending && task.Reason != "" && task.Reason != "Starting" && task.Reason != "FetchingFiles") {
			stuck = append(stuck, Trouble{Task: task.Name, Text: fmt.Sprintf("Task %s is %s%s: %s",
				sanitizeForDisplay(task.Name), sanitizeForDisplay(task.Phase), onPool(task), joinReasonAndMessage(task.Reason, task.Message))})
		}
		if last := task.LastFailure; last != nil && task.Phase != v1alpha1.TaskSkipped && (task.Phase != v1alpha1.TaskWaiting || last.Reason != task.Reason) {
			stuck = append(stuck, Trouble{Task: task.Name, Text: fmt.Sprintf("Task %s is on attempt %d; attempt %d ended with %s",
				sanitizeForDisplay(task.Name), max(task.Attempt, last.Attempt+1), last.Attempt, joinReasonAndMessage(last.Reason, last.Message))})
		}
	}
	tasks := slices.Concat(failed, stuck)
	troubles = append(troubles, tasks[:min(len(tasks), most)]...)
	if f := r.Status.Fallback; f != nil {
		troubles = append(troubles, Trouble{Text: fmt.Sprintf("Moved %s off pool %s, where %s waited too long: %s: %s",
			countWithNoun(int(f.MovedTasks), "task"), sanitizeForDisplay(f.From), sanitizeForDisplay(f.Task), sanitizeForDisplay(f.Reason), sanitizeForDisplay(f.Message))})
	}
	return troubles, max(len(tasks)-most, 0)
}

func onPool(task *v1alpha1.TaskStatus) string {
	if task.Pool == "" {
		return ""
	}
	return " on pool " + placeOf(task.Pool, task.Flavor)
}

func describeFailure(task *v1alpha1.TaskStatus) string {
	if task.Attempt == 0 || task.Approval != nil {
		return fmt.Sprintf("Task %s failed: %s", sanitizeForDisplay(task.Name), joinReasonAndMessage(task.Reason, task.Message))
	}
	return fmt.Sprintf("Task %s failed on attempt %d: %s", sanitizeForDisplay(task.Name), task.Attempt, joinReasonAndMessage(task.Reason, task.Message))
}

// describeFailuresAndHoldUps returns a line of text for each of the run's most serious failures and hold-ups, and a line that counts the rest.
func (r Run) describeFailuresAndHoldUps() (lines []string) {
	troubles, more := r.Troubles()
	for _, trouble := range troubles {
		lines = append(lines, trouble.Text)
	}
	if more > 0 {
		lines = append(lines, fmt.Sprintf("And %d more; --all lists every task.", more))
	}
	return lines
}

// suggestNextCommand suggests the next command to run, or returns "".
func (r Run) suggestNextCommand() string {
	retry := r.Command("retry", r.Name)
	for _, task := range r.Status.Tasks {
		switch {
		case task.Phase != v1alpha1.TaskFailed || r.Status.Phase == v1alpha1.WorkflowSucceeded:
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

// hasLog reports whether a failed task has a log to read. It has one if its last pod ran a container and has not been deleted.
func hasLog(task v1alpha1.TaskStatus) bool {
	deleted := slices.Contains([]string{"Timeout", "TooManyDisruptions"}, task.Reason)
	return !deleted && (task.StartedAt != nil || task.Reason == "InitContainerFailed")
}

func joinReasonAndMessage(reason, message string) string {
	return strings.Trim(sanitizeForDisplay(reason)+": "+sanitizeForDisplay(message), ": ")
}
