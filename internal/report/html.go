package report

import (
	_ "embed"
	"errors"
	"fmt"
	"html/template"
	"io"
	"sync"
	"time"

	"github.com/duopool/duopool/placement"
)

var (
	//go:embed page/page.html
	pageHTML string
	//go:embed page/page.css
	pageCSS template.CSS
	//go:embed page/page.js
	pageJS template.JS

	pageTemplate = sync.OnceValue(func() *template.Template { return template.Must(template.New("page").Parse(pageHTML)) })
)

type section struct {
	Name, Verdict string
	Facts         []string
	Troubles      []string
	Table         [][]string
	IsRun         bool
	Graph         drawing
	Gantt         chart
}

// HTML writes one page, which needs no other file, for the plans.
func HTML(w io.Writer, plans []*Planned) error {
	sections := make([]section, len(plans))
	for i, p := range plans {
		bars, links := p.graph()
		sections[i] = section{
			Name: p.Name, Verdict: p.verdict(), Facts: p.facts(), Table: p.comparison(),
			Graph: draw(bars, links), Gantt: newChart(bars, links),
		}
	}
	return writePage(w, sections)
}

// RunHTML writes the same page for a run, with actual times over the planned ones.
func RunHTML(w io.Writer, r Run) error {
	g := r.graph()
	if g == nil || r.Unseen() || len(r.Status.Tasks) < len(g.Listed()) || r.Status.Plan == nil {
		return errors.New("the Workflow has no plan to draw; `duopool status` without -o says why")
	}
	bars := r.bars(g)[:len(g.Listed())]
	for i := len(bars); i < len(g.Nodes); i++ {
		bars = append(bars, bar{Task: i, hidden: true})
	}
	pools := make([]placement.Pool, len(bars))
	for i, b := range bars {
		if pools[i] = b.Pool; !g.Tasks[i].RunsOn(b.Pool) {
			pools[i] = b.Pool.Other()
		}
	}
	schedule, err := g.Graph.Evaluate(pools, g.Slots)
	if err != nil {
		return err
	}
	path := g.Graph.CriticalPath(schedule)
	for _, task := range path {
		bars[task].Critical = true
	}
	rows, links := foldGraph(g, bars, path)
	return writePage(w, []section{{
		Name: r.Name, Verdict: r.Headline()[len(r.Name+": "):], Facts: r.facts(), Troubles: r.troubles(), Table: r.comparison(bars),
		IsRun: true, Graph: draw(rows, links), Gantt: newChart(rows, links),
	}})
}

func (r Run) comparison(bars []bar) [][]string {
	var onB time.Duration
	for _, b := range bars {
		if b.Actual != nil && b.Pool == placement.B {
			onB += b.Actual.Finish - b.Actual.Start
		}
	}
	p, actual := r.Status.Plan, "actual"
	if r.Status.FinishedAt == nil {
		actual = "so far"
	}
	return [][]string{
		{"", "FINISH", "TIME ON B"},
		{actual, roughly(r.Elapsed()), roughly(onB)},
		{"planned", duration(p.Makespan.Parse()), duration(p.TimeOnB.Parse())},
		{"all on A", duration(p.Baselines.AllA.Makespan.Parse()), duration(p.Baselines.AllA.TimeOnB.Parse())},
		{"all on B", duration(p.Baselines.AllB.Makespan.Parse()), duration(p.Baselines.AllB.TimeOnB.Parse())},
		{"fastest pool", duration(p.Baselines.FastestPool.Makespan.Parse()), duration(p.Baselines.FastestPool.TimeOnB.Parse())},
	}
}

func writePage(w io.Writer, sections []section) error {
	return pageTemplate().Execute(w, struct {
		Sections []section
		Style    template.CSS
		Script   template.JS
	}{sections, pageCSS, pageJS})
}

// Description is a task's tooltip.
func (b bar) Description() string {
	s := fmt.Sprintf("%s: pool %s, planned from %s to %s", b.Name, b.Pools(), duration(b.Planned.Start), duration(b.Planned.Finish))
	if b.Actual != nil {
		s += fmt.Sprintf(", ran from %s to %s", roughly(b.Actual.Start), roughly(b.Actual.Finish))
	}
	if b.Phase != "" {
		s += ", " + b.phases()
	}
	if b.Crossed != nil {
		s += fmt.Sprintf(", %s crossed from %s to %s", size(b.crossedBytes), roughly(b.Crossed.Start), roughly(b.Crossed.Finish))
	}
	if b.Critical {
		s += ", on the critical path"
	}
	return s
}
