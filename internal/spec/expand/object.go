package expand

import (
	"cmp"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expr"
	"github.com/duopool/duopool/internal/spec/kubeobject"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/spec/strictjson"
)

// compileObject compiles the expressions of a task's object. It returns the object with a dummy value in place of each.
func (c *compiler) compileObject(def *taskDef, scope *expressionScope) *v1alpha1.TaskObject {
	standIn, at := *def.spec.Object, def.path.Child("object")
	manifest := at.Child("manifest")
	standIn.Manifest.Raw = kubeobject.ReplaceStrings(standIn.Manifest.Raw, manifest, func(s string, slot strictjson.StringLocation) json.RawMessage {
		if !expr.ContainsExpression(s) {
			return nil
		}
		if path := slot.Path.String(); path == manifest.Child("apiVersion").String() || path == manifest.Child("kind").String() {
			c.AddErrors(field.Forbidden(slot.Path, "this must be known before the run; write it without an expression"))
			return nil
		}
		c.compileStringExpressions(def.texts, s, slot.Path, scope, expr.Anything)
		return dummyJSONForField(slot)
	})
	scope.seesObject = true
	for _, condition := range []stringWithPath{{standIn.SuccessWhen, at.Child("successWhen")}, {standIn.FailureWhen, at.Child("failureWhen")}} {
		if condition.text != "" {
			c.compileStringExpressions(def.texts, condition.text, condition.path, scope, expr.Bool)
		}
	}
	scope.seesObject = false
	return &standIn
}

// ObjectTasks returns the spec's tasks that have an object, with dummy values in place of their expressions.
func (p *Pipeline) ObjectTasks() (tasks []*dag.Task) {
	if p.tree == nil {
		return nil
	}
	for _, g := range slices.Concat([]*graphDef{p.tree.main, p.tree.finallyTasks.graph}, p.tree.graphs) {
		for _, def := range g.tasks {
			if def.spec.Object != nil {
				tasks = append(tasks, &def.withDummyValues)
			}
		}
	}
	return tasks
}

// evaluateManifest returns a task's object with the expressions of its manifest evaluated. While some results are missing, it
// evaluates those that it can, since the number of replicas matters to the plan.
func (t *taskTree) evaluateManifest(n *taskNode, e *exprEvaluator) (_ *v1alpha1.TaskObject, problem *field.Error) {
	object, at := *n.def.spec.Object, n.def.path.Child("object", "manifest")
	object.Manifest.Raw = kubeobject.ReplaceStrings(object.Manifest.Raw, at, func(s string, slot strictjson.StringLocation) json.RawMessage {
		replacement, err := e.evaluateManifestString(s, slot)
		if err != nil {
			problem, replacement = cmp.Or(problem, fieldError(slot.Path, err)), dummyJSONForField(slot)
		}
		return replacement
	})
	if n.pending {
		return &object, nil
	}
	if parsed, _ := kubeobject.Parse(object.Manifest.Raw, at); problem == nil && parsed != nil && t.namespace != "" && cmp.Or(parsed.Namespace(), t.namespace) != t.namespace {
		problem = field.Forbidden(at.Child("metadata", "namespace"), "an object stays in its Workflow's namespace; remove this field")
	}
	return &object, problem
}

func (e *exprEvaluator) evaluateManifestString(s string, slot strictjson.StringLocation) (json.RawMessage, error) {
	// Where the field's type is unknown, a text that looks like a number must stay a text.
	if slot.Wants == reflect.Interface && expr.ContainsExpression(s) && e.texts[s].IsSingleExpression() {
		value, err := e.texts[s].Value(e.vars, e.used)
		if err != nil {
			return nil, err
		}
		return value.JSON()
	}
	return e.evaluateTemplateString(s, slot)
}

// readsObject reports whether the value of one of the task's outputs reads the task's object.
func (def *taskDef) readsObject(value *v1alpha1.Value) (reads bool) {
	if def.spec.Object == nil || value == nil {
		return false
	}
	_, _ = expr.FromSpecJSONReplacingStrings(value.Raw, func(s string) (expr.Value, error) { // The value has been compiled before.
		reads = reads || (def.texts[s] != nil && slices.ContainsFunc(def.texts[s].Refs(), func(ref expr.VariableRef) bool { return ref[0] == "object" }))
		return expr.Null, nil
	})
	return reads
}

// ObjectVerdict is how an object's attempt has ended. It is zero while the attempt goes on.
type ObjectVerdict struct {
	Succeeded bool
	// Failure says why the attempt has failed.
	Failure string
	// Outputs has those of the task's outputs that read the object.
	Outputs map[string]string
}

// JudgeObject applies the conditions of task i to its object, which is given as JSON along with what its own status says.
func (g *Graph) JudgeObject(i int, attempt naming.Attempt, object []byte, own kubeobject.Outcome) ObjectVerdict {
	n := *g.sources[i]
	spec, at := n.def.spec.Object, n.def.path.Child("object")
	e := g.tree.evaluatorFor(&n)
	inputs, _ := e.evaluateInputs(n.def, true) // The object was made from the same inputs.
	e = e.withMergedInputs(inputs, n.at.inputs)
	e.vars["attempt"] = attemptVariableForExpressions(int(attempt.Number), attempt.PodName(g.tree.owner, types.UID(g.tree.ownerUID)))
	e.vars["object"], _ = expr.FromJSON(object) // It came from the API server.

	failed, failureErr := e.objectMeets(spec.FailureWhen, at.Child("failureWhen"))
	succeeded, successErr := e.objectMeets(spec.SuccessWhen, at.Child("successWhen"))
	kind := g.Tasks[i].Object().Kind().Kind
	switch err := cmp.Or(failureErr, successErr); {
	case err != nil:
		return ObjectVerdict{Failure: err.Error()}
	case failed:
		return ObjectVerdict{Failure: strings.TrimSuffix(fmt.Sprintf("the %s meets failureWhen, %s: %s", kind, spec.FailureWhen, own.Message), ": ")}
	case succeeded, spec.SuccessWhen == "" && (own.Succeeded || !kubeobject.IsJob(kind)):
		return e.successfulVerdict(n.def)
	case own.Failed:
		return ObjectVerdict{Failure: strings.TrimSuffix(fmt.Sprintf("the %s has failed: %s", kind, own.Message), ": ")}
	case own.Succeeded:
		return ObjectVerdict{Failure: fmt.Sprintf("the %s has ended, and successWhen, %s, is false; correct it, or remove it", kind, spec.SuccessWhen)}
	}
	return ObjectVerdict{}
}

func (e *exprEvaluator) objectMeets(condition string, path *field.Path) (bool, error) {
	if condition == "" {
		return false, nil
	}
	holds, err := evaluateAndConvert(e, &v1alpha1.Value{Raw: jsonString(condition)}, asBool)
	if err != nil && !readsAbsentField(err) {
		return false, fmt.Errorf("%s: %w", path, err)
	}
	return holds, nil
}

// readsAbsentField recognises CEL's errors for a missing key or index, which have no types of their own.
func readsAbsentField(err error) bool {
	return strings.Contains(err.Error(), "no such key") || strings.Contains(err.Error(), "index out of")
}

func (e *exprEvaluator) successfulVerdict(def *taskDef) ObjectVerdict {
	// The verdict is kept in an annotation of the object, and all of those together may have 256 KiB.
	const maxOutputBytes = 32 << 10
	verdict, size := ObjectVerdict{Succeeded: true, Outputs: map[string]string{}}, 0
	for i, output := range def.spec.Outputs {
		if !def.readsObject(output.Value) {
			continue
		}
		value, err := e.evaluateOutput(output.Value, output.Format)
		if err != nil && output.Default != nil && readsAbsentField(err) {
			continue
		}
		var encoded []byte
		if err == nil {
			encoded, err = value.JSON()
		}
		if size += len(encoded); err == nil && size > maxOutputBytes {
			err = fmt.Errorf("an object's outputs may have %d KiB in all; read a smaller part of it", maxOutputBytes>>10)
		}
		if err != nil {
			return ObjectVerdict{Failure: fmt.Sprintf("%s: %s", def.path.Child("outputs").Index(i).Child("value"), err)}
		}
		verdict.Outputs[output.Name] = dag.OutputTextOf(v1alpha1.Value{Raw: encoded}, output.Format)
	}
	return verdict
}
