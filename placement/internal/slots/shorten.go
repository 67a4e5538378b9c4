package slots

import (
	"context"
	"math"
	"slices"

	"github.com/duopool/duopool/placement/internal/model"
)

// ShortenSchedule looks for a shorter schedule. It first builds schedules from scratch with a range of strategies. Then it makes
// random changes to the best schedule, and keeps each change that does not lengthen it.
func (p *Planner) ShortenSchedule(ctx context.Context) {
	if p.bestMakespanIsGoodEnough() || ctx.Err() != nil {
		return
	}
	began, budget := p.searchEffortSpent(), p.searchBudgetForGraphSize(shorteningEffort)
	within := func(work int) bool {
		return !p.bestMakespanIsGoodEnough() && ctx.Err() == nil && p.searchEffortSpent()-began < work
	}

	tail := make([][2]int64, p.g.Len())
	p.g.FillPathToEndBounds(tail)
	// The first two strategies imitate HEFT. One averages each task's time over all slots, and the other over the two pools.
	onB := float64(p.limit[1]) / float64(p.limit[0]+p.limit[1])
	p.buildScheduleFromScratch(ctx, tail, scheduleBuildSettings{onB: onB})
	p.buildScheduleFromScratch(ctx, tail, scheduleBuildSettings{onB: 0.5})
	for within(budget / 6) {
		p.buildScheduleFromScratch(ctx, tail, scheduleBuildSettings{p.randomSlotPrices(), float64(p.random.IntN(2)), p.random.Float64(), p.random.IntN(2) == 0})
	}
	var current model.Schedule
	p.loadSchedule(p.Best)
	p.saveSchedule(&current, p.Best.Makespan)
	for within(budget) {
		p.loadSchedule(current)
		if makespan := p.perturbSchedule(ctx, current.Makespan); makespan <= current.Makespan {
			p.saveSchedule(&current, makespan)
		}
	}
	if !p.bestMakespanIsGoodEnough() && p.searchExhaustively(false) && !p.bestMakespanIsGoodEnough() {
		p.raiseLowerBound(p.Best.Makespan)
	}
}

// scheduleBuildSettings holds the settings for building one schedule from scratch.
type scheduleBuildSettings struct {
	slotPrice [2]float64 // the penalty for holding a slot of each pool for a unit of time, since other tasks need it
	lookahead float64    // how much the path after a task counts when the task's pool is chosen
	onB       float64    // the weight of pool B in the mean length of the path after a task, which orders the tasks
	byTail    bool       // order the tasks by the lower bound on the path after them, and not by its mean length
}

// randomSlotPrices draws, for each pool, a price for slot time that discourages tasks from using the pool. The pool with fewer
// slots usually gets the higher price.
func (p *Planner) randomSlotPrices() (prices [2]float64) {
	scale := p.randomLogUniform(0.5, 2*float64(p.g.Len()))
	for q, slots := range p.limit {
		if slots > 0 {
			prices[q] = scale * p.randomLogUniform(0.3, 3) / float64(slots)
		}
	}
	return prices
}

func (p *Planner) randomLogUniform(low, high float64) float64 {
	return low * math.Pow(high/low, p.random.Float64())
}

func (p *Planner) buildScheduleFromScratch(ctx context.Context, tail [][2]int64, r scheduleBuildSettings) {
	g := p.g
	mean := make([]float64, g.Len())
	for v := g.Len() - 1; v >= 0; v-- {
		for _, a := range g.Children(v) {
			mean[v] = max(mean[v], mean[a.Task]+r.onB*(1-r.onB)*float64(a.Delay[0]+a.Delay[1]))
		}
		if t := g.Time[v]; g.RunsOnOnlyOnePool(v) {
			mean[v] += float64(min(t[0], t[1]))
		} else {
			mean[v] += (1-r.onB)*float64(t[0]) + r.onB*float64(t[1])
		}
	}
	scale := float64(model.Horizon) / (1 + slices.Max(mean)) // scaled up, so that converting to integers keeps the order
	for v := range mean {
		if p.end[backward][v] = int64(scale * mean[v]); r.byTail {
			p.end[backward][v] = min(tail[v][0], tail[v][1])
		}
	}
	choose := func(v int32, ready [2]int64) model.Pool {
		var score [2]float64
		for q := range model.Pool(2) {
			t := g.Time[v][q]
			score[q] = float64(p.earliestFinishOnPool(v, q, ready)) + r.lookahead*float64(tail[v][q]-t) + r.slotPrice[q]*p.durationTimesWidth(v, q)
		}
		return poolWithLowerScore(score)
	}
	if p.keepWorkingScheduleIfBest(p.buildSchedule(ctx, forward, choose)) < model.Never {
		p.closeIdleGaps(ctx)
	}
}

// closeIdleGaps packs the current schedule towards its end and then back towards its start, which closes gaps. It keeps the
// result if that is the best yet, and returns its makespan.
func (p *Planner) closeIdleGaps(ctx context.Context) (makespan int64) {
	if p.buildSchedule(ctx, backward, nil) == model.Never {
		return model.Never
	}
	return p.keepWorkingScheduleIfBest(p.buildSchedule(ctx, forward, nil))
}

func poolWithLowerScore(score [2]float64) model.Pool {
	if score[1] < score[0] {
		return 1
	}
	return 0
}
