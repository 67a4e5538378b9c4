package expand

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"k8s.io/apimachinery/pkg/util/validation/field"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expr"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/spec/pools"
)

func parse(t testing.TB, spec string) *v1alpha1.WorkflowSpec {
	t.Helper()
	if !strings.Contains(spec, "templates:") && !strings.HasPrefix(spec, "from:") {
		spec += "\ntemplates: [{name: t, pod: {spec: {containers: [{name: m, command: [run]}]}}}]"
	}
	parsed := &v1alpha1.WorkflowSpec{}
	if err := yaml.UnmarshalStrict([]byte(strings.ReplaceAll(spec, "QUICK", "duration: {a: 1s}")), parsed); err != nil {
		t.Fatal(err)
	}
	return parsed
}

func check(t testing.TB, spec string) (*Pipeline, field.ErrorList) {
	t.Helper()
	return New(&v1alpha1.Workflow{}, parse(t, spec), Options{Pools: pools.Default()})
}

func valid(t testing.TB, spec string) *Pipeline {
	t.Helper()
	p, errs := check(t, spec)
	if len(errs) > 0 {
		t.Fatal(errs)
	}
	return p
}

func taskOf(t *testing.T, g *Graph, name string) (*dag.Task, *GraphNode) {
	t.Helper()
	i, listed := g.Index(name)
	if !listed {
		t.Fatalf("no task is named %s", name)
	}
	task, _ := g.TaskForAttempt(i, naming.Attempt{Number: 1})
	return task, &g.Nodes[i]
}

// runToEnd lets each pod succeed with the value that out gives for its output "out".
func runToEnd(p *Pipeline, out func(*dag.Task) string) *Graph {
	var statuses []v1alpha1.TaskStatus
	for done := map[string]bool{}; ; {
		g, before := p.Expand(statuses, ""), len(statuses)
		for i, node := range g.TaskNodesListedInStatus() {
			if node.Kind == Pod && node.Gate == Open && !done[g.Tasks[i].Name] {
				task, _ := g.TaskForAttempt(i, naming.Attempt{Number: 1})
				done[task.Spec.Name] = true
				statuses = append(statuses, v1alpha1.TaskStatus{Name: task.Spec.Name, Fingerprint: node.Fingerprint, Phase: v1alpha1.TaskSucceeded, Outputs: &v1alpha1.Outputs{"out": out(task)}})
			}
		}
		if len(statuses) == before {
			return g
		}
	}
}

func TestMistakesNameTheFieldAndTheFix(t *testing.T) {
	const first = "parameters: [{name: site, value: north}]\ngraphs: [{name: inner, inputs: [{name: plot}], tasks: [{name: x, QUICK}]}]\n" +
		"tasks:\n- {name: list, outputs: [{name: plots, path: /p}], QUICK}\n- {name: my-task, QUICK}\n- {name: b, %s}"
	for fields, want := range map[string]string{
		`args: ["${{ params.stie }}"], QUICK`:                                                  `spec.tasks[2].args[0]: .*did you mean "site"`,
		`args: ["${{ site }}"], QUICK`:                                                         `did you mean params.site`,
		`args: ["${{ tasks.lsit.phase }}"], QUICK`:                                             `did you mean "list"`,
		`args: ["${{ tasks.list.outputs.plot }}"], QUICK`:                                      `did you mean "plots"`,
		`args: ["${{ tasks.my-task.phase }}"], QUICK`:                                          `did you mean tasks["my-task"]`,
		`args: ["${{ workflow.nmae }}"], QUICK`:                                                `did you mean "name"`,
		`args: ["${{ item }}"], QUICK`:                                                         `only for the items of a task with forEach`,
		`args: ["${{ tasks.b.phase }}"], QUICK`:                                                `cannot read its own result`,
		`args: ["${{ 1 + }}"], QUICK`:                                                          `spec.tasks[2].args[0]`,
		`args: ["${{ params.site"], QUICK`:                                                     `}}`,
		`args: ["${{ params.site + 1 }}"], QUICK`:                                              `params.site + 1.*"north"`,
		`duration: {a: "${{ params.site }}"}`:                                                  `spec.tasks[2].duration.a: .*"north"`,
		`when: "params.site == 'x'", QUICK`:                                                    `spec.tasks[2].when: .*stands in ${{ }}`,
		`when: "${{ tasks.list.outputs.plots }}", QUICK`:                                       `spec.tasks[2].when`,
		`forEach: "${{ tasks.list.outputs.plots }}", QUICK`:                                    `format: JSON`,
		`forEach: [1, 1], itemName: "${{ item }}", QUICK`:                                      `spec.tasks[2].itemName: .*two tasks would be named "b.1"`,
		`forEach: [1], parallelism: 0, QUICK`:                                                  `spec.tasks[2].parallelism: .*at least 1`,
		`batch: 2, command: [x], QUICK`:                                                        `spec.tasks[2].batch: .*for a task with forEach`,
		`forEach: [1], batch: 0, command: [x], QUICK`:                                          `spec.tasks[2].batch: .*at least 1, or auto`,
		`forEach: [1], batch: "${{ params.site }}", command: [x], QUICK`:                       `spec.tasks[2].batch: .*"north"`,
		`forEach: [1], batchMode: OneProcess, command: [x], QUICK`:                             `spec.tasks[2].batchMode: .*for a task with batch`,
		`forEach: [1], batch: 2, batchMode: One, command: [x], QUICK`:                          `spec.tasks[2].batchMode: .*"OneProcess"`,
		`forEach: [1], batch: 2, checkpoint: {path: /c}, command: [x], QUICK`:                  `spec.tasks[2].checkpoint: .*a pod of its own`,
		`forEach: [1], batch: 2, graph: inner, inputs: {plot: 1}`:                              `spec.tasks[2].batch: .*on a task with a command`,
		`forEach: "${{ lists.range(1000001) }}", batch: 2, command: [x], QUICK`:                `spec.tasks[2].forEach: .*1000000`,
		`maxFailures: 2, QUICK`:                                                                `for a task with forEach`,
		`forEach: [1], maxFailures: 101%, QUICK`:                                               `spec.tasks[2].maxFailures: .*from 0% to 100%`,
		`forEach: [1], maxFailures: "${{ params.site }}", QUICK`:                               `spec.tasks[2].maxFailures: .*"north"`,
		`forEach: [1], maxFailures: 1, allowFailure: true, QUICK`:                              `remove one of the two`,
		`noRetryOn: [65, 0], QUICK`:                                                            `spec.tasks[2].noRetryOn[1]: .*from 1 to 255`,
		`graph: inner, inputs: {plot: 1}, noRetryOn: [65]`:                                     `spec.tasks[2].noRetryOn: .*no pod of its own`,
		`args: ["${{ workflow.message }}"], QUICK`:                                             `known only to the finally tasks`,
		`args: ["${{ formatTime(workflow.scheduledAt, '15', 'Mars/Base') }}"], QUICK`:          `"Mars/Base" is no time zone`,
		`parallelism: 2, QUICK`:                                                                `for a task with forEach`,
		`graph: iner`:                                                                          `did you mean "inner"`,
		`graph: inner`:                                                                         `spec.tasks[2].inputs[plot]: Required`,
		`graph: inner, inputs: {plot: 1, plto: 2}`:                                             `did you mean "plot"`,
		`graph: inner, inputs: {plot: 1}, timeout: 1s`:                                         `spec.tasks[2].timeout: .*no pod of its own`,
		`consumes: [{from: "${{ tasks.list.files.plots }}", path: /in}], QUICK`:                `consumes[0].from: .*produces no file "plots"`,
		`consumes: [{from: "${{ params.site }}", path: /in}], QUICK`:                           `consumes[0].from: .*"north".*s3://`,
		`consumes: [{from: "s3://b/k", subPath: ../x, path: /in}], QUICK`:                      `consumes[0].subPath`,
		`consumes: [{from: "s3://b/k", path: in}], QUICK`:                                      `consumes[0].path: .*absolute`,
		`consumes: [{from: "s3://host:9000/k", path: /in}], QUICK`:                             `endpoint=`,
		`produces: [{name: f, path: /f, to: "https://x/f"}], QUICK`:                            `produces[0].to`,
		`outputs: [{name: o}], QUICK`:                                                          `one of path, stdout`,
		`forEach: "${{ lists.range(250001) }}", QUICK`:                                         `limit of 250000 tasks, items and graphs; give each task more of the work, or add batch`,
		`args: ["${{ lists.range(50000) }}"], QUICK`:                                           `128 KiB`,
		`when: "${{ lists.range(9999).all(i, lists.range(9999).all(j, i + j >= 0)) }}", QUICK`: `limit`,
	} {
		_, errs := check(t, fmt.Sprintf(first, fields))
		rest := fmt.Sprint(errs)
		for part := range strings.SplitSeq(want, ".*") {
			var found bool
			if _, rest, found = strings.Cut(rest, part); !found || len(errs) != 1 {
				t.Errorf("%s: got %v, want %s", fields, errs, want)
				break
			}
		}
	}
}

func TestMistakesOfTheWhole(t *testing.T) {
	for spec, want := range map[string]string{
		"parameters: [{name: p}]\ntasks: [{name: a, QUICK}]":                                                                             "-p p=VALUE",
		`tasks: [{name: a, when: "${{ tasks.b.phase == '' }}", QUICK}, {name: b, dependsOn: [a], QUICK}]`:                                "dependency cycle",
		"tasks: [{name: a, graph: g}]\ngraphs: [{name: g, tasks: [{name: x, graph: g}]}]":                                                "recurs without end",
		"tasks: [{name: a, graph: g}]\ngraphs: [{name: g, tasks: [{name: x, when: true, graph: g}]}]":                                    "deeper than the limit of 256",
		"tasks: [{name: a, graph: g}]\ngraphs: [{name: g, tasks: [{name: x, forEach: [1, 2, 3], graph: g}]}]":                            "limit of",
		"tasks: [{name: a, QUICK}]\nfinally: [{name: a, QUICK}]":                                                                         "duplicate",
		"tasks: [{name: a, script: x, QUICK}]\ntemplates: [{name: t, pod: {spec: {containers: [{name: m, image: '${{ inputs.i }}'}]}}}]": "spec.tasks[0] uses this template",
	} {
		if _, errs := check(t, spec); !strings.Contains(fmt.Sprint(errs), want) {
			t.Errorf("%s: got %.500v, want %s", spec, errs, want)
		}
	}
}

func TestValuesStayData(t *testing.T) {
	g := valid(t, `
parameters: [{name: v, value: "${{ 1 }} $(HOME) $$ '"}, {name: gpus, value: 2}, {name: doc, value: {b: [1.0, 2.5], a: null}}]
templates:
- name: t
  pod:
    spec:
      terminationGracePeriodSeconds: ${{ params.gpus }}
      containers: [{name: m, image: "x:${{ inputs.tag }}", resources: {limits: {cpu: "${{ params.gpus }}"}}, env: [{name: V, value: "${{ params.v }}"}]}]
tasks:
- {name: a, inputs: {tag: 7}, args: ["$(A) ${{ params.v }}", "${{ params.doc }}"], script: "echo ${{ shellQuote(params.v) }}", duration: {a: "${{ params.gpus * 2 }}m"}}`).InitialGraph()
	task, _ := taskOf(t, g, "a")
	pod := task.Template.On[0].Spec
	got := []string{
		task.Spec.Args[0], task.Spec.Args[1], task.Spec.Script, string(task.Spec.Duration.A),
		pod.Containers[0].Image, pod.Containers[0].Env[0].Value, pod.Containers[0].Resources.Limits.Cpu().String(), fmt.Sprint(*pod.TerminationGracePeriodSeconds),
	}
	want := []string{"$(A) $${{ 1 }} $$(HOME) $$$$ '", `{"a":null,"b":[1,2.5]}`, `echo '${{ 1 }} $(HOME) $$ '\'''`, "4m", "x:7", "$${{ 1 }} $$(HOME) $$$$ '", "2", "2"}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestUnquotedValueInAScriptIsAWarning(t *testing.T) {
	for fields, warns := range map[string]bool{
		`script: "echo ${{ params.v }}"`:                      true,
		`script: "echo '${{ params.v }}'"`:                    true,
		`command: [sh, -c, "echo ${{ params.v }}"]`:           true,
		`command: [python], script: "print(${{ params.v }})"`: true,
		`script: "echo ${{ shellQuote(params.v) }}"`:          false,
		`script: "echo ${{ size(params.v) }}"`:                false,
		`script: "echo $1", args: ["${{ params.v }}"]`:        false,
	} {
		if p := valid(t, "parameters: [{name: v, value: x}]\ntasks: [{name: a, QUICK, "+fields+"}]"); (len(p.Warnings) > 0) != warns {
			t.Errorf("%s: got %v", fields, p.Warnings)
		}
	}
}

func TestFingerprintsCoverOnlyTheValuesUsed(t *testing.T) {
	fingerprints := func(parameters, value string) (all []string) {
		spec := parameters + `
tasks: [{name: a, QUICK}, {name: reads, dependsOn: [a], args: ["` + value + `"], QUICK}, {name: after, dependsOn: [reads], QUICK}, {name: beside, dependsOn: [a], QUICK}]`
		for _, node := range valid(t, spec).Expand(nil, "").Nodes {
			all = append(all, node.Fingerprint)
		}
		return all
	}
	fixed := fingerprints("", "1")
	if same := fingerprints("parameters: [{name: p, value: 1}, {name: unused, value: 2}]", "${{ params.p }}"); !slices.Equal(same, fixed) {
		t.Error("turning a value into a parameter reruns tasks")
	}
	changed := fingerprints("parameters: [{name: p, value: 2}]", "${{ params.p }}")
	for i, reruns := range []bool{false, true, true, false} {
		if (changed[i] != fixed[i]) != reruns {
			t.Errorf("task %d: rerun is %t", i, !reruns)
		}
	}
}

func TestRecursionAndFanOutInsideAFanOut(t *testing.T) {
	p := valid(t, `
tasks:
- {name: rows, forEach: [3, 1], itemName: "n${{ item }}", graph: down, inputs: {left: "${{ item }}"}}
- {name: last, args: ["${{ tasks.rows.outputs.seen }}"], QUICK}
graphs:
- name: down
  inputs: [{name: left}, {name: step, default: 1}]
  tasks:
  - {name: cells, forEach: "${{ lists.range(inputs.left) }}", args: ["${{ inputs.left * 10 + index }}"], outputs: [{name: out, stdout: true, format: JSON}], QUICK}
  - {name: again, when: "${{ size(tasks.cells.outputs.out) > 1 }}", graph: down, inputs: {left: "${{ inputs.left - inputs.step }}"}}
  outputs: [{name: seen, value: "${{ tasks.cells.outputs.out + tasks.again.outputs.?seen.orValue([]) }}"}]`)
	g := runToEnd(p, func(task *dag.Task) string { return task.Spec.Args[0] })
	taskOf(t, g, "rows.n3.again.again.cells.0")
	if last, _ := taskOf(t, g, "last"); last.Spec.Args[0] != "[[30,31,32,20,21,10],[10]]" || len(g.Assumptions) > 0 {
		t.Errorf("got %s, assuming %v", last.Spec.Args, g.Assumptions)
	}
}

func TestRecursionThatNeverEndsFailsAtTheLimit(t *testing.T) {
	g := runToEnd(valid(t, `
tasks: [{name: a, graph: g}]
graphs: [{name: g, tasks: [{name: x, outputs: [{name: out, stdout: true}], QUICK}, {name: r, when: "${{ tasks.x.outputs.out != 'stop' }}", graph: g}]}]`),
		func(*dag.Task) string { return "go" })
	if _, node := taskOf(t, g, "a"+strings.Repeat(".r", MaxDepth)); node.Kind != Broken || g.PodCount() != MaxDepth {
		t.Errorf("%d pods, and then %+v", g.PodCount(), node)
	}
}

func TestMergeTakesTheWorkflowsOwnSettings(t *testing.T) {
	template := parse(t, "timeout: 1h\nfailurePolicy: Continue\nparameters: [{name: site, value: a}, {name: other, value: b}]\ntasks: [{name: a, QUICK}]")
	merged, errs := MergeWithTemplate(parse(t, "from: t\ntimeout: 2h\nparameters: [{name: site, value: c}]"), template)
	if got := fmt.Sprintf("%s %s %s %s", merged.Timeout, merged.FailurePolicy, merged.Parameters[0].Value.Raw, merged.Parameters[1].Value.Raw); got != `2h Continue "c" "b"` || len(errs) > 0 {
		t.Error(got, errs)
	}
	if _, errs := MergeWithTemplate(parse(t, "from: t\nparameters: [{name: stie, value: c}]"), template); !strings.Contains(fmt.Sprint(errs), `did you mean "site"`) {
		t.Error(errs)
	}
	if string(template.Parameters[0].Value.Raw) != `"a"` {
		t.Error("the template was changed")
	}
}

func BenchmarkFanOutOf10000(b *testing.B) {
	for b.Loop() {
		valid(b, `tasks: [{name: a, forEach: "${{ lists.range(10000) }}", args: ["${{ item }}"], QUICK}]`)
	}
}

func TestAWorkflowsTargetReplacesWhicheverItsTemplateHas(t *testing.T) {
	template := &v1alpha1.WorkflowSpec{MaxSlowdown: "20%"}
	kept, _ := MergeWithTemplate(&v1alpha1.WorkflowSpec{}, template)
	replaced, _ := MergeWithTemplate(&v1alpha1.WorkflowSpec{TargetCost: "25"}, template)
	if kept.MaxSlowdown != "20%" || replaced.MaxSlowdown != "" || replaced.TargetCost != "25" {
		t.Errorf("got %+v and %+v", kept, replaced)
	}
}

func TestAPercentageOfItemsIsExactAndRoundedDown(t *testing.T) {
	for _, c := range []struct {
		limit       string
		items, want int
	}{{"29%", 100, 29}, {"5%", 39, 1}, {"0.1%", 250_000, 250}, {"100%", 7, 7}, {"3", 1, 3}} {
		if got, err := failureLimitConverter(c.items)(expr.String(c.limit)); got != c.want || err != nil {
			t.Errorf("%+v: got %d, %v", c, got, err)
		}
	}
}

func TestEachNightHasItsOwnDayInItsTimeZone(t *testing.T) {
	for tick, want := range map[string]string{"2026-03-29T00:30:00Z": "03-29 03-28", "2026-03-29T23:30:00Z": "03-30 03-29", "2026-10-24T23:30:00Z": "10-25 10-24"} {
		task, _ := taskOf(t, valid(t, "scheduledAt: '"+tick+"'\n"+
			`tasks: [{name: a, QUICK, args: ["${{ formatTime(workflow.scheduledAt, '01-02', 'Europe/Berlin') }} ${{ formatTime(workflow.scheduledAt, '01-02', '-02:00') }}"]}]`).InitialGraph(), "a")
		if task.Spec.Args[0] != want {
			t.Errorf("%s: got %s, want %s", tick, task.Spec.Args[0], want)
		}
	}
}

func TestABatchNeedsACommand(t *testing.T) {
	_, errs := check(t, "templates: [{name: t, pod: {spec: {containers: [{name: m, image: i}]}}}]\ntasks: [{name: a, forEach: [1], batch: 2, QUICK}]")
	if got := fmt.Sprint(errs); !strings.Contains(got, "spec.tasks[0].batch") || !strings.Contains(got, "give the task a command") {
		t.Errorf("got %s", got)
	}
}
