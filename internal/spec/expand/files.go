package expand

import (
	"slices"

	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expr"
)

// fileReference is a reference to tasks.TASK.files.NAME in a task's consumes.
type fileReference struct {
	def  *taskDef
	name string
}

// expressionTypesOfFiles returns the names that expressions can read under tasks.TASK.files. For a task that calls a graph, these are
// the graph's outputs.
func (def *taskDef) expressionTypesOfFiles() map[string]expr.StaticType {
	if def.call != nil {
		return def.outputTypes()
	}
	types := map[string]expr.StaticType{}
	for _, product := range def.spec.Produces {
		types[product.Name] = expr.Unknown
	}
	return types
}

func (n *taskNode) filesForExpressions() map[string]expr.Value {
	if n.def.spec.ForEach != nil && n.item == nil {
		return n.collectValuesAcrossItems(n.def.expressionTypesOfFiles(), (*taskNode).filesForExpressions)
	}
	values := map[string]expr.Value{}
	for name := range n.def.expressionTypesOfFiles() {
		values[name] = expr.Null
		if value, ok := n.values[name]; ok && n.def.call != nil {
			values[name] = value
		}
	}
	for _, file := range ptr.Deref(n.files, nil) {
		values[file.Name] = expr.String(dag.FileRef{Task: n.name, Name: file.Name, Version: n.fingerprint}.String())
	}
	return values
}

// collectValuesAcrossItems returns, for each name of an output or a file, the list of the values that a fan-out's items have for it.
// An item with no such value gives null.
func (n *taskNode) collectValuesAcrossItems(names map[string]expr.StaticType, valuesOf func(*taskNode) map[string]expr.Value) map[string]expr.Value {
	var items []*taskNode
	if n.inner != nil && !n.inner.guess {
		items = n.inner.nodes
	}
	lists := map[string][]expr.Value{}
	for _, item := range items {
		values := valuesOf(item)
		for name := range names {
			value, ok := values[name]
			if !ok {
				value = expr.Null
			}
			lists[name] = append(lists[name], addItemNameToFileRefs(value, item.name[len(n.name)+len("."):]))
		}
	}
	values := map[string]expr.Value{}
	for name := range names {
		values[name] = expr.ListOf(lists[name])
	}
	return values
}

// addItemNameToFileRefs records a fan-out item's name in each FileRef of a value. A task that consumes the files of all items gets a
// folder in which each file is named after its item.
func addItemNameToFileRefs(value expr.Value, item string) expr.Value {
	if value.IsString() {
		s, _ := value.Text()
		ref, isFile := dag.ParseFileRef(s)
		if !isFile {
			return value
		}
		ref.Items = slices.Insert(ref.Items, 0, item)
		return expr.String(ref.String())
	}
	list, isList := value.Items()
	if !isList {
		return value
	}
	for i := range list {
		list[i] = addItemNameToFileRefs(list[i], item)
	}
	return expr.ListOf(list)
}

// filesLikelyToConsume returns the files that a task will consume once its other values are known, so that each file can be copied
// to the task's pool as soon as it exists.
func (n *taskNode) filesLikelyToConsume() (refs []dag.FileRef) {
	if n.def.spec.When != nil || n.in.guess || !n.pending {
		return nil
	}
	for _, read := range n.def.fileReads {
		sources := n.at.nodes[read.def.index : read.def.index+1]
		if inner := sources[0].inner; inner != nil && !inner.guess {
			sources = inner.nodes
		}
		for _, source := range sources {
			refs = append(refs, dag.FileRef{Task: source.name, Name: read.name})
		}
	}
	return refs
}
