package cron

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/ticks"
	"github.com/duopool/duopool/internal/spec/schedule"
	"github.com/duopool/duopool/internal/text"
)

// maxCountedAtOnce bounds the work on a schedule that has been away for very long. It is two years of a tick each minute.
const maxCountedAtOnce = 1 << 20

// missedTicks are the ticks that one decision has found missed. first has the first few.
type missedTicks struct {
	count int
	first []time.Time
	last  time.Time
}

func (m missedTicks) String() string {
	names := make([]string, len(m.first))
	for i, tick := range m.first {
		names[i] = formatTick(tick)
	}
	list, count := strings.Join(names, ", "), text.CountWithNoun(m.count, "tick")
	if m.count > len(names) {
		list += " and so on up to " + formatTick(m.last)
	}
	if m.count >= maxCountedAtOnce {
		count = "at least " + count
	}
	return fmt.Sprintf("No run for %s: %s. `duopool backfill` runs such ticks, and catchUp does so by itself", count, list)
}

// findDueAndMissedTicks sorts the ticks that have come into those that may still get a run and those that never will. It returns the next
// tick, and the latest one if that is past startingDeadlineSeconds. Each is zero if there is none.
func (d *cronDecision) findDueAndMissedTicks(cw *v1alpha1.CronWorkflow, runs []*v1alpha1.Workflow, now time.Time) (next, pastDeadline time.Time) {
	stored, since := schedule.LastHandledTime(cw.CreationTimestamp.Time, &cw.Status), schedule.LastHandledTime(cw.CreationTimestamp.Time, &d.status)
	missedUntil := now
	if current := schedule.FromDescription(d.status.ObservedSchedule); current != nil {
		d.due = current.LatestTicksBetween(since, now, int(min(max(cw.Spec.CatchUp, 1), schedule.MaxCatchUp)))
		next = current.AnchoredAt(since).Next(decision.Later(since, now))
	}
	// If an earlier run was cancelled to make way for a tick's run, the new run must start however long the earlier one takes
	// to end.
	ready, deadline := meta.FindStatusCondition(cw.Status.Conditions, v1alpha1.ConditionReady), ptr.Deref(cw.Spec.StartingDeadlineSeconds, math.MaxInt64)
	replacing := ready != nil && ready.Reason == reasonReplacing
	for ; len(d.due) > 0; d.due = d.due[1:] {
		if tick := d.due[0]; d.hasHadRun(tick) && !d.hasFailedAndLostItsRun(tick, runs) {
			d.status.LastScheduleTime, pastDeadline = laterTime(d.status.LastScheduleTime, tick), time.Time{}
		} else if int64(now.Sub(tick)/time.Second) > deadline && !replacing {
			pastDeadline = tick
		} else {
			missedUntil = tick.Add(-time.Second)
			break
		}
	}
	// Counting goes by the stored status, since a crash may have come between a run's creation and the write of the status. After an edit,
	// the ticks that are missed are those of the old schedule.
	if old := schedule.FromDescription(cmp.Or(cw.Status.ObservedSchedule, d.status.ObservedSchedule)); old != nil {
		d.countMissedTicks(old.AnchoredAt(stored), laterTime(d.status.LastMissedTime, stored).Time, missedUntil)
	}
	return next, pastDeadline
}

func (d *cronDecision) hasHadRun(tick time.Time) bool {
	outcome := d.history.Of(tick).Outcome
	return outcome != "" && outcome != v1alpha1.TickMissed
}

// hasFailedAndLostItsRun reports whether nothing is left of a tick's failed run. Such a tick runs if it is after lastScheduleTime, as it is
// when somebody has set that back.
func (d *cronDecision) hasFailedAndLostItsRun(tick time.Time, runs []*v1alpha1.Workflow) bool {
	return d.history.Of(tick).Outcome == v1alpha1.TickFailed && !slices.ContainsFunc(runs, func(wf *v1alpha1.Workflow) bool { return ticks.TimeOf(wf).Equal(tick) })
}

func (d *cronDecision) countMissedTicks(s *schedule.Schedule, after, until time.Time) {
	const mostNamed = 10
	m, latest := &d.missed, []time.Time(nil)
	for tick := range s.TicksIn(after.Add(time.Second), until) {
		if m.count == maxCountedAtOnce {
			d.status.LastMissedTime = laterTime(d.status.LastMissedTime, until)
			break
		}
		if d.hasHadRun(tick) {
			continue
		}
		if m.count, m.last = m.count+1, tick; len(m.first) < mostNamed {
			m.first = append(m.first, tick)
		}
		latest = append(latest[max(len(latest)+1-ticks.MaxRecent, 0):], tick)
	}
	for _, tick := range latest {
		d.history.Add(v1alpha1.Tick{Time: metav1.NewTime(tick), Outcome: v1alpha1.TickMissed})
		d.status.LastMissedTime = laterTime(d.status.LastMissedTime, tick)
	}
	d.status.MissedTicks += int64(m.count)
}
