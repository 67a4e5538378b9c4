package placement

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/duopool/duopool/placement/internal/model"
)

// Pool is one of the two kinds of machine.
type Pool uint8

// These are the two pools. By convention, A has CPUs and B has GPUs.
const (
	A Pool = iota
	B
)

// Other returns the pool that p is not.
func (p Pool) Other() Pool { return p ^ 1 }

// String returns "A" or "B".
func (p Pool) String() string {
	if p > B {
		return fmt.Sprintf("Pool(%d)", uint8(p))
	}
	return "AB"[p : p+1]
}

// Unavailable is the time of a task on a pool where it cannot run.
const Unavailable int64 = -1

// Task is one task of the graph, with its duration on each pool. It is known by its index in the slice given to [NewGraph].
type Task struct {
	// Time is the duration on each Pool, or Unavailable.
	Time [2]int64
	// Started marks a task that is already running when a run is planned again, and so starts at time 0. It must have only
	// one pool, and no parents. If more tasks are started than there are slots, they all run, and nothing else starts on
	// that pool until there is room.
	Started bool
	// Width is how many slots the task takes on each Pool. 0 means 1. The task cannot run on a pool that has fewer slots.
	Width [2]int
}

// Edge makes task To wait for task From.
type Edge struct {
	From, To int
	// Delay is indexed by the pool that From runs on, so Delay[A] is from A to
	// B. It is paid only when the pools differ.
	Delay [2]int64
}

// CycleError reports edges that do not form a DAG.
type CycleError struct {
	// Tasks is one cycle. Each task has an edge to the next, and the last task has an edge to the first.
	Tasks []int
}

func (e *CycleError) Error() string { return fmt.Sprintf("tasks %v form a cycle", e.Tasks) }

// ErrOverflow reports times too large to add up safely.
var ErrOverflow = errors.New("times and delays are too large to add up")

// Graph is a checked DAG. It is immutable, and safe for concurrent use.
type Graph struct {
	// dag is the graph as the solvers see it: with the tasks in topological order, and every time divided by unit.
	dag  *model.Graph
	id   []int32 // the caller's index of each task of dag
	unit int64
}

// NewGraph checks tasks and edges, and keeps no reference to either slice. Tasks may come in any order. If an edge is
// repeated, the longest delay in each direction counts.
func NewGraph(tasks []Task, edges []Edge) (*Graph, error) {
	if err := validateTasksAndEdges(tasks, edges); err != nil {
		return nil, err
	}
	unit := greatestCommonTimeUnit(tasks, edges)
	order, err := topologicalOrder(len(tasks), edges)
	if err != nil {
		return nil, err
	}

	rank := make([]int32, len(tasks))
	for v, id := range order {
		rank[id] = int32(v)
	}
	times := make([][2]int64, len(tasks))
	for v, id := range order {
		times[v] = tasks[id].Time
	}
	arcs := make([]model.Arc, len(edges))
	for i, e := range edges {
		arcs[i] = model.Arc{Owner: rank[e.From], Task: rank[e.To], Delay: e.Delay}
	}
	// The divisions have their own loops, so that the cache misses of the loops above can overlap.
	for v := range times {
		times[v] = divideTimesByUnit(times[v], unit)
	}
	for i := range arcs {
		arcs[i].Delay = divideTimesByUnit(arcs[i].Delay, unit)
	}
	dag := model.New(times, arcs)
	for id, t := range tasks {
		if t.Started {
			dag.Started = append(dag.Started, rank[id])
		}
		if max(t.Width[A], t.Width[B]) > 1 {
			dag.SetWidth(rank[id], t.Width)
		}
	}
	slices.Sort(dag.Started)
	g := &Graph{dag: dag, id: order, unit: unit}
	if g.makespanMayOverflow() {
		return nil, ErrOverflow
	}
	return g, nil
}

// withoutTooNarrowPools returns a copy of the graph in which no task may use a pool that has too few slots for it.
func (g *Graph) withoutTooNarrowPools(slots [2]int) (*Graph, error) {
	dag, tooWide := g.dag.WithoutTooNarrowPools(slots)
	if dag == nil {
		return nil, fmt.Errorf("task %d is wider than the slots %v of each pool that it can run on", g.id[tooWide], slots)
	}
	return &Graph{dag: dag, id: g.id, unit: g.unit}, nil
}

func divideTimesByUnit(times [2]int64, unit int64) [2]int64 {
	for p, t := range times {
		if times[p] = min(t/unit, model.Horizon+1); t == Unavailable {
			times[p] = model.Never
		}
	}
	return times
}

// maxSize lets the solvers number the tasks, the edges and the bounds on each task's start and finish in an int32.
const maxSize = 1 << 28

func validateTasksAndEdges(tasks []Task, edges []Edge) error {
	if len(tasks) > maxSize || len(edges) > maxSize {
		return fmt.Errorf("more than %d tasks or edges", maxSize)
	}
	for v, t := range tasks {
		switch least, most := min(t.Time[A], t.Time[B]), max(t.Time[A], t.Time[B]); {
		case least < Unavailable:
			return fmt.Errorf("task %d has a negative time", v)
		case most == Unavailable:
			return fmt.Errorf("task %d can run on neither pool", v)
		case min(t.Width[A], t.Width[B]) < 0 || max(t.Width[A], t.Width[B]) > maxSize:
			return fmt.Errorf("task %d has a width that is negative or above %d", v, maxSize)
		case t.Started && least != Unavailable:
			return fmt.Errorf("task %d is started, so it must have one pool", v)
		}
	}
	for i, e := range edges {
		switch {
		case min(e.From, e.To) < 0 || max(e.From, e.To) >= len(tasks):
			return fmt.Errorf("edge %d joins tasks %d and %d, but there are %d tasks", i, e.From, e.To, len(tasks))
		case min(e.Delay[A], e.Delay[B]) < 0:
			return fmt.Errorf("edge %d has a negative delay", i)
		case tasks[e.To].Started:
			return fmt.Errorf("task %d is started, so it cannot wait for task %d", e.To, e.From)
		}
	}
	return nil
}

// greatestCommonTimeUnit returns the greatest common divisor of all times and delays. Measured in that unit, every makespan
// is a whole number, so a binary search for the least makespan needs fewer steps.
func greatestCommonTimeUnit(tasks []Task, edges []Edge) int64 {
	var unit int64
	include := func(times [2]int64) {
		for _, t := range times {
			for t > 0 && unit != 1 {
				unit, t = t, unit%t
			}
		}
	}
	for _, t := range tasks {
		include(t.Time)
	}
	for _, e := range edges {
		include(e.Delay)
	}
	return max(unit, 1)
}

// makespanMayOverflow reports whether a schedule could be too long for an int64. The longest possible schedule runs one task at a
// time, each on its slower pool and followed by its longest delay.
func (g *Graph) makespanMayOverflow() bool {
	room := min(math.MaxInt64/g.unit, model.Horizon)
	for v := range g.dag.Len() {
		var delay int64
		for _, a := range g.dag.Children(v) {
			delay = max(delay, a.Delay[A], a.Delay[B])
		}
		if room -= delay + g.dag.DurationOnSlowerPool(v); room < 0 {
			return true
		}
	}
	return false
}
