package text

import (
	"slices"
	"testing"
	"time"
)

func TestTimesAreRoundedAsAPersonWould(t *testing.T) {
	for exact, want := range map[string]string{
		"3m32.999s": "3m33s", "27.621s": "27.6s", "1.254s": "1.25s", "59.99s": "1m", "12.345ms": "12.3ms", "59m59.7s": "1h", "2h3m40s": "2h4m", "0s": "0s", "-3m32.999s": "-3m33s",
	} {
		if d, _ := time.ParseDuration(exact); Duration(d) != want {
			t.Errorf("%s is %s, want %s", exact, Duration(d), want)
		}
	}
	if got := DurationRoundedDown(212999 * time.Millisecond); got != "3m32s" {
		t.Errorf("a bound is %s", got)
	}
}

func TestAmounts(t *testing.T) {
	got := []string{Money(0), Money(12.345), Money(0.001234), Money(-0.001234), Bytes(999), Bytes(999_600), Bytes(2_500_000_000), CountWithNoun(1, "task"), CountWithNoun(0, "task")}
	if want := []string{"0.00", "12.35", "0.00123", "-0.00123", "999 B", "1 MB", "2.5 GB", "1 task", "0 tasks"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAnAgeMayBeInDays(t *testing.T) {
	for s, want := range map[string]time.Duration{"30d": 720 * time.Hour, "0.5d": 12 * time.Hour, "90m": 90 * time.Minute, "0d": 0, "-1h": 0, "NaNd": 0, "d": 0, "": 0, "1w": 0} {
		if got, err := ParseAge(s); got != want || (err != nil) != (want == 0) {
			t.Errorf("%q: got %s, %v", s, got, err)
		}
	}
}
