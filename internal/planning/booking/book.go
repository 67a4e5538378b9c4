package booking

import (
	"math"
	"slices"

	"github.com/duopool/duopool/internal/spec/pools"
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

// workflowCalendars holds, for each queue of shared slots, the two timelines of free slots that a Workflow's tasks must fit into: one for the whole
// pool, and one for the limit of the Workflow's namespace (its tenant).
type workflowCalendars struct {
	pool, tenant []freeSlotCalendar
}

func (d *workflowCalendars) clone() workflowCalendars {
	queues := len(d.pool)
	all := slices.Concat(d.pool, d.tenant)
	for i := range all {
		all[i].spans = slices.Clone(all[i].spans)
	}
	return workflowCalendars{all[:queues], all[queues:]}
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
		b.own[pool] = newFreeSlotCalendar(slots, j.appendSlotChanges(nil, pools.FlavorsOf(placement.Pool(pool)), old, nil, false))
	}
	c := &workflowPlan{flavors: slices.Clone(old.flavors), rank: make([]int64, len(j.tasks)), strategy: r}
	var order []int32
	if r.keep {
		order = j.tasksSortedBy(old.rank)
	} else {
		order = j.tasksByLongestPath(r.ordering)
	}
	for _, v := range order {
		if !j.tasks[v].Started {
			c.flavors[v], c.rank[v] = b.choosePoolAndStart(v, c)
			if o := j.optionOn(v, c.flavors[v]); o.time > 0 {
				b.work += d.pool[o.queue].takeSlots(c.rank[v], o.time, o.width) + d.tenant[o.queue].takeSlots(c.rank[v], o.time, o.width) +
					b.own[o.flavor.Pool()].takeSlots(c.rank[v], o.time, 1)
			}
		}
		makespan = max(makespan, c.rank[v]+j.optionOn(v, c.flavors[v]).time)
	}
	j.computeCostAndMovePenalty(c)
	s.work += b.work
	return c, makespan
}

// choosePoolAndStart chooses the pool and the start time of task v. The parents of v must already be scheduled, with their
// start times stored in c.rank.
func (b *workflowScheduler) choosePoolAndStart(v int32, c *workflowPlan) (best pools.FlavorID, bestStart int64) {
	t, r, least := &b.tasks[v], &c.strategy, math.Inf(1)
	for i := range b.options[v] {
		o := &b.options[v][i]
		pool := o.flavor.Pool()
		if (r.keep && o.flavor != c.flavors[v]) || (r.useSoloPools && o.flavor != b.solo.flavors[v]) {
			continue
		}
		var start int64
		for i := range b.parents[v] {
			a := &b.parents[v][i]
			from := c.flavors[a.task]
			start = max(start, c.rank[a.task]+b.optionOn(a.task, from).time+a.delayBetween(from.Pool(), pool))
		}
		if o.time > 0 {
			start = b.earliestStart(o, max(start, b.NodesReadyAt[o.flavor]))
		}
		score := float64(start+o.time) + r.lookahead*float64(b.tail[v][pool]-t.Time[pool])
		if slots := b.tightestSlotLimit(o); slots > 0 {
			score += r.slotPrice[pool] * o.slotTime() / float64(slots)
		}
		if score < least {
			best, bestStart, least = o.flavor, start, score
		}
	}
	return best, bestStart
}

// tightestSlotLimit returns the tightest of the limits on a pool's slots, or 0 if there is none.
func (b *workflowScheduler) tightestSlotLimit(o *option) (least int) {
	for _, slots := range [3]int{b.pool[o.queue].slots, b.tenant[o.queue].slots, b.own[o.flavor.Pool()].slots} {
		if slots > 0 && (least == 0 || slots < least) {
			least = slots
		}
	}
	return least
}

func (b *workflowScheduler) earliestStart(o *option, ready int64) int64 {
	for {
		inPool, poolWork := b.pool[o.queue].earliestStart(ready, o.time, o.width)
		inTenant, tenantWork := b.tenant[o.queue].earliestStart(inPool, o.time, o.width)
		inOwn, ownWork := b.own[o.flavor.Pool()].earliestStart(inTenant, o.time, 1)
		if b.work += poolWork + tenantWork + ownWork; inOwn == inPool {
			return inPool
		}
		ready = inOwn
	}
}

// appendSlotChanges appends the times at which the Workflow's tasks take and free the slots of some flavors. If start is nil, it covers
// only the tasks that have already started.
func (j *preparedWorkflow) appendSlotChanges(all []slotChange, on pools.FlavorSet, c *workflowPlan, start []int64, byWidth bool) []slotChange {
	for _, v := range j.tasksToSchedule {
		o, at, width := j.optionOn(v, c.flavors[v]), int64(0), 1
		if !on.Has(o.flavor) || o.time == 0 || (start == nil && !j.tasks[v].Started) {
			continue
		}
		if start != nil {
			at = start[j.first+int(v)]
		}
		if byWidth {
			width = o.width
		}
		all = append(all, slotChange{at, -width}, slotChange{at + o.time, width})
	}
	return all
}

// poolAndNamespaceCalendars holds the calendars of free slots for the whole pools, and for each namespace (tenant) on
// each pool.
type poolAndNamespaceCalendars struct {
	pool    []freeSlotCalendar
	tenants [][]freeSlotCalendar
}

// freeSlotsAtQueuePosition returns the slots that are free over time for the Workflow at the given position in the queue
// (c.order). All tasks of the Workflows ahead of it have taken their slots, and of the other Workflows only the tasks that
// have started.
func (s *scheduleSearch) freeSlotsAtQueuePosition(c *candidatePlan, position int) poolAndNamespaceCalendars {
	d := poolAndNamespaceCalendars{pool: make([]freeSlotCalendar, s.Flavors.IDCount()), tenants: make([][]freeSlotCalendar, len(s.Tenants))}
	for t := range d.tenants {
		d.tenants[t] = make([]freeSlotCalendar, len(d.pool))
	}
	for pool := range pools.FlavorID(len(d.pool)) {
		sharers := s.Flavors.Where(func(f *pools.Flavor) bool { return f.SlotsOf == pool })
		byTenant, all := make([][]slotChange, len(s.Tenants)), []slotChange(nil)
		for at, i := range c.order {
			j, start := s.jobs[i], c.start
			if at >= position {
				start = nil
			}
			byTenant[j.Tenant] = j.appendSlotChanges(byTenant[j.Tenant], sharers, c.plans[i], start, true)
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
func (s *scheduleSearch) fairShare(tenant int, pool pools.FlavorID) int {
	total, own := 0, &s.Tenants[tenant]
	for t := range s.Tenants {
		total += s.Tenants[t].Weight[pool]
	}
	share := (s.Slots[pool]*own.Weight[pool] + total - 1) / max(total, 1)
	if own.Slots[pool] > 0 {
		return min(share, own.Slots[pool])
	}
	return share
}
