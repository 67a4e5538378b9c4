// Package cost makes a placement cheaper without missing a deadline. That problem is NP-hard even on a chain, so the
// result is not claimed to be optimal. The effort is limited by counting steps and not by the clock, so results are
// repeatable.
package cost

import (
	"context"
	"slices"

	"github.com/duopool/duopool/placement/internal/model"
)

// Lower makes a placement cheaper. pools must meet the deadline, and keeps meeting it throughout, so ctx may end at any
// time.
func Lower(ctx context.Context, g *model.Graph, pools []model.Pool, deadline int64, price model.Price) {
	s := newGraphSplitter(ctx, g, deadline, func(g *model.Graph, v int32) bool { return pools[v] != g.CheaperPool(v, price) })
	for members, part := range s.independentSubgraphs(ctx) {
		p := newSubproblem(part, model.PlacementOfSubgraph(pools, members), deadline, price)
		p.solve(ctx, s.size)
		model.CopyPlacementFromSubgraph(pools, members, p.best)
	}
}

// subproblem is one independent part of the graph, with its cheapest placement so far.
type subproblem struct {
	g        *model.Graph
	deadline int64
	cheap    []model.Pool
	premium  []float64 // how much more each task costs on its dearer pool
	choices  int       // the number of tasks that can run on both pools

	best     []model.Pool
	bestCost float64 // how much more best costs than every task on its cheaper pool

	finish, remaining []int64
}

func newSubproblem(g *model.Graph, pools []model.Pool, deadline int64, price model.Price) *subproblem {
	n := g.Len()
	p := &subproblem{
		g: g, deadline: deadline, cheap: make([]model.Pool, n), premium: make([]float64, n),
		best: pools, finish: make([]int64, n), remaining: make([]int64, n),
	}
	for v := range n {
		p.cheap[v], p.premium[v] = g.CheaperPool(v, price), g.ExtraCostOnCostlierPool(v, price)
		if !g.RunsOnOnlyOnePool(v) {
			p.choices++
		}
	}
	p.bestCost = p.cost(pools)
	return p
}

func (p *subproblem) cost(pools []model.Pool) (sum float64) {
	for v, q := range pools {
		sum += p.premium[v] * float64(q^p.cheap[v])
	}
	return sum
}

// keepIfCheapest keeps a placement if it is the cheapest yet. The placement must meet the deadline.
func (p *subproblem) keepIfCheapest(pools []model.Pool) {
	if c := p.cost(pools); c < p.bestCost {
		p.bestCost = c
		copy(p.best, pools)
	}
}

// These limit each technique's effort for a whole graph, as the number of times that it may examine a task or an edge. Each
// comes to a few tenths of a second. A part of the graph in which few tasks can change pools takes less.
const (
	enumerationEffort = 30_000_000
	messageEffort     = 280_000
	annealingEffort   = 9_000_000
)

// solve lowers the cost of one independent part of the graph. The effort is shared among all parts, which have totalSize
// tasks and edges together.
func (p *subproblem) solve(ctx context.Context, totalSize int) {
	if p.g.FillFinishTimes(p.cheap, p.finish) <= p.deadline {
		p.keepIfCheapest(p.cheap)
		return
	}
	if p.makeCostSavingMoves(slices.Clone(p.best)); p.enumeratePlacements(min(256, enumerationEffort/totalSize)) {
		return
	}
	p.improveByMessagePassing(ctx, min(p.choices/4, 30, messageEffort/totalSize))
	p.anneal(ctx, min(20*p.choices, annealingEffort/totalSize))
}
