package expand

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expr"
	"github.com/duopool/duopool/internal/spec/strictjson"
	"github.com/duopool/duopool/internal/text"
)

// compiledSpec is a spec with expressions, fan-outs or other fields to expand, after it has been checked and its expressions have
// been compiled.
type compiledSpec struct {
	settings dag.Settings
	// paramsForHistory has the parameters of the run and of its libraries, each under its unit's historyPrefix.
	paramsForHistory map[string]expr.Value
	scheduledAt      time.Time
	// unbound is true if a parameter has no value, which is allowed in a WorkflowTemplate.
	unbound  bool
	failFast bool

	// main holds spec.tasks. finally holds spec.finally, and is nil if that is empty.
	main, finally *graphDef
	graphs        []*graphDef
	// needsRunner is the path of the first field that needs the runner, and needsStore is the path of the first that needs a
	// store. Each is nil if no field does.
	needsRunner, needsStore        *field.Path
	consumes, usesCache, usesLocks bool
	// lockTexts has the compiled expressions in the names of spec.locks.
	lockTexts compiledExpressions
}

// graphDef is a compiled list of tasks: an entry of spec.graphs, spec.tasks or spec.finally.
type graphDef struct {
	unit *specUnit
	// unavailable is true for a graph of a template that could not be looked up. Nothing is known of it but its name.
	unavailable  bool
	inputSchemas map[string]expr.Schema
	spec         *v1alpha1.Graph
	path         *field.Path
	// tasks is sorted so that each task comes after the tasks that it depends on.
	tasks  []*taskDef
	byName map[string]*taskDef
	// outer is set only in the graph of the finally tasks. It points to the graph of spec.tasks, whose results the finally
	// tasks may read.
	outer *graphDef
	// texts has the compiled expressions in the graph's input defaults and outputs.
	texts compiledExpressions
}

// compiledExpressions maps each string that has an expression to its compiled form.
type compiledExpressions map[string]*expr.InterpolatedText

type templateDef struct {
	spec *v1alpha1.Template
	// checked is the template as package dag has checked it, with a valid dummy value in place of each expression.
	checked *dag.Template
	// expressions are the template's strings that have an expression, with their field paths.
	expressions []stringWithPath
	used        bool
}

type stringWithPath struct {
	text string
	path *field.Path
}

type compiler struct {
	*dag.Checker
	expressions expr.Compiler
	spec        *v1alpha1.WorkflowSpec
	opts        Options

	program *compiledSpec
	// root is the path of spec, and unit is what its expressions share.
	root *field.Path
	unit *specUnit
	// libraries has the compiler of each library that is available.
	libraries map[templateID]*compiler
	// caller and reachable are nil unless spec is a library's. They are the compiler of the run's own spec, and the names of the graphs to
	// compile.
	caller    *compiler
	reachable sets.Set[string]
	// ordered has the graphs in the order of the spec.
	ordered    []*graphDef
	paramTypes map[string]expr.StaticType
	// paramErrors says why some of a library's parameters cannot be read.
	paramErrors map[string]error
	// inputNames has the name of every input that any task gives or any graph declares. It is built on first use.
	inputNames map[string]bool
	templates  map[string]*templateDef
	checked    map[string]*dag.Template
	graphs     map[string]*graphDef
	// plain is the template of the tasks that need none of the spec's. It is nil until it is needed.
	plain *templateDef
}

func newCompiler(spec *v1alpha1.WorkflowSpec, opts Options) *compiler {
	return &compiler{
		Checker: dag.NewChecker(opts.Pools), spec: spec, opts: opts, root: field.NewPath("spec"),
		program: &compiledSpec{paramsForHistory: map[string]expr.Value{}}, unit: &specUnit{params: map[string]expr.Value{}, inArguments: expr.EscapeMode(!spec.ExpandValues)},
		paramTypes: map[string]expr.StaticType{}, paramErrors: map[string]error{}, templates: map[string]*templateDef{}, graphs: map[string]*graphDef{}, libraries: map[templateID]*compiler{},
	}
}

// compileDeclarations compiles all that tasks refer to: the parameters, the pod templates, and the graphs' names and inputs.
func (c *compiler) compileDeclarations() {
	c.compileParameters(c.root.Child("parameters"))
	c.compileTemplates(c.root.Child("templates"))
	names := map[string]bool{}
	for i := range c.spec.Graphs {
		if g := (&graphDef{spec: &c.spec.Graphs[i], path: c.root.Child("graphs").Index(i), unit: c.unit}); c.caller == nil || c.reachable.Has(g.spec.Name) {
			c.CheckUniqueName(g.spec.Name, "graph", names, g.path.Child("name"))
			c.compileInputs(g)
			c.graphs[g.spec.Name], c.ordered = g, append(c.ordered, g)
		}
	}
}

// compile compiles the run's own spec and its libraries. whole is that spec with the libraries' graphs.
func (c *compiler) compile(whole *v1alpha1.WorkflowSpec, libraries []*usedLibrary) *compiledSpec {
	root, p := c.root, c.program
	p.settings, p.failFast = c.CheckSettings(whole, root), c.spec.FailurePolicy != v1alpha1.Continue
	if at := string(c.spec.ScheduledAt); at != "" {
		var err error
		if p.scheduledAt, err = time.Parse(time.RFC3339, at); err != nil {
			c.AddErrors(field.Invalid(root.Child("scheduledAt"), at, "must be a time such as 2026-03-01T09:00:00Z"))
		}
	}
	c.compileDeclarations()
	compilers := []*compiler{c}
	for _, library := range libraries {
		if library.version == nil {
			p.unbound = true
			continue
		}
		compilers = append(compilers, c.compilerFor(library))
		c.libraries[library.id] = compilers[len(compilers)-1]
		c.libraries[library.id].compileDeclarations()
	}
	p.lockTexts = compiledExpressions{}
	c.compileLocks(p.lockTexts, c.spec.Locks, root.Child("locks"), &expressionScope{compiler: c})

	p.main = &graphDef{spec: &v1alpha1.Graph{Tasks: c.spec.Tasks}, path: root, unit: c.unit}
	// A template with only graphs is there for others to use, and cannot be run.
	if c.opts.Unbound && len(c.spec.Tasks) == 0 && len(c.spec.Graphs) > 0 {
		p.unbound = true
	} else {
		c.compileGraph(p.main, root.Child("tasks"))
	}
	if len(c.spec.Finally) > 0 {
		p.finally = &graphDef{spec: &v1alpha1.Graph{Tasks: c.spec.Finally}, path: root, unit: c.unit, outer: p.main}
		c.compileGraph(p.finally, root.Child("finally"))
	}
	for _, each := range compilers {
		for _, g := range each.ordered {
			each.compileGraph(g, g.path.Child("tasks"))
		}
		p.graphs = append(p.graphs, each.ordered...)
	}
	var tasks []dag.Task
	for _, g := range append([]*graphDef{p.main, cmp.Or(p.finally, &graphDef{})}, p.graphs...) {
		for _, def := range g.tasks {
			tasks = append(tasks, def.withDummyValues)
			c.warnOfPodWithoutCommand(def)
			c.WarnOfWhatTheKeyMisses(&def.withDummyValues, isDummyText)
		}
	}
	c.WarnOfVolumesUsedOnBothPools(p.settings.Claims, tasks, root.Child("volumeClaims"))
	c.checkRecursion()
	c.checkUnusedTemplates()
	return p
}

func (c *compiler) compileTemplates(path *field.Path) {
	standIns := make([]v1alpha1.Template, len(c.spec.Templates))
	defs := make([]*templateDef, len(standIns))
	for i := range standIns {
		def := &templateDef{spec: &c.spec.Templates[i]}
		standIns[i] = *replaceTemplateStrings(def.spec, path.Index(i), func(s string, slot strictjson.StringLocation) json.RawMessage {
			if !expr.ContainsExpression(s) {
				return nil
			}
			def.expressions = append(def.expressions, stringWithPath{s, slot.Path})
			return dummyJSONForField(slot)
		})
		defs[i], c.templates[def.spec.Name] = def, def
	}
	c.checked = c.CheckTemplates(standIns, path)
	for i, def := range defs {
		// A template that has expressions is checked again without the pools. Dummy values stand in for its expressions, and
		// it does not matter whether those fit a pool.
		if len(def.expressions) > 0 {
			c.checked[def.spec.Name] = dag.NewChecker(nil).CheckTemplate(&standIns[i], path.Index(i))
		}
		def.checked = c.checked[def.spec.Name]
	}
}

// checkUnusedTemplates checks the expressions of templates that no task uses, as far as that is possible without a task.
func (c *compiler) checkUnusedTemplates() {
	for _, spec := range c.spec.Templates {
		if def := c.templates[spec.Name]; !def.used {
			for _, s := range def.expressions {
				c.compileStringExpressions(compiledExpressions{}, s.text, s.path, &expressionScope{compiler: c, anyTask: true}, expr.Anything)
			}
		}
	}
}

func (c *compiler) compileGraph(g *graphDef, path *field.Path) {
	g.byName = map[string]*taskDef{}
	if g.spec.Parallelism < 0 {
		c.AddErrors(field.Invalid(g.path.Child("parallelism"), g.spec.Parallelism, "must be at least 1; leave it out for no bound"))
	}
	defs := make([]*taskDef, len(g.spec.Tasks))
	for i := range defs {
		defs[i] = c.newTaskDef(&g.spec.Tasks[i], path.Index(i))
		name := defs[i].spec.Name
		if g.outer != nil && g.outer.byName[name] != nil {
			c.AddErrors(field.Invalid(path.Index(i).Child("name"), name, "duplicate: "+g.outer.byName[name].path.String()+" has this name too; rename one"))
		}
		if g.byName[name] == nil {
			g.byName[name] = defs[i]
		}
	}
	standIns := make([]v1alpha1.Task, len(defs))
	for i, def := range defs {
		standIns[i] = *c.compileTask(def, g)
	}
	outputs := map[string]bool{}
	for i, output := range g.spec.Outputs {
		path := g.path.Child("outputs").Index(i)
		c.CheckUniqueName(output.Name, "output", outputs, path.Child("name"))
		if len(output.Value.Raw) == 0 {
			c.AddErrors(field.Required(path.Child("value"), "give the output a value, such as ${{ tasks.NAME.outputs.NAME }}"))
		}
		c.compileJSONExpressions(g.texts, &output.Value, path.Child("value"), &expressionScope{compiler: c, graph: g}, expr.Anything)
	}

	d := c.CheckGraph(standIns, &c.program.settings, c.checked, path)
	if len(c.Errors) > 0 {
		return
	}
	for i, def := range defs {
		def.withDummyValues = d.Tasks[i]
	}
	g.sortTasksByDependencies(defs)
}

// sortTasksByDependencies fills g.tasks in dependency order, and otherwise keeps the order of the spec.
func (g *graphDef) sortTasksByDependencies(defs []*taskDef) {
	placed := map[*taskDef]bool{}
	var place func(def *taskDef)
	place = func(def *taskDef) {
		if placed[def] {
			return
		}
		placed[def] = true
		for _, parent := range def.after {
			parent.dependents = append(parent.dependents, def)
			place(parent)
		}
		def.index, g.tasks = len(g.tasks), append(g.tasks, def)
	}
	for _, def := range defs {
		place(def)
	}
}

// checkRecursion reports each graph that calls itself with no condition that could end the recursion.
func (c *compiler) checkRecursion() {
	const open, done = 1, 2
	state := map[*graphDef]int{}
	var visit func(g *graphDef)
	visit = func(g *graphDef) {
		state[g] = open
		for _, name := range slices.Sorted(maps.Keys(g.byName)) {
			switch def := g.byName[name]; {
			case def.call == nil || def.spec.When != nil || def.spec.ForEach != nil || state[def.call] == done:
			case state[def.call] == open:
				c.AddErrors(field.Invalid(def.path.Child("graph"), def.spec.Graph, "this recurs without end; give the task a condition in when"))
			default:
				visit(def.call)
			}
		}
		state[g] = done
	}
	for _, g := range c.program.graphs {
		if state[g] == 0 {
			visit(g)
		}
	}
}

// compileStringExpressions compiles a string that has an expression, and stores the result in into.
func (c *compiler) compileStringExpressions(into compiledExpressions, s string, path *field.Path, scope *expressionScope, want expr.RequiredType) {
	scope.optionalInputs, scope.outerOutputs = nil, nil
	compiled, err := c.expressions.Compile(s, scope.checkReference, want)
	if err != nil {
		c.AddErrors(field.Forbidden(path, err.Error()))
		return
	}
	into[s] = compiled
	c.warnOfInputsNeverGiven(scope.optionalInputs, path)
	if def := scope.task; def != nil {
		def.textsWithPaths = append(def.textsWithPaths, expressionWithPath{compiled, path, scope.inTemplate})
		c.warnOfOutputsThatMayBeMissing(def, compiled, scope.outerOutputs, path)
	}
}

// compileJSONExpressions compiles the expressions in the strings of a JSON value. want is the type that the result must have, and
// applies only if the whole value is one string.
func (c *compiler) compileJSONExpressions(into compiledExpressions, value *v1alpha1.Value, path *field.Path, scope *expressionScope, want expr.RequiredType) {
	if value == nil {
		return
	}
	if !isString(value) {
		want = expr.Anything
	}
	_, err := expr.FromSpecJSONReplacingStrings(value.Raw, func(s string) (expr.Value, error) {
		if expr.ContainsExpression(s) {
			c.compileStringExpressions(into, s, path, scope, want)
		}
		return expr.Null, nil
	})
	if err != nil {
		c.AddErrors(field.Invalid(path, field.OmitValueType{}, err.Error()))
	}
}

func isString(value *v1alpha1.Value) bool { return len(value.Raw) > 0 && value.Raw[0] == '"' }

// suggestName returns a "did you mean" hint. It gives none after many errors, because thousands of searches would take
// quadratic time.
func suggestName[T any](c *compiler, name string, known map[string]T) string {
	if len(c.Errors) >= 50 {
		return ""
	}
	return text.DidYouMean(name, maps.Keys(known))
}
