// Package sample generates placement problems, from a seed, for tests and benchmarks.
package sample

import (
	"math/rand/v2"

	"github.com/duopool/duopool/placement"
)

// Graph is the input of [placement.NewGraph].
type Graph struct {
	Tasks []placement.Task
	Edges []placement.Edge
}

// ValidateAndBuild checks the tasks and edges, and converts them with [placement.NewGraph].
func (p Graph) ValidateAndBuild() (*placement.Graph, error) {
	return placement.NewGraph(p.Tasks, p.Edges)
}

// Shape is a DAG without times. Every edge leads to a task with a higher number.
type Shape struct {
	Tasks int
	Edges [][2]int
}

func (s *Shape) addTask(parents ...int) {
	for _, u := range parents {
		s.Edges = append(s.Edges, [2]int{u, s.Tasks})
	}
	s.Tasks++
}

// TimeDistributions draws the time of a task and the delay of an edge.
type TimeDistributions struct {
	Time, Delay func(*rand.Rand) [2]int64
}

func uniformBetween(low, high int64) func(*rand.Rand) [2]int64 {
	return func(r *rand.Rand) [2]int64 { return [2]int64{low + r.Int64N(high-low+1), low + r.Int64N(high-low+1)} }
}

var (
	// Spread has times and delays that vary widely, as in most real graphs.
	Spread = TimeDistributions{uniformBetween(1000, 100_000), uniformBetween(0, 50_000)}

	// Balanced makes each task three times as fast on one pool, and each delay about as long as the time that the faster
	// pool saves. Nearly every path is then critical, which is the hard case.
	Balanced = TimeDistributions{
		func(r *rand.Rand) (time [2]int64) {
			fast := r.IntN(2)
			time[fast], time[1-fast] = 900+r.Int64N(200), 2700+r.Int64N(600)
			return time
		},
		uniformBetween(1600, 2400),
	}

	// Awkward produces edge cases: equal times, zero times, tasks that can run on only one pool, and delays that are long in
	// one direction only.
	Awkward = TimeDistributions{
		func(r *rand.Rand) [2]int64 {
			time := uniformBetween(0, 5)(r)
			if r.IntN(6) == 0 {
				time[r.IntN(2)] = placement.Unavailable
			}
			return time
		},
		func(r *rand.Rand) [2]int64 {
			delay := uniformBetween(0, 4)(r)
			if r.IntN(4) == 0 {
				delay[r.IntN(2)] = 50
			}
			return delay
		},
	}
)

// WithRandomTimes returns a Graph of this shape, with task times and edge delays drawn from timing.
func (s Shape) WithRandomTimes(r *rand.Rand, timing TimeDistributions) Graph {
	p := Graph{make([]placement.Task, s.Tasks), make([]placement.Edge, len(s.Edges))}
	for v := range p.Tasks {
		p.Tasks[v].Time = timing.Time(r)
	}
	for i, e := range s.Edges {
		p.Edges[i] = placement.Edge{From: e[0], To: e[1], Delay: timing.Delay(r)}
	}
	return p
}

// Shuffled returns the same problem with its tasks and edges in a random order.
func (p Graph) Shuffled(r *rand.Rand) Graph {
	to := r.Perm(len(p.Tasks))
	q := Graph{make([]placement.Task, len(p.Tasks)), make([]placement.Edge, len(p.Edges))}
	for v, task := range p.Tasks {
		q.Tasks[to[v]] = task
	}
	for i, j := range r.Perm(len(p.Edges)) {
		e := p.Edges[i]
		q.Edges[j] = placement.Edge{From: to[e.From], To: to[e.To], Delay: e.Delay}
	}
	return q
}

// Rand returns a random number generator with the given seed.
func Rand(seed int) *rand.Rand { return rand.New(rand.NewPCG(uint64(seed), 0)) }
