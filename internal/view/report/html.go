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

type section struct {
	Name, Verdict string
	Facts         []string
	Troubles      []string
	Table         [][]string
	IsRun         bool
	Graph         diagram
	Timeline      chart
	// Tradeoff is nil for a run.
	Tradeoff *tradeoffChart
}

// HTML writes the plans as one self-contained web page.
func HTML(w io.Writer, plans []*Planned) error {
	sections := make([]section, len(plans))
	for i, p := range plans {
		bars, links := p.graph()
		sections[i] = section{
			Name: p.Name, Verdict: p.verdict(), Facts: p.facts(), Table: p.comparison(), Tradeoff: p.tradeoffChart(),
			Graph: draw(bars, links), Timeline: newChart(byStart(bars), plannedTransfers(bars, links), lastEnd(bars), firstParts),
		}
	}
	return writePage(w, sections)
}

// RunHTML writes a run as a self-contained web page, with actual times drawn over the planned ones.
func RunHTML(w io.Writer, r Run) error {
	if r = r.Expanded(); r.graph == nil || r.Unseen() || r.Status.Plan == nil {
		return errors.New("the Workflow has no plan to draw; `duopool status` without -o says why")
	}
	bars, path := r.graphBars()
	rows, links := foldGraph(r.graph, bars, path)
	return writePage(w, []section{{
		Name: r.Name, Verdict: r.Headline()[len(r.Name+": "):], Facts: r.facts(), Troubles: r.troubleLines(), Table: r.Comparison(),
		IsRun: true, Graph: draw(rows, links), Timeline: newChart(byStart(rows), nil, r.axisEnd(rows), firstParts),
	}})
}

func writePage(w io.Writer, sections []section) error {
	return pageTemplates().ExecuteTemplate(w, "page.html", struct {
		Sections []section
		Style    template.CSS
		Script   template.JS
	}{sections, DrawingCSS + pageCSS, pageJS})
}

// Description is a task's tooltip.
func (b bar) Description() string {
	s := fmt.Sprintf("%s: pool %s, planned from %s to %s", b.Name, b.Pools(), duration(b.Planned.Start), duration(b.Planned.Finish))
	if b.Actual != nil {
		s += fmt.Sprintf(", ran from %s to %s", roughly(b.Actual.Start), roughly(b.Actual.Finish))
	}
	if b.Waited != nil && len(b.Parts) == 0 {
		s += ", waited " + roughly(b.Waited.Finish-b.Waited.Start)
	}
	if b.Phase != "" {
		s += ", " + b.phases()
	}
	if b.Crossed != nil {
		s += fmt.Sprintf(", %s crossed from %s to %s", text.Bytes(b.crossedBytes), roughly(b.Crossed.Start), roughly(b.Crossed.Finish))
	}
	if b.Critical {
		s += ", on the critical path"
	}
	return s
}

// Classes returns the CSS classes for a task's box in the graph and for its row in the timeline.
func (b bar) Classes() string {
	phase, _, _ := strings.Cut(strings.ToLower(b.Phase), " ")
	classes := b.Pool.String() + " " + phase
	if b.Critical {
		classes += " critical"
	}
	if b.selected {
		classes += " selected"
	}
	return strings.TrimSpace(classes)
}

// Tag returns the label that shows a task's pool, or a fan-out's pools. It is empty if the task has no pod.
func (b bar) Tag() string {
	if b.noPod {
		return ""
	}
	return b.Pools()
}

// Glyph returns the symbol for the task's phase.
func (b bar) Glyph() string { return Glyph(b.Phase) }

// Key identifies the task's element in the page, so that the browser can find the same element again when the page is updated.
func (b bar) Key() string { return b.path }
