package admission

import (
	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/engine/taskstore"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/pools"
)

// waitLists hold the ready tasks that could not start, with one list for each thing that tasks wait for. A decision
// looks only at the first few tasks of each list, so a fan-out of any size costs little. The reason in a task's status
// is not updated until the task is near the front of its list.
type waitLists struct {
	byKey map[waitListKey]*waitList
	// heads has the first task of each list of waiting tasks. Lists whose keys differ only in the fan-out or the locks share one set.
	heads map[waitListKey]*taskstore.OrderedSet
	// entries is indexed by task.
	entries []waitListMembership
}

// waitListKey says what the tasks of one list wait for.
type waitListKey struct {
	flavor           *pools.Flavor
	needsSharedSlots bool
	// fanOut is the fan-out whose parallelism the tasks wait for, or nil.
	fanOut *expand.FanOut
	// locks stands for the locks that the tasks wait for, or is zero.
	locks lockQueue
}

type waitList struct {
	key waitListKey
	// tasks are ordered by rank, and slots is the sum of their widths.
	tasks taskstore.OrderedSet
	slots int
}

type waitListMembership struct {
	// list is the list of ready tasks in which this task waits for room to start, or nil.
	list  *waitList
	rank  int64
	width int
}

func newWaitLists(tasks int) waitLists {
	return waitLists{byKey: map[waitListKey]*waitList{}, heads: map[waitListKey]*taskstore.OrderedSet{}, entries: make([]waitListMembership, tasks)}
}

func (w *waitLists) add(key waitListKey, task int, rank int64, width int) {
	if w.byKey[key] == nil {
		w.byKey[key] = &waitList{key: key}
	}
	list := w.byKey[key]
	w.entries[task], list.slots = waitListMembership{list, rank, width}, list.slots+width
	w.editList(list, func() { list.tasks.Add(rank, task) })
}

func (w *waitLists) remove(task int) {
	entry := w.entries[task]
	if entry.list == nil {
		return
	}
	w.entries[task], entry.list.slots = waitListMembership{}, entry.list.slots-entry.width
	w.editList(entry.list, func() { entry.list.tasks.Remove(entry.rank, task) })
	if entry.list.tasks.Len() == 0 {
		delete(w.byKey, entry.list.key)
	}
}

// editList calls edit, which changes the list's tasks, and then brings heads up to date.
func (w *waitLists) editList(list *waitList, edit func()) {
	before, hadHead := list.tasks.Min()
	edit()
	after, hasHead := list.tasks.Min()
	if hadHead == hasHead && before == after {
		return
	}
	group := waitListKey{flavor: list.key.flavor, needsSharedSlots: list.key.needsSharedSlots}
	if w.heads[group] == nil {
		w.heads[group] = &taskstore.OrderedSet{}
	}
	if hadHead {
		w.heads[group].Remove(before.Key, before.Task)
	}
	if hasHead {
		w.heads[group].Add(after.Key, after.Task)
	}
}

// listsWithStartableTasks returns the lists from which a task may start. Each item of a fan-out can have a list of its own, so the
// search stops once the lists that it has found could use up all the room.
func (w *waitLists) listsWithStartableTasks(roomFor func(waitListKey) int) (lists []*waitList) {
	// spareLists is how many extra lists are returned, because the first task of a list may turn out to wait for
	// something else too.
	const spareLists = 16
	for group, heads := range w.heads {
		room, found := roomFor(group), 0
		for head := range heads.All() {
			if room <= 0 || found-spareLists >= room {
				break
			}
			// Tasks that wait for locks use none of the room, so their lists are not counted.
			if list := w.entries[head].list; roomFor(list.key) > 0 {
				if lists = append(lists, list); list.key.locks == (lockQueue{}) {
					found++
				}
			}
		}
	}
	return lists
}

func (a *Admitter) waitListKeyOf(c readyTask) waitListKey {
	key := waitListKey{flavor: c.flavor, needsSharedSlots: c.needsSharedSlots}
	if item := a.permits.outermostItemWithoutPermit(a.run.Graph.Nodes[c.task].Item); item != nil {
		key.fanOut = item.FanOut
	}
	return key
}

// RecheckFrontOfWaitLists makes this decision recheck the ready tasks that are first in line for a slot or for parallelism,
// as many as there may be room to start. It is called before tasks are placed, so that a task's pool is chosen just before the
// task starts.
func (a *Admitter) RecheckFrontOfWaitLists() {
	a.syncWaitListsAndPermits()
	for _, item := range a.permits.reassignPermits() {
		a.takeItemFromWaitLists(item, a.run.Tasks.MarkForRecheck)
	}
	a.takeFromWaitLists(new(a.newRemainingLimits()), a.run.Tasks.MarkForRecheck)
}

// syncWaitListsAndPermits takes the tasks that this decision rechecks off their wait lists, and updates how they count against
// their fan-outs' parallelism.
func (a *Admitter) syncWaitListsAndPermits() {
	run := a.run
	if a.version != run.Tasks.IndexGeneration() {
		a.version, a.waitLists, a.permits = run.Tasks.IndexGeneration(), newWaitLists(run.Tasks.CountInGraph()), newPermitTracker(run.Graph)
		a.usingLocks = taskstore.OrderedSet{}
	}
	for _, i := range run.Tasks.IndexesToRecheck(run.Tasks.CountInGraph()) {
		a.waitLists.remove(i)
		if a.permits.mayCountAgainstParallelism(i) {
			a.permits.setTaskActivity(i, a.activityOf(i))
		}
		if run.Pipeline.UsesLocks() {
			a.usingLocks.SetMembership(i, a.needsLocks(i) && a.activityOf(i).hasPod)
		}
	}
}

func (a *Admitter) activityOf(i int) taskActivity {
	task := a.run.Tasks.Get(i)
	_, refused := a.run.RefusalOfNextPod(&task)
	waiting := task.Phase == v1alpha1.TaskWaiting
	// A batch counts once, for its first item.
	activeInOwnPod := taskstatus.Active(&task) && taskstatus.BatchPodOf(&task, task.Attempt) == ""
	return taskActivity{hasPod: activeInOwnPod || a.run.Tasks.TakesSlots(i) || (refused && waiting), begun: task.Attempt > 0, waiting: waiting}
}

// takeFromWaitLists removes as many tasks from the front of each list as there is room for, and calls visit for each.
func (a *Admitter) takeFromWaitLists(free *remainingLimits, visit func(task int)) {
	roomFor := func(key waitListKey) int { return free.maxStartsFrom(key, &a.permits) }
	for _, list := range a.waitLists.listsWithStartableTasks(roomFor) {
		for room := roomFor(list.key); room > 0 && list.tasks.Len() > 0; room-- {
			next, _ := list.tasks.Min()
			a.waitLists.remove(next.Task)
			visit(next.Task)
			if batch, found := a.plannedBatchOf(next.Task); found && !list.key.needsSharedSlots {
				room -= len(a.batches[batch]) / itemsPerNewPod
			}
			// All tasks of an item share one unit of the fan-out's parallelism, so they come off the wait lists together.
			if item := a.permits.outermostItemWithoutPermit(a.run.Graph.Nodes[next.Task].Item); item != nil && list.key.fanOut != nil {
				a.takeItemFromWaitLists(item, visit)
			}
		}
	}
}

func (a *Admitter) takeItemFromWaitLists(item *expand.Item, visit func(task int)) {
	first, last := a.permits.taskRangeOf(item)
	for i := first; i <= last; i++ {
		if a.waitLists.entries[i].list != nil {
			a.waitLists.remove(i)
			visit(i)
		}
	}
}
