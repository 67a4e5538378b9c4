// Package simulate runs the controller's own decisions on a virtual clock.
//
// The package simulates the cluster. A decision sees only what it would see in a real cluster, which is pods that start
// and end. So it learns a task's true duration only once that much time has passed.
package simulate

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/driver"
	"github.com/duopool/duopool/internal/engine/placing"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/planning/estimate"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/pools"
)

// WorkflowArrival is a Workflow to simulate, with its tasks' true durations and the time at which it is submitted.
type WorkflowArrival struct {
	*WorkflowToSimulate
	Truth TrueDurations
	// Arrival counts from the start of the simulation.
	Arrival time.Duration
}

// cluster holds the runs that share the simulated pools.
type cluster struct {
	// ledger is nil if no pool is shared.
	ledger *capacity.SlotLedger
	// nodes is nil if no pool is autoscaled.
	nodes   *autoscaledPools
	outages outages
	// runs has the unfinished runs, in the order given.
	runs []*run
	now  time.Time
}

// Run runs the WorkflowToSimulate once and by itself, with these true durations.
func (s *WorkflowToSimulate) Run(ctx context.Context, truth TrueDurations) (*RunOutcome, error) {
	outcomes, err := RunTogether(ctx, nil, []WorkflowArrival{{WorkflowToSimulate: s, Truth: truth}})
	if err != nil {
		return nil, err
	}
	return outcomes[0], nil
}

// RunTogether runs several Workflows on the same pools. nodePools may be nil if no pool is shared.
func RunTogether(ctx context.Context, nodePools pools.Pools, entries []WorkflowArrival) (outcomes []*RunOutcome, err error) {
	c := &cluster{}
	if nodePools.AnyShared() {
		c.ledger = capacity.NewSlotLedger(nodePools)
	}
	for _, e := range entries {
		if e.clock.After(c.now) {
			c.now = e.clock
		}
	}
	if len(entries) > 0 {
		c.nodes = newAutoscaledPools(entries[0].pipeline.Settings().Flavors, c.now)
		c.outages = outages{epoch: c.now, left: map[pools.FlavorID][]time.Duration{}}
		for flavor, availability := range entries[0].Availability {
			c.outages.left[flavor] = availability.Changes
		}
	}
	for i, e := range entries {
		r := &run{
			WorkflowToSimulate: e.WorkflowToSimulate, truth: e.Truth, began: c.now.Add(e.Arrival), wakeAt: c.now.Add(e.Arrival), ledger: c.ledger, outages: &c.outages, saved: map[string]float64{}, sharesCluster: c.ledger != nil && len(entries) > 1, attempts: map[*taskpod.Pod]int{}, batches: map[*taskpod.Pod]*batch{},
			key:     types.NamespacedName{Namespace: cmp.Or(e.workflow.Namespace, metav1.NamespaceDefault), Name: strconv.Itoa(i)},
			planner: planner{InlinePlanner: placing.InlinePlanner{Context: ctx}, subject: e.WorkflowToSimulate},
			input: decision.Input{
				Workflow: e.workflow, Pipeline: e.pipeline, Flavors: e.pipeline.Settings().Flavors, Estimator: estimate.New(e.historyName, e.history), DetailBudget: decision.Unlimited, PostponeForecast: !e.KeepForecast,
			},
		}
		if r.driver, r.nodes = driver.New(&r.planner), c.nodes; c.nodes != nil {
			r.input.Nodes = c.nodes.fleet.NewBillingAccount()
		}
		c.runs, outcomes = append(c.runs, r), append(outcomes, &r.outcome)
	}
	for len(c.runs) > 0 && err == nil {
		err = cmp.Or(ctx.Err(), c.advanceToNextEvent(ctx), c.checkOutagesEnd())
	}
	if c.nodes != nil {
		c.nodes.addNodesToOutcomes()
	}
	return outcomes, err
}

// advanceToNextEvent goes to the next moment at which something happens, and does all that follows from it.
func (c *cluster) advanceToNextEvent(ctx context.Context) error {
	var next time.Time
	if c.nodes != nil {
		next = c.nodes.nextNodeReadyAt()
	}
	for _, r := range c.runs {
		if at := r.nextEventAt(); !at.IsZero() && (next.IsZero() || at.Before(next)) {
			next = at
		}
	}
	if change := c.outages.nextChangeAt(); !change.IsZero() && (next.IsZero() || change.Before(next)) {
		next = change
	}
	if c.now = next; next.IsZero() {
		return cmp.Or(c.checkOutagesEnd(), fmt.Errorf("%s is stuck at %s", c.runs[0].workflow.Name, c.runs[0].input.LastStatus.Progress))
	}
	due := slices.DeleteFunc(slices.Clone(c.runs), func(r *run) bool { return !r.nextEventAt().Equal(c.now) })
	if affected := c.applyOutages(); len(affected) > 0 {
		due = c.distinctUnfinishedRuns(append(due, affected...))
	}
	if c.nodes != nil {
		for _, r := range due {
			r.advanceClock(c.now)
		}
		due = c.distinctUnfinishedRuns(append(due, c.nodes.schedulePods(c.now)...))
	}
	for ; len(due) > 0; due = c.assignNodesAndSharedSlots(ctx) {
		for _, r := range due {
			if err := c.advanceAndSettleRun(ctx, r); err != nil {
				return err
			}
		}
	}
	return nil
}

// assignNodesAndSharedSlots lets the rest of the cluster answer what the runs have done, and returns the runs that should decide again.
func (c *cluster) assignNodesAndSharedSlots(ctx context.Context) []*run {
	if c.nodes == nil {
		return c.dispatchSharedSlots(ctx)
	}
	due := c.distinctUnfinishedRuns(c.nodes.schedulePods(c.now))
	if len(due) == 0 {
		due = c.dispatchSharedSlots(ctx)
	}
	if len(due) == 0 {
		due = c.distinctUnfinishedRuns(c.nodes.scaleUp(c.now))
	}
	return due
}

// distinctUnfinishedRuns returns the given runs without duplicates, in the order in which RunTogether got them. It leaves out the runs
// that have finished.
func (c *cluster) distinctUnfinishedRuns(runs []*run) []*run {
	return slices.DeleteFunc(slices.Clone(c.runs), func(r *run) bool { return !slices.Contains(runs, r) })
}

func (c *cluster) advanceAndSettleRun(ctx context.Context, r *run) error {
	r.advanceClock(c.now)
	if err := r.syncUntilIdle(ctx); err != nil {
		return err
	}
	if r.input.LastStatus.Phase.Finished() {
		c.runs = slices.DeleteFunc(c.runs, func(other *run) bool { return other == r })
		return r.fillInFinalOutcome()
	}
	// Simulated pools never grow, so a task that is wider than its pool would wait for ever.
	tooLarge := func(task v1alpha1.TaskStatus) bool { return task.Reason == taskstatus.ReasonTooLarge }
	if c.ledger != nil && len(r.events) == 0 {
		if i := slices.IndexFunc(r.input.LastStatus.Tasks, tooLarge); i >= 0 && r.SlotAllocation().Booking != nil {
			return fmt.Errorf("%s: task %s: %s", r.workflow.Name, r.input.LastStatus.Tasks[i].Name, r.input.LastStatus.Tasks[i].Message)
		}
	}
	return nil
}

// dispatchSharedSlots gives out free slots, and returns the runs that got any. If none did, it plans all Workflows together,
// and returns the runs whose part of that joint plan has changed. As in the controller, a free slot never waits for that plan.
func (c *cluster) dispatchSharedSlots(ctx context.Context) []*run {
	if c.ledger == nil {
		return nil
	}
	affected := c.ledger.AssignFreeSlots(c.now)
	if len(affected) == 0 {
		if round := c.ledger.NextJointReplan(c.now); round != nil {
			affected = c.ledger.PlanAllWorkflows(ctx, round)
		}
	}
	return slices.DeleteFunc(slices.Clone(c.runs), func(r *run) bool { return !slices.Contains(affected, r.key) })
}
