package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/estimate"
	"github.com/duopool/duopool/internal/planning/history"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/expr"
	"github.com/duopool/duopool/internal/spec/manifest"
	"github.com/duopool/duopool/placement"
)

// measureDurationsOptions are the flags that `duopool profile` and `duopool calibrate` share. Both commands write measured durations into
// a manifest.
type measureDurationsOptions struct {
	inputFiles
	inPlace bool
	name    string
}

func (m *measureDurationsOptions) addFlags(cmd *cobra.Command) {
	cmd.Args = requireArgs("a file", 1)
	cmd.Flags().BoolVarP(&m.inPlace, "in-place", "i", false, "write the file, in place of printing it")
	cmd.Flags().StringVar(&m.name, "workflow", "", "which Workflow, by `name`, if the file has several")
	// A task with no durations yet gets a made-up one for each pool, so that it is measured on both.
	m.options.Prepare = func(spec *v1alpha1.WorkflowSpec) {
		for i := range spec.Tasks {
			if dag.LacksDuration(spec.Tasks[i]) {
				spec.Tasks[i].Duration = v1alpha1.PoolDurations{A: "1s", B: "1s"}
			}
		}
	}
}

// readWorkflowToMeasure reads the Workflow whose durations are to be measured. If the file has several Workflows, it takes the one that
// --workflow names, or else the one named defaultName.
func (a *app) readWorkflowToMeasure(ctx context.Context, m *measureDurationsOptions, args []string, defaultName string) (*manifest.Workflow, error) {
	if m.inPlace && args[0] == "-" {
		return nil, usageErrorf("--in-place needs a file, not standard input")
	}
	m.templateInCluster = func(kind, namespace, name string) (*v1alpha1.WorkflowSpec, error) {
		return a.getTemplateSpec(ctx, kind, namespace, name)
	}
	workflows, err := a.readValidWorkflows(&m.inputFiles, args)
	if err != nil {
		return nil, err
	}
	workflows = slices.DeleteFunc(workflows, func(w *manifest.Workflow) bool { return w.Kind != v1alpha1.WorkflowKind || w.Object.Spec.From != "" })
	if len(workflows) == 0 {
		return nil, errors.New("found no Workflow with tasks of its own, and only those can be measured")
	}
	if len(workflows) == 1 && m.name == "" {
		return workflows[0], nil
	}
	if m.name != "" {
		defaultName = m.name
	}
	names := make([]string, len(workflows))
	for i, w := range workflows {
		names[i] = w.Name()
	}
	if i := slices.Index(names, defaultName); i >= 0 {
		return workflows[i], nil
	}
	return nil, fmt.Errorf("choose one of %q with --workflow", names)
}

// hasMeasurableDuration reports whether a task's durations can be replaced by measured ones. They can if the task runs a pod rather than a
// graph, and its durations contain no expressions.
func hasMeasurableDuration(task v1alpha1.Task) bool {
	return dag.HasPod(&task) && len(task.Flavors) == 0 && !expr.ContainsExpression(string(task.Duration.A+task.Duration.B))
}

// measuredDurations returns how long each of w's tasks took in the given runs, on the pools for which w gives the task a duration. The
// items of a fan-out are combined into one estimate, as in a history.
func measuredDurations(w *manifest.Workflow, runs ...*v1alpha1.Workflow) map[string]v1alpha1.PoolDurations {
	learned := &v1alpha1.DurationHistorySpec{}
	for _, run := range runs {
		// The Workflow has run, so its spec is valid.
		if pipeline, _ := expand.New(run, &run.Spec, expand.Options{}); pipeline != nil {
			history.Merge(learned, estimate.MeasurementsOf(run, pipeline.Expand(run.Status.Tasks, run.Status.Outcome)))
		}
	}
	measured, index := map[string]v1alpha1.PoolDurations{}, history.NewIndex(learned)
	for _, task := range w.Object.Spec.Tasks {
		on := func(pool placement.Pool, typed v1alpha1.Duration) v1alpha1.Duration {
			samples := index.Samples(history.SampleListKey{Entry: task.Name, Pool: pool})
			// A typed duration is for the pool's default flavor, and an auto task may have run on any.
			if typed == v1alpha1.DurationAuto && slices.ContainsFunc(samples, func(s v1alpha1.Sample) bool { return s.Flavor != "" }) {
				return ""
			}
			if model := history.FitDurationModel(samples); model.HasSamples() && typed != "" && hasMeasurableDuration(task) {
				return roundMeasuredDuration(model.DurationAt(0, history.WithWork))
			}
			return ""
		}
		if durations := (v1alpha1.PoolDurations{A: on(placement.A, task.Duration.A), B: on(placement.B, task.Duration.B)}); durations != (v1alpha1.PoolDurations{}) {
			measured[task.Name] = durations
		}
	}
	return measured
}

// roundMeasuredDuration rounds a duration to the precision of the measurement, so that noise does not change the file.
func roundMeasuredDuration(d time.Duration) v1alpha1.Duration {
	unit := 100 * time.Millisecond
	if d >= time.Minute {
		unit = time.Second
	}
	return v1alpha1.Duration(max(d.Round(unit), unit).String())
}

func (a *app) writeMeasuredDurations(m *measureDurationsOptions, w *manifest.Workflow, measured map[string]v1alpha1.PoolDurations) error {
	if len(measured) == 0 {
		return errors.New("no task of the file has succeeded there, so there is nothing to measure")
	}
	edited, err := w.FileTextWithDurations(measured)
	if err != nil {
		return err
	}
	a.printToStderr("Measured %d of %d tasks.", len(measured), len(w.Object.Spec.Tasks))
	if !m.inPlace {
		_, err = fmt.Fprint(a.stdout, edited)
		return err
	}
	// Profiling can take hours, and the file may have been worked on meanwhile.
	current, err := manifest.Open(w.File.Name, nil)
	if err == nil && current.Text != w.File.Text {
		err = fmt.Errorf("%s has changed since it was read", w.File.Name)
	}
	if err == nil {
		err = w.File.Save(edited)
	}
	if err != nil {
		fmt.Fprint(a.stdout, edited)
		return fmt.Errorf("%w; the result was printed and not written", err)
	}
	return nil
}
