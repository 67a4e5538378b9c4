package placing_test

import (
	"fmt"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

func TestTimeBehindAGateIsNotTimeUnschedulable(t *testing.T) {
	w := enginetest.NewWorld(t, "pools: {b: {fallbackAfter: 1m}}"+either)
	w.SetClockAndSettle(0)
	pod := w.Pod("a")
	pod.Node, pod.Reason = "", "SchedulingGated"
	w.SetClockAndSettle(time.Hour)
	pod.Reason, pod.UnschedulableSince, pod.MayHaveBeenGated = "Unschedulable", enginetest.Epoch, true
	w.SetClockAndSettle(2 * time.Hour)
	w.SetClockAndSettle(2*time.Hour + time.Minute - 1)
	w.Expect(running, 1)
	w.SetClockAndSettle(2*time.Hour + time.Minute)
	w.Expect(running, 2)
}

func TestQuotaClocksSurviveEditsAndRestarts(t *testing.T) {
	for setting, want := range map[string]v1alpha1.WorkflowPhase{"pools: {b: {fallbackAfter: 1m}}": running, "pendingTimeout: 1m": failed} {
		w := enginetest.NewWorld(t, setting+either)
		w.Refuses = func(l decision.PodToCreate) bool { return l.Pool == v1alpha1.PoolB }
		w.SetClockAndSettle(0)
		// Either forgets the refusals.
		w.ReplaceSpec("timeout: 9h\n" + setting + either)
		w.SetClockAndSettle(59 * s)
		w.Expect(running, 0)
		w.SetClockAndSettle(time.Minute)
		if moved := w.Task("a").Pool == v1alpha1.PoolA; w.Status.Phase != want || moved != (want == running) {
			t.Errorf("%s: got %+v", setting, w.Status)
		}
	}
}

func TestEditThatTakesAPoolAwayMovesAPodWithNoNode(t *testing.T) {
	for node, pods := range map[string]int{"": 2, "gpu": 1} {
		w := enginetest.NewWorld(t, either)
		w.SetClockAndSettle(0)
		w.Pod("a").Node = node
		w.ReplaceSpec(`tasks: [{name: a, duration: {a: 1h}}]`)
		w.SetClockAndSettle(s)
		if w.Expect(running, pods); w.Task("a").Disruptions != 0 || w.Status.Fallback != nil || (w.Pod("a").Pool == "A") != (node == "") {
			t.Errorf("got %+v", w.Status)
		}
	}
}

func TestFallbackHappensOnce(t *testing.T) {
	w := enginetest.NewWorld(t, `
pools: {a: {fallbackAfter: 10s}, b: {fallbackAfter: 10s}}
tasks:
- {name: done, duration: {b: 1s}, outputDelay: {bToA: 1m}}
- {name: stuck, dependsOn: [done], duration: {a: 1h, b: 1s}}`)
	stick := func() { w.Pod("stuck").Node, w.Pod("stuck").UnschedulableSince = "", w.Now }
	w.SetClockAndSettle(0)
	w.EndTaskPodAndSettle("done", taskpod.Succeeded, s)
	stick()
	w.SetClockAndSettle(11 * s)
	w.ExpectRequeueAt(12 * s)
	w.SetClockAndSettle(12 * s)
	// The edge crosses now, and its delay counts from the parent's real end.
	w.ExpectRequeueAt(61 * s)
	if w.Status.ExpectedMakespan != "1h1m1s" || w.Status.Fallback.MovedTasks != 1 {
		t.Errorf("got %+v", w.Status)
	}
	w.SetClockAndSettle(61 * s)
	stick()
	w.SetClockAndSettle(time.Hour)
	w.Expect(running, 3)
	if pod := w.Pod("stuck"); pod.Pool != v1alpha1.PoolA || pod.Deleted() {
		t.Errorf("got %+v", pod)
	}
}

func TestASuspendedWorkflowGivesWayToo(t *testing.T) {
	s := enginetest.NewSharedWorld(t, "b: {slots: 1}")
	w, other := s.Add(hog), s.Add(hog)
	w.Pod("hog").Node, w.Pod("hog").UnschedulableSince = "", enginetest.Epoch
	w.ReplaceSpec("suspend: true\n" + hog)
	s.SetClockAndSettle(0)
	s.SetClockAndSettle(2 * capacity.LongestWithoutNode)
	other.ExpectRunningPods("hog")
}

func TestAPodThatNoNodeFitsGivesWayWhenOthersWait(t *testing.T) {
	s := enginetest.NewSharedWorld(t, "b: {slots: 1}")
	w := s.Add(hog)
	pod := w.Pod("hog")
	pod.Node, pod.UnschedulableSince, pod.Reason = "", enginetest.Epoch, "Unschedulable"
	s.SetClockAndSettle(0)
	s.SetClockAndSettle(2 * capacity.LongestWithoutNode)
	w.ExpectRunningPods("hog")
	other := s.Add(hog)
	other.ExpectRunningPods("hog")
	if task := w.Task("hog"); task.Reason != taskstatus.ReasonQueued || task.Disruptions+task.Failures > 0 || w.Status.Fallback != nil {
		t.Errorf("got %+v", w.Status)
	}
}

func TestAGateCountsTowardFallbackOnlyIfAsked(t *testing.T) {
	for asked, want := range map[bool]v1alpha1.Pool{false: v1alpha1.PoolB, true: v1alpha1.PoolA} {
		w := enginetest.NewWorld(t, fmt.Sprintf("pools: {b: {fallbackAfter: 1m, fallbackWhileGated: %t}}\ntasks: [{name: a, duration: {a: 1h, b: 1s}}]", asked))
		w.SetClockAndSettle(0)
		w.Pod("a").Node, w.Pod("a").Reason = "", corev1.PodReasonSchedulingGated
		w.SetClockAndSettle(59 * time.Second)
		w.Expect(v1alpha1.WorkflowRunning, 1)
		if w.SetClockAndSettle(62 * time.Second); w.Pod("a").Pool != want || (asked && w.Status.Fallback.Reason != corev1.PodReasonSchedulingGated) {
			t.Errorf("asked %t: got %+v", asked, w.Status)
		}
	}
}
