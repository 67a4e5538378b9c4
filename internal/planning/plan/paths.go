package plan

import (
	"slices"

	"github.com/duopool/duopool/placement"
)

// paths works out times along a problem's edges, as if no task ever had to queue.
type paths struct {
	scheduler *scheduler
	// order lists the tasks with parents first, and incoming has each task's edges from its parents.
	order    []int
	incoming [][]placement.Edge
}

func newPaths(p *Problem) *paths {
	s, incoming := newScheduler(p), make([][]placement.Edge, len(p.Tasks))
	for _, e := range p.Edges {
		incoming[e.To] = append(incoming[e.To], e)
	}
	return &paths{s, s.topologicalOrder(), incoming}
}

// latestStarts returns the latest time at which each task can start, so that all tasks end by finish.
func (p *paths) latestStarts(tasks []placement.Task, pools []placement.Pool, finish int64) []int64 {
	latest := make([]int64, len(tasks))
	for _, task := range slices.Backward(p.order) {
		latest[task] = p.latestFinish(task, pools[task], pools, latest, finish) - tasks[task].Time[pools[task]]
	}
	return latest
}

// latestFinish returns the latest time at which a task can end on a pool, so that its children keep their latest starts.
func (p *paths) latestFinish(task int, pool placement.Pool, pools []placement.Pool, latestStarts []int64, finish int64) int64 {
	for _, e := range p.scheduler.edgesFrom(task) {
		if pools[e.To] == pool {
			finish = min(finish, latestStarts[e.To])
		} else {
			finish = min(finish, latestStarts[e.To]-e.Delay[pool])
		}
	}
	return finish
}

// keepFitting goes through the tasks, parents first. It keeps each trial that still lets all tasks end by finish, if that trial
// and those kept before it take the time that timeOf gives them.
func (p *paths) keepFitting(tasks []placement.Task, pools []placement.Pool, trials []UntriedPool, finish int64, timeOf func(UntriedPool) int64) (kept []UntriedPool) {
	byTask := map[int]UntriedPool{}
	for _, u := range trials {
		byTask[u.Task] = u
	}
	pools = slices.Clone(pools)
	latest, ends := p.latestStarts(tasks, pools, finish), make([]int64, len(tasks))
	earliestStart := func(task int) (start int64) {
		for _, e := range p.incoming[task] {
			start = max(start, ends[e.From]+delayOf(e, pools))
		}
		return start
	}
	for _, task := range p.order {
		if u, isTrial := byTask[task]; isTrial {
			pools[task] = u.Pool
			if ends[task] = earliestStart(task) + timeOf(u); ends[task] <= p.latestFinish(task, u.Pool, pools, latest, finish) {
				kept = append(kept, u)
				continue
			}
			pools[task] = u.Pool.Other()
		}
		ends[task] = earliestStart(task) + tasks[task].Time[pools[task]]
	}
	return kept
}
