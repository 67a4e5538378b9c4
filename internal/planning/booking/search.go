package booking

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/duopool/duopool/placement"
)

// search is one call of Plan.
type search struct {
	*Workload
	ctx      context.Context
	random   *rand.Rand
	jobs     []*job
	combined *combinedWork
	best     *candidate
	work     int
	budget   int
}

// candidate is a plan. Its slices are indexed by job, unless they say otherwise.
type candidate struct {
	offset      []int64
	assignments []*assigned
	// order has the job of each turn.
	order []int
	// split books each tenant into its fair share, in place of all into the whole pools.
	split bool

	// start is indexed by a task's number among all jobs'.
	start, finish []int64
	// waited is true if any task waits for a slot.
	waited bool
	score  float64
}

func (s *search) run() {
	if len(s.jobs) == 0 {
		return
	}
	s.combined = s.newCombinedWork()
	current, tasks, onSoloPools := &candidate{}, 0, true
	for _, j := range s.jobs {
		offset := j.QueueOffset
		if j.New {
			offset = j.area
		}
		current.offset, current.assignments = append(current.offset, j.clampQueueOffset(offset)), append(current.assignments, j.current)
		tasks, onSoloPools = tasks+len(j.relevant), onSoloPools && slices.Equal(j.current.pools, j.assignmentOn(j.SoloPools, j.Rank).pools)
	}
	s.sort(current)
	// Jobs that each have their own best plan, and never meet, cannot do better.
	if s.keepIfBest(current); !current.waited && onSoloPools && !s.InputsChanged {
		return
	}
	s.budget = min(int(s.Effort), 20_000*tasks*min(tasks, 1000)/10+200_000)
	s.construct()
	for s.hasBudget(1) {
		s.mutate()
	}
}

func (s *search) hasBudget(share float64) bool {
	return float64(s.work) < share*float64(s.budget) && s.ctx.Err() == nil
}

// construct books the new jobs around the others, and then all of them in a few orders.
func (s *search) construct() {
	isNew := func(i int) bool { return s.jobs[i].New }
	if first := slices.IndexFunc(s.best.order, isNew); first >= 0 {
		c, end := s.best.clone(), len(s.jobs)
		for !isNew(c.order[end-1]) {
			end--
		}
		s.rebook(c, first, end, 0.5, func(i int) []strategy {
			if isNew(i) {
				return s.usualStrategies()
			}
			return []strategy{{keep: true}}
		})
		s.keepIfBest(c)
	}
	for _, delayWeight := range []float64{0.5, 1, 0.1} {
		for _, size := range []func(*job) int64{func(j *job) int64 { return j.area }, func(j *job) int64 { return (j.area + j.path) / 2 }} {
			for split := range min(len(s.Tenants), 2) {
				if !s.hasBudget(0.5) {
					return
				}
				c := s.best.clone()
				for i, j := range s.jobs {
					c.offset[i] = j.clampQueueOffset(size(j))
				}
				c.split = split == 1
				s.sort(c)
				s.rebook(c, 0, len(s.jobs), delayWeight, func(int) []strategy { return s.usualStrategies() })
				s.keepIfBest(c)
			}
		}
	}
}

func (s *search) usualStrategies() []strategy {
	return []strategy{
		{keep: true}, {useSoloPools: true, ordering: byLeastPath}, {ordering: s.heftOrdering()},
		{ordering: byLeastPath, lookahead: 1, slotPrice: [2]float64{2, 2}},
		{ordering: 0.5, lookahead: 1, slotPrice: [2]float64{16, 16}},
		{ordering: s.heftOrdering(), slotPrice: [2]float64{128, 128}},
	}
}

// heftOrdering weighs the pools by their slots.
func (s *search) heftOrdering() ordering {
	if min(s.Slots[0], s.Slots[1]) == 0 {
		return 0
	}
	return ordering(s.Slots[placement.B]) / ordering(s.Slots[0]+s.Slots[1])
}

// mutate tries one random change: another turn for a job, or another way to book it.
func (s *search) mutate() {
	c, n := s.best.clone(), len(s.jobs)
	from := s.random.IntN(n)
	chosen, end := c.order[from], from+1
	if n > 1 && s.random.IntN(3) == 0 {
		to := (from + 1 + int(s.logUniform(1, float64(n))-1)*(1-2*s.random.IntN(2)) + 2*n) % n
		j, other := s.jobs[chosen], c.order[to]
		c.offset[chosen] = j.clampQueueOffset(s.jobs[other].Arrival + c.offset[other] + int64(cmp.Compare(to, from)) - j.Arrival)
		// A job that cannot yield so long may be overtaken all the same.
		if to > from {
			c.offset[other] = s.jobs[other].clampQueueOffset(j.Arrival + c.offset[chosen] - 1 - s.jobs[other].Arrival)
		}
		s.sort(c)
		from, end = min(from, to), max(from, to)+1
	}
	if s.random.IntN(2) == 0 {
		end = min(end+8, n)
	}
	s.rebook(c, from, end, s.random.Float64(), func(i int) []strategy {
		if i == chosen {
			return []strategy{s.mutateStrategy(c.assignments[i].strategy, len(s.jobs[i].relevant))}
		}
		return []strategy{c.assignments[i].strategy}
	})
	s.keepIfBest(c)
}

// mutateStrategy returns a recipe near r, or a wholly new one.
func (s *search) mutateStrategy(r strategy, tasks int) strategy {
	if r.keep || r.useSoloPools || r.slotPrice == [2]float64{} || s.random.IntN(2) == 0 {
		scale := s.logUniform(0.2, 2*float64(tasks+len(s.jobs)))
		r = strategy{ordering: []ordering{byLeastPath, s.heftOrdering(), 0.5, 0.9}[s.random.IntN(4)], lookahead: float64(s.random.IntN(2)), slotPrice: [2]float64{scale, scale}}
	}
	r.slotPrice = [2]float64{r.slotPrice[0] * s.logUniform(0.4, 2.5), r.slotPrice[1] * s.logUniform(0.4, 2.5)}
	return r
}

func (s *search) logUniform(low, high float64) float64 {
	return low * math.Pow(high/low, s.random.Float64())
}

// rebook books the jobs of some turns again, each by the best of its recipes. care is how much of a job's
// time on a pool is taken to delay each job after it.
func (s *search) rebook(c *candidate, from, end int, delayWeight float64, strategies func(job int) []strategy) {
	all := s.calendarsBefore(c, from)
	for position := from; position < end; position++ {
		i := c.order[position]
		j, old, least := s.jobs[i], c.assignments[i], math.Inf(1)
		before := calendars{all.pool, all.tenants[j.Tenant]}
		for _, r := range strategies(i) {
			d := before.clone()
			s.work += 200 + len(d.pool[0].spans) + len(d.pool[1].spans)
			assigned, finish := s.book(j, &d, old, r)
			score := j.weightedFinish(assigned, finish)
			for pool, slots := range s.Slots {
				if slots > 0 {
					score += delayWeight * float64(len(c.order)-1-position) * assigned.slotTime[pool] / float64(slots)
				}
			}
			if score < least {
				least, c.assignments[i], all.pool, all.tenants[j.Tenant] = score, assigned, d.pool, d.tenant
			}
		}
	}
}

func (c *candidate) clone() *candidate {
	return &candidate{offset: slices.Clone(c.offset), assignments: slices.Clone(c.assignments), order: slices.Clone(c.order), split: c.split, start: c.start}
}

func (s *search) sort(c *candidate) {
	c.order = c.order[:0]
	for i := range s.jobs {
		c.order = append(c.order, i)
	}
	slices.SortFunc(c.order, func(a, b int) int {
		return cmp.Or(s.jobs[a].priorityClass-s.jobs[b].priorityClass, cmp.Compare(s.jobs[a].Arrival+c.offset[a], s.jobs[b].Arrival+c.offset[b]), a-b)
	})
}

// keepIfBest plays a candidate, and keeps it if it is the best yet.
func (s *search) keepIfBest(c *candidate) {
	s.play(c)
	if c.score = s.scoreOf(c); s.best == nil || c.score < s.best.score-1e-9 {
		s.best = c
	}
}

// scoreOf adds up the logarithms of the tenants' mean finishes, by their weights. So a tenant gains nothing by the size
// or the number of its jobs. A lower priority counts a tenth as much, and each job counts a little for itself, so
// that a small one is not made to wait for long for a large one's sake.
func (s *search) scoreOf(c *candidate) (score float64) {
	const classes, ownShare = 4, 0.1
	type group struct{ jobs, finishes, logs float64 }
	groups := make([][classes]group, len(s.Tenants))
	for i, j := range s.jobs {
		g, worth := &groups[j.Tenant][min(j.priorityClass, classes-1)], j.weightedFinish(c.assignments[i], c.finish[i])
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
