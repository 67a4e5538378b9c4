package main

import (
	"fmt"
	"strconv"
	"time"

	"github.com/duopool/duopool/hack/internal/benchmark"
	"github.com/duopool/duopool/placement"
	"github.com/duopool/duopool/test/corpus"
	"github.com/duopool/duopool/test/corpus/oracle"
)

// compareTimeOnBWithBestKnown compares each plan's time on pool B with the lowest value known for its graph, and with the time on B when each task
// runs on its faster pool.
func (b *bench) compareTimeOnBWithBestKnown() error {
	benchmark.PrintRow("graph", "on B", "faster pool", "least known", "ratio", "time")
	var ratios, savings benchmark.Measurements
	var slowest time.Duration
	for _, in := range b.inputs {
		if !in.inComparisons && in.LeastOnB == corpus.Unknown {
			continue
		}
		r, err := in.solveAndCheckBounds(placement.Options{})
		if err != nil {
			return err
		}
		onB, rule, known, against := r.Busy[placement.B], timeOnBOfFasterPoolRule(in), "-", "-"
		if in.LeastOnB != corpus.Unknown {
			ratios = append(ratios, benchmark.Ratio(onB, in.LeastOnB))
			known, against = benchmark.FormatSeconds(in.LeastOnB), fmt.Sprintf("%.3f", benchmark.Ratio(onB, in.LeastOnB))
		}
		if in.inComparisons {
			savings = append(savings, 100*(1-benchmark.Ratio(onB, rule)))
		}
		if in.Tasks <= 5000 {
			slowest = max(slowest, r.SolveTime)
		}
		benchmark.PrintRow(in.Name, benchmark.FormatSeconds(onB), benchmark.FormatSeconds(rule), known, against, benchmark.FormatDuration(r.SolveTime))
	}
	if len(ratios) > 0 {
		fmt.Printf("time on B over the least known, %d graphs: geometric mean %.3f, worst %.3f\n", len(ratios), ratios.GeometricMean(), ratios.Max())
	}
	fmt.Printf("time on B saved against each task on its faster pool, %d graphs: median %.0f%%\n", len(savings), savings.Median())
	fmt.Printf("slowest plan up to 5,000 tasks: %s\n", benchmark.FormatDuration(slowest))
	return nil
}

func timeOnBOfFasterPoolRule(in inputGraph) (onB int64) {
	for _, task := range in.problem.Tasks {
		if a, b := task.Time[placement.A], task.Time[placement.B]; b != placement.Unavailable && (b < a || a == placement.Unavailable) {
			onB += b
		}
	}
	return onB
}

// measureGapToBoundOnHardGraphs solves the graphs on which the search may reach its time limit, and prints how far each plan is from its lower bound.
func (b *bench) measureGapToBoundOnHardGraphs() error {
	benchmark.PrintRow("graph", "makespan", "bound", "gap", "best known", "proof")
	var gaps benchmark.Measurements
	var proven int
	var overrun time.Duration
	for _, in := range b.inputs {
		if !in.IsDesignedToBeHard() {
			continue
		}
		r, err := in.solveAndCheckBounds(placement.Options{})
		if err != nil {
			return err
		}
		known, proof := "-", "-"
		if in.Makespan != corpus.Unknown {
			known = benchmark.FormatSeconds(in.Makespan)
		}
		if r.Optimal {
			proven, proof = proven+1, benchmark.FormatDuration(r.ProofTime)
		}
		gap := 100 * (benchmark.Ratio(r.Makespan, r.LowerBound) - 1)
		gaps, overrun = append(gaps, gap), max(overrun, r.SolveTime-timeLimit)
		benchmark.PrintRow(in.Name, benchmark.FormatSeconds(r.Makespan), benchmark.FormatSeconds(r.LowerBound), fmt.Sprintf("%.2f%%", gap), known, proof)
	}
	fmt.Printf("proven in %s: %d of %d; widest gap %.2f%%; longest overrun of the limit %s\n", timeLimit, proven, len(gaps), gaps.Max(), benchmark.FormatDuration(overrun))
	return nil
}

// compareWithHEFT plans each graph for pools with a limited number of slots, and compares the makespan with that of HEFT.
func (b *bench) compareWithHEFT() error {
	benchmark.PrintRow("graph", "makespan", "HEFT", "ratio", "optimal", "as dispatched", "time")
	limit := corpus.HEFTSlots
	var ratios, replays, overBound benchmark.Measurements
	var proven int
	var slowest time.Duration
	for _, in := range b.inputs {
		heft := in.HEFT
		if !in.inComparisons || heft == corpus.Unknown && in.Path != "" {
			continue
		}
		// The plan is compared with the shorter of two HEFT schedules: the one recorded with the input graph, and the one that
		// the oracle package computes.
		if ours := oracle.HEFT(in.problem, limit).Makespan; heft == corpus.Unknown || ours < heft {
			heft = ours
		}
		r, err := solveAndVerify(in.Name, in.problem, placement.Options{Slots: limit})
		if err != nil {
			return err
		}
		if r.Optimal {
			proven++
		}
		replay := benchmark.Ratio(oracle.MakespanAsControllerWouldRun(in.problem, limit, r.Schedule), r.Makespan)
		ratios, replays = append(ratios, benchmark.Ratio(r.Makespan, heft)), append(replays, replay)
		overBound, slowest = append(overBound, benchmark.Ratio(r.Makespan, r.LowerBound)), max(slowest, r.SolveTime)
		benchmark.PrintRow(in.Name, benchmark.FormatSeconds(r.Makespan), benchmark.FormatSeconds(heft), fmt.Sprintf("%.3f", benchmark.Ratio(r.Makespan, heft)),
			strconv.FormatBool(r.Optimal), fmt.Sprintf("%.3f", replay), benchmark.FormatDuration(r.SolveTime))
	}
	fmt.Printf("makespan over HEFT's with slots %v, %d graphs: geometric mean %.3f, worst %.3f\n", limit, len(ratios), ratios.GeometricMean(), ratios.Max())
	fmt.Printf("proven optimal: %d; makespan over the bound: geometric mean %.3f, worst %.3f\n", proven, overBound.GeometricMean(), overBound.Max())
	fmt.Printf("as dispatched, with no slot kept idle, over planned: geometric mean %.3f, worst %.3f\n", replays.GeometricMean(), replays.Max())
	fmt.Printf("slowest plan: %s\n", benchmark.FormatDuration(slowest))
	return nil
}
