package lifecycle_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/naming"
)

const chain = "tasks: [{name: a, retries: 3, " + jsonOut + "}, {name: b, dependsOn: [a], " + quick + "}]"

func TestAnOrphanIsStoppedBeforeItsTaskGetsAPod(t *testing.T) {
	w := enginetest.NewWorld(t, chain)
	orphan := &taskpod.Pod{Name: "orphan", Attempt: naming.Attempt{Task: "a", Number: 1}, Pool: "A", Busy: true}
	w.Orphans, w.SlowToStop = []*taskpod.Pod{orphan}, true
	w.SetClockAndSettle(0)
	if w.ExpectTask("a", "Waiting OldPodStopping"); !slices.Equal(w.Last.Delete, w.Orphans) {
		t.Fatalf("deletes %v", w.Last.Delete)
	}
	orphan.Busy = false
	w.Settle()
	w.ExpectRunningPods("a")
}

func TestFinishedPodsMakeRoomInAQuota(t *testing.T) {
	w := enginetest.NewWorld(t, chain)
	w.SetClockAndSettle(0)
	w.Refuses = func(decision.PodToCreate) bool { return true }
	w.SucceedWithOutput("a", "1")
	for over, frees := range []bool{false, true, false} {
		for attempt, refusal := range w.Refusals {
			refusal.PodsOverQuota = over
			w.Refusals[attempt] = refusal
		}
		if w.SlowToStop = true; w.Step() || w.Last.FreedQuota != frees || (len(w.Last.Delete) == 1) != frees {
			t.Errorf("%d over the quota, with one finished pod: %+v", over, w.Last.Effects)
		}
	}
}

func TestAPodThatIsRefusedForGoodUsesUpTheRetries(t *testing.T) {
	w := enginetest.NewWorld(t, chain)
	w.Refuses = func(decision.PodToCreate) bool { return true }
	w.SetClockAndSettle(0)
	for attempt := range w.Refusals {
		w.Refusals[attempt] = decision.PodRefusal{Pool: "A", Reason: taskstatus.ReasonPodRefused, Message: "denied"}
	}
	w.Settle()
	w.ExpectTask("a", "Failed PodRefused: denied")
	w.Expect(failed, 0)
}

func TestATaskFailsAtItsTimeoutOrPendingTimeout(t *testing.T) {
	w := enginetest.NewWorld(t, "failurePolicy: Continue\npendingTimeout: 20s\ntasks: [{name: slow, timeout: 30s, "+quick+"}, {name: stuck, "+quick+"}]")
	w.SetClockAndSettle(0)
	w.Start("slow")
	w.ExpectRequeueAt(21 * s)
	w.SetClockAndSettle(21 * s)
	w.ExpectTask("stuck", "Failed PendingTimeout: not started within the pendingTimeout of 20s: ContainerCreating")
	w.ExpectRequeueAt(30 * s)
	w.SetClockAndSettle(30 * s)
	w.ExpectTask("slow", "Failed Timeout")
	w.ExpectRunningPods()
}

func TestBadReportsFailTheTask(t *testing.T) {
	for report, want := range map[string]string{
		`{"error":"out is missing"}`: "out is missing",
		`{"files":[{}]}`:             "the runner's report does not list",
		`{"outputs":{"out":"` + strings.Repeat("1", runner.MaxOutputBytes+1) + `"}}`: "output out is over the limit",
	} {
		w := enginetest.NewWorld(t, chain)
		w.SetClockAndSettle(0)
		enginetest.SetTerminationMessage(w.Pod("a"), runner.ReportPrefix+report)
		w.FinishInOneSecond("a", taskpod.Succeeded)
		w.ExpectTask("a", "Waiting OutputError: "+want)
	}
}

func TestACollectorIsSignalledAndAnInvalidRunCanBeCancelled(t *testing.T) {
	w := enginetest.NewWorld(t, chain)
	w.SetClockAndSettle(0)
	w.Pod("a").Signal = runner.SignalSucceeded
	if w.Settle(); len(w.Last.Signal) != 1 {
		t.Fatalf("signals %v", w.Last.Signal)
	}
	w.Workflow.Spec.Cancel, w.Pipeline, w.Blocked = true, nil, &decision.SpecBlocker{Invalid: true}
	w.Settle()
	w.ExpectTask("b", "Skipped Cancelled")
	w.ExpectRunningPods()
}

func TestAFailureAtLaunchFreesItsSlotInTheSameDecision(t *testing.T) {
	w := enginetest.NewWorld(t, "failurePolicy: Continue\n"+enginetest.FanOutSpec(40, `retries: 1, args: ["${{ ['small'][attempt.number - 1] }}"], `+quick))
	w.SetClockAndSettle(0)
	for _, pod := range w.Pods {
		w.EndPod(pod, taskpod.Failed, enginetest.Epoch)
	}
	w.ReplaceSpec("failurePolicy: Continue\nparallelism: 1\n" + enginetest.FanOutSpec(40, `retries: 1, args: ["${{ ['small'][attempt.number - 1] }}"], `+quick))
	w.Now = enginetest.Epoch.Add(time.Minute)
	// One decision has a limited number of passes, and asks for the next decision at once.
	if w.Step(); w.Status.Phase != running || !w.Last.RequeueAt.Equal(w.Now) {
		t.Fatalf("%s, and wakes at %s", w.Status.Phase, w.Last.RequeueAt)
	}
	w.Step()
	w.Expect(failed, 40)
}

func TestATimeoutWaitsBrieflyForTheEndOfTheLog(t *testing.T) {
	for _, logEnd := range []string{"last words\n", ""} {
		w := enginetest.NewWorld(t, "tasks: [{name: slow, timeout: 30s, "+quick+"}]")
		w.ReadsLogs = true
		w.SetClockAndSettle(0)
		w.Start("slow")
		w.SetClockAndSettle(30 * s)
		w.ExpectTask("slow", "Running")
		if logEnd == "" {
			w.SetClockAndSettle(32 * s)
		} else {
			w.Fetched = map[string]decision.FetchedOutputs{decision.LogEndKey(w.Pod("slow")): {LogEnd: logEnd}}
			w.Settle()
		}
		if w.ExpectTask("slow", "Failed Timeout"); w.Task("slow").LastFailure.LogEnd != logEnd || w.Status.Attempts[0].Reason != "Timeout" {
			t.Errorf("got %s", enginetest.JSON(w.Status))
		}
	}
}
