package argo

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// argoStep is one step of an Argo steps template, or one task of a dag template.
type argoStep struct {
	// isJoin is true for a step that Argo does not have, and that only stands between two wide groups of steps.
	isJoin bool
	// settledBy caches, for each outcome, the result of valuesGivenOneStepsOutcome for depends.
	settledBy map[string]map[*argoStep]bool
	graph     *graphConverter
	name      string
	fields    jsonObject

	// parents are the Argo steps that this one depends on, and children are those that depend on it. children is nil in a steps
	// template.
	parents, children []*argoStep
	// depends is nil if the step only needs its parents to end successfully.
	depends *dependsExpr
	// continueOnFailure and continueOnError are the step's continueOn.failed and continueOn.error.
	continueOnFailure, continueOnError bool
	// mayFail is true if the task gets allowFailure. The conditions of the dependent tasks must then test whether this task
	// failed.
	mayFail bool

	// dependsHolds is the condition that the step's `depends` holds, so that Argo does not omit the step. when is the condition
	// that the step's `when` holds, so that Argo does not skip the step.
	dependsHolds, when celExpr
	loop               *stepLoop
	task               v1alpha1.Task
	// result describes the outputs and files of the step's task. It is nil until the Argo step has been converted into that
	// task.
	result *taskOutputs
	// followUpTasks has the extra tasks that follow the step's own task: its exit hook, and any task that exists only to fail when
	// the step's outcome must count as a failure.
	followUpTasks []v1alpha1.Task
	// startHooks has a task for each hook that runs when the step starts.
	startHooks []v1alpha1.Task
}

func (s *argoStep) lastGeneratedTaskName() string {
	if len(s.followUpTasks) > 0 {
		return s.followUpTasks[len(s.followUpTasks)-1].Name
	}
	return s.task.Name
}

func (s *argoStep) convertToTask(listPath string) {
	g := s.graph
	for _, parent := range s.parents {
		s.task.DependsOn = append(s.task.DependsOn, parent.lastGeneratedTaskName())
	}
	if s.isJoin {
		return
	}
	s.dependsHolds = s.dependsCondition()
	own := *g.variableScope
	own.runsAfterFailure = s.runsAfterFailureOf
	s.loop = own.readLoop(s.fields)
	own.loop = s.loop
	s.when = own.translateWhen(s.fields.pop("when"))
	s.task.When, s.task.AllowFailure = whenFieldValue(and(s.dependsHolds, s.when)), s.mayFail
	if s.loop != nil {
		// A `when` that reads the item is evaluated after forEach. The list may not exist if Argo would omit the step, so
		// forEach itself tests for that, and gives an empty list.
		if s.task.ForEach, s.loop.filtered = s.loop.forEachValue(), s.loop.read; s.loop.filtered && s.dependsHolds != always {
			s.task.ForEach, s.task.When = jsonValue(ternaryExpr(s.dependsHolds, s.loop.list, listLiteral()).asManifestExpression()), whenFieldValue(s.when)
		}
	}
	s.result = own.newTemplateCall(own.templateFor(s.fields), s.fields).translateIntoTask(&s.task, listPath)
	s.convertExitHook(listPath)
	s.addFailTaskForErrorPhase(listPath)
	g.reportUnusedFields(s.fields)
}

// convertExitHook adds a task for each of the step's hooks. A failure of the hook does not fail the
// Workflow.
func (s *argoStep) convertExitHook(listPath string) {
	g := s.graph
	hooks := g.decodeObject(s.fields.pop("hooks"))
	hook := g.decodeObject(hooks.pop("exit"))
	if named := s.fields.pop("onExit"); unquotedJSONText(named.raw) != "" {
		hook = jsonObject{named, map[string]jsonWithPosition{"template": named}}
	}
	atEnd := s.convertStartHooks(hooks, listPath)
	if hook.raw != nil {
		atEnd = append(atEnd, hook)
	}
	switch {
	case len(atEnd) == 0:
		return
	case s.loop != nil:
		g.warnOfBehaviorChange(atEnd[0].jsonWithPosition, "a hook for each item does not carry over; it never runs")
		return
	}
	for _, hook := range atEnd {
		s.addHookAtEnd(hook, listPath)
	}
	if !s.mayFail {
		s.task.AllowFailure = true
		s.followUpTasks = append(s.followUpTasks, v1alpha1.Task{
			Name: g.reserveUniqueNameInList(listPath, s.name+"-result"), DependsOn: []string{s.lastGeneratedTaskName()}, When: whenFieldValue(s.phaseCondition(v1alpha1.TaskFailed)), Fail: s.task.Name + " failed",
		})
	}
}

func (s *argoStep) addHookAtEnd(hook jsonObject, listPath string) {
	g := s.graph
	own := *g.variableScope
	var when celExpr
	own.runsAfterFailure = func(other *argoStep) bool {
		return (other == s || s.runsAfterFailureOf(other)) && !isFalseAfterFailureOf(when, other)
	}
	c, when := own.readHookCallAndCondition(hook)
	task := v1alpha1.Task{Name: g.reserveUniqueNameInList(listPath, s.name+"-exit"), DependsOn: []string{s.lastGeneratedTaskName()}, AllowFailure: true}
	task.When = whenFieldValue(and(not(s.omittedOrSkippedCondition()), when))
	c.translateIntoTask(&task, listPath).setKeepOnUnreadFiles(&task)
	s.followUpTasks = append(s.followUpTasks, task)
}

func (s *argoStep) taskReferenceExpr() celExpr {
	return variableExpr("tasks").field(s.task.Name, dynamic)
}

func (s *argoStep) phaseCondition(phase v1alpha1.TaskPhase) celExpr {
	return binaryExpr(s.taskReferenceExpr().field("phase", safeTextKind), "==", stringLiteral(string(phase)), boolKind)
}

// mayLackOutputs reports whether the step's outputs may be missing when a later step runs, because its task may be omitted or
// is allowed to fail.
func (s *argoStep) mayLackOutputs() bool { return s.task.When != nil || s.task.AllowFailure }

// translateStepVariable translates steps.NAME.FIELD (buildLocalScope in Argo's workflow/controller/operator.go).
func (s *argoStep) translateStepVariable(field string) (translatedText, error) {
	switch {
	case s.result == nil:
		return nil, fmt.Errorf("it does not depend on %s", s.name)
	case s.result.notImported:
		return nil, fmt.Errorf("%s does not carry over", s.name)
	case field == "status":
		return translatedTextFromCEL(s.argoStatusExpr()), nil
	case field == "startedAt" || field == "finishedAt":
		return formatTimeInCEL(celFromPattern(timeKind, "§0.orValue(workflow.createdAt)", s.taskReferenceExpr().optionalField(field)), rfc3339), nil
	case field == "exitCode" && s.loop == nil && s.task.Graph == "" && s.task.Uses == nil:
		return translatedTextFromCEL(s.taskReferenceExpr().field(field, intKind)), nil
	case field == "outputs.parameters" && s.loop != nil:
		var entries []celExpr
		for _, name := range slices.Sorted(maps.Keys(s.result.outputs)) {
			entries = append(entries, stringLiteral(name), celFromPattern(dynamic, "§0[i]", s.outputsExpr().field(s.result.outputs[name], listKind)))
		}
		if entries == nil {
			return literalText("[]"), nil
		}
		return translatedTextFromCEL(toJSONExpr(s.mapOverSucceededItemsExpr(mapLiteral(entries...)))), nil
	}
	name, err := s.outputName(field)
	switch {
	case err != nil:
		return nil, err
	case s.loop != nil:
		return translatedTextFromCEL(s.aggregateLoopOutput(name, field == "outputs.result")), nil
	}
	if otherwise := s.result.defaults[name]; otherwise.raw != nil && s.mayLackOutputs() {
		return translatedTextFromCEL(celFromPattern(textKind, "§0.orValue(§1)", s.outputsExpr().optionalField(name), (&variableScope{importer: s.graph.importer}).translateTagsInField(otherwise).toCEL())), nil
	}
	return translatedTextFromCEL(s.outputsExpr().field(name, textKind)), nil
}

func (s *argoStep) outputsExpr() celExpr { return s.taskReferenceExpr().field("outputs", dynamic) }

func toJSONExpr(c celExpr) celExpr { return celFromPattern(textKind, "argo.toJSON(§0)", c) }

// outputName returns Duopool's name for one of the step's outputs. As in Argo, the task captures its standard output only
// if something reads outputs.result, so this function adds that output on first use.
func (s *argoStep) outputName(field string) (string, error) {
	r := s.result
	if field == "outputs.result" && s.task.Uses != nil && r.outputs[resultOfLibraryGraph] != "" {
		return resultOfLibraryGraph, nil
	}
	if name, isParameter := strings.CutPrefix(field, "outputs.parameters."); isParameter && r.outputs[name] != "" {
		return r.outputs[name], nil
	} else if isParameter || (field == "outputs.result" && r.stdout == "") {
		return "", fmt.Errorf("the template of %s has no such output", s.name)
	} else if field != "outputs.result" {
		return "", errors.New("Duopool has no such variable") //nolint:staticcheck // It begins with a name.
	}
	if !slices.ContainsFunc(s.task.Outputs, func(o v1alpha1.Output) bool { return o.Stdout }) {
		s.task.Outputs = append(s.task.Outputs, v1alpha1.Output{Name: r.stdout, Stdout: true})
	}
	if r.logOnly {
		s.graph.warnOfBehaviorChange(s.fields.jsonWithPosition, "its template has no command, so its result would hold standard error too; give it the image's entrypoint as its command")
	}
	return r.stdout, nil
}

// mapOverSucceededItemsExpr returns an expression that gives a list with one element for each item of the step's loop that has succeeded.
// The expression `element` computes an element, and can read the item's index as i.
func (s *argoStep) mapOverSucceededItemsExpr(element celExpr) celExpr {
	return celFromPattern(listKind, "§0.transformList(i, phase, phase == 'Succeeded', §1)", s.taskReferenceExpr().field("phases", listKind), element)
}

// aggregateLoopOutput returns an expression that collects one output from all items of the step's loop into a JSON list, as Argo's
// processAggregateNodeOutputs does. Each outputs.result is parsed as JSON. Output parameters are parsed only if all of them
// are lists or maps.
func (s *argoStep) aggregateLoopOutput(name string, isResult bool) celExpr {
	all := s.outputsExpr().field(name, listKind)
	if s.mayLackOutputs() {
		all = s.mapOverSucceededItemsExpr(celFromPattern(dynamic, "§0[i]", all))
	}
	if isResult {
		return celFromPattern(textKind, "argo.results(§0)", all)
	}
	return toJSONExpr(celFromPattern(listKind, `cel.bind(texts, §0, texts.all(text, text.matches(r'(?s)^\s*(\[.*\]|\{.*\})\s*$')) ? texts.map(text, argo.fromJSON(text)) : texts)`, all))
}

// translateOptionalOutput translates an Argo variable into a CEL optional value. It returns false unless the variable is a step's
// output that may be missing and has no default.
func (s *variableScope) translateOptionalOutput(name string) (celExpr, bool) {
	parts := strings.SplitN(name, ".", 3)
	if len(parts) < 3 || (parts[0] != "steps" && parts[0] != "tasks") {
		return celExpr{}, false
	}
	from := s.steps[parts[1]]
	if from == nil || from.result == nil || from.loop != nil || !from.mayLackOutputs() {
		return celExpr{}, false
	}
	s.reportReadOfFailedStep(from, parts[2])
	output, err := from.outputName(parts[2])
	return from.outputsExpr().optionalField(output), err == nil && from.result.defaults[output].raw == nil
}

// translateOutputArtifactRef translates steps.NAME.outputs.artifacts.FILE.
func (s *argoStep) translateOutputArtifactRef(name string) (celExpr, error) {
	if s.result == nil || s.result.files[name] == "" || s.loop != nil {
		return celExpr{}, fmt.Errorf("%s has no such artifact here", s.name)
	}
	if s.result.read != nil {
		s.result.read[s.result.files[name]] = true
	}
	return s.taskReferenceExpr().field("files", dynamic).field(s.result.files[name], dynamic), nil
}
