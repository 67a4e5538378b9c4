package plan

import (
	"slices"

	"github.com/duopool/duopool/placement"
)

// pathTimeCalculator works out times along a problem's edges, as if no task ever had to queue.
type pathTimeCalculator struct {
	scheduler *placementSimulator
	// order lists the tasks with parents first, and incoming has each task's edges from its parents.
	order    []int
	incoming [][]placement.Edge
}

func newPathTimeCalculator(p *Problem) *pathTimeCalculator {
	s, incoming := newPlacementSimulator(p), make([][]placement.Edge, len(p.Tasks))
	for _, e := range p.Edges {
		incoming[e.To] = append(incoming[e.To], e)
	}
	return &pathTimeCalculator{s, s.topologicalOrder(), incoming}
}

// latestStarts returns the latest time at which each task can start, so that all tasks end by finish.
func (p *pathTimeCalculator) latestStarts(tasks []placement.Task, pools []placement.Pool, finish int64) []int64 {
	latest := make([]int64, len(tasks))
	for _, task := range slices.Backward(p.order) {
		latest[task] = p.latestFinish(task, pools[task], pools, latest, finish) - tasks[task].Time[pools[task]]
	}
	return latest
}

// latestFinish returns the latest time at which a task can end on a pool, so that its children keep their latest starts.
func (p *pathTimeCalculator) latestFinish(task int, pool placement.Pool, pools []placement.Pool, latestStarts []int64, finish int64) int64 {
	for _, e := range p.scheduler.edgesFrom(task) {
		if pools[e.To] == pool {
			finish = min(finish, latestStarts[e.To])
		} else {
			finish = min(finish, latestStarts[e.To]-e.Delay[pool])
		}
	}
	return finish
}

// keepTrialsThatEndInTime keeps each trial that still lets all tasks end by finish, if that trial and those kept before it take the time
// that timeOf gives them.
func (p *pathTimeCalculator) keepTrialsThatEndInTime(tasks []placement.Task, pools []placement.Pool, trials []TrialCandidate, finish int64, timeOf func(TrialCandidate) int64) []TrialCandidate {
	latest := p.latestStarts(tasks, pools, finish)
	return p.filterTrialsParentsFirst(tasks, pools, trials, func(u TrialCandidate, start int64) (end int64, keep bool) {
		end = start + timeOf(u)
		return end, end <= p.latestFinish(u.Task, u.Pool, pools, latest, finish)
	})
}

// filterTrialsParentsFirst goes through the tasks, parents first, and returns the trials that judge keeps. judge is given the time at which
// a trial's inputs reach its pool, after the trials that were kept before it, and returns when the trial ends.
func (p *pathTimeCalculator) filterTrialsParentsFirst(tasks []placement.Task, pools []placement.Pool, trials []TrialCandidate, judge func(u TrialCandidate, start int64) (end int64, keep bool)) (kept []TrialCandidate) {
	byTask, ends := trialsByTask(trials), make([]int64, len(tasks))
	pools = slices.Clone(pools)
	earliestStart := func(task int) (start int64) {
		for _, e := range p.incoming[task] {
			start = max(start, ends[e.From]+delayOf(e, pools))
		}
		return start
	}
	for _, task := range p.order {
		if u, isTrial := byTask[task]; isTrial {
			pools[task] = u.Pool
			if end, keep := judge(u, earliestStart(task)); keep {
				ends[task], kept = end, append(kept, u)
				continue
			}
			pools[task] = u.Pool.Other()
		}
		ends[task] = earliestStart(task) + tasks[task].Time[pools[task]]
	}
	return kept
}

func trialsByTask(trials []TrialCandidate) map[int]TrialCandidate {
	byTask := make(map[int]TrialCandidate, len(trials))
	for _, u := range trials {
		byTask[u.Task] = u
	}
	return byTask
}
