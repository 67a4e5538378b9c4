package cli

import (
	"context"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/duopool/duopool/internal/manifest"
	"github.com/duopool/duopool/internal/report"
	"github.com/duopool/duopool/internal/simulate"
)

type simulateOptions struct {
	input
	output, actual string
	runs           int
	seed           uint64
	learn          bool
}

func (a *app) simulateCommand() *cobra.Command {
	const mostRuns = 100_000
	o := &simulateOptions{}
	cmd := &cobra.Command{
		Use:   "simulate FILE...",
		Short: "Run the controller's decisions on a virtual clock, and show the range of finish and cost",
		Long: `Run the controller's decisions on a virtual clock, and show the range of finish and cost.

The true durations are drawn from the spread, or taken from --actual. A decision learns one only as
its task ends. Nothing is run, and no cluster is needed.`,
		Example: a.examples("simulate photos.yaml", "simulate survey.yaml history.yaml --runs 200", "simulate auto.yaml --actual timed.yaml --learn"),
		RunE: func(cmd *cobra.Command, args []string) error {
			switch {
			case o.output != "text" && o.output != "json":
				return wrongCallf("-o must be text or json, not %q", o.output)
			case cmd.Flags().Changed("runs") && (o.runs < 1 || o.runs > mostRuns):
				return wrongCallf("--runs must be from 1 to %d", mostRuns)
			case o.actual != "" && o.runs > 1 && !o.learn:
				return wrongCallf("with --actual every run is the same; drop --runs, or add --learn")
			}
			return a.simulate(cmd.Context(), o, args)
		},
	}
	o.bind(cmd)
	o.bindChecks(cmd)
	addOutputFlag(cmd, &o.output, []string{"text", "json"})
	cmd.Flags().StringVar(&o.actual, "actual", "", "a `file` of the same Workflows with their true durations")
	cmd.Flags().IntVar(&o.runs, "runs", 0, "how many runs to draw (default 100, fewer for a large Workflow, and 4 with --learn)")
	cmd.Flags().Uint64Var(&o.seed, "seed", 1, "the seed of the draws")
	cmd.Flags().BoolVar(&o.learn, "learn", false, "let each run add to the history that the next one reads")
	return cmd
}

func (a *app) simulate(ctx context.Context, o *simulateOptions, args []string) error {
	workflows, err := a.plannable(&o.input, args)
	if err != nil {
		return err
	}
	var actual []*manifest.Workflow
	if o.actual != "" {
		if actual, err = a.plannable(&input{poolsFile: o.poolsFile, parameters: o.parameters, parameterFile: o.parameterFile}, []string{o.actual}); err != nil {
			return err
		}
	}
	for i, w := range workflows {
		result, err := o.simulateOne(ctx, w, actual)
		if err != nil {
			return fmt.Errorf("%s: %w", w.Name(), err)
		}
		if o.output == "json" {
			if err := report.SimulationJSON(a.stdout, result); err != nil {
				return err
			}
			continue
		}
		if i > 0 {
			fmt.Fprintln(a.stdout)
		}
		terminal(a.stdout).Simulation(result)
	}
	return nil
}

func (o *simulateOptions) simulateOne(ctx context.Context, w *manifest.Workflow, actual []*manifest.Workflow) (*report.Simulation, error) {
	_, stored := o.historyOf(w)
	subject, err := simulate.NewSubject(w.Object, w.Pipeline, stored)
	if err != nil {
		return nil, err
	}
	subject.Learn = o.learn
	result := &report.Simulation{Name: w.Name(), Settings: w.Pipeline.Settings(), Learning: o.learn, Given: actual != nil}
	result.Durations, result.Assumptions = subject.Basis()
	var given simulate.Truth
	if actual != nil {
		i := slices.IndexFunc(actual, func(other *manifest.Workflow) bool { return other.Name() == w.Name() })
		if i < 0 {
			return nil, fmt.Errorf("--actual: %s has no Workflow of this name", o.actual)
		}
		if given, err = subject.Given(actual[i].Pipeline); err != nil {
			return nil, fmt.Errorf("--actual: %w", err)
		}
	}
	for run := range o.runsOf(subject, w) {
		truth := given
		if truth == nil {
			truth = subject.Drawn(o.seed, run)
		}
		outcome, err := subject.Run(ctx, truth)
		if err != nil {
			return nil, err
		}
		result.Add(outcome)
	}
	return result, nil
}

// runsOf keeps the default to a few seconds.
func (o *simulateOptions) runsOf(subject *simulate.Subject, w *manifest.Workflow) int {
	switch {
	case o.runs > 0:
		return o.runs
	case o.learn:
		return 4
	case o.actual != "" || !subject.Uncertain():
		return 1
	}
	return min(max(10_000/max(w.Pipeline.First().Pods(), 1), 5), 100)
}
