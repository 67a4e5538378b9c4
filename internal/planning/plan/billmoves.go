package plan

import (
	"context"
	"math"
	"slices"

	"github.com/duopool/duopool/internal/dispatch"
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
		task, pools, limit := movable[pick], slices.Clone(s.current.Pools), s.current.nodeLimit
		switch s.random.IntN(8) {
		case 0:
			s.tryOneNodeLess(placement.Pool(s.random.IntN(2)))
			continue
		case 1:
			s.moveWithTasksCloseInTime(pools, task, movable)
		case 2, 3, 4:
			s.moveWithTasksCloseInTime(pools, task, stages[stageOf[pick]])
		default:
			pools[task] = pools[task].Other()
		}
		if to := pools[task]; limit[to] > 0 && s.random.IntN(4) == 0 {
			limit[to] += s.Nodes[to].NewNodeSlotsForWidth(s.nodeSlotsTakenBy(task, to))
		}
		if c := s.simulateWithNodeLimit(limit, pools, s.rankByLongestPath(pools)); !s.acceptAnnealingMove(c) {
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
	return c.Bill < s.current.Bill*(1+s.tolerance)
}

// movableTasksByDepth groups the tasks that can run on both pools by the number of edges on their longest path from a root.
// The tasks of one fan-out are in one group.
func (s *billSearch) movableTasksByDepth() (stages [][]int) {
	depth := make([]int, len(s.Tasks))
	for _, task := range s.topologicalOrder() {
		for _, e := range s.edgesFrom(task) {
			depth[e.To] = max(depth[e.To], depth[task]+1)
		}
		if s.canRunOnBothPools(task) {
			stages = append(stages, make([][]int, max(depth[task]+1-len(stages), 0))...)
			stages[depth[task]] = append(stages[depth[task]], task)
		}
	}
	return stages
}

// moveWithTasksCloseInTime moves a task to its other pool, and a random number of the group's tasks with it. Those are the tasks
// on the same pool that are closest to it in start time or in duration.
func (s *billSearch) moveWithTasksCloseInTime(pools []placement.Pool, task int, group []int) {
	from, byStart := pools[task], s.random.IntN(2) == 0
	distance := func(other int) int64 {
		d := s.Tasks[other].Time[placement.A] - s.Tasks[task].Time[placement.A]
		if byStart {
			d = s.current.Start[other] - s.current.Start[task]
		}
		return max(d, -d)
	}
	var nearest dispatch.Heap
	for _, other := range group {
		if pools[other] == from {
			nearest.Push(distance(other), int32(other))
		}
	}
	pools[task] = from.Other()
	for count := int(math.Pow(float64(2*len(nearest)), s.random.Float64())); count > 0 && len(nearest) > 0; count-- {
		pools[nearest.Pop().Task] = from.Other()
	}
}

func (s *billSearch) tryOneNodeLess(pool placement.Pool) {
	if s.current.nodeLimit[pool] == 0 {
		pool = pool.Other()
	}
	limit, size := s.current.nodeLimit, s.Nodes[pool].SlotsPerNode
	if limit[pool] <= size {
		s.simulationsLeft--
		return
	}
	limit[pool] -= size * (1 + s.random.IntN(1+limit[pool]/size/10))
	if c := s.simulateWithNodeLimit(limit, s.current.Pools, s.current.rank); !s.acceptAnnealingMove(c) {
		s.repairLatePlan(c)
	}
}

// repairLatePlan tries to make a plan that is cheap but late meet the deadline, by moving tasks of its critical path to
// their other pools.
func (s *billSearch) repairLatePlan(c candidatePlan) {
	const mostSteps = 6
	for range mostSteps {
		pools := slices.Clone(c.Pools)
		if !s.billWithinTolerance(&c) || !s.moveTaskOnCriticalPath(&c, pools) {
			return
		}
		next := s.simulateWithNodeLimit(c.nodeLimit, pools, s.rankByLongestPath(pools))
		if s.acceptAnnealingMove(next) {
			return
		}
		if next.Makespan <= c.Makespan {
			c = next
		}
	}
}

// moveTaskOnCriticalPath moves one random task on the path that ends last, and reports whether it has found one. A task is worth
// moving if it would finish sooner on its other pool, where it need not queue.
func (s *billSearch) moveTaskOnCriticalPath(c *candidatePlan, pools []placement.Pool) (moved bool) {
	lastParent, readyAt := slices.Repeat([]int{-1}, len(pools)), make([]int64, len(pools))
	for _, e := range s.edges {
		if at := c.Finish[e.From] + delayOf(e, pools); at >= readyAt[e.To] {
			lastParent[e.To], readyAt[e.To] = e.From, at
		}
	}
	chosen, seen := -1, 0
	for task := slices.Index(c.Finish, c.Makespan); task >= 0; task = lastParent[task] {
		if s.canRunOnBothPools(task) && readyAt[task]+s.Tasks[task].Time[pools[task].Other()] < c.Finish[task] {
			if seen++; s.random.IntN(seen) == 0 {
				chosen = task
			}
		}
	}
	if chosen >= 0 {
		pools[chosen] = pools[chosen].Other()
	}
	return chosen >= 0
}
