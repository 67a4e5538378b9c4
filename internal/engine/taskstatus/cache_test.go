package taskstatus

import (
	"testing"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
)

func TestCacheStateFollowsBothPhases(t *testing.T) {
	for _, c := range []struct {
		phase                  v1alpha1.TaskPhase
		cache                  v1alpha1.CachePhase
		found, storing, helped bool
	}{
		{v1alpha1.TaskWaiting, v1alpha1.CacheRestoring, true, false, true},
		{v1alpha1.TaskSkipped, v1alpha1.CacheReadingVersions, false, false, false},
		{v1alpha1.TaskSucceeded, v1alpha1.CacheStoring, false, true, true},
		{v1alpha1.TaskSucceeded, v1alpha1.CacheFound, true, false, false},
	} {
		task := &v1alpha1.TaskStatus{Name: "t", Phase: c.phase, Attempt: 1, Cache: &v1alpha1.CacheStatus{Phase: c.cache, HelperPod: 1, HelperSince: &metav1.MicroTime{}}}
		if FoundInCache(task) != c.found || StoringInCache(task) != c.storing || HasCacheHelper(task) != c.helped || CacheHelperAttempt(task) == LatestAttempt(task) {
			t.Errorf("wrong for %+v", c)
		}
	}
}
