package booking

import (
	"cmp"
	"context"
	"slices"

	"github.com/duopool/duopool/internal/dispatch"
	"github.com/duopool/duopool/placement"
)

// board is all jobs as one dispatch.Work. Only the tasks' pools and ranks differ from one candidate to the next.
type board struct {
	dispatch.Work
	// live has the job and the number of each task in the Work.
	live []liveTask
	// idOf is indexed by a task's number among all jobs'.
	idOf []int32
	// poolSlots and tenantSlots are empty where there is no bound.
	poolSlots   [2][]dispatch.Resource
	tenantSlots [][2][]dispatch.Resource
}

type liveTask struct{ job, task int32 }

func optionOf(job int32, pool placement.Pool) int32 { return 2*job + int32(pool) }

func (s *search) newBoard() *board {
	last := s.jobs[len(s.jobs)-1]
	b := &board{idOf: make([]int32, last.first+len(last.tasks))}
	b.poolSlots = [2][]dispatch.Resource{b.AddResource(s.Slots[placement.A]), b.AddResource(s.Slots[placement.B])}
	for _, t := range s.Tenants {
		b.tenantSlots = append(b.tenantSlots, [2][]dispatch.Resource{b.AddResource(t.Slots[placement.A]), b.AddResource(t.Slots[placement.B])})
	}
	for i, j := range s.jobs {
		whole := b.AddResource(j.Problem.Settings.Parallelism)
		for pool, slots := range j.Problem.Settings.Slots {
			b.Options = append(b.Options, dispatch.Option{
				PerTask: slices.Concat(whole, b.AddResource(slots)), PerWidth: slices.Concat(b.poolSlots[pool], b.tenantSlots[j.Tenant][pool]),
			})
		}
		offset := j.Problem.Turns.AddTo(&b.Work)
		for _, v := range slices.Sorted(slices.Values(j.live)) {
			b.idOf[j.first+int(v)], b.live = int32(len(b.live)), append(b.live, liveTask{int32(i), v})
			b.Tasks = append(b.Tasks, dispatch.Task{Parents: int32(len(j.parents[v])), Started: j.tasks[v].Started, Group: j.Problem.Turns.GroupOf(int(v), offset)})
		}
	}
	return b
}

// play fills in a candidate's starts and finishes.
func (s *search) play(c *candidate) {
	b := s.board
	for id, live := range b.live {
		t, course, task := &b.Tasks[id], c.courses[live.job], &s.jobs[live.job].tasks[live.task]
		pool := course.pools[live.task]
		t.Duration, t.Rank, t.Option, t.Width = task.Time[pool], course.rank[live.task], optionOf(live.job, pool), int32(task.Width[pool])
	}
	b.Children = func(id int32, visit func(int32, int64)) {
		live := b.live[id]
		j, pools := s.jobs[live.job], c.courses[live.job].pools
		for i := range j.children[live.task] {
			a := &j.children[live.task][i]
			visit(b.idOf[j.first+int(a.task)], a.between(pools[live.task], pools[a.task]))
		}
	}
	p := &fairPicker{search: s, queue: dispatch.NewQueue(&b.Work), order: c.order, turnOf: make([]int32, len(s.jobs)), listed: make([]bool, len(b.Options)), tenants: make([]tenantInPlay, len(s.Tenants))}
	for turn, i := range c.order {
		j := s.jobs[i]
		p.turnOf[i], s.work = int32(turn), s.work+70*len(j.live)+2*len(j.Problem.Edges)+len(j.tasks)+4*len(s.Tenants)*len(j.live)
	}
	start := make([]int64, len(b.Tasks))
	// Each job's edges form a DAG, and the search needs the whole result, so this cannot fail.
	result, _ := dispatch.Play(context.Background(), &b.Work, p, start)
	c.start, c.finish, c.waited = make([]int64, len(b.idOf)), make([]int64, len(s.jobs)), result.Waited
	for id, live := range b.live {
		c.start[s.jobs[live.job].first+int(live.task)] = start[id]
		c.finish[live.job] = max(c.finish[live.job], start[id]+b.Tasks[id].Duration)
	}
}

// fairPicker gives out slots as package capacity does: to the tenant that holds least for its weight, and there
// to the job whose turn it is. It leaves out the rules for tasks that wait for long or fill in before a wide one.
type fairPicker struct {
	*search
	queue *dispatch.Queue
	// order has the job of each turn, and turnOf the turn of each job.
	order  []int
	turnOf []int32
	// listed says, for each option, whether its job is among its tenant's turns for that pool.
	listed  []bool
	tenants []tenantInPlay
}

type tenantInPlay struct {
	held     [2]int
	servedAt [2]int64
	// turns holds the tenant's jobs that may have a task to start.
	turns [2]dispatch.Heap
}

func (p *fairPicker) locate(id int32) (job int32, tenant *tenantInPlay, pool placement.Pool) {
	job = p.board.live[id].job
	return job, &p.tenants[p.jobs[job].Tenant], placement.Pool(p.board.Tasks[id].Option - optionOf(job, placement.A))
}

func (p *fairPicker) Add(id int32, now int64) {
	p.queue.Add(id, now)
	p.list(id, now)
}

func (p *fairPicker) Start(id int32, now int64) {
	p.queue.Start(id, now)
	_, tenant, pool := p.locate(id)
	tenant.held[pool], tenant.servedAt[pool] = tenant.held[pool]+int(p.board.Tasks[id].Width), now
	// An item that has got its turn may have tasks for the other pool too.
	if p.board.Tasks[id].Group != 0 {
		p.list(id, now)
	}
}

func (p *fairPicker) End(id int32, now int64) {
	p.queue.End(id, now)
	_, tenant, pool := p.locate(id)
	tenant.held[pool] -= int(p.board.Tasks[id].Width)
	p.list(id, now)
}

// list enters a task's job among its tenant's turns, for each pool on which the job has a ready task.
func (p *fairPicker) list(id int32, now int64) {
	job, tenant, _ := p.locate(id)
	for pool := range placement.Pool(2) {
		if option := optionOf(job, pool); !p.listed[option] && p.queue.HasReady(option) {
			if len(tenant.turns[pool]) == 0 {
				tenant.servedAt[pool] = now
			}
			p.listed[option] = true
			tenant.turns[pool].Push(int64(p.turnOf[job]), p.turnOf[job])
		}
	}
}

func (p *fairPicker) Next(now int64) (int32, bool) {
	onA, foundOnA := p.nextOn(placement.A, now)
	if foundOnA && !p.jobs[p.board.live[onA].job].Problem.LimitsParallelism() {
		return onA, true
	}
	// The two pools compete only for one job's own parallelism, which goes by rank.
	onB, foundOnB := p.nextOn(placement.B, now)
	if !foundOnA || (foundOnB && p.board.live[onA].job == p.board.live[onB].job &&
		cmp.Or(cmp.Compare(p.board.Tasks[onB].Rank, p.board.Tasks[onA].Rank), cmp.Compare(onB, onA)) < 0) {
		return onB, foundOnB
	}
	return onA, true
}

func (p *fairPicker) nextOn(pool placement.Pool, now int64) (next int32, found bool) {
	if slots := p.board.poolSlots[pool]; slots != nil && p.queue.Free(slots[0]) <= 0 {
		return 0, false
	}
	var best Standing
	for t := range p.tenants {
		id, ready := p.firstOf(t, pool)
		standing := Standing{Weight: p.Tenants[t].Weight[pool], Held: p.tenants[t].held[pool], Waited: now - p.tenants[t].servedAt[pool]}
		if ready && (!found || standing.Before(best)) {
			next, best, found = id, standing, true
		}
	}
	return next, found && p.queue.Fits(next)
}

// firstOf returns the task that a tenant would start next, if its cap allows that.
func (p *fairPicker) firstOf(tenant int, pool placement.Pool) (id int32, found bool) {
	for turns := &p.tenants[tenant].turns[pool]; len(*turns) > 0; turns.Pop() {
		option := optionOf(int32(p.order[(*turns)[0].Task]), pool)
		if id, found = p.queue.First(option); found {
			slots := p.board.tenantSlots[tenant][pool]
			return id, slots == nil || p.queue.Has(slots[0], id)
		}
		p.listed[option] = false
	}
	return 0, false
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
