package cost

import (
	"context"

	"github.com/duopool/duopool/placement/internal/clauselearning"
	"github.com/duopool/duopool/placement/internal/model"
)

// negotiate passes messages, and offers the placement that each round suggests.
// The curves are only estimates, so it may be late: the learning solver mends it.
func (p *problem) negotiate(ctx context.Context, rounds int) {
	if rounds == 0 || p.bestCost == 0 {
		return
	}
	w := newNetwork(ctx, p)
	pools := make([]model.Pool, p.g.Len())
	var mender *clauselearning.Solver
	mend := func() bool {
		if mender == nil {
			mender = clauselearning.New(w.g, p.deadline)
		}
		return mender.Mend(pools, int64(min(30*p.g.Size(), 3_000_000)))
	}
	for round := 0; round < rounds && p.bestCost > 0 && ctx.Err() == nil; round++ {
		if round > 0 {
			w.sweep(ctx, 0)
		}
		w.sweep(ctx, 1)
		if w.place(p, pools) <= p.deadline || ctx.Err() == nil && mend() {
			p.descend(pools)
		}
	}
}

// place reads a placement off the curves of a backward sweep: each task in turn
// takes the pool that is cheaper, counting what lies ahead, at its real start.
func (w *network) place(p *problem, pools []model.Pool) (makespan int64) {
	g := w.g
	for v := range g.Len() {
		ready := g.Ready(v, pools, p.finish)
		through := [2]int64{ready[0] + w.tail[v][0], ready[1] + w.tail[v][1]}
		q := model.Lesser(through[0], through[1])
		if through[q^1] <= p.deadline && w.outlook(v, q^1, ready[q^1]) < w.outlook(v, q, ready[q]) {
			q ^= 1
		}
		pools[v], p.finish[v] = q, ready[q]+g.Time[v][q]
		makespan = max(makespan, p.finish[v])
	}
	return makespan
}

func (w *network) outlook(v int32, p model.Pool, start int64) float32 {
	x := max(0, points-1-float32(start-w.earliest(v, p))/w.step[v][p])
	sum := w.own[v][p]
	for _, l := range w.views[0].links[v] {
		sum += w.curves[l.edge][p].at(x)
	}
	return sum
}
