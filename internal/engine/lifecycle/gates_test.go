package lifecycle_test

import (
	"strings"
	"testing"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

func TestConditionsAndAllowedFailures(t *testing.T) {
	w := enginetest.NewWorld(t, `
tasks:
- {name: try, allowFailure: true, outputs: [{name: out, path: /out, default: none}], `+quick+`}
- {name: use, when: "${{ tasks.try.phase == 'Succeeded' }}", `+quick+`}
- {name: last, dependsOn: [use], args: ["${{ tasks.try.outputs.out }}", "${{ tasks.try.phase }}", "${{ tasks.use.phase }}"], `+quick+`}`)
	w.SetClockAndSettle(0)
	enginetest.SetReportedOutput(w.Pod("try"), "half written")
	w.FinishInOneSecond("try", taskpod.Failed)
	w.ExpectRunningPods("last none Failed Omitted")
	w.FinishInOneSecond("last", taskpod.Succeeded)
	w.Expect(succeeded, 2)
	if w.Task("use").Phase != v1alpha1.TaskOmitted || w.Task("try").Outputs != nil {
		t.Errorf("got %+v", w.Status.Tasks)
	}
}

func TestFinallyRunsHoweverTheRestEnds(t *testing.T) {
	const spec = `
timeout: 1m
tasks: [{name: a, ` + quick + `}, {name: b, dependsOn: [a], ` + quick + `}]
finally: [{name: notify, args: ["${{ workflow.phase }}", "${{ tasks.b.phase }}"], ` + quick + `}]`
	for _, c := range []struct {
		end   func(*enginetest.World)
		sees  string
		phase v1alpha1.WorkflowPhase
	}{
		{func(w *enginetest.World) {
			w.FinishInOneSecond("a", taskpod.Succeeded)
			w.FinishInOneSecond("b", taskpod.Succeeded)
		}, "Succeeded Succeeded", succeeded},
		{func(w *enginetest.World) { w.FinishInOneSecond("a", taskpod.Failed) }, "Failed Skipped", failed},
		{func(w *enginetest.World) { w.ReplaceSpec("cancel: true" + spec); w.Settle() }, "Cancelled Skipped", v1alpha1.WorkflowCancelled},
		{func(w *enginetest.World) { w.SetClockAndSettle(time.Minute) }, "Failed Skipped", failed},
	} {
		w := enginetest.NewWorld(t, spec)
		w.SetClockAndSettle(0)
		c.end(w)
		w.ExpectRunningPods("notify " + c.sees)
		pods := len(w.Created)
		w.Expect(running, pods)
		w.SetClockAndSettle(time.Hour)
		w.FinishInOneSecond("notify", taskpod.Succeeded)
		w.Expect(c.phase, pods)
	}
}

func TestFinallyRunsAgainAfterARetryAndCanFailTheRun(t *testing.T) {
	w := enginetest.NewWorld(t, `
tasks: [{name: a, `+quick+`}]
finally: [{name: notify, args: ["${{ workflow.phase }}"], `+quick+`}]`)
	w.SetClockAndSettle(0)
	w.FinishInOneSecond("a", taskpod.Failed)
	w.FinishInOneSecond("notify", taskpod.Succeeded)
	w.Workflow.Annotations = map[string]string{v1alpha1.AnnotationRetry: "1"}
	w.SetClockAndSettle(time.Hour)
	w.ExpectRunningPods("a")
	w.FinishInOneSecond("a", taskpod.Succeeded)
	w.ExpectRunningPods("notify Succeeded")
	w.FinishInOneSecond("notify", taskpod.Failed)
	w.Expect(failed, 4)
}

func TestAGraphIsRetriedWholeAndFailStandsForAPod(t *testing.T) {
	w := enginetest.NewWorld(t, `
tasks:
- {name: both, graph: g, retries: 1}
- {name: verdict, when: "${{ tasks.both.outputs.twice != 14 }}", fail: "got ${{ tasks.both.outputs.twice }}"}
graphs:
- name: g
  tasks: [{name: one, `+jsonOut+`}, {name: two, dependsOn: [one], `+quick+`}]
  outputs: [{name: twice, value: "${{ tasks.one.outputs.out * 2 }}"}]`)
	w.SetClockAndSettle(0)
	w.SucceedWithOutput("both.one", "7")
	w.FinishInOneSecond("both.two", taskpod.Failed)
	w.SetClockAndSettle(time.Minute)
	w.SucceedWithOutput("both.retry-1.one", "8")
	w.FinishInOneSecond("both.retry-1.two", taskpod.Succeeded)
	if w.Expect(failed, 4); w.Task("verdict").Message != "got 16" {
		t.Errorf("got %+v", w.Task("verdict"))
	}
}

// halts are the ways in which a run of two tasks is stopped while the task train is nearly done.
var halts = map[string]func(w *enginetest.World, spec string){
	"failure": func(w *enginetest.World, _ string) { w.FinishInOneSecond("other", taskpod.Failed) },
	"cancel":  func(w *enginetest.World, spec string) { w.ReplaceSpec("cancel: true\n" + spec); w.Settle() },
	"timeout": func(w *enginetest.World, _ string) { w.SetClockAndSettle(time.Minute) },
}

func TestASuccessWhoseOutputsAreStillInItsLogSurvivesAHalt(t *testing.T) {
	const spec = "timeout: 1m\ntasks: [{name: train, " + jsonOut + "}, {name: other, " + quick + "}]"
	for name, halt := range halts {
		t.Run(name, func(t *testing.T) {
			w := enginetest.NewWorld(t, spec)
			w.SetClockAndSettle(0)
			enginetest.SetTerminationMessage(w.Pod("train"), runner.ReportPrefix+`{"inLog":{"lines":1}}`)
			w.FinishInOneSecond("train", taskpod.Succeeded)
			halt(w, spec)
			w.Fetched = map[string]decision.FetchedOutputs{w.Pod("train").Name: {Outputs: map[string]string{"out": "7"}}}
			if w.Settle(); w.Task("train").Phase != v1alpha1.TaskSucceeded || !w.Status.Phase.Finished() {
				t.Fatalf("got %+v", w.Status)
			}
			w.ReplaceSpec(spec)
			w.Retry()
			w.ExpectRunningPods("other")
		})
	}
}

func TestAPodThatSucceedsBeforeItsStopArrivesCounts(t *testing.T) {
	const spec = "timeout: 1m\ntasks: [{name: train, " + jsonOut + "}, {name: other, " + quick + "}]"
	for name, halt := range halts {
		for _, message := range []string{`{"outputs":{"out":"7"}}`, `{"inLog":{"lines":1}}`} {
			t.Run(name, func(t *testing.T) {
				w := enginetest.NewWorld(t, spec)
				w.SlowToStop = true
				w.SetClockAndSettle(0)
				halt(w, spec)
				outcome, pod := w.Status.Phase, w.Pod("train")
				if !outcome.Finished() || !pod.HasFinalizer {
					t.Fatalf("the run is %s, with %+v", outcome, pod)
				}
				enginetest.SetTerminationMessage(pod, runner.ReportPrefix+message)
				w.FinishInOneSecond("train", taskpod.Succeeded)
				w.Fetched = map[string]decision.FetchedOutputs{pod.Name: {Outputs: map[string]string{"out": "7"}}}
				w.SlowToStop = false
				w.Settle()
				if train := w.Task("train"); train.Phase != v1alpha1.TaskSucceeded || (*train.Outputs)["out"] != "7" || w.Status.Phase != outcome || len(w.Status.Attempts) != 2 {
					t.Fatalf("got %s", enginetest.JSON(w.Status))
				}
				w.ReplaceSpec(spec)
				w.Retry()
				w.ExpectRunningPods("other")
			})
		}
	}
}

func TestACancelledRunStaysSoWhenItsLastPodSucceeds(t *testing.T) {
	const spec = "tasks: [{name: train, " + quick + "}]\nfinally: [{name: tell, args: ['${{ tasks.train.phase }} ${{ workflow.phase }}'], " + quick + "}]"
	w := enginetest.NewWorld(t, spec)
	w.SlowToStop = true
	w.SetClockAndSettle(0)
	halts["cancel"](w, spec)
	w.FinishInOneSecond("train", taskpod.Succeeded)
	w.ExpectRunningPods("tell Succeeded Cancelled")
	w.FinishInOneSecond("tell", taskpod.Succeeded)
	w.Expect(v1alpha1.WorkflowCancelled, 2)
	w.ReplaceSpec(spec)
	w.Settle()
	w.ExpectRunningPods("tell Succeeded Succeeded")
}

func TestARunThatEndedInTimeSucceedsHoweverLateThatIsSeen(t *testing.T) {
	w := enginetest.NewWorld(t, "timeout: 8s\ntasks: [{name: train, "+jsonOut+"}]")
	w.SetClockAndSettle(0)
	enginetest.SetTerminationMessage(w.Pod("train"), runner.ReportPrefix+`{"inLog":{"lines":1}}`)
	w.EndPod(w.Pod("train"), taskpod.Succeeded, enginetest.Epoch.Add(3*s))
	w.SetClockAndSettle(10 * s)
	w.Fetched = map[string]decision.FetchedOutputs{w.Pod("train").Name: {Outputs: map[string]string{"out": "7"}}}
	w.Settle()
	w.Expect(succeeded, 1)
}

func TestATaskThatIsExportingNeverRunsAgain(t *testing.T) {
	const spec = `timeout: 1m
pools: {a: {store: {url: "s3://a"}}}
tasks: [{name: train, produces: [{name: f, path: /f, to: "s3://b/f"}], ` + quick + "}, {name: other, " + quick + "}]"
	for name, halt := range halts {
		t.Run(name, func(t *testing.T) {
			w := enginetest.NewWorld(t, spec)
			w.SetClockAndSettle(0)
			w.SucceedWithFile("train", true)
			// Only a failure of another task lets the export go on.
			if halt(w, spec); w.Pod("train").Busy != (name == "failure") || w.Pod("train").RunsTaskAttempt() {
				t.Fatalf("got %+v", w.Pod("train"))
			}
			w.ReplaceSpec(spec)
			w.Retry()
			w.FinishInOneSecond("train", taskpod.Succeeded)
			w.FinishInOneSecond("other", taskpod.Succeeded)
			if train := w.Task("train"); w.Status.Phase != succeeded || train.Attempt != 1 || train.Files == nil {
				t.Errorf("got %s", enginetest.JSON(w.Status))
			}
		})
	}
}

func TestCancelStopsACollectorThatDoesNotEnd(t *testing.T) {
	const spec = "tasks: [{name: train, " + jsonOut + "}]"
	w := enginetest.NewWorld(t, spec)
	w.SetClockAndSettle(0)
	pod := w.Pod("train")
	enginetest.SetReportedOutput(pod, "7")
	pod.State, pod.FinishedAt, pod.Collecting = taskpod.Succeeded, enginetest.Epoch, true
	w.ReplaceSpec("cancel: true\n" + spec)
	w.SetClockAndSettle(30*s - s)
	w.ExpectRunningPods("train")
	w.SetClockAndSettle(30 * s)
	w.ExpectRunningPods()
}

func TestASuspendedRunTimesOutAndSaysWhatItWaitsFor(t *testing.T) {
	const spec = "timeout: 10s\ntasks: [{name: one, " + quick + "}, {name: two, dependsOn: [one], " + quick + "}]\nfinally: [{name: tidy, " + quick + "}]"
	w := enginetest.NewWorld(t, spec)
	w.SetClockAndSettle(0)
	w.ReplaceSpec("suspend: true\n" + spec)
	w.FinishInOneSecond("one", taskpod.Succeeded)
	w.ExpectRequeueAt(10 * s)
	w.SetClockAndSettle(10 * s)
	if w.ExpectRunningPods("tidy"); !strings.HasPrefix(w.ReadyCondition(), "AwaitingFinally: Past the timeout of 10s, and waiting for the finally task tidy") {
		t.Error(w.ReadyCondition())
	}
	if w.FinishInOneSecond("tidy", taskpod.Succeeded); w.Status.Phase != failed || !strings.HasPrefix(w.ReadyCondition(), taskstatus.ReasonTimedOut) {
		t.Error(w.ReadyCondition())
	}
}

func TestAFailedTryOfAGraphIsStoppedAtOnceUnderFailFast(t *testing.T) {
	const spec = `
tasks: [{name: g, graph: inner, retries: 1}]
graphs:
- name: inner
  tasks:
  - {name: bad, ` + quick + `}
  - {name: long, forEach: [1], ` + jsonOut + `}
  - {name: later, args: ["${{ tasks.long.outputs.out[0] + 1 }}"], ` + quick + `}`
	for policy, want := range map[string][]string{"FailFast": {"g.retry-1.bad", "g.retry-1.long.0"}, "Continue": {"g.long.0"}} {
		w := enginetest.NewWorld(t, "failurePolicy: "+policy+spec)
		w.SetClockAndSettle(0)
		w.FinishInOneSecond("g.bad", taskpod.Failed)
		w.RestartController()
		w.SetClockAndSettle(time.Minute)
		if w.ExpectRunningPods(want...); policy == "FailFast" {
			w.FinishInOneSecond("g.retry-1.bad", taskpod.Succeeded)
			w.SucceedWithOutput("g.retry-1.long.0", "1")
			w.FinishInOneSecond("g.retry-1.later", taskpod.Succeeded)
			w.Expect(succeeded, 5)
		}
	}
}
