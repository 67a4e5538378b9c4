package argo

import (
	"slices"
	"strings"
	"testing"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// Each case is the fields of a template, and parts of its import with all white space collapsed.
func TestLocksCachesApprovalsObjectsAndRequestsCarryOver(t *testing.T) {
	const (
		container = "container: {image: x}, "
		job       = `"{apiVersion: batch/v1, kind: Job, spec: {parallelism: {{workflow.parameters.n}}, template: {spec: {containers: [{name: m, image: x}]}}}}"`
	)
	for fields, parts := range map[string][]string{
		container + `synchronization: {mutex: {name: "db-{{workflow.parameters.n}}"}}`:                       {"locks: - name: db-${{ params.n }}"},
		container + `synchronization: {semaphores: [{configMapKeyRef: {name: limits, key: api}}]}`:           {"- name: limits/api slots: 3"},
		container + `synchronization: {semaphore: {configMapKeyRef: {name: absent, key: api}}}`:              {"- name: absent/api", "its limit is not in the input"},
		container + `synchronization: {mutexes: [{name: m, namespace: other}]}`:                              {"within one namespace", "- name: other/m"},
		container + `memoize: {key: "{{workflow.parameters.n}}", maxAge: 1h, cache: {configMap: {name: c}}}`: {"maxAge: 1h", "version: ${{ params.n }}"},
		`steps: [[{name: s, template: ok}]], memoize: {key: "{{workflow.parameters.n}}", maxAge: 1h}`:        {"maxAge: 1h", "version: ${{ params.n }}"},
		`steps: [[{name: s, template: ok}]], synchronization: {mutexes: [{name: whole}]}`:                    {"locks: - name: whole"},
		`suspend: {}`:               {"approval: {}"},
		`suspend: {duration: "20"}`: {"autoApproveAfter: 20s"},
		`suspend: {duration: "{{workflow.parameters.n}}"}`: {"autoApproveAfter:", "params.n"},
		`suspend: {}, inputs: {parameters: [{name: go, default: "NO", enum: ["YES", "NO"], description: "Sure?"}]}, outputs: {parameters: [{name: go, valueFrom: {supplied: {}}}]}`: {"description: Sure?", "enum:"},
		`http: {url: "http://x/{{workflow.parameters.n}}", method: POST, body: b, headers: [{name: A, valueFrom: {secretKeyRef: {name: s, key: k}}}]}`:                              {"url: http://x/${{ params.n }}", "secretKeyRef", "timeout: 30s"},
		`http: {url: "http://x", timeoutSeconds: 5, successCondition: "response.statusCode in [200, 404] && response.body contains 'a.b'"}`:                                         {"successCodes: [200, 404]", `successPattern: a\.b`, "timeout: 5s"},
		`http: {url: "http://x", successCondition: "response.statusCode == 201 || response.statusCode > 597"}`:                                                                      {"successCodes: [201, 598, 599]"},
		`resource: {action: create, manifest: ` + job + `}`: {"parallelism: ${{ params.n }}", "successWhen: ${{ true }}", "keep: true"},
		`resource: {action: create, setOwnerReference: true, successCondition: "status.succeeded > 0,status.x", failureCondition: "status.failed > 3,status.phase in (Lost)", manifest: ` + job + `},
      outputs: {parameters: [{name: name, valueFrom: {jsonPath: "{.metadata.name}"}}]}`: {"int(object.status.succeeded) > 0 &&", "int(object.status.failed) > 3 ||", "${{ object.metadata.name }}", `default: ""`},
		`resource: {action: delete, flags: [job, old]}`:                                                                                                  {"args: [delete, --ignore-not-found, job, old]"},
		`resource: {action: get, successCondition: status.phase == Done, flags: [pod, p]}`:                                                               {"wait", "--for=jsonpath={.status.phase}=Done"},
		`resource: {action: apply, manifest: "{apiVersion: v1, kind: ConfigMap}"}, outputs: {parameters: [{name: o, valueFrom: {jsonPath: "{.kind}"}}]}`: {"--filename", "jsonpath={.kind}", "path: /tmp/output-0"},
		`containerSet: {containers: [{name: main, image: last, dependencies: [a]}, {name: a, image: first}]}`:                                            {"initContainers: - name: a image: first", "- name: main image: last"},
		container + `inputs: {artifacts: [{name: src, path: /src, git: {repo: "https://x/r; rm -rf", revision: v1}}]}`:                                   {"name: REPO value: https://x/r; rm -rf", "mountPath: /src"},
		container + `inventedNextYear: true`: {"is left out, as under Argo"},
	} {
		text := "apiVersion: v1\nkind: ConfigMap\nmetadata: {name: limits}\ndata: {api: '3'}\n---\n" + workflowOf(`arguments: {parameters: [{name: "n", value: "2"}]},
  templates: [{name: ok, container: {image: x}}, {name: main, dag: {tasks: [{name: a, template: it}]}}, {name: it, `+fields+`}]`)
		result, wf := imported(t, text)
		got := strings.Join(strings.Fields(string(result.YAML)), " ")
		if !result.Faithful || wf.Pipeline == nil || slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(got, part) }) {
			t.Errorf("%s: want %q in\n%s%v", fields, parts, result.YAML, wf.Diagnostics)
		}
	}
}

func TestHooksRunAtTheStartAndTheEnd(t *testing.T) {
	say := func(word string) string {
		return "template: say, arguments: {parameters: [{name: word, value: " + word + "}]}"
	}
	phase, pods := run(t, workflowOf(`hooks: {up: {expression: 'workflow.status == "Running"', `+say("began")+`}, bad: {expression: 'workflow.status == "Failed"', `+say("failed")+`},
    good: {expression: 'workflow.status == "Succeeded"', `+say("succeeded")+`}},
  templates: [{name: say, inputs: {parameters: [{name: word}]}, container: {image: x, args: ["{{inputs.parameters.word}}"]}},
    {name: main, steps: [[{name: s, `+say("fail")+`, hooks: {up: {expression: 'steps.s.status == "Running"', `+say("started")+`}}}]]}]`))
	var words []string
	for _, pod := range pods {
		words = append(words, wordsOf(pod)...)
	}
	if slices.Sort(words); phase != v1alpha1.WorkflowFailed || !slices.Equal(words, []string{"began", "fail", "failed", "started"}) {
		t.Errorf("%s after %q", phase, words)
	}
}
