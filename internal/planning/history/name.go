package history

import (
	"cmp"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/naming"
)

// NameForWorkflow returns the name of the history that a Workflow reads and adds to, or "" if it has none. spec is the Workflow's
// spec merged with its template's.
func NameForWorkflow(wf *v1alpha1.Workflow, spec *v1alpha1.WorkflowSpec) string {
	if !dag.UsesHistory(spec) {
		return ""
	}
	// Runs of the same template, CronWorkflow or generateName share a history. Otherwise each run would have its own,
	// and would learn nothing from the others.
	return cmp.Or(spec.History, naming.PipelineName(wf))
}
