package report

import (
	"fmt"
	"strings"

	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/internal/text"
)

// PrintSharedSimulation writes how long each Workflow took on the shared pools, and how long it would have taken alone.
func (t Terminal) PrintSharedSimulation(all []*Simulation, shared pools.Pools) {
	runs := float64(len(all[0].runs))
	rows, lastOfRun := [][]string{{"WORKFLOW", "FINISH", "ALONE", "SLOW-DOWN", "TIME ON B"}}, make([]float64, len(all[0].runs))
	bill := billColumnOf(all[0].Settings)
	if bill.autoscaled {
		rows[0] = append(rows[0], bill.heading())
	}
	var mean, span float64
	var slotSeconds pools.PerFlavor[float64]
	var failed []string
	for _, s := range all {
		sum, alone, name := s.summary(), nanosToSeconds(s.alone)/runs, strings.TrimPrefix(sanitizeForDisplay(s.Namespace)+"/"+s.Name, "/")
		for i, run := range s.runs {
			lastOfRun[i] = max(lastOfRun[i], run.MakespanSeconds)
		}
		mean += sum.MakespanSeconds.Mean / float64(len(all))
		for queue, seconds := range s.slotSeconds {
			slotSeconds[queue] += seconds
		}
		row := []string{name, formatSeconds(sum.MakespanSeconds.Mean), "-", "-", formatSeconds(sum.SecondsOnB.Mean)}
		if alone > 0 {
			row[2], row[3] = formatSeconds(alone), fmt.Sprintf("%.1f times", sum.MakespanSeconds.Mean/alone)
		}
		if bill.autoscaled {
			row = append(row, bill.format(sum.Bill.Mean))
		}
		if rows = append(rows, row); sum.FailedRuns > 0 {
			failed = append(failed, name)
		}
	}
	for _, last := range lastOfRun {
		span += last
	}
	t.printParagraph(bold, fmt.Sprintf("%s end after %s on average, and the last after %s", countWithNoun(len(all), "Workflow"), formatSeconds(mean), formatSeconds(span/runs)))
	if runs > 1 {
		t.printParagraph("", fmt.Sprintf("These are the means of %.0f runs.", runs))
	}
	for queue := range shared.Flavors().SlotQueues().All() {
		if f := shared.Flavors().Get(queue); span > 0 {
			name := "Pool " + string(f.PoolName())
			if f.OwnSlots && f.Name != "" {
				name = "Flavor " + f.Name
			}
			t.printParagraph("", fmt.Sprintf("%s has %s, of which %.0f%% are in use until then.", name, countWithNoun(f.ConfiguredSlots(), "slot"), 100*slotSeconds[queue]/float64(f.ConfiguredSlots())/span))
		}
	}
	if len(failed) > 0 {
		t.printParagraph(red, "These failed, as by a timeout: "+text.FirstFew(failed))
	}
	t.printTableToFit(rows)
}
