package history

import (
	"cmp"
	"strings"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
)

// NameOf returns the name of the history that a Workflow reads and adds to, or "". spec is the one that it runs.
func NameOf(wf *v1alpha1.Workflow, spec *v1alpha1.WorkflowSpec) string {
	if !dag.Learns(spec) {
		return ""
	}
	// Runs with generated names would otherwise each learn alone.
	return cmp.Or(spec.History, spec.From, wf.Labels[v1alpha1.LabelCronWorkflow], strings.TrimRight(wf.GenerateName, "-."), wf.Name)
}
