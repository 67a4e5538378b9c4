package client

import (
	"fmt"
	"slices"
	"strings"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/text"
)

// RunAction is an action on a run, such as cancel, that is done with one merge patch.
type RunAction struct {
	// Name is the action's verb, such as "cancel", and Done is the past tense of that verb. Summary describes the action in
	// one line.
	Name, Done, Summary string
	// Prepare returns what the action would do to a run, or an error that says why it cannot be done.
	Prepare func(ActionTarget) (Change, error)
	// SchedulePatch is the patch for a CronWorkflow. It is empty if the action does not apply to CronWorkflows.
	SchedulePatch string
}

// ActionTarget is the run that an action is for.
type ActionTarget struct {
	// Workflow must have its slices loaded.
	*v1alpha1.Workflow
	// Graph and Retry are only read by a retry. Graph is nil if the spec is invalid.
	Graph *expand.Graph
	Retry v1alpha1.RetryOptions
}

// Change is what an action would do.
type Change struct {
	Patch string
	// Done is what the run then is, such as "cancelled". Remark has any sentences on what the user might not expect.
	Done, Remark string
	// Idle is true if the patch would make no difference now. The CLI sends it all the same, so that a script can repeat a command.
	Idle bool
}

// PrepareWithGraph is like Prepare, for a target that has no Graph yet. It expands the graph only if the action reads it.
func (a RunAction) PrepareWithGraph(t ActionTarget) (Change, error) {
	if a.Name == "retry" {
		t.Graph = expand.GraphForDisplay(t.Workflow)
	}
	return a.Prepare(t)
}

// RunActions lists every action on a run.
var RunActions = []RunAction{
	{Name: "retry", Done: "retried", Summary: "Run a Workflow's failed and skipped tasks again", Prepare: PrepareRetry},
	{Name: "suspend", Done: "suspended", Summary: "Start no new task, or no new run of a schedule; what runs goes on", Prepare: prepareSuspend, SchedulePatch: suspendPatch},
	{Name: "resume", Done: "resumed", Summary: "Go on with a suspended Workflow or schedule", Prepare: prepareResume, SchedulePatch: resumePatch},
	{Name: "cancel", Done: "cancelled", Summary: "Stop the tasks that run, and skip the rest", Prepare: prepareCancel},
}

const (
	suspendPatch = `{"spec":{"suspend":true}}`
	// Resuming removes spec.suspend and does not set it to false, so that a later server-side apply does not conflict with
	// this client as the field's manager.
	resumePatch = `{"spec":{"suspend":null}}`
	cancelPatch = `{"spec":{"cancel":true}}`
)

func (t ActionTarget) errorIfFinished() error {
	if t.Status.Phase.Finished() && IsRunOver(t.Workflow) {
		return fmt.Errorf("%s has finished: it is %s", t.Name, t.Status.Phase)
	}
	return nil
}

func (t ActionTarget) isInvalid() bool {
	return t.Status.Phase == v1alpha1.WorkflowInvalid && IsRunOver(t.Workflow)
}

func (t ActionTarget) hasActiveTask() bool {
	return slices.ContainsFunc(t.Status.Tasks, func(task v1alpha1.TaskStatus) bool { return taskstatus.Active(&task) })
}

func prepareSuspend(t ActionTarget) (Change, error) {
	c := Change{Patch: suspendPatch, Done: "suspended"}
	switch {
	case t.Spec.Cancel:
		c.Done, c.Remark, c.Idle = "marked as suspended", "It is being cancelled, which that does not hold up.", true
	case t.isInvalid():
		c.Done, c.Remark, c.Idle = "marked as suspended", "It is Invalid, so it starts no task anyway.", true
	case t.Spec.Suspend:
		c.Remark, c.Idle = "It was suspended already.", true
	case t.hasActiveTask() && !slices.ContainsFunc(t.Status.Tasks, func(task v1alpha1.TaskStatus) bool { return task.Phase == v1alpha1.TaskWaiting }):
		c.Remark = "Its last tasks have started and go on, so it ends when they succeed."
	}
	return c, t.errorIfFinished()
}

func prepareResume(t ActionTarget) (Change, error) {
	c := Change{Patch: resumePatch, Done: "resumed"}
	switch {
	case IsRunOver(t.Workflow) || t.Spec.Cancel:
		c.Done, c.Remark, c.Idle = "not suspended", fmt.Sprintf("It is %s, so nothing starts.", t.Status.Phase), true
		if !IsRunOver(t.Workflow) {
			c.Remark = "It is being cancelled, so nothing starts."
		}
	case !t.Spec.Suspend:
		c.Remark, c.Idle = "It was not suspended.", true
	}
	return c, nil
}

func prepareCancel(t ActionTarget) (Change, error) {
	c := Change{Patch: cancelPatch, Done: "cancelled", Idle: t.Spec.Cancel}
	var finally []string
	for _, task := range t.Spec.Finally {
		finally = append(finally, task.Name)
	}
	switch {
	case t.isInvalid() && t.hasActiveTask():
		c.Done, c.Remark = "marked as cancelled", "The tasks that run are stopped. It stays Invalid until its spec is mended."
	case t.isInvalid():
		c.Done, c.Remark, c.Idle = "marked as cancelled", "It is Invalid, and no task of it runs. It stays so until its spec is mended or it is deleted.", true
	case finally != nil:
		c.Remark = fmt.Sprintf("The run waits for its finally tasks (%s), which cancel does not stop; deleting it stops them too.", text.SingleLine(strings.Join(finally, ", "), 200))
		if t.Status.Outcome != "" && !t.Spec.Cancel && t.Status.ObservedGeneration == t.Generation {
			c.Done, c.Idle = "marked as cancelled", true
		}
	case t.Spec.Cancel:
		c.Remark = "It was cancelled already."
	}
	return c, t.errorIfFinished()
}
