package report

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/text"
)

// PrintRun writes a run's status: first any problems, then planned and actual times, and then outputs.
func (t Terminal) PrintRun(r Run, detail DetailLevel) {
	r = r.WithExpandedGraph()
	t.printParagraph(bold, r.Headline())
	for _, fact := range r.summaryLines() {
		if fact != "" {
			t.printParagraph("", fact)
		}
	}
	t.printTroubles(r)
	for _, line := range r.describeOpenApprovals() {
		t.printParagraph("", line)
	}
	if hint := r.suggestNextCommand(); hint != "" {
		// The hint is not wrapped, because a wrapped command cannot be pasted.
		t.printLine(hint)
	}
	if rows, _ := collapseFanOuts(r.taskBars(), detail); len(rows) > 0 {
		shown := t.printRunTasks(r, sortedByPlannedStart(rows), detail)
		t.printTaskOutputs(r, shown, detail)
		if files := r.fileTable(shown); files != nil {
			t.printTableUntruncated(files)
		}
	}
	if nodes := r.NodeTable(); nodes != nil && r.attempts.byNode != nil {
		t.printTableUntruncated(nodes)
	}
}

func (t Terminal) printTroubles(r Run) {
	troubles, more := r.Troubles()
	for _, trouble := range troubles {
		if trouble.Allowed {
			t.printParagraph("", trouble.Text)
		} else {
			t.printParagraph(red, trouble.Text)
		}
	}
	if more > 0 {
		t.printParagraph("", describeOmittedTroubles(more))
	}
}

// PrintTaskExplanation writes what the UI's panel says of a task: its item, its locks, its wait and why it is on its pool. It writes nothing
// for a fan-out or a graph. history is the run's history, or nil.
func (t Terminal) PrintTaskExplanation(r Run, name string, history *v1alpha1.DurationHistorySpec) {
	task := r.Task(name)
	if task == nil || task.Status == nil {
		return
	}
	lines := []string{task.Wait, r.ExplainPoolChoice(task.Status, history)}
	if len(task.Locks) > 0 {
		lines = append(lines, "Locks: "+strings.Join(task.Locks, ", "))
	}
	for _, item := range task.Items {
		lines = append(lines, "Item: "+sanitizeForDisplay(item))
	}
	t.printLine("")
	t.printParagraph(bold, fmt.Sprintf("%s: %s%s", sanitizeForDisplay(name), sanitizeForDisplay(task.Status.Phase), onPool(task.Status)))
	for _, line := range lines {
		if line != "" {
			t.printParagraph("", line)
		}
	}
}

// printRunTasks writes the table of a run's tasks, and returns the bars that it has shown.
func (t Terminal) printRunTasks(r Run, bars []displayedTask, detail DetailLevel) []displayedTask {
	total, tasks := r.timeAxisLength(bars), len(bars)
	if tasks > maxTaskRows && !detail.All && len(detail.Open) == 0 {
		bars = failuresFirst(bars, maxTaskRows/2)
	}
	rows := [][]string{{"TASK", "POOL", "PHASE", "PLANNED", "ACTUAL"}}
	for _, b := range bars {
		task := r.Status.Tasks[b.Task]
		pool, phase, actual := b.Pools(), b.describeProgress(), ""
		planned := formatRoundedDuration(b.Planned.Start) + "-" + formatRoundedDuration(b.Planned.Finish)
		if len(b.Parts) == 0 {
			pool, actual = cmp.Or(placeOf(task.Pool, task.Flavor), "-"), cmp.Or(sanitizeForDisplay(task.Reason), DescribeResultSource(&task))
		}
		if isBackingOff(&task) && len(b.Parts) == 0 {
			b.Actual, actual = nil, "retry after "+sanitizeForDisplay(task.Reason)
		}
		if task.Attempt > 1 && len(b.Parts) == 0 && task.Approval == nil {
			phase += fmt.Sprintf(" (attempt %d)", task.Attempt)
		}
		if b.Actual != nil {
			actual = formatRoundedDuration(max(b.Actual.Start, 0)) + "-" + formatRoundedDuration(b.Actual.Finish)
		}
		if b.Phase == string(v1alpha1.TaskOmitted) {
			planned = "-"
		}
		rows = append(rows, []string{r.withItemInName(b).Name, pool, phase, planned, actual})
	}
	t.printGanttChart(rows, bars, max(total.Round(100*time.Millisecond), time.Millisecond))
	t.printLine("")
	legend := t.poolLegend() + "  .. planned"
	if slices.ContainsFunc(bars, func(b displayedTask) bool { return b.Crossed != nil }) {
		legend += "  ~~ files crossing"
	}
	t.printLine(legend)
	if len(bars) < tasks {
		t.printParagraph("", fmt.Sprintf("Shown: %d of %d tasks; --all lists every one.", len(bars), tasks))
	} else if hint := hintToOpenFanOut(bars); hint != "" {
		t.printParagraph("", hint)
	}
	return bars
}

// printTaskOutputs writes the outputs of the tasks that are shown, and of the fan-outs and graphs around them.
// A long value is truncated unless its task is in detail.Open.
func (t Terminal) printTaskOutputs(r Run, shown []displayedTask, detail DetailLevel) {
	const longest = 60
	rows, cutOf := [][]string{{"TASK", "OUTPUT", "VALUE"}}, ""
	add := func(owner string, values map[string]string) {
		for _, name := range slices.Sorted(maps.Keys(values)) {
			value := values[name]
			if value == "" || text.SingleLine(value, len(value)) != value {
				value = strconv.Quote(value)
			}
			if len(value) > longest && !slices.Contains(detail.Open, owner) {
				value, cutOf = fmt.Sprintf("%s (%d bytes)", text.SingleLine(value, longest), len(values[name])), owner
			}
			rows = append(rows, []string{sanitizeForDisplay(owner), sanitizeForDisplay(name), value})
		}
	}
	added := map[string]bool{}
	for _, b := range shown {
		groups := r.graph.GroupsAround(b.exactName)
		if len(b.Parts) > 0 {
			groups = append(groups, b.exactName)
		}
		for _, group := range groups {
			if !added[group] {
				added[group] = true
				add(group, r.outputsOfGroup(group))
			}
		}
		if task := r.Status.Tasks[b.Task]; len(b.Parts) == 0 && task.Phase == v1alpha1.TaskSucceeded {
			add(task.Name, outputsOf(task, r.graph))
		}
	}
	if len(rows) > 1 {
		t.printTableUntruncated(rows)
	}
	if cutOf != "" {
		t.printParagraph("", "--open "+text.ShellQuote(text.ReplaceUnprintable(cutOf))+" shows its outputs whole.")
	}
}

// outputsOf returns all of a task's outputs: the values that its pod wrote, the values that expressions in its spec compute,
// and the defaults of any other outputs.
func outputsOf(task v1alpha1.TaskStatus, g *expand.Graph) map[string]string {
	values := map[string]string{}
	if g != nil {
		if i, listed := g.Index(task.Name); listed {
			computed, defaults := g.OutputsDefinedInSpec(i)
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
