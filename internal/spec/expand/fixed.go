package expand

import (
	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
)

// staticGraph is the graph of a spec that has nothing to expand. During a run, all that changes is each task's Gate, which
// says whether its parents allow it to start.
type staticGraph struct {
	dag   *dag.DAG
	graph *Graph
	// states has one element for each task. It is nil until the tasks' statuses are first applied to the graph.
	states []staticGraphTaskState
}

type staticGraphTaskState struct {
	dependents []int
	// result is empty until the task has succeeded or failed for good.
	result v1alpha1.TaskPhase
	// passesOn says whether this task lets its dependents start, blocks them, or makes them be skipped. parents counts this
	// task's own parents by their passesOn.
	passesOn DependencyGate
	parents  [ParentFailed + 1]int32
}

func newStaticGraph(d *dag.DAG) *Graph {
	g := &Graph{DAG: d, Nodes: make([]GraphNode, len(d.Tasks)), listed: len(d.Tasks)}
	for i := range g.Nodes {
		g.Nodes[i].Entry = d.Tasks[i].Name
	}
	return g
}

func (f *staticGraph) applyAllStatuses(statuses *statusIndex) *Graph {
	if f.graph == nil {
		f.graph = newStaticGraph(f.dag)
		fingerprints := f.dag.Fingerprints()
		for i := range fingerprints {
			f.graph.Nodes[i].Fingerprint = fingerprints[i]
		}
		f.graph.PlanInputs = hashPlanInputs(f.dag, func(i int) string { return fingerprints[i] })
	}
	if f.states == nil {
		f.states = make([]staticGraphTaskState, len(f.dag.Tasks))
		for _, edge := range f.dag.Edges {
			f.states[edge.From].dependents, f.states[edge.From].passesOn = append(f.states[edge.From].dependents, edge.To), Blocked
			f.states[edge.To].parents[Blocked]++
		}
	}
	for i := range f.states {
		var status *v1alpha1.TaskStatus
		if i < f.graph.listed {
			status = statuses.find(f.dag.Tasks[i].Name)
		}
		f.applyTaskStatus(i, status, nil)
	}
	return f.graph
}

// applyTaskStatus applies a task's status to the graph, which may unblock or skip the tasks after it. It returns changed,
// extended by each task in the Workflow's status whose Gate, which says whether the task may start, has changed as a result.
func (f *staticGraph) applyTaskStatus(task int, status *v1alpha1.TaskStatus, changed []int) []int {
	f.states[task].result = finalPhaseOf(status, f.graph.Nodes[task].Fingerprint, f.dag.Tasks[task].Spec)
	for stack := []int{task}; len(stack) > 0; {
		i := stack[len(stack)-1]
		stack = stack[:len(stack)-1]
		state, node, gate := &f.states[i], &f.graph.Nodes[i], ParentFailed
		for gate > Open && state.parents[gate] == 0 {
			gate--
		}
		if gate != node.Gate && i < f.graph.listed {
			changed = append(changed, i)
		}
		passesOn := dependencyGateForParentPhase(state.result, false)
		if node.Gate = gate; state.result == "" && (gate == ParentFailed || node.Kind == Join) {
			passesOn = gate
		}
		if passesOn == state.passesOn {
			continue
		}
		for _, dependent := range state.dependents {
			f.states[dependent].parents[state.passesOn]--
			f.states[dependent].parents[passesOn]++
		}
		state.passesOn, stack = passesOn, append(stack, state.dependents...)
	}
	return changed
}

// dependencyGateForParentPhase returns whether a parent in this phase lets its dependents start, blocks them, or makes them be skipped. phase
// is empty until the parent has ended.
func dependencyGateForParentPhase(phase v1alpha1.TaskPhase, allowFailure bool) DependencyGate {
	switch {
	case phase == "":
		return Blocked
	case phase == v1alpha1.TaskSkipped, phase == v1alpha1.TaskFailed && !allowFailure:
		return ParentFailed
	}
	return Open
}
