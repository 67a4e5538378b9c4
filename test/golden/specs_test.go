package golden

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/pools"
)

var epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// examples returns the first Workflow or WorkflowTemplate of each file in the examples folder.
func examples(t *testing.T) (all []*v1alpha1.Workflow) {
	paths, err := filepath.Glob("../../examples/*.yaml")
	if err != nil || len(paths) == 0 {
		t.Fatal("no examples", err)
	}
	for _, path := range paths {
		raw, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		wf := &v1alpha1.Workflow{}
		if err := yaml.Unmarshal(raw, wf); err != nil {
			t.Fatal(path, err)
		}
		wf.ObjectMeta = objectMeta(strings.TrimSuffix(filepath.Base(path), ".yaml"))
		for i, parameter := range wf.Spec.Parameters {
			if parameter.Value == nil {
				wf.Spec.Parameters[i].Value = &v1alpha1.Value{Raw: []byte("20")}
			}
		}
		all = append(all, wf)
	}
	return all
}

func objectMeta(name string) metav1.ObjectMeta {
	return metav1.ObjectMeta{Namespace: "team", Name: name, UID: types.UID("uid-" + name), Generation: 1, CreationTimestamp: metav1.NewTime(epoch)}
}

const templates = `
templates:
- {name: one, pod: {spec: {containers: [{name: main, image: task, command: [run]}]}}}
- {name: two, pod: {spec: {containers: [{name: main, image: task, command: [run]}]}}, onB: {spec: {containers: [{name: main, resources: {limits: {nvidia.com/gpu: 2}}}]}}}`

func workflowOf(t *testing.T, name, spec string) *v1alpha1.Workflow {
	wf := &v1alpha1.Workflow{ObjectMeta: objectMeta(name)}
	if err := yaml.UnmarshalStrict([]byte(spec+templates), &wf.Spec); err != nil {
		t.Fatalf("%v in\n%s", err, spec)
	}
	return wf
}

func compile(t *testing.T, wf *v1alpha1.Workflow, nodePools pools.Pools) *expand.Pipeline {
	pipeline, errs := expand.New(wf, &wf.Spec, expand.Options{Pools: nodePools})
	if len(errs) > 0 {
		t.Fatal(wf.Name, errs)
	}
	return pipeline
}

func poolsOf(t *testing.T, file string) pools.Pools {
	parsed, err := pools.Parse([]byte(file))
	if err != nil {
		t.Fatal(err)
	}
	return parsed
}

// dice makes the choices of one random spec.
type dice struct{ *rand.Rand }

func newDice(seed, stream uint64) dice { return dice{rand.New(rand.NewPCG(seed, stream))} }

func (d dice) oneOf(choices ...string) string { return choices[d.IntN(len(choices))] }

// sometimes returns text once in n calls, and otherwise nothing.
func (d dice) sometimes(n int, text string) string {
	if d.IntN(n) == 0 {
		return text
	}
	return ""
}

func (d dice) duration() string {
	onA, onB := 5+d.IntN(120), 3+d.IntN(40)
	both := fmt.Sprintf("duration: {a: %ds, b: %ds}", onA, onB)
	return d.oneOf(both, both, both, fmt.Sprintf("duration: {a: %ds}", onA), fmt.Sprintf("duration: {b: %ds}", onB))
}

func (d dice) settings() string {
	return fmt.Sprintf("pools: {a: {%s}, b: {%s}}\n", d.sometimes(2, fmt.Sprint("slots: ", 1+d.IntN(3))), d.sometimes(2, "fallbackAfter: 30s, ")+d.sometimes(2, fmt.Sprint("slots: ", 1+d.IntN(2)))) +
		d.sometimes(3, fmt.Sprintf("parallelism: %d\n", 1+d.IntN(3))) + d.sometimes(2, "failurePolicy: Continue\n") + d.sometimes(3, "spread: 30%\n") +
		d.sometimes(4, "pendingTimeout: 50s\n") + d.sometimes(8, "timeout: 3m\n") + d.sometimes(5, "maxPendingPods: 2\n") + d.sometimes(4, "maxFinishedPods: 2\n") +
		d.sometimes(5, "targetMakespan: 6m\n")
}

// fixedGraph returns a spec whose tasks are all listed. durations says what each task takes.
func (d dice) fixedGraph(durations func() string, templates ...string) string {
	spec := d.settings() + "tasks:\n"
	for i := range 2 + d.IntN(7) {
		var parents []string
		for _, parent := range d.Perm(i)[:min(i, d.IntN(3))] {
			parents = append(parents, fmt.Sprint("t", parent))
		}
		spec += fmt.Sprintf("- {name: t%d, template: %s, args: [v], dependsOn: [%s], retries: %d, %s%soutputDelay: {aToB: %ds, bToA: %ds}, %s}\n",
			i, d.oneOf(templates...), strings.Join(parents, ", "), d.IntN(4), d.sometimes(6, "allowFailure: true, "), d.sometimes(8, "timeout: 40s, "), d.IntN(15), d.IntN(15), durations())
	}
	return spec + d.sometimes(3, "finally: [{name: last, template: one, retries: 2, duration: {a: 4s}}]\n")
}

// pipeline returns a spec whose graph depends on what its tasks write.
func (d dice) pipeline() string {
	const output = "template: one, retries: 3, outputs: [{name: out, stdout: true, format: JSON, default: 1}]"
	return d.settings() + strings.ReplaceAll(fmt.Sprintf(`tasks:
- {name: list, args: [v], OUTPUT, duration: {a: 3s}}
- {name: each, forEach: "${{ lists.range(tasks.list.outputs.out) }}", parallelism: %d, graph: item, inputs: {id: "${{ item }}"}}
- {name: total, args: [v, "${{ tasks.each.outputs.parts }}"], OUTPUT, %s}
finally:
- {name: notify, args: ["${{ workflow.phase }}"], OUTPUT, duration: {a: 2s}}
graphs:
- name: item
  parallelism: %d
  inputs: [{name: id}]
  tasks:
  - {name: size, args: ["${{ inputs.id }}"], OUTPUT, %s}
  - {name: maybe, when: "${{ tasks.size.outputs.out %% 2 > 0 }}", allowFailure: true, args: ["${{ ['first'][attempt.number - 1] }}"], OUTPUT, %s}
  - {name: part, forEach: "${{ lists.range(tasks.size.outputs.out - 2) }}", parallelism: 2, args: ["${{ item }}"], OUTPUT, %s}
  outputs: [{name: parts, value: "${{ tasks.part.outputs.out }}"}]
`, 1+d.IntN(3), d.duration(), 1+d.IntN(3), d.duration(), d.duration(), d.duration()), "OUTPUT", output)
}

// withFiles returns a spec whose files cross between two stores, and are exported.
func (d dice) withFiles() string {
	const produces = "template: one, retries: 3, produces: [{name: f, path: /f}]"
	return d.sometimes(2, "failurePolicy: Continue\n") + d.sometimes(3, "pendingTimeout: 50s\n") + strings.ReplaceAll(fmt.Sprintf(`pools: {a: {store: {url: "s3://a"}}, b: {store: {url: "s3://b"}}}
tasks:
- {name: split, args: [v], PRODUCES, duration: {a: 5s}}
- {name: each, forEach: "${{ lists.range(%d) }}", PRODUCES, consumes: [{from: "${{ tasks.split.files.f }}", path: /in}], %s}
- {name: side, allowFailure: true, PRODUCES, consumes: [{from: "${{ tasks.split.files.f }}", path: /in}], %s}
- {name: join, template: one, retries: 3, args: [v], produces: [{name: f, path: /f, to: "s3://c/f"}], consumes: [{from: "${{ tasks.each.files.f }}", path: /in}], %s}
`, []int{1, 2, 3, 4, 18}[d.IntN(5)], d.duration(), d.duration(), d.duration()), "PRODUCES", produces)
}
