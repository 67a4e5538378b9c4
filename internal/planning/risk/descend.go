package risk

import (
	"context"
	"slices"

	"github.com/duopool/duopool/placement"
)

// improveFrom sweeps a placement until it settles. It returns nil if the result is longer than longest.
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

// sweep gives each task in turn its better pool, and reports whether any moved. The tails must be fresh.
//
// In each scenario it knows exactly the longest path that avoids the task, since such a path jumps from a
// task that has been swept to one that has not. The task's own noise is not sampled but integrated: among
// thousands of tasks, some would be lucky in every scenario.
func (m *model) sweep(o *Policy, pools []placement.Pool, longest int64) (moved bool) {
	paths := make(paths, len(m.nodes)+1)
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

// betterPool weighs by how much v would pass the others on each pool against what it would cost. If
// bounded, it makes no move that passes the others' nominal time.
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

// paths is a Fenwick tree of the longest path that enters each node from one that has been swept.
type paths []scenarioTimes

// add notes a path into a node, for the nodes from next on.
func (j paths) add(next, into int, path *scenarioTimes, offset int64) {
	for i := into; i > next; i -= i & -i {
		j[i].raise(path, offset)
	}
}

// longestOver returns the longest path that enters a node after v.
func (j paths) longestOver(v int) (longest scenarioTimes) {
	for i := v + 1; i < len(j); i += i & -i {
		longest.raise(&j[i], 0)
	}
	return longest
}
