package sample

import (
	"math/rand/v2"

	"github.com/duopool/duopool/placement"
)

// Cholesky returns the task graph of a tiled Cholesky factorisation, for a matrix of tiles by tiles blocks. It has about
// tiles³/6 tasks. The times are modelled: the updates gain much from a GPU and the diagonal step little, and each time
// varies by a tenth.
func Cholesky(r *rand.Rand, tiles int) (p Graph) {
	writer := make([]int, tiles*tiles) // 1 plus the last task to write each tile, or 0 for none
	kernel := func(onA, onB int64, writes int, reads ...int) {
		for _, tile := range append(reads, writes) {
			if writer[tile] > 0 {
				p.Edges = append(p.Edges, placement.Edge{From: writer[tile] - 1, To: len(p.Tasks), Delay: [2]int64{200, 200}})
			}
		}
		p.Tasks = append(p.Tasks, placement.Task{Time: [2]int64{onA + r.Int64N(onA/10), onB + r.Int64N(onB/10)}})
		writer[writes] = len(p.Tasks)
	}
	for k := range tiles {
		kernel(400, 600, k*tiles+k)
		for i := k + 1; i < tiles; i++ {
			kernel(900, 300, i*tiles+k, k*tiles+k)
		}
		for i := k + 1; i < tiles; i++ {
			kernel(800, 150, i*tiles+i, i*tiles+k)
			for j := k + 1; j < i; j++ {
				kernel(1500, 100, i*tiles+j, i*tiles+k, j*tiles+k)
			}
		}
	}
	return p
}

// Literal is a variable of a formula, or its negation.
type Literal struct {
	Variable int
	Negated  bool
}

// Formula is an instance of 3-SAT.
type Formula struct {
	Variables int
	Clauses   [][3]Literal
}

// RandomFormula draws clauses of three different variables.
func RandomFormula(r *rand.Rand, variables, clauses int) Formula {
	f := Formula{variables, make([][3]Literal, clauses)}
	for c := range f.Clauses {
		for i, x := range r.Perm(variables)[:3] {
			f.Clauses[c][i] = Literal{x, r.IntN(2) == 0}
		}
	}
	return f
}

// ToPlacementGraph encodes the formula as a placement problem, as in Theorem 1 of the paper by Ait Aba, Munier Kordon and Pallez.
// The graph's least makespan is at most 2 if f is satisfiable, and 3 if not. Pool A stands for true.
func (f Formula) ToPlacementGraph() Graph {
	p := Graph{Tasks: make([]placement.Task, 2*f.Variables)} // 2x is the first task of variable x, 2x+1 its last
	edge := func(from, to int, delay int64) {
		p.Edges = append(p.Edges, placement.Edge{From: from, To: to, Delay: [2]int64{delay, delay}})
	}
	for x := range f.Variables {
		edge(2*x, 2*x+1, 3)
	}
	for _, clause := range f.Clauses {
		for i, l := range clause {
			v, time := len(p.Tasks), [2]int64{0, 1}
			if l.Negated {
				time = [2]int64{1, 0}
			}
			p.Tasks = append(p.Tasks, placement.Task{Time: time})
			if i == 0 {
				edge(v, 2*l.Variable+1, 3)
			} else {
				edge(v-1, v, 0)
				edge(2*l.Variable, v, 3)
			}
		}
	}
	return p
}
