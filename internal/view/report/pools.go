package report

import (
	"fmt"
	"io"
	"strconv"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// PoolsJSON writes one object for each shared pool.
func PoolsJSON(w io.Writer, shared []v1alpha1.SharedPoolStatus) error {
	for _, pool := range shared {
		if err := writeJSON(w, pool); err != nil {
			return err
		}
	}
	return nil
}

// StaleWarning returns a warning if the controller has stopped updating a shared pool's status, and otherwise "".
func StaleWarning(pool *v1alpha1.SharedPoolStatus, now time.Time) string {
	const staleAfter = 3 * time.Minute
	if age := now.Sub(pool.UpdatedAt.Time); age > staleAfter {
		return fmt.Sprintf("This is %s old: the controller is down, or no longer shares the pool.", duration(age))
	}
	return ""
}

// Pools writes each shared pool's capacity, and then its use by namespace and by Workflow.
func (t Terminal) Pools(shared []v1alpha1.SharedPoolStatus, now time.Time) {
	for i, pool := range shared {
		if i > 0 {
			t.line("")
		}
		if warning := StaleWarning(&pool, now); warning != "" {
			t.paragraph(red, fmt.Sprintf("Pool %s: the report is stale. %s", clean(pool.Pool), warning))
			continue
		}
		t.paragraph(bold, fmt.Sprintf("Pool %s: %d of %s held, %s waiting", clean(pool.Pool), pool.HeldSlots, count(int(pool.Slots), "slot"), count(int(pool.WaitingTasks), "task")))
		if pool.Auto {
			t.paragraph("", fmt.Sprintf("The slots follow the nodes. Other pods hold %d more.", pool.HeldByOtherPods))
		}
		if len(pool.Namespaces) > 0 {
			t.poolUse(&pool, now)
		}
	}
}

func (t Terminal) poolUse(pool *v1alpha1.SharedPoolStatus, now time.Time) {
	number := func(n int32) string { return strconv.Itoa(int(n)) }
	since := func(from, to *metav1.Time) string {
		if from == nil || to == nil {
			return "-"
		}
		return duration(max(to.Sub(from.Time), 0).Round(time.Second))
	}
	present := &metav1.Time{Time: now}
	rows := [][]string{{"NAMESPACE", "WEIGHT", "CAP", "HELD", "WAITING", "LONGEST WAIT"}}
	for _, n := range pool.Namespaces {
		limit := "-"
		if n.MaxSlots != nil {
			limit = number(*n.MaxSlots)
		}
		rows = append(rows, []string{clean(n.Name), number(n.Weight), limit, number(n.HeldSlots), number(n.WaitingTasks), since(n.WaitingSince, present)})
	}
	t.wholeTable(rows)
	rows = [][]string{{"NAMESPACE", "WORKFLOW", "PRIORITY", "HELD", "WAITING", "WAITED", "NEXT START IN"}}
	unlisted := pool.HeldSlots + pool.WaitingTasks
	for _, w := range pool.Workflows {
		unlisted -= w.HeldSlots + w.WaitingTasks
		rows = append(rows, []string{
			clean(w.Namespace), clean(w.Name), number(w.Priority), number(w.HeldSlots), number(w.WaitingTasks), since(w.WaitingSince, present), since(present, w.ExpectedStartAt),
		})
	}
	if t.wholeTable(rows); unlisted > 0 {
		t.paragraph("", fmt.Sprintf("Shown: the first %d Workflows.", len(pool.Workflows)))
	}
}
