// Package clauselearning decides whether a graph can meet a deadline. It uses lazy clause generation: a search that learns
// from each conflict a nogood, which is a combination of pools and times that cannot all hold.
//
// The state is four lower bounds for each task, which only rise as the search goes deeper. For each pool, the head bounds
// the task's finish there, and the tail bounds its negated start. If a pool's two bounds leave no room for the task, the
// pool is closed, and both become Never. Every nogood holds for every schedule that meets the deadline, so it stays true
// when the deadline is tightened.
package clauselearning

import "github.com/duopool/duopool/placement/internal/model"

// taskStartOrFinish identifies the finish or the start of a task. It is 2*task for the head, which bounds the finish, and
// 2*task+1 for the tail, which bounds the negated start.
type taskStartOrFinish int32

func finishOf(v int32) taskStartOrFinish                      { return taskStartOrFinish(2 * v) }
func startOf(v int32) taskStartOrFinish                       { return taskStartOrFinish(2*v + 1) }
func (x taskStartOrFinish) task() int32                       { return int32(x >> 1) }
func (x taskStartOrFinish) otherEndOfTask() taskStartOrFinish { return x ^ 1 }

// Feasibility is the result of [Solver.SearchWithinBudget].
type Feasibility uint8

// These are the possible answers.
const (
	Unknown    Feasibility = iota // the limit on computation was reached; Run may be called again
	Feasible                      // the placement in Solver.Pools meets the deadline
	Infeasible                    // no placement meets the deadline
	TooDeep                       // the search has exceeded its memory limit
)

// Solver searches for a placement of one graph that meets a deadline. It is deterministic.
type Solver struct {
	// Pools and Makespan are the placement that Run has found when it returns Feasible.
	Pools    []model.Pool
	Makespan int64
	// Work measures the computation done so far, in elementary operations that take a few nanoseconds each.
	Work int64

	g         *model.Graph
	deadline  int64
	refuted   bool
	restarted int64 // the number of conflicts at the last restart

	time   [][2]int64 // each task's duration on each pool, and 0 where it cannot run
	bound  [][2]int64 // the current lower bound on each task's finish and negated start, on each pool
	latest [][2]int32 // indexed like bound: the index in trail of the bound's last increase, or none
	trail  []boundChange
	levels []int32 // the index in trail of each decision
	queue  propagationQueue

	nogoodStore
	conflictAnalysis
	branchingState
}

// New returns a solver for g and a deadline.
func New(g *model.Graph, deadline int64) *Solver {
	n := g.Len()
	s := &Solver{
		g: g, Pools: make([]model.Pool, n),
		time: make([][2]int64, n), bound: make([][2]int64, 2*n), latest: make([][2]int32, 2*n),
		queue: newPropagationQueue(n), nogoodStore: newNogoodStore(n), conflictAnalysis: newConflictAnalysis(n), branchingState: newBranchingState(n),
	}
	for v := range n {
		for p, t := range g.Time[v] {
			s.bound[finishOf(v)][p], s.bound[startOf(v)][p] = t, model.Never
			if t != model.Never {
				s.time[v][p], s.bound[startOf(v)][p] = t, -model.Never
			}
		}
		s.latest[finishOf(v)], s.latest[startOf(v)] = [2]int32{none, none}, [2]int32{none, none}
		s.queue.push(finishOf(v))
	}
	s.TightenDeadline(deadline)
	return s
}

// Deadline returns the makespan that the search is trying to meet.
func (s *Solver) Deadline() int64 { return s.deadline }

// TightenDeadline lowers the deadline, and keeps all clauses that the search has learned from conflicts.
func (s *Solver) TightenDeadline(deadline int64) {
	s.deadline = deadline
	s.AddPathToEndBounds(s.time)
}

// AddPathToEndBounds adds lower bounds, proven elsewhere, on the path from each task's start to the end of the graph. They
// have the form that [model.Graph.FillPathToEndBounds] fills in.
func (s *Solver) AddPathToEndBounds(tail [][2]int64) {
	s.backtrack(0)
	for v := range s.g.Len() {
		at := [2]int64{tail[v][0] - s.deadline, tail[v][1] - s.deadline}
		s.refuted = s.refuted || !s.assertLiteral(literal{startOf(v), [2]int64{min(at[0], model.Never), min(at[1], model.Never)}}, boundChangeCause{})
	}
	s.Work += int64(s.g.Len())
}

const (
	restartEvery = 50 // the number of conflicts between two restarts of the search
	// maxTrail limits how many increases of bounds the search records for backtracking. That limits memory on very deep
	// graphs, where each decision moves every bound.
	maxTrail = 1 << 20
)

// SearchWithinBudget searches until it has an answer, or until its count of operations, s.Work, has grown by about budget.
func (s *Solver) SearchWithinBudget(budget int64) Feasibility {
	for stop := s.Work + budget; !s.refuted; {
		switch {
		case s.Work > stop:
			return Unknown
		case len(s.trail) > maxTrail+4*len(s.bound):
			s.backtrack(0)
			return TooDeep
		case s.queue.size > 0:
			s.refuted = !s.propagate() && !s.resolveConflict()
		case s.conflicts >= s.restarted+restartEvery:
			s.restarted = s.conflicts
			s.backtrack(0)
			s.pruneNogoodsIfFull()
		case !s.decidePoolOfNextTask():
			return Feasible
		}
	}
	return Infeasible
}

// RepairPlacement changes a placement to meet the deadline. It tries to move few tasks, but does not guarantee the fewest.
// It reports whether it succeeded within the budget.
func (s *Solver) RepairPlacement(pools []model.Pool, budget int64) bool {
	s.PreferPools(pools)
	s.greedyFollowsGuide = true
	if s.SearchWithinBudget(budget) != Feasible {
		return false
	}
	copy(pools, s.Pools)
	return true
}
