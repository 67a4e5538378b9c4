package cli

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
)

func (a *app) newRunActionCommands() []*cobra.Command {
	commands := make([]*cobra.Command, len(client.RunActions))
	for i, control := range client.RunActions {
		examples := []string{control.Name + " photos"}
		var retry v1alpha1.RetryOptions
		if control.Name == "retry" {
			examples = append(examples, "retry survey-x7k2q --latest", "retry photos --task train", "retry videos --failed-items")
		}
		if control.SchedulePatch != "" {
			examples = append(examples, control.Name+" schedule/nightly")
		}
		commands[i] = &cobra.Command{
			Use: control.Name + " NAME", Short: control.Summary, Example: a.formatExamples(examples...),
			Args: requireArgs("a Workflow's name", 1), ValidArgsFunction: a.completeWorkflowOrTaskName,
			RunE: func(cmd *cobra.Command, args []string) error {
				kind, name, err := splitKindAndName(args[0], v1alpha1.WorkflowKind)
				if err != nil {
					return err
				}
				if kind == v1alpha1.CronWorkflowKind && control.SchedulePatch != "" {
					return a.applyActionToCronWorkflow(cmd.Context(), control, name)
				}
				return a.applyActionToWorkflow(cmd.Context(), control, args[0], retry)
			},
		}
		if control.Name == "retry" {
			commands[i].Flags().BoolVar(&retry.Latest, "latest", false, "go on under the template as it is now, and rerun only what that changes")
			commands[i].Flags().BoolVar(&retry.FailedItems, "failed-items", false, "also run the allowed failures again, and all that follows them")
			commands[i].Flags().StringArrayVar(&retry.Tasks, "task", nil, "also run this task again, by `name`, and all that follows it; may be repeated")
		}
	}
	return append(commands, newAnswerCommand(a, true), newAnswerCommand(a, false))
}

func (a *app) applyActionToWorkflow(ctx context.Context, control client.RunAction, name string, retry v1alpha1.RetryOptions) error {
	c, wf, err := a.connectAndGetWorkflow(ctx, name)
	if err != nil {
		return err
	}
	change, err := control.PrepareWithGraph(client.ActionTarget{Workflow: wf, Retry: retry})
	if err == nil && retry.Latest {
		err = c.CheckLatestTemplates(ctx, wf.Namespace, wf.Name)
	}
	if err == nil {
		_, err = c.PatchWorkflow(ctx, wf, change.Patch)
	}
	if err != nil {
		return err
	}
	if fmt.Fprintf(a.stdout, "workflow.duopool.io/%s %s\n", wf.Name, change.Done); change.Remark != "" {
		a.printToStderr("%s", change.Remark)
	}
	return nil
}

func (a *app) applyActionToCronWorkflow(ctx context.Context, control client.RunAction, name string) error {
	c, err := a.connect()
	if err != nil {
		return err
	}
	if err := c.PatchCronWorkflow(ctx, c.namespace, name, control.SchedulePatch); err != nil {
		return err
	}
	fmt.Fprintf(a.stdout, "cronworkflow.duopool.io/%s %s\n", name, control.Done)
	return nil
}
