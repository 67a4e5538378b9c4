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
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decide"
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

	states    stateStore
	summaries summaryStore
	pods      *podTracker
	warnings  warningTracker
	cleaner   *podCleaner
	solver    *solver
	fetcher   *outputFetcher
	histories historyLocks
	// sharer is nil unless a pool is shared.
	sharer *sharer
	// validPods remembers pods that have passed a dry run.
	validPods *lru.Cache
	// creations has a permit for each pod that may be in the making.
	creations *semaphore.Weighted
	// keptFields has the names of the gated fields that the API server has been seen to keep.
	keptFields sync.Map
}

// Reconcile reads a Workflow and its pods, decides, and writes.
func (r *reconciler) Reconcile(ctx context.Context, req reconcile.Request) (reconcile.Result, error) {
	key, cached := req.NamespacedName, &metav1.PartialObjectMetadata{TypeMeta: workflowType}
	err := r.client.Get(ctx, key, cached)
	if client.IgnoreNotFound(err) != nil {
		return reconcile.Result{}, err
	}
	if err != nil || cached.DeletionTimestamp != nil {
		if s := r.states.remove(key); s != nil {
			r.recordHistory(ctx, s, true)
		}
		r.summaries.remove(key)
		return r.resultAt(r.tendPodsOnly(ctx, key, "", time.Time{}))
	}
	s := r.states.find(cached)
	if known := r.summaries.current(cached); s == nil && known.settled && (known.expiresAt.IsZero() || known.expiresAt.After(r.clock.Now())) && !r.pods.anyUnreleased(key) {
		return r.resultAt(r.tendPodsOnly(ctx, key, cached.UID, known.expiresAt))
	}
	if s == nil {
		wf := &v1alpha1.Workflow{}
		// If the cache is behind, the event that mends it is on its way.
		if err := r.apiReader.Get(ctx, key, wf); err != nil || wf.UID != cached.UID || wf.DeletionTimestamp != nil {
			return reconcile.Result{}, client.IgnoreNotFound(err)
		}
		s = r.states.get(wf)
	}
	if err := r.releaseUnownedPods(ctx, key, cached.UID); err != nil {
		return reconcile.Result{}, err
	}
	// controller-runtime recovers from a panic, which would leave the state half changed.
	synced := false
	defer func() {
		if !synced {
			r.states.remove(key)
		}
	}()
	err, synced = r.sync(ctx, s), true
	err = cmp.Or(err, r.settleClaim(ctx, s, err))
	r.summaries.put(s.workflow, &s.status.head, s.status.resourceVersion)
	if err == nil && !s.status.dirty && r.atRest(s) && len(s.status.garbage) == 0 {
		r.states.remove(key)
	}
	// The Workflow has changed or gone, and an event will say so. The timer is only a safety net.
	if apierrors.IsConflict(err) || apierrors.IsNotFound(err) {
		return reconcile.Result{RequeueAfter: time.Second}, nil
	}
	return r.resultAt(s.nextSync, err)
}

// tendPodsOnly is for a Workflow that is gone, or at rest. It returns when to come back: at the latest at next, unless that is zero.
func (r *reconciler) tendPodsOnly(ctx context.Context, key types.NamespacedName, owner types.UID, next time.Time) (time.Time, error) {
	again, err := r.reportPods(ctx, key, nil)
	if next.IsZero() || (!again.IsZero() && again.Before(next)) {
		next = again
	}
	err = errors.Join(err, r.releaseUnownedPods(ctx, key, owner))
	r.pods.takeChanges(key, false)
	return next, err
}

// resultAt asks for another reconcile at a time, unless that is zero.
func (r *reconciler) resultAt(next time.Time, err error) (reconcile.Result, error) {
	if err != nil || next.IsZero() {
		return reconcile.Result{}, err
	}
	return reconcile.Result{RequeueAfter: max(next.Sub(r.clock.Now()), time.Nanosecond)}, nil
}

func (r *reconciler) sync(ctx context.Context, s *workflowState) error {
	s.nextSync = time.Time{}
	if err := r.readPastCaches(ctx, s); err != nil {
		return err
	}
	if !s.status.loaded && r.atRest(s) {
		s.claim.last = nil
		// Only the TTL is left, and that needs neither the slices nor the pods.
		return r.apply(ctx, s, decide.Decide(decide.Input{Workflow: s.workflow, Status: s.status.latest, DetailRoom: decide.Unlimited, Now: r.clock.Now()}))
	}
	if !s.status.loaded {
		if loaded, err := r.loadSlices(ctx, s); !loaded {
			s.claim.last = nil
			return err
		}
	}
	r.rewriteDeletedSlices(s)
	r.checkSpec(ctx, s)
	var uncounted error
	if r.sharer != nil {
		uncounted = r.sharer.awaitCount(ctx)
	}
	pods, err := r.ownPodChanges(ctx, s)
	if err != nil {
		return err
	}
	d := r.decide(s, pods, uncounted)
	s.decider.Forget()
	logDecision(ctx, &s.status.latest, d)
	return r.apply(ctx, s, d)
}

// decide makes a decision, and makes it again with any plan or review that it asks for and that is quickly made.
// uncounted is why the slots of a shared pool cannot be given out yet, or nil.
func (r *reconciler) decide(s *workflowState, pods podChanges, uncounted error) decide.Decision {
	now := r.clock.Now()
	in := decide.Input{
		Workflow: s.workflow, Status: s.status.latest, Pipeline: s.spec.pipeline, Template: s.spec.template.version, Blocked: s.spec.blocked,
		Estimator: s.history.estimator, Fetched: s.fetches.results(),
		Pods: pods.changed, Gone: pods.gone, Orphans: r.pods.orphans(s.key, s.workflow.UID), MaxFinishedPods: r.maxFinishedPods,
		OthersRun: r.summaries.othersRun(s.key),
		Refusals:  s.refusals.byAttempt, DetailRoom: s.spec.detailRoom,
		Forecast: s.forecast, PostponeForecast: now.Before(s.status.earliestWrite()), Now: now,
	}
	in.Reviewed, in.Reviewing = s.takeReview()
	if uncounted != nil && in.Pipeline != nil {
		in.Pipeline, in.Blocked = nil, &decide.Blocker{Message: "Waiting to count the slots of the shared pools: " + uncounted.Error()}
		s.requeueAt(now.Add(recheckInterval))
	} else if r.sharer != nil {
		in.Standing, in.KueueAdmits = r.sharer.ledger.Allocation(s.key, now), s.spec.kueueAdmits
	}
	s.decider = cmp.Or(s.decider, &decide.Decider{})
	d := s.decider.Decide(in)
	if answer, err := r.solver.answer(s, d.Question); answer != nil {
		if in.Answer, in.Now = answer, r.clock.Now(); err != nil {
			s.spec.pipeline, s.spec.blocked = nil, &decide.Blocker{Invalid: true, Message: "spec.tasks: cannot be planned: " + err.Error()}
			in.Pipeline, in.Blocked, in.Answer = nil, s.spec.blocked, nil
		}
		if d = s.decider.Redo(in); d.Question != nil {
			s.requeueAt(in.Now)
		}
	}
	if d.Review != nil {
		if in.Reviewed = r.solver.review(s, d.Review); in.Reviewed != nil {
			d = s.decider.Redo(in)
		}
	}
	if r.sharer != nil && uncounted == nil {
		return r.claimSlots(s, in, d)
	}
	return d
}

// apply carries out a decision. Pods are created before the status is written where that is safe,
// and deleted or released only after.
func (r *reconciler) apply(ctx context.Context, s *workflowState, d decide.Decision) error {
	s.status.update(d, r.clock.Now())
	if s.spec.pipeline != nil {
		s.status.template = s.spec.template.spec
	}
	s.forecast = d.Forecast
	for _, ended := range d.Ended {
		delete(s.refusals.byAttempt, ended.Attempt)
	}
	r.fetcher.start(s, d.Fetch)
	s.requeueAt(d.RequeueAt)
	if d.Forecast.Stale && d.Question == nil && !d.Status.Phase.Finished() && s.spec.pipeline != nil {
		s.requeueAt(s.status.earliestWrite())
	}
	if d.Status.Phase.Finished() && s.status.dirty && r.recordHistory(ctx, s, true) {
		return errHistoryPending
	}
	if s.status.dirty && decide.MustStoreFirst(&s.status.head, s.status.unstored, d) {
		if err := r.writeStatus(ctx, s); err != nil {
			return err
		}
	}
	r.createPods(ctx, s, d.Create)
	if err := errors.Join(r.withdrawPods(ctx, s, d.Withdraw), r.signalPods(ctx, s, d.Signal)); err != nil {
		return err
	}
	if !d.Status.Phase.Finished() {
		r.recordHistory(ctx, s, false)
	}
	if s.status.dirty {
		now := r.clock.Now()
		if due := s.status.writeDue(len(s.status.unpublished.toDelete) > 0); due.After(now) {
			// The backlog that delays the write may be gone well before then.
			s.requeueAt(now.Add(min(due.Sub(now), 5*time.Second)))
			r.deleteGarbage(ctx, s)
			return nil
		}
		if err := r.writeStatus(ctx, s); err != nil {
			return err
		}
	}
	r.publish(s)
	r.deleteGarbage(ctx, s)
	if d.Expired {
		return r.client.Delete(ctx, s.reference(), client.Preconditions{UID: &s.workflow.UID, ResourceVersion: &s.status.resourceVersion})
	}
	return nil
}
