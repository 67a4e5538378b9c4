package estimate

import (
	"cmp"
	"slices"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/history"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// taskMeasurements is what the history and the run itself have measured of one task, or of all the items of one fan-out.
type taskMeasurements struct {
	// stored is the task's history as the run has read it, without the run's own samples.
	stored v1alpha1.TaskHistory
	// own has the run's latest samples on each pool.
	own [2][]v1alpha1.Sample
	// current is the task's stored history plus all that the run has measured since it read that history.
	current v1alpha1.TaskHistory
	// byVersion caches what the measurements say of each version of the task. It is emptied whenever a measurement is added.
	byVersion map[versionAndPair]*versionMeasurements
	// measuredOn caches on which flavors the task has samples. It is nil while it is out of date.
	measuredOn *measuredFlavors
}

// flavorPair is two flavors that are compared. In a cluster with no flavors, those are always the two pools.
type flavorPair [2]pools.FlavorID

var bothPools = flavorPair{pools.DefaultFlavor(placement.A), pools.DefaultFlavor(placement.B)}

type versionAndPair struct {
	version string
	pair    flavorPair
}

// versionMeasurements is what a task's measurements say of one version of the task on two flavors.
type versionMeasurements struct {
	// current is the task's history, with the two flavors in the place of the pools.
	current  *v1alpha1.TaskHistory
	model    *history.TaskModel
	setbacks [2]history.FailuresAndStoppedTrials
	// earlierRuns counts the other runs that have measured the task on each pool.
	earlierRuns [2]int
	// remeasureDue is true for a pool that is due for a new trial, in case only other versions of the task have run there.
	remeasureDue [2]bool
	// durations caches the models' estimates, since the items of a fan-out often share them.
	durations map[modelAndSize]time.Duration
}

type modelAndSize struct {
	model *history.DurationModel
	size  int64
}

func (e *Estimator) measurementsOfTask(entry string) *taskMeasurements {
	if e.tasks[entry] == nil {
		stored := cmp.Or(e.stored.TaskHistory(entry), &v1alpha1.TaskHistory{})
		e.tasks[entry] = &taskMeasurements{stored: *stored.DeepCopy(), current: *stored.DeepCopy()}
	}
	return e.tasks[entry]
}

func (t *taskMeasurements) add(m history.Measurement) {
	if m.Subject != history.Duration || t.current.FailedTrial != "" || len(t.current.Failures)+len(t.current.AtLeast.A)+len(t.current.AtLeast.B) > 0 {
		history.AddToTaskHistory(&t.current, m)
	}
	if t.byVersion, t.measuredOn = nil, nil; m.Subject != history.Duration {
		return
	}
	stored, current := &t.stored.A, &t.current.A
	if m.Pool == placement.B {
		stored, current = &t.stored.B, &t.current.B
	}
	// After a restart, the history holds some of the run's own samples already.
	*stored = slices.DeleteFunc(*stored, func(s v1alpha1.Sample) bool { return s.ID == m.Sample.ID })
	t.own[m.Pool] = appendCurrentRunSample(t.own[m.Pool], m.Sample)
	*current = slices.Concat(*stored, t.own[m.Pool])
}

// appendCurrentRunSample adds a sample to a run's latest samples. Without its ID, the sample counts as much as a whole earlier run. So a
// fan-out learns from its own first items.
func appendCurrentRunSample(own []v1alpha1.Sample, sample v1alpha1.Sample) []v1alpha1.Sample {
	sample.ID = ""
	return append(own[max(len(own)+1-maxOwnSamples, 0):], sample)
}

func (t *taskMeasurements) forVersion(version string, pair flavorPair, flavors pools.Flavors) *versionMeasurements {
	key := versionAndPair{version, pair}
	if v := t.byVersion[key]; v != nil {
		return v
	}
	current, stored := &t.current, &t.stored
	if flavors.Listed() {
		sideOf := func(f history.PoolFlavor) int {
			if id, known := flavorOfSample(flavors, f); known {
				return slices.Index(pair[:], id)
			}
			return -1
		}
		current, stored = history.CompareFlavors(current, sideOf), history.CompareFlavors(stored, sideOf)
	}
	v := &versionMeasurements{
		current: current, model: history.FitTask(current, version), durations: map[modelAndSize]time.Duration{},
		earlierRuns: [2]int{history.CountRuns(stored.A), history.CountRuns(stored.B)},
	}
	for pool := range placement.Pool(2) {
		v.setbacks[pool], v.remeasureDue[pool] = history.FailuresAndStoppedTrialsOf(current, pool, version), history.RemeasureDue(stored, pool, version)
	}
	if t.byVersion == nil {
		t.byVersion = map[versionAndPair]*versionMeasurements{}
	}
	t.byVersion[key] = v
	return v
}

// latestProducedBytes returns the size of the files that the task has produced lately.
func (t *taskMeasurements) latestProducedBytes() (bytes int64) {
	for _, samples := range [][]v1alpha1.Sample{t.current.A, t.current.B} {
		if len(samples) > 0 {
			bytes = max(bytes, samples[len(samples)-1].ProducedBytes)
		}
	}
	return bytes
}

func (v *versionMeasurements) durationOf(p history.Prediction, size int64, growth history.SizeExponent) time.Duration {
	key := modelAndSize{p.Model, size}
	if _, known := v.durations[key]; !known {
		v.durations[key] = p.Model.DurationAt(size, growth)
	}
	return p.ApplyScale(v.durations[key])
}

// minDurationFromStoppedTrials returns the least time that a task takes on a pool, going by the trials that were stopped there. known is the task's
// time on the other pool. A stopped trial says nothing of work that is much shorter or longer than its own.
func (v *versionMeasurements) minDurationFromStoppedTrials(pool placement.Pool, known time.Duration, growth history.SizeExponent) (least time.Duration) {
	const similarRatio = 2
	for _, stopped := range v.setbacks[pool].Stopped {
		ratio := 1.0
		if then := v.model.Predict(stopped.Item, stopped.Arguments)[pool.Other()]; then.Model != nil {
			ratio = float64(known) / float64(max(v.durationOf(then, stopped.Size, growth), 1))
		}
		if ratio <= similarRatio && ratio*similarRatio >= 1 {
			least = max(least, time.Duration(ratio*float64(stopped.Duration.Parse())).Round(time.Millisecond))
		}
	}
	return least
}
