// Package oracle has reference implementations against which tests check the placement solver. They are plain and slow, and
// share no code with the solver.
package oracle

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/duopool/duopool/placement"
	"github.com/duopool/duopool/test/corpus/sample"
)

// CheckSchedule returns the first way in which s is not a valid schedule of p.
func CheckSchedule(p sample.Graph, slots [2]int, s placement.Schedule) error {
	if n := len(p.Tasks); len(s.Pools) != n || len(s.Start) != n || len(s.Finish) != n {
		return fmt.Errorf("the schedule is not of %d tasks", n)
	}
	var makespan int64
	var busy [2]int64
	for v, task := range p.Tasks {
		time := task.Time[s.Pools[v]]
		if time == placement.Unavailable || s.Start[v] < 0 || s.Finish[v] != s.Start[v]+time || task.Started && s.Start[v] != 0 {
			return fmt.Errorf("task %d, %+v, runs on %v from %d to %d", v, task, s.Pools[v], s.Start[v], s.Finish[v])
		}
		makespan = max(makespan, s.Finish[v])
		busy[s.Pools[v]] += time
	}
	if makespan != s.Makespan || busy != s.Busy {
		return fmt.Errorf("makespan %d and busy %v are given as %d and %v", makespan, busy, s.Makespan, s.Busy)
	}
	for _, e := range p.Edges {
		if at := inputArrivalTime(e, s.Pools, s.Finish); s.Start[e.To] < at {
			return fmt.Errorf("task %d starts at %d, but its input from %d arrives at %d", e.To, s.Start[e.To], e.From, at)
		}
	}
	return checkSlots(p, slots, s)
}

func inputArrivalTime(e placement.Edge, pools []placement.Pool, finish []int64) int64 {
	if pools[e.From] == pools[e.To] {
		return finish[e.From]
	}
	return finish[e.From] + e.Delay[pools[e.From]]
}

func checkSlots(p sample.Graph, slots [2]int, s placement.Schedule) error {
	const finishes, resumes, starts = 0, 1, 2 // the order of events that happen at the same time
	type event struct {
		time       int64
		kind, task int
	}
	var events []event
	for v, task := range p.Tasks {
		kind := starts
		if task.Started {
			kind = resumes
		}
		if s.Finish[v] > s.Start[v] && slots[s.Pools[v]] > 0 {
			events = append(events, event{s.Start[v], kind, v}, event{s.Finish[v], finishes, v})
		}
	}
	slices.SortFunc(events, func(a, b event) int { return cmp.Or(cmp.Compare(a.time, b.time), a.kind-b.kind) })
	var running [2]int
	for _, e := range events {
		pool := s.Pools[e.task]
		if e.kind == finishes {
			running[pool] -= width(p, e.task, pool)
		} else if running[pool] += width(p, e.task, pool); e.kind == starts && running[pool] > slots[pool] {
			return fmt.Errorf("task %d starts at %d as number %d on %v, which has %d slots", e.task, e.time, running[pool], pool, slots[pool])
		}
	}
	return nil
}

func width(p sample.Graph, task int, pool placement.Pool) int {
	return max(p.Tasks[task].Width[pool], 1)
}

// incomingEdgesAndOrder returns the edges into each task, and the tasks in an order with parents before children.
func incomingEdgesAndOrder(p sample.Graph) (into [][]placement.Edge, order []int) {
	into = make([][]placement.Edge, len(p.Tasks))
	children, waiting := make([][]int, len(p.Tasks)), make([]int, len(p.Tasks))
	for _, e := range p.Edges {
		into[e.To], children[e.From] = append(into[e.To], e), append(children[e.From], e.To)
		waiting[e.To]++
	}
	for v := range p.Tasks {
		if waiting[v] == 0 {
			order = append(order, v)
		}
	}
	for i := 0; i < len(order); i++ {
		for _, v := range children[order[i]] {
			if waiting[v]--; waiting[v] == 0 {
				order = append(order, v)
			}
		}
	}
	return into, order
}

func readyTime(into []placement.Edge, pools []placement.Pool, finish []int64) (at int64) {
	for _, e := range into {
		at = max(at, inputArrivalTime(e, pools, finish))
	}
	return at
}

// MakespanWithUnlimitedSlots returns the makespan of a placement on pools with unlimited slots.
func MakespanWithUnlimitedSlots(p sample.Graph, pools []placement.Pool) (makespan int64) {
	into, order := incomingEdgesAndOrder(p)
	finish := make([]int64, len(pools))
	for _, v := range order {
		finish[v] = readyTime(into[v], pools, finish) + p.Tasks[v].Time[pools[v]]
		makespan = max(makespan, finish[v])
	}
	return makespan
}
