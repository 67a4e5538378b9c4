package integration

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/localcluster"
	"github.com/duopool/duopool/test/harness"
)

const markup = `<img src=x onerror=document.title='owned'>`

func TestUIShowsAFailureAndSteersTheRun(t *testing.T) {
	e := running(t)
	b := e.startUI().browse()
	b.open("/runs?namespace=NS")
	b.shows("main", "No runs yet")
	mended, first, second := e.NewTaskGate("mended"), e.NewTaskGate("first"), e.NewTaskGate("second")
	e.ApplyWorkflow("w", fmt.Sprintf(`
tasks:
- {name: greet, duration: {a: 2s, b: 1s}, outputDelay: {bToA: 1h}, command: [echo, %[1]q], outputs: [{name: said, stdout: true}]}
- {name: each, forEach: [%[1]q], itemName: "i${{ item }}", duration: {b: 1s}}
- {name: check, dependsOn: [greet, each], duration: {a: 1s}, env: [{name: M, value: %[1]q}], command: [sh, -c, %[2]q]}
- {name: talk, dependsOn: [check], duration: {a: 1s}, command: [sh, -c, "echo one; %[3]s; echo two; %[4]s"]}`,
		markup, `echo "$M"; `+mended.FailIfClosedScript(), first.WaitScript(), second.WaitScript()))
	b.shows(".runs", "w", "Failed", "check")

	b.Must(b.browser.Click("a.name"))
	b.shows(".troubles", "Task check failed on attempt 1", "exit code 1")
	b.shows("#log", markup)
	b.shows("aside", "Against the rules of thumb")
	b.shows(".node", "each ×1")
	b.Must(b.browser.Click(`a.row[data-name="greet"]`))
	b.shows("aside", "said "+markup, "On pool B it would take 1s in place of 2s, but getting there and back would end the run")
	b.press("a.row.folded")
	b.shows(".parts", "each.i"+markup)
	b.holds(`$("main img") == null && !document.title.includes("owned")`)

	mended.Open()
	b.press(`[data-post$=retry] button`)
	e.AwaitTask("w", "talk", "Running")
	b.open("/runs/NS/w?task=check&attempt=1")
	b.shows("aside", "Log of attempt 1", "#2 ✓ Succeeded", "#1 ✕ Failed")
	b.open("/runs/NS/w?task=talk")
	b.shows("#log", "one")
	first.Open()
	b.shows("#log", "one two")

	b.press(`[data-post$=suspend] button`)
	b.shows("h1", "Suspended")
	b.press(`[data-post$=resume] button`)
	b.shows("h1", "Running")
	b.press(`[popovertarget=confirm]`)
	b.press(`#confirm .danger`)
	b.shows("h1", "Cancelled")
	b.holds(`performance.getEntriesByType("resource").every((r) => r.name.startsWith(location.origin)) && location.hash === ""`)
}

func TestUIFiltersAndWorksByKeyboardAndInTheDark(t *testing.T) {
	e := running(t)
	e.ApplyWorkflow("apples", "tasks: [{name: a, duration: {a: 1s}}, {name: b, dependsOn: [a], duration: {b: 1s}}]")
	e.ApplyWorkflow("pears", "suspend: true\n"+fanOut(250, "duration: {a: 1s}"))
	e.MustKubectl("label", "dwf/pears", "team=fruit")
	e.AwaitPhase("apples", v1alpha1.WorkflowSucceeded)
	b := e.startUI("-n", e.Namespace.Namespace).browse()
	const names = `"(" + $$("a.name").map((a) => a.innerText).sort() + ")"`
	b.awaits(names, "(apples,pears)")
	b.types("/")
	// Unlike a keyboard, chromedp types a character even if its key was handled.
	b.holds(`document.activeElement.type === "search" && (document.activeElement.select(), true)`)
	b.types("team=fruit")
	b.awaits(names+" + location.search", "(pears)?find=team%3Dfruit")
	b.open("/runs?phase=Succeeded")
	b.awaits(names, "(apples)")

	b.types("j\r")
	b.shows("h1", "apples")
	b.types("jj\r")
	b.awaits("document.activeElement.id + ' ' + document.activeElement.innerText", "task b")
	b.shows("aside", "It has no duration for pool A")
	b.types("\x1b")
	b.awaits(`$("aside h2").innerText + document.activeElement.dataset.name`, "This runb")

	b.holds(`getComputedStyle(document.body).color === "rgb(22, 32, 42)"`)
	b.press("#theme")
	b.open("/runs/NS/pears?page=3")
	b.holds(`getComputedStyle(document.body).color === "rgb(232, 237, 242)"`)
	b.holds(`$$("a.row").length === 50 && $$(".node").length === 30`)
	b.open("/runs/NS/pears?find=T24")
	b.holds(`$$("a.row").length === 11`)
	b.open("/runs/NS/plums")
	b.shows("main", `no Workflow "plums"`)
}

func TestUIStartsTemplatesAndSchedules(t *testing.T) {
	e := running(t)
	_, err := e.TryKubectl(strings.Replace(harness.WorkflowYAML("greet", `
parameters: [{name: who, description: Whom to greet.}, {name: times, value: 1}, {name: loud, value: false}, {name: kept, value: "007"}]
tasks: [{name: say, forEach: "${{ lists.range(params.times) }}", command: [echo, "${{ params.who }} ${{ params.loud }} ${{ params.kept }}"], duration: {a: 1s}}]`),
		"kind: Workflow", "kind: WorkflowTemplate", 1)+`---
{apiVersion: duopool.io/v1alpha1, kind: CronWorkflow, metadata: {name: yearly}, spec: {schedule: "@yearly", suspend: true, workflowSpec: {from: greet, parameters: [{name: who, value: all}]}}}`,
		"apply", "-f", "-")
	e.Must(err)
	b := e.startUI("-n", e.Namespace.Namespace).browse()
	b.press(`header a[href="/templates"]`)
	b.shows("main", "who, times, loud, kept", "@yearly", "Suspended")
	b.press(`a[href$="/greet"]`)
	b.shows("form.start", "Whom to greet.")
	b.focus(`[name="p.who"]`)
	b.types(markup + "\tmany\r")
	b.shows("output", "times: must be JSON")
	b.holds(`($('[name="p.times"]').select(), true)`)
	b.types("2\tt\t\tmine\r")
	b.shows("h1", "mine", "Succeeded")
	e.ExpectContains(e.says(0, "logs", "mine"), "[say.1] "+markup+" true 007")
	if wf := e.Workflow("mine"); wf.Spec.From != "greet" || len(wf.Spec.Parameters) != 3 {
		t.Errorf("got %+v", wf.Spec)
	}

	b.open("/schedules/NS/yearly")
	b.holds(`$('[name="p.who"]').value === "all"`)
	b.press("form.start button")
	b.shows("h1", "yearly-", "Succeeded")
}

func TestUIShowsPoolsAndSavings(t *testing.T) {
	e := idle(t)
	e.share("", "slots: 1")
	e.start()
	gate := e.NewTaskGate("hold")
	e.ApplyWorkflow("holder", "tasks: [{name: hog, duration: {b: 1h}, command: "+gate.WaitCommandYAML()+"}]")
	e.AwaitTask("holder", "hog", "Running")
	e.ApplyWorkflow("waiter", `pools: {a: {pricePerHour: "1"}, b: {pricePerHour: "9"}}`+"\ntasks: [{name: next, duration: {b: 1s}}, {name: plain, duration: {a: 1s, b: 2s}}]")
	b := e.startUI("-n", e.Namespace.Namespace).browse()
	b.open("/pools")
	b.shows("#pool-B .heading", "1 of 1 held, 1 waiting")
	b.shows("#pool-B .holders", "hog", "/holder")
	b.shows("#pool-B .waiters", "1 task", "/waiter", "A free slot")
	gate.Open()
	b.shows("#pool-B .holders", "Nobody")
	b.open("/savings")
	b.shows("main", "the 2 runs that ended", "Bill of the 1 run with prices")
	b.shows("#no-gain", "plain waiter", "1s 2s as typed")
}

func TestUIReconnects(t *testing.T) {
	e := running(t)
	between := e.interpose()
	kubeconfig, err := e.KubeconfigFor(localcluster.Admin, between.address)
	e.Must(err)
	ui := e.startUI("-n", e.Namespace.Namespace, "--kubeconfig="+kubeconfig)
	b := ui.browse()
	b.shows("main", "No runs yet")
	between.inject(func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
		refuse(w, apierrors.NewServiceUnavailable("injected"))
	})
	between.server.CloseClientConnections()
	b.shows("#connection:not([hidden])", "The cluster does not answer")
	e.ApplyWorkflow("meanwhile", fanOut(1, "duration: {a: 1s}"))
	between.inject(nil)
	b.shows(".runs", "meanwhile")
	b.holds(`$("#connection").hidden`)

	ui.process.Stop(10 * time.Second)
	b.shows("#connection:not([hidden])", "Lost the connection")
	again := e.startUI("-n", e.Namespace.Namespace, "--port="+ui.port)
	b.shows("#connection:not([hidden])", "Open the address that it printed")
	b.holds(fmt.Sprintf(`(location.hash = "token=%s", true)`, again.token))
	b.holds(`$("#connection").hidden && location.hash === ""`)
}

func TestUIFindsAKeptLogAndFiles(t *testing.T) {
	e := withMounts(t)
	stores, err := e.WritePoolsFileWithStores()
	e.Must(err)
	e.flags = append(e.flags, stores)
	e.start()
	e.ApplyWorkflow("w", `
keepLogs: true
tasks:
- {name: make, script: "echo kept words; echo 123 > /out/n", produces: [{name: out, path: /out/}], duration: {a: 1s}}
- {name: use, consumes: [{from: "${{ tasks.make.files.out }}", path: /in}], duration: {b: 1s}}`)
	e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	pod := e.AwaitPod("make", 1, func(pod *corev1.Pod) bool { return pod.Status.Phase == corev1.PodSucceeded })
	e.MustKubectl("delete", "pod", pod.Name)
	b := e.startUI("-n", e.Namespace.Namespace).browse()
	b.open("/runs/NS/w?task=make")
	b.shows("aside", "Its pod is gone", "To the other pool: 4 B in", "duopool cp w make")
	b.holds(`$(".row .copy") && $(".row .wait")`)
	b.press("#log button")
	b.shows("#log pre", "kept words")
}
