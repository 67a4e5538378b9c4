package argo

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/duopool/duopool/apis/v1alpha1"
)

const steps = `templates: [
  {name: say, inputs: {parameters: [{name: word}, {name: tone, value: calm}]}, container: {image: x, command: [echo], args: ["{{inputs.parameters.word}}", "{{inputs.parameters.tone}}"]}},
  {name: team, container: {image: x, command: [echo, "{{workflow.parameters.team}}"]}},
  {name: both, inputs: {parameters: [{name: word}]}, steps: [[{name: a, template: say, arguments: {parameters: [{name: word, value: "{{inputs.parameters.word}}"}]}}]]},
  {name: write, container: {image: x, command: [write]}, outputs: {artifacts: [{name: f, path: /f}]}},
  {name: read, inputs: {artifacts: [{name: f, path: /f}]}, container: {image: x, command: [read]}},
  {name: mount, container: {image: x, command: [ls], volumeMounts: [{name: data, mountPath: /data}]}}]`

func TestLibrariesAreKeptUnlessAStepDependsOnItsCaller(t *testing.T) {
	call := func(name, template, rest string) string {
		return fmt.Sprintf("[{name: %s, templateRef: {name: lib, template: %s}%s}]", name, template, rest)
	}
	const word = ", arguments: {parameters: [{name: word, value: hi}]}"
	for _, c := range []struct {
		spec, steps string
		want        []string
	}{
		{"", call("a", "say", word), []string{"uses: {template: lib, graph: say} inputs: word: hi failurePolicy"}},
		{"", call("a", "both", word), []string{"uses: {template: lib, graph: both}"}},
		{"arguments: {parameters: [{name: team, value: vision, enum: [vision, speech]}]},", call("a", "team", ""), []string{"graph: team}", "enum: [vision, speech]"}},
		{"", call("a", "say", word) + "," + call("b", "say", `, arguments: {parameters: [{name: word, value: "{{steps.a.outputs.result}}"}]}`), []string{"graph: say-result}", "tasks.a.outputs.result"}},
		{"", call("a", "write", "") + "," + call("b", "read", `, arguments: {artifacts: [{name: f, from: "{{steps.a.outputs.artifacts.f}}"}]}`), []string{"graph: read}", "f: ${{ tasks.a.files.f }}"}},
		{"volumes: [{name: data, emptyDir: {}}],", call("a", "mount", ""), []string{"is copied in, since it depends on its caller, as for a volume", "# Copied from the template mount of the WorkflowTemplate lib."}},
		{"", call("a", "say", `, arguments: {parameters: [{name: word, value: "{{pod.name}}"}]}`), []string{"since an argument reads the pod's name"}},
		{"serviceAccountName: mine,", call("a", "say", word), []string{"is copied in, since it takes its caller's defaults, such as spec.serviceAccountName"}},
	} {
		text := manifestOf("WorkflowTemplate", "lib", steps) + workflowOf(c.spec+"templates: [{name: main, steps: ["+c.steps+"]}]")
		results, err := importText(text, Options{Libraries: true})
		if err != nil || len(results) != 2 {
			t.Fatalf("%s: %d results, %v", c.steps, len(results), err)
		}
		got := strings.Join(strings.Fields(string(results[1].YAML)), " ")
		if slices.ContainsFunc(c.want, func(part string) bool { return !strings.Contains(got, part) }) || !results[1].Faithful {
			t.Errorf("want %q in\n%s", c.want, results[1].YAML)
		}
		if strings.Contains(c.steps, "outputs") {
			continue
		}
		commandsOf := func(opts Options) (all []string) {
			_, pods := runWithOptions(t, text, opts)
			for _, pod := range pods {
				all = append(all, strings.Join(wordsOf(pod), " "))
			}
			return all
		}
		if kept, copied := commandsOf(Options{Libraries: true}), commandsOf(Options{}); len(kept) == 0 || !slices.Equal(kept, copied) {
			t.Errorf("%s runs %q, and %q with the library copied in", c.steps, kept, copied)
		}
	}
}

func TestLibraryIsTheSameWhoeverUsesIt(t *testing.T) {
	library := manifestOf("ClusterWorkflowTemplate", "lib", steps)
	alone, err := importText(library, Options{Libraries: true})
	used, otherErr := importText(library+workflowOf("templates: [{name: main, steps: [[{name: a, templateRef: {name: lib, template: write, clusterScope: true}}]]}]"), Options{Libraries: true})
	if err != nil || otherErr != nil {
		t.Fatal(err, otherErr)
	}
	if !bytes.Equal(alone[0].YAML, used[0].YAML) || !bytes.Contains(alone[0].YAML, []byte("kind: ClusterWorkflowTemplate")) || !bytes.Contains(used[1].YAML, []byte("cluster: true")) {
		t.Errorf("got\n%s\nand\n%s%s", alone[0].YAML, used[0].YAML, used[1].YAML)
	}
}

func TestLibrariesThatUseEachOtherFormNoCycle(t *testing.T) {
	library := func(name, other string) string {
		return manifestOf("WorkflowTemplate", name, "templates: [{name: own, container: {image: x, args: ["+name+"]}}, {name: other, steps: [[{name: s, templateRef: {name: "+other+", template: own}}]]}]")
	}
	text := library("left", "right") + library("right", "left") +
		workflowOf("templates: [{name: main, steps: [[{name: a, templateRef: {name: left, template: other}}], [{name: b, templateRef: {name: right, template: other}}]]}]")
	if phase, pods := runWithOptions(t, text, Options{Libraries: true}); phase != v1alpha1.WorkflowSucceeded || len(pods) != 2 || wordsOf(pods[0])[0] != "right" {
		t.Errorf("%s with %d pods", phase, len(pods))
	}
}

func TestGenerateNameIsKeptOnRequest(t *testing.T) {
	text := strings.Replace(workflowOf("templates: [{name: main, container: {image: x}}]"), "name: w", "generateName: Nightly-", 1)
	if results, err := importText(text, Options{GenerateName: true}); err != nil || !strings.Contains(string(results[0].YAML), "generateName: nightly-\n") || len(results[0].Notes) > 0 {
		t.Errorf("%v, %+v", err, results)
	}
}
