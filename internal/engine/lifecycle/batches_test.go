package lifecycle_test

import (
	"testing"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

func startBatchOfFour(t *testing.T, settings, fields string) (*enginetest.World, *taskpod.Pod) {
	w := enginetest.NewWorld(t, settings+"\ntasks: [{name: e, forEach: [0, 1, 2, 3], batch: 4, duration: {a: 1s}, "+fields+"}]")
	w.SetClockAndSettle(0)
	w.ExpectRunningBatches("e.0 e.1 e.2 e.3")
	w.StartBatch(w.Pod("e.0"))
	w.Settle()
	return w, w.Pod("e.0")
}

func endItems(w *enginetest.World, pod *taskpod.Pod, exitCodes ...int32) {
	for _, code := range exitCodes {
		w.Now = w.Now.Add(20 * time.Millisecond)
		w.EndItem(pod, runner.ItemResult{ExitCode: code, Reason: map[bool]string{true: "Error"}[code != 0]})
	}
	w.Settle()
}

func TestEachItemOfABatchHasItsOwnStatus(t *testing.T) {
	w, pod := startBatchOfFour(t, "pendingTimeout: 5s\nfailurePolicy: Continue", "timeout: 10s")
	endItems(w, pod, 0, 3)
	// The runner keeps the timeout, and an item that waits for its turn is not stuck.
	w.SetClockAndSettle(time.Minute)
	for name, want := range map[string]string{"e.0": "Succeeded", "e.1": "Failed Error", "e.2": "Running", "e.3": "Pending InBatch"} {
		w.ExpectTask(name, want)
	}
	if first := w.Task("e.0"); first.FinishedAt.Sub(first.StartedAt.Time) != 20*time.Millisecond || w.Task("e.1").ExitCode != 3 || !pod.HasFinalizer {
		t.Errorf("got %+v", w.Status.Tasks)
	}
	endItems(w, pod, 0, 0)
	if w.Expect(v1alpha1.WorkflowFailed, 1); pod.HasFinalizer || pod.Deleted() || w.Status.Attempts[3].BatchPod != pod.Name {
		t.Errorf("got %+v and %+v", pod, w.Status.Attempts)
	}
}

func TestALostPodCostsOnlyTheItemThatWasRunning(t *testing.T) {
	w, pod := startBatchOfFour(t, "", "")
	endItems(w, pod, 0)
	w.DeletePod(pod)
	w.Settle()
	w.SetClockAndSettle(5 * time.Second)
	w.ExpectRunningBatches("e.1 e.2 e.3")
	if ran, unreached := w.Task("e.1"), w.Task("e.2"); ran.Attempt != 2 || ran.Disruptions != 1 || unreached.Attempt != 1 || unreached.Disruptions != 0 || len(w.Status.Attempts) != 2 {
		t.Errorf("got %+v", w.Status.Tasks)
	}
}

func TestAnItemThatKillsItsPodFailsAlone(t *testing.T) {
	w, pod := startBatchOfFour(t, "failurePolicy: Continue", "")
	endItems(w, pod, 0)
	w.EndPod(pod, taskpod.Failed, w.Now)
	w.Settle()
	w.ExpectTask("e.1", "Failed Error")
	w.ExpectRunningBatches("e.2 e.3")
}

func TestFailedItemsAreRetriedTogether(t *testing.T) {
	w, pod := startBatchOfFour(t, "", "retries: 1")
	endItems(w, pod, 1, 0)
	w.SetClockAndSettle(time.Minute)
	w.ExpectRunningBatches("e.0 e.1 e.2 e.3")
	endItems(w, pod, 0, 1)
	w.SetClockAndSettle(2 * time.Minute)
	w.ExpectRunningBatches("e.0 e.3")
}

func TestAnEditOfOneWaitingItemStopsItsPodAndKeepsTheResults(t *testing.T) {
	w, pod := startBatchOfFour(t, "", `args: ["${{ item }}"]`)
	endItems(w, pod, 0)
	w.ReplaceSpec(`tasks: [{name: e, forEach: [0, 1, 2, 9], batch: 4, duration: {a: 1s}, args: ["${{ item }}"]}]`)
	w.SlowToStop = true
	w.Step()
	w.Step()
	w.ExpectRunningBatches("e.0 e.1 e.2 e.3")
	w.SlowToStop = false
	w.Settle()
	w.SetClockAndSettle(5 * time.Second)
	if w.ExpectTask("e.0", "Succeeded"); pod.Busy || w.Task("e.1").Phase != v1alpha1.TaskPending || w.Task("e.3").Phase != v1alpha1.TaskPending {
		t.Errorf("got %+v", w.Status.Tasks)
	}
}

func TestCancellingStopsABatchAndARetryRunsTheRest(t *testing.T) {
	const tasks = "tasks: [{name: e, forEach: [0, 1, 2, 3], batch: 4, duration: {a: 1s}}]"
	w, pod := startBatchOfFour(t, "", "")
	endItems(w, pod, 0, 0)
	w.ReplaceSpec("cancel: true\n" + tasks)
	w.Settle()
	if w.Expect(v1alpha1.WorkflowCancelled, 1); len(w.Pods) > 0 {
		t.Errorf("%+v is left", w.Pods[0])
	}
	w.ReplaceSpec(tasks)
	w.Settle()
	w.ExpectRunningBatches("e.2 e.3")
}

func TestAPodThatNeverStartsFailsAllItsItems(t *testing.T) {
	w := enginetest.NewWorld(t, "failurePolicy: Continue\npendingTimeout: 5s\ntasks: [{name: e, forEach: [0, 1, 2], batch: 4, duration: {a: 1s}}]")
	w.SetClockAndSettle(0)
	w.SetClockAndSettle(time.Minute)
	w.ExpectTask("e.2", "Failed PendingTimeout")
	w.Expect(v1alpha1.WorkflowFailed, 1)
	w.ExpectRunningBatches()
}
