package dag

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/text"
)

// maxApprovalTextBytes limits each text of an approval, since the status repeats them.
const maxApprovalTextBytes = 4 << 10

// CheckApproval checks an approval task whose expressions have been evaluated.
func (c *Checker) CheckApproval(spec *v1alpha1.Task, path *field.Path) Task {
	approval, at, names := spec.Approval, path.Child("approval"), map[string]bool{}
	c.parseDuration(approval.AutoApproveAfter, at.Child("autoApproveAfter"))
	if len(approval.Message) > maxApprovalTextBytes {
		c.AddErrors(field.TooLong(at.Child("message"), "", maxApprovalTextBytes))
	}
	for i, output := range approval.Outputs {
		at := at.Child("outputs").Index(i)
		c.CheckUniqueName(output.Name, "output", names, at.Child("name"))
		if format := output.Format; format != "" && format != v1alpha1.OutputText && format != v1alpha1.OutputJSON {
			c.AddErrors(field.NotSupported(at.Child("format"), string(format), []v1alpha1.OutputFormat{v1alpha1.OutputText, v1alpha1.OutputJSON}))
		}
		if d := output.Default; d != nil && len(output.Enum) > 0 && !bytes.Contains(d.Raw, []byte("${{")) && !slices.Contains(output.Enum, OutputTextOf(*d, output.Format)) {
			c.AddErrors(field.NotSupported(at.Child("default"), OutputTextOf(*d, output.Format), output.Enum))
		}
		if output.Default == nil && approval.AutoApproveAfter != "" {
			c.AddErrors(field.Required(at.Child("default"), "with autoApproveAfter nobody may fill this in; give a default"))
		}
	}
	timeout := c.parsePositiveDuration(spec.Timeout, path.Child("timeout"))
	if timeout > 0 && timeout < approval.AutoApproveAfter.Parse() {
		c.Warn(at.Child("autoApproveAfter"), "the task's timeout fails it before then; shorten this, or remove the timeout")
	}
	return Task{Name: spec.Name, Spec: spec, Path: path, Timeout: timeout}
}

// ApprovalOutputs returns the text of each of an approval's outputs, given the values that a person has filled in. The error says
// what is wrong with those.
func ApprovalOutputs(asked []v1alpha1.ApprovalOutput, given map[string]v1alpha1.Value) (v1alpha1.Outputs, error) {
	outputs, names := v1alpha1.Outputs{}, make([]string, len(asked))
	for i, output := range asked {
		names[i] = output.Name
	}
	for _, name := range slices.Sorted(maps.Keys(given)) {
		if !slices.Contains(names, name) {
			return nil, fmt.Errorf("the approval has no output %q%s", name, text.DidYouMean(name, slices.Values(names)))
		}
	}
	for _, output := range asked {
		value, filledIn := given[output.Name]
		if !filledIn && output.Default == nil {
			return nil, fmt.Errorf("the output %s has no default, so give it a value, as with --set %[1]s=VALUE", output.Name)
		} else if !filledIn {
			value = *output.Default
		}
		written := OutputTextOf(value, output.Format)
		if filledIn && len(output.Enum) > 0 && !slices.Contains(output.Enum, written) {
			return nil, fmt.Errorf("the output %s must be one of %s, not %q", output.Name, strings.Join(output.Enum, ", "), written)
		}
		outputs[output.Name] = written
	}
	return outputs, nil
}

// OutputTextOf returns a JSON value as an output of this format stores it.
func OutputTextOf(value v1alpha1.Value, format v1alpha1.OutputFormat) string {
	written := string(value.Raw)
	if format != v1alpha1.OutputJSON {
		_ = json.Unmarshal(value.Raw, &written) // Anything but a string stays as it is written.
	}
	return written
}
