package driver

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"k8s.io/utils/clock"

	"github.com/duopool/duopool/internal/engine/placing"
	"github.com/duopool/duopool/internal/planning/plan"
)

const (
	// quickSolveTime is the longest that a decision waits for a plan before the search moves to the background. It is
	// enough for nearly every Workflow.
	quickSolveTime = 100 * time.Millisecond
	// maxBackgroundSearches is how many searches for a plan may run in the background at once, for all Workflows
	// together.
	maxBackgroundSearches = 2
)

// SolverOptions configure a Solver.
type SolverOptions struct {
	// MaxTime caps every Workflow's solverTimeLimit. Zero means a minute.
	MaxTime time.Duration
	Clock   clock.WithDelayedExecution
	// OnSolved is told how long each plan took. OnReviewError is told why a review has failed.
	OnSolved      func(took time.Duration)
	OnReviewError func(err error)
}

// Solver makes quick plans within a decision, and long ones in the background, a few at a time. So a hard Workflow holds
// up neither one of the controller's workers nor the other Workflows.
type Solver struct {
	SolverOptions
	// searching and reviewing are semaphores for the work in the background.
	searching, reviewing chan struct{}
	// solve is plan.Solve, except in tests.
	solve func(context.Context, plan.Problem) (*plan.Plan, error)
}

// NewSolver returns a Solver for all Workflows to share.
func NewSolver(opts SolverOptions) *Solver {
	opts.MaxTime = cmp.Or(opts.MaxTime, time.Minute)
	return &Solver{
		SolverOptions: opts, searching: make(chan struct{}, maxBackgroundSearches), reviewing: make(chan struct{}, 1),
		solve: func(ctx context.Context, problem plan.Problem) (*plan.Plan, error) {
			return plan.Solve(ctx, problem, nil)
		},
	}
}

// Planner makes the plans and reviews of one Workflow with the shared Solver. It implements placing.Planner.
type Planner struct {
	solver *Solver
	ctx    context.Context
	wake   func()
	// search and review are the work that is under way. Each is nil before the work starts, and after its result has
	// been taken.
	search *planSearch
	review *backgroundReview
	err    error
}

// planSearch is one call of the solver. Its plan and err may be read once done is closed.
type planSearch struct {
	key    string
	cancel context.CancelFunc
	done   chan struct{}
	plan   *plan.Plan
	err    error
}

// backgroundReview is a review that is too long for a decision. Its result may be read once done is closed.
type backgroundReview struct {
	done   chan struct{}
	result *placing.ReviewResult
}

// NewPlanner returns a Planner whose work ends with ctx. It calls wake when work in the background has ended.
func (s *Solver) NewPlanner(ctx context.Context, wake func()) *Planner {
	return &Planner{solver: s, ctx: ctx, wake: wake}
}

// Plan returns nil while the search goes on in the background. It also returns nil if the search has failed; see TakeError.
func (p *Planner) Plan(request placing.PlanRequest) *plan.Plan {
	if p.search != nil && p.search.key != request.Key {
		p.CancelSearch()
	}
	if p.search == nil {
		p.search = p.startSearch(request)
	}
	select {
	case <-p.search.done:
		defer p.CancelSearch()
		if p.err = p.search.err; p.err != nil {
			return nil
		}
		return p.search.plan
	default:
		return nil
	}
}

// TakeError returns the error of the last search and clears it. It returns nil if that search has not failed.
func (p *Planner) TakeError() (err error) {
	err, p.err = p.err, nil
	return err
}

// CancelSearch stops a search whose plan is no longer needed.
func (p *Planner) CancelSearch() {
	if p.search != nil {
		p.search.cancel()
		p.search = nil
	}
}

func (p *Planner) startSearch(request placing.PlanRequest) *planSearch {
	solver, problem := p.solver, request.Problem
	problem.Settings.SolverTimeLimit = min(problem.Settings.SolverTimeLimit, solver.MaxTime)
	ctx, cancel := context.WithCancel(p.ctx)
	s, began := &planSearch{key: request.Key, cancel: cancel, done: make(chan struct{})}, solver.Clock.Now()
	finish := func() {
		solver.OnSolved(solver.Clock.Since(began))
		close(s.done)
	}
	// A cancellation, unlike a deadline, does not change how the solver spends its time. So a quick search that ends by
	// itself finds the same plan as a long one would.
	quick, stopQuick := context.WithCancel(ctx)
	defer stopQuick()
	if !request.Urgent {
		defer solver.Clock.AfterFunc(quickSolveTime, stopQuick).Stop()
	}
	if s.plan, s.err = solver.solveRecoveringFromPanic(quick, problem); s.err != nil || quick.Err() == nil {
		finish()
		return s
	}
	go func() {
		select {
		case solver.searching <- struct{}{}:
			s.plan, s.err = solver.solveRecoveringFromPanic(ctx, problem)
			<-solver.searching
		// If no background search is free within the Workflow's whole time limit, the Workflow runs the quick search's
		// plan. That plan is valid and has a true lower bound.
		case <-solver.Clock.After(problem.Settings.SolverTimeLimit):
		case <-ctx.Done():
		}
		finish()
		p.wake()
	}()
	return s
}

// solveRecoveringFromPanic turns a panic into an error, because a panic in the background would end the process.
func (s *Solver) solveRecoveringFromPanic(ctx context.Context, problem plan.Problem) (_ *plan.Plan, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the solver failed: %v", cause)
		}
	}()
	return s.solve(ctx, problem)
}

// Review answers a quick review at once. It starts any other review in the background, so that no ready task waits for it.
func (p *Planner) Review(request *placing.ReviewRequest) *placing.ReviewResult {
	if request.IsQuickToCompute() {
		return p.solver.reviewRecoveringFromPanic(p.ctx, request)
	}
	review := &backgroundReview{done: make(chan struct{})}
	p.review = review
	go func() {
		p.solver.reviewing <- struct{}{}
		review.result = p.solver.reviewRecoveringFromPanic(p.ctx, request)
		<-p.solver.reviewing
		close(review.done)
		p.wake()
	}()
	return nil
}

// TakeReview returns the result of a background review once.
func (p *Planner) TakeReview() (result *placing.ReviewResult, underWay bool) {
	if p.review == nil {
		return nil, false
	}
	select {
	case <-p.review.done:
		result, p.review = p.review.result, nil
		return result, false
	default:
		return nil, true
	}
}

// reviewRecoveringFromPanic runs a review. If the review fails or panics, it reports the error and returns a result that leaves the
// run as it is.
func (s *Solver) reviewRecoveringFromPanic(ctx context.Context, request *placing.ReviewRequest) (result *placing.ReviewResult) {
	defer func() {
		if cause := recover(); cause != nil {
			s.OnReviewError(fmt.Errorf("panic: %v", cause))
			result = request.ResultKeepingPlacement()
		}
	}()
	outlook, err := request.Run(ctx)
	if err != nil {
		s.OnReviewError(err)
		return request.ResultKeepingPlacement()
	}
	return request.Result(outlook)
}
