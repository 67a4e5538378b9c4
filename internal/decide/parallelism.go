package decide

import (
	"cmp"
	"slices"

	"github.com/duopool/duopool/internal/expand"
)

// heldTurns knows which items are under way in each fan-out that has a parallelism.
type heldTurns struct {
	// items has only those of such fan-outs. It is nil until the first recount.
	items map[*expand.Item]*itemState
	count map[*expand.FanOut]int
	// unsettled are those whose counts have changed since settle.
	unsettled []*itemState
}

type itemState struct {
	item *expand.Item
	// Its tasks are those from first to last. The others count the tasks that have a trait.
	first, last           int32
	using, begun, waiting int32
	held, unsettled       bool
}

// betweenPods reports whether an item has begun, and has more to do.
func (s *itemState) betweenPods() bool { return s.begun > 0 && s.waiting > 0 }

func (h *heldTurns) findItems(g *expand.Graph) {
	h.items, h.count = map[*expand.Item]*itemState{}, map[*expand.FanOut]int{}
	for i := range g.Listed() {
		for item := range g.Nodes[i].Item.Bounded() {
			if h.items[item] == nil {
				h.items[item] = &itemState{item: item, first: int32(i)}
			}
			h.items[item].last = int32(i)
		}
	}
}

// recount takes in a change to the traits of one of an item's tasks.
func (h *heldTurns) recount(g *expand.Graph, item *expand.Item, before, now traits) {
	if h.items == nil {
		h.findItems(g)
	}
	change := func(one trait) int32 { return int32(now>>one&1) - int32(before>>one&1) }
	for item := range item.Bounded() {
		s := h.items[item]
		s.using, s.begun, s.waiting = s.using+change(usesTurn), s.begun+change(hasBegun), s.waiting+change(isWaiting)
		if before != now && !s.unsettled {
			s.unsettled, h.unsettled = true, append(h.unsettled, s)
		}
	}
}

// settle gives a turn to each item that has a pod, and then, as far as they go, to those that are between two
// pods. After a retry there can be more of the latter than turns. It returns the items that have got one.
func (h *heldTurns) settle() (started []*itemState) {
	hold := func(s *itemState, held bool) {
		switch {
		case held && !s.held:
			h.count[s.item.FanOut]++
			started = append(started, s)
		case !held && s.held:
			h.count[s.item.FanOut]--
		}
		s.held = held
	}
	for _, s := range h.unsettled {
		s.unsettled = false
		hold(s, s.using > 0 || (s.held && s.betweenPods()))
	}
	slices.SortStableFunc(h.unsettled, func(a, b *itemState) int { return cmp.Compare(a.first, b.first) })
	for _, s := range h.unsettled {
		if !s.held && s.betweenPods() && (&turns{held: h}).canTake(s.item) {
			for item := range s.item.Bounded() {
				hold(h.items[item], true)
			}
		}
	}
	h.unsettled = nil
	return started
}

// awaited returns the outermost item around a task that lacks a turn, or nil.
func (h *heldTurns) awaited(item *expand.Item) (outermost *itemState) {
	for item := range item.Bounded() {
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
	return fanOut.Parallelism - t.held.count[fanOut] - t.count[fanOut]
}

// canTake reports whether an item, and each that it is in, has a turn or can have one. nil can.
func (t *turns) canTake(item *expand.Item) bool {
	for item := range item.Bounded() {
		if !t.has(item) && t.free(item.FanOut) <= 0 {
			return false
		}
	}
	return true
}

func (t *turns) take(item *expand.Item) {
	for item := range item.Bounded() {
		if !t.has(item) {
			t.taken[item] = true
			t.count[item.FanOut]++
		}
	}
}
