package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"time"

	"github.com/duopool/duopool/hack/internal/benchmark"
	"github.com/duopool/duopool/test/corpus/oracle"
)

// timeProcess runs a program up to three times, and returns the shortest time. It stops repeating after a run that takes over a
// second.
func timeProcess(timeout time.Duration, program string, args ...string) (time.Duration, error) {
	fastest := timeout
	for range 3 {
		ctx, cancel := context.WithTimeout(context.Background(), timeout)
		began := time.Now()
		output, err := exec.CommandContext(ctx, program, args...).CombinedOutput()
		took := time.Since(began)
		cancel()
		if err != nil && took < timeout {
			return 0, fmt.Errorf("%s: %w: %s", program, err, output)
		}
		if fastest = min(fastest, took); took > time.Second {
			break
		}
	}
	return fastest, nil
}

// timeWholePlanCommand times the whole `duopool plan` command, and compares it with two runs of the CBC solver that do the same work. The
// first run finds the least makespan, and the second finds the least time on pool B within that makespan.
func (b *bench) timeWholePlanCommand() error {
	cbc := slices.IndexFunc(b.otherSolvers, func(p thirdPartySolver) bool { return p.name == "CBC" })
	if cbc < 0 || !slices.ContainsFunc(b.inputs, func(in inputGraph) bool { return in.Path != "" }) {
		fmt.Println("this section needs cbc and a corpus")
		return nil
	}
	dir, err := os.MkdirTemp("", "duopool-bench")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	duopool, err := benchmark.CompileDuopoolCommand(dir, "duopool")
	if err != nil {
		return err
	}
	startUp, err := timeProcess(time.Minute, duopool, "version")
	if err != nil {
		return err
	}
	benchmark.PrintRow("graph", "duopool plan", "CBC, both steps")
	var speedups benchmark.Measurements
	for _, in := range b.inputs {
		if !in.inComparisons {
			continue
		}
		ours, err := timeProcess(time.Minute, duopool, "plan", in.Path, "-o", "json")
		if err != nil {
			return err
		}
		theirs, finished, err := timeCBCForMakespanAndCost(in, b.otherSolvers[cbc].limit)
		if err != nil {
			return fmt.Errorf("%s: %w", in.Name, err)
		}
		if !finished {
			benchmark.PrintRow(in.Name, benchmark.FormatDuration(ours), "unfinished")
			continue
		}
		speedups = append(speedups, theirs.Seconds()/ours.Seconds())
		benchmark.PrintRow(in.Name, benchmark.FormatDuration(ours), benchmark.FormatDuration(theirs))
	}
	fmt.Printf("duopool starts in %s\n", benchmark.FormatDuration(startUp))
	fmt.Printf("CBC finishes both steps on %d graphs; on those, duopool is %.1f times as fast (geometric mean; from %.1f to %.0f)\n",
		len(speedups), speedups.GeometricMean(), speedups.Quantile(0), speedups.Max())
	return nil
}

func timeCBCForMakespanAndCost(in inputGraph, limit time.Duration) (took time.Duration, finished bool, err error) {
	fastest, err := solveWithCBC(in.Tasks, mixedIntegerProgram(in.problem, 0), limit)
	if err != nil || fastest.pools == nil {
		return 0, false, err
	}
	cheapest, err := solveWithCBC(in.Tasks, mixedIntegerProgram(in.problem, oracle.MakespanWithUnlimitedSlots(in.problem, fastest.pools)), limit)
	return fastest.time + cheapest.time, cheapest.pools != nil, err
}
