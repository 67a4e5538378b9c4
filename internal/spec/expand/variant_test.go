package expand

import (
	"strings"
	"testing"

	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
)

const specWithVariants = `
parameters: [{name: tag, value: v1}, {name: epochs, value: 10}, {name: secret, value: hunter2}, {name: unread, value: 1}, {name: sites, value: [north]}]
templates: [{name: t, pod: {spec: {containers: [{name: m, image: "fit:${{ params.tag }}", command: [run]}]}}}]
tasks:
- {name: first, outputs: [{name: o, path: /o}], duration: {a: auto}}
- {name: site, forEach: "${{ params.sites }}", dependsOn: [first], graph: g, inputs: {count: "${{ params.epochs }}", later: "${{ tasks.first.outputs.o }}"}}
graphs:
- name: g
  inputs: [{name: count}, {name: later}]
  tasks: [{name: train, script: "fit ${{ inputs.count }} ${{ inputs.later }} ${{ params.secret }}", duration: {a: auto}}]`

func variantOfLastTask(t *testing.T, spec string) dag.TaskVersionArgsAndItem {
	t.Helper()
	wf := &v1alpha1.Workflow{}
	if err := yaml.UnmarshalStrict([]byte(spec), &wf.Spec); err != nil {
		t.Fatal(err)
	}
	pipeline, errs := New(wf, &wf.Spec, Options{})
	if len(errs) > 0 {
		t.Fatal(errs)
	}
	tasks := pipeline.InitialGraph().Tasks
	return *tasks[len(tasks)-1].Variant
}

func TestEachChangeShowsInItsOwnPartOfAVariant(t *testing.T) {
	before := variantOfLastTask(t, specWithVariants)
	if before.Item != "north" || !strings.HasPrefix(before.Arguments, "epochs=10 secret=#") || strings.Contains(before.Arguments, "hunter2") {
		t.Errorf("got %+v", before)
	}
	for _, c := range []struct{ from, to, want string }{
		{"value: v1", "value: v2", "version"},
		{`"fit $`, `"fit --fast $`, "version"},
		{"command: [run]", "command: [walk]", "version"},
		{"value: 10", "value: 1", "arguments"},
		{"name: train,", "name: train, args: [x],", "arguments"},
		{"[north]", "[south]", "item"},
		{"[north]", "[south, north]", ""},
		{"unread, value: 1", "unread, value: 2", ""},
		{"name: train,", "name: train, retries: 3,", ""},
	} {
		after, got := variantOfLastTask(t, strings.Replace(specWithVariants, c.from, c.to, 1)), ""
		for part, differs := range map[string]bool{"version": after.Version != before.Version, "arguments": after.Arguments != before.Arguments, "item": after.Item != before.Item} {
			got += map[bool]string{true: part}[differs]
		}
		if got != c.want {
			t.Errorf("%s changed %q, want %q", c.to, got, c.want)
		}
	}
}

// Histories store these hashes, so they must never change.
func TestAFixedGraphHasTheVariantOfADynamicOne(t *testing.T) {
	const spec = `
templates: [{name: t, pod: {spec: {containers: [{name: m, image: fit, command: [run]}]}}}]
tasks: [{name: train, args: [x], duration: {a: auto}}]`
	want := dag.TaskVersionArgsAndItem{Version: "83f647d6", Arguments: "05992fff"}
	for _, more := range []string{"", "\nparameters: [{name: p, value: 1}]"} {
		if got := variantOfLastTask(t, spec+more); got != want {
			t.Errorf("got %+v", got)
		}
	}
}
