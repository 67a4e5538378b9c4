// Package booking plans many Workflows together, on pools whose slots they share.
//
// In this package, a job is what is left of one Workflow, and a tenant is a namespace. A plan puts the jobs in an order, and
// gives each task a flavor and a rank. A plan is made by booking the jobs one after another, which means reserving slots for
// their tasks in the time that the earlier jobs leave free. The plan is then scored by simulating it with package dispatch,
// because the real queue keeps no slot for a task that is not ready. The search is limited by a count of steps and not by
// the clock, so the same input gives the same plan.
package booking

import (
	"context"
	"math/rand/v2"

	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/pools"
)

// MultiWorkflowProblem is the remaining work of all Workflows. Its times are in nanoseconds from now.
type MultiWorkflowProblem struct {
	Flavors pools.Flavors
	// Slots has the shared slots of each queue, under the SlotsOf of its flavors. It is 0 where there is no bound.
	Slots   pools.PerFlavor[int]
	Tenants []NamespaceShare
	// Jobs has one entry for each Workflow. If two Workflows tie for a slot, the earlier in this list goes first.
	Jobs []WorkflowToPlan
	// Effort limits how much computation the search for a better plan may use.
	Effort SearchBudget
	// InputsChanged is true if the durations or the slots have changed since the Workflows were last planned.
	InputsChanged bool
}

// NamespaceShare is a namespace that competes with other namespaces for the slots of the shared pools.
type NamespaceShare struct {
	Weight pools.PerFlavor[int]
	// Slots is the most slots that the namespace may hold on each pool, or 0 for no limit.
	Slots pools.PerFlavor[int]
}

// WorkflowToPlan describes one Workflow to the search: its unfinished tasks, its namespace and priority, and its current plan.
type WorkflowToPlan struct {
	Tenant   int
	Priority int32
	// Background puts the Workflow behind all others, of any namespace.
	Background bool
	Arrival    int64
	// No task of the Problem may need more slots than its pool has, or than the Workflow's namespace may hold.
	Problem plan.Problem
	// NodesReadyAt is the time before which no task can start on each flavor.
	NodesReadyAt pools.PerFlavor[int64]
	// Assignment is the Workflow's current plan, which it keeps unless the search finds a better one. SoloFlavors has the
	// flavors that its tasks would take if no other Workflow used them.
	WorkflowPlacement
	SoloFlavors []pools.FlavorID
	// New is true if the Workflow's current plan was made for it alone, and has never been part of a plan for all Workflows.
	New bool
}

// WorkflowPlacement is one Workflow's part of the plan for all Workflows: its place in the queue, and each task's flavor and rank.
type WorkflowPlacement struct {
	// QueueOffset orders the Workflows that have the same namespace and priority: the one with the least Arrival plus
	// QueueOffset goes first. The offset is at most the Workflow's own length, so a one-hour Workflow can be overtaken only
	// by Workflows that arrive less than an hour after it. The offset is 0 for a Workflow with a task that needs several
	// slots.
	QueueOffset int64
	Flavors     []pools.FlavorID
	// Rank orders the Workflow's ready tasks. The task with the lowest rank gets a slot first.
	Rank []int64
}

// Schedule is one Workflow's part of the plan for all Workflows, with the times at which its tasks are expected to start and
// finish.
type Schedule struct {
	WorkflowPlacement
	Start, Finish []int64
	Makespan      int64
}

// SearchBudget limits the computation of one search for a plan. It counts elementary operations, which take a few nanoseconds
// each.
type SearchBudget int

// These are the budgets of a quick and of a thorough search. A small Workload uses less than its budget.
const (
	Quick    SearchBudget = 10_000_000
	Thorough SearchBudget = 300_000_000
)

// Plan returns a Schedule for each Workflow in p.Jobs. It minimises the mean finish time of each namespace's Workflows, and
// changes a Workflow's pools only for a clear gain. When ctx ends, it returns the best plan so far.
func Plan(ctx context.Context, p *MultiWorkflowProblem) []Schedule {
	s := &scheduleSearch{MultiWorkflowProblem: p, ctx: ctx, random: rand.New(rand.NewPCG(1, 2)), jobs: prepareWorkflowsForSearch(p)}
	s.run()
	bookings := make([]Schedule, len(s.jobs))
	for i, j := range s.jobs {
		assigned := s.best.plans[i]
		b := Schedule{WorkflowPlacement: WorkflowPlacement{s.best.offset[i], assigned.flavors, assigned.rank}, Start: s.best.start[j.first:][:len(j.tasks)], Finish: make([]int64, len(j.tasks))}
		for v, flavor := range b.Flavors {
			b.Finish[v] = b.Start[v] + j.optionOn(int32(v), flavor).time
			b.Makespan = max(b.Makespan, b.Finish[v])
		}
		bookings[i] = b
	}
	return bookings
}
