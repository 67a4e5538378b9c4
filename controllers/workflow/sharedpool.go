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
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/apimachinery/pkg/util/validation"
	"k8s.io/apimachinery/pkg/util/wait"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
)

// +kubebuilder:rbac:groups=duopool.io,resources=sharedpools,verbs=list;create;patch;delete

// publishPoolStatusLoop writes the status of each shared pool to its SharedPool object, until ctx ends.
func (s *poolSharer) publishPoolStatusLoop(ctx context.Context) {
	const interval, heartbeat = time.Second, 50 * time.Second
	written, failing := map[string]v1alpha1.SharedPoolStatus{}, map[string]bool{}
	wait.UntilWithContext(ctx, func(ctx context.Context) {
		// Free slots are also given out on this timer, because some waits end without a watch event, such as the wait for a
		// pool to drain.
		s.enqueueWorkflows(s.grantFreeSlots())
		for _, status := range s.poolStatuses() {
			pool := sharedPoolName(status.Pool, status.Flavor, s.namespaces)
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
	for queue := range s.pools.Flavors().SlotQueues().All() {
		status := s.ledger.Status(queue)
		status.WatchedNamespaces = s.namespaces
		all = append(all, status)
	}
	return all
}

func (s *poolSharer) applySharedPool(ctx context.Context, status v1alpha1.SharedPoolStatus) error {
	ctx, cancel := context.WithTimeout(ctx, createTimeout)
	defer cancel()
	object := &v1alpha1.SharedPool{TypeMeta: metav1.TypeMeta{APIVersion: v1alpha1.GroupVersion.String(), Kind: v1alpha1.SharedPoolKind}, Status: status}
	object.Name = sharedPoolName(status.Pool, status.Flavor, s.namespaces)
	patch, err := json.Marshal(object)
	if err != nil {
		return err
	}
	return s.client.Patch(ctx, object, client.RawPatch(types.ApplyPatchType, patch), client.FieldOwner("duopool-controller"), client.ForceOwnership)
}

// sharedPoolName returns the name of a pool's SharedPool object. The name has a hash of the watched namespaces, if there
// are any, so that controllers for different namespaces do not write to the same object.
func sharedPoolName(pool v1alpha1.Pool, flavor string, namespaces []string) string {
	name := strings.ToLower(string(pool))
	switch {
	case flavor == "":
	case len(validation.IsDNS1123Subdomain(flavor)) == 0:
		name += "." + flavor
	default:
		name += "." + dag.ShortHash(flavor)
	}
	if len(namespaces) > 0 {
		name += "-" + dag.Hash(slices.Sorted(slices.Values(namespaces))...)[:8]
	}
	return name
}

// deleteStaleSharedPoolObjects deletes the SharedPool objects of pools and flavors that are no longer shared. A controller that is
// limited to some namespaces may lack the right to do so. Clients can then tell from updatedAt that the object is stale.
func (r *reconciler) deleteStaleSharedPoolObjects(ctx context.Context, namespaces []string) {
	stale, listed := sets.New(sharedPoolName(v1alpha1.PoolA, "", namespaces), sharedPoolName(v1alpha1.PoolB, "", namespaces)), &v1alpha1.SharedPoolList{}
	_ = r.apiReader.List(ctx, listed) // Without the list, only the objects of whole pools are deleted.
	for _, object := range listed.Items {
		if object.Name == sharedPoolName(object.Status.Pool, object.Status.Flavor, namespaces) {
			stale.Insert(object.Name)
		}
	}
	for f := range r.builder.Pools.Flavors().All() {
		if f.Shared() && f.OwnSlots {
			stale.Delete(sharedPoolName(f.PoolName(), f.Name, namespaces))
		} else if f.Shared() {
			stale.Delete(sharedPoolName(f.PoolName(), "", namespaces))
		}
	}
	for name := range stale {
		if err := r.client.Delete(ctx, &v1alpha1.SharedPool{ObjectMeta: metav1.ObjectMeta{Name: name}}); client.IgnoreNotFound(err) != nil {
			log.FromContext(ctx).V(1).Info("Could not delete the SharedPool of a pool that is not shared", "name", name, "error", err)
		}
	}
}
