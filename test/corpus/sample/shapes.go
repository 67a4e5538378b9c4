package sample

import "math/rand/v2"

// OutTree returns a tree of n tasks, in which each task's parent is a random earlier task.
func OutTree(r *rand.Rand, n int) (s Shape) {
	for s.addTask(); s.Tasks < n; {
		s.addTask(r.IntN(s.Tasks))
	}
	return s
}

// Reversed returns the shape with the direction of every edge reversed.
func (s Shape) Reversed() Shape {
	reversed := Shape{Tasks: s.Tasks}
	for _, e := range s.Edges {
		reversed.Edges = append(reversed.Edges, [2]int{s.Tasks - 1 - e[1], s.Tasks - 1 - e[0]})
	}
	return reversed
}

// DisjointUnion returns a shape that contains both shapes, with no edge between them.
func (s Shape) DisjointUnion(other Shape) Shape {
	both := Shape{s.Tasks + other.Tasks, append([][2]int(nil), s.Edges...)}
	for _, e := range other.Edges {
		both.Edges = append(both.Edges, [2]int{s.Tasks + e[0], s.Tasks + e[1]})
	}
	return both
}

// SeriesParallel is a two-terminal series-parallel graph of n tasks, at least
// two. Some of its edges are transitive, and some repeated.
func SeriesParallel(r *rand.Rand, n int) Shape {
	s := Shape{Tasks: n}
	// A piece is a subgraph that is still to be built between source and sink. Its inner tasks are first to end-1.
	type piece struct{ source, sink, first, end int }
	for pieces := []piece{{0, n - 1, 1, n - 1}}; len(pieces) > 0; {
		p := pieces[len(pieces)-1]
		pieces = pieces[:len(pieces)-1]
		if p.first == p.end {
			s.Edges = append(s.Edges, [2]int{p.source, p.sink})
			continue
		}
		if cut := p.first + r.IntN(p.end-p.first); r.IntN(5) < 3 {
			pieces = append(pieces, piece{cut, p.sink, cut + 1, p.end}, piece{p.source, cut, p.first, cut})
		} else {
			pieces = append(pieces, piece{p.source, p.sink, cut, p.end}, piece{p.source, p.sink, p.first, cut})
		}
	}
	return s
}

// RandomLayers returns layers of width tasks each. Each task gets the given number of random parents in the layer before, which may
// repeat. With two layers the graph is bipartite.
func RandomLayers(r *rand.Rand, layers, width, parents int) (s Shape) {
	for v := range layers * width {
		if s.addTask(); v >= width {
			for range parents {
				s.Edges = append(s.Edges, [2]int{(v/width-1)*width + r.IntN(width), v})
			}
		}
	}
	return s
}

// ChainOfLayeredStages returns a chain of small layered graphs, with a single task that joins each to the next.
func ChainOfLayeredStages(r *rand.Rand, stages, layers, width int) (s Shape) {
	s.addTask()
	for range stages {
		gate := s.Tasks - 1
		for range width {
			s.addTask(gate)
		}
		for range layers - 1 {
			above := s.Tasks - width
			for i := range width {
				s.addTask(above+i, above+r.IntN(width))
			}
		}
		last := make([]int, width)
		for i := range last {
			last[i] = s.Tasks - width + i
		}
		s.addTask(last...)
	}
	return s
}

// RandomShape returns a shape of n tasks, in which each possible edge exists with the probability given by `density`.
func RandomShape(r *rand.Rand, n int, density float64) Shape {
	s := Shape{Tasks: n}
	for v := range n {
		for u := range v {
			if r.Float64() < density {
				s.Edges = append(s.Edges, [2]int{u, v})
			}
		}
	}
	return s
}
