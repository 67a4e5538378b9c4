package cost

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/duopool/duopool/placement/internal/model"
)

// During a forward sweep, the finish times before a task and the remaining paths after it are both exact. The same holds
// for a backward sweep. So a task's own edges show whether it can change pool and still meet the deadline, and one pass
// over the graph can try to move every task.

// sweep goes forward and then backward, and moves each task that `wants` selects, if the deadline allows. p.remaining must
// match pools before the call, and matches them again afterwards.
func (p *problem) sweep(pools []model.Pool, wants func(v int32) bool) {
	g := p.g
	fits := func(v int32, ready, ahead [2]int64) bool {
		q := pools[v] ^ 1
		return ready[q]+g.Time[v][q]+ahead[q] <= p.deadline
	}
	for v := range g.Len() {
		ready := g.Ready(v, pools, p.finish)
		if wants(v) && fits(v, ready, g.Ahead(v, pools, p.remaining)) {
			pools[v] ^= 1
		}
		p.finish[v] = ready[pools[v]] + g.Time[v][pools[v]]
	}
	for v := g.Len() - 1; v >= 0; v-- {
		ahead := g.Ahead(v, pools, p.remaining)
		if wants(v) && fits(v, g.Ready(v, pools, p.finish), ahead) {
			pools[v] ^= 1
		}
		p.remaining[v] = ahead[pools[v]] + g.Time[v][pools[v]]
	}
}

// descend makes every move that saves cost, and keeps the result if it is the cheapest yet.
func (p *problem) descend(pools []model.Pool) {
	p.g.Remaining(pools, p.remaining)
	p.sweep(pools, func(v int32) bool { return pools[v] != p.cheap[v] })
	p.offer(pools)
}

// anneal is simulated annealing. It also makes moves that cost more, with falling probability, to free slack for tasks
// that can save more with it.
func (p *problem) anneal(ctx context.Context, sweeps int) {
	const (
		stages           = 16
		hottest, coolest = 1.0, 0.1 // temperatures, in typical premiums
	)
	if sweeps < stages || p.bestCost == 0 {
		return
	}
	pools := slices.Clone(p.best)
	p.g.Remaining(pools, p.remaining)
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
			if !p.g.Pinned(int32(v)) {
				odds[v] = uint32(math.MaxUint32 / (1 + math.Exp(p.premium[v]/temperature)))
			}
		}
		for range sweeps / stages {
			if ctx.Err() != nil {
				return
			}
			p.sweep(pools, func(v int32) bool { return (uint32(random.Uint64()) < odds[v]) == (pools[v] == p.cheap[v]) })
			p.offer(pools)
		}
	}
	p.descend(pools)
}
