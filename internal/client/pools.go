package client

import (
	"slices"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// CurrentPools returns the newest report on each pool, from controllers that watch the namespace. If there are none and
// strict is false, it uses the reports of other controllers.
func CurrentPools(reports []v1alpha1.SharedPool, namespace string, strict bool) (shared []v1alpha1.SharedPoolStatus) {
	elsewhere := func(p v1alpha1.SharedPool) bool {
		return len(p.Status.WatchedNamespaces) > 0 && !slices.Contains(p.Status.WatchedNamespaces, namespace)
	}
	if here := slices.DeleteFunc(slices.Clone(reports), elsewhere); len(here) > 0 || strict {
		reports = here
	}
	slices.SortFunc(reports, func(a, b v1alpha1.SharedPool) int { return b.Status.UpdatedAt.Compare(a.Status.UpdatedAt.Time) })
	for _, pool := range []v1alpha1.Pool{v1alpha1.PoolA, v1alpha1.PoolB} {
		if i := slices.IndexFunc(reports, func(p v1alpha1.SharedPool) bool { return p.Status.Pool == pool }); i >= 0 {
			shared = append(shared, reports[i].Status)
		}
	}
	return shared
}
