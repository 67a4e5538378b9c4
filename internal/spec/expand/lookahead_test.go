package expand

import (
	"fmt"
	"strings"
	"testing"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/pools"
)

const listing = "parameters: [{name: p, value: {lr: 1}}, {name: word, value: w}]\ntasks:\n- {name: list, outputs: [{name: out, stdout: true, format: JSON}], QUICK}\n"

// verdict returns "error: ", "warning: " or "valid", and the messages.
func verdict(t *testing.T, spec string) string {
	t.Helper()
	p, errs := check(t, strings.ReplaceAll(spec, "RESULT", `"${{ tasks.list.outputs.out }}"`))
	switch {
	case len(errs) > 0:
		return fmt.Sprint("error: ", errs)
	case len(p.Warnings) > 0:
		return fmt.Sprint("warning: ", p.Warnings)
	}
	return "valid"
}

func expectVerdicts(t *testing.T, cases map[string]string) {
	t.Helper()
	for rest, want := range cases {
		kind, message, _ := strings.Cut(want, ": ")
		if got := verdict(t, listing+rest); !strings.HasPrefix(got, kind) || !strings.Contains(got, message) {
			t.Errorf("%s:\ngot %s\nwant %s", rest, got, want)
		}
	}
}

func TestExpressionsThatNeedNoResultAreCheckedBeforeTheRun(t *testing.T) {
	const graph = "\ngraphs: [{name: g, inputs: [{name: v}, {name: r}], tasks: [{name: x, args: ['${{ inputs.v.rate }}', '${{ inputs.r.any }}'], QUICK}]}]"
	expectVerdicts(t, map[string]string{
		`- {name: b, forEach: [{lr: 1}], args: ["${{ item.rate }}", RESULT], QUICK}`:                     "error: no such key: rate",
		`- {name: b, args: ["${{ params.p.rate }} ${{ tasks.list.outputs.out }}"], QUICK}`:               "error: spec.tasks[1].args[0]",
		`- {name: b, forEach: RESULT, args: ["${{ params.p.rate }}"], QUICK}`:                            "error: no such key: rate",
		`finally: [{name: b, args: ["${{ params.p.rate }}"], QUICK}]`:                                    "error: no such key: rate",
		`- {name: b, graph: g, inputs: {v: {lr: 1}, r: RESULT}}` + graph:                                 "error: no such key: rate",
		`- {name: b, when: RESULT, args: ["${{ params.p.rate }}"], QUICK}`:                               "warning: no such key: rate",
		`- {name: b, graph: g, inputs: {v: {rate: 1}, r: RESULT}}` + graph:                               "valid",
		`- {name: b, forEach: RESULT, args: ["${{ item.rate }} ${{ 1 / index }}"], QUICK}`:               "valid",
		`- {name: b, forEach: [{}], when: "${{ has(item.x) }}", args: ["${{ item.x }}", RESULT], QUICK}`: "valid",
	})
}

func TestExportsThatWouldOverwriteEachOther(t *testing.T) {
	export := func(fields, path, to string) string {
		return fmt.Sprintf("- {name: b, %s produces: [{name: r, path: %q, to: %q}], QUICK}", fields, path, to)
	}
	inGraph := func(to string) string {
		return "- {name: b, forEach: [1, 2], graph: g, inputs: {i: '${{ item }}'}}\ngraphs:\n- name: g\n  inputs: [{name: i}]\n  tasks:\n  " + export("", "/r.csv", to)
	}
	expectVerdicts(t, map[string]string{
		export("forEach: [1, 2],", "/r.csv", "s3://b/results/"):           "error: s3://b/results/r.csv",
		export("forEach: RESULT,", "/r.csv", "s3://b/${{ params.word }}"): "error: s3://b/w",
		export("forEach: [1, 3],", "/r.csv", "s3://b/${{ item % 2 }}"):    "error: s3://b/1",
		inGraph("s3://b/r"): "error: only the last",
		export("forEach: [1, 2],", "/out/", "s3://b/results/"):                                                               "warning: files of one name",
		export("", "/r.csv", "s3://b/r") + "\n" + strings.Replace(export("", "/r.csv", "s3://b/r"), "name: b", "name: c", 1): "warning: spec.tasks[1] exports",
		inGraph("s3://b/${{ inputs.i }}"):                                                                                    "valid",
		export("forEach: RESULT,", "/r.csv", "s3://b/${{ item }}"):                                                           "valid",
		export("forEach: [1, 2],", "/${{ item }}.csv", "s3://b/results/"):                                                    "valid",
		export("forEach: [1, 2], when: '${{ item == 1 }}',", "/r.csv", "s3://b/r"):                                           "valid",
	})
}

func TestARunUnderWayIsNotRefused(t *testing.T) {
	spec := parse(t, listing+`- {name: b, args: ["${{ params.p.rate }} ${{ tasks.list.outputs.out }}"], QUICK}`)
	running := &v1alpha1.Workflow{Status: v1alpha1.WorkflowStatus{Phase: v1alpha1.WorkflowRunning, StartedAt: &metav1.MicroTime{}}}
	if _, errs := New(running, spec, Options{Pools: pools.Default()}); len(errs) > 0 {
		t.Error(errs)
	}
}

func TestWarningsAboutValues(t *testing.T) {
	const noCommand = "\ntemplates: [{name: t, pod: {spec: {containers: [{name: m, image: '${{ inputs.?image.orValue(\"x\") }}'}]}}}]"
	expectVerdicts(t, map[string]string{
		`finally: [{name: b, args: [RESULT], QUICK}]`:                                                              "warning: out has no default",
		`finally: [{name: b, args: ["${{ tasks.list.outputs.?out.orValue(0) }}"], QUICK}]`:                         "valid",
		`finally: [{name: b, when: "${{ workflow.phase == 'Succeeded' }}", args: [RESULT], QUICK}]`:                "valid",
		`- {name: b, outputs: [{name: v, value: "${{ 0 }}"}], QUICK}`:                                              "warning: add format: JSON",
		`- {name: b, outputs: [{name: v, value: RESULT}], QUICK}`:                                                  "warning: add format: JSON",
		`- {name: b, outputs: [{name: v, value: "${{ params.word }}"}, {name: w, value: 1, format: Text}], QUICK}`: "valid",
		`- {name: b, inputs: {image: i}, outputs: [{name: v, value: x}], QUICK}` + noCommand:                       "warning: runs its image's entrypoint",
		`- {name: b, inputs: {imgae: i}, QUICK}` + noCommand:                                                       `warning: no task gives an input named "image"`,
	})
}

func TestOptionalInputGivesItsFallback(t *testing.T) {
	g := valid(t, `
templates: [{name: t, pod: {spec: {containers: [{name: m, image: '${{ inputs.?image.orValue("usual") }}-${{ has(inputs.image) }}'}]}}}]
tasks: [{name: a, inputs: {image: special}, QUICK}, {name: b, QUICK}]`).InitialGraph()
	for name, want := range map[string]string{"a": "special-true", "b": "usual-false"} {
		if task, _ := taskOf(t, g, name); task.Template.On[0].Spec.Containers[0].Image != want {
			t.Errorf("%s: got %s", name, task.Template.On[0].Spec.Containers[0].Image)
		}
	}
}

func TestFloatsAndValuesReachTheirReader(t *testing.T) {
	g := runToEnd(valid(t, listing+`
- {name: b, outputs: [{name: ratio, value: "${{ tasks.list.outputs.out.right / tasks.list.outputs.out.all }}", format: JSON, default: 0}], QUICK}
- {name: c, when: "${{ tasks.b.outputs.ratio > 0.8 }}", args: ["${{ tasks.list.outputs.out.all }}"], QUICK}`),
		func(*dag.Task) string { return `{"right": 90.0, "all": 100.0}` })
	if task, node := taskOf(t, g, "c"); node.Kind != Pod || task.Spec.Args[0] != "100" {
		t.Errorf("got %+v", node)
	}
	b, _ := g.Index("b")
	if values, defaults := g.OutputsDefinedInSpec(b); values["ratio"] != "0.9" || defaults["ratio"] != "0" {
		t.Errorf("got %v and %v", values, defaults)
	}
}
