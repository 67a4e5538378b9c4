package report

import (
	"cmp"
	"fmt"
	"strconv"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// PrintAttempts writes a table of a run's attempts.
func (t Terminal) PrintAttempts(attempts []v1alpha1.Attempt) {
	rows := [][]string{{"TASK", "ATTEMPT", "POOL", "NODE", "ENDED", "TOOK", "OUTCOME"}}
	for _, a := range attempts {
		outcome := sanitizeForDisplay(a.Outcome)
		if cause := DescribeAttemptCause(&a); cause != "" {
			outcome += ": " + cause
		}
		if a.Trial {
			outcome += " (trial)"
		}
		rows = append(rows, []string{
			sanitizeForDisplay(a.Task), strconv.Itoa(int(a.Number)), cmp.Or(placeOf(a.Pool, a.Flavor), "-"), cmp.Or(sanitizeForDisplay(a.Node), "-"),
			a.FinishedAt.Local().Format(time.DateTime), formatRoundedDuration(a.Duration.Parse()), outcome,
		})
	}
	t.printTableUntruncated(rows)
}

// DescribeAttemptCause says why an attempt did not succeed, or returns "".
func DescribeAttemptCause(a *v1alpha1.Attempt) string {
	if a.ExitCode != 0 {
		return fmt.Sprintf("%s, exit code %d", sanitizeForDisplay(a.Reason), a.ExitCode)
	}
	return sanitizeForDisplay(a.Reason)
}
