package main

import (
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/internal/benchmark"
	"github.com/duopool/duopool/internal/engine/record"
)

var runsPerDay = flag.Int("runs-per-day", 1000, "the runs of each day in the section records")

// measureYearOfRecords stores the WorkflowRecords and DailyUsages that a year of runs leaves behind. It then times `duopool savings`, and
// measures the controller's memory. The controller is left two things to do: to add the newest day's records to a DailyUsage, and
// to delete the oldest day's records, keeping only their sums.
func measureYearOfRecords(b *bench) error {
	const days, daysOfRecords = 365, 32
	b.flags = []string{"--record-labels=team"}
	if err := b.addNodesAndStartController(); err != nil {
		return err
	}
	time.Sleep(10 * time.Second)
	idle := b.controllerMemoryMB()
	b.controller.Stop(0)
	for age := range days {
		if err := b.storeRecordsOfPastDay(age, age < daysOfRecords); err != nil {
			return err
		}
	}
	if err := b.restartController(); err != nil {
		return err
	}
	peak := 0.0
	err := b.await(func() bool {
		peak = max(peak, b.controllerMemoryMB())
		oldest := &v1alpha1.DailyUsage{}
		err := b.Client.Get(b.ctx, client.ObjectKey{Namespace: namespace, Name: startOfPastDay(daysOfRecords - 1).Format(time.DateOnly)}, oldest)
		return err == nil && record.StateOf(oldest) == v1alpha1.RecordSummed
	})
	if err != nil {
		return err
	}
	for range 30 {
		time.Sleep(time.Second)
		peak = max(peak, b.controllerMemoryMB())
	}
	fmt.Printf("records: the controller has %.0f MB idle, and at most %.0f MB beside a year of %d runs a day\n", idle, peak, *runsPerDay)
	for _, c := range []struct {
		by, since string
		wantRuns  int
	}{{"pipeline", "400d", days * *runsPerDay}, {"label:team", "400d", days * *runsPerDay}, {"label:commit", "400d", 0}} {
		var seconds benchmark.Measurements
		var got struct{ Total struct{ Runs int } }
		for range 5 {
			began := time.Now()
			out, err := b.Command(b.ctx, "duopool", "savings", "-o", "json", "--by", c.by, "--since", c.since).Output()
			if seconds = append(seconds, time.Since(began).Seconds()); err == nil {
				err = json.Unmarshal(out, &got)
			}
			if err != nil {
				return fmt.Errorf("running savings: %w", err)
			}
			if c.wantRuns > 0 && got.Total.Runs != c.wantRuns {
				return fmt.Errorf("savings counts %d runs, not %d", got.Total.Runs, c.wantRuns)
			}
		}
		fmt.Printf("records: savings --by %s counts %d runs in %.2f s, median of 5, and %.2f s at most\n", c.by, got.Total.Runs, seconds.Median(), seconds.Max())
	}
	began := time.Now()
	err = b.Command(b.ctx, "duopool", "list", "--deleted").Run()
	fmt.Printf("records: list --deleted takes %.1f s\n", time.Since(began).Seconds())
	return err
}

// startOfPastDay returns midnight UTC at the start of a past day. age counts days back, and is 0 for yesterday.
func startOfPastDay(age int) time.Time {
	return time.Now().UTC().Truncate(24*time.Hour).AddDate(0, 0, -1-age)
}

// storeRecordsOfPastDay makes up one day's runs, of 20 pipelines and 5 teams, and stores their DailyUsage and records as the controller would.
// age counts days back, and is 0 for yesterday, which gets no DailyUsage. If withRecords is false, only the sums are stored.
func (b *bench) storeRecordsOfPastDay(age int, withRecords bool) error {
	r, all := rand.New(rand.NewPCG(uint64(age), 0)), make([]*v1alpha1.WorkflowRecord, *runsPerDay)
	for n := range all {
		all[n] = randomRecord(r, startOfPastDay(age).Add(time.Duration(n)*23*time.Hour/time.Duration(len(all))))
	}
	if age > 0 {
		for _, day := range record.AddRecords(nil, all) {
			day.ReplaceExpiredRunsWithSums(func(*record.UsageLine) bool { return !withRecords }, []string{"team"})
			day.Pack()
			if err := b.Client.Create(b.ctx, day.Object); err != nil {
				return err
			}
		}
	}
	if !withRecords {
		return nil
	}
	return inParallel(len(all), func(n int) error {
		if age > 0 {
			all[n].Labels[v1alpha1.LabelRecordState] = string(v1alpha1.RecordSummed)
		}
		return b.Client.Create(b.ctx, all[n])
	})
}

// randomRecord returns the record of a run with ten attempts, two parameters and one output.
func randomRecord(r *rand.Rand, began time.Time) *v1alpha1.WorkflowRecord {
	duration := func() v1alpha1.Duration {
		return v1alpha1.Duration(fmt.Sprint(time.Duration(r.IntN(3_600_000)) * time.Millisecond))
	}
	money := func() string { return fmt.Sprintf("%.6f", 9*r.Float64()) }
	rule := func() v1alpha1.Baseline {
		return v1alpha1.Baseline{Makespan: duration(), TimeOnB: duration(), Cost: money(), Bill: money(), TimeSaved: string(duration()), CostSaved: money(), BillSaved: money()}
	}
	pipeline := fmt.Sprint("pipeline-", r.IntN(20))
	wf := &v1alpha1.Workflow{ObjectMeta: metav1.ObjectMeta{
		Namespace: namespace, Name: fmt.Sprintf("%s-%08x", pipeline, r.Uint32()), UID: types.UID(fmt.Sprintf("%x", r.Uint64())),
		Labels: map[string]string{"team": fmt.Sprint("team-", r.IntN(5)), "commit": fmt.Sprintf("%08x", r.Uint32())},
	}}
	wf.Spec.From = pipeline
	wf.Spec.Parameters = []v1alpha1.Parameter{{Name: "rate", Value: &v1alpha1.Value{Raw: []byte(money())}}, {Name: "epochs", Value: &v1alpha1.Value{Raw: []byte("10")}}}
	ended := metav1.NewMicroTime(began.Add(duration().Parse() / 2))
	run := record.RunToRecord{Workflow: wf, Spec: &wf.Spec, Status: &v1alpha1.WorkflowStatus{
		Phase: v1alpha1.WorkflowSucceeded, Progress: "10/10", StartedAt: new(metav1.NewMicroTime(began)), FinishedAt: &ended,
		Usage: &v1alpha1.Usage{TimeOnA: duration(), TimeOnB: duration(), Cost: money(), Bill: money(), Baselines: &v1alpha1.Baselines{AllA: rule(), AllB: rule(), FastestPool: rule()}},
		Tasks: []v1alpha1.TaskStatus{{Name: "score", Phase: v1alpha1.TaskSucceeded, Outputs: &v1alpha1.Outputs{"accuracy": money()}}},
	}}
	for task := range 10 {
		run.Attempts = append(run.Attempts, v1alpha1.Attempt{
			Task: fmt.Sprint("task-", task), Number: 1, Pool: v1alpha1.PoolB, Node: fmt.Sprint("node-", r.IntN(99)), FinishedAt: ended, Duration: duration(), Outcome: v1alpha1.AttemptSucceeded,
		})
	}
	stored := &v1alpha1.WorkflowRecord{}
	record.Update(stored, run, began)
	return stored
}
