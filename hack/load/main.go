// Command load measures the controller on the local control plane, with nodes that finish pods at once.
// docs/benchmarks.md says what each figure means.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/hack/localcluster"
	"github.com/duopool/duopool/hack/standin"
)

var sections = []struct {
	name string
	run  func(context.Context) error
}{
	{"latency", onOneCluster(latency)}, {"many", manyWorkflows}, {"large", largeWorkflow}, {"huge", onOneCluster(huge)}, {"views", onOneCluster(views)},
	{"scaling", onOneCluster(scaling)}, {"memory", onOneCluster(memory)}, {"finished", onOneCluster(finished)},
	{"slots", onOneCluster(slots)}, {"queue", onOneCluster(queue)}, {"census", onOneCluster(census)},
}

func onOneCluster(run func(*bench) error) func(context.Context) error {
	return func(ctx context.Context) error { return withCluster(ctx, run) }
}

func main() {
	var names []string
	for _, section := range sections {
		names = append(names, section.name)
	}
	only := flag.String("only", strings.Join(names, ","), "the sections to run")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	var err error
	for _, name := range strings.Split(*only, ",") {
		if i := slices.Index(names, name); i < 0 {
			err = fmt.Errorf("no section %q; there are %v", name, names)
		} else if err == nil {
			err = sections[i].run(ctx)
		}
	}
	stop()
	if err != nil && !errors.Is(err, context.Canceled) {
		fmt.Fprintln(os.Stderr, "error:", err)
		os.Exit(1)
	}
}

// withCluster gives each section a new cluster, so that none pays for the pods of another.
func withCluster(ctx context.Context, run func(*bench) error) error {
	c, err := localcluster.Start(ctx, localcluster.Options{})
	if err != nil {
		return err
	}
	defer c.Stop()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	b := &bench{Cluster: c, ctx: ctx}
	mode := func(pod *corev1.Pod) standin.Mode {
		return map[string]standin.Mode{instantImage: standin.Instant, manualImage: standin.Manual}[pod.Spec.Containers[0].Image]
	}
	if b.kubelet, err = c.StartNodes(ctx, mode); err != nil {
		return err
	}
	return run(b)
}
