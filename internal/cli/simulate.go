package cli

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/duopool/duopool/internal/engine/simulate"
	"github.com/duopool/duopool/internal/spec/manifest"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/internal/view/report"
)

type simulateOptions struct {
	inputFiles
	output, actual string
	runs           int
	seed           uint64
	learn          bool
	// availability has the values of --availability, and traces has what they say.
	availability []string
	traces       map[pools.FlavorID]simulate.Availability
}

func (a *app) simulateCommand() *cobra.Command {
	const mostRuns = 100_000
	o := &simulateOptions{inputFiles: inputFiles{plansOffline: true}}
	cmd := &cobra.Command{
		Use:   "simulate FILE...",
		Short: "Run the controller's decisions on a virtual clock, and show the range of finish and cost",
		Long: `Run the controller's decisions on a virtual clock, and show the range of finish and cost.

The true durations are drawn from the spread, or taken from --actual. A decision learns one only as
its task ends. Nothing is run, and no cluster is needed.

If the file of --pools gives slots, all the Workflows arrive at time 0, in order, and share them.`,
		Example: a.formatExamples("simulate photos.yaml", "simulate survey.yaml history.yaml --runs 200", "simulate auto.yaml --actual timed.yaml --learn",
			"simulate team-a.yaml team-b.yaml --pools pools.yaml"),
		RunE: func(cmd *cobra.Command, args []string) error {
			switch {
			case o.output != "text" && o.output != "json":
				return usageErrorf("-o must be text or json, not %q", o.output)
			case cmd.Flags().Changed("runs") && (o.runs < 1 || o.runs > mostRuns):
				return usageErrorf("--runs must be from 1 to %d", mostRuns)
			case o.actual != "" && o.runs > 1 && !o.learn:
				return usageErrorf("with --actual every run is the same; drop --runs, or add --learn")
			}
			return a.simulateAndPrint(cmd.Context(), o, args)
		},
	}
	o.addFileFlags(cmd)
	o.addPoolsAndParameterFlags(cmd)
	addOutputFlag(cmd, &o.output, []string{"text", "json"})
	cmd.Flags().StringVar(&o.actual, "actual", "", "a `file` of the same Workflows with their true durations")
	cmd.Flags().IntVar(&o.runs, "runs", 0, "how many runs to draw (default 100, fewer for a large Workflow, and 4 with --learn)")
	cmd.Flags().Uint64Var(&o.seed, "seed", 1, "the seed of the draws")
	cmd.Flags().BoolVar(&o.learn, "learn", false, "let each run add to the history that the next one reads")
	cmd.Flags().StringArrayVar(&o.availability, "availability", nil, "play a trace of when a flavor's machines can be had, as `FLAVOR=FILE`")
	return cmd
}

func (a *app) simulateAndPrint(ctx context.Context, o *simulateOptions, args []string) error {
	workflows, err := a.readPlannableWorkflows(&o.inputFiles, args)
	if err != nil {
		return err
	}
	if o.traces, err = readAvailability(o.availability, o.offlinePools.Flavors()); err != nil {
		return err
	}
	var actual []*manifest.Workflow
	if o.actual != "" {
		if actual, err = a.readPlannableWorkflows(&inputFiles{plansOffline: true, poolsFile: o.poolsFile, parameters: o.parameters, parameterFile: o.parameterFile}, []string{o.actual}); err != nil {
			return err
		}
	}
	cases := make([]*workflowSimulation, len(workflows))
	for i, w := range workflows {
		if cases[i], err = o.prepareSimulation(w, workflows[:i], actual); err != nil {
			return fmt.Errorf("%s: %w", w.Name(), err)
		}
	}
	together := 1
	if o.offlinePools.AnyShared() {
		together = len(cases)
	}
	for group := range slices.Chunk(cases, together) {
		results, err := o.simulateConcurrentWorkflows(ctx, group)
		if err != nil {
			return err
		}
		if o.output == "text" && group[0] != cases[0] {
			fmt.Fprintln(a.stdout)
		}
		if err := o.printResults(a.stdout, results); err != nil {
			return err
		}
	}
	return nil
}

func readAvailability(arguments []string, flavors pools.Flavors) (map[pools.FlavorID]simulate.Availability, error) {
	traces := map[pools.FlavorID]simulate.Availability{}
	for _, argument := range arguments {
		name, path, _ := strings.Cut(argument, "=")
		flavor := flavors.Named(name)
		if path == "" {
			return nil, usageErrorf("--availability takes FLAVOR=FILE, not %q", argument)
		}
		if flavor == nil {
			return nil, fmt.Errorf("--availability: no flavor is named %q%s", name, cmp.Or(text.DidYouMean(name, flavors.Names()), "; name one that the file of --pools lists"))
		}
		if _, repeated := traces[flavor.ID]; repeated {
			return nil, usageErrorf("--availability gives the flavor %s twice; remove one", name)
		}
		content, err := os.ReadFile(path)
		if err == nil {
			traces[flavor.ID], err = simulate.ParseAvailability(content)
		}
		if err != nil {
			return nil, fmt.Errorf("--availability %s: %w", argument, err)
		}
	}
	return traces, nil
}

func (o *simulateOptions) printResults(out io.Writer, results []*report.Simulation) error {
	switch {
	case o.output == "json":
		for _, result := range results {
			if err := report.WriteSimulationJSON(out, result); err != nil {
				return err
			}
		}
	case len(results) == 1:
		newTerminal(out).PrintSimulation(results[0])
	default:
		newTerminal(out).PrintSharedSimulation(results, o.offlinePools)
	}
	return nil
}

// workflowSimulation is the state of simulating one Workflow.
type workflowSimulation struct {
	subject *simulate.WorkflowToSimulate
	// given has the true durations from --actual. It is nil if they are drawn at random.
	given  simulate.TrueDurations
	runs   int
	result *report.Simulation
}

// prepareSimulation sets up the simulation of w. actual has the Workflows from --actual, with the true durations. earlier has the
// Workflows that precede w in the input, so that the nth Workflow with a name is matched with the nth of that name in actual.
func (o *simulateOptions) prepareSimulation(w *manifest.Workflow, earlier, actual []*manifest.Workflow) (*workflowSimulation, error) {
	_, stored := o.historyOf(w)
	subject, err := simulate.NewWorkflowToSimulate(w.Object, w.Pipeline, stored)
	if err != nil {
		return nil, err
	}
	subject.Learn, subject.Availability = o.learn, o.traces
	s := &workflowSimulation{subject: subject, runs: o.numberOfRuns(subject, w), result: &report.Simulation{
		Name: w.Name(), Namespace: w.Object.Namespace, Settings: w.Pipeline.Settings(), Learning: o.learn, Given: actual != nil, Outages: len(o.traces) > 0,
	}}
	if s.result.Durations, s.result.Assumptions = subject.DescribeEstimates(); actual == nil {
		return s, nil
	}
	differs := func(other *manifest.Workflow) bool {
		namespaces := [2]string{w.Object.Namespace, other.Object.Namespace}
		return other.Name() != w.Name() || (namespaces[0] != namespaces[1] && !slices.Contains(namespaces[:], ""))
	}
	matches := slices.DeleteFunc(slices.Clone(actual), differs)
	if len(matches) == 0 {
		return nil, fmt.Errorf("--actual: %s has no Workflow of this name", o.actual)
	}
	repeats := len(slices.DeleteFunc(slices.Clone(earlier), differs))
	if s.given, err = subject.DurationsFrom(matches[min(repeats, len(matches)-1)].Pipeline); err != nil {
		return nil, fmt.Errorf("--actual: %w", err)
	}
	return s, nil
}

func (o *simulateOptions) simulateConcurrentWorkflows(ctx context.Context, group []*workflowSimulation) (results []*report.Simulation, _ error) {
	runs := 1
	for _, s := range group {
		runs, results = max(runs, s.runs), append(results, s.result)
	}
	// Planning Workflows together takes much longer than planning one.
	if o.offlinePools.AnyShared() && o.runs == 0 {
		runs = min(runs, 10)
	}
	for run := range runs {
		entries := make([]simulate.WorkflowArrival, len(group))
		for i, s := range group {
			if entries[i] = (simulate.WorkflowArrival{WorkflowToSimulate: s.subject, Truth: s.given}); s.given == nil {
				entries[i].Truth = s.subject.RandomDurations(o.seed, run)
			}
		}
		outcomes, err := simulate.RunTogether(ctx, o.offlinePools, entries)
		if err != nil {
			return nil, err
		}
		for i, outcome := range outcomes {
			results[i].Add(outcome)
		}
	}
	return results, nil
}

// numberOfRuns returns how many runs to simulate. The default number is chosen so that the simulation takes a few seconds.
func (o *simulateOptions) numberOfRuns(subject *simulate.WorkflowToSimulate, w *manifest.Workflow) int {
	switch {
	case o.runs > 0:
		return o.runs
	case o.learn:
		return 4
	case o.actual != "" || !subject.HasSpread():
		return 1
	}
	return min(max(10_000/max(w.Pipeline.InitialGraph().PodCount(), 1), 5), 100)
}
