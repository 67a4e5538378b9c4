package slots

import "github.com/duopool/duopool/placement/internal/model"

// This file solves tiny graphs exactly. There is always a best schedule in which no task could start earlier by itself.
// Inserting that schedule's tasks in order of start, each as early as it fits, rebuilds it. So it is enough to try the
// insertion orders in which the starts never decrease.

const (
	maxExhaustedTasks = 12 // the largest graph that is solved exactly; it also bounds the recursion
	maxInsertions     = 4000
)

type exhaustiveSearch struct {
	*Planner
	cheaper    bool // true to look for less cost within the deadline, and false for a shorter schedule
	tail       [][2]int64
	placed     []bool
	insertions int
}

// searchExhaustively tries every schedule of a tiny graph, looking for a cheaper one if minimizeCost is true and otherwise
// for a shorter one. It reports whether it finished within its limit of maxInsertions attempts to place a task.
func (p *Planner) searchExhaustively(minimizeCost bool) (finished bool) {
	n := p.g.Len()
	if n > maxExhaustedTasks {
		return false
	}
	e := exhaustiveSearch{Planner: p, cheaper: minimizeCost, tail: make([][2]int64, n), placed: make([]bool, n)}
	p.g.FillPathToEndBounds(e.tail)
	p.profiles[0].reset()
	p.profiles[1].reset()
	for v := range n {
		if p.pools[v] = p.g.CheaperPool(v, p.price); p.started[v] {
			e.placed[v], p.end[forward][v] = true, p.g.Time[v][p.pools[v]]
			p.occupyOrReleaseSlots(v, p.end[forward][v], 1)
		}
	}
	e.placeRemainingTasks(0, -1)
	return e.insertions <= maxInsertions
}

// placeRemainingTasks places the remaining tasks, with no start earlier than now. A task that is not placed yet counts as
// being on its cheaper pool, so the cost of p.pools is a lower bound.
func (e *exhaustiveSearch) placeRemainingTasks(now int64, lastPlaced int32) {
	length, complete := e.makespanLowerBound(now)
	if length > e.maxUsefulMakespan() || e.cheaper && e.g.Cost(e.pools, e.price) >= e.cost {
		return
	}
	if complete {
		e.keepWorkingScheduleIfBest(length)
	}
	for v := range e.g.Len() {
		if !e.canPlaceNext(v) {
			continue
		}
		ready, cheap := e.readyTimes(forward, v), e.pools[v]
		for _, q := range [2]model.Pool{cheap, cheap ^ 1} {
			time := e.g.Time[v][q]
			if time == model.Never || e.insertions > maxInsertions {
				continue
			}
			start := e.profiles[q].earliestStart(ready[q], time, e.g.Width(v, q))
			if start < now || start == now && v < lastPlaced || start+e.tail[v][q] > e.maxUsefulMakespan() {
				continue
			}
			e.insertions++
			e.pools[v], e.end[forward][v], e.placed[v] = q, start+time, true
			e.occupyOrReleaseSlots(v, start+time, 1)
			e.placeRemainingTasks(start, v)
			e.occupyOrReleaseSlots(v, start+time, -1)
			e.pools[v], e.placed[v] = cheap, false
		}
	}
}

func (e *exhaustiveSearch) maxUsefulMakespan() int64 {
	if e.cheaper {
		return e.MaxAcceptableMakespan()
	}
	if e.bestMakespanIsGoodEnough() {
		return -1
	}
	return e.Best.Makespan - 1
}

// makespanLowerBound returns a lower bound on the makespan. The bound is exact if all tasks are placed.
func (e *exhaustiveSearch) makespanLowerBound(now int64) (length int64, complete bool) {
	complete = true
	for v, placed := range e.placed {
		if placed {
			length = max(length, e.end[forward][v])
		} else {
			length, complete = max(length, now+min(e.tail[v][0], e.tail[v][1])), false
		}
	}
	return length, complete
}

func (e *exhaustiveSearch) canPlaceNext(v int32) bool {
	for _, a := range e.g.Parents(v) {
		if !e.placed[a.Task] {
			return false
		}
	}
	return !e.placed[v]
}
