package placement

import (
	"context"
	"fmt"
	"slices"

	"github.com/duopool/duopool/placement/internal/model"
	"github.com/duopool/duopool/placement/internal/slots"
)

// Schedule says where and when each task runs. Its slices are indexed by task.
type Schedule struct {
	Pools         []Pool
	Start, Finish []int64
	// Makespan is the latest Finish.
	Makespan int64
	// Busy is the total task time on each Pool.
	Busy [2]int64
}

// Peak returns the most tasks that run at once on each Pool. A task of zero
// time takes no slot.
func (s Schedule) Peak() [2]int {
	var starts, finishes [2][]int64
	for v, p := range s.Pools {
		if s.Finish[v] > s.Start[v] {
			starts[p], finishes[p] = append(starts[p], s.Start[v]), append(finishes[p], s.Finish[v])
		}
	}
	return [2]int{model.MaxOverlap(starts[A], finishes[A]), model.MaxOverlap(starts[B], finishes[B])}
}

// Evaluate schedules a fixed placement, with each task starting as early as it can. slots limits each pool, and 0 means no
// limit. A free slot goes to the ready task with the longest path ahead of it, and is kept for that task if the task needs
// more slots.
func (g *Graph) Evaluate(pools []Pool, slots [2]int) (Schedule, error) {
	if len(pools) != len(g.id) {
		return Schedule{}, fmt.Errorf("%d pools given for %d tasks", len(pools), len(g.id))
	}
	if err := validateSlots(slots); err != nil {
		return Schedule{}, err
	}
	g, err := g.withoutTooNarrowPools(slots)
	if err != nil {
		return Schedule{}, err
	}
	placed := make([]model.Pool, len(pools))
	for v, id := range g.id {
		if p := pools[id]; p > B || g.dag.Time[v][p] == model.Never {
			return Schedule{}, fmt.Errorf("task %d cannot run on pool %v", id, p)
		}
		placed[v] = model.Pool(pools[id])
	}
	return g.toPublicSchedule(g.schedulePlacement(placed, slots)), nil
}

func validateSlots(slots [2]int) error {
	if min(slots[A], slots[B]) < 0 {
		return fmt.Errorf("slots %v must not be negative", slots)
	}
	return nil
}

func (g *Graph) schedulePlacement(pools []model.Pool, limit [2]int) model.Schedule {
	if limit == [2]int{} {
		return g.dag.EarliestSchedule(pools)
	}
	return slots.ScheduleLongestPathFirst(context.Background(), g.dag, pools, limit)
}

// toPublicSchedule converts a schedule to the caller's task numbers and unit of time.
func (g *Graph) toPublicSchedule(s model.Schedule) Schedule {
	n := len(g.id)
	out := Schedule{Pools: make([]Pool, n), Start: make([]int64, n), Finish: make([]int64, n)}
	for v, id := range g.id {
		p := s.Pools[v]
		time := g.dag.Time[v][p] * g.unit
		out.Pools[id], out.Start[id] = Pool(p), s.Start[v]*g.unit
		out.Finish[id] = out.Start[id] + time
		out.Makespan = max(out.Makespan, out.Finish[id])
		out.Busy[p] += time
	}
	return out
}

// CriticalPath returns a chain of tasks, first to last, that accounts for the makespan of a schedule of g. Each task in
// the chain waited for the previous one's output or, on a pool with limited slots, for its slot.
func (g *Graph) CriticalPath(s Schedule) []int {
	if len(g.id) == 0 || len(s.Finish) != len(g.id) {
		return nil
	}
	type release struct {
		pool Pool
		time int64
	}
	var releasedBy map[release]int32
	waitedFor := func(v int32) (int32, bool) {
		id := g.id[v]
		for _, a := range g.dag.Parents(v) {
			u := g.id[a.Task]
			if s.Finish[u]+a.DelayBetween(model.Pool(s.Pools[u]), model.Pool(s.Pools[id]))*g.unit == s.Start[id] {
				return a.Task, true
			}
		}
		if s.Start[id] == 0 {
			return 0, false
		}
		if releasedBy == nil {
			releasedBy = map[release]int32{}
			for u, id := range g.id {
				if s.Finish[id] > s.Start[id] {
					releasedBy[release{s.Pools[id], s.Finish[id]}] = int32(u)
				}
			}
		}
		u, ok := releasedBy[release{s.Pools[id], s.Start[id]}]
		return u, ok
	}

	var last int32
	for v, id := range g.id {
		if s.Finish[id] >= s.Finish[g.id[last]] {
			last = int32(v)
		}
	}
	var path []int
	for v, ok := last, true; ok; v, ok = waitedFor(v) {
		path = append(path, int(g.id[v]))
	}
	slices.Reverse(path)
	return path
}
