package report

import (
	"fmt"
	"io"
	"strconv"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// WritePoolsJSON writes one object for each shared pool.
func WritePoolsJSON(w io.Writer, shared []v1alpha1.SharedPoolStatus) error {
	for _, pool := range shared {
		if err := writeJSON(w, pool); err != nil {
			return err
		}
	}
	return nil
}

// StalePoolStatusWarning returns a warning if the controller has stopped updating a shared pool's status, and otherwise "".
func StalePoolStatusWarning(pool *v1alpha1.SharedPoolStatus, now time.Time) string {
	const staleAfter = 3 * time.Minute
	if age := now.Sub(pool.UpdatedAt.Time); age > staleAfter {
		return fmt.Sprintf("This is %s old: the controller is down, or no longer shares the pool.", formatDuration(age))
	}
	return ""
}

// PrintSharedPools writes each shared pool's capacity, and then its use by namespace and by Workflow.
func (t Terminal) PrintSharedPools(shared []v1alpha1.SharedPoolStatus, now time.Time) {
	for i, pool := range shared {
		if i > 0 {
			t.printLine("")
		}
		if warning := StalePoolStatusWarning(&pool, now); warning != "" {
			t.printParagraph(red, fmt.Sprintf("Pool %s: the report is stale. %s", placeOf(pool.Pool, pool.Flavor), warning))
			continue
		}
		t.printParagraph(bold, fmt.Sprintf("Pool %s: %d of %s held, %s waiting", placeOf(pool.Pool, pool.Flavor), pool.HeldSlots, countWithNoun(int(pool.Slots), "slot"), countWithNoun(int(pool.WaitingTasks), "task")))
		if pool.Auto {
			t.printParagraph("", fmt.Sprintf("The slots follow the nodes. Other pods hold %d more.", pool.HeldByOtherPods))
		}
		if len(pool.Namespaces) > 0 {
			t.printPoolUsageTables(&pool, now)
		}
	}
}

func (t Terminal) printPoolUsageTables(pool *v1alpha1.SharedPoolStatus, now time.Time) {
	number := func(n int32) string { return strconv.Itoa(int(n)) }
	since := func(from, to *metav1.Time) string {
		if from == nil || to == nil {
			return "-"
		}
		return formatDuration(max(to.Sub(from.Time), 0).Round(time.Second))
	}
	present := &metav1.Time{Time: now}
	rows := [][]string{{"NAMESPACE", "WEIGHT", "CAP", "HELD", "WAITING", "LONGEST WAIT"}}
	for _, n := range pool.Namespaces {
		limit := "-"
		if n.MaxSlots != nil {
			limit = number(*n.MaxSlots)
		}
		rows = append(rows, []string{sanitizeForDisplay(n.Name), number(n.Weight), limit, number(n.HeldSlots), number(n.WaitingTasks), since(n.WaitingSince, present)})
	}
	t.printTableUntruncated(rows)
	rows = [][]string{{"NAMESPACE", "WORKFLOW", "PRIORITY", "HELD", "WAITING", "WAITED", "NEXT START IN"}}
	unlisted := pool.HeldSlots + pool.WaitingTasks
	for _, w := range pool.Workflows {
		unlisted -= w.HeldSlots + w.WaitingTasks
		priority := number(w.Priority)
		if w.Background {
			priority = "background"
		}
		rows = append(rows, []string{
			sanitizeForDisplay(w.Namespace), sanitizeForDisplay(w.Name), priority, number(w.HeldSlots), number(w.WaitingTasks), since(w.WaitingSince, present), since(present, w.ExpectedStartAt),
		})
	}
	if t.printTableUntruncated(rows); unlisted > 0 {
		t.printParagraph("", fmt.Sprintf("Shown: the first %d Workflows.", len(pool.Workflows)))
	}
}
