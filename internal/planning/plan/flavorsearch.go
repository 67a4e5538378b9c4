package plan

import (
	"cmp"
	"context"
	"slices"

	"github.com/duopool/duopool/internal/dispatch"
	"github.com/duopool/duopool/internal/planning/flavorcost"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// costStepEffort turns the effort of the search for the lowest bill into that of package flavorcost, whose steps are smaller.
const costStepEffort = 5

// searchFlavors is the part of minimizeBill for a problem with flavors. If no task can have to wait, the cost step is all that it
// takes. Otherwise the cost step only supplies placements from which the annealing starts.
func (s *billSearch) searchFlavors(ctx context.Context, effort int) {
	const allFlavors = ^pools.FlavorSet(0)
	if len(s.Current) == len(s.Tasks) {
		current := make([]pools.FlavorID, len(s.Tasks))
		for task, flavor := range s.Current {
			current[task] = s.NearestUsableFlavor(task, flavor)
		}
		s.tryNodeLimits(ctx, current)
		s.tryNodeLimits(ctx, s.FastestFlavors(pools.EachPool(current)))
	}
	if !s.tasksMayQueue() {
		s.tryCostStep(ctx, s.deadline, allFlavors, effort)
		return
	}
	s.tryNodeLimits(ctx, s.earliestFinishPlacement())
	// An earlier deadline leaves slack in which tasks can queue.
	soonest := s.pathLength(s.FastestFlavors(s.fastest))
	latest := max(s.best.Makespan, s.deadline)
	for _, deadline := range slices.Compact([]int64{latest, soonest + (latest-soonest)/2, soonest}) {
		s.tryCostStep(ctx, deadline, allFlavors, effort/8)
	}
	// Tasks that share a flavor can share its nodes.
	for flavor := range s.Settings.Autoscaled.All() {
		s.tryCostStep(ctx, latest, allFlavors&^pools.FlavorsOf(flavor.Pool())|pools.SetOf(flavor), effort/32)
	}
	s.annealPlacement(ctx)
}

// tryCostStep looks for the placement whose tasks cost least, that would meet a deadline if no task had to queue. A task uses only
// the allowed flavors, except on a pool where it has none of those.
func (s *billSearch) tryCostStep(ctx context.Context, deadline int64, allowed pools.FlavorSet, effort int) {
	if ctx.Err() != nil {
		return
	}
	narrowed := s.WithOwnTasks()
	for task := range s.Tasks {
		for pool := range placement.Pool(2) {
			if onPool := pools.FlavorsOf(pool); narrowed.FlavorsOf(task)&onPool&allowed != 0 {
				narrowed.Avoid(task, onPool&^allowed)
			}
		}
	}
	flavors := narrowed.FastestFlavors(s.fastest)
	if allowed == ^pools.FlavorSet(0) && s.pathLength(s.best.Flavors) < s.pathLength(flavors) {
		flavors = slices.Clone(s.best.Flavors)
	}
	deadline = max(deadline, s.pathLength(flavors))
	// How late a task may end on spot depends on the pools of the tasks after it, so those are chosen first.
	s.lowerCost(ctx, &narrowed, flavors, deadline, nil, effort)
	if s.anySpotOption() {
		s.lowerCost(ctx, &narrowed, flavors, deadline, s.latestSafeFinishes(flavors, s.deadline), effort)
	}
	s.tryNodeLimits(ctx, flavors)
}

// lowerCost runs the cost step on a placement. latestFinish has the result of latestSafeFinishes, or is nil to keep off spot flavors.
func (s *billSearch) lowerCost(ctx context.Context, p *Problem, flavors []pools.FlavorID, deadline int64, latestFinish []int64, effort int) {
	step := flavorcost.Problem{Options: make([][]flavorcost.Option, len(flavors)), Edges: s.Edges, Order: s.topologicalOrder(), Effort: costStepEffort * effort}
	choice, listed := make([]int, len(flavors)), make([][]pools.FlavorID, len(flavors))
	for task, chosen := range flavors {
		for o := range p.OptionsOf(task) {
			option := flavorcost.Option{Pool: o.Flavor.Pool(), Time: o.Time, Cost: p.expectedCostOf(o), EarliestStart: s.earliestStartOn(task, o.Flavor), LatestFinish: deadline}
			switch {
			case o.Flavor == chosen:
				choice[task] = len(listed[task])
			case p.isSpot(o.Flavor) && latestFinish == nil:
				continue
			case p.isSpot(o.Flavor):
				option.LatestFinish = min(deadline, latestFinish[task]-s.spotRecoveryTime(task, o))
			}
			step.Options[task], listed[task] = append(step.Options[task], option), append(listed[task], o.Flavor)
		}
	}
	flavorcost.Lower(ctx, &step, choice)
	for task := range flavors {
		flavors[task] = listed[task][choice[task]]
	}
}

// earliestStartOn returns the time before which a task can find no node of a flavor.
func (p *Problem) earliestStartOn(task int, flavor pools.FlavorID) int64 {
	if p.Tasks[task].Started || p.TimeOn(task, flavor) == 0 {
		return 0
	}
	return p.Nodes[flavor].FirstNodeReadyAt()
}

// pathLength returns the makespan of a placement if no task has to queue.
func (s *placementSimulator) pathLength(flavors []pools.FlavorID) (longest int64) {
	ready := make([]int64, len(flavors))
	for _, task := range s.topologicalOrder() {
		finish := max(ready[task], s.earliestStartOn(task, flavors[task])) + s.TimeOn(task, flavors[task])
		for _, e := range s.edgesFrom(task) {
			ready[e.To] = max(ready[e.To], finish+delayOf(e, flavors))
		}
		longest = max(longest, finish)
	}
	return longest
}

// earliestFinishPlacement spreads the tasks over the flavors as HEFT does: the task with the longest path after it chooses first, and
// takes the flavor on which it ends soonest. It knows of shared slots and of boot times, which the solver cannot tell apart by flavor.
func (s *billSearch) earliestFinishPlacement() []pools.FlavorID {
	flavors := s.FastestFlavors(s.fastest)
	rank, order := s.rankByLongestPath(flavors), slices.Clone(s.topologicalOrder())
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(rank[a], rank[b]) })
	// freeAt has, for each queue, when each of the slots that have been used is free again.
	var freeAt pools.PerFlavor[dispatch.Heap]
	ready := make([][2]int64, len(flavors))
	for _, task := range order {
		best, soonest := Option{}, int64(noDeadline)
		for o := range s.OptionsOf(task) {
			queue, start := s.Settings.Flavors.Get(o.Flavor).SlotsOf, max(ready[task][o.Flavor.Pool()], s.earliestStartOn(task, o.Flavor))
			if slots := s.SharedSlots[queue]; slots > 0 && len(freeAt[queue]) > max(slots-o.Width, 0) {
				start = max(start, freeAt[queue][0].Key)
			}
			if finish := start + o.Time; finish < soonest || (finish == soonest && s.expectedCostOf(o) < s.expectedCostOf(best)) {
				best, soonest = o, finish
			}
		}
		flavors[task] = best.Flavor
		queue, pool := s.Settings.Flavors.Get(best.Flavor).SlotsOf, best.Flavor.Pool()
		for taken := 0; taken < min(best.Width, s.SharedSlots[queue]) && best.Time > 0; taken++ {
			if freeAt[queue].Push(soonest, 0); len(freeAt[queue]) > s.SharedSlots[queue] {
				freeAt[queue].Pop()
			}
		}
		for _, e := range s.edgesFrom(task) {
			ready[e.To][pool], ready[e.To][pool.Other()] = max(ready[e.To][pool], soonest), max(ready[e.To][pool.Other()], soonest+e.Delay[pool])
		}
	}
	return flavors
}
