package lifecycle_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

func TestEditAfterARestoreReusesNoPodName(t *testing.T) {
	w := enginetest.NewWorld(t, either)
	w.ReplaceSpec(either)
	w.SetClockAndSettle(0)
	w.EndTaskPodAndSettle("a", taskpod.Succeeded, s)
	w.Workflow.Generation = 1
	w.ReplaceSpec(`tasks: [{name: a, args: [new], duration: {a: 1s}}]`)
	w.Settle()
	if w.Expect(running, 2); w.Created[0].Attempt == w.Created[1].Attempt {
		t.Errorf("both pods are %+v", w.Created[0].Attempt)
	}
}

func listAndItems(version, scale int) string {
	return fmt.Sprintf(`
parameters: [{name: version, value: %d}, {name: scale, value: %d}]
tasks:
- {name: list, args: ["${{ params.version }}"], `+jsonOut+`}
- {name: each, forEach: "${{ tasks.list.outputs.out }}", itemName: "${{ item }}", args: ["${{ item }}*${{ params.scale }}"], `+jsonOut+`}
- {name: sum, args: ["${{ tasks.each.outputs.out }}"], `+quick+`}`, version, scale)
}

func TestEditsOfAFanOutWorkLikeMake(t *testing.T) {
	w := enginetest.NewWorld(t, listAndItems(1, 1))
	w.SetClockAndSettle(0)
	w.SucceedWithOutput("list", `["x", "y"]`)
	w.ExpectRunningPods("each.x x*1", "each.y y*1")
	w.SucceedWithOutput("each.y", "2")
	w.SucceedWithOutput("each.x", "1.0")
	w.ExpectRunningPods("sum [1,2]")
	w.FinishInOneSecond("sum", taskpod.Succeeded)
	w.Expect(succeeded, 4)

	w.ReplaceSpec(listAndItems(2, 1))
	w.Settle()
	w.ExpectRunningPods("list 2")
	w.RestartController()
	w.SucceedWithOutput("list", `["new", "y", "x"]`)
	w.ExpectRunningPods("each.new new*1")
	w.SucceedWithOutput("each.new", "0")
	w.ExpectRunningPods("sum [0,2,1]")
	w.FinishInOneSecond("sum", taskpod.Succeeded)

	w.ReplaceSpec(listAndItems(3, 1))
	w.Settle()
	w.SucceedWithOutput("list", `["new", "y", "x"]`)
	w.Expect(succeeded, 8)

	w.ReplaceSpec(listAndItems(3, 2))
	w.Settle()
	w.ExpectRunningPods("each.new new*2", "each.x x*2", "each.y y*2")
}

func TestEmptyListLetsDependentsGoOn(t *testing.T) {
	w := enginetest.NewWorld(t, listAndItems(1, 1))
	w.SetClockAndSettle(0)
	w.SucceedWithOutput("list", `[]`)
	w.ExpectRunningPods("sum []")
}

func TestErrorAtRunTimeShowsTheExpressionAndTheValue(t *testing.T) {
	for out, says := range map[string][]string{
		`{"n": 7}`:   {"spec.tasks[1].forEach", "tasks.list.outputs.out", `{"n":7}`},
		`["x", "x"]`: {"spec.tasks[1].itemName", "each.x"},
	} {
		w := enginetest.NewWorld(t, listAndItems(1, 1))
		w.SetClockAndSettle(0)
		w.SucceedWithOutput("list", out)
		w.Expect(failed, 1)
		for _, part := range says {
			if each := w.Task("each"); each.Reason != "ExpressionError" || !strings.Contains(each.Message, part) {
				t.Errorf("want %q in %+v", part, each)
			}
		}
	}
}

func TestOutputsInALog(t *testing.T) {
	begin := func() (*enginetest.World, string) {
		w := enginetest.NewWorld(t, listAndItems(1, 1))
		w.SetClockAndSettle(0)
		enginetest.SetTerminationMessage(w.Pod("list"), runner.ReportPrefix+`{"inLog":{"lines":1}}`)
		w.FinishInOneSecond("list", taskpod.Succeeded)
		if len(w.Last.Fetch) != 1 || !w.Pod("list").HasFinalizer || w.Task("list").Reason != "ReadingOutputs" {
			t.Fatalf("got %+v", w.Last)
		}
		return w, w.Pod("list").Name
	}
	w, pod := begin()
	w.Fetched = map[string]decision.FetchedOutputs{pod: {Outputs: map[string]string{"out": `["x"]`}}}
	w.Settle()
	w.ExpectRunningPods("each.x x*1")

	w, pod = begin()
	w.Fetched = map[string]decision.FetchedOutputs{pod: {Err: "the node is down", FailingSince: w.Now}}
	w.SetClockAndSettle(time.Minute)
	w.ExpectRunningPods()
	w.SetClockAndSettle(6 * time.Minute)
	w.SetClockAndSettle(7 * time.Minute)
	w.ExpectRunningPods("list 1")
	if list := w.Task("list"); list.Failures != 0 || list.LastFailure.Reason != "OutputsLost" {
		t.Errorf("got %+v", list)
	}
}

func TestReportThatWasCutFailsTheTask(t *testing.T) {
	w := enginetest.NewWorld(t, listAndItems(1, 1))
	w.SetClockAndSettle(0)
	enginetest.SetTerminationMessage(w.Pod("list"), runner.ReportPrefix+`{"outputs":{"out":"[1, 2`)
	w.FinishInOneSecond("list", taskpod.Succeeded)
	if w.Expect(failed, 1); w.Task("list").Reason != "OutputError" {
		t.Errorf("got %+v", w.Task("list"))
	}
}

func TestTimedOutRunGetsANewClockOnRetry(t *testing.T) {
	w := enginetest.NewWorld(t, "timeout: 1m"+crossing)
	w.SetClockAndSettle(0)
	w.ExpectRequeueAt(time.Minute)
	w.SetClockAndSettle(time.Minute)
	w.Expect(failed, 1)
	w.ReplaceSpec("timeout: 1m\nttlAfterFinished: 24h" + crossing)
	w.SetClockAndSettle(time.Hour)
	w.Expect(failed, 1)
	w.ExpectRequeueAt(24*time.Hour + time.Minute)

	w.Workflow.Annotations = map[string]string{v1alpha1.AnnotationRetry: "1"}
	w.SetClockAndSettle(2 * time.Hour)
	w.Expect(running, 2)
	w.ExpectRequeueAt(2*time.Hour + time.Minute)

	// A GitOps tool that removes the annotation, or puts it back, retries nothing.
	w.SetClockAndSettle(3 * time.Hour)
	for _, token := range []string{"", "1"} {
		w.Workflow.Annotations[v1alpha1.AnnotationRetry] = token
		w.Settle()
		w.Expect(failed, 2)
	}
}

func TestCancelAfterTheEndChangesNothing(t *testing.T) {
	for state, phase := range map[taskpod.AttemptState]v1alpha1.WorkflowPhase{taskpod.Succeeded: succeeded, taskpod.Failed: failed} {
		const spec = "failurePolicy: Continue\ntasks: [{name: a, duration: {a: 1s}}]"
		w := enginetest.NewWorld(t, spec)
		w.SetClockAndSettle(0)
		w.EndTaskPodAndSettle("a", state, s)
		w.ReplaceSpec("cancel: true\n" + spec)
		w.SetClockAndSettle(time.Hour)
		w.Expect(phase, 1)
	}
}

func TestEditBackAndForthRunsAgain(t *testing.T) {
	w := enginetest.NewWorld(t, `tasks: [{name: a, args: [one], duration: {a: 1s}}]`)
	w.SetClockAndSettle(0)
	w.EndTaskPodAndSettle("a", taskpod.Succeeded, s)
	old := w.Pod("a")
	w.ReplaceSpec(`tasks: [{name: a, args: [two], duration: {a: 1s}}]`)
	w.Settle()
	// The first pod is still there, as it is when its deletion is slow.
	w.Pods = append(w.Pods, old)
	w.ReplaceSpec(`tasks: [{name: a, args: [one], duration: {a: 1s}}]`)
	w.Settle()
	w.Expect(running, 3)
}
