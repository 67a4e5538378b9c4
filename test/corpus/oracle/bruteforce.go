package oracle

import (
	"math"
	"slices"

	"github.com/duopool/duopool/placement"
	"github.com/duopool/duopool/test/corpus/sample"
)

// Optimum is the exact optimum that BruteForce finds.
type Optimum struct {
	// Makespan is the least makespan of any plan.
	Makespan int64
	// Cost is the least cost among the plans that meet the target. If no plan meets it, Cost is the least among the fastest
	// plans.
	Cost float64
}

// Cost returns the cost, as [placement.Options] defines it, of a schedule with the given total task time on each pool.
func Cost(busy [2]int64, price [2]float64) float64 {
	if price == [2]float64{} {
		return float64(busy[placement.B])
	}
	return price[0]*float64(busy[0]) + price[1]*float64(busy[1])
}

// BruteForce tries every placement and, given slots, every order of the tasks.
func BruteForce(p sample.Graph, opts placement.Options) Optimum {
	b := bruteForceSearch{p: p, opts: opts, best: Optimum{math.MaxInt64, math.Inf(1)}, pools: make([]placement.Pool, len(p.Tasks))}
	b.into, b.order = incomingEdgesAndOrder(p)
	b.finish = slices.Repeat([]int64{unplaced}, len(p.Tasks))
	var busy [2]int64
	var makespan int64
	for v, task := range p.Tasks {
		if task.Started {
			b.pools[v] = placement.Pool(slices.Index(task.Time[:], placement.Unavailable)).Other()
			b.finish[v] = task.Time[b.pools[v]]
			busy[b.pools[v]] += b.finish[v]
			makespan = max(makespan, b.finish[v])
		}
	}
	b.placeRemainingTasks(0, makespan, busy)
	return b.best
}

const unplaced = -1

type bruteForceSearch struct {
	p      sample.Graph
	opts   placement.Options
	into   [][]placement.Edge
	order  []int
	pools  []placement.Pool
	finish []int64
	best   Optimum
}

func (b *bruteForceSearch) placeRemainingTasks(now, makespan int64, busy [2]int64) {
	deadline := max(b.best.Makespan, b.opts.Target)
	if makespan > deadline {
		return
	}
	complete := true
	for _, v := range b.order {
		if b.finish[v] != unplaced || slices.ContainsFunc(b.into[v], func(e placement.Edge) bool { return b.finish[e.From] == unplaced }) {
			continue
		}
		complete = false
		for pool, time := range b.p.Tasks[v].Time {
			if slots := b.opts.Slots[pool]; time == 0 || time > 0 && (slots == 0 || b.p.Tasks[v].Width[pool] <= slots) {
				b.pools[v] = placement.Pool(pool)
				start, more := b.earliestStart(v, now), busy
				b.finish[v] = start + time
				more[pool] += time
				b.placeRemainingTasks(start, max(makespan, start+time), more)
				b.finish[v] = unplaced
			}
		}
		if b.opts.Slots == [2]int{} {
			break // with unlimited slots, the order of the tasks makes no difference
		}
	}
	if complete {
		if max(makespan, b.opts.Target) < deadline {
			b.best.Cost = math.Inf(1)
		}
		b.best = Optimum{min(b.best.Makespan, makespan), min(b.best.Cost, Cost(busy, b.opts.Price))}
	}
}

// earliestStart returns when v can start. If slots are limited, tasks start in the order in which they are placed, so v starts no
// earlier than now.
func (b *bruteForceSearch) earliestStart(v int, now int64) int64 {
	start, pool := readyTime(b.into[v], b.pools, b.finish), b.pools[v]
	if b.opts.Slots == [2]int{} {
		return start
	}
	start = max(start, now)
	for b.opts.Slots[pool] > 0 && b.p.Tasks[v].Time[pool] > 0 {
		running, next := 0, int64(math.MaxInt64)
		for u, finish := range b.finish {
			if finish > start && b.pools[u] == pool {
				running, next = running+width(b.p, u, pool), min(next, finish)
			}
		}
		if running+width(b.p, v, pool) <= b.opts.Slots[pool] {
			break
		}
		start = next
	}
	return start
}
