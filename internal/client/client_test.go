package client_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/client/clienttest"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/engine/runstate"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/naming"
)

func expectError(t *testing.T, err error, want string) {
	t.Helper()
	if !strings.Contains(fmt.Sprint(err), want) {
		t.Errorf("got the error %v, want %q", err, want)
	}
}

func TestErrorsSayWhatToDo(t *testing.T) {
	s := clienttest.New(t)
	s.PutFromYAML(&v1alpha1.CronWorkflow{}, "metadata: {name: nightly}")
	expectError(t, s.PatchCronWorkflow(t.Context(), "ns", "nightli", "{}"), `did you mean "nightly"`)
	expectError(t, s.Delete(t.Context(), v1alpha1.DurationHistoryKind, "ns", "h"), `no DurationHistory "h" in the namespace ns`)
	s.Mux.HandleFunc("POST /apis/duopool.io/v1alpha1/namespaces/ns/workflows", http.NotFound)
	_, err := client.CreateWorkflow(t.Context(), s.Client, "ns", []byte("{}"))
	expectError(t, err, "install or upgrade its Helm chart")
}

func TestOnlyAControlWithAnEffectGivesAPatch(t *testing.T) {
	stages := enginetest.NewStoredWorkflowSnapshots(t)
	for wf, want := range map[*v1alpha1.Workflow]string{stages.Running: "[suspend cancel]", stages.Failed: "[retry]", stages.Succeeded: "[]"} {
		var possible []string
		for _, control := range client.RunActions {
			if change, err := control.Prepare(client.ActionTarget{Workflow: wf}); err == nil && !change.Idle {
				possible = append(possible, control.Name)
			}
		}
		if fmt.Sprint(possible) != want {
			t.Errorf("%s: got %v", wf.Status.Phase, possible)
		}
	}
}

func TestAWorkflowComesWithItsSlicesOrShowsThatOneIsLost(t *testing.T) {
	s, wf := clienttest.New(t), &v1alpha1.Workflow{ObjectMeta: metav1.ObjectMeta{Name: "w"}, Spec: v1alpha1.WorkflowSpec{From: "t"}}
	write := new(runstate.SliceLayout).Pack(runstate.SaveRequest{Owner: &wf.ObjectMeta, Room: 1 << 20, State: runstate.State{Template: &v1alpha1.WorkflowSpec{Timeout: "1h"}}})
	write.ApplyTo(&wf.Status)
	attempts := runstate.PackAttempts(&wf.ObjectMeta, slices.Repeat([]v1alpha1.Attempt{{Task: "first"}}, 100), 0)[0]
	wf.Status.AttemptSlices, wf.Status.Attempts = []string{attempts.Name}, []v1alpha1.Attempt{{Task: "second"}}
	s.Put(wf)
	if got, err := s.GetWorkflowWithSlices(t.Context(), "ns", "w"); err != nil || len(got.Status.Slices) == 0 {
		t.Fatalf("without its slice: %+v, %v", got, err)
	}
	s.Put(write.Create[0])
	s.Put(attempts)
	got, err := s.GetWorkflowWithSlices(t.Context(), "ns", "w")
	if err != nil || len(got.Status.Slices) > 0 || got.Spec.Timeout != "1h" {
		t.Fatalf("got %+v, %v", got, err)
	}
	if all, err := s.LoadEndedAttempts(t.Context(), got); err != nil || len(all) != 101 || all[0].Task != "first" {
		t.Errorf("got %+v, %v", all, err)
	}
}

func TestWatchEndsWithTheRunItsDeletionOrARefusal(t *testing.T) {
	stages := enginetest.NewStoredWorkflowSnapshots(t)
	for want, change := range map[string]func(*clienttest.Server){
		"<nil>":         func(s *clienttest.Server) { s.Put(stages.Failed) },
		"w was deleted": func(s *clienttest.Server) { _ = s.Delete(t.Context(), v1alpha1.WorkflowKind, "ns", "w") },
		"no rights":     func(s *clienttest.Server) { s.ForbidRoute("GET /apis/duopool.io/v1alpha1/namespaces/ns/workflows") },
	} {
		s, seen := clienttest.New(t), 0
		s.Put(stages.Running)
		expectError(t, s.WatchUntilRunIsOver(t.Context(), stages.Running, func(*v1alpha1.Workflow) {
			if seen++; seen == 1 {
				change(s)
			}
		}), want)
	}
}

func TestALogThatIsCutIsResumedWithoutRepeats(t *testing.T) {
	s, wf, attempt := clienttest.New(t), enginetest.NewStoredWorkflowSnapshots(t).Running, naming.Attempt{Task: "list", Number: 1}
	pod := &corev1.Pod{}
	s.PutFromYAML(pod, "{metadata: {name: "+attempt.PodName(wf.Name, wf.UID)+", annotations: {duopool.io/main-container: m}}, status: {containerStatuses: [{name: m, state: {running: {}}}]}}")
	const start = "2026-01-01T00:00:05.1Z same\n2026-01-01T00:00:05.2Z same\n2026-01-01T00:00:05.3Z sa"
	s.Mux.HandleFunc("/api/v1/namespaces/ns/pods/{name}/log", func(w http.ResponseWriter, r *http.Request) {
		if fmt.Fprint(w, start); r.FormValue("follow") == "" && r.FormValue("sinceTime") == "2026-01-01T00:00:04Z" {
			fmt.Fprint(w, "me\n2026-01-01T00:00:06Z last"+runner.LogPrefix+"abc")
		}
		pod.Status.ContainerStatuses = nil
		s.Put(pod)
	})
	var log string
	if err := s.CopyLog(t.Context(), wf, client.LogOptions{Attempt: attempt, Follow: true}, func(line string) { log += line }); err != nil || log != "same\nsame\nsame\nlast" {
		t.Errorf("got %q, %v", log, err)
	}
	attempt.Number++
	if err := s.CopyLog(t.Context(), wf, client.LogOptions{Attempt: attempt}, nil); !errors.Is(err, client.ErrLogGone) {
		t.Errorf("got %v", err)
	}
}

func TestAStoreReaderStartsOnePodAndDeletesIt(t *testing.T) {
	s, wf := clienttest.New(t), enginetest.NewStoredWorkflowSnapshots(t).Succeeded
	wf.Status.StorageID = "id"
	expectError(t, s.NewStoreReader(wf, nil).Read(t.Context(), runner.ReadFileInstructions{}, "", io.Discard), "is missing; restore it")

	template := corev1.PodTemplateSpec{Spec: corev1.PodSpec{Containers: []corev1.Container{{Name: "main"}}}}
	template.Annotations = map[string]string{v1alpha1.AnnotationMainContainer: "main"}
	s.Put(runstate.NewStorageRecordSlice(taskpod.RunFilesLocator{Namespace: "ns", Workflow: "w", StorageID: "id", Pod: template, Stores: map[string]runner.Location{"a": {URL: "s3://a"}}}))
	s.Admit = func(pod clienttest.Object) {
		pod.(*corev1.Pod).Status = corev1.PodStatus{Phase: corev1.PodRunning, ContainerStatuses: []corev1.ContainerStatus{{Name: "main", State: corev1.ContainerState{Running: &corev1.ContainerStateRunning{}}}}}
	}
	s.ForbidRoute("/api/v1/namespaces/ns/pods/{name}/exec")
	reader := s.NewStoreReader(wf, func(string) {})
	expectError(t, s.CopyLog(t.Context(), wf, client.LogOptions{Store: reader}, func(string) {}), "no rights")
	pods := func() []string { return must(client.ListNames(t.Context(), s.Core.Get().Resource("pods"))) }
	started := pods()
	if reader.Close(t.Context()); len(started) != 1 || len(pods()) != 0 {
		t.Errorf("the pods were %v, and are %v", started, pods())
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestCurrentPoolsPrefersTheControllerOfTheNamespace(t *testing.T) {
	report := func(slots int32, namespace string) v1alpha1.SharedPool {
		return v1alpha1.SharedPool{Status: v1alpha1.SharedPoolStatus{Pool: v1alpha1.PoolB, Slots: slots, UpdatedAt: metav1.Unix(int64(slots), 0), WatchedNamespaces: []string{namespace}}}
	}
	reports := []v1alpha1.SharedPool{report(1, "x"), report(2, "x"), report(3, "y")}
	if client.NewestPoolStatuses(reports, "x", true)[0].Slots != 2 || client.NewestPoolStatuses(reports, "z", false)[0].Slots != 3 || client.NewestPoolStatuses(reports, "z", true) != nil {
		t.Error("the wrong report is chosen")
	}
}
