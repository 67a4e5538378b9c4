//go:build e2e

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

const (
	image   = "--set=image.repository=localhost/duopool,image.tag=e2e"
	oneTask = "tasks: [{name: a, duration: {b: 1s}}]"
)

func testInstall(n *harness.Namespace) {
	n.MustKubectl("create", "namespace", system)
	n.MustKubectl("label", "namespace", system, "pod-security.kubernetes.io/enforce=restricted")
	n.ExpectContains(helm(n, "install", "duopool", "charts/duopool", image, storeValues(), "--wait"), "kubectl get nodes -l 'duopool.io/pool=B'")
	n.MustKubectl("apply", "-f", filepath.Join(n.Root, "examples", "photos.yaml"))
	n.PodRecorder.ExpectPodsFollowedSpec(n.AwaitPhase("photos", v1alpha1.WorkflowSucceeded))

	exec := func(args ...string) (string, error) {
		return n.TryKubectl("", append([]string{"exec", "-n", system, "deployment/duopool-scheduler", "-c", "extender", "--"}, args...)...)
	}
	_, err := exec("/duopool-extender", "--probe")
	n.Must(err)
	if version, _ := exec("/duopool", "version"); version != "e2e\n" {
		n.Errorf("the image's version is %q", version)
	}
	if _, err := exec("sh", "-c", "true"); err == nil {
		n.Error("the image has a shell")
	}
	// Only the extender can say this of a pod with no affinity.
	n.MustKubectl("run", "bare", "--image=busybox:1.37", "--labels=duopool.io/pool=B", `--overrides={"spec":{"schedulerName":"duopool-scheduler"}}`)
	n.ExpectContains(n.AwaitEvent("FailedScheduling"), "not in Duopool's pool B")
	n.MustKubectl("delete", "pod", "bare")
	for _, component := range []string{"controller", "scheduler"} {
		if logs := n.MustKubectl("logs", "-n", system, "-l", "app.kubernetes.io/component="+component, "--all-containers", "--tail=-1"); strings.Contains(logs, "forbidden") {
			n.Errorf("the %s lacks a right:\n%s", component, logs)
		}
	}
}

func testUpgradeInMidRun(n *harness.Namespace) {
	chart := filepath.Join(n.TempDir(), "duopool")
	n.Must(os.CopyFS(chart, os.DirFS(filepath.Join(n.Root, "charts", "duopool"))))
	crd, err := os.ReadFile(filepath.Join(chart, "files", "crds", "duopool.io_workflows.yaml"))
	n.Must(err)
	n.Must(os.WriteFile(filepath.Join(chart, "files", "crds", "duopool.io_workflows.yaml"), []byte(strings.Replace(string(crd), "name: Progress", "name: Upgraded", 1)), 0o600))
	midRun(n, func() {
		// scale has taken the replicas over from Helm.
		helm(n, "upgrade", "duopool", chart, image, "--set=controller.podAnnotations.release=next", "--wait", "--force-conflicts")
		n.Eventually("every controller to be new", func() bool {
			return n.MustKubectl("get", "pods", "-n", system, "-l", "app.kubernetes.io/component=controller", "-o", "jsonpath={range .items[*]}[{.metadata.annotations.release}]{end}") == "[next][next]"
		})
	})
	n.ExpectContains(n.MustKubectl("get", "dwf"), "UPGRADED")
}

func testRights(n *harness.Namespace) {
	n.MustKubectl("create", "role", "workflows", "--verb=*", "--resource=workflows.duopool.io,workflowtemplates.duopool.io,cronworkflows.duopool.io,workflowslices.duopool.io")
	n.MustKubectl("create", "rolebinding", "no-pods", "--role=workflows", "--user=no-pods")
	n.MustKubectl("create", "rolebinding", "editor", "--clusterrole=edit", "--user=editor")
	n.MustKubectl("create", "rolebinding", "viewer", "--clusterrole=view", "--user=viewer")
	for user, verb := range map[string]string{"no-pods": "create", "editor": "create", "viewer": "list"} {
		n.Eventually(user+"'s role", func() bool {
			_, err := n.TryKubectl("", "auth", "can-i", verb, "workflows.duopool.io", "--as="+user)
			return err == nil
		})
	}
	const policy = "needs the right to create pods"
	for _, c := range []struct{ user, command, says string }{
		{"no-pods", "create -f -", policy},
		{"viewer", "create -f -", "cannot create resource"},
		{"editor", "create -f -", "created"},
		{"viewer", "get dwf w", "PHASE"},
		{"no-pods", `patch dwf w --type=merge -p {"spec":{"runID":"2"}}`, policy},
		{"no-pods", "annotate dwf w duopool.io/retry=1", policy},
		{"no-pods", "label dwf w team=x", "labeled"},
		{"editor", `patch dwf w --subresource=status --type=merge -p {"status":{"phase":"Failed"}}`, "cannot patch resource"},
		{"editor", `patch dwf w --type=merge -p {"spec":{"runID":"2","propagateLabels":["team"]}}`, "patched"},
		{"no-pods", "label dwf w team=y --overwrite", policy},
		{"no-pods", "label dwf w kueue.x-k8s.io/queue-name=q", policy},
		{"no-pods", "label dwf w other=y", "labeled"},
	} {
		out, _ := n.TryKubectl(harness.WorkflowYAML("w", oneTask), append(strings.Fields(c.command), "--as="+c.user)...)
		n.ExpectContains(out, c.says)
	}
	n.MustKubectl("create", "role", "pods", "--verb=create", "--resource=pods")
	n.MustKubectl("create", "rolebinding", "no-claims", "--role=pods", "--user=no-claims")
	n.MustKubectl("create", "rolebinding", "no-claims-workflows", "--role=workflows", "--user=no-claims")
	claims := harness.WorkflowYAML("claims", oneTask+"\nsuspend: true\nvolumeClaims: [{name: c, spec: {accessModes: [ReadWriteOnce], resources: {requests: {storage: 1Gi}}}}]")
	for user, says := range map[string]string{"no-claims": "right to create persistentvolumeclaims", "editor": "created"} {
		n.Eventually(user+" to be told "+says, func() bool {
			out, _ := n.TryKubectl(claims, "create", "-f", "-", "--dry-run=server", "--as="+user)
			return strings.Contains(out, says)
		})
	}
	tuning := filepath.Join(n.Root, "examples", "tuning.yaml")
	const slice = "{apiVersion: duopool.io/v1alpha1, kind: WorkflowSlice, metadata: {name: s}, data: eA==}"
	for _, c := range []struct{ user, command, says string }{
		{"no-pods", "create -f " + tuning, "a WorkflowTemplate creates pods"},
		{"no-pods", "create -f " + tuning, "a CronWorkflow creates pods"},
		{"no-pods", "create -f -", policy},
		{"editor", "create -f -", "cannot create resource"},
		{"editor", "create -f " + tuning, "nightly-tuning created"},
		{"viewer", "get dwt,dcw,workflowslices", "nightly-tuning"},
		{"no-pods", `patch dwt tuning --type=merge -p {"spec":{"timeout":"1h"}}`, policy},
		{"no-pods", `patch dcw nightly-tuning --type=merge -p {"spec":{"schedule":"@hourly"}}`, policy},
		{"no-pods", "label dwt tuning team=x", "labeled"},
		{"editor", "delete -f " + tuning, "deleted"},
	} {
		out, _ := n.TryKubectl(slice, append(strings.Fields(c.command), "--as="+c.user)...)
		n.ExpectContains(out, c.says)
	}
	n.AwaitPhase("w", v1alpha1.WorkflowSucceeded)

	// A ClusterWorkflowTemplate makes pods in any namespace, so the right to write that kind is not enough.
	const shared = "---\n{apiVersion: duopool.io/v1alpha1, kind: ClusterWorkflowTemplate, metadata: {name: shared}, spec: {graphs: [{name: g, tasks: [{name: a, image: 'busybox:1.37', command: ['true']}]}]}}"
	n.MustKubectl("create", "clusterrole", "librarian", "--verb=create", "--resource=clusterworkflowtemplates.duopool.io")
	n.MustKubectl("create", "clusterrolebinding", "librarian", "--clusterrole=librarian", "--user=editor")
	n.Eventually("the policy to refuse it", func() bool {
		out, _ := n.TryKubectl(shared, "create", "-f", "-", "--dry-run=server", "--as=editor")
		return strings.Contains(out, policy+" in all namespaces")
	})
	_, err := n.TryKubectl(shared, "create", "-f", "-")
	n.Must(err)
	n.ExpectContains(n.MustKubectl("get", "dcwt", "--as=anybody"), "shared")
	n.ApplyWorkflow("user", "tasks: [{name: a, uses: {template: shared, graph: g, cluster: true}}]")
	n.AwaitPhase("user", v1alpha1.WorkflowSucceeded)
}

func testUninstall(n *harness.Namespace) {
	n.ApplyWorkflow("w", shared(n, `tasks: [{name: a, duration: {a: 1s}, args: [sleep 9999]}]`))
	n.AwaitTask("w", "a", "Running")
	helm(n, "uninstall", "duopool", "--wait")
	awaitNoPods(n, "app.kubernetes.io/name=duopool")
	n.AwaitPhase("w", v1alpha1.WorkflowRunning)
	n.MustKubectl("delete", "pods", "--all", "--timeout=2m")
	// With -o name, kubectl 1.30 prints a line for an empty list of policies.
	if left := n.MustKubectl("get", "clusterroles,clusterrolebindings,validatingadmissionpolicies", "-l", "app.kubernetes.io/name=duopool", "-o", "jsonpath={.items[*].metadata.name}"); left != "" {
		n.Errorf("left behind:\n%s", left)
	}
	n.MustKubectl("delete", "dwf", "w")
}

func testLimitedAndWithoutScheduler(n *harness.Namespace) {
	n.MustKubectl("create", "namespace", "doomed")
	helm(n, "install", "duopool", "charts/duopool", image, "--set=scheduler.enabled=false,controller.replicas=1,namespaces={"+n.Namespace+",doomed}", "--wait")
	n.MustKubectl("delete", "namespace", "doomed")
	n.MustKubectl("delete", "pods", "-n", system, "-l", "app.kubernetes.io/component=controller")
	n.ApplyWorkflow("w", oneTask)
	n.PodRecorder.ExpectPodsFollowedSpec(n.AwaitPhase("w", v1alpha1.WorkflowSucceeded))
	if pod := n.AwaitPod("a", 1, nil); pod.Spec.SchedulerName != "default-scheduler" || pod.Spec.NodeName != "gpu" {
		n.Errorf("%s put the pod on %s", pod.Spec.SchedulerName, pod.Spec.NodeName)
	}
	if _, err := n.TryKubectl("", "auth", "can-i", "create", "pods", "-n", "default", "--as=system:serviceaccount:"+system+":duopool-controller"); err == nil {
		n.Error("the controller has rights outside its namespaces")
	}
	helm(n, "upgrade", "duopool", "charts/duopool", "--reuse-values", "--set=namespaces={"+n.Namespace+"}")
	helm(n, "uninstall", "duopool", "--wait")
}

func testKustomize(n *harness.Namespace) {
	overlay := n.TempDir()
	base, err := filepath.Rel(overlay, filepath.Join(n.Root, "config", "default"))
	n.Must(err)
	n.Must(os.WriteFile(filepath.Join(overlay, "kustomization.yaml"),
		fmt.Appendf(nil, "resources: [%s]\nimages: [{name: duopool, newName: localhost/duopool, newTag: e2e}]\n", base), 0o600))
	_, err = n.Kubectl(n.Context(), "", "apply", "--server-side", "--force-conflicts", "-k", overlay)
	n.Must(err)
	n.ApplyWorkflow("w", "tasks: [{name: a, script: 'true', duration: {b: 1s}}]")
	n.PodRecorder.ExpectPodsFollowedSpec(n.AwaitPhase("w", v1alpha1.WorkflowSucceeded))
}
