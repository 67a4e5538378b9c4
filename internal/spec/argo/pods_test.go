package argo

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func manifestOf(kind, name, spec string) string {
	return fmt.Sprintf("---\n{apiVersion: argoproj.io/v1alpha1, kind: %s, metadata: {name: %s}, spec: {%s}}\n", kind, name, spec)
}

func workflowOf(spec string) string { return manifestOf("Workflow", "w", "entrypoint: main, "+spec) }

// stepOf is a Workflow whose one step calls a template that is given the input v as its argument.
func stepOf(spec, step, value string) string {
	return workflowOf(spec + `, templates: [{name: say, inputs: {parameters: [{name: v}]}, container: {image: x, args: ["{{inputs.parameters.v}}"]}},
		{name: main, steps: [[{name: s, template: say, ` + step + `, arguments: {parameters: [{name: v, value: '` + value + `'}]}}]]}]`)
}

// The arguments are as the kubelet gets them, which reads $$ as $.
func TestArgumentsThatPodsGet(t *testing.T) {
	const none = "suspend: false"
	for name, c := range map[string]struct {
		input string
		want  []string
	}{
		"a nested tag": {stepOf(`arguments: {parameters: [{name: port-web, value: 80}, {name: port-db, value: "5432"}]}`, "withItems: [web, db]", "{{workflow.parameters.port-{{item}}}}"), []string{"80", "5432"}},
		"a default from another input": {workflowOf(`arguments: {parameters: [{name: day, value: mon}]}, templates: [{name: main, container: {image: x, args: ["{{inputs.parameters.file}}"]},
			inputs: {parameters: [{name: file, default: "{{inputs.parameters.dir}}/f"}, {name: dir, value: "/{{inputs.parameters.day}}"}, {name: day}]}}]`), []string{"/mon/f"}},
		"a parameter from another":     {stepOf(`arguments: {parameters: [{name: a, value: "<{{workflow.parameters.b}}>"}, {name: b, value: B}]}`, "when: ''", "{{workflow.parameters.a}}"), []string{"<B>"}},
		"items that are JSON":          {stepOf(`arguments: {parameters: [{name: l, value: '[ {"z": 1, "a": [1, 2]}, [3, "4"], 5.5, true, "a b" ]'}]}`, `withParam: "{{workflow.parameters.l}}"`, "{{item}}"), []string{`{"a":[1,2],"z":1}`, `[3,"4"]`, "5.5", "true", "a b"}},
		"the entries of an item":       {stepOf(none, `withItems: [{l: [1, 2], k: 7, s: plain}]`, "{{item.l}} {{item.k}} {{item.s}}"), []string{"[1,2] 7 plain"}},
		"a sequence that counts down":  {stepOf(none, `withSequence: {start: "3", end: "1"}`, "{{item}}"), []string{"3", "2", "1"}},
		"a sequence with a format":     {stepOf(none, `withSequence: {start: "9", count: "2", format: "2020-%02X"}`, "{{item}}"), []string{"2020-09", "2020-0A"}},
		"a sequence from a parameter":  {stepOf(`arguments: {parameters: [{name: last, value: "10"}]}`, `withSequence: {start: "9", end: "{{workflow.parameters.last}}", format: "p%03d"}`, "{{item}}"), []string{"p009", "p010"}},
		"a condition on each item":     {stepOf(none, `withItems: [1, 2, 3], when: "{{item}} != 2"`, "{{item}}"), []string{"1", "3"}},
		"braces that are not Argo's":   {stepOf(none, "when: ''", "{{.Go}} ${{ github.sha }} {{workflow.name}}"), []string{"{{.Go}} ${{ github.sha }} w"}},
		"what the kubelet must expand": {stepOf(none, "when: ''", "$(HOME) $$"), []string{"$(HOME) $$"}},
		"the number of a retry": {workflowOf(`templates: [{name: main, retryStrategy: {limit: 2}, container: {image: x, args: ["{{retries}}", "{{=retries == '1' ? 'pass' : 'fail'}}"]}}]`),
			[]string{"0 fail", "1 pass"}},
		"a retryStrategy that reaches the steps": {stepOf("retryStrategy: {limit: 1}", "when: ''", "fail"), []string{"fail", "fail", "fail", "fail"}},
		"an exit handler": {workflowOf(`onExit: last, templates: [{name: main, container: {image: x, args: [fail]}},
			{name: last, container: {image: x, args: ["{{workflow.status}}", "{{=len(fromJSON(fromJSON(workflow.failures)))}}"]}}]`), []string{"fail", "Failed 1"}},
		"names within a library": {
			manifestOf("WorkflowTemplate", "lib", `templates: [{name: outer, steps: [[{name: s, template: inner}]]}, {name: inner, container: {image: x, args: [namespaced]}}]`) +
				manifestOf("ClusterWorkflowTemplate", "lib", `templates: [{name: outer, container: {image: x, args: [cluster]}}]`) +
				workflowOf(`templates: [{name: inner, container: {image: x, args: [own]}}, {name: main, steps: [
					[{name: a, templateRef: {name: lib, template: outer}}], [{name: b, templateRef: {name: lib, template: outer, clusterScope: true}}], [{name: c, template: inner}]]}]`),
			[]string{"namespaced", "cluster", "own"},
		},
		"a template that the Workflow replaces": {
			manifestOf("WorkflowTemplate", "base", `entrypoint: main, arguments: {parameters: [{name: a, value: A}, {name: b, value: B}]},
				templates: [{name: main, container: {image: x, args: ["{{workflow.parameters.a}}{{workflow.parameters.b}}"]}}]`) +
				manifestOf("Workflow", "w", `workflowTemplateRef: {name: base}, arguments: {parameters: [{name: b, value: mine}]}`),
			[]string{"Amine"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			_, pods := run(t, c.input)
			var got []string
			for _, pod := range pods {
				got = append(got, strings.Join(wordsOf(pod), " "))
			}
			if diff := cmp.Diff(c.want, got); diff != "" {
				t.Error(diff)
			}
		})
	}
}

func TestPodsAreArgos(t *testing.T) {
	base := manifestOf("WorkflowTemplate", "base", `entrypoint: main, nodeSelector: {rack: r1}, securityContext: {runAsGroup: 7}, imagePullSecrets: [{name: theirs}],
		podMetadata: {labels: {tier: base}}, volumes: [{name: db, persistentVolumeClaim: {claimName: production}}, {name: spare, emptyDir: {}}],
		templates: [{name: main, container: {image: x, volumeMounts: [{name: db, mountPath: /db}]}}]`)
	main := func(spec, template string) string {
		return workflowOf(spec + ", templates: [{name: main, " + template + "}]")
	}
	// A part that begins with ! must not be in the pod.
	for name, c := range map[string]struct {
		input string
		parts []string
	}{
		"merged with its workflowTemplateRef": {
			base + manifestOf("Workflow", "w", `workflowTemplateRef: {name: base}, nodeSelector: {os: linux}, securityContext: {runAsUser: 5}, imagePullSecrets: [{name: mine}],
				podMetadata: {labels: {try: one}}, volumes: [{name: db, persistentVolumeClaim: {claimName: staging}}]`),
			[]string{`{"os":"linux","rack":"r1"}`, `"runAsUser":5,"runAsGroup":7`, `"theirs"`, `"mine"`, `"tier":"base"`, `"try":"one"`, `"claimName":"staging"`, "!production", "!spare"},
		},
		"merged with templateDefaults": {
			main(`templateDefaults: {container: {image: usual, imagePullPolicy: Never, env: [{name: A, value: usual}, {name: B, value: usual}]}, script: {workingDir: /scripts}}`,
				`container: {image: own, env: [{name: A, value: own}]}`),
			[]string{`"image":"own"`, `"Never"`, `{"name":"A","value":"own"}`, `{"name":"B","value":"usual"}`, "!/scripts"},
		},
		"a template's fields replace the Workflow's": {
			main(`nodeSelector: {wide: "1"}, tolerations: [{key: wide}], hostAliases: [{ip: 10.0.0.1}], serviceAccountName: wide-account`,
				`nodeSelector: {own: "1"}, tolerations: [{key: own}], hostAliases: [{ip: 10.0.0.2}], container: {image: x}`),
			[]string{`"nodeSelector":{"own":"1"}`, `"key":"own"`, `!"wide"`, "10.0.0.1", "10.0.0.2", "wide-account"},
		},
		"a dag's selector reaches its tasks": {main("nodeSelector: {wide: a}", `nodeSelector: {near: b}, dag: {tasks: [{name: a, inline: {container: {image: x}}}]}`), []string{`"nodeSelector":{"near":"b"}`}},
		"a patch with parameters": {
			main(`arguments: {parameters: [{name: mem, value: "3"}]}, podSpecPatch: '{"containers": [{"name": "main", "resources": {"limits": {"cpu": 2, "memory": "1Gi"}}}]}'`,
				`container: {image: x}, podSpecPatch: '{"containers": [{"name": "main", "resources": {"limits": {"memory": "{{workflow.parameters.mem}}Gi"}}}]}'`),
			[]string{`"limits":{"cpu":"2","memory":"3Gi"}`},
		},
		"a patch of Argo's own containers": {main(`podSpecPatch: '{containers: [{name: wait, env: [{name: FOR_WAIT}]}], initContainers: [{name: init, env: [{name: FOR_INIT}]}]}'`, "container: {image: x}"), []string{"!FOR_", "!initContainers"}},
		"Argo's variables and label": {
			main("suspend: false", `container: {image: x, args: [$ARGO_NODE_ID], env: [{name: W, valueFrom: {fieldRef: {fieldPath: "metadata.labels['workflows.argoproj.io/workflow']"}}}]}`),
			[]string{`{"name":"ARGO_NODE_ID","value":"w-main-`, `metadata.labels['duopool.io/workflow']`},
		},
		"a GPU by its resource": {main("suspend: false", "container: {image: x, resources: {limits: {amd.com/gpu: 2}}}"), []string{`"duopool.io/pool":"B"`, `!"nvidia.com/gpu":"1"`}},
		"a device that only the run knows": {
			workflowOf(`templates: [{name: main, steps: [[{name: s, template: work, withItems: [amd.com/gpu], arguments: {parameters: [{name: d, value: "{{item}}"}]}}]]},
				{name: work, inputs: {parameters: [{name: d}]}, container: {image: x, resources: {limits: {cpu: 2}}},
				podSpecPatch: '{nodeSelector: {"{{inputs.parameters.d}}.present": "true"}, containers: [{name: main, resources: {limits: {"{{inputs.parameters.d}}": 1}}}]}'}]`),
			[]string{`"limits":{"amd.com/gpu":"1","cpu":"2"}`, `"amd.com/gpu.present":"true"`, `"duopool.io/pool":"B"`},
		},
		"a field that Argo has retired": {main("suspend: false", "resubmitPendingPods: true, container: {image: x}"), []string{`"image":"x"`}},
		"no apiVersion":                 {"{kind: Workflow, metadata: {name: w}, spec: {entrypoint: m, templates: [{name: m, container: {image: x}}]}}", []string{`"image":"x"`}},
		"a GPU by a selector":           {main("nodeSelector: {cloud.google.com/gke-accelerator: nvidia-l4}", "container: {image: x}"), []string{`"duopool.io/pool":"B"`}},
		"a GPU by instance type":        {main("nodeSelector: {node.kubernetes.io/instance-type: g5.xlarge}", "container: {image: x}"), []string{`"duopool.io/pool":"B"`}},
		"a selector against GPUs":       {main(`nodeSelector: {gpu: "false"}`, "container: {image: x, resources: {limits: {nvidia.com/gpu: 0}}}"), []string{`"duopool.io/pool":"A"`}},
		"a sidecar":                     {main("suspend: false", "container: {image: x, volumeMounts: [{name: v, mountPath: /v}]}, volumes: [{name: v, emptyDir: {}}], sidecars: [{name: side, image: s, mirrorVolumeMounts: true}]"), []string{`"restartPolicy":"Always","volumeMounts":[{"name":"v"`}},
	} {
		t.Run(name, func(t *testing.T) {
			_, pods := run(t, c.input)
			pod := string(encodeJSON(pods[0]))
			for _, part := range c.parts {
				if text, absent := strings.CutPrefix(part, "!"); strings.Contains(pod, text) == absent {
					t.Errorf("want %s in %s", part, pod)
				}
			}
		})
	}
}
