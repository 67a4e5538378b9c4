package expand

import (
	"slices"
	"strconv"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/placement"
)

// flatGraphBuilder converts the tree of nested fan-outs and graphs into a flat Graph. A dependency on a fan-out or a graph becomes
// a dependency on each of its last tasks.
type flatGraphBuilder struct {
	tasks []dag.Task
	nodes []GraphNode
	// sources has the tree node that each task came from, if the task is listed in the Workflow's status. The element is nil
	// for a task that only the plan needs: a guessed one, or one that only joins many edges.
	sources        []*taskNode
	edges          int
	itemOrderEdges []placement.Edge

	assumptions []string
	assumed     map[planAssumptionKey]bool
}

// parentTaskWithDelay is a task that the dependents of a spec's task must wait for: that task itself or, for a fan-out or a graph, one of
// the last tasks inside it. delay is the delay of the edges to those dependents, in nanoseconds.
type parentTaskWithDelay struct {
	task  int
	delay [2]int64
}

// enclosingFanOuts says which fan-out items and graphs enclose the task that is being added to the flat Graph.
type enclosingFanOuts struct {
	item *Item
	// owner is the task index of the enclosing fan-out or graph call whose contents are not known yet. The tasks that are
	// guessed to be inside it belong to that task.
	owner int
	// limit is the enclosing graph if that has a parallelism, and otherwise nil.
	limit *FanOut
	// lockScope is the innermost enclosing call of a graph that has locks, or nil.
	lockScope *LockScope
}

// countedAgainstGraphParallelism returns the position of a task or an item that counts against the enclosing graph's parallelism.
func (at enclosingFanOuts) countedAgainstGraphParallelism() enclosingFanOuts {
	if at.limit != nil {
		at.item, at.limit = &Item{FanOut: at.limit, Outer: at.item}, nil
	}
	return at
}

func (t *taskTree) buildFlatGraph() *Graph {
	const fewJoins = 16
	most := len(t.byName) + t.guessedTaskCount + fewJoins
	f := &flatGraphBuilder{tasks: make([]dag.Task, 0, most), nodes: make([]GraphNode, 0, most), sources: make([]*taskNode, 0, most), assumed: map[planAssumptionKey]bool{}}
	last := f.addTaskGroup(t.mainTasks, nil, enclosingFanOuts{})
	if len(t.finallyTasks.nodes) > 0 {
		for i := range last {
			last[i].delay = [2]int64{}
		}
		f.addTaskGroup(t.finallyTasks, last, enclosingFanOuts{})
	}
	g, tasks := f.buildWithStatusTasksFirst()
	g.tree, t.omitted, t.retimed = t, map[*taskNode]evaluatedTask{}, retimedTasks{}
	var err error
	if g.DAG, err = dag.New(t.settings, tasks); err != nil {
		// The only possible error is an overflow, from durations that add up to decades. The durations and delays are then
		// dropped, so that the tasks can still be put in order. The tree keeps them.
		tasks = slices.Clone(tasks)
		for i := range tasks {
			tasks[i].LimitTime(1)
			for j := range tasks[i].Inputs {
				tasks[i].Inputs[j].Delay = [2]int64{}
			}
		}
		g.DAG, _ = dag.New(t.settings, tasks)
		g.Assumptions = append(g.Assumptions, "tasks take no time, since their durations add up to decades")
	}
	g.PlanInputs = hashPlanInputs(g.DAG, func(i int) string {
		identity := tasks[i].Name + string(rune('a'+g.Nodes[i].Kind))
		for item := range g.Nodes[i].Item.EnclosingItemsWithParallelism() {
			identity, g.HasGroupLimits = identity+"/"+strconv.Itoa(item.FanOut.Parallelism), true
		}
		if fanOut := g.Nodes[i].BatchedFanOut(); fanOut != nil {
			identity, g.HasBatches = identity+"*"+strconv.Itoa(fanOut.Batch)+"/"+strconv.FormatUint(g.Nodes[i].BatchKey, 36), true
		}
		return identity
	})
	return g
}

func (f *flatGraphBuilder) buildWithStatusTasksFirst() (*Graph, []dag.Task) {
	g := &Graph{Nodes: f.nodes, Assumptions: f.assumptions}
	position, next := make([]int, len(f.nodes)), 0
	for _, listed := range []bool{true, false} {
		for i, source := range f.sources {
			if (source != nil) == listed {
				position[i], next = next, next+1
			}
		}
		if listed {
			g.listed = next
		}
	}
	g.sources = make([]*taskNode, g.listed)
	for i, at := range position {
		for j := range f.tasks[i].Inputs {
			edge := &f.tasks[i].Inputs[j]
			edge.From, edge.To = position[edge.From], at
		}
		f.nodes[i].Owner = position[f.nodes[i].Owner]
		if source := f.sources[i]; source != nil {
			if source.indexInGraph, g.sources[at] = at, source; f.nodes[i].Kind == Pod {
				source.task = &f.tasks[at]
			}
			if spec := source.def.spec; len(spec.Outputs) > 0 || spec.Approval != nil {
				g.TasksWithOutputs = append(g.TasksWithOutputs, at)
			}
		}
	}
	for _, edge := range f.itemOrderEdges {
		g.ItemOrderEdges = append(g.ItemOrderEdges, placement.Edge{From: position[edge.From], To: position[edge.To]})
	}
	// The tasks are reordered in place, since a second list would add to a large run's peak memory.
	for i := range position {
		for at := position[i]; at != i; at = position[i] {
			f.tasks[i], f.tasks[at], f.nodes[i], f.nodes[at] = f.tasks[at], f.tasks[i], f.nodes[at], f.nodes[i]
			position[i], position[at] = position[at], at
		}
	}
	return g, f.tasks
}

// addTaskGroup adds the tasks of one run of a graph to the flat Graph, and returns those that have no dependents in that graph.
func (f *flatGraphBuilder) addTaskGroup(s *siblingTaskGroup, parents []parentTaskWithDelay, at enclosingFanOuts) (last []parentTaskWithDelay) {
	roots := 0
	for _, n := range s.nodes {
		if len(n.def.after) == 0 {
			roots++
		}
	}
	if at.limit = nil; s.graph.spec != nil && s.graph.spec.Parallelism > 0 {
		at.limit = &FanOut{IsGraph: true, Parallelism: int(s.graph.spec.Parallelism)}
	}
	parents = f.insertJoinTaskIfManyEdges(parents, roots, at)
	exits, shared := make([][]parentTaskWithDelay, len(s.nodes)), make([][]parentTaskWithDelay, len(s.nodes))
	for i, n := range s.nodes {
		var own []parentTaskWithDelay
		if len(n.def.after) == 0 {
			own = parents
		}
		for _, def := range n.def.after {
			delay, overridden := n.inputDelayFrom(def)
			if !overridden {
				own = append(own, shared[def.index]...)
				continue
			}
			for _, parent := range exits[def.index] {
				own = append(own, parentTaskWithDelay{parent.task, delay})
			}
		}
		exits[i] = f.addTaskWithInnerTasks(n, own, at)
		shared[i] = f.insertJoinTaskIfManyEdges(exits[i], len(n.def.dependents), at)
		if len(n.def.dependents) == 0 {
			last = append(last, exits[i]...)
		}
	}
	return last
}

func (f *flatGraphBuilder) addTaskWithInnerTasks(n *taskNode, parents []parentTaskWithDelay, at enclosingFanOuts) []parentTaskWithDelay {
	n.indexInGraph = -1
	f.recordPlanAssumption(planAssumptionKey{n.def, n.item != nil}, n.assumption)
	if n.def.spec.ForEach == nil || n.item != nil {
		at = at.countedAgainstGraphParallelism()
	}
	if n.kind == Pod {
		return []parentTaskWithDelay{{f.appendTask(n, Pod, *n.task, parents, at), n.outputDelay}}
	}
	var own []parentTaskWithDelay
	if n.kind != expanded {
		own = []parentTaskWithDelay{{task: f.appendTask(n, n.kind, n.approvalTask(), parents, at)}}
		if !n.in.guess {
			at.owner = own[0].task
		}
	}
	switch {
	case n.inner == nil:
		return own
	case n.inner.graph == nil:
		return f.addFanOutItems(n, parents, at)
	}
	if locks := n.heldLocks(); len(locks) > 0 {
		at.lockScope = &LockScope{Task: n.name, Locks: locks, Outer: at.lockScope}
	}
	for _, failed := range n.failedTries() {
		parents = f.addTaskGroup(failed, parents, at)
	}
	last := f.addTaskGroup(n.inner, parents, at)
	// The graph's tasks have succeeded, but its outputs cannot be evaluated, so an extra task of kind Broken reports the
	// error.
	if n.err != nil {
		return []parentTaskWithDelay{{task: f.appendTask(n, Broken, dag.Task{}, last, at)}}
	}
	return last
}

// addFanOutItems adds the items of a fan-out, and returns their last tasks.
func (f *flatGraphBuilder) addFanOutItems(n *taskNode, parents []parentTaskWithDelay, at enclosingFanOuts) []parentTaskWithDelay {
	items, limit := n.inner.nodes, n.fanOut.Parallelism
	parents = f.insertJoinTaskIfManyEdges(parents, len(items), at)
	exits := make([][]parentTaskWithDelay, len(items))
	for i, item := range items {
		first := len(f.tasks)
		exits[i] = f.addTaskWithInnerTasks(item, parents, enclosingFanOuts{item: &Item{FanOut: n.fanOut, Outer: at.countedAgainstGraphParallelism().item}, owner: at.owner, lockScope: at.lockScope})
		if limit > 0 && i >= limit {
			f.addSolverHintEdgesBetweenItems(exits[i-limit], first)
		}
	}
	return slices.Concat(exits...)
}

// addSolverHintEdgesBetweenItems adds edges from the last tasks of an earlier item to the first tasks of the newest item, whose tasks
// begin at index first. These edges only guide the solver, so a few of them are enough.
func (f *flatGraphBuilder) addSolverHintEdgesBetweenItems(from []parentTaskWithDelay, first int) {
	const most = 64
	added := 0
	for to := first; to < len(f.tasks) && added < most; to++ {
		if slices.ContainsFunc(f.tasks[to].Inputs, func(e placement.Edge) bool { return e.From >= first }) {
			continue
		}
		for _, before := range from[:min(len(from), most)] {
			f.itemOrderEdges, added = append(f.itemOrderEdges, placement.Edge{From: before.task, To: to}), added+1
		}
	}
}

// insertJoinTaskIfManyEdges adds a Join, which is a dummy task that takes no time, after many parents and returns it in their
// place, if an edge from each parent to each dependent would be too many edges. A Join does not change the plan if the edges
// have no delay. With delays the plan may count a delay twice, so a Join is then the last resort.
func (f *flatGraphBuilder) insertJoinTaskIfManyEdges(parents []parentTaskWithDelay, dependents int, at enclosingFanOuts) []parentTaskWithDelay {
	const worthAJoin, mostPairs, mostEdges = 100, 20_000, 200_000
	var longest [2]int64
	for _, parent := range parents {
		longest = [2]int64{max(longest[0], parent.delay[0]), max(longest[1], parent.delay[1])}
	}
	pairs, exact := len(parents)*dependents, longest == [2]int64{}
	if len(parents) < 2 || dependents < 2 || pairs <= worthAJoin || (!exact && pairs <= mostPairs && f.edges <= mostEdges) {
		return parents
	}
	if !exact {
		f.recordPlanAssumption(planAssumptionKey{}, "data between two large fan-outs goes through one place")
	}
	return []parentTaskWithDelay{{f.appendTask(nil, Join, dag.Task{}, parents, at), longest}}
}

var noSpec = &v1alpha1.Task{}

// appendTask appends a task to the flat Graph, and returns its index. n is nil for a dummy task that only joins many edges.
func (f *flatGraphBuilder) appendTask(n *taskNode, kind GraphNodeKind, task dag.Task, parents []parentTaskWithDelay, at enclosingFanOuts) (taskIndex int) {
	index := len(f.tasks)
	added, source := GraphNode{Kind: kind, Item: at.item, Owner: at.owner, LockScope: at.lockScope}, n
	if task.Spec == nil || task.Name != n.name {
		task.Spec = noSpec
	}
	if n != nil {
		task.Name = n.name
		added.Err, added.AllowFailure, added.Finally, added.BatchKey = n.err, n.allowsFailure(), n.in.finally, n.batchKey
		added.LikelyFiles, added.Entry = n.filesLikelyToConsume(), n.at.historyNamePrefix+n.def.spec.Name
	}
	if n != nil && !n.in.guess {
		added.Gate, added.Fingerprint = n.gate, n.fingerprint
	} else if n != nil {
		source, added.Kind = nil, Join
		if kind == Pod {
			added.Kind = Guess
		}
	}
	task.Inputs = make([]placement.Edge, len(parents))
	for i, parent := range parents {
		task.Inputs[i] = placement.Edge{From: parent.task, To: index}
		// A task with no pod reads no data, so its edges have no delay. A Join keeps the delays, because it only passes data
		// on.
		if kind == Pod || kind == Join {
			task.Inputs[i].Delay = parent.delay
		}
	}
	f.tasks, f.nodes, f.sources, f.edges = append(f.tasks, task), append(f.nodes, added), append(f.sources, source), f.edges+len(parents)
	return index
}

// planAssumptionKey is what an assumption is about: a task of the spec, or that task's items.
type planAssumptionKey struct {
	def   *taskDef
	items bool
}

// recordPlanAssumption records, for the user to see, an assumption that the plan rests on. It keeps one assumption for each task of the
// spec and one for that task's items, and only the first few in all.
func (f *flatGraphBuilder) recordPlanAssumption(about planAssumptionKey, assumption string) {
	const most = 8
	if assumption != "" && len(f.assumptions) < most && (about.def == nil || !f.assumed[about]) && !slices.Contains(f.assumptions, assumption) {
		f.assumptions, f.assumed[about] = append(f.assumptions, assumption), true
	}
}

// inputDelayFrom returns the delay that the task's inputDelays give for a parent, in nanoseconds. For a fan-out it returns the
// longest delay of any item.
func (n *taskNode) inputDelayFrom(parent *taskDef) (delay [2]int64, found bool) {
	delay, found = n.inputDelays[parent.spec.Name]
	if n.inner != nil && len(n.def.spec.InputDelays) > 0 {
		for _, item := range n.inner.nodes {
			own, ok := item.inputDelays[parent.spec.Name]
			delay, found = [2]int64{max(delay[0], own[0]), max(delay[1], own[1])}, found || ok
		}
	}
	return delay, found
}
