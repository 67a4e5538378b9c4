package capacity

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/duopool/duopool/internal/planning/booking"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/pools"
)

// RemainingWork is what is left of a run. Nothing in it may change once it is reported.
type RemainingWork struct {
	// Key identifies the run's graph together with the plan that the run has made for itself.
	Key string
	// Whole is the placement problem of the whole run, including each task's width. The slices below are indexed by its
	// tasks.
	Whole plan.Problem
	// Progress is each task's progress at the time At, when the run had gone on for Elapsed.
	Progress []plan.TaskProgress
	At       time.Time
	Elapsed  time.Duration
	// Flavors and Rank are each task's flavor and rank in the run's current plan. SoloFlavors has the flavors that the tasks would
	// take if no other Workflow used them.
	Flavors, SoloFlavors []pools.FlavorID
	Rank                 []int64
	// Drifted is nil unless the run has drifted from its part of the plan for all Workflows. It then points to that part.
	Drifted *WorkflowSchedule
	// Unplaceable counts the tasks that fit no pool, and that Progress therefore marks as dropped from the plan.
	Unplaceable int
}

// WorkflowSchedule is one Workflow's part of the plan for all Workflows.
type WorkflowSchedule struct {
	booking.Schedule
	// Key identifies the version of the run's graph and own plan (RemainingWork.Key) for which this schedule was made. At is
	// the moment from which the schedule's times count.
	Key string
	At  time.Time
}

// replanEffort says how thoroughly all Workflows must next be planned together. Zero means that no new plan is needed.
type replanEffort int

const (
	quickReplan replanEffort = iota + 1
	thoroughReplan
)

func (l *SlotLedger) updateRemainingWork(a *workflowSlotAccount, request *SlotRequest) {
	if request == nil {
		if a.work != nil {
			l.nextEffort = thoroughReplan
		}
		a.work, a.booking = nil, nil
		return
	}
	d := cmp.Or(request.Work, a.work)
	switch {
	case d == nil:
	case a.work == nil:
		l.nextEffort, a.arrival = thoroughReplan, request.Arrival
	case a.priority != request.Priority || a.background != request.Background:
		l.nextEffort = thoroughReplan
	case d.Key != a.work.Key:
		l.nextEffort = max(l.nextEffort, quickReplan)
	case d.Unplaceable != a.work.Unplaceable || (d.Drifted != nil && d.Drifted == a.booking):
		l.nextEffort, l.inputsChanged = max(l.nextEffort, quickReplan), true
	}
	a.priority, a.background, a.work = request.Priority, request.Background, d
}

// JointReplan is the input of one plan for all Workflows. Planning takes long, so it works on this copy and does not hold
// the lock that guards the record of slots.
type JointReplan struct {
	at      time.Time
	problem booking.MultiWorkflowProblem
	entries []workflowToPlan
}

type workflowToPlan struct {
	account *workflowSlotAccount
	work    *RemainingWork
	last    *WorkflowSchedule
	limits  *plan.RunSlotLimits
}

// NeedsJointReplan reports whether all Workflows need to be planned together again, in which case NextJointReplan
// returns the input.
func (l *SlotLedger) NeedsJointReplan() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.nextEffort != 0
}

// NextJointReplan returns the input for a new plan for all Workflows, or nil if the current plan still holds.
func (l *SlotLedger) NextJointReplan(now time.Time) *JointReplan {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.nextEffort == 0 {
		return nil
	}
	r, tenants := &JointReplan{at: now, problem: booking.MultiWorkflowProblem{Flavors: l.flavors, Effort: booking.Quick, InputsChanged: l.inputsChanged}}, map[string]int{}
	if l.nextEffort == thoroughReplan {
		r.problem.Effort = booking.Thorough
	}
	l.nextEffort, l.inputsChanged = 0, false
	for _, a := range slices.SortedFunc(maps.Values(l.accounts), func(a, b *workflowSlotAccount) int { return a.number - b.number }) {
		if a.work == nil {
			continue
		}
		namespace := a.key.Namespace
		if _, known := tenants[namespace]; !known {
			tenants[namespace], r.problem.Tenants = len(tenants), append(r.problem.Tenants, l.namespaceShareOf(namespace))
		}
		r.problem.Jobs = append(r.problem.Jobs, booking.WorkflowToPlan{Tenant: tenants[namespace], Priority: a.priority, Background: a.background, Arrival: int64(a.arrival.Sub(now))})
		r.entries = append(r.entries, workflowToPlan{a, a.work, a.booking, l.runSlotLimitsFor(namespace)})
	}
	for queue := range l.queues.All() {
		r.problem.Slots[queue] = max(l.supply[queue].slotsIncludingRecentlyLost(), 1)
	}
	return r
}

func (l *SlotLedger) namespaceShareOf(namespace string) (t booking.NamespaceShare) {
	for f := range l.flavors.All() {
		queue := f.SlotsOf
		weight, limit := f.ShareOf(namespace)
		if t.Weight[queue] = weight; limit != nil {
			t.Slots[queue] = max(int(*limit), 1)
		}
	}
	return t
}

// PlanAllWorkflows computes the plan for all Workflows in r, and stores each Workflow's part of it. It returns the Workflows
// that must be reconciled to act on their new part.
func (l *SlotLedger) PlanAllWorkflows(ctx context.Context, r *JointReplan) (affected []types.NamespacedName) {
	for i, e := range r.entries {
		job := &r.problem.Jobs[i]
		job.Problem, job.SoloFlavors, job.New = e.work.remainingProblemAt(r.at, e.limits), e.work.SoloFlavors, e.last == nil || e.last.Key != e.work.Key
		for flavor := range job.Problem.Settings.Autoscaled.All() {
			job.NodesReadyAt[flavor] = max(job.Problem.Nodes[flavor].FirstNodeReadyAt()-int64(r.at.Sub(e.work.At)), 0)
		}
		job.Problem.ExtendTasksThatAwaitNodes(&e.work.Whole, e.work.Progress, &job.NodesReadyAt)
		if job.WorkflowPlacement = (booking.WorkflowPlacement{Flavors: e.work.Flavors, Rank: e.work.Rank}); !job.New {
			job.WorkflowPlacement = e.last.WorkflowPlacement
		}
	}
	bookings := booking.Plan(ctx, &r.problem)

	l.mu.Lock()
	defer l.mu.Unlock()
	for i, e := range r.entries {
		a, b := e.account, &WorkflowSchedule{bookings[i], e.work.Key, r.at}
		if a.work == nil {
			continue
		}
		if a.booking = b; r.problem.Jobs[i].New || a.work.Drifted != nil || b.differsFrom(e.last) {
			affected = append(affected, a.key)
		}
	}
	return affected
}

// differsFrom reports whether a Workflow's part of the plan for all Workflows has changed enough to reconcile the Workflow.
// It has if any task has changed pools, or if the finish has moved by more than a tenth of the makespan.
func (b *WorkflowSchedule) differsFrom(last *WorkflowSchedule) bool {
	shift := b.At.Sub(last.At) + time.Duration(b.Makespan-last.Makespan)
	return !slices.Equal(b.Flavors, last.Flavors) || shift.Abs() > time.Duration(b.Makespan/10)
}

// remainingProblemAt returns the placement problem that is left at the time now, assuming that the running tasks have kept
// running since their progress was reported.
func (d *RemainingWork) remainingProblemAt(now time.Time, limits *plan.RunSlotLimits) plan.Problem {
	later, progress := max(now.Sub(d.At), 0), slices.Clone(d.Progress)
	for i := range progress {
		progress[i].Elapsed += later
	}
	p := plan.RemainingProblem(d.Whole, progress, d.Elapsed+later)
	p.ExtendOverdueTasks(&d.Whole, progress)
	p = p.WithTasksFittedToSlotLimits(limits)
	return p.WithoutUnmeasuredPools()
}
