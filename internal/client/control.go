package client

import (
	"fmt"
	"slices"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// Control steers a run with one merge patch.
type Control struct {
	// Name is a verb, and Done its past tense.
	Name, Done, Summary string
	// Patch returns the patch for a Workflow WithSlices, or why there is nothing to do.
	Patch func(wf *v1alpha1.Workflow) (string, error)
	// SchedulePatch is the patch for a CronWorkflow, or empty if the verb is not for those.
	SchedulePatch string
}

// Controls are all the ways to steer a run.
var Controls = []Control{
	{Name: "retry", Done: "retried", Summary: "Run a Workflow's failed and skipped tasks again", Patch: retryPatch},
	{Name: "suspend", Done: "suspended", Summary: "Start no new task, or no new run of a schedule; what runs goes on", Patch: ifUnfinished(suspendPatch), SchedulePatch: suspendPatch},
	{
		Name: "resume", Done: "resumed", Summary: "Go on with a suspended Workflow or schedule",
		Patch: func(*v1alpha1.Workflow) (string, error) { return resumePatch, nil }, SchedulePatch: resumePatch,
	},
	{Name: "cancel", Done: "cancelled", Summary: "Stop the tasks that run, and skip the rest", Patch: ifUnfinished(`{"spec":{"cancel":true}}`)},
}

const (
	suspendPatch = `{"spec":{"suspend":true}}`
	// Removing the field leaves no owner for a later apply to conflict with.
	resumePatch = `{"spec":{"suspend":null}}`
)

func ifUnfinished(patch string) func(*v1alpha1.Workflow) (string, error) {
	return func(wf *v1alpha1.Workflow) (string, error) {
		if wf.Status.Phase.Finished() && Over(wf) {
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
