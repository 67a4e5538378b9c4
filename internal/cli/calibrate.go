package cli

import (
	"fmt"

	"github.com/spf13/cobra"
)

func (a *app) calibrateCommand() *cobra.Command {
	m := &measureDurationsOptions{}
	var from string
	cmd := &cobra.Command{
		Use:   "calibrate FILE --from NAME",
		Short: "Print a manifest with a finished run's durations; duration: auto is usually simpler",
		Long: `Print a manifest with the durations of a run that has finished.

Most Workflows do not need this: write "duration: {a: auto, b: auto}", and Duopool learns from ordinary runs.
Each task that succeeded gets its time on the pool where it ran. Comments, order and layout stay.`,
		Example: a.formatExamples("calibrate photos.yaml --from photos", "calibrate photos.yaml --from photos --in-place"),
		RunE: func(cmd *cobra.Command, args []string) error {
			w, err := a.readWorkflowToMeasure(cmd.Context(), m, args, from)
			if err != nil {
				return err
			}
			c, err := a.connect()
			if err != nil {
				return err
			}
			if !c.namespaceGiven && w.Object.Namespace != "" {
				c.namespace = w.Object.Namespace
			}
			run, err := c.getWorkflow(cmd.Context(), from)
			if err != nil {
				return err
			}
			if !run.Status.Phase.Finished() {
				return fmt.Errorf("%s has not finished; %s waits for that", run.Name, a.suggestedCommand(run.Namespace, "status", run.Name, "--watch"))
			}
			return a.writeMeasuredDurations(m, w, measuredDurations(w, run))
		},
	}
	m.addFlags(cmd)
	cmd.Flags().StringVar(&from, "from", "", "the Workflow in the cluster, by `name`, whose run to read")
	// These calls fail only if the flag does not exist.
	_ = cmd.MarkFlagRequired("from")
	_ = cmd.RegisterFlagCompletionFunc("from", func(cmd *cobra.Command, _ []string, word string) ([]string, cobra.ShellCompDirective) {
		return a.completeWorkflowOrTaskName(cmd, nil, word)
	})
	return cmd
}
