//go:build e2e

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

// midRun starts a Workflow, calls during while its first task runs, and checks that it ends well.
func midRun(n *harness.Namespace, during func()) {
	gate := n.NewTaskGate("a")
	n.ApplyWorkflow("w", shared(n, fmt.Sprintf(`
tasks:
- {name: a, locks: [{name: a}], duration: {a: 1s}, outputDelay: {aToB: 2s}, args: [%q]}
- {name: b, dependsOn: [a], duration: {b: 1s}}`, gate.WaitScript())))
	n.AwaitTask("w", "a", "Running")
	during()
	gate.Open()
	n.PodRecorder.ExpectPodsFollowedSpec(n.AwaitPhase("w", v1alpha1.WorkflowSucceeded))
	n.PodRecorder.ExpectPodCounts(map[string]int{"a": 1, "b": 1})
}

func testKillingTheLeader(n *harness.Namespace) {
	holder := func() string {
		return n.MustKubectl("get", "lease", "duopool-controller", "-n", system, "-o", "jsonpath={.spec.holderIdentity}")
	}
	first := holder()
	midRun(n, func() {
		n.ApplyWorkflow("waiter", "locks: [{name: a}]\ntasks: [{name: ok, approval: {autoApproveAfter: 0s}}]")
		n.AwaitTask("waiter", "ok", "AwaitingLock")
		pod, _, _ := strings.Cut(first, "_")
		// This /proc shows only the test's own processes.
		environs, err := filepath.Glob("/proc/[0-9]*/environ")
		n.Must(err)
		for _, path := range environs {
			if environ, _ := os.ReadFile(path); strings.Contains(string(environ), "HOSTNAME="+pod+"\x00") {
				pid, _ := strconv.Atoi(filepath.Base(filepath.Dir(path)))
				n.Must(syscall.Kill(pid, syscall.SIGKILL))
			}
		}
	})
	if holder() == first {
		n.Error("the leader did not change")
	}
	asked := harness.StatusOfTask(n.AwaitPhase("waiter", v1alpha1.WorkflowSucceeded), "ok").Approval.AskedAt
	if asked.Before(harness.StatusOfTask(n.Workflow("w"), "a").FinishedAt) {
		n.Errorf("the new leader gave the lock away at %s, while it was held", asked)
	}
}

// Both pods end with exit code 0 and are deleted unseen, but only one had finished.
func testDeletionWhileDown(n *harness.Namespace) {
	gate := n.NewTaskGate("finished")
	n.ApplyWorkflow("w", shared(n, fmt.Sprintf(`
tasks:
- {name: finished, duration: {a: 1s}, args: [%q]}
- {name: stopped, duration: {a: 1s}, args: ['[ $DUOPOOL_ATTEMPT = 1 ] || exit 0; trap "exit 0" TERM; echo up; while :; do sleep 0.1; done']}`, gate.WaitScript())))
	n.AwaitPod("finished", 1, harness.FirstContainerRunning)
	stopped := n.AwaitPod("stopped", 1, harness.FirstContainerRunning)
	n.Eventually("the trap to be set", func() bool { return n.MustKubectl("logs", stopped.Name) != "" })
	n.MustKubectl("scale", "deployment/duopool-controller", "-n", system, "--replicas=0")
	awaitNoPods(n, "app.kubernetes.io/component=controller")

	gate.Open()
	n.AwaitPod("finished", 1, func(pod *corev1.Pod) bool { return pod.Status.Phase == corev1.PodSucceeded })
	n.MustKubectl("delete", "pods", "--all", "--wait=false")
	n.AwaitPod("stopped", 1, func(pod *corev1.Pod) bool { return *pod.DeletionGracePeriodSeconds == 0 })

	n.MustKubectl("scale", "deployment/duopool-controller", "-n", system, "--replicas=2")
	n.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	n.PodRecorder.ExpectPodCounts(map[string]int{"finished": 1, "stopped": 2})
	n.MustKubectl("rollout", "status", "deployment/duopool-controller", "-n", system)
}

func awaitNoPods(n *harness.Namespace, selector string) {
	n.Eventually("no pod with "+selector, func() bool { return n.MustKubectl("get", "pods", "-n", system, "-l", selector, "-o", "name") == "" })
}
