package main

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/internal/benchmark"
	"github.com/duopool/duopool/internal/engine/simulate"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/placement"
)

var surveyFile = flag.String("survey", "", "a `file` with the columns project, step, machine and seconds, for the section uneven (default ../samples/machines/survey.tsv from the corpus)")

// setDurationsToAuto sets every duration that the tasks have to `auto`, so that it is learned from their runs.
func setDurationsToAuto(tasks []v1alpha1.Task) {
	for i := range tasks {
		for _, d := range []*v1alpha1.Duration{&tasks[i].Duration.A, &tasks[i].Duration.B} {
			if *d != "" {
				*d = v1alpha1.DurationAuto
			}
		}
	}
}

// simulateRunsFromEmptyHistory simulates several runs in a row, each of which learns from the earlier ones. Their history is empty at first.
// typed is the same Workflow with the true durations written in its spec.
func simulateRunsFromEmptyHistory(s *simulate.WorkflowToSimulate, typed *expand.Pipeline, runs int) (outcomes []*simulate.RunOutcome, _ error) {
	truth, err := s.DurationsFrom(typed)
	for s.Learn = true; err == nil && len(outcomes) < runs; {
		var o *simulate.RunOutcome
		o, err = s.Run(context.Background(), truth)
		outcomes = append(outcomes, o)
	}
	return outcomes, err
}

func (b *bench) measureDurationLearning() error {
	return cmp.Or(b.measureRunsWithAutoDurations(false), b.measureRunsWithAutoDurations(true))
}

// measureRunsWithAutoDurations simulates six runs of each graph, with all durations set to `auto` so that they must be learned. It compares each run
// with the best placement, and with a run that makes no trials.
func (b *bench) measureRunsWithAutoDurations(interruptible bool) error {
	const runs = 6
	benchmark.PrintRow(fmt.Sprint("interruptible: ", interruptible), "run 1", "run 2", "run 3", "run 4", "run 5", "run 6", "run 6 on B")
	var overBest, overNoTrials [runs]benchmark.Measurements
	var onB benchmark.Measurements
	for _, in := range b.graphsToSimulate() {
		typed, best, err := in.planAsTyped()
		if err != nil {
			return err
		}
		learn := func(trials bool, runs int) ([]*simulate.RunOutcome, error) {
			s, _, err := in.prepareSimulation(func(spec *v1alpha1.WorkflowSpec) {
				setDurationsToAuto(spec.Tasks)
				spec.Interruptible, spec.Trials = &interruptible, &trials
			})
			if err != nil {
				return nil, err
			}
			return simulateRunsFromEmptyHistory(s, typed, runs)
		}
		without, withoutErr := learn(false, 1)
		outcomes, err := learn(true, runs)
		if err := cmp.Or(withoutErr, err); err != nil {
			return fmt.Errorf("%s: %w", in.Name, err)
		}
		var cells []string
		for run, o := range outcomes {
			overBest[run] = append(overBest[run], benchmark.Ratio(int64(o.Makespan), best.Makespan))
			overNoTrials[run] = append(overNoTrials[run], benchmark.Ratio(int64(o.Makespan), int64(without[0].Makespan)))
			cells = append(cells, overBest[run].FormatLast())
		}
		onB = append(onB, benchmark.Ratio(outcomes[runs-1].Busy[placement.B], best.Busy[placement.B]))
		benchmark.PrintRow(in.Name, append(cells, onB.FormatLast())...)
	}
	for run := range runs {
		fmt.Printf("run %d over the best placement: geometric mean %.3f, worst %.3f; over a run with no trials: %.3f, worst %.3f\n",
			run+1, overBest[run].GeometricMean(), overBest[run].Max(), overNoTrials[run].GeometricMean(), overNoTrials[run].Max())
	}
	fmt.Printf("time on B in the last, over the best placement's: median %.3f, worst %.3f\n\n", onB.Median(), onB.Max())
	return nil
}

// measureLearningOfUnevenItems simulates ten runs of a real pipeline in which some fan-out items take 300 times as long as others. All durations must
// be learned, and no task has a size field to tell the items apart.
func (b *bench) measureLearningOfUnevenItems() error {
	if *corpusDir == "" && *surveyFile == "" {
		fmt.Println("this section needs -corpus or -survey")
		return nil
	}
	typedWorkflow, err := workflowFromMeasuredTimesFile(cmp.Or(*surveyFile, filepath.Join(*corpusDir, "..", "samples", "machines", "survey.tsv")))
	if err != nil {
		return err
	}
	typed, errs := expand.New(typedWorkflow, &typedWorkflow.Spec, expand.Options{})
	if len(errs) > 0 {
		return errs.ToAggregate()
	}
	best, err := plan.Solve(context.Background(), plan.NewProblem(typed.InitialGraph()), nil)
	if err != nil {
		return err
	}
	for _, interruptible := range []bool{false, true} {
		wf := typedWorkflow.DeepCopy()
		setDurationsToAuto(wf.Spec.Graphs[0].Tasks)
		wf.Spec.Interruptible = &interruptible
		pipeline, _ := expand.New(wf, &wf.Spec, expand.Options{}) // Only its durations differ from the valid spec above.
		s, err := simulate.NewWorkflowToSimulate(wf, pipeline, nil)
		if err != nil {
			return err
		}
		outcomes, err := simulateRunsFromEmptyHistory(s, typed, 10)
		if err != nil {
			return err
		}
		benchmark.PrintRow(fmt.Sprint("interruptible: ", interruptible), "finish over the best", "time on B over the best")
		for run, o := range outcomes {
			figures := benchmark.Measurements{benchmark.Ratio(int64(o.Makespan), best.Makespan), benchmark.Ratio(o.Busy[placement.B], best.Busy[placement.B])}
			benchmark.PrintRow(fmt.Sprint("run ", run+1), figures[:1].FormatLast(), figures.FormatLast())
		}
	}
	return nil
}

// workflowFromMeasuredTimesFile builds a Workflow from a file of measured times. The Workflow has a fan-out that runs a chain of tasks for each
// project in the file. The times on the machine "cpu32" become the durations on pool A, and those on "a100" the durations on pool
// B.
func workflowFromMeasuredTimesFile(file string) (*v1alpha1.Workflow, error) {
	content, err := os.ReadFile(file)
	if err != nil {
		return nil, err
	}
	var projects, steps []string
	times := map[string][]string{}
	durations := map[string]*v1alpha1.PoolDurations{}
	for _, line := range strings.Split(strings.TrimSpace(string(content)), "\n")[1:] {
		var project, step, machine, seconds string
		if _, err := fmt.Sscan(line, &project, &step, &machine, &seconds); err != nil {
			return nil, fmt.Errorf("%q: %w", line, err)
		}
		if machine != "cpu32" && machine != "a100" {
			continue
		}
		if !slices.Contains(projects, project) {
			projects = append(projects, project)
		}
		if durations[step] == nil {
			steps, durations[step] = append(steps, step), &v1alpha1.PoolDurations{}
		}
		times[project] = append(times[project], fmt.Sprintf("%s/%s: %ss", step, machine, seconds))
		*map[string]*v1alpha1.Duration{"cpu32": &durations[step].A, "a100": &durations[step].B}[machine] = v1alpha1.Duration(fmt.Sprintf("${{ inputs.times['%s/%s'] }}", step, machine))
	}
	var items []string
	for _, project := range projects {
		items = append(items, fmt.Sprintf("{name: %s, %s}", project, strings.Join(times[project], ", ")))
	}
	wf := &v1alpha1.Workflow{}
	err = yaml.UnmarshalStrict(fmt.Appendf(nil, `
metadata: {name: survey}
spec:
  templates: [{name: t, pod: {spec: {containers: [{name: m, image: i}]}}}]
  tasks: [{name: project, forEach: [%s], itemName: "${{ item.name }}", graph: chain, inputs: {times: "${{ item }}"}}]
  graphs: [{name: chain, inputs: [{name: times}]}]`, strings.Join(items, ", ")), wf)
	for i := 0; err == nil && i < len(steps); i++ {
		wf.Spec.Graphs[0].Tasks = append(wf.Spec.Graphs[0].Tasks, v1alpha1.Task{Name: steps[i], DependsOn: steps[max(i-1, 0):i], Duration: *durations[steps[i]]})
	}
	return wf, err
}
