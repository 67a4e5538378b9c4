package integration

import (
	"fmt"
	"testing"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

func TestEditsWorkLikeMake(t *testing.T) {
	e := running(t)
	const spec = `
failurePolicy: Continue
runID: %q
tasks:
- {name: fetch, duration: {a: %s}}
- {name: side, dependsOn: [fetch], duration: {a: 1s}}
- {name: train, dependsOn: [fetch], duration: {a: 1s}, command: [%q]}
- {name: report, dependsOn: [train], duration: {a: 1s}}`
	e.ApplyWorkflow("w", fmt.Sprintf(spec, "1", "1s", "false"))
	e.AwaitPhase("w", v1alpha1.WorkflowFailed)

	e.ApplyWorkflow("w", fmt.Sprintf(spec, "1", "1s", "true"))
	e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	e.ApplyWorkflow("w", fmt.Sprintf(spec, "1", "9h", "true"))
	e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	e.PodRecorder.ExpectPodCounts(map[string]int{"fetch": 1, "side": 1, "train": 2, "report": 1})

	e.ApplyWorkflow("w", fmt.Sprintf(spec, "2", "9h", "true"))
	if wf := e.AwaitPhase("w", v1alpha1.WorkflowSucceeded); wf.Status.Plan.Makespan != "9h0m2s" {
		t.Errorf("the new run's plan is %s", wf.Status.Plan.Makespan)
	}
	e.PodRecorder.ExpectPodCounts(map[string]int{"fetch": 2, "side": 2, "train": 3, "report": 2})
	e.Eventually("the pods of the first run to go", func() bool { return len(e.Pods()) == 4 })
}

func TestEditsDuringARun(t *testing.T) {
	e := running(t)
	gate := e.NewTaskGate("kept")
	spec := `
tasks:
- {name: kept, duration: {a: 1s}, command: ` + gate.WaitCommandYAML() + `}
- {name: changed, duration: {a: 1s}, command: [sleep, %q]}
- {name: moved, dependsOn: [%s], duration: {a: %s, b: 1m}}`
	e.ApplyWorkflow("w", fmt.Sprintf(spec, "9999", "kept", "1s"))
	e.AwaitPod("kept", 1, harness.FirstContainerRunning)
	outdated := e.AwaitPod("changed", 1, harness.FirstContainerRunning)

	// An invalid edit stops nothing, and what ends meanwhile is recorded, across a restart too.
	e.ApplyWorkflow("w", fmt.Sprintf(spec, "0", "nobody", "1s"))
	e.AwaitPhase("w", v1alpha1.WorkflowInvalid)
	e.kill()
	e.start()
	gate.Open()
	e.AwaitTask("w", "kept", "Succeeded")
	if pod := e.AwaitPod("changed", 1, nil); pod.DeletionTimestamp != nil {
		t.Error("the invalid edit stopped a pod")
	}

	e.ApplyWorkflow("w", fmt.Sprintf(spec, "0", "kept", "1h"))
	wf := e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	e.AwaitGone(outdated)
	e.PodRecorder.ExpectPodCounts(map[string]int{"kept": 1, "changed": 2, "moved": 1})
	if pool := harness.StatusOfTask(wf, "moved").Pool; pool != v1alpha1.PoolB {
		t.Errorf("the task that got slower on A ran on %s", pool)
	}
}
