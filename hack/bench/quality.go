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

// cost compares each plan's time on pool B with the lowest value known for its graph, and with the time on B when each task
// runs on its faster pool.
func (b *bench) cost() error {
	benchmark.Row("graph", "on B", "faster pool", "least known", "ratio", "time")
	var ratios, savings benchmark.Series
	var slowest time.Duration
	for _, in := range b.inputs {
		if !in.typical && in.LeastOnB == corpus.Unknown {
			continue
		}
		r, err := in.solve(placement.Options{})
		if err != nil {
			return err
		}
		onB, rule, known, against := r.Busy[placement.B], fasterPoolOnB(in), "-", "-"
		if in.LeastOnB != corpus.Unknown {
			ratios = append(ratios, benchmark.Ratio(onB, in.LeastOnB))
			known, against = benchmark.Seconds(in.LeastOnB), fmt.Sprintf("%.3f", benchmark.Ratio(onB, in.LeastOnB))
		}
		if in.typical {
			savings = append(savings, 100*(1-benchmark.Ratio(onB, rule)))
		}
		if in.Tasks <= 5000 {
			slowest = max(slowest, r.SolveTime)
		}
		benchmark.Row(in.Name, benchmark.Seconds(onB), benchmark.Seconds(rule), known, against, benchmark.Duration(r.SolveTime))
	}
	if len(ratios) > 0 {
		fmt.Printf("time on B over the least known, %d graphs: geometric mean %.3f, worst %.3f\n", len(ratios), ratios.GeometricMean(), ratios.Max())
	}
	fmt.Printf("time on B saved against each task on its faster pool, %d graphs: median %.0f%%\n", len(savings), savings.Median())
	fmt.Printf("slowest plan up to 5,000 tasks: %s\n", benchmark.Duration(slowest))
	return nil
}

func fasterPoolOnB(in input) (onB int64) {
	for _, task := range in.problem.Tasks {
		if a, b := task.Time[placement.A], task.Time[placement.B]; b != placement.Unavailable && (b < a || a == placement.Unavailable) {
			onB += b
		}
	}
	return onB
}

// hard solves the graphs on which the search may reach its time limit, and prints how far each plan is from its lower bound.
func (b *bench) hard() error {
	benchmark.Row("graph", "makespan", "bound", "gap", "best known", "proof")
	var gaps benchmark.Series
	var proven int
	var overrun time.Duration
	for _, in := range b.inputs {
		if !in.Hard() {
			continue
		}
		r, err := in.solve(placement.Options{})
		if err != nil {
			return err
		}
		known, proof := "-", "-"
		if in.Makespan != corpus.Unknown {
			known = benchmark.Seconds(in.Makespan)
		}
		if r.Optimal {
			proven, proof = proven+1, benchmark.Duration(r.ProofTime)
		}
		gap := 100 * (benchmark.Ratio(r.Makespan, r.LowerBound) - 1)
		gaps, overrun = append(gaps, gap), max(overrun, r.SolveTime-timeLimit)
		benchmark.Row(in.Name, benchmark.Seconds(r.Makespan), benchmark.Seconds(r.LowerBound), fmt.Sprintf("%.2f%%", gap), known, proof)
	}
	fmt.Printf("proven in %s: %d of %d; widest gap %.2f%%; longest overrun of the limit %s\n", timeLimit, proven, len(gaps), gaps.Max(), benchmark.Duration(overrun))
	return nil
}

// slots plans each graph for pools with a limited number of slots, and compares the makespan with that of HEFT.
func (b *bench) slots() error {
	benchmark.Row("graph", "makespan", "HEFT", "ratio", "optimal", "as dispatched", "time")
	limit := corpus.HEFTSlots
	var ratios, replays, overBound benchmark.Series
	var proven int
	var slowest time.Duration
	for _, in := range b.inputs {
		heft := in.HEFT
		if !in.typical || heft == corpus.Unknown && in.Path != "" {
			continue
		}
		// The plan is compared with the shorter of two HEFT schedules: the one recorded with the input graph, and the one that
		// the oracle package computes.
		if ours := oracle.HEFT(in.problem, limit).Makespan; heft == corpus.Unknown || ours < heft {
			heft = ours
		}
		r, err := solve(in.Name, in.problem, placement.Options{Slots: limit})
		if err != nil {
			return err
		}
		if r.Optimal {
			proven++
		}
		replay := benchmark.Ratio(oracle.Replay(in.problem, limit, r.Schedule), r.Makespan)
		ratios, replays = append(ratios, benchmark.Ratio(r.Makespan, heft)), append(replays, replay)
		overBound, slowest = append(overBound, benchmark.Ratio(r.Makespan, r.LowerBound)), max(slowest, r.SolveTime)
		benchmark.Row(in.Name, benchmark.Seconds(r.Makespan), benchmark.Seconds(heft), fmt.Sprintf("%.3f", benchmark.Ratio(r.Makespan, heft)),
			strconv.FormatBool(r.Optimal), fmt.Sprintf("%.3f", replay), benchmark.Duration(r.SolveTime))
	}
	fmt.Printf("makespan over HEFT's with slots %v, %d graphs: geometric mean %.3f, worst %.3f\n", limit, len(ratios), ratios.GeometricMean(), ratios.Max())
	fmt.Printf("proven optimal: %d; makespan over the bound: geometric mean %.3f, worst %.3f\n", proven, overBound.GeometricMean(), overBound.Max())
	fmt.Printf("as dispatched, with no slot kept idle, over planned: geometric mean %.3f, worst %.3f\n", replays.GeometricMean(), replays.Max())
	fmt.Printf("slowest plan: %s\n", benchmark.Duration(slowest))
	return nil
}
