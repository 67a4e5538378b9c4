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
	*Problem
	ctx    context.Context
	random *rand.Rand
	jobs   []*job
	board  *board
	best   *candidate
	work   int
	budget int
}

// candidate is a plan. Its slices are indexed by job, unless they say otherwise.
type candidate struct {
	yield   []int64
	courses []*course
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
	s.board = s.newBoard()
	given, tasks, onSolved := &candidate{}, 0, true
	for _, j := range s.jobs {
		yield := j.Yield
		if j.New {
			yield = j.area
		}
		given.yield, given.courses = append(given.yield, j.yieldNear(yield)), append(given.courses, j.given)
		tasks, onSolved = tasks+len(j.live), onSolved && slices.Equal(j.given.pools, j.courseOn(j.Solved, j.Rank).pools)
	}
	s.sort(given)
	// Jobs that each have their own best plan, and never meet, cannot do better.
	if s.offer(given); !given.waited && onSolved && !s.InputsChanged {
		return
	}
	s.budget = min(int(s.Effort), 20_000*tasks*min(tasks, 1000)/10+200_000)
	s.construct()
	for s.within(1) {
		s.mutate()
	}
}

func (s *search) within(share float64) bool {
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
		s.rebook(c, first, end, 0.5, func(i int) []recipe {
			if isNew(i) {
				return s.usualRecipes()
			}
			return []recipe{{keep: true}}
		})
		s.offer(c)
	}
	for _, care := range []float64{0.5, 1, 0.1} {
		for _, size := range []func(*job) int64{func(j *job) int64 { return j.area }, func(j *job) int64 { return (j.area + j.path) / 2 }} {
			for split := range min(len(s.Tenants), 2) {
				if !s.within(0.5) {
					return
				}
				c := s.best.clone()
				for i, j := range s.jobs {
					c.yield[i] = j.yieldNear(size(j))
				}
				c.split = split == 1
				s.sort(c)
				s.rebook(c, 0, len(s.jobs), care, func(int) []recipe { return s.usualRecipes() })
				s.offer(c)
			}
		}
	}
}

func (s *search) usualRecipes() []recipe {
	return []recipe{
		{keep: true}, {solved: true, ordering: byLeastPath}, {ordering: s.heftOrdering()},
		{ordering: byLeastPath, lookahead: 1, toll: [2]float64{2, 2}},
		{ordering: 0.5, lookahead: 1, toll: [2]float64{16, 16}},
		{ordering: s.heftOrdering(), toll: [2]float64{128, 128}},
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
		c.yield[chosen] = j.yieldNear(s.jobs[other].Arrival + c.yield[other] + int64(cmp.Compare(to, from)) - j.Arrival)
		// A job that cannot yield so long may be overtaken all the same.
		if to > from {
			c.yield[other] = s.jobs[other].yieldNear(j.Arrival + c.yield[chosen] - 1 - s.jobs[other].Arrival)
		}
		s.sort(c)
		from, end = min(from, to), max(from, to)+1
	}
	if s.random.IntN(2) == 0 {
		end = min(end+8, n)
	}
	s.rebook(c, from, end, s.random.Float64(), func(i int) []recipe {
		if i == chosen {
			return []recipe{s.varied(c.courses[i].recipe, len(s.jobs[i].live))}
		}
		return []recipe{c.courses[i].recipe}
	})
	s.offer(c)
}

// varied returns a recipe near r, or a wholly new one.
func (s *search) varied(r recipe, tasks int) recipe {
	if r.keep || r.solved || r.toll == [2]float64{} || s.random.IntN(2) == 0 {
		scale := s.logUniform(0.2, 2*float64(tasks+len(s.jobs)))
		r = recipe{ordering: []ordering{byLeastPath, s.heftOrdering(), 0.5, 0.9}[s.random.IntN(4)], lookahead: float64(s.random.IntN(2)), toll: [2]float64{scale, scale}}
	}
	r.toll = [2]float64{r.toll[0] * s.logUniform(0.4, 2.5), r.toll[1] * s.logUniform(0.4, 2.5)}
	return r
}

func (s *search) logUniform(low, high float64) float64 {
	return low * math.Pow(high/low, s.random.Float64())
}

// rebook books the jobs of some turns again, each by the best of its recipes. care is how much of a job's
// time on a pool is taken to delay each job after it.
func (s *search) rebook(c *candidate, from, end int, care float64, recipes func(job int) []recipe) {
	all := s.diariesBefore(c, from)
	for turn := from; turn < end; turn++ {
		i := c.order[turn]
		j, old, least := s.jobs[i], c.courses[i], math.Inf(1)
		before := diary{all.pool, all.tenants[j.Tenant]}
		for _, r := range recipes(i) {
			d := before.clone()
			s.work += 200 + len(d.pool[0].spans) + len(d.pool[1].spans)
			course, finish := s.book(j, &d, old, r)
			score := j.worth(course, finish)
			for pool, slots := range s.Slots {
				if slots > 0 {
					score += care * float64(len(c.order)-1-turn) * course.slotTime[pool] / float64(slots)
				}
			}
			if score < least {
				least, c.courses[i], all.pool, all.tenants[j.Tenant] = score, course, d.pool, d.tenant
			}
		}
	}
}

func (c *candidate) clone() *candidate {
	return &candidate{yield: slices.Clone(c.yield), courses: slices.Clone(c.courses), order: slices.Clone(c.order), split: c.split, start: c.start}
}

func (s *search) sort(c *candidate) {
	c.order = c.order[:0]
	for i := range s.jobs {
		c.order = append(c.order, i)
	}
	slices.SortFunc(c.order, func(a, b int) int {
		return cmp.Or(s.jobs[a].class-s.jobs[b].class, cmp.Compare(s.jobs[a].Arrival+c.yield[a], s.jobs[b].Arrival+c.yield[b]), a-b)
	})
}

// offer plays a candidate, and keeps it if it is the best yet.
func (s *search) offer(c *candidate) {
	s.play(c)
	if c.score = s.judge(c); s.best == nil || c.score < s.best.score-1e-9 {
		s.best = c
	}
}

// judge adds up the logarithms of the tenants' mean finishes, by their weights. So a tenant gains nothing by the size
// or the number of its jobs. A lower priority counts a tenth as much, and each job counts a little for itself, so
// that a small one is not made to wait for long for a large one's sake.
func (s *search) judge(c *candidate) (score float64) {
	const classes, ownShare = 4, 0.1
	type group struct{ jobs, finishes, logs float64 }
	groups := make([][classes]group, len(s.Tenants))
	for i, j := range s.jobs {
		g, worth := &groups[j.Tenant][min(j.class, classes-1)], j.worth(c.courses[i], c.finish[i])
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
