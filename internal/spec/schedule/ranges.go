package schedule

import (
	"fmt"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/robfig/cron/v3"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// MaxBackfillTicks limits the range of one backfill.
const MaxBackfillTicks = 10_000

// Describe returns a spec's schedule and time zone as one text, in the form of status.observedSchedule.
func Describe(spec *v1alpha1.CronWorkflowSpec) string {
	return strings.TrimSpace(spec.Schedule + " " + spec.TimeZone)
}

// FromDescription is the reverse of Describe. It returns nil if the schedule is not valid.
func FromDescription(description string) *Schedule {
	s, _ := Parse(&v1alpha1.CronWorkflowSpec{Schedule: description})
	// The cron library ignores nothing, so a description that ends in a time zone has failed to parse.
	if at := strings.LastIndex(description, " "); s == nil && at > 0 {
		s, _ = Parse(&v1alpha1.CronWorkflowSpec{Schedule: description[:at], TimeZone: description[at+1:]})
	}
	return s
}

// LastHandledTime returns the time after which a CronWorkflow's ticks may start a run: the later of the last change of its schedule and
// its last tick, or its creation if there was no tick. So a new schedule starts no run for a time at which the old one was in force.
func LastHandledTime(createdAt time.Time, status *v1alpha1.CronWorkflowStatus) time.Time {
	last := createdAt
	if status.LastScheduleTime != nil {
		last = status.LastScheduleTime.Time
	}
	if changed := status.ScheduleChangeTime; changed != nil && changed.After(last) {
		last = changed.Time
	}
	return last.Truncate(time.Second)
}

// AnchoredAt returns a copy of the schedule. If that is an @every schedule, its ticks are whole intervals before and after anchor.
func (s *Schedule) AnchoredAt(anchor time.Time) *Schedule {
	return &Schedule{ticks: s.ticks, location: s.location, anchor: anchor}
}

// Location returns the schedule's time zone.
func (s *Schedule) Location() *time.Location { return s.location }

// IsTick reports whether the schedule is due at exactly this time.
func (s *Schedule) IsTick(t time.Time) bool { return s.Next(t.Add(-time.Second)).Equal(t) }

// TicksIn yields the ticks from one time to another, ends included.
func (s *Schedule) TicksIn(since, until time.Time) iter.Seq[time.Time] {
	return func(yield func(time.Time) bool) {
		tick := s.Next(since.Add(-time.Nanosecond))
		for !tick.IsZero() && !tick.After(until) && yield(tick) {
			tick = s.Next(tick)
		}
	}
}

// LatestTicksBetween returns the last few ticks that are after since and not after now, oldest first. It looks at only a few more than
// those, however far in the past since is. An @every schedule counts from since.
func (s *Schedule) LatestTicksBetween(since, now time.Time, most int) []time.Time {
	window := time.Hour
	if every, isInterval := s.ticks.(cron.ConstantDelaySchedule); isInterval {
		window = min(every.Delay, window)
	}
	for ; ; window *= 4 {
		from := now.Add(-window)
		if from.Before(since) || window > 10*365*24*time.Hour {
			from = since
		}
		if ticks := slices.Collect(s.AnchoredAt(since).TicksIn(from.Add(time.Nanosecond), now)); len(ticks) >= most || from.Equal(since) {
			return ticks[max(len(ticks)-most, 0):]
		}
	}
}

// TicksToBackfill returns the ticks of a range, or an error that says why the range is refused.
func (s *Schedule) TicksToBackfill(since, until, now time.Time) (ticks []time.Time, _ error) {
	format := func(t time.Time) string { return t.In(s.location).Format(time.RFC3339) }
	switch {
	case since.After(now):
		return nil, fmt.Errorf("since (%s) is in the future; a backfill runs only past ticks", format(since))
	case until.Before(since):
		return nil, fmt.Errorf("the range is backwards: since (%s) is after until (%s); swap them", format(since), format(until))
	case until.After(now):
		return nil, fmt.Errorf("until (%s) is in the future; a backfill runs only past ticks, so end it by %s", format(until), format(now))
	case since.Unix() < 0:
		return nil, fmt.Errorf("since (%s) is before 1970, for which a run has no name; begin later", format(since))
	}
	for tick := range s.TicksIn(since, until) {
		if len(ticks) == MaxBackfillTicks {
			return nil, fmt.Errorf("the range has over 10,000 ticks, which is the limit; end it by %s, and run the rest in another backfill", format(ticks[len(ticks)-1]))
		}
		ticks = append(ticks, tick)
	}
	return ticks, nil
}
