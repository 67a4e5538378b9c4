package report

import (
	"fmt"
	"strings"
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

func runOf(w *enginetest.World) Run {
	r := after20s(w.Stored())
	r.Now = w.Now
	return r.WithAttempts(r.Status.Attempts)
}

func explained(w *enginetest.World, task string) string {
	return written(func(out Terminal) { out.PrintTaskExplanation(runOf(w), task, nil) })
}

func TestAPlacementHasItsRealCause(t *testing.T) {
	const pinned = "\n" + `templates: [{name: t, pod: {spec: {nodeSelector: {duopool.io/pool: "${{ item }}"}, containers: [{name: m, image: i}]}}}]` + "\n"
	for _, c := range []struct{ spec, task, want string }{
		{pinned + "tasks: [{name: x, forEach: [A, B], duration: {a: 1m, b: 1s}}]", "x.0", "cannot run on pool B: spec.templates[0].pod.spec.nodeSelector excludes"},
		{pinned + "tasks: [{name: x, forEach: [A, B], duration: {a: 1m, b: 1s}}]", "x.1", "cannot run on pool A"},
		{"pools: {b: {slots: 1}}\ntasks: [{name: x, duration: {a: 50s, b: 40s}}, {name: z, duration: {b: 1m}}]", "x", "that pool has only 1 slot, which other tasks need too, so the run would end 40s later"},
		{"tasks: [{name: x, duration: {a: 2s, b: 1s}, outputDelay: {bToA: 1m}}, {name: z, dependsOn: [x], duration: {a: 1s}}]", "x", "getting there and back would end the run 59s later"},
		{"tasks: [{name: x, duration: {a: 2s, b: 1s}}, {name: z, duration: {a: 1m}}]", "x", "but the run would end no sooner"},
		{"targetMakespan: 1h\ntasks: [{name: x, duration: {a: 2s, b: 1s}}]", "x", "1s sooner, but the plan is the cheapest within targetMakespan"},
	} {
		w := enginetest.NewWorld(t, c.spec)
		w.SetClockAndSettle(0)
		expectParts(t, explained(w, c.task), c.want)
	}
}

func TestAWaitSaysForWhatAndUntilWhen(t *testing.T) {
	w := enginetest.NewWorld(t, `pools: {b: {slots: 1}}
tasks:
- {name: hog, duration: {b: 2m}}
- {name: child, dependsOn: [hog], duration: {a: 9m}, locks: [{name: licence}]}
- {name: second, duration: {b: 1m}}
- {name: flaky, retries: 1, duration: {a: 1s}}
- {name: sender, duration: {a: 1s}, outputDelay: {aToB: 5m}}
- {name: receiver, dependsOn: [sender], duration: {b: 1s}}`)
	w.SetClockAndSettle(0)
	w.FinishInOneSecond("sender", taskpod.Succeeded)
	w.FinishInOneSecond("flaky", taskpod.Failed)
	for task, want := range map[string]string{
		"child": "It waits for hog to end. It is planned to start in 1m58s", "second": "where its run may use 1, now held by hog",
		"flaky": "Attempt 1 ended with Error: exit code 1. It waits for attempt 2, which is due in 2s", "receiver": "That ends in 4m59s", "hog": "It waits for its pod to start",
	} {
		expectParts(t, explained(w, task), want)
	}
	expectParts(t, written(func(out Terminal) { out.PrintRun(runOf(w), DetailLevel{}) }), "Task flaky is Waiting on pool A. Attempt 1 ended", "retry after Error")
	w.SetClockAndSettle(3 * time.Minute)
	expectParts(t, explained(w, "child"), "the run is behind its plan", "Locks: licence")
}

func TestTheCauseComesBeforeAllowedFailuresAndHasItsItem(t *testing.T) {
	w := enginetest.NewWorld(t, `parameters: [{name: rate, value: 3}]
tasks:
- {name: harmless, forEach: [0, 1, 2, 3, 4, 5], allowFailure: true, duration: {a: 1s}}
- {name: good, forEach: [a], outputs: [{name: out, path: /o}], duration: {a: 1s}}
- {name: files, forEach: [{path: bad.jpg}], duration: {a: 1s}}`)
	w.SetClockAndSettle(0)
	w.SucceedWithOutput("good.0", "fine")
	for i := range 6 {
		w.FinishInOneSecond(fmt.Sprint("harmless.", i), taskpod.Failed)
	}
	w.Start("files.0")
	w.FinishInOneSecond("files.0", taskpod.Failed)
	r := runOf(w)
	expectParts(t, written(func(out Terminal) { out.PrintRun(r, DetailLevel{Open: []string{"files"}}) }),
		`Task files.0 failed on attempt 1, for the item {"path":"bad.jpg"}`, "Task harmless.0 failed on attempt 1, which is allowed", "And 2 more", "`logs w files.0`",
		"6/6 Failed (allowed)", `files.0 ({"path":"bad.jpg"})`, `good out ["fine"]`)
	drawn, err := r.Draw(DrawingOptions{Find: "BAD.j", Link: strings.Clone})
	if err != nil || drawn.Rows != 1 {
		t.Errorf("a search for the item finds %d rows: %v", drawn.Rows, err)
	}
	expectParts(t, fmt.Sprint(r.ParametersAndOutputs(), r.TaskOutcomes()), `{params.rate 3} {tasks.good.outputs.out ["fine"]}`, "{good ✓ 1/1 Succeeded, 0s on A}")
}

func TestNodesShowTheirBootAndIdleTime(t *testing.T) {
	w := enginetest.NewWorldWithPools(t, `b: {pricePerSlotHour: "3", autoscaling: {bootTime: 30s, idleTime: 1m}}`, "tasks: [{name: one, retries: 1, duration: {b: 10s}}]")
	w.SetClockAndSettle(0)
	w.MarkNodesStarting()
	w.Now = enginetest.Epoch.Add(30 * time.Second)
	w.Bind(w.Pod("one"), "gpu")
	w.EndTaskPodAndSettle("one", taskpod.Failed, 40*time.Second)
	w.SetClockAndSettle(45 * time.Second)
	w.Bind(w.Pod("one"), "gpu")
	w.SetClockAndSettle(48 * time.Second)
	expectParts(t, fmt.Sprint(runOf(w).NodeTable()), "[gpu B 30s 13s 5s 3.00]")
	w.EndTaskPodAndSettle("one", taskpod.Succeeded, 55*time.Second)
	expectParts(t, written(func(out Terminal) { out.PrintRun(runOf(w), DetailLevel{}) }), "gpu B 30s 20s 1m5s 3.00")
	drawn, _ := runOf(w).Draw(DrawingOptions{Link: strings.Clone})
	expectParts(t, string(drawn.Timeline), `class="earlier"`, `class="boot" style="left: 0%; width: 27.273%"`, `class="idle" style="left: 27.273%`)
}

func TestAScheduleSaysWhatStopsIt(t *testing.T) {
	for _, c := range []struct {
		reason string
		next   time.Duration
		want   string
	}{{"", 0, "has not seen"}, {"Scheduled", 0, "<nil>"}, {"Suspended", 0, "<nil>"}, {"RunActive", 0, "its message"}, {"Scheduled", -time.Hour, "overdue"}} {
		schedule := &v1alpha1.CronWorkflow{Status: v1alpha1.CronWorkflowStatus{NextScheduleTime: new(metav1.NewTime(enginetest.Epoch.Add(c.next)))}}
		if c.reason != "" {
			schedule.Status.Conditions = []metav1.Condition{{Type: v1alpha1.ConditionReady, Reason: c.reason, Message: "its message"}}
		}
		expectParts(t, fmt.Sprint(ScheduleTrouble(schedule, enginetest.Epoch)), c.want)
	}
}
