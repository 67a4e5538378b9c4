// Package dispatch plays a run forward by the controller's rule: free resources go at once to the ready task with
// the lowest rank, and nothing is kept for a task that is not ready.
//
// A Queue says which ready task starts next, and Play is the event loop over a Queue. The solver, the forecast and the
// plan for all Workflows use both, so they cannot disagree on the rule. The package needs only the standard library.
package dispatch

import (
	"context"
	"errors"
)

// Resource is an index into Work.Capacity.
type Resource int32

// Work is a graph of tasks that each have their place, and the resources that they compete for.
type Work struct {
	Tasks []Task
	// Children calls visit for each task that waits for the given one, with the delay between the two.
	Children func(task int32, visit func(child int32, delay int64))
	// Capacity is how much there is of each Resource.
	Capacity []int
	Options  []Option
	// Groups[0] is not used, so that the zero Task is in no group.
	Groups []Group
}

// AddResource adds a resource, and returns it as a list for an Option. A capacity of 0 is no bound, and adds none.
func (w *Work) AddResource(capacity int) []Resource {
	if capacity == 0 {
		return nil
	}
	w.Capacity = append(w.Capacity, capacity)
	return []Resource{Resource(len(w.Capacity) - 1)}
}

// Option is one place where tasks can run, such as a pool. Its ready tasks start in the order of their ranks, so a
// wide task keeps what is free until there is enough for it.
type Option struct {
	// A task takes one of each resource in PerTask, and its Width of each in PerWidth.
	PerTask, PerWidth []Resource
}

// Task is one task of a Work.
type Task struct {
	// A task with no Duration takes no resource, and never waits for one.
	Duration int64
	// Rank orders ready tasks. Of two equal ranks, the lower index goes first.
	Rank int64
	// Option and Group are indexes. Group is the innermost one that the task is in, or 0.
	Option, Group int32
	// Parents counts the times that Children visits the task. Width is at least 1.
	Parents, Width int32
	// Started marks a task that runs from time 0, even if that overfills a resource. It has no parents.
	Started bool
}

// Group is a set of tasks that holds one unit of a resource from the start of its first task to the end of its
// last, as an item of a fan-out holds a part of the fan-out's parallelism. Its tasks are passed over while it has none.
type Group struct {
	Resource Resource
	// Outer is the group that this group is in, or 0. It comes earlier in Work.Groups.
	Outer int32
	// Begun marks a group of which a task has run before time 0.
	Begun bool
}

// Picker chooses among ready tasks. A Queue is one. Another can wrap a Queue, to share resources between tenants.
type Picker interface {
	// Add takes in a task that has become ready.
	Add(task int32, now int64)
	// Next returns a ready task for which there is room.
	Next(now int64) (task int32, found bool)
	// Start and End tell of a task that takes its resources, and gives them back.
	Start(task int32, now int64)
	End(task int32, now int64)
}

// ErrDeadlock reports tasks that wait for each other, through edges or groups.
var ErrDeadlock = errors.New("some tasks can never start")

// Result is how a Work went.
type Result struct {
	Makespan int64
	// Waited is true if any ready task had to wait for a resource.
	Waited bool
}

// Play runs all tasks, and writes the time at which each starts into start. Only a large Work notices the end of ctx.
func Play(ctx context.Context, w *Work, picker Picker, start []int64) (Result, error) {
	const eventsPerCheck = 1 << 16
	p := &player{Work: w, picker: picker, start: start, parentsLeft: make([]int32, len(w.Tasks)), readyAt: make([]int64, len(w.Tasks))}
	p.visitChild = p.passOn
	p.startRoots()
	for handled := 1; ; {
		for ; len(p.events) > 0 && p.events[0].Key == p.now; handled++ {
			if handled%eventsPerCheck == 0 && ctx.Err() != nil {
				return Result{}, ctx.Err()
			}
			p.handle(p.events.Pop().Task)
		}
		for task, found := picker.Next(p.now); found; task, found = picker.Next(p.now) {
			p.begin(task)
		}
		if len(p.events) == 0 {
			break
		}
		p.now = p.events[0].Key
	}
	if p.begun < len(w.Tasks) {
		return Result{}, ErrDeadlock
	}
	return p.Result, nil
}

type player struct {
	*Work
	Result
	picker Picker
	// now is the clock, and finish is the end of the task whose children are being visited.
	now, finish    int64
	visitChild     func(child int32, delay int64)
	start, readyAt []int64
	parentsLeft    []int32
	begun          int
	// events holds each task at the time that it becomes ready, and its complement at the time that it ends.
	events Heap
}

func (p *player) startRoots() {
	for task := range p.Tasks {
		p.parentsLeft[task] = p.Tasks[task].Parents
	}
	for task := range int32(len(p.Tasks)) {
		if p.Tasks[task].Started {
			p.begin(task)
		}
	}
	for task := range int32(len(p.Tasks)) {
		if t := &p.Tasks[task]; t.Parents == 0 && !t.Started {
			p.handle(task)
		}
	}
}

func (p *player) handle(event int32) {
	switch {
	case event < 0:
		p.picker.End(^event, p.now)
	case p.Tasks[event].Duration == 0:
		p.begin(event)
	default:
		p.picker.Add(event, p.now)
	}
}

func (p *player) begin(task int32) {
	p.start[task], p.finish, p.begun = p.now, p.now+p.Tasks[task].Duration, p.begun+1
	p.Makespan, p.Waited = max(p.Makespan, p.finish), p.Waited || p.now > p.readyAt[task]
	if p.finish > p.now {
		p.picker.Start(task, p.now)
		p.events.Push(p.finish, ^task)
	}
	p.Children(task, p.visitChild)
}

func (p *player) passOn(child int32, delay int64) {
	p.readyAt[child] = max(p.readyAt[child], p.finish+delay)
	if p.parentsLeft[child]--; p.parentsLeft[child] == 0 {
		p.events.Push(p.readyAt[child], child)
	}
}
