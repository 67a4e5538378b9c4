package expand

import (
	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/dag"
)

// fixedGraph is a spec with nothing to expand. Only its gates change.
type fixedGraph struct {
	dag   *dag.DAG
	graph *Graph
	order []int
}

func newFixedGraph(d *dag.DAG) *Graph {
	g := &Graph{DAG: d, Nodes: make([]Node, len(d.Tasks)), listed: len(d.Tasks)}
	for i := range g.Nodes {
		g.Nodes[i].Entry = d.Tasks[i].Spec.Name
	}
	return g
}

func (f *fixedGraph) expand(statuses *statusIndex) *Graph {
	if f.graph == nil {
		f.graph, f.order = newFixedGraph(f.dag), f.dag.Order()
		prints := f.dag.Fingerprints()
		for i := range prints {
			f.graph.Nodes[i].Fingerprint = prints[i]
		}
		f.graph.PlanInputs = hashPlanInputs(f.dag, func(i int) string { return prints[i] })
	}
	nodes, results := f.graph.Nodes, make([]v1alpha1.TaskPhase, len(f.dag.Tasks))
	for i := range nodes {
		if spec := f.dag.Tasks[i].Spec; i < f.graph.listed {
			results[i] = resultOf(statuses.find(spec.Name), nodes[i].Fingerprint, spec.Retries)
		}
	}
	for _, i := range f.order {
		nodes[i].Gate = Open
		for _, edge := range f.dag.Tasks[i].Inputs {
			nodes[i].Gate = max(nodes[i].Gate, gateAfter(results[edge.From], false))
		}
		if results[i] == "" && nodes[i].Gate == Doomed {
			results[i] = v1alpha1.TaskSkipped
		} else if nodes[i].Kind == Join && nodes[i].Gate == Open {
			results[i] = v1alpha1.TaskSucceeded
		}
	}
	return f.graph
}

// gateAfter returns what a parent's phase, which is empty until it has ended, means for its dependents.
func gateAfter(phase v1alpha1.TaskPhase, allowFailure bool) Gate {
	switch {
	case phase == "":
		return Blocked
	case phase == v1alpha1.TaskSkipped, phase == v1alpha1.TaskFailed && !allowFailure:
		return Doomed
	}
	return Open
}
