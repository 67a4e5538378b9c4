package report

import (
	"fmt"
	"math"
	"time"

	"github.com/duopool/duopool/internal/text"
)

func formatDuration[T ~int64](nanoseconds T) string { return text.Duration(time.Duration(nanoseconds)) }

// formatRoundedDuration formats a measured time to a tenth of a second, because measurements are no more precise than that.
func formatRoundedDuration(d time.Duration) string {
	return formatDuration(d.Round(100 * time.Millisecond))
}

func formatPercent(fraction float64) string {
	if fraction < 0.001 {
		return "<0.1%"
	}
	if fraction < 0.1 || (fraction > 0.99 && fraction < 1) {
		return fmt.Sprintf("%.1f%%", math.Floor(fraction*1000)/10)
	}
	return fmt.Sprintf("%.0f%%", fraction*100)
}

// DescribeRelativeChange describes how a value differs from a base value, such as "12% sooner". The caller gives the words for a smaller, a
// larger and an equal value.
func DescribeRelativeChange(value, base float64, wordIfLess, wordIfMore, wordIfSame string) string {
	switch {
	case math.Abs(value-base) <= 1e-12*base:
		return wordIfSame
	case value < base:
		return formatPercent(1-value/base) + " " + wordIfLess
	case base == 0:
		return wordIfMore
	}
	return formatPercent(value/base-1) + " " + wordIfMore
}

func countWithNoun(n int, noun string) string { return text.CountWithNoun(n, noun) }

func formatDurationRange(low, high time.Duration) string {
	return formatDuration(low) + " to " + formatDuration(high)
}
