//go:build e2e

package e2e

import (
	"flag"
	"fmt"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

var unbatched = flag.Bool("unbatched", false, "time the items of PaceOfBatches in a pod each too, which takes about ten minutes")

const restrictedTemplate = `
templates:
- name: locked
  pod:
    spec:
      securityContext: {runAsNonRoot: true, runAsUser: 1234, seccompProfile: {type: RuntimeDefault}}
      volumes: [{name: tmp, emptyDir: {}}]
      containers:
      - name: main
        image: busybox:1.37
        resources: {limits: {memory: 128Mi}}
        volumeMounts: [{name: tmp, mountPath: /tmp}]
        securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}`

// Each item of "messy" leaves a file and a process behind, and checks that it has found none. One fails, one hangs, and one runs out of memory.
func testBatchesUnderRestrictedPodSecurity(n *harness.Namespace) {
	createStoreSecret(n)
	n.MustKubectl("label", "namespace", n.Namespace, "pod-security.kubernetes.io/enforce=restricted")
	n.ApplyWorkflow("w", restrictedTemplate+`
failurePolicy: Continue
tasks:
- name: write
  forEach: [a, b, c]
  batch: 3
  script: echo "text $1" > /out/text
  args: ["${{ item }}"]
  produces: [{name: out, path: /out/}]
  duration: {a: 1s}
- name: shout
  forEach: ${{ tasks.write.files.out }}
  batch: 3
  consumes: [{from: "${{ item }}", path: /in}]
  script: tr a-z A-Z < /in/text
  outputs: [{name: text, stdout: true}]
  duration: {b: 1s}
- {name: check, command: [test, "${{ tasks.shout.outputs.text.join() }}", =, TEXT ATEXT BTEXT C], duration: {a: 1s}}
- name: messy
  forEach: [first, fails, hangs, second, greedy, last]
  itemName: ${{ item }}
  batch: 6
  timeout: 5s
  args: ["${{ item }}"]
  script: |
    if [ -e /tmp/left ] || pidof sleep; then exit 9; fi
    touch /tmp/left
    sleep 600 &
    echo "this is $1"
    case $1 in fails) exit 3 ;; hangs) wait ;; greedy) exec tail /dev/zero ;; esac
  duration: {a: 1s}`)
	wf := n.AwaitPhase("w", v1alpha1.WorkflowFailed)
	for task, want := range map[string]string{
		"check": "Succeeded", "messy.first": "Succeeded", "messy.second": "Succeeded", "messy.last": "Succeeded",
		"messy.fails": "FailedError", "messy.hangs": "FailedTimeout", "messy.greedy": "FailedOOMKilled",
	} {
		if got := harness.StatusOfTask(wf, task); string(got.Phase)+got.Reason != want || got.Attempt != 1 {
			n.Errorf("%s: want %s, got %+v", task, want, got)
		}
	}
	if log := duopool(n, "logs", "w", "messy.second"); log != "this is second\n" {
		n.Errorf("the item's log is %q", log)
	}
	duopool(n, "delete", "w")
	awaitNoObjects(n)
}

// testPaceOfBatches reports how long 2,000 items of `true` take.
func testPaceOfBatches(n *harness.Namespace) {
	timeItems := func(name, fields string) {
		began := time.Now()
		n.ApplyWorkflow(name, fmt.Sprintf(`tasks: [{name: each, forEach: "${{ lists.range(2000) }}", image: "busybox:1.37", command: ["true"], %s duration: {a: 10ms}}]`, fields))
		n.MustKubectl("wait", "dwf/"+name, "--for=condition=Ready", "--timeout=25m")
		n.Logf("2,000 items, %s: %.1f s", name, time.Since(began).Seconds())
	}
	timeItems("batched", "batch: 200,")
	if pods := len(n.Pods()); pods != 10 {
		n.Errorf("the items took %d pods", pods)
	}
	if *unbatched {
		timeItems("unbatched", "")
	}
}
