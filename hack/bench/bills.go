package main

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/internal/benchmark"
	"github.com/duopool/duopool/internal/engine/simulate"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

var billsFile = flag.String("bills", "", "a `file` with the columns name, nodes, finish and bill, for the section bills (default ../samples/machines/bills.tsv from the corpus)")

// nodeKinds maps each value in the "nodes" column of the bills file to autoscaling settings for pool B. The slow settings are
// like those of cluster-autoscaler.
var nodeKinds = map[string]string{"slow": "{bootTime: 3m, idleTime: 10m}", "quick": "{bootTime: 2m, idleTime: 30s}"}

// compareBillsWithReferencePlans compares plans for autoscaled nodes with reference plans that ignore nodes, whose real finish times and bills are in
// the bills file. Each graph is planned with the reference finish time as its target. The simulated bill is then compared with
// the reference bill, and with the planned bill.
func (b *bench) compareBillsWithReferencePlans() error {
	if *corpusDir == "" {
		fmt.Println("this section needs -corpus")
		return nil
	}
	content, err := os.ReadFile(cmp.Or(*billsFile, filepath.Join(*corpusDir, "..", "samples", "machines", "bills.tsv")))
	if err != nil {
		return err
	}
	benchmark.PrintRow("graph", "nodes", "bill over theirs", "finish over theirs", "most nodes", "planned over simulated", "time to plan")
	overTheirs, overSimulated, seconds := map[string]benchmark.Measurements{}, benchmark.Measurements{}, benchmark.Measurements{}
	for _, line := range strings.Split(strings.TrimSpace(string(content)), "\n")[1:] {
		var name, kind string
		var finish, bill float64
		if _, err := fmt.Sscan(line, &name, &kind, &finish, &bill); err != nil {
			return fmt.Errorf("%q: %w", line, err)
		}
		i := slices.IndexFunc(b.inputs, func(in inputGraph) bool { return in.Name == name })
		if i < 0 {
			continue
		}
		planned, simulated, took, err := b.inputs[i].simulateWithAutoscaling(nodeKinds[kind], finish)
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		overTheirs[kind], seconds = append(overTheirs[kind], simulated.Spending.Bill/bill), append(seconds, took.Seconds())
		overSimulated = append(overSimulated, max(planned.Bill/simulated.Spending.Bill, simulated.Spending.Bill/planned.Bill))
		benchmark.PrintRow(name, kind, overTheirs[kind].FormatLast(), fmt.Sprintf("%.3f", simulated.Makespan.Seconds()/finish), strconv.Itoa(planned.Nodes[placement.B]),
			fmt.Sprintf("%.3f", planned.Bill/simulated.Spending.Bill), benchmark.FormatDuration(took))
	}
	for _, kind := range slices.Sorted(maps.Keys(overTheirs)) {
		fmt.Printf("simulated bill over theirs on %s nodes: geometric mean %.3f, worst %.3f\n", kind, overTheirs[kind].GeometricMean(), overTheirs[kind].Max())
	}
	if len(seconds) > 0 {
		fmt.Printf("planned and simulated bills differ by at most %.1f%%; the longest plan took %.2f s\n", 100*(overSimulated.Max()-1), seconds.Max())
	}
	return nil
}

// simulateWithAutoscaling plans and simulates the graph on an autoscaled pool B, with targetSeconds as its targetMakespan. All durations and
// delays are multiplied by ten first.
func (in inputGraph) simulateWithAutoscaling(autoscaling string, targetSeconds float64) (_ *plan.Plan, _ *simulate.RunOutcome, timeToPlan time.Duration, _ error) {
	nodePools, err := pools.Parse([]byte(`{a: {pricePerSlotHour: "0.17"}, b: {pricePerSlotHour: "1", autoscaling: ` + autoscaling + `}}`))
	if err != nil {
		return nil, nil, 0, err
	}
	subject, pipeline, err := in.prepareSimulationOnPools(nodePools, func(spec *v1alpha1.WorkflowSpec) {
		multiplyDurations(spec, 10)
		spec.TargetMakespan = v1alpha1.Duration(fmt.Sprintf("%.3fs", targetSeconds))
	})
	if err != nil {
		return nil, nil, 0, err
	}
	began := time.Now()
	planned, err := plan.Solve(context.Background(), plan.NewProblem(pipeline.InitialGraph()), nil)
	if timeToPlan = time.Since(began); err != nil {
		return nil, nil, 0, err
	}
	simulated, err := subject.Run(context.Background(), subject.RandomDurations(1, 0))
	return planned, simulated, timeToPlan, err
}

func multiplyDurations(spec *v1alpha1.WorkflowSpec, factor time.Duration) {
	for i := range spec.Tasks {
		task := &spec.Tasks[i]
		times := []*v1alpha1.Duration{&task.Duration.A, &task.Duration.B, &task.OutputDelay.AToB, &task.OutputDelay.BToA}
		for j := range task.InputDelays {
			times = append(times, &task.InputDelays[j].AToB, &task.InputDelays[j].BToA)
		}
		for _, d := range times {
			if *d != "" {
				*d = v1alpha1.Duration((factor * d.Parse()).String())
			}
		}
	}
}
