package argo

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/text"
)

// workflowParameter is a parameter of the Workflow. Argo's parameters are all strings, and they stay strings.
type workflowParameter struct {
	name, description string
	choices           []string
	// value is nil if whoever starts the run must give one.
	value *string
	at    jsonWithPosition
	// fixed is true if the import has used the value as a constant, so that a run must not change it.
	fixed bool
	// resolving is true while the value is being translated, to detect a value that refers to itself.
	resolving bool
}

func (p *workflowParameter) valueHasArgoTags() bool {
	return p.value != nil && strings.Contains(*p.value, "{{")
}

func (im *importer) parameterIndex(name string) int {
	return slices.IndexFunc(im.parameters, func(p *workflowParameter) bool { return p.name == name })
}

func (im *importer) parameterNames() (names []string) {
	for _, p := range im.parameters {
		names = append(names, p.name)
	}
	return names
}

// declareParameter returns the Workflow's parameter with this name. It adds the parameter if there is none yet.
func (im *importer) declareParameter(name string, at jsonWithPosition) *workflowParameter {
	if i := im.parameterIndex(name); i >= 0 {
		return im.parameters[i]
	}
	p := &workflowParameter{name: name, at: at}
	if value, given := im.opts.Parameters[name]; given {
		p.value = &value
	}
	im.parameters = append(im.parameters, p)
	return p
}

func (im *importer) readParameters(list jsonWithPosition) {
	for _, item := range im.decodeList(list) {
		o := im.decodeObject(item)
		p := im.declareParameter(popAndDecode[string](im, o, "name"), item)
		p.description = unquotedJSONText(o.pop("description").raw)
		if choices := im.decodeList(o.pop("enum")); len(choices) > 0 {
			var all []string
			for _, choice := range choices {
				all = append(all, unquotedJSONText(choice.raw))
			}
			p.choices, p.description = all, strings.TrimSpace(p.description+" (one of: "+strings.Join(all, ", ")+")")
		}
		// Argo's controller ignores `default` here, but its submit form offers it as the value.
		for _, key := range []string{"value", "default"} {
			if value := o.pop(key); value.raw != nil && p.value == nil {
				p.value = new(unquotedJSONText(value.raw))
			}
		}
		if p.value != nil {
			o.pop("valueFrom")
		}
		im.reportUnusedFields(o)
	}
}

var anyTag = regexp.MustCompile(`(?s)\{\{.*?\}\}`)

func (s *variableScope) translateWorkflowParameter(name string) (translatedText, error) {
	// An Argo template may read a workflow parameter that only the Workflows which call it declare, so a missing parameter is
	// added here.
	p := s.declareParameter(name, s.spec.fieldAt("arguments"))
	if p.resolving {
		return nil, errors.New("the parameter is built from itself")
	}
	p.resolving = true
	defer func() { p.resolving = false }()
	globals := &variableScope{importer: s.importer, wantsConstants: s.wantsConstants, inPod: s.inPod, sawPodName: s.sawPodName}
	value := variableExpr("params").field(name, textKind)
	switch {
	case p.value == nil && s.wantsConstants:
		return nil, errors.New("its value is needed now; give it with -p")
	case p.value == nil:
		return translatedTextFromCEL(value.withKind(dynamic)), nil
	case s.wantsConstants:
		p.fixed = true
		return globals.translateTags(*p.value)
	}
	// Duopool never evaluates a parameter's value, so any Argo {{tags}} in the value are substituted where the parameter is
	// used.
	for _, tag := range slices.Compact(slices.Sorted(slices.Values(anyTag.FindAllString(*p.value, -1)))) {
		filled, err := globals.translateTags(tag)
		if err != nil {
			return nil, err
		}
		if constant, ok := filled.asConstant(); !ok || constant != tag {
			value = celFromPattern(textKind, "§0.replace(§1, §2)", value, stringLiteral(tag), filled.toCEL())
		}
	}
	return translatedTextFromCEL(value), nil
}

// writeParametersToSpec writes the parameters into the imported spec. If the import has copied a parameter's value into the spec as
// a constant, a run must not change that parameter. The function returns a task that fails if a run does change one, or nil if
// there is no such parameter.
func (im *importer) writeParametersToSpec() (guardTask *v1alpha1.Task) {
	var fixed []string
	changed := never
	for _, p := range im.parameters {
		if p.value == nil && im.source.doc.Kind != namespacedTemplate && im.source.doc.Kind != clusterTemplate {
			im.warnOfBehaviorChange(p.at, fmt.Sprintf("the parameter %s has no value; give it one with -p, or in the output", p.name))
			p.value = new("")
		}
		out := v1alpha1.Parameter{Name: p.name, Description: p.description}
		if p.value != nil {
			out.Value = jsonValue(*p.value)
		}
		// Argo checks the enum too, so a value outside it can only come from an old file.
		if len(p.choices) > 0 && (p.value == nil || slices.Contains(p.choices, *p.value)) {
			out.Enum = &v1alpha1.Values{}
			for _, choice := range p.choices {
				*out.Enum = append(*out.Enum, *jsonValue(choice))
			}
		}
		im.out.Parameters, im.comments["parameters/"+p.name] = append(im.out.Parameters, out), p.at.sourceYAMLComment()
		if p.fixed {
			im.warnOfDifferenceFromArgo(p.at, fmt.Sprintf("%s is used where an expression cannot stand, so it is fixed at %.60q; import again with -p to change it", p.name, *p.value))
			fixed, changed = append(fixed, p.name), or(changed, binaryExpr(celFromPattern(textKind, "toText(§0)", variableExpr("params").field(p.name, dynamic)), "!=", stringLiteral(*p.value), boolKind))
		}
	}
	if fixed == nil {
		return nil
	}
	return &v1alpha1.Task{When: jsonValue(changed.asManifestExpression()), Fail: escapeLiteralDollarBraces("the import fixed the values of " + strings.Join(fixed, ", ") + "; import again with -p to change them")}
}

var parameterName = regexp.MustCompile(`workflow\.parameters(?:\.|\[\\?['"])([-\w]+)`)

// declaresAllParametersIn reports whether the Workflow has every parameter that a value reads.
func (im *importer) declaresAllParametersIn(value jsonWithPosition) bool {
	return !slices.ContainsFunc(parameterName.FindAllSubmatch(value.raw, -1), func(m [][]byte) bool { return im.parameterIndex(string(m[1])) < 0 })
}

// checkGivenParametersExist refuses a -p flag for a parameter that nothing declares or uses. Otherwise a misspelt name would be
// ignored, and the Workflow would run with the default value.
func checkGivenParametersExist(sources []*argoSourceObject, given map[string]string) error {
	var known []string
	for _, s := range sources {
		quiet := &importer{}
		holders := []jsonWithPosition{s.spec.fieldAt("arguments")}
		for _, template := range quiet.decodeList(s.spec.fieldAt("templates")) {
			holders = append(holders, quiet.decodeObject(template).fieldAt("inputs"))
		}
		for _, holder := range holders {
			for _, item := range quiet.decodeList(quiet.decodeObject(holder).fieldAt("parameters")) {
				known = append(known, unquotedJSONText(quiet.decodeObject(item).fieldAt("name").raw))
			}
		}
		for _, match := range parameterName.FindAllSubmatch(s.spec.raw, -1) {
			known = append(known, string(match[1]))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(given)) {
		if !slices.Contains(known, name) {
			return fmt.Errorf("-p %s: the input has no such parameter%s", name, text.DidYouMean(name, slices.Values(known)))
		}
	}
	return nil
}
