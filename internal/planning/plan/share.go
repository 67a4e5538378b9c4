package plan

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// RunSlotLimit is the most that a shared pool could give one Workflow, if no other Workflow wanted any of it.
type RunSlotLimit struct {
	// Shared is false for a pool whose slots have no limit.
	Shared bool
	// Slots is the most slots that the Workflow can hold now, and Widest is the most that one of its tasks can.
	Slots, Widest int
}

// RunSlotLimits has the RunSlotLimit of each flavor. Flavors that share their pool's slots all have the same.
type RunSlotLimits = pools.PerFlavor[RunSlotLimit]

// Fits reports whether a task of this width can start on the pool, once other Workflows leave it. spansNodes is true for a task with
// several pods, which need not fit on one node.
func (r RunSlotLimit) Fits(width int, spansNodes bool) bool {
	return !r.Shared || (width <= r.Slots && (spansNodes || width <= r.Widest))
}

// WithTaskWidths returns the problem with each task's width on the shared pools. d is the graph that it was made from. The
// options of a problem with flavors have their widths already.
func (p Problem) WithTaskWidths(d *dag.DAG, limits *RunSlotLimits) Problem {
	if p.HasFlavors() {
		return p
	}
	p.Tasks = slices.Clone(p.Tasks)
	for i := range p.Tasks {
		for pool := range placement.Pool(2) {
			if p.Tasks[i].Width[pool] = 1; limits[pool].Shared {
				p.Tasks[i].Width[pool] = d.Tasks[i].Width(pools.DefaultFlavor(pool))
			}
		}
	}
	return p
}

// tooSmallFlavors returns those of a task's flavors that have too few shared slots for it.
func (p *Problem) tooSmallFlavors(task int, limits *RunSlotLimits) (set pools.FlavorSet) {
	for o := range p.OptionsOf(task) {
		// A task that is done takes no time, and has no other flavor.
		if done := o.Time == 0 && !p.HasChoice(task); !done && !limits[o.Flavor].Fits(p.SharedWidth(task, o), p.spanNodes.Has(task)) {
			set |= pools.SetOf(o.Flavor)
		}
	}
	return set
}

// SharedWidth returns how many shared slots a task takes with an option, in a problem that has widths.
func (p *Problem) SharedWidth(task int, o Option) int {
	if p.HasFlavors() {
		return o.Width
	}
	return max(p.Tasks[task].Width[o.Flavor.Pool()], 1)
}

// FirstTooWideTask returns a task for which none of its flavors has room, if there is one.
func (p Problem) FirstTooWideTask(limits *RunSlotLimits) (task int, found bool) {
	for task := range p.Tasks {
		if p.tooSmallFlavors(task, limits) == p.FlavorsOf(task) {
			return task, true
		}
	}
	return 0, false
}

// WithTasksFittedToSlotLimits returns the problem in which no task may use a flavor that is too small for it, if it has another that
// is large enough. A task that fits nowhere is narrowed until it fits, since a pool may have grown by the time that the task is ready.
func (p Problem) WithTasksFittedToSlotLimits(limits *RunSlotLimits) Problem {
	p = p.WithOwnTasks()
	for i := range p.Tasks {
		p.Avoid(i, p.tooSmallFlavors(i, limits))
		for pool, width := range p.Tasks[i].Width {
			p.Tasks[i].Width[pool] = max(min(width, limits[pool].Slots), 1)
		}
	}
	return p
}

// WithSharedPoolsToItself returns the problem, which must have widths, of a Workflow that has the shared pools to itself.
//
// The solver takes only one limit for each pool. But a Workflow's own slots count tasks, and shared slots count
// accelerators. Where both limits matter, narrow tasks are widened until no more of them fit into the shared slots than
// the Workflow's own slots allow.
func (p Problem) WithSharedPoolsToItself(limits *RunSlotLimits) Problem {
	p = p.WithTasksFittedToSlotLimits(limits)
	if p.HasFlavors() {
		for f := range p.Settings.Flavors.All() {
			if limits[f.ID].Shared {
				p.SharedSlots[f.ID] = max(limits[f.ID].Slots, 1)
			}
		}
		return p
	}
	for pool, own := range p.Settings.Slots {
		if !limits[pool].Shared {
			continue
		}
		shared, narrowest, widest := max(limits[pool].Slots, 1), limits[pool].Slots, 1
		for _, task := range p.Tasks {
			if task.Time[pool] > 0 {
				narrowest, widest = min(narrowest, task.Width[pool]), max(widest, task.Width[pool])
			}
		}
		least := shared/(cmp.Or(own, shared)+1) + 1
		ownIsTighter := own > 0 && own*widest <= shared
		if !ownIsTighter {
			p.Settings.Slots[pool], p.widened = shared, p.widened || narrowest < least
		}
		for i := range p.Tasks {
			if width := &p.Tasks[i].Width[pool]; ownIsTighter {
				*width = 1
			} else {
				*width = max(*width, least)
			}
		}
	}
	return p
}

// fixLowerBoundIfTasksWidened corrects the lower bound if WithSharedPoolsToItself has widened tasks, since a bound for the wider tasks
// may not hold for the real ones. The new bound assumes unlimited slots.
func (p *Plan) fixLowerBoundIfTasksWidened(ctx context.Context, graph *placement.Graph) error {
	if !p.Problem.widened {
		return nil
	}
	unbounded, err := placement.Solve(ctx, graph, placement.Options{SkipCost: true})
	p.LowerBound = unbounded.LowerBound
	return err
}

// WithSharedPoolSchedule returns the plan with the pools and times that the joint plan of all Workflows on the shared pools has
// given the run. The lower bound stays that of a run that is alone. The delay that other Workflows cause is also added to each
// rule of thumb.
func (p *Plan) WithSharedPoolSchedule(flavors []pools.FlavorID, start, finish []int64) *Plan {
	booked, schedule := *p, placement.Schedule{Pools: pools.EachPool(flavors), Start: start, Finish: finish}
	for i, pool := range schedule.Pools {
		schedule.Makespan = max(schedule.Makespan, finish[i])
		schedule.Busy[pool] += finish[i] - start[i]
	}
	// The joint plan models nodes less exactly than this plan does. So if it seems no slower without moving any task,
	// this plan is kept.
	autoscaled := p.Problem.Settings.HasAutoscaledPool()
	if autoscaled && schedule.Makespan <= p.Makespan && p.Problem.samePlacement(flavors, p.Flavors) {
		return p
	}
	booked.setPricedSchedule(p.Problem.Price(schedule, flavors))
	booked.LowerBound = min(p.LowerBound, booked.Makespan)
	booked.Optimal = booked.Makespan == p.LowerBound
	delay := max(booked.Makespan-p.Makespan, 0)
	for _, rule := range booked.All() {
		if rule.Makespan += delay; !autoscaled && p.Problem.samePlacement(rule.Flavors, flavors) {
			*rule = booked.PricedSchedule()
		}
	}
	if p.Outlook != nil {
		booked.Outlook = &UncertainForecast{Likely: MakespanRange{p.Outlook.Likely.Low + time.Duration(delay), p.Outlook.Likely.High + time.Duration(delay)}}
	}
	return &booked
}
