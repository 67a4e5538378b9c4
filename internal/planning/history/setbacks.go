package history

import (
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/placement"
)

// FailuresAndStoppedTrials sums up the failures and the stopped trials that a history has for one version of a task on one
// pool.
type FailuresAndStoppedTrials struct {
	// FailedTrial is true if this version has failed on the pool, and has then succeeded on the other pool.
	FailedTrial bool
	// Avoid is true if the task's latest attempts on the pool have failed, and the other pool looks better.
	Avoid bool
	// FailedItems has the items that have failed on the pool. Unexplained counts those that have not run on the other pool
	// since, so that it is not known whether the item or the pool is at fault.
	FailedItems sets.Set[string]
	Unexplained int
	// Stopped lists the trials of this version that were stopped on the pool.
	Stopped []v1alpha1.Sample
	// Outdated is true if another version of the task has failed or was stopped on the pool, and this version has done neither.
	Outdated bool
}

// FailuresAndStoppedTrialsOf returns the failures and the stopped trials of one version of a task on a pool. An empty version
// matches all versions.
func FailuresAndStoppedTrialsOf(entry *v1alpha1.TaskHistory, pool placement.Pool, version string) (s FailuresAndStoppedTrials) {
	name, otherVersions := dag.PoolName(pool), false
	// A failedTrial that was written by hand may contradict the pool's samples.
	if entry.FailedTrial == name && !HasSucceeded(entry, pool, version) {
		s.FailedTrial = sameVersion(failedTrialVersion(entry), version)
		s.Avoid, otherVersions = true, !s.FailedTrial
	}
	otherPoolWorks := len(*samplesOnPool(&entry.PoolSamples, pool.Other())) > 0
	for i, f := range entry.Failures {
		current := sameVersion(f.Version, version)
		// This version failed here and then succeeded on the other pool, which sets failedTrial. If that field is empty, the
		// user has removed it, to have the pool tried again.
		if f.Pool != name || (current && f.OnOtherPool == v1alpha1.AttemptSucceeded) {
			continue
		}
		blamesPool := f.OnOtherPool != v1alpha1.AttemptFailed
		s.Avoid = s.Avoid || (otherPoolWorks && blamesPool) || (!otherPoolWorks && i == len(entry.Failures)-1)
		if otherVersions = otherVersions || (!current && blamesPool); current {
			if s.FailedItems = s.FailedItems.Union(sets.New(f.Item)); blamesPool {
				s.Unexplained++
			}
		}
	}
	for _, stopped := range *samplesOnPool(&entry.AtLeast, pool) {
		if sameVersion(stopped.Version, version) {
			s.Stopped = append(s.Stopped, stopped)
		} else {
			otherVersions = true
		}
	}
	s.Outdated = otherVersions && !s.FailedTrial && len(s.Stopped)+len(s.FailedItems) == 0
	return s
}

// RemeasureDue reports whether a version of a task should be tried on a pool where only other versions of the task have run.
//
// A version earns that trial once it has run before, so a pipeline whose image changes in every run is not on trial in every
// run. The more versions have been tried on the pool, the more runs must pass between two trials. Any version is tried once the
// task's last attempt on the pool is 20 runs or 30 days old.
func RemeasureDue(entry *v1alpha1.TaskHistory, pool placement.Pool, version string) bool {
	const longestBackoff, oldAfterRuns, oldAfter = 8, 20, 30 * 24 * time.Hour
	var lastTried v1alpha1.Timestamp
	versions := sets.New[string]()
	for _, s := range slices.Concat(*samplesOnPool(&entry.PoolSamples, pool), *samplesOnPool(&entry.AtLeast, pool)) {
		lastTried = max(lastTried, s.At)
		versions.Insert(s.Version)
	}
	for _, f := range entry.Failures {
		if f.Pool == dag.PoolName(pool) {
			lastTried = max(lastTried, f.At)
			versions.Insert(f.Version)
		}
	}
	since := slices.DeleteFunc(slices.Clone(*samplesOnPool(&entry.PoolSamples, pool.Other())), func(s v1alpha1.Sample) bool { return s.At < lastTried })
	runs := CountRuns(since)
	if runs == 0 {
		return false
	}
	if runs >= oldAfterRuns || (lastTried != "" && ParseTimestamp(since[len(since)-1].At).Sub(ParseTimestamp(lastTried)) >= oldAfter) {
		return true
	}
	versions.Delete("")
	return HasSucceeded(entry, pool.Other(), version) && runs >= min(1<<min(max(len(versions)-1, 0), 10), longestBackoff)
}

// ParseTimestamp parses a sample's time. It returns the zero time if there is none.
func ParseTimestamp(at v1alpha1.Timestamp) time.Time {
	parsed, _ := time.Parse(time.RFC3339, string(at))
	return parsed
}
