package plan

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/placement"
)

// RunSlotLimit is the most that a shared pool could give one Workflow, if no other Workflow wanted any of it.
type RunSlotLimit struct {
	// Shared is false for a pool whose slots have no limit.
	Shared bool
	// Slots is the most slots that the Workflow can hold now, and Widest is the most that one of its tasks can.
	Slots, Widest int
}

// Fits reports whether a task of this width can start on the pool, once other Workflows leave it.
func (r RunSlotLimit) Fits(width int) bool { return !r.Shared || width <= min(r.Slots, r.Widest) }

// WithTaskWidths returns the problem with each task's width on the shared pools. d is the graph that it was made from.
func (p Problem) WithTaskWidths(d *dag.DAG, limits [2]RunSlotLimit) Problem {
	p.Tasks = slices.Clone(p.Tasks)
	for i := range p.Tasks {
		for pool := range placement.Pool(2) {
			if p.Tasks[i].Width[pool] = 1; limits[pool].Shared {
				p.Tasks[i].Width[pool] = d.Tasks[i].Width(pool)
			}
		}
	}
	return p
}

func taskFitsPool(task *placement.Task, pool placement.Pool, limits [2]RunSlotLimit) bool {
	// A task that is done takes no time, and has no other pool.
	done := task.Time[pool] == 0 && task.Time[pool.Other()] == placement.Unavailable
	return done || (task.Time[pool] >= 0 && limits[pool].Fits(task.Width[pool]))
}

// FirstTooWideTask returns a task for which neither pool has room, if there is one.
func (p Problem) FirstTooWideTask(limits [2]RunSlotLimit) (task int, found bool) {
	task = slices.IndexFunc(p.Tasks, func(t placement.Task) bool {
		return !taskFitsPool(&t, placement.A, limits) && !taskFitsPool(&t, placement.B, limits)
	})
	return task, task >= 0
}

// WithTasksFittedToSlotLimits returns the problem in which no task may use a pool that is too small for it, if its other pool is large
// enough. A task that fits neither pool is narrowed until it fits, since a pool may have grown by the time that the task
// is ready.
func (p Problem) WithTasksFittedToSlotLimits(limits [2]RunSlotLimit) Problem {
	p.Tasks = slices.Clone(p.Tasks)
	for i := range p.Tasks {
		task := &p.Tasks[i]
		for pool := range placement.Pool(2) {
			if !taskFitsPool(task, pool, limits) && taskFitsPool(task, pool.Other(), limits) {
				task.Time[pool] = placement.Unavailable
			}
		}
		for pool := range limits {
			task.Width[pool] = max(min(task.Width[pool], limits[pool].Slots), 1)
		}
	}
	return p
}

// WithSharedPoolsToItself returns the problem, which must have widths, of a Workflow that has the shared pools to itself.
//
// The solver takes only one limit for each pool. But a Workflow's own slots count tasks, and shared slots count
// accelerators. Where both limits matter, narrow tasks are widened until no more of them fit into the shared slots than
// the Workflow's own slots allow.
func (p Problem) WithSharedPoolsToItself(limits [2]RunSlotLimit) Problem {
	p = p.WithTasksFittedToSlotLimits(limits)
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
func (p *Plan) WithSharedPoolSchedule(pools []placement.Pool, start, finish []int64) *Plan {
	booked, schedule := *p, placement.Schedule{Pools: pools, Start: start, Finish: finish}
	for i, pool := range pools {
		schedule.Makespan = max(schedule.Makespan, finish[i])
		schedule.Busy[pool] += finish[i] - start[i]
	}
	// The joint plan models nodes less exactly than this plan does. So if it seems no slower without moving any task,
	// this plan is kept.
	autoscaled := p.Problem.Settings.HasAutoscaledPool()
	if autoscaled && schedule.Makespan <= p.Makespan && p.Problem.samePlacement(pools, p.Pools) {
		return p
	}
	booked.setPricedSchedule(p.Problem.Price(schedule))
	booked.LowerBound = min(p.LowerBound, booked.Makespan)
	booked.Optimal = booked.Makespan == p.LowerBound
	delay := max(booked.Makespan-p.Makespan, 0)
	for _, rule := range booked.All() {
		if rule.Makespan += delay; !autoscaled && p.Problem.samePlacement(rule.Pools, pools) {
			*rule = booked.PricedSchedule()
		}
	}
	if p.Outlook != nil {
		booked.Outlook = &UncertainForecast{Likely: MakespanRange{p.Outlook.Likely.Low + time.Duration(delay), p.Outlook.Likely.High + time.Duration(delay)}}
	}
	return &booked
}
