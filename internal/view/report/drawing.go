package report

import (
	"errors"
	"fmt"
	"html/template"
	"slices"
	"strings"
	"time"
)

// DrawingOptions says which part of a run to draw.
type DrawingOptions struct {
	// Task is the selected task or fan-out, if any.
	Task string
	// Find and Phase filter the tasks, by a part of their name or item, and by their phase. Either may be empty.
	Find, Phase string
	// Page counts from 0.
	Page int
	// Link returns the address that selects a task.
	Link func(task string) string
}

// RunDiagramsHTML has the pictures of a run for the web UI. The pictures are limited in size, so that they can be sent to the browser
// each time the run changes.
type RunDiagramsHTML struct {
	Legend, Graph, Timeline template.HTML
	// GraphNote says what the graph leaves out, if anything.
	GraphNote string
	// Rows is the number of timeline rows on all pages together. Page is the page that is drawn, out of Pages.
	Rows, Page, Pages int
}

const (
	rowsOnAPage = 100
	// selectedFanOutRows is how many of the selected fan-out's tasks are listed under it.
	selectedFanOutRows = 10
)

// Draw draws a run's graph and timeline. The run must come from WithExpandedGraph.
func (r Run) Draw(f DrawingOptions) (d RunDiagramsHTML, err error) {
	var tasks, rows []displayedTask
	var links []drawnEdge
	if r.graph != nil {
		var path []int
		tasks, path = r.barsInGraphOrder()
		rows, links = collapseGraphFanOuts(r.graph, tasks, path)
	} else {
		tasks = r.taskBars()
		rows, _ = collapseFanOuts(tasks, DetailLevel{})
	}
	if len(rows) == 0 {
		return d, nil
	}
	var graphErr, timelineErr error
	if r.graph != nil {
		cards, cardLinks, centre := f.rowsNearSelectedTask(rows, links)
		if len(cards) < len(rows) {
			d.GraphNote = fmt.Sprintf("The %d tasks nearest to %s, of %d. Select another to move there.", len(cards), centre, len(rows))
		}
		d.Graph, graphErr = renderHTMLFragment("graph", drawDAG(f.withSelectionLinks(cards), cardLinks))
	}
	total := r.timeAxisLength(rows)
	if f.Find != "" || f.Phase != "" {
		rows = r.filterTasks(tasks, f)
	}
	d.Rows, d.Pages = len(rows), (len(rows)+rowsOnAPage-1)/rowsOnAPage
	if d.Page = max(min(f.Page, d.Pages-1), 0); d.Pages > 1 {
		rows = tasksInMostUrgentPhases(rows, (d.Page+1)*rowsOnAPage)[d.Page*rowsOnAPage:]
	} else {
		rows = sortedByPlannedStart(rows)
	}
	d.Timeline, timelineErr = renderHTMLFragment("timeline", r.newTimeline(mapped(f.withSelectionLinks(rows), r.withLabels), total, func(b *displayedTask) []displayedTask {
		return mapped(f.selectedFanOutTasks(b), r.withLabels)
	}))
	d.Legend, err = renderHTMLFragment("legend", true)
	return d, errors.Join(graphErr, timelineErr, err)
}

func renderHTMLFragment[Data dagDiagram | ganttChart | bool](templateName string, data Data) (template.HTML, error) {
	var html strings.Builder
	err := pageTemplates().ExecuteTemplate(&html, templateName, data)
	return template.HTML(html.String()), err
}

// timeAxisLength returns the length of the time axis. If a run finished much sooner than planned, as with guessed durations, the
// rest of the plan is cut off.
func (r Run) timeAxisLength(rows []displayedTask) time.Duration {
	if actual := r.Elapsed(); r.Status.FinishedAt != nil && actual > 0 && latestEndTime(rows) > 2*actual {
		return actual + actual/4
	}
	return latestEndTime(rows)
}

// isOrContainsSelectedTask reports whether a bar of the chart shows the task that the user has selected, or the fan-out that
// contains that task.
func (f DrawingOptions) isOrContainsSelectedTask(b *displayedTask) bool {
	return b.exactName == f.Task || (len(b.Parts) > 0 && strings.HasPrefix(f.Task, b.exactName+"."))
}

func (f DrawingOptions) withSelectionLinks(bars []displayedTask) []displayedTask {
	bars = slices.Clone(bars)
	for i := range bars {
		bars[i].Href, bars[i].selected = f.Link(bars[i].exactName), f.isOrContainsSelectedTask(&bars[i])
	}
	return bars
}

func (f DrawingOptions) selectedFanOutTasks(b *displayedTask) []displayedTask {
	if len(b.Parts) == 0 || !f.isOrContainsSelectedTask(b) {
		return nil
	}
	parts := failuresFirst(b.Parts, selectedFanOutRows)
	isSelected := func(part displayedTask) bool { return part.exactName == f.Task }
	if i := slices.IndexFunc(b.Parts, isSelected); i >= 0 && !slices.ContainsFunc(parts, isSelected) {
		parts = append(parts, b.Parts[i])
	}
	return f.withSelectionLinks(parts)
}

func (r Run) filterTasks(tasks []displayedTask, f DrawingOptions) (found []displayedTask) {
	words := strings.ToLower(f.Find)
	for _, b := range tasks {
		if !b.hidden && strings.HasPrefix(b.Phase, f.Phase) && (strings.Contains(strings.ToLower(b.exactName), words) || r.hasItemWith(b.exactName, words)) {
			found = append(found, b)
		}
	}
	return found
}

// rowsNearSelectedTask chooses the rows to draw when a graph has too many to label them all. It returns the rows nearest to the selected
// task, the links between them with new indexes, and the name of that task. If no task is selected, it starts from the task
// whose phase comes first in phaseDisplayOrder.
func (f DrawingOptions) rowsNearSelectedTask(rows []displayedTask, links []drawnEdge) (near []displayedTask, nearLinks []drawnEdge, centreTask string) {
	if len(rows) <= maxLabelledNodes {
		return rows, links, ""
	}
	first := slices.IndexFunc(rows, func(b displayedTask) bool { return f.isOrContainsSelectedTask(&b) })
	if first < 0 {
		first = tasksInMostUrgentPhases(rows, 1)[0].Task
	}
	neighbours := make([][]int, len(rows))
	for _, l := range links {
		neighbours[l.From], neighbours[l.To] = append(neighbours[l.From], l.To), append(neighbours[l.To], l.From)
	}
	// Only half as many tasks are drawn as could be labelled, to keep the edges of a dense graph readable.
	const most = maxLabelledNodes / 2
	picked := []int{first}
	pick := func(row int) {
		if len(picked) < most && !slices.Contains(picked, row) {
			picked = append(picked, row)
		}
	}
	for i := 0; i < len(picked) && len(picked) < most; i++ {
		for _, next := range neighbours[picked[i]] {
			pick(next)
		}
	}
	// If too few rows are connected to the task, other rows fill the remaining places, with failed and running tasks first.
	for _, urgent := range tasksInMostUrgentPhases(rows, most) {
		pick(urgent.Task)
	}
	slices.Sort(picked)
	for _, row := range picked {
		near = append(near, rows[row])
	}
	for _, l := range links {
		from, hasFrom := slices.BinarySearch(picked, l.From)
		if to, hasTo := slices.BinarySearch(picked, l.To); hasFrom && hasTo {
			l.From, l.To = from, to
			nearLinks = append(nearLinks, l)
		}
	}
	return near, nearLinks, rows[first].Name
}
