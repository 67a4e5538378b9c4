package search

import (
	"slices"

	"github.com/duopool/duopool/placement/internal/model"
)

// A task's tail is a lower bound on the path from its start to the end of the graph. The quick tails of FillPathToEndBounds fall
// further short the deeper the graph is, and this file tightens them. It cuts the graph into windows of consecutive tasks,
// and goes through them from last to first. For each task with a child in a later window, it replaces the tail with the true
// optimum of the task's descendants in that window, given their tails. The tails then fall short only at the cuts. A cut
// through a single task loses nothing, so placing the windows in turn then attains the bound.

// tightenPathToEndBounds returns, for each task and pool, a lower bound on the path from the task's start to the end of the
// graph. It tightens the bounds by solving ever larger groups of consecutive tasks (windows) exactly, until one is too hard.
func (w *worker) tightenPathToEndBounds() [][2]int64 {
	g := w.g
	tail := make([][2]int64, g.Len())
	g.FillPathToEndBounds(tail)
	order := sortedTasks(g, func(v int32) int64 { return -min(tail[v][0], tail[v][1]) })
	exits := countParentsSpanningEachSplit(g, order)
	for size := firstWindowSize; size <= len(order)/2 && w.shouldContinue(); size *= 2 {
		windows := splitIntoTaskBatches(order, exits, size)
		unsolvedParts := w.tightenPathToEndBoundsByBatch(windows, tail)
		w.solveTaskBatchesInTurn(windows, model.PathsOutsideSubgraph{Tail: tail, OwnTails: true}, slices.Clone(w.best.Pools))
		if unsolvedParts > 0 {
			break
		}
	}
	return tail
}

// countParentsSpanningEachSplit returns, for each position i in order, how many tasks before i
// have a child from i on.
func countParentsSpanningEachSplit(g *model.Graph, order []int32) []int {
	position, exits := make([]int, len(order)), make([]int, len(order)+1)
	for i, v := range slices.Backward(order) {
		position[v] = i
		last := i
		for _, a := range g.Children(v) {
			last = max(last, position[a.Task])
		}
		exits[i+1]++
		exits[last+1]--
	}
	for i := range order {
		exits[i+1] += exits[i]
	}
	return exits
}

// splitIntoTaskBatches cuts order into windows of maxSize/2 to maxSize consecutive tasks. It cuts where the fewest tasks
// have a child beyond the cut, as counted in tasksCrossing.
func splitIntoTaskBatches(order []int32, tasksCrossing []int, maxSize int) (windows [][]int32) {
	start := 0
	for start+maxSize < len(order) {
		cut := start + maxSize
		for i := cut; i >= start+maxSize/2; i-- {
			if tasksCrossing[i] < tasksCrossing[cut] {
				cut = i
			}
		}
		windows, start = append(windows, order[start:cut]), cut
	}
	return append(windows, order[start:])
}

// tightenPathToEndBoundsByBatch raises tail, the lower bounds on the path from each task's start to the end, by solving
// small subgraphs within the given windows, which are groups of consecutive tasks. It returns how many of them it could not
// solve exactly.
func (w *worker) tightenPathToEndBoundsByBatch(windows [][]int32, tail [][2]int64) (unsolvedParts int) {
	g, cutter := w.g, model.NewSubgraphBuilder(w.g)
	rest := &model.PathsOutsideSubgraph{Head: make([][2]int64, g.Len()), Tail: tail, OwnTails: true}
	head, window := make([][2]int64, g.Len()), make([]int, g.Len())
	g.FillPathFromStartBounds(head)
	for i, members := range windows {
		for _, v := range members {
			window[v] = i
		}
	}
	for i, members := range slices.Backward(windows) {
		for _, v := range slices.Backward(members) {
			g.RaisePathToEndBound(v, tail)
			reach := i
			if slices.ContainsFunc(g.Children(v), func(a model.Arc) bool { return window[a.Task] > i }) {
				reach++
			}
			if (reach > i || len(g.Parents(v)) == 0) && unsolvedParts < len(windows) && w.shouldContinue() {
				below := descendants(g, v, func(u int32) bool { return window[u] <= reach })
				unsolvedParts += w.tightenFirstTaskPathToEndBound(cutter.BuildSubgraph(below, rest), &tail[v])
			}
			through := g.LowerBoundOnPathViaTask(v, head, tail)
			w.best.RaiseLowerBound(min(through[0], through[1]))
		}
	}
	return unsolvedParts
}

// tightenFirstTaskPathToEndBound solves a subgraph that consists of one task and some of its descendants, once for each pool
// of that task. It stores the proven lower bounds in tail, and returns for how many pools it could not solve the subgraph
// exactly.
func (w *worker) tightenFirstTaskPathToEndBound(part *model.Graph, tail *[2]int64) (unsolvedPools int) {
	time := part.Time[model.Anchors]
	for p, t := range time {
		if t == model.Never {
			continue
		}
		part.Time[model.Anchors][p], part.Time[model.Anchors][p^1] = t, model.Never
		best := model.NewBestSolution(part)
		best.RaiseLowerBound(tail[p])
		if w.solveSubgraph(part, best, partBudgetPerTask*int64(part.Len())); !best.SearchCanStop() {
			unsolvedPools++
		}
		tail[p] = best.LowerBound
	}
	return unsolvedPools
}

// descendants returns, in ascending order, v and the tasks that it reaches through tasks that `include` accepts.
func descendants(g *model.Graph, v int32, include func(int32) bool) []int32 {
	found, seen := []int32{v}, map[int32]bool{}
	for i := 0; i < len(found); i++ {
		for _, a := range g.Children(found[i]) {
			if include(a.Task) && !seen[a.Task] {
				found, seen[a.Task] = append(found, a.Task), true
			}
		}
	}
	slices.Sort(found)
	return found
}
