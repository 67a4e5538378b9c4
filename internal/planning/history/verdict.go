package history

import (
	"maps"
	"math"
	"slices"
	"strings"

	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/placement"
)

// UnknownSpeedupReason says why a history cannot tell how much faster a task runs on pool B than on pool A. Users' programs read these
// values.
type UnknownSpeedupReason string

// These are the reasons why a task's speed-up is not known. The empty value means that it is known.
const (
	NotMeasured    UnknownSpeedupReason = "NotMeasured"
	OtherVersion   UnknownSpeedupReason = "OtherVersion"
	OtherWorkloads UnknownSpeedupReason = "OtherWorkloads"
	TooFewSamples  UnknownSpeedupReason = "TooFewSamples"
)

// MinSpeedup is how many times as fast pool B must be to count as a gain.
const MinSpeedup = 1.1

// PoolSpeedComparison is a task's times on both pools. They are for the same item and arguments, if any have run on both.
type PoolSpeedComparison struct {
	// On has no Model for a pool that has no samples.
	On [2]Prediction
	// Size is the size at which to compare the models. It is the usual size of the pool that has fewer samples.
	Size  int64
	Doubt UnknownSpeedupReason
}

// ComparePools returns the best comparison of the pools that a task's samples allow. If the task's time depends on its item or
// arguments, it takes the longest-running of those that have run on both pools.
func (m *TaskModel) ComparePools() PoolSpeedComparison {
	c := PoolSpeedComparison{On: m.pooled}
	a, b := c.On[placement.A].Model, c.On[placement.B].Model
	if a == nil || b == nil {
		for _, on := range c.On {
			if on.Model != nil {
				c.Size = on.Model.UsualSize
			}
		}
		c.Doubt = NotMeasured
		return c
	}
	if len(m.groupings) > 0 {
		c.On, c.Doubt = m.comparablePredictions()
		a, b = c.On[placement.A].Model, c.On[placement.B].Model
	}
	if c.Size = b.UsualSize; a.Samples < b.Samples {
		c.Size = a.UsualSize
	}
	switch {
	case c.On[placement.A].Outdated || c.On[placement.B].Outdated:
		c.Doubt = OtherVersion
	case c.Doubt == "" && !speedupIsConclusive(a, b, c.Size):
		c.Doubt = TooFewSamples
	}
	return c
}

func (m *TaskModel) comparablePredictions() (best [2]Prediction, _ UnknownSpeedupReason) {
	longest := 0.0
	for _, candidate := range m.groupings[0].paired {
		pair := m.fitGroup(candidate)
		if a, b := pair[placement.A], pair[placement.B]; a.Model != nil && b.Model != nil && !a.Outdated && !b.Outdated && predictedSecondsAtSize(a.Model, 0) > longest {
			best, longest = pair, predictedSecondsAtSize(a.Model, 0)
		}
	}
	seen := m.groupings[0].countGroupsPerPool()
	switch {
	case longest > 0:
		return best, ""
	case m.items <= alike && m.arguments == mostlyAlike && min(seen[placement.A], seen[placement.B]) >= workloadsToPool:
		return m.pooled, ""
	}
	return m.pooled, OtherWorkloads
}

// speedupIsConclusive reports whether more samples are unlikely to change whether pool B counts as faster, given each pool's
// model. One sample on each pool says nothing of the noise, so those must be far apart, unless the user has written them.
func speedupIsConclusive(a, b *DurationModel, size int64) bool {
	const clearRatio, standardErrors, negligible = 2, 2, 0.1
	margin := math.Abs(math.Log(predictedSecondsAtSize(a, size) / predictedSecondsAtSize(b, size) / MinSpeedup))
	if a.Samples+b.Samples <= 2 {
		writtenByHand := a.LastMeasured == "" && b.LastMeasured == ""
		return writtenByHand || margin >= math.Log(clearRatio/MinSpeedup)
	}
	uncertainty := standardErrors * max(a.Spread, b.Spread, 0) * math.Sqrt(1/float64(a.Samples)+1/float64(b.Samples))
	return uncertainty <= max(margin, negligible)
}

// NeedsSizeField reports whether a task's durations depend on its arguments, or may do so, in which case the field size would let
// runs with different arguments teach each other. parameters lists the numeric parameters that the durations may follow.
func (m *TaskModel) NeedsSizeField() (needed bool, parameters []string) {
	if len(m.groupings) == 0 || !m.groupings[0].byArguments {
		return false, nil
	}
	values := map[string]sets.Set[string]{}
	for _, s := range slices.Concat(m.samples[:]...) {
		for word := range strings.FieldsSeq(s.Arguments) {
			if name, value, named := strings.Cut(word, "="); named && !strings.HasPrefix(value, "#") {
				values[name] = values[name].Union(sets.New(value))
			}
		}
	}
	maps.DeleteFunc(values, func(_ string, seen sets.Set[string]) bool { return len(seen) < 2 })
	return true, slices.Sorted(maps.Keys(values))
}

// ItemDurationsDiffer reports whether some of a fan-out's items take much longer than others, with no size that explains it.
func (m *TaskModel) ItemDurationsDiffer() bool { return m.items > alike }
