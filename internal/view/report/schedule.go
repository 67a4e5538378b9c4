package report

import (
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// ScheduleTrouble says what keeps a schedule from starting its runs on time, or returns nil. Being suspended is no trouble.
func ScheduleTrouble(c *v1alpha1.CronWorkflow, now time.Time) *Trouble {
	const overdue = time.Minute
	ready, next := meta.FindStatusCondition(c.Status.Conditions, v1alpha1.ConditionReady), c.Status.NextScheduleTime
	switch {
	case ready == nil || c.Status.ObservedGeneration != c.Generation:
		return &Trouble{Text: "The controller has not seen the latest spec. If this lasts, check that it runs and watches this namespace."}
	case ready.Reason != "Scheduled" && ready.Reason != "Suspended":
		return &Trouble{Text: sanitizeForDisplay(ready.Message), Failed: ready.Status == metav1.ConditionFalse}
	case next != nil && now.Sub(next.Time) > overdue:
		return &Trouble{Text: "A tick is overdue. Check that the controller runs.", Failed: true}
	}
	return nil
}
