package driver

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"k8s.io/utils/clock"

	"github.com/duopool/duopool/internal/engine/placing"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/planning/risk"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// slowSolver takes as long as the problem's targetMakespan, and returns a plan whose makespan is the time that it got.
func slowSolver(t *testing.T) (*Solver, *[]error) {
	var reviewErrors []error
	s := NewSolver(SolverOptions{Clock: clock.RealClock{}, OnSolved: func(time.Duration) {}, OnReviewError: func(err error) { reviewErrors = append(reviewErrors, err) }})
	s.solve = func(ctx context.Context, problem plan.Problem) (*plan.Plan, error) {
		if problem.Settings.TargetMakespan < 0 {
			panic("a bug")
		}
		began := time.Now()
		select {
		case <-ctx.Done():
		case <-time.After(min(problem.Settings.TargetMakespan, problem.Settings.SolverTimeLimit)):
		}
		solved := &plan.Plan{}
		solved.Makespan = int64(time.Since(began))
		return solved, nil
	}
	t.Cleanup(func() { time.Sleep(time.Hour) })
	return s, &reviewErrors
}

func requestFor(key string, takes, limit time.Duration) placing.PlanRequest {
	return placing.PlanRequest{Key: key, Problem: plan.Problem{Settings: dag.Settings{TargetMakespan: takes, SolverTimeLimit: limit}}}
}

func TestALongSearchGoesOnInTheBackgroundUpToTheControllersLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		solver, _ := slowSolver(t)
		woken := make(chan struct{}, 1)
		p := solver.NewPlanner(t.Context(), func() { woken <- struct{}{} })
		urgent, long := requestFor("urgent", time.Second, time.Hour), requestFor("long", time.Hour, time.Hour)
		if urgent.Urgent = true; p.Plan(requestFor("quick", time.Millisecond, time.Hour)) == nil || p.Plan(urgent) == nil || p.Plan(long) != nil || p.Plan(long) != nil {
			t.Fatal("only the long search should go to the background")
		}
		if <-woken; p.Plan(long).Makespan != int64(time.Minute) || p.TakeError() != nil {
			t.Error("the search should have had a minute")
		}
	})
}

func TestANewKeyCancelsTheSearchAndAFullSolverRunsTheQuickPlan(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		solver, _ := slowSolver(t)
		for range maxBackgroundSearches {
			p := solver.NewPlanner(t.Context(), func() {})
			p.Plan(requestFor("outdated", time.Hour, time.Hour))
			p.Plan(requestFor("current", time.Hour, time.Hour))
		}
		if synctest.Wait(); len(solver.searching) != maxBackgroundSearches {
			t.Fatalf("%d searches run", len(solver.searching))
		}
		woken := make(chan struct{})
		p, request, began := solver.NewPlanner(t.Context(), func() { close(woken) }), requestFor("third", time.Hour, time.Second), time.Now()
		p.Plan(request)
		if <-woken; p.Plan(request).Makespan != int64(quickSolveTime) || time.Since(began) != quickSolveTime+time.Second {
			t.Errorf("the third Workflow waited %s", time.Since(began))
		}
	})
}

func TestAPanicInTheSolverIsAnError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		solver, _ := slowSolver(t)
		p := solver.NewPlanner(t.Context(), nil)
		if p.Plan(requestFor("k", -1, time.Hour)) != nil || !strings.Contains(fmt.Sprint(p.TakeError()), "a bug") || p.TakeError() != nil {
			t.Error("want no plan, and the error once")
		}
	})
}

func TestOnlyALongReviewGoesToTheBackgroundAndAFailedOneChangesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		solver, reviewErrors := slowSolver(t)
		reviewOf := func(tasks int) *placing.ReviewRequest {
			problem := plan.Problem{Tasks: slices.Repeat([]placement.Task{{Time: [2]int64{2, 1}}}, tasks), Noise: make([]risk.DurationUncertainty, tasks)}
			return &placing.ReviewRequest{Review: plan.Review{Problem: problem, Flavors: make([]pools.FlavorID, tasks), Start: make([]int64, tasks)}}
		}
		p, broken := solver.NewPlanner(t.Context(), func() {}), reviewOf(2)
		if broken.Problem.Noise = nil; p.Review(reviewOf(2)) == nil || p.Review(broken) == nil || len(*reviewErrors) != 1 {
			t.Fatalf("quick reviews should be answered at once; the errors are %v", *reviewErrors)
		}
		solver.reviewing <- struct{}{}
		p.Review(reviewOf(300))
		if _, underWay := p.TakeReview(); !underWay {
			t.Fatal("the long review should wait for the other one")
		}
		<-solver.reviewing
		synctest.Wait()
		first, _ := p.TakeReview()
		if second, underWay := p.TakeReview(); first == nil || second != nil || underWay {
			t.Error("want the result once")
		}
	})
}
