package report

import (
	"encoding/csv"
	"strings"
	"testing"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/record"
)

func savingsOf(names ...string) Savings {
	var lines []record.UsageLine
	for _, name := range names {
		used, rule := record.TimeAndCost{SecondsOnB: 3600, Cost: 2, Bill: 3}, record.TimeAndCost{SecondsOnB: 1800, Cost: 4, Bill: 8}
		lines = append(lines, record.UsageLine{Pipeline: name, Priced: true, UsageWithBaselines: record.UsageWithBaselines{Runs: 1, Unsuccessful: 1, Used: used, Rules: [3]record.TimeAndCost{{}, {}, rule}}})
	}
	return Savings{Savings: record.SumSavings(lines, time.Time{}, record.SavingsGroupBy{}), By: "pipeline"}
}

func TestUsersTextNeverBecomesAFormula(t *testing.T) {
	for name, want := range map[string]string{
		"plain": "plain", "a-b": "a-b", "=1+1": "'=1+1", "+1": "'+1", "-1": "'-1", "@SUM(A1)": "'@SUM(A1)", "  =1": "'  =1", "＝1": "'＝1", "a;=1": "a;'=1", `a,"=1"`: `a,"=1"`,
		"\t=1": "", "\r=1": "",
	} {
		var out strings.Builder
		if err := WriteSavingsCSV(&out, savingsOf(name)); err != nil {
			t.Fatal(err)
		}
		rows, err := csv.NewReader(strings.NewReader(out.String())).ReadAll()
		if err != nil || len(rows) != 2 || (want != "" && rows[1][0] != want) || strings.ContainsAny(strings.TrimSpace(rows[1][0])[:1], "=+-@\t\r") {
			t.Errorf("%q: got %q, %v", name, rows, err)
		}
	}
}

func TestSavingsShowALossAsALoss(t *testing.T) {
	expectParts(t, written(func(out Terminal) { out.PrintSavings(savingsOf("fit", "fit")) }), "used 2h on pool B, for a bill of 6", "fit 2 2h -1h 6.00 10.00", "2 runs failed or did not finish")
	expectParts(t, written(func(out Terminal) { out.PrintSavings(savingsOf()) }), "No run has ended")
	var out strings.Builder
	if err := WriteSavingsJSON(&out, savingsOf("fit")); err != nil {
		t.Fatal(err)
	}
	expectParts(t, strings.Join(strings.Fields(out.String()), " "), `"total": { "name": "", "runs": 1,`, `"secondsOnB": 3600`, `"fastestPool": { "secondsOnB": 1800`)
}

func TestAComparisonMarksWhatDiffers(t *testing.T) {
	run := func(name, epochs string) *v1alpha1.WorkflowRecord {
		stored := &v1alpha1.WorkflowRecord{Spec: v1alpha1.WorkflowRecordSpec{
			Workflow: name, Priced: true, Usage: &v1alpha1.Usage{TimeOnB: "1h", Cost: "2.5"}, KeptFiles: []v1alpha1.KeptFile{{Task: "fit", Name: "model", URL: "s3://b/m"}},
			Parameters: map[string]string{"epochs": epochs, "site": "\x1b[31m", "long": strings.Repeat("x", 99) + epochs}, Outputs: []v1alpha1.RecordedOutput{{Task: "fit", Name: epochs, Value: "0.9"}},
		}}
		return stored
	}
	both := []*v1alpha1.WorkflowRecord{run("one", "1"), run("ten", "10")}
	expectParts(t, written(func(out Terminal) { out.PrintRunComparison(both) }),
		"RUN one ten", "1h cost 2.50 2.50", "* parameter epochs 1 10", "* parameter long", ` parameter site "\x1b[31m"`, "* output fit.10 - 0.9")
	expectParts(t, written(func(out Terminal) { out.PrintRecord(both[0]) }), "parameter epochs 1", "fit model 0 B s3://b/m")
	var out strings.Builder
	if err := WriteRunComparisonJSON(&out, both); err != nil || !strings.Contains(out.String(), `"10": "0.9"`) {
		t.Errorf("got %s, %v", &out, err)
	}
}

func TestAHistorySaysWhatItCannotTell(t *testing.T) {
	now := time.Date(2026, 1, 4, 0, 0, 0, 0, time.UTC)
	on := func(duration v1alpha1.Duration, arguments, version string) []v1alpha1.Sample {
		return []v1alpha1.Sample{{Duration: duration, Arguments: arguments, Version: version, At: "2026-01-01T00:00:00Z"}}
	}
	stored := &v1alpha1.DurationHistory{Spec: v1alpha1.DurationHistorySpec{Tasks: []v1alpha1.TaskHistory{
		{Name: "train", PoolSamples: v1alpha1.PoolSamples{A: on("8s", "epochs=1", "v"), B: on("20s", "epochs=10", "v")}},
		{Name: "embed", PoolSamples: v1alpha1.PoolSamples{A: on("8s", "", "old"), B: on("1s", "", "new")}},
		{Name: "slow", PoolSamples: v1alpha1.PoolSamples{A: on("8s", "", "v")}, AtLeast: v1alpha1.PoolSamples{B: on("24s", "", "v")}},
		{Name: "cuda", Failures: []v1alpha1.PoolFailure{{Pool: v1alpha1.PoolA}}},
	}}}
	got := written(func(out Terminal) { out.PrintHistory(stored, now) })
	expectParts(t, got, "8s (1 sample, 3d ago)", "the pools ran different work", "the task has changed since", "over 24s", "it last failed on A", "size: ${{ params.epochs }}")
	if strings.Contains(got, "gain nothing") {
		t.Errorf("got a verdict: %s", got)
	}
}

func TestATaskThatNeverRanIsNotReportedAsTried(t *testing.T) {
	wf := &v1alpha1.Workflow{Status: v1alpha1.WorkflowStatus{
		Trials: &v1alpha1.TrialSummary{Tasks: 2, Unbounded: 1, Withheld: 3, MaxDelay: "1h", MaxCost: "60"},
		Tasks: []v1alpha1.TaskStatus{
			{Name: "done", Pool: "B", PoolReason: v1alpha1.PoolReasonTrial, Phase: v1alpha1.TaskSucceeded},
			{Name: "skipped", Pool: "B", PoolReason: v1alpha1.PoolReasonTrial, Phase: v1alpha1.TaskSkipped},
			{Name: "next", Pool: "B", PoolReason: v1alpha1.PoolReasonTrial, Phase: v1alpha1.TaskWaiting},
			{Name: "slow", Pool: "A", PoolReason: v1alpha1.PoolReasonTrialGivenUp, Attempt: 2},
		},
	}}
	expectParts(t, Run{Workflow: wf}.describeTrials(), "Tried in order to measure them: done on B.", "them: next on B.", "slow off B", "up to 1h to the run, and 1m on pool B", "3 more trials")
}
