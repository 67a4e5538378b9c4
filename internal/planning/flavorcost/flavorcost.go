// Package flavorcost chooses among the flavors of a graph's tasks, so that the graph costs little and still meets a deadline. It is
// the solver's cost step for tasks that have more than one option on a pool. Like that step, it assumes that no task waits for a
// slot.
//
// The problem is NP-hard even on a chain. A small part of a graph is solved exactly, and a larger one by message passing and
// annealing. The effort is limited by counting steps and not by the clock, so results are repeatable.
package flavorcost

import (
	"context"
	"math"

	"github.com/duopool/duopool/placement"
)

// Option is one way to run a task.
type Option struct {
	Pool placement.Pool
	Time int64
	Cost float64
	// The task can use the option only if it starts no sooner than EarliestStart, and ends by LatestFinish.
	EarliestStart, LatestFinish int64
}

// Problem is a graph whose tasks each have a list of options.
type Problem struct {
	Options [][]Option
	Edges   []placement.Edge
	// Order lists the tasks with parents first.
	Order []int
	// Effort is how often a task, an edge or an option may be examined in all. A million takes about 10 ms.
	Effort int
}

// Lower makes a choice of options cheaper. choice has an index into each task's options. It must keep to the options' LatestFinish,
// and does so throughout, so ctx may end at any time.
func Lower(ctx context.Context, p *Problem, choice []int) {
	whole := newGraph(p, choice)
	whole.dropUselessOptions(ctx)
	parts, size := whole.independentParts(), 0
	for _, part := range parts {
		size += part.size()
	}
	for _, part := range parts {
		if ctx.Err() == nil {
			newSearch(part).run(ctx, p.Effort/size)
		}
		for _, t := range part.tasks {
			choice[t.id] = t.options[t.chosen].id
		}
	}
}

// A direction is a way to pass over the graph. In the backward direction all times are negated and all edges reversed, so that the
// same code serves both.
type direction int

const forward, backward direction = 0, 1

// never is later than any time, and can be negated or added to without an overflow.
const never = math.MaxInt64 / 3

// graph has its tasks in topological order.
type graph struct {
	tasks []task
	edges int
}

type task struct {
	// id is the task's index in the Problem.
	id      int
	options []option
	chosen  int
	// before has the edges to the tasks that come before this one in each direction.
	before [2][]arc
}

type option struct {
	// id is the option's index in the Problem.
	id   int
	pool placement.Pool
	time int64
	cost float64
	// earliest is the earliest start in each direction. Negated, it is the latest finish in the other direction.
	earliest [2]int64
}

// arc is an edge as seen from its later end in some direction. delay is indexed by the pool of the earlier task.
type arc struct {
	task, edge int32
	delay      [2]int64
}

func newGraph(p *Problem, choice []int) *graph {
	g, position := &graph{tasks: make([]task, len(p.Order))}, make([]int32, len(p.Order))
	for at, id := range p.Order {
		t := &g.tasks[at]
		position[id], t.id, t.chosen, t.options = int32(at), id, choice[id], make([]option, len(p.Options[id]))
		for i, o := range p.Options[id] {
			t.options[i] = option{i, o.Pool, o.Time, o.Cost, [2]int64{o.EarliestStart, -min(o.LatestFinish, never)}}
		}
	}
	for _, e := range p.Edges {
		g.addEdge(position[e.From], position[e.To], e.Delay)
	}
	return g
}

func (g *graph) addEdge(parent, child int32, delay [2]int64) {
	from, to := &g.tasks[parent], &g.tasks[child]
	to.before[forward] = append(to.before[forward], arc{parent, int32(g.edges), delay})
	from.before[backward] = append(from.before[backward], arc{child, int32(g.edges), [2]int64{delay[placement.B], delay[placement.A]}})
	g.edges++
}

// taskAt returns the index of the task that comes at a position in a direction.
func (g *graph) taskAt(d direction, position int) int {
	if d == backward {
		return len(g.tasks) - 1 - position
	}
	return position
}

// size measures the work of one pass over the graph.
func (g *graph) size() int {
	size := 2 * g.edges
	for i := range g.tasks {
		size += len(g.tasks[i].options)
	}
	return size
}

// finishIfReadyAt returns when a task ends with this option, if its inputs arrive at ready.
func (o *option) finishIfReadyAt(d direction, ready int64) int64 {
	return max(ready, o.earliest[d]) + o.time
}

func (o *option) latestFinish(d direction) int64 { return -o.earliest[1-d] }
