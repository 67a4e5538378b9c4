package booking

import (
	"cmp"
	"math"

	"github.com/duopool/duopool/placement"
)

// player runs a plan as package capacity gives out slots: to the tenant that holds least for its weight, and there
// to the job whose turn it is. It leaves out the rules for tasks that wait for long or fill in before a wide one.
type player struct {
	*search
	*candidate
	now     int64
	free    [2]int
	tenants []tenantInPlay
	// These are indexed by turn.
	inPlay []jobInPlay
	// These are indexed by a task's number among all jobs'.
	turnOf, waitingFor []int32
	arrival            []int64
	// events holds each task at the time that it is ready, and its complement at the time that it ends.
	events heap
}

type tenantInPlay struct {
	held     [2]int
	servedAt [2]int64
	// turns holds those of its jobs that may have a task to start.
	turns [2]heap
}

type jobInPlay struct {
	*job
	*course
	ready   [2]heap
	running [2]int
	listed  [2]bool
}

// play fills in a candidate's starts and finishes.
func (s *search) play(c *candidate) {
	last := s.jobs[len(s.jobs)-1]
	n := last.first + len(last.tasks)
	c.start, c.finish, c.waited = make([]int64, n), make([]int64, len(s.jobs)), false
	p := &player{
		search: s, candidate: c, tenants: make([]tenantInPlay, len(s.Tenants)), inPlay: make([]jobInPlay, len(s.jobs)),
		turnOf: make([]int32, n), waitingFor: make([]int32, n), arrival: make([]int64, n),
	}
	for pool, slots := range s.Slots {
		p.free[pool] = cmp.Or(slots, math.MaxInt)
	}
	for turn, i := range c.order {
		p.enter(turn, s.jobs[i], c.courses[i])
	}
	for len(p.events) > 0 {
		for p.now = p.events[0].key; len(p.events) > 0 && p.events[0].key == p.now; {
			if id := p.events.pop(); id < 0 {
				p.end(^id)
			} else {
				p.becomeReady(id)
			}
		}
		p.dispatch(placement.A)
		p.dispatch(placement.B)
	}
}

func (p *player) enter(turn int, j *job, c *course) {
	p.inPlay[turn] = jobInPlay{job: j, course: c}
	p.work += 70*len(j.live) + 2*len(j.Problem.Edges) + len(j.tasks) + 4*len(p.tenants)*len(j.live)
	for _, v := range j.live {
		id := int32(j.first) + v
		p.turnOf[id], p.waitingFor[id] = int32(turn), int32(len(j.parents[v]))
		if j.tasks[v].Started {
			p.begin(id)
		} else if p.waitingFor[id] == 0 {
			p.events.push(0, id)
		}
	}
}

func (p *player) locate(id int32) (*jobInPlay, int32, placement.Pool) {
	j := &p.inPlay[p.turnOf[id]]
	return j, id - int32(j.first), j.pools[id-int32(j.first)]
}

func (p *player) becomeReady(id int32) {
	j, v, pool := p.locate(id)
	if j.tasks[v].Time[pool] == 0 {
		p.begin(id)
		return
	}
	j.ready[pool].push(j.rank[v], id)
	p.list(p.turnOf[id], pool)
}

func (p *player) list(turn int32, pool placement.Pool) {
	j := &p.inPlay[turn]
	if j.listed[pool] || len(j.ready[pool]) == 0 {
		return
	}
	t := &p.tenants[j.Tenant]
	if len(t.turns[pool]) == 0 {
		t.servedAt[pool] = p.now
	}
	j.listed[pool] = true
	t.turns[pool].push(int64(turn), turn)
}

func (p *player) begin(id int32) {
	j, v, pool := p.locate(id)
	p.start[id], p.waited = p.now, p.waited || p.now > p.arrival[id]
	p.hold(j, v, pool, 1)
	p.events.push(p.now+j.tasks[v].Time[pool], ^id)
}

func (p *player) hold(j *jobInPlay, v int32, pool placement.Pool, count int) {
	width := count * j.tasks[v].Width[pool]
	j.running[pool] += count
	p.free[pool] -= width
	p.tenants[j.Tenant].held[pool] += width
}

func (p *player) end(id int32) {
	j, v, pool := p.locate(id)
	p.finish[p.order[p.turnOf[id]]] = p.now
	p.hold(j, v, pool, -1)
	p.list(p.turnOf[id], placement.A)
	p.list(p.turnOf[id], placement.B)
	for i := range j.children[v] {
		a := &j.children[v][i]
		child := int32(j.first) + a.task
		p.arrival[child] = max(p.arrival[child], p.now+a.between(pool, j.pools[a.task]))
		if p.waitingFor[child]--; p.waitingFor[child] == 0 {
			p.events.push(p.arrival[child], child)
		}
	}
}

func (p *player) dispatch(pool placement.Pool) {
	for p.free[pool] > 0 {
		var next *jobInPlay
		for t := range p.tenants {
			if j := p.head(t, pool); j != nil && (next == nil || p.before(t, next.Tenant, pool)) {
				next = j
			}
		}
		if next == nil || next.widthOfNext(pool) > p.free[pool] {
			return
		}
		p.tenants[next.Tenant].servedAt[pool] = p.now
		p.begin(next.ready[pool].pop())
	}
}

func (j *jobInPlay) widthOfNext(pool placement.Pool) int {
	return j.tasks[j.ready[pool][0].item-int32(j.first)].Width[pool]
}

// head returns the job whose task a tenant would start next, or nil.
func (p *player) head(tenant int, pool placement.Pool) *jobInPlay {
	t := &p.tenants[tenant]
	for len(t.turns[pool]) > 0 {
		j := &p.inPlay[t.turns[pool][0].item]
		own, both := j.Problem.Settings.Slots[pool], j.Problem.Settings.Parallelism
		if len(j.ready[pool]) == 0 || (own > 0 && j.running[pool] >= own) || (both > 0 && j.running[0]+j.running[1] >= both) {
			j.listed[pool] = false
			t.turns[pool].pop()
			continue
		}
		if limit := p.Tenants[tenant].Slots[pool]; limit > 0 && t.held[pool]+j.widthOfNext(pool) > limit {
			return nil
		}
		return j
	}
	return nil
}

func (p *player) before(a, b int, pool placement.Pool) bool {
	standing := func(t int) Standing {
		return Standing{Weight: p.Tenants[t].Weight[pool], Held: p.tenants[t].held[pool], Waited: p.now - p.tenants[t].servedAt[pool]}
	}
	return standing(a).Before(standing(b))
}

// Standing is a tenant's claim to the next free slot.
type Standing struct {
	Weight, Held int
	// Waited is the time that it has had a task waiting, since it last got a slot.
	Waited int64
}

// Before puts first the tenant that holds least for its weight. The wait breaks ties, so that weights
// count over time even where there are fewer slots than tenants.
func (s Standing) Before(other Standing) bool {
	return cmp.Or(cmp.Compare(s.Held*other.Weight, other.Held*s.Weight),
		cmp.Compare(float64(other.Waited)*float64(other.Weight), float64(s.Waited)*float64(s.Weight)), cmp.Compare(other.Weight, s.Weight)) < 0
}
