package ui

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/internal/view/report"
)

type savingsPage struct {
	Scope   namespaceScope
	Problem string
	Rules   []ruleOfThumb
	Rule    ruleOfThumb
	Periods []chartPeriod
	Period  chartPeriod

	Total savingsTotals
	// Uncompared is the GPU time of the runs that ended without succeeding.
	Uncompared time.Duration
	Figures    []headlineFigure
	Charts     []barChart
	Pipelines  []*savingsTotals
	NoGain     []noGPUGainRow
}

// ruleOfThumb is a rule of thumb that the savings page can compare the runs with.
type ruleOfThumb struct {
	Key, Name string
	// of returns the rule's outcome and GPU time for a run that has succeeded.
	of func(*v1alpha1.Usage) (v1alpha1.Baseline, v1alpha1.Duration)
}

var rules = []ruleOfThumb{
	{"fastest", "each task on its faster pool", func(u *v1alpha1.Usage) (v1alpha1.Baseline, v1alpha1.Duration) {
		return u.Baselines.FastestPool, report.GPUTimeOf(u).FastestPool
	}},
	{"b", "a GPU wherever possible", func(u *v1alpha1.Usage) (v1alpha1.Baseline, v1alpha1.Duration) {
		return u.Baselines.AllB, report.GPUTimeOf(u).AllB
	}},
	{"a", "a CPU wherever possible", func(u *v1alpha1.Usage) (v1alpha1.Baseline, v1alpha1.Duration) {
		return u.Baselines.AllA, report.GPUTimeOf(u).AllA
	}},
}

// savingsTotals adds up what some runs used, beside what a rule of thumb would have used. In each pair, the first value is for the
// runs, and the second is for the rule.
type savingsTotals struct {
	Namespace, Name string
	Runs            int
	GPUTime, Took   [2]time.Duration
	// Cost is the total bill of only those runs that have prices, which PricedRuns counts.
	Cost       [2]float64
	PricedRuns int
}

func (t *savingsTotals) addRun(s *summary, against ruleOfThumb) {
	baseline, rulesGPUTime := against.of(s.usage)
	t.Runs++
	t.GPUTime = [2]time.Duration{t.GPUTime[0] + report.GPUTimeOf(s.usage).Actual.Parse(), t.GPUTime[1] + rulesGPUTime.Parse()}
	t.Took = [2]time.Duration{t.Took[0] + s.finished.Sub(s.started), t.Took[1] + baseline.Makespan.Parse()}
	if report.IsPriced(s.usage) {
		t.PricedRuns++
		t.Cost = [2]float64{t.Cost[0] + report.ParseBillOrCost(s.usage.Bill, s.usage.Cost), t.Cost[1] + report.ParseBillOrCost(baseline.Bill, baseline.Cost)}
	}
}

// Saved returns the GPU time that was saved against the rule. It is negative if the rule would have used less.
func (t *savingsTotals) Saved() time.Duration { return t.GPUTime[1] - t.GPUTime[0] }

func (v *pageRender) renderSavingsPage() (page, error) {
	runs, in, err := v.watchRunSummaries()
	v.timeIndependent = true
	p := savingsPage{Scope: in, Rules: rules, Periods: periods, Period: choosePeriod(v.Param("period"), runs, v.now), NoGain: v.tasksWithoutGPUGain(runs)}
	if err != nil {
		p.Problem = err.Error()
	}
	p.Rule = rules[max(slices.IndexFunc(rules, func(r ruleOfThumb) bool { return r.Key == v.Param("rule") }), 0)]
	starts := p.Period.stepStartTimes(v.now)
	buckets, pipelines := make([]savingsTotals, len(starts)), map[[2]string]*savingsTotals{}
	for _, s := range runs {
		if s.usage == nil || s.finished.Before(starts[0]) {
			continue
		}
		if s.usage.Baselines == nil {
			p.Uncompared += report.GPUTimeOf(s.usage).Actual.Parse()
			continue
		}
		key := [2]string{s.Namespace, s.Pipeline}
		pipelines[key] = cmp.Or(pipelines[key], &savingsTotals{Namespace: s.Namespace, Name: s.Pipeline})
		next, _ := slices.BinarySearchFunc(starts, s.finished.Add(1), time.Time.Compare)
		for _, t := range []*savingsTotals{&p.Total, &buckets[next-1], pipelines[key]} {
			t.addRun(s, p.Rule)
		}
	}
	p.Pipelines = slices.SortedFunc(maps.Values(pipelines), func(a, b *savingsTotals) int {
		return cmp.Or(cmp.Compare(b.Saved(), a.Saved()), strings.Compare(a.Namespace, b.Namespace), strings.Compare(a.Name, b.Name))
	})
	p.Pipelines = p.Pipelines[:min(len(p.Pipelines), mostSavingsRows)]
	inHours := func(seconds float64) string { return formatHours(time.Duration(seconds * float64(time.Second))) }
	seconds := func(pair [2]time.Duration) [2]float64 { return [2]float64{pair[0].Seconds(), pair[1].Seconds()} }
	p.Figures = []headlineFigure{figureComparedWithRule("GPU time", seconds(p.Total.GPUTime), inHours), figureComparedWithRule("Time to finish, all runs together", seconds(p.Total.Took), inHours)}
	p.Charts = []barChart{p.Period.newBarChart("GPU time", starts, inHours, func(i int) [2]float64 { return seconds(buckets[i].GPUTime) })}
	if p.Total.PricedRuns > 0 {
		p.Figures = append(p.Figures, figureComparedWithRule("Bill of the "+text.CountWithNoun(p.Total.PricedRuns, "run")+" with prices", p.Total.Cost, text.Money))
		p.Charts = append(p.Charts, p.Period.newBarChart("Bill", starts, text.Money, func(i int) [2]float64 { return buckets[i].Cost }))
	}
	return renderTemplate("savings", "Savings", p)
}

const mostSavingsRows = 100

func figureComparedWithRule(name string, actualAndRule [2]float64, format func(float64) string) headlineFigure {
	return headlineFigure{name, format(actualAndRule[0]), fmt.Sprintf("%s than the rule's %s", report.DescribeRelativeChange(actualAndRule[0], actualAndRule[1], "less", "more", "No more"), format(actualAndRule[1]))}
}

type noGPUGainRow struct {
	report.NoGain
	Namespace, Pipeline, Source string
}

// historySummary is the part of a DurationHistory that the page needs.
type historySummary struct {
	metav1.ObjectMeta
	noGain []report.NoGain
}

func (v *pageRender) tasksWithoutGPUGain(runs []*summary) (rows []noGPUGainRow) {
	// An error is ignored: without the right to read histories, the page uses the durations in the specs.
	histories, _, _ := watchInChosenNamespaces(v, client.Query{Kind: v1alpha1.DurationHistoryKind}, &v1alpha1.DurationHistory{}, func(h *v1alpha1.DurationHistory) *historySummary {
		return &historySummary{metav1.ObjectMeta{Namespace: h.Namespace, Name: h.Name}, report.TasksWithoutGPUGain(h)}
	})
	seen := map[[3]string]bool{}
	add := func(namespace, pipeline, source string, tasks []report.NoGain) {
		for _, task := range tasks {
			if key := [3]string{namespace, pipeline, task.Task}; !seen[key] && len(rows) < mostSavingsRows {
				seen[key], rows = true, append(rows, noGPUGainRow{task, namespace, pipeline, source})
			}
		}
	}
	for _, h := range histories {
		add(h.Namespace, h.Name, "measured", h.noGain)
	}
	for _, s := range runs {
		add(s.Namespace, s.Pipeline, "as typed", s.noGain)
	}
	templates, _, _ := watchInChosenNamespaces(v, client.Query{Kind: v1alpha1.WorkflowTemplateKind}, &v1alpha1.WorkflowTemplate{}, keepWholeObject)
	for _, t := range templates {
		if !dag.UsesHistory(&t.Spec) {
			add(t.Namespace, t.Name, "as typed", tasksWithoutGPUGainInSpec(&t.Spec))
		}
	}
	return rows
}
