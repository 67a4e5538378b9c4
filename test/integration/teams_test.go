package integration

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

func (e *env) library(kind, name, word string) {
	e.Helper()
	e.duopool(0, "run", e.file("library.yaml", fmt.Sprintf(`apiVersion: duopool.io/v1alpha1
kind: %s
metadata: {name: %s}
spec:
  graphs:
  - name: say
    inputs: [{name: count, type: integer, default: 1}]
    tasks: [{name: echo, image: busybox, cache: {}, command: [echo, %s, "${{ inputs.count }}"], outputs: [{name: out, stdout: true}]}]
    outputs: [{name: out, value: "${{ tasks.echo.outputs.out }}"}]`, kind, name, word)))
}

func TestRunKeepsTheVersionsOfItsLibraries(t *testing.T) {
	e := running(t)
	gate, global := e.NewTaskGate("first"), e.Namespace.Namespace
	spec := `tasks:
- {name: first, command: ` + gate.WaitCommandYAML() + `}
- {name: local, dependsOn: [first], uses: {template: common, graph: say}, inputs: {count: 2}}
- {name: global, dependsOn: [first], uses: {template: ` + global + `, graph: say, cluster: true}}`
	e.library(v1alpha1.ClusterWorkflowTemplateKind, global, "global")
	e.ApplyWorkflow("w", spec)
	e.ExpectContains(harness.ReadyMessage(e.AwaitPhase("w", v1alpha1.WorkflowInvalid)), `spec.tasks[1].uses.template: Invalid value: "common": no WorkflowTemplate in this namespace`)
	e.library(v1alpha1.WorkflowTemplateKind, "common", "old")
	e.AwaitTask("w", "first", "Running")
	e.kill()
	e.library(v1alpha1.WorkflowTemplateKind, "common", "new")
	gate.Open()
	e.start()
	e.duopool(0, "wait", "w")
	e.ExpectContains(e.says(0, "outputs", "w"), "local out: old 2", "global.echo out: global 1")
	e.ExpectContains(e.says(0, "history", "w"), "local.echo")

	e.duopool(0, "retry", "w", "--latest")
	e.duopool(0, "wait", "w")
	e.PodRecorder.ExpectPodCounts(map[string]int{"first": 1, "local.echo": 2, "global.echo": 1})
	e.ApplyWorkflow("again", spec)
	e.expectCachedFrom("again", map[string]string{"local.echo": "w", "global.echo": "w"})

	// An edit that fits only a changed library makes the run take that library.
	renamed := "---\n{apiVersion: duopool.io/v1alpha1, kind: WorkflowTemplate, metadata: {name: common}, spec: {graphs: [{name: tell, tasks: [{name: a, image: i, command: ['true']}]}]}}\n---\n"
	e.ExpectContains(e.says(0, "run", e.file("same.yaml", renamed+harness.WorkflowYAML("again", spec))), "keeps the version of common")
	edited := e.file("edited.yaml", renamed+harness.WorkflowYAML("again", strings.Replace(spec, "graph: say}, inputs: {count: 2}", "graph: tell}", 1)))
	e.ExpectContains(e.says(0, "run", edited, "--dry-run", "--force-conflicts"), "would run 1 task", "local.a")
	e.ExpectContains(e.says(0, "run", edited, "--force-conflicts"), "takes the latest", "again: Succeeded")

	e.ExpectContains(e.says(0, "list", "clustertemplates"), global)
	e.duopool(0, "delete", "template/common", "clustertemplate/"+global)
	e.ExpectContains(e.says(0, "outputs", "w", "local", "out"), "new 2")
}

func TestTypesAreCheckedBeforeAnythingStarts(t *testing.T) {
	e := running(t)
	e.duopool(0, "run", filepath.Join(e.Root, "examples", "features", "shared.yaml"))
	e.ExpectContains(e.says(1, "run", "--from", "fit", "-p", "epochs=three", "-p", "env=prdo"), "epochs must be an integer", `did you mean "prod"`)
	const wrong = "from: fit\nparameters: [{name: epochs, value: 0}]"
	e.MustKubectl("apply", "-f", e.file("w.yaml", "apiVersion: duopool.io/v1alpha1\nkind: Workflow\nmetadata: {name: w}\nspec:\n  "+strings.ReplaceAll(wrong, "\n", "\n  ")))
	e.ExpectContains(harness.ReadyMessage(e.AwaitPhase("w", v1alpha1.WorkflowInvalid)), "spec.parameters[0].value", "must be at least 1")
	e.MustKubectl("apply", "-f", e.file("c.yaml", `apiVersion: duopool.io/v1alpha1
kind: CronWorkflow
metadata: {name: c}
spec: {schedule: "@every 1s", workflowSpec: {from: fit, parameters: [{name: env, value: prdo}], finally: [{name: mine, uses: {template: common, graph: notify}, inputs: {text: bye}}]}}`))
	e.awaitSchedule("TemplateUnavailable")
	e.ExpectContains(e.says(0, "list", "schedules", "-o", "json"), "spec.workflowSpec.parameters[0].value", "must be one of dev, prod")
	if len(e.runs()) > 1 || len(e.Pods()) > 0 {
		t.Fatal("something has started")
	}
	e.MustKubectl("patch", "dcw", "c", "--type=merge", "-p", `{"spec":{"concurrencyPolicy":"Forbid","workflowSpec":{"parameters":null}}}`)
	e.AwaitPod("mine.post", 1, nil)
	e.ExpectContains(e.says(0, "list", "-l", v1alpha1.LabelWorkflowTemplate+"=fit"), "c-")
}

func TestDryRunChangesNothingAndTellsTheTruth(t *testing.T) {
	e := running(t)
	file := func(limits string) string {
		return e.file("w.yaml", harness.WorkflowYAML("w", `templates:
- {name: cpu, pod: {spec: {containers: [{name: m, image: busybox, command: ['true']}]}}}
- {name: big, pod: {spec: {containers: [{name: m, image: busybox, command: ['true'], resources: {limits: {`+limits+`}}}]}}}
tasks:
- {name: list, duration: {a: 1s}, template: cpu, script: "echo [1, 2]", outputs: [{name: out, stdout: true, format: JSON}]}
- {name: sweep, template: big, forEach: "${{ tasks.list.outputs.out }}", duration: {b: 1h}}`))
	}
	e.ExpectContains(e.says(0, "run", file(""), "--dry-run"), "w would run 2 tasks", "it is new", "not known yet")
	e.ExpectContains(e.says(0, "list"), "No Workflow")
	e.MustKubectl("apply", "-f", file(""))
	e.duopool(0, "wait", "w")
	e.ExpectContains(e.says(0, "run", file(""), "--dry-run"), "would run 0 tasks, and keep 3")
	version := e.Workflow("w").Generation
	e.ExpectContains(e.says(0, "run", file("memory: 1Gi"), "--dry-run"), "would run 2 tasks, and keep 1", "2h on pool B", "sweep.1 B 1h 3600 changed: template")
	if e.Workflow("w").Generation != version {
		t.Fatal("a dry run has changed the Workflow")
	}
	e.duopool(0, "run", file("memory: 1Gi"))
	e.PodRecorder.ExpectPodCounts(map[string]int{"list": 1, "sweep.0": 2, "sweep.1": 2})
}

func TestScriptsGetJSONAndExitCodes(t *testing.T) {
	e := running(t)
	gate := e.NewTaskGate("a")
	e.template("t", `parameters: [{name: id, type: string}]
tasks: [{name: a, args: ["${{ params.id }}"], script: "`+gate.WaitScript()+`; printf '%s%9000s' $1 end", outputs: [{name: big, stdout: true}]}]`)
	stdout, _ := e.duopool(0, "run", "--from", "t", "-p", "id=007", "--label", "team=vision", "--detach", "-o", "json")
	var run struct {
		Name       string
		Labels     map[string]string
		Parameters map[string]string
	}
	e.Must(json.Unmarshal([]byte(stdout), &run))
	if run.Labels["team"] != "vision" || run.Labels[v1alpha1.LabelWorkflowTemplate] != "t" || run.Parameters["id"] != "007" {
		t.Errorf("got %s", stdout)
	}
	e.ExpectContains(e.says(3, "wait", run.Name, "--timeout", "100ms"), "the time is up")
	gate.Open()
	e.ExpectContains(e.says(0, "wait", run.Name, "--timeout", "4m"), "Succeeded")
	e.ExpectContains(e.says(0, "status", run.Name), "Parameters: id=007")
	if value, _ := e.duopool(0, "outputs", run.Name, "a", "big"); value != fmt.Sprintf("007%9000s\n", "end") {
		t.Errorf("got %d bytes", len(value))
	}
	expectJSON := func(commands ...string) {
		for _, command := range commands {
			if stdout, _ := e.duopool(0, append(strings.Fields(strings.ReplaceAll(command, "RUN", run.Name)), "-o", "json")...); !json.Valid([]byte(stdout)) {
				t.Errorf("%s prints %.200s", command, stdout)
			}
		}
	}
	expectJSON("status RUN", "status RUN --attempts", "wait RUN", "outputs RUN", "logs RUN", "list", "list templates", "list histories", "history RUN", "savings", "version")
	e.duopool(0, "delete", run.Name)
	expectJSON("status RUN", "wait RUN", "outputs RUN", "list --deleted")
}
