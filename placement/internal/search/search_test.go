package search

import (
	"slices"
	"strings"
	"testing"

	"github.com/duopool/duopool/placement/internal/model"
	"github.com/duopool/duopool/placement/internal/modeltest"
)

func newWorker(g *model.Graph) *worker {
	w := &worker{g: g, best: model.NewBestSolution(g), pause: func() bool { return true }}
	w.best.TryRulesOfThumb(g)
	return w
}

func checkBounds(t *testing.T, seed int, g *model.Graph, best *model.BestSolution, optimum int64) {
	t.Helper()
	if best.LowerBound > optimum || best.Makespan != g.EarliestSchedule(best.Pools).Makespan {
		t.Fatalf("seed %d: got %+v, but the optimum is %d", seed, best, optimum)
	}
}

func TestEachStrategyAloneMatchesPlainBranching(t *testing.T) {
	t.Parallel()
	for seed := range 120 {
		g := modeltest.RandomLayeredGraph(seed, 12, 6) // large enough for several windows
		var optimum int64
		for i, strategy := range []func(*worker){(*worker).bisectDeadline, (*worker).lowerMakespan, (*worker).raiseLowerBound} {
			w := newWorker(g)
			if strategy(w); i == 0 {
				optimum = w.best.Makespan
			}
			if checkBounds(t, seed, g, w.best, optimum); !w.best.SearchCanStop() {
				t.Fatalf("seed %d: gave up at %+v", seed, w.best)
			}
		}
		if modeltest.NewFinishTimeWindows(g, optimum-1).Feasible(g) {
			t.Fatalf("seed %d: %d is not the optimum", seed, optimum)
		}
	}
}

func TestSharpenedTailsAreTrue(t *testing.T) {
	t.Parallel()
	raised := 0
	for seed := range 250 {
		g := modeltest.RandomLayeredGraph(seed, 4, 3)
		tail := make([][2]int64, g.Len())
		g.FillPathToEndBounds(tail)
		relaxed := slices.Clone(tail)
		order := sortedTasks(g, func(v int32) int64 { return -min(tail[v][0], tail[v][1]) })
		windows := splitIntoTaskBatches(order, countParentsSpanningEachSplit(g, order), 4+seed%5)
		w := newWorker(g)
		if w.tightenPathToEndBoundsByBatch(windows, tail); !slices.Equal(tail, relaxed) {
			raised++
		}
		w.solveTaskBatchesInTurn(windows, model.PathsOutsideSubgraph{Tail: tail, OwnTails: true}, g.BaselinePlacements()[0])
		_, optimum := modeltest.FastestPlacement(g)
		checkBounds(t, seed, g, w.best, optimum)
		remaining, deadline := make([]int64, g.Len()), model.Horizon
		for pools := range modeltest.PlacementsMeetingDeadline(g, &deadline) {
			g.FillPathToEndLengths(pools, remaining)
			for v, p := range pools {
				if tail[v][p] > remaining[v] {
					t.Fatalf("seed %d: task %d has the tail %d, but %v has %d", seed, v, tail[v][p], pools, remaining[v])
				}
			}
		}
	}
	if raised < 20 {
		t.Errorf("the tails of only %d graphs rose", raised)
	}
}

// chain joins graphs end to end, with one task between each and the next.
func chain(graphs []*model.Graph) *model.Graph {
	time := [][2]int64{{1, 2}}
	var edges []model.Arc
	for _, g := range graphs {
		first := int32(len(time))
		for v := range g.Len() {
			edges = append(edges, model.Arc{Owner: first - 1, Task: first + v, Delay: [2]int64{1000, 2000}},
				model.Arc{Owner: first + v, Task: first + g.Len(), Delay: [2]int64{2000, 1000}})
			for _, a := range g.Children(v) {
				edges = append(edges, model.Arc{Owner: first + v, Task: first + a.Task, Delay: a.Delay})
			}
		}
		time = append(append(time, g.Time...), [2]int64{2, 1})
	}
	return model.New(time, edges)
}

func TestSharpeningAloneSettlesAChainOfStages(t *testing.T) {
	t.Parallel()
	var stages []*model.Graph
	for i := range 200 {
		stages = append(stages, modeltest.RandomLayeredGraph(6*i+2, 3, 4))
	}
	w := newWorker(chain(stages))
	if tryQuickBoundsAndPlacements(w.g, w.best); w.best.SearchCanStop() {
		t.Fatal("the graph is too easy")
	}
	if w.tightenPathToEndBounds(); w.best.Makespan != w.best.LowerBound {
		t.Errorf("makespan %d, bound %d", w.best.Makespan, w.best.LowerBound)
	}
}

func TestTheRaceIsRepeatableAndAgreesWithOneSolver(t *testing.T) {
	t.Parallel()
	long := 0
	for seed := range 3 {
		g := modeltest.RandomLayeredGraph(6*seed+2, 18, 12)
		alone := newWorker(g)
		alone.searchFasterPlacements(alone.newSolver(g, alone.best.Makespan), alone.best, 1<<40)
		if alone.work > 2*workPerPause {
			long++
		}
		first, second := newWorker(g).best, newWorker(g).best
		runStrategiesInParallel(t.Context(), g, first, (*worker).lowerMakespan, (*worker).raiseLowerBound)
		runStrategiesInParallel(t.Context(), g, second, (*worker).lowerMakespan, (*worker).raiseLowerBound)
		if checkBounds(t, seed, g, first, alone.best.LowerBound); first.Makespan != alone.best.Makespan || !slices.Equal(first.Pools, second.Pools) {
			t.Errorf("seed %d: got %+v, then %+v, and alone %d", seed, first, second, alone.best.Makespan)
		}
	}
	if long == 0 {
		t.Error("no search took several turns")
	}
}

func TestPanicInAWorkerReachesTheCaller(t *testing.T) {
	defer func() {
		if cause, _ := recover().(string); !strings.Contains(cause, "broken strategy") {
			t.Errorf("recovered %q", cause)
		}
	}()
	inParallel([]func(){func() {}, func() { panic("broken strategy") }})
}
