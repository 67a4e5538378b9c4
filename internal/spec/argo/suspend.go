package argo

import (
	"slices"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
)

// translateIntoApproval translates a suspend template. One with a duration approves itself after that time.
func (b *resolvedTemplateCall) translateIntoApproval(task *v1alpha1.Task) *taskOutputs {
	fields, s := b.template.fields.clone(), b.scopeWithInlinedInputs()
	task.Approval, task.Timeout = &v1alpha1.Approval{}, s.translateTimeout(fields)
	if len(task.Locks) > 0 {
		task.Locks = nil
		b.warnOfBehaviorChange(b.template.synchronization, "an approval holds no lock; put the lock on the steps template around it")
	}
	if pause := b.decodeObject(fields.pop("suspend")); pause.has("duration") {
		length := s.translateTagsInField(pause.pop("duration"))
		written, constant := length.asConstant()
		if !constant {
			written = celFromPattern(textKind, "cel.bind(d, §0, d.matches('^[0-9]+$') ? d + 's' : d)", length.toCEL()).asManifestExpression()
		} else if digitsOnly.MatchString(written) {
			written += "s"
		}
		task.Approval.AutoApproveAfter = v1alpha1.Duration(written)
	}
	r, outputs := &taskOutputs{outputs: map[string]string{}}, b.decodeObject(fields.pop("outputs"))
	for _, item := range b.decodeList(outputs.pop("parameters")) {
		output := b.translateSuppliedOutput(b.decodeObject(item), s)
		task.Approval.Outputs, r.outputs[output.Name] = append(task.Approval.Outputs, output), output.Name
	}
	b.reportUnusedFields(outputs)
	b.reportUnusedFieldsOfPodlessTemplate(fields)
	return r
}

// translateSuppliedOutput translates an output that a person fills in. As in Argo's UI, an input of the same name describes it.
func (b *resolvedTemplateCall) translateSuppliedOutput(o jsonObject, s *variableScope) v1alpha1.ApprovalOutput {
	output, from := v1alpha1.ApprovalOutput{Name: popAndDecode[string](b.importer, o, "name")}, b.decodeObject(o.fieldAt("valueFrom"))
	if !from.has("supplied") {
		output.Default = jsonValue(s.translateComputedOutput(o).renderForJSONField())
		return output
	}
	for _, d := range b.template.parameters {
		if declared := b.decodeObject(d.at); d.name == output.Name && b.arguments[d.name] != nil {
			output.Default = jsonValue(b.arguments[d.name].value.renderForJSONField())
			output.Description = literalText(unquotedJSONText(declared.fieldAt("description").raw)).String()
			for _, choice := range b.decodeList(declared.fieldAt("enum")) {
				output.Enum = append(output.Enum, s.translateTagsInField(choice).String())
			}
		}
	}
	if from.has("default") {
		output.Default = jsonValue(s.translateTagsInField(from.fieldAt("default")).renderForJSONField())
	}
	// Argo does not check the default against the enum.
	if output.Default != nil && len(output.Enum) > 0 && !slices.Contains(output.Enum, dag.OutputTextOf(*output.Default, output.Format)) {
		output.Enum = append(output.Enum, dag.OutputTextOf(*output.Default, output.Format))
	}
	return output
}
