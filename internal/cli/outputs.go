package cli

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/internal/view/report"
)

func newOutputsCommand(a *app) *cobra.Command {
	var format textOrJSON
	cmd := &cobra.Command{
		Use:               "outputs NAME [TASK [OUTPUT]]",
		Short:             "Print outputs whole; with OUTPUT, only that value",
		Example:           a.formatExamples("outputs survey", "outputs survey total summary", "outputs survey -o json"),
		Args:              requireArgs("a Workflow's name", 3),
		ValidArgsFunction: a.completeWorkflowOrTaskName,
		RunE: func(cmd *cobra.Command, args []string) error {
			all, err := readOutputs(cmd.Context(), a, args[0], args[1:])
			if err != nil {
				return err
			}
			if len(args) == 3 {
				value, found := all[args[1]][args[2]]
				if !found {
					return fmt.Errorf("the task %s has no output %q%s", args[1], args[2], text.DidYouMean(args[2], maps.Keys(all[args[1]])))
				}
				all[args[1]] = map[string]json.RawMessage{args[2]: value}
			}
			if format.json {
				return printJSON(a.stdout, all)
			}
			printOutputs(a.stdout, all, len(args) == 3)
			return nil
		},
	}
	format.addTo(cmd)
	return cmd
}

// readOutputs returns a run's outputs, or only those of the first of tasks.
func readOutputs(ctx context.Context, a *app, name string, tasks []string) (report.OutputsByTask, error) {
	c, wf, err := a.connectAndGetWorkflow(ctx, name)
	var all report.OutputsByTask
	var known []string
	if err == nil {
		all, known = a.newRunReport(wf).Outputs(), taskNames(wf)
	} else {
		stored, err := c.getRecordIfWorkflowIsGone(ctx, name, err)
		if err != nil {
			return nil, err
		}
		all = report.OutputsOfRecord(stored)
		known = slices.Collect(maps.Keys(all))
		a.printToStderr("warning: only the record of %s is left, which has the small outputs, as text", stored.Spec.Workflow)
	}
	switch {
	case len(tasks) == 0:
		return all, nil
	case all[tasks[0]] != nil:
		return report.OutputsByTask{tasks[0]: all[tasks[0]]}, nil
	case slices.Contains(known, tasks[0]):
		return nil, fmt.Errorf("the task %s has no outputs, or has not succeeded; %s says which", tasks[0], a.suggestedCommand(c.namespace, "status", name))
	}
	return nil, fmt.Errorf("%s has no task %q%s", name, tasks[0], text.DidYouMean(tasks[0], slices.Values(known)))
}

// printOutputs gives a pipe the exact bytes of a value that is asked for alone. Anything else goes without control characters.
func printOutputs(w io.Writer, all report.OutputsByTask, valueOnly bool) {
	for _, task := range slices.Sorted(maps.Keys(all)) {
		for _, name := range slices.Sorted(maps.Keys(all[task])) {
			value := dag.OutputTextOf(v1alpha1.Value{Raw: all[task][name]}, v1alpha1.OutputText)
			if !valueOnly {
				fmt.Fprintf(w, "%s %s: ", text.ReplaceUnprintable(task), text.ReplaceUnprintable(name))
			}
			for line := range strings.SplitSeq(value, "\n") {
				if !valueOnly || isTerminal(w) {
					line = text.ReplaceUnprintable(line)
				}
				fmt.Fprintln(w, line)
			}
		}
	}
}
