// Package dispatch implements Duopool's scheduling rule: free resources go at once to the ready task with the lowest rank,
// and nothing is reserved for a task that is not ready.
//
// A Queue says which ready task starts next, and Simulate is an event loop over a Queue. The controller uses the Queue. The
// solver, the forecast and the plan for all Workflows use both the Queue and Simulate, so they cannot disagree with the
// controller on the rule. The package needs only the standard library.
package dispatch

import (
	"context"
	"errors"
)

// Resource identifies something limited that running tasks hold, such as a pool's slots. It is an index into Work.Capacity.
type Resource int32

// Work is the input of the scheduling rule: a graph of tasks, each already assigned to the place where it runs (such as a
// pool), and the limited resources that the tasks compete for.
type Work struct {
	Tasks []Task
	// Children calls the callback for each task that depends on the given task, with the delay of the edge between them.
	Children func(task int32, visit func(child int32, delay int64))
	// Capacity is how much there is of each Resource.
	Capacity []int
	Options  []PlacementOption
	// Groups[0] is not used, so that the zero Task is in no group.
	Groups []ParallelismGroup
}

// AddResource adds a resource with the given capacity, and returns it as a one-element list for the PerTask or PerWidth
// field of a PlacementOption. A capacity of 0 means no limit, so nothing is added and the list is empty.
func (w *Work) AddResource(capacity int) []Resource {
	if capacity == 0 {
		return nil
	}
	w.Capacity = append(w.Capacity, capacity)
	return []Resource{Resource(len(w.Capacity) - 1)}
}

// PlacementOption is one place where tasks can run, such as a pool. Its ready tasks start strictly in order of rank, so narrow
// tasks cannot overtake a wide task that waits for enough resources.
type PlacementOption struct {
	// A running task takes one unit of each resource in PerTask, and Task.Width units of each resource in PerWidth.
	PerTask, PerWidth []Resource
}

// Task is one task to schedule, with its duration, its rank in the queue and the place where it runs.
type Task struct {
	// A task with no Duration takes no resource, and never waits for one.
	Duration int64
	// Rank orders ready tasks. Of two equal ranks, the lower index goes first.
	Rank int64
	// ReadyAt is the earliest time at which the task can be ready.
	ReadyAt int64
	// Option says where the task runs, such as on which pool, as an index into Work.Options. Group is an index into
	// Work.Groups. It names the innermost set of tasks, such as a fan-out's item, with which this task shares one unit of
	// parallelism, and is 0 if there is none.
	Option, Group int32
	// Parents is the number of edges that lead to the task. Width is how much it takes of each PerWidth resource, and is
	// at least 1.
	Parents, Width int32
	// Started marks a task that runs from time 0, even if that overfills a resource. It has no parents.
	Started bool
}

// ParallelismGroup is a set of tasks that holds one unit of a resource, from the start of its first task to the end of its last. For
// example, an item of a fan-out holds one unit of the fan-out's parallelism. A group's tasks are passed over until the
// group gets its unit.
type ParallelismGroup struct {
	Resource Resource
	// Outer is the index of the group of tasks that contains this one, as with nested fan-outs, or 0 if there is none. It
	// comes earlier in Work.Groups.
	Outer int32
	// Begun is true if one of the group's tasks had already run before time 0, the moment from which scheduling starts.
	Begun bool
}

// TaskPicker chooses which ready task starts next. Queue implements it. Another TaskPicker can wrap a Queue, to share resources
// fairly between namespaces.
type TaskPicker interface {
	// Add queues a task that has become ready.
	Add(task int32, now int64)
	// Next returns a ready task for which enough resources are free.
	Next(now int64) (task int32, found bool)
	// Start is called when a task takes its resources, and End when it gives them back.
	Start(task int32, now int64)
	End(task int32, now int64)
}

// TimedResourceSource is a TaskPicker whose resources can also become available when no task ends, for example when a node has booted.
type TimedResourceSource interface {
	// NextWake returns the first time after now at which resources may become available without a task ending.
	NextWake(now int64) (at int64, found bool)
}

// ErrDeadlock reports tasks that wait for each other, through edges or through limits on parallelism.
var ErrDeadlock = errors.New("some tasks can never start")

// Result summarises a call of Simulate.
type Result struct {
	Makespan int64
	// Waited is true if any ready task had to wait for a resource.
	Waited bool
}

// Simulate runs all tasks on a virtual clock, and writes each task's start time into start. It checks ctx only now and then,
// so a small Work always completes.
func Simulate(ctx context.Context, w *Work, picker TaskPicker, start []int64) (Result, error) {
	const eventsPerCheck = 1 << 16
	p := &simulation{Work: w, picker: picker, start: start, parentsLeft: make([]int32, len(w.Tasks)), readyAt: make([]int64, len(w.Tasks))}
	p.visitChild = p.recordParentFinish
	p.startTasksWithoutParents()
	waker, _ := picker.(TimedResourceSource)
	for handled := 1; ; {
		for ; len(p.events) > 0 && p.events[0].Key == p.now; handled++ {
			if handled%eventsPerCheck == 0 && ctx.Err() != nil {
				return Result{}, ctx.Err()
			}
			p.handleEvent(p.events.Pop().Task)
		}
		for task, found := picker.Next(p.now); found; task, found = picker.Next(p.now) {
			p.startTask(task)
		}
		if !p.advanceClock(waker) {
			break
		}
	}
	if p.begun < len(w.Tasks) {
		return Result{}, ErrDeadlock
	}
	return p.Result, nil
}

type simulation struct {
	*Work
	Result
	picker TaskPicker
	// now is the simulated time. finish is the end time of the task that was started last, from which its children's ready
	// times are computed.
	now, finish    int64
	visitChild     func(child int32, delay int64)
	start, readyAt []int64
	parentsLeft    []int32
	begun          int
	// events has two entries for each task: its index at the time that it becomes ready, and the bitwise complement of its
	// index at the time that it ends.
	events Heap
}

// advanceClock moves the clock to the next event, and reports whether there is one. waker may be nil.
func (p *simulation) advanceClock(waker TimedResourceSource) (found bool) {
	var next int64
	if waker != nil {
		next, found = waker.NextWake(p.now)
	}
	if len(p.events) > 0 && (!found || p.events[0].Key < next) {
		next, found = p.events[0].Key, true
	}
	p.now = next
	return found
}

func (p *simulation) startTasksWithoutParents() {
	for task := range p.Tasks {
		p.parentsLeft[task], p.readyAt[task] = p.Tasks[task].Parents, p.Tasks[task].ReadyAt
	}
	for task := range int32(len(p.Tasks)) {
		if p.Tasks[task].Started {
			p.startTask(task)
		}
	}
	for task := range int32(len(p.Tasks)) {
		switch t := &p.Tasks[task]; {
		case t.Parents > 0 || t.Started:
		case t.ReadyAt > 0:
			p.events.Push(t.ReadyAt, task)
		default:
			p.handleEvent(task)
		}
	}
}

func (p *simulation) handleEvent(event int32) {
	switch {
	case event < 0:
		p.picker.End(^event, p.now)
	case p.Tasks[event].Duration == 0:
		p.startTask(event)
	default:
		p.picker.Add(event, p.now)
	}
}

func (p *simulation) startTask(task int32) {
	p.start[task], p.finish, p.begun = p.now, p.now+p.Tasks[task].Duration, p.begun+1
	p.Makespan, p.Waited = max(p.Makespan, p.finish), p.Waited || p.now > p.readyAt[task]
	if p.finish > p.now {
		p.picker.Start(task, p.now)
		p.events.Push(p.finish, ^task)
	}
	p.Children(task, p.visitChild)
}

func (p *simulation) recordParentFinish(child int32, delay int64) {
	p.readyAt[child] = max(p.readyAt[child], p.finish+delay)
	if p.parentsLeft[child]--; p.parentsLeft[child] == 0 {
		p.events.Push(p.readyAt[child], child)
	}
}
