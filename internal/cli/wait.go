package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/duopool/duopool/internal/client"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/view/report"
)

// errTimeUp makes the program exit with exitTimeUp.
var errTimeUp = errors.New("the time is up")

func newWaitCommand(a *app) *cobra.Command {
	var format textOrJSON
	var timeout time.Duration
	cmd := &cobra.Command{
		Use:               "wait NAME",
		Short:             "Wait for a run to end, and exit with 0 if it succeeds, 1 if it does not, or 3 if the time is up first",
		Example:           a.formatExamples("wait photos --timeout 1h", "wait photos -o json"),
		Args:              requireArgs("a Workflow's name", 1),
		ValidArgsFunction: a.completeWorkflowOrTaskName,
		RunE: func(cmd *cobra.Command, args []string) error {
			if timeout < 0 {
				return usageErrorf("--timeout must not be negative; leave it out to wait for ever")
			}
			ctx := cmd.Context()
			c, wf, err := a.connectAndGetWorkflow(ctx, args[0])
			if err != nil {
				stored, err := c.getRecordIfWorkflowIsGone(ctx, args[0], err)
				if err != nil {
					return err
				}
				return printStatusFromRecord(a, stored, format.String(), false, true)
			}
			if cmd.Flags().Changed("timeout") {
				var cancel context.CancelFunc
				ctx, cancel = context.WithTimeoutCause(ctx, timeout, errTimeUp)
				defer cancel()
			}
			if !client.IsRunOver(wf) {
				err = c.WatchUntilRunIsOver(ctx, wf, func(current *v1alpha1.Workflow) { wf = current })
			}
			if err != nil && !errors.Is(context.Cause(ctx), errTimeUp) {
				return err
			}
			if format.json {
				err = report.WriteRunJSON(a.stdout, wf)
			} else {
				_, err = fmt.Fprintln(a.stdout, a.newRunReport(wf).Headline())
			}
			if !client.IsRunOver(wf) {
				return fmt.Errorf("%w after %s; %s goes on", errTimeUp, timeout, wf.Name)
			}
			return cmp.Or(err, errorUnlessSucceeded(wf))
		},
	}
	cmd.Flags().DurationVar(&timeout, "timeout", 0, "how long to wait at most, such as 1h; by default for ever")
	format.addTo(cmd)
	return cmd
}
