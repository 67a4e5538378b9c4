package cli

import (
	"context"
	"io"

	"github.com/spf13/cobra"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/view/report"
)

func (a *app) statusCommand() *cobra.Command {
	var watch, attempts bool
	var detail report.DetailLevel
	var output string
	cmd := &cobra.Command{
		Use:               "status NAME",
		Short:             "Show how far a run has come, what holds it up, and planned against actual times",
		Example:           a.formatExamples("status photos", "status photos --watch", "status photos -o html > run.html"),
		Args:              requireArgs("a Workflow's name", 1),
		ValidArgsFunction: a.completeWorkflowOrTaskName,
		RunE: func(cmd *cobra.Command, args []string) error {
			if output != "text" && output != "json" && output != "html" {
				return usageErrorf("-o must be text, json or html, not %q", output)
			}
			if attempts && (watch || output == "html") {
				return usageErrorf("--attempts goes with neither --watch nor -o html")
			}
			c, wf, err := a.connectAndGetWorkflow(cmd.Context(), args[0])
			switch {
			case err != nil:
				stored, err := c.getRecordIfWorkflowIsGone(cmd.Context(), args[0], err)
				if err != nil {
					return err
				}
				return printStatusFromRecord(a, stored, output, attempts, watch)
			case attempts:
				all, err := c.LoadEndedAttempts(cmd.Context(), wf)
				if err != nil {
					return err
				}
				return printAttempts(a.stdout, all, output)
			case watch && output == "text":
				return a.followRunAndPrintResult(cmd.Context(), c, wf, detail)
			case output == "text":
				a.printRunAndOpenTasks(cmd.Context(), c, wf, detail)
				return nil
			case watch:
				if wf, err = a.followRun(cmd.Context(), c, wf, a.stderr); err != nil {
					return err
				}
			}
			if output == "json" {
				err = report.WriteRunJSON(a.stdout, wf)
			} else {
				err = report.WriteRunHTML(a.stdout, a.newRunReportWithAttempts(cmd.Context(), c, wf))
			}
			if err != nil || !watch {
				return err
			}
			return errorUnlessSucceeded(wf)
		},
	}
	addOutputFlag(cmd, &output, []string{"text", "json", "html"})
	cmd.Flags().BoolVarP(&watch, "watch", "w", false, "follow the run to its end, and exit with its outcome")
	cmd.Flags().BoolVar(&attempts, "attempts", false, "list every attempt that has ended, with the time that it took")
	addDetailFlags(cmd, &detail)
	cmd.Flags().Lookup("open").Usage += ", or show this task's outputs whole, what it waits for and why it is on its pool"
	return cmd
}

func (a *app) newRunReportWithAttempts(ctx context.Context, c *cluster, wf *v1alpha1.Workflow) report.Run {
	r := a.newRunReport(wf).WithExpandedGraph()
	if !report.NeedsEndedAttempts(&wf.Status) {
		return r
	}
	attempts, err := c.LoadEndedAttempts(ctx, wf)
	if err != nil {
		a.printToStderr("warning: %s", err)
		return r
	}
	return r.WithAttempts(attempts)
}

func (a *app) printRunAndOpenTasks(ctx context.Context, c *cluster, wf *v1alpha1.Workflow, detail report.DetailLevel) {
	r, terminal, history := a.newRunReportWithAttempts(ctx, c, wf), newTerminal(a.stdout), &v1alpha1.DurationHistory{}
	terminal.PrintRun(r, detail)
	if len(detail.Open) > 0 && wf.Status.History != "" {
		_ = c.Get(ctx, v1alpha1.DurationHistoryKind, wf.Namespace, wf.Status.History, history) // A run's first tasks have no history yet.
	}
	for _, name := range detail.Open {
		terminal.PrintTaskExplanation(r, name, &history.Spec)
	}
}

func printAttempts(w io.Writer, attempts []v1alpha1.Attempt, output string) error {
	if output == "json" {
		return printJSON(w, append([]v1alpha1.Attempt{}, attempts...))
	}
	newTerminal(w).PrintAttempts(attempts)
	return nil
}
