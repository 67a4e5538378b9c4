package report

import (
	"fmt"
	"math"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/placement"
)

const (
	// maxTaskRows is how many tasks are listed at most, unless the user asks for all.
	maxTaskRows     = 40
	minBarAreaWidth = 10
)

// Each pool's bars are drawn with a different character, so that the pools can be told apart without colour.
var (
	plainFills = [2]string{placement.A: "=", placement.B: "#"}
	colorFills = [2]string{placement.A: "▓", placement.B: "█"}
)

func (t Terminal) poolBarText(pool placement.Pool, width int) string {
	if t.Color {
		return t.colorize(poolColors[pool], strings.Repeat(colorFills[pool], width))
	}
	return strings.Repeat(plainFills[pool], width)
}

func (t Terminal) poolLegend() string {
	return t.poolBarText(placement.A, 2) + " pool A  " + t.poolBarText(placement.B, 2) + " pool B"
}

// printGanttChart writes a table with a task's bar drawn at the end of each row. rows has the heading, and then one row for each bar.
func (t Terminal) printGanttChart(rows [][]string, bars []displayedTask, axisLength time.Duration) {
	lines := alignColumns(rows)
	// Long names are shortened to make room for the bars.
	if excess := utf8.RuneCountInString(lines[0]) + minBarAreaWidth - t.Width; excess > 0 && !t.Unbounded {
		shortenFirstColumn(rows, excess)
		lines = alignColumns(rows)
	}
	width := t.Width - utf8.RuneCountInString(lines[0])
	if t.Unbounded {
		width = max(width, 2*minBarAreaWidth)
	} else if width < minBarAreaWidth {
		width = 0
	}
	t.printLine("")
	t.printLine(t.colorize(faint, strings.TrimRight(lines[0]+timeAxisText(width, axisLength), " ")))
	for i, b := range bars {
		t.printLine(lines[i+1] + t.taskBarText(b, width, axisLength))
	}
}

func shortenFirstColumn(rows [][]string, charsToRemove int) {
	const shortest = 16
	longest := 0
	for _, row := range rows {
		longest = max(longest, utf8.RuneCountInString(row[0]))
	}
	keep := max(longest-charsToRemove, shortest)
	for _, row := range rows {
		if name := []rune(row[0]); len(name) > keep {
			row[0] = string(name[:keep/2-1]) + ".." + string(name[len(name)-(keep-keep/2-1):])
		}
	}
}

func timeAxisText(width int, axisLength time.Duration) string {
	label := formatDuration(axisLength)
	if width < len(label)+2 {
		return ""
	}
	return fmt.Sprintf("0%*s", width-1, label)
}

// columnsCoveredBy returns the range of terminal columns that a time span covers. The range has at least one column.
func columnsCoveredBy(s timeSpan, width int, axisLength time.Duration) (from, to int) {
	at := func(t time.Duration) int {
		return int(math.Round(float64(max(t, 0)) / float64(axisLength) * float64(width)))
	}
	from = min(at(s.Start), width-1)
	return from, min(max(at(s.Finish), from+1), width)
}

// taskBarText draws a task's bar. In a run, the bar shows when the task ran, and dots show when it was planned.
func (t Terminal) taskBarText(b displayedTask, width int, axisLength time.Duration) string {
	if width == 0 {
		return ""
	}
	if b.Phase == string(v1alpha1.TaskOmitted) {
		return ""
	}
	from, to := columnsCoveredBy(b.Planned, width, axisLength)
	if b.Phase == "" {
		return strings.Repeat(" ", from) + t.poolBarText(b.Pool, to-from)
	}
	planned := strings.Repeat(" ", from) + strings.Repeat(".", to-from) + strings.Repeat(" ", width-to)
	if b.Actual == nil {
		return planned
	}
	if b.Crossed != nil {
		from, to = columnsCoveredBy(*b.Crossed, width, axisLength)
		planned = planned[:from] + strings.Repeat("~", to-from) + planned[to:]
	}
	from, to = columnsCoveredBy(*b.Actual, width, axisLength)
	return planned[:from] + t.poolBarText(b.Pool, to-from) + planned[to:]
}

// printPoolLoadChart draws, for each pool, the average number of running tasks over time.
func (t Terminal) printPoolLoadChart(bars []displayedTask, axisLength time.Duration) {
	const label = "Pool A  "
	levels := []rune(" .:-=+*#")
	if t.Color {
		levels = []rune(" ▁▂▃▄▅▆▇█")
	}
	width := max(t.Width-len(label), minBarAreaWidth)
	t.printLine("")
	t.printLine(t.colorize(faint, "LOAD    "+timeAxisText(width, axisLength)))
	for _, pool := range []placement.Pool{placement.A, placement.B} {
		load, peak := make([]float64, width), 0.0
		for _, b := range bars {
			from, to := float64(b.Planned.Start)/float64(axisLength)*float64(width), float64(b.Planned.Finish)/float64(axisLength)*float64(width)
			for cell := int(from); b.Pool == pool && float64(cell) < to && cell < width; cell++ {
				load[cell] += min(to, float64(cell+1)) - max(from, float64(cell))
				peak = max(peak, load[cell])
			}
		}
		line := make([]rune, width)
		for cell := range line {
			line[cell] = levels[int(math.Ceil(load[cell]/max(peak, 1e-9)*float64(len(levels)-1)))]
		}
		t.printLine("Pool " + pool.String() + "  " + t.colorize(poolColors[pool], string(line)))
	}
}
