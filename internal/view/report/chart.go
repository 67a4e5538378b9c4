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
	Nodes []ganttNodeRow
}

type ganttNodeRow struct {
	displayedNode
	// Boot is nil if the run has not paid for it, and Idle is nil if it pays only for its pods' time. Busy is drawn over Idle.
	Boot, Idle *barExtent
	Busy       []barExtent
}

type ganttRow struct {
	displayedTask
	Plan barExtent
	// Ran is nil if the task has not started. Transfer is nil if none of the task's inputs comes from the other pool.
	Ran, Transfer *barExtent
	// Copy is when the task's files were really copied to the other pool. Wait is when the task was ready but not running.
	Copy, Wait *barExtent
	// Earlier has the attempts before the one in Ran.
	Earlier []barExtent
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
	place := timeAxis(axisLength).extentOf
	var rowsOf func(bars []displayedTask) []ganttRow
	rowsOf = func(bars []displayedTask) (rows []ganttRow) {
		for _, b := range bars {
			row := ganttRow{displayedTask: b, Plan: *place(&b.Planned), Ran: place(b.Actual), Copy: place(b.Crossed), Wait: place(b.Waited), Earlier: timeAxis(axisLength).extentsOf(b.earlier)}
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
		c.Ticks = append(c.Ticks, timeAxisMark{timeAxis(axisLength).positionOf(t), text.ExactDuration(t)})
	}
	return c
}

// newTimeline is like newGanttChart for the tasks of a run, and adds the run's nodes. The axis grows to show their idle time, but to no
// more than twice the tasks' time.
func (r Run) newTimeline(bars []displayedTask, tasksEnd time.Duration, fanOutTasksToShow func(b *displayedTask) []displayedTask) ganttChart {
	nodes, end := r.billedNodes(), tasksEnd
	for _, n := range nodes {
		end = max(end, min(n.paid.Finish, 2*tasksEnd))
	}
	c, axis := newGanttChart(bars, nil, end, fanOutTasksToShow), timeAxis(end)
	for _, n := range nodes {
		row := ganttNodeRow{displayedNode: n, Boot: axis.extentOf(n.boot), Busy: axis.extentsOf(n.busy)}
		if !n.Preexisting {
			row.Idle = axis.extentOf(&n.paid)
		}
		c.Nodes = append(c.Nodes, row)
	}
	return c
}

// timeAxis is the length of a chart's axis.
type timeAxis time.Duration

func (a timeAxis) positionOf(t time.Duration) float64 {
	return math.Round(float64(min(max(t, 0), time.Duration(a)))/float64(a)*1e5) / 1e3
}

func (a timeAxis) extentOf(s *timeSpan) *barExtent {
	if s == nil {
		return nil
	}
	return &barExtent{a.positionOf(s.Start), math.Round((a.positionOf(s.Finish)-a.positionOf(s.Start))*1e3) / 1e3}
}

// extentsOf joins the spans that are too close to tell apart on a screen, since a node may have run thousands of attempts.
func (a timeAxis) extentsOf(spans []timeSpan) (extents []barExtent) {
	const leastGap = 0.1
	for i := range spans {
		e := a.extentOf(&spans[i])
		if last := len(extents) - 1; last >= 0 && len(spans) > 100 && e.Left-extents[last].Left-extents[last].Width < leastGap {
			extents[last].Width = e.Left + e.Width - extents[last].Left
		} else {
			extents = append(extents, *e)
		}
	}
	return extents
}

func mapped(bars []displayedTask, change func(displayedTask) displayedTask) []displayedTask {
	changed := make([]displayedTask, len(bars))
	for i, b := range bars {
		changed[i] = change(b)
	}
	return changed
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
