package decide

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/naming"
)

const (
	ms = time.Millisecond
	s  = time.Second

	running   = v1alpha1.WorkflowRunning
	failed    = v1alpha1.WorkflowFailed
	succeeded = v1alpha1.WorkflowSucceeded
)

const crossing = `
tasks:
- {name: a, duration: {a: 2s}, outputDelay: {aToB: 3s}}
- {name: b, dependsOn: [a], duration: {b: 1s}}`

func TestDelayCountsFromTheLatestPossibleEnd(t *testing.T) {
	for name, c := range map[string]struct{ seen, due time.Duration }{
		"seen at once":          {2400 * ms, 5400 * ms},
		"seen after a restart":  {4500 * ms, 6 * s},
		"its node's clock fast": {1500 * ms, 4500 * ms},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, crossing)
			w.at(0)
			w.end(w.pod("a"), taskpod.Succeeded, epoch.Add(2400*ms))
			w.at(c.seen)
			w.expectWake(c.due)
			w.at(c.due - 1)
			w.expect(running, 1)
			w.at(c.due)
			w.expect(running, 2)
		})
	}
}

func TestRunThatGoesToPlanNeedsNoWrite(t *testing.T) {
	w := newWorld(t, `tasks: [{name: a, duration: {a: 2h}}]`)
	w.at(0)
	w.pod("a").State, w.pod("a").StartedAt = taskpod.Running, epoch
	w.settle()
	if w.Now = epoch.Add(time.Hour); w.step() {
		t.Errorf("time alone led to %+v", w.last)
	}
	w.expectWake(time.Hour + 5*time.Minute)
}

func TestBackoffDoubles(t *testing.T) {
	w := newWorld(t, `tasks: [{name: a, retries: 2, duration: {a: 1s}}]`)
	w.at(0)
	w.finish("a", taskpod.Failed, 10*s)
	w.expectWake(12 * s)
	w.at(12 * s)
	w.finish("a", taskpod.Failed, 20*s)
	w.expectWake(24 * s)
	w.at(24 * s)
	w.finish("a", taskpod.Failed, 30*s)
	w.expect(failed, 3)

	w.edit(`tasks: [{name: a, retries: 3, duration: {a: 1s}}]`)
	w.at(time.Hour)
	w.expect(running, 4)
}

func TestKillWaitsToLearnOfAnEviction(t *testing.T) {
	w := newWorld(t, crossing)
	w.at(0)
	w.pod("a").Doubt = taskpod.CauseMayFollow
	w.finish("a", taskpod.Failed, 10*s)
	w.expect(running, 1)
	w.at(14 * s)
	w.expect(failed, 1)
}

func TestTimedOutRunGetsANewClockOnRetry(t *testing.T) {
	w := newWorld(t, "timeout: 1m"+crossing)
	w.at(0)
	w.expectWake(time.Minute)
	w.at(time.Minute)
	w.expect(failed, 1)
	w.edit("timeout: 1m\nttlAfterFinished: 24h" + crossing)
	w.at(time.Hour)
	w.expect(failed, 1)
	w.expectWake(24*time.Hour + time.Minute)

	w.Workflow.Annotations = map[string]string{v1alpha1.AnnotationRetry: "1"}
	w.at(2 * time.Hour)
	w.expect(running, 2)
	w.expectWake(2*time.Hour + time.Minute)

	// A GitOps tool that removes the annotation, or puts it back, retries nothing.
	w.at(3 * time.Hour)
	for _, token := range []string{"", "1"} {
		w.Workflow.Annotations[v1alpha1.AnnotationRetry] = token
		w.settle()
		w.expect(failed, 2)
	}
}

func TestCancelAfterTheEndChangesNothing(t *testing.T) {
	for state, phase := range map[taskpod.State]v1alpha1.WorkflowPhase{taskpod.Succeeded: succeeded, taskpod.Failed: failed} {
		const spec = "failurePolicy: Continue\ntasks: [{name: a, duration: {a: 1s}}]"
		w := newWorld(t, spec)
		w.at(0)
		w.finish("a", state, s)
		w.edit("cancel: true\n" + spec)
		w.at(time.Hour)
		w.expect(phase, 1)
	}
}

func TestEditBackAndForthRunsAgain(t *testing.T) {
	w := newWorld(t, `tasks: [{name: a, args: [one], duration: {a: 1s}}]`)
	w.at(0)
	w.finish("a", taskpod.Succeeded, s)
	old := w.pod("a")
	w.edit(`tasks: [{name: a, args: [two], duration: {a: 1s}}]`)
	w.settle()
	// The first pod is still there, as it is when its deletion is slow.
	w.Pods = append(w.Pods, old)
	w.edit(`tasks: [{name: a, args: [one], duration: {a: 1s}}]`)
	w.settle()
	w.expect(running, 3)
}

func TestExpectedFinishFollowsTheRun(t *testing.T) {
	w := newWorld(t, crossing)
	w.at(0)
	first := w.Status.ExpectedMakespan
	w.finish("a", taskpod.Succeeded, time.Minute)
	if got := w.Status; first != "6s" || got.ExpectedMakespan != "1m4s" || got.Plan.Makespan != "6s" || !got.ExpectedFinishAt.Time.Equal(epoch.Add(64*s)) {
		t.Errorf("first %s, then %+v", first, got)
	}
}

func TestPostponedForecastIsMadeUp(t *testing.T) {
	w := newWorld(t, crossing)
	w.at(0)
	w.PostponeForecast = true
	w.finish("a", taskpod.Succeeded, time.Minute)
	postponed := w.Status.ExpectedMakespan
	w.PostponeForecast = false
	if w.settle(); postponed != "6s" || w.Status.ExpectedMakespan != "1m4s" || w.Forecast.Stale {
		t.Errorf("first %s, then %s", postponed, w.Status.ExpectedMakespan)
	}
}

func TestFallbackHappensOnce(t *testing.T) {
	w := newWorld(t, `
pools: {a: {fallbackAfter: 10s}, b: {fallbackAfter: 10s}}
tasks:
- {name: done, duration: {b: 1s}, outputDelay: {bToA: 1m}}
- {name: stuck, dependsOn: [done], duration: {a: 1h, b: 1s}}`)
	stick := func() { w.pod("stuck").Node, w.pod("stuck").UnschedulableSince = "", w.Now }
	w.at(0)
	w.finish("done", taskpod.Succeeded, s)
	stick()
	w.at(11 * s)
	w.expectWake(12 * s)
	w.at(12 * s)
	// The edge crosses now, and its delay counts from the parent's real end.
	w.expectWake(61 * s)
	if w.Status.ExpectedMakespan != "1h1m1s" || w.Status.Fallback.MovedTasks != 1 {
		t.Errorf("got %+v", w.Status)
	}
	w.at(61 * s)
	stick()
	w.at(time.Hour)
	w.expect(running, 3)
	if pod := w.pod("stuck"); pod.Pool != v1alpha1.PoolA || pod.Deleted() {
		t.Errorf("got %+v", pod)
	}
}

func TestPodWhoseCreationIsInDoubtKeepsItsSlot(t *testing.T) {
	w := newWorld(t, "pools: {a: {slots: 1}}\ntasks: [{name: a, duration: {a: 1s}}, {name: b, duration: {a: 1s}}]")
	w.step()
	doubted := w.created[0].Attempt
	w.Pods, w.created = nil, nil
	w.Refusals = map[naming.Attempt]Refusal{doubted: {Pool: "A", Reason: "CreateFailed", Since: epoch, RetryAt: epoch.Add(s)}}
	w.settle()
	w.expect(running, 0)
	w.expectWake(s)
}

func TestStatusOfThousandsOfLongFailuresFits(t *testing.T) {
	var spec strings.Builder
	spec.WriteString("failurePolicy: Continue\ntasks:\n")
	for i := range 4200 {
		fmt.Fprintf(&spec, "- {name: %s%d, duration: {a: 1s}}\n", strings.Repeat("x", 40), i)
	}
	w := newWorld(t, spec.String())
	if errs := dag.CheckSize(w.Workflow); len(errs) > 0 {
		t.Fatal(errs)
	}
	w.DetailRoom = dag.DetailBudget(w.Workflow, dag.SpecBytes(&w.Workflow.Spec))
	w.at(0)
	for _, pod := range w.Pods {
		w.end(pod, taskpod.Failed, epoch)
		pod.StartedAt, pod.Reason, pod.Message = epoch, strings.Repeat("<", 999), strings.Repeat("<", 9999)
	}
	w.at(s)
	w.expect(failed, 4200)
	// The controller moves so many attempts into a slice.
	w.Workflow.Status, w.Workflow.Status.Attempts = w.Status, nil
	if raw, _ := json.Marshal(w.Workflow); len(raw) > dag.MaxBytes || w.Status.Tasks[0].Message == "" {
		t.Errorf("%d bytes, and the first task is %+v", len(raw), w.Status.Tasks[0])
	}
}

// The file is a run as the first release stored it. Never regenerate it: every release must take it up.
func TestStoredRunGoesOn(t *testing.T) {
	raw, err := os.ReadFile("testdata/v1alpha1-mid-run.yaml")
	wf := &v1alpha1.Workflow{}
	if err != nil || yaml.UnmarshalStrict(raw, wf) != nil {
		t.Fatal(err, yaml.UnmarshalStrict(raw, wf))
	}
	w := &world{t: t, args: map[*taskpod.Pod]string{}, Input: Input{Workflow: wf, Status: wf.Status, Now: wf.Status.StartedAt.Add(time.Minute), DetailRoom: dag.MaxBytes}}
	w.restart()
	pod := &taskpod.Pod{Attempt: naming.Attempt{Task: "embed", Generation: 1, Number: 1}, Pool: "B", HasFinalizer: true}
	w.Pods = append(w.Pods, pod)
	w.end(pod, taskpod.Succeeded, wf.Status.StartedAt.Add(11*s))
	w.settle()
	w.expect(running, 1)
	if w.created[0].Attempt.Task != "index" || w.Status.Progress != "5/6" {
		t.Errorf("created %+v with %+v", w.created[0], w.Status)
	}
}
