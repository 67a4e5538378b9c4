package integration

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

// browse opens the UI for the test's namespace.
func (e *env) browse(flags ...string) *harness.Tab {
	e.Helper()
	return e.ServeUI(append(flags, "-n", e.Namespace.Namespace)...).Browse()
}

// explains checks that the UI's panel and `duopool status --open` say the same of a task of the Workflow w.
func (e *env) explains(b *harness.Tab, task string, parts ...string) {
	e.Helper()
	b.Open("/runs/NS/w?task=" + task)
	b.Shows("aside", parts...)
	e.ExpectContains(strings.Join(strings.Fields(e.says(0, "status", "w", "--open", task)), " "), parts...)
}

func TestUIGivesTheRealCauseOfAPlacement(t *testing.T) {
	e := running(t)
	e.ApplyWorkflow("w", `
suspend: true
pools: {b: {slots: 1}}
templates:
- {name: plain, pod: {spec: {containers: [{name: main, image: i}]}}}
- {name: cpu, pod: {spec: {nodeSelector: {duopool.io/pool: A}, containers: [{name: main, image: i}]}}}
- {name: gpu, pod: {spec: {containers: [{name: main, image: i, resources: {limits: {nvidia.com/gpu: 1}}}]}}}
tasks:
- {name: pinned, template: cpu, forEach: [x, z], duration: {a: 60s, b: 1s}}
- {name: limited, template: gpu, duration: {a: 1s, b: 60s}}
- {name: crowded, template: plain, duration: {a: 50s, b: 40s}}`)
	e.AwaitWorkflow("w", "a plan", func(wf *v1alpha1.Workflow) bool { return wf.Status.Plan != nil })
	b := e.browse()
	e.explains(b, "pinned.1", "cannot run on pool B", "spec.templates[1].pod.spec.nodeSelector excludes every node of pool B")
	e.explains(b, "limited", "cannot run on pool A", "asks for nvidia.com/gpu")
	e.explains(b, "crowded", "40s in place of 50s, but that pool has only 1 slot", "It waits for the run to be resumed")
	b.Lacks("main", "to go", "expected")
	if status := e.says(0, "status", "w"); strings.Contains(status, "expected") {
		t.Errorf("a suspended run counts down:\n%s", status)
	}
}

func TestUITellsATaskThatFellBackFromOneThatStayed(t *testing.T) {
	e := idle(t)
	_, gpu := e.dedicate(1)
	e.MustKubectl("cordon", gpu)
	e.awaitCordonSeen(gpu)
	e.start()
	e.ApplyWorkflow("w", `
pools: {b: {fallbackAfter: 0s}}
tasks:
- {name: first, duration: {a: 1m, b: 1s}}
- {name: second, dependsOn: [first], duration: {a: 1m, b: 1s}}
- {name: stays, dependsOn: [second], duration: {a: 1s, b: 1m}}`)
	e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	b := e.browse()
	e.explains(b, "second", "It was planned for pool B. The run gave up pool B, where first waited too long.")
	e.explains(b, "stays", "the run would end 59s later")
	b.Lacks("aside [data-key=why]", "gave up")
}

func TestUIPutsTheCauseFirstAndShowsItemsAndOutputs(t *testing.T) {
	e := running(t)
	e.ApplyWorkflow("w", `
graphs: [{name: g, tasks: [{name: say, duration: {a: 1s}, command: [echo, inner], outputs: [{name: out, stdout: true}]}], outputs: [{name: word, value: "${{ tasks.say.outputs.out + '!' }}"}]}]
tasks:
- {name: harmless, forEach: "${{ lists.range(6) }}", allowFailure: true, duration: {a: 1s}, command: ["false"]}
- {name: call, graph: g}
- {name: square, forEach: [2, 3], duration: {a: 1s}, command: [echo, "${{ item * item }}"], outputs: [{name: value, stdout: true, format: JSON}]}
- {name: files, dependsOn: [harmless, call, square], forEach: [good.jpg, corrupt.jpg], parallelism: 1, duration: {a: 1s}, command: [test, "${{ item }}", "=", good.jpg]}`)
	e.AwaitPhase("w", v1alpha1.WorkflowFailed)
	b := e.browse()
	b.Open("/runs/NS/w")
	b.Shows(".troubles p:first-child", "Task files.1 failed on attempt 1, for the item corrupt.jpg")
	b.Shows(".troubles .allowed", "harmless.0", "which is allowed")
	b.Holds(`$$(".troubles .failed").length === 1 && $$(".node.failed").length === 1`)
	b.Shows("aside", "files.1", "Item corrupt.jpg")
	b.Screenshots("failed-run")
	b.Open("/runs/NS/w?find=CORRUPT")
	b.Awaits(`$$("a.row").map((row) => row.dataset.name) + "."`, "files.1 (corrupt.jpg).")
	b.Open("/runs/NS/w?task=square")
	b.Shows("aside", "Outputs value [4,9]")
	b.Open("/runs/NS/w?task=call.say")
	b.Press(`aside .facts a`)
	b.Shows("aside", "Outputs word inner!")

	status := strings.Join(strings.Fields(e.says(0, "status", "w")), " ")
	e.ExpectContains(status, "for the item corrupt.jpg", "square value [4,9]", "call word inner!", "logs w files.1")
	if strings.Index(status, "Task files.1") > strings.Index(status, "Task harmless") {
		t.Errorf("the cause is not first: %s", status)
	}
	e.ExpectContains(strings.Join(strings.Fields(e.says(0, "status", "w", "-o", "json")), ""), `"items":["corrupt.jpg"]`, `"failureAllowed":true`)
}

func TestUISaysWhatATaskWaitsForAndUntilWhen(t *testing.T) {
	e := running(t)
	gate := e.NewTaskGate("hog")
	e.ApplyWorkflow("w", `
pools: {b: {slots: 1}}
tasks:
- {name: hog, duration: {b: 2h}, command: `+gate.WaitCommandYAML()+`}
- {name: child, dependsOn: [hog], duration: {a: 9h}, locks: [{name: licence}]}
- {name: second, duration: {b: 1h}}
- {name: sender, duration: {a: 1s}, outputDelay: {aToB: 3h}}
- {name: receiver, dependsOn: [sender], duration: {b: 1s}}`)
	e.AwaitTask("w", "receiver", "TransferDelay")
	e.AwaitTask("w", "hog", "Running")
	b := e.browse()
	e.explains(b, "child", "It waits for hog to end. It is planned to start in ")
	e.explains(b, "second", "a free slot on pool B, where its run may use 1, now held by hog. It is planned to start in ")
	e.explains(b, "receiver", "the delay of data from the other pool. That ends in ")
	e.explains(b, "child", "licence")
	b.Shows(".row.selected", "lock licence")
}

func TestUIShowsEveryAttemptAndTheEndOfALog(t *testing.T) {
	e := running(t)
	halfway, done := e.NewTaskGate("halfway"), e.NewTaskGate("done")
	e.ApplyWorkflow("w", fmt.Sprintf(`
failurePolicy: Continue
tasks:
- {name: slow, timeout: 3s, duration: {a: 1s}, command: [sh, -c, "echo last words; sleep 600"]}
- {name: flaky, retries: 2, duration: {a: 1s}, command: [sh, -c, "yes chatter | head -n 100000; exit $((DUOPOOL_ATTEMPT + 40))"]}
- {name: bar, duration: {a: 1s}, command: [sh, -c, %q]}`, `echo start; printf '10%%\r'; `+halfway.WaitScript()+`; printf '50%%\r'; `+done.WaitScript()+`; echo 100%`))
	b := e.browse()
	b.Open("/runs/NS/w?task=bar")
	const log = `"(" + $("#log pre").textContent + ")"`
	b.Awaits(log, "(start 10%)")
	halfway.Open()
	b.Awaits(log, "(start 50%)")
	done.Open()
	b.Awaits(log, "(start 100% )")

	e.AwaitPhase("w", v1alpha1.WorkflowFailed)
	e.Eventually("the pod that timed out to go", func() bool { return !slices.Contains(e.tasksWithPods(), "slow") })
	b.Open("/runs/NS/w?task=slow")
	b.Shows("#log", "last words", "only the end of its log")
	e.ExpectContains(e.says(0, "logs", "w", "slow"), "last words")
	b.Open("/runs/NS/w?task=flaky&attempt=2")
	b.Shows("aside [data-key=attempts]", "#1 ✕ Failed Error, exit code 41", "#2 ✕ Failed Error, exit code 42", "#3 ✕ Failed Error, exit code 43", "on pool A")
	b.Holds(`$$(".row.selected .earlier").length === 2`)
	b.Shows("#log", "Earlier lines are left out", "logs w flaky --attempt 2")
	b.Screenshots("attempts")
}

func TestUIShowsTheBillAndTheNodesThatItIsFor(t *testing.T) {
	e := idle(t)
	addNode, gate := e.autoscale(), e.NewTaskGate("train")
	e.start()
	e.ApplyWorkflow("w", "tasks: [{name: train, duration: {b: 1h}, command: "+gate.WaitCommandYAML()+"}]")
	e.AwaitTask("w", "train", corev1.PodReasonUnschedulable)
	b := e.browse()
	b.Open("/pools")
	b.Shows("#pool-B .waiters", "train", "A node that has room for its pod", "Unschedulable")
	seconds := func(list, column string) string {
		return fmt.Sprintf(`[...$("#pool-B %s [data-label='%s']").innerText.matchAll(/(\d+)([ms])/g)].reduce((sum, [, n, unit]) => sum + n * (unit === "m" ? 60 : 1), 0)`, list, column)
	}
	b.Holds(seconds(".waiters", "So far") + " >= 5")
	node := addNode()
	b.Shows("#pool-B .paid", node, "In use", "/w")
	// The node is paid for from when it was asked for, and the task holds it only from when it came.
	b.Holds(seconds(".holders", "For") + " + 3 <= " + seconds(".paid", "For"))
	b.Screenshots("pools-with-nodes")
	gate.Open()
	b.Shows("#pool-B .paid", "Idle, and paid for")
	b.Open("/runs/NS/w")
	b.Shows(".figures", "Bill", "Forecast 4")
	b.Holds(`$(".nodes .boot").offsetWidth > 0 && $(".nodes .idle").offsetWidth > 0 && $(".nodes .bar")`)
	b.Shows("#nodes", node, "1h")
	b.Screenshots("run-with-nodes")
	e.ExpectContains(e.says(0, "status", "w"), "BOOT", node)
}
