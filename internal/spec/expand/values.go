package expand

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/expr"
	"github.com/duopool/duopool/internal/text"
)

// exprEvaluator evaluates the expressions of one task, with the variables that the task sees.
type exprEvaluator struct {
	texts compiledExpressions
	vars  expr.Vars
	used  *expr.EvaluationCost
	// inArguments says whether values are escaped in the fields where the kubelet expands $(NAME).
	inArguments expr.EscapeMode
}

func (t *taskTree) evaluatorFor(n *taskNode) *exprEvaluator {
	e := t.evaluatorInGroup(n.at, n.def.reads, n.def.readsOuter, n.def.texts, &n.used)
	if n.setItemVariables(e.vars); n.def.readsAttempt {
		e.vars["attempt"] = attemptVariableForExpressions(1, "pod")
	}
	return e
}

func (n *taskNode) setItemVariables(vars expr.Vars) {
	if n.item != nil {
		vars["index"] = expr.Int(int(n.position))
	}
	if n.item != nil && n.item != &unknownItem {
		vars["item"] = *n.item
	}
}

func (t *taskTree) evaluatorInGroup(s *siblingTaskGroup, reads, readsOuter []*taskDef, texts compiledExpressions, used *expr.EvaluationCost) *exprEvaluator {
	tasks := map[string]expr.Value{}
	for _, def := range reads {
		if n := s.nodes[def.index]; n.phase != "" {
			tasks[def.spec.Name] = n.resultForExpressions()
		}
	}
	workflow := t.runningVar
	if s.finally && t.outcome == "" {
		workflow = expr.MapOf(t.workflow)
	} else if s.finally {
		fields := maps.Clone(t.workflow)
		fields["phase"] = expr.String(string(t.outcome))
		maps.Copy(fields, t.finallyFields)
		workflow = expr.MapOf(fields)
		for _, def := range readsOuter {
			tasks[def.spec.Name] = t.mainTasks.nodes[def.index].resultForExpressions()
		}
	}
	return &exprEvaluator{texts, expr.Vars{"params": s.graph.unit.paramsVar, "inputs": expr.MapOf(s.inputs), "tasks": expr.MapOf(tasks), "workflow": workflow}, used, s.graph.unit.inArguments}
}

// withExpressionsAndVars returns a copy of the evaluator that looks up compiled expressions in texts, and also sees extraVars.
func (e *exprEvaluator) withExpressionsAndVars(texts compiledExpressions, extraVars expr.Vars) *exprEvaluator {
	vars := maps.Clone(e.vars)
	maps.Copy(vars, extraVars)
	return &exprEvaluator{texts, vars, e.used, e.inArguments}
}

// withMergedInputs returns an evaluator that sees both sets of inputs. If both have a name, the second set wins.
func (e *exprEvaluator) withMergedInputs(first, second map[string]expr.Value) *exprEvaluator {
	inputs := map[string]expr.Value{}
	maps.Copy(inputs, first)
	maps.Copy(inputs, second)
	return e.withExpressionsAndVars(e.texts, expr.Vars{"inputs": expr.MapOf(inputs)})
}

// evaluateValue evaluates a JSON value whose strings may have expressions.
func (e *exprEvaluator) evaluateValue(raw *v1alpha1.Value) (expr.Value, error) {
	if raw == nil {
		return expr.Null, nil
	}
	return expr.FromSpecJSONReplacingStrings(raw.Raw, func(s string) (expr.Value, error) {
		if !expr.ContainsExpression(s) {
			return expr.String(s), nil
		}
		return e.texts[s].Value(e.vars, e.used)
	})
}

// evaluateInputs evaluates a task's inputs. If skipErrors is true, inputs that cannot be evaluated are left out.
func (e *exprEvaluator) evaluateInputs(def *taskDef, skipErrors bool) (map[string]expr.Value, *field.Error) {
	inputs := map[string]expr.Value{}
	for _, name := range slices.Sorted(maps.Keys(def.spec.Inputs)) {
		value, err := e.evaluateValue(new(def.spec.Inputs[name]))
		if err == nil {
			inputs[name] = value
		} else if !skipErrors {
			return nil, fieldError(def.path.Child("inputs").Key(name), err)
		}
	}
	return inputs, nil
}

// evaluateOutputDefaults returns the default values of a task's outputs, leaving out any that cannot be evaluated.
func (e *exprEvaluator) evaluateOutputDefaults(def *taskDef) map[string]expr.Value {
	if len(def.spec.Outputs) == 0 {
		return nil
	}
	values := map[string]expr.Value{}
	for _, output := range def.spec.Outputs {
		if value, err := e.evaluateOutput(output.Default, output.Format); err == nil && output.Default != nil {
			values[output.Name] = value
		}
	}
	return values
}

// evaluateOutput evaluates the value or the default of an output.
func (e *exprEvaluator) evaluateOutput(raw *v1alpha1.Value, format v1alpha1.OutputFormat) (expr.Value, error) {
	value, err := e.evaluateValue(raw)
	if err != nil || format == v1alpha1.OutputJSON {
		return value, err
	}
	s, err := value.Text()
	return expr.String(s), err
}

func (e *exprEvaluator) evaluateItemName(source string, item *taskNode) (string, error) {
	switch {
	case source == "":
		return strconv.Itoa(int(item.position)), nil
	case !expr.ContainsExpression(source):
		return source, nil
	}
	vars := maps.Clone(e.vars)
	item.setItemVariables(vars)
	name, err := e.texts[source].Render(vars, e.used, expr.AsIs)
	if err == nil && (name == "" || len(name) > maxItemNameBytes || strings.ContainsRune(name, 0)) {
		err = fmt.Errorf("%s gives %s, but a name has 1 to %d bytes", text.SingleLine(source, 100), expr.String(name), maxItemNameBytes)
	}
	return name, err
}

// evaluateAndConvert evaluates a field, and converts the result to the type that the field takes.
func evaluateAndConvert[T any](e *exprEvaluator, raw *v1alpha1.Value, as func(expr.Value) (T, error)) (T, error) {
	value, err := e.evaluateValue(raw)
	if err != nil {
		var zero T
		return zero, err
	}
	converted, err := as(value)
	if err != nil && raw != nil && isString(raw) {
		source, _ := strconv.Unquote(string(raw.Raw)) // The source text is needed only for the message.
		err = fmt.Errorf("%s: %w", text.SingleLine(source, 100), err)
	}
	return converted, err
}

func asBool(v expr.Value) (bool, error) {
	b, ok := v.Bool()
	if !ok {
		return false, fmt.Errorf("must be true or false, not %s", v)
	}
	return b, nil
}

func asList(v expr.Value) ([]expr.Value, error) {
	switch length, ok := v.Len(); {
	// Go and jq often write an empty list as null.
	case v == expr.Null:
		return nil, nil
	case !ok && v.IsString():
		return nil, fmt.Errorf("must be a list, not the text %s; an output needs format: JSON for that", v)
	case !ok:
		return nil, fmt.Errorf("must be a list, not %s", v)
	case length > MaxBatchedItems:
		return nil, fmt.Errorf("has %d items, and the limit is %d, or %d with batch; give each item more of the work", length, MaxTasks, MaxBatchedItems)
	}
	items, _ := v.Items()
	return items, nil
}

func asIntegerWithMinimum(v expr.Value, least int) (int, error) {
	s, err := v.Text()
	n, malformed := strconv.Atoi(s)
	if errors.Join(err, malformed) != nil || n < least {
		return 0, fmt.Errorf("must be a whole number of at least %d, not %s", least, v)
	}
	return n, nil
}

func integerConverterWithMinimum(least int) func(expr.Value) (int, error) {
	return func(v expr.Value) (int, error) { return asIntegerWithMinimum(v, least) }
}
