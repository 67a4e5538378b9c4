package integration

import (
	"fmt"
	"strings"
	"testing"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/manifest"
	"github.com/duopool/duopool/test/harness"
)

type verdict string

const (
	valid        verdict = "valid"
	bySchema     verdict = "refused by the schema"
	byController verdict = "Invalid"
	// byDryRun is the one kind of mistake that the CLI cannot see.
	byDryRun verdict = "Invalid after a dry run"
)

const oneTask = "tasks: [{name: a, duration: {a: 1s}}]\n"

func withPod(fields string) string { return oneTask + "templates: [{name: t, " + fields + "}]" }

func withContainer(fields string) string {
	return withPod("pod: {spec: {containers: [{name: main, " + fields + "}]}}")
}

func withTask(fields string) string { return "tasks: [{name: a, " + fields + "}]" }

var specs = []struct {
	spec    string
	verdict verdict
	// says is in the CLI's message and in the cluster's.
	says string
}{
	{oneTask, valid, ""},
	{`tasks: [{name: "no", duration: {a: "0", b: 1.5h30m}}, {name: "123", duration: {b: .5µs}, dependsOn: ["no", "no"]}]`, valid, ""},
	{withTask("duration: {a: 1s, b: null}, env: [{name: N.x, valueFrom: {fieldRef: {fieldPath: metadata.name}}}]"), valid, ""},
	{oneTask + `pools: {a: {pricePerHour: "0"}, b: {pricePerHour: "2.5", slots: 1, fallbackAfter: 0s}}`, valid, ""},
	{withPod("pod: {metadata: {creationTimestamp: null}, spec: {containers: [{name: c, image: x}]}}, onB: {spec: {containers: [{name: c, $patch: delete}, {name: d, image: z}]}}"), valid, ""},

	{"parameters: [{name: p, value: [1, {k: null}]}, {name: q, value: false}]\n" + withTask(`forEach: [1], when: true, parallelism: "${{ 1 }}", inputs: {i: [1]}, duration: {a: "${{ item }}s"}`), valid, ""},
	{withTask(`duration: {a: 1s}, args: ["${{ only text"]`), valid, ""},

	{"timeout: 1h", bySchema, "spec.tasks"},
	{withTask("duration: {a: 1s}, outputs: [{name: o, path: /o, format: XML}]"), bySchema, "spec.tasks[0].outputs[0].format"},
	{oneTask + "scheduledAt: tomorrow", bySchema, "spec.scheduledAt"},
	{"tasks: []", bySchema, "spec.tasks"},
	{oneTask + "templates: []", bySchema, "spec.templates"},
	{withTask("duration: {a: 1d}"), bySchema, "spec.tasks[0].duration.a"},
	{withTask("duration: {a: 5}"), bySchema, "spec.tasks[0].duration.a"},
	{withTask("duration: {a: 0}"), bySchema, "spec.tasks[0].duration.a"},
	{withTask("duration: {a: -1s}"), bySchema, "spec.tasks[0].duration.a"},
	{withTask(`duration: {a: 1s, b: ""}`), bySchema, "spec.tasks[0].duration.b"},
	{withTask("duration: {a: 1s}, dependOn: [b]"), bySchema, "spec.tasks[0].dependOn"},
	{withTask("duration: {a: 1s}, retries: 101"), bySchema, "spec.tasks[0].retries"},
	{withTask("duration: {a: 1s}, command: [sleep, 5]"), bySchema, "spec.tasks[0].command[1]"},
	{withTask("duration: {a: 1s}, args: [null]"), bySchema, "spec.tasks[0].args[0]"},
	{"tasks: [{name: no, duration: {a: 1s}}]", bySchema, "spec.tasks[0].name"},
	{"tasks: [{name: 123, duration: {a: 1s}}]", bySchema, "spec.tasks[0].name"},
	{"tasks: [{name: a/b, duration: {a: 1s}}]", bySchema, "spec.tasks[0].name"},
	{"tasks: [{name: " + strings.Repeat("x", 64) + ", duration: {a: 1s}}]", bySchema, "spec.tasks[0].name"},
	{oneTask + "failurePolicy: Ignore", bySchema, "spec.failurePolicy"},
	{oneTask + "runID: 2", bySchema, "spec.runID"},
	{oneTask + "pools: {b: {slots: 0}}", bySchema, "spec.pools.b.slots"},
	{oneTask + "pools: {b: {slots: 99999999999}}", bySchema, "spec.pools.b.slots"},
	{oneTask + "pools: {b: {slots: 1000001}}", bySchema, "spec.pools.b.slots"},
	{oneTask + `pools: {b: {pricePerHour: "2"}}`, bySchema, "both pools or for neither"},
	{oneTask + `pools: {a: {pricePerHour: "$1"}, b: {pricePerHour: "2"}}`, bySchema, "spec.pools.a.pricePerHour"},
	{withPod("pod: busybox"), bySchema, "spec.templates[0].pod"},

	{"tasks: [{name: a}]", valid, ""},
	{withTask("cache: {maxAge: 1d}"), bySchema, "spec.tasks[0].cache.maxAge"},
	{withTask("locks: [{name: db, slots: 0}]"), bySchema, "spec.tasks[0].locks[0].slots"},
	{withTask("locks: [{slots: 2}]"), bySchema, "spec.tasks[0].locks[0].name"},
	{withTask("approval: {}, command: [x]"), byController, "spec.tasks[0].command"},
	{withTask("object: {manifest: {kind: Job}}"), byController, "spec.tasks[0].object.manifest.apiVersion"},
	{withTask("http: {url: example.com}"), byController, "spec.tasks[0].http.url"},
	{withTask("duration: {a: 99999999999999999999h}"), byController, "spec.tasks[0].duration.a"},
	{withTask("duration: {a: 1s}, timeout: 0s"), byController, "spec.tasks[0].timeout"},
	{withTask("duration: {a: 1s}, template: stop"), byController, `did you mean "step"`},
	{withTask("duration: {a: 1s}, dependsOn: [a]"), byController, "a -> a"},
	{withTask("duration: {a: 1s}, env: [{name: X, valueFrom: {resourceFieldRef: {divisor: '1e-999999999'}}}]"), byController, "divisor"},
	{"tasks: [{name: a, duration: {a: 1s}}, {name: a, duration: {a: 1s}}]", byController, "spec.tasks[1].name"},
	{"tasks: [{name: fetch, duration: {a: 1s}}, {name: b, dependsOn: [fecth], duration: {a: 1s}}]", byController, `did you mean "fetch"`},
	{"tasks: [{name: a, duration: {a: 1s}}, {name: b, inputDelays: [{from: a}], duration: {a: 1s}}]", byController, "spec.tasks[1].inputDelays[0].from"},
	{"tasks: [{name: a, dependsOn: [b], duration: {a: 1s}}, {name: b, dependsOn: [a], duration: {a: 1s}}]", byController, "dependency cycle"},
	{withTask(`duration: {a: "${{ 1 }}s"}`), byController, "spec.tasks[0].duration.a"},
	{oneTask + `timeout: "${{ 1 }}s"` + "\nparameters: [{name: p, value: 1}]", byController, "spec.timeout"},
	{oneTask + "parameters: [{name: p}]", byController, "spec.parameters[0].value"},
	{oneTask + "from: other", byController, "spec.tasks"},
	{withTask(`duration: {a: 1s}, script: "echo ${{ workflow.nmae }}"`), byController, `did you mean "name"`},
	{withTask("duration: {a: 1s}, forEach: 3"), byController, "spec.tasks[0].forEach"},
	{withContainer("imag: x"), byController, "spec.templates[0].pod.spec.containers[0].imag"},
	{withContainer("image: x, ports: http"), byController, "spec.templates[0].pod.spec.containers[0].ports"},
	{withContainer("image: x, resources: {limits: {memory: lots}}"), byController, "limits[memory]"},
	{withPod("pod: {spec: {nodeName: gpu-1, containers: [{name: c, image: x}]}}"), byController, "spec.templates[0].pod.spec.nodeName"},
	{withPod("pod: {spec: {containers: [{name: c, image: x}]}}, onA: {spec: {nodeName: gpu-1}}"), byController, "spec.templates[0].onA.spec.nodeName"},
	{withPod("pod: {spec: {containers: [{name: c, image: x}]}}, onB: {spec: {containers: [{image: z}]}}"), byController, "spec.templates[0].onB"},
	{withPod("pod: {spec: {restartPolicy: Always, containers: [{name: c, image: x}]}}"), byController, "retries"},

	{"parameters: [{name: p, value: nope}]\n" + withContainer(`image: x, imagePullPolicy: "${{ params.p }}"`), byDryRun, "imagePullPolicy"},
	{withContainer("command: [x]"), byDryRun, "spec.templates[0].pod.spec.containers[0].image"},
	{withContainer("image: x, volumeMounts: [{name: v, mountPath: /v}]"), byDryRun, "volumeMounts[0].name"},
	{withContainer("image: x, env: [{name: X, valueFrom: {}}]"), byDryRun, "spec.templates[0].pod.spec.containers[0].env[0].valueFrom"},
	{withTask("duration: {a: 1s}, env: [{name: X, valueFrom: {fieldRef: {fieldPath: nope}}}]"), byDryRun, "spec.tasks[0].env[0].valueFrom"},
}

// All the specs share one controller, so this also shows that no Workflow stops another.
func TestSchemaControllerAndCLIAgree(t *testing.T) {
	e := running(t)
	for i, c := range specs {
		name := fmt.Sprintf("w%d", i)
		text := harness.WorkflowYAML(name, c.spec+"\nsuspend: "+fmt.Sprint(c.verdict == valid))
		docs, err := (&manifest.File{Name: name, Text: text}).Documents()
		e.Must(err)
		problems := docs[0].Workflow(manifest.CheckOptions{}).Diagnostics
		if offline := c.verdict == bySchema || c.verdict == byController; offline != (len(problems) > 0) {
			t.Errorf("%s is %s, but the CLI says %v", c.spec, c.verdict, problems)
		} else if offline {
			e.ExpectContains(fmt.Sprint(problems), c.says)
		}

		out, err := e.TryKubectl(text, "create", "-f", "-")
		switch {
		case (err != nil) != (c.verdict == bySchema):
			t.Errorf("%s is %s, but kubectl says %s", c.spec, c.verdict, out)
		case err != nil:
			e.ExpectContains(out, c.says)
		case c.verdict == valid:
			e.AwaitPhase(name, v1alpha1.WorkflowSuspended)
		default:
			e.ExpectContains(harness.ReadyMessage(e.AwaitPhase(name, v1alpha1.WorkflowInvalid)), c.says)
		}
	}
	e.PodRecorder.ExpectPodCounts(map[string]int{})
}
