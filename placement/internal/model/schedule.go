package model

import (
	"errors"
	"fmt"
	"slices"
)

// Schedule is a placement with its start times.
type Schedule struct {
	Pools    []Pool
	Start    []int64
	Makespan int64
}

// EarliestSchedule returns the schedule in which every task starts as soon as its inputs have arrived.
func (g *Graph) EarliestSchedule(pools []Pool) Schedule {
	s := Schedule{Pools: pools, Start: make([]int64, g.Len())}
	s.Makespan = g.FillFinishTimes(pools, s.Start)
	for v, p := range pools {
		s.Start[v] -= g.Time[v][p]
	}
	return s
}

// FillFinishTimes fills in the earliest finish of each task, and returns the makespan.
func (g *Graph) FillFinishTimes(pools []Pool, finish []int64) (makespan int64) {
	for v := range g.Len() {
		p := pools[v]
		finish[v] = g.ReadyTimes(v, pools, finish)[p] + g.Time[v][p]
		makespan = max(makespan, finish[v])
	}
	return makespan
}

// FillPathToEndLengths fills in the longest path from the start of each task to the end.
func (g *Graph) FillPathToEndLengths(pools []Pool, remaining []int64) {
	for v := g.Len() - 1; v >= 0; v-- {
		p := pools[v]
		remaining[v] = g.Time[v][p] + g.LongestPathAfter(v, pools, remaining)[p]
	}
}

// ReadyTimes returns when the inputs of v arrive on each pool, given its parents'
// pools and finishes.
func (g *Graph) ReadyTimes(v int32, pools []Pool, finish []int64) [2]int64 {
	var onA, onB int64
	arcs := g.Parents(v)
	for i := range arcs {
		a := &arcs[i]
		f, fromB := finish[a.Task], -int64(pools[a.Task]) // a bit mask, since a branch here would be unpredictable
		onA, onB = max(onA, f+a.Delay[1]&fromB), max(onB, f+a.Delay[0]&^fromB)
	}
	return [2]int64{onA, onB}
}

// LongestPathAfter returns the longest path after v ends on each pool, given its
// children's pools and remaining paths.
func (g *Graph) LongestPathAfter(v int32, pools []Pool, remaining []int64) [2]int64 {
	var onA, onB int64
	arcs := g.Children(v)
	for i := range arcs {
		a := &arcs[i]
		r, toB := remaining[a.Task], -int64(pools[a.Task])
		onA, onB = max(onA, r+a.Delay[0]&toB), max(onB, r+a.Delay[1]&^toB)
	}
	return [2]int64{onA, onB}
}

// CheckSchedule returns an error unless every task of s is on a pool where it can run, and starts after its inputs arrive. It shares
// no code with the solvers.
func (g *Graph) CheckSchedule(s Schedule) error {
	for v, p := range s.Pools {
		if g.Time[v][p] == Never || s.Start[v] < 0 {
			return errors.New("a task is on a closed pool or starts before time 0")
		}
		for _, a := range g.Children(int32(v)) {
			arrival := s.Start[v] + g.Time[v][p]
			if s.Pools[a.Task] != p {
				arrival += a.Delay[p]
			}
			if s.Start[a.Task] < arrival {
				return fmt.Errorf("a task starts at %d, before its input at %d", s.Start[a.Task], arrival)
			}
		}
	}
	return nil
}

// MaxOverlap returns the largest number of half-open intervals that overlap. No interval may be empty. It sorts both
// slices.
func MaxOverlap(starts, finishes []int64) int {
	slices.Sort(starts)
	slices.Sort(finishes)
	most, ended := 0, 0
	for i, start := range starts {
		for finishes[ended] <= start {
			ended++
		}
		most = max(most, i+1-ended)
	}
	return most
}
