package dag

import (
	"regexp"
	"time"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
)

const (
	maxDuration       = 10 * 365 * 24 * time.Hour
	maxDurationLength = 40
)

// durationPattern is the pattern that the CRD has for durations. Go's parser alone would also accept signs and "1.s".
var durationPattern = regexp.MustCompile(`^(0|([0-9]*\.?[0-9]+(ns|us|µs|ms|s|m|h))+)$`)

// parseDuration parses an optional duration. It returns 0 if the value is empty.
func (c *Checker) parseDuration(value v1alpha1.Duration, path *field.Path) time.Duration {
	if d, known := c.parsed[value]; known {
		return d
	}
	if value == v1alpha1.DurationAuto {
		c.AddErrors(field.Invalid(path, string(value), "only a task's duration can be auto; give a time such as 90s"))
		return 0
	}
	if len(value) > maxDurationLength || !durationPattern.MatchString(string(value)) {
		c.AddErrors(field.Invalid(path, string(value),
			"must be a duration such as 90s or 1h30m; the units are h, m, s, ms, us and ns, so a day is 24h"))
		return 0
	}
	d, err := time.ParseDuration(string(value))
	if err != nil || d > maxDuration {
		c.AddErrors(field.Invalid(path, string(value), "must be at most 87600h (ten years)"))
		return 0
	}
	c.parsed[value] = d
	return d
}

// parsePositiveDuration parses an optional duration, and records a mistake if the duration is written as 0.
func (c *Checker) parsePositiveDuration(value v1alpha1.Duration, path *field.Path) time.Duration {
	before := len(c.Errors)
	d := c.parseDuration(value, path)
	if value != "" && d == 0 && len(c.Errors) == before {
		c.AddErrors(field.Invalid(path, string(value), "must be more than 0; give a longer time or leave it out"))
	}
	return d
}

// parseOptionalDuration parses a duration for which 0 is a meaningful value. It returns nil if the value is empty.
func (c *Checker) parseOptionalDuration(value v1alpha1.Duration, path *field.Path) *time.Duration {
	if value == "" {
		return nil
	}
	return new(c.parseDuration(value, path))
}

// ParseDelay parses a delay into nanoseconds. The result is indexed by the pool that the data leaves.
func (c *Checker) ParseDelay(delay v1alpha1.Delay, path *field.Path) (nanosBySourcePool [2]int64) {
	return [2]int64{
		int64(c.parseDuration(delay.AToB, path.Child("aToB"))),
		int64(c.parseDuration(delay.BToA, path.Child("bToA"))),
	}
}
