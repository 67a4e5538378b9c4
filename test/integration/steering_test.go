package integration

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/test/harness"
)

const release = `tasks:
- {name: build}
- name: ok
  dependsOn: [build]
  approval:
    message: Ship <b>${{ workflow.name }}</b>?
    outputs: [{name: channel, enum: [beta, stable], default: beta}, {name: note}]
- name: ship
  command: [echo, "${{ tasks.ok.outputs.channel }}", "${{ tasks.ok.outputs.note }}"]
  outputs: [{name: out, stdout: true}]`

func (e *env) expectOutput(name, task, want string) {
	e.Helper()
	if got := ptr.Deref(harness.StatusOfTask(e.AwaitPhase(name, v1alpha1.WorkflowSucceeded), task).Outputs, nil)["out"]; got != want {
		e.Errorf("%s of %s has the output %q, want %q", task, name, got, want)
	}
}

// awaitRetrySucceeded waits until the controller has seen the latest retry, and the run has then succeeded.
func (e *env) awaitRetrySucceeded(name string) {
	e.Helper()
	e.AwaitWorkflow(name, "the retry to succeed", func(wf *v1alpha1.Workflow) bool {
		return !decision.RetryRequested(wf, &wf.Status) && wf.Status.Phase == v1alpha1.WorkflowSucceeded
	})
}

func TestApprovalHoldsForOneRunOfItsTask(t *testing.T) {
	e := running(t)
	e.ApplyWorkflow("w", release)
	first := e.AwaitTask("w", "ok", "AwaitingApproval").Approval
	e.ExpectContains(e.says(0, "status", "w"), "Ship <b>w</b>?", "--set channel=beta|stable")
	e.ExpectContains(e.says(1, "approve", "w", "ok"), "note has no default")
	e.ExpectContains(e.says(1, "approve", "w", "ok", "--set", "note=x", "--set", "channel=prod"), "one of beta, stable")
	e.ExpectContains(e.says(1, "approve", "w", "ship"), "waits for no answer")
	e.MustKubectl("create", "role", "edit", "--verb=get,list,patch", "--resource=workflows.duopool.io")
	e.MustKubectl("create", "rolebinding", "edit", "--role=edit", "--user=editor")
	e.Eventually("an editor to be refused", func() bool {
		return strings.Contains(e.says(1, "reject", "w", "ok", "--as=editor"), "the verb approve")
	})

	e.duopool(0, "reject", "w", "ok")
	e.AwaitPhase("w", v1alpha1.WorkflowFailed)
	e.ExpectContains(e.AwaitTask("w", "ok", "Rejected").Message, "rejected by ")
	e.duopool(0, "retry", "w")
	if again := e.AwaitTask("w", "ok", "AwaitingApproval").Approval; again.ID == first.ID {
		t.Fatal("the task asks again under the same ID")
	}
	e.kill()
	e.duopool(0, "approve", "w", "ok", "--set", "note=a $b")
	e.start()
	e.expectOutput("w", "ship", "beta a $b")
	if answered := harness.StatusOfTask(e.Workflow("w"), "ok").Approval; answered.AnsweredBy == "" || answered.AnsweredAt == nil {
		t.Errorf("the answer's record is %+v", answered)
	}

	e.duopool(0, "retry", "w", "--task", "build")
	id := e.AwaitTask("w", "ok", "AwaitingApproval").Approval.ID
	e.MustKubectl("annotate", "dwf", "w", "approve.duopool.io/"+id+"=me", "answer.duopool.io/"+id+`={"channel":"stable","note":"again"}`)
	e.expectOutput("w", "ship", "stable again")
	e.PodRecorder.ExpectPodCounts(map[string]int{"build": 2, "ship": 2})
}

func TestRetryUnderTheLatestTemplate(t *testing.T) {
	e := running(t)
	spec := func(command string) string {
		return "tasks: [{name: a}, {name: b, dependsOn: [a], command: [" + command + "]}, {name: c, dependsOn: [b]}]"
	}
	e.template("t", spec("'false'"))
	e.duopool(1, "run", "--from", "t", "--name", "w")
	e.template("t", "parameters: [{name: needed}]\n"+spec("'true'"))
	e.ExpectContains(e.says(1, "retry", "w", "--latest"), "left as it is", "needed has no value")
	e.template("t", spec("'true'"))
	e.duopool(0, "retry", "w")
	e.AwaitWorkflow("w", "a plain retry to fail again", func(wf *v1alpha1.Workflow) bool {
		return wf.Status.Phase == v1alpha1.WorkflowFailed && harness.StatusOfTask(wf, "b").Attempt == 2
	})
	e.duopool(0, "retry", "w", "--latest")
	e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	e.PodRecorder.ExpectPodCounts(map[string]int{"a": 1, "b": 3, "c": 1})

	e.ExpectContains(e.says(1, "retry", "w", "--task", "bb"), `did you mean "b"`)
	e.duopool(0, "retry", "w", "--task", "b")
	e.awaitRetrySucceeded("w")
	e.PodRecorder.ExpectPodCounts(map[string]int{"a": 1, "b": 4, "c": 2})
}

func TestSchedulesAreSteeredFromTheCLI(t *testing.T) {
	e := running(t)
	e.schedule("schedule: '0 0 29 2 *'", "tasks: [{name: a}]")
	for _, step := range [][2]string{{"suspend", "true"}, {"resume", "false"}} {
		e.duopool(0, step[0], "schedule/c")
		if got := cmp.Or(e.MustKubectl("get", "dcw", "c", "-o", "jsonpath={.spec.suspend}"), "false"); got != step[1] {
			t.Errorf("after %s, suspend is %s", step[0], got)
		}
	}
	e.duopool(0, "run", "--from", "schedule/c", "--name", "now")
	e.AwaitPhase("now", v1alpha1.WorkflowSucceeded)
	e.ExpectContains(e.says(1, "run", "--from", "schedule/d"), `"d"`)
}

func TestUISteersRunsAndSchedules(t *testing.T) {
	e := running(t)
	ns := e.Namespace.Namespace
	e.template("t", release)
	e.duopool(0, "run", "--from", "t", "--name", "w", "--detach")
	e.schedule("schedule: '0 0 29 2 *'", "tasks: [{name: a}]")
	b := e.ServeUI("-n", ns).Browse()
	b.Open("/runs/" + ns + "/w?task=ok")
	b.Shows("[data-post$=approve]", "Ship <b>w</b>?")
	b.Press("[data-post$=reject] button")
	e.AwaitPhase("w", v1alpha1.WorkflowFailed)

	e.template("t", strings.Replace(release, "[echo,", "[echo, mended,", 1))
	b.Press("[data-key=latest] button")
	b.Focus(`[name="output.note"]`)
	b.Types("fine\r")
	e.expectOutput("w", "ship", "mended beta fine")
	b.Shows("[data-key=source]", "approved by")

	b.Open("/runs/" + ns + "/w?task=ship")
	b.Press("[data-key=again] > button")
	b.Press("#again .primary")
	b.Shows("#toast", "w is retried")
	e.awaitRetrySucceeded("w")
	e.PodRecorder.ExpectPodCounts(map[string]int{"build": 1, "ship": 2})

	b.Open("/schedules/" + ns + "/c")
	b.Press("[data-post$=suspend] button")
	b.Press("[data-post$=resume] button")
	b.Shows("#toast", "c is resumed")
}

func TestHTTPTask(t *testing.T) {
	e := running(t)
	var calls atomic.Int32
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if body, _ := io.ReadAll(r.Body); calls.Add(1) == 1 || r.URL.Path != "/hook" {
			http.Error(w, "not now", http.StatusServiceUnavailable)
		} else {
			fmt.Fprintf(w, "%s %s %s", r.Method, r.Header.Get("X-Run"), body)
		}
	}))
	t.Cleanup(web.Close)
	e.ApplyWorkflow("w", `tasks:
- name: call
  retries: 1
  http: {url: "`+web.URL+`/hook", method: POST, headers: [{name: X-Run, value: "${{ workflow.name }} $(HOME)"}], body: "$(HOME) $$"}
  outputs: [{name: out, stdout: true}]`)
	e.expectOutput("w", "call", "POST w $(HOME) $(HOME) $$")
	e.duopool(0, "run", filepath.Join(e.Root, "examples", "features", "http.yaml"), "-p", "url="+web.URL+"/hook")
	e.expectOutput("call", "reload", `POST  {"run": "call"}`)
	e.ApplyWorkflow("refused", `tasks: [{name: call, http: {url: "`+web.URL+`/secret-token"}}]`)
	message := harness.ReadyMessage(e.AwaitPhase("refused", v1alpha1.WorkflowFailed))
	if e.ExpectContains(message, "503"); strings.Contains(message, "secret-token") {
		t.Errorf("the message repeats the URL's path: %s", message)
	}
}
