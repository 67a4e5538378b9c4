//go:build e2e

package e2e

import (
	"fmt"
	"path/filepath"
	"strings"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

func testExamples(n *harness.Namespace) {
	n.ExpectContains(duopool(n, "run", filepath.Join(n.Root, "examples", "survey.yaml")), "survey: Succeeded, 9/9", "north has 18 trees")
	if node := n.AwaitPod("plot.birch.densify", 1, nil).Spec.NodeName; node != "gpu" {
		n.Errorf("densify ran on %s", node)
	}
	duopool(n, "run", filepath.Join(n.Root, "examples", "tuning.yaml"))
	n.MustKubectl("patch", "dcw", "nightly-tuning", "--type=merge", "-p", `{"spec":{"schedule":"@every 3s","workflowSpec":{"parameters":[{"name":"target","value":30}]}}}`)
	n.MustKubectl("wait", "dcw/nightly-tuning", "--for=jsonpath={.status.lastSuccessfulTime}", "--timeout=3m")
	duopool(n, "delete", "schedule/nightly-tuning")
}

// Duopool's own image has no shell. The image entrypoint has only an entrypoint, which runs its argument.
func testOutputsUnderRestrictedPodSecurity(n *harness.Namespace) {
	n.MustKubectl("label", "namespace", n.Namespace, "pod-security.kubernetes.io/enforce=restricted")
	n.ApplyWorkflow("w", `
failurePolicy: Continue
templates:
- name: locked
  pod:
    spec:
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 1234, seccompProfile: {type: RuntimeDefault}}
      volumes: [{name: work, emptyDir: {}}]
      containers:
      - name: main
        image: ${{ inputs.image }}
        volumeMounts: [{name: work, mountPath: /work}]
        securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
parameters:
- {name: noise, value: "head -c 196608 /dev/urandom | base64 | tr -d '\\n' | tee $0 | md5sum"}
tasks:
- name: noshell
  inputs: {image: "localhost/duopool:e2e"}
  command: [/duopool, version]
  outputs: [{name: version, stdout: true}]
  duration: {a: 1s}
- name: wrapped
  inputs: {image: "busybox:1.37"}
  command: [sh, -c, "${{ params.noise }}", /work/big]
  outputs: [{name: big, path: /work/big}, {name: sum, stdout: true}]
  duration: {b: 1s}
- name: entrypoint
  inputs: {image: "localhost/entrypoint:e2e"}
  args: ["${{ params.noise }}", /tmp/out/big]
  outputs: [{name: big, path: /tmp/out/big}, {name: sum, stdout: true}]
  duration: {a: 1s}
- name: check
  inputs: {image: "busybox:1.37"}
  forEach: ["${{ tasks.wrapped.outputs }}", "${{ tasks.entrypoint.outputs }}"]
  script: |
    test "$(printf %s ${{ shellQuote(item.big) }} | md5sum)" = ${{ shellQuote(item.sum) }}
    echo $? ${{ size(item.big) }} ${{ shellQuote(tasks.noshell.outputs.version) }}
  outputs: [{name: said, stdout: true}]
  duration: {a: 1s}
- {name: missing, inputs: {image: "localhost/entrypoint:e2e"}, args: ["true"], outputs: [{name: result, path: /work/none}], duration: {a: 1s}}
- {name: fails, inputs: {image: "busybox:1.37"}, script: "echo 1; echo out of paper >&2; exit 3", outputs: [{name: o, stdout: true}], duration: {a: 1s}}`)
	wf := n.AwaitPhase("w", v1alpha1.WorkflowFailed)
	for _, name := range []string{"check.0", "check.1"} {
		if task := harness.StatusOfTask(wf, name); task.Outputs == nil || (*task.Outputs)["said"] != "0 262144 e2e" {
			n.Errorf("got %+v in %+v", task, wf.Status)
		}
	}
	n.ExpectContains(harness.StatusOfTask(wf, "missing").Message, "output result", "give the output a default")
	n.ExpectContains(harness.StatusOfTask(wf, "fails").Message, "exit code 3", "out of paper")
	n.PodRecorder.ExpectPodCounts(map[string]int{"noshell": 1, "wrapped": 1, "entrypoint": 1, "check.0": 1, "check.1": 1, "missing": 1, "fails": 1})
}

func testLearningFromNothing(n *harness.Namespace) {
	duopool(n, "run", filepath.Join(n.Root, "examples", "learning.yaml"))
	for run := 1; run <= 4; run++ {
		duopool(n, "run", "--from", "learning", "--name", fmt.Sprint("run-", run))
		wf := n.Workflow(fmt.Sprint("run-", run))
		pools := harness.StatusOfTask(wf, "parse").Pool + harness.StatusOfTask(wf, "train").Pool
		if n.Logf("run %d: on %s, in %s", run, pools, wf.Status.ExpectedMakespan); run == 4 && pools != "AB" {
			n.Errorf("got %+v", wf.Status)
		}
	}
	n.ExpectContains(duopool(n, "history", "learning"), "These gain nothing from a GPU: parse.")
	n.PodRecorder.ExpectPodCounts(map[string]int{"parse": 4, "train": 4})
}

// The kubelet fills in the variables from ConfigMaps, and must expand nothing in what it has filled in.
func testLargeTextsAreStoredOnce(n *harness.Namespace) {
	n.ApplyWorkflow("w", `
parameters: [{name: text, value: "$(DUOPOOL_POOL) $$ `+strings.Repeat("y", 30_000)+`"}]
tasks:
- name: each
  forEach: [1, 2, 3]
  args: ["${{ params.text }}"]
  script: |
    # `+strings.Repeat("z", 200_000)+`
    echo "${#1} $(echo "$1" | head -c 18)"
  outputs: [{name: out, stdout: true}]
  duration: {a: 1s}`)
	for _, task := range n.AwaitPhase("w", v1alpha1.WorkflowSucceeded).Status.Tasks {
		n.ExpectContains((*task.Outputs)["out"], "30019 $(DUOPOOL_POOL) $$")
	}
	n.ExpectContains(n.MustKubectl("get", "configmaps"), "duopool-text")
}
