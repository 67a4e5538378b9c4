package history

import (
	"cmp"
	"math"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/placement"
)

const (
	// farRatio is how many times longer or shorter a task's work must be than any that ran on both pools, before the measured
	// speed-up is doubted for it. A GPU often gains little on small work, and much on large work.
	farRatio = 2
	// workloadsToPool is how many different items or sets of arguments each pool must have run, before the pools are compared
	// by their usual times although they ran different work.
	workloadsToPool = 3
)

// Prediction is what a history expects of one task on one pool. Its Model is nil if the history has nothing to go by.
type Prediction struct {
	Model *DurationModel
	// Scale multiplies the Model's estimates. It is 1 unless the Model is of the other pool.
	Scale float64
	// Outdated is true if the Prediction rests on samples of another version of the task.
	Outdated bool
	// Extrapolated is true if Scale is the speed-up of much shorter or much longer work.
	Extrapolated bool
}

// ApplyScale returns an estimate of the Prediction's Model, multiplied by its Scale.
func (p Prediction) ApplyScale(estimate time.Duration) time.Duration {
	if p.Scale == 1 {
		return estimate
	}
	return time.Duration(min(p.Scale*float64(estimate), float64(dag.LongestSample))).Round(time.Millisecond)
}

// TaskModel predicts the durations of one version of a task, or of all the items of a fan-out, on both pools.
//
// Samples are pooled while the task takes about the same time for all its items and arguments. Otherwise each workload, which
// is an item with its arguments, has samples of its own. A workload that has run on only one pool gets its time on the other
// from the speed-up of the most similar workload that has run on both.
type TaskModel struct {
	version string
	// samples has a version and arguments filled in for the samples that were stored with none.
	samples [2][]v1alpha1.Sample
	// items and arguments say whether the durations depend on those.
	items, arguments durationSimilarity
	pooled           [2]Prediction
	// groupings has the samples split by item and arguments, and then by item alone. A split is left out if the durations do
	// not depend on it.
	groupings []*samplesByItemAndArguments
	// itemsRun has the items that have succeeded on either pool.
	itemsRun sets.Set[string]
	// forNewWorkload caches the prediction for an item and arguments that have never run. It is nil until it is needed.
	forNewWorkload *[2]Prediction
}

// samplesByItemAndArguments has a task's samples split by their item, by their arguments, or by both.
type samplesByItemAndArguments struct {
	byItem, byArguments bool
	groups              map[itemAndArguments]*sampleGroup
	// paired lists the groups that have samples on both pools, in the order of their first samples.
	paired []*sampleGroup
}

// sampleGroup has the samples, on each pool, of one item or one set of arguments.
type sampleGroup struct {
	samples [2][]v1alpha1.Sample
	// fitted caches the predictions from these samples. It is nil until it is needed.
	fitted *[2]Prediction
}

// FitTask returns the model of one version of a task, from the task's samples in the history. An empty version stands for the
// newest one.
func FitTask(entry *v1alpha1.TaskHistory, version string) *TaskModel {
	m, first := &TaskModel{version: cmp.Or(version, NewestVersion(entry)), itemsRun: sets.New[string]()}, oldestSampleWithVersion(entry)
	var timings [2][]sizeAdjustedDuration
	for pool := range placement.Pool(2) {
		m.samples[pool] = slices.Clone(*samplesOnPool(&entry.PoolSamples, pool))
		for i := range m.samples[pool] {
			if s := &m.samples[pool][i]; s.Version == "" {
				s.Version, s.Arguments = first.Version, cmp.Or(s.Arguments, first.Arguments)
			}
		}
		m.pooled[pool] = m.fit(m.samples[pool])
	}
	all := slices.Concat(m.samples[:]...)
	for _, s := range all {
		m.itemsRun.Insert(s.Item)
	}
	if !slices.ContainsFunc(all, func(s v1alpha1.Sample) bool { return itemAndArgumentsOf(s) != itemAndArgumentsOf(all[0]) }) {
		return m
	}
	for pool := range timings {
		timings[pool] = sizeAdjustedDurations(m.samples[pool])
		m.items = max(m.items, similarityAcrossItems(timings[pool]))
	}
	byItem := m.items > alike
	m.arguments = max(similarityAcrossArguments(timings[0], byItem), similarityAcrossArguments(timings[1], byItem))
	// All items are assumed to take the same time until samples show otherwise. Different arguments are assumed to take
	// different times until samples show otherwise.
	if m.arguments != alike && slices.ContainsFunc(all, func(s v1alpha1.Sample) bool { return s.Arguments != all[0].Arguments }) {
		m.groupings = append(m.groupings, m.groupSamplesBy(byItem, true))
	}
	if byItem {
		m.groupings = append(m.groupings, m.groupSamplesBy(true, false))
	}
	return m
}

// fit returns the Prediction of some samples. It uses those of other versions only if there are none of the model's version.
func (m *TaskModel) fit(samples []v1alpha1.Sample) Prediction {
	current := slices.DeleteFunc(slices.Clone(samples), func(s v1alpha1.Sample) bool { return !sameVersion(s.Version, m.version) })
	if model := FitDurationModel(current); model.HasSamples() {
		return Prediction{Model: &model, Scale: 1}
	}
	if model := FitDurationModel(samples); model.HasSamples() {
		return Prediction{Model: &model, Scale: 1, Outdated: true}
	}
	return Prediction{}
}

func (m *TaskModel) groupSamplesBy(item, arguments bool) *samplesByItemAndArguments {
	g := &samplesByItemAndArguments{byItem: item, byArguments: arguments, groups: map[itemAndArguments]*sampleGroup{}}
	for pool := range m.samples {
		for _, s := range m.samples[pool] {
			key := g.groupKeyFor(itemAndArgumentsOf(s))
			g.groups[key] = cmp.Or(g.groups[key], &sampleGroup{})
			own := g.groups[key]
			if own.samples[pool] = append(own.samples[pool], s); pool == 1 && len(own.samples[0]) > 0 && len(own.samples[1]) == 1 {
				g.paired = append(g.paired, own)
			}
		}
	}
	return g
}

func (g *samplesByItemAndArguments) groupKeyFor(w itemAndArguments) itemAndArguments {
	if !g.byItem {
		w.item = ""
	}
	if !g.byArguments {
		w.arguments = ""
	}
	return w
}

func (m *TaskModel) fitGroup(g *sampleGroup) [2]Prediction {
	if g.fitted == nil {
		g.fitted = &[2]Prediction{m.fit(g.samples[placement.A]), m.fit(g.samples[placement.B])}
	}
	return *g.fitted
}

// Predict returns what to expect on each pool of an item with some arguments.
func (m *TaskModel) Predict(item, arguments string) [2]Prediction {
	if len(m.groupings) == 0 {
		return m.pooled
	}
	for _, g := range m.groupings {
		if own := g.groups[g.groupKeyFor(itemAndArguments{item, arguments})]; own != nil {
			return m.fillInUnmeasuredPool(m.fitGroup(own), g)
		}
	}
	if m.forNewWorkload == nil {
		m.forNewWorkload = new(m.predictNewItemAndArguments())
	}
	return *m.forNewWorkload
}

// predictNewItemAndArguments predicts the times of an item and arguments that have never run. It assumes that they take the usual time
// on the pool that has run more different items or arguments.
func (m *TaskModel) predictNewItemAndArguments() [2]Prediction {
	g := m.groupings[len(m.groupings)-1]
	seen := g.countGroupsPerPool()
	if len(g.paired) == 0 && min(seen[placement.A], seen[placement.B]) >= workloadsToPool {
		return m.pooled
	}
	var usual [2]Prediction
	better := placement.A
	if cmp.Or(cmp.Compare(seen[placement.B], seen[placement.A]), cmp.Compare(m.lastMeasured(placement.B), m.lastMeasured(placement.A))) > 0 {
		better = placement.B
	}
	usual[better] = m.pooled[better]
	return m.fillInUnmeasuredPool(usual, g)
}

func (g *samplesByItemAndArguments) countGroupsPerPool() (counts [2]int) {
	for _, own := range g.groups {
		for pool := range counts {
			counts[pool] += min(len(own.samples[pool]), 1)
		}
	}
	return counts
}

func (m *TaskModel) lastMeasured(pool placement.Pool) v1alpha1.Timestamp {
	if samples := m.samples[pool]; len(samples) > 0 {
		return samples[len(samples)-1].At
	}
	return ""
}

// fillInUnmeasuredPool takes the predictions for one item and arguments, and fills in the pool on which those have no sample,
// or only samples of another version of the task.
func (m *TaskModel) fillInUnmeasuredPool(own [2]Prediction, g *samplesByItemAndArguments) [2]Prediction {
	for pool := range placement.Pool(2) {
		known := own[pool.Other()]
		if known.Model == nil || known.Scale != 1 || (own[pool].Model != nil && (!own[pool].Outdated || known.Outdated)) {
			continue
		}
		scaled, found := m.predictFromOtherPool(pool, known, g)
		switch {
		case found && (own[pool].Model == nil || !scaled.Outdated):
			own[pool] = scaled
		case own[pool].Model == nil && m.matchesOverallDuration(pool.Other(), known.Model):
			own[pool] = m.pooled[pool]
		}
	}
	return own
}

// matchesOverallDuration reports whether most of a task's arguments make no difference, and the arguments that own was fitted to take
// the usual time on a pool. Their time can then be compared with the usual time on the other pool.
func (m *TaskModel) matchesOverallDuration(pool placement.Pool, own *DurationModel) bool {
	if m.items > alike || m.arguments != mostlyAlike {
		return false
	}
	return math.Abs(math.Log(predictedSecondsAtSize(own, own.UsualSize)/predictedSecondsAtSize(m.pooled[pool].Model, own.UsualSize))) <= math.Log(alikeRatio)
}

// predictFromOtherPool predicts the time of an item and arguments on a pool from their time on the other pool. Among the items
// and arguments that have run on both pools, it takes the speed-up of those with the nearest duration, and prefers those that
// ran in the task's current version.
func (m *TaskModel) predictFromOtherPool(pool placement.Pool, known Prediction, g *samplesByItemAndArguments) (scaled Prediction, found bool) {
	nearest := math.Inf(1)
	for _, candidate := range g.paired {
		pair := m.fitGroup(candidate)
		from, to := pair[pool.Other()], pair[pool]
		if from.Model == nil || to.Model == nil {
			continue
		}
		size, outdated := from.Model.UsualSize, from.Outdated || to.Outdated
		distance := math.Abs(math.Log(predictedSecondsAtSize(from.Model, size) / predictedSecondsAtSize(known.Model, 0)))
		if !found || (scaled.Outdated && !outdated) || (scaled.Outdated == outdated && distance < nearest) {
			scaled = Prediction{Model: known.Model, Scale: predictedSecondsAtSize(to.Model, size) / predictedSecondsAtSize(from.Model, size), Outdated: outdated, Extrapolated: distance > math.Log(farRatio)}
			nearest, found = distance, true
		}
	}
	return scaled, found
}

// predictedSecondsAtSize returns a model's estimate for a size. The result is never 0, so that ratios of estimates are finite.
func predictedSecondsAtSize(m *DurationModel, size int64) float64 {
	return max(m.DurationAt(size, WithBytes).Seconds(), 1e-9)
}

// ItemHasSucceeded reports whether an item has succeeded on either pool.
func (m *TaskModel) ItemHasSucceeded(item string) bool { return m.itemsRun.Has(item) }
