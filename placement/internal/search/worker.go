package search

import (
	"github.com/duopool/duopool/placement/internal/clauselearning"
	"github.com/duopool/duopool/placement/internal/model"
)

// workPerPause is how many elementary operations a search worker does before it pauses to check for cancellation and to
// exchange results. That many operations take about ten milliseconds.
const workPerPause = 500_000

// worker runs one search strategy, and counts its operations so that it pauses at the same points in every run.
type worker struct {
	g    *model.Graph
	best *model.BestSolution // the best so far; other workers' results are merged into it while this one pauses
	// pause is called after every workPerPause operations, to let the workers exchange results. It reports whether to go on.
	pause func() bool

	work    int64
	stopped bool
}

func (w *worker) shouldContinue() bool { return !w.stopped && !w.best.SearchCanStop() }

func (w *worker) addWorkAndPauseIfDue(work int64) {
	if w.work/workPerPause != (w.work+work)/workPerPause && !w.stopped {
		w.stopped = !w.pause()
	}
	w.work += work
}

// runSolverUntilPause runs the solver until the worker must next pause to check for cancellation and exchange results, or
// until its count of operations, w.work, reaches workLimit.
func (w *worker) runSolverUntilPause(s *clauselearning.Solver, workLimit int64) clauselearning.Feasibility {
	before := s.Work
	answer := s.SearchWithinBudget(min(workLimit-w.work, workPerPause-w.work%workPerPause))
	w.addWorkAndPauseIfDue(s.Work - before + 1)
	return answer
}

// newSolver returns a new clause-learning solver, and counts the work of creating it.
func (w *worker) newSolver(g *model.Graph, deadline int64) *clauselearning.Solver {
	w.addWorkAndPauseIfDue(200 + 10*int64(g.Len()))
	return clauselearning.New(g, deadline)
}

// searchFasterPlacements uses s to look for ever faster placements near best. It stops when s proves that there is none, or
// when the budget is spent.
func (w *worker) searchFasterPlacements(s *clauselearning.Solver, best *model.BestSolution, budget int64) (answer clauselearning.Feasibility) {
	for until := w.work + budget; w.work < until && w.shouldContinue() && !best.SearchCanStop() && answer != clauselearning.TooDeep; {
		if s.Deadline() >= best.Makespan {
			s.TightenDeadline(best.Makespan - 1)
			s.PreferPools(best.Pools)
		}
		answer = w.runSolverUntilPause(s, until)
		recordPlacementOrLowerBound(s, answer, best)
	}
	return answer
}

func recordPlacementOrLowerBound(s *clauselearning.Solver, answer clauselearning.Feasibility, best *model.BestSolution) {
	switch answer {
	case clauselearning.Feasible:
		best.KeepIfFaster(s.Pools, s.Makespan)
	case clauselearning.Infeasible:
		best.RaiseLowerBound(s.Deadline() + 1)
	}
}

// solveSubgraph improves best, the best placement and lower bound so far for the subgraph g, within the budget.
func (w *worker) solveSubgraph(g *model.Graph, best *model.BestSolution, budget int64) {
	w.addWorkAndPauseIfDue(8 * int64(g.TaskAndEdgeCount()))
	if tryQuickBoundsAndPlacements(g, best); !best.SearchCanStop() {
		w.searchFasterPlacements(w.newSolver(g, best.Makespan), best, budget)
	}
}
