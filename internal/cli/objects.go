package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/text"
)

// parseKind returns the Kubernetes kind that a word such as "workflows", "dwf" or "schedule" stands for.
func parseKind(word string) (string, error) {
	switch strings.TrimSuffix(strings.TrimSuffix(strings.ToLower(word), "."+v1alpha1.GroupVersion.Group), "s") {
	case "workflow", "dwf", "run":
		return v1alpha1.WorkflowKind, nil
	case "workflowtemplate", "dwt", "template":
		return v1alpha1.WorkflowTemplateKind, nil
	case "clusterworkflowtemplate", "dcwt", "clustertemplate":
		return v1alpha1.ClusterWorkflowTemplateKind, nil
	case "cronworkflow", "dcw", "schedule":
		return v1alpha1.CronWorkflowKind, nil
	case "backfill", "dbf":
		return v1alpha1.BackfillKind, nil
	case "durationhistory", "durationhistorie", "ddh", "history", "historie":
		return v1alpha1.DurationHistoryKind, nil
	}
	return "", usageErrorf("%q is not one of workflows, templates, clustertemplates, schedules, backfills and histories", word)
}

func (a *app) listCommand() *cobra.Command {
	var everywhere, deleted bool
	var selector string
	var format textOrJSON
	cmd := &cobra.Command{
		Use:       "list [workflows | templates | clustertemplates | schedules | backfills | histories]",
		Aliases:   []string{"ls"},
		Short:     "List Workflows, WorkflowTemplates, CronWorkflows, Backfills or DurationHistories",
		Example:   a.formatExamples("list", "list -A -l team=vision", "list schedules"),
		Args:      cobra.MaximumNArgs(1),
		ValidArgs: []string{"workflows", "templates", "clustertemplates", "schedules", "backfills", "histories"},
		RunE: func(cmd *cobra.Command, args []string) error {
			kind, err := parseKind(cmp.Or(append(args, "workflows")...))
			if err != nil {
				return err
			}
			if deleted && kind != v1alpha1.WorkflowKind {
				return usageErrorf("--deleted is only for workflows")
			}
			c, err := a.connect()
			if err != nil {
				return err
			}
			if everywhere || kind == v1alpha1.ClusterWorkflowTemplateKind {
				c.namespace = metav1.NamespaceAll
			}
			if format.json {
				return c.listAsJSON(cmd.Context(), a.stdout, kind, selector, deleted)
			}
			return a.printObjectTable(cmd.Context(), c, kind, selector, deleted)
		},
	}
	format.addTo(cmd)
	cmd.Flags().BoolVarP(&everywhere, "all-namespaces", "A", false, "list those of every namespace")
	cmd.Flags().BoolVar(&deleted, "deleted", false, "also list the runs of which only the record is left")
	cmd.Flags().StringVarP(&selector, "selector", "l", "", "list only those with these `labels`, such as team=vision")
	return cmd
}

// printObjectTable prints the objects of a kind. It asks the API server for a table, as kubectl does, so that the objects' statuses need
// not be downloaded.
func (a *app) printObjectTable(ctx context.Context, c *cluster, kind, selector string, deleted bool) error {
	result := c.Duopool.Get().Namespace(c.namespace).Resource(client.ResourceNameOfKind(kind)).Param("labelSelector", selector).
		SetHeader("Accept", "application/json;as=Table;g=meta.k8s.io;v=v1").Do(ctx)
	raw, _ := result.Raw()
	var table metav1.Table
	if err := cmp.Or(client.ExplainMissingCRD(result.Error()), json.Unmarshal(raw, &table)); err != nil {
		return err
	}
	if kind == v1alpha1.WorkflowKind {
		replacePlannedWithActualTimes(&table)
	}
	for _, column := range []string{"Tick", "Late", "Missed"} {
		showColumnIfAnyRowHasIt(&table, column)
	}
	if deleted {
		table.ColumnDefinitions = append(table.ColumnDefinitions, metav1.TableColumnDefinition{Name: "Note"})
		err := c.forEachDeletedRun(ctx, selector, func(stored *v1alpha1.WorkflowRecord, name, note string) {
			table.Rows = append(table.Rows, tableRowForRecord(&table, stored, name, note))
		})
		if err != nil {
			return err
		}
	}
	if len(table.Rows) == 0 {
		a.printToStderr("No %s in %s.", kind, cmp.Or(c.namespace, "any namespace"))
		return nil
	}
	out := tabwriter.NewWriter(a.stdout, 0, 0, 3, ' ', 0)
	printRow := func(namespace string, cell func(column int) string) {
		var cells []string
		if c.namespace == metav1.NamespaceAll && kind != v1alpha1.ClusterWorkflowTemplateKind {
			cells = []string{namespace}
		}
		for i, column := range table.ColumnDefinitions {
			if column.Priority == 0 {
				cells = append(cells, text.SingleLine(cell(i), 253))
			}
		}
		fmt.Fprintln(out, strings.Join(cells, "\t"))
	}
	printRow("NAMESPACE", func(i int) string { return strings.ToUpper(table.ColumnDefinitions[i].Name) })
	for _, row := range table.Rows {
		var object metav1.PartialObjectMetadata
		_ = json.Unmarshal(row.Object.Raw, &object) // If the metadata cannot be decoded, the namespace is left empty.
		printRow(object.Namespace, func(i int) string {
			if i >= len(row.Cells) || row.Cells[i] == nil {
				return "-"
			}
			return fmt.Sprint(row.Cells[i])
		})
	}
	return out.Flush()
}

func showColumnIfAnyRowHasIt(table *metav1.Table, name string) {
	i := slices.IndexFunc(table.ColumnDefinitions, func(c metav1.TableColumnDefinition) bool { return c.Name == name })
	if i >= 0 && slices.ContainsFunc(table.Rows, func(row metav1.TableRow) bool { return i < len(row.Cells) && row.Cells[i] != nil }) {
		table.ColumnDefinitions[i].Priority = 0
	}
}

// replacePlannedWithActualTimes replaces the table's Makespan and Optimal columns with the time that each finished run took. Those columns
// describe the plan, which may be based on guessed durations.
func replacePlannedWithActualTimes(table *metav1.Table) {
	column := func(name string) int {
		return slices.IndexFunc(table.ColumnDefinitions, func(c metav1.TableColumnDefinition) bool { return c.Name == name })
	}
	phase, makespan, optimal, expected := column("Phase"), column("Makespan"), column("Optimal"), column("Expected")
	if min(phase, makespan, optimal, expected) < 0 {
		return
	}
	table.ColumnDefinitions[makespan].Name, table.ColumnDefinitions[optimal].Priority = "Took", 1
	for _, row := range table.Rows {
		if len(row.Cells) < len(table.ColumnDefinitions) {
			continue
		}
		if row.Cells[makespan] = nil; v1alpha1.WorkflowPhase(fmt.Sprint(row.Cells[phase])).Finished() {
			row.Cells[makespan], row.Cells[expected] = row.Cells[expected], nil
		}
	}
}

func (a *app) deleteCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "delete NAME...",
		Short: "Delete Workflows with their pods and outputs, or templates and schedules",
		Long: `Delete Workflows with their pods and outputs, or templates and schedules.

A Workflow that is deleted does not run its finally tasks; to run them, cancel it first.
Deleting a schedule deletes its runs. Deleting a template leaves its runs as they are.
Deleting a backfill starts no further run of it, and stops none.`,
		Example: a.formatExamples("delete photos survey", "delete template/survey schedule/nightly"),
		Args:    requireArgs("a Workflow's name", math.MaxInt),
		ValidArgsFunction: func(cmd *cobra.Command, _ []string, word string) ([]string, cobra.ShellCompDirective) {
			return a.completeWorkflowOrTaskName(cmd, nil, word)
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			kinds := make([]string, len(args))
			for i, arg := range args {
				var err error
				if kinds[i], args[i], err = splitKindAndName(arg, v1alpha1.WorkflowKind); err != nil {
					return err
				}
			}
			c, err := a.connect()
			if err != nil {
				return err
			}
			for i, name := range args {
				failure := c.Delete(cmd.Context(), kinds[i], c.namespace, name)
				if err = errors.Join(err, failure); failure == nil {
					fmt.Fprintf(a.stdout, "%s.duopool.io/%s deleted\n", strings.ToLower(kinds[i]), name)
				}
			}
			return err
		},
	}
}
