package clauselearning

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/duopool/duopool/placement/internal/model"
	"github.com/duopool/duopool/placement/internal/modeltest"
)

// runChoppily stops, restarts and forgets far more often than Run would.
func runChoppily(s *Solver) (answer Feasibility, forgot bool) {
	for budget := int64(50); ; budget += 50 {
		if answer = s.SearchWithinBudget(budget); answer != Unknown {
			return answer, forgot
		}
		if len(s.nogoods) > 4 {
			s.backtrack(0)
			s.room, forgot = -moreRoom+4, true
			s.pruneNogoodsIfFull()
		}
	}
}

// TestAnswersMatchPlainBranching tightens until the answer is no. Each yes comes
// with its placement, and the no is checked by a search that learns nothing.
func TestAnswersMatchPlainBranching(t *testing.T) {
	t.Parallel()
	var conflicts, forgetful int64
	for seed := range 1000 {
		g := modeltest.RandomLayeredGraph(seed, 8, 8)
		s := New(g, model.Horizon)
		for {
			answer, forgot := runChoppily(s)
			if forgot {
				forgetful++
			}
			if answer != Feasible {
				break
			}
			if got := g.EarliestSchedule(s.Pools).Makespan; got != s.Makespan || got > s.Deadline() {
				t.Fatalf("seed %d: makespan %d, given as %d for the deadline %d", seed, got, s.Makespan, s.Deadline())
			}
			if s.TightenDeadline(s.Makespan - 1); seed%4 == 0 {
				s.PreferPools(s.Pools)
			}
		}
		if modeltest.NewFinishTimeWindows(g, s.Deadline()).Feasible(g) {
			t.Fatalf("seed %d: the deadline %d can be met", seed, s.Deadline())
		}
		conflicts += s.conflicts
	}
	if conflicts < 1000 || forgetful < 50 {
		t.Errorf("only %d conflicts, and %d searches that forgot", conflicts, forgetful)
	}
}

// A false nogood seldom changes an answer, so each is checked for itself.
func TestNoScheduleMatchesANogood(t *testing.T) {
	t.Parallel()
	checked, random := 0, rand.New(rand.NewPCG(1, 2))
	for seed := range 500 {
		g := modeltest.RandomLayeredGraph(seed, 10, 8)
		s, deadline := New(g, model.Horizon), int64(0)
		for s.SearchWithinBudget(math.MaxInt32) == Feasible {
			deadline = s.Makespan
			s.TightenDeadline(deadline - 1)
		}
		s = New(g, deadline) // which can be met, so that the nogoods are not all trivially true
		for range 8 {        // each random order and guide runs into other conflicts
			guide := make([]model.Pool, g.Len())
			s.backtrack(0)
			for _, v := range random.Perm(len(guide)) {
				guide[v] = model.Pool(random.IntN(2))
				s.candidates.decayActivities()
				s.candidates.raiseActivity(int32(v))
				s.candidates.push(int32(v))
			}
			if s.PreferPools(guide); s.SearchWithinBudget(math.MaxInt32) != Feasible {
				t.Fatalf("seed %d: the deadline %d was met before", seed, deadline)
			}
		}
		for _, n := range s.nogoods {
			if checked++; s.limitsOf(n).Feasible(g) {
				t.Fatalf("seed %d: a schedule matches %+v", seed, n)
			}
		}
	}
	if checked < 500 {
		t.Errorf("only %d nogoods were checked", checked)
	}
}

func (s *Solver) limitsOf(n nogood) modeltest.FinishTimeWindows {
	limits := modeltest.NewFinishTimeWindows(s.g, s.deadline)
	for _, l := range n.literals {
		for p, at := range l.at {
			if v := l.end.task(); l.end == finishOf(v) {
				limits.Earliest[v][p] = max(limits.Earliest[v][p], at)
			} else {
				limits.Latest[v][p] = min(limits.Latest[v][p], s.time[v][p]-at)
			}
		}
	}
	return limits
}

func TestTighteningReachesTheOptimum(t *testing.T) {
	t.Parallel()
	for seed := range 1500 {
		g := modeltest.RandomLayeredGraph(seed, 4, 4)
		s := New(g, model.Horizon)
		for s.SearchWithinBudget(math.MaxInt32) == Feasible {
			s.TightenDeadline(s.Makespan - 1)
		}
		if _, optimum := modeltest.FastestPlacement(g); s.Deadline() != optimum-1 {
			t.Fatalf("seed %d: stopped at %d, but the optimum is %d", seed, s.Deadline(), optimum)
		}
	}
}

func TestMendChangesOnlyWhatIsLate(t *testing.T) {
	t.Parallel()
	for seed := range 500 {
		g := modeltest.RandomLayeredGraph(seed, 4, 4)
		best, optimum := modeltest.FastestPlacement(g)
		s, pools, late := New(g, optimum), slices.Clone(best), g.BaselinePlacements()[0]
		if !s.RepairPlacement(pools, math.MaxInt32) || !slices.Equal(pools, best) {
			t.Fatalf("seed %d: %v was in time, but became %v", seed, best, pools)
		}
		if !s.RepairPlacement(late, math.MaxInt32) || g.EarliestSchedule(late).Makespan != optimum {
			t.Fatalf("seed %d: %v is still late", seed, late)
		}
	}
}
