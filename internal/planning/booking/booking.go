// Package booking plans many Workflows together, on pools whose slots they share.
//
// A plan gives each Workflow a turn, and each of its tasks a pool and a rank. Plans are made by booking
// the Workflows one after another into the time that the earlier ones leave free. They are judged by
// playing them as the queue would, since the queue keeps no slot for a task that is not ready. The
// search counts its work and not its time, so the same input gives the same plan.
package booking

import (
	"context"
	"math/rand/v2"

	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/placement"
)

// Workload is all the work that is left. Its times are in nanoseconds from now.
type Workload struct {
	// Slots is 0 for a pool with no bound.
	Slots   [2]int
	Tenants []Tenant
	// Jobs that tie go in this order.
	Jobs []Job
	// Effort says how long to search.
	Effort Effort
	// InputsChanged is true if the times or the slots are not those that the jobs were last planned for.
	InputsChanged bool
}

// Tenant is a namespace.
type Tenant struct {
	Weight [2]int
	// Slots is its cap, or 0.
	Slots [2]int
}

// Job is what is left of one Workflow.
type Job struct {
	Tenant   int
	Priority int32
	Arrival  int64
	// No task of the Problem may be wider than its pool or its tenant's cap.
	Problem plan.Problem
	// Course is what the job would do otherwise, and Solved the pools that it would take if it were alone.
	Assignment
	SoloPools []placement.Pool
	// New is true if the Course has never been weighed against other jobs.
	New bool
}

// Assignment is one job's part of a plan.
type Assignment struct {
	// Among a tenant's jobs of one priority, the least Arrival plus Yield goes first. Yield is at most the job's own
	// length, so later jobs overtake it only for that long. It is 0 for a job with a wide task.
	QueueOffset int64
	Pools       []placement.Pool
	// Rank orders the job's ready tasks, least first.
	Rank []int64
}

// Schedule is a Course, and how it is expected to go.
type Schedule struct {
	Assignment
	Start, Finish []int64
	Makespan      int64
}

// Effort is a search's budget, in steps of a few nanoseconds.
type Effort int

// The efforts. A small problem gets less.
const (
	Quick    Effort = 10_000_000
	Thorough Effort = 300_000_000
)

// Plan returns a Booking for each job. It lowers each tenant's mean finish, and leaves a job's pools as they
// are unless that gains clearly. When ctx ends, it returns the best plan so far.
func Plan(ctx context.Context, p *Workload) []Schedule {
	s := &search{Workload: p, ctx: ctx, random: rand.New(rand.NewPCG(1, 2)), jobs: compile(p)}
	s.run()
	bookings := make([]Schedule, len(s.jobs))
	for i, j := range s.jobs {
		assigned := s.best.assignments[i]
		b := Schedule{Assignment: Assignment{s.best.offset[i], assigned.pools, assigned.rank}, Start: s.best.start[j.first:][:len(j.tasks)], Finish: make([]int64, len(j.tasks))}
		for v, pool := range b.Pools {
			b.Finish[v] = b.Start[v] + j.tasks[v].Time[pool]
			b.Makespan = max(b.Makespan, b.Finish[v])
		}
		bookings[i] = b
	}
	return bookings
}
