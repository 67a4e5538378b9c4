package booking

import (
	"cmp"
	"math/bits"
	"slices"
	"sort"
)

// freeSlotCalendar says how many slots are free at each time. A calendar with 0 slots stands for no limit.
type freeSlotCalendar struct {
	slots int
	// Each span is a stretch of time with a constant number of free slots, and lasts until the next begins. In the last span
	// all slots are free.
	spans []freeSlotSpan
	// full caches failed searches. For each power of two, it has a stretch of time in which no task of about that duration
	// could start. Slots are only ever taken from a calendar, so later searches skip that stretch. They may miss a few gaps,
	// but stay quick on a full calendar.
	full [64]struct{ from, to int64 }
}

type freeSlotSpan struct {
	from int64
	free int
}

// slotChange is a time at which slots are freed or, if the number is negative, taken.
type slotChange struct {
	at    int64
	slots int
}

func newFreeSlotCalendar(slots int, changes []slotChange) freeSlotCalendar {
	c := freeSlotCalendar{slots: slots, spans: []freeSlotSpan{{0, slots}}}
	if slots == 0 {
		return c
	}
	slices.SortFunc(changes, func(a, b slotChange) int { return cmp.Compare(a.at, b.at) })
	free := slots
	for i, ch := range changes {
		if free += ch.slots; (i+1 < len(changes) && changes[i+1].at == ch.at) || free == c.spans[len(c.spans)-1].free {
			continue
		}
		if ch.at == 0 {
			c.spans = c.spans[:0]
		}
		c.spans = append(c.spans, freeSlotSpan{ch.at, free})
	}
	return c
}

func (c *freeSlotCalendar) spanIndexAtTime(t int64) int {
	return sort.Search(len(c.spans), func(i int) bool { return c.spans[i].from > t }) - 1
}

// earliestStart returns the first start, at ready or later, from which width slots are free for the given length of time.
// spansVisited measures the computation that this took, which the search for a plan limits.
func (c *freeSlotCalendar) earliestStart(ready, length int64, width int) (start int64, spansVisited int) {
	if c.slots == 0 {
		return ready, 0
	}
	const worthSkipping = 32
	width = min(width, c.slots)
	full, start := &c.full[bits.Len64(uint64(length))], ready
	if full.from <= ready && ready < full.to {
		start, ready = full.to, full.from
	}
	for i := c.spanIndexAtTime(start); i < len(c.spans) && c.spans[i].from < start+length; i, spansVisited = i+1, spansVisited+1 {
		if c.spans[i].free < width {
			start = c.spans[i+1].from
		}
	}
	if spansVisited > worthSkipping && width == 1 && start > ready {
		full.from, full.to = ready, start
	}
	return start, spansVisited
}

// takeSlots reserves width slots from start for the given length of time. spansVisited measures the computation that this
// took, which the search for a plan limits.
func (c *freeSlotCalendar) takeSlots(start, length int64, width int) (spansVisited int) {
	if c.slots == 0 {
		return 0
	}
	first, after := c.splitSpanAtTime(start), c.splitSpanAtTime(start+length)
	for i := first; i < after; i++ {
		c.spans[i].free -= width
	}
	for _, i := range [2]int{after, first} {
		if i > 0 && c.spans[i].free == c.spans[i-1].free {
			c.spans = slices.Delete(c.spans, i, i+1)
		}
	}
	return after - first + (len(c.spans)-first)/16
}

// splitSpanAtTime returns the index of the span (a stretch of time with a constant number of free slots) that begins at time
// t. It splits a span in two if there is no such span yet.
func (c *freeSlotCalendar) splitSpanAtTime(t int64) int {
	i := c.spanIndexAtTime(t)
	if c.spans[i].from < t {
		i++
		c.spans = slices.Insert(c.spans, i, freeSlotSpan{t, c.spans[i-1].free})
	}
	return i
}
