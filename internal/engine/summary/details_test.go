package summary_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
)

func TestStatusOfThousandsOfLongFailuresFits(t *testing.T) {
	var spec strings.Builder
	spec.WriteString("failurePolicy: Continue\ntasks:\n")
	for i := range 4200 {
		fmt.Fprintf(&spec, "- {name: %s%d, duration: {a: 1s}}\n", strings.Repeat("x", 40), i)
	}
	w := enginetest.NewWorld(t, spec.String())
	if errs := dag.CheckWorkflowSizeLimits(w.Workflow); len(errs) > 0 {
		t.Fatal(errs)
	}
	w.DetailBudget = dag.BytesLeftForTaskStatusDetails(w.Workflow, dag.SpecBytes(&w.Workflow.Spec))
	w.SetClockAndSettle(0)
	for _, pod := range w.Pods {
		w.EndPod(pod, taskpod.Failed, enginetest.Epoch)
		pod.StartedAt, pod.Reason, pod.Message = enginetest.Epoch, strings.Repeat("<", 999), strings.Repeat("<", 9999)
	}
	w.SetClockAndSettle(s)
	w.Expect(failed, 4200)
	// The controller moves so many attempts into a slice.
	w.Workflow.Status, w.Workflow.Status.Attempts = w.Status, nil
	if raw, _ := json.Marshal(w.Workflow); len(raw) > dag.MaxBytes || w.Status.Tasks[0].Message == "" {
		t.Errorf("%d bytes, and the first task is %+v", len(raw), w.Status.Tasks[0])
	}
}
