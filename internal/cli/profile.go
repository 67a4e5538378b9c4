package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/planning/history"
	"github.com/duopool/duopool/internal/spec/manifest"
	"github.com/duopool/duopool/internal/view/report"
	"github.com/duopool/duopool/placement"
)

func (a *app) profileCommand() *cobra.Command {
	m := &measureDurationsOptions{}
	var yes bool
	cmd := &cobra.Command{
		Use:   "profile FILE",
		Short: "Measure durations by running a Workflow twice; duration: auto is usually simpler",
		Long: `Run a Workflow on each pool, and print it with the measured durations.

Most Workflows do not need this: write "duration: {a: auto, b: auto}", and Duopool learns from ordinary runs.
Every task runs twice, side effects included. A task with a duration for only one pool stays on
that pool; one with both, or with none yet, is measured on both. Comments, order and layout stay.`,
		Example: a.formatExamples("profile photos.yaml > measured.yaml", "profile photos.yaml --in-place --yes"),
		RunE: func(cmd *cobra.Command, args []string) error {
			w, err := a.readWorkflowToMeasure(cmd.Context(), m, args, "")
			if err != nil {
				return err
			}
			return a.profileWorkflow(cmd.Context(), m, w, yes || args[0] == "-")
		},
	}
	m.addFlags(cmd)
	cmd.Flags().BoolVarP(&yes, "yes", "y", false, "do not ask before running; without a terminal it never asks")
	return cmd
}

func (a *app) profileWorkflow(ctx context.Context, m *measureDurationsOptions, w *manifest.Workflow, skipConfirmation bool) error {
	if w.Object.Spec.Suspend || w.Object.Spec.Cancel {
		return fmt.Errorf("%s is suspended or cancelled; remove spec.suspend and spec.cancel once it is fit to run", w.Name())
	}
	// The file is first edited in memory with made-up durations. If it cannot be edited safely, the user then learns that now,
	// and not after hours of running.
	trial := map[string]v1alpha1.PoolDurations{}
	for i, task := range w.Object.Spec.Tasks {
		if !hasMeasurableDuration(task) {
			continue
		}
		other := v1alpha1.Duration(fmt.Sprintf("%dns", i+1))
		if trial[task.Name] = (v1alpha1.PoolDurations{A: other}); task.Duration.A == "" {
			trial[task.Name] = v1alpha1.PoolDurations{B: other}
		}
	}
	if w.Pipeline == nil {
		return fmt.Errorf("%s needs the %s, which you may not read", w.Name(), w.UnavailableTemplate)
	} else if len(trial) == 0 && len(w.Object.Spec.Tasks) > 0 {
		return fmt.Errorf("%s has no task with a pod and a plain duration, so there is nothing to write; the tasks of graphs learn theirs with duration: auto", w.Name())
	}
	if _, err := w.FileTextWithDurations(trial); err != nil {
		return err
	}
	c, err := a.connect()
	if err != nil {
		return err
	}
	if err := c.setNamespaceAndCheckSize(w); err != nil {
		return err
	}
	pools := []placement.Pool{placement.A, placement.B}
	if slices.ContainsFunc(w.Object.Spec.Tasks, func(t v1alpha1.Task) bool { return t.Duration.A != "" && t.Duration.B != "" }) {
		a.printToStderr("Every task of %s will run twice, side effects included: once on pool A and once on pool B, where it can.", w.Name())
	} else {
		pools = pools[:1]
		a.printToStderr("Each task of %s has one pool, so it will run once, not twice. Give a task both durations to measure both.", w.Name())
	}
	if !skipConfirmation && isTerminal(a.stdin) && !a.askForConfirmation(ctx) {
		return errors.New("nothing was run")
	}
	var runs []*v1alpha1.Workflow
	for _, pool := range pools {
		run, err := a.runWorkflowCopyOnPool(ctx, c, w, pool)
		if err != nil {
			return errors.Join(err, a.suggestCalibratingFromRuns(runs, w))
		}
		runs = append(runs, run)
	}
	if err := a.writeMeasuredDurations(m, w, measuredDurations(w, runs...)); err != nil {
		return errors.Join(err, a.suggestCalibratingFromRuns(runs, w))
	}
	for _, run := range runs {
		err = errors.Join(err, c.Delete(ctx, v1alpha1.WorkflowKind, run.Namespace, run.Name))
	}
	return err
}

// suggestCalibratingFromRuns returns an error that tells the user how to get the measurements from each run that has succeeded. It is used when a
// later step of profiling fails.
func (a *app) suggestCalibratingFromRuns(runs []*v1alpha1.Workflow, w *manifest.Workflow) (err error) {
	for _, run := range runs {
		err = errors.Join(err, fmt.Errorf("%s succeeded and is kept: %s takes its times", run.Name, a.suggestedCommand(run.Namespace, "calibrate", w.File.Name, "--from", run.Name)))
	}
	return err
}

func (a *app) askForConfirmation(ctx context.Context) bool {
	fmt.Fprint(a.stderr, "Go on? [y/N] ")
	answers := make(chan string, 1)
	go func() {
		answer, _ := bufio.NewReader(a.stdin).ReadString('\n') // A read error with no input counts as "no".
		answers <- strings.ToLower(strings.TrimSpace(answer))
	}()
	select {
	case answer := <-answers:
		return answer == "y" || answer == "yes"
	case <-ctx.Done():
		return false
	}
}

// runWorkflowCopyOnPool runs a copy of w with every task on the given pool, where possible. A copy that fails is not deleted, so that its logs
// can be read.
func (a *app) runWorkflowCopyOnPool(ctx context.Context, c *cluster, w *manifest.Workflow, pool placement.Pool) (*v1alpha1.Workflow, error) {
	const longestPrefix = 40
	name := strings.TrimRight(w.Name()[:min(len(w.Name()), longestPrefix)], "-.")
	wf := &v1alpha1.Workflow{
		ObjectMeta: metav1.ObjectMeta{Namespace: w.Object.Namespace, GenerateName: name + "-profile-" + strings.ToLower(pool.String()) + "-"},
		Spec:       *w.Object.Spec.DeepCopy(),
	}
	// The Workflow's timeout and targets are cleared, because they assume a good placement, and this run uses only one pool
	// where it can.
	wf.Spec.TargetMakespan, wf.Spec.MaxSlowdown, wf.Spec.TargetCost, wf.Spec.TTLAfterFinished, wf.Spec.Timeout = "", "", "", "", ""
	// A result from the cache would measure nothing.
	wf.Spec.NoCache = w.Pipeline.UsesCache()
	// This copy of the Workflow adds its measurements to the original's history, if there is one.
	wf.Spec.History = history.NameForWorkflow(w.Object, w.Pipeline.Spec)
	g := w.Pipeline.InitialGraph()
	for i := range wf.Spec.Tasks {
		d := &wf.Spec.Tasks[i].Duration
		// A task is forced onto this pool by removing its duration for the other one. It keeps both durations if its pod cannot
		// run on this pool.
		j, listed := g.Index(wf.Spec.Tasks[i].Name)
		switch {
		case d.A == "" || d.B == "" || (listed && !g.Tasks[j].CanRunOn(pool)):
		case pool == placement.A:
			d.B = ""
		default:
			d.A = ""
		}
	}
	wf, err := client.CreateWorkflow(ctx, c.Client, wf.Namespace, wf)
	if err != nil {
		return nil, err
	}
	wf, err = a.followRun(ctx, c, wf, a.stderr)
	if ctx.Err() != nil {
		cleanUp, cancel := context.WithTimeout(context.WithoutCancel(ctx), 10*time.Second)
		defer cancel()
		return nil, errors.Join(fmt.Errorf("interrupted, so %s is deleted", wf.Name), c.Delete(cleanUp, v1alpha1.WorkflowKind, wf.Namespace, wf.Name))
	}
	if err == nil && errorUnlessSucceeded(wf) != nil {
		newTerminal(a.stderr).PrintRun(a.newRunReport(wf), report.DetailLevel{})
		err = fmt.Errorf("the run on pool %s did not succeed; %s is kept, for its logs", pool, wf.Name)
	}
	return wf, err
}
