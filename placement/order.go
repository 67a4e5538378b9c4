package placement

import "slices"

// topologicalOrder lists the tasks with parents before children. It goes breadth first, starting from the sources or the
// sinks, whichever are fewer. Neighbouring tasks then lie near each other in memory, so a pass over a million tasks seldom
// misses the cache.
func topologicalOrder(n int, edges []Edge) ([]int32, error) {
	degree := [2][]int32{make([]int32, n), make([]int32, n)} // each task's number of outgoing and of incoming edges
	for _, e := range edges {
		degree[0][e.From]++
		degree[1][e.To]++
	}
	backwards := countZeros(degree[0]) < countZeros(degree[1])
	if backwards {
		slices.Reverse(degree[:])
	}
	first, waiting := append(degree[0], 0), degree[1]
	for v := range n {
		first[v+1] += first[v]
	}
	next := make([]int32, len(edges)) // the tasks that follow v are next[first[v]:first[v+1]]
	for _, e := range slices.Backward(edges) {
		if backwards {
			e.From, e.To = e.To, e.From
		}
		first[e.From]--
		next[first[e.From]] = int32(e.To)
	}

	order := make([]int32, 0, n)
	for v := range int32(n) {
		if waiting[v] == 0 {
			order = append(order, v)
		}
	}
	for i := 0; i < len(order); i++ {
		for _, v := range next[first[order[i]]:first[order[i]+1]] {
			if waiting[v]--; waiting[v] == 0 {
				order = append(order, v)
			}
		}
	}
	if len(order) < n {
		return nil, findCycle(edges, waiting, backwards)
	}
	if backwards {
		slices.Reverse(order)
	}
	return order, nil
}

func countZeros(counts []int32) (n int) {
	for _, count := range counts {
		if count == 0 {
			n++
		}
	}
	return n
}

// findCycle starts at a task that the topological sort could not reach, and follows its dependencies until a task repeats.
// The cycle that it returns starts at the task with the lowest index.
func findCycle(edges []Edge, waiting []int32, backwards bool) *CycleError {
	awaits := make([]int, len(waiting))
	var v int
	for _, e := range edges {
		if backwards {
			e.From, e.To = e.To, e.From
		}
		if waiting[e.From] > 0 {
			v, awaits[e.To] = e.To, e.From
		}
	}
	for range waiting { // after one step for each task, v must be on the cycle
		v = awaits[v]
	}
	cycle := []int{v}
	for u := awaits[v]; u != v; u = awaits[u] {
		cycle = append(cycle, u)
	}
	if !backwards {
		slices.Reverse(cycle)
	}
	lowest := slices.Index(cycle, slices.Min(cycle))
	return &CycleError{Tasks: slices.Concat(cycle[lowest:], cycle[:lowest])}
}
