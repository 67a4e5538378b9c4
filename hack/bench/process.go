package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"time"

	"github.com/duopool/duopool/test/corpus/oracle"
)

// timeProcess returns the fastest of three runs of a program, or the time of one that takes a second.
func timeProcess(limit time.Duration, program string, args ...string) (time.Duration, error) {
	fastest := limit
	for range 3 {
		ctx, cancel := context.WithTimeout(context.Background(), limit)
		began := time.Now()
		output, err := exec.CommandContext(ctx, program, args...).CombinedOutput()
		took := time.Since(began)
		cancel()
		if err != nil && took < limit {
			return 0, fmt.Errorf("%s: %w: %s", program, err, output)
		}
		if fastest = min(fastest, took); took > time.Second {
			break
		}
	}
	return fastest, nil
}

// process times the whole of `duopool plan` beside the two CBC processes that do the same work: the
// least makespan, then the least time on B within it.
func (b *bench) process() error {
	cbc := slices.IndexFunc(b.peers, func(p peer) bool { return p.name == "CBC" })
	if cbc < 0 || !slices.ContainsFunc(b.inputs, func(in input) bool { return in.Path != "" }) {
		fmt.Println("this section needs cbc and a corpus")
		return nil
	}
	dir, err := os.MkdirTemp("", "duopool-bench")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	duopool := filepath.Join(dir, "duopool")
	if out, err := exec.Command("go", "build", "-o", duopool, "github.com/duopool/duopool/cmd/duopool").CombinedOutput(); err != nil {
		return fmt.Errorf("%w: %s", err, out)
	}
	startUp, err := timeProcess(time.Minute, duopool, "version")
	if err != nil {
		return err
	}
	row("graph", "duopool plan", "CBC, both steps")
	var speedups series
	for _, in := range b.inputs {
		if !in.typical {
			continue
		}
		ours, err := timeProcess(time.Minute, duopool, "plan", in.Path, "-o", "json")
		if err != nil {
			return err
		}
		theirs, finished, err := bothStepsWithCBC(in, b.peers[cbc].limit)
		if err != nil {
			return fmt.Errorf("%s: %w", in.Name, err)
		}
		if !finished {
			row(in.Name, duration(ours), "unfinished")
			continue
		}
		speedups = append(speedups, theirs.Seconds()/ours.Seconds())
		row(in.Name, duration(ours), duration(theirs))
	}
	fmt.Printf("duopool starts in %s\n", duration(startUp))
	fmt.Printf("CBC finishes both steps on %d graphs; on those, duopool is %.1f times as fast (geometric mean; from %.1f to %.0f)\n",
		len(speedups), speedups.geomean(), speedups.quantile(0), speedups.max())
	return nil
}

func bothStepsWithCBC(in input, limit time.Duration) (took time.Duration, finished bool, err error) {
	fastest, err := solveWithCBC(in.Tasks, linearModel(in.problem, 0), limit)
	if err != nil || fastest.pools == nil {
		return 0, false, err
	}
	cheapest, err := solveWithCBC(in.Tasks, linearModel(in.problem, oracle.Makespan(in.problem, fastest.pools)), limit)
	return fastest.time + cheapest.time, cheapest.pools != nil, err
}
