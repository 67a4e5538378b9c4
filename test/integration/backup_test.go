package integration

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

// backedUpKinds are the kinds that docs/operating.md says to back up, in the order in which Velero restores them, which is by name.
const backedUpKinds = "backfills,cacheshards,cronworkflows,dailyusages,durationhistories,workflowrecords,workflows,workflowslices,workflowtemplates"

// restore creates objects as Velero does: with no UIDs and no owners, and with a status only once they exist.
func (e *env) restore(backup string) {
	e.Helper()
	var list unstructured.UnstructuredList
	e.Must(list.UnmarshalJSON([]byte(backup)))
	for _, object := range list.Items {
		status := object.Object["status"]
		object.SetUID("")
		object.SetResourceVersion("")
		object.SetOwnerReferences(nil)
		object.SetManagedFields(nil)
		if e.Must(e.Client.Create(e.Context(), &object)); status != nil {
			object.Object["status"] = status
			e.Must(e.Client.Status().Update(e.Context(), &object))
		}
	}
}

func TestARestoreKeepsRunsRecordsHistoriesAndTheCache(t *testing.T) {
	e := withMounts(t)
	s := e.newStores()
	e.start()
	learning := "history: h\n" + cachedPipeline(s, "one")
	e.ApplyWorkflow("finished", learning)
	computed := e.expectCachedFrom("finished", nil)
	e.ApplyWorkflow("waiting", s.spec()+`locks: [{name: db}]
tasks:
- {name: first, script: "seq 3000 | tee /f", outputs: [{name: long, stdout: true}], produces: [{name: f, path: /f}]}
- {name: ok, dependsOn: [first], approval: {}}
- {name: last, dependsOn: [ok], consumes: [{from: "${{ tasks.first.files.f }}", path: /in}], args: ["${{ size(tasks.first.outputs.long) }}"], script: "echo $1 $(wc -l < /in)", outputs: [{name: out, stdout: true}]}`)
	e.AwaitWorkflow("waiting", "the question", func(wf *v1alpha1.Workflow) bool { return harness.StatusOfTask(wf, "ok").Approval != nil })
	e.schedule("schedule: '@yearly'\ntimeZone: UTC\nsuspend: true", printsItsTick)
	e.duopool(0, "backfill", "schedule/c", "--since", yearsAgo(0))
	e.Eventually("the history, the cache and the records to be stored", func() bool {
		samples, _ := e.TryKubectl("", "get", "durationhistory", "h", "-o", "jsonpath={.spec.tasks[*].name}")
		return len(strings.Fields(samples)) == 2 && e.MustKubectl("get", "cacheshards", "-o", "name") != "" && e.savings().Runs == 2
	})
	// A controller that is told to stop writes what it holds of the cache.
	e.controller.Stop(time.Minute)
	backup, learned, ran := e.MustKubectl("get", backedUpKinds, "-o", "json"), e.says(0, "history", "h", "-o", "json"), len(e.PodRecorder.Pods())

	// The cluster is lost, and the store is not.
	for object := range strings.FieldsSeq(e.MustKubectl("get", "pods,"+backedUpKinds, "-o", "name")) {
		_, _ = e.TryKubectl("", "patch", object, "--type=merge", "-p", `{"metadata":{"finalizers":null}}`)
	}
	e.MustKubectl("delete", "pods,locktables,"+backedUpKinds, "--all", "--ignore-not-found")
	e.restore(backup)
	e.start()

	if restored := e.says(0, "history", "h", "-o", "json"); restored != learned {
		t.Errorf("the history went from %s to %s", learned, restored)
	}
	e.duopool(0, "approve", "waiting", "ok")
	e.expectOutput("waiting", "last", "13892 3000")
	e.duopool(0, "cp", "finished", "write", e.TempDir())
	e.ExpectContains(e.says(0, "backfill", "schedule/c", "--since", yearsAgo(0), "--dry-run"), "0 of 1 tick")
	e.ApplyWorkflow("again", learning)
	if cached := e.expectCachedFrom("again", map[string]string{"write": "finished", "read": "finished"}); cached != computed {
		t.Errorf("got %q from the cache, want %q", cached, computed)
	}
	e.Eventually("each of the four runs to count once", func() bool { return e.savings().Runs >= 4 })
	if pods, total := len(e.PodRecorder.Pods()), e.savings(); pods != ran+1 || total.Runs != 4 || total.UnsuccessfulRuns != 0 {
		t.Errorf("%d tasks ran after the restore, and the savings are %+v", pods-ran, total)
	}
}

func TestTheExampleTellsAWebhookHowARunEnded(t *testing.T) {
	type message struct {
		Text, Reason string
		Failed       []string
	}
	e, messages := running(t), make(chan message, 8)
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		var m message
		if body, _ := io.ReadAll(r.Body); json.Unmarshal(body, &m) != nil {
			t.Errorf("the body is %s", body)
		}
		messages <- m
	}))
	defer server.Close()
	example := filepath.Join(e.Root, "examples", "features", "notify.yaml")
	e.duopool(1, "run", example, "-p", "url="+server.URL, "-p", "exitCode=3")
	if m := <-messages; m.Reason != "TaskFailed" || !slices.Equal(m.Failed, []string{"work"}) || !strings.Contains(m.Text, "/notify: Failed") {
		t.Errorf("got %+v", m)
	}
	e.duopool(0, "run", example, "-p", "url="+server.URL)
	if m := <-messages; m.Reason != "Succeeded" || len(m.Failed) > 0 {
		t.Errorf("got %+v", m)
	}
}
