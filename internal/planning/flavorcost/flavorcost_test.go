package flavorcost

import (
	"context"
	"math"
	"slices"
	"testing"

	"github.com/duopool/duopool/placement"
	"github.com/duopool/duopool/test/corpus/sample"
)

// randomProblem returns a problem in which faster options cost more, and a choice that meets its deadline.
func randomProblem(seed, tasks, options int) (*Problem, []int) {
	r := sample.Rand(seed)
	p, choice := &Problem{Effort: 5_000_000}, make([]int, tasks)
	for task := range tasks {
		own := make([]Option, 1+r.IntN(options))
		for i := range own {
			time := 1 + r.Int64N(100)
			own[i] = Option{Pool: placement.Pool(r.IntN(2)), Time: time, Cost: float64(120-time) * (1 + r.Float64()), EarliestStart: 20 * r.Int64N(2), LatestFinish: math.MaxInt64}
			if own[i].Time < own[choice[task]].Time {
				choice[task] = i
			}
		}
		p.Options, p.Order = append(p.Options, own), append(p.Order, task)
		for _, back := range r.Perm(min(task, 5))[:min(task, 1+r.IntN(2))] {
			p.Edges = append(p.Edges, placement.Edge{From: task - 1 - back, To: task, Delay: [2]int64{r.Int64N(30), r.Int64N(30)}})
		}
	}
	_, makespan, _ := evaluate(p, choice)
	deadline := makespan + r.Int64N(makespan/2+1)
	for task, own := range p.Options {
		for i := range own {
			if own[i].LatestFinish = deadline; i != choice[task] && r.IntN(8) == 0 {
				own[i].LatestFinish = r.Int64N(deadline)
			}
		}
	}
	return p, choice
}

// evaluate relies on the edges being sorted by their child.
func evaluate(p *Problem, choice []int) (cost float64, makespan int64, inTime bool) {
	finish, edges, inTime := make([]int64, len(choice)), p.Edges, true
	for task, chosen := range choice {
		o := p.Options[task][chosen]
		start := o.EarliestStart
		for ; len(edges) > 0 && edges[0].To == task; edges = edges[1:] {
			arrival := finish[edges[0].From]
			if from := p.Options[edges[0].From][choice[edges[0].From]].Pool; from != o.Pool {
				arrival += edges[0].Delay[from]
			}
			start = max(start, arrival)
		}
		finish[task] = start + o.Time
		cost, makespan, inTime = cost+o.Cost, max(makespan, finish[task]), inTime && finish[task] <= o.LatestFinish
	}
	return cost, makespan, inTime
}

func leastCostByBruteForce(p *Problem, choice []int) float64 {
	if len(choice) == len(p.Options) {
		if cost, _, inTime := evaluate(p, choice); inTime {
			return cost
		}
		return math.Inf(1)
	}
	least := math.Inf(1)
	for i := range p.Options[len(choice)] {
		least = min(least, leastCostByBruteForce(p, append(choice, i)))
	}
	return least
}

func TestASmallGraphGetsItsLeastCost(t *testing.T) {
	for seed := range 1000 {
		p, choice := randomProblem(seed, 1+seed%7, 4)
		Lower(t.Context(), p, choice)
		if cost, _, inTime := evaluate(p, choice); !inTime || math.Abs(cost-leastCostByBruteForce(p, nil)) > 1e-6 {
			t.Fatalf("seed %d: costs %g, in time %t; the least is %g", seed, cost, inTime, leastCostByBruteForce(p, nil))
		}
	}
}

// Enumeration would solve these graphs, so the test calls the steps that a large graph relies on.
func TestEachHeuristicComesNearTheLeastCost(t *testing.T) {
	const graphs = 150
	for name, step := range map[string]func(*search){
		"messages":  func(s *search) { s.passMessages(t.Context(), 8, 2) },
		"annealing": func(s *search) { s.anneal(t.Context(), 200) },
	} {
		var excess, excessBefore float64
		for seed := range graphs {
			p, choice := randomProblem(seed, 11, 4)
			g, least := newGraph(p, choice), leastCostByBruteForce(p, make([]int, 0, 11))
			g.dropUselessOptions(t.Context())
			s := newSearch(g)
			costOfBest := func() float64 {
				s.restoreBest()
				for _, task := range g.tasks {
					choice[task.id] = task.options[task.chosen].id
				}
				cost, _, inTime := evaluate(p, choice)
				if !inTime {
					t.Fatalf("%s, seed %d: the choice is late", name, seed)
				}
				return cost
			}
			s.takeCheapestOptionsThatFit()
			if excessBefore += costOfBest()/least - 1; s.bestCost > 0 {
				step(s)
			}
			excess += costOfBest()/least - 1
		}
		if excess/graphs > 0.015 || excess > excessBefore/2 {
			t.Errorf("%s: on average %.4f over the least cost, and %.4f without it", name, excess/graphs, excessBefore/graphs)
		}
	}
}

func TestALargeGraphStaysInTimeAndGetsTheSameChoiceAgain(t *testing.T) {
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	for seed := range 10 {
		p, first := randomProblem(seed, 300, 5)
		before, _, _ := evaluate(p, first)
		again, cutShort := slices.Clone(first), slices.Clone(first)
		Lower(t.Context(), p, first)
		Lower(t.Context(), p, again)
		Lower(cancelled, p, cutShort)
		if cost, _, inTime := evaluate(p, first); !inTime || cost >= before || !slices.Equal(first, again) {
			t.Errorf("seed %d: costs %g after %g, in time %t", seed, cost, before, inTime)
		}
		if _, _, inTime := evaluate(p, cutShort); !inTime {
			t.Errorf("seed %d: a search that was cut short is late", seed)
		}
	}
}
