package plan

import (
	"context"
	"slices"
	"time"

	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// solveForAchievableSchedule returns a schedule that a run can keep to, and a bound that no run can beat. graph has the problem's
// tasks and edges.
//
// The solver's own result may give neither. The solver knows slots but not parallelism, and it may keep a slot idle, which the
// controller never does. So the solver's placement is only the first of several that are tried, and each is scored by
// simulating the run with it.
func (p *Problem) solveForAchievableSchedule(ctx context.Context, graph *placement.Graph, opts placement.Options) (placement.Result, error) {
	began := time.Now()
	solved, err := p.solveForcingFanOutItemOrder(ctx, graph, opts)
	if err != nil || !p.tasksMayQueue() {
		return solved, err
	}
	s := &scheduleSearch{placementSimulator: newPlacementSimulator(p), target: opts.Target}
	s.best = s.simulateOnPools(solved.Pools, solved.Start)
	if !p.LimitsParallelism() && s.best.Makespan <= solved.Makespan {
		return solved, nil
	}
	if p.LimitsParallelism() {
		solved.LowerBound = max(solved.LowerBound, s.parallelismLowerBound())
	}
	s.tryPlacement(p.FastestFlavors(solved.Pools))
	if len(p.GroupLimits.Edges) > 0 && s.best.Makespan > solved.LowerBound && ctx.Err() == nil {
		free, err := placement.Solve(ctx, graph, placement.Options{Slots: opts.Slots, SkipCost: true})
		if err != nil {
			return solved, err
		}
		solved.LowerBound = max(solved.LowerBound, free.LowerBound)
		s.tryPlacement(p.FastestFlavors(free.Pools))
	}
	for _, rule := range p.ruleOfThumbPlacements() {
		s.tryPlacement(rule)
	}
	s.improveBySingleMoves(ctx)
	// The real run gives slots to tasks in the order of their planned starts, so the best placement is simulated once
	// more in that order.
	solved.Schedule = s.simulateOnPools(s.best.Pools, s.best.Start)
	solved.LowerBound, solved.SolveTime = min(solved.LowerBound, solved.Makespan), time.Since(began)
	solved.Optimal = solved.Makespan == solved.LowerBound
	return solved, nil
}

// solveForcingFanOutItemOrder calls the solver with extra edges that make the items of each limited fan-out run in their order.
func (p *Problem) solveForcingFanOutItemOrder(ctx context.Context, graph *placement.Graph, opts placement.Options) (placement.Result, error) {
	if len(p.GroupLimits.Edges) == 0 {
		return placement.Solve(ctx, graph, opts)
	}
	ordered, err := placement.NewGraph(p.Tasks, slices.Concat(p.Edges, p.GroupLimits.Edges))
	if err != nil {
		return placement.Result{}, err
	}
	ctx, cancel := withFractionOfTimeLeft(ctx, 2.0/3)
	defer cancel()
	// The solver's lower bound does not hold for a real run, in which any item may start as soon as the fan-out's parallelism
	// has room.
	opts.Progress = nil
	solved, err := placement.Solve(ctx, ordered, opts)
	solved.LowerBound = 0
	return solved, err
}

// scheduleSearch keeps the best of the schedules that have been simulated.
type scheduleSearch struct {
	*placementSimulator
	target int64
	best   placement.Schedule
}

// keepIfBetter keeps a schedule if it finishes sooner than the best one so far. If both finish at the same time, or both
// meet the target, it keeps the cheaper.
func (s *scheduleSearch) keepIfBetter(candidate placement.Schedule) (kept bool) {
	finish, bestFinish := max(candidate.Makespan, s.target), max(s.best.Makespan, s.target)
	cost, bestCost := s.costOf(candidate), s.costOf(s.best)
	kept = finish < bestFinish || (finish == bestFinish && (cost < bestCost || (cost == bestCost && candidate.Makespan < s.best.Makespan)))
	if kept {
		s.best = candidate
	}
	return kept
}

func (s *scheduleSearch) costOf(schedule placement.Schedule) float64 {
	return s.Price(schedule, s.FastestFlavors(schedule.Pools)).Cost
}

func (s *scheduleSearch) simulateOnPools(onPools []placement.Pool, rank []int64) placement.Schedule {
	return s.simulate(s.FastestFlavors(onPools), rank)
}

func (s *scheduleSearch) tryPlacement(flavors []pools.FlavorID) (kept bool) {
	return s.keepIfBetter(s.simulate(flavors, s.rankByLongestPath(flavors)))
}

// improveBySingleMoves moves one task at a time to its other pool, or later in the order, as long as that helps. It is limited by
// work and not by time, so that the same input gives the same plan.
func (s *scheduleSearch) improveBySingleMoves(ctx context.Context) {
	const effort = 200_000
	plays := effort / (len(s.Tasks) + len(s.Edges)/4 + 1)
	for improved := true; improved; {
		improved = false
		for task := range s.Tasks {
			if plays <= 0 || ctx.Err() != nil {
				return
			}
			if s.HasChoice(task) {
				flavors := s.FastestFlavors(s.best.Pools)
				flavors[task] = s.FastestFlavorOn(task, s.best.Pools[task].Other())
				improved, plays = s.keepIfBetter(s.simulate(flavors, s.best.Start)) || s.tryPlacement(flavors) || improved, plays-2
			}
			if s.best.Finish[task] > s.best.Start[task] {
				rank := slices.Clone(s.best.Start)
				rank[task] = s.best.Finish[task] + 1
				improved, plays = s.keepIfBetter(s.simulateOnPools(s.best.Pools, rank)) || improved, plays-1
			}
		}
	}
}
