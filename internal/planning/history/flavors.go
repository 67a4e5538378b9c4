package history

import (
	"slices"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/placement"
)

// PoolFlavor is a flavor as a history names it.
type PoolFlavor struct {
	Pool placement.Pool
	Name string
}

// samePlace reports whether two attempts ran on the same kind of machine. An attempt with no flavor ran before its pool had any.
func samePlace(pool v1alpha1.Pool, flavor string, otherPool v1alpha1.Pool, otherFlavor string) bool {
	return pool == otherPool && (flavor == otherFlavor || flavor == "" || otherFlavor == "")
}

// CompareFlavors returns the part of a task's history that is about two flavors, with the first in the place of pool A and the second
// in the place of pool B. All that this package can say of two pools, it can then say of the two flavors. sideOf returns 0 or 1 for
// a stored name that stands for the first or the second flavor, and -1 for any other.
func CompareFlavors(entry *v1alpha1.TaskHistory, sideOf func(PoolFlavor) int) *v1alpha1.TaskHistory {
	view := &v1alpha1.TaskHistory{Name: entry.Name}
	for pool := range placement.Pool(2) {
		for _, lists := range [][2]*v1alpha1.PoolSamples{{&entry.PoolSamples, &view.PoolSamples}, {&entry.AtLeast, &view.AtLeast}} {
			for _, s := range *samplesOnPool(lists[0], pool) {
				if side := sideOf(PoolFlavor{pool, s.Flavor}); side >= 0 {
					list := samplesOnPool(lists[1], placement.Pool(side))
					*list = append(*list, s)
				}
			}
		}
	}
	// The field failedTrial is about a pool's default flavor. A listed failure stands for it on any flavor.
	if entry.FailedTrial != "" && sideOf(PoolFlavor{Pool: dag.PoolOf(entry.FailedTrial)}) == 1 {
		view.FailedTrial = v1alpha1.PoolB
	}
	for _, f := range entry.Failures {
		side := sideOf(PoolFlavor{dag.PoolOf(f.Pool), f.Flavor})
		if side < 0 {
			continue
		}
		if f.Pool = dag.PoolName(placement.Pool(side)); side == 1 && f.Flavor != "" && f.OnOtherPool == v1alpha1.AttemptSucceeded {
			view.FailedTrial = f.Pool
		}
		view.Failures = append(view.Failures, f)
	}
	return view
}

// FlavorsIn lists the flavors of a task's samples and stopped trials, in the order of their first samples. It returns nil if none of
// them has a flavor.
func FlavorsIn(entry *v1alpha1.TaskHistory) (flavors []PoolFlavor) {
	for pool := range placement.Pool(2) {
		for _, s := range slices.Concat(*samplesOnPool(&entry.PoolSamples, pool), *samplesOnPool(&entry.AtLeast, pool)) {
			if f := (PoolFlavor{pool, s.Flavor}); !slices.Contains(flavors, f) {
				flavors = append(flavors, f)
			}
		}
	}
	if !slices.ContainsFunc(flavors, func(f PoolFlavor) bool { return f.Name != "" }) {
		return nil
	}
	return flavors
}

// trimEachFlavor applies trim to the samples of each flavor, so that a flavor in daily use does not push out the only sample of
// another.
func trimEachFlavor(samples []v1alpha1.Sample, trim func([]v1alpha1.Sample) []v1alpha1.Sample) []v1alpha1.Sample {
	if !slices.ContainsFunc(samples, func(s v1alpha1.Sample) bool { return s.Flavor != samples[0].Flavor }) {
		return trim(samples)
	}
	kept := map[string][]v1alpha1.Sample{}
	for _, s := range samples {
		kept[s.Flavor] = append(kept[s.Flavor], s)
	}
	for flavor, own := range kept {
		kept[flavor] = trim(own)
	}
	return slices.DeleteFunc(samples, func(s v1alpha1.Sample) bool {
		left := kept[s.Flavor]
		if len(left) == 0 || left[0] != s {
			return true
		}
		kept[s.Flavor] = left[1:]
		return false
	})
}

func keepLatestOfEachFlavor(samples []v1alpha1.Sample, limit int) []v1alpha1.Sample {
	return trimEachFlavor(samples, func(own []v1alpha1.Sample) []v1alpha1.Sample { return dropExcessSamples(own, limit) })
}
