package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/duopool/duopool/internal/spec/manifest"
)

func (a *app) validateCommand() *cobra.Command {
	in := &inputFiles{checkHistories: true}
	cmd := &cobra.Command{
		Use:   "validate FILE...",
		Short: "Report every mistake in Workflows, templates and schedules, with file, line and field",
		Long: `Report every mistake in Workflows, templates and schedules, with file, line and field.

It agrees with the CRD and the controller on what is valid, but for the checks of a pod that only
an API server can make, such as a missing image or a mount with no volume.`,
		Example: a.formatExamples("validate photos.yaml", "validate -R pipelines/") + "\n  helm template ./chart | " + a.name + " validate -",
		RunE: func(_ *cobra.Command, args []string) error {
			workflows, err := a.readValidWorkflows(in, args)
			for _, w := range workflows {
				fmt.Fprintf(a.stdout, "%s is valid %s\n", w.Name(), describeValidWorkflow(w))
			}
			for i := 0; err == nil && i < len(in.histories); i++ {
				fmt.Fprintf(a.stdout, "%s is valid (a history of %d tasks)\n", in.histories[i].Name, len(in.histories[i].Spec.Tasks))
			}
			return err
		},
	}
	in.addFileFlags(cmd)
	in.addPoolsAndParameterFlags(cmd)
	return cmd
}

func describeValidWorkflow(w *manifest.Workflow) string {
	if w.Pipeline == nil {
		return fmt.Sprintf("as far as shows without the WorkflowTemplate %s; add its file to check the rest", w.Object.Spec.From)
	}
	g := w.Pipeline.InitialGraph()
	switch {
	case g == nil:
		return "(a template with parameters that each run must give)"
	case len(g.Assumptions) > 0:
		return fmt.Sprintf("(tasks: about %d)", g.PodCount())
	}
	return fmt.Sprintf("(tasks: %d, edges: %d)", g.PodCount(), len(g.Edges))
}
