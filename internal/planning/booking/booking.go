// Package booking plans many Workflows together, on pools whose slots they share.
//
// A plan puts the Workflows in an order, and gives each task a pool and a rank. A plan is made by booking the Workflows
// one after another into the time that the earlier ones leave free. It is then scored by playing it with package dispatch,
// because the real queue keeps no slot for a task that is not ready. The search counts its steps and not its time, so the
// same input gives the same plan.
package booking

import (
	"context"
	"math/rand/v2"

	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/placement"
)

// Workload is the remaining work of all Workflows. Its times are in nanoseconds from now.
type Workload struct {
	// Slots is 0 for a pool with no bound.
	Slots   [2]int
	Tenants []Tenant
	// Jobs lists the Workflows. Of two that tie, the earlier in this list goes first.
	Jobs []Job
	// Effort says how long to search.
	Effort Effort
	// InputsChanged is true if the durations or the slots have changed since the jobs were last planned.
	InputsChanged bool
}

// Tenant is a namespace.
type Tenant struct {
	Weight [2]int
	// Slots is the most slots that the namespace may hold on each pool, or 0 for no limit.
	Slots [2]int
}

// Job is what is left of one Workflow.
type Job struct {
	Tenant   int
	Priority int32
	Arrival  int64
	// No task of the Problem may be wider than its pool or its tenant's cap.
	Problem plan.Problem
	// NodesReadyAt is the time before which no task can start on each pool.
	NodesReadyAt [2]int64
	// Assignment is what the job does if this plan changes nothing. SoloPools has the pools that it would take if it were
	// alone.
	Assignment
	SoloPools []placement.Pool
	// New is true if the Assignment has never been planned along with other jobs.
	New bool
}

// Assignment is the part of a plan that concerns one job.
type Assignment struct {
	// QueueOffset orders a tenant's jobs of one priority: the job with the least Arrival plus QueueOffset goes first. It
	// is at most the job's own length, so a one-hour job can be overtaken only by jobs that arrive less than an hour after
	// it. It is 0 for a job with a task that needs several slots.
	QueueOffset int64
	Pools       []placement.Pool
	// Rank orders the job's ready tasks, least first.
	Rank []int64
}

// Schedule is an Assignment, with the times at which its tasks are expected to start and finish.
type Schedule struct {
	Assignment
	Start, Finish []int64
	Makespan      int64
}

// Effort is a search's budget, in steps of a few nanoseconds.
type Effort int

// The two efforts. A small Workload uses less than its Effort.
const (
	Quick    Effort = 10_000_000
	Thorough Effort = 300_000_000
)

// Plan returns a Schedule for each job. It minimises each tenant's mean finish time, and changes a job's pools only for a
// clear gain. When ctx ends, it returns the best plan so far.
func Plan(ctx context.Context, p *Workload) []Schedule {
	s := &search{Workload: p, ctx: ctx, random: rand.New(rand.NewPCG(1, 2)), jobs: compile(p)}
	s.run()
	bookings := make([]Schedule, len(s.jobs))
	for i, j := range s.jobs {
		assigned := s.best.plans[i]
		b := Schedule{Assignment: Assignment{s.best.offset[i], assigned.pools, assigned.rank}, Start: s.best.start[j.first:][:len(j.tasks)], Finish: make([]int64, len(j.tasks))}
		for v, pool := range b.Pools {
			b.Finish[v] = b.Start[v] + j.tasks[v].Time[pool]
			b.Makespan = max(b.Makespan, b.Finish[v])
		}
		bookings[i] = b
	}
	return bookings
}
