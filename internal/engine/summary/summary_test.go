package summary_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/engine/summary"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

const pair = "tasks: [{name: a, retries: 1, duration: {a: 1s}}, {name: b, allowFailure: true, duration: {a: 1s}}, {name: c, when: '${{ false }}', duration: {a: 1s}}]"

// expectReady checks the Ready condition's reason and message, and which conditions are true.
func expectReady(w *enginetest.World, want string, trueConditions ...string) {
	w.T.Helper()
	var got []string
	for _, condition := range w.Status.Conditions {
		if condition.Status == metav1.ConditionTrue {
			got = append(got, condition.Type)
		}
	}
	if w.ReadyCondition() != want || !slices.Equal(got, trueConditions) {
		w.T.Fatalf("got %q with %v, want %q with %v", w.ReadyCondition(), got, want, trueConditions)
	}
}

func TestConditionsFollowARunToItsSuccess(t *testing.T) {
	w := enginetest.NewWorld(t, pair)
	w.SolverBusy = true
	w.SetClockAndSettle(0)
	expectReady(w, "Planning: Looking for the best placement", "Reconciling")
	w.SolverBusy = false
	w.Settle()
	w.FinishInOneSecond("b", taskpod.Failed)
	expectReady(w, "Running: 0/2 tasks succeeded", "Reconciling")
	w.FinishInOneSecond("a", taskpod.Failed)
	expectReady(w, "Running: 0/2 tasks succeeded; task a is Waiting: Error: exit code 1", "Reconciling")
	w.SetClockAndSettle(5 * s)
	expectReady(w, "Running: 0/2 tasks succeeded; task a is on attempt 2, after Error: exit code 1", "Reconciling")
	w.ReplaceSpec("suspend: true\n" + pair)
	w.Settle()
	expectReady(w, "Suspended: No new task starts until spec.suspend is false")
	w.ReplaceSpec(pair)
	w.Settle()
	w.FinishInOneSecond("a", taskpod.Succeeded)
	expectReady(w, "Succeeded: 1 tasks succeeded, and 1 failed as allowed; 1 omitted", "Ready")
	w.ExpectEvents("Planned", "AttemptFailed!", "AttemptFailed!", "Suspended", "Resumed", "Succeeded")
}

func TestAStoppedRunIsStalledOnceItsFinallyTasksHaveEnded(t *testing.T) {
	const spec = "timeout: 1m\ntargetMakespan: 1ms\ntasks: [{name: a, duration: {a: 1s}}]\nfinally: [{name: z, duration: {a: 1s}}]"
	for want, stop := range map[string]func(*enginetest.World){
		"Cancelled: Stopped by spec.cancel":             func(w *enginetest.World) { w.ReplaceSpec("cancel: true\n" + spec); w.Settle() },
		"TimedOut: Not finished at the timeout of 1m0s": func(w *enginetest.World) { w.SetClockAndSettle(time.Minute) },
		"TaskFailed: Task a failed: exit code 1":        func(w *enginetest.World) { w.FinishInOneSecond("a", taskpod.Failed) },
	} {
		w := enginetest.NewWorld(t, spec)
		w.SetClockAndSettle(0)
		expectReady(w, "Running: 0/2 tasks succeeded; found no plan within targetMakespan, so the fastest runs", "Reconciling", "Late")
		if stop(w); strings.HasPrefix(w.ReadyCondition(), summary.ReasonAwaitingFinally) == strings.HasPrefix(want, "TaskFailed") {
			t.Error(w.ReadyCondition())
		}
		w.FinishInOneSecond("z", taskpod.Succeeded)
		expectReady(w, want, "Stalled", "Late")
	}
}

func TestABlockedRunKeepsItsResultsAndWarnsOnce(t *testing.T) {
	w := enginetest.NewWorld(t, "tasks: [{name: a, duration: {a: 1s}}, {name: b, dependsOn: [a], duration: {a: 1s}}]")
	w.SetClockAndSettle(0)
	w.Pipeline, w.Blocked = nil, &decision.SpecBlocker{Message: "the API server is away"}
	w.FinishInOneSecond("a", taskpod.Succeeded)
	expectReady(w, "CheckingPods: the API server is away", "Reconciling")
	w.Blocked = &decision.SpecBlocker{Invalid: true, Message: "spec.tasks: wrong"}
	w.Settle()
	expectReady(w, "InvalidSpec: spec.tasks: wrong", "Stalled")
	w.ExpectTask("b", "Waiting InvalidSpec")
	w.ExpectEvents("Planned", "InvalidSpec!")
	if lost := summary.StatusForUnreadableState(w.Workflow, w.Status, "gone", w.Now); w.Status.Progress != "1/2" || lost.Conditions[0].Reason != "StateLost" || w.Status.Conditions[0].Reason != "InvalidSpec" {
		t.Errorf("got %+v from %+v", lost, w.Status)
	}
}

func TestAMessageThatWasDroppedReturnsWhenThereIsRoom(t *testing.T) {
	w := enginetest.NewWorld(t, enginetest.FanOutSpec(52, "duration: {a: 1h}"))
	w.SetClockAndSettle(0)
	for _, pod := range w.Pods {
		pod.Reason, pod.Message = "ImagePullBackOff", "no such image"
	}
	w.Settle()
	if w.Task("each.49").Message == "" || w.Task("each.50").Message != "" {
		t.Fatal("only the first 50 tasks should have a message")
	}
	w.Pod("each.0").AttemptOutcome = taskpod.AttemptOutcome{}
	if w.Start("each.0"); w.Task("each.50").Message == "" || w.Task("each.51").Message != "" {
		t.Error("the next task should have got its message")
	}
}
