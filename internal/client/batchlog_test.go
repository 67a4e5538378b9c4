package client_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/client/clienttest"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/spec/naming"
)

func TestAnItemsLogIsCutOutOfItsBatchs(t *testing.T) {
	s, wf := clienttest.New(t), enginetest.NewStoredWorkflowSnapshots(t).Running
	start := func(i int) string {
		return runner.FormatRecord("p", runner.ItemRecord{Item: i, Task: fmt.Sprint("e.", i)})
	}
	end := func(i int) string {
		return runner.FormatRecord("p", runner.ItemRecord{Item: i, Result: &runner.ItemResult{}})
	}
	logs := map[string]string{"p": start(0) + "zero\n" + start(1) + "one\n" + end(0) + "more" + end(1) + "the runner's\n", "failed": "cannot start\n"}
	for name := range logs {
		s.PutFromYAML(&corev1.Pod{}, "{metadata: {name: "+name+"}, spec: {containers: [{name: m}]}}")
	}
	s.Mux.HandleFunc("/api/v1/namespaces/ns/pods/{name}/log", func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, logs[r.PathValue("name")]) })
	for asked, want := range map[[2]string]string{
		{"p", "e.0"}: "zero\n<nil>", {"p", "e.1"}: "one\nmore<nil>", {"p", "e.2"}: "its batch's log no longer has it", {"failed", "e.1"}: "cannot start\n<nil>", {"gone", "e.0"}: client.ErrLogGone.Error(),
	} {
		var got string
		err := s.CopyLog(t.Context(), wf, client.LogOptions{BatchPod: asked[0], Attempt: naming.Attempt{Task: asked[1]}, Unfinished: func(string) {}}, func(line string) { got += line })
		if got += fmt.Sprint(err); !strings.HasPrefix(got, want) {
			t.Errorf("%s: got %q, want %q", asked, got, want)
		}
	}
	task := &v1alpha1.TaskStatus{Name: "e.0", Attempt: 3, Batch: v1alpha1.BatchMembership{Pod: "latest", Attempt: 3}}
	wf.Status.Attempts = []v1alpha1.Attempt{{Task: "e.0", Number: 1, BatchPod: "earlier"}, {Task: "e.0", Number: 2}}
	for attempt, want := range map[int32]string{1: "earlier", 2: "", 3: "latest"} {
		if got := s.BatchPodOf(t.Context(), wf, task, attempt); got != want {
			t.Errorf("attempt %d ran in %q, want %q", attempt, got, want)
		}
	}
}
