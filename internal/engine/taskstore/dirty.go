package taskstore

import (
	"iter"
	"slices"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// MarkDirty makes the parts of the engine that have yet to run in this decision recheck task i.
func (s *Store) MarkDirty(i int) {
	if entry := &s.entries[i]; !entry.dirty {
		entry.dirty, entry.stalePods = true, true
		s.dirty, s.dirtySorted = append(s.dirty, i), false
		s.saveOriginal(i)
		s.invalidateTraits(i)
	}
}

// MarkAllDirty makes the parts of the engine that have yet to run in this decision recheck every task. It is for a change
// that concerns them all, such as an edit or a new plan.
func (s *Store) MarkAllDirty() {
	if s.allDirty {
		return
	}
	s.allDirty = true
	if !s.relisted {
		s.originals = slices.Grow(s.originals, s.Len()-len(s.originals))
	}
	for i := range s.statuses {
		s.MarkDirty(i)
	}
}

func (s *Store) markNameDirty(name string) {
	if i, found := s.Find(name); found {
		s.MarkDirty(i)
	} else {
		s.removedTasks.Insert(name)
	}
}

// Requeue makes all parts of the engine recheck task i in this decision, including the parts that have already run.
func (s *Store) Requeue(i int) {
	s.MarkDirty(i)
	s.requeued = true
}

// TakeRequeued reports whether Requeue has been called since the last call of TakeRequeued.
func (s *Store) TakeRequeued() (requeued bool) {
	requeued, s.requeued = s.requeued, false
	return requeued
}

// MarkDirtyForNextDecision makes the next decision recheck task i, even if nothing happens to the task meanwhile.
func (s *Store) MarkDirtyForNextDecision(i int) { s.dirtyNext = append(s.dirtyNext, i) }

// MarkAllDirtyForNextDecision makes the next decision recheck every task.
func (s *Store) MarkAllDirtyForNextDecision() { s.allDirtyNext = true }

// IsDirty reports whether this decision must recheck task i, because something that concerns the task may have changed.
func (s *Store) IsDirty(i int) bool { return s.entries[i].dirty }

// AllDirty reports whether this decision must recheck every task, and not only those that have changed.
func (s *Store) AllDirty() bool { return s.allDirty }

// DirtyIndexes returns, in order, the indexes below limit of the tasks that this decision must recheck. The caller must not
// change them.
func (s *Store) DirtyIndexes(limit int) []int {
	if !s.dirtySorted {
		slices.Sort(s.dirty)
		s.dirtySorted = true
	}
	end, _ := slices.BinarySearch(s.dirty, limit)
	return s.dirty[:end]
}

// Dirty yields, in order, the tasks that this decision must recheck, for the loop's body to change. It leaves out
// tasks that the body itself marks for a recheck.
func (s *Store) Dirty() iter.Seq2[int, *v1alpha1.TaskStatus] { return s.dirtyTasksBelow(s.Len()) }

// DirtyInGraph yields, in order, the tasks that this decision must recheck, for the loop's body to change. It leaves out
// the tasks that are no longer in the graph and only keep a result.
func (s *Store) DirtyInGraph() iter.Seq2[int, *v1alpha1.TaskStatus] {
	return s.dirtyTasksBelow(s.CountInGraph())
}

func (s *Store) dirtyTasksBelow(limit int) iter.Seq2[int, *v1alpha1.TaskStatus] {
	return func(yield func(int, *v1alpha1.TaskStatus) bool) {
		defer func(outer int) { s.visiting = outer }(s.visiting)
		for _, i := range s.DirtyIndexes(limit) {
			s.visiting = i
			more := yield(i, &s.statuses[i])
			if s.invalidateTraits(i); !more {
				return
			}
		}
	}
}

// WakeAt asks for another decision at a deadline, unless the deadline is zero or has passed. Inside a loop over TasksToRecheck
// or GraphTasksToRecheck, the deadline is remembered for the loop's current task, and that task is rechecked when it comes. Any
// other deadline is forgotten after this decision, so each decision must ask for it again.
func (s *Store) WakeAt(deadline time.Time) { s.wakeTaskAt(s.visiting, deadline) }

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
		s.setTimer(i, at)
	}
}

func (s *Store) setTimer(i int, at int64) {
	entry := &s.entries[i]
	if entry.wakeAt != 0 {
		s.timers.Remove(entry.wakeAt, i)
	}
	if entry.wakeAt = at; at != 0 {
		s.timers.Add(at, i)
	}
}

func (s *Store) wakeAtFirstTimer() {
	if timer, found := s.timers.Min(); found {
		s.wakeTaskAt(-1, time.Unix(0, timer.Key).In(s.now.Location()))
	}
}
