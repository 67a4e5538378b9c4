package cli

import (
	"archive/tar"
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client/clienttest"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

// fixture runs commands in an empty folder, against objects in memory.
type fixture struct {
	*testing.T
	*clienttest.Server
	enginetest.StoredWorkflowSnapshots
}

const oneTask = `apiVersion: duopool.io/v1alpha1
kind: Workflow
metadata: {name: w}
spec:
  parameters: [{name: site, value: north}]
  templates: [{name: t, pod: {spec: {containers: [{name: m, command: [run]}]}}}]
  tasks: [{name: a, duration: {a: 1s, b: 1s}}] # kept
`

func newFixture(t *testing.T) *fixture {
	f := &fixture{T: t, Server: clienttest.New(t), StoredWorkflowSnapshots: enginetest.NewStoredWorkflowSnapshots(t)}
	t.Chdir(t.TempDir())
	t.Setenv("KUBECONFIG", "config")
	f.write("config", "{current-context: c, contexts: [{name: c, context: {cluster: c, namespace: ns}}], clusters: [{name: c, cluster: {server: '"+f.URL+"'}}]}")
	f.write("w.yaml", oneTask)
	return f
}

func (f *fixture) write(name, content string) {
	if err := os.WriteFile(name, []byte(content), 0o600); err != nil {
		f.Fatal(err)
	}
}

// expect runs a command line, and checks its exit code and that its output has these parts.
func (f *fixture) expect(line string, code int, parts ...string) {
	f.Helper()
	var out bytes.Buffer
	got := Main(f.Context(), strings.Fields("duopool "+line), nil, &out, &out)
	for _, part := range append(parts, "") {
		if got != code || !strings.Contains(strings.Join(strings.Fields(out.String()), " "), part) {
			f.Fatalf("%s exits with %d, want %d and %q:\n%s", line, got, code, part, &out)
		}
	}
}

// finishEachRun gives each Workflow that is written the status of a whole run, in which the task "a" takes 7 s on pool A or 3 s on pool B.
func (f *fixture) finishEachRun(end taskpod.AttemptState) {
	f.Admit = func(object clienttest.Object) {
		if wf, isWorkflow := object.(*v1alpha1.Workflow); isWorkflow && wf.Spec.From == "" {
			spec, _ := yaml.Marshal(wf.Spec)
			w := enginetest.NewWorld(f.T, "\n"+string(spec))
			w.Workflow.Annotations = wf.Annotations
			w.Settle()
			w.Start("a")
			w.EndTaskPodAndSettle("a", end, map[v1alpha1.Pool]time.Duration{v1alpha1.PoolA: 7 * time.Second, v1alpha1.PoolB: 3 * time.Second}[w.Pod("a").Pool])
			wf.Generation, wf.Status = w.Workflow.Generation, w.Status
		}
	}
}

func TestRunExitsWithTheOutcome(t *testing.T) {
	f := newFixture(t)
	f.finishEachRun(taskpod.Failed)
	f.expect("run w.yaml", 1, "workflow.duopool.io/w applied", "Task a failed", "`duopool retry w -n ns`")
	f.expect("retry w", 0, "w retried")
	f.finishEachRun(taskpod.Succeeded)
	f.write("h.yaml", "{apiVersion: duopool.io/v1alpha1, kind: DurationHistory, metadata: {name: h}, spec: {}}")
	f.expect("run w.yaml h.yaml -p site=south", 0, "durationhistory.duopool.io/h created", "1/1 tasks succeeded")
	if wf, err := f.GetWorkflowWithSlices(t.Context(), "ns", "w"); err != nil || string(wf.Spec.Parameters[0].Value.Raw) != `"south"` {
		t.Errorf("got %+v, %v", wf, err)
	}
	f.expect("history h", 0, "h has measured 0 tasks")
	f.expect("history w", 1, "has no history")
	f.expect("cancel w", 1, "w has finished")
	f.write("other.yaml", strings.Replace(oneTask, "name: w", "name: w, namespace: other", 1))
	f.expect("run other.yaml -n ns", 1, "drop one of them")
}

func TestRunFromATemplateNeverReplacesAnotherWorkflow(t *testing.T) {
	f := newFixture(t)
	f.Put(f.Succeeded)
	f.write("t.yaml", strings.NewReplacer("kind: Workflow", "kind: WorkflowTemplate", "name: w}", "name: survey}").Replace(oneTask))
	f.expect("run t.yaml", 0, "`duopool run --from survey -n ns` runs it")
	f.expect("run --from survey -d --name w", 1, "whose results would be lost")
	f.expect("run --from survye -d", 1, `did you mean "survey"`)
	f.expect("run --from survey -d -p stie=1", 1, `did you mean "site"`)
	f.expect("run --from survey -d", 0, "survey-xyz applied")
	f.expect("delete template/survey gone", 1, "workflowtemplate.duopool.io/survey deleted", `no Workflow "gone"`)
}

func TestRunUndoesACancelOfTheCLIsOwn(t *testing.T) {
	for manager, stays := range map[string]bool{"duopool": false, "kustomize-controller": true} {
		f := newFixture(t)
		f.PutFromYAML(&v1alpha1.Workflow{}, "{metadata: {name: w, managedFields: [{manager: "+manager+", operation: Update, fieldsV1: {'f:spec': {'f:cancel': {}}}}]}, spec: {cancel: true}}")
		f.expect("run -d w.yaml", 0)
		if wf, err := f.GetWorkflowWithSlices(t.Context(), "ns", "w"); err != nil || wf.Spec.Cancel != stays {
			t.Errorf("after a cancel by %s: %+v, %v", manager, wf.Spec, err)
		}
	}
}

func TestCompressedTasksAreStillValid(t *testing.T) {
	f := newFixture(t)
	var compressed bytes.Buffer
	if code := Main(t.Context(), []string{"duopool", "compress", "w.yaml", "w.yaml"}, nil, &compressed, io.Discard); code != 0 || strings.Contains(compressed.String(), "duration") {
		t.Fatalf("exit code %d with %s", code, &compressed)
	}
	f.write("compressed.yaml", compressed.String())
	f.expect("validate compressed.yaml", 0, "w is valid (tasks: 1, edges: 0) w is valid")
}

func TestAConflictWithAGitOpsToolIsNotOverridden(t *testing.T) {
	for manager, code := range map[string]int{"kustomize-controller": 1, "kubectl-edit": 0} {
		f := newFixture(t)
		f.Mux.HandleFunc("PATCH /apis/duopool.io/v1alpha1/namespaces/ns/workflows/w", func(w http.ResponseWriter, r *http.Request) {
			if r.FormValue("force") != "true" {
				clienttest.WriteAPIError(w, apierrors.NewApplyConflict([]metav1.StatusCause{{Type: metav1.CauseTypeFieldManagerConflict, Message: fmt.Sprintf("conflict with %q", manager)}}, "conflict"))
				return
			}
			w.Header().Set("Content-Type", "application/json")
			_, _ = io.Copy(w, r.Body)
		})
		f.expect("run -d w.yaml", code)
		f.expect("run -d w.yaml --force-conflicts", 0)
	}
}

func TestProfileAndCalibrateWriteTheMeasuredDurations(t *testing.T) {
	f := newFixture(t)
	f.finishEachRun(taskpod.Failed)
	f.expect("profile w.yaml", 1, "w-profile-a-xyz is kept")
	f.expect("calibrate w.yaml --from w-profile-a-xyz", 1, "nothing to measure")
	f.finishEachRun(taskpod.Succeeded)
	f.expect("run w.yaml", 0)
	f.expect("calibrate w.yaml --from w", 0, "duration: {a: 7s, b: 1s}}] # kept")
	f.expect("profile w.yaml -i", 0, "will run twice")
	if edited, _ := os.ReadFile("w.yaml"); string(edited) != strings.Replace(oneTask, "{a: 1s, b: 1s}", "{a: 7s, b: 3s}", 1) || len(f.ObjectNamesOrNil(t.Context(), v1alpha1.WorkflowKind, "ns")) != 1 {
		t.Errorf("got %s", edited)
	}
}

func TestStatusAndControls(t *testing.T) {
	f := newFixture(t)
	f.Put(f.Running)
	f.PutFromYAML(&v1alpha1.CronWorkflow{}, "metadata: {name: w}")
	f.expect("status w", 0, "w: Running, 2/4")
	f.expect("status dwf/w --attempts", 0, "each.<b> 1 B node")
	f.expect("status w -o html", 0, "<svg")
	f.expect("suspend schedule/w", 0, "cronworkflow.duopool.io/w suspended")
	f.expect("cancel schedule/w", 2, "this takes a Workflow")
	f.expect("__complete logs w e", 0, "list each last")
	f.expect("calibrate w.yaml --from w", 1, "w has not finished")
	f.Put(f.Failed)
	f.expect("status w --watch", 1, "failed on attempt 2")
	f.expect("pools", 0, "No pool is shared")
	f.ForbidRoute("/apis/duopool.io/v1alpha1/sharedpools")
	f.expect("pools", 1, "takes a cluster-wide right")
}

func TestListShowsHowLongAFinishedRunTook(t *testing.T) {
	f := newFixture(t)
	f.Mux.HandleFunc("/apis/duopool.io/v1alpha1/workflows", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, `{"columnDefinitions": [{"name": "Phase"}, {"name": "Makespan"}, {"name": "Optimal"}, {"name": "Expected"}], "rows": [
			{"cells": ["Running", "1m", true, "2m"], "object": {"metadata": {"namespace": "x"}}}, {"cells": ["Failed", "1m", true, "3m"], "object": {"metadata": {"namespace": "y"}}}]}`)
	})
	f.expect("list -A", 0, "NAMESPACE PHASE TOOK EXPECTED x Running - 2m y Failed 3m -")
	f.expect("list schedules", 0, "No CronWorkflow in ns.")
}

func TestLogsAndFilesAreFoundByTask(t *testing.T) {
	f := newFixture(t)
	f.Failed.Status.StorageID = ""
	f.Put(f.Failed)
	for _, task := range f.Failed.Status.Tasks[1:3] {
		f.PutFromYAML(&corev1.Pod{}, "metadata: {name: "+taskstatus.LatestAttempt(&task).PodName("w", f.Failed.UID)+"}")
	}
	f.Mux.HandleFunc("/api/v1/namespaces/ns/pods/{name}/log", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "hello") })
	f.expect("logs w", 0, "warning: task list: its pod, and so its log, is gone", "[each.x] hello [each.<b>] hello")
	f.expect("logs w each -f", 0, "[each.x] hello")
	f.expect("logs w each.<b> --attempt 1", 1, "attempt 1: its pod")
	f.expect("logs w last", 1, "last has not started")
	f.expect("logs w eech", 1, `did you mean "each"`)
	f.expect("cp w list", 1, "list has stored no files")
	f.expect("cp w each --file g", 1, `each has no file "g"`)
	f.expect("cp w each out", 1, "the file f of each.x:")
	f.write("f", "")
	f.expect("cp w each.x", 1, "f is in the way")
}

func TestExtractStaysInItsFolderAndNoticesACut(t *testing.T) {
	for want, entries := range map[string][]tar.Header{
		"<nil>":        {{Name: ".", Typeflag: tar.TypeDir, Mode: 0o750}, {Name: "link", Typeflag: tar.TypeSymlink, Linkname: "f"}, {Name: "f", Mode: 0o640}},
		"leads out":    {{Name: "../f"}},
		"no such file": {{Name: ".", Typeflag: tar.TypeDir}, {Name: "link", Typeflag: tar.TypeSymlink, Linkname: ".."}, {Name: "link/f"}},
		"canceled":     {{Name: "."}},
	} {
		var archive bytes.Buffer
		w := tar.NewWriter(&archive)
		for _, entry := range entries {
			_ = w.WriteHeader(&entry)
		}
		_ = w.Close()
		stream := io.Reader(&archive)
		if want == "canceled" {
			stream = io.MultiReader(stream, iotest.ErrReader(context.Canceled))
		}
		root, _ := os.OpenRoot(t.TempDir())
		err := extractArchive(stream, root, "out")
		if info, statErr := root.Stat("out/link"); !strings.Contains(fmt.Sprint(err), want) || err == nil && (statErr != nil || info.Mode() != 0o640) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestCommandsForScripts(t *testing.T) {
	f := newFixture(t)
	f.expect("run w.yaml -d -o json --label team=vision", 0, `"team": "vision"`, `"site": "north"`, `"phase": "Pending"`)
	f.expect("run w.yaml --label team", 2, "KEY=VALUE")
	f.expect("run w.yaml --label team=a/b", 2, "a valid label")
	f.expect("wait w --timeout 0s -o json", 3, `"name": "w"`, "the time is up")
	f.write("new.yaml", strings.Replace(oneTask, "name: w", "generateName: w-", 1))
	f.expect("run new.yaml --dry-run", 0, "would run 1 task", "a A 1s 0 it is new")
	f.expect("run new.yaml --dry-run -o json", 0, `"why": "it is new"`)
	f.Put(f.Succeeded)
	f.expect("wait w", 0, "w: Succeeded")
	f.expect("outputs w", 0, `list out: ["x","<b>"]`)
	f.expect("outputs w list -o json", 0, `{ "list": { "out": [ "x",`)
	f.expect("outputs w list ot", 1, `did you mean "out"`)
	f.expect("outputs w last", 1, "has no outputs")
	f.expect("outputs w lst", 1, `has no task "lst"`)
	f.expect("status w -o json", 0, `"progress": "4/4"`)
	f.expect("status w --attempts -o json", 0, `"task": "list"`)
	f.Put(f.Failed)
	f.expect("wait w", 1, "w: Failed")
	f.PutRecord("old-1", "old", time.Hour, false)
	f.expect("list --deleted -o json", 0, `"phase": "Failed"`, `"name": "old"`, `"deleted": true`)
	f.expect("wait old -o json", 0, `"run": "old-1"`)
	f.expect("list -o yaml", 2, "must be text or json")
	f.expect("schema schedule", 0, `"CronWorkflow"`)
	f.expect("compress w.yaml -o json", 0, `"compressedTasks"`)
	f.expect("version -o json", 0, `"version"`)
	f.write("uses.yaml", strings.Replace(oneTask, "duration: {a: 1s, b: 1s}", "uses: {template: common, graph: g}", 1))
	f.expect("validate uses.yaml", 0, "without the WorkflowTemplate common")
	f.expect("plan uses.yaml", 1, "needs the WorkflowTemplate common; add its file")
	f.expect("run uses.yaml", 1, `no WorkflowTemplate "common"`)
	f.write("common.yaml", "{apiVersion: duopool.io/v1alpha1, kind: WorkflowTemplate, metadata: {name: common}, spec: {graphs: [{name: h, tasks: [{name: b, image: i}]}]}}")
	f.expect("validate uses.yaml common.yaml -o json", 1, `"valid": false`, `"line": 7, "field": "spec.tasks[0].uses.graph"`)
	f.expect("plan common.yaml", 1, "only graphs")
}

func TestAnsweringAnApproval(t *testing.T) {
	f := newFixture(t)
	f.Put(f.Running)
	f.expect("approve w", 2, "give the task's name too")
	f.expect("approve w list --set x", 2, "NAME=VALUE")
	f.expect("reject w list", 1, "waits for no answer")
}

func TestBackfillShowsItsTicksAndFollowsThem(t *testing.T) {
	f := newFixture(t)
	f.PutFromYAML(&v1alpha1.CronWorkflow{}, `
metadata: {name: c, namespace: ns, creationTimestamp: "2026-01-01T00:00:00Z"}
spec: {schedule: "0 3 * * *", timeZone: Europe/Paris, workflowSpec: {pools: {a: {pricePerHour: "1"}, b: {pricePerHour: "6"}}, tasks: [{name: a, image: i, duration: {b: 30m}}]}}
status:
  recentTicks: [{time: "2026-03-03T02:00:00Z", outcome: Failed}]
  succeededTicks: [{since: "2026-03-02T02:00:00Z", until: "2026-03-02T02:00:00Z"}]
  forgottenTicks: {since: "2026-03-01T00:00:00Z", until: "2026-03-01T12:00:00Z"}`)
	const command = "backfill schedule/c --since 2026-03-01 --until "
	f.expect(command+"2026-03-04 --dry-run --max-active 2", 0, "c: 2 of 4 ticks to run", "about 30m on idle pools, with 1h on pool B, and a bill of 6", "--include-forgotten",
		"2026-03-02T03:00:00+01:00 Succeeded skip 2026-03-03T03:00:00+01:00 Failed run 2026-03-04T03:00:00+01:00 no run run")
	f.expect(command+"2026-03-01T03:00 --include-forgotten --dry-run -o json", 0, `"runs": 1`, `"bill": 3`, `"before": "Forgotten"`)
	f.expect(command+"2026-03-02", 0, "0 of 2 ticks to run")
	for arguments, want := range map[string]string{"2026-02-01": "backwards", "2999-01-01": "in the future", "yesterday": "--until must be a day", "now --max-active 0": "from 1 to 100"} {
		f.expect(command+arguments, 2, want)
	}
	f.expect("backfill schedule/d --since 2026-03-01", 1, `no CronWorkflow "d"`)

	f.expect(command+"2026-06-01 --detach", 0, "53 more", "backfill.duopool.io/c-xyz created")
	f.Admit = func(object clienttest.Object) {
		failed := v1alpha1.Tick{Time: metav1.Unix(0, 0), Run: "c-0"}
		object.(*v1alpha1.Backfill).Status = v1alpha1.BackfillStatus{Phase: v1alpha1.WorkflowFailed, Progress: "4/4", FailedTicks: []v1alpha1.Tick{failed}}
	}
	f.expect(command+"2026-03-04 -o json", 1, `"name": "c-xyz"`, `"phase": "Failed"`)
}

func TestDoctorAndSuggestBeforeAnInstall(t *testing.T) {
	f := newFixture(t)
	f.expect("pools suggest", 1, "no nodes and no NodePools")
	f.PutFromYAML(&corev1.Node{}, "{metadata: {name: g, labels: {nvidia.com/gpu.present: 'true'}}, status: {allocatable: {nvidia.com/gpu: 1}}}")
	f.expect("pools suggest", 0, "# No node or NodePool suits pool A", `b: resources: limits: nvidia.com/gpu: "1"`)
	f.expect("pools suggest --helm-values -o json", 0, `{ "pools": { "b": {`)

	f.expect("doctor --timeout 0s", 2, "--timeout must be more than 0")
	f.expect("doctor --pools absent.yaml", 1, "reading the pools file")
	f.write("values.yaml", "pools: {a: {}}")
	f.expect("doctor --pools values.yaml", 1, "these look like the chart's values")
	f.Mux.HandleFunc("/version", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, `{"gitVersion": "v1.34.3"}`) })
	f.expect("doctor", 1, "FAULT crds The cluster has none of Duopool's CRDs. -> Install")
	f.expect("doctor -o json", 1, `"check": "crds", "status": "Fault"`)
}
