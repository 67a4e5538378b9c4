package report

import (
	"fmt"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// size writes a number of bytes as a person would.
func size(bytes int64) string {
	value, unit := float64(bytes), 0
	for ; value >= 999.5 && unit < 4; unit++ {
		value /= 1000
	}
	return fmt.Sprintf("%.3g %s", value, []string{"B", "kB", "MB", "GB", "TB"}[unit])
}

// traffic sums up the copies or the exports of some files.
type traffic struct {
	bytes int64
	// during is nil until one has begun.
	during *span
	// phase is the most urgent of theirs, and empty if there are none.
	phase string
}

func (r Run) addTraffic(sum *traffic, t *v1alpha1.Transfer, bytes int64) {
	if t == nil {
		return
	}
	if sum.bytes += bytes; sum.phase == "" || urgency[string(t.Phase)] < urgency[sum.phase] {
		sum.phase = clean(t.Phase)
	}
	if began := r.Status.StartedAt; began != nil && t.StartedAt != nil {
		own := span{t.StartedAt.Sub(began.Time), r.Elapsed()}
		if t.FinishedAt != nil {
			own.Finish = t.FinishedAt.Sub(began.Time)
		}
		if sum.during != nil {
			own = own.union(*sum.during)
		}
		sum.during = &own
	}
}

func (t traffic) String() string {
	switch {
	case t.phase == "":
		return "-"
	case t.phase != string(v1alpha1.TaskSucceeded) || t.during == nil:
		return t.phase
	}
	return size(t.bytes) + " in " + roughly(t.during.Finish-t.during.Start)
}

// crossing returns the copies of a task's files to the other pool.
func (r Run) crossing(task *v1alpha1.TaskStatus) (sum traffic) {
	if task.Files != nil {
		for _, file := range *task.Files {
			r.addTraffic(&sum, file.Transfer, file.Bytes)
		}
	}
	return sum
}

// files lists those of the tasks shown, with one row for all that have one name in a fan-out.
func (t Terminal) files(r Run, shown []bar) {
	type total struct {
		name              string
		bytes             int64
		crossed, exported traffic
	}
	rows := [][]string{{"TASK", "FILE", "SIZE", "TO THE OTHER POOL", "EXPORTED"}}
	for _, b := range shown {
		var totals []*total
		byName := map[string]*total{}
		for _, part := range append([]bar{b}, b.Parts[min(len(b.Parts), 1):]...) {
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
				r.addTraffic(&sum.crossed, file.Transfer, file.Bytes)
				r.addTraffic(&sum.exported, file.Export, file.Bytes)
			}
		}
		for _, sum := range totals {
			rows = append(rows, []string{b.Name, clean(sum.name), size(sum.bytes), sum.crossed.String(), sum.exported.String()})
		}
	}
	if len(rows) > 1 {
		t.wholeTable(rows)
	}
}
