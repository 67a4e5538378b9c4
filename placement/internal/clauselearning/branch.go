package clauselearning

import "github.com/duopool/duopool/placement/internal/model"

// brancher chooses which task to decide next. Most tasks of a real graph have slack, and are never branched on. A task
// becomes a candidate for branching if it takes part in a conflict, or if it lies on a path that misses the deadline when
// the undecided tasks are placed greedily. The candidate that was most active in recent conflicts goes first.

type branchingState struct {
	candidates         activityHeap
	guide              []model.Pool // the pool to try first for each task, or empty
	greedyFollowsGuide bool         // whether completePlacementGreedily also prefers the pools in guide
	finish             []int64
	late               []bool
}

func newBranchingState(n int32) branchingState {
	return branchingState{candidates: newActivityHeap(n), finish: make([]int64, n), late: make([]bool, n)}
}

// PreferPools makes the search try the given pool of each task first, which is good for finding similar placements. Otherwise the
// search first tries the pool on which the task has less slack, which is good for proving that the deadline cannot be met.
func (s *Solver) PreferPools(pools []model.Pool) {
	s.backtrack(0)
	s.guide = append(s.guide[:0], pools...)
}

func (s *Solver) poolIsUndecided(v int32) bool {
	b := &s.bound[finishOf(v)]
	return max(b[0], b[1]) < model.Never
}

// decidePoolOfNextTask chooses a pool for one undecided task, which opens a new decision level. It returns false if it has
// instead completed a placement that meets the deadline.
func (s *Solver) decidePoolOfNextTask() bool {
	for {
		v, ok := s.candidates.pop()
		if !ok && s.completePlacementGreedily() {
			return false
		}
		if ok && s.poolIsUndecided(v) {
			s.levels = append(s.levels, int32(len(s.trail)))
			return s.raiseBound(finishOf(v), s.preferredPool(v)^1, model.Never, boundChangeCause{})
		}
	}
}

func (s *Solver) preferredPool(v int32) model.Pool {
	if len(s.guide) > 0 {
		return s.guide[v]
	}
	head, tail, time := &s.bound[finishOf(v)], &s.bound[startOf(v)], &s.time[v]
	return model.PoolWithLowerValue(head[0]+tail[0]-time[0], head[1]+tail[1]-time[1]) ^ 1
}

// completePlacementGreedily places the undecided tasks greedily, and reports whether that meets the deadline. If not, the
// undecided tasks on the paths that miss the deadline become candidates for branching. There is always at least one, because
// propagation is exact along a path of decided tasks.
func (s *Solver) completePlacementGreedily() bool {
	g := s.g
	s.Work += int64(g.TaskAndEdgeCount())
	s.Makespan = 0
	for v := range g.Len() {
		ready, tail := g.ReadyTimes(v, s.Pools, s.finish), &s.bound[startOf(v)]
		p := model.PoolWithLowerValue(ready[0]+tail[0], ready[1]+tail[1])
		if s.greedyFollowsGuide && ready[s.guide[v]]+tail[s.guide[v]] <= 0 {
			p = s.guide[v]
		}
		s.Pools[v], s.finish[v] = p, ready[p]+s.time[v][p]
		s.Makespan = max(s.Makespan, s.finish[v])
	}
	if s.Makespan <= s.deadline {
		return true
	}
	clear(s.late)
	for v := g.Len() - 1; v >= 0; v-- {
		if !s.late[v] && s.finish[v] <= s.deadline {
			continue
		}
		if s.poolIsUndecided(v) {
			s.candidates.raiseActivity(v)
			s.candidates.push(v)
		}
		p := s.Pools[v]
		for _, a := range g.Parents(v) {
			if s.finish[a.Task]+a.DelayBetween(s.Pools[a.Task], p)+s.time[v][p] == s.finish[v] {
				s.late[a.Task] = true
				break
			}
		}
	}
	return false
}

// requeueTaskForBranching makes task v a candidate for branching again, after backtracking has undone the choice of its
// pool.
func (b *branchingState) requeueTaskForBranching(v int32) {
	if b.candidates.activity[v] > 0 {
		b.candidates.push(v)
	}
}
