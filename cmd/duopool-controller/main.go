// Command duopool-controller runs Workflows.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"os"
	"runtime/debug"
	"strconv"
	"time"

	"github.com/KimMachineGun/automemlimit/memlimit"
	"github.com/go-logr/logr"
	"github.com/spf13/pflag"
	"k8s.io/apimachinery/pkg/api/resource"
	"k8s.io/klog/v2"
	"sigs.k8s.io/controller-runtime/pkg/log"
	"sigs.k8s.io/controller-runtime/pkg/manager"
	"sigs.k8s.io/controller-runtime/pkg/manager/signals"

	"github.com/duopool/duopool/controllers"
	"github.com/duopool/duopool/internal/kube"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/internal/version"
)

type flagValues struct {
	kubeconfig  string
	releasePods bool
	controller  controllers.Options
	manager     manager.Options
}

func main() {
	s := flagValues{manager: manager.Options{
		LeaderElectionID: "duopool-controller", LeaderElectionReleaseOnCancel: true,
		// `duopool doctor` reads the leader's version from the lease.
		LeaderElectionLabels: map[string]string{version.Label: version.LabelValue()},
	}}
	flags := pflag.NewFlagSet("duopool-controller", pflag.ExitOnError)
	flags.StringVar(&s.kubeconfig, "kubeconfig", "", "kubeconfig `file`; not needed inside a cluster")
	flags.StringVar(&s.controller.PoolsFile, "pools", "", "`file` that says which nodes are in which pool")
	flags.StringVar(&s.controller.SchedulerName, "scheduler-name", "", "scheduler to name on pods whose template names none")
	flags.StringVar(&s.controller.RunnerImage, "runner-image", "", "`image` with /duopool-runner, for tasks that have a script, outputs or files")
	flags.BoolVar(&s.controller.RunnerFromImageVolume, "runner-from-image-volume", false, "mount the runner's image into pods, in place of copying the runner; every node must support image volumes")
	flags.StringVar(&s.controller.PlaceholderPriorityClass, "placeholder-priority-class", "", "PriorityClass of the pods that start nodes ahead (default their task's)")
	flags.BoolVar(&s.controller.KeepLogs, "keep-logs", false, "copy tasks' logs to the store, unless their Workflow says not to")
	flags.Func("max-finished-pods", "the `number` of finished pods that each Workflow keeps, unless it says otherwise", func(value string) error {
		count, err := strconv.ParseUint(value, 10, 31)
		if s.controller.MaxFinishedPods = new(int32(count)); err != nil {
			return errors.New("must be a whole number of at least 0")
		}
		return nil
	})
	flags.Func("keep-records", "how long a run's WorkflowRecord stays after its end, as a `duration` such as 90d (default 30d)", func(value string) (err error) {
		s.controller.KeepRecords, err = text.ParseAge(value)
		return err
	})
	flags.StringSliceVar(&s.controller.RecordLabels, "record-labels", nil, "label `keys` by which runs are still summed once their records have expired")
	flags.StringSliceVar(&s.controller.ObjectKinds, "object-kinds", []string{"jobs.batch"}, "the `resources` that object tasks may create")
	flags.Func("cache-max-age", "how long a cached result stays, as a `duration` such as 90d (default 30d)", func(value string) (err error) {
		s.controller.CacheMaxAge, err = text.ParseAge(value)
		return err
	})
	flags.Func("cache-max-size", "the most that the files of a namespace's cached results may take, as a `quantity` such as 500Gi (default 1Ti)", func(value string) error {
		size, err := resource.ParseQuantity(value)
		if s.controller.CacheMaxBytes = size.Value(); err != nil || size.Sign() <= 0 {
			return errors.New("must be a size such as 500Gi")
		}
		return nil
	})
	flags.Func("memory-limit", "the memory that the controller may use, as a `quantity` such as 2Gi (default its container's limit, or the machine's memory)", func(value string) error {
		size, err := resource.ParseQuantity(value)
		if s.controller.MemoryLimit = size.Value(); err != nil || size.Sign() <= 0 {
			return errors.New("must be a size such as 2Gi")
		}
		return nil
	})
	flags.StringSliceVar(&s.controller.Namespaces, "namespaces", nil, "run Workflows only in these namespaces (default all)")
	flags.DurationVar(&s.controller.MaxSolverTime, "max-solver-time", time.Minute, "cap on every Workflow's solverTimeLimit")
	flags.BoolVar(&s.manager.LeaderElection, "leader-elect", false, "work only while holding the lease duopool-controller")
	flags.StringVar(&s.manager.LeaderElectionNamespace, "leader-election-namespace", "", "namespace of the lease (default the pod's or the kubeconfig's)")
	flags.StringVar(&s.manager.Metrics.BindAddress, "metrics-bind-address", "0", "`address` to serve /metrics on, or 0 for none")
	flags.StringVar(&s.manager.HealthProbeBindAddress, "health-probe-bind-address", "0", "`address` to serve /healthz and /readyz on, or 0 for none")
	flags.BoolVar(&s.releasePods, "release-pods", false, "take Duopool's finalizer off all pods and objects, and exit; for an uninstall")
	kube.ParseFlags(flags)

	// Most of a large run's memory is long-lived, so Go's default GOGC would nearly double the controller's footprint.
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(60)
	}
	s.controller.MemoryLimit = limitMemory(s.controller.MemoryLimit)
	logger := logr.FromSlogHandler(slog.NewJSONHandler(os.Stderr, nil))
	log.SetLogger(logger)
	klog.SetLogger(logger)
	if err := runController(signals.SetupSignalHandler(), s); err != nil {
		fmt.Fprintln(os.Stderr, "duopool-controller:", err)
		os.Exit(1)
	}
}

// limitMemory makes the garbage collector keep the process within its memory, and returns that limit. given is 0 if no flag has set it.
func limitMemory(given int64) (limit int64) {
	// An error leaves the limit at 0, which means none.
	found, _ := memlimit.ApplyFallback(memlimit.FromCgroup, memlimit.FromSystem)()
	if limit = cmp.Or(given, int64(min(found, math.MaxInt64))); os.Getenv("GOMEMLIMIT") != "" {
		return min(cmp.Or(limit, math.MaxInt64), debug.SetMemoryLimit(-1))
	}
	// The rest is for the program's own code, and for what the collector has yet to give back. With less than leastHeap, the collector
	// would never pause.
	const leastHeap = 64 << 20
	if limit > 0 {
		debug.SetMemoryLimit(max(limit/10*8, leastHeap))
	}
	return limit
}

func runController(ctx context.Context, s flagValues) error {
	config, namespace, err := kube.Config(s.kubeconfig)
	if err != nil {
		return err
	}
	if s.releasePods {
		return errors.Join(controllers.ReleasePods(ctx, config, s.controller.Namespaces), controllers.ReleaseObjects(ctx, config, s.controller.Namespaces, s.controller.ObjectKinds))
	}
	if s.manager.LeaderElectionNamespace == "" {
		s.manager.LeaderElectionNamespace = namespace
	}
	mgr, err := controllers.NewManager(config, s.manager, s.controller)
	if err != nil {
		return err
	}
	log.Log.Info("Starting", "version", version.String())
	return mgr.Start(ctx)
}
