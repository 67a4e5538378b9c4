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
	"github.com/duopool/duopool/internal/engine/record"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/internal/view/report"
)

type savingsPage struct {
	Scope namespaceFilter
	// Unknown says why the savings are not known, or is empty. Problem says why they may be incomplete.
	Unknown, Problem string
	Rules            []ruleOfThumb
	Rule             ruleOfThumb
	Periods          []chartPeriod
	Period           chartPeriod

	Total savingsTotals
	// Unsuccessful counts the runs that failed or were cancelled.
	Unsuccessful int
	Figures      []headlineFigure
	Charts       []barChart
	Pipelines    []*savingsTotals
	NoGain       []noGPUGainRow
	// UnlistedPipelines and UnlistedNoGain count the rows that were cut to keep the page short.
	UnlistedPipelines, UnlistedNoGain int
}

// ruleOfThumb is a rule of thumb that the savings page can compare the runs with.
type ruleOfThumb struct {
	Key, Name string
	// index is the rule's position in record.UsageWithBaselines.Rules.
	index int
}

var rules = []ruleOfThumb{{"fastest", "each task on its faster pool", 2}, {"b", "a GPU wherever possible", 1}, {"a", "a CPU wherever possible", 0}}

// savingsTotals adds up what some runs used, beside what a rule of thumb would have used. In each pair, the first value is for the
// runs, and the second is for the rule.
type savingsTotals struct {
	Namespace, Name         string
	Runs                    int
	GPUSeconds, TookSeconds [2]float64
	// Cost is the total bill of only those runs that have prices, which PricedRuns counts.
	Cost       [2]float64
	PricedRuns int
}

func (t *savingsTotals) addRunUsage(line *record.UsageLine, against ruleOfThumb) {
	t.Runs += int(line.Runs)
	for i, amounts := range []record.TimeAndCost{line.Used, line.Rules[against.index]} {
		t.GPUSeconds[i], t.TookSeconds[i] = t.GPUSeconds[i]+amounts.GPUSeconds, t.TookSeconds[i]+amounts.MakespanSeconds
		if line.Priced {
			t.Cost[i] += amounts.Bill
		}
	}
	if line.Priced {
		t.PricedRuns += int(line.Runs)
	}
}

// SavedSeconds returns the GPU time that was saved against the rule. It is negative if the rule would have used less.
func (t *savingsTotals) SavedSeconds() float64 { return t.GPUSeconds[1] - t.GPUSeconds[0] }

// cachedRunUsage is the part of a DailyUsage or of a WorkflowRecord that the savings page needs. Each line is what one run, or a
// group of runs, has spent.
type cachedRunUsage struct {
	metav1.ObjectMeta
	lines []record.UsageLine
	err   error
}

// usageOfEndedRuns returns what each run that has ended has spent. A run whose record cannot be read still counts while its Workflow
// exists. problem says why some runs may be missing.
func (v *pageRender) usageOfEndedRuns(workflows []*runSummary, scope *namespaceFilter) (lines []record.UsageLine, problem error) {
	unsummed, _, unsummedErr := watchInChosenNamespaces(v, client.ObjectQuery{Kind: v1alpha1.WorkflowRecordKind, Labels: client.UnsummedRecords}, &v1alpha1.WorkflowRecord{},
		func(r *v1alpha1.WorkflowRecord) *cachedRunUsage {
			return &cachedRunUsage{ObjectMeta: metav1.ObjectMeta{Namespace: r.Namespace, Name: r.Name}, lines: []record.UsageLine{record.UsageLineOfRecord(r)}}
		})
	days, daysScope, daysErr := watchInChosenNamespaces(v, client.ObjectQuery{Kind: v1alpha1.DailyUsageKind}, &v1alpha1.DailyUsage{}, func(d *v1alpha1.DailyUsage) *cachedRunUsage {
		kept := &cachedRunUsage{ObjectMeta: metav1.ObjectMeta{Namespace: d.Namespace, Name: d.Name}}
		var day *record.UnpackedDailyUsage
		if day, kept.err = record.UnpackDailyUsage(d); day != nil {
			kept.lines = day.Lines
		}
		return kept
	})
	scope.addSelectableNamespaces(daysScope.Choices...)
	sources, problem := [][]record.UsageLine{nil}, cmp.Or(unsummedErr, daysErr)
	for _, s := range workflows {
		if s.endedRunUsage != nil {
			sources[0] = append(sources[0], *s.endedRunUsage)
		}
	}
	for _, object := range slices.Concat(unsummed, days) {
		sources, problem = append(sources, object.lines), cmp.Or(problem, object.err)
	}
	// If a run appears twice, the earlier source wins. The Workflows' statuses go last, because a record knows better whether its
	// run has prices.
	return record.MergeUsageLines(append(sources[1:], sources[0])...), problem
}

func (v *pageRender) renderSavingsPage() (renderedPage, error) {
	runs, in, err := v.watchRunSummaries()
	v.timeIndependent = true
	rule := rules[max(slices.IndexFunc(rules, func(r ruleOfThumb) bool { return r.Key == v.Param("rule") }), 0)]
	if unknown := v.whyUnknown(err); unknown != "" {
		return renderTemplate("savings", "Savings", savingsPage{Scope: in, Unknown: unknown, Rules: rules, Rule: rule, Periods: periods, Period: choosePeriod(v.Param("period"), nil, v.now)})
	}
	lines, recordsErr := v.usageOfEndedRuns(runs, &in)
	p := savingsPage{Scope: in, Rules: rules, Rule: rule, Periods: periods, Period: choosePeriod(v.Param("period"), lines, v.now), NoGain: v.tasksWithoutGPUGain(runs)}
	if recordsErr != nil {
		p.Problem = "Deleted runs may be missing: " + recordsErr.Error()
	}
	starts := p.Period.columnStartTimes(v.now)
	buckets, pipelines := make([]savingsTotals, len(starts)), map[[2]string]*savingsTotals{}
	for i := range lines {
		line := &lines[i]
		if line.FinishTime().Before(starts[0]) {
			continue
		}
		key := [2]string{line.Namespace, line.Pipeline}
		pipelines[key] = cmp.Or(pipelines[key], &savingsTotals{Namespace: line.Namespace, Name: line.Pipeline})
		next, _ := slices.BinarySearchFunc(starts, line.FinishTime().Add(1), time.Time.Compare)
		for _, t := range []*savingsTotals{&p.Total, &buckets[next-1], pipelines[key]} {
			t.addRunUsage(line, p.Rule)
		}
		p.Unsuccessful += int(line.Unsuccessful)
	}
	p.Pipelines = slices.SortedFunc(maps.Values(pipelines), func(a, b *savingsTotals) int {
		return cmp.Or(cmp.Compare(b.SavedSeconds(), a.SavedSeconds()), strings.Compare(a.Namespace, b.Namespace), strings.Compare(a.Name, b.Name))
	})
	p.UnlistedPipelines, p.UnlistedNoGain = max(len(p.Pipelines)-mostSavingsRows, 0), max(len(p.NoGain)-mostSavingsRows, 0)
	p.Pipelines, p.NoGain = p.Pipelines[:len(p.Pipelines)-p.UnlistedPipelines], p.NoGain[:len(p.NoGain)-p.UnlistedNoGain]
	p.Figures = []headlineFigure{figureComparedWithBaseline("GPU time", p.Total.GPUSeconds, formatSecondsAsHours), figureComparedWithBaseline("Time to finish, all runs together", p.Total.TookSeconds, formatSecondsAsHours)}
	p.Charts = []barChart{p.Period.newBarChart("GPU time", starts, formatSecondsAsHours, func(i int) [2]float64 { return buckets[i].GPUSeconds })}
	if p.Total.PricedRuns > 0 {
		p.Figures = append(p.Figures, figureComparedWithBaseline("Bill of the "+text.CountWithNoun(p.Total.PricedRuns, "run")+" with prices", p.Total.Cost, text.Money))
		p.Charts = append(p.Charts, p.Period.newBarChart("Bill", starts, text.Money, func(i int) [2]float64 { return buckets[i].Cost }))
	}
	return renderTemplate("savings", "Savings", p)
}

const mostSavingsRows = 100

func figureComparedWithBaseline(name string, actualAndRule [2]float64, format func(float64) string) headlineFigure {
	return headlineFigure{name, format(actualAndRule[0]), fmt.Sprintf("%s than the rule's %s", report.DescribeRelativeChange(actualAndRule[0], actualAndRule[1], "less", "more", "No more"), format(actualAndRule[1]))}
}

type noGPUGainRow struct {
	report.TaskWithoutGPUGain
	Namespace, Pipeline, Source string
}

// historySummary is the part of a DurationHistory that the page needs.
type historySummary struct {
	metav1.ObjectMeta
	noGain []report.TaskWithoutGPUGain
}

func (v *pageRender) tasksWithoutGPUGain(runs []*runSummary) (rows []noGPUGainRow) {
	// An error is ignored: without the right to read histories, the page uses the durations in the specs.
	histories, _, _ := watchInChosenNamespaces(v, client.ObjectQuery{Kind: v1alpha1.DurationHistoryKind}, &v1alpha1.DurationHistory{}, func(h *v1alpha1.DurationHistory) *historySummary {
		return &historySummary{metav1.ObjectMeta{Namespace: h.Namespace, Name: h.Name}, report.TasksWithoutGPUGain(h)}
	})
	seen := map[[3]string]bool{}
	add := func(namespace, pipeline, source string, tasks []report.TaskWithoutGPUGain) {
		for _, task := range tasks {
			if key := [3]string{namespace, pipeline, task.Task}; !seen[key] {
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
	templates, _, _ := watchInChosenNamespaces(v, client.ObjectQuery{Kind: v1alpha1.WorkflowTemplateKind}, &v1alpha1.WorkflowTemplate{}, keepWholeObject)
	for _, t := range templates {
		add(t.Namespace, t.Name, "as typed", tasksWithoutGPUGainInSpec(&t.Spec))
	}
	return rows
}
