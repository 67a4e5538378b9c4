package expand

import (
	"cmp"
	"encoding/json"
	"slices"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expr"
)

// GraphForDisplay returns the graph of a Workflow whose slices and template have been loaded. It returns nil if the spec is invalid, which
// the Workflow's status already shows.
func GraphForDisplay(wf *v1alpha1.Workflow) *Graph {
	pipeline, _ := New(wf, &wf.Spec, Options{ForDisplay: true})
	if pipeline == nil {
		return nil
	}
	return pipeline.Expand(wf.Status.Tasks, wf.Status.Outcome)
}

// NameWithoutItems returns the name that task i has in common with the same task of a fan-out's other items.
func (g *Graph) NameWithoutItems(i int) string { return cmp.Or(g.Nodes[i].Entry, g.Tasks[i].Name) }

// nodeAndOwners returns the tree nodes of a task and of the fan-outs, items and graphs around it, outermost first.
func (g *Graph) nodeAndOwners(task string) (path []*taskNode) {
	if g == nil || g.tree == nil {
		return nil
	}
	for n := g.tree.byName[task]; n != nil; n = n.in.owner {
		path = append(path, n)
	}
	slices.Reverse(path)
	return path
}

// GroupsAround returns the names of the fan-outs, items and graphs that a task is in, outermost first. g may be nil.
func (g *Graph) GroupsAround(task string) (names []string) {
	for _, n := range g.nodeAndOwners(task) {
		if n.name != task {
			names = append(names, n.name)
		}
	}
	return names
}

// ItemsOf returns the values of the items that a task is, or is in, outermost first. g may be nil.
func (g *Graph) ItemsOf(task string) (items []ItemValue) {
	for _, n := range g.nodeAndOwners(task) {
		if n.item != nil && n.item != &unknownItem {
			items = append(items, ItemValue{Value: *n.item, Index: int(n.position), Named: n.def.spec.ItemName != ""})
		}
	}
	return items
}

// ItemValue is one value in the list of a fan-out.
type ItemValue struct {
	expr.Value
	Index int
	// Named is true if the fan-out has an itemName.
	Named bool
}

// OutputsAsJSON returns the outputs of each task, fan-out and graph that has succeeded, as expressions read them.
func (g *Graph) OutputsAsJSON() map[string]map[string]json.RawMessage {
	all := map[string]map[string]json.RawMessage{}
	if g.tree == nil {
		return all
	}
	for name := range g.tree.byName {
		if outputs := g.OutputsOf(name); outputs != nil {
			all[name] = outputs
		}
	}
	return all
}

// OutputsOf returns the outputs of one task, fan-out or graph, or nil if it has none or has not succeeded. g may be nil.
func (g *Graph) OutputsOf(name string) (outputs map[string]json.RawMessage) {
	if g == nil || g.tree == nil || g.tree.byName[name] == nil || g.tree.byName[name].phase != v1alpha1.TaskSucceeded {
		return nil
	}
	n := g.tree.byName[name]
	for output, value := range n.outputsForExpressions() {
		if encoded, err := value.JSON(); err == nil && (dag.HasPod(n.def.spec) || !dag.HoldsFileReference(encoded)) {
			if outputs == nil {
				outputs = map[string]json.RawMessage{}
			}
			outputs[output] = encoded
		}
	}
	return outputs
}
