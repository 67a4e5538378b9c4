package main

import (
	"context"
	"flag"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/internal/benchmark"
	"github.com/duopool/duopool/internal/engine/simulate"
	"github.com/duopool/duopool/internal/planning/estimate"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
	"github.com/duopool/duopool/test/corpus"
)

var (
	driftRuns    = flag.Int("runs", 5, "how many runs of each graph the sections that simulate draw")
	driftSpreads = flag.String("spreads", "10%,30%,50%", "the `spreads` of the drift section")
	driftSeed    = flag.Uint64("seed", 1, "the seed of those runs")
	hindsight    = flag.Bool("hindsight", true, "also solve each run with its true durations")
)

// graphsToSimulate returns the graphs for the benchmarks that simulate runs: those from real applications, with up to 2,200 tasks.
func (b *bench) graphsToSimulate() []inputGraph {
	return slices.DeleteFunc(slices.Clone(b.inputs), func(in inputGraph) bool { return !in.IsFromRealApplication() || in.Path == "" || in.Tasks > 2200 })
}

// prepareSimulation prepares an input graph for simulation, after calling editSpec on the spec of its Workflow.
func (in inputGraph) prepareSimulation(editSpec func(*v1alpha1.WorkflowSpec)) (*simulate.WorkflowToSimulate, *expand.Pipeline, error) {
	return in.prepareSimulationOnPools(nil, editSpec)
}

func (in inputGraph) prepareSimulationOnPools(nodePools pools.Pools, editSpec func(*v1alpha1.WorkflowSpec)) (*simulate.WorkflowToSimulate, *expand.Pipeline, error) {
	wf, err := in.Workflow()
	if err != nil {
		return nil, nil, err
	}
	editSpec(&wf.Spec)
	pipeline, errs := expand.New(wf, &wf.Spec, expand.Options{Pools: nodePools})
	if len(errs) > 0 {
		return nil, nil, errs.ToAggregate()
	}
	s, err := simulate.NewWorkflowToSimulate(wf, pipeline, nil)
	return s, pipeline, err
}

func (b *bench) measureRunsAtEachSpread() error {
	for spread := range strings.SplitSeq(*driftSpreads, ",") {
		if err := b.measureRunsAtSpread(v1alpha1.Percentage(spread), false); err != nil {
			return err
		}
	}
	return nil
}

func (b *bench) measureRunsWithLimitedSlots() error { return b.measureRunsAtSpread("30%", true) }

// measureRunsAtSpread simulates runs whose durations vary at random by the given spread. It compares them with the rule of thumb that
// puts each task on its faster pool. The figure for a graph is Duopool's mean over all runs divided by the rule's mean.
func (b *bench) measureRunsAtSpread(spread v1alpha1.Percentage, limitSlots bool) error {
	benchmark.PrintRow("spread "+string(spread), "finish", "on B", "worst run", "fixed plan", "hindsight", "moved", "time")
	var finishes, onB, worst, fixed, fixedOnB, knowing benchmark.Measurements
	for _, in := range b.graphsToSimulate() {
		s, pipeline, err := in.prepareSimulation(func(spec *v1alpha1.WorkflowSpec) {
			if spec.Spread = spread; limitSlots {
				spec.Pools.A.Slots, spec.Pools.B.Slots = new(int32(corpus.HEFTSlots[0])), new(int32(corpus.HEFTSlots[1]))
			}
		})
		if err != nil {
			return err
		}
		first, err := plan.Solve(context.Background(), plan.NewProblem(pipeline.InitialGraph()), nil)
		if err != nil {
			return err
		}
		var sum struct{ finish, onB, rule, ruleOnB, fixed, fixedOnB, knowing, moved int64 }
		var took time.Duration
		var runs benchmark.Measurements
		for run := range *driftRuns {
			truth, began := s.RandomDurations(*driftSeed, run), time.Now()
			o, err := s.Run(context.Background(), truth)
			if err != nil {
				return fmt.Errorf("%s: %w", in.Name, err)
			}
			took += time.Since(began)
			actual, rule := s.ProblemWithTrueDurations(truth), o.Rules.FastestPool
			best, err := makespanIfDurationsKnown(actual)
			if err != nil {
				return err
			}
			for i, pool := range first.Pools {
				sum.fixedOnB += int64(pool) * actual.Tasks[i].Time[pool]
			}
			sum.finish, sum.onB, sum.moved = sum.finish+int64(o.Makespan), sum.onB+o.Busy[placement.B], sum.moved+int64(o.Moved)
			sum.rule, sum.ruleOnB, sum.knowing = sum.rule+rule.Makespan, sum.ruleOnB+rule.Busy[placement.B], sum.knowing+best
			sum.fixed += plan.Forecast(actual, first.Flavors, first.Start).Makespan
			runs = append(runs, benchmark.Ratio(int64(o.Makespan), rule.Makespan))
		}
		finishes, onB, worst = append(finishes, benchmark.Ratio(sum.finish, sum.rule)), append(onB, benchmark.Ratio(sum.onB, sum.ruleOnB)), append(worst, runs.Max())
		fixed, fixedOnB, knowing = append(fixed, benchmark.Ratio(sum.fixed, sum.rule)), append(fixedOnB, benchmark.Ratio(sum.fixedOnB, sum.ruleOnB)), append(knowing, benchmark.Ratio(sum.knowing, sum.rule))
		benchmark.PrintRow(in.Name, finishes.FormatLast(), onB.FormatLast(), worst.FormatLast(), fixed.FormatLast(), knowing.FormatLast(), strconv.FormatInt(sum.moved/int64(*driftRuns), 10), benchmark.FormatDuration(took/time.Duration(*driftRuns)))
	}
	fmt.Printf("finish: geometric mean %.3f, worst graph %.3f, worst run %.3f; time on B: median %.2f\n", finishes.GeometricMean(), finishes.Max(), worst.Max(), onB.Median())
	fmt.Printf("the plan for no spread, never changed: %.3f, worst graph %.3f; time on B %.2f\n", fixed.GeometricMean(), fixed.Max(), fixedOnB.Median())
	fmt.Printf("a plan that knew the true durations: %.3f\n\n", knowing.GeometricMean())
	return nil
}

func makespanIfDurationsKnown(p plan.Problem) (int64, error) {
	if !*hindsight {
		return 0, nil
	}
	graph, err := placement.NewGraph(p.Tasks, p.Edges)
	if err != nil {
		return 0, err
	}
	ctx, cancel := context.WithTimeout(context.Background(), timeLimit)
	defer cancel()
	result, err := placement.Solve(ctx, graph, placement.Options{Slots: p.Settings.Slots, SkipCost: true})
	return result.Makespan, err
}

// measureTargetsMet counts how many simulated runs meet a targetMakespan. It tries two targets: one slightly above the likely finish time
// of the fastest plan, and one well above it.
func (b *bench) measureTargetsMet() error {
	benchmark.PrintRow("graph", "target", "met", "on B")
	for _, margin := range []float64{1.02, 1.25} {
		var met, onB benchmark.Measurements
		for _, in := range b.graphsToSimulate() {
			_, pipeline, err := in.prepareSimulation(func(spec *v1alpha1.WorkflowSpec) { spec.Spread = "30%" })
			if err != nil {
				return err
			}
			fastest, err := plan.Solve(context.Background(), estimate.New("", nil).EstimatesFor(pipeline.InitialGraph(), nil).Problem(), nil)
			if err != nil {
				return err
			}
			target := time.Duration(margin * float64(fastest.Outlook.Likely.High)).Round(time.Millisecond)
			s, _, err := in.prepareSimulation(func(spec *v1alpha1.WorkflowSpec) {
				spec.Spread, spec.TargetMakespan = "30%", v1alpha1.Duration(target.String())
			})
			if err != nil {
				return err
			}
			var inTime, used int64
			for run := range *driftRuns {
				o, err := s.Run(context.Background(), s.RandomDurations(*driftSeed, run))
				if err != nil {
					return err
				}
				if used += o.Busy[placement.B]; o.Makespan <= target {
					inTime++
				}
			}
			met, onB = append(met, benchmark.Ratio(inTime, int64(*driftRuns))), append(onB, benchmark.Ratio(max(used/int64(*driftRuns), 1), max(fastest.Busy[placement.B], 1)))
			benchmark.PrintRow(in.Name, benchmark.FormatSeconds(int64(target)), met.FormatLast(), onB.FormatLast())
		}
		fmt.Printf("target %.2f times the likely finish: met in %.1f%% of runs, worst graph %.0f%%; time on B over the fastest plan's: median %.2f\n\n",
			margin, 100*met.Mean(), 100*met.Quantile(0), onB.Median())
	}
	return nil
}

// planAsTyped returns the graph with its own durations, and the best plan for those.
func (in inputGraph) planAsTyped() (*expand.Pipeline, *plan.Plan, error) {
	_, pipeline, err := in.prepareSimulation(func(*v1alpha1.WorkflowSpec) {})
	if err != nil {
		return nil, nil, err
	}
	best, err := plan.Solve(context.Background(), plan.NewProblem(pipeline.InitialGraph()), nil)
	return pipeline, best, err
}
