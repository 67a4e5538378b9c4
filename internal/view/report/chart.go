package report

import (
	"math"
	"time"

	"github.com/duopool/duopool/internal/text"
)

// chart is the Gantt chart of an HTML page. Its positions are percentages of its width.
type chart struct {
	Rows  []chartRow
	Ticks []tick
}

type chartRow struct {
	bar
	Plan box
	// Ran is nil if the task has not started. Transfer is nil if none of the task's inputs comes from the other pool.
	Ran, Transfer *box
	// Copy is when the task's files were really copied to the other pool. Wait is when the task was ready but not running.
	Copy, Wait *box
	// Rows is set for a fan-out, and has a row for each of the tasks that are shown under it.
	Rows []chartRow
	// Unlisted counts the fan-out's tasks that are left out of Rows.
	Unlisted int
}

type box struct {
	Left, Width float64
}

type tick struct {
	Left  float64
	Label string
}

// mostParts limits how many of a fan-out's tasks get a row, so that the page of a huge fan-out stays small enough for a
// browser.
const mostParts = 1000

// newChart draws the bars in the given order, on a time axis of length axisLength. fanOutTasksToShow chooses which tasks of
// each fan-out get a row.
func newChart(bars []bar, transfers map[int]span, axisLength time.Duration, fanOutTasksToShow func(b *bar) []bar) chart {
	at := func(t time.Duration) float64 {
		return math.Round(float64(min(max(t, 0), axisLength))/float64(axisLength)*1e5) / 1e3
	}
	place := func(s *span) *box {
		if s == nil {
			return nil
		}
		return &box{at(s.Start), math.Round((at(s.Finish)-at(s.Start))*1e3) / 1e3}
	}
	var rowsOf func(bars []bar) []chartRow
	rowsOf = func(bars []bar) (rows []chartRow) {
		for _, b := range bars {
			row := chartRow{bar: b, Plan: *place(&b.Planned), Ran: place(b.Actual), Copy: place(b.Crossed), Wait: place(b.Waited)}
			if row.Rows = rowsOf(fanOutTasksToShow(&b)); len(row.Rows) > 0 {
				row.Unlisted = len(b.Parts) - len(row.Rows)
			}
			if transfer, ok := transfers[b.Task]; ok {
				row.Transfer = place(&transfer)
			}
			rows = append(rows, row)
		}
		return rows
	}
	c := chart{Rows: rowsOf(bars)}
	for step, t := tickStep(axisLength), time.Duration(0); t < axisLength-step/2 || t == 0; t += step {
		c.Ticks = append(c.Ticks, tick{at(t), text.ExactDuration(t)})
	}
	return c
}

// firstParts chooses up to maxFanOutRows tasks of a fan-out, failed tasks first, for a static page that cannot load more.
func firstParts(b *bar) []bar {
	return failuresFirst(byStart(mostUrgent(b.Parts, mostParts)), mostParts)
}

// plannedTransfers returns, for each task, the planned transfer that arrives last, since that is the one that can delay
// the task.
func plannedTransfers(bars []bar, links []link) map[int]span {
	transfers := map[int]span{}
	for _, l := range links {
		sent := bars[l.From].Planned.Finish
		if arrival := sent + time.Duration(l.Delay); l.Delay > 0 && arrival > transfers[l.To].Finish {
			transfers[l.To] = span{sent, arrival}
		}
	}
	return transfers
}

// tickStep returns a round interval for the marks on a time axis, such that at most ten intervals fit into axisLength.
func tickStep(axisLength time.Duration) time.Duration {
	units := []time.Duration{time.Nanosecond, time.Microsecond, time.Millisecond, time.Second, time.Minute, time.Hour}
	for i, unit := range units {
		for _, multiple := range []time.Duration{1, 2, 5, 10, 20, 50, 100, 200, 500} {
			if step := unit * multiple; step >= axisLength/10+1 && (i == len(units)-1 || 2*step <= units[i+1]) {
				return step
			}
		}
	}
	return (axisLength / 10).Round(time.Hour)
}
