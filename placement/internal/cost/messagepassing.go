package cost

import (
	"context"

	"github.com/duopool/duopool/placement/internal/clauselearning"
	"github.com/duopool/duopool/placement/internal/model"
)

// improveByMessagePassing runs rounds of message passing (see messages.go), and tries the placement that each round
// suggests. The cost curves are only estimates, so that placement may miss the deadline. The clause-learning solver then
// repairs it.
func (p *subproblem) improveByMessagePassing(ctx context.Context, rounds int) {
	if rounds == 0 || p.bestCost == 0 {
		return
	}
	w := newCostCurveNetwork(ctx, p)
	pools := make([]model.Pool, p.g.Len())
	var repairer *clauselearning.Solver
	mend := func() bool {
		if repairer == nil {
			repairer = clauselearning.New(w.g, p.deadline)
		}
		return repairer.RepairPlacement(pools, int64(min(30*p.g.TaskAndEdgeCount(), 3_000_000)))
	}
	for round := 0; round < rounds && p.bestCost > 0 && ctx.Err() == nil; round++ {
		if round > 0 {
			w.passMessages(ctx, 0)
		}
		w.passMessages(ctx, 1)
		if w.placeTasksByCostCurves(p, pools) <= p.deadline || ctx.Err() == nil && mend() {
			p.makeCostSavingMoves(pools)
		}
	}
}

// placeTasksByCostCurves derives a placement from the cost curves (each edge's estimate of the cost beyond it, as a function
// of start time), after a backward pass has computed them. Each task in turn takes the pool that is cheaper at its real
// start, counting the cost of the tasks after it.
func (w *costCurveNetwork) placeTasksByCostCurves(p *subproblem, pools []model.Pool) (makespan int64) {
	g := w.g
	for v := range g.Len() {
		ready := g.ReadyTimes(v, pools, p.finish)
		through := [2]int64{ready[0] + w.tail[v][0], ready[1] + w.tail[v][1]}
		q := model.PoolWithLowerValue(through[0], through[1])
		if through[q^1] <= p.deadline && w.estimatedCostIfStartedAt(v, q^1, ready[q^1]) < w.estimatedCostIfStartedAt(v, q, ready[q]) {
			q ^= 1
		}
		pools[v], p.finish[v] = q, ready[q]+g.Time[v][q]
		makespan = max(makespan, p.finish[v])
	}
	return makespan
}

func (w *costCurveNetwork) estimatedCostIfStartedAt(v int32, p model.Pool, start int64) float32 {
	x := max(0, points-1-float32(start-w.earliestStart(v, p))/w.step[v][p])
	sum := w.own[v][p]
	for _, l := range w.views[0].links[v] {
		sum += w.curves[l.edge][p].interpolateAt(x)
	}
	return sum
}
