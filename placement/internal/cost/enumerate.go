package cost

import "github.com/duopool/duopool/placement/internal/model"

// maxEnumeratedChoices is the largest number of movable tasks for which all placements are enumerated.
const maxEnumeratedChoices = 32

// enumeratePlacements tries all placements by backtracking, and drops each partial placement that is already too late or too
// expensive. It does at most the work of maxPasses passes over the graph. It reports whether it finished, which proves that
// the best placement is the cheapest.
func (p *subproblem) enumeratePlacements(maxPasses int) (finished bool) {
	if p.choices > maxEnumeratedChoices {
		return false
	}
	g, n := p.g, p.g.Len()
	tail := make([][2]int64, n)
	g.FillPathToEndBounds(tail)
	pools := make([]model.Pool, n)
	tried := make([]model.Pool, n) // how many pools of each task have been tried, the cheaper one first
	spent := make([]float64, n+1)  // spent[v] is the extra cost of the tasks before v
	steps := maxPasses * g.TaskAndEdgeCount()
	for v := int32(0); v >= 0; {
		if v == n {
			p.keepIfCheapest(pools)
			v--
		}
		if tried[v] == 2 {
			tried[v] = 0
			v--
			continue
		}
		q := p.cheap[v] ^ tried[v]
		spent[v+1] = spent[v] + p.premium[v]*float64(tried[v])
		tried[v]++
		if g.Time[v][q] == model.Never || spent[v+1] >= p.bestCost {
			continue
		}
		if steps -= 1 + len(g.Parents(v)); steps < 0 {
			return false
		}
		if start := g.ReadyTimes(v, pools, p.finish)[q]; start+tail[v][q] <= p.deadline {
			pools[v], p.finish[v] = q, start+g.Time[v][q]
			v++
		}
	}
	return true
}
