package report

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/dag"
	"github.com/duopool/duopool/internal/expand"
	"github.com/duopool/duopool/internal/text"
)

// graph returns the run's graph as far as it is known, or nil if its spec is invalid.
func (r Run) graph() *expand.Graph {
	pipeline, _ := expand.New(r.Workflow, &r.Spec, expand.Options{}) // The status says why not.
	if pipeline == nil {
		return nil
	}
	return pipeline.Expand(r.Status.Tasks, r.Status.Outcome)
}

// guesses says what the plan that the run began with assumed, while that still matters.
func (r Run) guesses() string {
	if r.Status.Plan == nil || r.Status.FinishedAt != nil {
		return ""
	}
	return guesses(r.Status.Plan.Assumptions)
}

// bars returns the tasks of the status. g gives their planned durations and their fan-outs, and may be nil.
func (r Run) bars(g *expand.Graph) []bar {
	bars := make([]bar, len(r.Status.Tasks))
	for i, task := range r.Status.Tasks {
		start := task.PlannedStart.Parse()
		b := bar{Task: i, Name: clean(task.Name), Pool: dag.PoolOf(task.Pool), Phase: cmp.Or(clean(task.Phase), "Waiting"), Planned: span{start, start}}
		if g != nil {
			j, listed := g.Index(task.Name)
			if b.hidden = !listed && task.Kept; listed {
				b.Planned.Finish += cmp.Or(task.PlannedDuration.Parse(), time.Duration(max(g.Tasks[j].Time[b.Pool], 0)))
				b.fanOut = g.Nodes[j].Outermost()
			}
		}
		if began := r.Status.StartedAt; task.StartedAt != nil && began != nil && !task.Kept {
			b.Actual = &span{task.StartedAt.Sub(began.Time), r.Now.Sub(began.Time)}
			if task.FinishedAt != nil {
				b.Actual.Finish = task.FinishedAt.Sub(began.Time)
			}
			// Its result is kept from a run before, so it has no place on this one's clock.
			if b.Actual.Finish < 0 {
				b.Planned, b.Actual, b.Phase = span{}, nil, b.Phase+" before"
			}
		}
		if crossed := r.crossing(&task); crossed.during != nil && crossed.during.Finish > 0 {
			b.Crossed, b.crossedBytes = crossed.during, crossed.bytes
		}
		bars[i] = b
	}
	return bars
}

// Run writes where a run stands: what is wrong first, then planned against actual times, then outputs.
func (t Terminal) Run(r Run, detail Detail) {
	t.paragraph(bold, r.Headline())
	for _, fact := range r.facts() {
		if fact != "" {
			t.paragraph("", fact)
		}
	}
	for _, trouble := range r.troubles() {
		t.paragraph(red, trouble)
	}
	if hint := r.hint(); hint != "" {
		// A command that is wrapped cannot be pasted.
		t.line(hint)
	}
	g := r.graph()
	if rows, _ := fold(r.bars(g), detail); len(rows) > 0 {
		shown := t.runTasks(r, byStart(rows), detail)
		t.outputs(r, g, shown, detail)
		t.files(r, shown)
	}
}

// runTasks returns the bars that it has shown.
func (t Terminal) runTasks(r Run, bars []bar, detail Detail) []bar {
	total, tasks := end(bars), len(bars)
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

// outputs lists those of the tasks shown. A long one is cut unless its task is named in detail.Open.
func (t Terminal) outputs(r Run, g *expand.Graph, shown []bar, detail Detail) {
	const longest = 60
	rows, cutOf := [][]string{{"TASK", "OUTPUT", "VALUE"}}, ""
	for _, b := range shown {
		task := r.Status.Tasks[b.Task]
		if len(b.Parts) > 0 || task.Phase != v1alpha1.TaskSucceeded {
			continue
		}
		values := outputsOf(task, g)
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

// outputsOf returns what a task wrote, and the defaults of what it did not.
func outputsOf(task v1alpha1.TaskStatus, g *expand.Graph) map[string]string {
	values := map[string]string{}
	if g != nil {
		if i, listed := g.Index(task.Name); listed {
			for _, output := range g.Tasks[i].Spec.Outputs {
				if output.Default != nil {
					values[output.Name] = string(output.Default.Raw) + " (default)"
				}
			}
		}
	}
	if task.Outputs != nil {
		maps.Copy(values, *task.Outputs)
	}
	return values
}
