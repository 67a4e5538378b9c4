package text

import (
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
	if got := DurationAtMost(212999 * time.Millisecond); got != "3m32s" {
		t.Errorf("a bound is %s", got)
	}
}
