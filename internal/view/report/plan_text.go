package report

import (
	"fmt"
	"slices"
	"time"

	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/placement"
)

// PrintPlan writes a plan as text: first its finish time, then a comparison with the rules of thumb, and then its tasks. The tasks
// of a large graph are summarised unless detail.All is set.
func (t Terminal) PrintPlan(p *PlannedWorkflow, detail DetailLevel) {
	t.printParagraph(bold, p.Name+" "+p.headline())
	for _, fact := range p.summaryLines() {
		t.printParagraph("", fact)
	}
	t.printParagraph(faint, fmt.Sprintf("%s, %s; method %s, solved in %s",
		countWithNoun(p.DAG.PodCount(), "task"), countWithNoun(len(p.DAG.Edges), "edge"), p.Method, formatDuration(p.SolveTime.Round(10*time.Microsecond))))
	t.printTableToFit(p.baselineComparisonTable())
	if p.Explained != nil {
		t.printTaskExplanation(p)
	}
	if p.TradeoffPlans != nil {
		t.printTradeoff(p)
	}
	if detail.All || (p.Explained == nil && p.TradeoffPlans == nil) {
		t.printPlannedTasks(p, detail)
	}
}

func (t Terminal) printPlannedTasks(p *PlannedWorkflow, detail DetailLevel) {
	tasks := slices.DeleteFunc(p.taskBars(), func(b displayedTask) bool { return b.hidden })
	bars, _ := collapseFanOuts(tasks, detail)
	bars = sortedByPlannedStart(bars)
	total, footer := latestEndTime(bars), hintToOpenFanOut(bars)
	if len(bars) > maxTaskRows && !detail.All && len(detail.Open) == 0 {
		t.printPoolLoadChart(tasks, total)
		onB := len(slices.DeleteFunc(slices.Clone(tasks), func(b displayedTask) bool { return b.Pool != placement.B }))
		footer = fmt.Sprintf("%d on A and %d on B. ", len(tasks)-onB, onB)
		bars = slices.DeleteFunc(bars, func(b displayedTask) bool { return !b.Critical })
		shown := min(len(bars), maxTaskRows/2)
		footer += fmt.Sprintf("Shown: %d of the %s on the critical path; --all lists every task.", shown, countWithNoun(len(bars), "task"))
		bars = bars[:shown]
	}
	rows := [][]string{{"TASK", "POOL", "START", "FINISH"}}
	for _, b := range bars {
		pool := b.Pools()
		if b.Critical {
			pool += " *"
		}
		rows = append(rows, []string{b.Name, pool, formatDuration(b.Planned.Start), formatDuration(b.Planned.Finish)})
	}
	t.printGanttChart(rows, bars, total)
	t.printLine("")
	t.printLine(t.poolLegend() + "  * critical path")
	if footer != "" {
		t.printParagraph("", footer)
	}
}

func (t Terminal) printTaskExplanation(p *PlannedWorkflow) {
	move := p.Explained
	task, here := &p.Problem.Tasks[move.Task], p.Pools[move.Task]
	t.printLine("")
	where := fmt.Sprintf("%s runs on %s, from %s to %s", sanitizeForDisplay(p.DAG.Tasks[move.Task].Name), p.DAG.Flavors.Get(p.Flavors[move.Task]), formatDuration(p.Start[move.Task]), formatDuration(p.Finish[move.Task]))
	if slices.Contains(p.CriticalPath(), move.Task) {
		where += ", on the critical path"
	}
	t.printParagraph(bold, where+".")
	for _, line := range p.describeDurationSources(move.Task) {
		t.printParagraph("", line)
	}
	if memory := p.Estimates.MemoryFor(move.Task, p.Flavors[move.Task]); memory.Request > 0 {
		t.printParagraph("", fmt.Sprintf("It asks for %s of memory, and can get up to %s.", text.Memory(memory.Request), text.Memory(memory.Most)))
	}
	if p.Problem.HasFlavors() {
		t.printFlavorChoices(p)
		return
	}
	if !move.Possible {
		cause := fmt.Sprintf("It cannot move: it has no duration on pool %s.", here.Other())
		if misfit := p.DAG.Tasks[move.Task].WhyPodKeepsItOff(here.Other()); misfit != "" {
			cause = explainUnusablePool(here.Other(), misfit)
		}
		t.printParagraph("", cause)
		return
	}
	t.printParagraph("", fmt.Sprintf("On pool %s it would take %s in place of %s:", here.Other(), formatDuration(task.Time[here.Other()]), formatDuration(task.Time[here])))
	moved := -1
	for i, pool := range move.Replanned.Pools {
		if pool != p.Pools[i] {
			moved++
		}
	}
	bill := billColumnOf(&p.DAG.Settings)
	row := func(name string, s plan.PricedSchedule) []string {
		return []string{
			name, formatDuration(s.Makespan) + formatDurationDifference(s.Makespan-p.Makespan),
			formatDuration(s.Busy[placement.B]) + formatDurationDifference(s.Busy[placement.B]-p.Busy[placement.B]), bill.format(s.Bill),
		}
	}
	t.printTableToFit(bill.dropIfRedundant([][]string{
		{"MOVED", "FINISH", "TIME ON B", bill.heading()},
		row("alone", move.Alone),
		row(fmt.Sprintf("and replanned (%s)", countWithNoun(moved, "other move")), move.Replanned.PricedSchedule()),
	}, 3))
}

func formatDurationDifference(difference int64) string {
	switch {
	case difference == 0:
		return " (same)"
	case difference > 0:
		return " (+" + formatDuration(difference) + ")"
	}
	return " (" + formatDuration(difference) + ")"
}

// FormatSolverProgress returns a progress line for a search that is still running.
func FormatSolverProgress(workflowName string, makespan, lowerBound int64, elapsed time.Duration) string {
	return fmt.Sprintf("%s: best %s, lower bound %s, gap %s, after %s", workflowName, formatDuration(makespan), text.DurationRoundedDown(time.Duration(lowerBound)),
		formatPercent(float64(makespan-lowerBound)/float64(max(makespan, 1))), formatRoundedDuration(elapsed))
}
