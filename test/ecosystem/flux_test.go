//go:build ecosystem

package ecosystem

import (
	"encoding/json"
	"fmt"
	"net/http/cgi"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/proc"
	"github.com/duopool/duopool/test/harness"
)

// gitOps is a Git repository that Flux applies to a namespace.
type gitOps struct {
	*harness.Namespace
	repository, revision string
	requests             int
}

func startFlux(t *testing.T) *gitOps {
	n := startCluster(t, "source-controller", "kustomize-controller")
	g := &gitOps{Namespace: n, repository: filepath.Join(t.TempDir(), "pipelines.git")}
	n.Must(os.CopyFS(filepath.Join(g.repository, "duopool"), os.DirFS(filepath.Join(n.Root, "config", "kustomize"))))
	n.Must(os.Mkdir(filepath.Join(g.repository, "workflows"), 0o700))
	g.git("init", "--initial-branch=main")
	git, err := exec.LookPath("git")
	n.Must(err)
	server := httptest.NewServer(&cgi.Handler{Path: git, Args: []string{"http-backend"}, Env: []string{"GIT_PROJECT_ROOT=" + filepath.Dir(g.repository), "GIT_HTTP_EXPORT_ALL=1"}})
	t.Cleanup(server.Close)

	for _, program := range []string{"source-controller", "kustomize-controller"} {
		n.MustKubectl("apply", "--server-side", "-f", filepath.Join(moduleSource(n, "flux", "github.com/fluxcd/"+program), "config", "crd", "bases"))
	}
	n.MustKubectl("wait", "--for=condition=Established", "crd", "--all")
	artifacts, quiet := proc.FreeAddress(), []string{"--metrics-addr=0", "--health-addr=0"}
	startProgram(n, "source-controller", append(quiet, "--storage-path="+t.TempDir(), "--storage-addr="+artifacts, "--storage-adv-addr="+artifacts)...)
	startProgram(n, "kustomize-controller", append(quiet, "--feature-gates=CancelHealthCheckOnNewRevision=true")...)
	startController(n)

	example, err := os.ReadFile(filepath.Join(n.Root, "examples", "gitops", "flux.yaml"))
	n.Must(err)
	n.MustKubectl("create", "namespace", "flux-system")
	apply(n, strings.NewReplacer("https://git.example.com/team", server.URL, "targetNamespace: pipelines", "targetNamespace: "+n.Namespace).Replace(string(example)))
	return g
}

func (g *gitOps) git(args ...string) string {
	g.Helper()
	out, err := exec.Command("git", append([]string{"-C", g.repository, "-c", "user.name=test", "-c", "user.email=test@example.com"}, args...)...).CombinedOutput()
	if err != nil {
		g.Fatalf("git %v: %s", args, out)
	}
	return strings.TrimSpace(string(out))
}

// commit makes these the objects in Git, under a prefix, and has Flux fetch them.
func (g *gitOps) commit(manifests ...string) {
	g.Helper()
	const kustomization = "resources: [all.yaml]\ncomponents: [../duopool]\nnamePrefix: prod-\n"
	g.Must(os.WriteFile(filepath.Join(g.repository, "workflows", "kustomization.yaml"), []byte(kustomization), 0o600))
	g.Must(os.WriteFile(filepath.Join(g.repository, "workflows", "all.yaml"), []byte(strings.Join(manifests, "\n---\n")), 0o600))
	g.git("add", ".")
	g.git("commit", "--message=change")
	g.revision = "main@sha1:" + g.git("rev-parse", "HEAD")
	g.requestReconcile("gitrepository")
}

func (g *gitOps) requestReconcile(kind string) (request string) {
	g.requests++
	g.MustKubectl("annotate", "-n", "flux-system", kind, "pipelines", "--overwrite", fmt.Sprint("reconcile.fluxcd.io/requestedAt=", g.requests))
	return fmt.Sprint(g.requests)
}

type kustomizationStatus struct {
	Conditions                                                         []metav1.Condition
	LastAppliedRevision, LastAttemptedRevision, LastHandledReconcileAt string
}

func (g *gitOps) await(what string, holds func(kustomizationStatus) bool) (status kustomizationStatus) {
	g.Helper()
	g.Eventually("the Kustomization to be "+what, func() bool {
		var object struct{ Status kustomizationStatus }
		g.Must(json.Unmarshal([]byte(g.MustKubectl("get", "-n", "flux-system", "kustomization", "pipelines", "-o", "json")), &object))
		status = object.Status
		if ready := meta.FindStatusCondition(status.Conditions, "Ready"); ready != nil && (ready.Reason == "BuildFailed" || ready.Reason == "ReconciliationFailed") {
			g.Fatal(ready.Message)
		}
		return holds(status)
	})
	return status
}

func (g *gitOps) awaitReady() {
	g.Helper()
	g.await("ready", func(s kustomizationStatus) bool {
		return s.LastAppliedRevision == g.revision && meta.IsStatusConditionTrue(s.Conditions, "Ready")
	})
}

// awaitFailure returns why the latest commit is not healthy.
func (g *gitOps) awaitFailure() string {
	g.Helper()
	status := g.await("failed", func(s kustomizationStatus) bool {
		ready := meta.FindStatusCondition(s.Conditions, "Ready")
		return s.LastAttemptedRevision == g.revision && ready != nil && ready.Reason == "HealthCheckFailed"
	})
	return meta.FindStatusCondition(status.Conditions, "Ready").Message
}

// expectNoDrift has Flux apply the same commit twice more, which must change nothing.
func (g *gitOps) expectNoDrift() {
	g.Helper()
	versions := func() string {
		return g.MustKubectl("get", "dwf,dwt,dcw", "-o", "jsonpath={range .items[*]}{.metadata.name}={.metadata.resourceVersion} {end}")
	}
	before := versions()
	for range 2 {
		request := g.requestReconcile("kustomization")
		g.await("reconciled", func(s kustomizationStatus) bool {
			return s.LastHandledReconcileAt == request && meta.IsStatusConditionTrue(s.Conditions, "Ready")
		})
	}
	if after := versions(); after != before {
		g.Errorf("the objects went from %s to %s", before, after)
	}
}

const (
	template = `apiVersion: duopool.io/v1alpha1
kind: WorkflowTemplate
metadata: {name: report}
spec:
  parameters: [{name: word, value: hello}]
  tasks: [{name: print, image: busybox, command: [echo, "${{ params.word }}"]}]`
	schedule = `apiVersion: duopool.io/v1alpha1
kind: CronWorkflow
metadata: {name: nightly}
spec: {schedule: "0 0 29 2 *", workflowSpec: {from: report}}`
)

// pipeline has a task that waits for a gate, one that runs a script, and one after that.
func pipeline(gate, script string) string {
	return harness.WorkflowYAML("train", fmt.Sprintf(`
pools: {a: {pricePerHour: "0.10"}, b: {pricePerHour: "2.50"}}
tasks:
- {name: load, duration: {a: 90s}, command: [sh, -c, %q]}
- {name: fit, dependsOn: [load], duration: {b: 0.5m}, command: [sh, -c, %q]}
- {name: publish, dependsOn: [fit]}`, gate, script))
}

func TestFluxDrivesPipelinesFromGit(t *testing.T) {
	g := startFlux(t)
	gate := g.NewTaskGate("load")
	g.commit(template, schedule, pipeline(gate.WaitScript(), "exit 7"))
	g.await("applied", func(kustomizationStatus) bool { return len(g.Pods()) > 0 })
	g.AwaitTask("prod-train", "load", "Running")
	g.await("waiting for the run", func(s kustomizationStatus) bool {
		healthy := meta.FindStatusCondition(s.Conditions, "Healthy")
		return healthy != nil && healthy.Status == metav1.ConditionUnknown && !meta.IsStatusConditionTrue(s.Conditions, "Ready")
	})

	gate.Open()
	g.ExpectContains(g.awaitFailure(), "Workflow/"+g.Namespace.Namespace+"/prod-train", "Failed")

	g.commit(template, schedule, pipeline(gate.WaitScript(), "true"))
	g.awaitReady()
	g.AwaitPhase("prod-train", v1alpha1.WorkflowSucceeded)
	g.PodRecorder.ExpectPodCounts(map[string]int{"load": 1, "fit": 2, "publish": 1})
	g.expectNoDrift()
	fields := g.Workflow("prod-train").ManagedFields
	if i := slices.IndexFunc(fields, func(f metav1.ManagedFieldsEntry) bool {
		return f.Manager != "kustomize-controller" && f.Subresource != "status"
	}); i >= 0 {
		t.Errorf("%s owns %s", fields[i].Manager, fields[i].FieldsV1)
	}

	// A schedule's runs are not in Git, so Flux must leave them.
	out, err := g.Command(t.Context(), "duopool", "backfill", "-n", g.Namespace.Namespace, "schedule/prod-nightly", "--since=2024-01-01T00:00:00Z", "--until=2025-01-01T00:00:00Z").CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	g.commit(template, schedule)
	g.awaitReady()
	g.Eventually("only the schedule's run to be left", func() bool {
		left := strings.Fields(g.MustKubectl("get", "dwf", "-o", "name"))
		return len(left) == 1 && strings.Contains(left[0], "prod-nightly") && len(g.Pods()) == 1
	})
	g.expectNoDrift()

	g.commit(template, strings.Replace(schedule, "from: report", "from: absent", 1))
	g.ExpectContains(g.awaitFailure(), "CronWorkflow/", "Failed")
	g.commit(template)
	g.awaitReady()
	g.Eventually("the schedule to be pruned", func() bool { return g.MustKubectl("get", "dcw,dwf,pods", "-o", "name") == "" })
}

// Without the feature gate CancelHealthCheckOnNewRevision, Flux would apply the fix only once the run had ended.
func TestAFixInGitReachesARunThatIsStuck(t *testing.T) {
	g := startFlux(t)
	g.commit(pipeline("true", "sleep 9999"))
	g.await("applied", func(kustomizationStatus) bool { return len(g.Pods()) > 0 })
	g.AwaitTask("prod-train", "fit", "Running")
	g.commit(pipeline("true", "true"))
	g.awaitReady()
	g.PodRecorder.ExpectPodCounts(map[string]int{"load": 1, "fit": 2, "publish": 1})
}

// Flux applies a Workflow before its template.
func TestARunTakesTheTemplateOfItsOwnCommit(t *testing.T) {
	g := startFlux(t)
	for _, word := range []string{"first", "second", "third"} {
		g.commit(strings.Replace(template, "hello", word, 1), "apiVersion: duopool.io/v1alpha1\nkind: Workflow\nmetadata: {name: run}\nspec: {from: report, runID: "+word+"}")
		g.awaitReady()
		pods := g.PodRecorder.Pods()
		if command := pods[len(pods)-1].Pod.Spec.Containers[0].Command; command[1] != word {
			t.Errorf("the commit %s ran %v", word, command)
		}
	}
	if warnings := g.MustKubectl("get", "events", "--field-selector=type=Warning", "-o", "jsonpath={.items[*].message}"); warnings != "" {
		t.Error(warnings)
	}
}
