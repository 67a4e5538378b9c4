package expand

import (
	"maps"
	"slices"
	"strconv"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/placement"
)

// flattener makes a Graph of a tree. To depend on a fan-out or a graph is to depend on its last tasks.
type flattener struct {
	tasks []dag.Task
	nodes []Node
	// sources has the tree's node for each that is listed, and nil for the others.
	sources   []*node
	edges     int
	turnEdges []placement.Edge

	assumptions []string
	assumed     map[subject]bool
}

// exit is a task that others can depend on, with the delay of its edges.
type exit struct {
	task  int
	delay [2]int64
}

// place is where in the tree the flattener is.
type place struct {
	item *Item
	// owner is the listed node that guesses belong to.
	owner int
	// limit is the parallelism of the graph that the node is a task of, or nil.
	limit *FanOut
}

// inTurn returns the place of something that takes one of the graph's turns.
func (at place) inTurn() place {
	if at.limit != nil {
		at.item, at.limit = &Item{FanOut: at.limit, Outer: at.item}, nil
	}
	return at
}

func (t *tree) flatten() *Graph {
	const fewJoins = 16
	most := len(t.byName) + t.guesses + fewJoins
	f := &flattener{tasks: make([]dag.Task, 0, most), nodes: make([]Node, 0, most), sources: make([]*node, 0, most), assumed: map[subject]bool{}}
	last := f.scope(t.mainScope, nil, place{})
	if len(t.finallyScope.nodes) > 0 {
		for i := range last {
			last[i].delay = [2]int64{}
		}
		f.scope(t.finallyScope, last, place{})
	}
	g, tasks := f.listedFirst()
	g.tree, t.omitted = t, map[*node]resolution{}
	var err error
	if g.DAG, err = dag.New(t.settings, tasks); err != nil {
		// The only error left is times that add up to decades. Such a run needs an order more than a good plan.
		for i := range tasks {
			tasks[i].Time = [2]int64{min(tasks[i].Time[0], 1), min(tasks[i].Time[1], 1)}
			for j := range tasks[i].Inputs {
				tasks[i].Inputs[j].Delay = [2]int64{}
			}
		}
		g.DAG, _ = dag.New(t.settings, tasks)
		g.Assumptions = append(g.Assumptions, "tasks take no time, since their durations add up to decades")
	}
	g.PlanInputs = hashPlanInputs(g.DAG, func(i int) string {
		identity := tasks[i].Name + string(rune('a'+g.Nodes[i].Kind))
		for item := range g.Nodes[i].Item.WithLimits() {
			identity, g.HasGroupLimits = identity+"/"+strconv.Itoa(item.FanOut.Parallelism), true
		}
		return identity
	})
	return g
}

func (f *flattener) listedFirst() (*Graph, []dag.Task) {
	g := &Graph{Nodes: make([]Node, len(f.nodes)), Assumptions: f.assumptions}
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
	tasks := make([]dag.Task, len(f.tasks))
	g.sources = make([]*node, g.listed)
	for i, at := range position {
		for j := range f.tasks[i].Inputs {
			edge := &f.tasks[i].Inputs[j]
			edge.From, edge.To = position[edge.From], at
		}
		f.nodes[i].Owner = position[f.nodes[i].Owner]
		tasks[at], g.Nodes[at] = f.tasks[i], f.nodes[i]
		if source := f.sources[i]; source != nil {
			source.listedAt, g.sources[at] = at, source
		}
	}
	for _, edge := range f.turnEdges {
		g.ItemOrderEdges = append(g.ItemOrderEdges, placement.Edge{From: position[edge.From], To: position[edge.To]})
	}
	return g, tasks
}

// scope adds the tasks of a graph, and returns its last ones.
func (f *flattener) scope(s *scope, parents []exit, at place) (last []exit) {
	roots := 0
	for _, n := range s.nodes {
		if len(n.def.after) == 0 {
			roots++
		}
	}
	if at.limit = nil; s.graph.spec != nil && s.graph.spec.Parallelism > 0 {
		at.limit = &FanOut{IsGraph: true, Parallelism: int(s.graph.spec.Parallelism)}
	}
	parents = f.share(parents, roots, at)
	exits, shared := make([][]exit, len(s.nodes)), make([][]exit, len(s.nodes))
	for i, n := range s.nodes {
		var own []exit
		if len(n.def.after) == 0 {
			own = parents
		}
		for _, def := range n.def.after {
			delay, overridden := n.delayFrom(def)
			if !overridden {
				own = append(own, shared[def.index]...)
				continue
			}
			for _, parent := range exits[def.index] {
				own = append(own, exit{parent.task, delay})
			}
		}
		exits[i] = f.node(n, own, at)
		shared[i] = f.share(exits[i], len(n.def.dependents), at)
		if len(n.def.dependents) == 0 {
			last = append(last, exits[i]...)
		}
	}
	return last
}

func (f *flattener) node(n *node, parents []exit, at place) []exit {
	n.listedAt = -1
	f.assume(subject{n.def, n.item != nil}, n.assumption)
	if n.def.spec.ForEach == nil || n.item != nil {
		at = at.inTurn()
	}
	if n.kind == Pod {
		return []exit{{f.add(n, Pod, n.task, parents, at), n.outputDelay}}
	}
	var own []exit
	if n.kind != expanded {
		own = []exit{{task: f.add(n, n.kind, dag.Task{}, parents, at)}}
		if !n.in.guess {
			at.owner = own[0].task
		}
	}
	switch {
	case n.inner == nil:
		return own
	case n.inner.graph == nil:
		return f.items(n, parents, at)
	}
	for _, failed := range n.failedTries {
		parents = f.scope(failed, parents, at)
	}
	last := f.scope(n.inner, parents, at)
	// The graph's tasks have succeeded, but its outputs cannot be worked out.
	if n.problem != nil {
		return []exit{{task: f.add(n, Broken, dag.Task{}, last, at)}}
	}
	return last
}

// items adds the items of a fan-out.
func (f *flattener) items(n *node, parents []exit, at place) []exit {
	items, limit := n.inner.nodes, n.fanOut.Parallelism
	parents = f.share(parents, len(items), at)
	exits := make([][]exit, len(items))
	for i, item := range items {
		first := len(f.tasks)
		exits[i] = f.node(item, parents, place{item: &Item{FanOut: n.fanOut, Outer: at.inTurn().item}, owner: at.owner})
		if limit > 0 && i >= limit {
			f.addTurnEdges(exits[i-limit], first)
		}
	}
	return slices.Concat(exits...)
}

// addTurnEdges leads from the last tasks of one item to the first tasks of the item that was added from first on.
// These edges only guide the solver, so a few of them stand for many.
func (f *flattener) addTurnEdges(from []exit, first int) {
	const most = 64
	added := 0
	for to := first; to < len(f.tasks) && added < most; to++ {
		if slices.ContainsFunc(f.tasks[to].Inputs, func(e placement.Edge) bool { return e.From >= first }) {
			continue
		}
		for _, before := range from[:min(len(from), most)] {
			f.turnEdges, added = append(f.turnEdges, placement.Edge{From: before.task, To: to}), added+1
		}
	}
}

// share returns what many dependents should depend on in place of many parents. A Join is exact for
// edges with no delay. With delays the plan may count one twice, so there it is a last resort.
func (f *flattener) share(parents []exit, dependents int, at place) []exit {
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
		f.assume(subject{}, "data between two large fan-outs goes through one place")
	}
	return []exit{{f.add(nil, Join, dag.Task{}, parents, at), longest}}
}

var noSpec = &v1alpha1.Task{}

// add appends a task. n is nil for a Join.
func (f *flattener) add(n *node, kind Kind, task dag.Task, parents []exit, at place) int {
	index := len(f.tasks)
	added, source := Node{Kind: kind, Item: at.item, Owner: at.owner}, n
	if task.Spec == nil || task.Name != n.name {
		task.Spec = noSpec
	}
	if n != nil {
		task.Name = n.name
		added.Err, added.AllowFailure, added.Finally = n.problem, n.allowsFailure(), n.in.finally
		added.LikelyFiles, added.Entry = n.likelyFiles(), n.at.entryPrefix+n.def.spec.Name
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
		// What has no pod reads no data.
		if kind == Pod || kind == Join {
			task.Inputs[i].Delay = parent.delay
		}
	}
	f.tasks, f.nodes, f.sources, f.edges = append(f.tasks, task), append(f.nodes, added), append(f.sources, source), f.edges+len(parents)
	return index
}

// subject is what a guess is about: a task of the spec, or its items.
type subject struct {
	def   *taskDef
	items bool
}

// assume notes a guess: once for each subject, and only the first few.
func (f *flattener) assume(about subject, assumption string) {
	const most = 8
	if assumption != "" && len(f.assumptions) < most && (about.def == nil || !f.assumed[about]) && !slices.Contains(f.assumptions, assumption) {
		f.assumptions, f.assumed[about] = append(f.assumptions, assumption), true
	}
}

// delayFrom returns the node's inputDelays entry for a parent. A fan-out takes its items' longest.
func (n *node) delayFrom(parent *taskDef) (delay [2]int64, found bool) {
	delay, found = n.inputDelays[parent.spec.Name]
	if n.inner != nil && len(n.def.spec.InputDelays) > 0 {
		for _, item := range n.inner.nodes {
			own, ok := item.inputDelays[parent.spec.Name]
			delay, found = [2]int64{max(delay[0], own[0]), max(delay[1], own[1])}, found || ok
		}
	}
	return delay, found
}

// updateInPlace puts a pod that was resolved again into the Graph, and reports whether that is all that flattening
// would change for the plan. A plan stays valid without an omitted task, so that of a large graph is renewed only
// for each fiftieth.
func (t *tree) updateInPlace(n *node, before *resolution) bool {
	const largeGraph, renewals = 500, 50
	// A decision that is made again takes its omissions back first.
	if was, omitted := t.omitted[n]; omitted && t.graph != nil {
		before, t.graph.Tasks[n.listedAt].Time = &was, was.task.Time
		delete(t.omitted, n)
	}
	if !t.onlyMarked || t.graph == nil || n.in.guess || before.kind != Pod || before.task.Spec == nil {
		return false
	}
	task, listed := &t.graph.Tasks[n.listedAt], &t.graph.Nodes[n.listedAt]
	updated := n.task
	switch {
	case n.kind == Omitted && len(t.omitted) < (len(t.graph.Nodes)-largeGraph)/renewals:
		updated, t.omitted[n] = dag.Task{Name: n.name, Spec: noSpec}, *before
	case n.kind != Pod || updated.Name != n.name || updated.Time != task.Time || n.outputDelay != before.outputDelay || !maps.Equal(n.inputDelays, before.inputDelays):
		return false
	}
	updated.Inputs = task.Inputs
	*task, listed.Kind, listed.LikelyFiles = updated, n.kind, n.likelyFiles()
	return true
}
