package argo

import (
	"fmt"
	"slices"
	"strings"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// graphConverter holds the state of the conversion of one of Argo's dag or steps templates.
type graphConverter struct {
	*variableScope
	name   string
	result taskOutputs
	// order has the steps sorted so that each comes after the steps that it depends on.
	order []*argoStep
}

// ignoredOnGraphs are the fields that Argo accepts on any template, but uses only on a template that runs a pod.
var ignoredOnGraphs = append([]string{
	"activeDeadlineSeconds", "timeout", "initContainers", "sidecars", "volumes", "podSpecPatch", "metadata",
	// Five more fields are read elsewhere. The pods in a dag or steps template inherit nodeSelector, affinity and tolerations,
	// and the code that translates a call of the template reads outputs and retryStrategy.
	"nodeSelector", "affinity", "tolerations", "outputs", "retryStrategy",
}, podFields...)

// convertAndAddToSpecGraphs converts the graph and appends it to the imported Workflow's spec.graphs. The graph's outputs are named before its
// tasks are converted, so that the graph can call itself.
func (g *graphConverter) convertAndAddToSpecGraphs(spec v1alpha1.Graph) {
	t := g.template
	g.name = g.reserveUniqueNameInList("graphs/", t.name)
	g.comments["graphs/"+g.name] = t.fields.sourceYAMLComment()
	outputs := g.decodeObject(t.fields.fieldAt("outputs"))
	parameters, artifacts := g.decodeList(outputs.pop("parameters")), g.decodeList(outputs.pop("artifacts"))
	g.reportUnusedFields(outputs)
	g.result = taskOutputs{outputs: map[string]string{}, files: map[string]string{}, defaults: map[string]jsonWithPosition{}}
	var taken []string
	for _, item := range parameters {
		o := g.decodeObject(item)
		name := unquotedJSONText(o.fieldAt("name").raw)
		g.result.outputs[name], g.result.defaults[name], taken = name, g.decodeObject(o.fieldAt("valueFrom")).fieldAt("default"), append(taken, name)
	}
	for _, item := range artifacts {
		name := unquotedJSONText(g.decodeObject(item).fieldAt("name").raw)
		g.result.files[name] = uniqueArtifactName(name, taken)
	}
	index := len(g.out.Graphs)
	g.out.Graphs = append(g.out.Graphs, spec)

	spec.Name = g.name
	if n, ok := g.readConstantInt(t.fields.fieldAt("parallelism")); ok && n > 0 {
		spec.Parallelism = int32(n)
	}
	g.depth++
	g.convertSteps("graphs/" + g.name + "/tasks/")
	g.depth--
	for _, item := range parameters {
		o := g.decodeObject(item)
		spec.Outputs = append(spec.Outputs, v1alpha1.GraphOutput{Name: popAndDecode[string](g.importer, o, "name"), Value: *jsonValue(g.translateComputedOutput(o).renderForJSONField())})
	}
	for _, item := range artifacts {
		o := g.decodeObject(item)
		name, file := g.result.files[popAndDecode[string](g.importer, o, "name")], g.popArtifactSource(o)
		if g.reportUnusedFields(o); file.subPath != nil || file.secret != "" || file.unpack {
			g.warnOfBehaviorChange(item, "a graph can pass on only a whole file of one of its tasks")
		}
		spec.Outputs = append(spec.Outputs, v1alpha1.GraphOutput{Name: name, Value: *jsonValue(file.textForConsumesFromField())})
	}
	if spec.Tasks = g.collectConvertedTasks("graphs/" + g.name + "/tasks/"); len(spec.Tasks) == 0 {
		spec.Tasks = []v1alpha1.Task{{Name: "nothing", When: jsonValue(false), Fail: "never"}}
	}
	g.out.Graphs[index] = spec
}

// translateComputedOutput translates an output parameter that no pod writes (resolveParameter in Argo's workflow/controller/scope.go).
func (s *variableScope) translateComputedOutput(output jsonObject) (value translatedText) {
	from := s.decodeObject(output.pop("valueFrom"))
	otherwise, parameter, source := from.pop("default"), from.pop("parameter"), from.pop("expression")
	optional, mayBeMissing := s.translateOptionalOutput(strings.Trim(unquotedJSONText(parameter.raw), "{} "))
	switch {
	case source.raw != nil:
		translated, err := s.translateExpression(unquotedJSONText(source.raw))
		if otherwise.raw != nil {
			s.warnOfBehaviorChange(otherwise, "Argo uses this default if the expression fails, and here the task would fail; write the default with ??")
		}
		if value = translatedTextFromCEL(translated.toGoFormattedText()); err != nil {
			value = nil
			s.warnOfBehaviorChange(source, "does not carry over, so the output is empty: "+err.Error())
		}
	case mayBeMissing && otherwise.raw != nil:
		value = translatedTextFromCEL(celFromPattern(textKind, "§0.orValue(§1)", optional, s.translateTagsInField(otherwise).toCEL()))
	case parameter.raw != nil:
		value = s.translateTagsInField(parameter)
	default:
		value = s.translateTagsInField(output.fieldAt("value"))
	}
	for _, key := range []string{"value", "default", "description", "globalName"} {
		output.pop(key)
	}
	s.reportUnusedFields(from)
	s.reportUnusedFields(output)
	return value
}

// convertToTasks converts an Argo dag or steps template into tasks that go directly into the caller's list of tasks, and not
// into spec.graphs.
func (g *graphConverter) convertToTasks(listPath string) []v1alpha1.Task {
	g.convertSteps(listPath)
	return g.collectConvertedTasks(listPath)
}

func (g *graphConverter) convertSteps(listPath string) {
	fields := g.template.fields.clone()
	if g.steps = map[string]*argoStep{}; g.template.kind == "dag" {
		g.readDAG(g.decodeObject(fields.pop("dag")), listPath)
	} else {
		g.readSteps(fields.pop("steps"), listPath)
	}
	for _, key := range append(slices.Clip(ignoredOnGraphs), "parallelism") {
		fields.pop(key)
	}
	g.reportUnusedFields(fields)
	for _, s := range g.order {
		if g.spendImportWorkBudget(1 + len(s.parents)) {
			s.convertToTask(listPath)
		}
	}
}

func (g *graphConverter) newStep(item jsonWithPosition, listPath string) *argoStep {
	o := g.decodeObject(item)
	s := &argoStep{graph: g, fields: o, name: popAndDecode[string](g.importer, o, "name")}
	if g.steps[s.name] != nil {
		g.fail(o.fieldAt("name"), "another step or task of this template has this name")
	}
	s.task.Name = g.reserveUniqueNameInList(listPath, s.name)
	continueOn := g.decodeObject(o.pop("continueOn"))
	onFailure, onError := popAndDecode[bool](g.importer, continueOn, "failed"), popAndDecode[bool](g.importer, continueOn, "error")
	if s.continueOnFailure, s.continueOnError, s.mayFail = onFailure, onError, onFailure; onError && !onFailure {
		g.warnOfBehaviorChange(continueOn.jsonWithPosition, "continueOn.error does not carry over without continueOn.failed, so neither is allowed here")
	}
	g.steps[s.name], g.comments[listPath+s.task.Name] = s, item.sourceYAMLComment()
	return s
}

func (g *graphConverter) readSteps(groups jsonWithPosition, listPath string) {
	var before []*argoStep
	for _, group := range g.decodeList(groups) {
		items := g.decodeList(group)
		// Each step waits for all of the group before it, which for two wide groups would be a vast number of edges.
		if len(before)*len(items) > maxEdgesBetweenGroups {
			before = []*argoStep{g.newJoinStep(before, listPath)}
		}
		first := len(g.order)
		for _, item := range items {
			s := g.newStep(item, listPath)
			s.parents, g.order = before, append(g.order, s)
		}
		if len(g.order) > first {
			before = slices.Clip(g.order[first:])
		}
	}
}

const maxEdgesBetweenGroups = 10_000

// newJoinStep adds a step that runs nothing, and ends when all its parents have.
func (g *graphConverter) newJoinStep(parents []*argoStep, listPath string) *argoStep {
	s := &argoStep{graph: g, parents: parents, isJoin: true, task: v1alpha1.Task{Name: g.reserveUniqueNameInList(listPath, "join"), When: jsonValue(false), Fail: "never"}}
	g.comments[listPath+s.task.Name] = "# This runs nothing. It stands for the group of steps before it."
	g.order = append(g.order, s)
	return s
}

func (g *graphConverter) readDAG(dag jsonObject, listPath string) {
	var all []*argoStep
	for _, item := range g.decodeList(dag.pop("tasks")) {
		all = append(all, g.newStep(item, listPath))
	}
	for _, s := range all {
		s.readDepends()
	}
	// If a DAG has a target, Argo runs only the target and the tasks that it depends on.
	if target, _ := g.readConstantField(dag.fieldAt("target")); strings.TrimSpace(target) != "" {
		all = nil
		for name := range strings.FieldsSeq(target) {
			if g.steps[name] == nil {
				g.fail(dag.fieldAt("target"), fmt.Sprintf("no task of this DAG is named %q", name))
				return
			}
			all = append(all, g.steps[name])
		}
	}
	dag.pop("target")
	dag.pop("failFast")
	g.reportUnusedFields(dag)

	const open, done = 1, 2
	state := map[*argoStep]int{}
	var place func(s *argoStep)
	place = func(s *argoStep) {
		if state[s] == open {
			g.fail(s.fields.jsonWithPosition, "it is part of a cycle")
		}
		if state[s] != 0 {
			return
		}
		state[s] = open
		for _, parent := range s.parents {
			place(parent)
			parent.children = append(parent.children, s)
		}
		state[s], g.order = done, append(g.order, s)
	}
	for _, s := range all {
		place(s)
	}
	g.markStepsAllowedToFail()
}

// collectConvertedTasks returns the tasks that the Argo steps were converted into, plus a task that fails the graph after an unhandled
// failure, if one is needed. It must run after all steps are converted, because only then is it known which files of each task
// are read.
func (g *graphConverter) collectConvertedTasks(listPath string) (tasks []v1alpha1.Task) {
	var last []string
	for _, s := range g.order {
		if s.result != nil {
			s.result.setKeepOnUnreadFiles(&s.task)
			// If a step ends in Argo's phase Error, a steps template ends as Failed, but a DAG ends in Error too.
			g.result.mayError = g.result.mayError || (s.result.mayError && !s.continueOnError && g.template.kind == "dag")
		}
		if tasks = append(append(append(tasks, s.startHooks...), s.task), s.followUpTasks...); len(s.children) == 0 {
			last = append(last, s.lastGeneratedTaskName())
		}
	}
	if unhandled := g.unhandledFailureCondition(); unhandled != never {
		verdict := v1alpha1.Task{Name: g.reserveUniqueNameInList(listPath, "verdict"), DependsOn: last, When: whenFieldValue(unhandled), Fail: "a task failed, and no task after it ran"}
		g.comments[listPath+verdict.Name] = "# As in Argo, a failure counts unless a later task has dealt with it."
		tasks = append(tasks, verdict)
	}
	return tasks
}

func whenFieldValue(c celExpr) *v1alpha1.Value {
	switch c {
	case always:
		return nil
	case never:
		return jsonValue(false)
	}
	return jsonValue(c.asManifestExpression())
}
