package model

// This file computes lower bounds by the relaxation of Barthou and Jeannot. The relaxation lets a task run on both pools at
// once, so that each neighbour uses whichever copy suits it. The relaxed path lengths take one pass over the graph in each
// direction, and no real placement has shorter paths. A task's head is the bound on the path up to its finish, and its tail
// is the bound on the path from its start to the end.

// FillPathFromStartBounds fills in, for each task and pool, a lower bound on the path from time 0 to the task's finish there.
// The bound is at least Never on a pool where the task cannot run.
func (g *Graph) FillPathFromStartBounds(head [][2]int64) {
	for v := range g.Len() {
		var onA, onB int64
		arcs := g.Parents(v)
		for i := range arcs {
			a := &arcs[i]
			h := &head[a.Task]
			onA, onB = max(onA, min(h[0], h[1]+a.Delay[1])), max(onB, min(h[1], h[0]+a.Delay[0]))
		}
		head[v] = [2]int64{onA + g.Time[v][0], onB + g.Time[v][1]}
	}
}

// FillPathToEndBounds fills in, for each task and pool, a lower bound on the path from the task's start to the end of the graph.
// It returns the lower bound on the makespan that follows from these path lengths alone.
func (g *Graph) FillPathToEndBounds(tail [][2]int64) (bound int64) {
	for v := g.Len() - 1; v >= 0; v-- {
		var onA, onB int64
		arcs := g.Children(v)
		for i := range arcs {
			a := &arcs[i]
			t := &tail[a.Task]
			onA, onB = max(onA, min(t[0], t[1]+a.Delay[0])), max(onB, min(t[1], t[0]+a.Delay[1]))
		}
		onA, onB = onA+g.Time[v][0], onB+g.Time[v][1]
		tail[v] = [2]int64{onA, onB}
		bound = max(bound, min(onA, onB))
	}
	return bound
}

// LowerBoundOnPathViaTask returns the lower bound on the longest path through v on each pool.
func (g *Graph) LowerBoundOnPathViaTask(v int32, head, tail [][2]int64) [2]int64 {
	h, t, time := &head[v], &tail[v], &g.Time[v]
	return [2]int64{h[0] - time[0] + t[0], h[1] - time[1] + t[1]}
}

// MakespanLowerBound returns the lower bound on the makespan that follows from the bounds on the paths up to each task
// (head) and from each task to the end (tail).
func (g *Graph) MakespanLowerBound(head, tail [][2]int64) (bound int64) {
	for v := range g.Len() {
		through := g.LowerBoundOnPathViaTask(v, head, tail)
		bound = max(bound, min(through[0], through[1]))
	}
	return bound
}

// PlaceGreedilyForward places the tasks greedily, first to last. Each takes the pool on which its actual start plus its tail, the
// bound on the path from there to the end, is least. It fills in pools and finish, and returns the makespan.
func (g *Graph) PlaceGreedilyForward(tail [][2]int64, pools []Pool, finish []int64) (makespan int64) {
	for v := range g.Len() {
		ready := g.ReadyTimes(v, pools, finish)
		p := PoolWithLowerValue(ready[0]+tail[v][0], ready[1]+tail[v][1])
		pools[v], finish[v] = p, ready[p]+g.Time[v][p]
		makespan = max(makespan, finish[v])
	}
	return makespan
}

// PlaceGreedilyBackward is like PlaceGreedilyForward, but goes from the last task to the first and uses head, the bounds on
// the paths from time 0.
func (g *Graph) PlaceGreedilyBackward(head [][2]int64, pools []Pool, remaining []int64) (makespan int64) {
	for v := g.Len() - 1; v >= 0; v-- {
		ahead := g.LongestPathAfter(v, pools, remaining)
		p := PoolWithLowerValue(ahead[0]+head[v][0], ahead[1]+head[v][1])
		pools[v], remaining[v] = p, ahead[p]+g.Time[v][p]
		makespan = max(makespan, remaining[v])
	}
	return makespan
}

// RaisePathToEndBound recomputes tail[v], the lower bound on the path from v's start to the end, from the bounds of v's
// children. It never lowers the bound.
func (g *Graph) RaisePathToEndBound(v int32, tail [][2]int64) {
	for _, a := range g.Children(v) {
		t := &tail[a.Task]
		for p := range 2 {
			tail[v][p] = max(tail[v][p], g.Time[v][p]+min(t[p], t[p^1]+a.Delay[p]))
		}
	}
}
