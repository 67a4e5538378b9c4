package argo

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/duopool/duopool/internal/text"
)

// variableScope holds the variables that Argo's {{tags}} can read in one part of the imported files.
type variableScope struct {
	*importer
	// template is the Argo template that is being translated. It is nil for the Workflow's own fields.
	template *argoTemplate
	// inputs has the template's parameters, and files has its artifacts.
	inputs map[string]*translatedInput
	files  map[string]translatedArtifact
	// paths has the values of Argo's variables that give a file's path, such as inputs.artifacts.NAME.path.
	paths map[string]jsonWithPosition
	steps map[string]*argoStep
	loop  *stepLoop
	// runsAfterFailure reports whether this part of the Workflow runs after a given step has failed. If it is nil, the
	// answer is yes for any step that may fail.
	runsAfterFailure func(*argoStep) bool
	// inPod is true while translating text that ends up in a pod, where Argo's {{pod.name}} and {{retries}} have values.
	inPod bool
	// wantsConstants is true if parameters are to be replaced by their current values, and not by expressions.
	wantsConstants bool
	// wantsFiles is true while translating an artifact's fromExpression, in which variables can name artifacts.
	wantsFiles bool
	// sawPodName, if not nil, is set to true when {{pod.name}} is left in a value as text. The pod that finally receives
	// the value replaces that text with its own name.
	sawPodName *bool
}

// translatedInput is the translated value of one input parameter of an Argo template.
type translatedInput struct {
	value translatedText
	// constantValue returns the input's value as a constant. It is nil if the input can have no constant value.
	constantValue func() (string, error)
	// holdsPodName is true if the value may have {{pod.name}} in it.
	holdsPodName bool
	used         bool
}

const podNameTag = "{{pod.name}}"

var (
	workflow = variableExpr("workflow")
	podName  = variableExpr("attempt").field("podName", safeTextKind)
)

// translateVariable translates one of the variables that Argo's docs/variables.md lists.
func (s *variableScope) translateVariable(name string) (translatedText, error) {
	root, rest, _ := strings.Cut(name, ".")
	switch {
	case s.paths[name].raw != nil:
		without := *s
		without.paths = nil
		return without.translateTags(unquotedJSONText(s.paths[name].raw))
	case strings.HasPrefix(name, "inputs.parameters."):
		return s.translateInputParameter(strings.TrimPrefix(name, "inputs.parameters."))
	case name == "inputs.parameters":
		return s.parametersAsJSON("inputs.parameters.", s.template.parameterNames())
	case root == "workflow":
		return s.translateWorkflowVariable(rest)
	case root == "item" && s.loop != nil:
		return s.loop.translateItemVariable(rest), nil
	case root == "steps" || root == "tasks":
		stepName, field, _ := strings.Cut(rest, ".")
		if s.steps[stepName] == nil {
			return nil, fmt.Errorf("no step or task before it is named %q", stepName)
		}
		s.reportReadOfFailedStep(s.steps[stepName], field)
		return s.steps[stepName].translateStepVariable(field)
	case name == "pod.name" && s.inPod:
		return translatedTextFromCEL(podName), nil
	case name == "pod.name" && s.sawPodName != nil:
		*s.sawPodName = true
		return literalText(podNameTag), nil
	case name == "retries" && s.inPod:
		return translatedTextFromCEL(binaryExpr(variableExpr("attempt").field("number", intKind), "-", intLiteral(1), intKind)), nil
	}
	return nil, errors.New("Duopool has no such variable here") //nolint:staticcheck // It begins with a name.
}

// translateDynamicVariableName translates a variable whose name is computed at run time.
func (s *variableScope) translateDynamicVariableName(name translatedText) (translatedText, error) {
	if constant, ok := name.asConstant(); ok {
		return s.translateVariable(constant)
	}
	name = name.mergeLiterals()
	for prefix, names := range map[string][]string{"workflow.parameters.": s.parameterNames(), "inputs.parameters.": s.template.parameterNames()} {
		start, found := strings.CutPrefix(name[0].literal, prefix)
		if !found {
			continue
		}
		all, err := s.variablesAsCELMap(prefix, slices.DeleteFunc(names, func(name string) bool { return !strings.HasPrefix(name, start) }))
		return translatedTextFromCEL(celFromPattern(textKind, "§0[§1]", all, slices.Concat(literalText(start), name[1:]).toCEL())), err
	}
	return nil, errors.New("only a parameter's name can be built from another tag")
}

func (s *variableScope) variablesAsCELMap(prefix string, names []string) (celExpr, error) {
	var entries []celExpr
	for _, name := range names {
		value, err := s.translateVariable(prefix + name)
		if err != nil {
			return celExpr{}, err
		}
		entries = append(entries, stringLiteral(name), value.toCEL())
	}
	return mapLiteral(entries...), nil
}

// parametersAsJSON returns the named parameters as a JSON list of names and values, which is what Argo substitutes for
// {{workflow.parameters}} or {{inputs.parameters}}.
func (s *variableScope) parametersAsJSON(prefix string, names []string) (translatedText, error) {
	var entries []celExpr
	plain := prefix == "workflow.parameters."
	for _, name := range names {
		value, err := s.translateVariable(prefix + name)
		if err != nil {
			return nil, err
		}
		entries, plain = append(entries, mapLiteral(stringLiteral("name"), stringLiteral(name), stringLiteral("value"), value.toCEL())), plain && !s.parameters[s.parameterIndex(name)].valueHasArgoTags()
	}
	switch {
	case len(entries) == 0:
		return literalText("null"), nil
	case plain:
		for i, name := range names {
			entries[i] = stringLiteral(name)
		}
		return translatedTextFromCEL(celFromPattern(textKind, "argo.toJSON(§0.map(name, {'name': name, 'value': toText(params[name])}))", listLiteral(entries...))), nil
	}
	return translatedTextFromCEL(celFromPattern(textKind, "argo.toJSON(§0)", listLiteral(entries...))), nil
}

func (s *variableScope) translateInputParameter(name string) (translatedText, error) {
	in := s.inputs[name]
	switch {
	case in == nil:
		return nil, fmt.Errorf("the template has no such input, or it has no value%s", text.DidYouMean(name, maps.Keys(s.inputs)))
	case s.wantsConstants && in.constantValue != nil:
		constant, err := in.constantValue()
		return literalText(constant), err
	case in.holdsPodName && s.inPod:
		in.used = true
		return translatedTextFromCEL(celFromPattern(textKind, "§0.replace(§1, §2)", in.value.toCEL(), stringLiteral(podNameTag), podName)), nil
	case in.holdsPodName && s.sawPodName != nil:
		*s.sawPodName = true
	}
	in.used = true
	return in.value, nil
}

const rfc3339 = "2006-01-02T15:04:05Z07:00"

// timeLayouts are those of workflow.creationTimestamp.X, from Argo's util/strftime.
var timeLayouts = map[string]string{
	"": rfc3339, "RFC3339": rfc3339, "Y": "2006", "y": "06", "m": "01", "B": "January", "b": "Jan", "d": "02", "A": "Monday", "a": "Mon",
	"H": "15", "I": "03", "p": "PM", "M": "04", "S": "05", "L": ".000", "Z": "MST", "z": "-0700",
}

func formatTimeInCEL(t celExpr, layout string) translatedText {
	return translatedTextFromCEL(celFromPattern(textKind, "formatTime(§0, §1)", t, stringLiteral(layout)))
}

func (s *variableScope) translateWorkflowVariable(name string) (translatedText, error) {
	root, rest, _ := strings.Cut(name, ".")
	createdAt := workflow.field("createdAt", timeKind)
	switch {
	case name == "parameters" || (name == "parameters.json" && s.parameterIndex("json") < 0):
		s.warnOfDifferenceFromArgo(s.spec.fieldAt("arguments"), "{{workflow.parameters}} lists each parameter's name and value, and no description or enum")
		return s.parametersAsJSON("workflow.parameters.", s.parameterNames())
	case root == "parameters":
		return s.translateWorkflowParameter(rest)
	case name == "name":
		return translatedTextFromCEL(workflow.field(name, textKind)), nil
	case name == "namespace" || name == "uid":
		return translatedTextFromCEL(workflow.field(name, textKind)), nil
	case name == "creationTimestamp.s":
		return translatedTextFromCEL(celFromPattern(intKind, "int(§0)", createdAt)), nil
	case root == "creationTimestamp" && timeLayouts[rest] != "":
		return formatTimeInCEL(createdAt, timeLayouts[rest]), nil
	case name == "scheduledTime":
		return formatTimeInCEL(workflow.field("scheduledAt", timeKind), rfc3339), nil
	case s.constantVariables[name] != nil:
		return s.translateTags(*s.constantVariables[name])
	case name == "status":
		return translatedTextFromCEL(celFromPattern(safeTextKind, "workflow.phase.replace('Cancelled', 'Failed')")), nil
	case name == "duration" && s.inExitHandler:
		return translatedTextFromCEL(binaryExpr(celFromPattern(floatKind, "double((workflow.endedAt - workflow.createdAt).getMilliseconds())"), "/", doubleLiteral(1000), floatKind)), nil
	case name == "failures" && s.inExitHandler:
		s.warnOfDifferenceFromArgo(s.spec.fieldAt("onExit"), "{{workflow.failures}} lists the tasks that failed, with Duopool's messages, and not the graphs around them")
		// Argo encodes the list's JSON a second time, as a string, and writes null for an empty list.
		return translatedTextFromCEL(celFromPattern(textKind, "toJSON(size(workflow.failures) == 0 ? 'null' : toJSON(workflow.failures.map(f, {'displayName': f.name, "+
			"'message': f.message, 'templateName': f.template, 'phase': 'Failed', 'podName': f.podName, 'finishedAt': formatTime(f.finishedAt, §0)})))", stringLiteral(rfc3339))), nil
	}
	return nil, errors.New("it is not known here")
}

// recordConstantVariables records the variables under `workflow` that are the same in every run, such as its labels.
func (im *importer) recordConstantVariables(labels, annotations map[string]string) {
	im.constantVariables = map[string]*string{"mainEntrypoint": &im.entrypoint, "serviceAccountName": new(unquotedJSONText(im.spec.fieldAt("serviceAccountName").raw))}
	if priority := im.spec.fieldAt("priority"); priority.raw != nil {
		im.constantVariables["priority"] = new(string(priority.raw))
	}
	for kind, all := range map[string]map[string]string{"labels": labels, "annotations": annotations} {
		for key, value := range all {
			if !strings.Contains(value, "workflow."+kind) {
				im.constantVariables[kind+"."+key] = &value
			}
		}
	}
}

// readConstantInt reads an integer that may be written as a string, and must be known before the run.
func (s *variableScope) readConstantInt(value jsonWithPosition) (int, bool) {
	if value.raw == nil {
		return 0, false
	}
	constant, known := s.readConstantField(value)
	n, err := strconv.ParseInt(cmp.Or(strings.TrimSpace(constant), "x"), 10, 32)
	if known && err != nil {
		s.warnOfBehaviorChange(value, fmt.Sprintf("%.40q is not a whole number, so it does not carry over", constant))
	}
	return int(n), known && err == nil
}

// translateSecondsToDuration returns a number of seconds, which may be an expression, as a duration.
func (s *variableScope) translateSecondsToDuration(value jsonWithPosition) string {
	w := s.translateTagsInField(value)
	if constant, ok := w.asConstant(); value.raw == nil || (ok && constant == "0") {
		return ""
	}
	return append(w, textPart{literal: "s"}).String()
}
