package plan

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/duopool/duopool/internal/planning/nodes"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// withoutNodeCosts returns a simpler problem for the solver. Nodes cost nothing in it, and their only effect is that no task
// starts before its pool's first node is ready. That wait is modelled as the delay of an edge from an extra task on the
// other pool, which is appended to the problem's tasks. So the solver's lower bound holds for the real problem, and is
// met if nodes are started ahead. With flavors, each pool has its tasks' fastest flavors, its soonest node and the slots of all its
// flavors.
func (p *Problem) withoutNodeCosts() Problem {
	relaxed := p.WithAutoscaledPools(&nodes.Supply{})
	relaxed.Tasks, relaxed.Edges, relaxed.NodeLimit = slices.Clip(p.Tasks), slices.Clip(p.Edges), NodeLimit{}
	relaxed.options, relaxed.SharedSlots = nil, pools.PerFlavor[int]{}
	var used pools.FlavorSet
	for task := range p.Tasks {
		used |= p.FlavorsOf(task)
	}
	_, earliestStart, _ := newPlacementSimulator(p).minDurationsAndPaths()
	for pool := range placement.Pool(2) {
		readyAt, source := p.firstNodeReadyAt(used&pools.FlavorsOf(pool)), len(relaxed.Tasks)
		if shared := p.sharedSlotsOf(used & pools.FlavorsOf(pool)); shared > 0 {
			relaxed.Settings.Slots[pool] = min(cmp.Or(p.Settings.Slots[pool], shared), shared)
		}
		var delay [2]int64
		delay[pool.Other()] = readyAt
		edgesBefore := len(relaxed.Edges)
		for task := range p.Tasks {
			// An edge that can delay nothing is left out, because it could turn a tree into a graph that needs a search.
			if t := &p.Tasks[task]; t.Time[pool] > 0 && !t.Started && earliestStart[task] < readyAt {
				relaxed.Edges = append(relaxed.Edges, placement.Edge{From: source, To: task, Delay: delay})
			}
		}
		if len(relaxed.Edges) > edgesBefore {
			var instant placement.Task
			instant.Time[pool] = placement.Unavailable
			relaxed.Tasks = append(relaxed.Tasks, instant)
		}
	}
	if limits := &relaxed.GroupLimits; limits.ItemOf != nil {
		limits.ItemOf = slices.Concat(limits.ItemOf, make([]int32, len(relaxed.Tasks)-len(p.Tasks)))
	}
	return relaxed
}

// firstNodeReadyAt returns the time before which no task can start on any of some flavors.
func (p *Problem) firstNodeReadyAt(flavors pools.FlavorSet) int64 {
	first := int64(noDeadline)
	for flavor := range flavors.All() {
		first = min(first, p.Nodes[flavor].FirstNodeReadyAt())
	}
	return first
}

// sharedSlotsOf returns the shared slots of some flavors together, or 0 if any of them has no limit.
func (p *Problem) sharedSlotsOf(flavors pools.FlavorSet) (slots int) {
	var queues pools.FlavorSet
	for flavor := range flavors.All() {
		queues |= pools.SetOf(p.Settings.Flavors.Get(flavor).SlotsOf)
	}
	for queue := range queues.All() {
		if p.SharedSlots[queue] == 0 {
			return 0
		}
		slots += p.SharedSlots[queue]
	}
	return slots
}

// allowedMakespan returns the makespan that the problem's TargetMakespan or MaxSlowdown allows, or 0 if it has neither.
//
// A slowdown counts from the fastest plan of the whole run. If it counted from the fastest plan of what is left, each new
// plan would add it again.
func (p *Problem) allowedMakespan(ctx context.Context) (int64, error) {
	if p.Settings.MaxSlowdown == 0 {
		return int64(p.Settings.TargetMakespan), nil
	}
	ctx, cancel := withFractionOfTimeLeft(ctx, 0.4)
	defer cancel()
	fastest := cmp.Or(p.wholeRun, p).WithoutUnmeasuredPools()
	graph, err := placement.NewGraph(fastest.Tasks, fastest.Edges)
	if err != nil {
		return 0, err
	}
	solved, err := fastest.solve(ctx, graph, placement.Options{Price: p.Settings.DefaultPrices(), Slots: fastest.Settings.Slots, SkipCost: true}, fullEffort/4)
	allowed := int64(min(float64(solved.Makespan)*(1+p.Settings.MaxSlowdown), noDeadline))
	return max(allowed-int64(p.elapsed), int64(p.Settings.TargetMakespan), 1), err
}

// withFractionOfTimeLeft returns a context that ends after the given fraction of the time that ctx has left.
func withFractionOfTimeLeft(ctx context.Context, share float64) (context.Context, context.CancelFunc) {
	if deadline, limited := ctx.Deadline(); limited {
		return context.WithTimeout(ctx, time.Duration(share*float64(time.Until(deadline))))
	}
	return context.WithCancel(ctx)
}
