package expand

import (
	"maps"
	"slices"

	"k8s.io/apimachinery/pkg/util/validation"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expr"
)

// taskDef is a task as the spec defines it, after it has been checked and its expressions have been compiled.
type taskDef struct {
	spec *v1alpha1.Task
	path *field.Path
	unit *specUnit
	// call is the graph that the task runs, and template is the template of its pod. One of the two is set, unless the task
	// has `fail` or `approval`.
	call     *graphDef
	template *templateDef
	// withDummyValues is the task with a valid dummy value in place of each expression.
	withDummyValues dag.Task
	texts           compiledExpressions
	// textsWithPaths lists the strings with expressions in the task and in its template, compiled, with their field paths.
	textsWithPaths []expressionWithPath

	// index is the task's position in graphDef.tasks.
	index int
	// after lists the tasks that this task waits for. reads lists the tasks whose results this task reads, and whenReads
	// lists those that its `when` reads. upstream lists the tasks whose fingerprints go into this task's fingerprint. It
	// leaves out tasks that only decide whether or how often this task runs, so that a new item in a list does not rerun the
	// other items.
	after, reads, whenReads, upstream []*taskDef
	// readsOuter is set for a finally task, and lists the tasks of spec.tasks whose results it reads.
	readsOuter []*taskDef
	// fileReads are the files of other tasks that this task consumes.
	fileReads []fileReference
	// dependents are the tasks that wait for this task.
	dependents []*taskDef
	// whenPerItem is true if the task's condition applies to each item, and not to the whole fan-out.
	whenPerItem  bool
	readsAttempt bool
	// reading caches which parameters and inputs the task's expressions read. It is nil until a run with a DurationHistory
	// needs it.
	reading *paramsAndInputsRead
}

type expressionWithPath struct {
	*expr.InterpolatedText
	path       *field.Path
	inTemplate bool
}

// outputTypes returns the types of the task's outputs, by name.
func (def *taskDef) outputTypes() map[string]expr.StaticType {
	types := map[string]expr.StaticType{}
	if def.call != nil {
		for _, output := range def.call.spec.Outputs {
			types[output.Name] = expr.Unknown
		}
	}
	for _, output := range def.spec.Outputs {
		if types[output.Name] = expr.Unknown; output.Format != v1alpha1.OutputJSON && def.spec.ForEach == nil {
			types[output.Name] = expr.AnyString
		}
	}
	return types
}

func (c *compiler) newTaskDef(spec *v1alpha1.Task, path *field.Path) *taskDef {
	def := &taskDef{spec: spec, path: path, texts: compiledExpressions{}, call: c.graphCalledBy(spec), unit: c.unit}
	switch {
	case spec.Graph != "" && spec.Uses != nil:
		c.AddErrors(field.Forbidden(path.Child("uses"), "uses stands in place of graph; remove one of the two"))
	case spec.Graph != "" && def.call == nil:
		c.AddErrors(field.Invalid(path.Child("graph"), spec.Graph, "no graph has this name"+suggestName(c, spec.Graph, c.graphs)))
	case !dag.HasPod(spec):
	case dag.UsesPlainTemplate(spec, len(c.spec.Templates)):
		def.template = c.plainTemplate()
	case spec.Template == "" && len(c.spec.Templates) == 1:
		def.template = c.templates[c.spec.Templates[0].Name]
	default:
		def.template = c.templates[spec.Template]
	}
	if spec.Approval != nil {
		c.ForbidFields(path, "a person fills in an approval's outputs; move these into approval.outputs", map[string]bool{"outputs": len(spec.Outputs) > 0})
		def.spec = withOutputsOfApproval(spec)
	}
	return def
}

func (c *compiler) plainTemplate() *templateDef {
	if c.plain == nil {
		c.plain = &templateDef{spec: c.PlainTemplate().Spec, checked: c.PlainTemplate()}
	}
	return c.plain
}

// compileTask compiles a task's expressions and finds its dependencies. It returns a copy of the task for package dag to
// check, with dummy values in place of the expressions and with every dependency in dependsOn.
func (c *compiler) compileTask(def *taskDef, g *graphDef) *v1alpha1.Task {
	spec, at := def.spec, def.path
	scope := func(perItem bool) *expressionScope {
		return &expressionScope{compiler: c, graph: g, task: def, perItem: perItem && spec.ForEach != nil}
	}
	when, list, itemName, body := scope(true), scope(false), scope(true), scope(true)
	c.compileJSONExpressions(def.texts, spec.When, at.Child("when"), when, expr.Bool)
	c.compileJSONExpressions(def.texts, spec.ForEach, at.Child("forEach"), list, expr.List)
	c.compileJSONExpressions(def.texts, spec.Parallelism, at.Child("parallelism"), list, expr.Anything)
	c.compileJSONExpressions(def.texts, spec.ExpectedItems, at.Child("expectedItems"), list, expr.Anything)
	c.compileJSONExpressions(def.texts, spec.MaxFailures, at.Child("maxFailures"), list, expr.Anything)
	c.compileJSONExpressions(def.texts, spec.Batch, at.Child("batch"), list, expr.Anything)
	if expr.ContainsExpression(spec.ItemName) {
		c.compileStringExpressions(def.texts, spec.ItemName, at.Child("itemName"), itemName, expr.Anything)
	}
	c.checkWhenAndFanOutFields(def)
	if body.perAttempt = dag.HasPod(spec); expr.ContainsExpression(spec.Fail) {
		c.compileStringExpressions(def.texts, spec.Fail, at.Child("fail"), body, expr.Anything)
	}
	for _, name := range slices.Sorted(maps.Keys(spec.Inputs)) {
		c.compileJSONExpressions(def.texts, new(spec.Inputs[name]), at.Child("inputs").Key(name), body, expr.Anything)
	}

	// A lock's name is no part of what the task does, so the tasks that it reads are not upstream.
	locks := scope(true)
	locks.ownInputs = spec.Inputs
	c.compileLocks(def.texts, spec.Locks, at.Child("locks"), locks)
	if spec.Approval != nil {
		c.compileApproval(def, body)
	}
	var standIn *v1alpha1.Task
	if !body.perAttempt {
		standIn = c.checkTaskWithoutPod(def)
	} else {
		standIn = c.compileTaskWithPod(def, body)
	}

	// A finally task needs no edge from a main task, because all main tasks have ended before it starts.
	standIn.DependsOn = slices.DeleteFunc(slices.Clone(spec.DependsOn), func(name string) bool { return g.outer != nil && g.outer.byName[name] != nil })
	var explicit []*taskDef
	for _, name := range standIn.DependsOn {
		if parent := g.byName[name]; parent != nil {
			explicit = append(explicit, parent)
		}
	}
	def.whenPerItem, def.whenReads = when.readsItem, unionOfTasks(when.reads)
	def.reads, def.upstream = unionOfTasks(when.reads, list.reads, itemName.reads, locks.reads, body.reads), unionOfTasks(explicit, body.reads)
	def.readsOuter, def.after = unionOfTasks(when.readsOuter, list.readsOuter, itemName.readsOuter, locks.readsOuter, body.readsOuter), unionOfTasks(explicit, def.reads)
	for _, parent := range def.reads {
		standIn.DependsOn = append(standIn.DependsOn, parent.spec.Name)
	}
	return standIn
}

func unionOfTasks(lists ...[]*taskDef) (all []*taskDef) {
	seen := map[*taskDef]bool{}
	for _, def := range slices.Concat(lists...) {
		if !seen[def] {
			all, seen[def] = append(all, def), true
		}
	}
	return all
}

// checkWhenAndFanOutFields checks the literal values of the fields that say whether and how often a task runs.
func (c *compiler) checkWhenAndFanOutFields(def *taskDef) {
	spec := def.spec
	literal := func(name string, raw *v1alpha1.Value, check func(expr.Value) error) {
		if raw == nil || expr.ContainsExpression(string(raw.Raw)) && (isString(raw) || name == "forEach") {
			return
		}
		value, _ := expr.FromSpecJSON(raw.Raw) // compileValue has reported any error.
		if err := check(value); err != nil {
			c.AddErrors(field.Forbidden(def.path.Child(name), err.Error()+"; an expression stands in ${{ }}"))
		}
	}
	literal("when", spec.When, func(v expr.Value) error { _, err := asBool(v); return err })
	literal("forEach", spec.ForEach, func(v expr.Value) error { _, err := asList(v); return err })
	literal("parallelism", spec.Parallelism, func(v expr.Value) error { _, err := asIntegerWithMinimum(v, 1); return err })
	literal("expectedItems", spec.ExpectedItems, func(v expr.Value) error { _, err := asIntegerWithMinimum(v, 0); return err })
	literal("maxFailures", spec.MaxFailures, func(v expr.Value) error { _, err := failureLimitConverter(0)(v); return err })
	literal("batch", spec.Batch, func(v expr.Value) error { _, err := asBatchSize(v); return err })
	if spec.ForEach != nil && spec.MaxFailures != nil && spec.AllowFailure {
		c.AddErrors(field.Forbidden(def.path.Child("maxFailures"), "allowFailure lets every item fail; remove one of the two"))
	}
	if spec.ForEach == nil {
		c.ForbidFields(def.path, "this is for a task with forEach; add that, or remove this",
			map[string]bool{"itemName": spec.ItemName != "", "parallelism": spec.Parallelism != nil, "expectedItems": spec.ExpectedItems != nil, "maxFailures": spec.MaxFailures != nil, "batch": spec.Batch != nil})
	}
}

func (c *compiler) checkTaskWithoutPod(def *taskDef) *v1alpha1.Task {
	spec := def.spec
	why := "a task that runs a graph has no pod of its own; put this on the graph's tasks"
	switch {
	case spec.Fail != "":
		why = "a task with fail runs nothing; remove one of the two"
		c.ForbidFields(def.path, why, map[string]bool{"graph": spec.Graph != "", "uses": spec.Uses != nil, "retries": spec.Retries != 0, "approval": spec.Approval != nil, "locks": len(spec.Locks) > 0})
	case spec.Approval != nil:
		why = "an approval has no pod; remove one of the two"
		c.ForbidFields(def.path, why, map[string]bool{"graph": spec.Graph != "", "uses": spec.Uses != nil, "retries": spec.Retries != 0})
		c.ForbidFields(def.path, "an approval holds no lock; put the lock on the Workflow, or on a task that calls a graph with the approval in it", map[string]bool{"locks": len(spec.Locks) > 0})
	case spec.Retries < 0 || spec.Retries > dag.MaxRetries:
		c.AddErrors(field.Invalid(def.path.Child("retries"), spec.Retries, validation.InclusiveRangeError(0, dag.MaxRetries)))
	}
	c.ForbidFields(def.path, why, map[string]bool{
		"template": spec.Template != "", "command": len(spec.Command) > 0, "args": len(spec.Args) > 0, "env": len(spec.Env) > 0,
		"produces": len(spec.Produces) > 0, "consumes": len(spec.Consumes) > 0, "script": spec.Script != "", "outputs": len(spec.Outputs) > 0 && spec.Approval == nil, "duration": spec.Duration != v1alpha1.PoolDurations{},
		"outputDelay": spec.OutputDelay != v1alpha1.Delay{}, "inputDelays": len(spec.InputDelays) > 0, "size": spec.Size != nil, "timeout": spec.Timeout != "" && spec.Approval == nil,
		"retryErrors": spec.RetryErrors != nil, "noRetryOn": len(spec.NoRetryOn) > 0, "umask": spec.Umask != nil, "interruptible": spec.Interruptible != nil,
		"flavors": len(spec.Flavors) > 0, "resources": spec.Resources != nil, "checkpoint": spec.Checkpoint != nil,
		"image": spec.Image != "", "cache": spec.Cache != nil, "object": spec.Object != nil, "http": spec.HTTP != nil,
	})
	c.ForbidFields(def.path, "only items that are each one pod can share a pod; put forEach and batch on a task with a command", map[string]bool{"batch": spec.Batch != nil, "batchMode": spec.BatchMode != ""})
	if def.call != nil && !def.call.unavailable {
		c.checkInputsOfCall(def)
	}
	return &v1alpha1.Task{Name: spec.Name, Graph: spec.Graph, Uses: spec.Uses, Fail: spec.Fail, Approval: spec.Approval}
}

func (c *compiler) compileTaskWithPod(def *taskDef, scope *expressionScope) *v1alpha1.Task {
	spec := def.spec
	writesOutput := slices.ContainsFunc(spec.Outputs, func(o v1alpha1.Output) bool { return o.Value == nil })
	if c.program.needsRunner == nil && (spec.Script != "" || spec.Batch != nil || spec.HTTP != nil || spec.Umask != nil || spec.Checkpoint != nil || dag.HasAutoMemory(spec.Resources) || writesOutput || len(spec.Produces)+len(spec.Consumes) > 0) {
		c.program.needsRunner = def.path
	}
	if c.program.needsStore == nil && len(spec.Produces) > 0 {
		c.program.needsStore = def.path.Child("produces")
	}
	if c.program.needsStore == nil && spec.Checkpoint != nil {
		c.program.needsStore = def.path.Child("checkpoint")
	}
	c.program.consumes = c.program.consumes || len(spec.Consumes) > 0
	c.program.usesCache, scope.ownInputs = c.program.usesCache || spec.Cache != nil, spec.Inputs
	standIn := replaceTaskExpressions(spec, def.path, func(s string, r taskFieldKind, path *field.Path) string {
		c.compileStringExpressions(def.texts, s, path, scope, expr.Anything)
		return dummyValueForField(r)
	})
	for i, output := range spec.Outputs {
		c.compileJSONExpressions(def.texts, output.Default, def.path.Child("outputs").Index(i).Child("default"), scope, expr.Anything)
		scope.seesObject = spec.Object != nil
		c.compileJSONExpressions(def.texts, output.Value, def.path.Child("outputs").Index(i).Child("value"), scope, expr.Anything)
		scope.seesObject = false
	}
	if standIn.Locks = withDummyLockNames(spec.Locks); spec.Object != nil {
		standIn.Object = c.compileObject(def, scope)
	}
	scope.files = nil
	for i := range spec.Consumes {
		c.compileJSONExpressions(def.texts, &spec.Consumes[i].From, def.path.Child("consumes").Index(i).Child("from"), scope, expr.Anything)
	}
	def.fileReads = scope.files
	if def.template != nil {
		def.template.used, scope.inTemplate = true, true
		for _, s := range def.template.expressions {
			c.compileStringExpressions(def.texts, s.text, s.path, scope, expr.Anything)
		}
	}
	c.warnOfUnquotedValues(def)
	c.warnOfOutputsConvertedToText(def)
	return standIn
}
