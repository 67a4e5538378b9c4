package integration

import (
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"k8s.io/apimachinery/pkg/api/meta"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/controllers"
	"github.com/duopool/duopool/test/harness"
)

// schedule applies the CronWorkflow c, with fields of its own and a spec as harness.WorkflowYAML takes it.
func (e *env) schedule(fields, spec string) {
	e.Helper()
	_, workflowSpec, _ := strings.Cut(harness.WorkflowYAML("w", spec), "spec:")
	text := "apiVersion: duopool.io/v1alpha1\nkind: CronWorkflow\nmetadata: {name: c}\nspec:" + strings.ReplaceAll("\n"+fields+"\nworkflowSpec:"+workflowSpec, "\n", "\n  ")
	e.MustKubectl("apply", "--server-side", "-f", e.file("c.yaml", text))
}

func (e *env) runs() []v1alpha1.Workflow {
	e.Helper()
	list := &v1alpha1.WorkflowList{}
	e.Must(e.Client.List(e.Context(), list, client.InNamespace(e.Namespace.Namespace)))
	return list.Items
}

func (e *env) awaitSchedule(reason string) {
	e.Helper()
	e.Eventually("the schedule to say "+reason, func() bool {
		cw := &v1alpha1.CronWorkflow{}
		e.Must(e.Client.Get(e.Context(), e.Key("c"), cw))
		ready := meta.FindStatusCondition(cw.Status.Conditions, v1alpha1.ConditionReady)
		return ready != nil && ready.Reason == reason
	})
}

// The controller dies just after it has created a run, and the run is deleted before the next one starts.
func TestNoTickRunsTwiceAcrossACrash(t *testing.T) {
	e := idle(t)
	var creations atomic.Int32
	var crashing atomic.Bool
	e.interpose().inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		if r.Method == http.MethodPost && strings.HasSuffix(r.URL.Path, "/workflows") {
			creations.Add(1)
			if crashing.Load() {
				pass.ServeHTTP(httptest.NewRecorder(), r)
				<-r.Context().Done()
				return
			}
		}
		pass.ServeHTTP(w, r)
	})
	e.schedule("schedule: 0 0 1 1 *", oneTask)
	e.MustKubectl("patch", "dcw", "c", "--subresource=status", "--type=merge", "-p", `{"status":{"lastScheduleTime":"2020-06-01T00:00:00Z"}}`)
	crashing.Store(true)
	e.start()
	e.Eventually("the run", func() bool { return len(e.runs()) == 1 })
	e.kill()
	crashing.Store(false)
	e.MustKubectl("delete", "dwf", "--all", "--wait=false")
	e.start()
	e.awaitSchedule("Scheduled")
	e.Eventually("the run to go", func() bool { return len(e.runs()) == 0 })
	e.schedule("schedule: 0 0 1 1 *\nsuspend: true", oneTask)
	e.awaitSchedule("Suspended")
	if creations.Load() != 1 {
		t.Errorf("%d runs were created", creations.Load())
	}

	// An uninstall in the same gap leaves no run that cannot be deleted.
	e.MustKubectl("patch", "dcw", "c", "--subresource=status", "--type=merge", "-p", `{"status":{"lastScheduleTime":"2020-06-01T00:00:00Z"}}`)
	crashing.Store(true)
	e.schedule("schedule: 0 0 1 1 *", oneTask)
	e.Eventually("another run", func() bool { return len(e.runs()) == 1 })
	e.kill()
	e.Must(controllers.ReleasePods(t.Context(), e.Config, []string{e.Namespace.Namespace}))
	e.MustKubectl("delete", "dwf", "--all", "--timeout=1m")
}

func TestScheduleForbidsReplacesAndKeepsHistory(t *testing.T) {
	e := running(t)
	gate := e.NewTaskGate("run")
	spec := fmt.Sprintf(`tasks: [{name: a, duration: {a: 1s}, command: %s, args: ["${{ workflow.scheduledAt }}"]}]`, gate.WaitCommandYAML())
	const every = "schedule: '@every 2s'\nsuccessfulJobsHistoryLimit: 1\nworkflowMetadata: {labels: {team: x}}\nconcurrencyPolicy: "
	e.schedule(every+"Forbid", spec)
	e.awaitSchedule("RunActive")
	first, pod := e.runs(), e.AwaitPod("a", 1, nil)
	if len(first) != 1 || first[0].Labels["team"] != "x" || pod.Spec.Containers[0].Args[0] != string(first[0].Spec.ScheduledAt) {
		t.Fatalf("got %+v, with a pod that has %s", first, pod.Spec.Containers[0].Args)
	}
	e.schedule(every+"Replace", spec)
	e.AwaitGone(pod)

	gate.Open()
	e.schedule(every+"Allow", spec)
	succeeded := map[string]bool{}
	e.Eventually("three runs to succeed", func() bool {
		for _, s := range e.PodRecorder.Pods() {
			if s.Succeeded != 0 {
				succeeded[s.Pod.Labels[v1alpha1.LabelWorkflow]] = true
			}
		}
		return len(succeeded) >= 3
	})
	e.schedule(every+"Allow\nsuspend: true", spec)
	e.awaitSchedule("Suspended")
	e.Eventually("one run of each outcome to be kept", func() bool {
		phases := map[v1alpha1.WorkflowPhase]int{}
		for _, run := range e.runs() {
			phases[run.Status.Phase]++
		}
		return maps.Equal(phases, map[v1alpha1.WorkflowPhase]int{v1alpha1.WorkflowSucceeded: 1, v1alpha1.WorkflowCancelled: 1})
	})
}

// template applies a WorkflowTemplate with a spec as harness.WorkflowYAML takes it.
func (e *env) template(name, spec string) {
	e.Helper()
	e.MustKubectl("apply", "-f", e.file("template.yaml", strings.Replace(harness.WorkflowYAML(name, spec), "kind: Workflow", "kind: WorkflowTemplate", 1)))
}

func TestForbidHoldsWhenItsTemplateComesLate(t *testing.T) {
	e := running(t)
	e.MustKubectl("apply", "-f", e.file("c.yaml", `---
{apiVersion: duopool.io/v1alpha1, kind: CronWorkflow, metadata: {name: c},
  spec: {schedule: "@every 1s", concurrencyPolicy: Forbid, workflowSpec: {from: late}}}`))
	e.awaitSchedule("TemplateUnavailable")
	e.template("late", manual+"tasks: [{name: a, duration: {a: 1h}}]")
	e.AwaitPod("a", 1, nil)
	e.awaitSchedule("RunActive")
	if runs := e.runs(); len(runs) != 1 {
		t.Errorf("got %d runs", len(runs))
	}
}

func TestReplaceWaitsForTheOldRunsFinally(t *testing.T) {
	e := running(t)
	gate := e.NewTaskGate("tidy")
	e.schedule("schedule: '@every 2s'\nconcurrencyPolicy: Replace", "tasks: [{name: a, duration: {a: 1h}, command: [sleep, '3600']}]\n"+
		"finally: [{name: tidy, duration: {a: 1s}, command: "+gate.WaitCommandYAML()+"}]")
	e.AwaitPod("tidy", 1, harness.FirstContainerRunning)
	e.awaitSchedule("Replacing")
	old := e.runs()
	if len(old) != 1 {
		t.Fatalf("got %d runs while the first tidies up", len(old))
	}
	gate.Open()
	e.Eventually("the next run", func() bool {
		return slices.ContainsFunc(e.runs(), func(run v1alpha1.Workflow) bool { return run.Name != old[0].Name })
	})
}

func TestCommandsActOnlyOnTheKindThatIsNamed(t *testing.T) {
	e := running(t)
	e.schedule("schedule: 0 0 1 1 *", oneTask)
	e.ApplyWorkflow("c", manual+"tasks: [{name: a, duration: {a: 1h}}]")
	e.template("c", oneTask)
	e.template("other", oneTask)
	for _, args := range [][]string{{"cancel", "schedule/c"}, {"retry", "template/c"}, {"logs", "schedule/c"}} {
		if _, complaint := e.duopool(2, args...); complaint == "" {
			t.Errorf("%s is refused with no word", args)
		}
	}
	e.duopool(0, "suspend", "schedule/c")
	e.awaitSchedule("Suspended")
	e.duopool(0, "resume", "schedule/c")
	e.awaitSchedule("Scheduled")
	if wf := e.Workflow("c"); wf.Generation != 1 {
		t.Errorf("the Workflow was changed to %+v", wf.Spec)
	}

	e.duopool(0, "run", "--from", "c", "--name", "build")
	e.duopool(1, "run", "--from", "other", "--name", "build")
	if from := e.Workflow("build").Spec.From; from != "c" {
		t.Errorf("the run is now of %s", from)
	}
	e.ExpectContains(e.says(0, "list"), "TOOK")
}
