package report

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/record"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/text"
)

// maxCellBytes is the length at which a parameter or an output is cut in a table.
const maxCellBytes = 60

func formatValueForTable(value string) string {
	if value == "" || text.SingleLine(value, len(value)) != value {
		value = strconv.Quote(value)
	}
	return text.SingleLine(value, maxCellBytes)
}

// PrintRecord writes a run's record as text: its outcome, times, cost, parameters, outputs and kept files.
func (t Terminal) PrintRecord(stored *v1alpha1.WorkflowRecord) {
	spec := &stored.Spec
	t.printParagraph(bold, fmt.Sprintf("%s: %s, %s tasks succeeded", sanitizeForDisplay(spec.Workflow), sanitizeForDisplay(spec.Phase), sanitizeForDisplay(spec.Progress)))
	t.printParagraph("", "This is the record "+sanitizeForDisplay(stored.Name)+". It has the run's results, and not its tasks or logs.")
	if spec.Message != "" {
		t.printParagraph(red, sanitizeForDisplay(spec.Message))
	}
	if len(spec.Omitted) > 0 {
		t.printParagraph("", "The record lacks some of the run's "+sanitizeForDisplay(strings.Join(spec.Omitted, " and "))+".")
	}
	t.printTableUntruncated(runComparisonTable([]*v1alpha1.WorkflowRecord{stored}))
	if len(spec.KeptFiles) > 0 {
		files := [][]string{{"TASK", "KEPT FILE", "SIZE", "URL"}}
		for _, file := range spec.KeptFiles {
			files = append(files, []string{sanitizeForDisplay(file.Task), sanitizeForDisplay(file.Name), text.Bytes(file.Bytes), text.ReplaceUnprintable(file.URL)})
		}
		t.printTableUntruncated(files)
	}
}

// PrintRunComparison writes runs side by side. A row in which the runs differ is marked.
func (t Terminal) PrintRunComparison(records []*v1alpha1.WorkflowRecord) {
	rows := runComparisonTable(records)
	for i, row := range rows {
		mark := "  "
		if i > 0 && slices.ContainsFunc(row[2:], func(value string) bool { return value != row[1] }) {
			mark = "* "
		}
		row[0] = mark + row[0]
	}
	t.printTableUntruncated(rows)
	t.printLine("")
	t.printParagraph("", "* differs between the runs. -o json has the values as they were recorded.")
	for _, stored := range records {
		if len(stored.Spec.Omitted) > 0 {
			t.printParagraph("", "The record of "+unambiguousRunName(stored, records)+" had no room for all of its "+sanitizeForDisplay(strings.Join(stored.Spec.Omitted, " and "))+".")
		}
	}
}

// runComparisonTable returns a table with a column for each run.
func runComparisonTable(records []*v1alpha1.WorkflowRecord) (rows [][]string) {
	add := func(name string, valueOf func(*v1alpha1.WorkflowRecord) string) {
		row := []string{name}
		for _, stored := range records {
			row = append(row, cmp.Or(valueOf(stored), "-"))
		}
		rows = append(rows, row)
	}
	addUsage := func(name string, valueOf func(u v1alpha1.Usage, priced bool) string) {
		add(name, func(r *v1alpha1.WorkflowRecord) string {
			return valueOf(ptr.Deref(r.Spec.Usage, v1alpha1.Usage{}), r.Spec.Priced)
		})
	}
	addAll := func(kind string, valuesOf func(*v1alpha1.WorkflowRecord) map[string]string) {
		values, names := map[*v1alpha1.WorkflowRecord]map[string]string{}, sets.New[string]()
		for _, stored := range records {
			values[stored] = valuesOf(stored)
			names.Insert(slices.Collect(maps.Keys(values[stored]))...)
		}
		for _, name := range sets.List(names) {
			add(kind+" "+sanitizeForDisplay(name), func(r *v1alpha1.WorkflowRecord) string {
				if value, found := values[r][name]; found {
					return formatValueWithHashIfCut(value)
				}
				return ""
			})
		}
	}
	add("RUN", func(r *v1alpha1.WorkflowRecord) string { return unambiguousRunName(r, records) })
	add("phase", func(r *v1alpha1.WorkflowRecord) string { return sanitizeForDisplay(r.Spec.Phase) })
	add("started", func(r *v1alpha1.WorkflowRecord) string { return r.Spec.StartedAt.Local().Format(time.DateTime) })
	add("took", FormatRunDuration)
	addUsage("time on A", func(u v1alpha1.Usage, _ bool) string { return formatRoundedDuration(u.TimeOnA.Parse()) })
	addUsage("time on B", func(u v1alpha1.Usage, _ bool) string { return formatRoundedDuration(u.TimeOnB.Parse()) })
	if slices.ContainsFunc(records, func(r *v1alpha1.WorkflowRecord) bool { return r.Spec.Priced }) {
		addUsage("cost", func(u v1alpha1.Usage, priced bool) string {
			return formatMoneyIfPriced(priced, ParseBillOrCost("", u.Cost))
		})
		addUsage("bill", func(u v1alpha1.Usage, priced bool) string {
			return formatMoneyIfPriced(priced, ParseBillOrCost(u.Bill, u.Cost))
		})
	}
	addAll("parameter", func(r *v1alpha1.WorkflowRecord) map[string]string { return r.Spec.Parameters })
	addAll("output", func(r *v1alpha1.WorkflowRecord) map[string]string {
		values := map[string]string{}
		for _, output := range r.Spec.Outputs {
			values[output.Task+"."+output.Name] = output.Value
		}
		return values
	})
	return rows
}

// formatValueWithHashIfCut formats a value for a table, as formatValueForTable does. It adds a hash to a value that is truncated or loses white
// space, so that two values that differ only in the lost part still look different.
func formatValueWithHashIfCut(value string) string {
	if (len(value) > maxCellBytes/2 && len(strconv.Quote(value)) > maxCellBytes) || strings.Join(strings.Fields(value), " ") != value {
		return formatValueForTable(value) + " #" + dag.ShortHash(value)
	}
	return formatValueForTable(value)
}

// FormatRunDuration formats how long a recorded run took. It returns "" if the run has not ended.
func FormatRunDuration(stored *v1alpha1.WorkflowRecord) string {
	if stored.Spec.FinishedAt == nil {
		return ""
	}
	return formatRoundedDuration(stored.Spec.Makespan.Parse())
}

func formatMoneyIfPriced(priced bool, amount float64) string {
	if !priced {
		return ""
	}
	return text.Money(amount)
}

// unambiguousRunName returns the name under which a run is shown among others. That is its Workflow's name, or its record's name if another
// of the runs has the same Workflow name.
func unambiguousRunName(stored *v1alpha1.WorkflowRecord, all []*v1alpha1.WorkflowRecord) string {
	if slices.ContainsFunc(all, func(r *v1alpha1.WorkflowRecord) bool {
		return r.Spec.Workflow == stored.Spec.Workflow && r.Name != stored.Name
	}) {
		return sanitizeForDisplay(stored.Name)
	}
	return sanitizeForDisplay(stored.Spec.Workflow)
}

// Users' programs read these JSON names, so fields may be added but never renamed or removed.
type runComparisonJSON struct {
	Runs []recordJSON `json:"runs"`
}

type recordJSON struct {
	Name       string                 `json:"name"`
	Record     string                 `json:"record"`
	RunID      string                 `json:"runID,omitempty"`
	Phase      v1alpha1.WorkflowPhase `json:"phase"`
	StartedAt  time.Time              `json:"startedAt"`
	SecondsOnA float64                `json:"secondsOnA"`
	timeAndCostJSON
	Priced     bool              `json:"priced"`
	Parameters map[string]string `json:"parameters"`
	// Outputs has each task's outputs, by name.
	Outputs   map[string]map[string]string `json:"outputs"`
	KeptFiles []v1alpha1.KeptFile          `json:"keptFiles,omitempty"`
	// Omitted names the lists that the record does not have whole.
	Omitted []string `json:"omitted,omitempty"`
}

// WriteRunComparisonJSON writes runs as one JSON object.
func WriteRunComparisonJSON(w io.Writer, records []*v1alpha1.WorkflowRecord) error {
	var out runComparisonJSON
	for _, stored := range records {
		spec, line := &stored.Spec, record.UsageLineOfRecord(stored)
		run := recordJSON{
			Name: spec.Workflow, Record: stored.Name, RunID: spec.RunID, Phase: spec.Phase, StartedAt: spec.StartedAt.UTC(), SecondsOnA: line.SecondsOnA,
			timeAndCostJSON: timeAndCostToJSON(line.Used), Priced: spec.Priced, Parameters: map[string]string{}, Outputs: map[string]map[string]string{}, KeptFiles: spec.KeptFiles,
			Omitted: spec.Omitted,
		}
		maps.Copy(run.Parameters, spec.Parameters)
		for _, output := range spec.Outputs {
			if run.Outputs[output.Task] == nil {
				run.Outputs[output.Task] = map[string]string{}
			}
			run.Outputs[output.Task][output.Name] = output.Value
		}
		out.Runs = append(out.Runs, run)
	}
	return writeJSON(w, out)
}
