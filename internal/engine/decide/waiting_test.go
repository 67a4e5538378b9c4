package decide

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

const either = "\ntasks: [{name: a, duration: {a: 1h, b: 1s}}]"

func TestDisruptionsBackOffAndHaveABudget(t *testing.T) {
	w := newWorld(t, `tasks: [{name: a, retries: 50, duration: {a: 1s}}]`)
	w.at(0)
	now := time.Duration(0)
	for i, wait := range []time.Duration{1, 2, 4, 8, 16, 32, 64, 128, 256, 300} {
		w.pod("a").Node = []string{"n0", "n1"}[i%2]
		w.finish("a", taskpod.Disrupted, now)
		now += wait * s
		w.expectWake(now)
		w.at(now - 1)
		w.expect(running, i+1)
		w.Now = epoch.Add(now)
		if w.step(); !slices.Equal(w.last.Create[0].AvoidNodes, []string{"n0", "n1"}[:min(i+1, 2)]) {
			t.Fatalf("attempt %d avoids %v", i+2, w.last.Create[0].AvoidNodes)
		}
	}
	w.finish("a", taskpod.Disrupted, now)
	if w.expect(failed, 11); w.task("a").Reason != "TooManyDisruptions" {
		t.Errorf("got %+v", w.task("a"))
	}
}

func TestExitZeroInAStoppedSandboxStartsNoChild(t *testing.T) {
	w := newWorld(t, `tasks: [{name: a, duration: {a: 1s}}, {name: b, dependsOn: [a], duration: {a: 1s}}]`)
	w.at(0)
	w.pod("a").Doubt = taskpod.SandboxStopped
	w.finish("a", taskpod.Succeeded, s)
	w.expect(running, 1)
	w.expectWake(s + time.Minute)
	w.at(s + time.Minute)
	if w.expect(running, 1); w.task("a").Disruptions != 1 {
		t.Errorf("got %+v", w.task("a"))
	}
}

func TestTimeBehindAGateIsNotTimeUnschedulable(t *testing.T) {
	w := newWorld(t, "pools: {b: {fallbackAfter: 1m}}"+either)
	w.at(0)
	pod := w.pod("a")
	pod.Node, pod.Reason = "", "SchedulingGated"
	w.at(time.Hour)
	pod.Reason, pod.UnschedulableSince, pod.MayHaveBeenGated = "Unschedulable", epoch, true
	w.at(2 * time.Hour)
	w.at(2*time.Hour + time.Minute - 1)
	w.expect(running, 1)
	w.at(2*time.Hour + time.Minute)
	w.expect(running, 2)
}

func TestQuotaClocksSurviveEditsAndRestarts(t *testing.T) {
	for setting, want := range map[string]v1alpha1.WorkflowPhase{"pools: {b: {fallbackAfter: 1m}}": running, "pendingTimeout: 1m": failed} {
		w := newWorld(t, setting+either)
		w.refuses = func(l Launch) bool { return l.Pool == v1alpha1.PoolB }
		w.at(0)
		// Either forgets the refusals.
		w.edit("timeout: 9h\n" + setting + either)
		w.at(59 * s)
		w.expect(running, 0)
		w.at(time.Minute)
		if moved := w.task("a").Pool == v1alpha1.PoolA; w.Status.Phase != want || moved != (want == running) {
			t.Errorf("%s: got %+v", setting, w.Status)
		}
	}
}

func TestEditThatTakesAPoolAwayMovesAPodWithNoNode(t *testing.T) {
	for node, pods := range map[string]int{"": 2, "gpu": 1} {
		w := newWorld(t, either)
		w.at(0)
		w.pod("a").Node = node
		w.edit(`tasks: [{name: a, duration: {a: 1h}}]`)
		w.at(s)
		if w.expect(running, pods); w.task("a").Disruptions != 0 || w.Status.Fallback != nil || (w.pod("a").Pool == "A") != (node == "") {
			t.Errorf("got %+v", w.Status)
		}
	}
}

func TestStuckPodSaysWhyAndItsForecastMovesOn(t *testing.T) {
	w := newWorld(t, crossing)
	w.at(0)
	w.pod("a").Node, w.pod("a").Scheduler = "", "absent"
	w.expectWake(SlowStart)
	w.at(time.Hour)
	if task := w.task("a"); !strings.Contains(task.Message, "scheduler absent") || w.Status.ExpectedMakespan != "1h0m6s" {
		t.Errorf("got %+v", w.Status)
	}
	w.pod("a").Node = "node"
	if w.settle(); !strings.Contains(w.task("a").Message, "kubectl describe pod") {
		t.Errorf("got %+v", w.task("a"))
	}
}

func TestEditAfterARestoreReusesNoPodName(t *testing.T) {
	w := newWorld(t, either)
	w.edit(either)
	w.at(0)
	w.finish("a", taskpod.Succeeded, s)
	w.Workflow.Generation = 1
	w.edit(`tasks: [{name: a, args: [new], duration: {a: 1s}}]`)
	w.settle()
	if w.expect(running, 2); w.created[0].Attempt == w.created[1].Attempt {
		t.Errorf("both pods are %+v", w.created[0].Attempt)
	}
}
