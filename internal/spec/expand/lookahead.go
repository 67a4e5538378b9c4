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

// preRunChecker finds, before a run starts, the mistakes that the run would otherwise reach only after other tasks have run.
type preRunChecker struct {
	*dag.Checker
	tree *taskTree
	used expr.EvaluationCost
	// exporters maps each URL to the first task that exports to it.
	exporters map[string]*taskNode
}

// unknownsBeforeRun says what is still uncertain about a task, because of the fan-outs and graphs that enclose it.
type unknownsBeforeRun struct {
	// conditional is true if the task might be omitted by a condition that is not known yet, or might get other values in an
	// actual run.
	conditional bool
	// guessedItems is true inside a fan-out whose list is not known yet.
	guessedItems bool
}

// checkBeforeRun returns a Checker with the mistakes that the run would reach later. A mistake that the run is certain to reach
// is an error. A mistake is only a warning if a `when` condition may avoid it, or if the spec is a WorkflowTemplate's and a
// run may give other parameters.
func (t *taskTree) checkBeforeRun(isTemplate bool) *dag.Checker {
	f := &preRunChecker{Checker: dag.NewChecker(nil), tree: t, used: t.newCost(), exporters: map[string]*taskNode{}}
	f.checkTaskGroup(t.mainTasks, unknownsBeforeRun{conditional: isTemplate})
	f.checkTaskGroup(t.finallyTasks, unknownsBeforeRun{conditional: isTemplate})
	return f.Checker
}

func (f *preRunChecker) checkTaskGroup(s *siblingTaskGroup, around unknownsBeforeRun) {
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
			f.checkExportURLCollisions(n, at)
		}
		if n.inner != nil {
			at.guessedItems = at.guessedItems || (n.fanOut != nil && n.fanOut.Guessed)
			f.checkTaskGroup(n.inner, at)
		}
	}
}

func (f *preRunChecker) addErrorOrWarning(path *field.Path, message string, certain bool) {
	if certain {
		f.AddErrors(field.Forbidden(path, message))
	} else {
		f.Warn(path, message)
	}
}

// taskAndTemplateEvaluators returns one evaluator for the expressions in a task's own fields, and one for those in its template.
func (f *preRunChecker) taskAndTemplateEvaluators(n *taskNode) (forTask, forTemplate *exprEvaluator) {
	e := f.tree.evaluatorFor(n)
	e.used = &f.used
	inputs, _ := e.evaluateInputs(n.def, true) // Inputs that cannot be evaluated are left out.
	return e.withMergedInputs(inputs, n.at.inputs), e.withMergedInputs(n.at.inputs, inputs)
}

// isVariableKnownBeforeRun reports whether a name that an expression reads, such as params.x, already has the value that it will have in
// the run.
func (e *exprEvaluator) isVariableKnownBeforeRun(ref expr.VariableRef, at unknownsBeforeRun) bool {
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

// checkExpressions takes a task that waits for other tasks' results, and evaluates the expressions that need no result.
func (f *preRunChecker) checkExpressions(n *taskNode, at unknownsBeforeRun) {
	own, inTemplate := f.taskAndTemplateEvaluators(n)
	for _, placed := range n.def.textsWithPaths {
		e := own
		if placed.inTemplate {
			e = inTemplate
		}
		if err := placed.CheckEvaluableExpressions(e.vars, e.used, func(ref expr.VariableRef) bool { return e.isVariableKnownBeforeRun(ref, at) }); err != nil && !n.allowsFailure() {
			f.addErrorOrWarning(placed.path, err.Error(), !at.conditional)
		}
	}
}

// checkExportURLCollisions finds the tasks that would overwrite each other's exports.
func (f *preRunChecker) checkExportURLCollisions(n *taskNode, at unknownsBeforeRun) {
	for i, product := range n.def.spec.Produces {
		if product.To == "" {
			continue
		}
		target, perItem, known := f.exportURLOf(n, product, at)
		first, taken := f.exporters[target]
		to, isOneObject := n.def.path.Child("produces").Index(i).Child("to"), dag.IsExportedAsSingleObject(&product)
		harm := "files of one name would overwrite each other"
		if isOneObject {
			harm = "only the last one's file would be kept"
		}
		switch {
		case !known:
		case (taken && first.def == n.def && first != n) || (at.guessedItems && !perItem):
			f.addErrorOrWarning(to, fmt.Sprintf("several items or runs of this task export to %s, where %s; put ${{ item }}, ${{ index }} or an input in the URL", target, harm),
				isOneObject && !at.conditional)
		case taken && isOneObject && first.def.spec.When == nil && n.def.spec.When == nil:
			f.addErrorOrWarning(to, fmt.Sprintf("%s exports to %s too, where %s; give each a URL of its own", first.def.path, target, harm), false)
		case !taken:
			f.exporters[target] = n
		}
	}
}

// exportURLOf returns the URL that a task's produced file is exported to. perItem is true if the URL depends on the fan-out
// item. known is false if the URL depends on a value that is not known yet.
func (f *preRunChecker) exportURLOf(n *taskNode, product v1alpha1.Product, at unknownsBeforeRun) (target string, perItem, known bool) {
	e, _ := f.taskAndTemplateEvaluators(n)
	known = true
	render := func(source string) string {
		compiled := n.def.texts[source]
		if compiled == nil {
			return source
		}
		for _, ref := range compiled.Refs() {
			// The items of one fan-out all see the same results, but each run of a graph has its own.
			sameForAll := ref[0] == "params" || ref[0] == "workflow" || (ref[0] == "tasks" && n.at.owner == nil)
			perItem, known = perItem || !sameForAll, known && (sameForAll || e.isVariableKnownBeforeRun(ref, at))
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
