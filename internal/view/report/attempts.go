package report

import (
	"cmp"
	"strconv"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// Attempts writes a table of a run's attempts.
func (t Terminal) Attempts(attempts []v1alpha1.Attempt) {
	rows := [][]string{{"TASK", "ATTEMPT", "POOL", "NODE", "ENDED", "TOOK", "OUTCOME"}}
	for _, a := range attempts {
		rows = append(rows, []string{
			clean(a.Task), strconv.Itoa(int(a.Number)), cmp.Or(clean(a.Pool), "-"), cmp.Or(clean(a.Node), "-"),
			a.FinishedAt.Local().Format(time.DateTime), roughly(a.Duration.Parse()), clean(a.Outcome),
		})
	}
	t.wholeTable(rows)
}
