//go:build e2e

package e2e

import (
	"os"
	"strings"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

// doctorFindsFault runs the doctor, which must exit with 1.
func doctorFindsFault(n *harness.Namespace, args ...string) string {
	n.Helper()
	cmd := n.Command(n.Context(), os.Getenv("DUOPOOL_E2E_CLI"), append([]string{"doctor", "-n", n.Namespace}, args...)...)
	out, _ := cmd.CombinedOutput()
	if cmd.ProcessState.ExitCode() != 1 {
		n.Fatalf("the doctor found no fault:\n%s", out)
	}
	return string(out)
}

func testDoctor(n *harness.Namespace) {
	n.MustKubectl("label", "namespace", n.Namespace, "pod-security.kubernetes.io/enforce=restricted")
	n.ExpectContains(doctorFindsFault(n), `cannot mount what pools.a.store needs`, `secret "store" not found`)
	createStoreSecret(n)
	healthy := duopool(n, "doctor")
	n.Log(healthy)
	n.ExpectContains(healthy, "0 faults, 2 warnings, 0 skipped", "The controller is e2e", "A task with no securityContext", "The scheduler asks the extender", "rights that it needs",
		"pool B can write, read and delete in pools.b.store")
	awaitNoObjects(n)
	n.ExpectContains(doctorFindsFault(n, "--runner-image=localhost:1/absent:1"), "cannot pull the runner's image")

	const account = "system:serviceaccount:" + system + ":duopool-controller"
	binding := n.MustKubectl("get", "clusterrolebinding", "duopool-controller", "-o", "jsonpath={.subjects}")
	bind := func(subjects, allowed string) {
		n.MustKubectl("patch", "clusterrolebinding", "duopool-controller", "--type=merge", "--field-manager=helm", "-p", `{"subjects":`+subjects+`}`)
		n.Eventually("the right to be "+allowed, func() bool {
			out, _ := n.TryKubectl("", "auth", "can-i", "create", "pods", "--as="+account)
			return strings.HasPrefix(out, allowed)
		})
	}
	bind("[]", "no")
	n.ExpectContains(doctorFindsFault(n, "--read-only"), "duopool-controller lacks the right to create configmaps")
	bind(binding, "yes")
	n.Eventually("the doctor to leave nothing", func() bool { return n.MustKubectl("get", "pods,dwf,workflowrecords", "-o", "name") == "" })
}

// OpenShift gives each pod a user such as this one, in the group 0.
func testAnyUser(n *harness.Namespace) {
	const user = "1000730000"
	helm(n, "upgrade", "duopool", "charts/duopool", "--reuse-values", "--set=runAsUser="+user, "--wait", "--force-conflicts")
	n.Eventually("each of Duopool's pods to run as that user", func() bool {
		return n.MustKubectl("get", "pods", "-n", system, "-o", "jsonpath={.items[*].spec.securityContext.runAsUser}") == strings.Join([]string{user, user, user, user}, " ")
	})
	createStoreSecret(n)
	n.MustKubectl("label", "namespace", n.Namespace, "pod-security.kubernetes.io/enforce=restricted")
	n.ApplyWorkflow("w", strings.Replace(restrictedTemplate, "runAsUser: 1234", "runAsUser: "+user+", runAsGroup: 0", 1)+`
tasks:
- {name: write, script: "id -u > /tmp/user", produces: [{name: f, path: /tmp/user}], duration: {a: 1s}}
- {name: read, script: "cat /in/user", consumes: [{from: "${{ tasks.write.files.f }}", path: /in/user}], outputs: [{name: out, stdout: true}], duration: {b: 1s}}`)
	if got := *harness.StatusOfTask(n.AwaitPhase("w", v1alpha1.WorkflowSucceeded), "read").Outputs; got["out"] != user {
		n.Errorf("got %v", got)
	}
	duopool(n, "delete", "w")
	awaitNoObjects(n)
}
