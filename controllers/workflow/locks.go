package workflow

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"k8s.io/apimachinery/pkg/api/equality"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/planning/locks"
)

// +kubebuilder:rbac:groups=duopool.io,resources=locktables,verbs=get;create;update

// lockRetryInterval is how soon to try again to free locks after an error. Such an error must not hold up a Workflow that needs none.
const lockRetryInterval = 5 * time.Second

// lockKeeper keeps the LockTable of each namespace in which a Workflow has asked for a lock.
//
// A Workflow is told that it holds a lock only once the API server has stored that, and each write is conditional on the version before.
// So there are never more holders than allowed, whichever process ends or takes over.
type lockKeeper struct {
	*reconciler
	byNamespace sync.Map
}

type namespaceLocks struct {
	mu sync.Mutex
	// table is nil until it has been read, and again after a write whose outcome is unknown. It is replaced, and never changed.
	table *v1alpha1.LockTable
}

func (k *lockKeeper) find(namespace string, create bool) *namespaceLocks {
	found, _ := k.byNamespace.Load(namespace)
	if found == nil && create {
		found, _ = k.byNamespace.LoadOrStore(namespace, &namespaceLocks{})
	}
	n, _ := found.(*namespaceLocks)
	return n
}

// standingOf returns which of a Workflow's claims have their locks. It returns nil if nobody in the namespace has needed a lock yet.
func (k *lockKeeper) standingOf(ctx context.Context, wf *v1alpha1.Workflow, usesLocks bool) (*locks.Standing, error) {
	n := k.find(wf.Namespace, usesLocks)
	if n == nil {
		return nil, nil
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if err := k.readIfUnknown(ctx, wf.Namespace, n); err != nil {
		return nil, err
	}
	if !usesLocks && !slices.ContainsFunc(allClaims(n.table), func(c v1alpha1.LockClaim) bool { return c.UID == wf.UID }) {
		return nil, nil
	}
	return locks.StandingOf(n.table, wf.UID), nil
}

func allClaims(table *v1alpha1.LockTable) []v1alpha1.LockClaim {
	return slices.Concat(table.Holders, table.Waiters)
}

// readIfUnknown reads a namespace's table, and has every Workflow in it reconciled. That frees the locks of those that were deleted
// while no controller ran.
func (k *lockKeeper) readIfUnknown(ctx context.Context, namespace string, n *namespaceLocks) error {
	if n.table != nil {
		return nil
	}
	table := &v1alpha1.LockTable{ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: v1alpha1.LockTableName}}
	if err := k.apiReader.Get(ctx, client.ObjectKeyFromObject(table), table); client.IgnoreNotFound(err) != nil {
		return err
	}
	n.table = table
	k.reconcileClaimants(table)
	return nil
}

func (k *lockKeeper) reconcileClaimants(table *v1alpha1.LockTable) {
	for _, claim := range allClaims(table) {
		k.queue.Add(reconcile.Request{NamespacedName: types.NamespacedName{Namespace: table.Namespace, Name: claim.Workflow}})
	}
}

// update changes a namespace's table and stores it.
func (k *lockKeeper) update(ctx context.Context, namespace string, change func(*v1alpha1.LockTable)) error {
	n := k.find(namespace, true)
	n.mu.Lock()
	defer n.mu.Unlock()
	if err := k.readIfUnknown(ctx, namespace, n); err != nil {
		return err
	}
	next := *n.table
	if change(&next); equality.Semantic.DeepEqual(&next, n.table) {
		return nil
	}
	before, stored := n.table, next.DeepCopy()
	n.table = nil
	if err := k.store(ctx, stored); err != nil {
		return fmt.Errorf("writing the LockTable: %w", err)
	}
	n.table = stored
	// Any waiter's message may have changed, and a waiter may have become a holder.
	k.reconcileClaimants(&v1alpha1.LockTable{ObjectMeta: stored.ObjectMeta, Waiters: slices.Concat(before.Waiters, stored.Waiters)})
	return nil
}

func (k *lockKeeper) store(ctx context.Context, table *v1alpha1.LockTable) error {
	if table.ResourceVersion != "" {
		// If somebody has deleted the table, this process still knows its holders, and so puts it back.
		if err := k.client.Update(ctx, table); !apierrors.IsNotFound(err) {
			return err
		}
		table.ResourceVersion, table.UID = "", ""
	}
	return k.client.Create(ctx, table)
}

// setClaims stores the claims of a decision. standing is what that decision was told.
func (k *lockKeeper) setClaims(ctx context.Context, s *workflowState, standing *locks.Standing, claims []locks.Claim) error {
	if standing == nil {
		return nil
	}
	return k.update(ctx, s.key.Namespace, func(table *v1alpha1.LockTable) {
		// A claim that is served at once was never a waiter, so nothing else would tell the Workflow.
		if locks.SetClaims(table, s.workflow, claims); !equality.Semantic.DeepEqual(locks.StandingOf(table, s.workflow.UID), standing) {
			s.requeueAt(k.clock.Now())
		}
	})
}

// releaseLocksOfEndedRuns frees the locks of any Workflow of this name but the one whose UID is active, once none of its pods may be
// running. It returns when to try again, or zero.
func (k *lockKeeper) releaseLocksOfEndedRuns(ctx context.Context, key types.NamespacedName, active types.UID) (retryAt time.Time, _ error) {
	n := k.find(key.Namespace, false)
	if n == nil {
		return retryAt, nil
	}
	n.mu.Lock()
	err := k.readIfUnknown(ctx, key.Namespace, n)
	table := n.table
	n.mu.Unlock()
	ended := func(c v1alpha1.LockClaim) bool { return c.Workflow == key.Name && c.UID != active }
	if err != nil || !slices.ContainsFunc(allClaims(table), ended) {
		return retryAt, err
	}

	// The cache may be behind the table, so the API server must confirm that the run is over.
	wf := &v1alpha1.Workflow{}
	if err := k.apiReader.Get(ctx, key, wf); client.IgnoreNotFound(err) != nil {
		return retryAt, err
	} else if err == nil && wf.DeletionTimestamp == nil && !decision.FinishedAndNotEditedOrRetried(wf, &wf.Status) {
		active = wf.UID
	}
	anyPodRuns := false
	for _, pod := range slices.Concat(k.pods.possiblyRunningPods(key), k.pods.orphanedPods(key, active)) {
		if occupies, until := pod.OccupiesSlots(k.clock.Now()); occupies && !pod.BuiltFor(active) {
			anyPodRuns, retryAt = true, decision.Later(retryAt, cmp.Or(until, k.clock.Now().Add(time.Minute)))
		}
	}
	return retryAt, k.update(ctx, key.Namespace, func(table *v1alpha1.LockTable) {
		if anyPodRuns {
			locks.RemoveWaiters(table, ended)
		} else {
			locks.Remove(table, ended)
		}
	})
}
