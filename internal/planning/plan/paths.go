package plan

import (
	"slices"

	"github.com/duopool/duopool/internal/spec/pools"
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
func (p *pathTimeCalculator) latestStarts(problem *Problem, flavors []pools.FlavorID, finish int64) []int64 {
	latest := make([]int64, len(flavors))
	for _, task := range slices.Backward(p.order) {
		latest[task] = p.latestFinish(task, flavors[task], flavors, latest, finish) - problem.TimeOn(task, flavors[task])
	}
	return latest
}

// latestFinish returns the latest time at which a task can end on a flavor, so that its children keep their latest starts.
func (p *pathTimeCalculator) latestFinish(task int, flavor pools.FlavorID, flavors []pools.FlavorID, latestStarts []int64, finish int64) int64 {
	for _, e := range p.scheduler.edgesFrom(task) {
		if flavors[e.To].Pool() == flavor.Pool() {
			finish = min(finish, latestStarts[e.To])
		} else {
			finish = min(finish, latestStarts[e.To]-e.Delay[flavor.Pool()])
		}
	}
	return finish
}

// keepTrialsThatEndInTime keeps each trial that still lets all tasks end by finish, if that trial and those kept before it take the time
// that timeOf gives them.
func (p *pathTimeCalculator) keepTrialsThatEndInTime(problem *Problem, flavors []pools.FlavorID, trials []TrialCandidate, finish int64, timeOf func(TrialCandidate) int64) []TrialCandidate {
	latest := p.latestStarts(problem, flavors, finish)
	return p.filterTrialsParentsFirst(problem, flavors, trials, func(u TrialCandidate, start int64) (end int64, keep bool) {
		end = start + timeOf(u)
		return end, end <= p.latestFinish(u.Task, u.Flavor, flavors, latest, finish)
	})
}

// filterTrialsParentsFirst goes through the tasks, parents first, and returns the trials that judge keeps. judge is given the time at which
// a trial's inputs reach its pool, after the trials that were kept before it, and returns when the trial ends.
func (p *pathTimeCalculator) filterTrialsParentsFirst(problem *Problem, flavors []pools.FlavorID, trials []TrialCandidate, judge func(u TrialCandidate, start int64) (end int64, keep bool)) (kept []TrialCandidate) {
	byTask, ends := trialsByTask(trials), make([]int64, len(flavors))
	flavors = slices.Clone(flavors)
	earliestStart := func(task int) (start int64) {
		for _, e := range p.incoming[task] {
			start = max(start, ends[e.From]+delayOf(e, flavors))
		}
		return start
	}
	for _, task := range p.order {
		if u, isTrial := byTask[task]; isTrial {
			usual := flavors[task]
			flavors[task] = u.Flavor
			if end, keep := judge(u, earliestStart(task)); keep {
				ends[task], kept = end, append(kept, u)
				continue
			}
			flavors[task] = usual
		}
		ends[task] = earliestStart(task) + problem.TimeOn(task, flavors[task])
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
