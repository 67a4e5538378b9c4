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
}

// Controls are all the ways to steer a run.
var Controls = []Control{
	{"retry", "retried", "Run a Workflow's failed and skipped tasks again", retryPatch},
	{"suspend", "suspended", "Start no new task; those that run go on", ifUnfinished(`{"spec":{"suspend":true}}`)},
	// Removing the field leaves no owner for a later apply to conflict with.
	{"resume", "resumed", "Go on with a suspended Workflow", func(*v1alpha1.Workflow) (string, error) { return `{"spec":{"suspend":null}}`, nil }},
	{"cancel", "cancelled", "Stop the tasks that run, and skip the rest", ifUnfinished(`{"spec":{"cancel":true}}`)},
}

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
