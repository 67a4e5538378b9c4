package cli

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/manifest"
	"github.com/duopool/duopool/internal/view/report"
)

func (a *app) historyCommand() *cobra.Command {
	in := &inputFiles{}
	var output string
	var forget []string
	cmd := &cobra.Command{
		Use:   "history NAME",
		Short: "Show the durations that were learned, how sure they are, and which tasks gain nothing from a GPU",
		Long: `Show the durations that were learned, how sure they are, and which tasks gain nothing from a GPU.

NAME is a DurationHistory, or a Workflow that has one. With -f it is read from a file, and needs no cluster.`,
		Example: a.formatExamples("history survey", "history survey --forget plot.densify", "history -f survey-history.yaml"),
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			var stored *v1alpha1.DurationHistory
			switch name := cmp.Or(args...); {
			case output != "text" && output != "json":
				return usageErrorf("-o must be text or json, not %q", output)
			case len(in.filenames) > 0 && len(forget) > 0:
				return usageErrorf("--forget changes a history in the cluster, so it does not go with -f; remove the task from the file")
			case len(in.filenames) > 0:
				stored, err = a.historyInFiles(in, name)
			case name == "":
				return usageErrorf("give a history's name; `%s list histories` shows them", a.name)
			default:
				stored, err = a.historyInCluster(cmd.Context(), name[strings.LastIndex(name, "/")+1:])
			}
			if err != nil {
				return err
			}
			if len(forget) > 0 {
				c, err := a.connect()
				if err != nil {
					return err
				}
				if stored, err = c.RemoveTasksFromHistory(cmd.Context(), stored, forget); err != nil {
					return err
				}
				a.printToStderr("The history %s has forgotten %s.", stored.Name, strings.Join(forget, ", "))
			}
			for _, mistake := range dag.CheckHistory(&stored.Spec) {
				a.printToStderr("warning: %s", mistake)
			}
			if output == "json" {
				return report.WriteHistoryJSON(a.stdout, stored)
			}
			newTerminal(a.stdout).PrintHistory(stored, time.Now())
			return nil
		},
	}
	in.addFileFlags(cmd)
	cmd.Flags().StringArrayVar(&forget, "forget", nil, "drop the samples and failed trials of this `task`, so that it is measured afresh; may be repeated")
	addOutputFlag(cmd, &output, []string{"text", "json"})
	cmd.ValidArgsFunction = func(cmd *cobra.Command, _ []string, _ string) (names []string, _ cobra.ShellCompDirective) {
		if c, err := a.connect(); err == nil {
			names = c.ObjectNamesOrNil(cmd.Context(), v1alpha1.DurationHistoryKind, c.namespace)
		}
		return names, cobra.ShellCompDirectiveNoFileComp
	}
	return cmd
}

func (a *app) historyInFiles(in *inputFiles, name string) (*v1alpha1.DurationHistory, error) {
	docs, err := in.readDocuments(nil, a.stdin)
	if err != nil {
		return nil, in.addCopyPasteHints(err)
	}
	for _, doc := range slices.DeleteFunc(docs, func(d *manifest.Document) bool { return !d.IsHistory() }) {
		if stored, _ := doc.History(); name == "" || stored.Name == name {
			return stored, nil
		}
	}
	return nil, fmt.Errorf("found no %s in %s", strings.TrimSpace("DurationHistory "+name), strings.Join(in.filenames, ", "))
}

func (a *app) historyInCluster(ctx context.Context, name string) (*v1alpha1.DurationHistory, error) {
	c, err := a.connect()
	if err != nil {
		return nil, err
	}
	stored, wf := &v1alpha1.DurationHistory{}, &v1alpha1.Workflow{}
	err = c.Get(ctx, v1alpha1.DurationHistoryKind, c.namespace, name, stored)
	if err == nil || c.Get(ctx, v1alpha1.WorkflowKind, c.namespace, name, wf) != nil {
		return stored, err
	}
	if wf.Status.History == "" {
		return nil, fmt.Errorf("the Workflow %s has no history; give it spec.history, or a duration of auto", name)
	}
	return stored, c.Get(ctx, v1alpha1.DurationHistoryKind, c.namespace, wf.Status.History, stored)
}

// createHistoryIfAbsent creates a DurationHistory that was read from a file. If the cluster already has one with that name, it is kept,
// because it probably has more measurements.
func (a *app) createHistoryIfAbsent(ctx context.Context, c *cluster, stored *v1alpha1.DurationHistory) {
	stored.ObjectMeta = metav1.ObjectMeta{Name: stored.Name, Namespace: cmp.Or(stored.Namespace, c.namespace), Labels: stored.Labels}
	err := c.Duopool.Post().Namespace(stored.Namespace).Resource(client.ResourceNameOfKind(v1alpha1.DurationHistoryKind)).Param("fieldManager", client.FieldManager).Body(stored).Do(ctx).Error()
	switch {
	case err == nil:
		fmt.Fprintf(a.stdout, "durationhistory.duopool.io/%s created\n", stored.Name)
	case apierrors.IsAlreadyExists(err):
		a.printToStderr("The cluster has a DurationHistory %s already, and keeps it.", stored.Name)
	default:
		a.printToStderr("warning: running without the DurationHistory %s: %s", stored.Name, client.ExplainMissingCRD(err))
	}
}
