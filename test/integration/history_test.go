package integration

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/proc"
	"github.com/duopool/duopool/internal/planning/history"
	"github.com/duopool/duopool/test/harness"
)

func (e *env) history(name string) history.SampleListIndex {
	e.Helper()
	stored := &v1alpha1.DurationHistory{}
	e.Must(e.Client.Get(e.Context(), e.Key(name), stored))
	if len(stored.OwnerReferences) > 0 {
		e.Errorf("the history has owners: %v", stored.OwnerReferences)
	}
	return history.NewIndex(&stored.Spec)
}

func (e *env) expectSamples(samples []v1alpha1.Sample, want int) {
	e.Helper()
	ids := sets.New[string]()
	for _, s := range samples {
		ids.Insert(s.ID)
	}
	if len(samples) != want || ids.Len() != want {
		e.Errorf("want %d different samples, got %v", want, samples)
	}
}

func writesHistory(r *http.Request) bool {
	return r.Method != http.MethodGet && strings.Contains(r.URL.Path, "/durationhistories")
}

func TestRunsThatEndTogetherAllTeach(t *testing.T) {
	const runs = 10
	e, metrics := idle(t), proc.FreeAddress()
	e.flags = append(e.flags, "--metrics-bind-address="+metrics)
	e.start()
	gate := e.NewTaskGate("all")
	for i := range runs {
		e.ApplyWorkflow(fmt.Sprint("w", i), `
history: shared
tasks: [{name: fit, size: "`+fmt.Sprint(100+i)+`", duration: {b: auto}, command: [sh, -c, "`+gate.WaitScript()+`"]}]`)
	}
	for i := range runs {
		e.AwaitTask(fmt.Sprint("w", i), "fit", "Running")
	}
	gate.Open()
	for i := range runs {
		if usage := e.AwaitPhase(fmt.Sprint("w", i), v1alpha1.WorkflowSucceeded).Status.Usage; usage.TimeOnB.Parse() <= 0 || usage.Baselines == nil {
			t.Errorf("used %+v", usage)
		}
	}
	e.ExpectContains(e.says(0, "status", "w0"), "on pool B. Each task on its faster pool would have taken")
	e.ExpectContains(e.says(0, "history", "w0"), "shared has measured 1 task")
	e.MustKubectl("delete", "dwf", "--all")
	e.expectSamples(e.history("shared").TaskHistory("fit").B, runs)
	e.expectSamples(e.history("shared").Samples(history.SampleListKey{Subject: history.Startup, Pool: 1}), runs)
	e.ExpectContains(e.says(0, "list", "histories"), "shared")
	e.ExpectContains(e.says(1, "history", "shard"), `did you mean "shared"`)
	e.ExpectContains(e.scrape(metrics), `duopool_run_seconds_on_b_total{placement="actual"}`, `duopool_run_seconds_total{placement="fastestPool"}`)
}

// The controller dies just after its first write to the history, and just before its last.
func TestCrashesNeitherLoseNorRepeatSamples(t *testing.T) {
	e := idle(t)
	p, gate := e.interpose(), e.NewTaskGate("last")
	crash := func(f fault) *proc.Process {
		victims := make(chan *proc.Process, 1)
		p.inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
			if !writesHistory(r) {
				pass.ServeHTTP(w, r)
				return
			}
			f(w, r, pass)
			select {
			case victim := <-victims:
				victim.Stop(0)
			default:
			}
		})
		victims <- e.start()
		return e.controller
	}
	first := crash(loseAnswer)
	e.ApplyWorkflow("w", `
tasks:
- {name: each, forEach: [1, 2, 3], duration: {a: auto}}
- {name: last, dependsOn: [each], duration: {a: auto}, command: [sh, -c, "`+gate.WaitScript()+`"]}`)
	<-first.Done
	p.inject(nil)
	e.start()
	e.AwaitTask("w", "last", "Running")
	e.kill()
	gate.Open()
	<-crash(func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
		refuse(w, apierrors.NewInternalError(errors.New("injected")))
	}).Done
	p.inject(nil)
	e.start()
	e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	e.expectSamples(e.history("w").TaskHistory("each").A, 3)
	e.expectSamples(e.history("w").TaskHistory("last").A, 1)
}

func TestBrokenHistoryStopsNoRun(t *testing.T) {
	e := idle(t)
	e.interpose().inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		if strings.Contains(r.URL.Path, "/durationhistories/forbidden") {
			refuse(w, apierrors.NewForbidden(v1alpha1.GroupVersion.WithResource("durationhistories").GroupResource(), "forbidden", errors.New("injected")))
		} else {
			pass.ServeHTTP(w, r)
		}
	})
	e.start()
	const task = "\ntasks: [{name: t, duration: {a: 1s, b: 5s}}]"
	e.duopool(0, "run", e.file("w.yaml", harness.WorkflowYAML("damaged", "history: damaged"+task)+`---
apiVersion: duopool.io/v1alpha1
kind: DurationHistory
metadata: {name: damaged}
spec: {tasks: [{name: t, a: [{duration: auto}, {duration: 1h}]}]}`))
	e.ExpectContains(e.AwaitEvent("HistoryUnusable"), "spec.tasks[0].a[0].duration")
	if wf := e.Workflow("damaged"); harness.StatusOfTask(wf, "t").Pool != v1alpha1.PoolB || wf.Status.Plan.Makespan != "5s" {
		t.Errorf("the sound sample was not used: %+v", wf.Status)
	}
	e.ApplyWorkflow("forbidden", "history: forbidden"+task)
	e.AwaitPhase("forbidden", v1alpha1.WorkflowSucceeded)
}

func TestTransfersAndTheirBytesAreLearned(t *testing.T) {
	e := running(t)
	if !kubelet.RunsContainersInSandbox() {
		t.Skip("tasks cannot be given files here")
	}
	e.ApplyWorkflow("w", e.newStores().spec()+`
tasks:
- {name: make, script: "head -c 5000 /dev/zero > f", produces: [{name: f, path: f}], duration: {a: auto}}
- {name: use, command: ["true"], consumes: [{from: "${{ tasks.make.files.f }}", path: /given}], duration: {b: auto}}`)
	e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	learned := e.history("w")
	crossings := learned.Samples(history.SampleListKey{Subject: history.Transfer})
	if len(crossings) != 1 || crossings[0].Size != 5000 || learned.TaskHistory("use").B[0].Size != 5000 || learned.TaskHistory("make").A[0].ProducedBytes != 5000 {
		t.Fatalf("learned %+v", learned)
	}
	e.PatchWorkflow("w", `{"spec":{"runID":"2"}}`)
	wf := e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	if p := wf.Status.Plan; p.Makespan.Parse()-p.TimeOnA.Parse()-p.TimeOnB.Parse() != crossings[0].Duration.Parse() {
		t.Errorf("the plan %+v does not count the transfer's %s", p, crossings[0].Duration)
	}
}
