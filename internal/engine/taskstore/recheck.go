package taskstore

import (
	"iter"
	"slices"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// MarkForRecheck makes the parts of the engine that have yet to run in this decision recheck task i.
func (s *Store) MarkForRecheck(i int) {
	if entry := &s.entries[i]; !entry.needsRecheck {
		entry.needsRecheck, entry.stalePods = true, true
		s.toRecheck, s.toRecheckSorted = append(s.toRecheck, i), false
		s.invalidateTraits(i)
	}
}

// MarkAllForRecheck makes the parts of the engine that have yet to run in this decision recheck every task. It is for a change
// that concerns them all, such as an edit or a new plan.
func (s *Store) MarkAllForRecheck() {
	if s.recheckAll {
		return
	}
	s.recheckAll = true
	for i := range s.statuses {
		s.MarkForRecheck(i)
	}
}

func (s *Store) markForRecheckByName(name string) {
	if i, found := s.Find(name); found {
		s.MarkForRecheck(i)
	} else {
		s.removedTasks.Insert(name)
	}
}

// RecheckInThisDecision makes all parts of the engine recheck task i in this decision, including the parts that have already run.
func (s *Store) RecheckInThisDecision(i int) {
	s.MarkForRecheck(i)
	s.requeued = true
}

// TakeRecheckRequest reports whether Requeue has been called since the last call of TakeRecheckRequest.
func (s *Store) TakeRecheckRequest() (requeued bool) {
	requeued, s.requeued = s.requeued, false
	return requeued
}

// RecheckInNextDecision makes the next decision recheck task i, even if nothing happens to the task meanwhile.
func (s *Store) RecheckInNextDecision(i int) { s.recheckNext = append(s.recheckNext, i) }

// RecheckAllInNextDecision makes the next decision recheck every task.
func (s *Store) RecheckAllInNextDecision() { s.recheckAllNext = true }

// NeedsRecheck reports whether this decision must recheck task i, because something that concerns the task may have changed.
func (s *Store) NeedsRecheck(i int) bool { return s.entries[i].needsRecheck }

// AllNeedRecheck reports whether this decision must recheck every task, and not only those that have changed.
func (s *Store) AllNeedRecheck() bool { return s.recheckAll }

// IndexesToRecheck returns, in order, the indexes below limit of the tasks that this decision must recheck. The caller must not
// change them.
func (s *Store) IndexesToRecheck(limit int) []int {
	if !s.toRecheckSorted {
		slices.Sort(s.toRecheck)
		s.toRecheckSorted = true
	}
	end, _ := slices.BinarySearch(s.toRecheck, limit)
	return s.toRecheck[:end]
}

// TasksToRecheck yields, in order, the tasks that this decision must recheck, for the loop's body to change. It leaves out
// tasks that the body itself marks for a recheck.
func (s *Store) TasksToRecheck() iter.Seq2[int, *v1alpha1.TaskStatus] {
	return s.tasksToRecheckBelowIndex(s.Len())
}

// GraphTasksToRecheck yields, in order, the tasks that this decision must recheck, for the loop's body to change. It leaves out
// the tasks that are no longer in the graph and only keep a result.
func (s *Store) GraphTasksToRecheck() iter.Seq2[int, *v1alpha1.TaskStatus] {
	return s.tasksToRecheckBelowIndex(s.CountInGraph())
}

func (s *Store) tasksToRecheckBelowIndex(limit int) iter.Seq2[int, *v1alpha1.TaskStatus] {
	return func(yield func(int, *v1alpha1.TaskStatus) bool) {
		defer func(outer int) { s.yieldedTask = outer }(s.yieldedTask)
		for _, i := range s.IndexesToRecheck(limit) {
			s.yieldedTask = i
			// Most rechecked tasks stay as they are, so the copy is dropped again unless the body may have changed the task.
			position, saved := len(s.originals), s.saveStatusBeforeChange(i)
			more := yield(i, &s.statuses[i])
			if saved {
				s.dropOriginalIfUnchanged(i, position)
			}
			if s.invalidateTraits(i); !more {
				return
			}
		}
	}
}

// RequestDecisionAt asks for another decision at a deadline, unless the deadline is zero or has passed. Inside a loop over TasksToRecheck
// or GraphTasksToRecheck, the deadline is remembered for the loop's current task, and that task is rechecked when it comes. Any
// other deadline is forgotten after this decision, so each decision must ask for it again.
func (s *Store) RequestDecisionAt(deadline time.Time) { s.wakeTaskAt(s.yieldedTask, deadline) }

func (s *Store) wakeTaskAt(i int, deadline time.Time) {
	if !deadline.After(s.now) {
		return
	}
	if s.nextWake.IsZero() || deadline.Before(s.nextWake) {
		s.nextWake = deadline
	}
	if i < 0 {
		return
	}
	// Sub does not overflow, as UnixNano would for a deadline that is centuries away.
	const farthest = 100 * 365 * 24 * time.Hour
	if at := s.now.UnixNano() + int64(min(deadline.Sub(s.now), farthest)); s.entries[i].wakeAt == 0 || at < s.entries[i].wakeAt {
		s.setTaskWakeTime(i, at)
	}
}

func (s *Store) setTaskWakeTime(i int, at int64) {
	entry := &s.entries[i]
	if entry.wakeAt != 0 {
		s.timers.Remove(entry.wakeAt, i)
	}
	if entry.wakeAt = at; at != 0 {
		s.timers.Add(at, i)
	}
}

func (s *Store) wakeAtEarliestTaskDeadline() {
	if timer, found := s.timers.Min(); found {
		s.wakeTaskAt(-1, time.Unix(0, timer.Key).In(s.now.Location()))
	}
}
