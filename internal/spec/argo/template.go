package argo

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"k8s.io/apimachinery/pkg/util/validation"

	"github.com/duopool/duopool/internal/text"
)

// argoTemplate is an Argo template, with the Workflow's templateDefaults merged in.
type argoTemplate struct {
	id, name string
	// home is the WorkflowTemplate that defines this template, where the names of the templates that it calls are looked up. It
	// is nil for a template of the Workflow itself.
	home *argoSourceObject
	// fields has the template's fields other than name and inputs.
	fields jsonObject
	// kind is the name of the field that says what the template does, such as container or dag.
	kind       string
	parameters []inputDeclaration
	artifacts  []jsonObject
	// clonedArtifacts are the input artifacts that an init container clones from Git.
	clonedArtifacts []jsonObject
	// synchronization and memoize are the fields of those names, which any kind of template may have.
	synchronization, memoize jsonWithPosition
}

// inputDeclaration is one of a template's input parameters.
type inputDeclaration struct {
	name string
	// defaultValue is the input's value if the call gives no argument.
	at, defaultValue jsonWithPosition
	// rest has the declaration's other fields.
	rest jsonObject
}

var templateKinds = []string{"container", "containerSet", "steps", "dag", "script", "resource", "data", "suspend", "http", "plugin"}

func (t *argoTemplate) isGraph() bool { return t.kind == "dag" || t.kind == "steps" }

// parameterNames returns the names of the template's input parameters. It returns nil for a nil template.
func (t *argoTemplate) parameterNames() (names []string) {
	for i := 0; t != nil && i < len(t.parameters); i++ {
		names = append(names, t.parameters[i].name)
	}
	return names
}

// lookUpTemplate returns the template with this name. If there is none, it records an error and returns nil.
func (im *importer) lookUpTemplate(workflowTemplate *argoSourceObject, name string, at jsonWithPosition) *argoTemplate {
	list := im.spec.fieldAt("templates")
	if workflowTemplate != nil {
		list = workflowTemplate.spec.fieldAt("templates")
	}
	if im.templatesByName[workflowTemplate] == nil {
		byName := map[string]jsonWithPosition{}
		// Argo takes the first of two templates that have one name.
		for _, item := range slices.Backward(im.decodeList(list)) {
			byName[unquotedJSONText(im.decodeObject(item).fieldAt("name").raw)] = item
		}
		im.templatesByName[workflowTemplate] = byName
	}
	if item, found := im.templatesByName[workflowTemplate][name]; found {
		return im.readTemplate(item, workflowTemplate)
	}
	if im.err == nil {
		im.fail(at, fmt.Sprintf("no template is named %q%s", name, text.DidYouMean(name, slices.Values(slices.Sorted(maps.Keys(im.templatesByName[workflowTemplate]))))))
	}
	return nil
}

func (im *importer) readTemplate(value jsonWithPosition, home *argoSourceObject) *argoTemplate {
	id := fmt.Sprintf("%p/%p/%s", home, value.source, value.path)
	if t := im.templates[id]; t != nil {
		return t
	}
	o := im.decodeObject(value)
	t := &argoTemplate{id: id, name: popAndDecode[string](im, o, "name"), home: home}
	im.templates[id] = t
	for _, kind := range slices.Backward(templateKinds) {
		if o.has(kind) {
			t.kind = kind
		}
	}
	// A WorkflowTemplate's podMetadata applies to its templates (addPodMetadata in Argo's
	// workflow/templateresolution/context.go).
	inherited := jsonObject{fields: map[string]jsonWithPosition{"metadata": im.defaults.metadata}}
	if home != nil {
		inherited.fields["metadata"] = home.spec.fieldAt("podMetadata")
	}
	if inherited.has("metadata") {
		o = im.strategicMerge(inherited, o)
	}
	// As in Argo's mergedTemplateDefaultsInto, the defaults come from the running Workflow, and the defaults for other
	// kinds of template are left out.
	defaults := im.decodeObject(im.defaults.template)
	defaults.pop("name")
	t.fields = im.strategicMerge(defaults, o)
	for _, kind := range templateKinds {
		if kind != t.kind {
			t.fields.pop(kind)
		}
	}
	t.synchronization, t.memoize = t.fields.pop("synchronization"), t.fields.pop("memoize")
	// Old files give a template arguments, which Argo has never read unless the template only stood for another.
	t.fields.pop("arguments")
	inputs := im.decodeObject(t.fields.pop("inputs"))
	for _, item := range im.decodeList(inputs.pop("parameters")) {
		in := im.decodeObject(item)
		d := inputDeclaration{name: popAndDecode[string](im, in, "name"), at: item, defaultValue: in.pop("default"), rest: in}
		if value := in.pop("value"); value.raw != nil {
			d.defaultValue = value
		}
		in.pop("description")
		in.pop("enum")
		t.parameters = append(t.parameters, d)
	}
	for _, item := range im.decodeList(inputs.pop("artifacts")) {
		t.artifacts = append(t.artifacts, im.decodeObject(item))
	}
	im.reportUnusedFields(inputs)
	im.rewriteContainerSet(t)
	im.rewriteGitInputs(t)
	return t
}

// templateFor returns the template that a step or a hook names, or nil if the imported files do not have that template.
func (s *variableScope) templateFor(stepOrHook jsonObject) *argoTemplate {
	var home *argoSourceObject
	if s.template != nil {
		home = s.template.home
	}
	inline, ref, named := stepOrHook.pop("inline"), s.decodeObject(stepOrHook.pop("templateRef")), stepOrHook.pop("template")
	switch {
	case inline.raw != nil:
		return s.readTemplate(inline, home)
	case ref.raw != nil:
		if home, named = s.findWorkflowTemplate(ref), ref.pop("template"); home == nil {
			s.warnOfBehaviorChange(ref.jsonWithPosition, "this template is not in the input; give its file too")
			return nil
		}
	}
	name, known := s.readConstantField(named)
	if !known {
		return nil
	}
	return s.lookUpTemplate(home, name, named)
}

// indexListByNameField returns a list's items by their names.
func (im *importer) indexListByNameField(list jsonWithPosition) map[string]jsonWithPosition {
	all := map[string]jsonWithPosition{}
	for _, item := range slices.Backward(im.decodeList(list)) {
		all[unquotedJSONText(im.decodeObject(item).fieldAt("name").raw)] = item
	}
	return all
}

// uniqueArtifactName returns a name for an artifact that differs from all of takenNames. Argo lets an artifact and a parameter have
// the same name, and Duopool does not.
func uniqueArtifactName(name string, takenNames []string) string {
	for name = toLabelValue(name); slices.Contains(takenNames, name); {
		name += "-file"
	}
	return name
}

var notInLabel = regexp.MustCompile(`[^-A-Za-z0-9_.]+`)

func toLabelValue(name string) string {
	const roomForMore = 10
	name = notInLabel.ReplaceAllString(name, "-")
	if len(name) > validation.LabelValueMaxLength {
		name = name[:validation.LabelValueMaxLength-roomForMore]
	}
	if name = strings.Trim(name, "-_."); name == "" {
		return "step"
	}
	return name
}

// reserveUniqueNameInList returns a valid label value that resembles name, and is unique within one list of the generated manifest. listPath
// names that list, such as "tasks/" or "templates/".
func (im *importer) reserveUniqueNameInList(listPath, name string) string {
	name = toLabelValue(name)
	unique := name
	for im.names[listPath+unique] > 0 {
		im.names[listPath+name]++
		unique = fmt.Sprintf("%.55s-%d", name, im.names[listPath+name])
	}
	im.names[listPath+unique]++
	return unique
}
