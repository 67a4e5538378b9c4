package flavorcost

import (
	"context"

	"github.com/duopool/duopool/placement"
)

// Tasks share slack, so no task can choose well by itself. So each edge carries a curve to the task at its later end. For each pool,
// the curve gives the cost of the graph before the edge as a function of that task's start. Passes in alternating directions refine
// the curves, by the tree-reweighted message passing that docs/solver.md describes. The options of a task differ only in how they
// lead from a start to a finish, so the curves are no larger than with one option on each pool.

// points is the number of times at which a curve is sampled. They are spread evenly over the range in which the task can start.
const points = 32

// tooEarly is the cost of a start that cannot be met. Costs are scaled so that the best known choice costs 1.
const tooEarly = 1e3

type curve [points]float32

// timeGrid has the times at which a curve is sampled. step is 0 for a pool on which the task has no option.
type timeGrid struct{ first, step float64 }

func (g timeGrid) at(k int) float64 { return g.first + float64(k)*g.step }

// reversed returns the same times as the other direction sees them.
func (g timeGrid) reversed() timeGrid { return timeGrid{-g.at(points - 1), g.step} }

// valueAt interpolates a curve that does not rise. The value before the grid's first time is tooEarly.
func (c *curve) valueAt(g timeGrid, time float64) float32 {
	const rounding = 1e-6
	switch x := (time - g.first) / g.step; {
	case x < -rounding:
		return tooEarly
	case x < points-1:
		i := int(x)
		return c[i] + float32(x-float64(i))*(c[i+1]-c[i])
	}
	return c[points-1]
}

type curveNetwork struct {
	*search
	// scale turns a cost into a share of the best known cost.
	scale float64
	// boldness is a multiple of the share of a task's cost with which message passing is sure to converge.
	boldness float32
	// starts has the grid of each task's start on each pool, for each direction.
	starts [2][][2]timeGrid
	// curves has what each edge tells its later task, for each direction and each pool of that task.
	curves [2][][2]curve
}

// passMessages runs rounds of message passing, and tries the choice that each pass suggests.
func (s *search) passMessages(ctx context.Context, rounds int, boldness float32) {
	if rounds == 0 || s.bestCost == 0 {
		return
	}
	n := &curveNetwork{search: s, scale: 1 / s.bestCost, boldness: boldness}
	for d := range direction(2) {
		n.starts[d], n.curves[d] = s.startGrids(d), make([][2]curve, s.edges)
	}
	for i := 0; i < 2*rounds && s.bestCost > 0 && ctx.Err() == nil; i++ {
		d := direction(1 - i%2)
		for position := range s.tasks {
			n.sendCurves(d, s.taskAt(d, position))
		}
		n.chooseByCurves(1 - d)
	}
}

func (s *search) startGrids(d direction) [][2]timeGrid {
	grids, latest := make([][2]timeGrid, len(s.tasks)), s.latestFinishes(d)
	for v := range s.tasks {
		for pool := range placement.Pool(2) {
			first, last, arrival := int64(never), int64(-never), int64(-never)
			for _, a := range s.tasks[v].before[d] {
				arrival = max(arrival, latestArrival(latest[a.task], a.delay)[pool])
			}
			for _, o := range s.tasks[v].options {
				if o.pool == pool {
					first, last = min(first, o.earliest[d]), max(last, min(max(arrival, o.earliest[d]), o.latestFinish(d)-o.time))
				}
			}
			if first != never {
				grids[v][pool] = timeGrid{float64(first), float64(max(last-first, points)) / (points - 1)}
			}
		}
	}
	return grids
}

// sumOfCurves returns the cost of the graph before a task in a direction, as a function of its start on a pool.
func (n *curveNetwork) sumOfCurves(d direction, v int, pool placement.Pool) (sum curve) {
	for _, a := range n.tasks[v].before[d] {
		for k, cost := range &n.curves[d][a.edge][pool] {
			sum[k] += cost
		}
	}
	return sum
}

// costByFinish returns the cost of the whole graph as a function of a task's finish on a pool.
func (n *curveNetwork) costByFinish(d direction, v int, pool placement.Pool) (total curve) {
	before, after := n.sumOfCurves(d, v, pool), n.sumOfCurves(1-d, v, pool)
	starts, finishes := n.starts[d][v][pool], n.starts[1-d][v][pool].reversed()
	for k := range total {
		total[k] = tooEarly
		for i := range n.tasks[v].options {
			o := &n.tasks[v].options[i]
			if start := min(finishes.at(k), float64(o.latestFinish(d))) - float64(o.time); o.pool == pool && start+1 >= float64(o.earliest[d]) {
				total[k] = min(total[k], float32(o.cost*n.scale)+before.valueAt(starts, max(start, starts.first)))
			}
		}
		total[k] += after[points-1-k]
	}
	return total
}

// sendCurves renews the curves that a task sends to the tasks after it.
func (n *curveNetwork) sendCurves(d direction, v int) {
	t := &n.tasks[v]
	if len(t.before[1-d]) == 0 {
		return
	}
	// Each edge gets this share of the task's total cost.
	share := min(1, n.boldness/float32(max(len(t.before[d]), len(t.before[1-d]))))
	var total [2]curve
	for pool := range placement.Pool(2) {
		if n.starts[d][v][pool].step > 0 {
			total[pool] = n.costByFinish(d, v, pool)
		}
	}
	for _, a := range t.before[1-d] {
		out := &n.curves[d][a.edge]
		for k := range points {
			out[placement.A][k], out[placement.B][k] = tooEarly, tooEarly
		}
		for from := range placement.Pool(2) {
			if n.starts[d][v][from].step > 0 {
				n.lowerCurvesOfEdge(d, v, a, from, &total[from], share)
			}
		}
		// Only differences in cost matter, and small values keep them precise.
		floor := min(out[placement.A][points-1], out[placement.B][points-1])
		for k := range points {
			out[placement.A][k], out[placement.B][k] = out[placement.A][k]-floor, out[placement.B][k]-floor
		}
	}
}

// lowerCurvesOfEdge lowers the curves that an edge carries to its later task to what they are if task v runs on the pool from. The
// edge is given as the other direction sees it.
func (n *curveNetwork) lowerCurvesOfEdge(d direction, v int, a arc, from placement.Pool, total *curve, share float32) {
	// by has the least cost if v ends no later than each time, less what the edge itself has told v.
	var by curve
	least, received := float32(tooEarly), &n.curves[1-d][a.edge][from]
	for k := range by {
		least = min(least, share*total[k]-received[points-1-k])
		by[k] = least
	}
	finishes := n.starts[1-d][v][from].reversed()
	for to := range placement.Pool(2) {
		starts, out, delay := n.starts[d][a.task][to], &n.curves[d][a.edge][to], 0.0
		if to != from {
			delay = float64(a.delay[to])
		}
		for k := 0; k < points && starts.step > 0; k++ {
			out[k] = min(out[k], by.valueAt(finishes, starts.at(k)-delay))
		}
	}
}

// chooseByCurves gives each task in turn the option that is cheapest at its real start, counting the cost of the tasks after it. The
// curves are only estimates, so that choice may be late. The tasks then choose again, among the options that are sure to fit.
func (n *curveNetwork) chooseByCurves(d direction) {
	score := func(v int, o *option, finish int64) float64 {
		cost := o.cost * n.scale
		for _, a := range n.tasks[v].before[1-d] {
			grid := n.starts[1-d][v][o.pool]
			cost += float64(n.curves[1-d][a.edge][o.pool].valueAt(grid, max(float64(-finish), grid.first)))
		}
		return cost
	}
	if !n.pass(d, false, score) {
		n.restoreBest()
		n.speedUpWithinPools(1 - d)
		n.pass(d, true, score)
	}
	n.takeCheapestOptionsThatFit()
}
