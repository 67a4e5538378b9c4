package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/util/duration"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/engine/record"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/internal/view/report"
)

func newCompareCommand(a *app) *cobra.Command {
	var output string
	cmd := &cobra.Command{
		Use:   "compare RUN RUN...",
		Short: "Show the parameters, outputs, times and cost of runs side by side",
		Long: `Show the parameters, outputs, times and cost of runs side by side.

RUN is a Workflow's name, which stands for its latest run, or a record's name as list --deleted
shows it. The Workflow need not exist any more.`,
		Example: a.formatExamples("compare fit-x7k2p fit-m4q9z", "compare fit fit-3c1f0a9b27 -o json"),
		Args:    requireArgs("the names of at least two runs", math.MaxInt),
		ValidArgsFunction: func(cmd *cobra.Command, _ []string, word string) ([]string, cobra.ShellCompDirective) {
			return a.completeWorkflowOrTaskName(cmd, nil, word)
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			switch {
			case len(args) < 2:
				return usageErrorf("give the names of at least two runs")
			case output != "text" && output != "json":
				return usageErrorf("-o must be text or json, not %q", output)
			}
			c, err := a.connect()
			if err != nil {
				return err
			}
			records := make([]*v1alpha1.WorkflowRecord, len(args))
			for i, arg := range args {
				if records[i], err = c.getRecord(cmd.Context(), arg); err != nil {
					return err
				}
			}
			if output == "json" {
				return report.WriteRunComparisonJSON(a.stdout, records)
			}
			newTerminal(a.stdout).PrintRunComparison(records)
			return nil
		},
	}
	addOutputFlag(cmd, &output, []string{"text", "json"})
	return cmd
}

// getRecord gets a run's record. arg is the record's name, or the name of a Workflow, which stands for its latest run. It may have a
// kind before it, as in workflow.duopool.io/photos.
func (c *cluster) getRecord(ctx context.Context, arg string) (*v1alpha1.WorkflowRecord, error) {
	name, err := parseNameOfKind(arg, v1alpha1.WorkflowKind)
	if err != nil {
		return nil, err
	}
	return c.GetRecordOrLatestOfWorkflow(ctx, c.namespace, name)
}

// getRecordIfWorkflowIsGone falls back on a run's record after its Workflow could not be read. openErr is the error from reading the
// Workflow. It returns openErr unless that says that the Workflow does not exist and the record can be read.
func (c *cluster) getRecordIfWorkflowIsGone(ctx context.Context, arg string, openErr error) (*v1alpha1.WorkflowRecord, error) {
	if _, missing := errors.AsType[*client.NotFoundError](openErr); !missing {
		return nil, openErr
	}
	stored, err := c.getRecord(ctx, arg)
	if err != nil {
		return nil, openErr
	}
	return stored, nil
}

// printStatusFromRecord does the work of `duopool status` for a run of which only the record is left. With watch, it fails unless the run
// has succeeded.
func printStatusFromRecord(a *app, stored *v1alpha1.WorkflowRecord, output string, attempts, watch bool) error {
	switch {
	case output == "html":
		return fmt.Errorf("only the record of %s is left, which is too little for a page; leave out -o", stored.Spec.Workflow)
	case attempts:
		data, err := record.UnpackRunDetails(stored)
		if err != nil {
			return err
		}
		if slices.Contains(stored.Spec.Omitted, record.OmittedAttempts) {
			a.printToStderr("The record lacks the run's earliest attempts. Its usage includes them.")
		}
		return printAttempts(a.stdout, data.Attempts, output)
	case output == "json":
		if err := report.WriteRecordJSON(a.stdout, stored); err != nil {
			return err
		}
	default:
		newTerminal(a.stdout).PrintRecord(stored)
	}
	if watch && stored.Spec.Phase != v1alpha1.WorkflowSucceeded {
		return errReported
	}
	return nil
}

// downloadFilesOfDeletedRun does the work of `duopool cp` for a run of which only the record is left. It downloads a task's files that have
// `keep: true`, which outlive their Workflow.
func downloadFilesOfDeletedRun(ctx context.Context, a *app, c *cluster, stored *v1alpha1.WorkflowRecord, taskName, onlyFileName, folder string) error {
	others, err := c.RecordsOfWorkflow(ctx, stored.Namespace, stored.Spec.Workflow)
	if err != nil {
		return err
	}
	var downloads []fileDownload
	var reader *client.StoreReader
	var kept []string
	namesOneTask := slices.ContainsFunc(stored.Spec.KeptFiles, func(file v1alpha1.KeptFile) bool { return file.Task == taskName })
	for _, file := range stored.Spec.KeptFiles {
		kept = append(kept, file.Name+" of "+file.Task)
		item, inside := strings.CutPrefix(file.Task+".", taskName+".")
		if !inside || (namesOneTask && item != "") || (onlyFileName != "" && file.Name != onlyFileName) {
			continue
		}
		if later := record.OverwrittenBy(stored, file, others); later != nil {
			return fmt.Errorf("the file %s of %s has been overwritten by a later run of that name; give %s to fetch that run's", file.Name, file.Task, later.Name)
		}
		if item != "" {
			item = dag.FileNameForItem(strings.TrimSuffix(item, "."))
		}
		downloads = append(downloads, fileDownload{task: file.Task, file: file.Name, target: path.Join(item, file.Name), read: func(w io.Writer) error { return reader.ReadKeptFile(ctx, file, w) }})
	}
	switch {
	case len(kept) == 0:
		return fmt.Errorf("the files of this run of %s are gone; only a file with keep: true outlives its run", stored.Spec.Workflow)
	case len(downloads) == 0:
		return fmt.Errorf("this run of %s has kept no such file; it has kept %s", stored.Spec.Workflow, text.SingleLine(strings.Join(kept, ", "), 300))
	}
	if reader, err = c.NewKeptFileReader(stored, func(message string) { a.printToStderr("%s", message) }); err != nil {
		return err
	}
	defer reader.Close(ctx)
	return a.copyFiles(downloads, folder)
}

// forEachDeletedRun visits each run of which only the record is left. A run that a new runID has
// replaced is listed under its record's name, as is any but the latest run of a name.
func (c *cluster) forEachDeletedRun(ctx context.Context, selector string, visit func(stored *v1alpha1.WorkflowRecord, name, note string)) error {
	selected, err := labels.Parse(selector)
	if err != nil {
		return usageErrorf("-l: %s", err)
	}
	var records []*v1alpha1.WorkflowRecord
	latest := map[[2]string]*v1alpha1.WorkflowRecord{}
	err = c.ForEachRecord(ctx, c.namespace, "", func(whole *v1alpha1.WorkflowRecord) {
		stored := &v1alpha1.WorkflowRecord{ObjectMeta: metav1.ObjectMeta{Namespace: whole.Namespace, Name: whole.Name}, Spec: whole.Spec}
		stored.Spec.Data, stored.Spec.Outputs, stored.Spec.Parameters, stored.Spec.Usage = "", nil, nil, nil
		if key := [2]string{stored.Namespace, stored.Spec.Workflow}; latest[key] == nil || latest[key].Spec.StartedAt.Before(&stored.Spec.StartedAt) {
			latest[key] = stored
		}
		if selected.Matches(labels.Set(stored.Spec.Labels)) {
			records = append(records, stored)
		}
	})
	if err != nil {
		return err
	}
	existing, err := client.ListMetadata(ctx, c.Duopool.Get().Namespace(c.namespace).Resource(client.WorkflowResource))
	if err != nil {
		return err
	}
	uidOf := map[[2]string]string{}
	for _, wf := range existing {
		uidOf[[2]string{wf.Namespace, wf.Name}] = string(wf.UID)
	}

	slices.SortFunc(records, func(a, b *v1alpha1.WorkflowRecord) int { return a.Spec.StartedAt.Compare(b.Spec.StartedAt.Time) })
	for _, stored := range records {
		key, name, note := [2]string{stored.Namespace, stored.Spec.Workflow}, stored.Spec.Workflow, "deleted"
		uid, nameInUse := uidOf[key]
		if uid == stored.Spec.WorkflowUID && latest[key] == stored {
			continue
		}
		if nameInUse || latest[key] != stored {
			name, note = stored.Name, "an earlier run of "+stored.Spec.Workflow
		}
		if len(stored.Spec.KeptFiles) > 0 {
			note += "; " + text.CountWithNoun(len(stored.Spec.KeptFiles), "kept file")
		}
		visit(stored, name, note)
	}
	return nil
}

func tableRowForRecord(table *metav1.Table, stored *v1alpha1.WorkflowRecord, name, note string) (row metav1.TableRow) {
	cells := map[string]string{
		"Name": name, "Phase": string(stored.Spec.Phase), "Progress": stored.Spec.Progress, "Took": report.FormatRunDuration(stored),
		"Age": duration.HumanDuration(time.Since(stored.Spec.StartedAt.Time)), "Note": note,
	}
	for _, column := range table.ColumnDefinitions {
		row.Cells = append(row.Cells, cmp.Or(cells[column.Name], "-"))
	}
	row.Object.Raw, _ = json.Marshal(metav1.PartialObjectMetadata{ObjectMeta: stored.ObjectMeta}) // Plain metadata always encodes.
	return row
}
