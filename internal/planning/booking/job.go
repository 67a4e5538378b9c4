package booking

import (
	"cmp"
	"math"
	"slices"

	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// preparedWorkflow is what is left of one Workflow, with precomputed tables that let the search schedule it many times quickly.
type preparedWorkflow struct {
	*WorkflowToPlan
	// first is the index of this Workflow's first task in a combined list of all Workflows' tasks.
	first int
	tasks []placement.Task
	// options has the flavors that each task can run on.
	options           [][]option
	parents, children [][]edgeToNeighbour
	// tasksToSchedule lists, parents first, the tasks that take time or that others wait for.
	tasksToSchedule []int32
	// tail is the least time from a task's start on each pool to the Workflow's end.
	tail [][2]int64
	// priorityClass is the number of distinct priorities above this Workflow's, among the Workflows of its namespace. A background
	// Workflow's is above that of every other.
	priorityClass int
	// path is a lower bound on the Workflow's makespan on pools with no limit. area is the least time that its tasks would
	// take if they filled all slots of their pools.
	path, area int64
	wide       bool
	price      pools.PerFlavor[float64]
	// maxCost is the Workflow's cost with every task on its costlier pool.
	maxCost float64

	// current is the plan that the Workflow has, and solo is the one that it would have alone.
	current, solo *workflowPlan
	orders        map[pathLengthRule][]int32
}

// option is a flavor that a task can run on. queue is the flavor under whose ID its shared slots are counted.
type option struct {
	flavor, queue pools.FlavorID
	time          int64
	width         int
}

func (o *option) slotTime() float64 { return float64(o.time) * float64(o.width) }

// optionOn returns the option of task v on a flavor, which must be one of the task's.
func (j *preparedWorkflow) optionOn(v int32, flavor pools.FlavorID) *option {
	options := j.options[v]
	for i := range options[1:] {
		if options[i].flavor == flavor {
			return &options[i]
		}
	}
	return &options[len(options)-1]
}

// edgeToNeighbour is an edge as seen from one of its ends. Its delay is indexed by the parent's pool.
type edgeToNeighbour struct {
	task  int32
	delay [2]int64
}

func (a *edgeToNeighbour) delayBetween(parent, child placement.Pool) int64 {
	if parent == child {
		return 0
	}
	return a.delay[parent]
}

func prepareWorkflowsForSearch(p *MultiWorkflowProblem) []*preparedWorkflow {
	total, priorities := 1, make([][]int32, len(p.Tenants))
	for _, j := range p.Jobs {
		if total += len(j.Problem.Tasks); !j.Background {
			priorities[j.Tenant] = append(priorities[j.Tenant], j.Priority)
		}
	}
	for t := range priorities {
		slices.Sort(priorities[t])
		priorities[t] = slices.Compact(priorities[t])
	}
	jobs, first := make([]*preparedWorkflow, len(p.Jobs)), 0
	for i := range p.Jobs {
		j := &preparedWorkflow{WorkflowToPlan: &p.Jobs[i], first: first, orders: map[pathLengthRule][]int32{}}
		lower, _ := slices.BinarySearch(priorities[j.Tenant], j.Priority)
		if j.priorityClass = len(priorities[j.Tenant]) - 1 - lower; j.Background {
			j.priorityClass = len(p.Jobs) + scoredClasses + math.MaxInt32 - int(j.Priority)
		}
		// This keeps the sum of all Workflows' task durations within an int64.
		j.buildGraph(p.Flavors, math.MaxInt64/8/int64(total))
		j.computePathsAndCosts(&p.Slots)
		j.current = j.newWorkflowPlan(j.Flavors, j.Rank)
		j.solo = j.newWorkflowPlan(j.SoloFlavors, j.Rank)
		jobs[i], first = j, first+len(j.tasks)
	}
	return jobs
}

func (j *preparedWorkflow) buildGraph(flavors pools.Flavors, maxDuration int64) {
	capped := func(times [2]int64) [2]int64 { return [2]int64{min(times[0], maxDuration), min(times[1], maxDuration)} }
	j.tasks = slices.Clone(j.Problem.Tasks)
	j.parents, j.children = make([][]edgeToNeighbour, len(j.tasks)), make([][]edgeToNeighbour, len(j.tasks))
	for _, e := range j.Problem.Edges {
		j.parents[e.To] = append(j.parents[e.To], edgeToNeighbour{int32(e.From), capped(e.Delay)})
		j.children[e.From] = append(j.children[e.From], edgeToNeighbour{int32(e.To), capped(e.Delay)})
	}
	j.options = make([][]option, len(j.tasks))
	all := make([]option, 0, 2*len(j.tasks))
	for v := range j.tasks {
		t, first := &j.tasks[v], len(all)
		for o := range j.Problem.OptionsOf(v) {
			all = append(all, option{o.Flavor, flavors.Get(o.Flavor).SlotsOf, min(o.Time, maxDuration), j.Problem.SharedWidth(v, o)})
		}
		t.Time, j.options[v] = capped(t.Time), all[first:]
		if len(j.parents[v]) == 0 && (max(t.Time[0], t.Time[1]) > 0 || len(j.children[v]) > 0) {
			j.tasksToSchedule = append(j.tasksToSchedule, int32(v))
		}
	}
	seen := make([]int, len(j.tasks))
	for i := 0; i < len(j.tasksToSchedule); i++ {
		for _, a := range j.children[j.tasksToSchedule[i]] {
			if seen[a.task]++; seen[a.task] == len(j.parents[a.task]) {
				j.tasksToSchedule = append(j.tasksToSchedule, a.task)
			}
		}
	}
}

func (j *preparedWorkflow) computePathsAndCosts(slots *pools.PerFlavor[int]) {
	const never = math.MaxInt64 / 2
	if j.price = j.Problem.Settings.PricePerHour; j.price == (pools.PerFlavor[float64]{}) {
		for id := range pools.FlavorsOf(placement.B).All() {
			j.price[id] = 1
		}
	}
	j.tail = make([][2]int64, len(j.tasks))
	for _, v := range slices.Backward(j.tasksToSchedule) {
		t, area, maxCost := &j.tasks[v], int64(never), 0.0
		for pool := range placement.Pool(2) {
			if j.tail[v][pool] = never; t.Time[pool] == placement.Unavailable {
				continue
			}
			var after int64
			for _, a := range j.children[v] {
				after = max(after, min(j.tail[a.task][pool], a.delay[pool]+j.tail[a.task][pool.Other()]))
			}
			j.tail[v][pool] = t.Time[pool] + after
		}
		for i := range j.options[v] {
			o := &j.options[v][i]
			maxCost, j.wide = max(maxCost, j.cost(o)), j.wide || (o.width > 1 && o.time > 0 && !t.Started)
			area = min(area, int64(o.slotTime()/float64(cmp.Or(slots[o.queue], len(j.tasksToSchedule)))))
		}
		j.path, j.area, j.maxCost = max(j.path, min(j.tail[v][0], j.tail[v][1])), j.area+area, j.maxCost+maxCost
	}
}

func (j *preparedWorkflow) cost(o *option) float64 { return j.price[o.flavor] * float64(o.time) }

// clampArrivalOffset limits the time that is added to a Workflow's arrival to find its place in the queue. It returns the
// allowed value that is nearest to the given offset. A Workflow with a wide task always gets 0 and any other gets at least
// 1, so that the Workflow with the wide task wins ties.
func (j *preparedWorkflow) clampArrivalOffset(offset int64) int64 {
	if j.wide {
		return 0
	}
	return max(min(offset, max(j.path, j.area)), 1)
}

// workflowPlan has the flavor and the rank of each task of one Workflow. It never changes, so several candidate plans can share it.
type workflowPlan struct {
	flavors []pools.FlavorID
	rank    []int64
	// strategy is how this workflowPlan was made. The search uses the same strategy again when it must reschedule this
	// Workflow because others have changed.
	strategy schedulingStrategy
	// penalty multiplies the Workflow's finish time when a plan is scored. It is higher if the plan costs more, and if the
	// plan moves any task off its current pool.
	penalty  float64
	slotTime []float64
}

// These are the fractions by which a plan's score overstates a Workflow's finish time: changePenalty if the plan moves any
// task to another pool, and up to costPenalty for the plan's cost. costPenalty is no larger than changePenalty, so a
// Workflow never accepts a later finish only to be cheaper.
const changePenalty, costPenalty = 0.01, 0.01

// newWorkflowPlan returns the workflowPlan with these flavors and ranks. It corrects a flavor that a task can no longer use, and
// a rank that puts a task before its parent.
func (j *preparedWorkflow) newWorkflowPlan(flavors []pools.FlavorID, rank []int64) *workflowPlan {
	c := &workflowPlan{flavors: slices.Clone(flavors), rank: slices.Clone(rank), strategy: schedulingStrategy{keep: true}}
	for v, flavor := range flavors {
		c.flavors[v] = j.Problem.NearestUsableFlavor(v, flavor)
	}
	for _, v := range j.tasksToSchedule {
		for _, a := range j.parents[v] {
			c.rank[v] = max(c.rank[v], c.rank[a.task])
		}
	}
	j.computeCostAndMovePenalty(c)
	return c
}

func (j *preparedWorkflow) computeCostAndMovePenalty(c *workflowPlan) {
	cost, changed := 0.0, false
	c.slotTime = make([]float64, j.Problem.Settings.Flavors.IDCount())
	for _, v := range j.tasksToSchedule {
		o := j.optionOn(v, c.flavors[v])
		cost, c.slotTime[o.queue] = cost+j.cost(o), c.slotTime[o.queue]+o.slotTime()
		changed = changed || (j.current != nil && o.flavor != j.current.flavors[v] && o.time > 0)
	}
	if c.penalty = 1 + costPenalty*cost/max(j.maxCost, 1); changed {
		c.penalty += changePenalty
	}
}

// finishTimeWithPenalty returns a Workflow's finish time multiplied by its plan's penalty for cost and for moved tasks. That
// product is the value that the search minimises. A finish before the Workflow's targetMakespan counts as the target.
func (j *preparedWorkflow) finishTimeWithPenalty(c *workflowPlan, finish int64) float64 {
	return c.penalty * float64(max(finish, int64(j.Problem.Settings.TargetMakespan), 1))
}

// pathLengthRule says how to measure the longest path after a task, which decides the order in which tasks are given slots. A
// value from 0 to 1 is the share of that path that is assumed to run on pool B. byLeastPath assumes that each task takes its
// best pool.
type pathLengthRule float64

const byLeastPath pathLengthRule = -1

// tasksByLongestPath returns the Workflow's tasks that still need scheduling, sorted so that the task with the longest path
// after it comes first.
func (j *preparedWorkflow) tasksByLongestPath(o pathLengthRule) []int32 {
	if order, known := j.orders[o]; known {
		return order
	}
	ahead, onB := make([]int64, len(j.tasks)), float64(o)
	for _, v := range slices.Backward(j.tasksToSchedule) {
		if ahead[v] = -min(j.tail[v][0], j.tail[v][1]); o == byLeastPath {
			continue
		}
		time, after := j.tasks[v].Time, int64(0)
		for _, a := range j.children[v] {
			after = max(after, int64(onB*(1-onB)*float64(a.delay[0]+a.delay[1]))-ahead[a.task])
		}
		if ahead[v] = -after - max(time[0], time[1]); min(time[0], time[1]) != placement.Unavailable {
			ahead[v] = -after - int64((1-onB)*float64(time[0])+onB*float64(time[1]))
		}
	}
	j.orders[o] = j.tasksSortedBy(ahead)
	return j.orders[o]
}

// tasksSortedBy returns the Workflow's tasks that still need scheduling, in ascending order of their keys. Parents come
// first, as long as no parent's key is above its child's.
func (j *preparedWorkflow) tasksSortedBy(key []int64) []int32 {
	order := make([]int32, len(j.tasksToSchedule))
	for i := range order {
		order[i] = int32(i)
	}
	slices.SortFunc(order, func(a, b int32) int {
		return cmp.Or(cmp.Compare(key[j.tasksToSchedule[a]], key[j.tasksToSchedule[b]]), int(a-b))
	})
	for i, at := range order {
		order[i] = j.tasksToSchedule[at]
	}
	return order
}
