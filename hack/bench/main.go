// Bench measures the solver, on generated graphs or on a corpus, and prints the
// figures of docs/benchmarks.md. Every plan is checked by an independent judge,
// and a wrong one ends the run. A missed target is reported and is not an error.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"time"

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

type section struct {
	name string
	run  func(*bench) error
}

var sections = []section{
	{"speed", (*bench).speed},
	{"process", (*bench).process},
	{"cost", (*bench).cost},
	{"hard", (*bench).hard},
	{"slots", (*bench).slots},
	{"scale", (*bench).scale},
	{"overrun", (*bench).overrun},
	{"small", (*bench).small},
	{"drift", (*bench).drift},
	{"drift-slots", (*bench).driftWithSlots},
	{"target", (*bench).target},
	{"learn", (*bench).learn},
	{"share", (*bench).share},
}

func main() {
	log.SetFlags(0)
	var names []string
	for _, s := range sections {
		names = append(names, s.name)
	}
	dir := flag.String("corpus", "", "a `folder` of Workflows with an expected.tsv, in place of generated graphs")
	only := flag.String("only", strings.Join(names, ","), "the `sections` to run")
	match := flag.String("match", "", "run only the graphs whose name matches this `regexp`")
	useCBC := flag.Bool("cbc", true, "compare with CBC, if it is installed")
	useCPSAT := flag.Bool("cpsat", false, "compare with CP-SAT; first run: npm install --prefix "+cpsatDir)
	peerLimit := flag.Duration("peer-limit", 20*time.Second, "the time that CBC and CP-SAT get for a graph")
	child := flag.String("measure", "", "measure one `family:tasks` and exit; the scale section uses this")
	flag.Parse()
	if *child != "" {
		check(measureScale(*child))
		return
	}

	chosen := strings.Split(*only, ",")
	for _, name := range chosen {
		if !slices.Contains(names, name) {
			log.Fatalf("no section %q; there are %s", name, strings.Join(names, ", "))
		}
	}
	pattern, err := regexp.Compile(*match)
	check(err)
	var b bench
	b.inputs, err = loadInputs(*dir, pattern)
	check(err)
	if _, err := exec.LookPath("cbc"); *useCBC && err == nil {
		b.peers = append(b.peers, peer{"CBC", *peerLimit, runCBC})
	} else if *useCBC {
		fmt.Println("cbc is not installed (Debian: coinor-cbc), so it is left out")
	}
	if *useCPSAT {
		b.peers = append(b.peers, peer{"CP-SAT", *peerLimit, runCPSAT})
	}
	fmt.Printf("%s %s/%s, %d cores\n", runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.GOMAXPROCS(0))
	for _, s := range sections {
		if slices.Contains(chosen, s.name) {
			fmt.Printf("\n== %s\n", s.name)
			check(s.run(&b))
		}
	}
}

func check(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

// solve plans p within the default time limit, and has the plan checked.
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
