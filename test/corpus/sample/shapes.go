package sample

import "math/rand/v2"

// OutTree has n tasks, each below a random earlier one.
func OutTree(r *rand.Rand, n int) (s Shape) {
	for s.add(); s.Tasks < n; {
		s.add(r.IntN(s.Tasks))
	}
	return s
}

// Reversed has every edge the other way.
func (s Shape) Reversed() Shape {
	reversed := Shape{Tasks: s.Tasks}
	for _, e := range s.Edges {
		reversed.Edges = append(reversed.Edges, [2]int{s.Tasks - 1 - e[1], s.Tasks - 1 - e[0]})
	}
	return reversed
}

// Beside has both shapes, with no edge between them.
func (s Shape) Beside(other Shape) Shape {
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
	// A piece joins two terminals through the tasks from first up to, but not, end.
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

// Mesh has layers of equal width. Each task has so many random parents in the
// layer before, which may repeat. With two layers it is bipartite.
func Mesh(r *rand.Rand, layers, width, parents int) (s Shape) {
	for v := range layers * width {
		if s.add(); v >= width {
			for range parents {
				s.Edges = append(s.Edges, [2]int{(v/width-1)*width + r.IntN(width), v})
			}
		}
	}
	return s
}

// Stages is a chain of small meshes, with one task between each and the next.
func Stages(r *rand.Rand, stages, layers, width int) (s Shape) {
	s.add()
	for range stages {
		gate := s.Tasks - 1
		for range width {
			s.add(gate)
		}
		for range layers - 1 {
			above := s.Tasks - width
			for i := range width {
				s.add(above+i, above+r.IntN(width))
			}
		}
		last := make([]int, width)
		for i := range last {
			last[i] = s.Tasks - width + i
		}
		s.add(last...)
	}
	return s
}

// Random has each possible edge among n tasks with the given probability.
func Random(r *rand.Rand, n int, density float64) Shape {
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
