package risk

import "github.com/duopool/duopool/placement"

const (
	scenarios = 32
	// nominal is the index of the extra scenario in which every task takes exactly its estimate.
	nominal = scenarios
)

// timePerScenario holds one time for each random scenario, followed by the time when every task takes exactly its estimate.
type timePerScenario [scenarios + 1]int64

// raiseToAtLeast sets each time in l to at least the same scenario's time in from, plus offset.
func (l *timePerScenario) raiseToAtLeast(from *timePerScenario, offset int64) {
	for s := range l {
		l[s] = max(l[s], from[s]+offset)
	}
}

func (l *timePerScenario) add(other *timePerScenario) {
	for s := range l {
		l[s] += other[s]
	}
}

// scenarioGraph is the task graph that the search works on, with each task's duration in every random scenario. It has only the
// tasks that can still affect the run's end, parents first.
type scenarioGraph struct {
	*NoisyGraph
	nodes []scenarioTask
}

type scenarioTask struct {
	// task is this task's index in the caller's list of tasks, NoisyGraph.Tasks.
	task              int
	parents, children []edgeToNeighbour
	time              [2]timePerScenario
	// tail is the longest path from the task's start to the run's end. finish is the longest path from time 0 to the task's
	// end. Both have one length for each random scenario.
	tail, finish timePerScenario
}

type edgeToNeighbour struct {
	node  int
	delay [2]int64
}

// delayBetween returns the edge's delay for a parent and a child on these pools.
func (a *edgeToNeighbour) delayBetween(parent, child placement.Pool) int64 {
	if parent == child {
		return 0
	}
	return a.delay[parent]
}

func newScenarioGraph(p *NoisyGraph, batch int) *scenarioGraph {
	timeless := func(task int) bool { return max(p.Tasks[task].Time[0], p.Tasks[task].Time[1]) == 0 }
	waiting, out := make([]int, len(p.Tasks)), make([][]edgeToNeighbour, len(p.Tasks))
	hasParent := make([]bool, len(p.Tasks))
	for _, e := range p.Edges {
		hasParent[e.To] = true
	}
	for _, e := range p.Edges {
		// Most edges from tasks that have ended hold nothing up any more.
		if !timeless(e.From) || hasParent[e.From] || e.Delay != [2]int64{} {
			waiting[e.To]++
			out[e.From] = append(out[e.From], edgeToNeighbour{e.To, e.Delay})
		}
	}
	var order []int
	for task := range p.Tasks {
		if waiting[task] == 0 && (!timeless(task) || len(out[task]) > 0) {
			order = append(order, task)
		}
	}
	position := make([]int, len(p.Tasks))
	for v := 0; v < len(order); v++ {
		position[order[v]] = v
		for _, a := range out[order[v]] {
			if waiting[a.node]--; waiting[a.node] == 0 {
				order = append(order, a.node)
			}
		}
	}
	m := &scenarioGraph{NoisyGraph: p, nodes: make([]scenarioTask, len(order))}
	for v, task := range order {
		n := &m.nodes[v]
		n.task, n.children, n.time = task, out[task], p.scenarioTimesOf(task, batch)
		for i := range n.children {
			a := &n.children[i]
			a.node = position[a.node]
			m.nodes[a.node].parents = append(m.nodes[a.node].parents, edgeToNeighbour{v, a.delay})
		}
	}
	return m
}

func (m *scenarioGraph) runsOn(v int, pool placement.Pool) bool {
	return m.nodes[v].time[pool][nominal] != placement.Unavailable
}

func (m *scenarioGraph) runsOnBothPools(v int) bool {
	return m.runsOn(v, placement.A) && m.runsOn(v, placement.B)
}

// placementInGraphOrder converts a placement from the caller's numbering of tasks to this graph's, which has only the tasks
// that can still affect the run's end. A task that cannot run on its given pool gets the other pool.
func (m *scenarioGraph) placementInGraphOrder(poolsByTask []placement.Pool) []placement.Pool {
	pools := make([]placement.Pool, len(m.nodes))
	for v := range pools {
		if pools[v] = poolsByTask[m.nodes[v].task]; !m.runsOn(v, pools[v]) {
			pools[v] = pools[v].Other()
		}
	}
	return pools
}

// longestPathAfter returns the longest path from the end of task v to the end of the run in each random scenario of
// durations, if v runs on the given pool.
func (m *scenarioGraph) longestPathAfter(v int, pool placement.Pool, pools []placement.Pool) (after timePerScenario) {
	for i := range m.nodes[v].children {
		a := &m.nodes[v].children[i]
		after.raiseToAtLeast(&m.nodes[a.node].tail, a.delayBetween(pool, pools[a.node]))
	}
	return after
}

// readyTimes returns when task v can start on the given pool, in each random scenario of durations.
func (m *scenarioGraph) readyTimes(v int, pool placement.Pool, pools []placement.Pool) (ready timePerScenario) {
	for i := range m.nodes[v].parents {
		a := &m.nodes[v].parents[i]
		ready.raiseToAtLeast(&m.nodes[a.node].finish, a.delayBetween(pools[a.node], pool))
	}
	return ready
}

// computeLongestPathsToEnd computes the longest path from each task's start to the run's end for a placement, and stores it in the
// task's tail field. It returns the makespan in each scenario.
func (m *scenarioGraph) computeLongestPathsToEnd(pools []placement.Pool) (makespan timePerScenario) {
	for v := len(m.nodes) - 1; v >= 0; v-- {
		n := &m.nodes[v]
		n.tail = m.longestPathAfter(v, pools[v], pools)
		if n.tail.add(&n.time[pools[v]]); len(n.parents) == 0 {
			makespan.raiseToAtLeast(&n.tail, 0)
		}
	}
	return makespan
}

// greedyPlacementForMakespan returns a fast placement, whatever it costs. It gives each task in turn the pool from which the run can end
// soonest, assuming that each later task takes its best pool for that path. Tasks that no longer matter keep their pools.
func (m *scenarioGraph) greedyPlacementForMakespan(poolsByTask []placement.Pool) []placement.Pool {
	const never = 1 << 60
	tails := make([][2]int64, len(m.nodes))
	for v := len(m.nodes) - 1; v >= 0; v-- {
		for pool := range placement.Pool(2) {
			for _, a := range m.nodes[v].children {
				tails[v][pool] = max(tails[v][pool], min(tails[a.node][pool], tails[a.node][pool.Other()]+a.delay[pool]))
			}
			if tails[v][pool] += m.nodes[v].time[pool][nominal]; !m.runsOn(v, pool) {
				tails[v][pool] = never
			}
		}
	}
	pools, finish := append([]placement.Pool(nil), poolsByTask...), make([]int64, len(m.nodes))
	for v := range m.nodes {
		var ready [2]int64
		for pool := range placement.Pool(2) {
			for _, a := range m.nodes[v].parents {
				ready[pool] = max(ready[pool], finish[a.node]+a.delayBetween(pools[m.nodes[a.node].task], pool))
			}
		}
		pool := placement.A
		if ready[placement.B]+tails[v][placement.B] < ready[placement.A]+tails[v][placement.A] {
			pool = placement.B
		}
		pools[m.nodes[v].task], finish[v] = pool, ready[pool]+m.nodes[v].time[pool][nominal]
	}
	return pools
}
