package taskstatus

import (
	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/naming"
)

// CachePhase returns how far a task has come in finding or storing its result. It is empty for a task that has not begun to.
func CachePhase(task *v1alpha1.TaskStatus) v1alpha1.CachePhase {
	if task.Cache == nil {
		return ""
	}
	return task.Cache.Phase
}

// FoundInCache reports whether a task has taken its result from the cache, or is expected to.
func FoundInCache(task *v1alpha1.TaskStatus) bool {
	phase := CachePhase(task)
	return phase == v1alpha1.CacheFound || phase == v1alpha1.CacheRestoring
}

// StoringInCache reports whether a task has succeeded, and its result is still on its way into the cache.
func StoringInCache(task *v1alpha1.TaskStatus) bool {
	return task.Phase == v1alpha1.TaskSucceeded && CachePhase(task) == v1alpha1.CacheStoring
}

// HasCacheHelper reports whether a helper pod works for the task's cache, or has been asked for.
func HasCacheHelper(task *v1alpha1.TaskStatus) bool {
	return task.Cache != nil && task.Cache.HelperSince != nil && (StoringInCache(task) || (task.Phase == v1alpha1.TaskWaiting && !task.Kept))
}

// CacheHelperAttempt identifies the task's latest helper pod.
func CacheHelperAttempt(task *v1alpha1.TaskStatus) naming.Attempt {
	return naming.Attempt{Task: task.Name, Generation: task.Generation, Number: task.Cache.HelperPod, Transfer: "cache"}
}
