package taskstore

import (
	"iter"
	"slices"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// MarkDirty has the remaining steps of this decision visit task i.
func (s *Store) MarkDirty(i int) {
	if entry := &s.entries[i]; !entry.dirty {
		entry.dirty, entry.stalePods = true, true
		s.dirty, s.dirtySorted = append(s.dirty, i), false
		s.saveOriginal(i)
		s.invalidateTraits(i)
	}
}

// MarkAllDirty has the remaining steps of this decision visit every task. It is for a change that concerns them all,
// such as an edit or a new plan.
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

// Requeue has all steps of this decision visit task i, including the steps that have already run.
func (s *Store) Requeue(i int) {
	s.MarkDirty(i)
	s.requeued = true
}

// TakeRequeued reports whether Requeue has been called since the last call of TakeRequeued.
func (s *Store) TakeRequeued() (requeued bool) {
	requeued, s.requeued = s.requeued, false
	return requeued
}

// MarkDirtyForNextDecision has the next decision visit task i, even if nothing happens to the task meanwhile.
func (s *Store) MarkDirtyForNextDecision(i int) { s.dirtyNext = append(s.dirtyNext, i) }

// MarkAllDirtyForNextDecision has the next decision visit every task.
func (s *Store) MarkAllDirtyForNextDecision() { s.allDirtyNext = true }

// IsDirty reports whether the steps of this decision visit task i.
func (s *Store) IsDirty(i int) bool { return s.entries[i].dirty }

// AllDirty reports whether this decision has called MarkAllDirty, or has begun with all tasks dirty.
func (s *Store) AllDirty() bool { return s.allDirty }

// DirtyIndexes returns the indexes of the dirty tasks that are below limit, in order. The caller must not change them.
func (s *Store) DirtyIndexes(limit int) []int {
	if !s.dirtySorted {
		slices.Sort(s.dirty)
		s.dirtySorted = true
	}
	end, _ := slices.BinarySearch(s.dirty, limit)
	return s.dirty[:end]
}

// Dirty yields the dirty tasks in order, for the loop's body to change. It leaves out tasks that the body marks dirty.
func (s *Store) Dirty() iter.Seq2[int, *v1alpha1.TaskStatus] { return s.dirtyTasksBelow(s.Len()) }

// DirtyInGraph is like Dirty, but leaves out the tasks that are no longer in the graph and only keep a result.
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

// WakeAt asks for another decision at a deadline, unless the deadline is zero or has passed. Inside a loop over Dirty or
// DirtyInGraph, the deadline is remembered for the task being visited, and that task is marked dirty when it comes. Any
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
