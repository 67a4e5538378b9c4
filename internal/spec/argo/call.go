package argo

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// templateCall is one use of an Argo template, with the arguments that are passed to the template.
type templateCall struct {
	caller *variableScope
	// template is nil if the imported files do not define the template that is called.
	template              *argoTemplate
	at                    jsonWithPosition
	parameters, artifacts map[string]jsonWithPosition
}

func (s *variableScope) newTemplateCall(t *argoTemplate, stepOrHook jsonObject) *templateCall {
	arguments := s.decodeObject(stepOrHook.pop("arguments"))
	c := &templateCall{caller: s, template: t, at: stepOrHook.jsonWithPosition, parameters: map[string]jsonWithPosition{}, artifacts: s.indexListByNameField(arguments.pop("artifacts"))}
	for name, item := range s.indexListByNameField(arguments.pop("parameters")) {
		argument := s.decodeObject(item)
		for _, key := range []string{"name", "description", "enum", "globalName"} {
			argument.pop(key)
		}
		for _, key := range []string{"default", "value"} {
			if value := argument.pop(key); value.raw != nil {
				c.parameters[name] = value
			}
		}
		s.reportUnusedFields(argument)
	}
	s.reportUnusedFields(arguments)
	return c
}

// readHookCallAndCondition reads an Argo lifecycle hook. It returns the hook's call of a template, and the condition under which the hook runs.
func (s *variableScope) readHookCallAndCondition(hook jsonObject) (_ *templateCall, condition celExpr) {
	c, when := s.newTemplateCall(s.templateFor(hook), hook), always
	if source := hook.pop("expression"); unquotedJSONText(source.raw) != "" {
		var err error
		if when, err = s.translateExpression(unquotedJSONText(source.raw)); err != nil {
			s.warnOfBehaviorChange(source, "does not carry over, so the hook always runs: "+err.Error())
			when = always
		}
	}
	s.reportUnusedFields(hook)
	return c, when
}

// resolvedTemplateCall is a call of an Argo template in which each input of the template has been given its value, as an expression over
// the caller's variables. It follows ProcessArgs in Argo's workflow/common/util.go.
type resolvedTemplateCall struct {
	*importer
	*templateCall
	arguments map[string]*resolvedArgument
	files     map[string]translatedArtifact
}

type resolvedArgument struct {
	translatedInput
	// isDefault is true if the value is the template's default, and reads no argument of the call.
	isDefault bool
}

func (c *templateCall) resolveInputs() *resolvedTemplateCall {
	b := &resolvedTemplateCall{importer: c.caller.importer, templateCall: c, arguments: map[string]*resolvedArgument{}, files: map[string]translatedArtifact{}}
	// Argo substitutes inputs a second time when it builds the pod, so a default value can refer to other inputs.
	pending := slices.Clone(c.template.parameters)
	for len(pending) > 0 && b.spendImportWorkBudget(len(pending)) {
		i := max(slices.IndexFunc(pending, func(d inputDeclaration) bool {
			return c.parameters[d.name].raw != nil || !slices.ContainsFunc(pending, func(other inputDeclaration) bool {
				return other.name != d.name && mentionsInput(d.defaultValue, other.name)
			})
		}), 0)
		b.resolveInputParameter(pending[i])
		pending = slices.Delete(pending, i, i+1)
	}
	for _, declared := range c.template.artifacts {
		b.resolveInputArtifact(declared.clone())
	}
	return b
}

func mentionsInput(value jsonWithPosition, input string) bool {
	return slices.ContainsFunc(inputName.FindAllSubmatch(value.raw, -1), func(m [][]byte) bool { return string(m[1]) == input })
}

func (b *resolvedTemplateCall) resolveInputParameter(d inputDeclaration) {
	s, value := *b.caller, b.templateCall.parameters[d.name]
	a := &resolvedArgument{}
	if value.raw == nil {
		if b.reportUnusedFields(d.rest); d.defaultValue.raw == nil {
			if !d.rest.has("valueFrom") {
				b.warnOfBehaviorChange(b.at, fmt.Sprintf("the input %s of %s has no value; pass it as an argument, or with -p", d.name, b.template.name))
			}
			b.arguments[d.name] = a
			return
		}
		s, value = *b.scopeWithInlinedInputs(), d.defaultValue
		a.isDefault = !strings.Contains(string(value.raw), "inputs.")
	}
	s.inPod, s.sawPodName = !b.template.isGraph(), &a.holdsPodName
	a.value = s.translateTagsInField(value)
	// If the argument consists only of the output of a step that may be skipped, the input's default value applies when
	// that step is skipped.
	if tag := strings.TrimSpace(unquotedJSONText(value.raw)); d.defaultValue.raw != nil && anyTag.FindString(tag) == tag && tag != "" {
		if output, ok := s.translateOptionalOutput(strings.Trim(tag, "{} ")); ok {
			a.value = translatedTextFromCEL(celFromPattern(textKind, "§0.orValue(§1)", output, b.scopeWithInlinedInputs().translateTagsInField(d.defaultValue).toCEL()))
		}
	}
	a.constantValue = func() (string, error) { return s.resolveTagsToConstant(unquotedJSONText(value.raw)) }
	a.isDefault, b.arguments[d.name] = a.isDefault && !a.holdsPodName, a
}

// scopeWithInlinedInputs returns the variables that the called template can read. Each input among them translates directly to
// the expression that the caller passes.
func (b *resolvedTemplateCall) scopeWithInlinedInputs() *variableScope {
	s := &variableScope{importer: b.importer, template: b.template, inputs: map[string]*translatedInput{}, files: b.files, inPod: !b.template.isGraph()}
	for name, a := range b.arguments {
		s.inputs[name] = &translatedInput{value: a.value, constantValue: a.constantValue, holdsPodName: a.holdsPodName}
	}
	return s
}

// newInliningGraphConverter returns the called template as a graph whose tasks are written directly into the caller's list of tasks, so that
// no task has to call the graph.
func (b *resolvedTemplateCall) newInliningGraphConverter() *graphConverter {
	return &graphConverter{variableScope: b.scopeWithInlinedInputs()}
}

// taskOutputs describes the outputs and files that other steps can read from a task.
type taskOutputs struct {
	// outputs and files map the names of Argo's output parameters and artifacts to the names that they have in Duopool.
	outputs, files map[string]string
	// defaults has the default values of a graph's outputs.
	defaults map[string]jsonWithPosition
	// stdout is Duopool's name for the output that Argo calls outputs.result, or is empty if there is no such output.
	// logOnly is true if that output can be read only from the pod's log.
	stdout  string
	logOnly bool
	// exported has the files that need no `keep`, because they are uploaded to a URL of their own, or because Argo would
	// delete them too. read has the files that some task reads.
	exported, read map[string]bool
	// mayError is true if Argo can end the step with the phase Error, because an output or a file is missing.
	mayError    bool
	notImported bool
}

// translateIntoTask sets a task's fields so that the task runs the called Argo template. listPath names the list of the generated
// manifest that the task is in, such as "tasks/" or "finally/". It is used to attach YAML comments to the task.
func (c *templateCall) translateIntoTask(task *v1alpha1.Task, listPath string) *taskOutputs {
	im := c.caller.importer
	switch t := c.template; {
	case t == nil || !im.spendImportWorkBudget(5+len(t.fields.raw)/bytesPerWork):
	case im.depth > maxNesting:
		im.warnOfBehaviorChange(t.fields.jsonWithPosition, "it nests too deeply, with values that must be known before the run")
	case t.kind == "" || t.kind == "data" || t.kind == "plugin":
		im.warnOfBehaviorChange(t.fields.fieldAt(t.kind), "this kind of template does not carry over; a task that fails stands in its place")
	default:
		b := c.resolveInputs()
		if outputs := b.translateIntoLibraryCall(task, listPath); outputs != nil {
			return outputs
		}
		if outputs := b.translateByKind(task, listPath); outputs != nil {
			return outputs
		}
		*task = v1alpha1.Task{Name: task.Name, DependsOn: task.DependsOn, When: task.When, ForEach: task.ForEach, AllowFailure: task.AllowFailure}
	}
	// The template could not be imported, so the task is made to fail. Otherwise its dependents would run as though it had done
	// its work.
	task.Fail = "this step was not imported from Argo; replace it"
	return &taskOutputs{notImported: true}
}

// translateByKind sets a task's fields from an Argo template. It returns nil, after a warning, if that cannot be done.
func (b *resolvedTemplateCall) translateByKind(task *v1alpha1.Task, listPath string) *taskOutputs {
	t := b.template
	task.Locks = b.scopeWithInlinedInputs().translateSynchronization(t.synchronization)
	switch t.kind {
	case "dag", "steps":
		return b.translateIntoGraphTask(task)
	case "suspend":
		return b.translateIntoApproval(task)
	}
	task.Cache = b.scopeWithInlinedInputs().translateMemoize(t.memoize)
	switch t.kind {
	case "http":
		return b.translateIntoHTTPTask(task)
	case "resource":
		return b.translateResource(task, listPath)
	}
	return b.translateIntoPodTask(task, listPath)
}

// translateIntoGraphTask makes a task run the graph that an Argo dag or steps template is translated into. Calls of one template share
// one graph, unless they differ in a value that must be known before the run.
func (b *resolvedTemplateCall) translateIntoGraphTask(task *v1alpha1.Task) *taskOutputs {
	t, identity := b.template, fmt.Sprint(b.template.id, b.inExitHandler && b.usesExitHandlerVariables())
	s := &variableScope{importer: b.importer, template: t, inputs: map[string]*translatedInput{}, files: map[string]translatedArtifact{}}
	spec, given := v1alpha1.Graph{}, map[string]v1alpha1.Value{}
	for _, d := range t.parameters {
		a, key := b.arguments[d.name], t.id+"/"+d.name
		if a == nil {
			continue
		}
		if b.mustBeConstant[key] && a.constantValue != nil {
			if constant, err := a.constantValue(); err == nil {
				s.inputs[d.name], identity = &translatedInput{value: literalText(constant)}, identity+fmt.Sprintf("/%s=%q", d.name, constant)
				continue
			}
		}
		s.inputs[d.name] = &translatedInput{value: translatedTextFromCEL(variableExpr("inputs").field(d.name, textKind)), holdsPodName: a.holdsPodName, constantValue: func() (string, error) {
			b.mustBeConstant[key] = true
			return "", errNotConstant
		}}
		declared := v1alpha1.GraphInput{Name: d.name}
		if identity += fmt.Sprint("/", d.name, a.holdsPodName); d.defaultValue.raw != nil && !mentionsMoreThanGlobals.Match(d.defaultValue.raw) && b.declaresAllParametersIn(d.defaultValue) {
			declared.Default = jsonValue((&variableScope{importer: b.importer}).translateTagsInField(d.defaultValue).renderForJSONField())
		}
		if spec.Inputs = append(spec.Inputs, declared); !a.isDefault || declared.Default == nil {
			given[d.name] = *jsonValue(a.value.renderForJSONField())
		}
	}
	for _, name := range slices.Sorted(maps.Keys(b.files)) {
		file, own := b.files[name], uniqueArtifactName(name, t.parameterNames())
		given[own], spec.Inputs = *jsonValue(file.textForConsumesFromField()), append(spec.Inputs, v1alpha1.GraphInput{Name: own})
		if file.from = translatedTextFromCEL(variableExpr("inputs").field(own, dynamic)); file.subPath != nil {
			own += "-subPath"
			given[own], spec.Inputs = *jsonValue(file.subPath.renderForJSONField()), append(spec.Inputs, v1alpha1.GraphInput{Name: own})
			file.subPath = translatedTextFromCEL(variableExpr("inputs").field(own, textKind))
		}
		s.files[name], identity = file, identity+fmt.Sprint("/", name, file)
	}
	g := b.graphs[identity]
	if g == nil {
		g = &graphConverter{variableScope: s}
		b.graphs[identity] = g
		g.convertAndAddToSpecGraphs(spec)
		s.cacheTasksOfGraph(g.name, t.memoize)
	}
	task.Graph, task.Inputs = g.name, given
	task.Retries = b.translateRetryStrategy(false).count
	return &taskOutputs{outputs: g.result.outputs, files: g.result.files, defaults: g.result.defaults, mayError: g.result.mayError}
}

// usesExitHandlerVariables reports whether the imported files use workflow.duration or workflow.failures. Only an exit handler
// can read those variables, so a graph may translate differently when an exit handler calls it.
func (b *resolvedTemplateCall) usesExitHandlerVariables() bool {
	return slices.ContainsFunc(b.sources, func(s *argoSourceObject) bool { return exitHandlerVariable.Match(s.spec.raw) })
}

var (
	inputName               = regexp.MustCompile(`inputs\.parameters(?:\.|\[\\?['"])([-\w]+)`)
	mentionsMoreThanGlobals = regexp.MustCompile(`inputs\.|pod\.name|retries`)
	exitHandlerVariable     = regexp.MustCompile(`workflow\.(duration|failures)`)
)
