package integration

import (
	"fmt"
	"net/http"
	"testing"

	apierrors "k8s.io/apimachinery/pkg/api/errors"

	"github.com/duopool/duopool/apis/v1alpha1"
)

const listedRuns = `"(" + $$(".runs a.name").map((a) => a.innerText).sort() + ")"`

func TestUIFiltersMeanWhatKubectlAndTheAddressMean(t *testing.T) {
	e := running(t)
	for name, team := range map[string]string{"etl": "a", "etl-big": "b", "other": "c"} {
		e.ApplyWorkflow(name, oneTask)
		e.MustKubectl("label", "dwf", name, "team="+team)
	}
	b := e.browse()
	b.Open("/runs?find=team+in+(a,b)")
	b.Awaits(listedRuns, "(etl,etl-big)")
	b.Open("/savings")
	b.Press(`a.name[href$="=etl"]`)
	b.Awaits(listedRuns, "(etl)")
	b.Press(`[data-key=pipeline]`)
	b.Awaits(listedRuns, "(etl,etl-big,other)")
	b.Focus("[type=search]")
	b.Types("oth")
	b.Awaits(listedRuns, "(other)")
	_, err := b.Browser.EvaluateJavaScript("history.back()")
	e.Must(err)
	b.Awaits(listedRuns+` + $("[type=search]").value + "."`, "(etl).")
}

func TestUIShowsValuesAsColumnsAndComparesRuns(t *testing.T) {
	e := running(t)
	e.template("a-pipeline-with-quite-a-long-name", `
pools: {a: {pricePerHour: "3600"}, b: {pricePerHour: "9000"}}
parameters: [{name: rate, value: 1}, {name: data, value: photos}]
tasks: [{name: train, duration: {a: 1s}, command: [echo, "${{ params.rate * 7 }}"], outputs: [{name: loss, stdout: true}]}]`)
	for _, rate := range []string{"1", "2", "3"} {
		e.duopool(0, "run", "--from", "a-pipeline-with-quite-a-long-name", "--name", "training-with-the-rate-"+rate, "-p", "rate="+rate)
	}
	b := e.browse()
	b.Press("#columns")
	for _, column := range []string{"params.data", "tasks.train.outputs.loss"} {
		b.Focus(fmt.Sprintf("[value=%q]", column))
		b.Types(" ")
		b.Shows(".runs th", column)
	}
	b.Shows(".runs tbody tr:first-child", "rate-3", "photos 21")
	b.Screenshots("runs")
	e.Must(b.Browser.Resize(390, 800))
	b.Holds(`$$(".runs a.name").every((a) => a.getClientRects().length === 1)`)
	for _, rate := range []string{"1", "3"} {
		b.Focus(`[name=run][value$="` + rate + `"]`)
		b.Types(" ")
	}
	b.Press("#compare button")
	b.Shows(".differs", "params.rate ≠ 3 1", "tasks.train.outputs.loss ≠ 21 7")
	b.Shows(".comparison tr:not(.differs)", "params.data photos photos")
	b.Screenshots("comparison")
}

func TestUIKeepsATasksPanelInViewInANarrowWindow(t *testing.T) {
	e := running(t)
	e.ApplyWorkflow("w", "suspend: true\n"+fanOut(90, "duration: {a: 1s}"))
	b := e.browse()
	b.Open("/runs/NS/w")
	for _, width := range []int64{900, 390} {
		e.Must(b.Browser.Resize(width, 800))
		b.Holds(`$$("a.row").length === 90`)
		e.Must(b.Browser.Click("a.row:last-of-type"))
		b.Holds(`scrollY > 1000 && (box => box.top > 0 && box.bottom < innerHeight)($("#task").getBoundingClientRect())`)
		b.Types("\x1b")
		b.Holds(`!$("#task")`)
	}
}

func TestUIShowsASchedulesLatestTickAndWhatStopsIt(t *testing.T) {
	e := running(t)
	apply := func(schedule string) {
		e.MustKubectl("apply", "-f", e.file("c.yaml", fmt.Sprintf("---\n{apiVersion: duopool.io/v1alpha1, kind: CronWorkflow, metadata: {name: c}, spec: {schedule: %q, concurrencyPolicy: Forbid, failedJobsHistoryLimit: 100, workflowSpec: {from: c}}}", schedule)))
	}
	apply("@every 1s")
	b := e.browse()
	b.Open("/schedules/NS/c")
	b.Shows(".notice.failed", "WorkflowTemplate")
	b.Shows("#refusal", "there is no WorkflowTemplate c")

	e.template("c", `tasks: [{name: a, duration: {a: 1s}, command: ["false"]}]`)
	e.Eventually("two runs", func() bool { return len(e.runs()) >= 2 })
	apply("0 0 29 2 *")
	b.Shows("#times", "Next run", "-02-29", "Failed")
	runs := e.runs()
	oldest, latest := runs[0].Name, runs[len(runs)-1].Name
	e.AwaitPhase(oldest, v1alpha1.WorkflowFailed)
	e.template("c", oneTask)
	e.duopool(0, "retry", oldest, "--latest")
	e.AwaitPhase(oldest, v1alpha1.WorkflowSucceeded)
	e.duopool(0, "run", "--from", "c")
	b.Open("/schedules/NS/c")
	b.Shows("#times", "Failed", latest+", for the tick")
	b.Holds(fmt.Sprintf(`$$(".runs a.name").length === %d`, min(len(runs), 10)))
	b.Screenshots("schedule")

	e.AwaitPhase(latest, v1alpha1.WorkflowFailed)
	e.PatchWorkflow(latest, `{"spec":{"ttlAfterFinished":"0s"}}`)
	b.Open("/templates")
	b.Shows(`[data-label="Last run"]`, "Failed just now (deleted)")
	b.Screenshots("templates")
}

func TestUIListsEveryWaiterUnderAHeadingThatAgrees(t *testing.T) {
	e := idle(t)
	e.dedicate(2, "slots: 2")
	e.start()
	e.ApplyWorkflow("own-limit", manual+"pools: {b: {slots: 1}}\n"+fanOut(3, "duration: {b: 1h}"))
	e.ApplyWorkflow("huge", gpus(8)+onB("wide"))
	e.AwaitTask("huge", "wide", "TooLargeForPool")
	e.Eventually("a pod", func() bool { return len(e.Pods()) == 1 })
	e.MustKubectl("create", "quota", "q", "--hard=pods=1")
	e.MustKubectl("wait", "quota/q", "--for=jsonpath={.status.used.pods}=1")
	e.ApplyWorkflow("over-quota", manual+onB("refused"))
	b := e.browse()
	b.Open("/pools")
	b.Shows("#pool-B .heading", "1 of 2 held, 4 waiting")
	b.Shows("#pool-B .waiters", "2 tasks of", "NoFreeSlot", "TooLargeForPool", "Room in a quota")
	b.Screenshots("pools")
}

func TestUISaysUnknownWhereItCannotLook(t *testing.T) {
	e := running(t)
	stranger := e.ServeUI("--as=stranger").Browse()
	b, between := e.browseThroughProxy()
	between.inject(func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
		refuse(w, apierrors.NewServiceUnavailable("injected"))
	})
	between.server.CloseClientConnections()
	for _, page := range []string{"/pools", "/savings"} {
		b.Open(page)
		b.Shows("main", "Unknown. The cluster does not answer", "Check your connection")
		stranger.Open(page + "?namespace=NS")
		stranger.Shows("main", "Unknown. You may not list workflows in the namespace", "duopool-view")
		stranger.Lacks("main", "held", "nothing to compare")
	}
}

func TestUIListsTypedTasksBesideLearnedOnesAndCountsTheRest(t *testing.T) {
	e := running(t)
	tasks := "suspend: true\ntasks:\n- {name: learned, duration: {a: auto, b: auto}}\n"
	for i := range 103 {
		tasks += fmt.Sprintf("- {name: t%d, duration: {a: 1s, b: 2s}}\n", i)
	}
	e.ApplyWorkflow("w", tasks)
	e.AwaitWorkflow("w", "a history", func(wf *v1alpha1.Workflow) bool { return wf.Status.History != "" })
	b := e.browse()
	b.Open("/savings")
	b.Shows("#no-gain", "t24 w", "t99 w", "And 3 more")
}
