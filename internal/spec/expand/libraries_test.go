package expand

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/pools"
)

const common = `parameters: [{name: channel, value: ops}, {name: team}, {name: unread}]
templates: [{name: t, pod: {spec: {containers: [{name: m, image: shared, command: [send]}]}}}]
graphs:
- name: notify
  inputs: [{name: text, type: string}, {name: times, type: integer, minimum: 1, default: 1}, {name: to, default: "${{ params.channel }}"}]
  tasks: [{name: post, graph: post, inputs: {words: "${{ inputs.text }} to ${{ inputs.to }} x${{ inputs.times + 1 }}"}}]
  outputs: [{name: id, value: "${{ tasks.post.outputs.id }}"}]
- name: post
  inputs: [{name: words}]
  tasks: [{name: send, args: ["${{ inputs.words }}"], outputs: [{name: out, stdout: true}]}]
  outputs: [{name: id, value: "${{ tasks.send.outputs.out }}"}]
- {name: page, tasks: [{name: send, args: ["${{ params.team }}"]}]}
- {name: broken, tasks: [{name: send, args: ["${{ nope }}"]}]}
- {name: loop, tasks: [{name: on, uses: {template: other, graph: back}}]}`

func checkWithLibraries(t *testing.T, spec string) (*Pipeline, field.ErrorList) {
	libraries := map[string]string{
		"WorkflowTemplate common": strings.Replace(common, "name: on,", "name: 'on',", 1), "WorkflowTemplate other": "graphs: [{name: back, tasks: [{name: a, uses: {template: common, graph: post}, inputs: {words: x}}]}]",
		"ClusterWorkflowTemplate common": "graphs: [{name: audit, tasks: [{name: a, args: [cluster]}]}]",
	}
	return New(&v1alpha1.Workflow{}, parse(t, spec), Options{Pools: pools.Default(), FindLibrary: func(kind, name string) (*v1alpha1.Library, error) {
		if name == "unreadable" {
			return nil, nil
		} else if text, found := libraries[kind+" "+name]; found {
			return NewLibrary(kind, name, 1, parse(t, text)), nil
		}
		return nil, errors.New("it is missing")
	}})
}

func TestLibraryRunsWithItsOwnPodsParametersAndGraphs(t *testing.T) {
	p, errs := checkWithLibraries(t, `parameters: [{name: channel, value: mine}, {name: team, value: vision}]
graphs: [{name: post, tasks: [{name: mine, QUICK}]}]
tasks:
- {name: tell, uses: {template: common, graph: notify}, inputs: {text: "${{ params.channel }}", times: "2"}}
- {name: page, uses: {template: common, graph: page}}
- {name: audit, uses: {template: common, graph: audit, cluster: true}}
- {name: last, args: ["${{ tasks.tell.outputs.id }}"], QUICK}`)
	if len(errs) > 0 {
		t.Fatal(errs)
	}
	g := runToEnd(p, func(*dag.Task) string { return "42" })
	for name, want := range map[string]string{"tell.post.send": "shared [mine to ops x3]", "page.send": "shared [vision]", "audit.a": " [cluster]", "last": " [42]"} {
		if task, _ := taskOf(t, g, name); fmt.Sprint(task.Template.On[0].Spec.Containers[0].Image, " ", task.Spec.Args) != want {
			t.Errorf("%s has the args %q, want %q", name, task.Spec.Args, want)
		}
	}
	if outputs := g.OutputsAsJSON(); !p.Settings().Learns || len(p.Libraries) != 2 || string(outputs["tell"]["id"]) != `"42"` {
		t.Errorf("it learns: %t, uses %d libraries, and has the outputs %s", p.Settings().Learns, len(p.Libraries), outputs)
	}
}

func TestMistakesInUsesAndTypesNameTheirCause(t *testing.T) {
	const notify = "uses: {template: common, graph: notify}, "
	for fields, want := range map[string]string{
		"uses: {template: absent, graph: g}":                `uses.template: Invalid value: "absent": it is missing`,
		"uses: {template: common, graph: notfy}":            `the WorkflowTemplate common has no graph of this name; did you mean "notify"`,
		"uses: {template: common, graph: loop}":             "form a cycle: other -> common -> other",
		"uses: {template: common, graph: broken}":           "WorkflowTemplate/common.spec.graphs[3].tasks[0].args[0]",
		"uses: {template: common, graph: page}":             "give the Workflow a parameter of that name",
		"uses: {template: common}":                          "uses: Required",
		notify + "graph: g, inputs: {text: a}":              "remove one of the two",
		notify + "inputs: {text: a}, image: i":              "image: Forbidden",
		notify + "inputs: {}":                               "inputs[text]: Required value: the graph notify of common needs",
		notify + "inputs: {text: a, tims: 1}":               `did you mean "times"`,
		notify + "inputs: {text: a, times: 0}, when: false": "inputs[times]: Forbidden: the input times of the graph notify must be at least 1",
		notify + "inputs: {text: '${{ params.epochs }}'}":   "the input text of the graph notify must be a string",
		"args: ['${{ params.epochs + \"s\" }}']":            "no matching overload",
		"args: ['${{ params.epochs.count }}']":              "has no field",
		"when: '${{ params.env }}'":                         "must give true or false, but gives string",
		"forEach: '${{ params.rate }}'":                     "must give a list, but gives double",
		"when: '${{ params.env == 1 }}'":                    "declared type",
		"args: ['${{ params.rate * 2.0 }}', '${{ params.sites[0] }}', '${{ params.limits.cpu }}'], forEach: '${{ params.sites }}'": "",
		"uses: {template: unreadable, graph: g}, inputs: {any: 1}}, {name: b, args: ['${{ tasks.a.outputs.any }}']":                "",
	} {
		_, errs := checkWithLibraries(t, `parameters: [{name: epochs, type: integer, value: 3}, {name: env, enum: [dev], value: dev}, {name: rate, type: number, value: 1},
  {name: sites, type: array, value: [a]}, {name: limits, type: object, value: {cpu: 1}}]
tasks: [{name: a, `+fields+"}]")
		if (want == "") != (len(errs) == 0) || !strings.Contains(fmt.Sprint(errs), want) {
			t.Errorf("%s: got %v, want %q", fields, errs, want)
		}
	}
}

func TestWorkflowFromATemplateKeepsToItsTypesAndAddsFinallyTasks(t *testing.T) {
	template := parse(t, "parameters: [{name: unused, value: 1}, {name: epochs, type: integer}]\ntasks: [{name: a}]\nfinally: [{name: tidy}]")
	if _, errs := MergeWithTemplate(parse(t, "from: t\nparameters: [{name: epochs, value: three}]"), template); len(errs) != 1 || errs[0].Field != "spec.parameters[0].value" {
		t.Errorf("got %v", errs)
	}
	merged, _ := MergeWithTemplate(parse(t, "from: t\nparameters: [{name: epochs, value: '20 '}]\nfinally: [{name: mine, dependsOn: [absent]}]"), template)
	_, errs := New(&v1alpha1.Workflow{}, merged, Options{})
	if len(errs) != 1 || !MoveErrorToOwnFinally(errs[0], template) || errs[0].Field != "spec.finally[0].dependsOn[0]" || string(ParameterValues(merged)["epochs"].Raw) != "20" {
		t.Errorf("got %v", errs)
	}
}
