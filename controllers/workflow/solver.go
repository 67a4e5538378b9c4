package workflow

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"k8s.io/utils/clock"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/duopool/duopool/internal/engine/decide"
	"github.com/duopool/duopool/internal/planning/plan"
)

const (
	// quickSolveTime is enough for nearly every Workflow, and all that a reconcile will wait.
	quickSolveTime = 100 * time.Millisecond
	longSearches   = 2
)

// solver answers quick questions within the reconcile and long ones in the background, a few at a
// time, so that a hard Workflow holds up neither a worker nor the other Workflows.
type solver struct {
	maxTime time.Duration
	clock   clock.WithDelayedExecution
	// These are semaphores for the searches and the reviews in the background.
	longRunning, reviewing chan struct{}

	ctx   context.Context
	queue workQueue
}

// search is a solve in the background. plan and err may be read once done is closed.
type search struct {
	key    string
	cancel context.CancelFunc
	done   chan struct{}
	plan   *plan.Plan
	err    error
}

func newSolver(maxTime time.Duration, clock clock.WithDelayedExecution) *solver {
	return &solver{maxTime: cmp.Or(maxTime, time.Minute), clock: clock, longRunning: make(chan struct{}, longSearches), reviewing: make(chan struct{}, 1)}
}

// start is called before the first reconcile.
func (s *solver) start(ctx context.Context, queue workQueue) { s.ctx, s.queue = ctx, queue }

// answer returns the plan for q, or nil if the Workflow will be enqueued when there is one.
func (s *solver) answer(state *workflowState, q *decide.Question) (*decide.Answer, error) {
	if q == nil || (state.search != nil && state.search.key != q.Key) {
		state.stopSearch()
	}
	if q == nil {
		return nil, nil
	}
	if state.search == nil {
		state.search = s.begin(reconcile.Request{NamespacedName: state.key}, q)
	}
	select {
	case <-state.search.done:
		defer state.stopSearch()
		return &decide.Answer{Key: q.Key, Plan: state.search.plan}, state.search.err
	default:
		return nil, nil
	}
}

func (s *solver) begin(request reconcile.Request, q *decide.Question) *search {
	problem := q.Problem
	problem.Settings.SolverTimeLimit = min(problem.Settings.SolverTimeLimit, s.maxTime)
	ctx, cancel := context.WithCancel(s.ctx)
	search := &search{key: q.Key, cancel: cancel, done: make(chan struct{})}
	began := s.clock.Now()
	finish := func() {
		solveSeconds.Observe(s.clock.Since(began).Seconds())
		close(search.done)
	}

	if q.Renewal {
		search.plan, search.err = solve(ctx, problem)
		finish()
		return search
	}
	// A cancellation, unlike a deadline, does not change how the solver spends its time. So a quick
	// solve that ends by itself is the same as a long one.
	quick, stop := context.WithCancel(ctx)
	defer stop()
	defer s.clock.AfterFunc(quickSolveTime, stop).Stop()
	search.plan, search.err = solve(quick, problem)
	if search.err != nil || quick.Err() == nil {
		finish()
		return search
	}
	go func() {
		select {
		case s.longRunning <- struct{}{}:
			search.plan, search.err = solve(ctx, problem)
			<-s.longRunning
		// Rather than queue without end, run the quick plan: it is valid, and its bound is true.
		case <-s.clock.After(problem.Settings.SolverTimeLimit):
		case <-ctx.Done():
		}
		finish()
		s.queue.Add(request)
	}()
	return search
}

func solve(ctx context.Context, problem plan.Problem) (p *plan.Plan, err error) {
	// controller-runtime recovers from a panic in a reconcile, but not from one in the background.
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the solver failed: %v", cause)
		}
	}()
	return plan.Solve(ctx, problem, nil)
}

func (s *workflowState) stopSearch() {
	if s.search != nil {
		s.search.cancel()
		s.search = nil
	}
}
