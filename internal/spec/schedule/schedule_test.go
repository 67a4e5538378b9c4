package schedule

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
)

func at(text string) time.Time {
	t, _ := time.Parse("2006-01-02 15:04", text)
	return t
}

func parsed(t *testing.T, ticks, zone string) *Schedule {
	s, errs := Parse(&v1alpha1.CronWorkflowSpec{Schedule: ticks, TimeZone: zone})
	if len(errs) > 0 {
		t.Fatal(errs)
	}
	return s
}

// In 2026 Paris skips 02:00 to 03:00 on 29 March, and has that hour twice on 25 October.
func TestDaylightSaving(t *testing.T) {
	for _, c := range []struct{ ticks, after, want string }{
		{"0 9 * * *", "2026-03-28 00:00", "03-28 08:00, 03-29 07:00, 03-30 07:00"},
		{"30 2 * * *", "2026-03-28 00:00", "03-28 01:30, 03-30 00:30, 03-31 00:30"},
		{"30 2 * * *", "2026-10-25 00:00", "10-25 00:30, 10-25 01:30, 10-26 01:30"},
	} {
		var got []string
		for tick := at(c.after); len(got) < 3; got = append(got, tick.UTC().Format("01-02 15:04")) {
			tick = parsed(t, c.ticks, "Europe/Paris").Next(tick)
		}
		if strings.Join(got, ", ") != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestLatestIsTheLastOfAllTicksSince(t *testing.T) {
	since := at("2026-03-01 10:07")
	for _, ticks := range []string{"*/5 * * * *", "0 9 * * 1-5", "@monthly", "0 0 29 2 *", "@every 7h"} {
		s := parsed(t, ticks, "America/New_York")
		for _, gap := range []time.Duration{0, time.Minute, 3 * time.Minute, 50 * time.Hour, 3000 * time.Hour} {
			var want time.Time
			for tick := s.Next(since); !tick.After(since.Add(gap)); tick = s.Next(tick) {
				want = tick
			}
			if got := s.LatestTickBetween(since, since.Add(gap)); !got.Equal(want) {
				t.Errorf("%s after %s: got %s, want %s", ticks, gap, got, want)
			}
		}
	}
}

func TestMistakes(t *testing.T) {
	for _, c := range []struct{ ticks, zone, want string }{
		{"0 0 * * * *", "", "spec.schedule"}, {"61 * * * *", "", "minute, hour"}, {"0 0 30 2 *", "", "never comes"},
		{"@every -1h", "", "must be positive"}, {"@every 0s", "", "must be positive"},
		{"TZ=UTC", "", "put that in timeZone"}, {"@daily", "Paris", "Europe/Paris"}, {"@daily", "Local", "spec.timeZone"},
	} {
		if _, errs := Parse(&v1alpha1.CronWorkflowSpec{Schedule: c.ticks, TimeZone: c.zone}); !strings.Contains(fmt.Sprint(errs), c.want) {
			t.Errorf("%+v: got %v", c, errs)
		}
	}
}
