package taskstore

import (
	"cmp"
	"iter"

	"github.com/google/btree"
)

// OrderedSet holds tasks in the order of their keys, and tasks with equal keys in the order of their indexes.
// The zero value is an empty set.
type OrderedSet struct {
	tree *btree.BTreeG[OrderedSetEntry]
}

// OrderedSetEntry is a task's index and the key that orders it.
type OrderedSetEntry struct {
	Key  int64
	Task int
}

// Add inserts a task.
func (s *OrderedSet) Add(key int64, task int) {
	if s.tree == nil {
		s.tree = btree.NewG(16, func(a, b OrderedSetEntry) bool { return cmp.Or(cmp.Compare(a.Key, b.Key), a.Task-b.Task) < 0 })
	}
	s.tree.ReplaceOrInsert(OrderedSetEntry{key, task})
}

// Remove deletes a task, if it was added with this key.
func (s *OrderedSet) Remove(key int64, task int) {
	if s.tree != nil {
		s.tree.Delete(OrderedSetEntry{key, task})
	}
}

// SetMembership adds or removes a task with the key 0. It is for a set that is ordered by task index alone.
func (s *OrderedSet) SetMembership(task int, isMember bool) {
	if isMember {
		s.Add(0, task)
	} else {
		s.Remove(0, task)
	}
}

// Len returns the number of tasks.
func (s *OrderedSet) Len() int {
	if s.tree == nil {
		return 0
	}
	return s.tree.Len()
}

// All yields the tasks in order.
func (s *OrderedSet) All() iter.Seq[int] {
	return func(yield func(int) bool) {
		if s.tree != nil {
			s.tree.Ascend(func(m OrderedSetEntry) bool { return yield(m.Task) })
		}
	}
}

// First returns the first count tasks, or all if there are fewer.
func (s *OrderedSet) First(count int) (tasks []int) {
	for task := range s.All() {
		if len(tasks) >= count {
			break
		}
		tasks = append(tasks, task)
	}
	return tasks
}

// Min returns the first member.
func (s *OrderedSet) Min() (_ OrderedSetEntry, found bool) {
	if s.tree == nil {
		return OrderedSetEntry{}, false
	}
	return s.tree.Min()
}

// Max returns the last member.
func (s *OrderedSet) Max() (_ OrderedSetEntry, found bool) {
	if s.tree == nil {
		return OrderedSetEntry{}, false
	}
	return s.tree.Max()
}
