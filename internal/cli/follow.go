package cli

import (
	"context"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/view/report"
)

// unseenWorkflowWarningDelay is how long to wait before warning that the controller has not seen a Workflow.
const unseenWorkflowWarningDelay = 10 * time.Second

// followRun writes a run's progress to out until the run is over, and returns the last version of the Workflow.
func (a *app) followRun(ctx context.Context, c *cluster, wf *v1alpha1.Workflow, out io.Writer) (*v1alpha1.Workflow, error) {
	var latest atomic.Pointer[v1alpha1.Workflow]
	latest.Store(wf)
	now := func() report.Run { return a.newRunReport(latest.Load()) }
	live := a.startStatusLine(func() string { return now().Headline() })
	defer live.stop()
	hint := time.AfterFunc(unseenWorkflowWarningDelay, func() {
		if now().SpecNotYetObserved() {
			live.printAbove(func() {
				a.printToStderr("The controller has not seen %s yet. Does it run, and watch the namespace %s?", wf.Name, wf.Namespace)
			})
		}
	})
	defer hint.Stop()

	shown := &v1alpha1.WorkflowStatus{}
	err := c.WatchUntilRunIsOver(ctx, wf, func(current *v1alpha1.Workflow) {
		latest.Store(current)
		if run := now(); !run.SpecNotYetObserved() && (!client.IsRunOver(current) || shown.Phase != "") {
			live.printAbove(func() {
				for _, line := range run.DescribeChangesSince(shown) {
					fmt.Fprintln(out, line)
				}
			})
			shown = &current.Status
		}
	})
	if ctx.Err() != nil {
		err = fmt.Errorf("stopped following %s", wf.Name)
	}
	return latest.Load(), err
}

// followRunAndPrintResult follows a run, prints how it ended, and fails unless it succeeded.
func (a *app) followRunAndPrintResult(ctx context.Context, c *cluster, wf *v1alpha1.Workflow, detail report.DetailLevel) error {
	wasOver := client.IsRunOver(wf)
	wf, err := a.followRun(ctx, c, wf, a.stdout)
	if ctx.Err() != nil {
		return fmt.Errorf("%w; it goes on, and %s stops it", err, a.suggestedCommand(wf.Namespace, "cancel", wf.Name))
	}
	if err != nil {
		return err
	}
	if !wasOver {
		fmt.Fprintln(a.stdout)
	}
	newTerminal(a.stdout).PrintRun(a.newRunReport(wf), detail)
	return errorUnlessSucceeded(wf)
}

func errorUnlessSucceeded(wf *v1alpha1.Workflow) error {
	if wf.Status.Phase != v1alpha1.WorkflowSucceeded {
		return errReported
	}
	return nil
}
