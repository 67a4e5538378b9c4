package cli

import (
	"cmp"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/duopool/duopool/internal/spec/manifest"
)

func (a *app) validateCommand() *cobra.Command {
	in, format := &inputFiles{checkHistories: true}, textOrJSON{}
	cmd := &cobra.Command{
		Use:   "validate FILE...",
		Short: "Report every mistake in Workflows, templates and schedules, with file, line and field",
		Long: `Report every mistake in Workflows, templates and schedules, with file, line and field.

It agrees with the CRD and the controller on what is valid, but for the checks of a pod that only
an API server can make, such as a missing image or a mount with no volume.`,
		Example: a.formatExamples("validate photos.yaml", "validate -R pipelines/") + "\n  helm template ./chart | " + a.name + " validate -",
		RunE: func(_ *cobra.Command, args []string) error {
			workflows, err := a.readValidWorkflows(in, args)
			if format.json {
				return cmp.Or(printValidationJSON(a.stdout, in.diagnostics, err), err)
			}
			for _, w := range workflows {
				fmt.Fprintf(a.stdout, "%s is valid %s\n", w.Name(), describeValidWorkflow(w))
			}
			for i := 0; err == nil && i < len(in.histories); i++ {
				fmt.Fprintf(a.stdout, "%s is valid (a history of %d tasks)\n", in.histories[i].Name, len(in.histories[i].Spec.Tasks))
			}
			return err
		},
	}
	format.addTo(cmd)
	in.addFileFlags(cmd)
	in.addPoolsAndParameterFlags(cmd)
	return cmd
}

func describeValidWorkflow(w *manifest.Workflow) string {
	if w.Pipeline == nil {
		return fmt.Sprintf("as far as shows without the %s; add its file to check the rest", w.UnavailableTemplate)
	}
	g := w.Pipeline.InitialGraph()
	switch {
	case w.HasOnlyGraphs():
		return fmt.Sprintf("(graphs for others to use: %d)", len(w.Object.Spec.Graphs))
	case g == nil:
		return "(a template with parameters that each run must give)"
	case len(g.Assumptions) > 0:
		return fmt.Sprintf("(tasks: about %d)", g.PodCount())
	}
	return fmt.Sprintf("(tasks: %d, edges: %d)", g.PodCount(), len(g.Edges))
}

func printValidationJSON(w io.Writer, problems []manifest.Diagnostic, err error) error {
	result := struct {
		Valid    bool                  `json:"valid"`
		Error    string                `json:"error,omitempty"`
		Problems []manifest.Diagnostic `json:"problems"`
	}{Valid: err == nil, Problems: append([]manifest.Diagnostic{}, problems...)}
	if err != nil {
		result.Error = err.Error()
	}
	return printJSON(w, result)
}
