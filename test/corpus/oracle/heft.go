package oracle

import (
	"cmp"
	"math"
	"slices"

	"github.com/duopool/duopool/placement"
	"github.com/duopool/duopool/test/corpus/sample"
)

// HEFT is the insertion-based list scheduler of Topcuoglu, Hariri and Wu. Both
// pools must have slots, and no task may be started or wide.
func HEFT(p sample.Graph, slots [2]int) placement.Schedule {
	return HEFTOneAfterAnother([]sample.Graph{p}, slots)[0]
}

// busyInterval is the time for which one task occupies a slot, which HEFT calls a machine.
type busyInterval struct{ start, finish int64 }

// HEFTOneAfterAnother schedules the graphs one after another with HEFT, each in the slot time that the earlier graphs have
// left free.
func HEFTOneAfterAnother(problems []sample.Graph, slots [2]int) (schedules []placement.Schedule) {
	machines := [2][][]busyInterval{make([][]busyInterval, slots[0]), make([][]busyInterval, slots[1])} // each slot's tasks, sorted by start
	for _, p := range problems {
		schedules = append(schedules, heftAroundBusyIntervals(p, slots, machines))
	}
	return schedules
}

func heftAroundBusyIntervals(p sample.Graph, slots [2]int, machines [2][][]busyInterval) placement.Schedule {
	into, order := incomingEdgesAndOrder(p)
	rank := upwardRanks(p, slots, into, order)
	order = orderByUpwardRank(into, rank)

	n := len(p.Tasks)
	s := placement.Schedule{Pools: make([]placement.Pool, n), Start: make([]int64, n), Finish: make([]int64, n)}
	for _, v := range order {
		var best struct {
			pool        placement.Pool
			machine, at int
		}
		s.Finish[v] = math.MaxInt64
		for pool, time := range p.Tasks[v].Time {
			if time == placement.Unavailable {
				continue
			}
			s.Pools[v] = placement.Pool(pool)
			earliest := readyTime(into[v], s.Pools, s.Finish)
			for m, tasks := range machines[pool] {
				start, at := earliest, 0
				for ; time > 0 && at < len(tasks) && start+time > tasks[at].start; at++ {
					start = max(start, tasks[at].finish)
				}
				if start+time < s.Finish[v] {
					s.Start[v], s.Finish[v] = start, start+time
					best.pool, best.machine, best.at = placement.Pool(pool), m, at
				}
			}
		}
		if s.Finish[v] > s.Start[v] {
			machines[best.pool][best.machine] = slices.Insert(machines[best.pool][best.machine], best.at, busyInterval{s.Start[v], s.Finish[v]})
		}
		s.Pools[v], s.Makespan = best.pool, max(s.Makespan, s.Finish[v])
		s.Busy[best.pool] += s.Finish[v] - s.Start[v]
	}
	return s
}

// orderByUpwardRank returns the order in which HEFT places the tasks. The next task is always the one with the highest rank among those
// whose parents have been placed. Of equal ranks, the lower index goes first.
func orderByUpwardRank(into [][]placement.Edge, rank []float64) (order []int) {
	left, taken := make([]int, len(rank)), make([]bool, len(rank))
	for v := range left {
		left[v] = v
	}
	slices.SortStableFunc(left, func(u, v int) int { return cmp.Compare(rank[v], rank[u]) })
	for len(left) > 0 {
		i := slices.IndexFunc(left, func(v int) bool {
			return !slices.ContainsFunc(into[v], func(e placement.Edge) bool { return !taken[e.From] })
		})
		order, taken[left[i]] = append(order, left[i]), true
		copy(left[1:], left[:i])
		left = left[1:]
	}
	return order
}

// upwardRanks returns the longest path from each task to the end, with times and delays averaged over all slots.
func upwardRanks(p sample.Graph, slots [2]int, into [][]placement.Edge, order []int) []float64 {
	onA, onB := float64(slots[0]), float64(slots[1])
	crossing := onA * onB / ((onA + onB) * (onA + onB))
	rank := make([]float64, len(order))
	for _, v := range slices.Backward(order) {
		if time := p.Tasks[v].Time; slices.Contains(time[:], placement.Unavailable) {
			rank[v] += float64(max(time[0], time[1]))
		} else {
			rank[v] += (onA*float64(time[0]) + onB*float64(time[1])) / (onA + onB)
		}
		for _, e := range into[v] {
			rank[e.From] = max(rank[e.From], rank[v]+crossing*float64(e.Delay[0]+e.Delay[1]))
		}
	}
	return rank
}

// MakespanAsControllerWouldRun returns the makespan when s is run as the controller runs it, with exact durations: a free slot goes at
// once to the ready task with the earliest planned start.
func MakespanAsControllerWouldRun(p sample.Graph, slots [2]int, s placement.Schedule) (makespan int64) {
	into, waiting := incomingEdgesAndOrder(p)
	slices.SortStableFunc(waiting, func(u, v int) int { return cmp.Compare(s.Start[u], s.Start[v]) })
	finish := slices.Repeat([]int64{math.MaxInt64 / 2}, len(p.Tasks))
	var running [2][]int64
	for now := int64(0); len(waiting) > 0; {
		next := int64(math.MaxInt64)
		for pool := range running {
			running[pool] = slices.DeleteFunc(running[pool], func(end int64) bool { return end <= now })
		}
		waiting = slices.DeleteFunc(waiting, func(v int) bool {
			pool, time := s.Pools[v], s.Finish[v]-s.Start[v]
			if at := readyTime(into[v], s.Pools, finish); at > now {
				next = min(next, at)
				return false
			}
			if time > 0 && slots[pool] > 0 && len(running[pool]) >= slots[pool] {
				next = min(next, slices.Min(running[pool]))
				return false
			}
			if finish[v], makespan = now+time, max(makespan, now+time); time > 0 {
				running[pool] = append(running[pool], finish[v])
			}
			return true
		})
		now = next
	}
	return makespan
}
