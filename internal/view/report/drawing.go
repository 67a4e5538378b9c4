package report

import (
	"errors"
	"fmt"
	"html/template"
	"slices"
	"strings"
	"time"
)

// Focus says which part of a run to draw.
type Focus struct {
	// Task is the selected task or fan-out, if any.
	Task string
	// Find and Phase, if either is set, list the tasks that have this in their name and are in this phase.
	Find, Phase string
	// Page counts from 0.
	Page int
	// Link returns the address that selects a task.
	Link func(task string) string
}

// Drawing is the pictures of the HTML page, cut down to what stays quick to send at every change.
type Drawing struct {
	Legend, Graph, Timeline template.HTML
	// GraphNote says what the graph leaves out, if anything.
	GraphNote string
	// Rows is the number of the timeline's rows on all Pages, and Page the one that is drawn.
	Rows, Page, Pages int
}

const (
	rowsOnAPage = 100
	// partsListed is how many tasks of the selected fan-out stand under it.
	partsListed = 10
)

// Draw draws a run that is Expanded.
func (r Run) Draw(f Focus) (d Drawing, err error) {
	var tasks, rows []bar
	var links []link
	if r.graph != nil {
		var path []int
		tasks, path = r.graphBars()
		rows, links = foldGraph(r.graph, tasks, path)
	} else {
		tasks = r.bars()
		rows, _ = fold(tasks, Detail{})
	}
	if len(rows) == 0 {
		return d, nil
	}
	var graphErr, timelineErr error
	if r.graph != nil {
		cards, cardLinks, centre := f.nearest(rows, links)
		if len(cards) < len(rows) {
			d.GraphNote = fmt.Sprintf("The %d tasks nearest to %s, of %d. Select another to move there.", len(cards), centre, len(rows))
		}
		d.Graph, graphErr = fragment("graph", draw(f.linked(cards), cardLinks))
	}
	total := r.axisEnd(rows)
	if f.Find != "" || f.Phase != "" {
		rows = f.found(tasks)
	}
	d.Rows, d.Pages = len(rows), (len(rows)+rowsOnAPage-1)/rowsOnAPage
	if d.Page = max(min(f.Page, d.Pages-1), 0); d.Pages > 1 {
		rows = mostUrgent(rows, (d.Page+1)*rowsOnAPage)[d.Page*rowsOnAPage:]
	} else {
		rows = byStart(rows)
	}
	d.Timeline, timelineErr = fragment("timeline", newChart(f.linked(rows), nil, total, f.parts))
	d.Legend, err = fragment("legend", true)
	return d, errors.Join(graphErr, timelineErr, err)
}

func fragment[Data diagram | chart | bool](name string, data Data) (template.HTML, error) {
	var html strings.Builder
	err := pageTemplates().ExecuteTemplate(&html, name, data)
	return template.HTML(html.String()), err
}

// axisEnd cuts off a plan that a finished run has far outrun, as one does that rests on guesses.
func (r Run) axisEnd(rows []bar) time.Duration {
	if actual := r.Elapsed(); r.Status.FinishedAt != nil && actual > 0 && end(rows) > 2*actual {
		return actual + actual/4
	}
	return end(rows)
}

// holds reports whether a bar is the selected task, or the fan-out that it is in.
func (f Focus) holds(b *bar) bool {
	return b.path == f.Task || (len(b.Parts) > 0 && strings.HasPrefix(f.Task, b.path+"."))
}

func (f Focus) linked(bars []bar) []bar {
	bars = slices.Clone(bars)
	for i := range bars {
		bars[i].Href, bars[i].selected = f.Link(bars[i].path), f.holds(&bars[i])
	}
	return bars
}

func (f Focus) parts(b *bar) []bar {
	if len(b.Parts) == 0 || !f.holds(b) {
		return nil
	}
	parts := failuresFirst(b.Parts, partsListed)
	isSelected := func(part bar) bool { return part.path == f.Task }
	if i := slices.IndexFunc(b.Parts, isSelected); i >= 0 && !slices.ContainsFunc(parts, isSelected) {
		parts = append(parts, b.Parts[i])
	}
	return f.linked(parts)
}

func (f Focus) found(tasks []bar) (found []bar) {
	words := strings.ToLower(f.Find)
	for _, b := range tasks {
		if !b.hidden && strings.HasPrefix(b.Phase, f.Phase) && strings.Contains(strings.ToLower(b.path), words) {
			found = append(found, b)
		}
	}
	return found
}

// nearest returns as many rows as can have a card, numbered anew: those nearest to the selected one or else the most urgent.
func (f Focus) nearest(rows []bar, links []link) (near []bar, nearLinks []link, centre string) {
	if len(rows) <= mostLabelled {
		return rows, links, ""
	}
	first := slices.IndexFunc(rows, func(b bar) bool { return f.holds(&b) })
	if first < 0 {
		first = mostUrgent(rows, 1)[0].Task
	}
	neighbours := make([][]int, len(rows))
	for _, l := range links {
		neighbours[l.From], neighbours[l.To] = append(neighbours[l.From], l.To), append(neighbours[l.To], l.From)
	}
	// Half of what fits keeps the edges of a dense graph readable.
	const most = mostLabelled / 2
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
	// Edges may lead to only a few.
	for _, urgent := range mostUrgent(rows, most) {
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
