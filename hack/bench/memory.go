package main

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/internal/benchmark"
	"github.com/duopool/duopool/internal/planning/history"
	"github.com/duopool/duopool/test/corpus/sample"
)

// memoryUse is one real run of a task.
type memoryUse struct {
	inputBytes, peak, requested int64
	seconds                     float64
}

// measureMemoryRequests takes the runs of each task in random order, and predicts each of 10 s or more from the 3 to 16 before it. A
// request that is too low is paid for in full, and doubled.
func (*bench) measureMemoryRequests() error {
	const orders, fewestSamples, mostSamples, shortest = 50, 3, 16, 10
	runsOf := map[string][]memoryUse{}
	err := scanTable("durations/memory.tsv", func(line string) (int, error) {
		var pipeline, task string
		var run memoryUse
		n, err := fmt.Sscan(line, &pipeline, &task, &run.inputBytes, &run.seconds, &run.peak, &run.requested)
		runsOf[pipeline+"/"+task] = append(runsOf[pipeline+"/"+task], run)
		return n, err
	})
	benchmark.PrintRow("tasks have a size", "runs", "reserved/asked", "too low", "used/asked")
	for _, sized := range []bool{true, false} {
		var predicted, tooLow, reserved, asked, used float64
		random := sample.Rand(1)
		for _, task := range slices.Repeat(slices.Sorted(maps.Keys(runsOf)), orders) {
			runs, earlier := runsOf[task], []v1alpha1.Sample{}
			random.Shuffle(len(runs), func(i, j int) { runs[i], runs[j] = runs[j], runs[i] })
			for _, run := range runs {
				if !sized {
					run.inputBytes = 0
				}
				if len(earlier) >= fewestSamples && run.seconds >= shortest {
					entry := &v1alpha1.TaskHistory{PoolSamples: v1alpha1.PoolSamples{A: earlier[max(len(earlier)-mostSamples, 0):]}}
					request := cmp.Or(history.MemoryToRequest(entry, "", run.inputBytes, run.requested), run.requested)
					if request < run.peak {
						tooLow++
					}
					for reserved += float64(request) * run.seconds; request < run.peak; reserved += float64(request) * run.seconds {
						request *= 2
					}
					predicted, asked, used = predicted+1, asked+float64(run.requested)*run.seconds, used+float64(run.peak)*run.seconds
				}
				earlier = append(earlier, v1alpha1.Sample{Size: run.inputBytes, PeakMemoryBytes: run.peak})
			}
		}
		benchmark.PrintRow(fmt.Sprint(sized), fmt.Sprint(predicted/orders), fmt.Sprintf("%.3f", reserved/asked), fmt.Sprintf("%.2f%%", 100*tooLow/predicted), fmt.Sprintf("%.3f", used/asked))
	}
	return err
}
