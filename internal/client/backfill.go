package client

import (
	"context"
	"errors"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/watch"
	watchtools "k8s.io/client-go/tools/watch"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/ticks"
)

// LoadTickHistory returns what is known of some ticks of a schedule, as the controller would find it.
func (c *Client) LoadTickHistory(ctx context.Context, cw *v1alpha1.CronWorkflow, times []time.Time) (*ticks.History, error) {
	const ticksPerRequest = 100
	list := &v1alpha1.WorkflowList{}
	if err := c.newListRequest(v1alpha1.WorkflowKind, cw.Namespace, v1alpha1.LabelCronWorkflow+"="+cw.Name).Do(ctx).Into(list); err != nil {
		return nil, err
	}
	runs := make([]*v1alpha1.Workflow, len(list.Items))
	for i := range runs {
		runs[i] = &list.Items[i]
	}
	history := ticks.NewHistory(cw, cw.Status.DeepCopy(), runs)
	unsure := slices.DeleteFunc(slices.Clone(times), func(at time.Time) bool { return history.Of(at).Outcome == v1alpha1.TickSucceeded })
	for batch := range slices.Chunk(unsure, ticksPerRequest) {
		err := c.ForEachRecord(ctx, cw.Namespace, ticks.RecordSelector(cw.Name, batch), func(record *v1alpha1.WorkflowRecord) {
			if tick, found := ticks.OfRecord(cw.Name, batch, &record.Spec); found {
				history.AddDeletedRun(tick)
			}
		})
		if err != nil {
			return nil, err
		}
	}
	return history, nil
}

// CreateBackfill creates a Backfill, and returns it as it is stored.
func (c *Client) CreateBackfill(ctx context.Context, backfill *v1alpha1.Backfill) (*v1alpha1.Backfill, error) {
	created := &v1alpha1.Backfill{}
	return created, ExplainMissingCRD(scoped(c.Duopool.Post(), v1alpha1.BackfillKind, backfill.Namespace).
		Param("fieldManager", FieldManager).SetHeader("Content-Type", runtime.ContentTypeJSON).Body(backfill).Do(ctx).Into(created))
}

// WatchUntilBackfillIsOver calls onUpdate with each version of a Backfill, until it has finished or is Invalid.
func (c *Client) WatchUntilBackfillIsOver(ctx context.Context, backfill *v1alpha1.Backfill, onUpdate func(*v1alpha1.Backfill)) error {
	source := c.ListWatch(QueryByName(v1alpha1.BackfillKind, backfill.Namespace, backfill.Name), func(error) {})
	_, err := watchtools.UntilWithSync(ctx, source, &v1alpha1.Backfill{}, nil, func(event watch.Event) (bool, error) {
		current, isBackfill := event.Object.(*v1alpha1.Backfill)
		if !isBackfill || event.Type == watch.Deleted {
			return false, errors.New("the backfill has been deleted")
		}
		onUpdate(current)
		return current.Status.Phase.Finished() || current.Status.Phase == v1alpha1.WorkflowInvalid, nil
	})
	return err
}
