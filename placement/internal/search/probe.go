package search

import "github.com/duopool/duopool/placement/internal/clauselearning"

// A probe asks whether one deadline can be met. A yes lowers the best makespan, and a no raises the lower bound. The cost
// of the answer grows steeply as the deadline nears the optimum.

// checkDeadlineFeasibility runs the solver until it has found out whether its deadline can be met, or has spent the budget. It records the
// answer in w.best.
func (w *worker) checkDeadlineFeasibility(s *clauselearning.Solver, budget int64) (answer clauselearning.Feasibility) {
	for until := w.work + budget; answer == clauselearning.Unknown && w.work < until && w.shouldContinue(); {
		if s.Deadline() >= w.best.Makespan {
			s.TightenDeadline(w.best.Makespan - 1)
		}
		answer = w.runSolverUntilPause(s, until)
	}
	recordPlacementOrLowerBound(s, answer, w.best)
	return answer
}

// bisectDeadline does a binary search for the least makespan, and stops when the check of one deadline needs more than a
// little computation. The lower bound or the best makespan is often the optimum already, so it checks those as well as the
// middle.
func (w *worker) bisectDeadline() {
	budget := workPerPause/2 + 20*int64(w.g.TaskAndEdgeCount())
	for i := 0; w.shouldContinue(); i++ {
		deadline := (w.best.LowerBound + w.best.Makespan - 1) / 2
		switch {
		case i == 0:
			deadline = w.best.LowerBound
		case i%2 == 1:
			deadline = w.best.Makespan - 1
		}
		if answer := w.checkDeadlineFeasibility(w.newSolver(w.g, deadline), budget); answer != clauselearning.Feasible && answer != clauselearning.Infeasible {
			return
		}
	}
}

// raiseLowerBound is the strategy that raises the lower bound on the makespan. It first tightens the bounds on the path after
// each task. It then proves ever higher deadlines impossible, in steps that make each proof a few times as expensive as the
// last. If a proof is too hard, the deadline is lowered, and the solver keeps what it has learned.
func (w *worker) raiseLowerBound() {
	tail := w.tightenPathToEndBounds()
	step, last := (w.best.Makespan-w.best.LowerBound)/16, int64(workPerPause)
	for w.shouldContinue() {
		s := w.newSolver(w.g, min(w.best.LowerBound+step, w.best.Makespan-1))
		for answer := clauselearning.Unknown; answer != clauselearning.Infeasible && w.shouldContinue(); {
			s.AddPathToEndBounds(tail)
			switch answer = w.checkDeadlineFeasibility(s, max(4*last, s.Work)); answer {
			case clauselearning.TooDeep:
				return
			case clauselearning.Unknown, clauselearning.Feasible:
				step /= 2
				s.TightenDeadline(min(w.best.LowerBound+step, s.Deadline()))
			}
		}
		if s.Work < last+last/2 {
			step = min(2*step+1, w.best.Makespan)
		}
		last = max(last, s.Work)
	}
}
