package main

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"
)

// row prints a line of a table as soon as it is known.
func row(name string, cells ...string) {
	var line strings.Builder
	for _, cell := range cells {
		fmt.Fprintf(&line, " %15s", cell)
	}
	fmt.Printf("%-27s%s\n", name, line.String())
}

func seconds(nanoseconds int64) string { return fmt.Sprintf("%.3f s", float64(nanoseconds)/1e9) }

func duration(d time.Duration) string {
	switch {
	case d < time.Millisecond:
		return fmt.Sprintf("%d µs", d.Microseconds())
	case d < time.Second:
		return fmt.Sprintf("%.1f ms", 1000*d.Seconds())
	}
	return fmt.Sprintf("%.2f s", d.Seconds())
}

// ratio counts 0 over 0 as equal.
func ratio(a, b int64) float64 {
	if a == b {
		return 1
	}
	return float64(a) / float64(b)
}

// series is one figure over several graphs. Each summary of an empty one is NaN.
type series []float64

func (s series) geomean() float64 {
	var sum float64
	for _, x := range s {
		sum += math.Log(x)
	}
	return math.Exp(sum / float64(len(s)))
}

func (s series) quantile(q float64) float64 {
	if len(s) == 0 {
		return math.NaN()
	}
	sorted, at := slices.Sorted(slices.Values(s)), q*float64(len(s)-1)
	return (sorted[int(math.Floor(at))] + sorted[int(math.Ceil(at))]) / 2
}

func (s series) median() float64 { return s.quantile(0.5) }
func (s series) max() float64    { return s.quantile(1) }

func (s series) mean() (mean float64) {
	for _, x := range s {
		mean += x / float64(len(s))
	}
	return mean
}

// last prints the newest figure.
func (s series) last() string { return fmt.Sprintf("%.3f", s[len(s)-1]) }
