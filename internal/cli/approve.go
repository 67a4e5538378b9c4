package cli

import (
	"fmt"
	"strings"

	"github.com/duopool/duopool/internal/client"
	"github.com/spf13/cobra"

	"github.com/duopool/duopool/internal/text"
)

// newAnswerCommand returns the command approve, or the command reject.
func newAnswerCommand(a *app, approve bool) *cobra.Command {
	verb, done, summary := "reject", "rejected", "Fail a task that waits for an approval"
	if approve {
		verb, done, summary = "approve", "approved", "Let a task that waits for an approval succeed"
	}
	var outputs []string
	cmd := &cobra.Command{
		Use: verb + " NAME TASK", Short: summary, Example: a.formatExamples(verb + " release sign-off"),
		Args: requireArgs("a Workflow's name and a task's", 2), ValidArgsFunction: a.completeWorkflowOrTaskName,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) < 2 {
				return usageErrorf("give the task's name too; `%s status NAME` shows which task waits", a.name)
			}
			answer := client.Answer{Task: args[1], Approve: approve, Outputs: map[string]string{}}
			for _, output := range outputs {
				name, value, found := strings.Cut(output, "=")
				if answer.Outputs[name] = value; !found {
					return usageErrorf("--set takes NAME=VALUE, not %q", output)
				}
			}
			c, wf, err := a.connectAndGetWorkflow(cmd.Context(), args[0])
			if err != nil {
				return err
			}
			if err := c.AnswerApproval(cmd.Context(), wf, answer); err != nil {
				return err
			}
			fmt.Fprintf(a.stdout, "workflow.duopool.io/%s: %s %s\n", wf.Name, text.ReplaceUnprintable(answer.Task), done)
			return nil
		},
	}
	if approve {
		cmd.Example = a.formatExamples("approve release sign-off", "approve release sign-off --set channel=beta")
		cmd.Flags().StringArrayVar(&outputs, "set", nil, "fill in one of the approval's outputs, as `NAME=VALUE`; may be repeated")
	}
	return cmd
}
