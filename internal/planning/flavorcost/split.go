package flavorcost

import (
	"context"
	"slices"

	"github.com/duopool/duopool/placement"
)

// dropUselessOptions narrows each option's range of times to what the rest of the graph allows. It drops the options that then no
// longer fit, and those that another option of the task beats in every way.
func (g *graph) dropUselessOptions(ctx context.Context) {
	// Each round can rule out more, so there could otherwise be one round for each task.
	const mostRounds = 6
	for round, dropped := 0, true; dropped && round < mostRounds && ctx.Err() == nil; round++ {
		g.raiseEarliestStarts(forward)
		g.raiseEarliestStarts(backward)
		dropped = false
		for i := range g.tasks {
			dropped = g.tasks[i].dropUselessOptions() || dropped
		}
	}
}

func (g *graph) raiseEarliestStarts(d direction) {
	soonestFinish := make([][2]int64, len(g.tasks))
	for position := range g.tasks {
		v := g.taskAt(d, position)
		t, ready := &g.tasks[v], [2]int64{-never, -never}
		for _, a := range t.before[d] {
			for pool := range placement.Pool(2) {
				ready[pool] = max(ready[pool], min(soonestFinish[a.task][pool], soonestFinish[a.task][pool.Other()]+a.delay[pool.Other()]))
			}
		}
		soonestFinish[v] = [2]int64{never, never}
		for i := range t.options {
			o := &t.options[i]
			if o.earliest[d] = max(o.earliest[d], ready[o.pool]); o.fits() {
				soonestFinish[v][o.pool] = min(soonestFinish[v][o.pool], o.earliest[d]+o.time)
			}
		}
	}
}

func (o *option) fits() bool { return o.earliest[forward]+o.time <= o.latestFinish(forward) }

// canReplace reports whether o is at least as good as other wherever other can be used.
func (o *option) canReplace(other *option) bool {
	return o.pool == other.pool && o.time <= other.time && o.cost <= other.cost &&
		o.earliest[forward]+o.time <= other.earliest[forward]+other.time && o.earliest[backward]+o.time <= other.earliest[backward]+other.time
}

func (t *task) dropUselessOptions() (dropped bool) {
	chosen, before := t.options[t.chosen], len(t.options)
	var kept []option
	for _, o := range t.options {
		if (o.fits() || o.id == chosen.id) && !slices.ContainsFunc(kept, func(other option) bool { return other.canReplace(&o) }) {
			kept = append(slices.DeleteFunc(kept, func(other option) bool { return o.canReplace(&other) }), o)
		}
	}
	t.options, t.chosen = kept, slices.IndexFunc(kept, func(o option) bool { return o.canReplace(&chosen) })
	return len(kept) < before
}

// latestFinishes returns the latest that each task can end on each pool in a direction, if every task starts as soon as it can. It
// is -never for a pool on which the task has no option.
func (g *graph) latestFinishes(d direction) [][2]int64 {
	latest := make([][2]int64, len(g.tasks))
	for position := range g.tasks {
		v := g.taskAt(d, position)
		ready := [2]int64{-never, -never}
		for _, a := range g.tasks[v].before[d] {
			arrival := latestArrival(latest[a.task], a.delay)
			ready = [2]int64{max(ready[placement.A], arrival[placement.A]), max(ready[placement.B], arrival[placement.B])}
		}
		latest[v] = [2]int64{-never, -never}
		for _, o := range g.tasks[v].options {
			latest[v][o.pool] = max(latest[v][o.pool], min(o.finishIfReadyAt(d, ready[o.pool]), o.latestFinish(d)))
		}
	}
	return latest
}

// latestArrival returns the latest that a task's result can reach each pool, given its latest finish on each.
func latestArrival(finish, delay [2]int64) [2]int64 {
	return [2]int64{max(finish[placement.A], finish[placement.B]+delay[placement.B]), max(finish[placement.B], finish[placement.A]+delay[placement.A])}
}

// harmlessStarts returns, for each task and pool, a time such that no choice of options makes a later task late if the task is ready
// by then.
func (g *graph) harmlessStarts() [][2]int64 {
	harmless := make([][2]int64, len(g.tasks))
	for v := len(g.tasks) - 1; v >= 0; v-- {
		finish := [2]int64{never, never}
		for _, a := range g.tasks[v].before[backward] {
			for pool := range placement.Pool(2) {
				finish[pool] = min(finish[pool], harmless[a.task][pool], harmless[a.task][pool.Other()]-a.delay[pool.Other()])
			}
		}
		harmless[v] = [2]int64{never, never}
		for _, o := range g.tasks[v].options {
			harmless[v][o.pool] = min(harmless[v][o.pool], min(finish[o.pool], o.latestFinish(forward))-o.time)
		}
	}
	return harmless
}

// independentParts splits the graph into parts whose choices do not affect each other. It does so by dropping the edges that cannot
// matter, which is most of them. Such an edge's data always arrives before the child could start anyway, or so early that no path
// from the child is late.
func (g *graph) independentParts() (parts []*graph) {
	latest, harmless := g.latestFinishes(forward), g.harmlessStarts()
	root := make(unionFind, len(g.tasks))
	for v := range g.tasks {
		t := &g.tasks[v]
		root[v] = int32(v)
		t.before[forward] = slices.DeleteFunc(t.before[forward], func(a arc) bool {
			arrival := latestArrival(latest[a.task], a.delay)
			return !slices.ContainsFunc(t.options, func(o option) bool { return arrival[o.pool] > max(o.earliest[forward], harmless[v][o.pool]) })
		})
		for _, a := range t.before[forward] {
			root[root.find(a.task)] = int32(v)
		}
	}
	partOf, position := map[int32]*graph{}, make([]int32, len(g.tasks))
	for v, t := range g.tasks {
		r := root.find(int32(v))
		if partOf[r] == nil {
			partOf[r] = &graph{}
			parts = append(parts, partOf[r])
		}
		part := partOf[r]
		position[v], part.tasks = int32(len(part.tasks)), append(part.tasks, task{id: t.id, options: t.options, chosen: t.chosen})
		for _, a := range t.before[forward] {
			part.addEdge(position[a.task], position[v], a.delay)
		}
	}
	return parts
}

type unionFind []int32

func (parent unionFind) find(v int32) int32 {
	for parent[v] != v {
		parent[v] = parent[parent[v]]
		v = parent[v]
	}
	return v
}
