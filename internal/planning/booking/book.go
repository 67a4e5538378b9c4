package booking

import (
	"math"

	"github.com/duopool/duopool/placement"
)

// schedulingStrategy is one way to choose the pools and the order of a Workflow's remaining tasks, when slots are reserved
// for them in the plan for all Workflows.
type schedulingStrategy struct {
	// keep makes the Workflow keep the pools and the task order that it already has. useSoloPools gives it the pools that it
	// would take if no other Workflow used them.
	keep, useSoloPools bool
	ordering           pathLengthRule
	// slotPrice discourages the use of each pool, because other tasks need it too. A task's score on a pool grows by
	// slotPrice times the task's duration and width, divided by the pool's number of slots.
	slotPrice [2]float64
	// lookahead is how much the longest path after a task counts when the task's pool is chosen.
	lookahead float64
}

// workflowCalendars holds, for each pool, the two timelines of free slots that a Workflow's tasks must fit into: one for the whole
// pool, and one for the limit of the Workflow's namespace (its tenant).
type workflowCalendars struct {
	pool, tenant [2]freeSlotCalendar
}

func (d *workflowCalendars) clone() workflowCalendars {
	return workflowCalendars{[2]freeSlotCalendar{d.pool[0].clone(), d.pool[1].clone()}, [2]freeSlotCalendar{d.tenant[0].clone(), d.tenant[1].clone()}}
}

// workflowScheduler finds a pool and a start time for each remaining task of one Workflow, and marks the task's slots as taken for that
// time.
type workflowScheduler struct {
	*preparedWorkflow
	*workflowCalendars
	// own enforces the Workflow's own `slots` setting, which counts tasks and not accelerators.
	own  [2]freeSlotCalendar
	work int
}

// scheduleWorkflow reserves slots for each remaining task of one Workflow, at the earliest time that the task fits. It
// returns the resulting plan and its makespan. d, the timelines of free slots, must already account for the tasks that have
// started.
func (s *scheduleSearch) scheduleWorkflow(j *preparedWorkflow, d *workflowCalendars, old *workflowPlan, r schedulingStrategy) (_ *workflowPlan, makespan int64) {
	b := &workflowScheduler{preparedWorkflow: j, workflowCalendars: d, work: 80*len(j.tasksToSchedule) + 3*len(j.Problem.Edges) + len(j.tasks)}
	for pool, slots := range j.Problem.Settings.Slots {
		b.own[pool] = newFreeSlotCalendar(slots, j.appendSlotChanges(nil, placement.Pool(pool), old, nil, false))
	}
	c := &workflowPlan{pools: append([]placement.Pool(nil), old.pools...), rank: make([]int64, len(j.tasks)), strategy: r}
	var order []int32
	if r.keep {
		order = j.tasksSortedBy(old.rank)
	} else {
		order = j.tasksByLongestPath(r.ordering)
	}
	for _, v := range order {
		t := &j.tasks[v]
		if !t.Started {
			c.pools[v], c.rank[v] = b.choosePoolAndStart(v, c)
			if pool := c.pools[v]; t.Time[pool] > 0 {
				b.work += d.pool[pool].takeSlots(c.rank[v], t.Time[pool], t.Width[pool]) + d.tenant[pool].takeSlots(c.rank[v], t.Time[pool], t.Width[pool]) +
					b.own[pool].takeSlots(c.rank[v], t.Time[pool], 1)
			}
		}
		makespan = max(makespan, c.rank[v]+t.Time[c.pools[v]])
	}
	j.computeCostAndMovePenalty(c)
	s.work += b.work
	return c, makespan
}

// choosePoolAndStart chooses the pool and the start time of task v. The parents of v must already be scheduled, with their
// start times stored in c.rank.
func (b *workflowScheduler) choosePoolAndStart(v int32, c *workflowPlan) (best placement.Pool, bestStart int64) {
	t, r, least := &b.tasks[v], &c.strategy, math.Inf(1)
	for pool := range placement.Pool(2) {
		hasChoice := t.Time[pool.Other()] != placement.Unavailable
		if t.Time[pool] == placement.Unavailable || (r.keep && pool != c.pools[v]) || (r.useSoloPools && hasChoice && pool != b.SoloPools[v]) {
			continue
		}
		var start int64
		for i := range b.parents[v] {
			a := &b.parents[v][i]
			from := c.pools[a.task]
			start = max(start, c.rank[a.task]+b.tasks[a.task].Time[from]+a.delayBetween(from, pool))
		}
		if t.Time[pool] > 0 {
			start = b.earliestStart(pool, max(start, b.NodesReadyAt[pool]), t.Time[pool], t.Width[pool])
		}
		score := float64(start+t.Time[pool]) + r.lookahead*float64(b.tail[v][pool]-t.Time[pool])
		if slots := b.tightestSlotLimit(pool); slots > 0 {
			score += r.slotPrice[pool] * b.slotTime(v, pool) / float64(slots)
		}
		if score < least {
			best, bestStart, least = pool, start, score
		}
	}
	return best, bestStart
}

// tightestSlotLimit returns the tightest of the limits on a pool's slots, or 0 if there is none.
func (b *workflowScheduler) tightestSlotLimit(pool placement.Pool) (least int) {
	for _, slots := range [3]int{b.pool[pool].slots, b.tenant[pool].slots, b.own[pool].slots} {
		if slots > 0 && (least == 0 || slots < least) {
			least = slots
		}
	}
	return least
}

func (b *workflowScheduler) earliestStart(pool placement.Pool, ready, length int64, width int) int64 {
	for {
		inPool, poolWork := b.pool[pool].earliestStart(ready, length, width)
		inTenant, tenantWork := b.tenant[pool].earliestStart(inPool, length, width)
		inOwn, ownWork := b.own[pool].earliestStart(inTenant, length, 1)
		if b.work += poolWork + tenantWork + ownWork; inOwn == inPool {
			return inPool
		}
		ready = inOwn
	}
}

// appendSlotChanges appends the times at which the Workflow's tasks take and free a pool's slots. If start is nil, it covers
// only the tasks that have already started.
func (j *preparedWorkflow) appendSlotChanges(all []slotChange, pool placement.Pool, c *workflowPlan, start []int64, byWidth bool) []slotChange {
	for _, v := range j.tasksToSchedule {
		t, at, width := &j.tasks[v], int64(0), 1
		if c.pools[v] != pool || t.Time[pool] == 0 || (start == nil && !t.Started) {
			continue
		}
		if start != nil {
			at = start[j.first+int(v)]
		}
		if byWidth {
			width = t.Width[pool]
		}
		all = append(all, slotChange{at, -width}, slotChange{at + t.Time[pool], width})
	}
	return all
}

// poolAndNamespaceCalendars holds the calendars of free slots for the two whole pools, and for each namespace (tenant) on
// each pool.
type poolAndNamespaceCalendars struct {
	pool    [2]freeSlotCalendar
	tenants [][2]freeSlotCalendar
}

// freeSlotsAtQueuePosition returns the slots that are free over time for the Workflow at the given position in the queue
// (c.order). All tasks of the Workflows ahead of it have taken their slots, and of the other Workflows only the tasks that
// have started.
func (s *scheduleSearch) freeSlotsAtQueuePosition(c *candidatePlan, position int) poolAndNamespaceCalendars {
	d := poolAndNamespaceCalendars{tenants: make([][2]freeSlotCalendar, len(s.Tenants))}
	for pool := range placement.Pool(2) {
		byTenant, all := make([][]slotChange, len(s.Tenants)), []slotChange(nil)
		for at, i := range c.order {
			j, start := s.jobs[i], c.start
			if at >= position {
				start = nil
			}
			byTenant[j.Tenant] = j.appendSlotChanges(byTenant[j.Tenant], pool, c.plans[i], start, true)
		}
		for t, changes := range byTenant {
			slots := s.Tenants[t].Slots[pool]
			if c.split {
				slots = s.fairShare(t, pool)
			}
			d.tenants[t][pool], all = newFreeSlotCalendar(slots, changes), append(all, changes...)
		}
		if s.work += 40 * len(all); c.split {
			d.pool[pool] = newFreeSlotCalendar(0, nil)
		} else {
			d.pool[pool] = newFreeSlotCalendar(s.Slots[pool], all)
		}
	}
	return d
}

// fairShare returns how many of a pool's slots a namespace (tenant) gets when all namespaces compete for the pool: a share
// in proportion to its weight, but no more than its limit.
func (s *scheduleSearch) fairShare(tenant int, pool placement.Pool) int {
	total, own := 0, &s.Tenants[tenant]
	for _, t := range s.Tenants {
		total += t.Weight[pool]
	}
	share := (s.Slots[pool]*own.Weight[pool] + total - 1) / total
	if own.Slots[pool] > 0 {
		return min(share, own.Slots[pool])
	}
	return share
}
