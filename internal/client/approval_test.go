package client_test

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"sync/atomic"
	"testing"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/client/clienttest"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/spec/naming"
)

func TestAnswerIsCheckedAndStoredUnderTheUsersName(t *testing.T) {
	s, wf, allowed := clienttest.New(t), &v1alpha1.Workflow{}, atomic.Bool{}
	s.PutFromYAML(wf, `
metadata: {name: w, namespace: ns}
status:
  tasks:
  - {name: ok, phase: Waiting, approval: {id: first, askedAt: null, outputs: [{name: size, format: JSON, default: 1}]}}
  - {name: done, phase: Succeeded, approval: {id: second, askedAt: null, answeredBy: bo, answeredAt: "2026-01-01T00:00:00.000000Z"}}
  - {name: pod, phase: Running}`)
	s.Mux.HandleFunc("/apis/authentication.k8s.io/", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, `{"status":{"userInfo":{"username":"ana"}}}`)
	})
	s.Mux.HandleFunc("/apis/authorization.k8s.io/", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `{"status":{"allowed":%t}}`, allowed.Load())
	})
	for want, answer := range map[string]client.Answer{
		`did you mean "done"`: {Task: "dne"}, "from bo": {Task: "done"}, "it is Running": {Task: "pod"}, "asked anew": {Task: "ok", ID: "old"}, "ana may not answer": {Task: "ok"},
		"must be JSON": {Task: "ok", Approve: true, Outputs: map[string]string{"size": "big"}},
	} {
		expectError(t, s.AnswerApproval(t.Context(), wf, answer), want)
	}
	allowed.Store(true)
	expectError(t, s.AnswerApproval(t.Context(), wf, client.Answer{Task: "ok", Approve: true, Outputs: map[string]string{"size": "[2]"}}), "<nil>")
	want := map[string]string{"approve.duopool.io/first": "ana", "answer.duopool.io/first": `{"size":[2]}`}
	if got := must(s.GetWorkflowWithSlices(t.Context(), "ns", "w")).Annotations; !maps.Equal(got, want) {
		t.Errorf("got %v", got)
	}
}

func TestRetryOptionsAddUpUntilTheControllerSeesThem(t *testing.T) {
	s, wf := clienttest.New(t), enginetest.NewStoredWorkflowSnapshots(t).Succeeded
	s.Put(wf)
	for want, options := range map[string]v1alpha1.RetryOptions{"no task to retry": {}, "not the run of a template": {Latest: true}, `no task "eac"`: {Tasks: []string{"eac"}}} {
		_, err := client.PrepareRetry(client.ActionTarget{Workflow: wf, Retry: options})
		expectError(t, err, want)
	}
	for _, task := range []string{"each", "last"} {
		wf = must(s.PatchWorkflow(t.Context(), wf, must(client.PrepareRetry(client.ActionTarget{Workflow: wf, Retry: v1alpha1.RetryOptions{Tasks: []string{task}}})).Patch))
	}
	if got := decision.RequestedRetryOptions(wf, &wf.Status).Tasks; !slices.Equal(got, []string{"each", "last"}) {
		t.Errorf("got %q", got)
	}
}

func TestLogOfAnObjectHasEachOfItsPods(t *testing.T) {
	s, wf, attempt := clienttest.New(t), enginetest.NewStoredWorkflowSnapshots(t).Running, naming.Attempt{Task: "list", Number: 1}
	for _, name := range []string{"a", "b"} {
		s.PutFromYAML(&corev1.Pod{}, fmt.Sprintf("{metadata: {name: %s, labels: {%s: %s}}, spec: {containers: [{name: m}]}}", name, v1alpha1.LabelObject, attempt.PodName(wf.Name, wf.UID)))
	}
	s.Mux.HandleFunc("/api/v1/namespaces/ns/pods/{name}/log", func(w http.ResponseWriter, r *http.Request) { fmt.Fprintln(w, r.FormValue("container")) })
	var got string
	if err := s.CopyLog(t.Context(), wf, client.LogOptions{Attempt: attempt}, func(line string) { got += line }); err != nil || got != "[a] m\n[b] m\n" {
		t.Errorf("got %q, %v", got, err)
	}
}
