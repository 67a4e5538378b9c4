package expand

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expr"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/internal/spec/strictjson"
	"github.com/duopool/duopool/internal/text"
)

// evaluatePodTaskFields evaluates the expressions of a task that has a pod. While some results are missing, it evaluates only the
// durations, delays and size.
func (t *taskTree) evaluatePodTaskFields(n *taskNode, e *exprEvaluator) *field.Error {
	def := n.def
	own, problem := e.evaluateInputs(def, n.pending)
	if problem != nil {
		return problem
	}
	// If the task and its enclosing graph both have an input of the same name, the task's own fields see the graph's input,
	// and the task's template sees the task's input.
	inTemplate := e
	if len(own) > 0 {
		inTemplate, e = e.withMergedInputs(n.at.inputs, own), e.withMergedInputs(own, n.at.inputs)
	}

	spec, problem := e.evaluateTaskFields(n)
	if !n.pending && problem == nil {
		spec.Locks, problem = e.evaluateLockNames(def.spec.Locks, def.path.Child("locks"))
	} else {
		spec.Locks = def.withDummyValues.Spec.Locks
	}
	if spec.Object != nil && problem == nil {
		spec.Object, problem = t.evaluateManifest(n, e)
	}
	for i := 0; i < len(spec.Consumes) && !n.pending; i++ {
		from, err := e.evaluateValue(&def.spec.Consumes[i].From)
		if err == nil {
			spec.Consumes[i].From.Raw, err = from.JSON()
		}
		if err != nil {
			problem = cmp.Or(problem, fieldError(def.path.Child("consumes").Index(i).Child("from"), err))
		}
	}
	template := def.template.checked
	if len(def.template.expressions) > 0 && !t.forDisplay && !n.pending && problem == nil {
		template, problem = t.evaluatePodTemplate(def.template, inTemplate)
	}
	if problem != nil {
		return problem
	}

	c := dag.NewChecker(t.nodePools)
	task := c.CheckTask(spec, template, &t.settings, def.path)
	n.outputDelay = c.ParseDelay(spec.OutputDelay, def.path.Child("outputDelay"))
	for i, input := range spec.InputDelays {
		if n.inputDelays == nil {
			n.inputDelays = map[string][2]int64{}
		}
		n.inputDelays[input.From] = c.ParseDelay(input.Delay, def.path.Child("inputDelays").Index(i))
	}
	if len(c.Errors) > 0 {
		return c.Errors[0]
	}
	if n.task, n.values, n.valuesOnSuccess = &task, e.evaluateOutputDefaults(def), nil; spec.Batch != nil {
		n.batchKey = task.BatchKey()
	}
	for i, output := range def.spec.Outputs {
		if output.Value != nil && !n.pending && !def.readsObject(output.Value) {
			value, err := e.evaluateOutput(output.Value, output.Format)
			if err != nil {
				return fieldError(def.path.Child("outputs").Index(i).Child("value"), err)
			}
			if n.valuesOnSuccess == nil {
				n.valuesOnSuccess = map[string]expr.Value{}
			}
			n.valuesOnSuccess[output.Name] = value
		}
		if _, known := n.values[output.Name]; output.Default != nil && !known && !n.pending {
			_, err := e.evaluateValue(output.Default)
			return fieldError(def.path.Child("outputs").Index(i).Child("default"), cmp.Or(err, errors.New("cannot be written as text")))
		}
	}
	return nil
}

// evaluateTaskFields returns a copy of a task's spec with the expressions of its text fields evaluated.
func (e *exprEvaluator) evaluateTaskFields(n *taskNode) (spec *v1alpha1.Task, problem *field.Error) {
	spec = replaceTaskExpressions(n.def.spec, n.def.path, func(s string, r taskFieldKind, path *field.Path) string {
		if n.pending && r != runTime && r != waitTime && r != workSize {
			return dummyValueForField(r)
		}
		rendered, err := e.renderField(s, r)
		switch {
		case err == nil:
			return rendered
		case !n.pending:
			problem = cmp.Or(problem, fieldError(path, err))
		case r == runTime && n.assumption == "":
			n.assumption = fmt.Sprintf("%s takes %s", n.name, dag.GuessedDuration)
		}
		return dummyValueForField(r)
	})
	spec.Name = n.name
	return spec, problem
}

// fanOutItemsDifferOnlyInPods reports whether the items of a fan-out differ only in their pods. The items then have the same condition,
// durations and computed outputs.
func (def *taskDef) fanOutItemsDifferOnlyInPods() bool {
	spec := def.spec
	computed := slices.ContainsFunc(spec.Outputs, func(o v1alpha1.Output) bool { return o.Value != nil || o.Default != nil })
	return spec.When == nil && !computed && spec.Size == nil && spec.Resources == nil && spec.Checkpoint == nil && spec.Object == nil && len(spec.Consumes) == 0 &&
		!expr.ContainsExpression(fmt.Sprint(spec.Duration, spec.Flavors, spec.OutputDelay, spec.InputDelays))
}

// templateSharingKey has those properties of an evaluated template that matter before a pod is created. Tasks for which they are
// equal can share one template until then.
type templateSharingKey struct {
	def *templateDef
	// resources are the task's own, as they are written.
	resources *v1alpha1.TaskResources
	width     pools.PerFlavor[int32]
	// labelled has the flavors on which the pod has Kueue's queue label, and queued those on which that label is not empty.
	labelled, queued pools.FlavorSet
}

// useSharedDummySpecToSaveMemory saves memory in large runs. It replaces the evaluated spec and template of a task in a fan-out or a graph with
// ones that many tasks share. Graph.TaskForAttempt evaluates the task's own values again when its pod is created.
func (t *taskTree) useSharedDummySpecToSaveMemory(n *taskNode) {
	standIn := &n.def.withDummyValues
	if n.kind != Pod || n.in.owner == nil || n.def.spec.Object != nil || n.task.LearnedFlavors() != standIn.LearnedFlavors() {
		return
	}
	kind := templateSharingKey{def: n.def.template, resources: n.def.spec.Resources}
	for flavor := range t.settings.Flavors.All() {
		pod := &n.task.Template.On[flavor.ID]
		kind.width[flavor.ID] = int32(pod.Width)
		if queue, labelled := pod.Labels[naming.LabelKueueQueue]; labelled {
			kind.labelled |= pools.SetOf(flavor.ID)
			if queue != "" {
				kind.queued |= pools.SetOf(flavor.ID)
			}
		}
	}
	t.templateOf[kind] = cmp.Or(t.templateOf[kind], n.task.Template)
	n.task.Spec, n.task.Template = standIn.Spec, t.templateOf[kind]
}

func (n *taskNode) hasSpecWithDummyValues() bool {
	return n.kind == Pod && n.task.Spec == n.def.withDummyValues.Spec
}

// evaluateTaskForAttempt evaluates a task's expressions again with the `attempt` variable of one attempt, and leaves n unchanged. n
// itself is always evaluated with a dummy value for that variable, so that all attempts have the same fingerprint.
func (t *taskTree) evaluateTaskForAttempt(n *taskNode, attempt naming.Attempt) (*evaluatedTask, *field.Error) {
	again := *n
	again.used = t.newCostOfRepeating(n)
	e := t.evaluatorFor(&again)
	e.vars["attempt"] = attemptVariableForExpressions(int(attempt.Number), attempt.PodName(t.owner, types.UID(t.ownerUID)))
	return &again.evaluatedTask, t.evaluatePodTaskFields(&again, e)
}

func attemptVariableForExpressions(number int, podName string) expr.Value {
	return expr.MapOf(map[string]expr.Value{"number": expr.Int(number), "podName": expr.String(podName)})
}

// renderField returns the text of a field, or an error if a container could not be given that text.
func (e *exprEvaluator) renderField(s string, r taskFieldKind) (string, error) {
	compiled := e.texts[s]
	if r == runTime || r == waitTime {
		rendered, err := compiled.Render(e.vars, e.used, expr.AsIs)
		rendered = strings.TrimSpace(rendered)
		if _, malformed := time.ParseDuration(rendered); err == nil && rendered != "" && rendered != string(v1alpha1.DurationAuto) && malformed != nil {
			err = fmt.Errorf("%s gives %s, which is no duration such as 90s", text.SingleLine(s, 100), expr.String(rendered))
		}
		return rendered, err
	}
	rendered, err := compiled.Render(e.vars, e.used, r == argument && e.inArguments)
	switch {
	case err != nil:
	case strings.ContainsRune(rendered, 0):
		err = fmt.Errorf("%s has a NUL character, which no container can be given; encode it, as with base64", text.SingleLine(s, 100))
	case r == script && len(rendered) > dag.MaxScriptBytes:
		err = fmt.Errorf("the script is %d bytes with its values, and the limit is %d", len(rendered), dag.MaxScriptBytes)
	case r != script && len(rendered) > dag.MaxArgumentBytes:
		err = fmt.Errorf("%s is %d bytes, and Linux allows an argument or a variable 128 KiB; use the value in a script", text.SingleLine(s, 100), len(rendered))
	// An empty script becomes a newline, because a task with no script would run its template's command.
	case r == script && rendered == "":
		rendered = "\n"
	}
	return rendered, err
}

func (t *taskTree) evaluatePodTemplate(def *templateDef, e *exprEvaluator) (*dag.Template, *field.Error) {
	const mostTemplates = 1000
	var problem *field.Error
	spec := replaceTemplateStrings(def.spec, def.checked.Path, func(s string, slot strictjson.StringLocation) json.RawMessage {
		replacement, err := e.evaluateTemplateString(s, slot)
		if err != nil {
			problem = cmp.Or(problem, fieldError(slot.Path, err))
		}
		return replacement
	})
	if problem != nil {
		return nil, problem
	}
	raw, _ := json.Marshal(spec) // A template that came from JSON always encodes.
	e.used.Bytes += len(raw)
	key := dag.Hash(string(raw))
	if t.templates[key] == nil {
		c := dag.NewChecker(t.nodePools)
		template := c.CheckTemplate(spec, def.checked.Path)
		if len(c.Errors) > 0 {
			return nil, c.Errors[0]
		}
		// The cache is bounded, because each item of a fan-out may have a different template.
		if len(t.templates) >= mostTemplates {
			clear(t.templates)
		}
		t.templates[key] = template
	}
	return t.templates[key], nil
}

// evaluateTemplateString returns the JSON that replaces a string in a template, or nil to keep the string.
func (e *exprEvaluator) evaluateTemplateString(s string, slot strictjson.StringLocation) (json.RawMessage, error) {
	if !slot.Inserted && !expr.ContainsExpression(s) {
		return nil, nil
	}
	r := plainText
	if expandedByKubelet.MatchString(slot.Path.String()) {
		r = argument
	}
	switch {
	case slot.Inserted && r == argument && e.inArguments == expr.ForKubelet:
		return jsonString(text.EscapeForKubelet(s)), nil
	case slot.Inserted:
		return nil, nil
	case e.texts[s].IsSingleExpression() && (slot.Wants != reflect.String || slot.IntOrString):
		value, err := e.texts[s].Value(e.vars, e.used)
		if err != nil {
			return nil, err
		}
		// The value is a string, as a task's output is by default. This field needs another type, so the string is read as
		// JSON.
		if asText, _ := value.Text(); value.IsString() && json.Valid([]byte(asText)) {
			return json.RawMessage(asText), nil
		}
		return value.JSON()
	}
	rendered, err := e.renderField(s, r)
	return jsonString(rendered), err
}
