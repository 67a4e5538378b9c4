package argo

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/expr-lang/expr/ast"
	"github.com/expr-lang/expr/parser"
	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// Argo has two ways of not running a task. A task whose `when` is false, or whose loop is empty, is Skipped, and its
// dependents still run. A task whose `depends` is false is Omitted, and so are its dependents. Duopool calls both Omitted,
// and runs the dependents unless a task has failed. So this file gives a DAG's tasks `when` conditions that tell the two
// cases apart. It follows evaluateDependsLogic in Argo's workflow/controller/dag.go.

// dependsExpr is a task's `depends` expression, as a tree.
type dependsExpr struct {
	// operator is &&, || or !. It is empty for a leaf of the expression tree, which tests the result of one Argo step.
	operator string
	operands []*dependsExpr
	// A leaf of the expression tree tests whether the Argo step `step` has ended with `result`, such as Failed. If result is
	// empty, the leaf tests that the step has ended successfully.
	step   *argoStep
	result string
}

var (
	dependsOperand     = regexp.MustCompile(`([A-Za-z0-9][-\w]*)(?:\.(\w+))?`)
	dependsResultNames = []string{"", "Succeeded", "Failed", "Errored", "Skipped", "Omitted", "Daemoned", "AnySucceeded", "AllFailed"}
)

func (s *argoStep) readDepends() {
	g, at := s.graph, s.fields.fieldAt("depends")
	source := popAndDecode[string](g.importer, s.fields, "depends")
	if listed := s.fields.pop("dependencies"); source == "" {
		source, at = strings.Join(decode[[]string](g.importer, listed), " && "), listed
	}
	if strings.TrimSpace(source) == "" {
		return
	}
	var leaves []*dependsExpr
	listed := sets.New[*argoStep]()
	tree, err := parser.Parse(dependsOperand.ReplaceAllStringFunc(source, func(operand string) string {
		name, result, _ := strings.Cut(operand, ".")
		if parent := g.steps[name]; parent == nil || !slices.Contains(dependsResultNames, result) {
			g.fail(at, fmt.Sprintf("%q is no task of this DAG, or no result of one", operand))
		} else if !listed.Has(parent) {
			s.parents = append(s.parents, parent)
			listed.Insert(parent)
		}
		if result == "Errored" && !strings.Contains(source, name+".Failed") {
			g.warnOfBehaviorChange(at, "Duopool runs a lost pod again where Argo has an Error, so "+operand+" does not carry over without "+name+".Failed")
		}
		leaves = append(leaves, &dependsExpr{step: g.steps[name], result: result})
		return fmt.Sprint(len(leaves) - 1)
	}))
	if err == nil && g.err == nil {
		s.depends = convertDependsTree(tree.Node, leaves)
	}
	if s.depends == nil {
		g.fail(at, "it must join tasks with &&, || and !")
	}
}

// convertDependsTree converts a parsed `depends` expression. It returns nil if the expression has an unsupported form.
func convertDependsTree(node ast.Node, leaves []*dependsExpr) *dependsExpr {
	d := &dependsExpr{}
	switch n := node.(type) {
	case *ast.IntegerNode:
		return leaves[n.Value]
	case *ast.UnaryNode:
		d.operator, d.operands = n.Operator, []*dependsExpr{convertDependsTree(n.Node, leaves)}
	case *ast.BinaryNode:
		// A chain of one operator becomes one node, so that a join of thousands of tasks is handled in one pass.
		left, right := convertDependsTree(n.Left, leaves), convertDependsTree(n.Right, leaves)
		if left != nil && right != nil && left.operator == n.Operator {
			left.operands = append(left.operands, right)
			return left
		}
		d.operator, d.operands = n.Operator, []*dependsExpr{left, right}
	}
	if !slices.Contains([]string{"&&", "||", "!"}, d.operator) || slices.Contains(d.operands, nil) {
		return nil
	}
	return d
}

func (d *dependsExpr) toCondition(leaf func(*dependsExpr) celExpr) celExpr {
	var terms []celExpr
	for _, operand := range d.operands {
		terms = append(terms, operand.toCondition(leaf))
	}
	switch d.operator {
	case "&&":
		return and(terms...)
	case "||":
		return or(terms...)
	case "!":
		return not(terms[0])
	}
	return leaf(d)
}

// leafValueGivenStepOutcome evaluates one operand of Argo's `depends` expression, such as a.Failed, given that the step which the
// operand names has ended with the outcome, which is Failed, Errored or Omitted.
func (d *dependsExpr) leafValueGivenStepOutcome(outcome string) celExpr {
	switch {
	case outcome != "Omitted" && (d.result == "AnySucceeded" || d.result == "AllFailed"):
		return d.unknownConditionExpr()
	case d.result == outcome, d.result == "" && d.step.hasContinueOnFor(outcome):
		return always
	}
	return never
}

func (d *dependsExpr) unknownConditionExpr() celExpr {
	return celExpr{source: fmt.Sprintf("unknown%p", d), kind: boolKind}
}

func (s *argoStep) hasContinueOnFor(outcome string) bool {
	return (outcome == "Failed" && s.continueOnFailure) || (outcome == "Errored" && s.continueOnError)
}

// canRunAfterParentOutcome reports whether a step can still run after a parent has ended as Failed, Errored or Omitted.
func (s *argoStep) canRunAfterParentOutcome(parent *argoStep, outcome string) bool {
	if s.settledBy == nil {
		s.settledBy = map[string]map[*argoStep]bool{}
	}
	if s.settledBy[outcome] == nil {
		s.settledBy[outcome] = s.depends.valuesGivenOneStepsOutcome(outcome)
	}
	holds, settled := s.settledBy[outcome][parent]
	return holds || !settled
}

// valuesGivenOneStepsOutcome returns, for each step whose outcome alone settles the expression, the value that it then has.
func (d *dependsExpr) valuesGivenOneStepsOutcome(outcome string) map[*argoStep]bool {
	values := map[*argoStep]bool{}
	if d.operator == "" {
		if value := d.leafValueGivenStepOutcome(outcome); value == always || value == never {
			values[d.step] = value == always
		}
		return values
	}
	// One operand with the decisive value settles && or ||. The other value must be that of all operands.
	decisive, others := d.operator == "||", map[*argoStep]int{}
	for _, operand := range d.operands {
		for step, value := range operand.valuesGivenOneStepsOutcome(outcome) {
			if d.operator == "!" {
				values[step] = !value
			} else if value == decisive {
				values[step] = value
			} else if others[step]++; others[step] == len(d.operands) {
				values[step] = value
			}
		}
	}
	return values
}

// markStepsAllowedToFail marks each Argo step after whose failure a later step can still run, so that its task gets allowFailure.
func (g *graphConverter) markStepsAllowedToFail() {
	// runsPastOmission is true for a step if some later step can still run after Argo has omitted it.
	runsPastOmission := map[*argoStep]bool{}
	for _, s := range slices.Backward(g.order) {
		// If a step has no dependents, its continueOn.failed also tolerates an earlier failure that keeps the step from
		// running.
		runsPastOmission[s] = runsPastOmission[s] || (s.continueOnFailure && len(s.children) == 0)
		for i := 0; i < len(s.parents) && g.err == nil; i++ {
			parent := s.parents[i]
			runsPastOmission[parent] = runsPastOmission[parent] || runsPastOmission[s] || s.canRunAfterParentOutcome(parent, "Omitted")
			parent.mayFail = parent.mayFail || runsPastOmission[s] || s.canRunAfterParentOutcome(parent, "Failed")
		}
	}
}

func (s *argoStep) dependsCondition() celExpr {
	if s.depends == nil {
		return always
	}
	c := s.depends.toCondition(func(leaf *dependsExpr) celExpr { return leaf.step.endedWithResultCondition(leaf.result) })
	s.graph.spendImportWorkBudget(len(c.source) / bytesPerWork * 16)
	return c
}

func (s *argoStep) omittedCondition() celExpr {
	if s.dependsHolds != always && s.dependsHolds != never && s.when == always {
		return s.phaseCondition(v1alpha1.TaskOmitted)
	}
	return not(s.dependsHolds)
}

// skippedCondition returns the condition that Argo would call the step Skipped. A loop that has items counts as Succeeded even if
// every item is skipped.
func (s *argoStep) skippedCondition() celExpr {
	switch {
	case s.loop != nil && s.when != always && !s.loop.filtered:
		return and(not(s.omittedCondition()), s.loop.hasNoItemsCondition())
	case s.loop != nil && s.loop.hasNoItemsCondition() != never:
		return and(not(s.omittedCondition()), s.phaseCondition(v1alpha1.TaskSucceeded), binaryExpr(celFromPattern(intKind, "size(§0)", s.taskReferenceExpr().field("phases", listKind)), "==", intLiteral(0), boolKind))
	case s.loop != nil || s.when == always:
		return never
	}
	return and(not(s.omittedCondition()), s.phaseCondition(v1alpha1.TaskOmitted))
}

func (s *argoStep) omittedOrSkippedCondition() celExpr {
	switch {
	case s.loop != nil:
		return or(s.omittedCondition(), s.skippedCondition())
	case s.task.When == nil:
		return never
	}
	return s.phaseCondition(v1alpha1.TaskOmitted)
}

// endedWithResultCondition returns the condition that the step has ended with a result that Argo's `depends` can test for, such as
// Succeeded.
func (s *argoStep) endedWithResultCondition(result string) celExpr {
	failed, phases := never, s.taskReferenceExpr().field("phases", listKind)
	if s.mayFail {
		failed = s.phaseCondition(v1alpha1.TaskFailed)
	}
	switch {
	case result == "" && s.continueOnFailure && s.continueOnError:
		return not(s.omittedCondition())
	case result == "" && s.continueOnFailure:
		return and(not(s.omittedCondition()), not(s.erroredCondition()))
	case result == "" && s.loop == nil && s.when == always && s.dependsHolds != always, result == "Succeeded" && s.loop == nil && s.mayLackOutputs():
		return s.phaseCondition(v1alpha1.TaskSucceeded)
	case result == "":
		return and(not(s.omittedCondition()), not(failed))
	case result == "Succeeded":
		return and(not(s.omittedCondition()), not(s.skippedCondition()), not(failed))
	case result == "Failed":
		return and(failed, not(s.erroredCondition()))
	case result == "Errored":
		return s.erroredCondition()
	case result == "Skipped":
		return s.skippedCondition()
	case result == "Omitted":
		return s.omittedCondition()
	case result == "AnySucceeded" && s.loop != nil:
		return binaryExpr(stringLiteral("Succeeded"), "in", phases, boolKind)
	case result == "AllFailed" && s.loop != nil:
		return and(failed, celFromPattern(boolKind, "§0.all(phase, phase == 'Failed')", phases))
	}
	return never
}

func (s *argoStep) argoStatusExpr() celExpr {
	phase := ternaryExpr(s.erroredCondition(), stringLiteral("Error"), s.taskReferenceExpr().field("phase", safeTextKind)).withKind(safeTextKind)
	switch {
	case s.loop != nil:
		return ternaryExpr(s.omittedCondition(), stringLiteral("Omitted"), ternaryExpr(s.skippedCondition(), stringLiteral("Skipped"), celFromPattern(safeTextKind, "§0.replace('Omitted', 'Succeeded')", phase))).withKind(safeTextKind)
	case s.dependsHolds == always && s.when != always:
		return celFromPattern(safeTextKind, "§0.replace('Omitted', 'Skipped')", phase)
	}
	return ternaryExpr(s.skippedCondition(), stringLiteral("Skipped"), phase).withKind(safeTextKind)
}

// unhandledFailureCondition returns the condition under which Argo would fail the DAG because of a task to which the import has
// given allowFailure. As in Argo's assessDAGPhase, a failure passes down through the tasks that do not run, and the DAG fails
// if the failure reaches a task with no dependents.
func (g *graphConverter) unhandledFailureCondition() celExpr {
	type state struct {
		step *argoStep
		// cause is how the Argo step that failed first has ended, Failed or Errored. outcome is how this step has ended.
		cause, outcome string
	}
	known := map[state]celExpr{}
	var reachesEnd func(s state) celExpr
	reachesEnd = func(s state) celExpr {
		if _, ok := known[s]; ok || !g.spendImportWorkBudget(1) {
			return known[s]
		}
		result := map[bool]celExpr{true: always, false: never}[len(s.step.children) == 0 && !s.step.hasContinueOnFor(s.cause)]
		for _, child := range s.step.children {
			if s.outcome != "" && !child.canRunAfterParentOutcome(s.step, s.outcome) {
				result = or(result, reachesEnd(state{child, s.cause, "Omitted"}))
			} else {
				result = or(result, and(child.omittedOrSkippedCondition(), reachesEnd(state{child, s.cause, ""})))
			}
		}
		g.spendImportWorkBudget(len(result.source) / bytesPerWork * 16)
		known[s] = result
		return result
	}
	unhandled := never
	for _, s := range g.order {
		for _, cause := range []string{"Failed", "Errored"} {
			if s.mayFail && g.template.kind == "dag" && g.err == nil && s.endedWithResultCondition(cause) != never {
				unhandled = or(unhandled, and(s.endedWithResultCondition(cause), reachesEnd(state{s, cause, cause})))
			}
		}
	}
	return unhandled
}
