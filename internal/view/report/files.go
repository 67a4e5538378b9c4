package report

import (
	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/text"
)

// transferTotals has the totals for a group of file transfers, which are either copies to the other pool or exports.
type transferTotals struct {
	bytes int64
	// during is when the transfers ran. It is nil until one has started.
	during *timeSpan
	// phase is the most urgent of the transfers' phases, such as Failed, by phaseDisplayOrder. It is empty if there are no
	// transfers.
	phase string
}

func (r Run) addTransferToTotals(sum *transferTotals, t *v1alpha1.Transfer, bytes int64) {
	// A transfer that is still waiting when the run has succeeded was never needed, so it is not counted.
	if t == nil || (t.Phase == v1alpha1.TaskWaiting && r.Status.Phase == v1alpha1.WorkflowSucceeded) {
		return
	}
	if sum.bytes += bytes; sum.phase == "" || phaseDisplayOrder[string(t.Phase)] < phaseDisplayOrder[sum.phase] {
		sum.phase = sanitizeForDisplay(t.Phase)
	}
	if began := r.Status.StartedAt; began != nil && t.StartedAt != nil {
		own := timeSpan{t.StartedAt.Sub(began.Time), r.Elapsed()}
		if t.FinishedAt != nil {
			own.Finish = t.FinishedAt.Sub(began.Time)
		}
		if sum.during != nil {
			own = own.union(*sum.during)
		}
		sum.during = &own
	}
}

func (t transferTotals) String() string {
	switch {
	case t.phase == "":
		return "-"
	case t.phase != string(v1alpha1.TaskSucceeded) || t.during == nil:
		return t.phase
	}
	return text.Bytes(t.bytes) + " in " + formatRoundedDuration(t.during.Finish-t.during.Start)
}

// transferTotalsOfTask sums up the copies of a task's files to the other pool.
func (r Run) transferTotalsOfTask(task *v1alpha1.TaskStatus) (sum transferTotals) {
	if task.Files != nil {
		for _, file := range *task.Files {
			r.addTransferToTotals(&sum, file.Transfer, file.Bytes)
		}
	}
	return sum
}

// fileTable returns a table of the files of the tasks that are shown, or nil if they have none. A fan-out gets one row for
// each file name.
func (r Run) fileTable(shown []displayedTask) [][]string {
	type total struct {
		name              string
		bytes             int64
		crossed, exported transferTotals
	}
	rows := [][]string{{"TASK", "FILE", "SIZE", "TO THE OTHER POOL", "EXPORTED"}}
	for _, b := range shown {
		var totals []*total
		byName := map[string]*total{}
		for _, part := range append([]displayedTask{b}, b.Parts[min(len(b.Parts), 1):]...) {
			files := r.Status.Tasks[part.Task].Files
			if files == nil {
				continue
			}
			for _, file := range *files {
				if byName[file.Name] == nil {
					byName[file.Name] = &total{name: file.Name}
					totals = append(totals, byName[file.Name])
				}
				sum := byName[file.Name]
				sum.bytes += file.Bytes
				r.addTransferToTotals(&sum.crossed, file.Transfer, file.Bytes)
				r.addTransferToTotals(&sum.exported, file.Export, file.Bytes)
			}
		}
		for _, sum := range totals {
			rows = append(rows, []string{b.Name, sanitizeForDisplay(sum.name), text.Bytes(sum.bytes), sum.crossed.String(), sum.exported.String()})
		}
	}
	if len(rows) == 1 {
		return nil
	}
	return rows
}
