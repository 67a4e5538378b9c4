package client

import (
	"cmp"
	"slices"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// NewestPoolStatuses returns the newest status of each shared pool, among those written by controllers that watch the namespace.
// If there are none and thisNamespaceOnly is false, it uses the statuses that other controllers have written.
func NewestPoolStatuses(reports []v1alpha1.SharedPool, namespace string, thisNamespaceOnly bool) (statuses []v1alpha1.SharedPoolStatus) {
	elsewhere := func(p v1alpha1.SharedPool) bool {
		return len(p.Status.WatchedNamespaces) > 0 && !slices.Contains(p.Status.WatchedNamespaces, namespace)
	}
	if here := slices.DeleteFunc(slices.Clone(reports), elsewhere); len(here) > 0 || thisNamespaceOnly {
		reports = here
	}
	slices.SortFunc(reports, func(a, b v1alpha1.SharedPool) int { return b.Status.UpdatedAt.Compare(a.Status.UpdatedAt.Time) })
	for _, report := range reports {
		isSame := func(s v1alpha1.SharedPoolStatus) bool {
			return s.Pool == report.Status.Pool && s.Flavor == report.Status.Flavor
		}
		if !slices.ContainsFunc(statuses, isSame) {
			statuses = append(statuses, report.Status)
		}
	}
	slices.SortFunc(statuses, func(a, b v1alpha1.SharedPoolStatus) int {
		return cmp.Or(cmp.Compare(a.Pool, b.Pool), cmp.Compare(a.Flavor, b.Flavor))
	})
	return statuses
}
