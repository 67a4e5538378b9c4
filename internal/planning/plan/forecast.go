package plan

import (
	"context"
	"slices"
	"time"

	"github.com/duopool/duopool/internal/dispatch"
	"github.com/duopool/duopool/placement"
)

// Forecast returns how long p takes when it is run as the controller runs it. Each task is on the given pool, and each
// free slot or permit goes at once to the ready task with the lowest rank.
func Forecast(p Problem, pools []placement.Pool, rank []int64) time.Duration {
	return time.Duration(newScheduler(&p).play(pools, rank).Makespan)
}

// Evaluate schedules a placement on graph, which has the problem's tasks and edges. Where tasks must wait, the one with
// the longest path ahead goes first.
func (p *Problem) Evaluate(graph *placement.Graph, pools []placement.Pool) (placement.Schedule, error) {
	schedule, err := graph.Evaluate(pools, p.Settings.Slots)
	if err != nil || !p.LimitsParallelism() {
		return schedule, err
	}
	s := newScheduler(p)
	return s.play(pools, s.longestPathFirst(pools)), nil
}

// LimitsParallelism reports whether the run, a fan-out or a graph has a parallelism. The solver knows only the pools'
// slots.
func (p *Problem) LimitsParallelism() bool {
	return p.Settings.Parallelism > 0 || len(p.GroupLimits.Limits) > 0
}

// scheduler plays placements of one Problem with package dispatch.
type scheduler struct {
	*Problem
	work dispatch.Work
	// edges are sorted by their parent, and those of task t begin at firstEdge[t].
	edges     []placement.Edge
	firstEdge []int32
	// order is nil until parentsFirst is called.
	order []int
}

func newScheduler(p *Problem) *scheduler {
	s := &scheduler{Problem: p, edges: make([]placement.Edge, len(p.Edges)), firstEdge: make([]int32, len(p.Tasks)+1)}
	w := &s.work
	w.Tasks, w.Options = make([]dispatch.Task, len(p.Tasks)), make([]dispatch.Option, len(p.Settings.Slots))
	for _, e := range p.Edges {
		s.firstEdge[e.From]++
		w.Tasks[e.To].Parents++
	}
	for task := range p.Tasks {
		s.firstEdge[task+1] += s.firstEdge[task]
	}
	for _, e := range p.Edges {
		s.firstEdge[e.From]--
		s.edges[s.firstEdge[e.From]] = e
	}
	whole := w.AddResource(p.Settings.Parallelism)
	for pool, slots := range p.Settings.Slots {
		w.Options[pool] = dispatch.Option{PerTask: whole, PerWidth: w.AddResource(slots)}
	}
	offset := p.GroupLimits.AddTo(w)
	for task := range w.Tasks {
		w.Tasks[task].Started, w.Tasks[task].Group = p.Tasks[task].Started, p.GroupLimits.GroupOf(task, offset)
	}
	return s
}

func (s *scheduler) edgesFrom(task int) []placement.Edge {
	return s.edges[s.firstEdge[task]:s.firstEdge[task+1]]
}

func (s *scheduler) parentsFirst() []int {
	if s.order != nil {
		return s.order
	}
	seen := make([]int32, len(s.Tasks))
	for task := range s.Tasks {
		if s.work.Tasks[task].Parents == 0 {
			s.order = append(s.order, task)
		}
	}
	for i := 0; i < len(s.order); i++ {
		for _, e := range s.edgesFrom(s.order[i]) {
			if seen[e.To]++; seen[e.To] == s.work.Tasks[e.To].Parents {
				s.order = append(s.order, e.To)
			}
		}
	}
	return s.order
}

func delayOf(e placement.Edge, pools []placement.Pool) int64 {
	if pools[e.From] == pools[e.To] {
		return 0
	}
	return e.Delay[pools[e.From]]
}

// longestPathFirst returns ranks that put first the task with the longest path after it.
func (s *scheduler) longestPathFirst(pools []placement.Pool) []int64 {
	rank := make([]int64, len(s.Tasks))
	for _, task := range slices.Backward(s.parentsFirst()) {
		for _, e := range s.edgesFrom(task) {
			rank[task] = min(rank[task], rank[e.To]-delayOf(e, pools))
		}
		rank[task] -= s.Tasks[task].Time[pools[task]]
	}
	return rank
}

func (s *scheduler) play(pools []placement.Pool, rank []int64) placement.Schedule {
	w, out := &s.work, placement.Schedule{Pools: pools, Start: make([]int64, len(pools)), Finish: make([]int64, len(pools))}
	for i, pool := range pools {
		task := &w.Tasks[i]
		task.Duration, task.Rank, task.Option, task.Width = max(s.Tasks[i].Time[pool], 0), rank[i], int32(pool), int32(max(s.Tasks[i].Width[pool], 1))
	}
	w.Children = func(task int32, visit func(int32, int64)) {
		for _, e := range s.edgesFrom(int(task)) {
			visit(int32(e.To), delayOf(e, pools))
		}
	}
	// The edges form a DAG, and no item waits for another item that needs the same permit, so every task starts.
	result, _ := dispatch.Play(context.Background(), w, dispatch.NewQueue(w), out.Start)
	out.Makespan = result.Makespan
	for i, pool := range pools {
		out.Finish[i] = out.Start[i] + w.Tasks[i].Duration
		out.Busy[pool] += w.Tasks[i].Duration
	}
	return out
}
