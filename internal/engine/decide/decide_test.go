package decide_test

import (
	"os"
	"testing"
	"time"

	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/enginetest"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/naming"
)

// The file is a run as the first release stored it. Never regenerate it: every release must take it up.
func TestStoredRunGoesOn(t *testing.T) {
	raw, err := os.ReadFile("testdata/v1alpha1-mid-run.yaml")
	wf := &v1alpha1.Workflow{}
	if err != nil || yaml.UnmarshalStrict(raw, wf) != nil {
		t.Fatal(err, yaml.UnmarshalStrict(raw, wf))
	}
	w := &enginetest.World{T: t, Args: map[*taskpod.Pod]string{}, Status: wf.Status, Input: decision.Input{Workflow: wf, Now: wf.Status.StartedAt.Add(time.Minute), DetailBudget: dag.MaxBytes}}
	w.RestartController()
	pod := &taskpod.Pod{Attempt: naming.Attempt{Task: "embed", Generation: 1, Number: 1}, Pool: "B", HasFinalizer: true}
	w.Pods = append(w.Pods, pod)
	w.EndPod(pod, taskpod.Succeeded, wf.Status.StartedAt.Add(11*s))
	w.Settle()
	w.Expect(running, 1)
	if w.Created[0].Attempt.Task != "index" || w.Status.Progress != "5/6" {
		t.Errorf("created %+v with %+v", w.Created[0], w.Status)
	}
}
