package text

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// Precision returns the unit to which a person would round a time. It keeps about three digits.
func Precision(d time.Duration) time.Duration {
	unit := time.Nanosecond
	for unit < time.Second && d.Abs() >= 600*unit {
		unit *= 10
	}
	if d.Abs() >= time.Hour {
		return time.Minute
	}
	return unit
}

// Duration writes a time as a person would, such as 3m33s.
func Duration(d time.Duration) string { return ExactDuration(d.Round(Precision(d))) }

// DurationAtMost is Duration for a lower bound, which would be false if it were rounded up.
func DurationAtMost(d time.Duration) string { return ExactDuration(d.Truncate(Precision(d))) }

// ExactDuration writes a time without the units that are zero at its end.
func ExactDuration(d time.Duration) string {
	s := d.String()
	if strings.HasSuffix(s, "m0s") {
		s = strings.TrimSuffix(s, "0s")
	}
	if strings.HasSuffix(s, "h0m") {
		s = strings.TrimSuffix(s, "0m")
	}
	return s
}

// Money keeps two decimals, or three digits of a small amount.
func Money(amount float64) string {
	decimals := 2
	if amount > 0 && amount < 1 {
		decimals = 2 - int(math.Floor(math.Log10(amount)))
	}
	return strconv.FormatFloat(amount, 'f', decimals, 64)
}

// Bytes writes a number of bytes as a person would.
func Bytes(bytes int64) string {
	value, unit := float64(bytes), 0
	for ; value >= 999.5 && unit < 4; unit++ {
		value /= 1000
	}
	return fmt.Sprintf("%.3g %s", value, []string{"B", "kB", "MB", "GB", "TB"}[unit])
}
