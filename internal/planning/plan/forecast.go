package plan

import (
	"context"
	"slices"

	"github.com/duopool/duopool/internal/dispatch"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// Forecast returns the schedule of p when it is run as the controller runs it. Each task is on the given flavor, and each free
// slot, node or unit of parallelism goes at once to the ready task with the lowest number in rank.
func Forecast(p Problem, flavors []pools.FlavorID, rank []int64) placement.Schedule {
	return newPlacementSimulator(&p).simulate(flavors, rank)
}

// ScheduleWithFlavors is a schedule and each task's flavor in it.
type ScheduleWithFlavors struct {
	placement.Schedule
	Flavors []pools.FlavorID
}

// Evaluate schedules a placement on graph, which has the problem's tasks and edges. Where tasks must wait, the one with
// the longest path ahead goes first.
func (p *Problem) Evaluate(graph *placement.Graph, flavors []pools.FlavorID) (PricedSchedule, error) {
	if !p.HasFlavors() {
		schedule, err := graph.Evaluate(pools.EachPool(flavors), p.Settings.Slots)
		if err != nil {
			return PricedSchedule{}, err
		}
		if !p.LimitsParallelism() && !p.Settings.HasAutoscaledPool() {
			return p.Price(schedule, flavors), nil
		}
	}
	s := newPlacementSimulator(p)
	return s.simulateAndPrice(flavors, s.rankByLongestPath(flavors)), nil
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
	// nodeSlots has, for each autoscaled flavor, the dispatcher's resource that counts the slots of its nodes. nodes is
	// the queue of the last simulation, and is nil if no pool is autoscaled.
	nodeSlots pools.PerFlavor[[]dispatch.Resource]
	nodes     *nodeAwareQueue
}

func newPlacementSimulator(p *Problem) *placementSimulator {
	s := &placementSimulator{Problem: p, edges: make([]placement.Edge, len(p.Edges)), firstEdge: make([]int32, len(p.Tasks)+1)}
	w := &s.work
	w.Tasks, w.Options = make([]dispatch.Task, len(p.Tasks)), make([]dispatch.PlacementOption, p.Settings.Flavors.IDCount())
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
	for pool := range placement.Pool(2) {
		s.addOptionsOfPool(pool, whole)
	}
	offset := p.GroupLimits.AddTo(w)
	for task := range w.Tasks {
		w.Tasks[task].Started, w.Tasks[task].Group = p.Tasks[task].Started, p.GroupLimits.ParallelismGroupOf(task, offset)
	}
	return s
}

// addOptionsOfPool adds the dispatcher's option for each flavor of a pool. whole is the resource of the run's parallelism.
func (s *placementSimulator) addOptionsOfPool(pool placement.Pool, whole []dispatch.Resource) {
	w := &s.work
	common := dispatch.PlacementOption{PerTask: whole, PerWidth: w.AddResource(s.Settings.Slots[pool])}
	// The slots setting of a pool that is not shared counts tasks, however many GPUs each of them takes on its node.
	if !slices.ContainsFunc(s.Tasks, func(t placement.Task) bool { return t.Width[pool] > 1 }) {
		common = dispatch.PlacementOption{PerTask: slices.Concat(common.PerTask, common.PerWidth)}
	}
	var shared pools.PerFlavor[[]dispatch.Resource]
	for f := range s.Settings.Flavors.All() {
		if f.ID.Pool() != pool {
			continue
		}
		if f.SlotsOf == f.ID {
			shared[f.ID] = w.AddResource(s.SharedSlots[f.ID])
		}
		if s.Settings.Autoscaled.Has(f.ID) {
			s.nodeSlots[f.ID] = w.AddResource(noNodeLimit)
		}
		w.Options[f.ID] = dispatch.PlacementOption{PerTask: common.PerTask, PerWidth: slices.Concat(common.PerWidth, shared[f.SlotsOf], s.nodeSlots[f.ID])}
	}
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

func delayOf(e placement.Edge, flavors []pools.FlavorID) int64 {
	if from := flavors[e.From].Pool(); from != flavors[e.To].Pool() {
		return e.Delay[from]
	}
	return 0
}

// rankByLongestPath returns a number for each task that orders the tasks for slots, lowest first. The task with the longest
// path after it goes first.
func (s *placementSimulator) rankByLongestPath(flavors []pools.FlavorID) []int64 {
	rank := make([]int64, len(s.Tasks))
	for _, task := range slices.Backward(s.topologicalOrder()) {
		for _, e := range s.edgesFrom(task) {
			rank[task] = min(rank[task], rank[e.To]-delayOf(e, flavors))
		}
		rank[task] -= s.TimeOn(task, flavors[task])
	}
	return rank
}

func (s *placementSimulator) simulate(flavors []pools.FlavorID, rank []int64) placement.Schedule {
	w, out := &s.work, placement.Schedule{Pools: pools.EachPool(flavors), Start: make([]int64, len(flavors)), Finish: make([]int64, len(flavors))}
	for i, flavor := range flavors {
		task := &w.Tasks[i]
		task.Duration, task.Rank, task.Option, task.Width = max(s.TimeOn(i, flavor), 0), rank[i], int32(flavor), int32(max(s.Tasks[i].Width[flavor.Pool()], 1))
		if s.nodeSlots[flavor] != nil || s.HasFlavors() {
			task.Width = max(task.Width, int32(s.SlotsTakenBy(i, flavor)))
		}
	}
	w.Children = func(task int32, visit func(int32, int64)) {
		for _, e := range s.edgesFrom(int(task)) {
			visit(int32(e.To), delayOf(e, flavors))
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
	for i, pool := range out.Pools {
		out.Finish[i] = out.Start[i] + w.Tasks[i].Duration
		out.Busy[pool] += w.Tasks[i].Duration
	}
	return out
}

func (s *placementSimulator) simulateAndPrice(flavors []pools.FlavorID, rank []int64) PricedSchedule {
	schedule := s.simulate(flavors, rank)
	if s.nodes == nil {
		return s.Price(schedule, flavors)
	}
	return s.nodes.price(schedule, flavors)
}
