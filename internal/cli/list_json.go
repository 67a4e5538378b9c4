package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"io"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
)

// listEntry is one object in the output of list -o json. Fields may be added, but never renamed or removed.
type listEntry struct {
	Name      string            `json:"name"`
	Namespace string            `json:"namespace,omitempty"`
	Labels    map[string]string `json:"labels,omitempty"`
	CreatedAt metav1.Time       `json:"createdAt"`
	listedSpec
	listedStatus
	Message string `json:"message,omitempty"`
	Late    bool   `json:"late,omitempty"`
	Deleted bool   `json:"deleted,omitempty"`
}

// listedSpec and listedStatus have the fields that are listed, of whichever kind has them.
type (
	listedSpec struct {
		From     string `json:"from,omitempty"`
		Schedule string `json:"schedule,omitempty"`
		TimeZone string `json:"timeZone,omitempty"`
		Suspend  bool   `json:"suspend,omitempty"`

		ScheduledAt  v1alpha1.Timestamp `json:"scheduledAt,omitempty"`
		CronWorkflow string             `json:"cronWorkflow,omitempty"`
	}
	listedStatus struct {
		Phase            v1alpha1.WorkflowPhase `json:"phase,omitempty"`
		Progress         string                 `json:"progress,omitempty"`
		StartedAt        *metav1.MicroTime      `json:"startedAt,omitempty"`
		FinishedAt       *metav1.MicroTime      `json:"finishedAt,omitempty"`
		LastScheduleTime *metav1.Time           `json:"lastScheduleTime,omitempty"`
		NextScheduleTime *metav1.Time           `json:"nextScheduleTime,omitempty"`
		MissedTicks      int64                  `json:"missedTicks,omitempty"`
	}
)

type listPage struct {
	Metadata metav1.ListMeta `json:"metadata"`
	Items    []struct {
		Metadata metav1.ObjectMeta `json:"metadata"`
		Spec     listedSpec        `json:"spec"`
		Status   struct {
			listedStatus
			Conditions []metav1.Condition `json:"conditions"`
		} `json:"status"`
	} `json:"items"`
}

// listAsJSON prints the objects of a kind. It reads them in small pages, since one may have a megabyte.
func (c *cluster) listAsJSON(ctx context.Context, w io.Writer, kind, selector string, deleted bool) error {
	entries := []listEntry{}
	for next, more := "", true; more; more = next != "" {
		result := c.Duopool.Get().Namespace(c.namespace).Resource(client.ResourceNameOfKind(kind)).Param("labelSelector", selector).Param("limit", "50").Param("continue", next).Do(ctx)
		raw, _ := result.Raw()
		var page listPage
		if err := cmp.Or(client.ExplainMissingCRD(result.Error()), json.Unmarshal(raw, &page)); err != nil {
			return err
		}
		for _, item := range page.Items {
			object, ready := &item.Metadata, ptr.Deref(meta.FindStatusCondition(item.Status.Conditions, v1alpha1.ConditionReady), metav1.Condition{})
			entries = append(entries, listEntry{
				Name: object.Name, Namespace: object.Namespace, Labels: object.Labels, CreatedAt: object.CreationTimestamp, listedSpec: item.Spec, listedStatus: item.Status.listedStatus,
				Message: ready.Message, Late: meta.IsStatusConditionTrue(item.Status.Conditions, v1alpha1.ConditionLate),
			})
		}
		next = page.Metadata.Continue
	}
	if deleted {
		err := c.forEachDeletedRun(ctx, selector, func(stored *v1alpha1.WorkflowRecord, name, _ string) {
			s := &stored.Spec
			entries = append(entries, listEntry{
				Name: name, Namespace: stored.Namespace, Labels: s.Labels, CreatedAt: metav1.Time(s.StartedAt), Message: s.Message, Deleted: true,
				listedStatus: listedStatus{Phase: s.Phase, Progress: s.Progress, StartedAt: &s.StartedAt, FinishedAt: s.FinishedAt},
			})
		})
		if err != nil {
			return err
		}
	}
	return printJSON(w, entries)
}
