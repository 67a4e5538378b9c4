package admission

import (
	"github.com/duopool/duopool/internal/engine/taskstore"
	"github.com/duopool/duopool/internal/spec/expand"
)

// parallelismPermitTracker enforces the parallelism of fan-outs and graphs. A fan-out with a parallelism of n has n permits, and the tasks
// of an item may start only while the item holds one.
//
// An item that has a pod holds a permit. The remaining permits go, in the order of the items, to the idle items: those
// that have begun, have no pod just now, and still have waiting tasks. After a retry there can be more idle items than
// permits. Which items hold permits follows from the tasks' statuses alone, so a restart of the controller changes
// nothing.
type parallelismPermitTracker struct {
	graph *expand.Graph
	// items has only the items of fan-outs that have a parallelism.
	items   map[*expand.Item]*itemParallelismState
	fanOuts map[*expand.FanOut]*fanOutParallelismState
	// tasks has the state that setTaskActivity last recorded for each task. It is nil if no fan-out has a parallelism.
	tasks []taskActivity
	// changed has the items whose tasks have changed since the last call of reassignPermits.
	changed []*itemParallelismState
}

// taskActivity has the facts about a task that decide whether the fan-out items that contain it count against their fan-outs'
// parallelism.
type taskActivity struct {
	// hasPod is also true if the creation of the task's pod has failed, since the pod may exist all the same.
	hasPod, begun, waiting bool
}

type fanOutParallelismState struct {
	held int
	// An item is idle if it has begun, has no pod just now, and still has waiting tasks. idleHolders has the idle items that
	// hold a permit, which is one unit of the fan-out's parallelism, and idleWaiters has the others. Both sets and the map idle
	// identify an item by the index of its first task.
	idleHolders, idleWaiters taskstore.OrderedSet
	idle                     map[int]*itemParallelismState
}

type itemParallelismState struct {
	item *expand.Item
	// outer is the nearest enclosing item whose fan-out has a parallelism, or nil. inner lists the items whose outer is this
	// item.
	outer *itemParallelismState
	inner []*itemParallelismState
	// The item's tasks have the indexes from firstTask to lastTask.
	firstTask, lastTask int32
	// These count the item's tasks for which the same field of taskActivity is true.
	hasPod, begun, waiting int32
	holdsPermit, isChanged bool
}

func newPermitTracker(graph *expand.Graph) parallelismPermitTracker {
	p := parallelismPermitTracker{graph: graph, items: map[*expand.Item]*itemParallelismState{}, fanOuts: map[*expand.FanOut]*fanOutParallelismState{}}
	for i := range graph.TaskNodesListedInStatus() {
		var inner *itemParallelismState
		for item := range graph.Nodes[i].Item.EnclosingItemsWithParallelism() {
			state := p.items[item]
			if state == nil {
				state = &itemParallelismState{item: item, firstTask: int32(i)}
				p.items[item] = state
			}
			if p.fanOuts[item.FanOut] == nil {
				p.fanOuts[item.FanOut] = &fanOutParallelismState{}
			}
			if inner != nil && inner.outer == nil {
				inner.outer, state.inner = state, append(state.inner, inner)
			}
			state.lastTask, inner = int32(i), state
		}
	}
	if len(p.items) > 0 {
		p.tasks = make([]taskActivity, len(graph.TaskNodesListedInStatus()))
	}
	return p
}

// mayCountAgainstParallelism reports whether task i is in an item, and so may count against the parallelism of a fan-out or a
// graph.
func (p *parallelismPermitTracker) mayCountAgainstParallelism(i int) bool {
	return p.tasks != nil && p.graph.Nodes[i].Item != nil
}

// countUnusedParallelism returns how many more items a fan-out's parallelism lets begin.
func (p *parallelismPermitTracker) countUnusedParallelism(fanOut *expand.FanOut) int {
	return fanOut.Parallelism - p.fanOuts[fanOut].held
}

func (p *parallelismPermitTracker) taskRangeOf(item *expand.Item) (first, last int) {
	return int(p.items[item].firstTask), int(p.items[item].lastTask)
}

// innermostItemWithoutPermit returns the first item, from this one outward, whose fan-out has a parallelism and has not given the
// item a unit of it. It returns nil if there is none.
func (p *parallelismPermitTracker) innermostItemWithoutPermit(from *expand.Item) *expand.Item {
	for item := range from.EnclosingItemsWithParallelism() {
		if !p.items[item].holdsPermit {
			return item
		}
	}
	return nil
}

// outermostItemWithoutPermit returns the last item, from this one outward, whose fan-out has a parallelism and has not given the
// item a unit of it. It returns nil if there is none.
func (p *parallelismPermitTracker) outermostItemWithoutPermit(from *expand.Item) (outermost *expand.Item) {
	for item := range from.EnclosingItemsWithParallelism() {
		if !p.items[item].holdsPermit {
			outermost = item
		}
	}
	return outermost
}

// setTaskActivity records the state of task i. Which items count against a parallelism does not change until the next call of
// reassignPermits.
func (p *parallelismPermitTracker) setTaskActivity(i int, current taskActivity) {
	before := p.tasks[i]
	if before == current {
		return
	}
	p.tasks[i] = current
	for item := range p.graph.Nodes[i].Item.EnclosingItemsWithParallelism() {
		state := p.items[item]
		state.hasPod += boolDelta(before.hasPod, current.hasPod)
		state.begun += boolDelta(before.begun, current.begun)
		state.waiting += boolDelta(before.waiting, current.waiting)
		p.markItemForPermitRecheck(state)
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

func (p *parallelismPermitTracker) markItemForPermitRecheck(state *itemParallelismState) {
	if !state.isChanged {
		state.isChanged, p.changed = true, append(p.changed, state)
	}
}

// reassignPermits gives out the permits, each of which is one unit of a fan-out's parallelism. It returns the items that have
// gained one, or have lost one that they still need.
func (p *parallelismPermitTracker) reassignPermits() (affected []*expand.Item) {
	setHolder := func(state *itemParallelismState, holds bool) {
		if holds == state.holdsPermit {
			return
		}
		p.fanOuts[state.item.FanOut].held += int(boolDelta(state.holdsPermit, holds))
		if state.holdsPermit = holds; holds || state.waiting > 0 {
			affected = append(affected, state.item)
		}
		for _, inner := range state.inner {
			p.markItemForPermitRecheck(inner)
		}
	}
	// When an item gains or loses its unit of parallelism, the items inside it change too, so the list may grow.
	for len(p.changed) > 0 {
		state := p.changed[0]
		p.changed, state.isChanged = p.changed[1:], false
		fanOut := p.fanOuts[state.item.FanOut]
		fanOut.removeIdleItem(state)
		// An item that waits for its batch must not keep a permit from the batch's first item.
		inBatch := state.firstTask == state.lastTask && p.graph.Nodes[state.firstTask].BatchedFanOut() != nil
		betweenPods := state.hasPod == 0 && state.begun > 0 && state.waiting > 0 && !inBatch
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

func (f *fanOutParallelismState) removeIdleItem(state *itemParallelismState) {
	first := int(state.firstTask)
	f.idleHolders.SetMembership(first, false)
	f.idleWaiters.SetMembership(first, false)
	delete(f.idle, first)
}

func (f *fanOutParallelismState) addIdleItem(state *itemParallelismState) {
	if f.idle == nil {
		f.idle = map[int]*itemParallelismState{}
	}
	f.idle[int(state.firstTask)] = state
	f.setItemCountsTowardsParallelism(int(state.firstTask), state.holdsPermit)
}

func (f *fanOutParallelismState) setItemCountsTowardsParallelism(firstTask int, holdsPermit bool) {
	f.idleHolders.SetMembership(firstTask, holdsPermit)
	f.idleWaiters.SetMembership(firstTask, !holdsPermit)
}

// givePermitsToIdleItems gives the units of parallelism that no pod uses to the earliest items that are between two pods, and
// takes them from the later such items.
func (f *fanOutParallelismState) givePermitsToIdleItems(parallelism int, setHolder func(*itemParallelismState, bool)) {
	for {
		firstWaiter, anyWaits := f.idleWaiters.Min()
		lastHolder, anyHolds := f.idleHolders.Max()
		switch {
		case anyWaits && f.held < parallelism:
			f.setItemCountsTowardsParallelism(firstWaiter.Task, true)
			setHolder(f.idle[firstWaiter.Task], true)
		case anyHolds && (f.held > parallelism || (anyWaits && firstWaiter.Task < lastHolder.Task)):
			f.setItemCountsTowardsParallelism(lastHolder.Task, false)
			setHolder(f.idle[lastHolder.Task], false)
		default:
			return
		}
	}
}
