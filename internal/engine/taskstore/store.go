// Package taskstore holds the tasks of one run from one decision to the next. It decides nothing.
//
// A decision must take time in proportion to what has changed, and not to the number of tasks. So the parts of the engine
// recheck only some tasks. A task needs a recheck when its pod or its status has changed, when one of its deadlines has come,
// or when a part has marked it. For any other task, every part would leave everything as it is.
//
// The only way to change a task is through the Store, which thereby records the change, keeps its counts up to date and
// remembers each task's next deadline. So no part of the engine can forget any of that.
package taskstore

import (
	"iter"
	"maps"
	"slices"
	"sync"
	"time"

	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/expand"
)

// Store holds the statuses of a run's tasks, each under its index in status.tasks. It is not safe for concurrent use.
//
// Each decision lies between a call of Begin and a call of End.
type Store struct {
	statuses []v1alpha1.TaskStatus
	entries  []taskBookkeeping
	pods     *PodIndex
	// graph is nil until SetGraph is called. The tasks in graph.TaskNodesListedInStatus come first in statuses, in the same order.
	graph *expand.Graph
	// version is 0 until the first decision.
	version int
	// unlisted has, by name, the index of each task that is in the status but not in the graph. It is nil until it is
	// needed.
	unlisted map[string]int
	// removedTasks has the names of the tasks that have pods but no status.
	removedTasks sets.Set[string]
	counts       taskCounts
	// timers orders the tasks by their next deadline.
	timers OrderedSet
	// recheckNext lists the tasks that the next decision must recheck. If recheckAllNext is true, it must recheck all tasks.
	recheckNext    []int
	recheckAllNext bool

	currentDecision
}

// currentDecision is what the Store knows of the decision that is under way.
type currentDecision struct {
	now                         time.Time
	toRecheck                   []int
	toRecheckSorted, recheckAll bool
	// yieldedTask is the index of the task that a loop over the tasks to recheck is at, or -1 outside such a loop.
	yieldedTask int
	// originals has each task that may have changed, as it was before the decision. Past maxOriginals it is dropped, and changedTooMany is set.
	originals      []statusBeforeDecision
	changedTooMany bool
	relisted       bool
	requeued       bool
	nextWake       time.Time
}

type statusBeforeDecision struct {
	index  int
	status v1alpha1.TaskStatus
}

// spareOriginals keeps the lists of earlier decisions, since growing a new one each time would be most of a large run's garbage.
var spareOriginals = sync.Pool{New: func() any { return new([]statusBeforeDecision) }}

// maxOriginals keeps a decision that changes all tasks, as a plan does, from copying a huge run's statuses. Such a decision reports that any task
// may have changed.
const maxOriginals = 100_000

// taskBookkeeping is what the Store knows of a task beside its status.
type taskBookkeeping struct {
	needsRecheck, hasOriginal bool
	// staleTraits is true if the task's phase and other counted facts may have changed since they were counted. stalePods is
	// the same for its pods.
	staleTraits, stalePods bool
	hasBusyPod             bool
	traits                 traitSet
	// wakeAt is the task's next deadline in Unix nanoseconds, or 0.
	wakeAt int64
}

// New returns a Store that knows no tasks, so its first decision checks them all.
func New(pods *PodIndex) *Store { return &Store{pods: pods} }

// BeginDecision starts a decision. The Store changes statuses in place, and after the first decision the caller must pass the
// slice that End returned. changed names the tasks to which something has happened since then.
func (s *Store) BeginDecision(now time.Time, statuses []v1alpha1.TaskStatus, changed []string) {
	s.currentDecision, s.statuses = currentDecision{now: now, yieldedTask: -1, originals: *spareOriginals.Get().(*[]statusBeforeDecision)}, statuses
	s.counts.staleRemovedTasks = true
	if s.version == 0 {
		s.resetPerTaskState()
		return
	}
	if s.recheckAllNext {
		s.MarkAllForRecheck()
	}
	for _, i := range s.recheckNext {
		s.MarkForRecheck(i)
	}
	s.recheckNext, s.recheckAllNext = nil, false
	for timer, found := s.timers.Min(); found && timer.Key <= now.UnixNano(); timer, found = s.timers.Min() {
		s.MarkForRecheck(timer.Task)
		s.setTaskWakeTime(timer.Task, 0)
	}
	for _, name := range changed {
		s.markForRecheckByName(name)
	}
	// The deadlines of the tasks to recheck are cleared. This decision has yet to look at these tasks, and will set again the
	// deadlines that still hold.
	for _, i := range s.toRecheck {
		s.setTaskWakeTime(i, 0)
	}
}

// EndDecision finishes a decision. It returns the statuses, how they have changed, and when the next decision is due.
// That time is zero if no deadline lies ahead.
func (s *Store) EndDecision() (statuses []v1alpha1.TaskStatus, changes TaskChanges, nextWake time.Time) {
	changes.Relisted, s.recheckAllNext = s.relisted || s.changedTooMany, s.recheckAllNext || s.changedTooMany
	for n := range s.originals {
		i, before := s.originals[n].index, &s.originals[n].status
		s.entries[i].hasOriginal = false
		if after := &s.statuses[i]; *before != *after {
			changes.record(i, before, after)
			s.RecheckInNextDecision(i)
		}
	}
	for _, i := range s.toRecheck {
		s.entries[i].needsRecheck = false
	}
	s.wakeAtEarliestTaskDeadline()
	clear(s.originals)
	spareOriginals.Put(new(s.originals[:0]))
	nextWake, s.currentDecision = s.nextWake, currentDecision{}
	return s.statuses, changes, nextWake
}

// SetGraph sets the graph. The tasks in its TaskNodesListedInStatus must come first in the statuses, in the same order. All tasks must
// already be marked for a recheck.
func (s *Store) SetGraph(graph *expand.Graph) {
	s.graph = graph
	s.wakeAtEarliestTaskDeadline()
	s.resetPerTaskState()
	// The tasks' deadlines that this decision has set so far are lost, so the next decision sets them again.
	s.recheckNext = slices.Clone(s.toRecheck)
}

// ReplaceStatusesAndGraph is SetGraph with a new list of tasks.
func (s *Store) ReplaceStatusesAndGraph(statuses []v1alpha1.TaskStatus, graph *expand.Graph) {
	s.statuses, s.originals, s.relisted = statuses, nil, true
	s.SetGraph(graph)
}

// resetPerTaskState drops all state that is stored by task index, and marks all tasks for a recheck.
func (s *Store) resetPerTaskState() {
	s.version++
	s.entries, s.unlisted, s.removedTasks, s.timers = make([]taskBookkeeping, len(s.statuses)), nil, sets.New[string](), OrderedSet{}
	s.counts = taskCounts{podsByTask: map[string][2]int{}, staleRemovedTasks: true}
	s.toRecheck, s.recheckAll = make([]int, 0, len(s.statuses)), false
	for n := range s.originals {
		s.entries[s.originals[n].index].hasOriginal = true
	}
	s.MarkAllForRecheck()
	for name := range s.pods.taskNames() {
		s.markForRecheckByName(name)
	}
}

// IndexGeneration returns a number that changes whenever the tasks get new indexes or a new graph. A caller that caches anything
// by task index must then drop its cache.
func (s *Store) IndexGeneration() int { return s.version }

// Graph returns what SetGraph or Replace was last given, or nil.
func (s *Store) Graph() *expand.Graph { return s.graph }

// Len returns the number of tasks.
func (s *Store) Len() int { return len(s.statuses) }

// CountInGraph returns how many of the tasks are in the graph. They come first. The tasks after them have left the graph, and
// only keep a result in case they return.
func (s *Store) CountInGraph() int {
	if s.graph == nil {
		return 0
	}
	return len(s.graph.TaskNodesListedInStatus())
}

// Get returns a copy of the status of task i.
func (s *Store) Get(i int) v1alpha1.TaskStatus { return s.statuses[i] }

// Statuses returns all statuses, for code that reads a whole list. The caller must not change them.
func (s *Store) Statuses() []v1alpha1.TaskStatus { return s.statuses }

// Edit returns the status of task i for the caller to change. The caller must make its changes before it next reads one
// of the Store's counts.
func (s *Store) Edit(i int) *v1alpha1.TaskStatus {
	s.saveStatusBeforeChange(i)
	s.invalidateTraits(i)
	return &s.statuses[i]
}

func (s *Store) saveStatusBeforeChange(i int) (saved bool) {
	entry := &s.entries[i]
	if entry.hasOriginal || s.relisted || s.changedTooMany {
		return false
	}
	if len(s.originals) == maxOriginals {
		for n := range s.originals {
			s.entries[s.originals[n].index].hasOriginal = false
		}
		s.originals, s.changedTooMany = nil, true
		return false
	}
	entry.hasOriginal, s.originals = true, append(s.originals, statusBeforeDecision{i, s.statuses[i]})
	return true
}

// dropOriginalIfUnchanged undoes saveStatusBeforeChange, which has put task i at this position of originals.
func (s *Store) dropOriginalIfUnchanged(i, position int) {
	if len(s.originals) == position+1 && s.originals[position].status == s.statuses[i] {
		s.entries[i].hasOriginal, s.originals = false, s.originals[:position]
	}
}

// Find returns the index of the task with this name.
func (s *Store) Find(name string) (i int, found bool) {
	if s.graph != nil {
		if i, found = s.graph.Index(name); found {
			return i, true
		}
	}
	if s.unlisted == nil {
		s.unlisted = make(map[string]int, s.Len()-s.CountInGraph())
		for i := s.CountInGraph(); i < s.Len(); i++ {
			s.unlisted[s.statuses[i].Name] = i
		}
	}
	i, found = s.unlisted[name]
	return i, found
}

// RemovedTasksWithPods yields the names of the tasks that have pods but no status, as after an edit that has removed them.
func (s *Store) RemovedTasksWithPods() iter.Seq[string] { return maps.Keys(s.removedTasks) }

// StatusesWereReplaced reports whether this decision has called Replace.
func (s *Store) StatusesWereReplaced() bool { return s.relisted }

// AnyChanged reports whether differs is true of some task's status from before this decision and its status now.
// It is always false after Replace, and always true once too many tasks have changed to tell.
func (s *Store) AnyChanged(differs func(before, after *v1alpha1.TaskStatus) bool) bool {
	for n := range s.originals {
		if differs(&s.originals[n].status, &s.statuses[s.originals[n].index]) {
			return true
		}
	}
	return s.changedTooMany
}
