package flavorcost

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/duopool/duopool/placement"
)

// search lowers the cost of one independent part of a graph. Its tasks' options are sorted by cost, and the first costs 0.
type search struct {
	*graph
	best     []int
	bestCost float64
	// finish has each task's earliest finish in each direction, as of the last pass in that direction.
	finish [2][]int64
}

func newSearch(g *graph) *search {
	s := &search{graph: g, best: make([]int, len(g.tasks)), bestCost: math.Inf(1), finish: [2][]int64{make([]int64, len(g.tasks)), make([]int64, len(g.tasks))}}
	for v := range g.tasks {
		t := &g.tasks[v]
		chosen := t.options[t.chosen].id
		slices.SortStableFunc(t.options, func(a, b option) int { return cmp.Or(cmp.Compare(a.cost, b.cost), cmp.Compare(a.time, b.time)) })
		t.chosen = slices.IndexFunc(t.options, func(o option) bool { return o.id == chosen })
		for i := range slices.Backward(t.options) {
			t.options[i].cost -= t.options[0].cost
		}
	}
	s.keepIfCheapest()
	return s
}

// run leaves the cheapest choice that it finds in the graph's tasks. passes is how many passes over the graph it may make.
func (s *search) run(ctx context.Context, passes int) {
	// A round of message passing takes as long as this many plain passes.
	const passesPerRound = 100
	const roundsPerStart = 10
	defer s.restoreBest()
	if s.takeCheapestOptionsThatFit(); s.bestCost == 0 || s.enumerate(min(passes/4, 1000)) {
		return
	}
	// Message passing soon settles on one choice, and which one depends on its boldness. So it starts afresh with each of several.
	rounds := min(passes/2/passesPerRound, len(s.tasks), 3*roundsPerStart)
	for start, boldness := range []float32{2, 1, 4} {
		s.passMessages(ctx, max(min(rounds-start*roundsPerStart, roundsPerStart), 0), boldness)
	}
	s.anneal(ctx, min(passes/2, 10*len(s.tasks)))
}

// keepIfCheapest keeps the tasks' chosen options if they are the cheapest yet. They must let every task end in time.
func (s *search) keepIfCheapest() {
	cost := 0.0
	for v := range s.tasks {
		cost += s.tasks[v].options[s.tasks[v].chosen].cost
	}
	if cost < s.bestCost {
		s.bestCost = cost
		for v := range s.tasks {
			s.best[v] = s.tasks[v].chosen
		}
	}
}

func (s *search) restoreBest() {
	for v := range s.tasks {
		s.tasks[v].chosen = s.best[v]
	}
}

// readyTimes returns when a task's inputs arrive on each pool in a direction.
func (s *search) readyTimes(d direction, v int) [2]int64 {
	ready := [2]int64{-never, -never}
	for _, a := range s.tasks[v].before[d] {
		earlier := &s.tasks[a.task]
		pool, finish := earlier.options[earlier.chosen].pool, s.finish[d][a.task]
		ready[pool], ready[pool.Other()] = max(ready[pool], finish), max(ready[pool.Other()], finish+a.delay[pool])
	}
	return ready
}

// A scoreFunc rates option o of task v, with which the task would end at finish. The lowest score wins.
type scoreFunc func(v int, o *option, finish int64) float64

// pass goes over the tasks in a direction, and gives each the option with the best score among those that fit. If safe is true, an
// option fits only if the later tasks can keep their options, and the last pass must have gone in the other direction. Otherwise
// the later tasks are assumed to take their best options, and pass reports whether that has worked out.
func (s *search) pass(d direction, safe bool, score scoreFunc) (inTime bool) {
	for position := range s.tasks {
		v := s.taskAt(d, position)
		t, ready, later := &s.tasks[v], s.readyTimes(d, v), [2]int64{-never, -never}
		if safe && len(t.options) > 1 {
			later = s.readyTimes(1-d, v)
		}
		best, least := -1, 0.0
		for i := range t.options {
			o := &t.options[i]
			if finish := o.finishIfReadyAt(d, ready[o.pool]); finish <= min(o.latestFinish(d), -later[o.pool]) {
				if rated := score(v, o, finish); best < 0 || rated < least {
					best, least, s.finish[d][v] = i, rated, finish
				}
			}
		}
		if best < 0 {
			return false
		}
		t.chosen = best
	}
	return true
}

// fillFinishTimes makes a pass that changes no option.
func (s *search) fillFinishTimes(d direction) {
	for position := range s.tasks {
		v := s.taskAt(d, position)
		o := &s.tasks[v].options[s.tasks[v].chosen]
		s.finish[d][v] = o.finishIfReadyAt(d, s.readyTimes(d, v)[o.pool])
	}
}

func (s *search) takeCheapestOptionsThatFit() {
	byCost := func(_ int, o *option, _ int64) float64 { return o.cost }
	s.fillFinishTimes(backward)
	s.pass(forward, true, byCost)
	s.pass(backward, true, byCost)
	s.keepIfCheapest()
}

// enumerate tries all choices by backtracking, and drops each partial choice that is already too late or too expensive. It does at
// most the work of so many passes. It reports whether it has finished, which proves that the best choice is the cheapest.
func (s *search) enumerate(passes int) (finished bool) {
	const mostTasks = 64
	steps := passes * s.size()
	var try func(v int, spent float64)
	try = func(v int, spent float64) {
		if v == len(s.tasks) {
			s.keepIfCheapest()
			return
		}
		t, ready := &s.tasks[v], s.readyTimes(forward, v)
		steps -= len(t.options) + len(t.before[forward])
		for i := 0; i < len(t.options) && spent+t.options[i].cost < s.bestCost && steps > 0; i++ {
			o := &t.options[i]
			if t.chosen, s.finish[forward][v] = i, o.finishIfReadyAt(forward, ready[o.pool]); s.finish[forward][v] <= o.latestFinish(forward) {
				try(v+1, spent+o.cost)
			}
		}
	}
	if len(s.tasks) > mostTasks {
		return false
	}
	try(0, 0)
	return steps > 0
}

// anneal is simulated annealing. It also takes options that cost more, with falling probability, to free slack for tasks that can save
// more with it.
func (s *search) anneal(ctx context.Context, passes int) {
	// The temperatures are multiples of the mean extra cost of the tasks that do not have their cheapest option.
	const hottest, coolest = 0.5, 0.02
	if s.bestCost == 0 {
		return
	}
	s.restoreBest()
	paying := len(slices.DeleteFunc(slices.Clone(s.best), func(chosen int) bool { return chosen == 0 }))
	typical, random, temperature := s.bestCost/float64(paying), rand.New(rand.NewPCG(1, 2)), 0.0
	withNoise := func(_ int, o *option, _ int64) float64 { return o.cost - temperature*random.ExpFloat64() }
	s.fillFinishTimes(backward)
	for i := 0; i < passes && ctx.Err() == nil; i++ {
		temperature = typical * hottest * math.Pow(coolest/hottest, float64(i)/float64(passes))
		s.pass(direction(i%2), true, withNoise)
		s.keepIfCheapest()
	}
	s.takeCheapestOptionsThatFit()
}

// speedUpWithinPools gives each task the quickest option of the pool that it is on.
func (s *search) speedUpWithinPools(d direction) {
	pools := make([]placement.Pool, len(s.tasks))
	for v := range s.tasks {
		pools[v] = s.tasks[v].options[s.tasks[v].chosen].pool
	}
	s.fillFinishTimes(1 - d)
	s.pass(d, true, func(v int, o *option, finish int64) float64 {
		if o.pool != pools[v] {
			return math.Inf(1)
		}
		return float64(finish)
	})
}
