package history

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/duopool/duopool/internal/spec/dag"
)

// SizeExponent is the exponent with which a task's duration is assumed to grow with its size, as long as only one size has
// been measured.
type SizeExponent float64

// A size that the user gives is assumed to be proportional to the work. The bytes that a task reads are only weak evidence
// of the work.
const (
	WithWork  SizeExponent = 1
	WithBytes SizeExponent = 0.5
)

// DurationAt returns the estimated duration for a size, or for the usual size if size is 0.
func (m *DurationModel) DurationAt(size int64, growth SizeExponent) time.Duration {
	seconds := predictSeconds(m.knots, float64(cmp.Or(size, m.UsualSize)), growth)
	d := time.Duration(math.Round(min(seconds, dag.LongestSample.Seconds()) * 1e9))
	// The solver is faster when its times share a large divisor.
	if d >= time.Millisecond {
		d = d.Round(time.Millisecond)
	}
	return d
}

// onePointPerSize merges the points into one for each distinct size, smallest first. The merged points are called knots, and
// estimates are interpolated between them.
func onePointPerSize(points []sizeDurationPoint) (knots []sizeDurationPoint) {
	sorted := slices.SortedFunc(slices.Values(points), func(a, b sizeDurationPoint) int { return cmp.Compare(a.size, b.size) })
	for len(sorted) > 0 {
		alike := 1
		for alike < len(sorted) && sorted[alike].size <= sorted[0].size*sameSizeRatio {
			alike++
		}
		knots = append(knots, sizeDurationPoint{size: sorted[alike/2].size, seconds: interquartileMean(mapPoints(sorted[:alike], func(p sizeDurationPoint) float64 { return p.seconds }))})
		sorted = sorted[alike:]
	}
	return knots
}

// interquartileMean returns the mean of the middle half of the values. Unlike a median, it can fall between times that were cut to
// whole seconds.
func interquartileMean(values []float64) (mean float64) {
	slices.Sort(values)
	cut := (len(values) + 1) / 4
	for _, value := range values[cut : len(values)-cut] {
		mean += value / float64(len(values)-2*cut)
	}
	return mean
}

// predictSeconds returns the estimated seconds for a size, as the mean of two estimates. One interpolates between the
// neighbouring points, which follows the curve's bends but also its noise. The other is a straight line through the
// nearest points, which ignores both.
func predictSeconds(knots []sizeDurationPoint, size float64, growth SizeExponent) float64 {
	const inLine, mostPull = 6, 1.2
	switch {
	case knots[0].size == 0:
		return knots[0].seconds
	case len(knots) == 1 && absLogSizeRatio(knots[0], sizeDurationPoint{size: size}) < math.Log(sameSizeRatio):
		return knots[0].seconds
	case len(knots) == 1:
		return knots[0].seconds * math.Pow(size/knots[0].size, float64(growth))
	}
	near := interpolate(knots, size)
	if len(knots) < 3 || slices.ContainsFunc(knots, func(k sizeDurationPoint) bool { return k.size == size }) {
		return near
	}
	return (near + min(max(fittedLineAt(nearestInSize(knots, sizeDurationPoint{size: size}, inLine), size), near/mostPull), near*mostPull)) / 2
}

// interpolate returns the seconds for a size that lies between two of the measured points in knots. Beyond the first or the
// last point it extrapolates, with a slope from two points that are far enough apart not to be mostly noise.
func interpolate(knots []sizeDurationPoint, size float64) float64 {
	const chord = 4
	slope := func(a, b sizeDurationPoint) float64 { return (b.seconds - a.seconds) / (b.size - a.size) }
	i, _ := slices.BinarySearchFunc(knots, size, func(k sizeDurationPoint, size float64) int { return cmp.Compare(k.size, size) })
	if i > 0 && i < len(knots) {
		return knots[i-1].seconds + slope(knots[i-1], knots[i])*(size-knots[i-1].size)
	}
	inwards := slices.Clone(knots)
	if i > 0 {
		slices.Reverse(inwards)
	}
	end := inwards[0]
	far := slices.IndexFunc(inwards, func(k sizeDurationPoint) bool { return absLogSizeRatio(k, end) >= math.Log(chord) })
	if far < 0 {
		far = len(inwards) - 1
	}
	return end.seconds + min(max(slope(end, inwards[far]), 0), end.seconds/end.size)*(size-end.size)
}

// fittedLineAt fits a line to the points and returns its value at a size. It uses Siegel's repeated medians, which tolerate up
// to half the points being outliers.
func fittedLineAt(points []sizeDurationPoint, size float64) float64 {
	const leastApart = 1.1
	var slopes []float64
	for _, a := range points {
		var from []float64
		for _, b := range points {
			if max(a.size, b.size) > leastApart*min(a.size, b.size) {
				from = append(from, (b.seconds-a.seconds)/(b.size-a.size))
			}
		}
		if len(from) > 0 {
			slopes = append(slopes, median(from))
		}
	}
	slope := max(median(slopes), 0)
	return median(mapPoints(points, func(p sizeDurationPoint) float64 { return p.seconds + slope*(size-p.size) }))
}
