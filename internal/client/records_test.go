package client_test

import (
	"errors"
	"io"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/client/clienttest"
	"github.com/duopool/duopool/internal/engine/record"
	"github.com/duopool/duopool/internal/engine/runstate"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

func TestARecordIsFoundByItsNameOrItsWorkflows(t *testing.T) {
	s := clienttest.New(t)
	s.PutRecord("a-later", "fit", time.Hour, false)
	s.PutRecord("b-earlier", "fit", 2*time.Hour, true)
	for name, want := range map[string]string{"fit": "a-later", "b-earlier": "b-earlier"} {
		if got, err := s.GetRecordOrLatestOfWorkflow(t.Context(), "ns", name); err != nil || got.Name != want {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
	}
	for _, name := range []string{"fat", "a,b=c"} {
		if _, err := s.GetRecordOrLatestOfWorkflow(t.Context(), "ns", name); !errors.As(err, new(*client.NotFoundError)) {
			t.Errorf("%s: got %v", name, err)
		}
	}
	if lines, err := s.UsageOfEndedRuns(t.Context(), ""); err != nil || len(lines) != 2 {
		t.Errorf("got %+v, %v", lines, err)
	}
	s.PutFromYAML(&v1alpha1.DailyUsage{}, "{metadata: {name: bad}, spec: {data: x}}")
	if _, err := s.UsageOfEndedRuns(t.Context(), "ns"); err == nil || !strings.Contains(err.Error(), "bad in the namespace ns is damaged") {
		t.Errorf("got %v", err)
	}
}

func TestAKeptFileInAnUnknownStoreStartsNoPod(t *testing.T) {
	s := clienttest.New(t)
	stored, storage := s.PutRecord("r", "fit", 0, false), &taskpod.RunFilesLocator{}
	storage.Pod.Spec.Containers = make([]corev1.Container, 1)
	stored.Spec.Data = runstate.EncodeCompressedJSON(record.RunDetails{Storage: storage})
	reader, err := s.NewKeptFileReader(stored, nil)
	if err == nil {
		err = reader.ReadKeptFile(t.Context(), v1alpha1.KeptFile{Store: "other"}, io.Discard)
	}
	if err == nil || err.Error() != "it is not in the store" {
		t.Errorf("got %v", err)
	}
}

func TestForgettingKeepsTheOtherTasks(t *testing.T) {
	s, stored := clienttest.New(t), &v1alpha1.DurationHistory{}
	s.PutFromYAML(stored, "{metadata: {name: h, namespace: ns}, spec: {tasks: [{name: a}, {name: b}]}}")
	if _, err := s.RemoveTasksFromHistory(t.Context(), stored, []string{"a", "c"}); err == nil {
		t.Error("an unknown task was accepted")
	}
	if got, err := s.RemoveTasksFromHistory(t.Context(), stored, []string{"a"}); err != nil || len(got.Spec.Tasks) != 1 || got.Spec.Tasks[0].Name != "b" {
		t.Errorf("got %+v, %v", got, err)
	}
}
