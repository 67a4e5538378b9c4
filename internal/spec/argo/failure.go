package argo

import (
	"fmt"
	"slices"
	"strings"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
)

// This file covers two differences in how steps fail. Argo keeps the outputs of a failed step, while Duopool drops them.
// And Argo has a separate phase, Error, for a missing output or file, while Duopool calls that Failed.

// reportReadOfFailedStep reports a change of behaviour if an output of the step `from` is read even after that step has failed.
// Argo keeps what a failed step's pod wrote, and Duopool does not.
func (s *variableScope) reportReadOfFailedStep(from *argoStep, field string) {
	if from.result == nil || from.loop != nil || from.task.Graph != "" || from.task.Uses != nil || !strings.HasPrefix(field, "outputs.") {
		return
	}
	isComputed := func(o v1alpha1.Output) bool { return "outputs.parameters."+o.Name == field && o.Value != nil }
	reached := from.mayFail
	if s.runsAfterFailure != nil {
		reached = s.runsAfterFailure(from)
	}
	if reached && !slices.ContainsFunc(from.task.Outputs, isComputed) {
		s.warnOfBehaviorChange(from.fields.jsonWithPosition, fmt.Sprintf("%s of %s is read even if it has failed; Argo keeps what a failed step wrote, and Duopool does not, "+
			"so have the step exit with 0 and write its outcome to an output", field, from.name))
	}
}

// runsAfterFailureOf reports whether the step may run although an earlier one has failed.
func (s *argoStep) runsAfterFailureOf(failed *argoStep) bool {
	reached := map[*argoStep]bool{}
	for _, later := range s.graph.order {
		reached[later] = later.depends == nil || later.depends.toCondition(func(leaf *dependsExpr) celExpr {
			switch {
			case leaf.step == failed:
				return leaf.leafValueGivenStepOutcome("Failed")
			case !reached[leaf.step]:
				return leaf.leafValueGivenStepOutcome("Omitted")
			}
			return leaf.unknownConditionExpr()
		}) != never
		if later == s || !s.graph.spendImportWorkBudget(1) {
			break
		}
	}
	return failed.mayFail && reached[s] && !isFalseAfterFailureOf(s.when, failed)
}

// isFalseAfterFailureOf reports whether a condition is known not to hold once a step has failed.
func isFalseAfterFailureOf(when celExpr, failed *argoStep) bool {
	when.source = strings.NewReplacer(
		failed.taskReferenceExpr().field("phase", safeTextKind).source, stringLiteral(string(v1alpha1.TaskFailed)).source, failed.taskReferenceExpr().field("reason", safeTextKind).source, stringLiteral("").source,
	).Replace(when.source)
	holds, err := evaluateConstant(when)
	return err == nil && holds == "false"
}

// mayLackRequiredOutputOrFile reports whether a task that runs a pod has a required output or file that can turn out to be missing. Argo ends
// such a step with the phase Error.
func mayLackRequiredOutputOrFile(task *v1alpha1.Task) bool {
	return slices.ContainsFunc(task.Outputs, func(o v1alpha1.Output) bool { return o.Path != "" && o.Default == nil }) ||
		slices.ContainsFunc(task.Produces, func(p v1alpha1.Product) bool { return !p.Optional }) ||
		slices.ContainsFunc(task.Consumes, func(c v1alpha1.Consumption) bool {
			return !c.Optional && (c.SubPath != "" || strings.Contains(unquotedJSONText(c.From.Raw), "://") && !strings.HasPrefix(unquotedJSONText(c.From.Raw), dag.TextScheme))
		})
}

// erroredCondition returns the condition that Argo would end the step with the phase Error. The condition is always false for a loop
// or a graph, where Duopool cannot tell an Error from a failure.
func (s *argoStep) erroredCondition() celExpr {
	if !s.mayFail || s.loop != nil || s.task.Graph != "" || s.task.Uses != nil || !mayLackRequiredOutputOrFile(&s.task) {
		return never
	}
	return binaryExpr(s.taskReferenceExpr().field("reason", safeTextKind), "in", listLiteral(stringLiteral(dag.ReasonOutputError), stringLiteral(dag.ReasonFileError)), boolKind)
}

// addFailTaskForErrorPhase adds a task that fails if the step ends in Argo's phase Error, and the step's continueOn does not allow that.
// A DAG needs no such task, because the conditions of its tasks already test for errors.
func (s *argoStep) addFailTaskForErrorPhase(listPath string) {
	g := s.graph
	switch {
	case !s.mayFail || !s.result.mayError || (s.continueOnFailure && s.continueOnError):
	case s.erroredCondition() == never:
		g.warnOfBehaviorChange(s.fields.jsonWithPosition, "Argo would call a missing output or file here an Error, and not go on as after a failure; "+
			"Duopool cannot tell the two apart in a loop or a graph, so add continueOn.error, or give the output a default")
	case g.template.kind != "dag":
		s.followUpTasks = append(s.followUpTasks, v1alpha1.Task{
			Name: g.reserveUniqueNameInList(listPath, s.name+"-error"), DependsOn: []string{s.lastGeneratedTaskName()}, When: whenFieldValue(s.erroredCondition()), Fail: s.task.Name + " lacks an output or a file",
		})
	}
}
