package expand

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/expr"
	"github.com/duopool/duopool/internal/text"
)

// expressionScope says which names the expressions in one field may read, and records which names they do read.
type expressionScope struct {
	*compiler
	// graph is nil where no task can be read, and task is nil outside a task.
	graph *graphDef
	task  *taskDef
	// ownInputs are the inputs that the task gives its own pod.
	ownInputs                       map[string]v1alpha1.Value
	perItem, perAttempt, inTemplate bool
	// seesObject is true in the conditions and the outputs of an object task.
	seesObject bool
	// anyTask is true while checking a template that no task uses. An expression may then read any name that some task could
	// supply.
	anyTask bool

	reads, readsOuter []*taskDef
	files             []fileReference
	readsItem         bool
	// optionalInputs and outerOutputs describe the string with expressions that was compiled last. optionalInputs are the
	// names that it reads as inputs.?NAME. outerOutputs are the outputs of spec.tasks that it requires, if the string belongs
	// to a task of spec.finally.
	optionalInputs []string
	outerOutputs   []outputReference
}

var workflowFields = map[string]expr.StaticType{
	"name": expr.SafeString, "namespace": expr.SafeString, "uid": expr.SafeString, "phase": expr.SafeString,
	"createdAt": expr.SafeOther, "scheduledAt": expr.SafeOther, "endedAt": expr.SafeOther, "failures": expr.Unknown,
	"reason": expr.SafeString, "message": expr.AnyString,
}

var workflowFieldsOnlyForFinally = []string{"endedAt", "failures", "reason", "message"}

var attemptFields = map[string]expr.StaticType{"number": expr.SafeOther, "podName": expr.SafeString}

// checkReference returns the type of a reference such as tasks.a.outputs.b, or an error if the reference cannot be read in this
// field. It implements expr.VariableTypeLookup.
func (n *expressionScope) checkReference(ref expr.VariableRef, requiredSegments int) (expr.StaticType, error) {
	switch root := ref[0]; {
	case !slices.Contains(expr.Variables, root):
		return 0, fmt.Errorf("%s is not defined%s", root, n.hintForUnknownVariable(root))
	case root == "params":
		if len(ref) > 1 && n.paramErrors[ref[1]] != nil {
			return 0, n.paramErrors[ref[1]]
		}
		return referencedFieldType(ref, 1, n.paramTypes), cmp.Or(checkReferenceSegment(n, ref, 1, n.paramTypes, "no parameter is named"), checkHasFields(ref, n.paramTypes))
	case root == "workflow":
		err := checkReferenceSegment(n, ref, 1, workflowFields, "workflow has no field")
		if len(ref) > 1 && slices.Contains(workflowFieldsOnlyForFinally, ref[1]) && n.graph != nil && n.graph == n.program.main {
			err = fmt.Errorf("%s is known only to the finally tasks", ref[:2])
		}
		return referencedFieldType(ref, 1, workflowFields), err
	case root == "object" && !n.seesObject:
		return 0, errors.New("object is defined only in successWhen, failureWhen and the outputs of a task with an object")
	case n.anyTask, root == "object":
		return expr.Unknown, nil
	case root == "attempt" && !n.perAttempt:
		return 0, errors.New("attempt is defined only in what makes a task's pod")
	case root == "attempt":
		n.task.readsAttempt = true
		return referencedFieldType(ref, 1, attemptFields), checkReferenceSegment(n, ref, 1, attemptFields, "attempt has number and podName, and no")
	case root == "inputs":
		return n.checkInputReference(ref, requiredSegments)
	case root == "tasks":
		return n.checkTaskReference(ref, requiredSegments)
	case !n.perItem:
		return 0, fmt.Errorf("%s is defined only for the items of a task with forEach%s; a graph takes it through inputs", root, n.errorSuffixNamingCallingTask())
	}
	n.readsItem = true
	if ref[0] == "index" {
		return expr.SafeOther, nil
	}
	return expr.Unknown, nil
}

func (n *expressionScope) hintForUnknownVariable(name string) string {
	if _, isParameter := n.paramTypes[name]; isParameter {
		return "; did you mean params." + name + "?"
	}
	if hint := text.DidYouMean(name, slices.Values(expr.Variables)); hint != "" {
		return hint
	}
	return "; an expression sees " + strings.Join(slices.DeleteFunc(slices.Clone(expr.Variables), func(v string) bool { return v == "object" && !n.seesObject }), ", ")
}

// errorSuffixNamingCallingTask returns a note for an error in a template, which says which task uses the template.
func (n *expressionScope) errorSuffixNamingCallingTask() string {
	if !n.inTemplate {
		return ""
	}
	return fmt.Sprintf(" (%s uses this template)", n.task.path)
}

// checkReferenceSegment checks that one segment of a dotted reference, such as x in params.x, is among the known names. index is the
// segment's position. A reference that ends before that position is valid.
func checkReferenceSegment[T any](n *expressionScope, ref expr.VariableRef, index int, known map[string]T, errorPrefix string) error {
	if len(ref) <= index {
		return nil
	}
	if _, ok := known[ref[index]]; ok {
		return nil
	}
	// CEL reads a.b-c as a subtraction, so a name with a dash or a dot needs brackets.
	for _, name := range slices.Sorted(maps.Keys(known)) {
		if strings.HasPrefix(name, ref[index]+"-") || strings.HasPrefix(name, ref[index]+".") {
			return fmt.Errorf("%s %q; did you mean %s[%q]?", errorPrefix, ref[index], ref[:index], name)
		}
	}
	return fmt.Errorf("%s %q%s%s", errorPrefix, ref[index], n.errorSuffixNamingCallingTask(), suggestName(n.compiler, ref[index], known))
}

// referencedFieldType returns the type of a dotted reference, such as workflow.name, if its last segment is at index and is one of the
// known names.
func referencedFieldType(ref expr.VariableRef, index int, known map[string]expr.StaticType) expr.StaticType {
	if len(ref) != index+1 {
		return expr.Unknown
	}
	return known[ref[index]]
}

// checkHasFields refuses a reference such as params.epochs.count, whose second name is declared with a type that has no fields.
func checkHasFields(ref expr.VariableRef, known map[string]expr.StaticType) error {
	if len(ref) > 2 && known[ref[1]] != expr.Unknown && known[ref[1]] != expr.DeclaredObject {
		return fmt.Errorf("%s is declared with a type other than object, so it has no field %q", ref[:2], ref[2])
	}
	return nil
}

func (n *expressionScope) checkInputReference(ref expr.VariableRef, requiredSegments int) (expr.StaticType, error) {
	if len(ref) > 1 && requiredSegments == 1 {
		n.optionalInputs = append(n.optionalInputs, ref[1])
		return expr.Unknown, nil
	}
	known := map[string]expr.StaticType{}
	if n.graph != nil {
		for name, schema := range n.graph.inputSchemas {
			known[name] = schema.StaticType()
		}
	}
	for name := range n.ownInputs {
		known[name] = expr.Unknown
	}
	return referencedFieldType(ref, 1, known), cmp.Or(checkReferenceSegment(n, ref, 1, known, "no input is named"), checkHasFields(ref, known))
}

var taskFields = map[string]expr.StaticType{
	"outputs": expr.Unknown, "files": expr.Unknown, "phase": expr.SafeString, "phases": expr.SafeOther,
	"startedAt": expr.SafeOther, "finishedAt": expr.SafeOther, "exitCode": expr.SafeOther, "reason": expr.SafeString,
}

func (n *expressionScope) checkTaskReference(ref expr.VariableRef, requiredSegments int) (expr.StaticType, error) {
	if n.graph == nil {
		return 0, errors.New("no task can be read here")
	}
	if len(ref) < 2 {
		return 0, errors.New(`name the task, as in tasks.NAME or tasks["NAME"], so that it is known what to wait for`)
	}
	def := n.graph.byName[ref[1]]
	switch outer := n.graph.outer; {
	case def != nil && def == n.task:
		return 0, errors.New("a task cannot read its own result")
	case def != nil:
		n.reads = append(n.reads, def)
	case outer != nil && outer.byName[ref[1]] != nil:
		def = outer.byName[ref[1]]
		n.readsOuter = append(n.readsOuter, def)
	default:
		known := maps.Clone(n.graph.byName)
		if outer != nil {
			maps.Copy(known, outer.byName)
		}
		return 0, checkReferenceSegment(n, ref, 1, known, "no task here is named")
	}
	if err := checkReferenceSegment(n, ref, 2, taskFields, "a task has no field"); err != nil || len(ref) <= 3 || (ref[2] != "files" && ref[2] != "outputs") {
		return referencedFieldType(ref, 2, taskFields), err
	}
	if def.call != nil && def.call.unavailable {
		return expr.Unknown, nil
	}
	if ref[2] == "files" {
		if n.graph.byName[ref[1]] == def {
			n.files = append(n.files, fileReference{def, ref[3]})
		}
		return expr.Unknown, checkReferenceSegment(n, ref, 3, def.expressionTypesOfFiles(), "the task "+ref[1]+" produces no file")
	}
	if requiredSegments >= 4 && n.graph.byName[ref[1]] != def {
		n.outerOutputs = append(n.outerOutputs, outputReference{def, ref[3]})
	}
	outputs := def.outputTypes()
	return referencedFieldType(ref, 3, outputs), checkReferenceSegment(n, ref, 3, outputs, "the task "+ref[1]+" has no output")
}
