//go:build e2e

package e2e

import (
	"strings"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

// testWebUI needs pool B to be shared, with two slots.
func testWebUI(n *harness.Namespace) {
	n.ApplyWorkflow("holder", shared(n, "tasks: [{name: hog, forEach: [1, 2], duration: {b: 1h}, args: ['echo holding; sleep 600 & wait']}]"))
	n.ApplyWorkflow("troubled", `
templates:
- {name: missing, pod: {spec: {containers: [{name: main, image: "localhost/missing:1"}]}}}
- {name: small, pod: {spec: {terminationGracePeriodSeconds: 1, containers: [{name: main, image: "busybox:1.37", resources: {limits: {memory: 32Mi}}}]}}}
failurePolicy: Continue
tasks:
- {name: image, template: missing, duration: {a: 1s}}
- {name: oom, template: small, duration: {a: 1s}, command: [sh, -c, "sleep 1; exec tail /dev/zero"]}
- {name: slow, template: small, timeout: 3s, duration: {a: 1s}, command: [sh, -c, "echo last words; sleep 600"]}`)
	n.AwaitTask("holder", "hog.1", "Running")
	n.ApplyWorkflow("waiter", shared(n, "tasks: [{name: next, duration: {b: 1s}, args: ['true']}]"))
	n.MustKubectl("create", "rolebinding", "viewer", "--clusterrole=duopool-view", "--user=viewer")

	b := n.ServeUI("-n", n.Namespace).Browse()
	b.Open("/pools")
	b.Shows("#pool-B .heading", "2 of 2 held, 1 waiting")
	b.Shows("#pool-B .holders", "hog.0", "gpu")
	b.Press("#pool-B .waiters a.name")
	b.Shows("aside", "It waits for a free slot of the shared pool", "It should start in ")
	b.Open("/runs/NS/troubled?task=image")
	b.Shows("aside", "It waits for its image, which cannot be pulled", "localhost/missing")
	b.Open("/runs/NS/troubled?task=oom")
	b.Shows("aside [data-key=attempts]", "Failed", "exit code 137", "on pool A")
	n.AwaitTask("troubled", "slow", "Timeout")
	n.Eventually("the pod that timed out to go", func() bool { return !strings.Contains(n.MustKubectl("get", "pods"), "troubled-slow") })
	b.Open("/runs/NS/troubled?task=slow")
	b.Shows("#log", "last words", "only the end of its log")

	viewer := n.ServeUI("-n", n.Namespace, "--as=viewer").Browse()
	viewer.Open("/pools")
	viewer.Shows("main", "2 GPUs held, 1 task waiting", "hog.0 and 1 more", "You may not list pods here")
	viewer.Open("/runs/NS/holder?task=hog.0")
	viewer.Shows("aside", "Running", "You may not read it")
	viewer.Lacks("main", "Cancel", "Suspend", "Its pod is gone")

	b.Open("/runs/NS/holder?task=hog.0")
	b.Shows("#log", "holding")
	b.Press("[popovertarget=confirm]")
	b.Press("#confirm .danger")
	viewer.Shows("h1", "Cancelled")
	n.AwaitPhase("waiter", v1alpha1.WorkflowSucceeded)
	n.MustKubectl("delete", "workflows", "--all")
}
