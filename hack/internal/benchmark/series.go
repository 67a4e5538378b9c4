package benchmark

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"
)

// PrintRow prints one row of a table. The columns have fixed widths, so that each row can be printed as soon as it is measured.
func PrintRow(name string, cells ...string) {
	var line strings.Builder
	for _, cell := range cells {
		fmt.Fprintf(&line, " %15s", cell)
	}
	fmt.Printf("%-27s%s\n", name, line.String())
}

// FormatSeconds formats nanoseconds as seconds.
func FormatSeconds(nanoseconds int64) string { return fmt.Sprintf("%.3f s", float64(nanoseconds)/1e9) }

// FormatDuration formats a time with a unit that suits its size.
func FormatDuration(d time.Duration) string {
	switch {
	case d < time.Millisecond:
		return fmt.Sprintf("%d µs", d.Microseconds())
	case d < time.Second:
		return fmt.Sprintf("%.1f ms", 1000*d.Seconds())
	}
	return fmt.Sprintf("%.2f s", d.Seconds())
}

// Ratio returns a divided by b, and 1 for 0 divided by 0.
func Ratio(a, b int64) float64 {
	if a == b {
		return 1
	}
	return float64(a) / float64(b)
}

// Measurements is a list of measurements of one figure. The quantiles of an empty Series are NaN.
type Measurements []float64

// GeometricMean returns the geometric mean, which is the right average for ratios.
func (s Measurements) GeometricMean() float64 {
	var sum float64
	for _, x := range s {
		sum += math.Log(x)
	}
	return math.Exp(sum / float64(len(s)))
}

// Quantile returns the value below which the fraction q of the measurements lie.
func (s Measurements) Quantile(q float64) float64 {
	if len(s) == 0 {
		return math.NaN()
	}
	sorted, at := slices.Sorted(slices.Values(s)), q*float64(len(s)-1)
	return (sorted[int(math.Floor(at))] + sorted[int(math.Ceil(at))]) / 2
}

// Median returns the middle measurement.
func (s Measurements) Median() float64 { return s.Quantile(0.5) }

// Max returns the largest measurement.
func (s Measurements) Max() float64 { return s.Quantile(1) }

// Mean returns the arithmetic mean.
func (s Measurements) Mean() (mean float64) {
	for _, x := range s {
		mean += x / float64(len(s))
	}
	return mean
}

// FormatLast formats the newest measurement.
func (s Measurements) FormatLast() string { return fmt.Sprintf("%.3f", s[len(s)-1]) }

// FormatMedianAndRange formats the median, with the smallest and the largest measurement.
func (s Measurements) FormatMedianAndRange() string {
	return fmt.Sprintf("%.2f (%.2f to %.2f)", s.Median(), s.Quantile(0), s.Max())
}

// FormatMedianAndP95 formats the median and the 95th percentile of measurements in nanoseconds.
func (s Measurements) FormatMedianAndP95() string {
	return fmt.Sprintf("median %s, 95th percentile %s", FormatDuration(time.Duration(s.Median())), FormatDuration(time.Duration(s.Quantile(0.95))))
}
