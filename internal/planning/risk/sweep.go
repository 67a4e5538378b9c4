package risk

import (
	"context"
	"slices"

	"github.com/duopool/duopool/placement"
)

// improveFrom sweeps a placement until no task moves. If longest is above 0, it returns nil for a result whose nominal
// makespan is above longest.
func (m *model) improveFrom(ctx context.Context, start []placement.Pool, longest int64) *Policy {
	const mostSweeps = 3
	o := &Policy{
		Pools: slices.Clone(start), latest: make([]*[2][scenarios]float32, len(start)),
		price: [2]float64{m.Rate * m.Price[placement.A], m.Rate * m.Price[placement.B]},
	}
	pools := m.nodePools(start)
	makespan := m.fillTails(pools)
	for sweeps := 0; sweeps < mostSweeps && (sweeps == 0 || ctx.Err() == nil) && m.sweep(o, pools, longest); sweeps++ {
		makespan = m.fillTails(pools)
	}
	if longest > 0 && makespan[nominal] > longest {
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

// sweep gives each task in turn its better pool, and reports whether any task moved. fillTails must have been called for
// these pools.
//
// For each scenario, sweep knows the exact longest path that avoids the current task. Such a path has one edge from a task
// that has been swept to a task that has not. The current task's own noise is integrated and not sampled, because among
// thousands of tasks some would be lucky in every scenario.
func (m *model) sweep(o *Policy, pools []placement.Pool, longest int64) (moved bool) {
	paths := make(bypassTree, len(m.nodes)+1)
	for v := range m.nodes {
		if len(m.nodes[v].parents) == 0 {
			paths.add(0, v, &m.nodes[v].tail, 0)
		}
	}
	var ended scenarioTimes
	for s := range scenarios {
		ended[s] = m.Deadline
	}
	for v := range m.nodes {
		n := &m.nodes[v]
		if m.hasChoice(v) {
			others := paths.longestOver(v)
			if others.raise(&ended, 0); longest > 0 {
				others[nominal] = longest
			}
			better := m.betterPool(o, v, pools, &others, longest > 0)
			moved, pools[v] = moved || better != pools[v], better
		}
		n.finish = m.ready(v, pools[v], pools)
		n.finish.add(&n.time[pools[v]])
		ended.raise(&n.finish, 0)
		for i := range n.children {
			a := &n.children[i]
			through := n.finish
			through.add(&m.nodes[a.node].tail)
			paths.add(v+1, a.node, &through, a.between(pools[v], pools[a.node]))
		}
	}
	return moved
}

// betterPool returns the pool on which v's expected delay of the run, plus its cost, is lower. others is the longest path
// that avoids v. With bounded, it makes no move that lengthens the nominal makespan.
func (m *model) betterPool(o *Policy, v int, pools []placement.Pool, others *scenarioTimes, bounded bool) placement.Pool {
	n := &m.nodes[v]
	if o.latest[n.task] == nil {
		o.latest[n.task] = new([2][scenarios]float32)
	}
	var score [2]float64
	var path [2]int64
	for pool := range placement.Pool(2) {
		ready, after, time := m.ready(v, pool, pools), m.after(v, pool, pools), n.time[pool][nominal]
		d := newLogNormal(float64(time), m.Noise[n.task].Spread[pool])
		for s := range scenarios {
			o.latest[n.task][pool][s] = float32(others[s] - after[s])
			score[pool] += d.excess(float64(others[s]-after[s]-ready[s])) / scenarios
		}
		score[pool], path[pool] = score[pool]+o.price[pool]*float64(time), ready[nominal]+time+after[nominal]
	}
	here, there := pools[v], pools[v].Other()
	if score[there] < score[here]*(1-1e-9) && (!bounded || path[there] <= max(others[nominal], path[here])) {
		return there
	}
	return here
}

// bypassTree is a Fenwick tree. For each node it holds the longest path that enters the node from a node that has been
// swept.
type bypassTree []scenarioTimes

// add records a path that enters the node into, and so bypasses every node from next up to into.
func (j bypassTree) add(next, into int, path *scenarioTimes, offset int64) {
	for i := into; i > next; i -= i & -i {
		j[i].raise(path, offset)
	}
}

// longestOver returns the longest recorded path that bypasses v.
func (j bypassTree) longestOver(v int) (longest scenarioTimes) {
	for i := v + 1; i < len(j); i += i & -i {
		longest.raise(&j[i], 0)
	}
	return longest
}
