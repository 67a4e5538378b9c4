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
	"github.com/duopool/duopool/placement"
)

// Demand is what is left of a run. Nothing in it may change once it is reported.
type Demand struct {
	// Key identifies the graph, and the run's own plan for it.
	Key string
	// Whole has widths. Its tasks number everything below.
	Whole plan.Problem
	// Progress is as it was At that time, when the run had gone on for Elapsed.
	Progress []plan.Progress
	At       time.Time
	Elapsed  time.Duration
	// Pools and Rank are what the run intends, and Solved the pools that it would take if it were alone.
	Pools, Solved []placement.Pool
	Rank          []int64
	// Drifted is the Booking that the run no longer keeps to, or nil.
	Drifted *Booking
	// Stuck counts the tasks that Progress has dropped because they fit no pool.
	Stuck int
}

// Booking is a Workflow's part of the plan for all.
type Booking struct {
	booking.Booking
	// Key is that of the Demand, and At is the Booking's time 0.
	Key string
	At  time.Time
}

// renewal says how much effort the next Round needs. Zero means that none is due.
type renewal int

const (
	renewQuickly renewal = iota + 1
	renewThoroughly
)

func (l *Ledger) noteDemand(a *account, claim *Claim) {
	if claim == nil {
		if a.demand != nil {
			l.renewal = renewThoroughly
		}
		a.demand, a.booking = nil, nil
		return
	}
	d := cmp.Or(claim.Demand, a.demand)
	switch {
	case d == nil:
	case a.demand == nil:
		l.renewal, a.arrival = renewThoroughly, claim.Arrival
	case a.priority != claim.Priority:
		l.renewal = renewThoroughly
	case d.Key != a.demand.Key:
		l.renewal = max(l.renewal, renewQuickly)
	case d.Stuck != a.demand.Stuck || (d.Drifted != nil && d.Drifted == a.booking):
		l.renewal, l.inputsChanged = max(l.renewal, renewQuickly), true
	}
	a.priority, a.demand = claim.Priority, d
}

// Round is one planning of all Workflows. It takes long, so it works on a copy.
type Round struct {
	at      time.Time
	problem booking.Problem
	entries []roundEntry
}

type roundEntry struct {
	account *account
	demand  *Demand
	last    *Booking
	room    [2]plan.Room
}

// RoundDue reports whether NextRound has anything to do.
func (l *Ledger) RoundDue() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.renewal != 0
}

// NextRound returns nil if the plan for all still holds.
func (l *Ledger) NextRound(now time.Time) *Round {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.renewal == 0 {
		return nil
	}
	r, tenants := &Round{at: now, problem: booking.Problem{Effort: booking.Quick, InputsChanged: l.inputsChanged}}, map[string]int{}
	if l.renewal == renewThoroughly {
		r.problem.Effort = booking.Thorough
	}
	l.renewal, l.inputsChanged = 0, false
	for _, a := range slices.SortedFunc(maps.Values(l.accounts), func(a, b *account) int { return a.number - b.number }) {
		if a.demand == nil {
			continue
		}
		namespace := a.key.Namespace
		if _, known := tenants[namespace]; !known {
			tenants[namespace], r.problem.Tenants = len(tenants), append(r.problem.Tenants, l.tenantOf(namespace))
		}
		r.problem.Jobs = append(r.problem.Jobs, booking.Job{Tenant: tenants[namespace], Priority: a.priority, Arrival: int64(a.arrival.Sub(now))})
		r.entries = append(r.entries, roundEntry{a, a.demand, a.booking, l.roomFor(namespace)})
	}
	for pool, p := range l.pools {
		if p.Shared() {
			r.problem.Slots[pool] = max(l.supply[pool].Slots, 1)
		}
	}
	return r
}

func (l *Ledger) tenantOf(namespace string) (t booking.Tenant) {
	for pool, p := range l.pools {
		weight, limit := p.ShareOf(namespace)
		if t.Weight[pool] = weight; limit != nil {
			t.Slots[pool] = max(int(*limit), 1)
		}
	}
	return t
}

// Plan works out a Round, and keeps its Bookings.
func (l *Ledger) Plan(ctx context.Context, r *Round) (affected []types.NamespacedName) {
	for i, e := range r.entries {
		job := &r.problem.Jobs[i]
		job.Problem, job.Solved, job.New = e.demand.remaining(r.at, e.room), e.demand.Solved, e.last == nil || e.last.Key != e.demand.Key
		if job.Course = (booking.Course{Pools: e.demand.Pools, Rank: e.demand.Rank}); !job.New {
			job.Course = e.last.Course
		}
	}
	bookings := booking.Plan(ctx, &r.problem)

	l.mu.Lock()
	defer l.mu.Unlock()
	for i, e := range r.entries {
		a, b := e.account, &Booking{bookings[i], e.demand.Key, r.at}
		if a.demand == nil {
			continue
		}
		if a.booking = b; r.problem.Jobs[i].New || a.demand.Drifted != nil || b.differsFrom(e.last) {
			affected = append(affected, a.key)
		}
	}
	return affected
}

// differsFrom is false if a Workflow may as well learn of the Booking with its next decision.
func (b *Booking) differsFrom(last *Booking) bool {
	shift := b.At.Sub(last.At) + time.Duration(b.Makespan-last.Makespan)
	return !slices.Equal(b.Pools, last.Pools) || shift.Abs() > time.Duration(b.Makespan/10)
}

// remaining returns what is left at a later time. A task that is overdue is taken to be overdue by as much again.
func (d *Demand) remaining(now time.Time, room [2]plan.Room) plan.Problem {
	later, progress := max(now.Sub(d.At), 0), slices.Clone(d.Progress)
	for i := range progress {
		progress[i].Elapsed += later
	}
	p := plan.Remaining(d.Whole, progress, d.Elapsed+later)
	for i, state := range progress {
		if state.Stage == plan.Started {
			left := &p.Tasks[i].Time[state.Pool]
			*left = max(*left, int64(state.Elapsed)-d.Whole.Tasks[i].Time[state.Pool])
		}
	}
	p = p.Fitted(room)
	return p.WithoutBlindPools()
}
