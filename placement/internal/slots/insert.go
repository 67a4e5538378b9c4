package slots

import (
	"cmp"
	"context"
	"slices"

	"github.com/duopool/duopool/internal/dispatch"
	"github.com/duopool/duopool/placement/internal/model"
)

// timeDirection is the direction of time in a pass. In a backward pass, children come first, and a task's "end" is the time
// from its start to the end of the schedule.
type timeDirection uint8

const (
	forward timeDirection = iota
	backward
)

// scheduleBuilder builds a schedule one task at a time, putting each task into the earliest gap that fits. It takes the tasks in
// the order in which the schedule of the opposite direction ends them. With the same pools, the result is never longer
// than that schedule, and is often shorter.
type scheduleBuilder struct {
	g        *model.Graph
	pools    []model.Pool
	end      [2][]int64 // each task's end in the forward schedule, and in the backward schedule
	profiles [2]slotUsageProfile
	order    []dispatch.HeapEntry
	started  []bool
	steps    int
}

func newScheduleBuilder(g *model.Graph, limit [2]int) *scheduleBuilder {
	n := g.Len()
	b := &scheduleBuilder{
		g: g, pools: make([]model.Pool, n), end: [2][]int64{make([]int64, n), make([]int64, n)},
		profiles: [2]slotUsageProfile{{slots: limit[0]}, {slots: limit[1]}}, order: make([]dispatch.HeapEntry, n), started: make([]bool, n),
	}
	for _, v := range g.Started {
		b.started[v] = true
	}
	return b
}

// searchEffortSpent returns the computation spent so far, in elementary operations that take a few nanoseconds each.
func (b *scheduleBuilder) searchEffortSpent() int {
	return b.steps + b.profiles[0].work + b.profiles[1].work
}

// readyTimes returns when v can start on each pool, in a schedule that is built forward or backward in time as d says.
func (b *scheduleBuilder) readyTimes(d timeDirection, v int32) [2]int64 {
	if d == forward {
		return b.g.ReadyTimes(v, b.pools, b.end[forward])
	}
	return b.g.LongestPathAfter(v, b.pools, b.end[backward])
}

// sortTasksInInsertionOrder sets the order in which tasks are inserted into a schedule that is built forward or backward in
// time, as d says. The task that ends last in the schedule of the opposite direction comes first.
func (b *scheduleBuilder) sortTasksInInsertionOrder(d timeDirection) {
	for v, end := range b.end[d^1] {
		b.order[v] = dispatch.HeapEntry{Key: end, Task: int32(v)}
	}
	tie := 1 - 2*int(d)
	slices.SortFunc(b.order, func(x, y dispatch.HeapEntry) int {
		if x.Key != y.Key {
			return cmp.Compare(y.Key, x.Key)
		}
		return tie * int(x.Task-y.Task)
	})
	b.steps += 100*len(b.order) + 4*b.g.TaskAndEdgeCount()
}

// earliestFinishOnPool returns when v would end on pool p, given when it is ready on each pool.
func (b *scheduleBuilder) earliestFinishOnPool(v int32, p model.Pool, ready [2]int64) int64 {
	time := b.g.Time[v][p]
	return b.profiles[p].earliestStart(ready[p], time, b.g.Width(v, p)) + time
}

func (b *scheduleBuilder) occupyOrReleaseSlots(v int32, end int64, sign int) {
	p := b.pools[v]
	b.profiles[p].takeSlots(end-b.g.Time[v][p], b.g.Time[v][p], sign*b.g.Width(v, p))
}

// durationTimesWidth returns the time that v takes on p, multiplied by the slots that it takes there.
func (b *scheduleBuilder) durationTimesWidth(v int32, p model.Pool) float64 {
	return float64(b.g.Time[v][p]) * float64(b.g.Width(v, p))
}

// poolChooser picks the pool for a task that can run on both.
type poolChooser func(v int32, ready [2]int64) model.Pool

// buildSchedule makes a schedule, forward or backward in time as d says, and returns its makespan, or Never if it was
// abandoned. If choose is nil, the tasks keep their pools.
func (b *scheduleBuilder) buildSchedule(ctx context.Context, d timeDirection, choose poolChooser) (makespan int64) {
	if ctx.Err() != nil {
		return model.Never
	}
	began := b.searchEffortSpent()
	b.sortTasksInInsertionOrder(d)
	b.profiles[0].reset()
	b.profiles[1].reset()
	if d == forward {
		for _, v := range b.g.Started {
			b.end[d][v] = b.g.Time[v][b.pools[v]]
			b.occupyOrReleaseSlots(v, b.end[d][v], 1)
		}
	}
	for i, e := range b.order {
		if b.shouldAbandonPass(ctx, i, began) {
			return model.Never
		}
		v := e.Task
		if d == backward || !b.started[v] {
			ready := b.readyTimes(d, v)
			if choose != nil && !b.g.RunsOnOnlyOnePool(v) {
				b.pools[v] = choose(v, ready)
			}
			b.end[d][v] = b.earliestFinishOnPool(v, b.pools[v], ready)
			b.occupyOrReleaseSlots(v, b.end[d][v], 1)
		}
		makespan = max(makespan, b.end[d][v])
	}
	return makespan
}

// shouldAbandonPass reports whether to give up building a schedule after tasksDone tasks. It is true if ctx has ended, or if
// a huge schedule has so many gaps that searching them has become quadratic.
func (b *scheduleBuilder) shouldAbandonPass(ctx context.Context, tasksDone, stepsAtStart int) bool {
	return tasksDone%256 == 255 && (ctx.Err() != nil || b.searchEffortSpent()-stepsAtStart > 1<<30)
}

// loadSchedule makes s the working schedule, which later passes improve, by copying its pools and its tasks' end times.
func (b *scheduleBuilder) loadSchedule(s model.Schedule) {
	copy(b.pools, s.Pools)
	for v, p := range s.Pools {
		b.end[forward][v] = s.Start[v] + b.g.Time[v][p]
	}
}

// saveSchedule copies the working schedule, as it was last built forward in time or loaded, into s.
func (b *scheduleBuilder) saveSchedule(s *model.Schedule, makespan int64) {
	s.Pools, s.Start, s.Makespan = append(s.Pools[:0], b.pools...), s.Start[:0], makespan
	for v, p := range b.pools {
		s.Start = append(s.Start, b.end[forward][v]-b.g.Time[v][p])
	}
}
