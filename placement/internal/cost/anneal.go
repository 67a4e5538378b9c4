package cost

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/duopool/duopool/placement/internal/model"
)

// A forward pass over the tasks keeps the finish times before the current task exact, and the remaining paths after it have
// not changed yet. A backward pass is the mirror image. So a task's own edges show whether it can change pool and still meet
// the deadline, and one pass over the graph can try to move every task.

// tryMovingTasks passes over the tasks forward and then backward. It moves each task that shouldMove selects to its other
// pool, if the deadline allows. p.remaining must match pools before the call, and matches them again afterwards.
func (p *subproblem) tryMovingTasks(pools []model.Pool, shouldMove func(v int32) bool) {
	g := p.g
	fits := func(v int32, ready, ahead [2]int64) bool {
		q := pools[v] ^ 1
		return ready[q]+g.Time[v][q]+ahead[q] <= p.deadline
	}
	for v := range g.Len() {
		ready := g.ReadyTimes(v, pools, p.finish)
		if shouldMove(v) && fits(v, ready, g.LongestPathAfter(v, pools, p.remaining)) {
			pools[v] ^= 1
		}
		p.finish[v] = ready[pools[v]] + g.Time[v][pools[v]]
	}
	for v := g.Len() - 1; v >= 0; v-- {
		ahead := g.LongestPathAfter(v, pools, p.remaining)
		if shouldMove(v) && fits(v, g.ReadyTimes(v, pools, p.finish), ahead) {
			pools[v] ^= 1
		}
		p.remaining[v] = ahead[pools[v]] + g.Time[v][pools[v]]
	}
}

// makeCostSavingMoves makes every move that saves cost, and keeps the result if it is the cheapest yet.
func (p *subproblem) makeCostSavingMoves(pools []model.Pool) {
	p.g.FillPathToEndLengths(pools, p.remaining)
	p.tryMovingTasks(pools, func(v int32) bool { return pools[v] != p.cheap[v] })
	p.keepIfCheapest(pools)
}

// anneal is simulated annealing. It also makes moves that cost more, with falling probability, to free slack for tasks
// that can save more with it.
func (p *subproblem) anneal(ctx context.Context, passes int) {
	const (
		stages           = 16
		hottest, coolest = 1.0, 0.1 // temperatures, as multiples of the mean extra cost of a task on its dearer pool
	)
	if passes < stages || p.bestCost == 0 {
		return
	}
	pools := slices.Clone(p.best)
	p.g.FillPathToEndLengths(pools, p.remaining)
	var paid float64
	for v, q := range pools {
		if q != p.cheap[v] && p.premium[v] > 0 {
			paid++
		}
	}
	typical := p.bestCost / paid
	random := rand.NewPCG(1, 2)
	odds := make([]uint32, len(pools))
	for stage := 0; stage < stages && p.bestCost > 0; stage++ {
		temperature := typical * hottest * math.Pow(coolest/hottest, float64(stage)/(stages-1))
		for v := range odds {
			if !p.g.RunsOnOnlyOnePool(int32(v)) {
				odds[v] = uint32(math.MaxUint32 / (1 + math.Exp(p.premium[v]/temperature)))
			}
		}
		for range passes / stages {
			if ctx.Err() != nil {
				return
			}
			p.tryMovingTasks(pools, func(v int32) bool { return (uint32(random.Uint64()) < odds[v]) == (pools[v] == p.cheap[v]) })
			p.keepIfCheapest(pools)
		}
	}
	p.makeCostSavingMoves(pools)
}
