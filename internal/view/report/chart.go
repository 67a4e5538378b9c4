package report

import (
	"math"
	"time"

	"github.com/duopool/duopool/internal/text"
)

// ganttChart is the Gantt chart of an HTML page. Its positions are percentages of its width.
type ganttChart struct {
	Rows  []ganttRow
	Ticks []timeAxisMark
}

type ganttRow struct {
	displayedTask
	Plan barExtent
	// Ran is nil if the task has not started. Transfer is nil if none of the task's inputs comes from the other pool.
	Ran, Transfer *barExtent
	// Copy is when the task's files were really copied to the other pool. Wait is when the task was ready but not running.
	Copy, Wait *barExtent
	// Rows is set for a fan-out, and has a row for each of the tasks that are shown under it.
	Rows []ganttRow
	// Unlisted counts the fan-out's tasks that are left out of Rows.
	Unlisted int
}

type barExtent struct {
	Left, Width float64
}

type timeAxisMark struct {
	Left  float64
	Label string
}

// maxFanOutRows limits how many of a fan-out's tasks get a row, so that the page of a huge fan-out stays small enough for a
// browser.
const maxFanOutRows = 1000

// newGanttChart draws the bars in the given order, on a time axis of length axisLength. fanOutTasksToShow chooses which tasks of
// each fan-out get a row.
func newGanttChart(bars []displayedTask, transfers map[int]timeSpan, axisLength time.Duration, fanOutTasksToShow func(b *displayedTask) []displayedTask) ganttChart {
	at := func(t time.Duration) float64 {
		return math.Round(float64(min(max(t, 0), axisLength))/float64(axisLength)*1e5) / 1e3
	}
	place := func(s *timeSpan) *barExtent {
		if s == nil {
			return nil
		}
		return &barExtent{at(s.Start), math.Round((at(s.Finish)-at(s.Start))*1e3) / 1e3}
	}
	var rowsOf func(bars []displayedTask) []ganttRow
	rowsOf = func(bars []displayedTask) (rows []ganttRow) {
		for _, b := range bars {
			row := ganttRow{displayedTask: b, Plan: *place(&b.Planned), Ran: place(b.Actual), Copy: place(b.Crossed), Wait: place(b.Waited)}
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
	c := ganttChart{Rows: rowsOf(bars)}
	for step, t := timeAxisMarkInterval(axisLength), time.Duration(0); t < axisLength-step/2 || t == 0; t += step {
		c.Ticks = append(c.Ticks, timeAxisMark{at(t), text.ExactDuration(t)})
	}
	return c
}

// fanOutTasksForStaticPage chooses up to maxFanOutRows tasks of a fan-out, failed tasks first, for a static page that cannot load more.
func fanOutTasksForStaticPage(b *displayedTask) []displayedTask {
	return failuresFirst(sortedByPlannedStart(tasksInMostUrgentPhases(b.Parts, maxFanOutRows)), maxFanOutRows)
}

// plannedTransfers returns, for each task, the planned transfer that arrives last, since that is the one that can delay
// the task.
func plannedTransfers(bars []displayedTask, links []drawnEdge) map[int]timeSpan {
	transfers := map[int]timeSpan{}
	for _, l := range links {
		sent := bars[l.From].Planned.Finish
		if arrival := sent + time.Duration(l.Delay); l.Delay > 0 && arrival > transfers[l.To].Finish {
			transfers[l.To] = timeSpan{sent, arrival}
		}
	}
	return transfers
}

// timeAxisMarkInterval returns a round interval for the marks on a time axis, such that at most ten intervals fit into axisLength.
func timeAxisMarkInterval(axisLength time.Duration) time.Duration {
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
