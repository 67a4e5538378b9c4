package transfers_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
)

const crossingFile = `pendingTimeout: 1m
pools: {a: {store: {url: "s3://a"}}, b: {store: {url: "s3://b"}}}
tasks:
- {name: make, produces: [{name: f, path: /f}], duration: {a: 1s}}
- {name: use, retries: 5, consumes: [{from: "${{ tasks.make.files.f }}", path: /in}], duration: {b: 1s}}`

// copying returns a World in which the file of "make" is on its way to pool B.
func copying(t *testing.T) *enginetest.World {
	w := enginetest.NewWorld(t, crossingFile)
	w.SetClockAndSettle(0)
	w.SucceedWithFile("make", false)
	w.ExpectTask("use", "Waiting Transferring")
	return w
}

func TestALostCopyIsRepeatedAfterABackoff(t *testing.T) {
	w := copying(t)
	w.Start("make")
	w.FinishInOneSecond("make", taskpod.Failed)
	w.ExpectTask("use", "Waiting Transferring: copying the file f of make: exit code 1")
	w.ExpectRequeueAt(3 * s)
	w.SetClockAndSettle(3 * s)
	w.EndPod(w.Pod("make"), taskpod.Succeeded, enginetest.Epoch.Add(4*s))
	w.Now = enginetest.Epoch.Add(9 * s)
	if w.Step(); !slices.Equal(w.Last.Transferred, []decision.CompletedTransfer{{Bytes: 1, Took: 2 * s}}) || len(w.Last.Create[0].Files) != 1 {
		t.Errorf("got %+v", w.Last)
	}
	w.ExpectRunningPods("use")
}

func TestACopyThatCannotSucceedFailsItsReaderUntilARetry(t *testing.T) {
	for want, spoil := range map[string]func(*enginetest.World){
		"access denied": func(w *enginetest.World) {
			pod := w.Pod("make")
			pod.State, pod.Busy, pod.Reason, pod.Message = taskpod.Failed, false, dag.ReasonFileError, "access denied"
			w.Step()
		},
		"its pod did not start within the pendingTimeout: the pod has a node": func(w *enginetest.World) { w.SetClockAndSettle(61 * s) },
	} {
		w := copying(t)
		spoil(w)
		w.ExpectTask("use", "Failed TransferFailed: copying the file f of make: "+want)
		w.Retry()
		w.FinishInOneSecond("make", taskpod.Succeeded)
		w.ExpectRunningPods("use")
	}
}

func TestARefusedCopyFailsTheRunInTheSameDecision(t *testing.T) {
	w := enginetest.NewWorld(t, crossingFile)
	w.SetClockAndSettle(0)
	w.Refuses = func(decision.PodToCreate) bool { return true }
	w.SucceedWithFile("make", false)
	w.ExpectTask("use", "Waiting Transferring: copying the file f of make: QuotaExceeded")
	for attempt := range w.Refusals {
		w.Refusals[attempt] = decision.PodRefusal{Reason: taskstatus.ReasonPodRefused, Message: "denied"}
	}
	w.Step()
	w.Expect(failed, 1)
}

func TestACancellationStopsACopy(t *testing.T) {
	w := copying(t)
	w.ReplaceSpec("cancel: true\n" + crossingFile)
	w.Settle()
	w.ExpectRunningPods()
}

func TestAFileInAStoreThatIsGoneFailsItsReader(t *testing.T) {
	w := copying(t)
	w.ReplaceSpec(strings.Replace(crossingFile, "s3://a", "s3://elsewhere", 1))
	w.Settle()
	w.ExpectTask("use", "Failed TransferFailed: the file f of make is in a store that neither pool has now")
}

func TestARetryRepeatsOnlyAFailedExport(t *testing.T) {
	w := enginetest.NewWorld(t, `pools: {a: {store: {url: "s3://a"}}}
tasks: [{name: make, retries: 3, produces: [{name: f, path: /f, to: "s3://b/f"}], duration: {a: 1s}}]`)
	w.SetClockAndSettle(0)
	w.SucceedWithFile("make", true)
	w.ExpectTask("make", "Running Exporting")
	pod := w.Pod("make")
	pod.State, pod.Busy, pod.Reason, pod.Message = taskpod.Failed, false, dag.ReasonFileError, "no such bucket"
	w.Settle()
	w.ExpectTask("make", "Failed ExportFailed: exporting f: no such bucket")
	w.Retry()
	w.FinishInOneSecond("make", taskpod.Succeeded)
	if w.Expect(succeeded, 3); w.Task("make").Attempt != 1 {
		t.Errorf("got %+v", w.Task("make"))
	}
}
