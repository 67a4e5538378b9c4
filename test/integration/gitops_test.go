package integration

import (
	"net/http"
	"path/filepath"
	"testing"

	kstatus "github.com/fluxcd/cli-utils/pkg/kstatus/status"
	lua "github.com/yuin/gopher-lua"
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

func TestApplyingAgainChangesNothing(t *testing.T) {
	e := running(t)
	for name, how := range map[string]string{"server": "--server-side=true", "client": "--server-side=false"} {
		file := e.file("w.yaml", harness.WorkflowYAML(name, `
pools: {a: {pricePerHour: "0.10"}, b: {pricePerHour: "2.50"}}
tasks: [{name: `+name+`, duration: {a: 90s, b: 0.5m}, env: [{name: X, valueFrom: {fieldRef: {fieldPath: metadata.name}}}]}]`))
		e.MustKubectl("apply", how, "-f", file)
		before := e.AwaitPhase(name, v1alpha1.WorkflowSucceeded)
		e.MustKubectl("diff", how, "-f", file)
		e.MustKubectl("apply", how, "-f", file)
		if after := e.Workflow(name); after.ResourceVersion != before.ResourceVersion {
			t.Errorf("%s changed the Workflow", how)
		}
	}
	e.PodRecorder.ExpectPodCounts(map[string]int{"server": 1, "client": 1})
}

func TestFluxAndArgoCDReadEachPhase(t *testing.T) {
	e := idle(t)
	expect := func(name string, flux kstatus.Status, argo string) {
		t.Helper()
		object := &unstructured.Unstructured{}
		object.SetGroupVersionKind(v1alpha1.GroupVersion.WithKind(v1alpha1.WorkflowKind))
		e.Must(e.Client.Get(t.Context(), e.Key(name), object))
		result, err := kstatus.Compute(object)
		e.Must(err)
		if health := e.argoHealth("health.lua", object); result.Status != flux || health != argo {
			t.Errorf("%v: got %s and %s, want %s and %s", object.Object["status"], result.Status, health, flux, argo)
		}
	}
	e.ApplyWorkflow("w", manual+oneTask)
	expect("w", kstatus.InProgressStatus, "Progressing")
	e.interpose().inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		if r.URL.Query().Has("dryRun") {
			refuse(w, apierrors.NewServiceUnavailable("injected"))
		} else {
			pass.ServeHTTP(w, r)
		}
	})
	e.start()
	e.AwaitPhase("w", v1alpha1.WorkflowPending)
	expect("w", kstatus.InProgressStatus, "Progressing")
	e.proxy.inject(nil)

	for _, step := range []struct {
		do    func()
		phase v1alpha1.WorkflowPhase
		flux  kstatus.Status
		argo  string
	}{
		{func() { e.bound("a", 1) }, v1alpha1.WorkflowRunning, kstatus.InProgressStatus, "Progressing"},
		{func() { e.PatchWorkflow("w", `{"spec":{"suspend":true}}`) }, v1alpha1.WorkflowSuspended, kstatus.InProgressStatus, "Suspended"},
		{func() { e.report(e.bound("a", 1), exited(corev1.PodFailed, 1, "Error")) }, v1alpha1.WorkflowFailed, kstatus.FailedStatus, "Degraded"},
		{func() { e.PatchWorkflow("w", `{"spec":{"runID":"2","cancel":true}}`) }, v1alpha1.WorkflowCancelled, kstatus.FailedStatus, "Degraded"},
		{func() { e.PatchWorkflow("w", `{"spec":{"timeout":"0s"}}`) }, v1alpha1.WorkflowInvalid, kstatus.FailedStatus, "Degraded"},
		{func() {
			e.PatchWorkflow("w", `{"spec":{"timeout":null,"cancel":null,"suspend":null}}`)
			e.report(e.AwaitPod("a", 1, func(p *corev1.Pod) bool { return p.Status.Phase == corev1.PodPending && p.Spec.NodeName != "" }), succeeded())
		}, v1alpha1.WorkflowSucceeded, kstatus.CurrentStatus, "Healthy"},
	} {
		step.do()
		e.AwaitPhase("w", step.phase)
		expect("w", step.flux, step.argo)
	}
	// An edit that no controller has seen is not healthy either.
	e.kill()
	e.PatchWorkflow("w", `{"spec":{"runID":"3"}}`)
	expect("w", kstatus.InProgressStatus, "Progressing")
}

func TestFluxAndArgoCDReadASchedule(t *testing.T) {
	e := idle(t)
	expect := func(flux kstatus.Status, argo string) {
		t.Helper()
		e.Eventually("the schedule to be "+argo, func() bool {
			object := &unstructured.Unstructured{}
			object.SetGroupVersionKind(v1alpha1.GroupVersion.WithKind(v1alpha1.CronWorkflowKind))
			e.Must(e.Client.Get(t.Context(), e.Key("c"), object))
			result, err := kstatus.Compute(object)
			e.Must(err)
			return result.Status == flux && e.argoHealth("cron-health.lua", object) == argo
		})
	}
	e.schedule("schedule: 0 0 29 2 *", oneTask)
	expect(kstatus.InProgressStatus, "Progressing")
	e.start()
	expect(kstatus.CurrentStatus, "Healthy")
	e.schedule("schedule: 0 0 29 2 *\nsuspend: true", oneTask)
	expect(kstatus.CurrentStatus, "Suspended")
	e.schedule("schedule: 0 0 29 2 *", "tasks: [{name: a, dependsOn: [b]}]")
	expect(kstatus.FailedStatus, "Degraded")
	e.ExpectContains(e.AwaitEvent("InvalidSpec"), "spec.workflowSpec.tasks[0].dependsOn")
}

// argoHealth runs the script in Argo CD's interpreter, with only the base library open.
func (e *env) argoHealth(script string, object *unstructured.Unstructured) string {
	e.Helper()
	state := lua.NewState(lua.Options{SkipOpenLibs: true})
	defer state.Close()
	lua.OpenBase(state)
	state.SetGlobal("obj", toLua(state, object.Object))
	e.Must(state.DoFile(filepath.Join(e.Root, "config", "argocd", script)))
	if state.GetField(state.Get(-1), "message").String() == "" {
		e.Error("the health has no message")
	}
	return state.GetField(state.Get(-1), "status").String()
}

func toLua(state *lua.LState, value any) lua.LValue {
	table := state.NewTable()
	switch value := value.(type) {
	case string:
		return lua.LString(value)
	case int64:
		return lua.LNumber(value)
	case bool:
		return lua.LBool(value)
	case []any:
		for _, item := range value {
			table.Append(toLua(state, item))
		}
	case map[string]any:
		for key, item := range value {
			table.RawSetString(key, toLua(state, item))
		}
	}
	return table
}
