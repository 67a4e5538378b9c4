// Package workflow is the controller of Workflows. It only adapts package driver to the API server: it
// reads the cluster for each decision, and does the writes that the driver asks for. Programs outside Duopool use
// controllers.NewManager.
package workflow

import (
	"context"
	"encoding/json"
	"errors"
	"hash/maphash"
	"math"
	"time"

	"golang.org/x/sync/semaphore"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/dynamic"
	corev1client "k8s.io/client-go/kubernetes/typed/core/v1"
	"k8s.io/client-go/metadata"
	"k8s.io/client-go/tools/events"
	"k8s.io/client-go/util/workqueue"
	"k8s.io/utils/clock"
	"k8s.io/utils/lru"
	"sigs.k8s.io/controller-runtime/pkg/builder"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/controller"
	"sigs.k8s.io/controller-runtime/pkg/manager"
	"sigs.k8s.io/controller-runtime/pkg/metrics"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"
	"sigs.k8s.io/controller-runtime/pkg/source"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/controllers/internal/fairshare"
	"github.com/duopool/duopool/controllers/resultcache"
	"github.com/duopool/duopool/internal/planning/fleet"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/version"
)

// +kubebuilder:rbac:groups=duopool.io,resources=workflows,verbs=get;list;watch;delete
// +kubebuilder:rbac:groups=duopool.io,resources=workflows/status,verbs=patch
// +kubebuilder:rbac:groups=duopool.io,resources=workflows/finalizers,verbs=update
// +kubebuilder:rbac:groups="",resources=pods,verbs=get;list;watch;create;patch;delete
// +kubebuilder:rbac:groups=duopool.io,resources=workflowtemplates,verbs=get;list
// +kubebuilder:rbac:groups=duopool.io,resources=workflowslices,verbs=list;watch;create;patch;delete
// +kubebuilder:rbac:groups="",resources=configmaps,verbs=create
// +kubebuilder:rbac:groups="",resources=pods/log,verbs=get
// +kubebuilder:rbac:groups="",resources=events,verbs=list;watch
// +kubebuilder:rbac:groups=events.k8s.io,resources=events,verbs=create;patch

// Options configure the controller.
type Options struct {
	Builder taskpod.Builder
	// MaxSolverTime caps every Workflow's solverTimeLimit. Zero means a minute.
	MaxSolverTime time.Duration
	// KeepLogs is the default of spec.keepLogs.
	KeepLogs bool
	// MaxFinishedPods is the default of spec.maxFinishedPods, or nil.
	MaxFinishedPods *int32
	// Namespaces lists the namespaces that the manager is limited to. Empty means all.
	Namespaces []string
	// ObjectKinds are the resources that object tasks may create.
	ObjectKinds []schema.GroupResource
	// CacheMaxAge and CacheMaxBytes are as in resultcache.Options.
	CacheMaxAge   time.Duration
	CacheMaxBytes int64
	// MemoryLimit is the memory that the process may use, in bytes. Zero means no limit.
	MemoryLimit int64
	// OnRecordClosed, unless it is nil, is called after a run's end has been written to its WorkflowRecord. It must not block.
	OnRecordClosed func()
	Clock          clock.WithDelayedExecution
}

// workers is twice what one namespace can have at once.
const workers = 64

type workQueue = workqueue.TypedRateLimitingInterface[reconcile.Request]

// Add registers the controller with a manager.
func Add(mgr manager.Manager, opts Options) error {
	core, err := corev1client.NewForConfigAndClient(mgr.GetConfig(), mgr.GetHTTPClient())
	if err != nil {
		return err
	}
	metadataClient, err := metadata.NewForConfigAndClient(mgr.GetConfig(), mgr.GetHTTPClient())
	if err != nil {
		return err
	}
	r := newReconciler(mgr.GetClient(), mgr.GetAPIReader(), core, mgr.GetEventRecorder("duopool-controller"), opts)
	r.objects.mapper = mgr.GetRESTMapper()
	if r.objects.dynamic, err = dynamic.NewForConfigAndClient(mgr.GetConfig(), mgr.GetHTTPClient()); err != nil {
		return err
	}
	if r.sharer != nil {
		if err := metrics.Registry.Register(r.sharer); err != nil {
			return err
		}
	}
	err = builder.ControllerManagedBy(mgr).
		For(&v1alpha1.Workflow{}, builder.OnlyMetadata).
		WatchesRawSource(source.Kind[client.Object](mgr.GetCache(), &corev1.Pod{}, r.pods.podEventHandler())).
		WatchesRawSource(source.Kind(mgr.GetCache(), &corev1.Event{}, r.warnings.eventHandler(r.pods))).
		WatchesRawSource(source.Func(func(ctx context.Context, queue workQueue) error {
			r.summaries.loadAllWorkflows(ctx, r.apiReader, opts.Namespaces, queue, func(wf *v1alpha1.Workflow) {
				if r.fleet != nil {
					r.fleet.RestoreFromStatus(&wf.Status, r.clock.Now())
				}
				r.results.RestoreClaims(wf)
			})
			if r.fleet != nil {
				r.watchNodes(ctx, core.RESTClient())
			}
			r.records.loadRecordsOfUnfinishedRuns(ctx, opts.Namespaces, queue)
			r.start(ctx, queue, opts)
			r.objects.start(ctx)
			go r.deleteStaleSharedPoolObjects(ctx, opts.Namespaces)
			for _, namespace := range orAllNamespaces(opts.Namespaces) {
				go r.watchSliceDeletions(ctx, metadataClient, namespace, queue)
			}
			if r.sharer != nil {
				r.sharer.start(ctx, queue)
			}
			return nil
		})).
		WithOptions(controller.Options{
			MaxConcurrentReconciles: workers,
			ReconciliationTimeout:   time.Minute,
			// A reconcile that fails cannot ask to be run again at a set time, so the backoff is kept short.
			RateLimiter: workqueue.NewTypedItemExponentialFailureRateLimiter[reconcile.Request](20*time.Millisecond, 5*time.Second),
		}).
		Complete(r)
	return errors.Join(err, mgr.Add(r.cleaner), mgr.Add(r.results), metrics.Registry.Register(phaseCollector{&r.summaries}))
}

func newReconciler(cached client.Client, apiReader client.Reader, core corev1client.CoreV1Interface, recorder events.EventRecorder, opts Options) *reconciler {
	r := &reconciler{
		client:          cached,
		apiReader:       apiReader,
		recorder:        recorder,
		builder:         opts.Builder,
		clock:           opts.Clock,
		keepLogs:        opts.KeepLogs,
		maxFinishedPods: opts.MaxFinishedPods,
		pods:            newPodTracker(opts.Clock),
		fetcher:         &outputFetcher{pods: core, clock: opts.Clock},
		histories:       historyLocks{seed: maphash.MakeSeed()},
		validPods:       lru.New(4 * dag.MaxTasks),
		creations:       semaphore.NewWeighted(maxConcurrentCreations),
	}
	budget := int64(math.MaxInt64)
	if opts.MemoryLimit > 0 {
		budget = int64(shareOfRuns * float64(opts.MemoryLimit))
	}
	r.workers, r.memory = fairshare.NewWorkers(workers), fairshare.NewMemory(budget, func(key types.NamespacedName) { r.queue.Add(reconcile.Request{NamespacedName: key}) })
	poolsJSON, _ := json.Marshal(opts.Builder.Pools) // They came from JSON.
	r.settingsDigest = dag.Hash(version.String(), string(poolsJSON))
	r.locks = &lockKeeper{reconciler: r}
	r.results = resultcache.New(cached, apiReader, resultcache.Options{Builder: opts.Builder, MaxAge: opts.CacheMaxAge, MaxBytes: opts.CacheMaxBytes, Namespaces: opts.Namespaces, Clock: opts.Clock})
	r.objects = &objectTracker{
		reconciler: r, kinds: opts.ObjectKinds, namespaces: opts.Namespaces,
		watches: map[schema.GroupResource]schema.GroupVersionResource{}, byAttempt: map[types.NamespacedName]*trackedObject{},
	}
	r.pods.onPodOfObject = r.objects.updatePod
	r.cleaner, r.fleet = newPodCleaner(r, opts.Clock), fleet.New(opts.Builder.Pools.Flavors())
	if r.records = (&recordKeeper{reconciler: r, onClosed: opts.OnRecordClosed}); opts.OnRecordClosed == nil {
		r.records.onClosed = func() {}
	}
	r.states.fleet, r.states.clock = r.fleet, opts.Clock
	if opts.Builder.Pools.AnyShared() {
		r.sharer = newPoolSharer(r, opts, core.RESTClient())
	}
	return r
}
