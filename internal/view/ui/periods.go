package ui

import (
	"math"
	"slices"
	"time"

	"github.com/duopool/duopool/internal/engine/record"
)

// chartPeriod is a span of time that ends now, such as the last day. It is divided into equal intervals, called steps, each of
// which is one column of a chart.
type chartPeriod struct {
	Key, Name string
	steps     int
	// Each column of the chart covers `days` days, or the duration `step` if days is 0.
	days   int
	step   time.Duration
	layout string
}

var periods = []chartPeriod{
	{Key: "hour", Name: "the last hour", steps: 12, step: 5 * time.Minute, layout: "15:04"},
	{Key: "day", Name: "the last day", steps: 24, step: time.Hour, layout: "15:04"},
	{Key: "month", Name: "the last 30 days", steps: 30, days: 1, layout: "2 Jan"},
	{Key: "year", Name: "the last year", steps: 52, days: 7, layout: "2 Jan"},
}

// choosePeriod returns the period with this key, or else the shortest period that covers all finished runs.
func choosePeriod(key string, lines []record.UsageLine, now time.Time) chartPeriod {
	if i := slices.IndexFunc(periods, func(p chartPeriod) bool { return p.Key == key }); i >= 0 {
		return periods[i]
	}
	for _, p := range periods {
		first := p.columnStartTimes(now)[0]
		if !slices.ContainsFunc(lines, func(line record.UsageLine) bool { return line.FinishTime().Before(first) }) {
			return p
		}
	}
	return periods[len(periods)-1]
}

// columnStartTimes returns when the interval of each chart column begins. An interval of whole days begins at midnight, even if
// daylight saving changes the length of a day.
func (p chartPeriod) columnStartTimes(now time.Time) []time.Time {
	starts := make([]time.Time, p.steps)
	for i := range starts {
		back := p.steps - 1 - i
		if p.days == 0 {
			starts[i] = now.Truncate(p.step).Add(-time.Duration(back) * p.step)
		} else {
			starts[i] = time.Date(now.Year(), now.Month(), now.Day()+1-(back+1)*p.days, 0, 0, 0, 0, now.Location())
		}
	}
	return starts
}

// barChart has a pair of bars for each interval of a period: what the runs used, and what the rule of thumb would have used.
type barChart struct {
	Name, Top string
	Columns   []barChartColumn
}

type barChartColumn struct {
	From     string
	Labelled bool
	Values   [2]string
	// Heights are the heights of the two bars, as percentages of the chart's tallest bar.
	Heights [2]float64
}

func (p chartPeriod) newBarChart(name string, stepStarts []time.Time, format func(float64) string, valuesAt func(step int) [2]float64) barChart {
	const labels = 6
	top := math.SmallestNonzeroFloat64
	for i := range stepStarts {
		top = max(top, valuesAt(i)[0], valuesAt(i)[1])
	}
	chart := barChart{Name: name, Top: format(math.Round(top*1e9) / 1e9)}
	for i, start := range stepStarts {
		c := barChartColumn{From: start.Format(p.layout), Labelled: (len(stepStarts)-1-i)%(len(stepStarts)/labels) == 0}
		for j, value := range valuesAt(i) {
			c.Values[j], c.Heights[j] = format(value), math.Round(value/top*1000)/10
		}
		chart.Columns = append(chart.Columns, c)
	}
	return chart
}
