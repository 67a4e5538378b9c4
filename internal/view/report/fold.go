package report

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/placement"
)

// Detail says how much of a large Workflow to list.
type Detail struct {
	// All lists every task. Open names fan-outs whose tasks to list, and tasks whose outputs to show whole.
	All  bool
	Open []string
}

func (d Detail) opens(name string) bool {
	return d.All || slices.ContainsFunc(d.Open, func(open string) bool {
		return name == open || strings.HasPrefix(open, name+".") || strings.HasPrefix(name, open+".")
	})
}

// fold returns a row for each task, except that a fan-out that is not open gets a single row. rowOf maps each bar to its
// row, or to -1 if the bar is hidden.
func fold(bars []bar, detail Detail) (rows []bar, rowOf []int) {
	rowOf, folded := make([]int, len(bars)), map[*expand.FanOut]int{}
	parts := map[*expand.FanOut]int{}
	for i := range bars {
		parts[bars[i].fanOut]++
	}
	for i, b := range bars {
		switch row, exists := folded[b.fanOut]; {
		case b.hidden:
			rowOf[i] = -1
		case b.fanOut == nil || detail.opens(b.fanOut.Name):
			rowOf[i], rows = len(rows), append(rows, b)
		case exists:
			rowOf[i], rows[row].Parts = row, append(rows[row].Parts, b)
		default:
			rowOf[i], folded[b.fanOut] = len(rows), len(rows)
			rows = append(rows, bar{Task: b.Task, path: b.fanOut.Name, fanOut: b.fanOut, Parts: append(make([]bar, 0, parts[b.fanOut]), b)})
		}
	}
	for _, row := range folded {
		rows[row].sumUpParts()
	}
	return rows, rowOf
}

// urgency orders phases by how much a reader needs to see them.
var urgency = map[string]int{"Failed": -5, "Running": -4, "Pending": -3, "Waiting": -2, "Skipped": -1, "Omitted": 1}

// failuresFirst returns at most `most` bars, with the failed ones first. If there are more bars, it keeps the most urgent.
func failuresFirst(bars []bar, most int) []bar {
	if len(bars) > most {
		return mostUrgent(bars, most)
	}
	rank := map[string]int{string(v1alpha1.TaskFailed): -1}
	return slices.SortedStableFunc(slices.Values(bars), func(a, b bar) int { return rank[a.Phase] - rank[b.Phase] })
}

// mostUrgent returns the `most` bars with the most urgent phases, without sorting all bars.
func mostUrgent(bars []bar, most int) (first []bar) {
	byUrgency := map[int][]int{}
	for i := range bars {
		if u := urgency[bars[i].Phase]; len(byUrgency[u]) < most {
			byUrgency[u] = append(byUrgency[u], i)
		}
	}
	for _, u := range slices.Sorted(maps.Keys(byUrgency)) {
		for _, i := range byUrgency[u][:min(len(byUrgency[u]), most-len(first))] {
			first = append(first, bars[i])
		}
	}
	return first
}

func (b *bar) sumUpParts() {
	b.Name = fmt.Sprintf("%s (%s)", clean(b.fanOut.Name), count(b.fanOut.Items, "item"))
	if b.fanOut.Guessed {
		b.Name = fmt.Sprintf("%s (%d expected)", clean(b.fanOut.Name), b.fanOut.Items)
	}
	b.Planned, b.Phase = b.Parts[0].Planned, b.Parts[0].Phase
	for _, part := range b.Parts {
		b.Planned, b.Critical, b.Pool = b.Planned.union(part.Planned), b.Critical || part.Critical, max(b.Pool, part.Pool)
		if part.Actual != nil {
			b.Actual = new(cmp.Or(b.Actual, part.Actual).union(*part.Actual))
		}
		if b.crossedBytes += part.crossedBytes; part.Crossed != nil {
			b.Crossed = new(cmp.Or(b.Crossed, part.Crossed).union(*part.Crossed))
		}
		if part.Waited != nil {
			b.Waited = new(cmp.Or(b.Waited, part.Waited).union(*part.Waited))
		}
		if urgency[part.Phase] < urgency[b.Phase] {
			b.Phase = part.Phase
		}
	}
}

func (s span) union(other span) span {
	return span{min(s.Start, other.Start), max(s.Finish, other.Finish)}
}

// Pools returns "A" or "B", or "A+B" for a fan-out with tasks on both pools.
func (b bar) Pools() string {
	if b.Pool == placement.B && slices.ContainsFunc(b.Parts, func(part bar) bool { return part.Pool == placement.A && part.Phase != string(v1alpha1.TaskOmitted) }) {
		return "A+B"
	}
	return b.Pool.String()
}

// phases describes a bar's progress. For a fan-out, it says how many of the tasks are in the fan-out's most urgent phase.
func (b bar) phases() string {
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

// foldedHint tells the user how to open the first folded fan-out. It is empty if none is folded.
func foldedHint(rows []bar) string {
	if i := slices.IndexFunc(rows, func(b bar) bool { return len(b.Parts) > 0 }); i >= 0 {
		return "A fan-out is one row; --open " + text.ShellQuote(clean(rows[i].fanOut.Name)) + " lists its tasks, and --all every task."
	}
	return ""
}

// Glyph returns a symbol for a phase, so that phases can be told apart without colour.
func Glyph(phase string) string {
	word, _, _ := strings.Cut(phase, " ")
	return cmp.Or(glyphs[word], "○")
}

var glyphs = map[string]string{
	"Succeeded": "✓", "Failed": "✕", "Running": "▶\ufe0e", "Pending": "◔", "Skipped": "–", "Omitted": "–", "Suspended": "‖", "Cancelled": "■", "Invalid": "!",
}
