package lifecycle_test

import (
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

func TestDisruptionsBackOffAndHaveABudget(t *testing.T) {
	w := enginetest.NewWorld(t, `tasks: [{name: a, retries: 50, duration: {a: 1s}}]`)
	w.SetClockAndSettle(0)
	now := time.Duration(0)
	for i, wait := range []time.Duration{1, 2, 4, 8, 16, 32, 64, 128, 256, 300} {
		w.Pod("a").Node = []string{"n0", "n1"}[i%2]
		w.EndTaskPodAndSettle("a", taskpod.Disrupted, now)
		now += wait * s
		w.ExpectRequeueAt(now)
		w.SetClockAndSettle(now - 1)
		w.Expect(running, i+1)
		w.Now = enginetest.Epoch.Add(now)
		if w.Step(); !slices.Equal(w.Last.Create[0].AvoidNodes, []string{"n0", "n1"}[:min(i+1, 2)]) {
			t.Fatalf("attempt %d avoids %v", i+2, w.Last.Create[0].AvoidNodes)
		}
	}
	w.EndTaskPodAndSettle("a", taskpod.Disrupted, now)
	if w.Expect(failed, 11); w.Task("a").Reason != "TooManyDisruptions" {
		t.Errorf("got %+v", w.Task("a"))
	}
}

func TestExitZeroInAStoppedSandboxStartsNoChild(t *testing.T) {
	w := enginetest.NewWorld(t, `tasks: [{name: a, duration: {a: 1s}}, {name: b, dependsOn: [a], duration: {a: 1s}}]`)
	w.SetClockAndSettle(0)
	w.Pod("a").Doubt = taskpod.SandboxStopped
	w.EndTaskPodAndSettle("a", taskpod.Succeeded, s)
	w.Expect(running, 1)
	w.ExpectRequeueAt(s + time.Minute)
	w.SetClockAndSettle(s + time.Minute)
	if w.Expect(running, 1); w.Task("a").Disruptions != 1 {
		t.Errorf("got %+v", w.Task("a"))
	}
}

func TestStuckPodSaysWhyAndItsForecastMovesOn(t *testing.T) {
	w := enginetest.NewWorld(t, crossing)
	w.SetClockAndSettle(0)
	w.Pod("a").Node, w.Pod("a").Scheduler = "", "absent"
	w.ExpectRequeueAt(decision.SlowStart)
	w.SetClockAndSettle(time.Hour)
	if task := w.Task("a"); !strings.Contains(task.Message, "scheduler absent") || w.Status.ExpectedMakespan != "1h0m6s" {
		t.Errorf("got %+v", w.Status)
	}
	w.Pod("a").Node = "node"
	if w.Settle(); !strings.Contains(w.Task("a").Message, "kubectl describe pod") {
		t.Errorf("got %+v", w.Task("a"))
	}
}

func TestBackoffDoubles(t *testing.T) {
	w := enginetest.NewWorld(t, `tasks: [{name: a, retries: 2, duration: {a: 1s}}]`)
	w.SetClockAndSettle(0)
	w.EndTaskPodAndSettle("a", taskpod.Failed, 10*s)
	w.ExpectRequeueAt(12 * s)
	w.SetClockAndSettle(12 * s)
	w.EndTaskPodAndSettle("a", taskpod.Failed, 20*s)
	w.ExpectRequeueAt(24 * s)
	w.SetClockAndSettle(24 * s)
	w.EndTaskPodAndSettle("a", taskpod.Failed, 30*s)
	w.Expect(failed, 3)

	w.ReplaceSpec(`tasks: [{name: a, retries: 3, duration: {a: 1s}}]`)
	w.SetClockAndSettle(time.Hour)
	w.Expect(running, 4)
}

func TestKillWaitsToLearnOfAnEviction(t *testing.T) {
	w := enginetest.NewWorld(t, crossing)
	w.SetClockAndSettle(0)
	w.Pod("a").Doubt = taskpod.CauseMayFollow
	w.EndTaskPodAndSettle("a", taskpod.Failed, 10*s)
	w.Expect(running, 1)
	w.SetClockAndSettle(14 * s)
	w.Expect(failed, 1)
}

func TestATaskGoesOnAfterAnAllowedFailureThatShowsOnlyAtLaunch(t *testing.T) {
	w := enginetest.NewWorld(t, `tasks:
- {name: a, allowFailure: true, retries: 1, args: ["${{ ['small'][attempt.number - 1] }}"], duration: {a: 1s}}
- {name: b, dependsOn: [a], duration: {a: 1s}}`)
	w.SetClockAndSettle(0)
	w.FinishInOneSecond("a", taskpod.Failed)
	w.SetClockAndSettle(time.Minute)
	w.ExpectRunningPods("b")
}

func TestFailedPodsAreKeptLongest(t *testing.T) {
	d := enginetest.NewLargeRun(t, "maxFinishedPods: 3\nfailurePolicy: Continue\n"+enginetest.FanOutSpec(8, "parallelism: 1, duration: {a: 1s}"), "").Settle()
	for i := range 8 {
		d.EndOldestPod(map[bool]taskpod.AttemptState{true: taskpod.Failed, false: taskpod.Succeeded}[i == 0 || i == 2])
	}
	var kept []string
	for pod := range maps.Values(d.Existing) {
		kept = append(kept, pod.Attempt.Task)
	}
	if slices.Sort(kept); !slices.Equal(kept, []string{"each.0", "each.2", "each.7"}) {
		t.Errorf("kept %v", kept)
	}
}
