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
	b := e.ServeUI().Browse()
	b.Open("/runs?namespace=NS")
	b.Shows("main", "No runs yet")
	mended, first, second := e.NewTaskGate("mended"), e.NewTaskGate("first"), e.NewTaskGate("second")
	e.ApplyWorkflow("w", fmt.Sprintf(`
tasks:
- {name: greet, duration: {a: 2s, b: 1s}, outputDelay: {bToA: 1h}, command: [echo, %[1]q], outputs: [{name: said, stdout: true}]}
- {name: each, forEach: [%[1]q], itemName: "i${{ item }}", duration: {b: 1s}}
- {name: check, dependsOn: [greet, each], duration: {a: 1s}, env: [{name: M, value: %[1]q}], command: [sh, -c, %[2]q]}
- {name: talk, dependsOn: [check], duration: {a: 1s}, command: [sh, -c, "echo one; %[3]s; echo two; %[4]s"]}`,
		markup, `echo "$M"; `+mended.FailIfClosedScript(), first.WaitScript(), second.WaitScript()))
	b.Shows(".runs", "w", "Failed", "check")

	b.Must(b.Browser.Click("a.name"))
	b.Shows(".troubles", "Task check failed on attempt 1", "exit code 1")
	b.Shows("#log", markup)
	b.Shows("aside", "Against the rules of thumb")
	b.Shows(".node", "each ×1")
	b.Must(b.Browser.Click(`a.row[data-name="greet"]`))
	b.Shows("aside", "said "+markup, "On pool B it would take 1s in place of 2s, but getting there and back would end the run")
	b.Press("a.row.folded")
	b.Shows(".parts", "each.i"+markup)
	b.Holds(`$("main img") == null && !document.title.includes("owned")`)

	mended.Open()
	b.Press(`[data-post$=retry] button`)
	e.AwaitTask("w", "talk", "Running")
	b.Open("/runs/NS/w?task=check&attempt=1")
	b.Shows("aside", "Log of attempt 1", "#2 ✓ Succeeded", "#1 ✕ Failed")
	b.Open("/runs/NS/w?task=talk")
	b.Shows("#log", "one")
	first.Open()
	b.Shows("#log", "one two")

	b.Press(`[data-post$=suspend] button`)
	b.Shows("h1", "Suspended")
	b.Press(`[data-post$=resume] button`)
	b.Shows("h1", "Running")
	b.Press(`[popovertarget=confirm]`)
	b.Press(`#confirm .danger`)
	b.Shows("h1", "Cancelled")
	b.Holds(`performance.getEntriesByType("resource").every((r) => r.name.startsWith(location.origin)) && location.hash === ""`)
}

func TestUIFiltersAndWorksByKeyboardAndInTheDark(t *testing.T) {
	e := running(t)
	e.ApplyWorkflow("apples", "tasks: [{name: a, duration: {a: 1s}}, {name: b, dependsOn: [a], duration: {b: 1s}}]")
	e.ApplyWorkflow("pears", "suspend: true\n"+fanOut(250, "duration: {a: 1s}"))
	e.MustKubectl("label", "dwf/pears", "team=fruit")
	e.AwaitPhase("apples", v1alpha1.WorkflowSucceeded)
	b := e.ServeUI("-n", e.Namespace.Namespace).Browse()
	const names = `"(" + $$("a.name").map((a) => a.innerText).sort() + ")"`
	b.Awaits(names, "(apples,pears)")
	b.Types("/")
	// Unlike a keyboard, chromedp types a character even if its key was handled.
	b.Holds(`document.activeElement.type === "search" && (document.activeElement.select(), true)`)
	b.Types("team=fruit")
	b.Awaits(names+" + location.search", "(pears)?find=team%3Dfruit")
	b.Open("/runs?phase=Succeeded")
	b.Awaits(names, "(apples)")

	b.Types("j\r")
	b.Shows("h1", "apples")
	b.Types("jj\r")
	b.Awaits("document.activeElement.id + ' ' + document.activeElement.innerText", "task b")
	b.Shows("aside", "It has no duration for pool A")
	b.Types("\x1b")
	b.Awaits(`$("aside h2").innerText + document.activeElement.dataset.name`, "This runb")

	b.Holds(`getComputedStyle(document.body).color === "rgb(22, 32, 42)"`)
	b.Press("#theme")
	b.Open("/runs/NS/pears?page=3")
	b.Holds(`getComputedStyle(document.body).color === "rgb(232, 237, 242)"`)
	b.Holds(`$$("a.row").length === 50 && $$(".node").length === 30`)
	b.Open("/runs/NS/pears?find=T24")
	b.Holds(`$$("a.row").length === 11`)
	b.Open("/runs/NS/plums")
	b.Shows("main", `no Workflow "plums"`)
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
	b := e.ServeUI("-n", e.Namespace.Namespace).Browse()
	b.Press(`header a[href="/templates"]`)
	b.Shows("main", "who, times, loud, kept", "@yearly", "Suspended")
	b.Press(`a[href$="/greet"]`)
	b.Shows("form.start", "Whom to greet.")
	b.Focus(`[name="p.who"]`)
	b.Types(markup + "\tmany\r")
	b.Shows("output", "times: must be JSON")
	b.Holds(`($('[name="p.times"]').select(), true)`)
	b.Types("2\tt\t\tmine\r")
	b.Shows("h1", "mine", "Succeeded")
	e.ExpectContains(e.says(0, "logs", "mine"), "[say.1] "+markup+" true 007")
	if wf := e.Workflow("mine"); wf.Spec.From != "greet" || len(wf.Spec.Parameters) != 3 {
		t.Errorf("got %+v", wf.Spec)
	}

	b.Open("/schedules/NS/yearly")
	b.Holds(`$('[name="p.who"]').value === "all"`)
	b.Press("form.start button")
	b.Shows("h1", "yearly-", "Succeeded")
}

func TestUIShowsPoolsAndSavings(t *testing.T) {
	e := idle(t)
	e.share("", "slots: 1")
	e.start()
	gate := e.NewTaskGate("hold")
	e.ApplyWorkflow("holder", "tasks: [{name: hog, duration: {b: 1h}, command: "+gate.WaitCommandYAML()+"}]")
	e.AwaitTask("holder", "hog", "Running")
	e.ApplyWorkflow("waiter", `pools: {a: {pricePerHour: "1"}, b: {pricePerHour: "9"}}`+"\ntasks: [{name: next, duration: {b: 1s}}, {name: plain, duration: {a: 1s, b: 2s}}]")
	b := e.ServeUI("-n", e.Namespace.Namespace).Browse()
	b.Open("/pools")
	b.Shows("#pool-B .heading", "1 of 1 held, 1 waiting")
	b.Shows("#pool-B .holders", "hog", "/holder")
	b.Shows("#pool-B .waiters", "1 task", "/waiter", "A free slot")
	gate.Open()
	b.Shows("#pool-B .holders", "Nobody")
	b.Open("/savings")
	b.Shows("main", "the 2 runs that ended", "Bill of the 1 run with prices")
	b.Shows("#no-gain", "plain waiter", "1s 2s as typed")
	b.Screenshots("savings")
}

func TestUIReconnects(t *testing.T) {
	e := running(t)
	between := e.interpose()
	kubeconfig, err := e.KubeconfigFor(localcluster.Admin, between.address)
	e.Must(err)
	ui := e.ServeUI("-n", e.Namespace.Namespace, "--kubeconfig="+kubeconfig)
	b := ui.Browse()
	b.Shows("main", "No runs yet")
	between.inject(func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
		refuse(w, apierrors.NewServiceUnavailable("injected"))
	})
	between.server.CloseClientConnections()
	b.Shows("#connection:not([hidden])", "The cluster does not answer")
	e.ApplyWorkflow("meanwhile", fanOut(1, "duration: {a: 1s}"))
	between.inject(nil)
	b.Shows(".runs", "meanwhile")
	b.Holds(`$("#connection").hidden`)

	ui.Process.Stop(10 * time.Second)
	b.Shows("#connection:not([hidden])", "Lost the connection")
	again := e.ServeUI("-n", e.Namespace.Namespace, "--port="+ui.Port)
	b.Shows("#connection:not([hidden])", "Open the address that it printed")
	b.Holds(fmt.Sprintf(`(location.hash = "token=%s", true)`, again.Token))
	b.Holds(`$("#connection").hidden && location.hash === ""`)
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
	b := e.ServeUI("-n", e.Namespace.Namespace).Browse()
	b.Open("/runs/NS/w?task=make")
	b.Shows("aside", "Its pod is gone", "To the other pool: 4 B in", "duopool cp w make")
	b.Holds(`$(".row .copy") && $(".row .wait")`)
	b.Press("#log button")
	b.Shows("#log pre", "kept words")
}
