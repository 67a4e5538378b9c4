package report

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/duopool/duopool/internal/text"
)

// duration prints exact times exactly, and the rest to the millisecond.
func duration[T ~int64](nanoseconds T) string {
	d := time.Duration(nanoseconds)
	if d.Abs() >= time.Second {
		d = d.Round(time.Millisecond)
	}
	s := d.String()
	if strings.HasSuffix(s, "m0s") {
		s = strings.TrimSuffix(s, "0s")
	}
	if strings.HasSuffix(s, "h0m") {
		s = strings.TrimSuffix(s, "0m")
	}
	return s
}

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

// money keeps two decimals, or three digits of a small amount.
func money(amount float64) string {
	decimals := 2
	if amount > 0 && amount < 1 {
		decimals = 2 - int(math.Floor(math.Log10(amount)))
	}
	return strconv.FormatFloat(amount, 'f', decimals, 64)
}

// change says how a value compares with a base.
func change(value, base float64, less, more, same string) string {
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

// estimated keeps about three digits, which is all that an estimate has.
func estimated(d time.Duration) string {
	unit := time.Microsecond
	for _, larger := range []time.Duration{time.Millisecond, 10 * time.Millisecond, 100 * time.Millisecond, time.Second, time.Minute} {
		if d.Abs() >= 60*larger {
			unit = larger
		}
	}
	return duration(d.Round(unit))
}

func between(low, high time.Duration) string { return estimated(low) + " to " + estimated(high) }

// some lists the first few names, and counts the rest.
func some(names []string) string {
	const most = 6
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most], ", "), len(names)-most)
	}
	return strings.Join(names, ", ")
}
