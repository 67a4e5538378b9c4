package report

import (
	"math"
	"time"
)

// chart is the page's Gantt chart. Positions are percentages of its width.
type chart struct {
	Rows  []chartRow
	Ticks []tick
}

type chartRow struct {
	bar
	Plan box
	// Ran is nil for a task that has not started, and Transfer for one whose inputs cross no pool.
	Ran, Transfer *box
	// Copy is when its files really crossed.
	Copy *box
	// Rows are those of its Parts.
	Rows []chartRow
	// Unlisted counts the Parts that have no row.
	Unlisted int
}

type box struct {
	Left, Width float64
}

type tick struct {
	Left  float64
	Label string
}

// mostParts keeps the page of a huge fan-out small enough for a browser.
const mostParts = 1000

func newChart(bars []bar, links []link) chart {
	total := end(bars)
	at := func(t time.Duration) float64 { return math.Round(float64(max(t, 0))/float64(total)*1e5) / 1e3 }
	place := func(s span) *box { return &box{at(s.Start), math.Round((at(s.Finish)-at(s.Start))*1e3) / 1e3} }

	// Of a task's transfers, the one that arrives last is the one that it may wait for.
	transfers := map[int]span{}
	for _, l := range links {
		sent := bars[l.From].Planned.Finish
		if arrival := sent + time.Duration(l.Delay); l.Delay > 0 && arrival > transfers[l.To].Finish {
			transfers[l.To] = span{min(sent, total), min(arrival, total)}
		}
	}
	var rowsOf func(bars []bar) []chartRow
	rowsOf = func(bars []bar) (rows []chartRow) {
		for _, b := range bars {
			parts := failuresFirst(byStart(b.Parts), mostParts)
			row := chartRow{bar: b, Plan: *place(b.Planned), Rows: rowsOf(parts), Unlisted: len(b.Parts) - len(parts)}
			if b.Actual != nil {
				row.Ran = place(*b.Actual)
			}
			if b.Crossed != nil {
				row.Copy = place(span{min(b.Crossed.Start, total), min(b.Crossed.Finish, total)})
			}
			if transfer, ok := transfers[b.Task]; ok {
				row.Transfer = place(transfer)
			}
			rows = append(rows, row)
		}
		return rows
	}
	c := chart{Rows: rowsOf(byStart(bars))}
	for step, t := tickStep(total), time.Duration(0); t < total-step/3 || t == 0; t += step {
		c.Ticks = append(c.Ticks, tick{at(t), duration(t)})
	}
	return c
}

// tickStep returns a round time that fits into total at most ten times.
func tickStep(total time.Duration) time.Duration {
	units := []time.Duration{time.Nanosecond, time.Microsecond, time.Millisecond, time.Second, time.Minute, time.Hour}
	for i, unit := range units {
		for _, multiple := range []time.Duration{1, 2, 5, 10, 20, 50, 100, 200, 500} {
			if step := unit * multiple; step >= total/10+1 && (i == len(units)-1 || 2*step <= units[i+1]) {
				return step
			}
		}
	}
	return (total / 10).Round(time.Hour)
}
