package plan

import (
	"context"
	"math"
	"slices"

	"github.com/duopool/duopool/internal/dispatch"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// annealPlacement improves the best plan so far by simulated annealing, until no simulations are left. It tries random changes,
// and at first also accepts those that raise the bill a little, since a node is often saved only once several tasks have left
// it.
func (s *billSearch) annealPlacement(ctx context.Context) {
	const firstTolerance = 0.02
	stages := s.movableTasksByDepth()
	var stageOf, movable []int
	for stage, tasks := range stages {
		movable, stageOf = append(movable, tasks...), append(stageOf, slices.Repeat([]int{stage}, len(tasks))...)
	}
	s.current = s.best
	for plays := s.simulationsLeft; len(movable) > 0 && s.hasEffortAndTimeLeft(ctx); {
		effortLeft := float64(s.simulationsLeft) / float64(plays)
		s.tolerance = firstTolerance * s.random.ExpFloat64() * effortLeft * effortLeft
		pick := s.pickTaskToMove(movable)
		task, flavors, limit := movable[pick], slices.Clone(s.current.Flavors), s.current.nodeLimit
		switch s.random.IntN(8) {
		case 0:
			s.tryOneNodeLess()
			continue
		case 1:
			s.moveWithTasksCloseInTime(flavors, task, movable)
		case 2, 3, 4:
			s.moveWithTasksCloseInTime(flavors, task, stages[stageOf[pick]])
		default:
			flavors[task] = s.pickOtherFlavor(task, flavors[task], noDeadline)
		}
		if to := flavors[task]; limit[to] > 0 && s.random.IntN(4) == 0 {
			limit[to] += s.Nodes[to].NewNodeSlotsForWidth(s.SlotsTakenBy(task, to))
		}
		if c := s.simulateWithNodeLimit(limit, flavors, s.rankByLongestPath(flavors)); !s.acceptAnnealingMove(c) {
			s.repairLatePlan(c)
		}
	}
}

// pickTaskToMove returns a random index into movable. It favours the tasks on pool B, which are often few and make most of the bill.
func (s *billSearch) pickTaskToMove(movable []int) int {
	const shareOnB, maxTries = 0.7, 100
	pick := s.random.IntN(len(movable))
	if s.random.Float64() < shareOnB {
		for tries := 0; tries < maxTries && s.current.Pools[movable[pick]] == placement.A; tries++ {
			pick = s.random.IntN(len(movable))
		}
	}
	return pick
}

// acceptAnnealingMove makes c the plan from which the annealing goes on, if c is better than the current such plan. It also does
// so if c misses the deadline by no more than the current plan does, and its bill is higher by less than the tolerance.
func (s *billSearch) acceptAnnealingMove(c candidatePlan) (accepted bool) {
	s.keepIfBetter(c)
	if accepted = s.isBetterPlan(&c, &s.current) || (c.Makespan <= max(s.deadline, s.current.Makespan) && s.billWithinTolerance(&c)); accepted {
		s.current = c
	}
	return accepted
}

func (s *billSearch) billWithinTolerance(c *candidatePlan) bool {
	return c.expectedBill < s.current.expectedBill*(1+s.tolerance)
}

// movableTasksByDepth groups the tasks that can run on several flavors by the number of edges on their longest path from a root.
// The tasks of one fan-out are in one group.
func (s *billSearch) movableTasksByDepth() (stages [][]int) {
	depth := make([]int, len(s.Tasks))
	for _, task := range s.topologicalOrder() {
		for _, e := range s.edgesFrom(task) {
			depth[e.To] = max(depth[e.To], depth[task]+1)
		}
		if s.HasChoice(task) {
			stages = append(stages, make([][]int, max(depth[task]+1-len(stages), 0))...)
			stages[depth[task]] = append(stages[depth[task]], task)
		}
	}
	return stages
}

// moveWithTasksCloseInTime moves a task to another flavor, and a random number of the group's tasks with it. Those are the tasks
// on the same flavor that are closest to it in start time or in duration.
func (s *billSearch) moveWithTasksCloseInTime(flavors []pools.FlavorID, task int, group []int) {
	from, byStart := flavors[task], s.random.IntN(2) == 0
	to := s.pickOtherFlavor(task, from, noDeadline)
	distance := func(other int) int64 {
		d := s.Tasks[other].Time[placement.A] - s.Tasks[task].Time[placement.A]
		if s.HasFlavors() {
			d = s.TimeOn(other, from) - s.TimeOn(task, from)
		}
		if byStart {
			d = s.current.Start[other] - s.current.Start[task]
		}
		return max(d, -d)
	}
	var nearest dispatch.Heap
	for _, other := range group {
		if flavors[other] == from && s.FlavorsOf(other).Has(to) {
			nearest.Push(distance(other), int32(other))
		}
	}
	flavors[task] = to
	for count := int(math.Pow(float64(2*len(nearest)), s.random.Float64())); count > 0 && len(nearest) > 0; count-- {
		flavors[nearest.Pop().Task] = to
	}
}

func (s *billSearch) tryOneNodeLess() {
	count := s.Settings.Flavors.IDCount()
	flavor := s.random.IntN(count)
	for tries := 1; tries < count && s.current.nodeLimit[flavor] == 0; tries++ {
		flavor = (flavor + 1) % count
	}
	limit, size := s.current.nodeLimit, s.Nodes[flavor].SlotsPerNode
	if limit[flavor] <= size {
		s.simulationsLeft--
		return
	}
	limit[flavor] -= size * (1 + s.random.IntN(1+limit[flavor]/size/10))
	if c := s.simulateWithNodeLimit(limit, s.current.Flavors, s.current.rank); !s.acceptAnnealingMove(c) {
		s.repairLatePlan(c)
	}
}

// repairLatePlan tries to make a plan that is cheap but late meet the deadline, by moving tasks of its critical path to
// other flavors.
func (s *billSearch) repairLatePlan(c candidatePlan) {
	const mostSteps = 6
	for range mostSteps {
		flavors := slices.Clone(c.Flavors)
		if !s.billWithinTolerance(&c) || !s.moveTaskOnCriticalPath(&c, flavors) {
			return
		}
		next := s.simulateWithNodeLimit(c.nodeLimit, flavors, s.rankByLongestPath(flavors))
		if s.acceptAnnealingMove(next) {
			return
		}
		if next.Makespan <= c.Makespan {
			c = next
		}
	}
}

// moveTaskOnCriticalPath moves one random task on the path that ends last, and reports whether it has found one. A task is worth
// moving if it would finish sooner on another flavor, where it need not queue.
func (s *billSearch) moveTaskOnCriticalPath(c *candidatePlan, flavors []pools.FlavorID) (moved bool) {
	lastParent, readyAt := slices.Repeat([]int{-1}, len(flavors)), make([]int64, len(flavors))
	for _, e := range s.edges {
		if at := c.Finish[e.From] + delayOf(e, flavors); at >= readyAt[e.To] {
			lastParent[e.To], readyAt[e.To] = e.From, at
		}
	}
	chosen, seen := -1, 0
	for task := slices.Index(c.Finish, c.Makespan); task >= 0; task = lastParent[task] {
		if s.otherFlavorsQuickerThan(task, flavors[task], c.Finish[task]-readyAt[task]) != 0 {
			if seen++; s.random.IntN(seen) == 0 {
				chosen = task
			}
		}
	}
	if chosen >= 0 {
		flavors[chosen] = s.pickOtherFlavor(chosen, flavors[chosen], c.Finish[chosen]-readyAt[chosen])
	}
	return chosen >= 0
}

// otherFlavorsQuickerThan returns a task's flavors, apart from its current one, on which it takes less than a time.
func (s *billSearch) otherFlavorsQuickerThan(task int, current pools.FlavorID, time int64) (set pools.FlavorSet) {
	for o := range s.OptionsOf(task) {
		if o.Flavor != current && o.Time < time {
			set |= pools.SetOf(o.Flavor)
		}
	}
	return set
}

// pickOtherFlavor returns a random one of otherFlavorsQuickerThan, of which there must be one.
func (s *billSearch) pickOtherFlavor(task int, current pools.FlavorID, time int64) pools.FlavorID {
	others := slices.Collect(s.otherFlavorsQuickerThan(task, current, time).All())
	if len(others) == 1 {
		return others[0]
	}
	return others[s.random.IntN(len(others))]
}
