// Bench measures the solver, on generated graphs or on a corpus (a folder of Workflows with known answers), and prints the
// figures of docs/benchmarks.md. Every plan is verified by code that shares nothing with the solver, and an invalid plan ends
// the benchmark. A figure that misses its target is reported, but is not an error.
package main

import (
	"context"
	"flag"
	"fmt"
	"os/exec"
	"regexp"
	"time"

	"github.com/duopool/duopool/hack/internal/benchmark"
	"github.com/duopool/duopool/placement"
	"github.com/duopool/duopool/test/corpus/oracle"
	"github.com/duopool/duopool/test/corpus/sample"
)

// timeLimit is a Workflow's default solverTimeLimit.
const timeLimit = 10 * time.Second

type bench struct {
	inputs       []inputGraph
	otherSolvers []thirdPartySolver
}

var (
	corpusDir      = flag.String("corpus", "", "a `folder` of Workflows with an expected.tsv, in place of generated graphs")
	match          = flag.String("match", "", "run only the graphs whose name matches this `regexp`")
	useCBC         = flag.Bool("cbc", true, "compare with CBC, if it is installed")
	useCPSAT       = flag.Bool("cpsat", false, "compare with CP-SAT; first run: npm install --prefix "+cpsatDir)
	peerLimit      = flag.Duration("peer-limit", 20*time.Second, "the time that CBC and CP-SAT get for a graph")
	graphToMeasure = flag.String("measure", "", "measure one `family:tasks` and exit; the scale section uses this")
)

func main() {
	if flag.Parse(); *graphToMeasure != "" {
		benchmark.ExitOnError(printSolveTimesAsJSON(*graphToMeasure))
		return
	}
	b, err := newBench()
	benchmark.ExitOnError(err)
	section := func(name string, run func() error) benchmark.Section {
		return benchmark.Section{Name: name, Run: func(context.Context) error { return run() }}
	}
	benchmark.Main(
		section("speed", b.compareTimesToProveOptimal), section("process", b.timeWholePlanCommand), section("cost", b.compareTimeOnBWithBestKnown), section("hard", b.measureGapToBoundOnHardGraphs), section("slots", b.compareWithHEFT),
		section("scale", b.measureLargeGraphs), section("overrun", b.measureTimeLimitOverrun), section("small", b.timeSmallGraphs), section("drift", b.measureRunsAtEachSpread),
		section("drift-slots", b.measureRunsWithLimitedSlots), section("target", b.measureTargetsMet), section("learn", b.measureDurationLearning), section("share", b.measureSharedPools),
		section("late", b.measureEarlyWarnings), section("urgent", measureUrgentRunBesideBackfills),
		section("bills", b.compareBillsWithReferencePlans), section("uneven", b.measureLearningOfUnevenItems),
		section("flavors", ifSamplesAreGiven(b.compareFlavorCostsWithCBC)), section("flavor-learning", ifSamplesAreGiven(b.measureFlavorLearning)),
		section("spot", ifSamplesAreGiven(b.compareSpotWithPlainRule)), section("memory", ifSamplesAreGiven(b.measureMemoryRequests)),
	)
}

func newBench() (*bench, error) {
	b := &bench{}
	if _, err := exec.LookPath("cbc"); *useCBC && err == nil {
		b.otherSolvers = append(b.otherSolvers, thirdPartySolver{"CBC", *peerLimit, runCBC})
	} else if *useCBC {
		fmt.Println("cbc is not installed (Debian: coinor-cbc), so it is left out")
	}
	if *useCPSAT {
		b.otherSolvers = append(b.otherSolvers, thirdPartySolver{"CP-SAT", *peerLimit, runCPSAT})
	}
	pattern, err := regexp.Compile(*match)
	if err == nil {
		b.inputs, err = loadInputGraphs(*corpusDir, pattern)
	}
	return b, err
}

// solveAndVerify plans the graph p within the default time limit. It then checks the plan with the package oracle, which shares
// no code with the solver.
func solveAndVerify(name string, p sample.Graph, opts placement.Options) (placement.Result, error) {
	g, err := p.ValidateAndBuild()
	if err != nil {
		return placement.Result{}, fmt.Errorf("%s: %w", name, err)
	}
	ctx, cancel := context.WithTimeout(context.Background(), timeLimit)
	defer cancel()
	r, err := placement.Solve(ctx, g, opts)
	if err == nil {
		err = oracle.CheckSchedule(p, opts.Slots, r.Schedule)
	}
	if err != nil {
		return r, fmt.Errorf("%s: %w", name, err)
	}
	return r, nil
}
