package slots

import (
	"context"

	"github.com/duopool/duopool/placement/internal/model"
)

// perturbSchedule rebuilds the current schedule with one random change to its pools or to its order of tasks. The change is made
// during a forward or a backward pass, chosen at random. It returns the new makespan.
func (p *Planner) perturbSchedule(ctx context.Context, makespan int64) int64 {
	d := timeDirection(p.random.IntN(2))
	if d == forward && p.buildSchedule(ctx, backward, nil) == model.Never {
		return model.Never
	}
	var choose poolChooser
	switch p.random.IntN(3) {
	case 0:
		choose = p.rechoosePoolsInRandomWindow(d, makespan)
	case 1:
		choose = p.poolChooserForRandomSwap()
	default:
		p.addNoiseToTaskOrder(d, makespan)
	}
	switch built := p.buildSchedule(ctx, d, choose); {
	case built == model.Never:
		return built
	case d == backward:
		return p.keepWorkingScheduleIfBest(p.buildSchedule(ctx, forward, nil))
	}
	return p.closeIdleGaps(ctx)
}

// rechoosePoolsInRandomWindow returns a poolChooser that lets some tasks in a random stretch of time pick their pool
// again. Each picks by the length of the path through it, plus a price for the slot time that it would take from other
// tasks.
func (p *Planner) rechoosePoolsInRandomWindow(d timeDirection, makespan int64) poolChooser {
	slotPrice, share := p.randomSlotPrices(), p.randomLogUniform(1/float64(p.g.Len()), 2)
	middle, reach := p.random.Float64()*float64(makespan), p.randomLogUniform(0.02, 2)*float64(makespan)
	return func(v int32, ready [2]int64) model.Pool {
		if end := float64(p.end[d^1][v]); end < middle-reach || end > middle+reach || p.random.Float64() > share {
			return p.pools[v]
		}
		var score [2]float64
		for q, ahead := range p.readyTimes(d^1, v) {
			score[q] = float64(p.earliestFinishOnPool(v, model.Pool(q), ready)+ahead) + slotPrice[q]*p.durationTimesWidth(v, model.Pool(q))
		}
		return poolWithLowerScore(score)
	}
}

// poolChooserForRandomSwap returns a poolChooser that moves one random task from A to B, or one from B to A, or both.
func (p *Planner) poolChooserForRandomSwap() poolChooser {
	moved := [2]int32{-1, -1} // the task that leaves each pool, or -1
	spared := model.Pool(p.random.IntN(3))
	for range 32 {
		if v := p.random.Int32N(p.g.Len()); !p.g.RunsOnOnlyOnePool(v) && p.pools[v] != spared {
			moved[p.pools[v]] = v
		}
	}
	return func(v int32, _ [2]int64) model.Pool {
		if v == moved[0] || v == moved[1] {
			return p.pools[v] ^ 1
		}
		return p.pools[v]
	}
}

// addNoiseToTaskOrder randomly changes the order in which the next pass in direction d inserts the tasks. The order stays
// topological.
func (p *Planner) addNoiseToTaskOrder(d timeDirection, makespan int64) {
	n, key := p.g.Len(), p.end[d^1]
	noise, share := p.randomLogUniform(0.002, 0.5)*float64(makespan), p.randomLogUniform(1/float64(n), 2)
	for i := range n {
		v, later := i, p.g.Parents(i)
		if d == forward {
			v, later = n-1-i, p.g.Children(n-1-i)
		}
		if p.random.Float64() < share {
			key[v] += int64(noise * (p.random.Float64() - 0.5))
		}
		for _, a := range later {
			key[v] = max(key[v], key[a.Task])
		}
	}
}
