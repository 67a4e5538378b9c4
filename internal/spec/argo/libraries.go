package argo

import (
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// With Options.Libraries, each template of a WorkflowTemplate becomes a graph of the same name, whoever calls it. So pipelines that are
// imported one by one agree on the library. Argo runs a library's template with its caller's volumes and defaults, so a step that depends
// on those is still copied into its caller.

// resultOfLibraryGraph is the output of a library's graph that stands for Argo's outputs.result.
const resultOfLibraryGraph = "result"

// librarySet has the libraries that have been converted, in the order in which that was finished.
type librarySet struct {
	bySource map[*argoSourceObject]*library
	ordered  []*library
}

type library struct {
	// importer holds the library's graphs. It is nil while the library is being converted, and for one that is not kept.
	importer *importer
	// graphs is by the template's name, and by whether the graph gives the template's result.
	graphs map[graphVariant]*libraryGraph
}

type graphVariant struct {
	template   string
	withResult bool
}

type libraryGraph struct {
	name string
	// whyNot is empty if the template has become a graph.
	whyNot     string
	outputs    taskOutputs
	hasDefault map[string]bool
	// parameters are the Workflow's parameters that the template reads.
	parameters []string
}

func newLibrarySet(sources []*argoSourceObject) *librarySet {
	set := &librarySet{bySource: map[*argoSourceObject]*library{}}
	// A template that a Workflow runs whole is written out under its name already.
	for _, s := range sources {
		quiet := newImporter(s, sources, Options{})
		if ref := s.spec.fieldAt("workflowTemplateRef"); ref.raw != nil {
			set.bySource[(&variableScope{importer: quiet}).findWorkflowTemplate(quiet.decodeObject(ref))] = &library{}
		}
	}
	return set
}

func (l *library) hasGraphs() bool { return l.importer != nil && len(l.importer.out.Graphs) > 0 }

// addTo puts the libraries before the other objects of the output, each after those that it uses.
func (set *librarySet) addTo(others []*importer) (all []*importer) {
	for i := 0; set != nil && i < len(set.ordered); i++ {
		if l := set.ordered[i]; l.hasGraphs() {
			l.importer.writeParametersToSpec()
			all = append(all, l.importer)
			// The input may have a template twice, and only one of the two is ever referred to.
			others = slices.DeleteFunc(others, func(other *importer) bool {
				own := l.importer.source
				return other.source.doc.Kind == own.doc.Kind && other.source.name == own.name && other.source.metadata.Namespace == own.metadata.Namespace
			})
		}
	}
	return append(all, others...)
}

// convert returns the library that a source becomes. Asked again during that conversion, it returns one with no graphs, so that the
// templates in the output form no cycle.
func (set *librarySet) convert(source *argoSourceObject, sources []*argoSourceObject, opts Options) *library {
	if l := set.bySource[source]; l != nil {
		return l
	}
	l := &library{graphs: map[graphVariant]*libraryGraph{}}
	if set.bySource[source] = l; !strings.HasSuffix(source.doc.Kind, "Template") {
		return l
	}
	opts.Parameters = nil
	im := newLibraryImporter(source, sources, opts)
	for _, item := range im.decodeList(source.spec.fieldAt("templates")) {
		l.addGraph(im, graphVariant{template: unquotedJSONText(im.decodeObject(item).fieldAt("name").raw)})
	}
	if entrypoint := source.spec.fieldAt("entrypoint"); entrypoint.raw != nil {
		im.warnOfDifferenceFromArgo(entrypoint, "a library has only graphs; to run this one whole, write a Workflow whose task uses the graph of this name")
	}
	l.importer, set.ordered = im, append(set.ordered, l)
	return l
}

func newLibraryImporter(source *argoSourceObject, sources []*argoSourceObject, opts Options) *importer {
	im := newImporter(source, sources, opts)
	im.isLibrary, im.metadata.Name, im.metadata.Labels = true, source.name, source.metadata.Labels
	if source.doc.Kind != clusterTemplate {
		im.metadata.Namespace = source.metadata.Namespace
	}
	im.spec = jsonObject{jsonWithPosition: source.spec.jsonWithPosition, fields: map[string]jsonWithPosition{}}
	return im
}

// addGraph converts a template on trial, and adds it to the library only if it needs nothing of its caller but inputs and parameters.
func (l *library) addGraph(im *importer, variant graphVariant) *libraryGraph {
	trial := newLibraryImporter(im.source, im.sources, im.opts)
	trial.work = im.work
	g := trial.convertForLibrary(variant)
	if im.work = trial.work; trial.err != nil || trial.unfaithful || len(trial.mustBeConstant) > 0 {
		g.whyNot = "it depends on its caller, as for a volume or for a value that is needed before the run"
	} else {
		g = im.convertForLibrary(variant)
		g.parameters = trial.parameterNames()
	}
	l.graphs[variant] = g
	return g
}

// convertForLibrary converts a template into a graph that takes all its parameters and artifacts as inputs.
func (im *importer) convertForLibrary(variant graphVariant) *libraryGraph {
	g := &libraryGraph{hasDefault: map[string]bool{}}
	t := im.lookUpTemplate(im.source, variant.template, im.source.spec.jsonWithPosition)
	if t == nil {
		return g
	}
	if !t.isGraph() || t.synchronization.raw != nil || t.fields.has("retryStrategy") {
		t = im.wrapInSteps(t, variant.withResult)
	}
	b := &resolvedTemplateCall{importer: im, templateCall: &templateCall{caller: &variableScope{importer: im}, template: t}, arguments: map[string]*resolvedArgument{}, files: map[string]translatedArtifact{}}
	for _, d := range t.parameters {
		b.arguments[d.name] = &resolvedArgument{}
	}
	for _, artifact := range t.artifacts {
		b.files[unquotedJSONText(artifact.fieldAt("name").raw)] = translatedArtifact{from: literalText(""), optional: decode[bool](im, artifact.fieldAt("optional"))}
	}
	var call v1alpha1.Task
	g.outputs, g.name = *b.translateIntoGraphTask(&call), call.Graph
	for _, graph := range im.out.Graphs {
		for _, input := range graph.Inputs {
			if graph.Name == call.Graph {
				g.hasDefault[input.Name] = input.Default != nil
			}
		}
	}
	return g
}

// wrapInSteps returns a steps template with the same inputs and outputs as t, whose one step runs t.
func (im *importer) wrapInSteps(t *argoTemplate, withResult bool) *argoTemplate {
	type valueFrom struct {
		Parameter string `json:"parameter"`
	}
	type item struct {
		Name      string          `json:"name"`
		Value     string          `json:"value,omitempty"`
		From      string          `json:"from,omitempty"`
		Default   json.RawMessage `json:"default,omitempty"`
		Optional  json.RawMessage `json:"optional,omitempty"`
		ValueFrom *valueFrom      `json:"valueFrom,omitempty"`
	}
	type lists struct {
		Parameters []item `json:"parameters,omitempty"`
		Artifacts  []item `json:"artifacts,omitempty"`
	}
	var inputs, arguments, outputs lists
	nameOf := func(value jsonWithPosition) string {
		return unquotedJSONText(im.decodeObject(value).fieldAt("name").raw)
	}
	for _, d := range t.parameters {
		inputs.Parameters = append(inputs.Parameters, item{Name: d.name, Default: d.defaultValue.raw})
		arguments.Parameters = append(arguments.Parameters, item{Name: d.name, Value: "{{inputs.parameters." + d.name + "}}"})
	}
	for _, artifact := range t.artifacts {
		name := nameOf(artifact.jsonWithPosition)
		inputs.Artifacts = append(inputs.Artifacts, item{Name: name, Optional: artifact.fieldAt("optional").raw})
		arguments.Artifacts = append(arguments.Artifacts, item{Name: name, From: "{{inputs.artifacts." + name + "}}"})
	}
	step, name, declared := toLabelValue(t.name), t.name, im.decodeObject(t.fields.fieldAt("outputs"))
	for _, parameter := range im.decodeList(declared.fieldAt("parameters")) {
		outputs.Parameters = append(outputs.Parameters, item{Name: nameOf(parameter), ValueFrom: &valueFrom{"{{steps." + step + ".outputs.parameters." + nameOf(parameter) + "}}"}})
	}
	for _, artifact := range im.decodeList(declared.fieldAt("artifacts")) {
		outputs.Artifacts = append(outputs.Artifacts, item{Name: nameOf(artifact), From: "{{steps." + step + ".outputs.artifacts." + nameOf(artifact) + "}}"})
	}
	if withResult {
		name, outputs.Parameters = name+"-result", append(outputs.Parameters, item{Name: resultOfLibraryGraph, ValueFrom: &valueFrom{"{{steps." + step + ".outputs.result}}"}})
	}
	raw := fmt.Appendf(nil, `{"name":%s,"inputs":%s,"outputs":%s,"steps":[[{"name":%s,"template":%s,"arguments":%s}]]}`,
		encodeJSON(name), encodeJSON(inputs), encodeJSON(outputs), encodeJSON(step), encodeJSON(t.name), encodeJSON(arguments))
	return im.readTemplate(jsonWithPosition{raw: raw, source: im.source, path: t.fields.path + "." + name}, im.source)
}

// translateIntoLibraryCall makes a task use the graph that a library's template has become. It returns nil if the call is of no other
// object's template, or if that template must be copied in.
func (b *resolvedTemplateCall) translateIntoLibraryCall(task *v1alpha1.Task, listPath string) *taskOutputs {
	home := b.template.home
	if home == nil || home == b.source || (b.caller.template != nil && b.caller.template.home == home) {
		return nil
	}
	g := &libraryGraph{}
	if b.opts.libraries != nil {
		if g = b.findLibraryGraph(); g.whyNot != "" {
			b.warnOfDifferenceFromArgo(b.at, fmt.Sprintf("the template %s of %s is copied in, since %s", b.template.name, home.name, g.whyNot))
		}
	}
	if g.name == "" || g.whyNot != "" {
		b.comments[listPath+task.Name] += fmt.Sprintf("\n# Copied from the template %s of the %s %s.", b.template.name, home.doc.Kind, home.name)
		return nil
	}
	task.Uses, task.Inputs = &v1alpha1.GraphReference{Template: home.name, Graph: g.name, Cluster: home.doc.Kind == clusterTemplate}, map[string]v1alpha1.Value{}
	for name, argument := range b.arguments {
		if !argument.isDefault || !g.hasDefault[name] {
			task.Inputs[name] = *jsonValue(argument.value.renderForJSONField())
		}
	}
	for _, artifact := range b.template.artifacts {
		name := unquotedJSONText(artifact.fieldAt("name").raw)
		task.Inputs[uniqueArtifactName(name, b.template.parameterNames())] = *jsonValue(new(b.files[name]).textForConsumesFromField())
	}
	for _, name := range g.parameters {
		b.declareParameter(name, b.spec.fieldAt("arguments"))
	}
	return &taskOutputs{outputs: g.outputs.outputs, files: g.outputs.files, defaults: g.outputs.defaults, mayError: g.outputs.mayError}
}

func (b *resolvedTemplateCall) findLibraryGraph() *libraryGraph {
	l := b.opts.libraries.convert(b.template.home, b.sources, b.opts)
	if why := b.whyCallDependsOnCaller(); why != "" {
		return &libraryGraph{whyNot: why}
	}
	if l.importer == nil {
		return &libraryGraph{whyNot: "that object is also run whole, or uses this one in turn"}
	}
	variant := graphVariant{b.template.name, !b.template.isGraph() && b.callerReads("outputs.result")}
	g := l.graphs[variant]
	if g == nil {
		g = l.addGraph(l.importer, variant)
	}
	for _, name := range g.parameters {
		if i := b.parameterIndex(name); i >= 0 && b.importer.parameters[i].valueHasArgoTags() {
			return &libraryGraph{whyNot: "it reads the parameter " + name + ", whose value has tags"}
		}
	}
	return g
}

var readsAttempt = regexp.MustCompile(`\battempt\.(podName|number)`)

func (b *resolvedTemplateCall) whyCallDependsOnCaller() string {
	d := &b.defaults
	for _, setting := range append(slices.Collect(maps.Values(d.fields)), d.metadata, d.patch, d.retryStrategy, d.template) {
		if setting.raw != nil {
			return "it takes its caller's defaults, such as " + setting.path
		}
	}
	for _, name := range slices.Sorted(maps.Keys(b.files)) {
		if file := b.files[name]; file.subPath != nil || file.secret != "" || file.unpack || file.external {
			return "its caller gives the artifact " + name + " settings of its own"
		}
	}
	for _, argument := range b.arguments {
		if argument.holdsPodName || readsAttempt.MatchString(argument.value.String()) {
			return "an argument reads the pod's name or its retries"
		}
	}
	if b.callerReads("exitCode") {
		return "its caller reads its exit code"
	}
	return ""
}

// callerReads reports whether the template that has this step may read one of the step's fields.
func (b *resolvedTemplateCall) callerReads(field string) bool {
	step := unquotedJSONText(b.decodeObject(b.at).fieldAt("name").raw)
	reference := regexp.MustCompile(`(steps|tasks)\W+` + regexp.QuoteMeta(step) + `\W+` + strings.ReplaceAll(field, ".", `\W+`))
	return step != "" && reference.Match(b.at.source.spec.raw)
}
