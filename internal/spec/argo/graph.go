package argo

import (
	"fmt"
	"slices"
	"strings"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// graph holds the state of the conversion of one of Argo's dag or steps templates.
type graph struct {
	*scope
	name   string
	result result
	// order has the steps sorted so that each comes after the steps that it depends on.
	order []*step
}

// ignoredOnGraphs are the fields that Argo accepts on any template, but uses only on a template that runs a pod.
var ignoredOnGraphs = append([]string{
	"activeDeadlineSeconds", "timeout", "initContainers", "sidecars", "volumes", "podSpecPatch", "metadata",
	// The graph's pods inherit the first three fields, and the graph's caller reads the last two.
	"nodeSelector", "affinity", "tolerations", "outputs", "retryStrategy",
}, podFields...)

// add converts the graph and appends it to the imported Workflow's spec.graphs. The graph's outputs are named before its
// tasks are converted, so that the graph can call itself.
func (g *graph) add(spec v1alpha1.Graph) {
	t := g.template
	g.name = g.uniqueName("graphs/", t.name)
	g.comments["graphs/"+g.name] = t.fields.comment()
	outputs := g.object(t.fields.at("outputs"))
	parameters, artifacts := g.items(outputs.pop("parameters")), g.items(outputs.pop("artifacts"))
	g.reportUnused(outputs)
	g.result = result{outputs: map[string]string{}, files: map[string]string{}, defaults: map[string]located{}}
	var taken []string
	for _, item := range parameters {
		o := g.object(item)
		name := asText(o.at("name").raw)
		g.result.outputs[name], g.result.defaults[name], taken = name, g.object(o.at("valueFrom")).at("default"), append(taken, name)
	}
	for _, item := range artifacts {
		name := asText(g.object(item).at("name").raw)
		g.result.files[name] = fileName(name, taken)
	}
	index := len(g.out.Graphs)
	g.out.Graphs = append(g.out.Graphs, spec)

	spec.Name = g.name
	if n, ok := g.number(t.fields.at("parallelism")); ok && n > 0 {
		spec.Parallelism = int32(n)
	}
	g.depth++
	g.convertSteps("graphs/" + g.name + "/tasks/")
	g.depth--
	for _, item := range parameters {
		o := g.object(item)
		spec.Outputs = append(spec.Outputs, v1alpha1.GraphOutput{Name: take[string](g.importer, o, "name"), Value: *jsonValue(g.outputValue(o).asValue())})
	}
	for _, item := range artifacts {
		o := g.object(item)
		name, file := g.result.files[take[string](g.importer, o, "name")], g.artifact(o)
		if g.reportUnused(o); file.subPath != nil || file.secret != "" || file.unpack {
			g.noteBehaviorChange(item, "a graph can pass on only a whole file of one of its tasks")
		}
		spec.Outputs = append(spec.Outputs, v1alpha1.GraphOutput{Name: name, Value: *jsonValue(file.source())})
	}
	if spec.Tasks = g.finish("graphs/" + g.name + "/tasks/"); len(spec.Tasks) == 0 {
		spec.Tasks = []v1alpha1.Task{{Name: "nothing", When: jsonValue(false), Fail: "never"}}
	}
	g.out.Graphs[index] = spec
}

// outputValue translates an output parameter that no pod writes (resolveParameter in Argo's workflow/controller/scope.go).
func (s *scope) outputValue(output object) (value words) {
	from := s.object(output.pop("valueFrom"))
	otherwise, parameter, source := from.pop("default"), from.pop("parameter"), from.pop("expression")
	optional, mayBeMissing := s.optionalOutput(strings.Trim(asText(parameter.raw), "{} "))
	switch {
	case source.raw != nil:
		translated, err := s.expression(asText(source.raw))
		if otherwise.raw != nil {
			s.noteBehaviorChange(otherwise, "Argo uses this default if the expression fails, and here the task would fail; write the default with ??")
		}
		if value = valued(translated.printed()); err != nil {
			value = nil
			s.noteBehaviorChange(source, "does not carry over, so the output is empty: "+err.Error())
		}
	case mayBeMissing && otherwise.raw != nil:
		value = valued(celf(textKind, "§0.orValue(§1)", optional, s.translate(otherwise).cel()))
	case parameter.raw != nil:
		value = s.translate(parameter)
	default:
		value = s.translate(output.at("value"))
	}
	for _, key := range []string{"value", "default", "description", "globalName"} {
		output.pop(key)
	}
	s.reportUnused(from)
	s.reportUnused(output)
	return value
}

// tasks returns the tasks of a graph that is inlined into its caller's list.
func (g *graph) tasks(listPath string) []v1alpha1.Task {
	g.convertSteps(listPath)
	return g.finish(listPath)
}

func (g *graph) convertSteps(listPath string) {
	fields := g.template.fields.clone()
	if g.steps = map[string]*step{}; g.template.kind == "dag" {
		g.readDAG(g.object(fields.pop("dag")), listPath)
	} else {
		g.readSteps(fields.pop("steps"), listPath)
	}
	for _, key := range append(slices.Clip(ignoredOnGraphs), "parallelism") {
		fields.pop(key)
	}
	g.reportUnused(fields)
	for _, s := range g.order {
		if g.spend(1 + len(s.parents)) {
			s.convert(listPath)
		}
	}
}

func (g *graph) newStep(item located, listPath string) *step {
	o := g.object(item)
	s := &step{graph: g, fields: o, name: take[string](g.importer, o, "name")}
	if g.steps[s.name] != nil {
		g.fail(o.at("name"), "another step or task of this template has this name")
	}
	s.task.Name = g.uniqueName(listPath, s.name)
	continueOn := g.object(o.pop("continueOn"))
	onFailure, onError := take[bool](g.importer, continueOn, "failed"), take[bool](g.importer, continueOn, "error")
	if s.continueOn, s.continueOnError, s.mayFail = onFailure, onError, onFailure; onError && !onFailure {
		g.noteBehaviorChange(continueOn.located, "continueOn.error does not carry over without continueOn.failed, so neither is allowed here")
	}
	g.steps[s.name], g.comments[listPath+s.task.Name] = s, item.comment()
	return s
}

func (g *graph) readSteps(groups located, listPath string) {
	var before []*step
	for _, group := range g.items(groups) {
		first := len(g.order)
		for _, item := range g.items(group) {
			s := g.newStep(item, listPath)
			s.parents, g.order = before, append(g.order, s)
		}
		if len(g.order) > first {
			before = slices.Clip(g.order[first:])
		}
	}
}

func (g *graph) readDAG(dag object, listPath string) {
	var all []*step
	for _, item := range g.items(dag.pop("tasks")) {
		all = append(all, g.newStep(item, listPath))
	}
	for _, s := range all {
		s.readDepends()
	}
	// If a DAG has a target, Argo runs only the target and the tasks that it depends on.
	if target, _ := g.constant(dag.at("target")); strings.TrimSpace(target) != "" {
		all = nil
		for name := range strings.FieldsSeq(target) {
			if g.steps[name] == nil {
				g.fail(dag.at("target"), fmt.Sprintf("no task of this DAG is named %q", name))
				return
			}
			all = append(all, g.steps[name])
		}
	}
	dag.pop("target")
	dag.pop("failFast")
	g.reportUnused(dag)

	const open, done = 1, 2
	state := map[*step]int{}
	var place func(s *step)
	place = func(s *step) {
		if state[s] == open {
			g.fail(s.fields.located, "it is part of a cycle")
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
	g.allowHandledFailures()
}

// finish returns the graph's tasks. It must run after all steps are converted, because only then is it known which files of
// each task are read.
func (g *graph) finish(listPath string) (tasks []v1alpha1.Task) {
	var last []string
	for _, s := range g.order {
		if s.result != nil {
			s.result.keepUnread(&s.task)
			// If a step ends in Argo's phase Error, a steps template ends as Failed, but a DAG ends in Error too.
			g.result.mayError = g.result.mayError || (s.result.mayError && !s.continueOnError && g.template.kind == "dag")
		}
		if tasks = append(append(tasks, s.task), s.after...); len(s.children) == 0 {
			last = append(last, s.lastTask())
		}
	}
	if unhandled := g.unhandledFailure(); unhandled != never {
		verdict := v1alpha1.Task{Name: g.uniqueName(listPath, "verdict"), DependsOn: last, When: conditionValue(unhandled), Fail: "a task failed, and no task after it ran"}
		g.comments[listPath+verdict.Name] = "# As in Argo, a failure counts unless a later task has dealt with it."
		tasks = append(tasks, verdict)
	}
	return tasks
}

func conditionValue(c cel) *v1alpha1.Value {
	switch c {
	case always:
		return nil
	case never:
		return jsonValue(false)
	}
	return jsonValue(c.template())
}
