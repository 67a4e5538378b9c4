package argo

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/duopool/duopool/internal/spec/manifest"
	"github.com/duopool/duopool/test/corpus"
	"github.com/duopool/duopool/test/corpus/mutant"
)

var update = flag.Bool("update", false, "rewrite the expected output")

func read(t testing.TB, path string) string {
	raw, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(raw)
}

func TestOutputKeepsTheShapeAndTheComments(t *testing.T) {
	const expected = "testdata/pipeline.imported.yaml"
	result, _ := imported(t, read(t, "testdata/pipeline.yaml"))
	if *update {
		if err := os.WriteFile(expected, result.YAML, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if diff := cmp.Diff(read(t, expected), string(result.YAML)); diff != "" || len(result.Notes) != 1 || len(result.Hints) != 1 {
		t.Error(diff, result.Notes, result.Hints)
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
		`template: ok, when: "1 ? 2"`:                                                    "when: the condition does not carry over",
		`template: ok, depends: a.Errored`:                                               "depends: Duopool runs a lost pod again where Argo has an Error",
		`template: ok, depends: a, withParam: "{{tasks.a.ip}}"`:                          "withParam: {{tasks.a.ip}} is left as text",
		`template: ok, hooks: {running: {template: ok}}`:                                 "hooks.running: only a hook for the start or the end",
		`templateRef: {name: lib, template: t}`:                                          "templateRef: this template is not in the input",
		`inline: {resource: {action: apply, successCondition: a}}`:                       "inline.resource.successCondition: this carries over only",
		`inline: {container: {image: x}, daemon: true}`:                                  "inline.daemon: a daemon does not carry over",
		`inline: {http: {url: "http://x", successCondition: "response.headers.a == 1"}}`: "inline.http.successCondition: only tests of",
		`inline: {container: {image: x, args: ["{{=sprig.now()}}"]}}`:                    "inline.container: {{=sprig.now()}} is left as text: the function sprig.now",
		`inline: {container: {image: x, args: [$ARGO_TEMPLATE]}}`:                        "inline.container: Argo sets ARGO_TEMPLATE",
		`inline: {container: {image: x}, retryStrategy: {expression: "lastRetry.x"}}`:    "inline.retryStrategy.expression: does not carry over",
		`inline: {container: {image: x}, inputs: {artifacts: [{name: f, git: {a: b}}]}}`: "inline.inputs.artifacts[0].git: does not carry over",
	} {
		result, wf := imported(t, fmt.Sprintf(frame, fields))
		if want = "# f:12: warning: spec.templates[1].dag.tasks[1]." + want; !strings.Contains(string(result.YAML), want) || !wf.Object.Spec.Suspend || result.Faithful {
			t.Errorf("%s: want %q in\n%s", fields, want, result.YAML)
		}
	}
}

func TestKindsBecomeDuopools(t *testing.T) {
	base := manifestOf("WorkflowTemplate", "base", `entrypoint: t, arguments: {parameters: [{name: day}]}, templates: [{name: t, container: {image: x, args: ["{{workflow.parameters.day}}"]}}]`)
	results, err := importText(base+manifestOf("WorkflowTemplate", "unused", "templates: [{name: t, container: {image: x}}]")+manifestOf("CronWorkflow", "nightly",
		`schedules: ["0 3 * * *"], timezone: Asia/Tokyo, concurrencyPolicy: Forbid, workflowSpec: {workflowTemplateRef: {name: base}, arguments: {parameters: [{name: day, value: mon}]}}`), Options{})
	if err != nil || len(results) != 2 {
		t.Fatalf("%d results, %v", len(results), err)
	}
	for i, parts := range [][]string{{"kind: WorkflowTemplate", "- name: day\n", "${{ params.day }}"}, {"kind: CronWorkflow", "from: base", "value: mon", "timeZone: Asia/Tokyo", "Forbid", "0 3 * * *"}} {
		for _, part := range parts {
			if !strings.Contains(string(results[i].YAML), part) || !results[i].Faithful {
				t.Errorf("want %q in\n%s", part, results[i].YAML)
			}
		}
	}
	if notes := fmt.Sprint(results[0].Notes); !strings.Contains(notes, "not imported") {
		t.Error(notes)
	}
}

func TestAFixedParameterCannotBeChangedSilently(t *testing.T) {
	text := workflowOf(`arguments: {parameters: [{name: which, value: a}]}, templates: [{name: a, container: {image: x}}, {name: main, steps: [[{name: s, template: "{{workflow.parameters.which}}"}]]}]`)
	result, _ := imported(t, text)
	if _, pods := run(t, text); len(pods) != 1 || !strings.Contains(string(result.YAML), "when: ${{ toText(params.which) != 'a' }}") {
		t.Errorf("%d pods from\n%s", len(pods), result.YAML)
	}
}

func TestParameterOverride(t *testing.T) {
	text := read(t, "testdata/pipeline.yaml")
	if results, err := importText(text, Options{Parameters: map[string]string{"dataset": `"dogs"`}}); err != nil || !strings.Contains(string(results[0].YAML), `value: '"dogs"'`) {
		t.Errorf("%v, %s", err, results[0].YAML)
	}
	if _, err := importText(text, Options{Parameters: map[string]string{"datset": "dogs"}}); err == nil || !strings.Contains(err.Error(), `did you mean "dataset"`) {
		t.Errorf("got %v", err)
	}
}

func TestMistakes(t *testing.T) {
	for fields, want := range map[string]string{
		`template: ko`:                            `f:12: spec.templates[1].dag.tasks[1].template: no template is named "ko"`,
		`template: ok, dependencies: [b]`:         "part of a cycle",
		`template: ok, dependencies: a`:           "tasks[1].dependencies: Argo does not take",
		`template: ok, depends: a.Done`:           `"a.Done" is no task of this DAG`,
		`template: ok, withSequence: {count: no}`: "count: must be a whole number",
	} {
		if _, err := importText(fmt.Sprintf(frame, fields), Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", fields, err, want)
		}
	}
}

func TestShareOfPublicPipelinesThatImportWhole(t *testing.T) {
	dir := filepath.Join(corpus.Dir(), "..", "samples", "argo")
	if _, err := os.Stat(dir); err != nil {
		t.Skipf("no samples in %s", dir)
	}
	_, rows, _ := strings.Cut(read(t, filepath.Join(dir, "cases.tsv")), "\n")
	whole, all := map[bool]float64{}, map[bool]float64{}
	for line := range strings.Lines(rows) {
		row := strings.Split(line, "\t")
		var docs []*manifest.Document
		for _, name := range strings.Fields(row[0] + " " + strings.ReplaceAll(row[1], ",", " ")) {
			more, _ := (&manifest.File{Name: name, Text: read(t, filepath.Join(dir, name))}).Documents()
			docs = append(docs, more...)
		}
		var settings []string
		if err := json.Unmarshal([]byte(row[2]), &settings); err != nil {
			t.Fatal(err)
		}
		opts := Options{Parameters: map[string]string{}}
		for _, setting := range settings {
			name, value, _ := strings.Cut(setting, "=")
			opts.Parameters[name] = value
		}
		isExample := strings.HasPrefix(row[0], "argoproj")
		if results, err := Import(docs, opts); err == nil && !slices.ContainsFunc(results, func(r ImportedManifest) bool { return !r.Faithful }) {
			whole[isExample]++
		}
		all[isExample]++
	}
	t.Logf("whole: %v of %v real pipelines, and %v of %v examples", whole[false], all[false], whole[true], all[true])
	if whole[false] < 0.95*all[false] || whole[true] < 0.85*all[true] {
		t.Error("want 95% and 85%")
	}
}

func FuzzImport(f *testing.F) {
	seeds, _ := filepath.Glob("../../../test/integration/testdata/argo/*.yaml")
	for _, path := range append(seeds, "testdata/pipeline.yaml") {
		for _, text := range append(mutant.Generate(read(f, path), 150), read(f, path)) {
			f.Add(text)
		}
	}
	f.Fuzz(func(t *testing.T, text string) {
		results, err := importText(text, Options{})
		if errors.Is(err, errInternal) {
			t.Fatal(err)
		}
		for i, result := range results {
			docs, err := (&manifest.File{Text: string(result.YAML)}).Documents()
			if err != nil || len(docs) != 1 || (i == 0 && !result.Faithful && len(result.Notes) == 0) {
				t.Errorf("%v\n%s", err, result.YAML)
			}
		}
	})
}

func TestWhatIsLeftOutOfTheOutputIsNoted(t *testing.T) {
	library := manifestOf("WorkflowTemplate", "lib", "templates: [{name: hi, inputs: {parameters: [{name: v}]}, container: {image: x, volumeMounts: [{name: '{{inputs.parameters.v}}', mountPath: /v}]}}]")
	result, _ := imported(t, library+workflowOf("templates: [{name: main, steps: [[{name: s, templateRef: {name: lib, template: hi}, arguments: {parameters: [{name: v, value: disk}]}}]]}]"))
	for _, want := range []string{"the WorkflowTemplate lib is not in the output", `no volume is named "disk"`} {
		if !slices.ContainsFunc(result.Notes, func(p manifest.Diagnostic) bool { return strings.Contains(p.Message, want) }) {
			t.Errorf("want %q among %v", want, result.Notes)
		}
	}
}
