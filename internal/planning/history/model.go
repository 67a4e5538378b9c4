// Package history turns measurements into estimates, and keeps a DurationHistory within its bounds.
//
// The model assumes that a larger size never takes less time, and takes at most about proportionally more. A sample that
// breaks this assumption when compared with samples of a similar size is an outlier. It is left out, unless several runs
// in a row agree with it. Estimates are interpolated between the remaining samples.
package history

import (
	"cmp"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
)

const (
	// runsToConfirmChange is how many runs in a row must agree before older samples are forgotten.
	runsToConfirmChange = 3
	// A sample counts as a change, or as an outlier, if it is off by at least these ratios and by more than the usual
	// noise.
	minChangeRatio, minOutlierRatio = 1.1, 1.5
	// sameSizeRatio is the ratio within which sizes count as one.
	sameSizeRatio = 1.005
)

// sizeDurationPoint is a parsed sample. A size of 0 means that the sample has none.
type sizeDurationPoint struct {
	size, seconds float64
	run           string
}

// DurationModel estimates the duration of one task on one pool. The zero Model knows nothing.
type DurationModel struct {
	// Samples and Runs count the samples that the Model uses and the runs that they come from. Ignored counts the
	// outliers, and the samples from before a lasting change.
	Samples, Runs, Ignored int
	// Spread is the standard deviation of the Model's errors, as a share of the duration. It is negative if there are too
	// few samples to tell.
	Spread float64
	// UsualSize is 0 if the samples have no size.
	UsualSize int64
	// LastMeasured is the time of the newest sample. It is empty if the samples have no time.
	LastMeasured v1alpha1.Timestamp

	// knots are the points between which durations are interpolated. There is one for each size, smallest first.
	knots []sizeDurationPoint
}

// FitDurationModel returns the Model of some samples, newest last. It skips those that it cannot read.
func FitDurationModel(samples []v1alpha1.Sample) DurationModel {
	all := pointsOf(samples[max(len(samples)-2*maxSamples, 0):])
	if len(all) == 0 {
		return DurationModel{}
	}
	noise := noiseOf(all)
	kept := withoutOutliers(pointsSinceDurationShift(all, max(math.Log(minChangeRatio), 2.5*noise)), max(math.Log(minOutlierRatio), 3.5*noise))
	m := DurationModel{Samples: len(kept), Runs: countRuns(kept), Ignored: len(all) - len(kept), knots: onePointPerSize(kept), Spread: spreadOf(kept)}
	m.UsualSize = int64(median(mapPoints(kept, func(p sizeDurationPoint) float64 { return p.size })))
	m.LastMeasured = samples[len(samples)-1].At
	return m
}

// HasSamples reports whether the Model has any sample.
func (m *DurationModel) HasSamples() bool { return m.Samples > 0 }

// pointsOf parses samples. If at least half have a size, it drops the samples that have none. Otherwise it ignores all
// sizes.
func pointsOf(samples []v1alpha1.Sample) (points []sizeDurationPoint) {
	for _, s := range samples {
		if d, err := time.ParseDuration(string(s.Duration)); err == nil && d >= 0 && d <= dag.LongestSample {
			points = append(points, sizeDurationPoint{float64(max(s.Size, 0)), max(d.Seconds(), 1e-9), runOf(s)})
		}
	}
	if 2*len(slices.DeleteFunc(slices.Clone(points), func(p sizeDurationPoint) bool { return p.size == 0 })) >= len(points) {
		return slices.DeleteFunc(points, func(p sizeDurationPoint) bool { return p.size == 0 })
	}
	for i := range points {
		points[i].size = 0
	}
	return points
}

// runOf returns the run that a sample comes from. It returns "" for a sample that was written by hand, which counts as a
// run of its own.
func runOf(s v1alpha1.Sample) string {
	run, _, _ := strings.Cut(s.ID, "-")
	return run
}

// CountRuns returns how many runs some samples are from.
func CountRuns(samples []v1alpha1.Sample) int { return countRuns(pointsOf(samples)) }

func countRuns(points []sizeDurationPoint) (runs int) {
	seen := map[string]bool{}
	for _, p := range points {
		if !seen[p.run] {
			runs, seen[p.run] = runs+1, p.run != ""
		}
	}
	return runs
}

// absLogSizeRatio returns the absolute logarithm of the ratio of two points' sizes.
func absLogSizeRatio(a, b sizeDurationPoint) float64 {
	return math.Abs(math.Log(max(a.size, 1) / max(b.size, 1)))
}

// slowdownUnexplainedBySize returns how much slower p is than other, beyond what their difference in size can explain. The result is a
// logarithm, and is negative if p is faster.
func slowdownUnexplainedBySize(p, other sizeDurationPoint) float64 {
	const steepest = 1.2
	growth, slower := steepest*math.Log(max(p.size, 1)/max(other.size, 1)), math.Log(p.seconds/other.seconds)
	return slower - min(max(slower, min(growth, 0)), max(growth, 0))
}

// nearestInSize returns the points closest to p in size, the newest first among equals.
func nearestInSize(points []sizeDurationPoint, p sizeDurationPoint, count int) []sizeDurationPoint {
	sorted := slices.Clone(points)
	slices.Reverse(sorted)
	slices.SortStableFunc(sorted, func(a, b sizeDurationPoint) int { return cmp.Compare(absLogSizeRatio(a, p), absLogSizeRatio(b, p)) })
	return sorted[:min(count, len(sorted))]
}

// deviationFromNeighbours returns the median of p's slowdownUnexplainedBySize against the points that are nearest to it in size. Only one
// point from each run counts, so that the many items of one unusual run cannot confirm each other.
func deviationFromNeighbours(p sizeDurationPoint, others []sizeDurationPoint) float64 {
	const voters = 3
	var votes []float64
	voted := map[string]bool{}
	near := nearestInSize(others, p, len(others))
	for _, other := range near {
		// All runs that have a sample of exactly this size count, even beyond the usual number of neighbours.
		if !voted[other.run] && (len(votes) < voters || absLogSizeRatio(other, p) < math.Log(sameSizeRatio)) {
			votes, voted[other.run] = append(votes, slowdownUnexplainedBySize(p, other)), other.run != ""
		}
	}
	// With only two neighbours, p deviates only if it differs from both in the same direction.
	if len(votes) == 2 {
		return median(append(votes, 0))
	}
	return median(votes)
}

// noiseOf estimates the standard deviation of the samples. It compares each point with the nearest earlier point, so a
// lasting change hardly affects the result.
func noiseOf(points []sizeDurationPoint) float64 {
	const leastPoints = 5
	if len(points) < leastPoints {
		return 0
	}
	var steps []float64
	for i := 1; i < len(points); i++ {
		steps = append(steps, math.Abs(slowdownUnexplainedBySize(points[i], nearestInSize(points[:i], points[i], 1)[0])))
	}
	// Up to half of the differences between neighbouring samples may span a lasting change in the task's duration, so the
	// lowest third is used. For normal noise, a third of the differences between two draws are within 0.61 standard deviations.
	slices.Sort(steps)
	return steps[len(steps)/3] / 0.61
}

// pointsSinceDurationShift returns the points from the last lasting change on. A lasting change is a streak of runs that are all
// off in one direction.
func pointsSinceDurationShift(points []sizeDurationPoint, threshold float64) []sizeDurationPoint {
	first, streakFrom, direction := 0, 1, 0.0
	for i := 1; i < len(points); i++ {
		if direction == 0 {
			streakFrom = i
		}
		off := deviationFromNeighbours(points[i], points[first:streakFrom])
		switch {
		case math.Abs(off) <= threshold:
			direction = 0
		case off*direction < 0:
			streakFrom, direction = i, off
		default:
			direction = off
			if countRuns(points[streakFrom:i+1]) >= runsToConfirmChange {
				first, direction = streakFrom, 0
			}
		}
	}
	return points[first:]
}

// withoutOutliers drops the points that deviate by more than threshold. With fewer than three points it cannot tell which
// is the outlier, and keeps all.
func withoutOutliers(points []sizeDurationPoint, threshold float64) []sizeDurationPoint {
	var kept []sizeDurationPoint
	for i, p := range points {
		if math.Abs(deviationFromNeighbours(p, slices.Concat(points[:i], points[i+1:]))) <= threshold {
			kept = append(kept, p)
		}
	}
	if len(points) < 3 || len(kept) == 0 {
		return points
	}
	return kept
}

// spreadOf returns the Model's Spread, which it measures by predicting each point from all the others.
func spreadOf(points []sizeDurationPoint) float64 {
	if len(points) < 2 || (len(points) == 2 && absLogSizeRatio(points[0], points[1]) > math.Log(sameSizeRatio)) {
		return -1
	}
	var squares float64
	for i, p := range points {
		miss := math.Log(p.seconds / predictSeconds(onePointPerSize(slices.Concat(points[:i], points[i+1:])), p.size, 1))
		squares += miss * miss
	}
	n := float64(len(points))
	return math.Round(1000*math.Sqrt(math.Expm1(min(squares/n*(n-1)/n, 2)))) / 1000
}

func mapPoints(points []sizeDurationPoint, valueOf func(sizeDurationPoint) float64) []float64 {
	values := make([]float64, len(points))
	for i, p := range points {
		values[i] = valueOf(p)
	}
	return values
}

// median returns the median of the values, and sorts them in place.
func median(values []float64) float64 {
	if len(values) == 0 {
		return 0
	}
	slices.Sort(values)
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
}
