package expand

import (
	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/placement"
)

// HasOutputsOrFiles reports whether the rest of the graph could depend on what a task gives: outputs, files, a person's answer
// or the state of an object.
func (p *Pipeline) HasOutputsOrFiles() bool {
	return dag.AnyTask(p.Spec, func(t v1alpha1.Task) bool {
		return len(t.Outputs)+len(t.Produces) > 0 || t.Approval != nil || t.Object != nil
	})
}

// WithStaticGraph returns a Pipeline whose graph never changes, for simulating a run in which no task writes outputs or files.
// The graph is that of a run that has not started, except that the tasks guessed for fan-outs of unknown size become real
// tasks, and the given edges replace the graph's own.
func (p *Pipeline) WithStaticGraph(edges []placement.Edge) (*Pipeline, error) {
	first, g := p.InitialGraph(), &Graph{}
	position := make([]int, len(first.Nodes))
	var tasks []dag.Task
	for _, wantPods := range []bool{true, false} {
		for i, node := range first.Nodes {
			if hasPod := node.Kind == Pod || node.Kind == Guess; hasPod != wantPods {
				continue
			}
			task, frozen := first.Tasks[i], GraphNode{Kind: Join}
			if task.Inputs, task.Consumes = nil, nil; wantPods {
				frozen = GraphNode{Kind: Pod, Item: node.Item, Entry: node.Entry, AllowFailure: node.AllowFailure, BatchKey: node.BatchKey, Fingerprint: dag.Hash(task.Name)}
				g.listed++
			}
			position[i], tasks, g.Nodes = len(tasks), append(tasks, task), append(g.Nodes, frozen)
		}
	}
	for _, edge := range edges {
		edge.From, edge.To = position[edge.From], position[edge.To]
		tasks[edge.To].Inputs = append(tasks[edge.To].Inputs, edge)
	}
	for _, edge := range first.ItemOrderEdges {
		g.ItemOrderEdges = append(g.ItemOrderEdges, placement.Edge{From: position[edge.From], To: position[edge.To]})
	}
	settings := first.Settings
	settings.Stores = [2]dag.Store{}
	var err error
	if g.DAG, err = dag.New(settings, tasks); err != nil {
		return nil, err
	}
	g.Assumptions, g.PlanInputs, g.HasGroupLimits, g.HasBatches = first.Assumptions, first.PlanInputs, first.HasGroupLimits, first.HasBatches
	return &Pipeline{Spec: p.Spec, fixed: &staticGraph{dag: g.DAG, graph: g}}, nil
}
