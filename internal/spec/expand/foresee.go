package expand

import (
	"fmt"
	"path"
	"strings"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expr"
)

// foresight finds, in the first expansion, the mistakes that a run would otherwise reach only after other tasks have run.
type foresight struct {
	*dag.Checker
	tree *tree
	used expr.Usage
	// exporters has the first task that exports to each object or folder.
	exporters map[string]*node
}

// surroundings is what the fan-outs and graphs around a node mean for it.
type surroundings struct {
	// conditional is true if a condition that is not known yet may omit the node, or a run may give it other values.
	conditional bool
	// guessedItems is true inside a fan-out whose list is not known yet.
	guessedItems bool
}

// foresee returns a Checker whose errors are the mistakes that are certain. Its warnings are the
// mistakes that a condition may avoid or, in a WorkflowTemplate, a run's own parameters.
func (t *tree) foresee(isTemplate bool) *dag.Checker {
	f := &foresight{Checker: dag.NewChecker(nil), tree: t, exporters: map[string]*node{}}
	f.scope(t.mainScope, surroundings{conditional: isTemplate})
	f.scope(t.finallyScope, surroundings{conditional: isTemplate})
	return f.Checker
}

func (f *foresight) scope(s *scope, around surroundings) {
	const mostErrors = 100
	for _, n := range s.nodes {
		if n.kind == Omitted || !n.resolved || f.used.Cost > expr.MaxCost || len(f.Errors) >= mostErrors {
			continue
		}
		at := around
		at.conditional = at.conditional || (n.pending && n.def.spec.When != nil)
		if n.pending && (n.def.spec.ForEach == nil || n.item != nil) {
			f.checkExpressions(n, at)
		}
		if n.kind == Pod {
			f.checkExports(n, at)
		}
		if n.inner != nil {
			at.guessedItems = at.guessedItems || (n.fanOut != nil && n.fanOut.Guessed)
			f.scope(n.inner, at)
		}
	}
}

func (f *foresight) report(path *field.Path, message string, certain bool) {
	if certain {
		f.Add(field.Forbidden(path, message))
	} else {
		f.Warn(path, message)
	}
}

// evaluators returns what a node's own fields see, and what its template sees.
func (f *foresight) evaluators(n *node) (own, inTemplate *evaluator) {
	e := f.tree.evaluatorFor(n)
	e.used = &f.used
	inputs, _ := e.inputs(n.def, true) // Those that cannot be worked out are left out.
	return e.withInputs(inputs, n.at.inputs), e.withInputs(n.at.inputs, inputs)
}

// knows reports whether a Ref has the value already that it will have in the run.
func (e *evaluator) knows(ref expr.Ref, at surroundings) bool {
	switch ref[0] {
	case "params":
		return true
	case "item", "index":
		_, known := e.vars["item"]
		return known
	case "inputs":
		if len(ref) == 1 || at.guessedItems {
			return false
		}
		_, known := e.vars["inputs"].Field(ref[1])
		return known
	}
	return false
}

// checkExpressions evaluates, for a task that waits for results, the expressions that need none.
func (f *foresight) checkExpressions(n *node, at surroundings) {
	own, inTemplate := f.evaluators(n)
	for _, placed := range n.def.placed {
		e := own
		if placed.inTemplate {
			e = inTemplate
		}
		if err := placed.CheckKnown(e.vars, e.used, func(ref expr.Ref) bool { return e.knows(ref, at) }); err != nil && !n.allowsFailure() {
			f.report(placed.path, err.Error(), !at.conditional)
		}
	}
}

// checkExports finds the tasks that would overwrite each other's exports.
func (f *foresight) checkExports(n *node, at surroundings) {
	for i, product := range n.def.spec.Produces {
		if product.To == "" {
			continue
		}
		target, perItem, known := f.exportTarget(n, product, at)
		first, taken := f.exporters[target]
		to, isOneObject := n.def.path.Child("produces").Index(i).Child("to"), dag.IsOneObject(&product)
		harm := "files of one name would overwrite each other"
		if isOneObject {
			harm = "only the last one's file would be kept"
		}
		switch {
		case !known:
		case (taken && first.def == n.def && first != n) || (at.guessedItems && !perItem):
			f.report(to, fmt.Sprintf("several items or runs of this task export to %s, where %s; put ${{ item }}, ${{ index }} or an input in the URL", target, harm),
				isOneObject && !at.conditional)
		case taken && isOneObject && first.def.spec.When == nil && n.def.spec.When == nil:
			f.report(to, fmt.Sprintf("%s exports to %s too, where %s; give each a URL of its own", first.def.path, target, harm), false)
		case !taken:
			f.exporters[target] = n
		}
	}
}

// exportTarget returns where a product goes. perItem is true if that depends on the item, and known is false if it
// depends on a value that is not known yet.
func (f *foresight) exportTarget(n *node, product v1alpha1.Product, at surroundings) (target string, perItem, known bool) {
	e, _ := f.evaluators(n)
	known = true
	render := func(source string) string {
		compiled := n.def.texts[source]
		if compiled == nil {
			return source
		}
		for _, ref := range compiled.Refs() {
			// The items of one fan-out all see the same results, but each run of a graph has its own.
			sameForAll := ref[0] == "params" || ref[0] == "workflow" || (ref[0] == "tasks" && n.at.owner == nil)
			perItem, known = perItem || !sameForAll, known && (sameForAll || e.knows(ref, at))
		}
		if rendered, err := compiled.Render(e.vars, e.used, expr.AsIs); err == nil {
			return rendered
		}
		return source
	}
	target, _, _ = strings.Cut(render(product.To), "?")
	if strings.HasSuffix(target, "/") && !strings.HasSuffix(product.Path, "/") {
		target += path.Base(render(product.Path))
	}
	return target, perItem, known
}
