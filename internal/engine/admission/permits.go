package admission

import (
	"github.com/duopool/duopool/internal/engine/taskstore"
	"github.com/duopool/duopool/internal/spec/expand"
)

// permitTracker enforces the parallelism of fan-outs and graphs. A fan-out with a parallelism of n has n permits, and the tasks
// of an item may start only while the item holds one.
//
// An item that has a pod holds a permit. The remaining permits go, in the order of the items, to the idle items: those
// that have begun, have no pod just now, and still have waiting tasks. After a retry there can be more idle items than
// permits. Which items hold permits follows from the tasks' statuses alone, so a restart of the controller changes
// nothing.
type permitTracker struct {
	graph *expand.Graph
	// items has only the items of fan-outs that have a parallelism.
	items   map[*expand.Item]*itemState
	fanOuts map[*expand.FanOut]*fanOutState
	// tasks has the state that setTaskActivity last recorded for each task. It is nil if no fan-out has a parallelism.
	tasks []taskState
	// changed has the items whose tasks have changed since the last call of reassignPermits.
	changed []*itemState
}

// taskState has the facts about a task that decide whether the fan-out items that contain it count against their fan-outs'
// parallelism.
type taskState struct {
	// hasPod is also true if the creation of the task's pod has failed, since the pod may exist all the same.
	hasPod, begun, waiting bool
}

type fanOutState struct {
	held int
	// An item is idle if it has begun, has no pod just now, and still has waiting tasks. idleHolders has the idle items that
	// hold a permit, which is one unit of the fan-out's parallelism, and idleWaiters has the others. Both sets and the map idle
	// identify an item by the index of its first task.
	idleHolders, idleWaiters taskstore.OrderedSet
	idle                     map[int]*itemState
}

type itemState struct {
	item *expand.Item
	// outer is the nearest enclosing item whose fan-out has a parallelism, or nil. inner lists the items whose outer is this
	// item.
	outer *itemState
	inner []*itemState
	// The item's tasks have the indexes from firstTask to lastTask.
	firstTask, lastTask int32
	// These count the item's tasks for which the same field of taskActivity is true.
	hasPod, begun, waiting int32
	holdsPermit, isChanged bool
}

func newPermitTracker(graph *expand.Graph) permitTracker {
	p := permitTracker{graph: graph, items: map[*expand.Item]*itemState{}, fanOuts: map[*expand.FanOut]*fanOutState{}}
	for i := range graph.NodesInStatus() {
		var inner *itemState
		for item := range graph.Nodes[i].Item.ItemsWithParallelismLimit() {
			state := p.items[item]
			if state == nil {
				state = &itemState{item: item, firstTask: int32(i)}
				p.items[item] = state
			}
			if p.fanOuts[item.FanOut] == nil {
				p.fanOuts[item.FanOut] = &fanOutState{}
			}
			if inner != nil && inner.outer == nil {
				inner.outer, state.inner = state, append(state.inner, inner)
			}
			state.lastTask, inner = int32(i), state
		}
	}
	if len(p.items) > 0 {
		p.tasks = make([]taskState, len(graph.NodesInStatus()))
	}
	return p
}

// mayNeedPermit reports whether task i is in an item, and so may count against the parallelism of a fan-out or a
// graph.
func (p *permitTracker) mayNeedPermit(i int) bool {
	return p.tasks != nil && p.graph.Nodes[i].Item != nil
}

// countFreePermits returns how many more items a fan-out's parallelism lets begin.
func (p *permitTracker) countFreePermits(fanOut *expand.FanOut) int {
	return fanOut.Parallelism - p.fanOuts[fanOut].held
}

func (p *permitTracker) taskRangeOf(item *expand.Item) (first, last int) {
	return int(p.items[item].firstTask), int(p.items[item].lastTask)
}

// innermostWithoutPermit returns the first item, from this one outward, whose fan-out has a parallelism and has not given the
// item a unit of it. It returns nil if there is none.
func (p *permitTracker) innermostWithoutPermit(from *expand.Item) *expand.Item {
	for item := range from.ItemsWithParallelismLimit() {
		if !p.items[item].holdsPermit {
			return item
		}
	}
	return nil
}

// outermostWithoutPermit returns the last item, from this one outward, whose fan-out has a parallelism and has not given the
// item a unit of it. It returns nil if there is none.
func (p *permitTracker) outermostWithoutPermit(from *expand.Item) (outermost *expand.Item) {
	for item := range from.ItemsWithParallelismLimit() {
		if !p.items[item].holdsPermit {
			outermost = item
		}
	}
	return outermost
}

// setTaskState records the state of task i. Which items count against a parallelism does not change until the next call of
// reassignPermits.
func (p *permitTracker) setTaskState(i int, current taskState) {
	before := p.tasks[i]
	if before == current {
		return
	}
	p.tasks[i] = current
	for item := range p.graph.Nodes[i].Item.ItemsWithParallelismLimit() {
		state := p.items[item]
		state.hasPod += boolDelta(before.hasPod, current.hasPod)
		state.begun += boolDelta(before.begun, current.begun)
		state.waiting += boolDelta(before.waiting, current.waiting)
		p.markChanged(state)
	}
}

func boolDelta(before, after bool) int32 {
	switch {
	case after && !before:
		return 1
	case before && !after:
		return -1
	}
	return 0
}

func (p *permitTracker) markChanged(state *itemState) {
	if !state.isChanged {
		state.isChanged, p.changed = true, append(p.changed, state)
	}
}

// reassignPermits gives out the permits, each of which is one unit of a fan-out's parallelism. It returns the items that have
// gained one, or have lost one that they still need.
func (p *permitTracker) reassignPermits() (affected []*expand.Item) {
	setHolder := func(state *itemState, holds bool) {
		if holds == state.holdsPermit {
			return
		}
		p.fanOuts[state.item.FanOut].held += int(boolDelta(state.holdsPermit, holds))
		if state.holdsPermit = holds; holds || state.waiting > 0 {
			affected = append(affected, state.item)
		}
		for _, inner := range state.inner {
			p.markChanged(inner)
		}
	}
	// When an item gains or loses its unit of parallelism, the items inside it change too, so the list may grow.
	for len(p.changed) > 0 {
		state := p.changed[0]
		p.changed, state.isChanged = p.changed[1:], false
		fanOut := p.fanOuts[state.item.FanOut]
		fanOut.removeIdleItem(state)
		betweenPods := state.hasPod == 0 && state.begun > 0 && state.waiting > 0
		if betweenPods && (state.outer == nil || state.outer.holdsPermit) {
			fanOut.addIdleItem(state)
		} else {
			setHolder(state, state.hasPod > 0)
		}
		fanOut.givePermitsToIdleItems(state.item.FanOut.Parallelism, setHolder)
	}
	p.changed = nil
	return affected
}

func (f *fanOutState) removeIdleItem(state *itemState) {
	first := int(state.firstTask)
	f.idleHolders.Set(first, false)
	f.idleWaiters.Set(first, false)
	delete(f.idle, first)
}

func (f *fanOutState) addIdleItem(state *itemState) {
	if f.idle == nil {
		f.idle = map[int]*itemState{}
	}
	f.idle[int(state.firstTask)] = state
	f.setIdleItemHoldsPermit(int(state.firstTask), state.holdsPermit)
}

func (f *fanOutState) setIdleItemHoldsPermit(firstTask int, holdsPermit bool) {
	f.idleHolders.Set(firstTask, holdsPermit)
	f.idleWaiters.Set(firstTask, !holdsPermit)
}

// givePermitsToIdleItems gives the units of parallelism that no pod uses to the earliest items that are between two pods, and
// takes them from the later such items.
func (f *fanOutState) givePermitsToIdleItems(parallelism int, setHolder func(*itemState, bool)) {
	for {
		firstWaiter, anyWaits := f.idleWaiters.Min()
		lastHolder, anyHolds := f.idleHolders.Max()
		switch {
		case anyWaits && f.held < parallelism:
			f.setIdleItemHoldsPermit(firstWaiter.Task, true)
			setHolder(f.idle[firstWaiter.Task], true)
		case anyHolds && (f.held > parallelism || (anyWaits && firstWaiter.Task < lastHolder.Task)):
			f.setIdleItemHoldsPermit(lastHolder.Task, false)
			setHolder(f.idle[lastHolder.Task], false)
		default:
			return
		}
	}
}
