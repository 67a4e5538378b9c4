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
	inputs []input
	peers  []peer
}

var (
	corpusDir = flag.String("corpus", "", "a `folder` of Workflows with an expected.tsv, in place of generated graphs")
	match     = flag.String("match", "", "run only the graphs whose name matches this `regexp`")
	useCBC    = flag.Bool("cbc", true, "compare with CBC, if it is installed")
	useCPSAT  = flag.Bool("cpsat", false, "compare with CP-SAT; first run: npm install --prefix "+cpsatDir)
	peerLimit = flag.Duration("peer-limit", 20*time.Second, "the time that CBC and CP-SAT get for a graph")
	child     = flag.String("measure", "", "measure one `family:tasks` and exit; the scale section uses this")
)

func main() {
	if flag.Parse(); *child != "" {
		benchmark.ExitOnError(measureScale(*child))
		return
	}
	b, err := newBench()
	benchmark.ExitOnError(err)
	section := func(name string, run func() error) benchmark.Section {
		return benchmark.Section{Name: name, Run: func(context.Context) error { return run() }}
	}
	benchmark.Main(
		section("speed", b.speed), section("process", b.process), section("cost", b.cost), section("hard", b.hard), section("slots", b.slots),
		section("scale", b.scale), section("overrun", b.overrun), section("small", b.small), section("drift", b.drift),
		section("drift-slots", b.driftWithSlots), section("target", b.target), section("learn", b.learn), section("share", b.share),
		section("bills", b.bills),
	)
}

func newBench() (*bench, error) {
	b := &bench{}
	if _, err := exec.LookPath("cbc"); *useCBC && err == nil {
		b.peers = append(b.peers, peer{"CBC", *peerLimit, runCBC})
	} else if *useCBC {
		fmt.Println("cbc is not installed (Debian: coinor-cbc), so it is left out")
	}
	if *useCPSAT {
		b.peers = append(b.peers, peer{"CP-SAT", *peerLimit, runCPSAT})
	}
	pattern, err := regexp.Compile(*match)
	if err == nil {
		b.inputs, err = loadInputs(*corpusDir, pattern)
	}
	return b, err
}

// solve plans p within the default time limit, and verifies the plan with the oracle package, which is independent of the
// solver.
func solve(name string, p sample.Graph, opts placement.Options) (placement.Result, error) {
	g, err := p.Graph()
	if err != nil {
		return placement.Result{}, fmt.Errorf("%s: %w", name, err)
	}
	ctx, cancel := context.WithTimeout(context.Background(), timeLimit)
	defer cancel()
	r, err := placement.Solve(ctx, g, opts)
	if err == nil {
		err = oracle.Check(p, opts.Slots, r.Schedule)
	}
	if err != nil {
		return r, fmt.Errorf("%s: %w", name, err)
	}
	return r, nil
}
