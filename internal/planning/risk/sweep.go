package risk

import (
	"context"
	"slices"

	"github.com/duopool/duopool/placement"
)

// improvePlacement makes a few passes that move tasks to their better pools, and stops early if no task moves. If maxMakespan is
// above 0, it returns nil for a result that takes longer than that when every task takes exactly its estimate.
func (m *scenarioGraph) improvePlacement(ctx context.Context, initial []placement.Pool, maxMakespan int64) *PlacementPolicy {
	const mostSweeps = 3
	o := &PlacementPolicy{
		Pools: slices.Clone(initial), latest: make([]*[2][scenarios]float32, len(initial)),
		price: [2]float64{m.Rate * m.Price[placement.A], m.Rate * m.Price[placement.B]},
	}
	pools := m.placementInGraphOrder(initial)
	makespan := m.computeLongestPathsToEnd(pools)
	for sweeps := 0; sweeps < mostSweeps && (sweeps == 0 || ctx.Err() == nil) && m.moveTasksToBetterPools(o, pools, maxMakespan); sweeps++ {
		makespan = m.computeLongestPathsToEnd(pools)
	}
	if maxMakespan > 0 && makespan[nominal] > maxMakespan {
		return nil
	}
	for _, finish := range makespan[:scenarios] {
		o.Finish += float64(finish) / scenarios
		o.Score += float64(max(finish, m.Deadline)) / scenarios
	}
	for v, pool := range pools {
		o.Pools[m.nodes[v].task] = pool
		o.Score += o.price[pool] * float64(m.nodes[v].time[pool][nominal])
	}
	return o
}

// moveTasksToBetterPools gives each task in turn its better pool, and reports whether any task moved. computeLongestPathsToEnd
// must have been called for these pools.
//
// For each scenario, the pass knows the exact longest path that avoids the current task. Such a path has one edge from a
// task that the pass has already handled to a task that it has not reached yet. The effect of the current task's own
// uncertainty is computed from its distribution and not from the scenarios, because among thousands of tasks some would be
// lucky in every scenario.
func (m *scenarioGraph) moveTasksToBetterPools(o *PlacementPolicy, pools []placement.Pool, maxMakespan int64) (moved bool) {
	paths := make(bypassingPathTree, len(m.nodes)+1)
	for v := range m.nodes {
		if len(m.nodes[v].parents) == 0 {
			paths.addPath(0, v, &m.nodes[v].tail, 0)
		}
	}
	var ended timePerScenario
	for s := range scenarios {
		ended[s] = m.Deadline
	}
	for v := range m.nodes {
		n := &m.nodes[v]
		if m.runsOnBothPools(v) {
			others := paths.longestPathAvoiding(v)
			if others.raiseToAtLeast(&ended, 0); maxMakespan > 0 {
				others[nominal] = maxMakespan
			}
			better := m.betterPool(o, v, pools, &others, maxMakespan > 0)
			moved, pools[v] = moved || better != pools[v], better
		}
		n.finish = m.readyTimes(v, pools[v], pools)
		n.finish.add(&n.time[pools[v]])
		ended.raiseToAtLeast(&n.finish, 0)
		for i := range n.children {
			a := &n.children[i]
			through := n.finish
			through.add(&m.nodes[a.node].tail)
			paths.addPath(v+1, a.node, &through, a.delayBetween(pools[v], pools[a.node]))
		}
	}
	return moved
}

// betterPool returns the pool on which the expected delay that v causes to the run, plus v's cost, is lower. otherPaths is
// the longest path that avoids v, in each scenario. If limitMakespan is true, v is not moved if that would lengthen the
// makespan when every task takes exactly its estimate.
func (m *scenarioGraph) betterPool(o *PlacementPolicy, v int, pools []placement.Pool, otherPaths *timePerScenario, limitMakespan bool) placement.Pool {
	n := &m.nodes[v]
	if o.latest[n.task] == nil {
		o.latest[n.task] = new([2][scenarios]float32)
	}
	var score [2]float64
	var path [2]int64
	for pool := range placement.Pool(2) {
		ready, after, time := m.readyTimes(v, pool, pools), m.longestPathAfter(v, pool, pools), n.time[pool][nominal]
		d := newLogNormal(float64(time), m.Noise[n.task].Spread[pool])
		for s := range scenarios {
			o.latest[n.task][pool][s] = float32(otherPaths[s] - after[s])
			score[pool] += d.meanExcessOver(float64(otherPaths[s]-after[s]-ready[s])) / scenarios
		}
		score[pool], path[pool] = score[pool]+o.price[pool]*float64(time), ready[nominal]+time+after[nominal]
	}
	here, there := pools[v], pools[v].Other()
	if score[there] < score[here]*(1-1e-9) && (!limitMakespan || path[there] <= max(otherPaths[nominal], path[here])) {
		return there
	}
	return here
}

// bypassingPathTree is a Fenwick tree that finds the longest path through the task graph that avoids a given task. For each
// task, it holds the longest path that enters the task from one whose pool has already been reconsidered in the current pass
// over the graph.
type bypassingPathTree []timePerScenario

// addPath records a path with an edge that leads to the task numbered target, and so skips every task from firstSkipped up
// to the one before target.
func (j bypassingPathTree) addPath(firstSkipped, target int, path *timePerScenario, offset int64) {
	for i := target; i > firstSkipped; i -= i & -i {
		j[i].raiseToAtLeast(path, offset)
	}
}

// longestPathAvoiding returns the longest recorded path that does not go through task v.
func (j bypassingPathTree) longestPathAvoiding(v int) (longest timePerScenario) {
	for i := v + 1; i < len(j); i += i & -i {
		longest.raiseToAtLeast(&j[i], 0)
	}
	return longest
}
