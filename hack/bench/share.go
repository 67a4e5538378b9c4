package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/internal/benchmark"
	"github.com/duopool/duopool/internal/engine/simulate"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
	"github.com/duopool/duopool/test/corpus/oracle"
	"github.com/duopool/duopool/test/corpus/sample"
)

// workflowMixes are groups of Workflows that arrive together, in this order. The last three mixes gain little from reordering:
// their Workflows are all alike, or the shortest already comes first.
var workflowMixes = []struct{ name, graphs string }{
	{"bioinformatics", "wf-rnaseq-197 wf-sarek-26 wf-atacseq-265 wf-viralrecon-203 wf-airrflow-212 wf-blast-303"},
	{"pegasus", "wf-1000genome-902 wf-montage-619 wf-cycles-657 wf-srasearch-104 wf-seismology-1101 wf-montage-58"},
	{"linear algebra", "starpu-sposv-320-10 cholesky-10x256 starpu-sgetrf-128-10 cholesky-10x128 starpu-spotri-128-10 starpu-spotrs-128-20"},
	{"networks", "dnn-resnet50 dnn-inception wf-soykb-676 dnn-inception"},
	{"8 of one graph", strings.Repeat("wf-viralrecon-203 ", 8)},
	{"10 of one graph", strings.Repeat("cholesky-10x256 ", 10)},
	{"rising", "wf-montage-58 wf-sarek-26 wf-airrflow-212 wf-atacseq-265 wf-cycles-657 wf-blast-303"},
}

// measureSharedPools simulates groups of Workflows that share the pools' slots. It compares their mean finish time with that of scheduling
// the Workflows one after another with HEFT.
func (b *bench) measureSharedPools() error {
	slots := [2]int{64, 4}
	shared, err := pools.Parse(fmt.Appendf(nil, "{a: {slots: %d}, b: {slots: %d}}", slots[0], slots[1]))
	if err != nil {
		return err
	}
	benchmark.PrintRow("mix", "mean finish", "over HEFT", "slow-down", "HEFT's", "B in use", "HEFT's", "time")
	var overHEFT benchmark.Measurements
	for _, mix := range workflowMixes {
		entries, problems, err := b.prepareConcurrentWorkflows(strings.Fields(mix.graphs))
		if err != nil {
			return err
		}
		if entries == nil {
			continue
		}
		began := time.Now()
		outcomes, err := simulate.RunTogether(context.Background(), shared, entries)
		if err != nil {
			return err
		}
		took := time.Since(began)
		var ours, heft concurrentWorkflowStats
		for i, s := range oracle.HEFTOneAfterAnother(problems, slots) {
			ours.addWorkflow(int64(outcomes[i].Makespan), outcomes[i].Busy, outcomes[i].Alone)
			heft.addWorkflow(s.Makespan, s.Busy, outcomes[i].Alone)
		}
		overHEFT = append(overHEFT, ours.finishes.Mean()/heft.finishes.Mean())
		benchmark.PrintRow(mix.name, benchmark.FormatSeconds(int64(ours.finishes.Mean())), overHEFT.FormatLast(), ours.worstSlowDown(), heft.worstSlowDown(), ours.poolBUtilization(slots), heft.poolBUtilization(slots), benchmark.FormatDuration(took))
	}
	fmt.Printf("mean finish over that of HEFT in turn: geometric mean %.3f, worst %.3f\n", overHEFT.GeometricMean(), overHEFT.Max())
	return nil
}

// prepareConcurrentWorkflows prepares the named graphs for simulation. It returns nothing if one of them is not among the inputs.
func (b *bench) prepareConcurrentWorkflows(names []string) (entries []simulate.WorkflowArrival, problems []sample.Graph, _ error) {
	for _, name := range names {
		i := slices.IndexFunc(b.inputs, func(in inputGraph) bool { return in.Name == name })
		if i < 0 {
			return nil, nil, nil
		}
		s, _, err := b.inputs[i].prepareSimulation(func(*v1alpha1.WorkflowSpec) {})
		if err != nil {
			return nil, nil, err
		}
		entries, problems = append(entries, simulate.WorkflowArrival{WorkflowToSimulate: s, Truth: s.RandomDurations(1, 0)}), append(problems, b.inputs[i].problem)
	}
	return entries, problems, nil
}

type concurrentWorkflowStats struct {
	finishes, slowDowns benchmark.Measurements
	onB                 int64
}

func (m *concurrentWorkflowStats) addWorkflow(finish int64, timeOnPools [2]int64, makespanAlone time.Duration) {
	m.finishes, m.slowDowns, m.onB = append(m.finishes, float64(finish)), append(m.slowDowns, benchmark.Ratio(finish, int64(makespanAlone))), m.onB+timeOnPools[placement.B]
}

func (m *concurrentWorkflowStats) worstSlowDown() string {
	return fmt.Sprintf("%.1f", m.slowDowns.Max())
}

func (m *concurrentWorkflowStats) poolBUtilization(slots [2]int) string {
	return fmt.Sprintf("%.0f%%", 100*float64(m.onB)/float64(slots[placement.B])/m.finishes.Max())
}
