package workflow

import (
	"context"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/api/equality"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/wait"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/placement"
)

// +kubebuilder:rbac:groups=duopool.io,resources=sharedpools,verbs=create;patch;delete

// publishPoolStatusLoop writes the status of each shared pool to its SharedPool object, until ctx ends.
func (s *poolSharer) publishPoolStatusLoop(ctx context.Context) {
	const interval, heartbeat = time.Second, 50 * time.Second
	var written [2]v1alpha1.SharedPoolStatus
	var failing [2]bool
	wait.UntilWithContext(ctx, func(ctx context.Context) {
		// Free slots are also given out on this timer, because some waits end without a watch event, such as the wait for a
		// pool to drain.
		s.enqueueWorkflows(s.grantFreeSlots())
		for _, status := range s.poolStatuses() {
			pool := dag.PoolOf(status.Pool)
			if status.UpdatedAt = written[pool].UpdatedAt; equality.Semantic.DeepEqual(status, written[pool]) && s.clock.Since(status.UpdatedAt.Time) < heartbeat {
				continue
			}
			status.UpdatedAt = metav1.NewTime(s.clock.Now())
			err := s.applySharedPool(ctx, status)
			if err == nil {
				written[pool] = status
			} else if !failing[pool] {
				log.FromContext(ctx).Error(err, "Could not write a SharedPool, so `duopool pools` is out of date; the pool is shared all the same")
			}
			failing[pool] = err != nil
		}
	}, interval)
}

func (s *poolSharer) poolStatuses() (all []v1alpha1.SharedPoolStatus) {
	for pool := range placement.Pool(2) {
		if s.pools[dag.PoolName(pool)].Shared() {
			status := s.ledger.Status(pool, s.clock.Now())
			status.WatchedNamespaces = s.namespaces
			all = append(all, status)
		}
	}
	return all
}

func (s *poolSharer) applySharedPool(ctx context.Context, status v1alpha1.SharedPoolStatus) error {
	ctx, cancel := context.WithTimeout(ctx, createTimeout)
	defer cancel()
	object := &v1alpha1.SharedPool{TypeMeta: metav1.TypeMeta{APIVersion: v1alpha1.GroupVersion.String(), Kind: v1alpha1.SharedPoolKind}, Status: status}
	object.Name = sharedPoolName(status.Pool, s.namespaces)
	patch, err := json.Marshal(object)
	if err != nil {
		return err
	}
	return s.client.Patch(ctx, object, client.RawPatch(types.ApplyPatchType, patch), client.FieldOwner("duopool-controller"), client.ForceOwnership)
}

// sharedPoolName returns the name of a pool's SharedPool object. The name has a hash of the watched namespaces, if there
// are any, so that controllers for different namespaces do not write to the same object.
func sharedPoolName(pool v1alpha1.Pool, namespaces []string) string {
	name := strings.ToLower(string(pool))
	if len(namespaces) > 0 {
		name += "-" + dag.Hash(slices.Sorted(slices.Values(namespaces))...)[:8]
	}
	return name
}

// deleteStaleSharedPoolObjects deletes the SharedPool objects of pools that are no longer shared. A controller that is limited to
// some namespaces may lack the right to delete them. Clients can then tell from updatedAt that the object is stale.
func (r *reconciler) deleteStaleSharedPoolObjects(ctx context.Context, namespaces []string) {
	for _, pool := range []v1alpha1.Pool{v1alpha1.PoolA, v1alpha1.PoolB} {
		if r.builder.Pools[pool].Shared() {
			continue
		}
		err := r.client.Delete(ctx, &v1alpha1.SharedPool{ObjectMeta: metav1.ObjectMeta{Name: sharedPoolName(pool, namespaces)}})
		if client.IgnoreNotFound(err) != nil {
			log.FromContext(ctx).V(1).Info("Could not delete the SharedPool of a pool that is not shared", "pool", pool, "error", err)
		}
	}
}
