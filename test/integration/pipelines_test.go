package integration

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

func (e *env) slices() []v1alpha1.WorkflowSlice {
	e.Helper()
	list := &v1alpha1.WorkflowSliceList{}
	e.Must(e.Client.List(e.Context(), list, client.InNamespace(e.Namespace.Namespace)))
	return list.Items
}

func TestExamplesRun(t *testing.T) {
	e := running(t)
	survey := filepath.Join(e.Root, "examples", "survey.yaml")
	e.ExpectContains(e.says(0, "run", survey, "-p", "dense=false"), "plot (3 items)", "total summary north has 18 trees")
	e.ExpectContains(e.says(0, "status", "survey", "--open", "plot"), "plot.birch.densify - Omitted", "plot.chestnut.count trees 8")
	e.ExpectContains(e.says(0, "logs", "survey", "notify"), "survey: Succeeded")
	// Only the task that reads the site, and the finally task, run again.
	e.ExpectContains(e.says(0, "run", survey, "-p", "dense=false", "-p", "site=$(HOME) ${{ 1 }}"), "summary $(HOME) ${{ 1 }} has 18 trees")
	e.PodRecorder.ExpectPodCounts(map[string]int{"list": 1, "plot.alder.count": 1, "plot.birch.count": 1, "plot.chestnut.count": 1, "total": 2, "notify": 2})

	e.duopool(0, "run", filepath.Join(e.Root, "examples", "tuning.yaml"))
	e.ExpectContains(e.says(1, "run", "--from", "tuning"), "-p target=VALUE")
	e.ExpectContains(e.says(1, "run", "--from", "tunning"), `did you mean "tuning"`)
	e.duopool(0, "run", "--from", "tuning", "-p", "target=20", "--name", "once")
	e.ExpectContains(e.says(0, "logs", "once"), "[tune.again.again.train] 12", "[report] loss 12 for 20")
	e.ExpectContains(e.says(0, "list"), "once Succeeded 4/4", "survey Succeeded")
	e.ExpectContains(e.says(0, "list", "schedules"), "nightly-tuning 0 3 * * * Europe/Lisbon")
	e.duopool(0, "delete", "once", "survey", "template/tuning", "schedule/nightly-tuning")
	e.ExpectContains(e.says(0, "list"), "No Workflow")
	e.Eventually("the pods and slices to go", func() bool { return len(e.Pods())+len(e.slices()) == 0 })
}

func TestLargeOutputsSurviveARestart(t *testing.T) {
	e := running(t)
	gate := e.NewTaskGate("read")
	e.ApplyWorkflow("w", `
failurePolicy: Continue
tasks:
- name: write
  forEach: ${{ lists.range(6) }}
  script: head -c 196608 /dev/urandom | base64 | tr -d '\n' | tee big | cksum
  outputs: [{name: big, path: big}, {name: sum, stdout: true}]
  duration: {a: 1s}
- {name: wait, dependsOn: [write], duration: {a: 1s}, command: `+gate.WaitCommandYAML()+`}
- name: read
  dependsOn: [wait]
  forEach: ${{ tasks.write.outputs.big }}
  script: test "$(printf %s ${{ shellQuote(item) }} | cksum)" = ${{ shellQuote(tasks.write.outputs.sum[index]) }}
  duration: {a: 1s}
- {name: missing, outputs: [{name: result, path: nowhere}], duration: {a: 1s}}
- {name: huge, script: "head -c 262145 /dev/zero", outputs: [{name: zeros, stdout: true}], duration: {a: 1s}}`)
	e.AwaitTask("w", "wait", "Running")
	if log := e.says(0, "logs", "w", "write.0"); !strings.HasSuffix(log, " 262144") {
		t.Errorf("the log is %.200s", log)
	}
	e.kill()
	e.MustKubectl("delete", "pods", "-l", "duopool.io/task!=wait", "--wait=false")
	gate.Open()
	e.start()
	wf := e.AwaitPhase("w", v1alpha1.WorkflowFailed)
	e.ExpectContains(wf.Status.Progress, "13/15")
	e.ExpectContains(harness.StatusOfTask(wf, "missing").Message, "output result", "give the output a default")
	e.ExpectContains(harness.StatusOfTask(wf, "huge").Message, "output zeros", "256 KiB")
	if shown := e.says(0, "status", "w", "--open", "write.5"); len(shown) < 256<<10 {
		t.Errorf("status shows only %s", shown)
	}
}

func TestRunThatOutgrowsItsStatus(t *testing.T) {
	e := running(t)
	gate := e.NewTaskGate("last")
	e.ApplyWorkflow("w", `
tasks:
- name: each
  forEach: ${{ lists.range(4000) }}
  when: ${{ item % 1333 == 1332 }}
  itemName: "${{ item }}${{ item % 1333 == 1332 ? '' : '`+strings.Repeat("x", 240)+`' }}"
  command: [echo, "${{ item }}"]
  outputs: [{name: o, stdout: true}]
  duration: {a: 1s}
- {name: wait, dependsOn: [each], duration: {a: 1s}, command: `+gate.WaitCommandYAML()+`}
- {name: last, dependsOn: [wait], duration: {a: 1s}, command: [echo, "${{ tasks.each.outputs.o.filter(o, o != null) }}"]}`)
	e.AwaitPod("wait", 1, harness.FirstContainerRunning)
	e.kill()
	gate.Open()
	e.start()
	wf := e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	e.PodRecorder.ExpectPodCounts(map[string]int{"each.1332": 1, "each.2665": 1, "each.3998": 1, "wait": 1, "last": 1})
	e.ExpectContains(e.says(0, "logs", "w", "last"), `["1332","2665","3998"]`)
	e.ExpectContains(e.says(0, "status", "w"), "each (4000 items) A 3/3 Succeeded")
	if len(wf.Status.Slices) == 0 {
		t.Fatal("it has no slices")
	}
	e.Eventually("the old slices to go", func() bool { return len(e.slices()) == len(wf.Status.Slices) })

	// With a slice lost, nothing runs again unasked.
	e.kill()
	lost := e.slices()[0]
	e.Must(e.Client.Delete(t.Context(), &lost))
	e.PatchWorkflow("w", `{"spec":{"timeout":"9h"}}`)
	e.start()
	e.ExpectContains(harness.ReadyMessage(e.AwaitPhase("w", v1alpha1.WorkflowInvalid)), lost.Name, "restore it")
	lost.ObjectMeta = metav1.ObjectMeta{Namespace: lost.Namespace, Name: lost.Name, Labels: lost.Labels}
	e.Must(e.Client.Create(t.Context(), &lost))
	e.AwaitWorkflow("w", "its state to be whole", func(wf *v1alpha1.Workflow) bool { return wf.Status.Phase == v1alpha1.WorkflowSucceeded })
	e.PodRecorder.ExpectPodCounts(map[string]int{"each.1332": 1, "each.2665": 1, "each.3998": 1, "wait": 1, "last": 1})
}

func TestRunKeepsTheVersionOfItsTemplate(t *testing.T) {
	e := running(t)
	gate := e.NewTaskGate("first")
	template := func(version string) {
		text := harness.WorkflowYAML("t", fmt.Sprintf(`
parameters: [{name: who, value: nobody}]
tasks:
- {name: first, duration: {a: 1s}, command: %s}
- {name: second, dependsOn: [first], duration: {a: 1s}, command: [echo, "%s for ${{ params.who }}"]}`, gate.WaitCommandYAML(), version))
		e.MustKubectl("apply", "-f", e.file("t.yaml", strings.Replace(text, "kind: Workflow", "kind: WorkflowTemplate", 1)))
	}
	e.MustKubectl("apply", "-f", e.file("w.yaml", "---\n{apiVersion: duopool.io/v1alpha1, kind: Workflow, metadata: {name: w}, spec: {from: t, parameters: [{name: who, value: me}]}}"))
	e.ExpectContains(harness.ReadyMessage(e.AwaitPhase("w", v1alpha1.WorkflowInvalid)), "spec.from", "no WorkflowTemplate")
	template("old")
	e.AwaitTask("w", "first", "Running")
	e.kill()
	template("new")
	gate.Open()
	e.start()
	e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	e.ExpectContains(e.says(0, "logs", "w", "second"), "old for me")
	e.PatchWorkflow("w", `{"spec":{"parameters":[{"name":"who","value":"you"}]}}`)
	e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	e.ExpectContains(e.says(0, "logs", "w", "second"), "old for you")
	e.PatchWorkflow("w", `{"spec":{"runID":"2"}}`)
	e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	e.ExpectContains(e.says(0, "logs", "w", "second"), "new for you")
	e.PodRecorder.ExpectPodCounts(map[string]int{"first": 2, "second": 3})
}

func TestAnyTextCanNameAnItem(t *testing.T) {
	e := running(t)
	marker := filepath.Join(t.TempDir(), "ran")
	names := fmt.Sprintf(`["a b", "A/B", "\e[2J", "日本", %q, %q]`, "'; touch "+marker+" #", strings.Repeat("x", 200))
	e.ApplyWorkflow("w", `tasks: [{name: each, forEach: `+names+`, itemName: "${{ item }}", script: "printf %s ${{ shellQuote(item) }}", outputs: [{name: o, stdout: true}], duration: {a: 1s}}]`)
	for _, task := range e.AwaitPhase("w", v1alpha1.WorkflowSucceeded).Status.Tasks {
		if task.Name != "each."+(*task.Outputs)["o"] {
			t.Errorf("%q gave %q", task.Name, *task.Outputs)
		}
	}
	e.ExpectContains(e.says(0, "status", "w", "--all"), "each.a b", "each.日本")
	if _, err := os.Stat(marker); err == nil {
		t.Error("a value ran as code")
	}
}
