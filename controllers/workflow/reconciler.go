package workflow

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/tools/events"
	"k8s.io/utils/clock"
	"k8s.io/utils/lru"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/controllers/internal/fairshare"
	"github.com/duopool/duopool/controllers/internal/libraries"
	"github.com/duopool/duopool/controllers/resultcache"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/driver"
	"github.com/duopool/duopool/internal/planning/fleet"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

type reconciler struct {
	// client reads from the cache, and apiReader from the API server.
	client          client.Client
	apiReader       client.Reader
	recorder        events.EventRecorder
	builder         taskpod.Builder
	clock           clock.PassiveClock
	keepLogs        bool
	maxFinishedPods *int32

	states    workflowStateCache
	summaries workflowSummaryCache
	pods      *podTracker
	warnings  podWarningEventTracker
	cleaner   *podCleaner
	fetcher   *outputFetcher
	histories historyLocks
	records   *recordKeeper
	locks     *lockKeeper
	objects   *objectTracker
	results   *resultcache.Cache
	// sharer hands out the slots of the shared pools. It is nil unless a pool is shared.
	sharer *poolSharer
	// fleet tracks the autoscaled nodes, and which run pays for each. It is nil unless a pool is autoscaled.
	fleet *fleet.NodeTracker
	// workers, turns and memory keep one namespace's Workflows from holding up another's.
	workers *fairshare.Workers
	turns   fairshare.Turns
	memory  *fairshare.Memory
	dormant dormantRuns

	applyDelay libraries.ApplyDelay
	// settingsDigest changes with anything of the controller's own that could change whether a spec is refused.
	settingsDigest string
	// validPods remembers pods that have passed a dry run.
	validPods *lru.Cache
	// creations limits how many pods all Workflows create at once.
	creations *semaphore.Weighted
	// keptFields has the names of the feature-gated fields that this cluster supports, as shown by a dry run that did not
	// drop them.
	keptFields sync.Map

	// queue and newPlanner are set by start.
	queue      workQueue
	newPlanner func(key types.NamespacedName) *driver.Planner
}

// start sets up the solver and the background work, which ends with ctx. It is called once this process is the leader, and
// before the first reconcile.
func (r *reconciler) start(ctx context.Context, queue workQueue, opts Options) {
	r.queue, r.fetcher.ctx, r.fetcher.queue = queue, ctx, queue
	r.results.OnClaimReleased(func(key types.NamespacedName) { queue.Add(reconcile.Request{NamespacedName: key}) })
	solver := driver.NewSolver(driver.SolverOptions{
		MaxTime: opts.MaxSolverTime, Clock: opts.Clock,
		OnSolved:      func(took time.Duration) { solveSeconds.Observe(took.Seconds()) },
		OnReviewError: func(err error) { log.FromContext(ctx).Error(err, "Could not review a run; it keeps to its plan") },
	})
	r.newPlanner = func(key types.NamespacedName) *driver.Planner {
		return solver.NewPlanner(ctx, func() { queue.Add(reconcile.Request{NamespacedName: key}) })
	}
}

// Reconcile reads a Workflow and its pods, decides what to do next, and writes the pods and the status.
func (r *reconciler) Reconcile(ctx context.Context, req reconcile.Request) (reconcile.Result, error) {
	if !r.workers.Enter(req.NamespacedName) {
		return reconcile.Result{}, nil
	}
	defer func() {
		for _, key := range r.workers.Leave(req.NamespacedName) {
			r.queue.Add(reconcile.Request{NamespacedName: key})
		}
	}()
	return r.reconcileWorkflow(ctx, req.NamespacedName)
}

func (r *reconciler) reconcileWorkflow(ctx context.Context, key types.NamespacedName) (reconcile.Result, error) {
	cached := &metav1.PartialObjectMetadata{TypeMeta: workflowType}
	err := r.client.Get(ctx, key, cached)
	if client.IgnoreNotFound(err) != nil {
		return reconcile.Result{}, err
	}
	gone := err != nil || cached.DeletionTimestamp != nil
	if s := r.states.removeIfGoneOrReplaced(key, cached.UID, gone); s != nil {
		r.writeSamplesToHistory(ctx, s, true)
		r.records.writeRecordOfDeletedWorkflow(ctx, s)
	}
	if gone {
		r.summaries.remove(key)
		r.dormant.byKey.Delete(key)
		r.memory.StopWaiting(key)
		r.memory.Release(key, 0)
		return r.resultWithRequeueAt(r.syncPodsOfEndedWorkflow(ctx, key, "", time.Time{}))
	}
	if until, stays := r.staysDormant(key, cached); stays {
		return r.resultWithRequeueAt(until, nil)
	}
	s := r.states.findIfUpToDate(cached)
	if known := r.summaries.getIfUpToDate(cached); s == nil && known.finishedAndUnchanged && (known.expiresAt.IsZero() || known.expiresAt.After(r.clock.Now())) &&
		!r.pods.anyPodNeedsFinalizerRemoved(key) && !r.records.mayLackRecordOfRunEnd(key, known) {
		r.memory.Release(key, 0)
		return r.resultWithRequeueAt(r.syncPodsOfEndedWorkflow(ctx, key, cached.UID, known.expiresAt))
	}
	if s == nil {
		wf := &v1alpha1.Workflow{}
		// If the cache is out of date, the watch event that updates it will start another reconcile.
		if err := r.apiReader.Get(ctx, key, wf); err != nil || wf.UID != cached.UID || wf.DeletionTimestamp != nil {
			return reconcile.Result{}, client.IgnoreNotFound(err)
		}
		s = r.states.getOrCreate(wf, r.newPlanner)
	}
	if wait := r.timeLeftForRestOfCommit(s); wait > 0 {
		return reconcile.Result{RequeueAfter: wait}, nil
	}
	return r.reconcileState(ctx, s)
}

// timeLeftForRestOfCommit returns how long to wait before acting on an edit or a retry, since its templates may be about to change too.
func (r *reconciler) timeLeftForRestOfCommit(s *workflowState) time.Duration {
	if s.status.latest.ObservedGeneration == s.workflow.Generation && !decision.RetryRequested(s.workflow, &s.status.latest) {
		return 0
	}
	return r.applyDelay.Left(s.workflow, &s.workflow.Spec, r.clock.Now())
}

// reconcileState reconciles a Workflow that exists and has something to do.
func (r *reconciler) reconcileState(ctx context.Context, s *workflowState) (reconcile.Result, error) {
	key, uid := s.key, s.workflow.UID
	releaseAgainAt, err := r.removeFinalizersOfUnownedPods(ctx, key, uid)
	unlockAgainAt, unlockErr := r.locks.releaseLocksOfEndedRuns(ctx, key, uid)
	if err := errors.Join(err, r.deleteStrayPlaceholders(ctx, key, uid)); err != nil {
		return reconcile.Result{}, err
	}
	// controller-runtime recovers from a panic, which would leave the Workflow's state half changed. So a panic drops that
	// state.
	synced := false
	defer func() {
		if !synced {
			r.dropState(key)
		}
	}()
	defer s.meter.begin(ctx, r, s)()
	// A decision that the meter has stopped half way has changed the state too.
	if err = r.syncWorkflow(ctx, s); s.meter.stopped != nil {
		return reconcile.Result{RequeueAfter: time.Millisecond}, nil
	}
	synced = true
	err = cmp.Or(err, r.dropSlotRequestIfIdleOrFailing(ctx, s, err))
	s.requeueAt(releaseAgainAt)
	if s.requeueAt(unlockAgainAt); unlockErr != nil {
		s.requeueAt(r.clock.Now().Add(lockRetryInterval))
	}
	r.summaries.put(s.workflow, &s.status.head, s.status.resourceVersion, s.record.finishedRunChecked)
	if err == nil && !s.status.needsWrite && r.isFinishedWithNoPodFinalizers(s) && len(s.status.slicesToDelete) == 0 {
		r.memory.StopWaiting(key)
		r.dropState(key)
	} else if err == nil {
		r.settleMemory(ctx, s)
	}
	// The Workflow has changed or gone, so a watch event will start another reconcile. The requeue is only a fallback.
	if apierrors.IsConflict(err) || apierrors.IsNotFound(err) {
		return reconcile.Result{RequeueAfter: time.Second}, nil
	}
	return r.resultWithRequeueAt(s.nextSync, err)
}

// syncPodsOfEndedWorkflow handles the pods that are left of a Workflow that is gone or finished. It reports the shared slots that they
// hold, frees its locks, deletes placeholders, and removes the finalizer from unowned pods. It returns when to reconcile again, which is no
// later than next unless next is zero.
func (r *reconciler) syncPodsOfEndedWorkflow(ctx context.Context, key types.NamespacedName, owner types.UID, next time.Time) (requeueAt time.Time, _ error) {
	again, err := r.reportPodsHoldingSharedSlots(ctx, key, nil)
	releaseAgainAt, releaseErr := r.removeFinalizersOfUnownedPods(ctx, key, owner)
	unlockAgainAt, unlockErr := r.locks.releaseLocksOfEndedRuns(ctx, key, "")
	if unlockErr != nil {
		unlockAgainAt = r.clock.Now().Add(lockRetryInterval)
	}
	r.results.ReleaseClaims(key)
	for _, at := range []time.Time{again, releaseAgainAt, unlockAgainAt} {
		if next.IsZero() || (!at.IsZero() && at.Before(next)) {
			next = at
		}
	}
	err = errors.Join(err, r.deleteStrayPlaceholders(ctx, key, ""), releaseErr)
	r.pods.takeChangedAndGonePods(key, false)
	return next, err
}

// resultWithRequeueAt returns a result that asks for another reconcile at the time next. The zero time asks for none.
func (r *reconciler) resultWithRequeueAt(next time.Time, err error) (reconcile.Result, error) {
	if err != nil || next.IsZero() {
		return reconcile.Result{}, err
	}
	return reconcile.Result{RequeueAfter: max(next.Sub(r.clock.Now()), time.Nanosecond)}, nil
}

func (r *reconciler) syncWorkflow(ctx context.Context, s *workflowState) error {
	s.nextSync = time.Time{}
	if err := r.readPodsAfterLeaderChange(ctx, s); err != nil {
		return err
	}
	if !s.status.loaded && r.isFinishedWithNoPodFinalizers(s) && !r.records.runEndIsNotRecorded(s) {
		s.request.last = nil
		// All that is left to do is to delete the Workflow after its ttlAfterFinished, which needs neither its slices nor
		// its pods.
		defer s.driver.RequireAllPodsInNextSync()
		unlockAgainAt, err := r.locks.releaseLocksOfEndedRuns(ctx, s.key, "")
		if s.requeueAt(unlockAgainAt); err != nil {
			return err
		}
		return r.decideAndApply(ctx, s, decision.Input{Flavors: r.builder.Pools.Flavors(), Workflow: s.workflow, LastStatus: s.status.latest, Placeholders: r.placeholdersOwnedBy(s), DetailBudget: decision.Unlimited, Now: r.clock.Now()}, nil)
	}
	if !s.status.loaded {
		if err := r.reserveMemoryForSlices(s); err != nil && len(s.status.head.Slices) > 0 {
			s.request.last = nil
			return r.reportWaitForMemory(ctx, s, err)
		}
		if loaded, err := r.loadSlices(ctx, s); !loaded {
			s.request.last = nil
			return cmp.Or(err, r.deleteStrayPlaceholders(ctx, s.key, ""))
		}
	}
	if err := r.records.writeRecordOfFinishedRun(ctx, s); err != nil {
		return err
	}
	r.rewriteDeletedSlices(s)
	if r.checkSpec(ctx, s); s.meter.stopped != nil {
		return s.meter.stopped
	}
	var uncounted error
	if r.sharer != nil {
		uncounted = r.sharer.waitForInitialSlotCount(ctx)
	}
	pods, err := r.takePodChanges(ctx, s)
	if err != nil {
		return err
	}
	in := r.buildDecisionInput(s, pods)
	r.connectToLocksAndCache(ctx, s, &in)
	switch {
	case r.sharer != nil && uncounted == nil:
		return r.decideAndApply(ctx, s, in, &sharedPoolsClient{reconciler: r, state: s})
	case uncounted != nil && in.Pipeline != nil:
		in.Pipeline, in.Blocked = nil, &decision.SpecBlocker{Message: "Waiting to count the slots of the shared pools: " + uncounted.Error()}
		s.requeueAt(in.Now.Add(recheckInterval))
	}
	return r.decideAndApply(ctx, s, in, nil)
}

// connectToLocksAndCache gives a decision the Workflow's locks and its namespace's cache. A run that needs either waits while it cannot
// be read.
func (r *reconciler) connectToLocksAndCache(ctx context.Context, s *workflowState, in *decision.Input) {
	block := func(what string, err error) {
		in.Pipeline, in.Blocked = nil, &decision.SpecBlocker{Message: "Waiting to read the namespace's " + what + ": " + err.Error()}
		s.requeueAt(in.Now.Add(recheckInterval))
	}
	usesLocks := in.Pipeline != nil && in.Pipeline.UsesLocks()
	var err error
	if in.Locks, err = r.locks.standingOf(ctx, s.workflow, usesLocks); err != nil && usesLocks {
		block("LockTable", err)
	}
	if in.Pipeline == nil || !in.Pipeline.UsesCache() {
		r.results.ReleaseClaims(s.key)
	} else if in.Cache, err = r.results.ForWorkflow(ctx, s.key, s.cacheCheckedFor != in.Pipeline); err != nil {
		block("CacheShards", err)
	} else {
		s.cacheCheckedFor = in.Pipeline
	}
}

func (r *reconciler) buildDecisionInput(s *workflowState, pods podChanges) decision.Input {
	now := r.clock.Now()
	refused := s.placeholdersRefusedUntil.After(now)
	if refused {
		s.requeueAt(s.placeholdersRefusedUntil)
	}
	return decision.Input{
		Flavors:  r.builder.Pools.Flavors(),
		Workflow: s.workflow, LastStatus: s.status.latest, Pipeline: s.spec.pipeline, Template: s.spec.template.version, Blocked: s.spec.blocked,
		Estimator: s.history.estimator, Fetched: s.fetches.fetchedOutputsByPod(), ReadsLogs: true, Refusals: s.refusals.byAttempt,
		ChangedPods: pods.changed, DeletedPods: pods.gone, Orphans: r.pods.orphanedPods(s.key, s.workflow.UID),
		Nodes: s.nodes, Placeholders: r.placeholdersOwnedBy(s), PlaceholdersRefused: refused,
		KueueAdmits: s.spec.kueueAdmits, OthersRun: r.summaries.anyOtherWorkflowActive(s.key),
		MaxFinishedPods: r.maxFinishedPods, DetailBudget: s.spec.detailBudget, PostponeForecast: now.Before(s.status.earliestWriteTime()), Now: now,
	}
}

// decideAndApply has the driver make one decision and carry it out. It then does the work that is not urgent: adding to the
// DurationHistory, and deleting unused WorkflowSlices.
func (r *reconciler) decideAndApply(ctx context.Context, s *workflowState, in decision.Input, shared driver.SharedPools) error {
	cluster := &apiServerCluster{reconciler: r, state: s}
	if err := s.driver.Sync(ctx, in, shared, cluster); err != nil {
		return err
	}
	if err := r.locks.setClaims(ctx, s, in.Locks, cluster.lockClaims); err != nil {
		return err
	}
	if !s.status.latest.Phase.Finished() {
		r.writeSamplesToHistory(ctx, s, false)
	}
	r.deleteUnusedSlices(ctx, s)
	return nil
}
