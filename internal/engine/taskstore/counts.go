package taskstore

import (
	"math/bits"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
)

// TaskTrait is a yes-or-no fact about a task. The Store counts the tasks that have each trait.
type TaskTrait uint8

// These are the traits. A main task is any task of the graph that is not a finally task.
const (
	// FailedMain and FailedFinally are tasks that have failed without allowFailure.
	FailedMain TaskTrait = iota
	FailedFinally
	// UnfinishedFinally is a finally task that waits or is active.
	UnfinishedFinally
	// NeedsAttention is a task with a message that the Workflow's condition should repeat.
	NeedsAttention
	// Retrying is an active task of which an earlier attempt has failed or was disrupted.
	Retrying

	Waiting
	Active
	Exporting
	Succeeded
	Failed
	Omitted
	Kept
	// UnfinishedMain is a main task that waits or is active.
	UnfinishedMain
	// PreventsSuccess is a main task whose failure or skipping keeps the Workflow from succeeding.
	PreventsSuccess
	PendingOnA
	PendingOnB
	// Unscheduled is a task with a new pod that the scheduler has not looked at.
	Unscheduled
	// BusyMain is a task that is not a finally task and has a pod that may be running.
	BusyMain
	// StoringInCache is a task that has succeeded, and whose result is still on its way into the cache.
	StoringInCache
	traitCount
	// searchableTraits is how many of the constants above, from the first on, may be passed to Store.FirstWithTrait.
	searchableTraits = Retrying + 1
)

type traitSet uint32

func (t traitSet) has(trait TaskTrait) bool { return t&(1<<trait) != 0 }

func (t *traitSet) set(trait TaskTrait, holds bool) {
	if holds {
		*t |= 1 << trait
	}
}

// taskCounts holds the totals over all tasks: how many have each trait, and how many pods may be running. It is brought up
// to date only when it is read.
type taskCounts struct {
	byTrait [traitCount]int
	members [searchableTraits]OrderedSet
	// podsByTask counts each task's pods that may be running, by pool, and pods is their sum. These count pods and
	// not statuses, so they include a pod that is still being stopped.
	podsByTask map[string][2]int
	pods       [2]int
	// stale lists the tasks that may have changed since they were last counted.
	stale             []int
	staleRemovedTasks bool
}

// CountWithTrait returns the number of tasks that have a trait.
func (s *Store) CountWithTrait(trait TaskTrait) int {
	s.refreshStaleCounts()
	return s.counts.byTrait[trait]
}

// FirstWithTrait returns the first task that has a trait, or nil. The trait must be Retrying or one before it.
func (s *Store) FirstWithTrait(trait TaskTrait) *v1alpha1.TaskStatus {
	s.refreshStaleCounts()
	if first, found := s.counts.members[trait].Min(); found {
		return new(s.statuses[first.Task])
	}
	return nil
}

// CountBusyPods returns the number of tasks' pods that may be running on each pool.
func (s *Store) CountBusyPods() [2]int {
	s.refreshStaleCounts()
	return s.counts.pods
}

// HasBusyPod reports whether any pod of task i may be running, even a pod of an earlier attempt or an orphan.
func (s *Store) HasBusyPod(i int) bool {
	s.refreshStaleCounts()
	return s.entries[i].hasBusyPod
}

// TakesSlots reports whether task i has a pod that may be running, and that is not only a share of another task's pod.
func (s *Store) TakesSlots(i int) bool {
	s.refreshStaleCounts()
	return s.entries[i].hasBusyPod && s.counts.podsByTask[s.statuses[i].Name] != [2]int{}
}

// AnyRemovedTaskHasBusyPod reports whether a task that has no status has a pod that may be running.
func (s *Store) AnyRemovedTaskHasBusyPod() bool {
	s.refreshStaleCounts()
	for name := range s.removedTasks {
		if s.counts.podsByTask[name] != [2]int{} {
			return true
		}
	}
	return false
}

func (s *Store) invalidateTraits(i int) {
	if entry := &s.entries[i]; !entry.staleTraits {
		entry.staleTraits, s.counts.stale = true, append(s.counts.stale, i)
	}
}

func (s *Store) refreshStaleCounts() {
	if s.counts.staleRemovedTasks {
		s.counts.staleRemovedTasks = false
		for name := range s.removedTasks {
			if s.recountBusyPods(-1, name); len(s.pods.OfTask(name))+len(s.pods.OrphansOf(name)) == 0 {
				s.removedTasks.Delete(name)
			}
		}
	}
	for _, i := range s.counts.stale {
		entry := &s.entries[i]
		if entry.stalePods {
			entry.hasBusyPod = s.recountBusyPods(i, s.statuses[i].Name)
		}
		entry.staleTraits, entry.stalePods = false, false
		s.setTraits(i, s.traitsOf(i))
	}
	s.counts.stale = s.counts.stale[:0]
}

// recountBusyPods updates the count of a task's pods that may be running, and reports whether there are any. i is the task's
// index, or -1 if the task has no status.
func (s *Store) recountBusyPods(i int, name string) (anyBusy bool) {
	var count [2]int
	for _, pods := range [][]*taskpod.Pod{s.pods.OfTask(name), s.pods.OrphansOf(name)} {
		for _, pod := range pods {
			if occupies, until := pod.OccupiesSlots(s.now); occupies {
				s.wakeTaskAt(i, until)
				count[dag.PoolOf(pod.Pool)]++
			}
		}
	}
	before := s.counts.podsByTask[name]
	for pool := range count {
		s.counts.pods[pool] += count[pool] - before[pool]
	}
	if anyBusy = count != [2]int{}; anyBusy {
		s.counts.podsByTask[name] = count
	} else if before != count {
		delete(s.counts.podsByTask, name)
	}
	// The pod of a batch takes slots only for its first item, but may be running any of them.
	for batch := range s.pods.BatchesOf(name) {
		if occupies, until := batch.Pod.OccupiesSlots(s.now); occupies {
			s.wakeTaskAt(i, until)
			anyBusy = true
		}
	}
	return anyBusy
}

var unlistedNode expand.GraphNode

func (s *Store) traitsOf(i int) (t traitSet) {
	task, node, listed := &s.statuses[i], &unlistedNode, i < s.CountInGraph()
	if listed {
		node = &s.graph.Nodes[i]
	}
	waiting, failed, pending := task.Phase == v1alpha1.TaskWaiting, task.Phase == v1alpha1.TaskFailed, task.Phase == v1alpha1.TaskPending && task.Reason != taskstatus.ReasonInBatch
	main, active := listed && !node.Finally, taskstatus.Active(task)
	skipAllowed := node.AllowFailure && node.Gate == expand.ParentFailed

	t.set(FailedMain, failed && main && !node.AllowFailure)
	t.set(FailedFinally, failed && node.Finally && !node.AllowFailure)
	t.set(UnfinishedFinally, node.Finally && (waiting || active))
	t.set(NeedsAttention, task.Message != "" && (!failed || !node.AllowFailure))
	t.set(Retrying, active && task.LastFailure != nil)
	t.set(Waiting, waiting)
	t.set(Active, active)
	t.set(Exporting, taskstatus.Exporting(task))
	t.set(Succeeded, task.Phase == v1alpha1.TaskSucceeded)
	t.set(Failed, failed)
	t.set(StoringInCache, listed && taskstatus.StoringInCache(task))
	t.set(Omitted, task.Phase == v1alpha1.TaskOmitted)
	t.set(Kept, task.Reason == taskstatus.ReasonKept)
	t.set(UnfinishedMain, main && (waiting || active))
	t.set(PreventsSuccess, t.has(FailedMain) || (main && task.Phase == v1alpha1.TaskSkipped && !skipAllowed))
	t.set(PendingOnA, pending && task.Pool != v1alpha1.PoolB)
	t.set(PendingOnB, pending && task.Pool == v1alpha1.PoolB)
	t.set(Unscheduled, pending && task.Reason == taskstatus.ReasonStarting && s.lacksNode(task))
	t.set(BusyMain, s.entries[i].hasBusyPod && !node.Finally)
	return t
}

func (s *Store) lacksNode(task *v1alpha1.TaskStatus) bool {
	pod := s.pods.Get(taskstatus.LatestAttempt(task))
	return pod != nil && pod.Node == ""
}

func (s *Store) setTraits(i int, traits traitSet) {
	for changed := s.entries[i].traits ^ traits; changed != 0; changed &= changed - 1 {
		trait := TaskTrait(bits.TrailingZeros32(uint32(changed)))
		if traits.has(trait) {
			s.counts.byTrait[trait]++
		} else {
			s.counts.byTrait[trait]--
		}
		if trait < searchableTraits {
			s.counts.members[trait].SetMembership(i, traits.has(trait))
		}
	}
	s.entries[i].traits = traits
}
