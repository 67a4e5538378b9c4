package report

import (
	"fmt"
	"slices"
	"time"

	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/placement"
)

// Plan writes a plan as text: first its finish time, then a comparison with the rules of thumb, and then its tasks. The tasks
// of a large graph are summarised unless detail.All is set.
func (t Terminal) Plan(p *Planned, detail Detail) {
	t.paragraph(bold, p.Name+" "+p.verdict())
	for _, fact := range p.facts() {
		t.paragraph("", fact)
	}
	t.paragraph(faint, fmt.Sprintf("%s, %s; method %s, solved in %s",
		count(p.DAG.Pods(), "task"), count(len(p.DAG.Edges), "edge"), p.Method, duration(p.SolveTime.Round(10*time.Microsecond))))
	t.table(p.comparison())
	if p.Explained != nil {
		t.explain(p)
	}
	if p.Front != nil {
		t.tradeoff(p)
	}
	if detail.All || (p.Explained == nil && p.Front == nil) {
		t.tasks(p, detail)
	}
}

func (t Terminal) tasks(p *Planned, detail Detail) {
	tasks := slices.DeleteFunc(p.bars(), func(b bar) bool { return b.hidden })
	bars, _ := fold(tasks, detail)
	bars = byStart(bars)
	total, footer := lastEnd(bars), foldedHint(bars)
	if len(bars) > mostRows && !detail.All && len(detail.Open) == 0 {
		t.drawLoad(tasks, total)
		onB := len(slices.DeleteFunc(slices.Clone(tasks), func(b bar) bool { return b.Pool != placement.B }))
		footer = fmt.Sprintf("%d on A and %d on B. ", len(tasks)-onB, onB)
		bars = slices.DeleteFunc(bars, func(b bar) bool { return !b.Critical })
		shown := min(len(bars), mostRows/2)
		footer += fmt.Sprintf("Shown: %d of the %s on the critical path; --all lists every task.", shown, count(len(bars), "task"))
		bars = bars[:shown]
	}
	rows := [][]string{{"TASK", "POOL", "START", "FINISH"}}
	for _, b := range bars {
		pool := b.Pools()
		if b.Critical {
			pool += " *"
		}
		rows = append(rows, []string{b.Name, pool, duration(b.Planned.Start), duration(b.Planned.Finish)})
	}
	t.gantt(rows, bars, total)
	t.line("")
	t.line(t.legend() + "  * critical path")
	if footer != "" {
		t.paragraph("", footer)
	}
}

func (t Terminal) explain(p *Planned) {
	move := p.Explained
	task, here := &p.Problem.Tasks[move.Task], p.Pools[move.Task]
	t.line("")
	where := fmt.Sprintf("%s runs on pool %s, from %s to %s", clean(p.DAG.Tasks[move.Task].Name), here, duration(p.Start[move.Task]), duration(p.Finish[move.Task]))
	if slices.Contains(p.Graph.CriticalPath(p.Schedule), move.Task) {
		where += ", on the critical path"
	}
	t.paragraph(bold, where+".")
	for _, line := range p.origins(move.Task) {
		t.paragraph("", line)
	}
	if !move.Possible {
		t.paragraph("", fmt.Sprintf("It cannot move: it has no duration on pool %s.", here.Other()))
		return
	}
	t.paragraph("", fmt.Sprintf("On pool %s it would take %s in place of %s:", here.Other(), duration(task.Time[here.Other()]), duration(task.Time[here])))
	moved := -1
	for i, pool := range move.Replanned.Pools {
		if pool != p.Pools[i] {
			moved++
		}
	}
	bill := billColumnOf(&p.DAG.Settings)
	row := func(name string, s plan.Outcome) []string {
		return []string{
			name, duration(s.Makespan) + signed(s.Makespan-p.Makespan),
			duration(s.Busy[placement.B]) + signed(s.Busy[placement.B]-p.Busy[placement.B]), bill.format(s.Bill),
		}
	}
	t.table(bill.dropIfRedundant([][]string{
		{"MOVED", "FINISH", "TIME ON B", bill.heading()},
		row("alone", move.Alone),
		row(fmt.Sprintf("and replanned (%s)", count(moved, "other move")), move.Replanned.Outcome()),
	}, 3))
}

func signed(difference int64) string {
	switch {
	case difference == 0:
		return " (same)"
	case difference > 0:
		return " (+" + duration(difference) + ")"
	}
	return " (" + duration(difference) + ")"
}

// Bounds returns a progress line for a search that is still running.
func Bounds(workflowName string, makespan, lowerBound int64, elapsed time.Duration) string {
	return fmt.Sprintf("%s: best %s, lower bound %s, gap %s, after %s", workflowName, duration(makespan), text.DurationAtMost(time.Duration(lowerBound)),
		percent(float64(makespan-lowerBound)/float64(max(makespan, 1))), roughly(elapsed))
}
