package accounting_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

func TestUsageCountsEveryAttempt(t *testing.T) {
	w := enginetest.NewWorld(t, `
pools: {a: {pricePerHour: "36"}, b: {pricePerHour: "360"}}
tasks:
- {name: train, retries: 1, duration: {a: 100s, b: 10s}}
- {name: aside, duration: {a: 8s, b: 4s}}`)
	w.SetClockAndSettle(0)
	w.Start("train")
	w.Start("aside")
	w.EndTaskPodAndSettle("train", taskpod.Failed, 3*time.Second)
	w.SetClockAndSettle(5 * time.Second)
	w.Start("train")
	w.EndTaskPodAndSettle("aside", taskpod.Succeeded, 8*time.Second)
	w.EndTaskPodAndSettle("train", taskpod.Succeeded, 25*time.Second)
	u := w.Status.Usage
	got := fmt.Sprint(u.TimeOnA, " ", u.TimeOnB, " ", u.Cost, " ", u.Baselines.AllA, u.Baselines.FastestPool)
	// train took twice its estimate, so on A it would have taken 200 s; and 5 s were lost to its first attempt.
	if want := "8s 23s 2.38 {3m25s 0s 2.08 3m0s -0.3 2.08 -0.3} {25s 27s 2.7 0s 0.32 2.7 0.32}"; got != want || u.GPUTime != nil {
		t.Errorf("got  %s, and the GPU time %v\nwant %s", got, u.GPUTime, want)
	}
}

func TestGPUTimeCountsEachGPU(t *testing.T) {
	w := enginetest.NewWorld(t, `
templates:
- {name: one, pod: {spec: {containers: [{name: m, command: [run]}]}}}
- {name: four, pod: {spec: {containers: [{name: m, command: [run]}]}}, onB: {spec: {containers: [{name: m, resources: {limits: {nvidia.com/gpu: 4}}}]}}}
tasks:
- {name: train, template: four, retries: 1, duration: {a: 100s, b: 10s}}
- {name: score, template: one, duration: {b: 5s}}
- {name: aside, template: four, duration: {a: 8s, b: 4s}}`)
	w.SetClockAndSettle(0)
	w.Start("train")
	w.Start("score")
	w.Start("aside")
	w.EndTaskPodAndSettle("train", taskpod.Failed, 3*time.Second)
	if got := w.Status.Usage.GPUTime; got == nil || *got != (v1alpha1.GPUTime{Actual: "12s"}) {
		t.Errorf("after the first attempt: %+v", got)
	}
	w.EndTaskPodAndSettle("score", taskpod.Succeeded, 5*time.Second)
	w.Start("train")
	w.EndTaskPodAndSettle("aside", taskpod.Succeeded, 8*time.Second)
	w.EndTaskPodAndSettle("train", taskpod.Succeeded, 15*time.Second)
	if u := w.Status.Usage; u.TimeOnB != "18s" || u.GPUTime == nil || *u.GPUTime != (v1alpha1.GPUTime{Actual: "57s", AllA: "5s", AllB: "1m13s", FastestPool: "1m13s"}) {
		t.Errorf("%s on B, and %+v", u.TimeOnB, u.GPUTime)
	}
}

func TestWhatWasSpentStaysSpent(t *testing.T) {
	const spec = "tasks: [{name: train, duration: {a: 60s, b: 5s}}, {name: upload, dependsOn: [train], args: [%s], duration: {a: 1s}}]"
	w := enginetest.NewWorld(t, fmt.Sprintf(spec, "v1"))
	run := func(task string, state taskpod.AttemptState, took time.Duration) {
		w.Start(task)
		w.EndTaskPodAndSettle(task, state, w.Now.Sub(enginetest.Epoch)+took)
	}
	expect := func(want string) {
		t.Helper()
		u, sum := w.Status.Usage, map[v1alpha1.Pool]time.Duration{}
		for _, attempt := range w.Status.Attempts {
			sum[attempt.Pool] += attempt.Duration.Parse()
		}
		got := fmt.Sprint(u.TimeOnA, " ", u.TimeOnB, " ", len(w.Status.Attempts), " ", u.Baselines.FastestPool.CostSaved, " ", u.Baselines.AllA.CostSaved)
		if got != want || sum[v1alpha1.PoolA] != u.TimeOnA.Parse() || sum[v1alpha1.PoolB] != u.TimeOnB.Parse() {
			t.Fatalf("got %s, want %s, from %+v", got, want, w.Status.Attempts)
		}
	}
	w.SetClockAndSettle(0)
	run("train", taskpod.Succeeded, 5*s)
	run("upload", taskpod.Failed, s)
	w.Retry()
	run("upload", taskpod.Succeeded, s)
	expect("2s 5s 3 0 -5")
	w.ReplaceSpec(fmt.Sprintf(spec, "v2"))
	w.Settle()
	run("upload", taskpod.Succeeded, s)
	expect("3s 5s 4 0 -5")
	w.ReplaceSpec("runID: again\n" + fmt.Sprintf(spec, "v2"))
	w.Settle()
	run("train", taskpod.Succeeded, 4*s)
	run("upload", taskpod.Succeeded, s)
	expect("1s 4s 2 0 -4")
}

func TestNoSavingIsClaimedAgainstAGuess(t *testing.T) {
	w := enginetest.NewWorld(t, "history: h\ntasks: [{name: t, duration: {a: auto, b: auto}}]")
	w.SetClockAndSettle(0)
	w.SetClockAndSettle(s)
	w.Start("t")
	w.EndTaskPodAndSettle("t", taskpod.Succeeded, 3*s)
	for _, rules := range []v1alpha1.Baselines{w.Status.Plan.Baselines, *w.Status.Usage.Baselines} {
		for _, rule := range []v1alpha1.Baseline{rules.AllA, rules.AllB, rules.FastestPool} {
			if rule.TimeOnB != "0s" || rule.CostSaved != "0" || rule.TimeSaved != "0s" {
				t.Errorf("got %+v", rule)
			}
		}
	}
}
