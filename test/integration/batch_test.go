package integration

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

func TestItemsOfABatchAreStillTasks(t *testing.T) {
	e := withMounts(t)
	e.start()
	e.ApplyWorkflow("w", `
history: h
tasks:
- name: e
  forEach: ${{ lists.range(200) }}
  batch: 50
  retries: 1
  maxFailures: 1
  timeout: "${{ item == 9 ? '100ms' : '1h' }}"
  env: [{name: "N", value: "${{ item }}"}]
  script: |
    echo "I am $DUOPOOL_TASK, attempt $DUOPOOL_ATTEMPT" >&2
    case $N-$DUOPOOL_ATTEMPT in 7-1|8-1) exit 3 ;; 9-*) sleep 600 ;; esac
    echo $((N * N))
  outputs: [{name: out, stdout: true}]
  duration: {a: auto}`)
	wf := e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	for i, task := range wf.Status.Tasks {
		if i != 9 && ((*task.Outputs)["out"] != fmt.Sprint(i*i) || task.Measured == nil || (task.Attempt == 2) != (i == 7 || i == 8)) {
			t.Errorf("got %+v", task)
		}
	}
	if slow, pods := harness.StatusOfTask(wf, "e.9"), len(e.PodRecorder.Pods()); slow.Reason != "Timeout" || slow.Failures != 2 || pods != 5 {
		t.Errorf("got %+v, and %d pods", slow, pods)
	}
	for args, want := range map[string]string{"e.123": "I am e.123, attempt 1", "e.8": "I am e.8, attempt 2", "e.8 --attempt 1": "I am e.8, attempt 1"} {
		if log := e.says(0, append([]string{"logs", "w"}, strings.Fields(args)...)...); !strings.Contains(log, want) || strings.Count(log, "I am") != 1 || strings.Contains(log, "duopool-item") {
			t.Errorf("the log of %s is %q", args, log)
		}
	}
	e.ExpectContains(e.says(0, "status", "w"), "199/200")
	e.ExpectContains(e.says(0, "run", filepath.Join(e.Root, "examples", "features", "batch.yaml")), "Succeeded, 401/401")
	e.ExpectContains(e.says(0, "logs", "reviews", "count"), "80 of 200 are happy")
}

func TestALostBatchRerunsOnlyWhatWasNotRecorded(t *testing.T) {
	e := idle(t)
	// The controller is killed as it creates the first pod, and again while the second runs.
	var crashing atomic.Bool
	e.interpose().inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		if createsPod(r) && crashing.CompareAndSwap(false, true) {
			pass.ServeHTTP(httptest.NewRecorder(), r)
			<-r.Context().Done()
			return
		}
		pass.ServeHTTP(w, r)
	})
	e.start()
	gate, ran := e.NewTaskGate("third"), e.file("ran", "")
	e.ApplyWorkflow("w", fmt.Sprintf(`
tasks:
- name: e
  forEach: [0, 1, 2, 3, 4]
  batch: 5
  command: [sh, -c, %q, "${{ item }}"]
  duration: {a: 1s}`, "echo $0 >> "+ran+"; if [ $0 = 3 ]; then "+gate.WaitScript()+"; fi"))
	pod := e.AwaitPod("e.0", 1, nil)
	e.kill()
	e.start()
	e.AwaitTask("w", "e.3", "Running")
	e.AwaitTask("w", "e.4", "InBatch")
	e.Must(e.Client.Delete(t.Context(), pod))
	e.AwaitPod("e.3", 2, harness.FirstContainerRunning)
	e.kill()
	gate.Open()
	e.start()
	wf := e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	words, _ := os.ReadFile(ran)
	if last := harness.StatusOfTask(wf, "e.4"); !slices.Equal(strings.Fields(string(words)), []string{"0", "1", "2", "3", "3", "4"}) || last.Attempt != 1 || last.Disruptions != 0 || len(e.PodRecorder.Pods()) != 2 {
		t.Errorf("%q ran, in %+v", words, wf.Status.Tasks)
	}
}

func TestItemsOfABatchHaveTheirOwnFilesLogsAndCacheEntries(t *testing.T) {
	e := withMounts(t)
	s := e.newStores()
	e.start()
	spec := func(items string) string {
		return s.spec() + `
keepLogs: true
maxFinishedPods: 0
tasks:
- name: split
  cache: {}
  script: for n in 1 2 3 4; do mkdir /parts/$n; echo $n > /parts/$n/own-$n; done
  produces: [{name: parts, path: /parts/}]
  duration: {a: 1s}
- name: e
  forEach: ` + items + `
  itemName: ${{ item }}
  batch: 9
  cache: {}
  consumes: [{from: "${{ tasks.split.files.parts }}", subPath: "${{ item }}", path: /in}]
  script: echo "I see" $(ls /in /out); cp /in/* /out
  produces: [{name: out, path: /out/}]
  duration: {b: 1s}
- name: join
  consumes: [{from: "${{ tasks.e.files.out }}", path: /all}]
  script: cd /all; echo */*
  outputs: [{name: out, stdout: true}]
  duration: {a: 1s}`
	}
	e.ApplyWorkflow("w", spec("[1, 2, 3]"))
	e.expectOutput("w", "join", "1/own-1 2/own-2 3/own-3")
	e.Eventually("the pods to go", func() bool { return len(e.Pods()) == 0 })
	if log, _ := e.duopool(0, "logs", "w", "e.2"); log != "I see /in: own-2 /out:\n" {
		t.Errorf("the kept log is %q", log)
	}
	e.ApplyWorkflow("again", spec("[2, 3, 4]"))
	e.expectOutput("again", "join", "2/own-2 3/own-3 4/own-4")
	if wf := e.Workflow("again"); !harness.StatusOfTask(wf, "e.3").Cached || harness.StatusOfTask(wf, "e.4").Cached {
		t.Errorf("got %+v", wf.Status.Tasks)
	}
}
