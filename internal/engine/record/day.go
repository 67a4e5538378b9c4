package record

import (
	"fmt"
	"slices"
	"strconv"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/runstate"
)

// maxLineBytes limits the JSON of all the runs' figures in one DailyUsage, so that the object stays small enough even if little
// of it compresses.
const maxLineBytes = 900 << 10

// dailyUsageData is what a DailyUsage's field data holds.
type dailyUsageData struct {
	Lines []UsageLine `json:"lines"`
}

// UnpackedDailyUsage is a DailyUsage with its compressed data unpacked into lines. Each line is what one run, or one sum of
// runs, has spent.
type UnpackedDailyUsage struct {
	Object *v1alpha1.DailyUsage
	Lines  []UsageLine
	// Changed is true if Lines differs from what Object holds.
	Changed bool
}

// UnpackDailyUsage unpacks a DailyUsage.
func UnpackDailyUsage(object *v1alpha1.DailyUsage) (*UnpackedDailyUsage, error) {
	data, err := runstate.DecodeCompressedJSON[dailyUsageData](object.Spec.Data)
	if err != nil {
		return nil, fmt.Errorf("the DailyUsage %s in the namespace %s is damaged; restore it or delete it: %w", object.Name, object.Namespace, err)
	}
	for i := range data.Lines {
		data.Lines[i].Namespace = object.Namespace
	}
	return &UnpackedDailyUsage{Object: object, Lines: data.Lines}, nil
}

// Pack compresses the runs' figures back into the DailyUsage object. The object's label record-state is Closed while it lists
// any run by itself, and Summed once it has only sums of runs.
func (d *UnpackedDailyUsage) Pack() {
	state := v1alpha1.RecordSummed
	d.Object.Spec, d.Changed = v1alpha1.DailyUsageSpec{Data: runstate.EncodeCompressedJSON(dailyUsageData{d.Lines})}, false
	for i := range d.Lines {
		if d.Object.Spec.Runs += d.Lines[i].Runs; d.Lines[i].Record != "" {
			state = v1alpha1.RecordClosed
		}
	}
	metav1.SetMetaDataLabel(&d.Object.ObjectMeta, v1alpha1.LabelRecordState, string(state))
}

func (l *UsageLine) approxJSONBytes() int {
	const bytesBesideTexts = 300
	size := bytesBesideTexts + len(l.Record) + len(l.Pipeline)
	for key, value := range l.Labels {
		size += len(key) + len(value) + len(`"":"",`)
	}
	return size
}

// AddRecords puts the usage of finished runs into the DailyUsages of their namespace and day, in place of any usage that those
// runs already have there. It returns the DailyUsages, with new ones if the others are full.
func AddRecords(days []*UnpackedDailyUsage, records []*v1alpha1.WorkflowRecord) []*UnpackedDailyUsage {
	type position struct{ day, line int }
	positions, sizes := map[string]position{}, make([]int, len(days))
	for i, day := range days {
		for j := range day.Lines {
			positions[day.Lines[j].Record] = position{i, j}
			sizes[i] += day.Lines[j].approxJSONBytes()
		}
	}
	for _, record := range records {
		line := UsageLineOfRecord(record)
		if at, found := positions[record.Name]; found {
			days[at.day].Lines[at.line], days[at.day].Changed = line, true
			continue
		}
		i := slices.IndexFunc(sizes, func(size int) bool { return size+line.approxJSONBytes() <= maxLineBytes })
		if i < 0 {
			i, days, sizes = len(days), append(days, newDailyUsage(record, days)), append(sizes, 0)
		}
		positions[record.Name] = position{i, len(days[i].Lines)}
		days[i].Lines, days[i].Changed, sizes[i] = append(days[i].Lines, line), true, sizes[i]+line.approxJSONBytes()
	}
	return days
}

// newDailyUsage returns an empty DailyUsage for a record's day, with a name that none of the existing ones has.
func newDailyUsage(record *v1alpha1.WorkflowRecord, existing []*UnpackedDailyUsage) *UnpackedDailyUsage {
	date := record.Labels[v1alpha1.LabelDay]
	name := date
	for n := 2; slices.ContainsFunc(existing, func(d *UnpackedDailyUsage) bool { return d.Object.Name == name }); n++ {
		name = date + "-" + strconv.Itoa(n)
	}
	return &UnpackedDailyUsage{Object: &v1alpha1.DailyUsage{ObjectMeta: metav1.ObjectMeta{Namespace: record.Namespace, Name: name, Labels: map[string]string{v1alpha1.LabelDay: date}}}}
}

// ReplaceExpiredRunsWithSums replaces the figures of the single runs whose records have expired with sums by day, pipeline and the given
// label keys. The records of those runs must never change again.
func (d *UnpackedDailyUsage) ReplaceExpiredRunsWithSums(hasExpired func(*UsageLine) bool, labelKeys []string) {
	type sumKey struct {
		day, pipeline, labels string
		priced                bool
	}
	var lines []UsageLine
	sums := map[sumKey]int{}
	for _, line := range d.Lines {
		if line.Record != "" && !hasExpired(&line) {
			lines = append(lines, line)
			continue
		}
		if line.Record != "" {
			line.dropRecordNameAndOtherLabels(labelKeys)
			d.Changed = true
		}
		key := sumKey{line.FinishTime().UTC().Format(time.DateOnly), line.Pipeline, fmt.Sprint(line.KeptKeys, line.Labels), line.Priced}
		if i, found := sums[key]; found {
			lines[i].Add(&line.UsageWithBaselines)
			lines[i].FinishedAt = max(lines[i].FinishedAt, line.FinishedAt)
			continue
		}
		sums[key], lines = len(lines), append(lines, line)
	}
	d.Lines = lines
}

// dropRecordNameAndOtherLabels turns one run's figures into a sum that other runs can be added to. It drops the record's name, and all
// labels but those with the given keys.
func (l *UsageLine) dropRecordNameAndOtherLabels(labelKeys []string) {
	kept := map[string]string{}
	for _, key := range labelKeys {
		if value, found := l.Labels[key]; found {
			kept[key] = value
		}
	}
	l.Record, l.Labels, l.KeptKeys = "", kept, slices.Sorted(slices.Values(labelKeys))
}
