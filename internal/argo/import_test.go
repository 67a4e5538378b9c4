package argo

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/corpus"
	"github.com/duopool/duopool/internal/corpus/mutant"
	"github.com/duopool/duopool/internal/manifest"
)

func convert(text string) ([]Result, error) {
	docs, err := (&manifest.File{Name: "f", Text: text}).Documents()
	if err != nil {
		return nil, err
	}
	return Import(docs, Options{})
}

func imported(t *testing.T, text string) (Result, v1alpha1.WorkflowSpec) {
	t.Helper()
	results, err := convert(text)
	if err != nil || len(results) != 1 {
		t.Fatalf("%d results, %v", len(results), err)
	}
	docs, err := (&manifest.File{Text: string(results[0].YAML)}).Documents()
	if err != nil {
		t.Fatal(err)
	}
	return results[0], docs[0].Workflow(manifest.Options{}).Object.Spec
}

func read(t testing.TB, path string) string {
	raw, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(raw)
}

func TestPipeline(t *testing.T) {
	result, spec := imported(t, read(t, "testdata/pipeline.yaml"))
	var got []string
	for _, task := range spec.Tasks {
		got = append(got, fmt.Sprintf("%s %v %s %v %d %q", task.Name, task.DependsOn, task.Template, task.Duration, task.Retries, append(task.Command, task.Args...)))
	}
	want := []string{
		`prepare [] say {1m } 0 ["echo" "preparing cats"]`,
		`train-0-fit [prepare] fit { 1m} 2 ["sh" "-c" "echo fit small on $DUOPOOL_POOL"]`,
		`train-0-log [train-0-fit] say {1m } 0 ["echo" "no"]`,
		`train-1-fit [prepare] fit { 1m} 2 ["sh" "-c" "echo fit large on $DUOPOOL_POOL"]`,
		`train-1-log [train-1-fit] say {1m } 0 ["echo" "no"]`,
		`report [prepare train-0-log train-1-log] say {1m } 0 ["sh" "-c" "echo 'cats: $$$$ done'\n"]`,
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
	text := string(result.YAML)
	if len(result.Notes) > 0 || spec.Suspend || spec.Timeout != "3600s" || strings.Count(text, "emptyDir") != 1 || strings.Count(text, manifest.Placeholder) != 6 {
		t.Errorf("%v\n%s", result.Notes, text)
	}
}

const frame = `apiVersion: argoproj.io/v1alpha1
kind: Workflow
metadata: {name: w}
spec:
  entrypoint: main
  templates:
  - {name: ok, container: {image: x}}
  - name: main
    dag:
      tasks:
      - {name: a, template: ok}
      - {name: b, %s}
`

func TestWhatIsLostIsNamedWithItsPlace(t *testing.T) {
	for fields, want := range map[string]string{
		`template: ok, when: "1 == 2"`:                                                     "when: a run-time condition",
		`template: ok, depends: a.Failed`:                                                  `depends: the run-time condition "a.Failed"`,
		`template: ok, depends: "a || a"`:                                                  "depends: the run-time condition",
		`template: ok, withParam: "{{tasks.a.outputs.result}}"`:                            "withParam: a run-time fan-out",
		`template: ok, arguments: {artifacts: [{name: f}]}`:                                "arguments.artifacts: artifacts do not carry over",
		`template: ok, inventedNextYear: true`:                                             "inventedNextYear: does not carry over",
		`inline: {container: {image: x, args: ["{{=f({1})}}"]}}`:                           "inline.container: an expression",
		`inline: {container: {image: x}, retryStrategy: {limit: 1, retryPolicy: OnError}}`: "inline.retryStrategy.retryPolicy",
		`template: main`:                                          "recursion does not carry over",
		`templateRef: {name: lib, template: t}`:                   "templateRef: this template is not in the input",
		`inline: {suspend: {}}`:                                   "inline: only container, script",
		`inline: {container: {image: x, args: ["{{pod.name}}"]}}`: "inline.container: {{pod.name}} is not known",
		`inline: {container: {image: x, imagee: z}}`:              "inline.container.imagee: unknown field",
	} {
		result, spec := imported(t, fmt.Sprintf(frame, fields))
		place := "f:12: warning: spec.templates[1].dag.tasks[1]."
		if strings.Contains(want, "recursion") {
			place = "f:8: warning: spec.templates[1]: "
		}
		if !strings.Contains(string(result.YAML), "# "+place+want) || !spec.Suspend || result.Faithful {
			t.Errorf("%s: want %q in\n%s", fields, place+want, result.YAML)
		}
	}
}

func TestWhatCarriesOver(t *testing.T) {
	library := "---\n{apiVersion: argoproj.io/v1alpha1, kind: WorkflowTemplate, metadata: {name: lib}, spec: {templates: [{name: t, container: {image: from-lib}}]}}"
	for fields, want := range map[string]string{
		`template: ok, withSequence: {start: "3", end: "1"}`:                                                                   "name: b-2",
		`inline: {script: {image: x, command: [python], source: "print(__file__)"}}`:                                           "args: [/imported/script]",
		`inline: {script: {image: x, command: [sh], source: "echo $(date)"}}`:                                                  "echo $$(date)",
		`inline: {container: {image: x}, sidecars: [{name: s, image: z}]}`:                                                     "restartPolicy: Always",
		`template: ok, withParam: '["p", "q"]'`:                                                                                "name: b-1",
		`templateRef: {name: lib, template: t}`:                                                                                "image: from-lib",
		`inline: {script: {image: x, command: [Rscript], source: "1+1"}}`:                                                      "args: [/imported/script]",
		`inline: {container: {image: x, args: ["{{.Go}}", "on"]}}`:                                                             `args: ['{{.Go}}', "on"]`,
		`inline: {container: {image: x}, podSpecPatch: '{containers: [{name: main, resources: {limits: {amd.com/gpu: 1}}}]}'}`: "duration: {b: 1m}",
	} {
		text := fmt.Sprintf(frame, fields)
		if strings.Contains(fields, "lib") {
			text += library
		}
		if result, _ := imported(t, text); !strings.Contains(string(result.YAML), want) || len(result.Notes) > 0 {
			t.Errorf("%s: want %q in\n%s", fields, want, result.YAML)
		}
	}
}

func TestSeveralObjects(t *testing.T) {
	object := func(kind, name, spec string) string {
		return fmt.Sprintf("---\n{apiVersion: argoproj.io/v1alpha1, kind: %s, metadata: {name: %s}, spec: {%s}}\n", kind, name, spec)
	}
	result, spec := imported(t, object("WorkflowTemplate", "lib", "templates: [{name: t, container: {image: namespaced}}]")+
		object("ClusterWorkflowTemplate", "lib", `entrypoint: t, templates: [{name: t, container: {image: cluster, args: ["{{workflow.parameters.path}}"]}}]`)+
		object("CronWorkflow", "nightly", `schedule: "@daily", workflowSpec: {entrypoint: m,
			arguments: {parameters: [{name: path, value: "/{{workflow.parameters.dir}}"}, {name: dir, value: data}]},
			templates: [{name: m, steps: [[{name: s, templateRef: {name: lib, template: t, clusterScope: true}}]]}]}`))
	notes := fmt.Sprint(result.Notes)
	if !strings.Contains(string(result.YAML), "image: cluster") || spec.Tasks[0].Args[0] != "/data" || len(result.Notes) != 2 ||
		!strings.Contains(notes, "spec.schedule: Duopool has no schedules") || !strings.Contains(notes, "not imported") {
		t.Errorf("%s\n%s", notes, result.YAML)
	}
}

func TestParameterOverride(t *testing.T) {
	docs, _ := (&manifest.File{Text: read(t, "testdata/pipeline.yaml")}).Documents()
	if results, err := Import(docs, Options{Parameters: map[string]string{"dataset": `"dogs"`}}); err != nil || !strings.Contains(string(results[0].YAML), `preparing "dogs"`) {
		t.Errorf("%v, %v", err, results)
	}
	if _, err := Import(docs, Options{Parameters: map[string]string{"datset": "dogs"}}); err == nil || !strings.Contains(err.Error(), `did you mean "dataset"`) {
		t.Errorf("got %v", err)
	}
}

func TestMistakes(t *testing.T) {
	for fields, want := range map[string]string{
		`template: ko`:                                      `f:12: spec.templates[1].dag.tasks[1].template: no template is named "ko"`,
		`template: ok, dependencies: [b]`:                   "part of a cycle",
		`template: ok, dependencies: a`:                     "tasks[1].dependencies: Argo does not take",
		`template: ok, withSequence: {count: "2000000000"}`: "expands to more",
	} {
		if _, err := convert(fmt.Sprintf(frame, fields)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", fields, err, want)
		}
	}
}

func TestArgosOwnExamples(t *testing.T) {
	dir := filepath.Join(corpus.Dir(), "..", "samples", "argo", "argoproj+argo-workflows", "examples")
	if _, err := os.Stat(dir); err != nil {
		t.Skipf("no samples in %s", dir)
	}
	for name, want := range map[string]string{
		"dag-diamond": "4 true", "dag-multiroot": "4 true", "dag-nested": "16 true", "dag-inline-workflow": "1 true", "loops-dag": "5 true",
		"dag-enhanced-depends": "7 false", "map-reduce": "3 false",
	} {
		result, spec := imported(t, read(t, filepath.Join(dir, name+".yaml")))
		if got := fmt.Sprint(len(spec.Tasks), result.Faithful); got != want {
			t.Errorf("%s: got %s, want %s: %v", name, got, want, result.Notes)
		}
	}
}

func FuzzImport(f *testing.F) {
	for _, seed := range []string{
		read(f, "testdata/pipeline.yaml"),
		fmt.Sprintf(frame, `withSequence: {count: 2}, inline: {podSpecPatch: "{containers: [{name: main}]}", sidecars: [{name: s}], script: {source: x}}`),
	} {
		for _, text := range append(mutant.Of(seed, 1000), seed) {
			f.Add(text)
		}
	}
	f.Fuzz(func(t *testing.T, text string) {
		results, _ := convert(text)
		for _, result := range results {
			docs, err := (&manifest.File{Text: string(result.YAML)}).Documents()
			if err != nil || len(docs) != 1 || docs[0].Workflow(manifest.Options{}).Pipeline == nil || (!result.Faithful && len(result.Notes) == 0) {
				t.Errorf("%v\n%s", err, result.YAML)
			}
		}
	})
}
