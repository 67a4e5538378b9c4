package history

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// itemAndArguments is the fan-out item and the arguments with which a task ran in one sample. This package calls that pair a workload.
type itemAndArguments struct{ item, arguments string }

func itemAndArgumentsOf(s v1alpha1.Sample) itemAndArguments {
	return itemAndArguments{s.Item, s.Arguments}
}

// durationSimilarity says whether a task takes the same time for all its items, or for all its arguments.
type durationSimilarity uint8

// These are ordered. When several comparisons are combined, the result is the highest of their values.
const (
	// notCompared means that no two items, or no two sets of arguments, have been measured on the same pool.
	notCompared durationSimilarity = iota
	alike
	// mostlyAlike means that a few differ from the rest, as a smoke run does from the real runs.
	mostlyAlike
	unlike
)

const (
	// Times that are within minDifferenceSeconds of each other are alike, because a kubelet reports in whole seconds.
	minDifferenceSeconds = 1.5
	// Two times are alike if they are within alikeRatio, or within the noise of repeated samples. Until an item has been
	// measured twice that noise is not known, and the ratio alikeRatioOfNewItems is used in its place.
	alikeRatio, alikeRatioOfNewItems = 1.5, 4
)

// sizeAdjustedDuration is one sample's duration in seconds, corrected for the sample's size.
type sizeAdjustedDuration struct {
	itemAndArguments
	seconds float64
}

// sizeAdjustedDurations returns the durations of one pool's samples, each scaled to the usual size. So samples that differ only
// because of their sizes get equal durations.
func sizeAdjustedDurations(samples []v1alpha1.Sample) []sizeAdjustedDuration {
	var bySize DurationModel
	if slices.ContainsFunc(samples, func(s v1alpha1.Sample) bool { return s.Size > 0 }) {
		bySize = FitDurationModel(samples)
	}
	timings := make([]sizeAdjustedDuration, 0, len(samples))
	for _, s := range samples {
		seconds := max(s.Duration.Parse().Seconds(), 1e-3)
		if bySize.UsualSize > 0 && s.Size > 0 {
			seconds *= max(bySize.DurationAt(0, WithBytes).Seconds(), 1e-3) / max(bySize.DurationAt(s.Size, WithBytes).Seconds(), 1e-3)
		}
		timings = append(timings, sizeAdjustedDuration{itemAndArgumentsOf(s), seconds})
	}
	return timings
}

// similarityAcrossItems says whether the items that ran with the same arguments took the same time.
func similarityAcrossItems(timings []sizeAdjustedDuration) durationSimilarity {
	return similarityWithinPartitions(timings, alikeRatioOfNewItems, func(w itemAndArguments) (string, string) { return w.arguments, w.item })
}

// similarityAcrossArguments says whether a task took the same time with all its arguments. If byItem is true, only durations of the same
// item are compared.
func similarityAcrossArguments(timings []sizeAdjustedDuration, byItem bool) durationSimilarity {
	return similarityWithinPartitions(timings, alikeRatio, func(w itemAndArguments) (string, string) {
		if byItem {
			return w.item, w.arguments
		}
		return "", w.arguments
	})
}

// durationsVaryByItemOrArguments reports whether one pool's samples show that a task's duration depends on its item or its arguments.
func durationsVaryByItemOrArguments(samples []v1alpha1.Sample) bool {
	if !slices.ContainsFunc(samples, func(s v1alpha1.Sample) bool { return itemAndArgumentsOf(s) != itemAndArgumentsOf(samples[0]) }) {
		return false
	}
	timings := sizeAdjustedDurations(samples)
	return similarityAcrossItems(timings) > alike || similarityAcrossArguments(timings, false) > alike
}

// similarityWithinPartitions splits the measured durations into sets, and each set into groups, and says whether the groups of
// each set take about the same time. ratioWithoutRepeats is the largest ratio that counts as the same while no group has two
// durations.
func similarityWithinPartitions(timings []sizeAdjustedDuration, ratioWithoutRepeats float64, split func(itemAndArguments) (set, group string)) (result durationSimilarity) {
	sets := map[string]map[string][]float64{}
	for _, t := range timings {
		set, group := split(t.itemAndArguments)
		if sets[set] == nil {
			sets[set] = map[string][]float64{}
		}
		sets[set][group] = append(sets[set][group], t.seconds)
	}
	for _, groups := range sets {
		result = max(result, similarityAcrossGroups(slices.Collect(maps.Values(groups)), ratioWithoutRepeats))
	}
	return result
}

func similarityAcrossGroups(groups [][]float64, ratioWithoutRepeats float64) durationSimilarity {
	if len(groups) < 2 {
		return notCompared
	}
	var medians, deviations []float64
	for _, seconds := range groups {
		middle := median(seconds)
		if medians = append(medians, middle); len(seconds) > 1 {
			deviations = append(deviations, math.Log(slices.Max(seconds)/slices.Min(seconds)))
		}
	}
	tolerance := math.Log(ratioWithoutRepeats)
	if len(deviations) > 0 {
		// The deviations come from only a few repeats of each item, so they understate the noise among many items. The factor of 3
		// leaves room for that.
		tolerance = max(math.Log(alikeRatio), min(3*median(deviations), math.Log(alikeRatioOfNewItems)))
	}
	slices.SortFunc(medians, cmp.Compare)
	usual, similar := medians[(len(medians)-1)/2], 0
	for _, seconds := range medians {
		if math.Abs(math.Log(seconds/usual)) <= tolerance || math.Abs(seconds-usual) <= minDifferenceSeconds {
			similar++
		}
	}
	switch {
	case similar == len(medians):
		return alike
	case 3*similar >= 2*len(medians):
		return mostlyAlike
	}
	return unlike
}
