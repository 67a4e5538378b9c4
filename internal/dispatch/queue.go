package dispatch

import "slices"

// Queue holds the ready tasks of a Work, and tracks how many units of each resource are free. As a TaskPicker, it chooses
// the task with the lowest rank for which enough resources are free.
type Queue struct {
	work *Work
	free []int
	// ready has a heap of ready tasks for each place where tasks can run (Work.Options), ordered by rank. Started tasks are
	// removed lazily, so the task that was started last may still be at the top of its heap.
	ready []Heap
	state []taskState

	groups []parallelismGroupState
	// parked holds, for each Resource, the ready tasks that have been set aside because their group (such as a fan-out's
	// item) is waiting for a unit of that Resource.
	parked [][]tasksAwaitingPermit
	// resumed is true once each group of tasks that was already under way at time 0, such as a half-finished item of a
	// fan-out, has been offered its unit of parallelism.
	resumed bool
}

type taskState struct {
	started, parked bool
	// requeued is true for a task that was set aside (parked) to wait for its group's resource, and has been put back among
	// the ready tasks. There it represents all tasks that are set aside for the resource requeuedFor.
	requeued    bool
	requeuedFor Resource
}

type parallelismGroupState struct {
	held bool
	// unended counts the tasks of the group and of its nested groups that have a Duration and have not ended.
	unended int32
	parked  []int32
}

type tasksAwaitingPermit struct {
	option int32
	tasks  Heap
}

// NewQueue returns an empty Queue for w, in which no task is ready yet and all resources are free.
func NewQueue(w *Work) *Queue {
	q := &Queue{work: w, free: slices.Clone(w.Capacity), ready: make([]Heap, len(w.Options)), state: make([]taskState, len(w.Tasks))}
	if len(w.Groups) == 0 {
		return q
	}
	q.groups, q.parked = make([]parallelismGroupState, len(w.Groups)), make([][]tasksAwaitingPermit, len(w.Capacity))
	for i := range w.Tasks {
		for g := w.Tasks[i].Group; g != 0 && w.Tasks[i].Duration > 0; g = w.Groups[g].Outer {
			q.groups[g].unended++
		}
	}
	return q
}

// FreeUnits returns how much of a resource no task holds.
func (q *Queue) FreeUnits(r Resource) int { return q.free[r] }

// HasReadyTask reports whether the given place to run, such as a pool, has a ready task. Tasks that have been set aside to
// wait for their group's resource do not count.
func (q *Queue) HasReadyTask(option int32) bool {
	heap := &q.ready[option]
	for len(*heap) > 0 && q.state[(*heap)[0].Task].started {
		heap.Pop()
	}
	return len(*heap) > 0
}

// Add queues a task that has become ready.
func (q *Queue) Add(task int32, _ int64) {
	t := &q.work.Tasks[task]
	q.ready[t.Option].Push(t.Rank, task)
}

// Next looks at the first ready task of each place to run, such as a pool, and returns the one with the lowest rank for
// which enough resources are free.
func (q *Queue) Next(int64) (task int32, found bool) {
	var best HeapEntry
	for option := range int32(len(q.ready)) {
		if first, ready := q.FirstStartableTask(option); ready && q.TaskWidthFitsFreeResources(first) && (!found || q.ready[option][0].before(best)) {
			best, found = q.ready[option][0], true
		}
	}
	return best.Task, found
}

// FirstStartableTask returns the lowest-ranked ready task of one place to run, such as a pool, among the tasks that no limit
// on parallelism holds back. It checks the task's groups and the PerTask resources, but not the PerWidth resources.
func (q *Queue) FirstStartableTask(option int32) (task int32, found bool) {
	if !q.resumed {
		q.acquirePermitsForBegunGroups()
	}
	for _, r := range q.work.Options[option].PerTask {
		if q.free[r] <= 0 {
			return 0, false
		}
	}
	for heap := &q.ready[option]; q.HasReadyTask(option); {
		task = (*heap)[0].Task
		awaited := q.parallelismGroupBlocking(task)
		if awaited == 0 {
			return task, true
		}
		heap.Pop()
		q.parkUntilGroupGetsPermit(task, awaited)
	}
	return 0, false
}

// TaskWidthFitsFreeResources reports whether enough of each PerWidth resource is free for a task.
func (q *Queue) TaskWidthFitsFreeResources(task int32) bool {
	t := &q.work.Tasks[task]
	for _, r := range q.work.Options[t.Option].PerWidth {
		if !q.HasFreeUnitsForWidth(r, task) {
			return false
		}
	}
	return true
}

// HasFreeUnitsForWidth reports whether a task's Width of a resource is free. A task that is wider than the resource takes all of it.
func (q *Queue) HasFreeUnitsForWidth(r Resource, task int32) bool {
	return q.free[r] >= min(int(q.work.Tasks[task].Width), q.work.Capacity[r])
}

// Start gives a task its resources, whether or not they are free.
func (q *Queue) Start(task int32, _ int64) {
	q.state[task].started = true
	q.adjustFreeUnitsForTask(task, -1)
	for g := q.work.Tasks[task].Group; g != 0; g = q.work.Groups[g].Outer {
		q.acquireParallelismPermit(g)
	}
	q.requeueNextParkedTask(task)
}

// DropReadyTask removes a ready task from the Queue, and gives it no resources.
func (q *Queue) DropReadyTask(task int32) {
	q.state[task].started = true
	q.requeueNextParkedTask(task)
}

// MarkOneUnitUsed marks one unit of a resource as used, without giving it to any task of the Work.
func (q *Queue) MarkOneUnitUsed(r Resource) { q.free[r]-- }

// AdjustFreeUnits adds to the free units of a resource, or subtracts if units is negative, without involving any task of the
// Work.
func (q *Queue) AdjustFreeUnits(r Resource, units int) { q.free[r] += units }

// WaitsForParallelismPermit reports whether a task cannot start because a group that contains it (such as a fan-out's item) is
// still waiting for its unit of parallelism.
func (q *Queue) WaitsForParallelismPermit(task int32) bool {
	return q.parallelismGroupBlocking(task) != 0
}

// End frees the resources of a task that has ended, and the resource of each group in which it was the last task.
func (q *Queue) End(task int32, _ int64) {
	q.adjustFreeUnitsForTask(task, 1)
	for g := q.work.Tasks[task].Group; g != 0; g = q.work.Groups[g].Outer {
		if q.groups[g].unended--; q.groups[g].unended == 0 {
			r := q.work.Groups[g].Resource
			q.free[r]++
			for i := range q.parked[r] {
				q.requeueFirstParkedTask(r, &q.parked[r][i])
			}
		}
	}
}

func (q *Queue) adjustFreeUnitsForTask(task int32, sign int) {
	t := &q.work.Tasks[task]
	option := &q.work.Options[t.Option]
	for _, r := range option.PerTask {
		q.free[r] += sign
	}
	for _, r := range option.PerWidth {
		q.free[r] += sign * int(t.Width)
	}
}

// acquirePermitsForBegunGroups gives a unit of its resource, if one is free, to each group of tasks that was already under
// way at time 0, such as a half-finished item of a fan-out. It runs after the tasks marked Started have taken their
// resources, because the groups of those tasks have priority.
func (q *Queue) acquirePermitsForBegunGroups() {
	q.resumed = true
	for g, group := range q.work.Groups {
		if g > 0 && group.Begun && q.groups[g].unended > 0 && q.free[group.Resource] > 0 && (group.Outer == 0 || q.groups[group.Outer].held) {
			q.acquireParallelismPermit(int32(g))
		}
	}
}

// parallelismGroupBlocking returns a group that contains the task and cannot get its resource because none is free. It returns 0 if
// there is no such group.
func (q *Queue) parallelismGroupBlocking(task int32) int32 {
	for g := q.work.Tasks[task].Group; g != 0; g = q.work.Groups[g].Outer {
		if !q.groups[g].held && q.free[q.work.Groups[g].Resource] <= 0 {
			return g
		}
	}
	return 0
}

func (q *Queue) acquireParallelismPermit(g int32) {
	group := &q.groups[g]
	if group.held {
		return
	}
	group.held = true
	q.free[q.work.Groups[g].Resource]--
	for _, task := range group.parked {
		if q.state[task].parked {
			q.state[task].parked = false
			q.Add(task, 0)
		}
	}
	group.parked = nil
}

// parkUntilGroupGetsPermit sets a ready task aside until its group g, such as a fan-out's item, gets the resource that it needs, or some of that
// resource is free.
func (q *Queue) parkUntilGroupGetsPermit(task, g int32) {
	q.requeueNextParkedTask(task)
	t := &q.work.Tasks[task]
	q.state[task].parked, q.groups[g].parked = true, append(q.groups[g].parked, task)
	q.parkedTasksFor(q.work.Groups[g].Resource, t.Option).tasks.Push(t.Rank, task)
}

func (q *Queue) parkedTasksFor(r Resource, option int32) *tasksAwaitingPermit {
	i := slices.IndexFunc(q.parked[r], func(p tasksAwaitingPermit) bool { return p.option == option })
	if i < 0 {
		i, q.parked[r] = len(q.parked[r]), append(q.parked[r], tasksAwaitingPermit{option: option})
	}
	return &q.parked[r][i]
}

// requeueFirstParkedTask puts only the first task that was set aside to wait for a resource back in its heap of ready tasks.
// Putting back all items of a large fan-out whenever one item ends would take quadratic time.
func (q *Queue) requeueFirstParkedTask(r Resource, parked *tasksAwaitingPermit) {
	for q.free[r] > 0 && len(parked.tasks) > 0 {
		if task := parked.tasks.Pop().Task; q.state[task].parked {
			q.state[task] = taskState{requeued: true, requeuedFor: r}
			q.Add(task, 0)
			return
		}
	}
}

// requeueNextParkedTask is called when a task leaves its heap of ready tasks. Of the tasks that were set aside (parked) to
// wait for a resource, only one is put back in the heap at a time. If this task was that one, the next takes its place.
func (q *Queue) requeueNextParkedTask(task int32) {
	if state := &q.state[task]; state.requeued {
		state.requeued = false
		q.requeueFirstParkedTask(state.requeuedFor, q.parkedTasksFor(state.requeuedFor, q.work.Tasks[task].Option))
	}
}
