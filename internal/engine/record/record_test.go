package record

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
)

func runOf(w *enginetest.World) RunToRecord {
	w.Workflow.Name, w.Workflow.Namespace = "w", "ns"
	return RunToRecord{
		Workflow: w.Workflow, Spec: &w.Workflow.Spec, Status: &w.Status, Graph: w.Pipeline.Expand(w.Status.Tasks, w.Status.Outcome),
		RunDetails: RunDetails{Attempts: w.Status.Attempts, Prices: PricesOf(w.Pipeline.Settings()), CountedPods: PodsCountedInUsage(&w.Status, nil, w.Pods)},
	}
}

func recordOf(w *enginetest.World) *v1alpha1.WorkflowRecord {
	record := &v1alpha1.WorkflowRecord{}
	Update(record, runOf(w), w.Now)
	return record
}

const pricedChain = `
pools: {a: {pricePerHour: "3600"}, b: {pricePerHour: "36000"}}
parameters: [{name: epochs, value: 10}, {name: site, value: north}]
tasks:
- {name: fit, retries: 1, outputs: [{name: out, path: /o}, {name: site, value: "${{ params.site }}"}], duration: {b: 5s}}
- {name: score, dependsOn: [fit], duration: {a: 5s}}`

func TestARecordHasWhatARunDidAndSpent(t *testing.T) {
	w := enginetest.NewWorld(t, pricedChain)
	w.SetClockAndSettle(0)
	record := recordOf(w)
	if StateOf(record) != v1alpha1.RecordOpen || record.Name != w.Status.Record {
		t.Errorf("got %+v", record)
	}
	w.Start("fit")
	w.EndTaskPodAndSettle("fit", taskpod.Failed, 2*time.Second)
	w.SetClockAndSettle(10 * time.Second)
	w.Start("fit")
	w.SucceedWithOutput("fit", "0.93")
	w.Start("score")
	w.EndTaskPodAndSettle("score", taskpod.Succeeded, 16*time.Second)
	Update(record, runOf(w), w.Now)
	data, err := UnpackRunDetails(record)
	spec, line := record.Spec, UsageLineOfRecord(record)
	got := fmt.Sprintln(StateOf(record), spec.Phase, spec.Makespan, spec.Parameters, spec.Outputs, len(data.Attempts), line.Used, line.Priced, err)
	if want := "Closed Succeeded 16s map[epochs:10 site:north] [{fit out 0.93} {fit site north}] 3 {3 3 16 35 35} true <nil>\n"; got != want {
		t.Errorf("got %swant %s", got, want)
	}
	wf := *w.Workflow
	if wf.Status = w.Status; UsageLineOfWorkflow(&wf).UsageWithBaselines != line.UsageWithBaselines {
		t.Errorf("the Workflow alone gives %+v", UsageLineOfWorkflow(&wf))
	}
}

func TestAnOpenRecordHasTheOutputsSoFar(t *testing.T) {
	w := enginetest.NewWorld(t, `
tasks:
- {name: plain, forEach: [1, 2], duration: {a: 5s}}
- {name: each, forEach: [1, 2], outputs: [{name: out, path: /o}], duration: {a: 5s}}
- {name: fit, outputs: [{name: out, path: /o}, {name: site, value: north}], duration: {b: 5s}}
- {name: ok, approval: {autoApproveAfter: 1s, outputs: [{name: note, default: fine}]}}`)
	w.SetClockAndSettle(0)
	w.SetClockAndSettle(2 * time.Second)
	for _, task := range []string{"each.1", "fit"} {
		w.Start(task)
		w.SucceedWithOutput(task, "of "+task)
	}
	record := recordOf(w)
	if got, want := fmt.Sprint(StateOf(record), record.Spec.Outputs), "Open[{fit out of fit} {fit site north} {ok note fine} {each.1 out of each.1}]"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

// Whenever the record was last written, the pods that have their finalizer make up for the rest.
func TestAnAbandonedRunCountsEachPodOnce(t *testing.T) {
	steps := []func(*enginetest.World){
		func(w *enginetest.World) { w.SetClockAndSettle(0) },
		func(w *enginetest.World) { w.Start("fit") },
		func(w *enginetest.World) { w.EndTaskPodAndSettle("fit", taskpod.Failed, 2*time.Second) },
		func(w *enginetest.World) { w.SetClockAndSettle(10 * time.Second); w.Start("fit") },
		func(w *enginetest.World) { w.SucceedWithOutput("fit", "1") },
		func(w *enginetest.World) { w.Start("score") },
	}
	for writtenAfter := range steps {
		w := enginetest.NewWorld(t, pricedChain)
		var record *v1alpha1.WorkflowRecord
		for i, step := range steps {
			if step(w); i == writtenAfter {
				record = recordOf(w)
			}
		}
		CloseAbandoned(record, w.Created, "deleted", enginetest.Epoch.Add(15*time.Second))
		data, _ := UnpackRunDetails(record)
		if u := record.Spec.Usage; u.TimeOnB != "3s" || u.TimeOnA != "4s" || u.Cost != "34" || u.Bill != "34" || len(data.Attempts) != 3 || UsageLineOfRecord(record).Unsuccessful != 1 {
			t.Errorf("written after step %d: got %+v and %+v", writtenAfter, u, data)
		}
	}
}

func TestANewRunIDLeavesTheStoppedAttemptsToTheOldRun(t *testing.T) {
	w := enginetest.NewWorld(t, pricedChain)
	w.SetClockAndSettle(0)
	w.Start("fit")
	record := recordOf(w)
	w.Now = w.Now.Add(4 * time.Second)
	w.ReplaceSpec("runID: next" + pricedChain)
	w.Step()
	CloseForNewRunID(record, w.Last.Replaced, w.Last.Replaced.Attempts, w.Now)
	if record.Spec.Usage.TimeOnB != "4s" || record.Spec.Phase != v1alpha1.WorkflowCancelled || w.Status.Usage != nil || w.Status.Record == record.Name {
		t.Errorf("got %+v, and the new run has %+v", record.Spec, w.Status)
	}
}

func TestARecordStaysSmallWhateverTheRunHas(t *testing.T) {
	status := &v1alpha1.WorkflowStatus{Phase: v1alpha1.WorkflowSucceeded}
	run := RunToRecord{Workflow: &v1alpha1.Workflow{}, Spec: &v1alpha1.WorkflowSpec{}, Status: status}
	for i := range 60_000 {
		name := dag.Hash(fmt.Sprint(i))
		run.Attempts = append(run.Attempts, v1alpha1.Attempt{Task: name, Node: dag.Hash(name)})
		status.Tasks = append(status.Tasks, v1alpha1.TaskStatus{Name: name, Phase: v1alpha1.TaskSucceeded, Outputs: &v1alpha1.Outputs{"o": name}})
		if i < 200 {
			run.Spec.Parameters = append(run.Spec.Parameters, v1alpha1.Parameter{Name: name, Value: &v1alpha1.Value{Raw: fmt.Appendf(nil, "%q", strings.Repeat(name, 200))}})
		}
	}
	record := &v1alpha1.WorkflowRecord{}
	Update(record, run, enginetest.Epoch)
	if size := len(enginetest.JSON(record)); size > 1<<20 || fmt.Sprint(record.Spec.Omitted) != "[parameters outputs attempts]" {
		t.Errorf("%d bytes, omitting %v", size, record.Spec.Omitted)
	}
}

func TestOnlyFilesWithKeepAreListed(t *testing.T) {
	exported := &v1alpha1.Transfer{Phase: v1alpha1.TaskSucceeded}
	spec := &v1alpha1.WorkflowSpec{Tasks: []v1alpha1.Task{{Name: "fit", Produces: []v1alpha1.Product{{Name: "model", Keep: true}, {Name: "late", Keep: true}, {Name: "report", To: "s3://r"}}}}}
	for location, want := range map[string]string{
		"s3://b/duopool.io/ns/runs/id?endpoint=x&prefix=team/": "s3://b/team/duopool.io/ns/kept/w/fit.0/model.tar",
		"file:///duopool/store/runs/id":                        "duopool.io/ns/kept/w/fit.0/model.tar",
	} {
		record := &v1alpha1.WorkflowRecord{}
		Update(record, RunToRecord{
			Workflow: &v1alpha1.Workflow{ObjectMeta: metav1.ObjectMeta{Namespace: "ns", Name: "w"}}, Spec: spec,
			Status: &v1alpha1.WorkflowStatus{Tasks: []v1alpha1.TaskStatus{{Name: "fit.0", Files: &v1alpha1.Files{
				{Name: "model", Store: "s", Folder: true, Export: exported}, {Name: "late", Store: "s", Export: &v1alpha1.Transfer{}}, {Name: "report", Store: "s", Export: exported},
			}}}},
			RunDetails: RunDetails{Storage: &taskpod.RunFilesLocator{StorageID: "id", Stores: map[string]runner.Location{"s": {URL: location}}}},
		}, enginetest.Epoch)
		if kept := record.Spec.KeptFiles; !KeepsFiles(spec) || len(kept) != 1 || kept[0].URL != want {
			t.Fatalf("got %+v", kept)
		}
		later := *record.DeepCopy()
		later.Spec.StartedAt.Time = later.Spec.StartedAt.Add(time.Hour)
		both := []v1alpha1.WorkflowRecord{*record, later}
		if OverwrittenBy(record, record.Spec.KeptFiles[0], both) != &both[1] || OverwrittenBy(&later, record.Spec.KeptFiles[0], both) != nil {
			t.Error("only the earlier run's file is overwritten")
		}
	}
}

func closedRecord(n int, cost string, labels map[string]string) *v1alpha1.WorkflowRecord {
	return &v1alpha1.WorkflowRecord{
		ObjectMeta: metav1.ObjectMeta{Namespace: "ns", Name: fmt.Sprint("run-", n), Labels: map[string]string{v1alpha1.LabelDay: "2026-01-01"}},
		Spec: v1alpha1.WorkflowRecordSpec{
			Pipeline: fmt.Sprint("p", n%3), Labels: labels, Phase: v1alpha1.WorkflowSucceeded, Priced: cost != "60",
			FinishedAt: new(metav1.NewMicroTime(enginetest.Epoch.Add(time.Duration(n) * time.Second))), Usage: &v1alpha1.Usage{TimeOnB: "1m", Cost: cost},
		},
	}
}

func stored(t *testing.T, days []*UnpackedDailyUsage) (again []*UnpackedDailyUsage, lines []UsageLine) {
	t.Helper()
	for _, day := range days {
		day.Pack()
		opened, err := UnpackDailyUsage(day.Object)
		if err != nil {
			t.Fatal(err)
		}
		again, lines = append(again, opened), append(lines, opened.Lines...)
	}
	return again, lines
}

func TestEachRunCountsOnceHoweverOftenItIsAddedAndFolded(t *testing.T) {
	const runs = 7000
	r := rand.New(rand.NewPCG(1, 2))
	var records []*v1alpha1.WorkflowRecord
	for n := range runs {
		records = append(records, closedRecord(n, "2", map[string]string{"team": fmt.Sprint("t", n%2), "commit": fmt.Sprint(r.Int())}))
	}
	days, _ := stored(t, AddRecords(nil, records[:4000]))
	days, lines := stored(t, AddRecords(days, slices.Concat(records[2000:], records[6000:])))
	if total := SumSavings(MergeUsageLines([]UsageLine{UsageLineOfRecord(records[0])}, lines), enginetest.Epoch, SavingsGroupBy{}).Total; len(days) != 3 || total.Runs != runs || total.Used.Bill != 2*runs {
		t.Fatalf("got %+v in %d objects", total, len(days))
	}
	for _, before := range []int64{1000, 5000, 5000} {
		for _, day := range days {
			day.ReplaceExpiredRunsWithSums(func(line *UsageLine) bool { return line.FinishedAt < enginetest.Epoch.Unix()+before }, []string{"team"})
		}
		days, lines = stored(t, days)
	}
	lines = MergeUsageLines(lines)
	if byTeam := SumSavings(lines, enginetest.Epoch, SavingsGroupBy{LabelKey: "team"}); len(lines) != 2000+2*6 || byTeam.CutShort || byTeam.Rows[0].Runs != runs/2 || byTeam.Total.Used.Bill != 2*runs {
		t.Errorf("got %+v from %d lines", byTeam, len(lines))
	}
	if byCommit := SumSavings(lines, enginetest.Epoch, SavingsGroupBy{LabelKey: "commit"}); !byCommit.CutShort || byCommit.Total.Runs != 2000 || !byCommit.Since.Equal(enginetest.Epoch.Add(5000*time.Second)) {
		t.Errorf("got %+v since %s", byCommit.Total, byCommit.Since)
	}
	if StateOf(days[0].Object) != v1alpha1.RecordSummed || StateOf(days[2].Object) != v1alpha1.RecordClosed {
		t.Errorf("got %v and %v", days[0].Object.Labels, days[2].Object.Labels)
	}
}

func TestSecondsAreNeverAddedToMoney(t *testing.T) {
	priced, unpriced := UsageLineOfRecord(closedRecord(0, "2", nil)), UsageLineOfRecord(closedRecord(1, "60", nil))
	if s := SumSavings([]UsageLine{priced, unpriced}, enginetest.Epoch, SavingsGroupBy{Namespace: true}); !s.Priced || s.Total.Used.Cost != 2 || s.Total.Unpriced != 1 || s.Rows[0].Name != "ns" {
		t.Errorf("got %+v", s)
	}
	if s := SumSavings([]UsageLine{priced, unpriced}, unpriced.FinishTime(), SavingsGroupBy{}); s.Priced || s.Total.Used.Cost != 60 {
		t.Errorf("got %+v", s)
	}
}

func TestDamagedDataIsReported(t *testing.T) {
	_, dayErr := UnpackDailyUsage(&v1alpha1.DailyUsage{Spec: v1alpha1.DailyUsageSpec{Data: "x"}})
	record := &v1alpha1.WorkflowRecord{Spec: v1alpha1.WorkflowRecordSpec{Data: "x"}}
	if _, err := UnpackRunDetails(record); err == nil || dayErr == nil {
		t.Errorf("got %v and %v", err, dayErr)
	}
	if CloseAbandoned(record, nil, "", enginetest.Epoch); StateOf(record) != v1alpha1.RecordClosed || len(record.Spec.Omitted) != 1 {
		t.Errorf("got %+v", record)
	}
}

func TestGroupings(t *testing.T) {
	for by, want := range map[string]bool{"pipeline": true, "namespace": true, "label:a.io/team": true, "label:": false, "label:a b": false, "team": false} {
		if _, valid := ParseSavingsGroupBy(by); valid != want {
			t.Errorf("%q: got %v", by, valid)
		}
	}
}
