package records

import (
	"context"
	"errors"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/record"
	"github.com/duopool/duopool/internal/spec/naming"
)

// DeleteExpiredRecords deletes the WorkflowRecords whose runs ended longer ago than Options.Keep. In the DailyUsages, it replaces those runs'
// own usage figures with sums over many runs.
func (a *Archiver) DeleteExpiredRecords(ctx context.Context) (all error) {
	cutoff := a.opts.Clock.Now().Add(-a.opts.Keep)
	for _, namespace := range a.opts.Namespaces {
		for next := ""; ; {
			page := &v1alpha1.DailyUsageList{}
			err := a.reader.List(ctx, page, client.InNamespace(namespace), client.Limit(pageSize/10), client.Continue(next),
				client.MatchingLabels{v1alpha1.LabelRecordState: string(v1alpha1.RecordClosed)})
			all = errors.Join(all, err)
			for i := range page.Items {
				if namespaceAndDayOf(&page.Items[i]).day <= cutoff.UTC().Format(time.DateOnly) {
					all = errors.Join(all, a.expireRecordsOfDay(ctx, &page.Items[i], cutoff))
				}
			}
			if next = page.Continue; next == "" {
				break
			}
		}
	}
	return all
}

// expireRecordsOfDay deletes the expired WorkflowRecords that one DailyUsage lists, and then merges those runs' usage figures into sums.
// The deletion comes first, because a record that is gone can never change its run's figures again.
func (a *Archiver) expireRecordsOfDay(ctx context.Context, object *v1alpha1.DailyUsage, cutoff time.Time) error {
	day, err := record.UnpackDailyUsage(object)
	if err != nil {
		return err
	}
	expired := sets.New[string]()
	for i := range day.Lines {
		if line := &day.Lines[i]; line.Record != "" && line.FinishTime().Before(cutoff) {
			expired.Insert(line.Record)
		}
	}
	var failures error
	for _, name := range sets.List(expired) {
		if final, err := a.deleteRecordIfExpired(ctx, types.NamespacedName{Namespace: object.Namespace, Name: name}, cutoff); !final {
			expired.Delete(name)
			failures = errors.Join(failures, err)
		}
	}
	day.ReplaceExpiredRunsWithSums(func(line *record.UsageLine) bool { return expired.Has(line.Record) }, a.opts.LabelKeys)
	return errors.Join(failures, a.writeDailyUsageIfChanged(ctx, day))
}

// deleteRecordIfExpired deletes a WorkflowRecord, unless it may still change or lists files that are still in the store because they have
// `keep`. It reports whether the run's usage figures can no longer change.
func (a *Archiver) deleteRecordIfExpired(ctx context.Context, key types.NamespacedName, cutoff time.Time) (final bool, _ error) {
	stored := &v1alpha1.WorkflowRecord{}
	if err := a.reader.Get(ctx, key, stored); err != nil {
		return client.IgnoreNotFound(err) == nil, client.IgnoreNotFound(err)
	}
	if record.StateOf(stored) != v1alpha1.RecordSummed || stored.Spec.FinishedAt == nil || !stored.Spec.FinishedAt.Time.Before(cutoff) {
		return false, nil
	}
	// A run whose Workflow still exists may yet be retried.
	wf := &v1alpha1.Workflow{}
	err := a.reader.Get(ctx, types.NamespacedName{Namespace: key.Namespace, Name: stored.Spec.Workflow}, wf)
	if client.IgnoreNotFound(err) != nil || (err == nil && naming.CurrentRecordName(wf, &wf.Status) == key.Name) {
		return false, err
	}
	if keeps, err := a.recordListsFilesStillInStore(ctx, stored); keeps || err != nil {
		return err == nil, err
	}
	err = client.IgnoreNotFound(a.writer.Delete(ctx, stored, client.Preconditions{ResourceVersion: &stored.ResourceVersion}))
	return err == nil, err
}

// recordListsFilesStillInStore reports whether a WorkflowRecord lists a file that was saved with `keep`, and that no later run has
// overwritten.
func (a *Archiver) recordListsFilesStillInStore(ctx context.Context, stored *v1alpha1.WorkflowRecord) (bool, error) {
	remaining := slices.Clone(stored.Spec.KeptFiles)
	if len(remaining) == 0 {
		return false, nil
	}
	err := a.forEachPageOfRecords(ctx, stored.Namespace, client.MatchingLabels{v1alpha1.LabelWorkflow: stored.Labels[v1alpha1.LabelWorkflow]}, func(page []v1alpha1.WorkflowRecord) {
		remaining = slices.DeleteFunc(remaining, func(file v1alpha1.KeptFile) bool { return record.OverwrittenBy(stored, file, page) != nil })
	})
	return len(remaining) > 0, err
}
