package text

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// RoundingUnit returns the unit to round a duration to for display. Rounding to that unit keeps about three significant
// digits.
func RoundingUnit(d time.Duration) time.Duration {
	unit := time.Nanosecond
	for unit < time.Second && d.Abs() >= 600*unit {
		unit *= 10
	}
	if d.Abs() >= time.Hour {
		return time.Minute
	}
	return unit
}

// Duration formats a duration for people, rounded to about three digits, such as 3m33s.
func Duration(d time.Duration) string { return ExactDuration(d.Round(RoundingUnit(d))) }

// DurationRoundedDown formats a duration as Duration does, but rounds down. It is for lower bounds, which would be false if
// rounded up.
func DurationRoundedDown(d time.Duration) string { return ExactDuration(d.Truncate(RoundingUnit(d))) }

// ExactDuration formats a duration without rounding, and leaves out trailing units that are zero: 1h and not 1h0m0s.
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

// Money formats an amount with two decimals, or with three significant digits if it is between -1 and 1.
func Money(amount float64) string {
	decimals := 2
	if size := math.Abs(amount); size > 0 && size < 1 {
		decimals = 2 - int(math.Floor(math.Log10(size)))
	}
	return strconv.FormatFloat(amount, 'f', decimals, 64)
}

// Bytes formats a number of bytes with three digits and a decimal unit, such as 1.5 MB.
func Bytes(bytes int64) string {
	value, unit := float64(bytes), 0
	for ; value >= 999.5 && unit < 4; unit++ {
		value /= 1000
	}
	return fmt.Sprintf("%.3g %s", value, []string{"B", "kB", "MB", "GB", "TB"}[unit])
}

// ParseAge parses a positive length of time as time.ParseDuration does, or a number of days such as 30d.
func ParseAge(s string) (time.Duration, error) {
	const longestInDays = 100 * 365
	age, err := time.ParseDuration(s)
	if number, inDays := strings.CutSuffix(s, "d"); inDays {
		var days float64
		if days, err = strconv.ParseFloat(number, 64); days > 0 {
			age = time.Duration(min(days, longestInDays) * float64(24*time.Hour))
		}
	}
	if err != nil || age <= 0 {
		return 0, errors.New("must be a positive length of time, such as 30d or 12h")
	}
	return age, nil
}

// Memory returns a number of bytes as a container's resources give it, such as 512Mi.
func Memory(bytes int64) string {
	const mebibyte = 1 << 20
	if mebibytes := (bytes + mebibyte - 1) / mebibyte; mebibytes%1024 != 0 || mebibytes == 0 {
		return strconv.FormatInt(mebibytes, 10) + "Mi"
	}
	return strconv.FormatInt((bytes+mebibyte-1)>>30, 10) + "Gi"
}
