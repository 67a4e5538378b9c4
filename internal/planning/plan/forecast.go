package plan

import (
	"context"
	"slices"

	"github.com/duopool/duopool/internal/dispatch"
	"github.com/duopool/duopool/placement"
)

// Forecast returns the schedule of p when it is run as the controller runs it. Each task is on the given pool, and each free
// slot, node or unit of parallelism goes at once to the ready task with the lowest number in rank.
func Forecast(p Problem, pools []placement.Pool, rank []int64) placement.Schedule {
	return newPlacementSimulator(&p).simulate(pools, rank)
}

// Evaluate schedules a placement on graph, which has the problem's tasks and edges. Where tasks must wait, the one with
// the longest path ahead goes first.
func (p *Problem) Evaluate(graph *placement.Graph, pools []placement.Pool) (PricedSchedule, error) {
	schedule, err := graph.Evaluate(pools, p.Settings.Slots)
	if err != nil {
		return PricedSchedule{}, err
	}
	if !p.LimitsParallelism() && !p.Settings.HasAutoscaledPool() {
		return p.Price(schedule), nil
	}
	s := newPlacementSimulator(p)
	return s.simulateAndPrice(pools, s.rankByLongestPath(pools)), nil
}

// LimitsParallelism reports whether the run, a fan-out or a graph has a parallelism. The solver knows only the pools'
// slots.
func (p *Problem) LimitsParallelism() bool {
	return p.Settings.Parallelism > 0 || len(p.GroupLimits.Limits) > 0
}

// placementSimulator simulates runs of one Problem with different placements. It uses package dispatch.
type placementSimulator struct {
	*Problem
	work dispatch.Work
	// edges are sorted by their parent, and those of task t begin at firstEdge[t].
	edges     []placement.Edge
	firstEdge []int32
	// order is nil until topologicalOrder is called.
	order []int
	// nodeSlots has, for each autoscaled pool, the dispatcher's resource that counts the slots of the pool's nodes. nodes is
	// the queue of the last simulation, and is nil if no pool is autoscaled.
	nodeSlots [2][]dispatch.Resource
	nodes     *nodeAwareQueue
}

func newPlacementSimulator(p *Problem) *placementSimulator {
	s := &placementSimulator{Problem: p, edges: make([]placement.Edge, len(p.Edges)), firstEdge: make([]int32, len(p.Tasks)+1)}
	w := &s.work
	w.Tasks, w.Options = make([]dispatch.Task, len(p.Tasks)), make([]dispatch.PlacementOption, len(p.Settings.Slots))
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
		option := dispatch.PlacementOption{PerTask: whole, PerWidth: w.AddResource(slots)}
		if p.Nodes[pool].Autoscaled() {
			// The slots setting of a pool that is not shared counts tasks, however many GPUs each of them takes on its
			// node.
			if !slices.ContainsFunc(p.Tasks, func(t placement.Task) bool { return t.Width[pool] > 1 }) {
				option = dispatch.PlacementOption{PerTask: slices.Concat(option.PerTask, option.PerWidth)}
			}
			s.nodeSlots[pool] = w.AddResource(noNodeLimit)
			option.PerWidth = slices.Concat(option.PerWidth, s.nodeSlots[pool])
		}
		w.Options[pool] = option
	}
	offset := p.GroupLimits.AddTo(w)
	for task := range w.Tasks {
		w.Tasks[task].Started, w.Tasks[task].Group = p.Tasks[task].Started, p.GroupLimits.ParallelismGroupOf(task, offset)
	}
	return s
}

func (s *placementSimulator) edgesFrom(task int) []placement.Edge {
	return s.edges[s.firstEdge[task]:s.firstEdge[task+1]]
}

func (s *placementSimulator) topologicalOrder() []int {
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

// rankByLongestPath returns a number for each task that orders the tasks for slots, lowest first. The task with the longest
// path after it goes first.
func (s *placementSimulator) rankByLongestPath(pools []placement.Pool) []int64 {
	rank := make([]int64, len(s.Tasks))
	for _, task := range slices.Backward(s.topologicalOrder()) {
		for _, e := range s.edgesFrom(task) {
			rank[task] = min(rank[task], rank[e.To]-delayOf(e, pools))
		}
		rank[task] -= s.Tasks[task].Time[pools[task]]
	}
	return rank
}

func (s *placementSimulator) simulate(pools []placement.Pool, rank []int64) placement.Schedule {
	w, out := &s.work, placement.Schedule{Pools: pools, Start: make([]int64, len(pools)), Finish: make([]int64, len(pools))}
	for i, pool := range pools {
		task := &w.Tasks[i]
		task.Duration, task.Rank, task.Option, task.Width = max(s.Tasks[i].Time[pool], 0), rank[i], int32(pool), int32(max(s.Tasks[i].Width[pool], 1))
		if s.nodeSlots[pool] != nil {
			task.Width = max(task.Width, int32(s.nodeSlotsTakenBy(i, pool)))
		}
	}
	w.Children = func(task int32, visit func(int32, int64)) {
		for _, e := range s.edgesFrom(int(task)) {
			visit(int32(e.To), delayOf(e, pools))
		}
	}
	var picker dispatch.TaskPicker
	if s.Settings.HasAutoscaledPool() {
		s.nodes = newNodeAwareQueue(s)
		picker = s.nodes
	} else {
		picker = dispatch.NewQueue(w)
	}
	// The edges form a DAG, and no item waits for another item under the same limit on parallelism, so every task starts.
	result, _ := dispatch.Simulate(context.Background(), w, picker, out.Start)
	out.Makespan = result.Makespan
	for i, pool := range pools {
		out.Finish[i] = out.Start[i] + w.Tasks[i].Duration
		out.Busy[pool] += w.Tasks[i].Duration
	}
	return out
}

func (s *placementSimulator) simulateAndPrice(pools []placement.Pool, rank []int64) PricedSchedule {
	schedule := s.simulate(pools, rank)
	if s.nodes == nil {
		return s.Price(schedule)
	}
	return s.nodes.price(schedule)
}
