package dag

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

const photos = `
runID: "1"
pools: {b: {startup: 5s}}
templates:
- name: step
  pod: {spec: {volumes: [{name: v, emptyDir: {}}], containers: [{name: app, image: busybox, resources: {limits: {cpu: 1}}}]}}
  onB: {spec: {containers: [{name: helper, image: proxy}]}}
tasks:
- name: index
  dependsOn: [embed, fetch]
  duration: {a: 1s}
- name: embed
  dependsOn: [fetch]
  duration: {a: 20s, b: 1s}
  inputDelays: [{from: fetch, aToB: 4s}]
  env: [{name: NODE, valueFrom: {fieldRef: {fieldPath: spec.nodeName}}}]
- name: fetch
  command: [sleep, "2"]
  duration: {a: 2s}
  outputDelay: {aToB: 3s, bToA: 2s}
`

func parse(t *testing.T, text string) *v1alpha1.WorkflowSpec {
	t.Helper()
	spec := &v1alpha1.WorkflowSpec{}
	if err := yaml.UnmarshalStrict([]byte(text), spec); err != nil {
		t.Fatal(err)
	}
	return spec
}

func build(t *testing.T, spec *v1alpha1.WorkflowSpec) *DAG {
	t.Helper()
	d, errs := Build(spec, pools.Default())
	if len(errs) > 0 {
		t.Fatal(errs)
	}
	return d
}

func TestBuild(t *testing.T) {
	d := build(t, parse(t, photos))
	const s = int64(time.Second)
	want := []placement.Edge{{From: 1, To: 0}, {From: 2, To: 0, Delay: [2]int64{3 * s, 2 * s}}, {From: 2, To: 1, Delay: [2]int64{4 * s, 0}}}
	if diff := cmp.Diff(want, d.Edges); diff != "" {
		t.Error(diff)
	}
	if d.Tasks[1].Time != [2]int64{20 * s, 6 * s} || d.Tasks[2].CanRunOn(placement.B) || !slices.Equal(d.TopologicalOrder(), []int{2, 1, 0}) {
		t.Errorf("tasks %+v in the order %v", d.Tasks, d.TopologicalOrder())
	}
	if onB := d.Tasks[0].Template.On[placement.B]; len(onB.Spec.Containers) != 2 || onB.Spec.Containers[onB.Main].Name != "app" {
		t.Errorf("a container that the patch added became the task: %+v", onB)
	}
}

func TestAllMistakesAreFoundAtOnce(t *testing.T) {
	_, errs := Build(parse(t, `
templates: [{name: t, pod: {spec: {containers: [{name: m, imgae: x}]}}}]
tasks:
- {name: a, dependsOn: [c], duration: {a: 1d}}
- {name: b, dependsOn: [a, nobody]}
- {name: c, dependsOn: [b], duration: {a: 1s}}`), nil)
	got := errs.ToAggregate().Error()
	for _, want := range []string{`imgae: Forbidden: unknown field; did you mean "image"?`, "a day is 24h", "tasks[1].dependsOn[1]", "a -> b -> c"} {
		if !strings.Contains(got, want) && (want != "a -> b -> c" || !strings.Contains(got, "b -> c -> a")) {
			t.Errorf("want %q in %s", want, got)
		}
	}
}

func TestDeepChainNeedsNoRecursion(t *testing.T) {
	spec := parse(t, photos)
	spec.Tasks = make([]v1alpha1.Task, 100_000)
	for i := range spec.Tasks {
		spec.Tasks[i] = v1alpha1.Task{Name: fmt.Sprint(i), Duration: v1alpha1.PoolDurations{A: "1s"}, DependsOn: []string{fmt.Sprint((i + 1) % len(spec.Tasks))}}
	}
	if _, errs := Build(spec, pools.Default()); len(errs) != 1 || !strings.Contains(errs[0].Detail, "(99980 more)") {
		t.Fatalf("got %.300s", fmt.Sprint(errs))
	}
	spec.Tasks[0].DependsOn = nil
	if order := build(t, spec).TopologicalOrder(); order[0] != 0 || order[len(order)-1] != 1 {
		t.Errorf("the order runs from %d to %d", order[0], order[len(order)-1])
	}
}

// Users' statuses hold these. If this test fails, an upgrade would rerun their tasks: mend the code, not the test.
func TestFingerprintsNeverChange(t *testing.T) {
	if diff := cmp.Diff([]string{"3ff703b09314c4cd", "c274c5e3f3fc8daf", "cefa2e455b3591a3"}, build(t, parse(t, photos)).Fingerprints()); diff != "" {
		t.Error(diff)
	}
}

func TestWhatAFingerprintCovers(t *testing.T) {
	before := build(t, parse(t, photos)).Fingerprints()
	for _, c := range []struct{ old, new, reruns string }{
		{`runID: "1"`, `runID: "2"`, "index embed fetch"},
		{"image: busybox", "image: alpine", "index embed fetch"},
		{"image: proxy", "image: envoy", "index embed fetch"},
		{"emptyDir: {}", "emptyDir: {medium: Memory}", "index embed fetch"},
		{`command: [sleep, "2"]`, `args: [sleep, "2"]`, "index embed fetch"},
		{`[sleep, "2"]`, `[sleep2]`, "index embed fetch"},
		{"spec.nodeName", "metadata.name", "index embed"},
		{"[embed, fetch]", "[embed]", "index"},
		{"[embed, fetch]", "[fetch, embed, fetch]", ""},
		{"name: step", "name: renamed", ""},
		{"{a: 20s, b: 1s}", "{b: 9s}\n  retries: 3\n  timeout: 1h", ""},
		{"aToB: 3s", "aToB: 9s", ""},
		{"startup: 5s", "slots: 2", ""},
	} {
		d := build(t, parse(t, strings.Replace(photos, c.old, c.new, 1)))
		var reruns []string
		for i, fingerprint := range d.Fingerprints() {
			if fingerprint != before[i] {
				reruns = append(reruns, d.Tasks[i].Spec.Name)
			}
		}
		if got := strings.Join(reruns, " "); got != c.reruns {
			t.Errorf("%s to %s reruns %q, want %q", c.old, c.new, got, c.reruns)
		}
	}
	spec := parse(t, photos)
	spec.Templates[0].OnB.Raw = []byte(`{ "spec": {"containers": [{"name": "h\u0065lper", "image": "proxy"}]} }`)
	if !slices.Equal(build(t, spec).Fingerprints(), before) {
		t.Error("the spelling of the JSON changed a fingerprint")
	}
}

func TestTaskStatusFitsItsAllowance(t *testing.T) {
	raw, err := json.Marshal(v1alpha1.TaskStatus{
		Pool: "A", Phase: v1alpha1.TaskSucceeded, Fingerprint: strings.Repeat("f", 16), Generation: 999999, Attempt: 99999, Failures: 101,
		Disruptions: 11, PlannedStart: "87599h59m59.999s", FinishedAt: new(metav1.NowMicro()),
	})
	if size := len(raw) + len(","); err != nil || size > taskStatusBytes {
		t.Errorf("%d bytes, over the allowance of %d: %v", size, taskStatusBytes, err)
	}
}
