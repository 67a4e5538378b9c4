package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/duopool/duopool/internal/client"
)

func (a *app) controlCommands() []*cobra.Command {
	commands := make([]*cobra.Command, len(client.Controls))
	for i, control := range client.Controls {
		commands[i] = &cobra.Command{
			Use: control.Name + " NAME", Short: control.Summary, Example: a.examples(control.Name + " photos"),
			Args: needs("a Workflow's name", 1), ValidArgsFunction: a.completeName,
			RunE: func(cmd *cobra.Command, args []string) error {
				c, wf, err := a.open(cmd.Context(), args[0])
				if err != nil {
					return err
				}
				patch, err := control.Patch(wf)
				if err != nil {
					return err
				}
				if _, err := c.Patch(cmd.Context(), wf, patch); err != nil {
					return err
				}
				fmt.Fprintf(a.stdout, "workflow.duopool.io/%s %s\n", wf.Name, control.Done)
				return nil
			},
		}
	}
	return commands
}
