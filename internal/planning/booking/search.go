package booking

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/duopool/duopool/placement"
)

// scheduleSearch holds the state of one call of Plan.
type scheduleSearch struct {
	*MultiWorkflowProblem
	ctx      context.Context
	random   *rand.Rand
	jobs     []*preparedWorkflow
	combined *tasksOfAllWorkflows
	best     *candidatePlan
	work     int
	budget   int
}

// candidatePlan is one possible plan for all Workflows. Its slices have one element for each Workflow, in the order of
// Workload.Jobs, unless their comments say otherwise.
type candidatePlan struct {
	offset []int64
	plans  []*workflowPlan
	// order lists the Workflows in the order in which they get slots.
	order []int
	// split is true if each namespace's Workflows are scheduled within that namespace's fair share of the slots. Otherwise
	// all Workflows may use the whole pools.
	split bool

	// start has the simulated start of every task of every Workflow, and finish has the simulated end of each Workflow.
	start, finish []int64
	// waited is true if any task waits for a slot.
	waited bool
	score  float64
}

func (s *scheduleSearch) run() {
	if len(s.jobs) == 0 {
		return
	}
	s.combined = s.combineTasksOfAllWorkflows()
	current, tasks, onSoloPools := &candidatePlan{}, 0, true
	for _, j := range s.jobs {
		offset := j.QueueOffset
		if j.New {
			offset = j.area
		}
		current.offset, current.plans = append(current.offset, j.clampArrivalOffset(offset)), append(current.plans, j.current)
		tasks, onSoloPools = tasks+len(j.tasksToSchedule), onSoloPools && slices.Equal(j.current.flavors, j.solo.flavors)
	}
	s.sortWorkflowsInQueueOrder(current)
	// If every Workflow has the pools that it would take alone, and no task waits for a slot, no plan is better.
	if s.keepIfBest(current); !current.waited && onSoloPools && !s.InputsChanged {
		return
	}
	s.budget = min(int(s.Effort), 20_000*tasks*min(tasks, 1000)/10+200_000)
	s.buildInitialPlans()
	for s.withinShareOfSearchBudget(1) {
		s.tryRandomChange()
	}
}

func (s *scheduleSearch) withinShareOfSearchBudget(share float64) bool {
	return float64(s.work) < share*float64(s.budget) && s.ctx.Err() == nil
}

// buildInitialPlans makes the first candidate plans. It fits the new Workflows around the others, and then schedules
// all Workflows afresh in a few orders.
func (s *scheduleSearch) buildInitialPlans() {
	isNew := func(i int) bool { return s.jobs[i].New }
	if first := slices.IndexFunc(s.best.order, isNew); first >= 0 {
		c, end := s.best.clone(), len(s.jobs)
		for !isNew(c.order[end-1]) {
			end--
		}
		s.rescheduleWorkflows(c, first, end, 0.5, func(i int) []schedulingStrategy {
			if isNew(i) {
				return s.defaultSchedulingStrategies()
			}
			return []schedulingStrategy{{keep: true}}
		})
		s.keepIfBest(c)
	}
	for _, delayWeight := range []float64{0.5, 1, 0.1} {
		for _, size := range []func(*preparedWorkflow) int64{func(j *preparedWorkflow) int64 { return j.area }, func(j *preparedWorkflow) int64 { return (j.area + j.path) / 2 }} {
			for split := range min(len(s.Tenants), 2) {
				if !s.withinShareOfSearchBudget(0.5) {
					return
				}
				c := s.best.clone()
				for i, j := range s.jobs {
					c.offset[i] = j.clampArrivalOffset(size(j))
				}
				c.split = split == 1
				s.sortWorkflowsInQueueOrder(c)
				s.rescheduleWorkflows(c, 0, len(s.jobs), delayWeight, func(int) []schedulingStrategy { return s.defaultSchedulingStrategies() })
				s.keepIfBest(c)
			}
		}
	}
}

func (s *scheduleSearch) defaultSchedulingStrategies() []schedulingStrategy {
	return []schedulingStrategy{
		{keep: true}, {useSoloPools: true, ordering: byLeastPath}, {ordering: s.heftPathLengthRule()},
		{ordering: byLeastPath, lookahead: 1, slotPrice: [2]float64{2, 2}},
		{ordering: 0.5, lookahead: 1, slotPrice: [2]float64{16, 16}},
		{ordering: s.heftPathLengthRule(), slotPrice: [2]float64{128, 128}},
	}
}

// heftPathLengthRule returns the ordering that weighs each pool by its number of slots, as HEFT does.
func (s *scheduleSearch) heftPathLengthRule() pathLengthRule {
	if min(s.Slots[0], s.Slots[1]) == 0 {
		return 0
	}
	return pathLengthRule(s.Slots[placement.B]) / pathLengthRule(s.Slots[0]+s.Slots[1])
}

// tryRandomChange tries one random change to the best plan so far: it schedules one Workflow with another strategy, and may
// also move that Workflow in the queue.
func (s *scheduleSearch) tryRandomChange() {
	c, n := s.best.clone(), len(s.jobs)
	from := s.random.IntN(n)
	chosen, end := c.order[from], from+1
	if n > 1 && s.random.IntN(3) == 0 {
		to := (from + 1 + int(s.randomLogUniform(1, float64(n))-1)*(1-2*s.random.IntN(2)) + 2*n) % n
		j, other := s.jobs[chosen], c.order[to]
		c.offset[chosen] = j.clampArrivalOffset(s.jobs[other].Arrival + c.offset[other] + int64(cmp.Compare(to, from)) - j.Arrival)
		// The chosen Workflow's offset may be at its upper limit, so the offset of the Workflow that should overtake it is
		// lowered as well.
		if to > from {
			c.offset[other] = s.jobs[other].clampArrivalOffset(j.Arrival + c.offset[chosen] - 1 - s.jobs[other].Arrival)
		}
		s.sortWorkflowsInQueueOrder(c)
		from, end = min(from, to), max(from, to)+1
	}
	if s.random.IntN(2) == 0 {
		end = min(end+8, n)
	}
	s.rescheduleWorkflows(c, from, end, s.random.Float64(), func(i int) []schedulingStrategy {
		if i == chosen {
			return []schedulingStrategy{s.mutateStrategy(c.plans[i].strategy, len(s.jobs[i].tasksToSchedule))}
		}
		return []schedulingStrategy{c.plans[i].strategy}
	})
	s.keepIfBest(c)
}

// mutateStrategy returns a random way to choose a Workflow's pools and task order: either a small variation of r, or a
// wholly new one.
func (s *scheduleSearch) mutateStrategy(r schedulingStrategy, tasks int) schedulingStrategy {
	if r.keep || r.useSoloPools || r.slotPrice == [2]float64{} || s.random.IntN(2) == 0 {
		scale := s.randomLogUniform(0.2, 2*float64(tasks+len(s.jobs)))
		r = schedulingStrategy{ordering: []pathLengthRule{byLeastPath, s.heftPathLengthRule(), 0.5, 0.9}[s.random.IntN(4)], lookahead: float64(s.random.IntN(2)), slotPrice: [2]float64{scale, scale}}
	}
	r.slotPrice = [2]float64{r.slotPrice[0] * s.randomLogUniform(0.4, 2.5), r.slotPrice[1] * s.randomLogUniform(0.4, 2.5)}
	return r
}

func (s *scheduleSearch) randomLogUniform(low, high float64) float64 {
	return low * math.Pow(high/low, s.random.Float64())
}

// rescheduleWorkflows schedules the Workflows at the queue positions from to end-1 again. For each, it tries the given
// strategies for choosing pools and task order, and keeps the best. delayWeight is the share of a Workflow's time on a pool
// that is assumed to delay each later Workflow.
func (s *scheduleSearch) rescheduleWorkflows(c *candidatePlan, from, end int, delayWeight float64, strategies func(job int) []schedulingStrategy) {
	all := s.freeSlotsAtQueuePosition(c, from)
	for position := from; position < end; position++ {
		i := c.order[position]
		j, old, least := s.jobs[i], c.plans[i], math.Inf(1)
		before := workflowCalendars{all.pool, all.tenants[j.Tenant]}
		for _, r := range strategies(i) {
			d := before.clone()
			s.work += 200 + len(d.pool[0].spans) + len(d.pool[1].spans)
			assigned, finish := s.scheduleWorkflow(j, &d, old, r)
			score := j.finishTimeWithPenalty(assigned, finish)
			for queue, slotTime := range assigned.slotTime {
				if slots := s.Slots[queue]; slots > 0 {
					score += delayWeight * float64(len(c.order)-1-position) * slotTime / float64(slots)
				}
			}
			if score < least {
				least, c.plans[i], all.pool, all.tenants[j.Tenant] = score, assigned, d.pool, d.tenant
			}
		}
	}
}

func (c *candidatePlan) clone() *candidatePlan {
	return &candidatePlan{offset: slices.Clone(c.offset), plans: slices.Clone(c.plans), order: slices.Clone(c.order), split: c.split, start: c.start}
}

func (s *scheduleSearch) sortWorkflowsInQueueOrder(c *candidatePlan) {
	c.order = c.order[:0]
	for i := range s.jobs {
		c.order = append(c.order, i)
	}
	slices.SortFunc(c.order, func(a, b int) int {
		return cmp.Or(s.jobs[a].priorityClass-s.jobs[b].priorityClass, cmp.Compare(s.jobs[a].Arrival+c.offset[a], s.jobs[b].Arrival+c.offset[b]), a-b)
	})
}

// keepIfBest simulates and scores a candidate plan, and keeps it if it is the best yet.
func (s *scheduleSearch) keepIfBest(c *candidatePlan) {
	s.simulateCandidatePlan(c)
	if c.score = s.scoreOf(c); s.best == nil || c.score < s.best.score-1e-9 {
		s.best = c
	}
}

// scoredClasses is how many priorities the score tells apart.
const scoredClasses = 4

// scoreOf rates a candidate plan, and lower is better. The score is the weighted sum, over the namespaces, of the logarithm
// of the mean finish time of the namespace's Workflows. With logarithms, a namespace gains nothing from having larger or
// more Workflows. Each lower priority counts a tenth as much. Each Workflow's own finish also counts a little, so that a
// small Workflow does not wait long for a large one's sake.
func (s *scheduleSearch) scoreOf(c *candidatePlan) (score float64) {
	const ownShare = 0.1
	type group struct{ jobs, finishes, logs float64 }
	groups := make([][scoredClasses]group, len(s.Tenants))
	for i, j := range s.jobs {
		g, worth := &groups[j.Tenant][min(j.priorityClass, scoredClasses-1)], j.finishTimeWithPenalty(c.plans[i], c.finish[i])
		g.jobs, g.finishes, g.logs = g.jobs+1, g.finishes+worth, g.logs+math.Log(worth)
	}
	scarcer := placement.B
	if s.Slots[scarcer] == 0 {
		scarcer = placement.A
	}
	for t, byClass := range groups {
		weight := float64(s.Tenants[t].Weight[scarcer])
		for _, g := range byClass {
			if g.jobs > 0 {
				score += weight * (math.Log(g.finishes/g.jobs) + ownShare*g.logs/g.jobs)
			}
			weight /= 10
		}
	}
	return score
}
