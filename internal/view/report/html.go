package report

import (
	"embed"
	"errors"
	"fmt"
	"html/template"
	"io"
	"strings"
	"sync"

	"github.com/duopool/duopool/internal/text"
)

var (
	//go:embed page/*.html
	pageFiles embed.FS
	// DrawingCSS styles a Drawing, and defines the colours.
	//
	//go:embed page/drawing.css
	DrawingCSS template.CSS
	//go:embed page/page.css
	pageCSS template.CSS
	//go:embed page/page.js
	pageJS template.JS

	pageTemplates = sync.OnceValue(func() *template.Template { return template.Must(template.ParseFS(pageFiles, "page/*.html")) })
)

type workflowHTMLSection struct {
	Name, Verdict string
	Facts         []string
	Troubles      []string
	Table         [][]string
	IsRun         bool
	Graph         dagDiagram
	Timeline      ganttChart
	// Tradeoff is nil for a run.
	Tradeoff *tradeoffChart
}

// WritePlansHTML writes the plans as one self-contained web page.
func WritePlansHTML(w io.Writer, plans []*PlannedWorkflow) error {
	sections := make([]workflowHTMLSection, len(plans))
	for i, p := range plans {
		bars, links := p.tasksAndEdgesToDraw()
		sections[i] = workflowHTMLSection{
			Name: p.Name, Verdict: p.headline(), Facts: p.summaryLines(), Table: p.baselineComparisonTable(), Tradeoff: p.tradeoffChart(),
			Graph: drawDAG(bars, links), Timeline: newGanttChart(sortedByPlannedStart(bars), plannedTransfers(bars, links), latestEndTime(bars), fanOutTasksForStaticPage),
		}
	}
	return writePage(w, sections)
}

// WriteRunHTML writes a run as a self-contained web page, with actual times drawn over the planned ones.
func WriteRunHTML(w io.Writer, r Run) error {
	if r = r.WithExpandedGraph(); r.graph == nil || r.SpecNotYetObserved() || r.Status.Plan == nil {
		return errors.New("the Workflow has no plan to draw; `duopool status` without -o says why")
	}
	bars, path := r.barsInGraphOrder()
	rows, links := collapseGraphFanOuts(r.graph, bars, path)
	return writePage(w, []workflowHTMLSection{{
		Name: r.Name, Verdict: r.Headline()[len(r.Name+": "):], Facts: r.summaryLines(), Troubles: r.describeFailuresAndHoldUps(), Table: r.Comparison(),
		IsRun: true, Graph: drawDAG(rows, links),
		Timeline: r.newTimeline(mapped(sortedByPlannedStart(rows), r.withLabels), r.timeAxisLength(rows), func(b *displayedTask) []displayedTask { return mapped(fanOutTasksForStaticPage(b), r.withLabels) }),
	}})
}

func writePage(w io.Writer, sections []workflowHTMLSection) error {
	return pageTemplates().ExecuteTemplate(w, "page.html", struct {
		Sections []workflowHTMLSection
		Style    template.CSS
		Script   template.JS
	}{sections, DrawingCSS + pageCSS, pageJS})
}

// Description is a task's tooltip.
func (b displayedTask) Description() string {
	s := fmt.Sprintf("%s: pool %s, planned from %s to %s", b.Name, b.Pools(), formatDuration(b.Planned.Start), formatDuration(b.Planned.Finish))
	if b.Actual != nil {
		s += fmt.Sprintf(", ran from %s to %s", formatRoundedDuration(b.Actual.Start), formatRoundedDuration(b.Actual.Finish))
	}
	if b.Waited != nil && len(b.Parts) == 0 {
		s += ", waited " + formatRoundedDuration(b.Waited.Finish-b.Waited.Start)
	}
	if len(b.earlier) > 0 {
		s += ", after " + countWithNoun(len(b.earlier), "earlier attempt")
	}
	for _, mark := range b.Marks {
		s += ", " + mark
	}
	if b.Phase != "" {
		s += ", " + b.describeProgress()
	}
	if b.Crossed != nil {
		s += fmt.Sprintf(", %s crossed from %s to %s", text.Bytes(b.crossedBytes), formatRoundedDuration(b.Crossed.Start), formatRoundedDuration(b.Crossed.Finish))
	}
	if b.Critical {
		s += ", on the critical path"
	}
	return s
}

// Classes returns the CSS classes for a task's box in the graph and for its row in the timeline.
func (b displayedTask) Classes() string {
	phase, _, _ := strings.Cut(strings.ToLower(b.Phase), " ")
	classes := b.Pool.String() + " " + phase
	if strings.HasPrefix(b.Phase, phaseFailedAsAllowed) {
		classes = b.Pool.String() + " allowed"
	}
	if b.Critical {
		classes += " critical"
	}
	if b.selected {
		classes += " selected"
	}
	return strings.TrimSpace(classes)
}

// Tag returns the label that shows a task's pool, or a fan-out's pools. It is empty if the task has no pod.
func (b displayedTask) Tag() string {
	if b.noPod {
		return ""
	}
	return b.Pools()
}

// PoolTag is Tag without the flavor, for which a task's box in the graph has no room.
func (b displayedTask) PoolTag() string {
	pool, _, _ := strings.Cut(b.Tag(), " ")
	return pool
}

// Glyph returns the symbol for the task's phase.
func (b displayedTask) Glyph() string { return PhaseSymbol(b.Phase) }

// Key identifies the task's element in the page, so that the browser can find the same element again when the page is updated.
func (b displayedTask) Key() string { return b.exactName }
