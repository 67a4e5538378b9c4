package record

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/util/validation"
)

// MergeUsageLines joins several lists of what runs have spent, and keeps each run only once. Where lists disagree on a run, the
// earlier list wins.
func MergeUsageLines(sources ...[]UsageLine) (lines []UsageLine) {
	count := 0
	for _, source := range sources {
		count += len(source)
	}
	seen, lines := make(map[[2]string]bool, count), slices.Grow(lines, count)
	for _, source := range sources {
		for i := range source {
			if key := [2]string{source[i].Namespace, source[i].Record}; !seen[key] {
				lines, seen[key] = append(lines, source[i]), source[i].Record != ""
			}
		}
	}
	return lines
}

// SavingsGroupBy says by what SumSavings groups the runs. The zero SavingsGroupBy is by pipeline.
type SavingsGroupBy struct {
	Namespace bool
	LabelKey  string
}

// ParseSavingsGroupBy parses "pipeline", "namespace" or "label:KEY".
func ParseSavingsGroupBy(by string) (_ SavingsGroupBy, valid bool) {
	if key, byLabel := strings.CutPrefix(by, "label:"); byLabel {
		return SavingsGroupBy{LabelKey: key}, len(validation.IsQualifiedName(key)) == 0
	}
	return SavingsGroupBy{Namespace: by == "namespace"}, by == "namespace" || by == "pipeline"
}

// UsageTotal is the sum of some runs.
type UsageTotal struct {
	// Name is the pipeline, the namespace or the label's value. Namespace is only set for a pipeline.
	Namespace, Name string
	UsageWithBaselines
	// Unpriced counts the runs with no prices. If other runs have prices, the costs and bills leave these out.
	Unpriced int64
}

// Savings is what the runs of some time have spent.
type Savings struct {
	// Since is the start of that time. CutShort is true if it is later than was asked for, because older runs were summed up
	// without the label that the runs are grouped by.
	Since    time.Time
	CutShort bool
	// Priced is true if any run has prices. Otherwise the costs and bills are seconds on pool B.
	Priced bool
	Total  UsageTotal
	// Rows are in order of their bill, highest first.
	Rows []UsageTotal
}

// SumSavings adds up the runs that have ended since a time. Runs whose records have expired are only known as sums, and such a
// sum counts in full if its last run has ended since that time.
func SumSavings(lines []UsageLine, since time.Time, by SavingsGroupBy) Savings {
	s := Savings{Since: since.Truncate(time.Second)}
	for i := range lines {
		if line := &lines[i]; by.LabelKey != "" && line.Record == "" && !slices.Contains(line.KeptKeys, by.LabelKey) && !line.FinishTime().Before(s.Since) {
			s.Since, s.CutShort = line.FinishTime().Add(time.Second), true
		}
	}
	lines = slices.DeleteFunc(slices.Clone(lines), func(line UsageLine) bool { return line.FinishTime().Before(s.Since) })
	s.Priced = slices.ContainsFunc(lines, func(line UsageLine) bool { return line.Priced })
	rows := map[[2]string]int{}
	for i := range lines {
		line := &lines[i]
		key := by.groupKeyOf(line)
		if _, found := rows[key]; !found {
			rows[key], s.Rows = len(s.Rows), append(s.Rows, UsageTotal{Namespace: key[0], Name: key[1]})
		}
		s.Rows[rows[key]].AddLine(line, s.Priced)
		s.Total.AddLine(line, s.Priced)
	}
	slices.SortFunc(s.Rows, func(a, b UsageTotal) int {
		return cmp.Or(cmp.Compare(b.Used.Bill, a.Used.Bill), strings.Compare(a.Namespace, b.Namespace), strings.Compare(a.Name, b.Name))
	})
	return s
}

// AddLine adds to the total what one run, or one sum of runs, has spent. If inMoney is true, runs with no prices add nothing to
// the costs and bills.
func (t *UsageTotal) AddLine(line *UsageLine, inMoney bool) {
	if !line.Priced {
		t.Unpriced += line.Runs
	}
	if inMoney && !line.Priced {
		t.Add(new(line.WithoutCosts()))
		return
	}
	t.Add(&line.UsageWithBaselines)
}

func (by SavingsGroupBy) groupKeyOf(line *UsageLine) [2]string {
	switch {
	case by.LabelKey != "":
		return [2]string{"", line.Labels[by.LabelKey]}
	case by.Namespace:
		return [2]string{"", line.Namespace}
	}
	return [2]string{line.Namespace, line.Pipeline}
}
