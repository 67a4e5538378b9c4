package decide

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

const (
	quick   = "duration: {a: 1s}"
	jsonOut = "outputs: [{name: out, path: /out, format: JSON}], " + quick
)

func listAndItems(version, scale int) string {
	return fmt.Sprintf(`
parameters: [{name: version, value: %d}, {name: scale, value: %d}]
tasks:
- {name: list, args: ["${{ params.version }}"], `+jsonOut+`}
- {name: each, forEach: "${{ tasks.list.outputs.out }}", itemName: "${{ item }}", args: ["${{ item }}*${{ params.scale }}"], `+jsonOut+`}
- {name: sum, args: ["${{ tasks.each.outputs.out }}"], `+quick+`}`, version, scale)
}

func TestEditsOfAFanOutWorkLikeMake(t *testing.T) {
	w := newWorld(t, listAndItems(1, 1))
	w.at(0)
	w.yield("list", `["x", "y"]`)
	w.expectBusy("each.x x*1", "each.y y*1")
	w.yield("each.y", "2")
	w.yield("each.x", "1.0")
	w.expectBusy("sum [1,2]")
	w.pass("sum", taskpod.Succeeded)
	w.expect(succeeded, 4)

	w.edit(listAndItems(2, 1))
	w.settle()
	w.expectBusy("list 2")
	w.restart()
	w.yield("list", `["new", "y", "x"]`)
	w.expectBusy("each.new new*1")
	w.yield("each.new", "0")
	w.expectBusy("sum [0,2,1]")
	w.pass("sum", taskpod.Succeeded)

	w.edit(listAndItems(3, 1))
	w.settle()
	w.yield("list", `["new", "y", "x"]`)
	w.expect(succeeded, 8)

	w.edit(listAndItems(3, 2))
	w.settle()
	w.expectBusy("each.new new*2", "each.x x*2", "each.y y*2")
}

func TestParallelismCountsItemsAndNotPods(t *testing.T) {
	w := newWorld(t, `
tasks: [{name: each, forEach: [a, b, c], itemName: "${{ item }}", parallelism: 2, graph: g}]
graphs: [{name: g, tasks: [{name: one, `+quick+`}, {name: two, dependsOn: [one], `+quick+`}, {name: three, dependsOn: [one], `+quick+`}]}]`)
	w.at(0)
	w.pass("each.b.one", taskpod.Succeeded)
	w.expectBusy("each.a.one", "each.b.three", "each.b.two")
	if reason := w.task("each.c.one").Reason; reason != "Parallelism" {
		t.Errorf("it waits for %s", reason)
	}
	w.pass("each.b.two", taskpod.Succeeded)
	w.pass("each.b.three", taskpod.Succeeded)
	w.expectBusy("each.a.one", "each.c.one")
}

func TestEmptyListLetsDependentsGoOn(t *testing.T) {
	w := newWorld(t, listAndItems(1, 1))
	w.at(0)
	w.yield("list", `[]`)
	w.expectBusy("sum []")
}

func TestThePlanIsRenewedWhenTheListIsKnown(t *testing.T) {
	w := newWorld(t, `
pools: {b: {slots: 1}}
tasks:
- {name: list, `+jsonOut+`}
- {name: each, forEach: "${{ tasks.list.outputs.out }}", duration: {a: "${{ item }}m", b: 1m}}`)
	w.at(0)
	if w.Status.Plan.Assumptions != "each has 1 item; each.0 takes 1m" {
		t.Errorf("got %+v", w.Status.Plan)
	}
	w.yield("list", "[2, 60, 2]")
	if pools := w.pod("each.0").Pool + w.pod("each.1").Pool + w.pod("each.2").Pool; pools != "ABA" || w.Status.ExpectedMakespan != "2m1s" {
		t.Errorf("on %s, expected to take %s", pools, w.Status.ExpectedMakespan)
	}
}

func TestConditionsAndAllowedFailures(t *testing.T) {
	w := newWorld(t, `
tasks:
- {name: try, allowFailure: true, outputs: [{name: out, path: /out, default: none}], `+quick+`}
- {name: use, when: "${{ tasks.try.phase == 'Succeeded' }}", `+quick+`}
- {name: last, dependsOn: [use], args: ["${{ tasks.try.outputs.out }}", "${{ tasks.try.phase }}", "${{ tasks.use.phase }}"], `+quick+`}`)
	w.at(0)
	report(w.pod("try"), "half written")
	w.pass("try", taskpod.Failed)
	w.expectBusy("last none Failed Omitted")
	w.pass("last", taskpod.Succeeded)
	w.expect(succeeded, 2)
	if w.task("use").Phase != v1alpha1.TaskOmitted || w.task("try").Outputs != nil {
		t.Errorf("got %+v", w.Status.Tasks)
	}
}

func TestFinallyRunsHoweverTheRestEnds(t *testing.T) {
	const spec = `
timeout: 1m
tasks: [{name: a, ` + quick + `}, {name: b, dependsOn: [a], ` + quick + `}]
finally: [{name: notify, args: ["${{ workflow.phase }}", "${{ tasks.b.phase }}"], ` + quick + `}]`
	for _, c := range []struct {
		end   func(*world)
		sees  string
		phase v1alpha1.WorkflowPhase
	}{
		{func(w *world) { w.pass("a", taskpod.Succeeded); w.pass("b", taskpod.Succeeded) }, "Succeeded Succeeded", succeeded},
		{func(w *world) { w.pass("a", taskpod.Failed) }, "Failed Skipped", failed},
		{func(w *world) { w.edit("cancel: true" + spec); w.settle() }, "Cancelled Skipped", v1alpha1.WorkflowCancelled},
		{func(w *world) { w.at(time.Minute) }, "Failed Skipped", failed},
	} {
		w := newWorld(t, spec)
		w.at(0)
		c.end(w)
		w.expectBusy("notify " + c.sees)
		pods := len(w.created)
		w.expect(running, pods)
		w.at(time.Hour)
		w.pass("notify", taskpod.Succeeded)
		w.expect(c.phase, pods)
	}
}

func TestFinallyRunsAgainAfterARetryAndCanFailTheRun(t *testing.T) {
	w := newWorld(t, `
tasks: [{name: a, `+quick+`}]
finally: [{name: notify, args: ["${{ workflow.phase }}"], `+quick+`}]`)
	w.at(0)
	w.pass("a", taskpod.Failed)
	w.pass("notify", taskpod.Succeeded)
	w.Workflow.Annotations = map[string]string{v1alpha1.AnnotationRetry: "1"}
	w.at(time.Hour)
	w.expectBusy("a")
	w.pass("a", taskpod.Succeeded)
	w.expectBusy("notify Succeeded")
	w.pass("notify", taskpod.Failed)
	w.expect(failed, 4)
}

func TestErrorAtRunTimeShowsTheExpressionAndTheValue(t *testing.T) {
	for out, says := range map[string][]string{
		`{"n": 7}`:   {"spec.tasks[1].forEach", "tasks.list.outputs.out", `{"n":7}`},
		`["x", "x"]`: {"spec.tasks[1].itemName", "each.x"},
	} {
		w := newWorld(t, listAndItems(1, 1))
		w.at(0)
		w.yield("list", out)
		w.expect(failed, 1)
		for _, part := range says {
			if each := w.task("each"); each.Reason != "ExpressionError" || !strings.Contains(each.Message, part) {
				t.Errorf("want %q in %+v", part, each)
			}
		}
	}
}

func TestOutputsInALog(t *testing.T) {
	begin := func() (*world, string) {
		w := newWorld(t, listAndItems(1, 1))
		w.at(0)
		reportMessage(w.pod("list"), runner.ReportPrefix+`{"inLog":{"lines":1}}`)
		w.pass("list", taskpod.Succeeded)
		if len(w.last.Fetch) != 1 || !w.pod("list").HasFinalizer || w.task("list").Reason != "ReadingOutputs" {
			t.Fatalf("got %+v", w.last)
		}
		return w, w.pod("list").Name
	}
	w, pod := begin()
	w.Fetched = map[string]FetchedOutputs{pod: {Outputs: map[string]string{"out": `["x"]`}}}
	w.settle()
	w.expectBusy("each.x x*1")

	w, pod = begin()
	w.Fetched = map[string]FetchedOutputs{pod: {Err: "the node is down", FailingSince: w.Now}}
	w.at(time.Minute)
	w.expectBusy()
	w.at(6 * time.Minute)
	w.at(7 * time.Minute)
	w.expectBusy("list 1")
	if list := w.task("list"); list.Failures != 0 || list.LastFailure.Reason != "OutputsLost" {
		t.Errorf("got %+v", list)
	}
}

func TestReportThatWasCutFailsTheTask(t *testing.T) {
	w := newWorld(t, listAndItems(1, 1))
	w.at(0)
	reportMessage(w.pod("list"), runner.ReportPrefix+`{"outputs":{"out":"[1, 2`)
	w.pass("list", taskpod.Succeeded)
	if w.expect(failed, 1); w.task("list").Reason != "OutputError" {
		t.Errorf("got %+v", w.task("list"))
	}
}

func TestDelayBetweenTwoLargeFanOuts(t *testing.T) {
	w := newWorld(t, `
tasks:
- {name: map, forEach: "${{ lists.range(150) }}", duration: {a: 1s}, outputDelay: {aToB: 1m}}
- {name: reduce, dependsOn: [map], forEach: "${{ lists.range(150) }}", duration: {b: 1s}}`)
	w.at(0)
	for _, pod := range w.Pods {
		w.end(pod, taskpod.Succeeded, epoch.Add(s))
	}
	w.at(s)
	w.at(61*s - 1)
	w.expect(running, 150)
	w.at(61 * s)
	w.expect(running, 300)
}

func TestAGraphIsRetriedWholeAndFailStandsForAPod(t *testing.T) {
	w := newWorld(t, `
tasks:
- {name: both, graph: g, retries: 1}
- {name: verdict, when: "${{ tasks.both.outputs.twice != 14 }}", fail: "got ${{ tasks.both.outputs.twice }}"}
graphs:
- name: g
  tasks: [{name: one, `+jsonOut+`}, {name: two, dependsOn: [one], `+quick+`}]
  outputs: [{name: twice, value: "${{ tasks.one.outputs.out * 2 }}"}]`)
	w.at(0)
	w.yield("both.one", "7")
	w.pass("both.two", taskpod.Failed)
	w.at(time.Minute)
	w.yield("both.retry-1.one", "8")
	w.pass("both.retry-1.two", taskpod.Succeeded)
	if w.expect(failed, 4); w.task("verdict").Message != "got 16" {
		t.Errorf("got %+v", w.task("verdict"))
	}
}

func TestParallelismOfAGraphAndOfARun(t *testing.T) {
	w := newWorld(t, `
parallelism: 3
tasks: [{name: a, graph: g}, {name: b, graph: g}]
graphs: [{name: g, parallelism: 2, tasks: [{name: each, forEach: [0, 1, 2], `+quick+`}]}]`)
	w.at(0)
	for range 6 {
		var busy []string
		for _, pod := range w.Pods {
			if pod.Busy {
				busy = append(busy, pod.Attempt.Task)
			}
		}
		inA := strings.Count(" "+strings.Join(busy, " "), " a.")
		if len(busy) > 3 || inA > 2 || len(busy)-inA > 2 || (len(w.created) < 4 && len(busy) != 3) {
			t.Fatalf("running %v", busy)
		}
		w.pass(busy[0], taskpod.Succeeded)
	}
	w.expect(succeeded, 6)
}
