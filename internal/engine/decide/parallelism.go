package decide

import (
	"cmp"

	"github.com/duopool/duopool/internal/spec/expand"
)

// heldTurns knows which items are under way in each fan-out that has a parallelism.
//
// An item that has a pod holds a turn. The turns that are left go to the items that are between two pods, in their
// order. After a retry there can be more of those than turns. Who holds a turn follows from the tasks alone, so
// a restart changes nothing.
type heldTurns struct {
	// items has only those of such fan-outs. It is nil until the first recount.
	items   map[*expand.Item]*itemState
	fanOuts map[*expand.FanOut]*fanOutState
	// unsettled are the items whose counts have changed since settle.
	unsettled []*itemState
}

type fanOutState struct {
	held int
	// These have the items that are between two pods and may hold a turn, by whether they do.
	resting, deferred taskSet
	byFirst           map[int]*itemState
}

type itemState struct {
	item *expand.Item
	// outer is the nearest item around it that takes turns, or nil, and inner are those that it is the outer of.
	outer *itemState
	inner []*itemState
	// Its tasks are those from first to last. The others count the tasks that have a trait.
	first, last           int32
	using, begun, waiting int32
	held, unsettled       bool
}

// betweenPods reports whether an item has begun, and has more to do.
func (s *itemState) betweenPods() bool { return s.begun > 0 && s.waiting > 0 }

func (h *heldTurns) findItems(g *expand.Graph) {
	h.items, h.fanOuts = map[*expand.Item]*itemState{}, map[*expand.FanOut]*fanOutState{}
	for i := range g.Listed() {
		var inner *itemState
		for item := range g.Nodes[i].Item.WithLimits() {
			s := h.items[item]
			if s == nil {
				s = &itemState{item: item, first: int32(i)}
				h.items[item], h.fanOuts[item.FanOut] = s, cmp.Or(h.fanOuts[item.FanOut], &fanOutState{})
			}
			if inner != nil && inner.outer == nil {
				inner.outer, s.inner = s, append(s.inner, inner)
			}
			s.last, inner = int32(i), s
		}
	}
}

// recount takes in a change to the traits of one of an item's tasks.
func (h *heldTurns) recount(g *expand.Graph, item *expand.Item, before, now traits) {
	if h.items == nil {
		h.findItems(g)
	}
	change := func(one trait) int32 { return int32(now>>one&1) - int32(before>>one&1) }
	for item := range item.WithLimits() {
		s := h.items[item]
		s.using, s.begun, s.waiting = s.using+change(usesTurn), s.begun+change(hasBegun), s.waiting+change(isWaiting)
		if before != now {
			h.unsettle(s)
		}
	}
}

func (h *heldTurns) unsettle(s *itemState) {
	if !s.unsettled {
		s.unsettled, h.unsettled = true, append(h.unsettled, s)
	}
}

// settle gives out the turns. It returns the items that have got one, or have lost one that they still need.
func (h *heldTurns) settle() (changed []*itemState) {
	hold := func(s *itemState, held bool) {
		if held == s.held {
			return
		}
		if s.held = held; held {
			h.fanOuts[s.item.FanOut].held++
		} else {
			h.fanOuts[s.item.FanOut].held--
		}
		if held || s.waiting > 0 {
			changed = append(changed, s)
		}
		for _, inner := range s.inner {
			h.unsettle(inner)
		}
	}
	// Settling an item may unsettle those inside it.
	for len(h.unsettled) > 0 {
		s := h.unsettled[0]
		h.unsettled = h.unsettled[1:]
		f, first := h.fanOuts[s.item.FanOut], int(s.first)
		f.resting.remove(0, first)
		f.deferred.remove(0, first)
		delete(f.byFirst, first)
		if s.unsettled = false; s.using > 0 || !s.betweenPods() || (s.outer != nil && !s.outer.held) {
			hold(s, s.using > 0)
		} else {
			f.enter(s)
		}
		f.rebalance(s.item.FanOut.Parallelism, hold)
	}
	h.unsettled = nil
	return changed
}

func (f *fanOutState) enter(s *itemState) {
	if f.byFirst == nil {
		f.byFirst = map[int]*itemState{}
	}
	if f.byFirst[int(s.first)] = s; s.held {
		f.resting.add(0, int(s.first))
	} else {
		f.deferred.add(0, int(s.first))
	}
}

// rebalance leaves the turns that no pod uses with the first of the items that are between two pods.
func (f *fanOutState) rebalance(parallelism int, hold func(*itemState, bool)) {
	for {
		next, anyDeferred := f.deferred.least()
		last, anyResting := f.resting.greatest()
		switch {
		case anyDeferred && f.held < parallelism:
			f.deferred.remove(0, next.task)
			f.resting.add(0, next.task)
			hold(f.byFirst[next.task], true)
		case anyResting && (f.held > parallelism || (anyDeferred && next.task < last.task)):
			f.resting.remove(0, last.task)
			f.deferred.add(0, last.task)
			hold(f.byFirst[last.task], false)
		default:
			return
		}
	}
}

// awaited returns the outermost item around a task that lacks a turn, or nil.
func (h *heldTurns) awaited(item *expand.Item) (outermost *itemState) {
	for item := range item.WithLimits() {
		if !h.items[item].held {
			outermost = h.items[item]
		}
	}
	return outermost
}

// turns are the held ones, and those that a decision gives to items whose first pod it asks for.
type turns struct {
	held  *heldTurns
	taken map[*expand.Item]bool
	count map[*expand.FanOut]int
}

func (r *run) newTurns() *turns {
	return &turns{&r.index.turns, map[*expand.Item]bool{}, map[*expand.FanOut]int{}}
}

func (t *turns) has(item *expand.Item) bool { return t.held.items[item].held || t.taken[item] }

func (t *turns) free(fanOut *expand.FanOut) int {
	return fanOut.Parallelism - t.held.fanOuts[fanOut].held - t.count[fanOut]
}

// canTake reports whether an item, and each that it is in, has a turn or can have one. nil can.
func (t *turns) canTake(item *expand.Item) bool {
	for item := range item.WithLimits() {
		if !t.has(item) && t.free(item.FanOut) <= 0 {
			return false
		}
	}
	return true
}

func (t *turns) take(item *expand.Item) {
	for item := range item.WithLimits() {
		if !t.has(item) {
			t.taken[item] = true
			t.count[item.FanOut]++
		}
	}
}
