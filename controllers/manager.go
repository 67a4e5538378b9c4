// Package controllers assembles Duopool's controllers, each of which has a package below it.
package controllers

import (
	"errors"
	"fmt"
	"time"

	authorizationv1 "k8s.io/api/authorization/v1"
	corev1 "k8s.io/api/core/v1"
	rbacv1 "k8s.io/api/rbac/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/util/validation"
	"k8s.io/client-go/rest"
	"k8s.io/utils/clock"
	"sigs.k8s.io/controller-runtime/pkg/healthz"
	"sigs.k8s.io/controller-runtime/pkg/manager"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/controllers/cron"
	"github.com/duopool/duopool/controllers/records"
	"github.com/duopool/duopool/controllers/storage"
	"github.com/duopool/duopool/controllers/workflow"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/pools"
)

// Options configure the controller.
type Options struct {
	// PoolsFile says which nodes are in which pool. Empty means the defaults.
	PoolsFile string
	// SchedulerName is set on pods whose template names no scheduler.
	SchedulerName string
	// RunnerImage is an image with /duopool-runner. Without one, a task with a script or outputs is invalid.
	RunnerImage string
	// RunnerFromImageVolume mounts that image into pods, in place of copying the runner out of it. That saves each such pod a second.
	// The cluster and all its nodes must support image volumes.
	RunnerFromImageVolume bool
	// KeepLogs is the default of spec.keepLogs. It needs a store in PoolsFile.
	KeepLogs bool
	// MaxFinishedPods is the default of spec.maxFinishedPods, or nil.
	MaxFinishedPods *int32
	// MaxSolverTime caps every Workflow's solverTimeLimit. Zero means a minute.
	MaxSolverTime time.Duration
	// Namespaces lists the only namespaces in which the controller runs Workflows. Empty means all.
	Namespaces []string
	// PlaceholderPriorityClass is the PriorityClass of placeholders, the pods that make an autoscaler start a node early.
	// If it is empty, each placeholder has the PriorityClass of its task.
	PlaceholderPriorityClass string
	// KeepRecords is how long a WorkflowRecord stays after its run's end. Zero means 30 days.
	KeepRecords time.Duration
	// RecordLabels are the Workflow label keys by which usage can still be broken down after the runs' records have expired.
	RecordLabels []string
	// ObjectKinds are the resources that object tasks may create, written as for kubectl, such as jobs.batch. nil means only Jobs.
	ObjectKinds []string
	// CacheMaxAge is how long a cached result stays. Zero means 30 days.
	CacheMaxAge time.Duration
	// CacheMaxBytes limits the files of each namespace's cached results. Zero means 1 TiB.
	CacheMaxBytes int64
	// MemoryLimit is the memory that the process may use, in bytes. Runs that would not fit into it wait. Zero means no limit.
	MemoryLimit int64
}

// parseObjectKinds parses Options.ObjectKinds.
func parseObjectKinds(names []string) (kinds []schema.GroupResource, _ error) {
	if names == nil {
		names = []string{"jobs.batch"}
	}
	for _, name := range names {
		kind := schema.ParseGroupResource(name)
		switch {
		case name == "":
			continue
		case len(validation.IsDNS1123Subdomain(name)) > 0:
			return nil, fmt.Errorf("the object kind %q is not a resource's name in lower case, such as jobs.batch", name)
		// The API server would check a new role against the controller's rights, and not against the task's.
		case kind.Group == rbacv1.GroupName:
			return nil, fmt.Errorf("the object kind %s would let tasks gain the controller's rights; remove it", name)
		}
		kinds = append(kinds, kind)
	}
	return kinds, nil
}

// NewManager returns a manager that runs the controllers. It sets the scheme and the cache
// of base, and leaves the rest to the caller.
func NewManager(config *rest.Config, base manager.Options, opts Options) (manager.Manager, error) {
	nodePools, err := pools.Load(opts.PoolsFile)
	if err != nil {
		return nil, err
	}
	if opts.KeepLogs && nodePools[v1alpha1.PoolA].Store == nil && nodePools[v1alpha1.PoolB].Store == nil {
		return nil, errors.New("keeping logs needs a store; give one to a pool in the pools file")
	}
	for _, key := range opts.RecordLabels {
		if problems := validation.IsQualifiedName(key); len(problems) > 0 {
			return nil, fmt.Errorf("the record label %q is not a label's key: %s", key, problems[0])
		}
	}
	objectKinds, err := parseObjectKinds(opts.ObjectKinds)
	if err != nil {
		return nil, err
	}
	base.Scheme = runtime.NewScheme()
	if err := errors.Join(corev1.AddToScheme(base.Scheme), authorizationv1.AddToScheme(base.Scheme), v1alpha1.AddToScheme(base.Scheme)); err != nil {
		return nil, err
	}
	base.Cache = cacheOptions(opts.Namespaces, podEventSelector(config))
	mgr, err := manager.New(config, base)
	if err != nil {
		return nil, err
	}
	archiver := records.NewArchiver(mgr.GetClient(), mgr.GetAPIReader(), records.Options{
		Keep: opts.KeepRecords, LabelKeys: opts.RecordLabels, Namespaces: opts.Namespaces, Clock: clock.RealClock{},
	})
	return mgr, errors.Join(
		mgr.Add(archiver),
		workflow.Add(mgr, workflow.Options{
			Builder:         taskpod.Builder{Pools: nodePools, SchedulerName: opts.SchedulerName, RunnerImage: opts.RunnerImage, RunnerFromImageVolume: opts.RunnerFromImageVolume, PlaceholderPriorityClass: opts.PlaceholderPriorityClass},
			ObjectKinds:     objectKinds,
			CacheMaxAge:     opts.CacheMaxAge,
			CacheMaxBytes:   opts.CacheMaxBytes,
			MemoryLimit:     opts.MemoryLimit,
			MaxSolverTime:   opts.MaxSolverTime,
			KeepLogs:        opts.KeepLogs,
			MaxFinishedPods: opts.MaxFinishedPods,
			Namespaces:      opts.Namespaces,
			OnRecordClosed:  archiver.NotifyRunEnded,
			Clock:           clock.RealClock{},
		}),
		cron.Add(mgr, clock.RealClock{}),
		storage.Add(mgr, clock.RealClock{}, opts.RunnerImage),
		mgr.AddHealthzCheck("ping", healthz.Ping),
		mgr.AddReadyzCheck("ping", healthz.Ping),
	)
}
