package report

import (
	"bytes"
	"encoding/json"
	"errors"
	"strings"
	"testing"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/engine/preview"
)

func TestRunAsJSONNeverShowsAnOutcomeFromBeforeAnEdit(t *testing.T) {
	wf := enginetest.NewStoredWorkflowSnapshots(t).Succeeded
	wf.Spec.Parameters = []v1alpha1.Parameter{{Name: "rate", Value: &v1alpha1.Value{Raw: []byte(`"0.50"`)}, ValueSchema: v1alpha1.ValueSchema{Type: v1alpha1.TypeNumber}}}
	if got := (Run{Workflow: wf}).describeParameters(); got != "Parameters: rate=0.5" {
		t.Errorf("got %q", got)
	}
	for _, phase := range []string{"Succeeded", "Pending"} {
		var out bytes.Buffer
		var run runJSON
		if err := errors.Join(WriteRunJSON(&out, wf), json.Unmarshal(out.Bytes(), &run)); err != nil || string(run.Phase) != phase || string(run.Parameters["rate"].Raw) != "0.5" {
			t.Errorf("got %s, %v", &out, err)
		}
		wf.Generation++
	}
}

func TestOutputsKeepTheirTypeWhereTheSpecTellsIt(t *testing.T) {
	wf := enginetest.NewStoredWorkflowSnapshots(t).Succeeded
	if got := (Run{Workflow: wf}).Outputs()["list"]["out"]; got[0] != '[' {
		t.Errorf("got %s", got)
	}
	wf.Spec.Tasks = nil
	if got := (Run{Workflow: wf}).Outputs()["list"]["out"]; got[0] != '"' {
		t.Errorf("with an invalid spec, got %s", got)
	}
	var out strings.Builder
	stored := &v1alpha1.WorkflowRecord{Spec: v1alpha1.WorkflowRecordSpec{Parameters: map[string]string{"p": "1"}, Outputs: []v1alpha1.RecordedOutput{{Task: "t", Name: "o", Value: "1"}}}}
	if err := WriteRecordJSON(&out, stored); err != nil || !strings.Contains(out.String(), `"p": "1"`) || string(OutputsOfRecord(stored)["t"]["o"]) != `"1"` {
		t.Errorf("got %s, %v", &out, err)
	}
}

func TestPreviewsAndApprovalsShowUsersTextAsText(t *testing.T) {
	const name = "a\x1b[2J"
	var out strings.Builder
	terminal := Terminal{Out: &out, Width: 80, Unbounded: true}
	terminal.PrintPreview(&preview.Result{Name: "w", Tasks: []preview.Task{{Name: name, Why: "it follows " + name, Pool: "B", Seconds: 90, Uncertain: true}}, Cached: []string{name}})
	wf := &v1alpha1.Workflow{Status: v1alpha1.WorkflowStatus{Phase: v1alpha1.WorkflowRunning, Tasks: []v1alpha1.TaskStatus{
		{Name: "ok", Approval: &v1alpha1.ApprovalStatus{Outputs: []v1alpha1.ApprovalOutput{{Name: name, Enum: []string{"x", "y"}, Default: &v1alpha1.Value{Raw: []byte(`"x"`)}}}}},
		{Name: "done", Phase: v1alpha1.TaskSucceeded, Approval: &v1alpha1.ApprovalStatus{AnsweredBy: name, AnsweredAt: &metav1.MicroTime{}}},
		{Name: "found", Phase: v1alpha1.TaskSucceeded, Cached: true, CachedFrom: name},
	}}}
	terminal.PrintRun(Run{Workflow: wf, Command: func(...string) string { return "" }}, DetailLevel{})
	for _, want := range []string{"would run 1 task", "1m30s", "From the cache", "not known yet", `=x|y (default "x")`, "approved by", "1 result came from the cache"} {
		if !strings.Contains(out.String(), want) || strings.Contains(out.String(), "\x1b") {
			t.Errorf("want %q in\n%q", want, &out)
		}
	}
}
