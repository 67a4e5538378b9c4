package model

import "math"

// Price is the cost of a unit of time on each pool.
type Price [2]float64

// Cost returns the price of a placement. It adds up the times first, so that
// placements with equal times on each pool have exactly equal costs.
func (g *Graph) Cost(pools []Pool, price Price) float64 {
	var busy [2]int64
	for v, p := range pools {
		busy[p] += g.Time[v][p]
	}
	return price[0]*float64(busy[0]) + price[1]*float64(busy[1])
}

// CheaperPool returns the pool where v costs less, or on a tie is faster.
func (g *Graph) CheaperPool(v int32, price Price) Pool {
	t := g.Time[v]
	onA, onB := price[0]*float64(t[0]), price[1]*float64(t[1])
	switch {
	case g.RunsOnOnlyOnePool(v) || onA == onB:
		return PoolWithLowerValue(t[0], t[1])
	case onB < onA:
		return 1
	}
	return 0
}

// ExtraCostOnCostlierPool returns how much more v costs on its more expensive pool. It is 0 for a task that can run on only one pool.
func (g *Graph) ExtraCostOnCostlierPool(v int32, price Price) float64 {
	if g.RunsOnOnlyOnePool(v) {
		return 0
	}
	return math.Abs(price[0]*float64(g.Time[v][0]) - price[1]*float64(g.Time[v][1]))
}
