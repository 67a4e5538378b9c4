package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/internal/benchmark"
	"github.com/duopool/duopool/internal/engine/simulate"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/placement"
	"github.com/duopool/duopool/test/corpus/oracle"
	"github.com/duopool/duopool/test/corpus/sample"
)

var gpuSeed = flag.Int("gpu-seed", 1, "the `seed` that gives each task a row of gpus.tsv, in the section flavors")

// compareFlavorCostsWithCBC plans the survey pipeline, and each real graph with three types of GPU, for three targets. CBC gets the same
// target, but unlike Duopool need not find the fastest finish first.
func (b *bench) compareFlavorCostsWithCBC() error {
	if _, err := exec.LookPath("cbc"); err != nil {
		fmt.Println("this section needs cbc")
		return nil //nolint:nilerr // The other sections can do without it.
	}
	names := []string{"survey-3", "survey-8"}
	for _, in := range b.inputs {
		if strings.HasPrefix(in.Name, "wf-") && in.Tasks <= 300 {
			names = append(names, in.Name)
		}
	}
	benchmark.PrintRow("graph", "target/fastest", "cost", "over CBC's", "time", "CBC's time")
	var costs, times benchmark.Measurements
	for _, name := range names {
		g, err := b.flavoredGraphNamed(name)
		if err != nil {
			return err
		}
		fastest, _, err := g.planAndVerify(0)
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		for _, factor := range []float64{1, 1.25, 2} {
			target := time.Duration(factor * float64(fastest.Makespan))
			planned, took, planErr := g.planAndVerify(target)
			least, answer, err := g.leastCostByCBC(target)
			if err := errors.Join(planErr, err); err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
			if answer.time >= *peerLimit {
				benchmark.PrintRow(name, fmt.Sprint(factor), fmt.Sprintf("%.5g", planned.Bill), "-", benchmark.FormatDuration(took), "gave up")
				continue
			}
			costs, times = append(costs, planned.Bill/least), append(times, took.Seconds()/answer.time.Seconds())
			benchmark.PrintRow(name, fmt.Sprint(factor), fmt.Sprintf("%.5g", planned.Bill), fmt.Sprintf("%.4f", planned.Bill/least), benchmark.FormatDuration(took), benchmark.FormatDuration(answer.time))
		}
	}
	fmt.Printf("%d cases; cost over CBC's: geometric mean %.4f, worst %.4f; time over CBC's: geometric mean %.2f, worst %.2f\n",
		len(costs), costs.GeometricMean(), costs.Max(), times.GeometricMean(), times.Max())
	return nil
}

func (b *bench) flavoredGraphNamed(name string) (*flavoredGraph, error) {
	if i := slices.IndexFunc(b.inputs, func(in inputGraph) bool { return in.Name == name }); i >= 0 {
		return withGPUTypes(b.inputs[i].problem, *gpuSeed)
	}
	return readSurvey(name, surveyMachines)
}

// planAndVerify plans the graph, and returns the shortest time that this took in three tries, as CBC is timed too. It checks the plan's
// schedule and bill against the graph itself.
func (g *flavoredGraph) planAndVerify(target time.Duration) (planned *plan.Plan, took time.Duration, _ error) {
	nodePools, err := g.pools(false)
	if err != nil {
		return nil, 0, err
	}
	took = time.Hour
	for range 3 {
		began := time.Now()
		pipeline, err := compileOnPools(g.workflow(target), nodePools)
		if err == nil {
			planned, err = plan.Solve(context.Background(), plan.NewProblem(pipeline.InitialGraph()), nil)
		}
		if took = min(took, time.Since(began)); err != nil {
			return nil, 0, err
		}
	}
	chosen, bill := sample.Graph{Edges: g.edges}, 0.0
	for task, id := range planned.Flavors {
		on := g.times[task][slices.IndexFunc(g.times[task], func(on timeOnMachine) bool { return on.name == nodePools.Flavors().Get(id).Name })]
		times := [2]int64{placement.Unavailable, placement.Unavailable}
		times[on.pool] = int64(on.time)
		chosen.Tasks, bill = append(chosen.Tasks, placement.Task{Time: times}), bill+on.cost()
	}
	if (target > 0 && planned.Makespan > int64(target)) || max(bill/planned.Bill, planned.Bill/bill) > 1+1e-6 {
		return nil, 0, fmt.Errorf("the plan takes %s and claims %g, with a target of %s and a bill of %g", time.Duration(planned.Makespan), planned.Bill, target, bill)
	}
	return planned, took, oracle.CheckSchedule(chosen, [2]int{}, planned.Schedule)
}

// leastCostByCBC solves a mixed-integer program like that of mixedIntegerProgram, in which yv_k is 1 if task v runs on its machine k.
func (g *flavoredGraph) leastCostByCBC(target time.Duration) (least float64, _ solverAnswer, _ error) {
	// Costs are scaled up, since CBC ignores small improvements.
	const scale = 1000
	var objective, rows, binaries strings.Builder
	sumOver := func(v int, coefficient func(timeOnMachine) float64) (terms string) {
		for k, on := range g.times[v] {
			terms += fmt.Sprintf(" %+.9f y%d_%d", coefficient(on), v, k)
		}
		return terms
	}
	for v := range g.times {
		objective.WriteString(sumOver(v, func(on timeOnMachine) float64 { return scale * on.cost() }))
		fmt.Fprintf(&rows, "%s = 1\n", sumOver(v, func(timeOnMachine) float64 { return 1 }))
		fmt.Fprintf(&rows, " s%d%s <= %.9f\n", v, sumOver(v, func(on timeOnMachine) float64 { return on.time.Seconds() }), target.Seconds())
		for k := range g.times[v] {
			fmt.Fprintf(&binaries, " y%d_%d\n", v, k)
		}
	}
	for _, e := range g.edges {
		for _, delay := range slices.Compact([]float64{time.Duration(e.Delay[placement.A]).Seconds(), -time.Duration(e.Delay[placement.B]).Seconds()}) {
			child := sumOver(e.To, func(on timeOnMachine) float64 { return -delay * float64(on.pool) })
			parent := sumOver(e.From, func(on timeOnMachine) float64 { return delay*float64(on.pool) - on.time.Seconds() })
			fmt.Fprintf(&rows, " s%d - s%d%s%s >= 0\n", e.To, e.From, child, parent)
		}
	}
	answer, err := solveWithCBC(0, "Minimize\n"+objective.String()+"\nSubject To\n"+rows.String()+"Binaries\n"+binaries.String()+"End\n", *peerLimit)
	return answer.objective / scale, answer, err
}

// measureFlavorLearning simulates ten runs of the survey pipeline with every duration `auto`, and compares each run's bill with that of
// the plan that knows the durations.
func (*bench) measureFlavorLearning() error {
	g, err := readSurvey("survey-3", surveyMachines)
	if err != nil {
		return err
	}
	fastest, _, err := g.planAndVerify(0)
	if err != nil {
		return err
	}
	for _, interruptible := range []bool{false, true} {
		for _, factor := range []float64{0, 1.25, 1.5, 2} {
			fmt.Printf("interruptible: %t; target over the fastest finish: %g\n", interruptible, factor)
			if err := g.learnFlavors(time.Duration(factor*float64(fastest.Makespan)), interruptible); err != nil {
				return err
			}
		}
	}
	return nil
}

func (g *flavoredGraph) learnFlavors(target time.Duration, interruptible bool) error {
	nodePools, poolsErr := g.pools(false)
	best, _, err := g.planAndVerify(target)
	if err := errors.Join(poolsErr, err); err != nil {
		return err
	}
	wf := g.workflow(target)
	wf.Spec.Interruptible = &interruptible
	for i := range wf.Spec.Tasks {
		for k := range wf.Spec.Tasks[i].Flavors {
			wf.Spec.Tasks[i].Flavors[k].Duration = v1alpha1.DurationAuto
		}
	}
	typed, typedErr := compileOnPools(g.workflow(target), nodePools)
	pipeline, err := compileOnPools(wf, nodePools)
	if err := errors.Join(typedErr, err); err != nil {
		return err
	}
	subject, err := simulate.NewWorkflowToSimulate(wf, pipeline, nil)
	if err != nil {
		return err
	}
	outcomes, err := simulateRunsFromEmptyHistory(subject, typed, 10)
	if err != nil {
		return err
	}
	var bills, finishes, trials string
	for _, o := range outcomes {
		bills += fmt.Sprintf(" %6.3f", o.Spending.Bill/best.Bill)
		finishes += fmt.Sprintf(" %6.3f", o.Makespan.Seconds()/max(target, time.Duration(best.Makespan)).Seconds())
		trials += fmt.Sprintf(" %6d", len(slices.DeleteFunc(o.Tasks, func(a simulate.SimulatedAttempt) bool { return !a.Trial })))
	}
	fmt.Printf("  bill over the best %s\n  finish over target %s\n  trials             %s\n", bills, finishes, trials)
	return nil
}
