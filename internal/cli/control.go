package cli

import (
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"
	"k8s.io/apimachinery/pkg/types"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// control is a command that steers a run with one merge patch.
type control struct {
	name, short, done string
	// patch returns the patch, or why there is nothing to do.
	patch func(wf *v1alpha1.Workflow) (string, error)
}

func (a *app) controlCommands() []*cobra.Command {
	unfinished := func(patch string) func(*v1alpha1.Workflow) (string, error) {
		return func(wf *v1alpha1.Workflow) (string, error) {
			if wf.Status.Phase.Finished() && over(wf) {
				return "", fmt.Errorf("%s has finished: it is %s", wf.Name, wf.Status.Phase)
			}
			return patch, nil
		}
	}
	controls := []control{
		{"retry", "Run a Workflow's failed and skipped tasks again", "retried", retryPatch},
		{"suspend", "Start no new task; those that run go on", "suspended", unfinished(`{"spec":{"suspend":true}}`)},
		// Removing the field leaves no owner for a later apply to conflict with.
		{"resume", "Go on with a suspended Workflow", "resumed", func(*v1alpha1.Workflow) (string, error) { return `{"spec":{"suspend":null}}`, nil }},
		{"cancel", "Stop the tasks that run, and skip the rest", "cancelled", unfinished(`{"spec":{"cancel":true}}`)},
	}
	commands := make([]*cobra.Command, len(controls))
	for i, ctl := range controls {
		commands[i] = &cobra.Command{
			Use: ctl.name + " NAME", Short: ctl.short, Example: a.examples(ctl.name + " photos"),
			Args: needs("a Workflow's name", 1), ValidArgsFunction: a.completeName,
			RunE: func(cmd *cobra.Command, args []string) error {
				c, wf, err := a.open(cmd.Context(), args[0])
				if err != nil {
					return err
				}
				patch, err := ctl.patch(wf)
				if err != nil {
					return err
				}
				if _, err := c.patch(cmd.Context(), wf, types.MergePatchType, []byte(patch)); err != nil {
					return err
				}
				fmt.Fprintf(a.stdout, "workflow.duopool.io/%s %s\n", wf.Name, ctl.done)
				return nil
			},
		}
	}
	return commands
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
