package placement

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/duopool/duopool/placement/internal/cost"
	"github.com/duopool/duopool/placement/internal/model"
	"github.com/duopool/duopool/placement/internal/polynomial"
	"github.com/duopool/duopool/placement/internal/search"
	"github.com/duopool/duopool/placement/internal/slots"
)

// solver holds the state of one call of Solve, which first minimises the makespan and then the cost.
type solver struct {
	Options
	g      *Graph
	price  model.Price
	target int64 // Options.Target, divided by the graph's unit of time

	best     *model.BestSolution // the fastest placement so far, ignoring the limits on slots
	method   Method
	reported [2]int64 // the last makespan and bound given to Progress

	began     time.Time
	proofTime time.Duration
}

// solveWithoutSlotLimits returns the plan and its lower bound, for pools with no limit on slots.
func (s *solver) solveWithoutSlotLimits(ctx context.Context) (model.Schedule, int64) {
	s.best.Target = s.target
	s.best.Improved = func() { s.reportProgress(s.best.Makespan, s.best.LowerBound) }
	withShareOfTime(ctx, s.timeShareForMakespan(0.9), s.minimizeMakespan)
	s.proofTime = time.Since(s.began)
	if s.SkipCost {
		return s.g.dag.EarliestSchedule(s.best.Pools), s.best.LowerBound
	}
	return s.g.dag.EarliestSchedule(s.cheapestPlacement(ctx, max(s.best.Makespan, s.target))), s.best.LowerBound
}

// solveWithSlotLimits returns the plan and its lower bound, for pools with limited slots. It first solves the problem without the
// limits. That gives a lower bound, and a placement that often fits the slots as it is.
func (s *solver) solveWithSlotLimits(ctx context.Context) (model.Schedule, int64) {
	withShareOfTime(ctx, 0.5, s.minimizeMakespan)
	var heft model.Schedule
	withShareOfTime(ctx, 0.8, func(ctx context.Context) { heft = slots.HEFT(ctx, s.g.dag, s.Slots, s.g.id, s.g.unit) })
	p := slots.NewPlanner(ctx, s.g.dag, s.Slots, s.price, s.target, s.best)
	p.Improved = func() { s.reportProgress(p.Best.Makespan, p.LowerBound) }
	p.Improved()
	// tryCheapest finds a cheap placement that meets the deadline if slots are unlimited, and reports whether that placement
	// still meets the deadline when it is scheduled within the slots.
	tryCheapest := func(share float64, deadline int64) bool {
		if ctx.Err() != nil {
			return false
		}
		var pools []model.Pool
		withShareOfTime(ctx, share, func(ctx context.Context) { pools = s.cheapestPlacement(ctx, deadline) })
		return ctx.Err() == nil && p.TryPlacement(ctx, pools) <= deadline
	}
	tried, fits := model.Never, false
	if ideal := max(s.best.Makespan, s.target); p.Best.Makespan > ideal {
		tried, fits = ideal, tryCheapest(0.2, ideal)
	}
	if !fits {
		withShareOfTime(ctx, s.timeShareForMakespan(0.8), p.ShortenSchedule)
	}
	// HEFT's schedule is considered only after the search. As a starting point it would steer the search, and so change even
	// the plans that it does not improve.
	if max(heft.Makespan, s.target) < p.Best.Makespan {
		p.KeepIfBest(heft)
	}
	s.proofTime = time.Since(s.began)
	if s.SkipCost || fits || ctx.Err() != nil {
		return p.FinalSchedule(ctx), p.LowerBound
	}
	s.best.KeepIfFaster(p.Best.Pools, s.g.dag.EarliestSchedule(p.Best.Pools).Makespan)
	if p.MaxAcceptableMakespan() == tried || !tryCheapest(0.5, p.MaxAcceptableMakespan()) {
		p.LowerCost(ctx)
	}
	return p.FinalSchedule(ctx), p.LowerBound
}

func (s *solver) timeShareForMakespan(share float64) float64 {
	if s.SkipCost {
		return 1
	}
	return share
}

// withShareOfTime runs the function `step` for at most the given fraction of the time that ctx has left.
func withShareOfTime(ctx context.Context, share float64, step func(context.Context)) {
	if deadline, ok := ctx.Deadline(); ok && share < 1 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, time.Duration(share*float64(time.Until(deadline))))
		defer cancel()
	}
	step(ctx)
}

func (s *solver) minimizeMakespan(ctx context.Context) {
	switch g := s.g.dag; {
	case polynomial.SolveForest(g, s.best):
		s.method = MethodTree
	case polynomial.SolveSeriesParallel(g, s.best):
		s.method = MethodSeriesParallel
	case polynomial.SolveBipartite(ctx, g, s.best):
		s.method = MethodBipartite
	default:
		s.method = MethodSearch
		search.MinimizeMakespan(ctx, g, s.best)
	}
}

// cheapestPlacement returns a cheap placement that meets the deadline on unlimited pools. The best placement so far must
// meet that deadline. The result costs no more than any rule of thumb that meets it.
func (s *solver) cheapestPlacement(ctx context.Context, deadline int64) []model.Pool {
	g := s.g.dag
	pools, finish := slices.Clone(s.best.Pools), make([]int64, g.Len())
	for _, rule := range g.BaselinePlacements() {
		if g.Cost(rule, s.price) < g.Cost(pools, s.price) && g.FillFinishTimes(rule, finish) <= deadline {
			pools = rule
		}
	}
	if ctx.Err() == nil {
		cost.Lower(ctx, g, pools, deadline, s.price)
	}
	return pools
}

func (s *solver) reportProgress(makespan, bound int64) {
	if now := [2]int64{min(makespan, s.reported[0]), bound}; s.Progress != nil && now != s.reported {
		s.reported = now
		s.Progress(now[0]*s.g.unit, now[1]*s.g.unit)
	}
}

// checkPlanAndBuildResult builds the Result, after checking the plan against the graph and the slots so that a solver's bug cannot
// return an invalid plan.
func (s *solver) checkPlanAndBuildResult(plan model.Schedule, bound int64) (Result, error) {
	if err := s.g.dag.CheckSchedule(plan); err != nil {
		return Result{}, fmt.Errorf("internal error in the %s method: %w", s.method, err)
	}
	r := Result{Schedule: s.g.toPublicSchedule(plan), LowerBound: bound * s.g.unit, Method: s.method, ProofTime: s.proofTime}
	if r.Makespan < r.LowerBound {
		return Result{}, fmt.Errorf("internal error in the %s method: makespan %d is below the bound %d", s.method, r.Makespan, r.LowerBound)
	}
	if s.Slots != [2]int{} && !slots.FitsSlots(s.g.dag, plan, s.Slots) {
		return Result{}, fmt.Errorf("internal error: the plan exceeds slots %v", s.Slots)
	}
	r.Optimal, r.SolveTime = r.Makespan == r.LowerBound, time.Since(s.began)
	return r, nil
}
