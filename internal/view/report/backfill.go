package report

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/preview"
	"github.com/duopool/duopool/internal/engine/ticks"
	"github.com/duopool/duopool/internal/text"
)

// BackfillPlan is what a backfill would do. Its JSON is read by scripts, so fields may be added, but never renamed or removed.
type BackfillPlan struct {
	Schedule string         `json:"schedule"`
	Ticks    []BackfillTick `json:"ticks"`
	// Runs counts the ticks that would get a run. The forecast is for all of them together.
	Runs            int     `json:"runs"`
	MakespanSeconds float64 `json:"makespanSeconds"`
	SecondsOnB      float64 `json:"secondsOnB"`
	// Bill is nil if no prices are known. BilledLike names the earlier run whose bill it goes by, if the plan has no prices.
	Bill       *float64 `json:"bill,omitempty"`
	BilledLike string   `json:"billedLike,omitempty"`
	// Name and Status are those of the Backfill, once it has been created.
	Name   string                   `json:"name,omitempty"`
	Status *v1alpha1.BackfillStatus `json:"status,omitempty"`
}

// BackfillTick is one tick of a backfill's range.
type BackfillTick struct {
	Time time.Time `json:"time"`
	// Before is the tick's outcome so far. It is Forgotten if that is no longer known, and empty if the tick has had no run.
	Before v1alpha1.TickOutcome `json:"before,omitempty"`
	Runs   bool                 `json:"runs"`
}

const tickForgotten v1alpha1.TickOutcome = "Forgotten"

// NewBackfillPlan lists what a backfill would do with each tick. It has no forecast yet.
func NewBackfillPlan(spec v1alpha1.BackfillSpec, times []time.Time, history *ticks.History) *BackfillPlan {
	p := &BackfillPlan{Schedule: spec.CronWorkflow, Ticks: make([]BackfillTick, len(times))}
	for i, at := range times {
		tick := BackfillTick{Time: at, Before: history.Of(at).Outcome, Runs: true}
		switch {
		case history.IsForgotten(at):
			tick.Before, tick.Runs = tickForgotten, spec.IncludeForgotten
		case tick.Before == v1alpha1.TickSucceeded || (tick.Before == v1alpha1.TickRunning && history.HasRun(at)):
			tick.Runs = false
		}
		if p.Ticks[i] = tick; tick.Runs {
			p.Runs++
		}
	}
	return p
}

// HasWork reports whether any tick would get a run, or has one that goes on.
func (p *BackfillPlan) HasWork() bool { return p.Runs+p.countLeftOut(v1alpha1.TickRunning) > 0 }

func (p *BackfillPlan) countLeftOut(before v1alpha1.TickOutcome) (count int) {
	for _, tick := range p.Ticks {
		if tick.Before == before && !tick.Runs {
			count++
		}
	}
	return count
}

// SampleTicks returns the first, the middle and the last tick that would run. Runs may differ by their tick, but planning each would take long.
func (p *BackfillPlan) SampleTicks() (times []time.Time) {
	for _, tick := range p.Ticks {
		if tick.Runs {
			times = append(times, tick.Time)
		}
	}
	if len(times) <= 3 {
		return times
	}
	return []time.Time{times[0], times[len(times)/2], times[len(times)-1]}
}

// SetForecast takes each run to be like the mean of the samples.
func (p *BackfillPlan) SetForecast(samples []*preview.Result, maxActive int) {
	var bill float64
	runs, rounds := float64(p.Runs)/float64(len(samples)), float64((p.Runs+maxActive-1)/maxActive)/float64(len(samples))
	for _, sample := range samples {
		p.MakespanSeconds, p.SecondsOnB = p.MakespanSeconds+rounds*sample.MakespanSeconds, p.SecondsOnB+runs*sample.SecondsOnB
		if sample.Bill != nil {
			bill, p.Bill = bill+runs**sample.Bill, &bill
		}
	}
}

// SetBillFromRecord takes each run to cost what an earlier one has, if that had prices.
func (p *BackfillPlan) SetBillFromRecord(record *v1alpha1.WorkflowRecordSpec) {
	if record.Priced && record.Usage != nil {
		p.Bill, p.BilledLike = new(float64(p.Runs)*ParseBillOrCost(record.Usage.Bill, record.Usage.Cost)), record.Workflow
	}
}

// WriteBackfillJSON writes a backfill for scripts.
func WriteBackfillJSON(w io.Writer, p *BackfillPlan) error { return writeJSON(w, p) }

// PrintBackfillPlan writes a backfill's ticks and its forecast. Unless all is true, it leaves out the middle of a long list.
func (t Terminal) PrintBackfillPlan(p *BackfillPlan, all bool) {
	const atEachEnd = 20
	rows := [][]string{{"TICK", "SO FAR", "ACTION"}}
	for i, tick := range p.Ticks {
		action := map[bool]string{true: "run", false: "skip"}[tick.Runs]
		if tick.Before == v1alpha1.TickRunning && !tick.Runs {
			action = "wait"
		}
		if all || i < atEachEnd || i >= len(p.Ticks)-atEachEnd {
			rows = append(rows, []string{tick.Time.Format(time.RFC3339), cmp.Or(sanitizeForDisplay(tick.Before), "no run"), action})
		} else if i == atEachEnd {
			rows = append(rows, []string{fmt.Sprintf("%d more", len(p.Ticks)-2*atEachEnd), "", "--dry-run lists all"})
		}
	}
	t.printParagraph(bold, fmt.Sprintf("%s: %d of %s to run", p.Schedule, p.Runs, countWithNoun(len(p.Ticks), "tick")))
	if p.Runs > 0 {
		t.printParagraph("", p.describeForecast())
	}
	if forgotten := p.countLeftOut(tickForgotten); forgotten > 0 {
		t.printParagraph("", fmt.Sprintf("Of %s it is no longer known whether they have succeeded; --include-forgotten runs those too.", countWithNoun(forgotten, "tick")))
	}
	if len(rows) > 1 {
		t.printTableUntruncated(rows)
	}
}

func (p *BackfillPlan) describeForecast() string {
	line := fmt.Sprintf("Forecast: about %s on idle pools, with %s on pool B", formatSeconds(p.MakespanSeconds), formatSeconds(p.SecondsOnB))
	switch {
	case p.Bill == nil:
		return line + ". No prices are known for a bill; give --pools."
	case p.BilledLike != "":
		return fmt.Sprintf("%s, and a bill of %s if each run costs what %s did.", line, text.Money(*p.Bill), sanitizeForDisplay(p.BilledLike))
	}
	return fmt.Sprintf("%s, and a bill of %s.", line, text.Money(*p.Bill))
}

// DescribeBackfillChanges returns a line for each tick that has started or failed since an earlier status, and one for a new phase or wait.
func DescribeBackfillChanges(earlier, current *v1alpha1.BackfillStatus) (lines []string) {
	describe := func(word string, before, now []v1alpha1.Tick) {
		for _, tick := range now {
			if !slices.ContainsFunc(before, func(old v1alpha1.Tick) bool { return old.Time.Equal(&tick.Time) }) {
				lines = append(lines, fmt.Sprintf("%9s  %-7s  %s  %s", sanitizeForDisplay(current.Progress), word, tick.Time.UTC().Format(time.RFC3339), sanitizeForDisplay(tick.Run)))
			}
		}
	}
	describe("Failed", earlier.FailedTicks, current.FailedTicks)
	describe("Running", earlier.Active, current.Active)
	was, ready := meta.FindStatusCondition(earlier.Conditions, v1alpha1.ConditionReady), meta.FindStatusCondition(current.Conditions, v1alpha1.ConditionReady)
	if ready != nil && current.Phase != v1alpha1.WorkflowRunning && (was == nil || was.Message != ready.Message) {
		lines = append(lines, sanitizeForDisplay(current.Phase)+": "+sanitizeForDisplay(ready.Message))
	}
	return lines
}
