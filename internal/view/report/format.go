package report

import (
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/duopool/duopool/internal/text"
)

func duration[T ~int64](nanoseconds T) string { return text.Duration(time.Duration(nanoseconds)) }

// roughly formats a measured time to a tenth of a second, because measurements are no more precise than that.
func roughly(d time.Duration) string { return duration(d.Round(100 * time.Millisecond)) }

func percent(fraction float64) string {
	if fraction < 0.001 {
		return "<0.1%"
	}
	if fraction < 0.1 || (fraction > 0.99 && fraction < 1) {
		return fmt.Sprintf("%.1f%%", math.Floor(fraction*1000)/10)
	}
	return fmt.Sprintf("%.0f%%", fraction*100)
}

// Change describes how a value differs from a base value, such as "12% sooner". The caller gives the words for a smaller, a
// larger and an equal value.
func Change(value, base float64, wordIfLess, wordIfMore, wordIfSame string) string {
	switch {
	case math.Abs(value-base) <= 1e-12*base:
		return wordIfSame
	case value < base:
		return percent(1-value/base) + " " + wordIfLess
	case base == 0:
		return wordIfMore
	}
	return percent(value/base-1) + " " + wordIfMore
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
