package history

import (
	"math"
	"slices"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// MemoryToRequest returns how many bytes a version of a task should ask for at a size, which is 0 if it has none. It returns 0 if no
// sample has a peak. usual is what the task's author asks for, or 0.
//
// The base is the most that any run has used, up to the next larger size. For a size beyond all samples, memory is assumed to grow
// more slowly than the size, and not beyond what the author asks for. The margin on top is larger while there are few samples.
func MemoryToRequest(entry *v1alpha1.TaskHistory, version string, size, usual int64) int64 {
	const growth, margin, marginOfOneSample, largestAllowance, mebibyte = 0.6, 1.1, 0.5, 256 << 20, 1 << 20
	samples := slices.DeleteFunc(slices.Concat(entry.A, entry.B), func(s v1alpha1.Sample) bool { return s.PeakMemoryBytes <= 0 })
	if current := slices.DeleteFunc(slices.Clone(samples), func(s v1alpha1.Sample) bool { return !sameVersion(s.Version, version) }); len(current) > 0 {
		samples = current
	}
	if len(samples) == 0 {
		return 0
	}
	var largest, peak int64
	upTo := int64(math.MaxInt64)
	for _, s := range samples {
		if largest = max(largest, s.Size); size > 0 && s.Size >= size {
			upTo = min(upTo, s.Size)
		}
	}
	for _, s := range samples {
		if s.Size <= upTo {
			peak = max(peak, s.PeakMemoryBytes)
		}
	}
	needed := float64(peak) * (margin + marginOfOneSample/float64(len(samples)))
	if largest > 0 && size > largest {
		grown := needed * math.Pow(float64(size)/float64(largest), growth)
		if usual > 0 {
			grown = min(grown, max(float64(usual), needed))
		}
		needed = grown
	}
	// A small task's peak varies by more than a share of itself, as its runtime's garbage collector comes sooner or later.
	needed += min(needed/2, largestAllowance)
	return int64(math.Ceil(min(needed, 1<<60)/mebibyte)) * mebibyte
}
