package report

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/text"
)

// Run writes a run's status: first any problems, then planned and actual times, and then outputs.
func (t Terminal) Run(r Run, detail Detail) {
	t.paragraph(bold, r.Headline())
	for _, fact := range r.facts() {
		if fact != "" {
			t.paragraph("", fact)
		}
	}
	for _, trouble := range r.troubleLines() {
		t.paragraph(red, trouble)
	}
	if hint := r.hint(); hint != "" {
		// The hint is not wrapped, because a wrapped command cannot be pasted.
		t.line(hint)
	}
	r = r.Expanded()
	if rows, _ := fold(r.bars(), detail); len(rows) > 0 {
		shown := t.runTasks(r, byStart(rows), detail)
		t.outputs(r, shown, detail)
		if files := r.fileTable(shown); files != nil {
			t.wholeTable(files)
		}
	}
}

// runTasks writes the table of a run's tasks, and returns the bars that it has shown.
func (t Terminal) runTasks(r Run, bars []bar, detail Detail) []bar {
	total, tasks := r.axisEnd(bars), len(bars)
	if tasks > mostRows && !detail.All && len(detail.Open) == 0 {
		bars = failuresFirst(bars, mostRows/2)
	}
	rows := [][]string{{"TASK", "POOL", "PHASE", "PLANNED", "ACTUAL"}}
	for _, b := range bars {
		task := r.Status.Tasks[b.Task]
		pool, phase, actual := b.Pools(), b.phases(), ""
		planned := roughly(b.Planned.Start) + "-" + roughly(b.Planned.Finish)
		if len(b.Parts) == 0 {
			pool, actual = cmp.Or(clean(task.Pool), "-"), clean(task.Reason)
		}
		if task.Attempt > 1 && len(b.Parts) == 0 {
			phase += fmt.Sprintf(" (attempt %d)", task.Attempt)
		}
		if b.Actual != nil {
			actual = roughly(max(b.Actual.Start, 0)) + "-" + roughly(b.Actual.Finish)
		}
		if b.Phase == string(v1alpha1.TaskOmitted) {
			planned = "-"
		}
		rows = append(rows, []string{b.Name, pool, phase, planned, actual})
	}
	t.gantt(rows, bars, max(total.Round(100*time.Millisecond), time.Millisecond))
	t.line("")
	legend := t.legend() + "  .. planned"
	if slices.ContainsFunc(bars, func(b bar) bool { return b.Crossed != nil }) {
		legend += "  ~~ files crossing"
	}
	t.line(legend)
	if len(bars) < tasks {
		t.paragraph("", fmt.Sprintf("Shown: %d of %d tasks; --all lists every one.", len(bars), tasks))
	} else if hint := foldedHint(bars); hint != "" {
		t.paragraph("", hint)
	}
	return bars
}

// outputs writes the outputs of the tasks that are shown. A long value is truncated unless its task is in detail.Open.
func (t Terminal) outputs(r Run, shown []bar, detail Detail) {
	const longest = 60
	rows, cutOf := [][]string{{"TASK", "OUTPUT", "VALUE"}}, ""
	for _, b := range shown {
		task := r.Status.Tasks[b.Task]
		if len(b.Parts) > 0 || task.Phase != v1alpha1.TaskSucceeded {
			continue
		}
		values := outputsOf(task, r.graph)
		for _, name := range slices.Sorted(maps.Keys(values)) {
			value := values[name]
			if value == "" || text.Line(value, len(value)) != value {
				value = strconv.Quote(value)
			}
			if len(value) > longest && !slices.Contains(detail.Open, task.Name) {
				value, cutOf = fmt.Sprintf("%s (%d bytes)", text.Line(value, longest), len(values[name])), task.Name
			}
			rows = append(rows, []string{b.Name, clean(name), value})
		}
	}
	if len(rows) > 1 {
		t.wholeTable(rows)
	}
	if cutOf != "" {
		t.paragraph("", "--open "+text.ShellQuote(text.Printable(cutOf))+" shows its outputs whole.")
	}
}

// outputsOf returns all of a task's outputs: the values that its pod wrote, the values that expressions in its spec compute,
// and the defaults of any other outputs.
func outputsOf(task v1alpha1.TaskStatus, g *expand.Graph) map[string]string {
	values := map[string]string{}
	if g != nil {
		if i, listed := g.Index(task.Name); listed {
			computed, defaults := g.ComputedOutputs(i)
			for name, value := range defaults {
				values[name] = value + " (default)"
			}
			maps.Copy(values, computed)
		}
	}
	if task.Outputs != nil {
		maps.Copy(values, *task.Outputs)
	}
	return values
}
