package main

import (
	"fmt"
	"time"

	"github.com/duopool/duopool/hack/internal/benchmark"
	"github.com/duopool/duopool/placement"
	"github.com/duopool/duopool/test/corpus/oracle"
	"github.com/duopool/duopool/test/corpus/sample"
)

// thirdPartySolver is a general-purpose solver, such as CBC, that is given the same problem as Duopool for comparison.
type thirdPartySolver struct {
	name  string
	limit time.Duration
	run   func(p sample.Graph, limit time.Duration) (solverAnswer, error)
}

// solverAnswer is the answer of a solver that Duopool is compared with. pools is set only if that solver claims that the placement
// is optimal.
type solverAnswer struct {
	pools []placement.Pool
	time  time.Duration
	// objective is the least value that CBC has found.
	objective float64
	// startUp is the time that the solver's process takes to start and to read its model.
	startUp time.Duration
}

// compareTimesToProveOptimal times how long Duopool takes to prove each graph's makespan optimal, in one run with no warm-up. It compares that time
// with the search times of the other solvers.
func (b *bench) compareTimesToProveOptimal() error {
	header := []string{"tasks", "method", "proof"}
	for _, p := range b.otherSolvers {
		header = append(header, p.name)
	}
	benchmark.PrintRow("graph", header...)
	speedups := make([]benchmark.Measurements, len(b.otherSolvers))
	var times benchmark.Measurements
	var proven, all int
	for _, in := range b.inputs {
		if in.IsDesignedToBeHard() {
			continue
		}
		r, err := in.solveAndCheckBounds(placement.Options{SkipCost: true})
		if err != nil {
			return err
		}
		// The other solvers' times include their preprocessing, so Duopool's time includes building the graph.
		began := time.Now()
		if _, err := in.problem.ValidateAndBuild(); err != nil {
			return err
		}
		r.ProofTime += time.Since(began)
		if all++; r.Optimal {
			proven++
		}
		cells := []string{fmt.Sprint(in.Tasks), string(r.Method), benchmark.FormatDuration(r.ProofTime)}
		if in.inComparisons {
			times = append(times, float64(r.ProofTime))
			for i, p := range b.otherSolvers {
				cell, err := p.timeAgainstDuopool(in, r, &speedups[i])
				if err != nil {
					return fmt.Errorf("%s: %s: %w", in.Name, p.name, err)
				}
				cells = append(cells, cell)
			}
		}
		benchmark.PrintRow(in.Name, cells...)
	}
	fmt.Printf("proven: %d of %d\n", proven, all)
	if len(times) > 0 {
		fmt.Printf("proof time of %d graphs: median %s, slowest %s\n", len(times), benchmark.FormatDuration(time.Duration(times.Median())), benchmark.FormatDuration(time.Duration(times.Max())))
	}
	for i, p := range b.otherSolvers {
		fmt.Printf("%s proves %d of them in %s; on those, Duopool is %.0f times as fast (geometric mean)\n", p.name, len(speedups[i]), p.limit, speedups[i].GeometricMean())
	}
	return nil
}

// timeAgainstDuopool runs the other solver on a graph, and returns the table cell for its time. It adds to speedups only if the placement
// that the solver calls optimal is as fast as Duopool's.
func (p thirdPartySolver) timeAgainstDuopool(in inputGraph, r placement.Result, speedups *benchmark.Measurements) (tableCell string, err error) {
	v, err := p.run(in.problem, p.limit)
	if err != nil || v.pools == nil {
		return ">" + p.limit.String(), err
	}
	switch makespan := oracle.MakespanWithUnlimitedSlots(in.problem, v.pools); {
	case makespan < r.LowerBound:
		return "", fmt.Errorf("its makespan of %d refutes the bound %d", makespan, r.LowerBound)
	case makespan > r.Makespan:
		return "wrong", nil
	}
	*speedups = append(*speedups, v.time.Seconds()/r.ProofTime.Seconds())
	return benchmark.FormatDuration(v.time), nil
}

// timeSmallGraphs times whole plans of small graphs, which is what a controller mostly plans.
func (*bench) timeSmallGraphs() error {
	benchmark.PrintRow("200 random graphs of", "median", "95%", "slots, median", "slots, 95%")
	for _, n := range []int{5, 10, 20, 40} {
		var cells []string
		for _, slots := range [][2]int{{}, {4, 1}} {
			var times benchmark.Measurements
			for seed := range 200 {
				r := sample.Rand(seed)
				result, err := solveAndVerify("small", sample.RandomShape(r, n, 3/float64(n)).WithRandomTimes(r, sample.Spread), placement.Options{Slots: slots})
				if err != nil {
					return err
				}
				times = append(times, float64(result.SolveTime))
			}
			cells = append(cells, benchmark.FormatDuration(time.Duration(times.Median())), benchmark.FormatDuration(time.Duration(times.Quantile(0.95))))
		}
		benchmark.PrintRow(fmt.Sprint(n, " tasks"), cells...)
	}
	return nil
}
