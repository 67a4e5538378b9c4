package schedule

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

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
			var want []time.Time
			for tick := s.Next(since); !tick.After(since.Add(gap)); tick = s.Next(tick) {
				want = append(want[max(len(want)-2, 0):], tick)
			}
			if got := s.LatestTicksBetween(since, since.Add(gap), 3); !slices.EqualFunc(got, want, time.Time.Equal) {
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

func TestARangeToBackfill(t *testing.T) {
	now := at("2026-03-31 12:00")
	for _, c := range []struct{ ticks, since, until, want string }{
		{"0 3 * * * UTC", "2026-03-01 03:00", "2026-03-10 03:00", "10 <nil>"},
		{"0 3 * * * UTC", "2026-03-01 03:01", "2026-03-02 02:59", "0 <nil>"},
		{"30 2 * * * Europe/Berlin", "2026-03-28 00:00", "2026-03-30 23:00", "2 <nil>"},
		{"@every 5h", "2026-03-30 11:00", "2026-03-31 02:00", "4 <nil>"},
		{"@hourly UTC", "2026-03-02 00:00", "2026-03-01 00:00", "backwards"},
		{"@hourly UTC", "2026-03-02 00:00", "2026-04-01 00:00", "until (2026-04-01T00:00:00Z) is in the future"},
		{"@hourly UTC", "2026-04-02 00:00", "2026-04-03 00:00", "since (2026-04-02T00:00:00Z) is in the future"},
		{"@hourly UTC", "1969-04-02 00:00", "1969-04-03 00:00", "before 1970"},
		{"* * * * * UTC", "2026-03-01 00:00", "2026-03-07 22:39", "10000 <nil>"},
		{"* * * * * UTC", "2026-03-01 00:00", "2026-03-07 22:40", "over 10,000 ticks, which is the limit; end it by 2026-03-07T22:39:00Z"},
	} {
		ticks, err := FromDescription(c.ticks).AnchoredAt(now).TicksToBackfill(at(c.since), at(c.until), now)
		if got := fmt.Sprint(len(ticks), err); !strings.Contains(got, c.want) {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}

func TestANewScheduleStartsNoRunForTheTimeOfTheOldOne(t *testing.T) {
	created, tick, change := at("2027-01-01 00:00"), metav1.NewTime(at("2027-01-02 00:00")), metav1.NewTime(at("2027-01-03 00:00"))
	for want, status := range map[time.Time]v1alpha1.CronWorkflowStatus{
		created: {}, tick.Time: {LastScheduleTime: &tick}, change.Time: {LastScheduleTime: &tick, ScheduleChangeTime: &change},
	} {
		if got := LastHandledTime(created, &status); !got.Equal(want) {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestADescriptionKeepsTheTimeZone(t *testing.T) {
	s := FromDescription(Describe(&v1alpha1.CronWorkflowSpec{Schedule: "0 2 * * *", TimeZone: "Asia/Tokyo"}))
	if s.Location().String() != "Asia/Tokyo" || !s.IsTick(at("2027-01-01 17:00")) || s.IsTick(at("2027-01-01 02:00")) {
		t.Errorf("the next tick is %s", s.Next(at("2027-01-01 00:00")))
	}
}
