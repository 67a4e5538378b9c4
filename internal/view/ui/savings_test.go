package ui

import (
	"strings"
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/record"
)

func lineOf(usage v1alpha1.Usage) *record.UsageLine {
	began := time.Unix(0, 0)
	return new(record.UsageLineOfWorkflow(&v1alpha1.Workflow{Status: v1alpha1.WorkflowStatus{
		Phase: v1alpha1.WorkflowSucceeded, StartedAt: new(metav1.NewMicroTime(began)), FinishedAt: new(metav1.NewMicroTime(began.Add(time.Hour))), Usage: &usage,
	}}))
}

func TestOnlyRunsWithPricesAddToTheCost(t *testing.T) {
	run := func(cost, rulesCost string) *record.UsageLine {
		return lineOf(v1alpha1.Usage{TimeOnB: "30m", Cost: cost, Baselines: &v1alpha1.Baselines{FastestPool: v1alpha1.Baseline{Makespan: "90m", TimeOnB: "2h", Cost: rulesCost}}})
	}
	var got savingsTotals
	got.addRunUsage(run("1800", "7200"), rules[0])
	got.addRunUsage(run("1.5", "6"), rules[0])
	want := savingsTotals{Runs: 2, GPUSeconds: [2]float64{3600, 4 * 3600}, TookSeconds: [2]float64{2 * 3600, 3 * 3600}, Cost: [2]float64{1.5, 6}, PricedRuns: 1}
	if got != want {
		t.Errorf("got %+v", got)
	}
}

func TestSavingsAddUpBillsInPlaceOfCosts(t *testing.T) {
	run := lineOf(v1alpha1.Usage{
		TimeOnB: "1h", Cost: "1", Bill: "4", Baselines: &v1alpha1.Baselines{FastestPool: v1alpha1.Baseline{TimeOnB: "2h", Cost: "2", Bill: "3"}},
	})
	var got savingsTotals
	if got.addRunUsage(run, rules[0]); got.Cost != [2]float64{4, 3} {
		t.Errorf("got %+v", got)
	}
}

func TestSavingsCountEachGPU(t *testing.T) {
	run := lineOf(v1alpha1.Usage{
		TimeOnB: "1h", Cost: "3600", Baselines: &v1alpha1.Baselines{AllB: v1alpha1.Baseline{TimeOnB: "2h", Cost: "7200"}},
		GPUTime: &v1alpha1.GPUTime{Actual: "4h", AllA: "0s", AllB: "12h", FastestPool: "4h"},
	})
	var got savingsTotals
	if got.addRunUsage(run, rules[1]); got.SavedSeconds() != 8*3600 || got.PricedRuns != 0 {
		t.Errorf("got %+v", got)
	}
}

func TestEveryPeriodEndsWithTheStepThatHoldsNow(t *testing.T) {
	now := time.Date(2026, 3, 30, 0, 7, 0, 0, time.UTC)
	for i, want := range []string{"30 00:05", "30 00:00", "30 00:00", "24 00:00"} {
		if starts := periods[i].columnStartTimes(now); starts[len(starts)-1].Format("02 15:04") != want {
			t.Errorf("%s ends with %s", periods[i].Key, starts[len(starts)-1])
		}
	}
	if got := choosePeriod("", []record.UsageLine{{FinishedAt: now.Add(-50 * time.Hour).Unix()}}, now); got.Key != "month" {
		t.Errorf("got %s", got.Key)
	}
}

func TestOfAFloodOfLogOnlyTheEndIsSent(t *testing.T) {
	var b logBuffer
	for range 100_000 {
		b.add("\x1b[31mnoise\x1b[0m\n")
	}
	b.add("10%\r100%\n")
	if got := b.takeChunk(); !got.Cut || len(got.Text) > mostLogBytes || !strings.HasSuffix(got.Text, "noise\n100%\n") || b.takeChunk() != (logChunk{}) {
		t.Errorf("got %d bytes, cut: %v", len(got.Text), got.Cut)
	}
}

func TestALogsNoteIsSentOnce(t *testing.T) {
	var b logBuffer
	b.setNote("waiting for the pod")
	if first, second := b.takeChunk(), b.takeChunk(); first.Note != "waiting for the pod" || second.Note != "" {
		t.Errorf("got %+v and %+v", first, second)
	}
}
