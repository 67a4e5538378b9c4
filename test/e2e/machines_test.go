//go:build e2e

package e2e

import (
	"fmt"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	policyv1 "k8s.io/api/policy/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

func testMemoryIsRaisedAfterAKillAndThenLearned(n *harness.Namespace) {
	const mebibyte = 1 << 20
	// dd fills a buffer of its block size. The file that "reader" writes and reads only takes room in the kernel's cache.
	const spec = `
history: memory
failurePolicy: Continue
templates: [{name: t, pod: {spec: {containers: [{name: main, image: "busybox:1.37", resources: {limits: {memory: %s}}}]}}}]
tasks:
- {name: grows, duration: {a: 1s}, resources: {requests: {memory: auto}}, script: dd if=/dev/zero of=/dev/null bs=150M count=10}
`
	n.ApplyWorkflow("first", fmt.Sprintf(spec, "64Mi")+`
- {name: capped, duration: {a: 1s}, resources: {requests: {memory: auto}, limits: {memory: 100Mi}}, script: dd if=/dev/zero of=/dev/null bs=150M count=10}
- {name: reader, duration: {a: 1s}, resources: {requests: {memory: auto}, limits: {memory: 1Gi}}, script: dd if=/dev/zero of=/f bs=1M count=300; cat /f >/dev/null}`)
	wf := n.AwaitPhase("first", v1alpha1.WorkflowFailed)
	if task := harness.StatusOfTask(wf, "grows"); task.Phase != v1alpha1.TaskSucceeded || task.Attempt != 3 || task.Failures+task.Disruptions != 0 || task.MemoryBytes != 256*mebibyte {
		n.Errorf("got %+v", task)
	}
	n.ExpectContains(harness.StatusOfTask(wf, "capped").Message, "killed with 100Mi of memory, the most that it can get")

	peaks := map[string]int64{}
	n.Eventually("the peaks to be stored", func() bool {
		stored := &v1alpha1.DurationHistory{}
		_ = n.Client.Get(n.Context(), n.Key("memory"), stored)
		for _, task := range stored.Spec.Tasks {
			for _, sample := range task.A {
				peaks[task.Name] = sample.PeakMemoryBytes / mebibyte
			}
		}
		return len(peaks) == 2
	})
	if n.Logf("peaks in MiB: %v", peaks); peaks["grows"] < 150 || peaks["grows"] > 200 || peaks["reader"] == 0 || peaks["reader"] > 64 {
		n.Error("the peaks are wrong")
	}
	n.ApplyWorkflow("second", fmt.Sprintf(spec, "4Gi"))
	if task := harness.StatusOfTask(n.AwaitPhase("second", v1alpha1.WorkflowSucceeded), "grows"); task.Attempt != 1 || task.MemoryBytes > 512*mebibyte {
		n.Errorf("with a history: %+v", task)
	}
}

// The one GPU node stands for both flavors.
func testCheckpointsOutliveSpotNodes(n *harness.Namespace) {
	createStoreSecret(n)
	helm(n, "upgrade", "duopool", "charts/duopool", "--reuse-values", "--wait", "--set=pools.b.defaultFlavor=gpu",
		`--set-json=pools.b.flavors=[{"name":"gpu","pricePerSlotHour":"3"},{"name":"gpu-spot","spotOf":"gpu","pricePerSlotHour":"1"}]`)
	defer helm(n, "rollback", "duopool", "--wait")

	// Each attempt adds its number to the checkpoint. The first does so only on SIGTERM, and the second at once.
	const script = `
    save() { echo $DUOPOOL_ATTEMPT >>/state/log; }
    case $DUOPOOL_ATTEMPT in
    1) trap 'save; exit 143' TERM ;;
    2) save ;;
    3) echo $DUOPOOL_FLAVOR $(cat /state/log); exit ;;
    esac
    echo up; while :; do sleep 0.1; done`
	n.Eventually("the controller to know the flavors", func() bool {
		return strings.Count(n.MustKubectl("-n", system, "get", "pods", "-o", "jsonpath={.items[*].metadata.deletionTimestamp}"), "T") == 0
	})
	n.ApplyWorkflow("w", `
interruptible: true
templates:
- {name: command, pod: {spec: {containers: [{name: main, image: "busybox:1.37", command: [sh, -ec]}]}}}
- {name: entrypoint, pod: {spec: {containers: [{name: main, image: "localhost/entrypoint:e2e"}]}}}
tasks:
- name: command
  template: command
  duration: {b: 1h}
  checkpoint: {path: /state/, every: 1s}
  args:
  - |`+script+`
- name: entrypoint
  template: entrypoint
  duration: {b: 1h}
  checkpoint: {path: /state/, every: 1s}
  args:
  - |`+script)
	tasks := []string{"command", "entrypoint"}
	awaitUp := func(task string, attempt int) *corev1.Pod {
		pod := n.AwaitPod(task, attempt, harness.FirstContainerRunning)
		n.Eventually("the trap to be set", func() bool { return strings.Contains(n.MustKubectl("logs", pod.Name, "-c", "main"), "up\n") })
		return pod
	}
	for _, task := range tasks {
		n.Must(n.Client.SubResource("eviction").Create(n.Context(), awaitUp(task, 1), &policyv1.Eviction{}))
	}
	n.Eventually("the second attempts to store their checkpoints", func() bool {
		keys, _ := s3.ListObjectKeys(n.Context(), buckets[1])
		return len(keys) > 0 && !slices.ContainsFunc(keys, func(key string) bool { return strings.Contains(key, "/0000000001-") }) &&
			strings.Count(strings.Join(keys, " "), "/latest") == len(tasks)
	})
	for _, task := range tasks {
		n.MustKubectl("delete", "pod", awaitUp(task, 2).Name, "--grace-period=1", "--wait=false")
	}
	wf := n.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	for _, name := range tasks {
		n.ExpectContains(n.MustKubectl("logs", n.AwaitPod(name, 3, nil).Name, "-c", "main"), "gpu-spot 1 2")
		if task := harness.StatusOfTask(wf, name); task.Failures+task.Disruptions != 0 || task.Interruptions.SpotLosses != 2 {
			n.Errorf("got %+v", task)
		}
	}
	duopool(n, "delete", "w")
	awaitNoObjects(n)
}
