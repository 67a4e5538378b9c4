package dag

import (
	"fmt"
	"strings"
	"testing"

	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

func TestTaskIsPlannedOnlyWhereItsPodFits(t *testing.T) {
	const (
		plain, both = "containers: [{name: m}]", "a: 1s, b: 1s"
		gpu         = "containers: [{name: m, resources: {limits: {nvidia.com/gpu: 1}}}]"
		byKey       = "{a: {selector: {matchLabels: {cpu: 'y'}}}, b: {selector: {matchLabels: {gpu: 'y'}}}}"
	)
	terms := func(expressions ...string) string {
		return plain + ", affinity: {nodeAffinity: {requiredDuringSchedulingIgnoredDuringExecution: {nodeSelectorTerms: [{matchExpressions: [{key: duopool.io/pool, " +
			strings.Join(expressions, "}]}, {matchExpressions: [{key: duopool.io/pool, ") + "}]}]}}}"
	}
	for _, c := range []struct{ pools, pod, onB, duration, runsOn, says string }{
		{"", plain, "", both, "AB", ""},
		{"", plain, gpu, both, "AB", ""},
		{"", plain + ", nodeSelector: {zone: x}", "", both, "AB", ""},
		{"", plain + ", nodeSelector: {duopool.io/pool: B}", "", both, "B", "pod.spec.nodeSelector"},
		{"", plain + ", nodeSelector: {duopool.io/pool: B}", "", "b: 1s", "B", ""},
		{"", plain + ", nodeSelector: {duopool.io/pool: B}", "", "a: 1s", "", "spec.tasks[0].duration.a"},
		{"", plain, "nodeSelector: {duopool.io/pool: A}", both, "A", "onB.spec.nodeSelector"},
		{"", terms("operator: NotIn, values: [A]"), "", both, "B", "affinity"},
		{"", terms("operator: In, values: [A]", "operator: Exists"), "", both, "AB", ""},
		{"", terms("operator: DoesNotExist"), "", both, "", "affinity"},
		{"", gpu, "", both, "B", "containers[0].resources: Forbidden: asks for nvidia.com/gpu"},
		{"", gpu, "", "a: 1s", "A", "may never start"},
		{"a: {resources: {limits: {nvidia.com/gpu: 1}}}", gpu, "", both, "AB", ""},
		{byKey, plain + ", nodeSelector: {gpu: 'y'}", "", both, "B", "selects the nodes of pool B"},
	} {
		nodePools, err := pools.Parse([]byte(c.pools))
		if err != nil {
			t.Fatal(err)
		}
		d, said := Build(parse(t, fmt.Sprintf("templates: [{name: t, pod: {spec: {%s}}, onB: {spec: {%s}}}]\ntasks: [{name: a, duration: {%s}}]", c.pod, c.onB, c.duration)), nodePools)
		runsOn := ""
		for _, pool := range []placement.Pool{placement.A, placement.B} {
			if d != nil && d.Tasks[0].CanRunOn(pool) {
				runsOn, said = runsOn+pool.String(), d.Warnings
			}
		}
		if runsOn != c.runsOn || !strings.Contains(fmt.Sprint(said), c.says) || (c.says == "") != (len(said) == 0) {
			t.Errorf("%+v: runs on %q, with %v", c, runsOn, said)
		}
	}
}

func TestVariablesOfAPatchAndItsPodReferToEachOther(t *testing.T) {
	d := build(t, parse(t, `
tasks: [{name: a, duration: {b: 1s}}]
templates:
- name: t
  pod: {spec: {containers: [{name: m, env: [{name: TOP, value: /}, {name: ROOT, value: $(TOP)data}, {name: DEVICE, value: cpu}, {name: OUT, value: $(CACHE)/$(DEVICE)}]}]}}
  onB: {spec: {containers: [{name: m, env: [{name: CACHE, value: $(ROOT)/cuda}, {name: DEVICE, value: cuda}]}]}}`))
	values := map[string]string{}
	for _, env := range d.Tasks[0].Template.On[placement.B].Spec.Containers[0].Env {
		for name, value := range values {
			env.Value = strings.ReplaceAll(env.Value, "$("+name+")", value)
		}
		values[env.Name] = env.Value
	}
	if len(values) != 5 || values["OUT"] != "/data/cuda/cuda" {
		t.Errorf("got %v", values)
	}
}
