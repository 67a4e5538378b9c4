package main

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"os/exec"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/duopool/duopool/hack/internal/benchmark"
	"github.com/duopool/duopool/placement"
	"github.com/duopool/duopool/test/corpus/oracle"
	"github.com/duopool/duopool/test/corpus/sample"
)

// graphShapeGenerator is one shape of graph, such as a tree, with a function that generates such a graph of about n tasks.
type graphShapeGenerator struct {
	name     string
	generate func(n int) sample.Graph
}

func withRandomDurations(s sample.Shape) sample.Graph {
	return s.WithRandomTimes(sample.Rand(2), sample.Spread)
}

var families = []graphShapeGenerator{
	{"out-tree", func(n int) sample.Graph { return withRandomDurations(sample.OutTree(sample.Rand(1), n)) }},
	{"in-tree", func(n int) sample.Graph { return withRandomDurations(sample.OutTree(sample.Rand(1), n).Reversed()) }},
	{"series-parallel", func(n int) sample.Graph { return withRandomDurations(sample.SeriesParallel(sample.Rand(1), n)) }},
	{"bipartite", func(n int) sample.Graph { return withRandomDurations(sample.RandomLayers(sample.Rand(1), 2, n/2, 4)) }},
	{"cholesky", func(n int) sample.Graph { return sample.Cholesky(sample.Rand(1), int(math.Cbrt(6*float64(n)))) }},
}

// solveTimes has the times that the solver takes for one graph. Each time is the shortest of three runs.
type solveTimes struct {
	Tasks int
	// Proof is the time to prove the makespan optimal. Whole is the time of placement.NewGraph and placement.Solve together,
	// without minimising the cost.
	Proof, Whole time.Duration
}

// measureLargeGraphs times the solver on graphs of 100,000 and a million tasks. Each graph is solved in a separate process, so that its peak
// memory can be measured.
func (*bench) measureLargeGraphs() error {
	benchmark.PrintRow("family", "tasks", "proof", "with NewGraph", "peak memory", "growth, proof", "growth, whole")
	for _, f := range families {
		small, _, err := timeSolveInSubprocess(f.name, 100_000)
		if err != nil {
			return err
		}
		large, peak, err := timeSolveInSubprocess(f.name, 1_000_000)
		if err != nil {
			return err
		}
		growth := func(from, to time.Duration) string { // The ratio is scaled to exactly ten times as many tasks.
			return fmt.Sprintf("%.1f", to.Seconds()/from.Seconds()*10*float64(small.Tasks)/float64(large.Tasks))
		}
		benchmark.PrintRow(f.name, strconv.Itoa(large.Tasks), benchmark.FormatDuration(large.Proof), benchmark.FormatDuration(large.Whole), fmt.Sprintf("%d MB", peak/1e6),
			growth(small.Proof, large.Proof), growth(small.Whole, large.Whole))
	}
	fmt.Println("growth is the time over that for a tenth of the tasks; memory includes the input")
	return nil
}

// measureTimeLimitOverrun measures how long after its time limit the solver returns, with a million tasks.
func (*bench) measureTimeLimitOverrun() error {
	limits := []time.Duration{time.Millisecond, time.Second, 3 * time.Second, 10 * time.Second}
	benchmark.PrintRow("family", "slots", "late, at a limit of 1 ms", "1 s", "3 s", "10 s")
	for _, f := range families {
		g, err := f.generate(1_000_000).ValidateAndBuild()
		if err != nil {
			return err
		}
		for _, slots := range [][2]int{{}, {32, 4}} {
			cells := []string{fmt.Sprint(slots)}
			for _, limit := range limits {
				ctx, cancel := context.WithTimeout(context.Background(), limit)
				began := time.Now()
				_, err := placement.Solve(ctx, g, placement.Options{Slots: slots})
				cells = append(cells, benchmark.FormatDuration(max(time.Since(began)-limit, 0)))
				if cancel(); err != nil {
					return err
				}
			}
			benchmark.PrintRow(f.name, cells...)
		}
	}
	return nil
}

func timeSolveInSubprocess(familyName string, taskCount int) (m solveTimes, peakBytes int64, err error) {
	self, err := os.Executable()
	if err != nil {
		return m, 0, err
	}
	cmd := exec.Command(self, "-measure", fmt.Sprintf("%s:%d", familyName, taskCount))
	cmd.Stderr = os.Stderr
	output, err := cmd.Output()
	if err != nil {
		return m, 0, fmt.Errorf("%s: %w", familyName, err)
	}
	err = json.Unmarshal(output, &m)
	return m, benchmark.PeakMemoryBytes(cmd.ProcessState), err
}

func printSolveTimesAsJSON(familyAndSize string) error {
	name, size, _ := strings.Cut(familyAndSize, ":")
	i := slices.IndexFunc(families, func(f graphShapeGenerator) bool { return f.name == name })
	n, err := strconv.Atoi(size)
	if i < 0 || err != nil || n < 2 {
		return fmt.Errorf("cannot measure %q", familyAndSize)
	}
	p := families[i].generate(n)
	m := solveTimes{len(p.Tasks), math.MaxInt64, math.MaxInt64}
	var r placement.Result
	for range 3 {
		debug.FreeOSMemory() // This makes every run get new memory from the system, as the first run does.
		began := time.Now()
		g, err := p.ValidateAndBuild()
		if err != nil {
			return err
		}
		if r, err = placement.Solve(context.Background(), g, placement.Options{SkipCost: true}); err != nil {
			return err
		}
		m.Proof, m.Whole = min(m.Proof, r.ProofTime), min(m.Whole, time.Since(began))
	}
	if debug.FreeOSMemory(); !r.Optimal {
		return fmt.Errorf("%s is not proven", familyAndSize)
	}
	if err := oracle.CheckSchedule(p, [2]int{}, r.Schedule); err != nil {
		return err
	}
	return json.NewEncoder(os.Stdout).Encode(m)
}
