package client

import (
	"context"
	"fmt"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/util/validation"
	"k8s.io/client-go/rest"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/record"
	"github.com/duopool/duopool/internal/spec/naming"
)

// UnsummedRecords is the label selector for the WorkflowRecords of runs that have ended, and that no DailyUsage includes yet.
const UnsummedRecords = v1alpha1.LabelRecordState + "=" + string(v1alpha1.RecordClosed)

func (c *Client) newListRequest(kind, namespace, selector string) *rest.Request {
	return c.Duopool.Get().Namespace(namespace).Resource(ResourceNameOfKind(kind)).Param("labelSelector", selector)
}

// ForEachRecord calls visit for each WorkflowRecord in a namespace, or in all namespaces if that is empty. The selector applies
// to the record's own labels, and not to those of its Workflow.
func (c *Client) ForEachRecord(ctx context.Context, namespace, selector string, visit func(*v1alpha1.WorkflowRecord)) error {
	for next := ""; ; {
		page := &v1alpha1.WorkflowRecordList{}
		if err := c.newListRequest(v1alpha1.WorkflowRecordKind, namespace, selector).Param("limit", "500").Param("continue", next).Do(ctx).Into(page); err != nil {
			return ExplainMissingCRD(err)
		}
		for i := range page.Items {
			visit(&page.Items[i])
		}
		if next = page.Continue; next == "" {
			return nil
		}
	}
}

// RecordsOfWorkflow returns the WorkflowRecords of all runs of every Workflow, present or deleted, that has had the given name. The
// oldest comes first.
func (c *Client) RecordsOfWorkflow(ctx context.Context, namespace, workflow string) (records []v1alpha1.WorkflowRecord, _ error) {
	err := c.ForEachRecord(ctx, namespace, v1alpha1.LabelWorkflow+"="+naming.LabelValue(workflow), func(r *v1alpha1.WorkflowRecord) {
		if r.Spec.Workflow == workflow {
			records = append(records, *r)
		}
	})
	slices.SortStableFunc(records, func(a, b v1alpha1.WorkflowRecord) int { return a.Spec.StartedAt.Compare(b.Spec.StartedAt.Time) })
	return records, err
}

// GetRecordOrLatestOfWorkflow returns the record with a name, or else the record of the latest run of a Workflow with that name.
func (c *Client) GetRecordOrLatestOfWorkflow(ctx context.Context, namespace, name string) (*v1alpha1.WorkflowRecord, error) {
	if len(validation.IsDNS1123Subdomain(name)) > 0 {
		return nil, &NotFoundError{fmt.Sprintf("%q cannot be the name of a run", name)}
	}
	stored := &v1alpha1.WorkflowRecord{}
	err := ExplainMissingCRD(c.Duopool.Get().Namespace(namespace).Resource(ResourceNameOfKind(v1alpha1.WorkflowRecordKind)).Name(name).Do(ctx).Into(stored))
	if !apierrors.IsNotFound(err) {
		return stored, err
	}
	records, err := c.RecordsOfWorkflow(ctx, namespace, name)
	if err != nil {
		return nil, err
	}
	if len(records) == 0 {
		return nil, &NotFoundError{fmt.Sprintf("no run of %q has a record in the namespace %s", name, namespace)}
	}
	return &records[len(records)-1], nil
}

// UsageOfEndedRuns returns what each run that has ended has spent, in a namespace or in all namespaces if that is empty.
func (c *Client) UsageOfEndedRuns(ctx context.Context, namespace string) ([]record.UsageLine, error) {
	// The WorkflowRecords are read before the DailyUsages, so that a run that is added to a DailyUsage meanwhile is seen at least
	// once. They are read from the API server's cache, since before Kubernetes 1.31 any other list would have etcd send every
	// record.
	unsummed, days := &v1alpha1.WorkflowRecordList{}, &v1alpha1.DailyUsageList{}
	if err := c.newListRequest(v1alpha1.WorkflowRecordKind, namespace, UnsummedRecords).Param("resourceVersion", "0").Do(ctx).Into(unsummed); err != nil {
		return nil, ExplainMissingCRD(err)
	}
	if err := c.newListRequest(v1alpha1.DailyUsageKind, namespace, "").Do(ctx).Into(days); err != nil {
		return nil, ExplainMissingCRD(err)
	}
	sources := make([][]record.UsageLine, 1+len(days.Items))
	for i := range unsummed.Items {
		sources[0] = append(sources[0], record.UsageLineOfRecord(&unsummed.Items[i]))
	}
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i := range days.Items {
		group.Go(func() error {
			day, err := record.UnpackDailyUsage(&days.Items[i])
			if err == nil {
				sources[1+i] = day.Lines
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	return record.MergeUsageLines(sources...), nil
}
