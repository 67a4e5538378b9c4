package ui

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"html"
	"io"
	"net"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client/clienttest"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/spec/naming"
)

// fixture is a UI that is being served, and the objects behind it.
type fixture struct {
	*testing.T
	enginetest.StoredWorkflowSnapshots
	cluster *clienttest.Server
	server  *Server
}

func newFixture(t *testing.T) *fixture {
	f := &fixture{T: t, StoredWorkflowSnapshots: enginetest.NewStoredWorkflowSnapshots(t), cluster: clienttest.New(t)}
	command := func(_ string, args ...string) string { return strings.Join(args, " ") }
	var err error
	if f.server, err = Listen(t.Context(), "0", Options{Client: f.cluster.Client, Namespace: "ns", Command: command}); err != nil {
		t.Fatal(err)
	}
	served := make(chan error)
	go func() { served <- f.server.Serve(t.Context()) }()
	t.Cleanup(func() { <-served })
	return f
}

// request sends a form, or a GET if the form is empty. change may alter the request.
func (f *fixture) request(path, form string, change func(*http.Request)) (status int, body io.Reader) {
	ctx, cancel := context.WithTimeout(f.Context(), time.Minute)
	address, token, _ := strings.Cut(f.server.PageURLWithToken(path), "#token=")
	r, _ := http.NewRequestWithContext(ctx, map[bool]string{true: http.MethodGet, false: http.MethodPost}[form == ""], address, strings.NewReader(form))
	r.Header = http.Header{"Authorization": {"Bearer " + token}, "Content-Type": {"application/x-www-form-urlencoded"}}
	change(r)
	response, err := http.DefaultClient.Do(r)
	if f.Cleanup(cancel); err != nil {
		f.Fatal(err)
	}
	f.Cleanup(func() { _ = response.Body.Close() })
	return response.StatusCode, response.Body
}

var tag = regexp.MustCompile(`<[^>]*>`)

// open opens a page, and returns a function that waits until the page's text has all the given parts.
func (f *fixture) open(path string) (await func(parts ...string)) {
	_, body := f.request("/live/page"+path, "", func(*http.Request) {})
	versions := json.NewDecoder(body)
	return func(parts ...string) {
		f.Helper()
		for text := ""; slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(text, part) }); {
			var p renderedPage
			if err := versions.Decode(&p); err != nil {
				f.Fatalf("%s never has %q: %v\n%s", path, parts, err, text)
			}
			text = html.UnescapeString(strings.Join(strings.Fields(tag.ReplaceAllString(string(p.HTML), " ")), " "))
		}
	}
}

func (f *fixture) expectAnswer(path, form, want string) {
	f.Helper()
	_, body := f.request("/live"+path, form, func(*http.Request) {})
	if answer, _ := io.ReadAll(body); !strings.Contains(string(answer), want) {
		f.Errorf("%s with %q answers %s, want %s", path, form, answer, want)
	}
}

func TestOtherUsersAndOtherSitesAreKeptOut(t *testing.T) {
	f := newFixture(t)
	for i, c := range []struct {
		change func(*http.Request)
		want   int
	}{
		{func(*http.Request) {}, http.StatusUnprocessableEntity},
		{func(r *http.Request) { r.Header.Set("Authorization", "Bearer guess") }, http.StatusUnauthorized},
		{func(r *http.Request) { r.Host = "rebound.example" }, http.StatusForbidden},
		{func(r *http.Request) { r.Header.Set("Sec-Fetch-Site", "cross-site") }, http.StatusForbidden},
	} {
		if got, _ := f.request("/live/runs/ns/w/cancel", "a=b", c.change); got != c.want {
			t.Errorf("case %d: got %d, want %d", i, got, c.want)
		}
	}
}

func TestPagesFollowARun(t *testing.T) {
	f := newFixture(t)
	run, list := f.open("/runs/ns/w"), f.open("/runs?phase=Failed")
	run(`there is no Workflow "w"`)
	f.cluster.Put(f.Running)
	run("Running", "attempt 1 ended with Error", "Forecast", "the last attempt that has ended")
	f.expectAnswer("/runs/ns/w/retry", "a=b", "has no task to retry")
	f.expectAnswer("/runs/ns/w/suspend", "a=b", "w is suspended.")
	run("Resume")
	f.cluster.Put(f.Failed)
	run("Task each.<b> failed on attempt 2", "the run would end 59s later")
	list("2/4", "exit code 1")
	f.open("/runs?find=a=(")("is no label selector")
	f.open("/nowhere")("there is no such page")
}

func TestAUserWithOneNamespaceSeesThatOne(t *testing.T) {
	f := newFixture(t)
	f.cluster.ForbidRoute("/apis/duopool.io/v1alpha1/workflows")
	for i := range runsOnAPage + 1 {
		f.cluster.Put(&v1alpha1.Workflow{ObjectMeta: metav1.ObjectMeta{Name: fmt.Sprint("run-", i), CreationTimestamp: metav1.Unix(int64(1+i), 0)}})
	}
	f.open("/?page=2")("run-0 ")
	f.open("/?namespace=A_B")("cannot be the name of a namespace")
}

func TestAFormStartsARunWithOnlyTheChangedValues(t *testing.T) {
	f := newFixture(t)
	f.cluster.PutFromYAML(&v1alpha1.WorkflowTemplate{}, `{metadata: {name: t}, spec: {parameters: [{name: site}, {name: sizes, value: [1]}, {name: note, value: "a\nb"}],
templates: [{name: t, pod: {spec: {containers: [{name: m}]}}}], tasks: [{name: copy, duration: {a: 1s, b: 1s}}]}}`)
	f.cluster.PutFromYAML(&v1alpha1.CronWorkflow{}, "{metadata: {name: nightly}, spec: {schedule: '@daily', workflowSpec: {from: t, parameters: [{name: site, value: north}]}}}")
	f.open("/templates")("site, sizes, note", "@daily")
	f.expectAnswer("/templates/ns/t", "p.sizes=[", `"p.site":"site: give it a value","p.sizes":"sizes: must be JSON`)
	f.expectAnswer("/templates/ns/t", "name=mine&p.site=1.10&p.sizes=[1]&p.note=a%0D%0Ab", `"go":"/runs/ns/mine"`)
	if wf, err := f.cluster.GetWorkflowWithSlices(t.Context(), "ns", "mine"); err != nil || len(wf.Spec.Parameters) != 1 || string(wf.Spec.Parameters[0].Value.Raw) != `"1.10"` {
		t.Errorf("got %s, %v", enginetest.JSON(wf.Spec), err)
	}
	f.expectAnswer("/schedules/ns/nightly", "a=b", "nightly-xyz is started.")
	f.open("/templates/ns/t")("mine", "nightly-xyz")
	f.open("/schedules/ns/nightly")("nightly-xyz")
	f.open("/savings")("copy", "as typed")
}

func TestPoolsShowHoldersAndWaiters(t *testing.T) {
	f := newFixture(t)
	const pod = "{metadata: {name: %s, labels: {duopool.io/workflow: w, duopool.io/task: %s, duopool.io/pool: B}, annotations: {duopool.io/attempt: '1'}}, spec: {nodeName: '%s', containers: [{name: m}]}}"
	for task, node := range map[string]string{"train": "gpu-1", "tune": ""} {
		f.cluster.PutFromYAML(&corev1.Pod{}, fmt.Sprintf(pod, naming.Attempt{Task: task, Number: 1}.PodName("w", ""), task, node))
	}
	f.Running.Status.Tasks[3].Reason = taskstatus.ReasonQueued
	f.cluster.Put(f.Running)
	pools := f.open("/pools")
	pools("1 GPU held, 1 task waiting", "gpu-1", "A free slot of the shared pool")
	const shared = "{metadata: {name: b}, status: {pool: B, slots: 4, heldSlots: 3, updatedAt: %q, namespaces: [{name: ns, heldSlots: 1}, {name: other, heldSlots: 2, waitingTasks: 7}]}}"
	f.cluster.PutFromYAML(&v1alpha1.SharedPool{}, fmt.Sprintf(shared, time.Now().Add(time.Hour).Format(time.RFC3339)))
	f.open("/pools?namespace=ns")("1 of 4 held, 1 waiting in ns; other namespaces hold 2 and have 7 waiting")
	f.cluster.PutFromYAML(&v1alpha1.SharedPool{}, fmt.Sprintf(shared, "2000-01-01T00:00:00Z"))
	pools("1 GPU held", "the controller is down")
}

func TestPoolsUseTheStatusesWithoutPodsAndShowPaidNodes(t *testing.T) {
	f := newFixture(t)
	f.cluster.ForbidRoute("/api/v1/pods")
	f.cluster.ForbidRoute("/api/v1/namespaces/ns/pods")
	later, earlier := metav1.NewTime(time.Now().Add(time.Hour)), metav1.NewTime(time.Now().Add(-time.Hour))
	f.Running.Status.BilledNodes = []v1alpha1.BilledNode{
		{Name: "busy", Pool: "B", Slots: 4, PricePerHour: "8", AvailableAt: earlier}, {Name: "gone", Pool: "B", PaidUntil: &earlier}, {Name: "idle", Pool: "B", PaidUntil: &later},
	}
	f.cluster.Put(f.Running)
	f.open("/pools")("1 GPU held", "each.<b> 1 task of ns/w", "busy In use ns/w 4 8.00 1h", "idle Idle, and paid for", "You may not list pods")
}

func TestFiguresThatCannotBeReadAreUnknown(t *testing.T) {
	f := newFixture(t)
	f.cluster.ForbidRoute("/apis/duopool.io/v1alpha1/workflows")
	f.cluster.ForbidRoute("/apis/duopool.io/v1alpha1/namespaces/ns/workflows")
	for _, page := range []string{"/pools", "/savings"} {
		f.open(page)("Unknown. You may not list workflows in the namespace ns")
	}
	refused := &url.Error{Op: "Get", URL: "https://secret.example", Err: &net.OpError{Err: errors.New("connection refused")}}
	if got := f.server.explainConnectionError(refused).Error(); !strings.HasPrefix(got, "The cluster does not answer (connection refused). Check") {
		t.Error(got)
	}
}

func TestRunsShowColumnsAndAreCompared(t *testing.T) {
	f := newFixture(t)
	f.Failed.Name, f.Failed.UID, f.Failed.Labels = "w-big", "other", map[string]string{"team": "b"}
	f.cluster.Put(f.Succeeded)
	f.cluster.Put(f.Failed)
	f.open("/runs?choose=1&column=tasks.list.outputs.out")("All 2", `["x","<b>"]`)
	f.open("/runs?pipeline=w")("All 1 ✓ Succeeded 1")
	f.open("/runs?find=team+in+(a,b)")("All 1 ✕ Failed 1")
	f.open("/compare?run=ns/w&run=ns/w-big&run=ns/x&run=y")("Tasks ≠ 4/4 2/4", `no Workflow "x"`, `"y" names no run`, "last ≠ ✓ Succeeded")
}

func TestAScheduleShowsItsLatestTickAlsoOnceTheRunIsGone(t *testing.T) {
	f := newFixture(t)
	f.cluster.PutFromYAML(&v1alpha1.CronWorkflow{}, `{metadata: {name: c}, spec: {schedule: '@daily', workflowSpec: {from: t}}, status: {lastScheduleTime: "1970-01-01T01:00:00Z"}}`)
	const run = `{metadata: {name: %s, labels: {duopool.io/cron-workflow: c}}, spec: {scheduledAt: "1970-01-01T%s:00Z"}, status: {phase: Running}}`
	f.cluster.PutFromYAML(&v1alpha1.Workflow{}, fmt.Sprintf(run, "c-30", "00:30"))
	page := f.open("/schedules/ns/c")
	page("(deleted) c-60, for the tick", "there is no WorkflowTemplate t")
	f.cluster.PutRecord("r", "c-60", time.Minute, false)
	page("Last run ✓ Succeeded")
	f.cluster.PutFromYAML(&v1alpha1.Workflow{}, fmt.Sprintf(run, "c-90", "01:30"))
	page("c-90, for the tick")
}

func TestSavingsCompareSucceededRunsWithTheChosenRule(t *testing.T) {
	f := newFixture(t)
	f.Succeeded.Status.FinishedAt.Time = time.Now()
	f.cluster.Put(f.Succeeded)
	f.open("/savings?rule=a")("more than the rule's 0s", "Bill of the 1 run with prices")
}

func TestALogIsSentWithoutControlCharactersAndSaysWhenItIsGone(t *testing.T) {
	f := newFixture(t)
	f.cluster.Put(f.Running)
	f.cluster.PutFromYAML(&corev1.Pod{}, "metadata: {name: "+taskstatus.LatestAttempt(&f.Running.Status.Tasks[0]).PodName("w", f.Running.UID)+"}")
	f.cluster.Mux.HandleFunc("/api/v1/namespaces/ns/pods/{name}/log", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "10%\r\x1b[1m100%\n") })
	query := fmt.Sprintf("/log/ns/w?task=list&generation=%d&attempt=", f.Running.Status.Tasks[0].Generation)
	f.expectAnswer(query+"1", "", `"text":"100%\n"`)
	f.expectAnswer(query+"2", "", `is gone; spec.keepLogs keeps logs in the store.","end":true`)
}

func TestASchedulesPageShowsItsTicksAndItsBackfill(t *testing.T) {
	f := newFixture(t)
	f.cluster.PutFromYAML(&v1alpha1.CronWorkflow{}, `{metadata: {name: c, namespace: ns}, spec: {schedule: "@daily", workflowSpec: {tasks: [{name: a, image: i}]}},
  status: {missedTicks: 7, recentTicks: [{time: "2026-03-03T00:00:00Z", outcome: Missed}, {time: "2026-03-02T00:00:00Z", outcome: Failed, run: c-2}]}}`)
	f.cluster.PutFromYAML(&v1alpha1.Backfill{}, `{metadata: {name: b, namespace: ns}, spec: {cronWorkflow: c}, status: {phase: Running, progress: 2/9}}`)
	f.open("/schedules/ns/c")("Missed ticks 7", "Backfill b", "Running 2/9", "Missed", "Failed c-2 (deleted)")
}
