package dag

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/internal/spec/pools"
)

func buildWithFlavors(t *testing.T, settings, fields string) (*DAG, field.ErrorList) {
	t.Helper()
	nodePools, err := pools.Parse([]byte(`
b:
  resources: {limits: {nvidia.com/gpu: 1}}
  defaultFlavor: big
  flavors:
  - {name: big, selector: {matchLabels: {kind: big}}}
  - {name: slice, resources: {limits: {nvidia.com/mig-1g.5gb: 1}}, selector: {matchLabels: {kind: slice}}}
  - {name: big-spot, spotOf: big, selector: {matchLabels: {kind: big-spot}}}`))
	if err != nil {
		t.Fatal(err)
	}
	if !strings.Contains(settings, "templates:") {
		settings += "\ntemplates: [{name: t, pod: {spec: {containers: [{name: m, command: [run], resources: {requests: {cpu: 1, memory: 1Gi}, limits: {cpu: 2}}}]}}}]"
	}
	return Build(parse(t, settings+"\ntasks: [{name: a, "+fields+"}]"), nodePools)
}

func TestWhichFlavorsATaskMayUse(t *testing.T) {
	const selectsSlices = "templates: [{name: t, pod: {spec: {nodeSelector: {kind: slice}, containers: [{name: m}]}}}]"
	for _, c := range []struct{ settings, fields, want string }{
		{"", "duration: {a: 9s, b: 1s}", "pool A 9s, flavor big 1s"},
		{"", "duration: {b: auto}", "flavor big auto, flavor slice auto"},
		{"", "duration: {b: 1s}, interruptible: true", "flavor big 1s, flavor big-spot 1s"},
		{"interruptible: true", "duration: {b: 1s}, interruptible: false", "flavor big 1s"},
		{"", "duration: {b: 1s}, retries: 3", "flavor big 1s"},
		{"interruptible: true", "flavors: [{name: slice, duration: 3s}]", "flavor slice 3s"},
		{"interruptible: true", "flavors: [{name: slice}, {name: big, duration: 2s}]", "flavor big 2s, flavor slice auto, flavor big-spot 2s"},
		{selectsSlices, "duration: {b: auto}", "flavor slice auto"},
	} {
		d, errs := buildWithFlavors(t, c.settings, c.fields)
		if len(errs) > 0 {
			t.Fatal(c, errs)
		}
		var got []string
		for f := range d.Tasks[0].Flavors() {
			got = append(got, fmt.Sprint(d.Flavors.Get(f.ID), " ", map[bool]string{true: "auto", false: time.Duration(f.Time).String()}[f.Learned]))
		}
		if strings.Join(got, ", ") != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}

func TestMistakesInFlavorsResourcesAndCheckpointsNameTheirField(t *testing.T) {
	const timed = "duration: {b: 1s}, "
	for fields, want := range map[string]string{
		"flavors: [{name: bgi}]":                                              `flavors[0].name: Invalid value: "bgi": no flavor has this name`,
		"flavors: [{name: other-thing}]":                                      "name one of big, slice, big-spot",
		"flavors: [{name: big}, {name: big}]":                                 "flavors[1].name: Invalid value: \"big\": duplicate",
		"flavors: [{name: big-spot}]":                                         "set interruptible: true, or name big",
		"flavors: [{name: big, duration: soon}]":                              "flavors[0].duration",
		"flavors: [{duration: 1s}]":                                           "flavors[0].name: Required",
		timed + "flavors: [{name: big}]":                                      "give duration or flavors, not both",
		timed + "resources: {requests: {cpu: auto}}":                          "requests[cpu]: Invalid value: \"auto\": must be a quantity",
		timed + "resources: {requests: {memory: 1e999999999x}}":               "must be a quantity",
		timed + "resources: {requests: {memroy: 1Gi}}":                        `did you mean "memory"`,
		timed + "resources: {requests: {cpu: 4}, limits: {cpu: 2}}":           "must be at most the limit of 2",
		timed + "resources: {requests: {cpu: 0.5, memory: auto}}":             "",
		timed + "checkpoint: {path: state}":                                   "checkpoint.path",
		timed + "checkpoint: {path: /state/, every: 1ms}":                     "checkpoint.every",
		timed + "checkpoint: {path: /s}, consumes: [{from: [], path: /s/in}]": "a folder of its own",
	} {
		_, errs := buildWithFlavors(t, "", fields)
		expectOnly(t, fields, errs, want)
	}
	_, errs := buildWithFlavors(t, "templates: [{name: t, pod: {spec: {containers: [{name: m}]}}, onFlavor: {slcie: {}}}]", "duration: {b: 1s}")
	expectOnly(t, "onFlavor", errs, "onFlavor[slcie]")
	_, errs = Build(parse(t, "templates: [{name: t, pod: {spec: {containers: [{name: m}]}}}]\ntasks: [{name: a, flavors: [{name: x}, {name: z}]}]"), pools.Default())
	expectOnly(t, "no flavors", errs, "which the CLI takes as --pools")
}

func TestATasksResourcesReplaceItsTemplates(t *testing.T) {
	for resources, want := range map[string]string{
		"{requests: {cpu: 4}}":            "cpu 4 to 4, 1Gi, width 1",
		"{limits: {cpu: 500m}}":           "cpu 500m to 500m, 1Gi, width 1",
		"{requests: {memory: auto}}":      "cpu 1 to 2, 1Gi, width 1",
		"{requests: {nvidia.com/gpu: 4}}": "cpu 1 to 2, 1Gi, width 4",
	} {
		d, errs := buildWithFlavors(t, "", "duration: {b: 1s}, resources: "+resources)
		if len(errs) > 0 {
			t.Fatal(errs)
		}
		r := d.Tasks[0].Template.On[1].Spec.Containers[0].Resources
		if got := fmt.Sprintf("cpu %s to %s, %s, width %d", r.Requests.Cpu(), r.Limits.Cpu(), r.Requests.Memory(), d.Tasks[0].Width(1)); got != want {
			t.Errorf("%s: got %s, want %s", resources, got, want)
		}
	}
}
