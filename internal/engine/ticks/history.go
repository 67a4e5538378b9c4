// Package ticks knows what has become of a schedule's ticks, from its status, its runs and their records. The controller and the CLI share
// it, so that a backfill runs the ticks that its dry run has listed.
package ticks

import (
	"slices"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/schedule"
)

// These limit the lists in a CronWorkflow's status.
const (
	MaxRecent          = 50
	maxSucceededRanges = 500
)

// History keeps the outcomes of a schedule's ticks in its status, where they outlive the runs.
type History struct {
	status *v1alpha1.CronWorkflowStatus
	// outcomes has the ticks that are known one by one, by their Unix time. hasRun has those of which a run exists.
	outcomes map[int64]v1alpha1.Tick
	hasRun   map[int64]bool
	parsed   map[string]*schedule.Schedule
}

// NewHistory returns the History that writes to status, which must be a copy of the CronWorkflow's. It adds the runs that exist.
func NewHistory(cw *v1alpha1.CronWorkflow, status *v1alpha1.CronWorkflowStatus, runs []*v1alpha1.Workflow) *History {
	h := &History{status: status, outcomes: map[int64]v1alpha1.Tick{}, hasRun: map[int64]bool{}, parsed: map[string]*schedule.Schedule{}}
	// An earlier release has run this schedule, and has kept no outcomes.
	if last := cw.Status.LastScheduleTime; last != nil && len(status.RecentTicks) == 0 && last.After(cw.CreationTimestamp.Time) {
		h.forget(v1alpha1.TickRange{Since: cw.CreationTimestamp, Until: *last})
	}
	for _, tick := range status.RecentTicks {
		h.outcomes[tick.Time.Unix()] = tick
	}
	// Of a tick's two runs, the one that is added last counts.
	runs = slices.DeleteFunc(slices.Clone(runs), func(wf *v1alpha1.Workflow) bool { return !IsRunOfTick(cw.Name, wf) })
	slices.SortStableFunc(runs, func(a, b *v1alpha1.Workflow) int { return a.CreationTimestamp.Compare(b.CreationTimestamp.Time) })
	for _, outcome := range []v1alpha1.TickOutcome{v1alpha1.TickFailed, v1alpha1.TickSucceeded, v1alpha1.TickRunning} {
		for _, wf := range runs {
			if tick := OfRun(wf); tick.Outcome == outcome {
				h.AddRun(tick)
			}
		}
	}
	return h
}

// AddRun records the outcome of a run that exists.
func (h *History) AddRun(tick v1alpha1.Tick) {
	h.hasRun[tick.Time.Unix()] = true
	h.Add(tick)
}

// HasRun reports whether a run of a tick exists.
func (h *History) HasRun(tick time.Time) bool { return h.hasRun[tick.Unix()] }

// AddDeletedRun records the outcome of a run that is gone. A run that exists has the last word, unless only the deleted one has succeeded.
func (h *History) AddDeletedRun(tick v1alpha1.Tick) {
	if !h.HasRun(tick.Time.Time) || (tick.Outcome == v1alpha1.TickSucceeded && h.Of(tick.Time.Time).Outcome == v1alpha1.TickFailed) {
		h.Add(tick)
	}
}

// Add records an outcome. A tick that has succeeded does not fail again, or count as missed.
func (h *History) Add(tick v1alpha1.Tick) {
	if tick.Outcome == v1alpha1.TickSucceeded {
		h.addSuccess(tick.Time.Time)
	} else if tick.Outcome != v1alpha1.TickRunning && h.hasSucceeded(tick.Time.Time) {
		tick.Outcome, tick.Run = v1alpha1.TickSucceeded, h.outcomes[tick.Time.Unix()].Run
	}
	h.outcomes[tick.Time.Unix()] = tick
	recent := h.status.RecentTicks
	if at, found := slices.BinarySearchFunc(recent, tick, func(a, b v1alpha1.Tick) int { return b.Time.Compare(a.Time.Time) }); found {
		recent[at] = tick
	} else if at < MaxRecent {
		h.status.RecentTicks = slices.Insert(recent, at, tick)[:min(len(recent)+1, MaxRecent)]
	}
}

// Of returns what is known of a tick. The outcome is empty if nothing is.
func (h *History) Of(at time.Time) v1alpha1.Tick {
	tick := h.outcomes[at.Unix()]
	if tick.Time = metav1.NewTime(at); tick.Outcome != v1alpha1.TickRunning && h.hasSucceeded(at) {
		tick.Outcome = v1alpha1.TickSucceeded
	}
	return tick
}

// IsForgotten reports whether a tick may have succeeded, although nothing says so.
func (h *History) IsForgotten(at time.Time) bool {
	return h.status.ForgottenTicks != nil && spans(*h.status.ForgottenTicks, at) && h.Of(at).Outcome == ""
}

// CountSinceSuccess counts the recent ticks that have failed or were missed since the latest one that has succeeded.
func CountSinceSuccess(status *v1alpha1.CronWorkflowStatus) (count int) {
	for _, tick := range status.RecentTicks {
		if tick.Outcome == v1alpha1.TickSucceeded {
			break
		}
		if tick.Outcome != v1alpha1.TickRunning {
			count++
		}
	}
	return count
}

func spans(r v1alpha1.TickRange, at time.Time) bool {
	return !at.Before(r.Since.Time) && !at.After(r.Until.Time)
}

// scheduleOf returns the schedule of a range, or nil for a range that is a single tick of no known schedule.
func (h *History) scheduleOf(r v1alpha1.TickRange) *schedule.Schedule {
	if _, known := h.parsed[r.Schedule]; !known {
		h.parsed[r.Schedule] = schedule.FromDescription(r.Schedule)
	}
	if h.parsed[r.Schedule] == nil {
		return nil
	}
	return h.parsed[r.Schedule].AnchoredAt(r.Since.Time)
}

func (h *History) hasSucceeded(at time.Time) bool {
	return slices.ContainsFunc(h.status.SucceededTicks, func(r v1alpha1.TickRange) bool {
		return at.Equal(r.Since.Time) || at.Equal(r.Until.Time) || (spans(r, at) && h.scheduleOf(r) != nil && h.scheduleOf(r).IsTick(at))
	})
}

func (h *History) addSuccess(at time.Time) {
	if h.hasSucceeded(at) {
		return
	}
	added := v1alpha1.TickRange{Since: metav1.NewTime(at), Until: metav1.NewTime(at), Schedule: h.status.ObservedSchedule}
	ticks := h.scheduleOf(added)
	if ticks == nil || !ticks.IsTick(at) {
		added.Schedule = ""
	}
	// The ranges just before and after the tick become one with it.
	ranges := slices.DeleteFunc(h.status.SucceededTicks, func(r v1alpha1.TickRange) bool {
		switch {
		case added.Schedule == "" || r.Schedule != added.Schedule:
			return false
		case r.Until.Time.Before(at) && h.scheduleOf(r).Next(r.Until.Time).Equal(at):
			added.Since = r.Since
		case r.Since.After(at) && ticks.Next(at).Equal(r.Since.Time):
			added.Until = r.Until
		default:
			return false
		}
		return true
	})
	position, _ := slices.BinarySearchFunc(ranges, added, func(a, b v1alpha1.TickRange) int { return a.Since.Compare(b.Since.Time) })
	if ranges = slices.Insert(ranges, position, added); len(ranges) > maxSucceededRanges {
		h.forget(ranges[0])
		ranges = ranges[1:]
	}
	h.status.SucceededTicks = ranges
}

func (h *History) forget(r v1alpha1.TickRange) {
	forgotten := &v1alpha1.TickRange{Since: r.Since, Until: r.Until}
	if old := h.status.ForgottenTicks; old != nil {
		if old.Since.Before(&r.Since) {
			forgotten.Since = old.Since
		}
		if r.Until.Before(&old.Until) {
			forgotten.Until = old.Until
		}
	}
	h.status.ForgottenTicks = forgotten
}
