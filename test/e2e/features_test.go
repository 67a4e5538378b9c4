//go:build e2e

package e2e

import (
	"path/filepath"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

// The cache's helper pods, a Job and the runner's HTTP client all depend on what a real kubelet and the chart's roles allow.
func testCacheJobAndRequest(n *harness.Namespace) {
	example := func(name string) string { return filepath.Join(n.Root, "examples", "features", name+".yaml") }
	createStoreSecret(n)
	duopool(n, "run", example("cache"))
	duopool(n, "run", "--from", "features", "--name", "first")
	n.ExpectContains(duopool(n, "run", "--from", "features", "-p", "rate=3"), "cached from first", "3000")

	n.MustKubectl("create", "serviceaccount", "trainer")
	n.MustKubectl("create", "rolebinding", "trainer", "--clusterrole=edit", "--serviceaccount="+n.Namespace+":trainer")
	duopool(n, "run", example("job"))
	n.ExpectContains(duopool(n, "logs", "finetune"), "trained on pool B", "2 workers have finished")

	n.ApplyWorkflow("call", `tasks: [{name: a, http: {url: "`+s3.Endpoint+`", successCodes: [403]}, outputs: [{name: body, stdout: true}]}]`)
	n.ExpectContains((*harness.StatusOfTask(n.AwaitPhase("call", v1alpha1.WorkflowSucceeded), "a").Outputs)["body"], "AccessDenied")

	// The other tests expect the store to become empty.
	n.MustKubectl("delete", "cacheshards", "--all")
	duopool(n, "run", example("hello"), "--detach")
	n.ApplyWorkflow("notices", "tasks: [{name: a, cache: {}}]")
	n.AwaitPhase("notices", v1alpha1.WorkflowSucceeded)
	n.AwaitPhase("hello", v1alpha1.WorkflowSucceeded)
	n.MustKubectl("delete", "dwf", "--all")
	awaitNoObjects(n)
}

func testOnlyAnApproverAnswersAndOnlyAsThemselves(n *harness.Namespace) {
	n.MustKubectl("create", "rolebinding", "editor", "--clusterrole=edit", "--user=editor")
	n.MustKubectl("create", "rolebinding", "approver", "--clusterrole=duopool-approve", "--user=ana")
	n.Eventually("the roles", func() bool {
		_, err := n.TryKubectl("", "auth", "can-i", "patch", "workflows.duopool.io", "--as=ana")
		return err == nil
	})
	n.ApplyWorkflow("w", "tasks: [{name: ok, approval: {}}]")
	id := n.AwaitTask("w", "ok", "AwaitingApproval").Approval.ID
	for _, c := range []struct{ user, annotation, says string }{
		{"editor", "approve.duopool.io/" + id + "=editor", "needs the verb approve"},
		{"editor", "answer.duopool.io/" + id + "={}", "needs the verb approve"},
		{"ana", "reject.duopool.io/" + id + "=bo", "your own user name, ana"},
		{"ana", `duopool.io/retry={"tasks":["ok"]}`, "needs the right to create pods"},
	} {
		out, _ := n.TryKubectl("", "annotate", "dwf", "w", c.annotation, "--as="+c.user)
		n.ExpectContains(out, c.says)
	}
	duopool(n, "approve", "w", "ok", "--as=ana")
	if by := harness.StatusOfTask(n.AwaitPhase("w", v1alpha1.WorkflowSucceeded), "ok").Approval.AnsweredBy; by != "ana" {
		n.Errorf("answered by %q", by)
	}
}
