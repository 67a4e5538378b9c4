package cost

import (
	"context"
	"math"

	"github.com/duopool/duopool/placement/internal/model"
)

// Tasks share slack, and whole branches must often change pool together, so no task can choose well by itself. So each
// edge carries a curve for each pool of the task at one end. The curve gives the cost of the graph beyond the edge, as a
// function of that task's start. Sweeps in alternating directions refine the curves, by Kolmogorov's sequential
// tree-reweighted message passing. On a tree that is dynamic programming. On other graphs it splits a task's cost among
// its edges.

// points is the number of start times at which a cost curve is sampled. They are spread evenly over the range in which the
// task can start.
const points = 32

// tooEarly is the cost of a start that cannot be met. Costs are scaled so that the best known placement costs 1.
const tooEarly = 1e3

type costCurve [points]float32

// interpolateAt interpolates the curve at position x, which must not be negative.
func (c *costCurve) interpolateAt(x float32) float32 {
	if x >= points-1 {
		return c[points-1]
	}
	i := int(x)
	return c[i] + (x-float32(i))*(c[i+1]-c[i])
}

// forwardOrBackwardGraph is the graph in one direction of time. In the backward view, times are negated and cost curves are read
// in reverse, so that the same code serves both directions.
type forwardOrBackwardGraph struct {
	order []int32
	links [][]edgeToNeighbour // each task's edges to the tasks that come later in this view
	first [][2]int64          // each task's earliest start on each pool
}

type edgeToNeighbour struct {
	task  int32
	edge  int32
	delay [2]int64 // indexed by the pool of the earlier task
}

type costCurveNetwork struct {
	*startTimeWindows
	views  [2]forwardOrBackwardGraph
	step   [][2]float32   // by task and pool: the time between two sampled start times of a cost curve
	own    [][2]float32   // by task and pool: the task's own cost
	curves [][2]costCurve // by edge and pool: cost as a function of the start of the edge's task that the last pass reached later
}

func newCostCurveNetwork(ctx context.Context, p *subproblem) *costCurveNetwork {
	n := p.g.Len()
	w := &costCurveNetwork{startTimeWindows: newStartTimeWindows(ctx, p.g, p.deadline), step: make([][2]float32, n), own: make([][2]float32, n)}
	for d := range w.views {
		w.views[d] = forwardOrBackwardGraph{links: make([][]edgeToNeighbour, n), first: make([][2]int64, n)}
	}
	forward, backward := &w.views[0], &w.views[1]
	var edges int32
	for v := int32(model.Anchors); v < n-model.Anchors; v++ { // the start ranges already cover the skipped zero-time end tasks
		forward.order, backward.order = append(forward.order, v), append(backward.order, n-1-v)
		w.own[v][p.cheap[v]^1] = float32(p.premium[v] / p.bestCost)
		for q := range model.Pool(2) {
			forward.first[v][q], backward.first[v][q] = w.earliestStart(v, q), -w.latest[v][q]-w.g.Time[v][q]
			w.step[v][q] = max(float32(w.latest[v][q]-w.earliestStart(v, q))/(points-1), 1.0/points)
		}
		for _, a := range p.g.Children(v) {
			if a.Task < n-model.Anchors {
				forward.links[v] = append(forward.links[v], edgeToNeighbour{a.Task, edges, a.Delay})
				backward.links[a.Task] = append(backward.links[a.Task], edgeToNeighbour{v, edges, [2]int64{a.Delay[1], a.Delay[0]}})
				edges++
			}
		}
	}
	w.curves = make([][2]costCurve, edges)
	return w
}

// passMessages recomputes the cost curve of every edge in one direction, where 0 is forward and 1 is backward. It stops early if
// ctx ends.
func (w *costCurveNetwork) passMessages(ctx context.Context, direction int) {
	view := &w.views[direction]
	for _, v := range view.order {
		earlier, later := w.views[direction^1].links[v], view.links[v]
		if len(later) == 0 || ctx.Err() != nil {
			continue
		}
		// Each edge gets this share of the task's total cost. It is twice the share with which message passing is guaranteed
		// to converge, because that finds cheaper placements sooner.
		share := min(1, 2/float32(max(len(earlier), len(later))))
		var belief [2]costCurve
		for p := range model.Pool(2) {
			if w.canRunOn(v, p) {
				belief[p] = w.sumIncomingCostCurves(earlier, later, p, w.own[v][p], share)
			}
		}
		for _, l := range later {
			w.sendCostCurvesToNeighbour(view, v, l, &belief)
		}
	}
}

// sumIncomingCostCurves adds up a task's own cost on pool p and the cost curves of all its edges, and returns the sum
// multiplied by share.
func (w *costCurveNetwork) sumIncomingCostCurves(earlier, later []edgeToNeighbour, p model.Pool, ownCost, share float32) (sum costCurve) {
	for _, l := range earlier {
		for k, c := range &w.curves[l.edge][p] {
			sum[k] += c
		}
	}
	for _, l := range later {
		for k, c := range &w.curves[l.edge][p] {
			sum[points-1-k] += c
		}
	}
	for k := range sum {
		sum[k] = (sum[k] + ownCost) * share
	}
	return sum
}

// sendCostCurvesToNeighbour replaces the cost curves that task v received over edge l with the curves that v sends back to
// that neighbour. belief has v's result of sumIncomingCostCurves for each pool.
func (w *costCurveNetwork) sendCostCurvesToNeighbour(view *forwardOrBackwardGraph, v int32, l edgeToNeighbour, belief *[2]costCurve) {
	curves := &w.curves[l.edge]
	var by [2]costCurve // for each sampled time, the least cost if v starts no later than that
	for p := range model.Pool(2) {
		if !w.canRunOn(v, p) {
			continue
		}
		least := float32(math.MaxFloat32)
		for k := range points {
			if c := belief[p][k] - curves[p][points-1-k]; c < least {
				least = c
			}
			by[p][k] = least
		}
	}
	floor := float32(math.MaxFloat32)
	for q := range model.Pool(2) {
		if !w.canRunOn(l.task, q) {
			continue
		}
		out := &curves[q]
		for k := range out {
			out[k] = tooEarly
		}
		for p := range model.Pool(2) {
			if !w.canRunOn(v, p) {
				continue
			}
			gap := view.first[l.task][q] - view.first[v][p] - w.g.Time[v][p] - l.delay[p]*int64(p^q)
			x, dx := float32(gap)/w.step[v][p], w.step[l.task][q]/w.step[v][p]
			for k := range out {
				if x >= 0 {
					if c := by[p].interpolateAt(x); c < out[k] {
						out[k] = c
					}
				}
				x += dx
			}
		}
		floor = min(floor, out[points-1])
	}
	for q := range curves { // only differences in cost matter, and small values keep them precise
		for k := range curves[q] {
			curves[q][k] -= floor
		}
	}
}
