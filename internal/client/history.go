package client

import (
	"context"
	"fmt"
	"slices"

	"k8s.io/client-go/util/retry"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/text"
)

// RemoveTasksFromHistory removes tasks' entries from a history, and returns the history as it then is. If any name is not in the history, it
// changes nothing.
func (c *Client) RemoveTasksFromHistory(ctx context.Context, history *v1alpha1.DurationHistory, names []string) (*v1alpha1.DurationHistory, error) {
	const kind = v1alpha1.DurationHistoryKind
	updated := &v1alpha1.DurationHistory{}
	// A run may add to the history at any moment, and what it adds must not be lost.
	return updated, retry.RetryOnConflict(retry.DefaultRetry, func() error {
		stored := &v1alpha1.DurationHistory{}
		if err := c.Get(ctx, kind, history.Namespace, history.Name, stored); err != nil {
			return err
		}
		var known []string
		for _, entry := range stored.Spec.Tasks {
			known = append(known, entry.Name)
		}
		for _, name := range names {
			if !slices.Contains(known, name) {
				return fmt.Errorf("the history %s has no task %q%s", stored.Name, name, text.DidYouMean(name, slices.Values(known)))
			}
		}
		stored.Spec.Tasks = slices.DeleteFunc(stored.Spec.Tasks, func(entry v1alpha1.TaskHistory) bool { return slices.Contains(names, entry.Name) })
		return c.Duopool.Put().Namespace(stored.Namespace).Resource(ResourceNameOfKind(kind)).Name(stored.Name).Param("fieldManager", FieldManager).Body(stored).Do(ctx).Into(updated)
	})
}
