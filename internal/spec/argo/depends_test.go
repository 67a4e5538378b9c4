package argo

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	exprlang "github.com/expr-lang/expr"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// modelTask is a task of a random DAG, and what Argo makes of it.
type modelTask struct {
	name, depends       string
	parents             []*modelTask
	skipped, continueOn bool
	isLoop, hasChildren bool
	// words has what the task, or each of its items, is told to do.
	words []string

	phase  string
	phases []string
	// branchFailed is true if a failure reaches the task through nothing that ran.
	branchFailed bool
}

func randomDAG(rng *rand.Rand) (tasks []*modelTask) {
	for i := range 2 + rng.IntN(5) {
		task := &modelTask{name: fmt.Sprint("t", i), skipped: rng.IntN(6) == 0, isLoop: rng.IntN(4) == 0}
		for range map[bool]int{false: 1, true: rng.IntN(3)}[task.isLoop] {
			task.words = append(task.words, []string{"pass", "pass", "fail"}[rng.IntN(3)])
		}
		for range min(i, rng.IntN(4)) {
			parent := tasks[rng.IntN(i)]
			term := parent.name + []string{"", "", "", ".Succeeded", ".Failed", ".Skipped", ".Omitted", ".AnySucceeded", ".AllFailed"}[rng.IntN(map[bool]int{false: 7, true: 9}[parent.isLoop])]
			if rng.IntN(8) == 0 {
				term = "!" + term
			}
			if task.depends != "" {
				term = "(" + task.depends + ")" + []string{" && ", " && ", " || "}[rng.IntN(3)] + term
			}
			task.depends, task.parents, parent.hasChildren = term, append(task.parents, parent), true
		}
		tasks = append(tasks, task)
	}
	// Argo allows continueOn only in a DAG that lists plain dependencies.
	if rng.IntN(4) == 0 {
		for _, task := range tasks {
			var names []string
			for _, parent := range task.parents {
				names = append(names, parent.name)
			}
			task.depends, task.continueOn = strings.Join(names, " && "), rng.IntN(3) == 0
		}
	}
	return tasks
}

// runAsArgo follows evaluateDependsLogic, executeDAGTask and assessDAGPhase in Argo's workflow/controller/dag.go.
func runAsArgo(t *testing.T, tasks []*modelTask) (phase v1alpha1.WorkflowPhase, ran []string) {
	phase = v1alpha1.WorkflowSucceeded
	results := map[string]map[string]bool{}
	for _, task := range tasks {
		logic := dependsOperand.ReplaceAllStringFunc(task.depends, func(operand string) string {
			if strings.Contains(operand, ".") {
				return operand
			}
			return operand + ".Well"
		})
		reached, err := exprlang.Eval(cmp.Or(logic, "true"), results)
		if err != nil {
			t.Fatal(err)
		}
		switch {
		case !reached.(bool):
			task.phase = "Omitted"
		case len(task.words) == 0, task.skipped && !task.isLoop:
			task.phase = "Skipped"
		case task.skipped:
			task.phase, task.phases = "Succeeded", []string{"Skipped"}
		default:
			for _, word := range task.words {
				ran, task.phases = append(ran, task.name), append(task.phases, map[string]string{"pass": "Succeeded", "fail": "Failed"}[word])
			}
			task.phase = slices.Min(task.phases)
		}
		results[task.name] = map[string]bool{
			task.phase: true, "Well": task.phase == "Succeeded" || task.phase == "Skipped" || (task.continueOn && task.phase == "Failed"),
			"AnySucceeded": slices.Contains(task.phases, "Succeeded"), "AllFailed": task.phases != nil && slices.Max(task.phases) == "Failed",
		}
		passedOver := task.phase == "Omitted" || task.phase == "Skipped"
		task.branchFailed = task.phase == "Failed" || (passedOver && slices.ContainsFunc(task.parents, func(p *modelTask) bool { return p.branchFailed }))
		if task.branchFailed && !task.hasChildren && !task.continueOn {
			phase = v1alpha1.WorkflowFailed
		}
	}
	return phase, ran
}

func asArgoWorkflow(tasks []*modelTask) string {
	var lines []string
	for _, task := range tasks {
		fields := fmt.Sprintf(`name: %s, template: do, depends: %q, continueOn: {failed: %t}`, task.name, task.depends, task.continueOn)
		word := "{{item}}"
		if task.isLoop {
			fields += fmt.Sprintf(`, withParam: '{{=fromJSON(workflow.parameters.one) == 1 ? %s : []}}'`, encodeJSON(append([]string{}, task.words...)))
		} else {
			word = task.words[0]
		}
		if task.skipped {
			fields += `, when: "{{workflow.parameters.one}} == 2"`
		}
		lines = append(lines, fmt.Sprintf("\n      - {%s, arguments: {parameters: [{name: word, value: %q}]}}", fields, word))
	}
	return `{apiVersion: argoproj.io/v1alpha1, kind: Workflow, metadata: {name: w}, spec: {workflowTemplateRef: {name: w}}}
---
apiVersion: argoproj.io/v1alpha1
kind: WorkflowTemplate
metadata: {name: w}
spec:
  entrypoint: main
  arguments: {parameters: [{name: one, value: "1"}]}
  templates:
  - {name: do, inputs: {parameters: [{name: word}]}, container: {image: x, args: ["{{inputs.parameters.word}}"]}}
  - name: main
    dag:
      tasks:` + strings.Join(lines, "")
}

func TestRandomDAGsRunAsUnderArgo(t *testing.T) {
	for seed := range uint64(600) {
		tasks := randomDAG(rand.New(rand.NewPCG(seed, 1)))
		wantPhase, want := runAsArgo(t, tasks)
		text := asArgoWorkflow(tasks)
		phase, pods := run(t, text)
		var got []string
		for _, pod := range pods {
			name, _, _ := strings.Cut(pod.Labels[v1alpha1.LabelTask], ".")
			got = append(got, name)
		}
		if slices.Sort(got); phase != wantPhase || !slices.Equal(got, want) {
			results, _ := importText(text, Options{})
			t.Fatalf("seed %d: %s after %v, want %s after %v\n%s\n%s", seed, phase, got, wantPhase, want, text, results[0].YAML)
		}
	}
}

func TestTwoWideGroupsOfStepsAreJoinedByOneTask(t *testing.T) {
	const width = 101
	group := func(prefix, lastWord string) string {
		steps := fmt.Sprintf("{name: %s, inline: {container: {image: x, args: [%s]}}}", prefix, lastWord)
		for i := 1; i < width; i++ {
			steps += fmt.Sprintf(", {name: %s%d, template: do}", prefix, i)
		}
		return "[" + steps + "]"
	}
	for word, want := range map[string]int{"pass": 2 * width, "fail": width} {
		text := "{apiVersion: argoproj.io/v1alpha1, kind: Workflow, metadata: {name: w}, spec: {entrypoint: main, templates: [" +
			"{name: do, container: {image: x, args: [pass]}}, {name: main, steps: [" + group("a", word) + ", " + group("b", "pass") + "]}]}}"
		_, wf := imported(t, text)
		edges := 0
		for _, task := range wf.Object.Spec.Tasks {
			edges += len(task.DependsOn)
		}
		if _, pods := run(t, text); edges != 2*width || len(pods) != want || !strings.HasPrefix(pods[width-1].Labels[v1alpha1.LabelTask], "a") {
			t.Errorf("%s: got %d edges and %d pods", word, edges, len(pods))
		}
	}
}
