package history

import (
	"cmp"
	"slices"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/placement"
)

const (
	// maxUnevenSamples takes the place of maxSamples for a task whose duration depends on its item or its arguments.
	maxUnevenSamples = 256
	// maxFailuresOrStoppedTrials is how many failures, and how many stopped trials on each pool, a history keeps for a task.
	maxFailuresOrStoppedTrials = 8
)

// AddToTaskHistory adds a task's measurement to the task's part of the history. Adding the same measurements again, in the same
// order, changes nothing.
func AddToTaskHistory(entry *v1alpha1.TaskHistory, m Measurement) {
	// A new version may run where the old one could not. The old failure stays listed, and delays the next trial.
	if entry.FailedTrial != "" && m.Sample.Version != "" && !sameVersion(failedTrialVersion(entry), m.Sample.Version) {
		failure := failureOfFailedTrial(entry)
		if failure == nil {
			entry.Failures = append(entry.Failures, v1alpha1.PoolFailure{Pool: entry.FailedTrial, Version: oldestVersion(entry), At: LastMeasured(entry)})
		}
		// A run of an older version adds its measurements again after a restart, and those must not clear a newer failure.
		if failure == nil || failure.At <= m.Sample.At {
			entry.FailedTrial = ""
		}
	}
	switch {
	// After a restart a run adds its measurements again, and a failure or a stopped trial may then be older than the task's
	// success.
	case m.Subject != Duration && hasSucceededSince(entry, m.Sample):
	case m.Subject == AtLeast:
		stopped := samplesOnPool(&entry.AtLeast, m.Pool)
		*stopped = keepLatestOfEachFlavor(insertSample(*stopped, m.Sample), maxFailuresOrStoppedTrials)
	case m.Subject == Failure:
		addFailure(entry, m)
	default:
		addSuccess(entry, m)
	}
}

func hasSucceededSince(entry *v1alpha1.TaskHistory, setback v1alpha1.Sample) bool {
	return slices.ContainsFunc(slices.Concat(entry.A, entry.B), func(s v1alpha1.Sample) bool {
		return s.At >= setback.At && s.Item == setback.Item && s.Version == setback.Version && runOf(s) == runOf(setback)
	})
}

func addSuccess(entry *v1alpha1.TaskHistory, m Measurement) {
	pool, sample := dag.PoolName(m.Pool), m.Sample
	samples, stopped := samplesOnPool(&entry.PoolSamples, m.Pool), samplesOnPool(&entry.AtLeast, m.Pool)
	*samples = trimEachFlavor(insertSample(*samples, sample), trimTaskSamples)
	*stopped = slices.DeleteFunc(*stopped, func(old v1alpha1.Sample) bool {
		return old.At <= sample.At && samePlace(pool, old.Flavor, pool, sample.Flavor) && (old.Version != sample.Version || (old.Item == sample.Item && old.Arguments == sample.Arguments))
	})
	if entry.FailedTrial == pool {
		entry.FailedTrial = ""
	}
	entry.Failures = slices.DeleteFunc(entry.Failures, func(f v1alpha1.PoolFailure) bool {
		itemMended := f.Item == sample.Item && f.OnOtherPool == v1alpha1.AttemptFailed
		return f.At <= sample.At && (samePlace(f.Pool, f.Flavor, pool, sample.Flavor) || itemMended)
	})
	for i := range entry.Failures {
		if f := &entry.Failures[i]; !samePlace(f.Pool, f.Flavor, pool, sample.Flavor) && f.OnOtherPool == "" && f.Item == sample.Item && f.Version == sample.Version {
			// A failure on one flavor says nothing of its pool's other flavors.
			if f.OnOtherPool = v1alpha1.AttemptSucceeded; f.Flavor == "" {
				entry.FailedTrial = f.Pool
			}
		}
	}
}

// addFailure lists a failure unless the task is known to work on that pool. An item that fails on both pools, as for a typo
// or a corrupt file, says nothing against either pool.
func addFailure(entry *v1alpha1.TaskHistory, m Measurement) {
	failure := v1alpha1.PoolFailure{Pool: dag.PoolName(m.Pool), Flavor: m.Sample.Flavor, Version: m.Sample.Version, Item: m.Sample.Item, At: m.Sample.At}
	for i := range entry.Failures {
		if f := &entry.Failures[i]; !samePlace(f.Pool, f.Flavor, failure.Pool, failure.Flavor) && f.Item == failure.Item && f.Version == failure.Version && f.At <= failure.At && f.OnOtherPool != v1alpha1.AttemptSucceeded {
			f.OnOtherPool, failure.OnOtherPool = v1alpha1.AttemptFailed, v1alpha1.AttemptFailed
		}
	}
	if hasSucceededOnFlavor(entry, m.Pool, failure.Flavor, failure.Version) || (entry.FailedTrial == failure.Pool && failure.Flavor == "") {
		return
	}
	isSame := func(f v1alpha1.PoolFailure) bool {
		return samePlace(f.Pool, f.Flavor, failure.Pool, failure.Flavor) && f.Item == failure.Item && f.Version == failure.Version
	}
	if i := slices.IndexFunc(entry.Failures, isSame); i >= 0 {
		if entry.Failures[i].OnOtherPool == v1alpha1.AttemptFailed {
			failure.OnOtherPool = v1alpha1.AttemptFailed
		}
		entry.Failures = slices.Delete(entry.Failures, i, i+1)
	}
	if entry.Failures = append(entry.Failures, failure); len(entry.Failures) > maxFailuresOrStoppedTrials {
		entry.Failures = slices.Delete(entry.Failures, 0, 1)
	}
}

// HasSucceeded reports whether a task's history has a sample of this version of the task on a pool.
func HasSucceeded(entry *v1alpha1.TaskHistory, pool placement.Pool, version string) bool {
	return hasSucceededOnFlavor(entry, pool, "", version)
}

// hasSucceededOnFlavor is HasSucceeded for one flavor of the pool, or for any if flavor is empty.
func hasSucceededOnFlavor(entry *v1alpha1.TaskHistory, pool placement.Pool, flavor, version string) bool {
	unversioned := oldestVersion(entry)
	return slices.ContainsFunc(*samplesOnPool(&entry.PoolSamples, pool), func(s v1alpha1.Sample) bool {
		return (flavor == "" || s.Flavor == flavor) && sameVersion(cmp.Or(s.Version, unversioned), version)
	})
}

// sameVersion reports whether two versions may be the same. An empty version is one that is not known.
func sameVersion(a, b string) bool { return a == "" || b == "" || a == b }

// oldestVersion returns the version of a task's oldest sample that has one. The task's samples without a version count as that
// version. It returns "" if no sample has one.
func oldestVersion(entry *v1alpha1.TaskHistory) string { return oldestSampleWithVersion(entry).Version }

// oldestSampleWithVersion returns the oldest sample that has a version, or the zero Sample.
func oldestSampleWithVersion(entry *v1alpha1.TaskHistory) (oldest v1alpha1.Sample) {
	for _, samples := range [][]v1alpha1.Sample{entry.A, entry.B} {
		i := slices.IndexFunc(samples, func(s v1alpha1.Sample) bool { return s.Version != "" })
		if i >= 0 && (oldest.Version == "" || samples[i].At < oldest.At) {
			oldest = samples[i]
		}
	}
	return oldest
}

// NewestVersion returns the version of a task's newest sample, which may be "".
func NewestVersion(entry *v1alpha1.TaskHistory) string {
	var newest v1alpha1.Sample
	for _, s := range slices.Concat(entry.A, entry.B) {
		if s.At >= newest.At {
			newest = s
		}
	}
	return newest.Version
}

// failureOfFailedTrial returns the failure that has set the field failedTrial in a task's history, because the task then succeeded
// on the other pool. It returns nil if that failure is not listed.
func failureOfFailedTrial(entry *v1alpha1.TaskHistory) *v1alpha1.PoolFailure {
	for i, f := range slices.Backward(entry.Failures) {
		if f.Pool == entry.FailedTrial && f.OnOtherPool == v1alpha1.AttemptSucceeded {
			return &entry.Failures[i]
		}
	}
	return nil
}

// failedTrialVersion returns the version of the task that the field failedTrial in its history is about, or "" if it is about
// all versions.
func failedTrialVersion(entry *v1alpha1.TaskHistory) string {
	if f := failureOfFailedTrial(entry); f != nil {
		return f.Version
	}
	return oldestVersion(entry)
}

// trimTaskSamples keeps a task's samples on one pool within their limit. If the durations depend on the item or the arguments, it
// drops the oldest sample of the item and arguments that have the most, so that each keeps a sample.
func trimTaskSamples(samples []v1alpha1.Sample) []v1alpha1.Sample {
	const samplesPerWorkload = 3
	if len(samples) <= maxSamples {
		return samples
	}
	if !durationsVaryByItemOrArguments(samples) {
		return dropExcessSamples(samples, maxSamples)
	}
	counts, most := map[itemAndArguments]int{}, 0
	for _, s := range samples {
		counts[itemAndArgumentsOf(s)]++
		most = max(most, counts[itemAndArgumentsOf(s)])
	}
	if most <= samplesPerWorkload && len(samples) <= maxUnevenSamples {
		return samples
	}
	oldest := slices.IndexFunc(samples, func(s v1alpha1.Sample) bool { return counts[itemAndArgumentsOf(s)] == most })
	return slices.Delete(samples, oldest, oldest+1)
}
