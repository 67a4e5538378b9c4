package booking

import (
	"cmp"
	"context"
	"slices"

	"github.com/duopool/duopool/internal/dispatch"
	"github.com/duopool/duopool/placement"
)

// combinedWork is all jobs as one dispatch.Work. Only the tasks' pools and ranks differ from one candidate to the next.
type combinedWork struct {
	dispatch.Work
	// origins gives, for each task of the Work, its job and its index in that job.
	origins []taskOrigin
	// idOf is the reverse of origins: it maps an index among all jobs' tasks to a task of the Work.
	idOf []int32
	// poolSlots and tenantSlots are empty where there is no bound.
	poolSlots   [2][]dispatch.Resource
	tenantSlots [][2][]dispatch.Resource
}

type taskOrigin struct{ job, task int32 }

func optionOf(job int32, pool placement.Pool) int32 { return 2*job + int32(pool) }

func (s *search) newCombinedWork() *combinedWork {
	last := s.jobs[len(s.jobs)-1]
	b := &combinedWork{idOf: make([]int32, last.first+len(last.tasks))}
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
		offset := j.Problem.GroupLimits.AddTo(&b.Work)
		for _, v := range slices.Sorted(slices.Values(j.relevant)) {
			b.idOf[j.first+int(v)], b.origins = int32(len(b.origins)), append(b.origins, taskOrigin{int32(i), v})
			b.Tasks = append(b.Tasks, dispatch.Task{Parents: int32(len(j.parents[v])), Started: j.tasks[v].Started, Group: j.Problem.GroupLimits.GroupOf(int(v), offset)})
		}
	}
	return b
}

// play fills in a candidate's starts and finishes.
func (s *search) play(c *candidate) {
	b := s.combined
	for id, live := range b.origins {
		t, assigned, task := &b.Tasks[id], c.plans[live.job], &s.jobs[live.job].tasks[live.task]
		pool := assigned.pools[live.task]
		t.Duration, t.Rank, t.Option, t.Width = task.Time[pool], assigned.rank[live.task], optionOf(live.job, pool), int32(task.Width[pool])
		if t.ReadyAt = 0; t.Duration > 0 && !t.Started {
			t.ReadyAt = s.jobs[live.job].NodesReadyAt[pool]
		}
	}
	b.Children = func(id int32, visit func(int32, int64)) {
		live := b.origins[id]
		j, pools := s.jobs[live.job], c.plans[live.job].pools
		for i := range j.children[live.task] {
			a := &j.children[live.task][i]
			visit(b.idOf[j.first+int(a.task)], a.between(pools[live.task], pools[a.task]))
		}
	}
	p := &fairPicker{search: s, queue: dispatch.NewQueue(&b.Work), order: c.order, positionOf: make([]int32, len(s.jobs)), listed: make([]bool, len(b.Options)), tenants: make([]tenantState, len(s.Tenants))}
	for position, i := range c.order {
		j := s.jobs[i]
		p.positionOf[i], s.work = int32(position), s.work+70*len(j.relevant)+2*len(j.Problem.Edges)+len(j.tasks)+4*len(s.Tenants)*len(j.relevant)
	}
	start := make([]int64, len(b.Tasks))
	// Each job's edges form a DAG, and the search needs the whole result, so this cannot fail.
	result, _ := dispatch.Play(context.Background(), &b.Work, p, start)
	c.start, c.finish, c.waited = make([]int64, len(b.idOf)), make([]int64, len(s.jobs)), result.Waited
	for id, live := range b.origins {
		c.start[s.jobs[live.job].first+int(live.task)] = start[id]
		c.finish[live.job] = max(c.finish[live.job], start[id]+b.Tasks[id].Duration)
	}
}

// fairPicker gives out slots as package capacity does. A slot goes to the tenant that holds least for its weight, and
// within that tenant to the first job in the order. It leaves out capacity's rules for starved Workflows, and for filling
// the gap before a wide task.
type fairPicker struct {
	*search
	queue *dispatch.Queue
	// order lists the jobs in the order in which they get slots, and positionOf gives each job's index in order.
	order      []int
	positionOf []int32
	// listed says, for each dispatch.Option, whether its job is in its tenant's readyJobs for that pool.
	listed  []bool
	tenants []tenantState
}

type tenantState struct {
	held     [2]int
	servedAt [2]int64
	// readyJobs holds the tenant's jobs that may have a task to start.
	readyJobs [2]dispatch.Heap
}

func (p *fairPicker) locate(id int32) (job int32, tenant *tenantState, pool placement.Pool) {
	job = p.combined.origins[id].job
	return job, &p.tenants[p.jobs[job].Tenant], placement.Pool(p.combined.Tasks[id].Option - optionOf(job, placement.A))
}

func (p *fairPicker) Add(id int32, now int64) {
	p.queue.Add(id, now)
	p.markJobReady(id, now)
}

func (p *fairPicker) Start(id int32, now int64) {
	p.queue.Start(id, now)
	_, tenant, pool := p.locate(id)
	tenant.held[pool], tenant.servedAt[pool] = tenant.held[pool]+int(p.combined.Tasks[id].Width), now
	// The task's item now holds a permit, which may have released the item's tasks on the other pool.
	if p.combined.Tasks[id].Group != 0 {
		p.markJobReady(id, now)
	}
}

func (p *fairPicker) End(id int32, now int64) {
	p.queue.End(id, now)
	_, tenant, pool := p.locate(id)
	tenant.held[pool] -= int(p.combined.Tasks[id].Width)
	p.markJobReady(id, now)
}

// markJobReady adds a task's job to its tenant's readyJobs, for each pool on which the job has a ready task.
func (p *fairPicker) markJobReady(id int32, now int64) {
	job, tenant, _ := p.locate(id)
	for pool := range placement.Pool(2) {
		if option := optionOf(job, pool); !p.listed[option] && p.queue.HasReady(option) {
			if len(tenant.readyJobs[pool]) == 0 {
				tenant.servedAt[pool] = now
			}
			p.listed[option] = true
			tenant.readyJobs[pool].Push(int64(p.positionOf[job]), p.positionOf[job])
		}
	}
}

func (p *fairPicker) Next(now int64) (int32, bool) {
	onA, foundOnA := p.nextOn(placement.A, now)
	if foundOnA && !p.jobs[p.combined.origins[onA].job].Problem.LimitsParallelism() {
		return onA, true
	}
	// Tasks on different pools compete only for their job's own parallelism, which goes to the lower rank.
	onB, foundOnB := p.nextOn(placement.B, now)
	if !foundOnA || (foundOnB && p.combined.origins[onA].job == p.combined.origins[onB].job &&
		cmp.Or(cmp.Compare(p.combined.Tasks[onB].Rank, p.combined.Tasks[onA].Rank), cmp.Compare(onB, onA)) < 0) {
		return onB, foundOnB
	}
	return onA, true
}

func (p *fairPicker) nextOn(pool placement.Pool, now int64) (next int32, found bool) {
	if slots := p.combined.poolSlots[pool]; slots != nil && p.queue.Free(slots[0]) <= 0 {
		return 0, false
	}
	var best TenantUsage
	for t := range p.tenants {
		id, ready := p.firstOf(t, pool)
		usage := TenantUsage{Weight: p.Tenants[t].Weight[pool], Held: p.tenants[t].held[pool], Waited: now - p.tenants[t].servedAt[pool]}
		if ready && (!found || usage.Before(best)) {
			next, best, found = id, usage, true
		}
	}
	return next, found && p.queue.Fits(next)
}

// firstOf returns the task that a tenant would start next, if its cap allows that.
func (p *fairPicker) firstOf(tenant int, pool placement.Pool) (id int32, found bool) {
	for turns := &p.tenants[tenant].readyJobs[pool]; len(*turns) > 0; turns.Pop() {
		option := optionOf(int32(p.order[(*turns)[0].Task]), pool)
		if id, found = p.queue.First(option); found {
			slots := p.combined.tenantSlots[tenant][pool]
			return id, slots == nil || p.queue.Has(slots[0], id)
		}
		p.listed[option] = false
	}
	return 0, false
}

// TenantUsage is what decides which tenant gets the next free slot.
type TenantUsage struct {
	Weight, Held int
	// Waited is how long the tenant has had a task waiting since it last got a slot.
	Waited int64
}

// Before reports whether this tenant goes before the other. The tenant that holds least for its weight does. The wait
// breaks ties, so that weights count over time even where there are fewer slots than tenants.
func (s TenantUsage) Before(other TenantUsage) bool {
	return cmp.Or(cmp.Compare(s.Held*other.Weight, other.Held*s.Weight),
		cmp.Compare(float64(other.Waited)*float64(other.Weight), float64(s.Waited)*float64(s.Weight)), cmp.Compare(other.Weight, s.Weight)) < 0
}
