package report

import (
	"cmp"
	"encoding/csv"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/duopool/duopool/internal/engine/record"
	"github.com/duopool/duopool/internal/text"
)

// Savings is the report of `duopool savings`: what the runs of a period have spent, and what the rules of thumb would have spent.
type Savings struct {
	record.Savings
	// By is the value of --by, which says how the runs are grouped into rows: "pipeline", "namespace" or "label:KEY".
	By string
	// ShowNamespaces is true if the rows are pipelines of several namespaces.
	ShowNamespaces bool
}

// Users' programs read these JSON names, so fields may be added but never renamed or removed.
type savingsJSON struct {
	Since time.Time `json:"since"`
	// CutShort is true if Since is later than the user asked for. That happens when the rows are grouped by a label that was not
	// kept for older runs.
	CutShort bool   `json:"cutShort,omitempty"`
	By       string `json:"by"`
	// Priced is false if costs and bills are seconds on pool B.
	Priced bool             `json:"priced"`
	Total  usageTotalJSON   `json:"total"`
	Rows   []usageTotalJSON `json:"rows"`
}

type usageTotalJSON struct {
	Name             string  `json:"name"`
	Namespace        string  `json:"namespace,omitempty"`
	Runs             int64   `json:"runs"`
	UnsuccessfulRuns int64   `json:"unsuccessfulRuns"`
	UnpricedRuns     int64   `json:"unpricedRuns"`
	SecondsOnA       float64 `json:"secondsOnA"`
	timeAndCostJSON
	Baselines baselinesJSON[timeAndCostJSON] `json:"baselines"`
}

type timeAndCostJSON struct {
	SecondsOnB      float64 `json:"secondsOnB"`
	GPUSeconds      float64 `json:"gpuSeconds"`
	MakespanSeconds float64 `json:"makespanSeconds"`
	Cost            float64 `json:"cost"`
	Bill            float64 `json:"bill"`
}

// withoutFloatNoise rounds to six decimal places, to hide the floating-point errors of a sum.
func withoutFloatNoise(x float64) float64 { return math.Round(x*1e6) / 1e6 }

func timeAndCostToJSON(a record.TimeAndCost) timeAndCostJSON {
	return timeAndCostJSON{withoutFloatNoise(a.SecondsOnB), withoutFloatNoise(a.GPUSeconds), withoutFloatNoise(a.MakespanSeconds), withoutFloatNoise(a.Cost), withoutFloatNoise(a.Bill)}
}

func usageTotalToJSON(t record.UsageTotal) usageTotalJSON {
	return usageTotalJSON{
		Name: t.Name, Namespace: t.Namespace, Runs: t.Runs, UnsuccessfulRuns: t.Unsuccessful, UnpricedRuns: t.Unpriced, SecondsOnA: withoutFloatNoise(t.SecondsOnA),
		timeAndCostJSON: timeAndCostToJSON(t.Used), Baselines: baselinesJSON[timeAndCostJSON]{timeAndCostToJSON(t.Rules[0]), timeAndCostToJSON(t.Rules[1]), timeAndCostToJSON(t.Rules[2])},
	}
}

// WriteSavingsJSON writes savings as one JSON object.
func WriteSavingsJSON(w io.Writer, s Savings) error {
	out := savingsJSON{Since: s.Since.UTC(), CutShort: s.CutShort, By: s.By, Priced: s.Priced, Total: usageTotalToJSON(s.Total), Rows: []usageTotalJSON{}}
	for _, row := range s.Rows {
		out.Rows = append(out.Rows, usageTotalToJSON(row))
	}
	return writeJSON(w, out)
}

// WriteSavingsCSV writes the savings as CSV, with a line for each group of runs. The column names are the field names of the JSON
// output.
func WriteSavingsCSV(w io.Writer, s Savings) error {
	heading := []string{"name", "namespace", "runs", "unsuccessfulRuns", "unpricedRuns", "secondsOnA"}
	for _, prefix := range []string{"", "allA.", "allB.", "fastestPool."} {
		heading = append(heading, prefix+"secondsOnB", prefix+"gpuSeconds", prefix+"makespanSeconds", prefix+"cost", prefix+"bill")
	}
	rows := [][]string{append(heading, "priced")}
	for _, t := range s.Rows {
		figures := []float64{float64(t.Runs), float64(t.Unsuccessful), float64(t.Unpriced), t.SecondsOnA}
		for _, a := range []record.TimeAndCost{t.Used, t.Rules[0], t.Rules[1], t.Rules[2]} {
			figures = append(figures, a.SecondsOnB, a.GPUSeconds, a.MakespanSeconds, a.Cost, a.Bill)
		}
		row := []string{escapeSpreadsheetFormulas(t.Name), escapeSpreadsheetFormulas(t.Namespace)}
		for _, figure := range figures {
			row = append(row, strconv.FormatFloat(withoutFloatNoise(figure), 'f', -1, 64))
		}
		rows = append(rows, append(row, strconv.FormatBool(s.Priced)))
	}
	return csv.NewWriter(w).WriteAll(rows)
}

// escapeSpreadsheetFormulas returns a user's text as a cell that a spreadsheet shows as text. A spreadsheet takes a cell for a formula if it begins
// with one of a few signs, and in some locales it begins a new cell at a semicolon.
func escapeSpreadsheetFormulas(s string) string {
	parts := strings.Split(text.ReplaceUnprintable(s), ";")
	for i, part := range parts {
		if first := []rune(strings.TrimLeft(part, ` "`) + " ")[0]; strings.ContainsRune("=+-@＝＋－＠", first) {
			parts[i] = "'" + part
		}
	}
	return strings.Join(parts, ";")
}

// PrintSavings writes, as text, what the runs have spent and what they have saved against the rules of thumb.
func (t Terminal) PrintSavings(s Savings) {
	total, since := &s.Total, s.Since.Local().Format("2006-01-02 15:04")
	if total.Runs == 0 {
		t.printParagraph("", "No run has ended since "+since+".")
		return
	}
	headline := fmt.Sprintf("%s since %s used %s on pool B", countWithNoun(int(total.Runs), "run"), since, formatTotalSeconds(total.Used.SecondsOnB))
	if s.Priced {
		headline += ", for a bill of " + text.Money(total.Used.Bill)
	}
	t.printParagraph(bold, headline)
	t.printTableUntruncated(s.baselineComparisonTable())
	t.printTableUntruncated(s.savingsByGroupTable())
	t.printLine("")
	t.printParagraph("", "SAVED is against each task on its faster pool. The rules' figures are estimates from what each task really took.")
	if total.Unsuccessful > 0 {
		t.printParagraph("", fmt.Sprintf("%s failed or did not finish. What they used counts as spent, and as no saving.", countWithNoun(int(total.Unsuccessful), "run")))
	}
	if s.Priced && total.Unpriced > 0 {
		t.printParagraph("", fmt.Sprintf("The bills leave out %s with no prices.", countWithNoun(int(total.Unpriced), "run")))
	}
}

// formatTotalSeconds formats a sum of seconds.
func formatTotalSeconds(seconds float64) string {
	// Large sums are formatted as hours directly, because a year's use of a large pool would overflow a time.Duration.
	if hours := seconds / 3600; math.Abs(hours) >= 1000 {
		return fmt.Sprintf("%.0fh", hours)
	}
	if seconds < 0 {
		return "-" + formatTotalSeconds(-seconds)
	}
	return formatRoundedDuration(time.Duration(seconds * float64(time.Second)))
}

func (s Savings) baselineComparisonTable() [][]string {
	rows := [][]string{{"", "TIME TO FINISH", "TIME ON B", "BILL"}}
	names := []string{"actual", "all on A", "all on B", "each on its faster pool"}
	for i, a := range append([]record.TimeAndCost{s.Total.Used}, s.Total.Rules[:]...) {
		rows = append(rows, []string{names[i], formatTotalSeconds(a.MakespanSeconds), formatTotalSeconds(a.SecondsOnB), text.Money(a.Bill)})
	}
	return s.dropBillColumnsIfUnpriced(rows, 1)
}

func (s Savings) savingsByGroupTable() [][]string {
	rows := [][]string{{strings.ToUpper(sanitizeForDisplay(strings.TrimPrefix(s.By, "label:"))), "RUNS", "TIME ON B", "SAVED", "BILL", "SAVED"}}
	for _, row := range s.Rows {
		name, rule := cmp.Or(sanitizeForDisplay(row.Name), "(none)"), row.Rules[2]
		if s.ShowNamespaces {
			name = sanitizeForDisplay(row.Namespace) + "/" + name
		}
		bill, saved := text.Money(row.Used.Bill), text.Money(withoutFloatNoise(rule.Bill-row.Used.Bill)+0)
		if row.Unpriced == row.Runs {
			bill, saved = "-", "-"
		}
		rows = append(rows, []string{
			name, strconv.FormatInt(row.Runs, 10), formatTotalSeconds(row.Used.SecondsOnB), formatTotalSeconds(withoutFloatNoise(rule.SecondsOnB - row.Used.SecondsOnB)),
			bill, saved,
		})
	}
	return s.dropBillColumnsIfUnpriced(rows, 2)
}

// dropBillColumnsIfUnpriced drops a table's last columns if the runs have no prices.
func (s Savings) dropBillColumnsIfUnpriced(rows [][]string, columns int) [][]string {
	for i := 0; !s.Priced && i < len(rows); i++ {
		rows[i] = rows[i][:len(rows[i])-columns]
	}
	return rows
}
