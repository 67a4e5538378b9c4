package search

import (
	"cmp"
	"math/rand/v2"
	"slices"

	"github.com/duopool/duopool/placement/internal/clauselearning"
	"github.com/duopool/duopool/placement/internal/model"
)

// A window is a stretch of consecutive tasks in an order by time. No path leaves a window and comes back. So once the tasks
// before a window are placed and the lengths of the paths after it are known, the window is a small placement problem of its
// own, which the clause-learning solver solves quickly.

const (
	firstWindowSize   = 32     // the number of tasks in the smallest group of consecutive tasks that is solved by itself
	partBudgetPerTask = 10_000 // how many operations the solver may spend on a subgraph, for each task in it
)

// lowerMakespan is the strategy that finds faster placements. It alternates between searching the whole graph and searching
// windows of consecutive tasks. It keeps the windows about as large as can still be solved exactly.
func (w *worker) lowerMakespan() {
	g := w.g
	whole := w.newSolver(g, w.best.Makespan)
	random := rand.New(rand.NewPCG(1, 2))
	remaining, tail := make([]int64, g.Len()), make([][2]int64, g.Len())
	for size, stale := firstWindowSize, int64(0); w.shouldContinue(); {
		before, makespan := w.work, w.best.Makespan
		pools := slices.Clone(w.best.Pools)
		g.FillPathToEndLengths(pools, remaining)
		for v, p := range pools {
			tail[v][p], tail[v][p^1] = remaining[v], model.Never
		}
		order := sortedTasks(g, func(v int32) int64 { return -remaining[v] })
		var windows [][]int32
		for end := size/2 + random.IntN(size/2); end-size/2 < len(order); end += size / 2 {
			windows = append(windows, order[max(0, end-size):min(end, len(order))])
		}
		switch unsolvedWindows := w.solveTaskBatchesInTurn(windows, model.PathsOutsideSubgraph{Tail: tail}, pools); {
		case 2*unsolvedWindows > len(windows):
			size, stale = size-size/4, stale+1
		case w.best.Makespan == makespan:
			size += size / 3
		}
		if size > len(order)*2/3 {
			size, stale = len(order)*2/3, stale+1
		}
		size = max(size, firstWindowSize)
		// The longer that solving groups of consecutive tasks (windows) has given no faster placement, the more work goes to
		// the search of the whole graph, since only that search can prove that there is none.
		if whole != nil && w.searchFasterPlacements(whole, w.best, (1+stale)*(w.work-before)) == clauselearning.TooDeep {
			whole = nil
		}
		if w.best.Makespan < makespan {
			stale = 0
		}
	}
}

// sortedTasks sorts the tasks by a key. The key must never decrease along an edge, so that the order is topological.
func sortedTasks(g *model.Graph, key func(v int32) int64) []int32 {
	order := make([]int32, g.Len())
	for v := range order {
		order[v] = int32(v)
	}
	slices.SortFunc(order, func(u, v int32) int { return cmp.Or(cmp.Compare(key(u), key(v)), cmp.Compare(u, v)) })
	return order
}

// solveTaskBatchesInTurn finds the best pools for each window of consecutive tasks in turn, starting from pools, and keeps
// the result in w.best if it is faster. The windows may overlap. It returns how many windows it could not solve exactly.
func (w *worker) solveTaskBatchesInTurn(windows [][]int32, rest model.PathsOutsideSubgraph, pools []model.Pool) (unsolvedWindows int) {
	g, cutter := w.g, model.NewSubgraphBuilder(w.g)
	finish := make([]int64, g.Len())
	rest.Head = make([][2]int64, g.Len())
	for _, window := range windows {
		if !w.shouldContinue() {
			break
		}
		members := slices.Sorted(slices.Values(window))
		part := cutter.BuildSubgraph(members, &rest)
		best, current := model.NewBestSolution(part), model.PlacementOfSubgraph(pools, members)
		best.KeepIfFaster(current, part.FillFinishTimes(current, make([]int64, part.Len())))
		if w.solveSubgraph(part, best, partBudgetPerTask*int64(len(members))); !best.SearchCanStop() {
			unsolvedWindows++
		}
		model.CopyPlacementFromSubgraph(pools, members, best.Pools)
		for _, v := range members {
			p := pools[v]
			finish[v] = g.ReadyTimes(v, pools, finish)[p] + g.Time[v][p]
			rest.Head[v][p], rest.Head[v][p^1] = finish[v], model.Never
		}
	}
	w.best.KeepIfFaster(pools, g.FillFinishTimes(pools, finish))
	return unsolvedWindows
}
