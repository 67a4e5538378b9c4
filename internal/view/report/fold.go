package report

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/placement"
)

// DetailLevel says how much of a large Workflow to list.
type DetailLevel struct {
	// All asks for every task to be listed. Open has the names given with --open: fan-outs whose tasks are listed, and tasks
	// whose outputs are shown in full.
	All  bool
	Open []string
}

func (d DetailLevel) showsTasksOfFanOut(name string) bool {
	return d.All || slices.ContainsFunc(d.Open, func(open string) bool {
		return name == open || strings.HasPrefix(open, name+".") || strings.HasPrefix(name, open+".")
	})
}

// collapseFanOuts returns a row for each task, but collapses each fan-out into a single row unless detail asks for its tasks. rowOf maps
// the index of each bar to the index of its row, or to -1 if the bar is hidden.
func collapseFanOuts(bars []displayedTask, detail DetailLevel) (rows []displayedTask, rowOf []int) {
	rowOf, folded := make([]int, len(bars)), map[*expand.FanOut]int{}
	parts := map[*expand.FanOut]int{}
	for i := range bars {
		parts[bars[i].fanOut]++
	}
	for i, b := range bars {
		switch row, exists := folded[b.fanOut]; {
		case b.hidden:
			rowOf[i] = -1
		case b.fanOut == nil || detail.showsTasksOfFanOut(b.fanOut.Name):
			rowOf[i], rows = len(rows), append(rows, b)
		case exists:
			rowOf[i], rows[row].Parts = row, append(rows[row].Parts, b)
		default:
			rowOf[i], folded[b.fanOut] = len(rows), len(rows)
			rows = append(rows, displayedTask{Task: b.Task, exactName: b.fanOut.Name, fanOut: b.fanOut, Parts: append(make([]displayedTask, 0, parts[b.fanOut]), b)})
		}
	}
	for _, row := range folded {
		rows[row].summarizeFanOutTasks()
	}
	return rows, rowOf
}

// phaseDisplayOrder orders task phases by how urgently a user needs to see them. Lower values come first, and other phases have 0.
var phaseDisplayOrder = map[string]int{"Failed": -5, "Running": -4, "Pending": -3, "Waiting": -2, "Skipped": -1, phaseFailedAsAllowed: -1, "Omitted": 1}

// failuresFirst returns up to limit bars, with those of failed tasks first. If there are more bars than that, it keeps those
// whose phases come first in phaseDisplayOrder.
func failuresFirst(bars []displayedTask, limit int) []displayedTask {
	if len(bars) > limit {
		return tasksInMostUrgentPhases(bars, limit)
	}
	rank := map[string]int{string(v1alpha1.TaskFailed): -1}
	return slices.SortedStableFunc(slices.Values(bars), func(a, b displayedTask) int { return rank[a.Phase] - rank[b.Phase] })
}

// tasksInMostUrgentPhases returns the first limit bars in the order of phaseDisplayOrder, which starts with failed and running tasks. It
// avoids sorting all the bars.
func tasksInMostUrgentPhases(bars []displayedTask, limit int) (first []displayedTask) {
	byUrgency := map[int][]int{}
	for i := range bars {
		if u := phaseDisplayOrder[bars[i].Phase]; len(byUrgency[u]) < limit {
			byUrgency[u] = append(byUrgency[u], i)
		}
	}
	for _, u := range slices.Sorted(maps.Keys(byUrgency)) {
		for _, i := range byUrgency[u][:min(len(byUrgency[u]), limit-len(first))] {
			first = append(first, bars[i])
		}
	}
	return first
}

func (b *displayedTask) summarizeFanOutTasks() {
	b.Name = fmt.Sprintf("%s (%s)", sanitizeForDisplay(b.fanOut.Name), countWithNoun(b.fanOut.Items, "item"))
	if b.fanOut.Guessed {
		b.Name = fmt.Sprintf("%s (%d expected)", sanitizeForDisplay(b.fanOut.Name), b.fanOut.Items)
	}
	b.Planned, b.Phase = b.Parts[0].Planned, b.Parts[0].Phase
	for _, part := range b.Parts {
		b.Planned, b.Critical, b.Pool = b.Planned.union(part.Planned), b.Critical || part.Critical, max(b.Pool, part.Pool)
		// The tasks' own rows show each attempt. The fan-out's bar only reaches back to the first.
		if len(part.earlier) > 0 {
			b.Actual = new(cmp.Or(b.Actual, &part.earlier[0]).union(part.earlier[0]))
		}
		if part.Actual != nil {
			b.Actual = new(cmp.Or(b.Actual, part.Actual).union(*part.Actual))
		}
		if b.crossedBytes += part.crossedBytes; part.Crossed != nil {
			b.Crossed = new(cmp.Or(b.Crossed, part.Crossed).union(*part.Crossed))
		}
		if part.Waited != nil {
			b.Waited = new(cmp.Or(b.Waited, part.Waited).union(*part.Waited))
		}
		if phaseDisplayOrder[part.Phase] < phaseDisplayOrder[b.Phase] {
			b.Phase = part.Phase
		}
	}
}

func (s timeSpan) union(other timeSpan) timeSpan {
	return timeSpan{min(s.Start, other.Start), max(s.Finish, other.Finish)}
}

// Pools returns "A" or "B", or "A+B" for a fan-out with tasks on both pools. A flavor that all the tasks have follows the pool.
func (b displayedTask) Pools() string {
	if b.Pool == placement.B && slices.ContainsFunc(b.Parts, func(part displayedTask) bool {
		return part.Pool == placement.A && part.Phase != string(v1alpha1.TaskOmitted)
	}) {
		return "A+B"
	}
	flavor := b.Flavor
	for i, part := range b.Parts {
		if i > 0 && part.Flavor != flavor {
			return b.Pool.String()
		}
		flavor = part.Flavor
	}
	return placeOf(dag.PoolName(b.Pool), flavor)
}

// describeProgress returns a task's phase. For a fan-out, it says how many tasks are in the phase that comes first in phaseDisplayOrder,
// such as "2/10 Failed".
func (b displayedTask) describeProgress() string {
	if len(b.Parts) == 0 {
		return b.Phase
	}
	inPhase, all := 0, 0
	for _, part := range b.Parts {
		if part.Phase == b.Phase {
			inPhase++
		}
		if part.Phase == b.Phase || part.Phase != string(v1alpha1.TaskOmitted) {
			all++
		}
	}
	return fmt.Sprintf("%d/%d %s", inPhase, all, b.Phase)
}

// hintToOpenFanOut tells the user how to list the tasks of the first fan-out that is collapsed into one row. It is empty if no
// fan-out is collapsed.
func hintToOpenFanOut(rows []displayedTask) string {
	if i := slices.IndexFunc(rows, func(b displayedTask) bool { return len(b.Parts) > 0 }); i >= 0 {
		return "A fan-out is one row; --open " + text.ShellQuote(sanitizeForDisplay(rows[i].fanOut.Name)) + " lists its tasks, and --all every task."
	}
	return ""
}

// PhaseSymbol returns a symbol for a phase, so that phases can be told apart without colour.
func PhaseSymbol(phase string) string {
	word, _, _ := strings.Cut(phase, " ")
	return cmp.Or(phaseSymbols[word], "○")
}

var phaseSymbols = map[string]string{
	"Succeeded": "✓", "Failed": "✕", "Running": "▶\ufe0e", "Pending": "◔", "Skipped": "–", "Omitted": "–", "Suspended": "‖", "Cancelled": "■", "Invalid": "!",
}
