package client

import (
	"fmt"
	"slices"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// RunAction is an action on a run, such as cancel, that is done with one merge patch.
type RunAction struct {
	// Name is the action's verb, such as "cancel", and Done is the past tense of that verb. Summary describes the action in
	// one line.
	Name, Done, Summary string
	// Patch returns the patch for a Workflow, or an error that says why there is nothing to do. The Workflow must have its
	// slices loaded.
	Patch func(wf *v1alpha1.Workflow) (string, error)
	// SchedulePatch is the patch for a CronWorkflow. It is empty if the action does not apply to CronWorkflows.
	SchedulePatch string
}

// RunActions lists every action on a run.
var RunActions = []RunAction{
	{Name: "retry", Done: "retried", Summary: "Run a Workflow's failed and skipped tasks again", Patch: retryPatch},
	{Name: "suspend", Done: "suspended", Summary: "Start no new task, or no new run of a schedule; what runs goes on", Patch: patchIfUnfinished(suspendPatch), SchedulePatch: suspendPatch},
	{
		Name: "resume", Done: "resumed", Summary: "Go on with a suspended Workflow or schedule",
		Patch: func(*v1alpha1.Workflow) (string, error) { return resumePatch, nil }, SchedulePatch: resumePatch,
	},
	{Name: "cancel", Done: "cancelled", Summary: "Stop the tasks that run, and skip the rest", Patch: patchIfUnfinished(`{"spec":{"cancel":true}}`)},
}

const (
	suspendPatch = `{"spec":{"suspend":true}}`
	// Resuming removes spec.suspend and does not set it to false, so that a later server-side apply does not conflict with
	// this client as the field's manager.
	resumePatch = `{"spec":{"suspend":null}}`
)

func patchIfUnfinished(patch string) func(*v1alpha1.Workflow) (string, error) {
	return func(wf *v1alpha1.Workflow) (string, error) {
		if wf.Status.Phase.Finished() && IsRunOver(wf) {
			return "", fmt.Errorf("%s has finished: it is %s", wf.Name, wf.Status.Phase)
		}
		return patch, nil
	}
}

func retryPatch(wf *v1alpha1.Workflow) (string, error) {
	unsuccessful := func(task v1alpha1.TaskStatus) bool {
		return task.Phase == v1alpha1.TaskFailed || task.Phase == v1alpha1.TaskSkipped
	}
	if !wf.Spec.Cancel && (wf.Status.Phase == v1alpha1.WorkflowSucceeded || !slices.ContainsFunc(wf.Status.Tasks, unsuccessful)) {
		return "", fmt.Errorf("%s has no task to retry; change spec.runID to run everything again", wf.Name)
	}
	return fmt.Sprintf(`{"metadata":{"annotations":{%q:%q}},"spec":{"cancel":null}}`, v1alpha1.AnnotationRetry, time.Now().UTC().Format(time.RFC3339Nano)), nil
}
