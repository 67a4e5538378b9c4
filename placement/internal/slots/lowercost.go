package slots

import (
	"context"
	"math"

	"github.com/duopool/duopool/placement/internal/model"
)

// LowerCost lowers the cost without passing the deadline. It slides the schedule from one end of the allowed time to the
// other, one task at a time. Each task thus has all the slack in turn, and may use it to change pool. As in simulated
// annealing, moves that cost more are made too, with falling probability.
func (p *Planner) LowerCost(ctx context.Context) {
	g := p.g
	cheap, premium := make([]model.Pool, g.Len()), make([]float64, g.Len())
	var paid, payers float64
	for v := range g.Len() {
		cheap[v], premium[v] = g.CheaperPool(v, p.price), g.ExtraCostOnCostlierPool(v, p.price)
		if p.Best.Pools[v] != cheap[v] && premium[v] > 0 {
			paid, payers = paid+premium[v], payers+1
		}
	}
	if payers == 0 || ctx.Err() != nil {
		return
	}
	p.TryPlacement(ctx, cheap)
	least := g.Cost(cheap, p.price)
	began, budget := p.searchEffortSpent(), p.searchBudgetForGraphSize(cheapeningEffort)
	p.loadSchedule(p.Best)
	for progress := 0.0; progress < 1 && p.cost > least && ctx.Err() == nil; {
		deadline := p.MaxAcceptableMakespan()
		// The first round makes only moves that save cost, in case there is no time for a second.
		temperature := paid / payers * math.Pow(0.05, progress) * math.Ceil(progress) / 2
		shouldMove := func(v int32) bool {
			return p.pools[v] != cheap[v] || premium[v] < temperature*p.random.ExpFloat64() && p.random.IntN(2) == 0
		}
		if p.compactScheduleAndSwitchPools(ctx, backward, deadline, shouldMove) == model.Never || p.keepWorkingScheduleIfBest(p.compactScheduleAndSwitchPools(ctx, forward, deadline, shouldMove)) == model.Never {
			return
		}
		progress = float64(p.searchEffortSpent()-began) / float64(budget)
	}
	if p.cost > least {
		p.searchExhaustively(true)
	}
}

// compactScheduleAndSwitchPools takes the schedule that was built in the opposite direction of time, and moves each task as early as it
// can go in direction d. A task changes pool if shouldMove selects it and it still meets the deadline. All other tasks keep
// their slots meanwhile, so a task can always go back to its old place.
func (b *scheduleBuilder) compactScheduleAndSwitchPools(ctx context.Context, d timeDirection, deadline int64, shouldMove func(v int32) bool) (makespan int64) {
	g, began := b.g, b.searchEffortSpent()
	b.sortTasksInInsertionOrder(d)
	b.profiles[0].reset()
	b.profiles[1].reset()
	for i, e := range b.order {
		if b.shouldAbandonPass(ctx, i, began) {
			return model.Never
		}
		b.end[d][e.Task] = deadline - e.Key + g.Time[e.Task][b.pools[e.Task]]
		b.occupyOrReleaseSlots(e.Task, b.end[d][e.Task], 1)
	}
	for i, e := range b.order {
		if b.shouldAbandonPass(ctx, i, began) {
			return model.Never
		}
		v := e.Task
		if !b.started[v] {
			b.occupyOrReleaseSlots(v, b.end[d][v], -1)
			ready, other := b.readyTimes(d, v), b.pools[v]^1
			if !g.RunsOnOnlyOnePool(v) && shouldMove(v) && b.earliestFinishOnPool(v, other, ready)+b.readyTimes(d^1, v)[other] <= deadline {
				b.pools[v] = other
			}
			b.end[d][v] = b.earliestFinishOnPool(v, b.pools[v], ready)
			b.occupyOrReleaseSlots(v, b.end[d][v], 1)
		}
		makespan = max(makespan, b.end[d][v])
	}
	b.steps += 100 * len(b.order)
	return makespan
}
