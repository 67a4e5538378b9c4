package booking

import (
	"cmp"
	"context"
	"slices"

	"github.com/duopool/duopool/internal/dispatch"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// tasksOfAllWorkflows has the tasks of all Workflows in one dispatch.Work, so that they can be simulated together. It is
// reused for every candidate plan, since only the tasks' pools and ranks differ between candidates.
type tasksOfAllWorkflows struct {
	dispatch.Work
	// origins maps an index into Work.Tasks, which mixes the tasks of all Workflows, to the task's Workflow and its index
	// within that Workflow.
	origins []workflowAndTaskIndex
	// idOf is the reverse of origins. It gives a task's index in Work.Tasks, and is indexed by the Workflow's offset in the
	// list of all tasks (job.first) plus the task's index within its Workflow.
	idOf []int32
	// poolSlots is the resource for each pool's slots, and tenantSlots for each namespace's limit on each pool. An entry is
	// empty where there is no limit.
	poolSlots   [][]dispatch.Resource
	tenantSlots [][][]dispatch.Resource
}

type workflowAndTaskIndex struct{ job, task int32 }

// optionOf returns the dispatcher's option for a Workflow's tasks on the flavors that share one queue.
func (s *scheduleSearch) optionOf(job int32, queue pools.FlavorID) int32 {
	return int32(s.Flavors.IDCount())*job + int32(queue)
}

func (s *scheduleSearch) combineTasksOfAllWorkflows() *tasksOfAllWorkflows {
	last := s.jobs[len(s.jobs)-1]
	b := &tasksOfAllWorkflows{idOf: make([]int32, last.first+len(last.tasks))}
	addResources := func(slots *pools.PerFlavor[int]) (byQueue [][]dispatch.Resource) {
		for _, capacity := range slots[:s.Flavors.IDCount()] {
			byQueue = append(byQueue, b.AddResource(capacity))
		}
		return byQueue
	}
	b.poolSlots = addResources(&s.Slots)
	for t := range s.Tenants {
		b.tenantSlots = append(b.tenantSlots, addResources(&s.Tenants[t].Slots))
	}
	for i, j := range s.jobs {
		whole := b.AddResource(j.Problem.Settings.Parallelism)
		own := [2][]dispatch.Resource{b.AddResource(j.Problem.Settings.Slots[placement.A]), b.AddResource(j.Problem.Settings.Slots[placement.B])}
		for sharedQueue := range pools.FlavorID(len(b.poolSlots)) {
			b.Options = append(b.Options, dispatch.PlacementOption{
				PerTask: slices.Concat(whole, own[sharedQueue.Pool()]), PerWidth: slices.Concat(b.poolSlots[sharedQueue], b.tenantSlots[j.Tenant][sharedQueue]),
			})
		}
		offset := j.Problem.GroupLimits.AddTo(&b.Work)
		for _, v := range slices.Sorted(slices.Values(j.tasksToSchedule)) {
			b.idOf[j.first+int(v)], b.origins = int32(len(b.origins)), append(b.origins, workflowAndTaskIndex{int32(i), v})
			b.Tasks = append(b.Tasks, dispatch.Task{Parents: int32(len(j.parents[v])), Started: j.tasks[v].Started, Group: j.Problem.GroupLimits.ParallelismGroupOf(int(v), offset)})
		}
	}
	return b
}

// simulateCandidatePlan simulates the queue under a candidate plan, and stores each task's start and each Workflow's finish
// in the candidate.
func (s *scheduleSearch) simulateCandidatePlan(c *candidatePlan) {
	b := s.combined
	for id, live := range b.origins {
		t, assigned := &b.Tasks[id], c.plans[live.job]
		o := s.jobs[live.job].optionOn(live.task, assigned.flavors[live.task])
		t.Duration, t.Rank, t.Option, t.Width = o.time, assigned.rank[live.task], s.optionOf(live.job, o.queue), int32(o.width)
		if t.ReadyAt = 0; t.Duration > 0 && !t.Started {
			t.ReadyAt = s.jobs[live.job].NodesReadyAt[o.flavor]
		}
	}
	b.Children = func(id int32, visit func(int32, int64)) {
		live := b.origins[id]
		j, flavors := s.jobs[live.job], c.plans[live.job].flavors
		for i := range j.children[live.task] {
			a := &j.children[live.task][i]
			visit(b.idOf[j.first+int(a.task)], a.delayBetween(flavors[live.task].Pool(), flavors[a.task].Pool()))
		}
	}
	p := &fairShareTaskPicker{scheduleSearch: s, queue: dispatch.NewQueue(&b.Work), order: c.order, positionOf: make([]int32, len(s.jobs)), inReadyWorkflows: make([]bool, len(b.Options)), tenants: make([]namespaceQueueState, len(s.Tenants))}
	for position, i := range c.order {
		j := s.jobs[i]
		p.positionOf[i], s.work = int32(position), s.work+70*len(j.tasksToSchedule)+2*len(j.Problem.Edges)+len(j.tasks)+4*len(s.Tenants)*len(j.tasksToSchedule)
	}
	start := make([]int64, len(b.Tasks))
	// Simulate cannot fail here: each Workflow's edges form a DAG, and the context never ends, because the search needs the
	// whole result.
	result, _ := dispatch.Simulate(context.Background(), &b.Work, p, start)
	c.start, c.finish, c.waited = make([]int64, len(b.idOf)), make([]int64, len(s.jobs)), result.Waited
	for id, live := range b.origins {
		c.start[s.jobs[live.job].first+int(live.task)] = start[id]
		c.finish[live.job] = max(c.finish[live.job], start[id]+b.Tasks[id].Duration)
	}
}

// fairShareTaskPicker gives out slots in a simulation as package capacity does in the cluster. A slot goes to the namespace
// (tenant) that holds the fewest slots for its weight, and within that namespace to the first Workflow in the order. It
// leaves out capacity's rules for starved Workflows, and for filling the gap before a wide task.
type fairShareTaskPicker struct {
	*scheduleSearch
	queue *dispatch.Queue
	// order lists the Workflows in the order in which they get slots, and positionOf gives each Workflow's index in order.
	order      []int
	positionOf []int32
	// inReadyWorkflows has one flag for each pair of a Workflow and a pool. The flag is true while the Workflow is in its
	// namespace's heap of Workflows that may have a task to start on that pool.
	inReadyWorkflows []bool
	tenants          []namespaceQueueState
}

type namespaceQueueState struct {
	held     pools.PerFlavor[int]
	servedAt pools.PerFlavor[int64]
	// readyWorkflows holds, for each pool, the namespace's Workflows that may have a task to start.
	readyWorkflows pools.PerFlavor[dispatch.Heap]
}

func (p *fairShareTaskPicker) workflowNamespaceAndPoolOf(id int32) (job int32, tenant *namespaceQueueState, sharedQueue pools.FlavorID) {
	job = p.combined.origins[id].job
	return job, &p.tenants[p.jobs[job].Tenant], pools.FlavorID(p.combined.Tasks[id].Option - p.optionOf(job, 0))
}

func (p *fairShareTaskPicker) Add(id int32, now int64) {
	p.queue.Add(id, now)
	p.markWorkflowReady(id, now)
}

func (p *fairShareTaskPicker) Start(id int32, now int64) {
	p.queue.Start(id, now)
	_, tenant, sharedQueue := p.workflowNamespaceAndPoolOf(id)
	tenant.held[sharedQueue], tenant.servedAt[sharedQueue] = tenant.held[sharedQueue]+int(p.combined.Tasks[id].Width), now
	// The task's fan-out item now counts as running within the fan-out's parallelism, which may have unblocked the item's
	// tasks on the other pool.
	if p.combined.Tasks[id].Group != 0 {
		p.markWorkflowReady(id, now)
	}
}

func (p *fairShareTaskPicker) End(id int32, now int64) {
	p.queue.End(id, now)
	_, tenant, sharedQueue := p.workflowNamespaceAndPoolOf(id)
	tenant.held[sharedQueue] -= int(p.combined.Tasks[id].Width)
	p.markWorkflowReady(id, now)
}

// markWorkflowReady adds the Workflow of the given task to its namespace's heap of Workflows with ready tasks, for each pool
// on which that Workflow has a ready task.
func (p *fairShareTaskPicker) markWorkflowReady(id int32, now int64) {
	job, tenant, _ := p.workflowNamespaceAndPoolOf(id)
	for sharedQueue := range pools.FlavorID(len(p.combined.poolSlots)) {
		if option := p.optionOf(job, sharedQueue); !p.inReadyWorkflows[option] && p.queue.HasReadyTask(option) {
			if len(tenant.readyWorkflows[sharedQueue]) == 0 {
				tenant.servedAt[sharedQueue] = now
			}
			p.inReadyWorkflows[option] = true
			tenant.readyWorkflows[sharedQueue].Push(int64(p.positionOf[job]), p.positionOf[job])
		}
	}
}

func (p *fairShareTaskPicker) Next(now int64) (best int32, found bool) {
	origins, tasks := p.combined.origins, p.combined.Tasks
	for queue := range pools.FlavorID(len(p.combined.poolSlots)) {
		// Tasks in different queues compete only if they belong to the same Workflow and share one of its own limits. The task with
		// the lower rank then goes first.
		if found && !p.jobs[origins[best].job].Problem.LimitsParallelism() && !p.Flavors.Listed() {
			break
		}
		next, ready := p.nextTaskOn(queue, now)
		if ready && (!found || (origins[next].job == origins[best].job && cmp.Or(cmp.Compare(tasks[next].Rank, tasks[best].Rank), cmp.Compare(next, best)) < 0)) {
			best, found = next, true
		}
	}
	return best, found
}

func (p *fairShareTaskPicker) nextTaskOn(sharedQueue pools.FlavorID, now int64) (next int32, found bool) {
	if slots := p.combined.poolSlots[sharedQueue]; slots != nil && p.queue.FreeUnits(slots[0]) <= 0 {
		return 0, false
	}
	var best NamespaceSlotUsage
	var bestIsBackground bool
	for t := range p.tenants {
		id, ready := p.nextTaskOfNamespace(t, sharedQueue)
		usage := NamespaceSlotUsage{Weight: p.Tenants[t].Weight[sharedQueue], Held: p.tenants[t].held[sharedQueue], Waited: now - p.tenants[t].servedAt[sharedQueue]}
		if !ready {
			continue
		}
		background := p.jobs[p.combined.origins[id].job].Background
		if !found || (bestIsBackground && !background) || (background == bestIsBackground && usage.GetsSlotBefore(best)) {
			next, best, bestIsBackground, found = id, usage, background, true
		}
	}
	return next, found && p.queue.TaskWidthFitsFreeResources(next)
}

// nextTaskOfNamespace returns the task that a namespace (tenant) would start next on a pool. found is false if it has no
// ready task, or if the task would exceed the namespace's limit on slots.
func (p *fairShareTaskPicker) nextTaskOfNamespace(tenant int, sharedQueue pools.FlavorID) (id int32, found bool) {
	for turns := &p.tenants[tenant].readyWorkflows[sharedQueue]; len(*turns) > 0; turns.Pop() {
		option := p.optionOf(int32(p.order[(*turns)[0].Task]), sharedQueue)
		if id, found = p.queue.FirstStartableTask(option); found {
			slots := p.combined.tenantSlots[tenant][sharedQueue]
			return id, slots == nil || p.queue.HasFreeUnitsForWidth(slots[0], id)
		}
		p.inReadyWorkflows[option] = false
	}
	return 0, false
}

// NamespaceSlotUsage has the figures that decide which namespace (tenant) gets the next free slot of a pool.
type NamespaceSlotUsage struct {
	Weight, Held int
	// Waited is how long the namespace has had a task waiting since it last got a slot.
	Waited int64
}

// GetsSlotBefore reports whether this namespace gets a slot before the other. The namespace that holds the fewest slots for its
// weight goes first. The time waited breaks ties, so that weights count over time even where there are fewer slots than
// namespaces.
func (s NamespaceSlotUsage) GetsSlotBefore(other NamespaceSlotUsage) bool {
	return cmp.Or(cmp.Compare(s.Held*other.Weight, other.Held*s.Weight),
		cmp.Compare(float64(other.Waited)*float64(other.Weight), float64(s.Waited)*float64(s.Weight)), cmp.Compare(other.Weight, s.Weight)) < 0
}
