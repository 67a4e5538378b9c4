package integration

import (
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/test/harness"
)

// cachedPipeline has a task that makes a file from a parameter, and a GPU task that reads the file. Each gives a random output, which
// tells a result that was computed again from one that was not.
func cachedPipeline(s *stores, word string) string {
	return s.spec() + `parameters: [{name: word, value: ` + word + `}]
tasks:
- name: write
  cache: {}
  args: ["${{ params.word }}"]
  script: echo "$1" | tr a-z A-Z > /f; head -c 9 /dev/urandom | base64
  outputs: [{name: out, stdout: true}]
  produces: [{name: f, path: /f}]
- name: read
  cache: {}
  consumes: [{from: "${{ tasks.write.files.f }}", path: /in}]
  script: echo $(cat /in) $(head -c 9 /dev/urandom | base64)
  outputs: [{name: out, stdout: true}]
  duration: {b: 1s}`
}

// expectCachedFrom waits for a run to succeed, checks which run each task's result came from, and returns the last task's output.
func (e *env) expectCachedFrom(name string, want map[string]string) (lastOutput string) {
	e.Helper()
	got := map[string]string{}
	for _, task := range e.AwaitPhase(name, v1alpha1.WorkflowSucceeded).Status.Tasks {
		if lastOutput = ptr.Deref(task.Outputs, nil)["out"]; task.Cached {
			got[task.Name] = task.CachedFrom
		}
	}
	if !maps.Equal(got, want) {
		e.Fatalf("%s has the cached results %v, want %v: %s", name, got, want, e.MustKubectl("get", "dwf", name, "-o", "jsonpath={.status.tasks}"))
	}
	return lastOutput
}

// cachedFiles returns the keys of the cache's files in a bucket.
func (e *env) cachedFiles(bucket string) []string {
	return slices.DeleteFunc(e.objects(bucket), func(key string) bool { return !strings.Contains(key, naming.CacheFolder("")) })
}

func TestCachedResultsOutliveTheirRunAndTheController(t *testing.T) {
	e := withMounts(t)
	s := e.newStores()
	e.start()
	e.ApplyWorkflow("first", cachedPipeline(s, "one"))
	computed := e.expectCachedFrom("first", nil)
	e.MustKubectl("delete", "dwf", "first")
	e.Eventually("the run's own files to go", func() bool { return len(e.objects(s.a)) == len(e.cachedFiles(s.a)) })
	e.kill()
	e.start()

	e.ApplyWorkflow("second", cachedPipeline(s, "one"))
	if taken := e.expectCachedFrom("second", map[string]string{"write": "first", "read": "first"}); taken != computed {
		t.Errorf("got the output %q, want %q", taken, computed)
	}
	e.ExpectContains(e.says(0, "status", "second"), "cached from first", "2 results came from the cache")
	folder := e.TempDir()
	e.duopool(0, "cp", "second", "write", folder)
	content, err := os.ReadFile(filepath.Join(folder, "f"))
	e.Must(err)
	e.ExpectContains(string(content), "ONE")

	e.ApplyWorkflow("same-file", cachedPipeline(s, "ONE"))
	e.expectCachedFrom("same-file", map[string]string{"read": "first"})
	e.ApplyWorkflow("other-file", cachedPipeline(s, "two"))
	e.ExpectContains(e.expectCachedFrom("other-file", nil), "TWO")

	e.duopool(0, "run", e.file("w.yaml", harness.WorkflowYAML("fresh", cachedPipeline(s, "one"))), "--no-cache")
	e.expectCachedFrom("fresh", nil)
	e.MustKubectl("delete", "cacheshards", "--all")
	e.ApplyWorkflow("emptied", cachedPipeline(s, "one"))
	e.expectCachedFrom("emptied", nil)
}

func TestResultWhoseFilesAreGoneIsAMiss(t *testing.T) {
	e := withMounts(t)
	s := e.newStores()
	e.start()
	e.ApplyWorkflow("first", cachedPipeline(s, "one"))
	e.expectCachedFrom("first", nil)
	lost := e.cachedFiles(s.a)
	s.inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		if slices.ContainsFunc(lost, func(key string) bool { return strings.HasSuffix(r.URL.Path, key) }) {
			http.Error(w, "<Error><Code>NoSuchKey</Code></Error>", http.StatusNotFound)
		} else {
			pass.ServeHTTP(w, r)
		}
	})
	e.ApplyWorkflow("second", cachedPipeline(s, "one"))
	e.expectCachedFrom("second", map[string]string{"read": "first"})
	e.ExpectContains(e.AwaitEvent("CacheMiss"), "write", "cannot be restored")
	e.ApplyWorkflow("third", cachedPipeline(s, "one"))
	e.expectCachedFrom("third", map[string]string{"write": "second", "read": "first"})
}

func TestTwoRunsComputeAResultOnce(t *testing.T) {
	e := running(t)
	gate := e.NewTaskGate("work")
	spec := "tasks: [{name: work, cache: {}, command: " + gate.WaitCommandYAML() + "}]"
	e.ApplyWorkflow("first", spec)
	e.AwaitTask("first", "work", "Running")
	e.ApplyWorkflow("second", spec)
	e.ExpectContains(e.AwaitTask("second", "work", "AwaitingCachedResult").Message, "the task work of first")
	e.kill()
	e.start()
	e.ApplyWorkflow("third", spec)
	e.AwaitTask("third", "work", "AwaitingCachedResult")
	gate.Open()
	e.expectCachedFrom("second", map[string]string{"work": "first"})
	e.expectCachedFrom("third", map[string]string{"work": "first"})
	e.PodRecorder.ExpectPodCounts(map[string]int{"work": 1})
}

func TestRunTakesOverFromOneThatIsDeleted(t *testing.T) {
	e := running(t)
	gate := e.NewTaskGate("work")
	spec := "tasks: [{name: work, cache: {}, command: " + gate.WaitCommandYAML() + "}]"
	e.ApplyWorkflow("first", spec)
	e.AwaitTask("first", "work", "Running")
	e.ApplyWorkflow("second", spec)
	e.AwaitTask("second", "work", "AwaitingCachedResult")
	e.MustKubectl("delete", "dwf", "first")
	e.AwaitTask("second", "work", "Running")
	gate.Open()
	e.expectCachedFrom("second", nil)
}

func TestChangedURLMisses(t *testing.T) {
	e := withMounts(t)
	s := e.newStores()
	var page atomic.Value
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, page.Load()) }))
	t.Cleanup(web.Close)
	e.start()
	run := func(name, object, onPage, cachedFrom string) {
		t.Helper()
		if page.Store(onPage); object != "" {
			e.ApplyWorkflow("put-"+name, s.spec()+"tasks: [{name: put, script: echo "+object+" > /f, produces: [{name: f, path: /f, to: 's3://"+s.a+"/data/f'}]}]")
			e.AwaitPhase("put-"+name, v1alpha1.WorkflowSucceeded)
		}
		e.ApplyWorkflow(name, s.spec()+`tasks:
- name: read
  cache: {}
  consumes: [{from: "s3://`+s.a+`/data", path: /data}, {from: "`+web.URL+`/page", path: /page}]
  script: echo $(cat /data/f /page)
  outputs: [{name: out, stdout: true}]`)
		want := map[string]string{"read": cachedFrom}
		maps.DeleteFunc(want, func(_, from string) bool { return from == "" })
		e.ExpectContains(e.expectCachedFrom(name, want), strings.TrimSpace(object+" "+onPage))
	}
	run("first", "old", "old", "")
	run("same", "", "old", "first")
	run("page", "", "new", "")
	run("object", "new", "new", "")
}

func TestCachedFilesGoWhenTheCacheIsFull(t *testing.T) {
	e := withMounts(t)
	s := e.newStores()
	e.flags = append(e.flags, "--cache-max-size=6")
	e.start()
	e.ApplyWorkflow("old", cachedPipeline(s, "one"))
	e.expectCachedFrom("old", nil)
	old := e.cachedFiles(s.a)
	e.ApplyWorkflow("new", cachedPipeline(s, "two"))
	e.expectCachedFrom("new", nil)
	e.Eventually("the older result's files to go", func() bool {
		left := e.cachedFiles(s.a)
		return len(left) == len(old) && !slices.Contains(left, old[0])
	})
	e.ApplyWorkflow("again", cachedPipeline(s, "two"))
	e.expectCachedFrom("again", map[string]string{"write": "new", "read": "new"})
}
