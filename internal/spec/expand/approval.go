package expand

import (
	"cmp"

	"k8s.io/apimachinery/pkg/util/validation/field"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expr"
)

// withOutputsOfApproval returns a copy of an approval task that lists its outputs as a task with a pod does, so that expressions
// read both alike.
func withOutputsOfApproval(spec *v1alpha1.Task) *v1alpha1.Task {
	spec = new(*spec)
	spec.Outputs = nil
	for _, output := range spec.Approval.Outputs {
		spec.Outputs = append(spec.Outputs, v1alpha1.Output{Name: output.Name, Format: output.Format, Default: output.Default})
	}
	return spec
}

func (c *compiler) compileApproval(def *taskDef, scope *expressionScope) {
	scope.ownInputs = def.spec.Inputs
	c.CheckApproval(replaceTaskExpressions(def.spec, def.path, func(s string, r taskFieldKind, path *field.Path) string {
		c.compileStringExpressions(def.texts, s, path, scope, expr.Anything)
		return dummyValueForField(r)
	}), def.path)
	for i, output := range def.spec.Approval.Outputs {
		c.compileJSONExpressions(def.texts, output.Default, def.path.Child("approval", "outputs").Index(i).Child("default"), scope, expr.Anything)
	}
}

func (t *taskTree) evaluateApproval(n *taskNode, e *exprEvaluator) *field.Error {
	own, problem := e.evaluateInputs(n.def, n.pending)
	if problem != nil {
		return problem
	}
	e = e.withMergedInputs(own, n.at.inputs)
	spec, problem := e.evaluateTaskFields(n)
	for i := 0; i < len(spec.Approval.Outputs) && !n.pending; i++ {
		output := &spec.Approval.Outputs[i]
		if output.Default == nil {
			continue
		}
		value, err := e.evaluateOutput(output.Default, output.Format)
		if err == nil {
			output.Default.Raw, err = value.JSON()
		}
		if err != nil {
			problem = cmp.Or(problem, fieldError(n.def.path.Child("approval", "outputs").Index(i).Child("default"), err))
		}
	}
	c := dag.NewChecker(nil)
	task := c.CheckApproval(spec, n.def.path)
	if problem == nil && len(c.Errors) > 0 {
		problem = c.Errors[0]
	}
	if problem == nil {
		n.kind, n.task, n.values = Approval, &task, e.evaluateOutputDefaults(n.def)
	}
	return problem
}

// approvalTask returns the evaluated task of an approval, and the zero value for any other task that has no pod.
func (n *taskNode) approvalTask() dag.Task {
	if n.kind != Approval {
		return dag.Task{}
	}
	return *n.task
}

// questionOf returns what an approval asks, as a text for its fingerprint.
func questionOf(approval *v1alpha1.Approval) string {
	parts := []string{approval.Message}
	for _, output := range approval.Outputs {
		parts = append(parts, output.Name, string(output.Format), string(ptr.Deref(output.Default, v1alpha1.Value{}).Raw), dag.Hash(output.Enum...))
	}
	return dag.Hash(parts...)
}

func replaceApprovalOutputTexts(outputs []v1alpha1.ApprovalOutput, path *field.Path, replace func(*string, taskFieldKind, *field.Path, ...string)) {
	for i := range outputs {
		replace(&outputs[i].Description, plainText, path.Index(i), "description")
		for j := range outputs[i].Enum {
			replace(&outputs[i].Enum[j], plainText, path.Index(i).Child("enum").Index(j))
		}
	}
}
