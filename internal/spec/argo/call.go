package argo

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// call is one use of a template.
type call struct {
	caller *scope
	// template is nil if it is not at hand.
	template              *template
	at                    located
	parameters, artifacts map[string]located
}

func (s *scope) newCall(t *template, holder object) *call {
	arguments := s.object(holder.pop("arguments"))
	c := &call{caller: s, template: t, at: holder.located, parameters: map[string]located{}, artifacts: s.named(arguments.pop("artifacts"))}
	for name, item := range s.named(arguments.pop("parameters")) {
		argument := s.object(item)
		for _, key := range []string{"name", "description", "enum", "globalName"} {
			argument.pop(key)
		}
		for _, key := range []string{"default", "value"} {
			if value := argument.pop(key); value.raw != nil {
				c.parameters[name] = value
			}
		}
		s.leftOver(argument)
	}
	s.leftOver(arguments)
	return c
}

// hookCall returns the call that a hook makes, and its condition.
func (s *scope) hookCall(hook object) (*call, cel) {
	c, when := s.newCall(s.templateFor(hook), hook), always
	if source := hook.pop("expression"); asText(source.raw) != "" {
		var err error
		if when, err = s.expression(asText(source.raw)); err != nil {
			s.lose(source, "does not carry over, so the hook always runs: "+err.Error())
			when = always
		}
	}
	s.leftOver(hook)
	return c, when
}

// binding is a call with its template's inputs worked out, in the caller's terms (ProcessArgs in Argo's workflow/common/util.go).
type binding struct {
	*importer
	*call
	arguments map[string]*argument
	files     map[string]artifact
}

type argument struct {
	input
	// isDefault is true if it is the template's own, and reads nothing that the call gives.
	isDefault bool
}

func (c *call) bind() *binding {
	b := &binding{importer: c.caller.importer, call: c, arguments: map[string]*argument{}, files: map[string]artifact{}}
	// Argo fills the inputs in once more when it builds the pod, so a default can be built from the others.
	pending := slices.Clone(c.template.parameters)
	for len(pending) > 0 && b.spend(len(pending)) {
		i := max(slices.IndexFunc(pending, func(d declaration) bool {
			return c.parameters[d.name].raw != nil || !slices.ContainsFunc(pending, func(other declaration) bool {
				return other.name != d.name && mentions(d.otherwise, other.name)
			})
		}), 0)
		b.bindParameter(pending[i])
		pending = slices.Delete(pending, i, i+1)
	}
	for _, declared := range c.template.artifacts {
		b.bindArtifact(declared.clone())
	}
	return b
}

func mentions(value located, input string) bool {
	return slices.ContainsFunc(inputName.FindAllSubmatch(value.raw, -1), func(m [][]byte) bool { return string(m[1]) == input })
}

func (b *binding) bindParameter(d declaration) {
	s, value := *b.caller, b.call.parameters[d.name]
	a := &argument{}
	if value.raw == nil {
		if b.leftOver(d.rest); d.otherwise.raw == nil {
			if !d.rest.has("valueFrom") {
				b.lose(b.at, fmt.Sprintf("the input %s of %s has no value; pass it as an argument, or with -p", d.name, b.template.name))
			}
			b.arguments[d.name] = a
			return
		}
		s, value = *b.inlined(), d.otherwise
		a.isDefault = !strings.Contains(string(value.raw), "inputs.")
	}
	s.inPod, s.sawPodName = !b.template.isGraph(), &a.holdsPodName
	a.value = s.translate(value)
	// An argument that is just an output of a step that may be skipped gives way to the default.
	if tag := strings.TrimSpace(asText(value.raw)); d.otherwise.raw != nil && anyTag.FindString(tag) == tag && tag != "" {
		if output, ok := s.optionalOutput(strings.Trim(tag, "{} ")); ok {
			a.value = valued(celf(textKind, "§0.orValue(§1)", output, b.inlined().translate(d.otherwise).cel()))
		}
	}
	a.fix = func() (string, error) { return s.constantText(asText(value.raw)) }
	a.isDefault, b.arguments[d.name] = a.isDefault && !a.holdsPodName, a
}

// inlined returns the template's scope with each input written out as the caller's expression.
func (b *binding) inlined() *scope {
	s := &scope{importer: b.importer, template: b.template, inputs: map[string]*input{}, files: b.files, inPod: !b.template.isGraph()}
	for name, a := range b.arguments {
		s.inputs[name] = &input{value: a.value, fix: a.fix, holdsPodName: a.holdsPodName}
	}
	return s
}

// inline returns the graph of a template whose tasks stand in the caller's place.
func (b *binding) inline() *graph { return &graph{scope: b.inlined()} }

// result is what a task offers to those that read it.
type result struct {
	// outputs and files give Duopool's name for each of Argo's.
	outputs, files map[string]string
	// defaults has those of a graph's outputs.
	defaults map[string]located
	// stdout is the name for outputs.result, or empty. logOnly is true if that can be read only from the log.
	stdout  string
	logOnly bool
	// exported holds the files that outlive the Workflow or that Argo deletes with it, and read those that a task reads.
	exported, read map[string]bool
	// mayError is true if Argo can end it with an Error for a missing output or file.
	mayError bool
	missing  bool
}

// fill makes a task run the call. list names the task's list, for comments.
func (c *call) fill(task *v1alpha1.Task, list string) *result {
	im := c.caller.importer
	switch t := c.template; {
	case t == nil || !im.spend(5+len(t.fields.raw)/bytesPerWork):
	case im.depth > maxNesting:
		im.lose(t.fields.located, "it nests too deeply, with values that must be known before the run")
	case t.isGraph():
		return c.bind().fillGraphTask(task)
	case t.kind == "container" || t.kind == "script":
		return c.bind().fillPodTask(task, list)
	case t.kind == "suspend" && im.object(t.fields.at("suspend")).has("duration"):
		return c.bind().fillPause(task)
	default:
		im.lose(t.fields.at(t.kind), "only container, script, dag and steps templates, and pauses of a set length, carry over; a task that fails stands in its place")
	}
	// It fails, so that nothing runs as if it had been done.
	task.Fail = "this step was not imported from Argo; replace it"
	return &result{missing: true}
}

// fillGraphTask makes one graph for all calls of a template, but for those that differ in what must be known before the run.
func (b *binding) fillGraphTask(task *v1alpha1.Task) *result {
	t, identity := b.template, fmt.Sprint(b.template.id, b.inExitHandler && b.readsEnding())
	s := &scope{importer: b.importer, template: t, inputs: map[string]*input{}, files: map[string]artifact{}}
	spec, given := v1alpha1.Graph{}, map[string]v1alpha1.Value{}
	for _, d := range t.parameters {
		a, key := b.arguments[d.name], t.id+"/"+d.name
		if a == nil {
			continue
		}
		if b.mustFix[key] && a.fix != nil {
			if constant, err := a.fix(); err == nil {
				s.inputs[d.name], identity = &input{value: literal(constant)}, identity+fmt.Sprintf("/%s=%q", d.name, constant)
				continue
			}
		}
		s.inputs[d.name] = &input{value: valued(variable("inputs").field(d.name, textKind)), holdsPodName: a.holdsPodName, fix: func() (string, error) {
			b.mustFix[key] = true
			return "", errNotConstant
		}}
		declared := v1alpha1.GraphInput{Name: d.name}
		if identity += fmt.Sprint("/", d.name, a.holdsPodName); d.otherwise.raw != nil && !mentionsMoreThanGlobals.Match(d.otherwise.raw) && b.declaresAllIn(d.otherwise) {
			declared.Default = jsonValue((&scope{importer: b.importer}).translate(d.otherwise).asValue())
		}
		if spec.Inputs = append(spec.Inputs, declared); !a.isDefault || declared.Default == nil {
			given[d.name] = *jsonValue(a.value.asValue())
		}
	}
	for _, name := range slices.Sorted(maps.Keys(b.files)) {
		file, own := b.files[name], fileName(name, t.parameterNames())
		given[own], spec.Inputs = *jsonValue(file.source()), append(spec.Inputs, v1alpha1.GraphInput{Name: own})
		if file.from = valued(variable("inputs").field(own, dynamic)); file.subPath != nil {
			own += "-subPath"
			given[own], spec.Inputs = *jsonValue(file.subPath.asValue()), append(spec.Inputs, v1alpha1.GraphInput{Name: own})
			file.subPath = valued(variable("inputs").field(own, textKind))
		}
		s.files[name], identity = file, identity+fmt.Sprint("/", name, file)
	}
	g := b.graphs[identity]
	if g == nil {
		g = &graph{scope: s}
		b.graphs[identity] = g
		g.add(spec)
	}
	task.Graph, task.Inputs = g.name, given
	task.Retries, _ = b.retries()
	return &result{outputs: g.result.outputs, files: g.result.files, defaults: g.result.defaults, mayError: g.result.mayError}
}

// readsEnding reports whether a graph may differ in an exit handler, where more of workflow is known.
func (b *binding) readsEnding() bool {
	return slices.ContainsFunc(b.sources, func(s *source) bool { return endingVariable.Match(s.spec.raw) })
}

var (
	inputName               = regexp.MustCompile(`inputs\.parameters(?:\.|\[\\?['"])([-\w]+)`)
	mentionsMoreThanGlobals = regexp.MustCompile(`inputs\.|pod\.name|retries`)
	endingVariable          = regexp.MustCompile(`workflow\.(duration|failures)`)
)
