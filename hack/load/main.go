// Command load measures the controller on the local control plane, with nodes that finish pods at once.
// docs/benchmarks.md says what each figure means.
package main

import (
	"context"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/hack/internal/benchmark"
	"github.com/duopool/duopool/hack/localcluster"
	"github.com/duopool/duopool/hack/standin"
)

func main() {
	onOneCluster := func(name string, run func(*bench) error) benchmark.Section {
		return benchmark.Section{Name: name, Run: func(ctx context.Context) error { return withCluster(ctx, run) }}
	}
	benchmark.Main(
		onOneCluster("latency", measureStartLatency), benchmark.Section{Name: "many", Run: measureManyWorkflows}, benchmark.Section{Name: "large", Run: measureLargeWorkflow},
		onOneCluster("huge", measureHugeFanOut), onOneCluster("views", measureCLIAndUIOnHugeRun), onOneCluster("scaling", measureControllerWorkPerTaskEnd), onOneCluster("memory", measureControllerMemory),
		onOneCluster("finished", measureMemoryAfterRuns), onOneCluster("slots", compareWithAndWithoutSlots), onOneCluster("queue", measureSlotHandover), onOneCluster("census", measureMemoryWithAutoSlots),
		onOneCluster("records", measureYearOfRecords), onOneCluster("tenants", measureSmallWorkflowBesideHeavyOnes), benchmark.Section{Name: "costs", Run: measureCLICosts},
		onOneCluster("growth", measureControllerGrowth), onOneCluster("batch", compareBatchedAndUnbatched), onOneCluster("million", measureLargestBatchedFanOut),
	)
}

// withCluster calls run with a new cluster, so that no measurement is slowed by the pods of an earlier one.
func withCluster(ctx context.Context, run func(*bench) error) error {
	c, err := localcluster.Start(ctx, localcluster.Options{})
	if err != nil {
		return err
	}
	defer c.Stop()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	b := &bench{Cluster: c, ctx: ctx}
	mode := func(pod *corev1.Pod) standin.PodMode {
		return map[string]standin.PodMode{instantImage: standin.Instant, manualImage: standin.Manual}[pod.Spec.Containers[0].Image]
	}
	if b.kubelet, err = c.StartSimulatedNodes(ctx, mode); err != nil {
		return err
	}
	return run(b)
}
