package model

import (
	"cmp"
	"slices"
)

// New builds a graph from its edges, each given as an Arc whose Owner is the parent. It merges repeated edges, and takes
// ownership of both slices.
func New(time [][2]int64, edges []Arc) *Graph {
	g := &Graph{Time: time, children: make([]Arc, len(edges))}
	g.firstChild = groupArcsByTask(len(time), edges, g.children, false)
	g.mergeDuplicateEdges()
	g.parents = edges[:len(g.children)]
	g.firstParent = groupArcsByTask(len(time), g.children, g.parents, true)
	return g
}

// blockBits is the base-2 logarithm of the number of tasks whose edges fit in the processor's cache.
const blockBits = 12

// groupArcsByTask copies the arcs (edges as seen from one task, their Owner) of `from` into `to`, sorted by Owner, so that
// the arcs of task v are to[first[v]:first[v+1]]. If reverse is true, it swaps each arc's ends first. It sorts by block of
// tasks and then within each block, because on a large graph one pass would miss the cache at every arc.
func groupArcsByTask(taskCount int, from, to []Arc, reverse bool) (first []int32) {
	end := make([]int32, taskCount>>blockBits+2) // the index at which each block ends, once the blocks are filled
	for _, a := range from {
		if reverse {
			a.Owner = a.Task
		}
		end[a.Owner>>blockBits+1]++
	}
	toPrefixSums(end)
	for _, a := range from {
		if reverse {
			a.Owner, a.Task = a.Task, a.Owner
		}
		to[end[a.Owner>>blockBits]] = a
		end[a.Owner>>blockBits]++
	}

	first = make([]int32, taskCount+2)
	for i := range to {
		first[to[i].Owner+2]++
	}
	toPrefixSums(first)
	var block []Arc
	var start int32
	for _, end := range end {
		block, start = append(block[:0], to[start:end]...), end
		for _, a := range block {
			to[first[a.Owner+1]] = a
			first[a.Owner+1]++
		}
	}
	return first[:taskCount+1]
}

func toPrefixSums(counts []int32) {
	for i := 1; i < len(counts); i++ {
		counts[i] += counts[i-1]
	}
}

func (g *Graph) mergeDuplicateEdges() {
	var kept int32
	for u := range g.Len() {
		arcs := g.Children(u)
		slices.SortFunc(arcs, func(a, b Arc) int { return cmp.Compare(a.Task, b.Task) })
		g.firstChild[u] = kept
		for _, a := range arcs {
			if kept > g.firstChild[u] && g.children[kept-1].Task == a.Task {
				d := &g.children[kept-1].Delay
				d[0], d[1] = max(d[0], a.Delay[0]), max(d[1], a.Delay[1])
				continue
			}
			g.children[kept] = a
			kept++
		}
	}
	g.firstChild[g.Len()], g.children = kept, g.children[:kept]
}
