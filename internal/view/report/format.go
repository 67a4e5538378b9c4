package report

import (
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/duopool/duopool/internal/text"
)

func duration[T ~int64](nanoseconds T) string { return text.Duration(time.Duration(nanoseconds)) }

// roughly prints a measured time, which is good to a fraction of a second at best.
func roughly(d time.Duration) string { return duration(d.Round(100 * time.Millisecond)) }

func percent(share float64) string {
	if share < 0.001 {
		return "<0.1%"
	}
	if share < 0.1 || (share > 0.99 && share < 1) {
		return fmt.Sprintf("%.1f%%", math.Floor(share*1000)/10)
	}
	return fmt.Sprintf("%.0f%%", share*100)
}

// Change describes how a value differs from a base, such as "12% sooner", in the given words for less, more and the same.
func Change(value, base float64, less, more, same string) string {
	switch {
	case math.Abs(value-base) <= 1e-12*base:
		return same
	case value < base:
		return percent(1-value/base) + " " + less
	case base == 0:
		return more
	}
	return percent(value/base-1) + " " + more
}

func count(n int, noun string) string { return text.Count(n, noun) }

func between(low, high time.Duration) string { return duration(low) + " to " + duration(high) }

// abbreviate lists the first few names, and counts the rest.
func abbreviate(names []string) string {
	const most = 6
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most], ", "), len(names)-most)
	}
	return strings.Join(names, ", ")
}
