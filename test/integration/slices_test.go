package integration

import (
	"fmt"
	"testing"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

func TestLostSlicesAreWrittenAgainAndStopNoCancel(t *testing.T) {
	e := running(t)
	e.ApplyWorkflow("w", `tasks:
- {name: first, script: "head -c 9000 /dev/urandom | base64", outputs: [{name: big, stdout: true}], duration: {a: 1s}}
- {name: work, dependsOn: [first], command: [sleep, "3600"], duration: {a: 1h}}`)
	e.AwaitTask("w", "work", "Running")
	pod := e.AwaitPod("work", 1, harness.FirstContainerRunning)
	e.MustKubectl("delete", "workflowslices", "--all")
	e.AwaitEvent("SliceDeleted")
	e.Eventually("the output to be back", func() bool { return len(e.says(0, "status", "w", "--open", "first")) > 12000 })

	e.kill()
	e.MustKubectl("delete", "workflowslices", "--all")
	e.start()
	e.ExpectContains(harness.ReadyMessage(e.AwaitPhase("w", v1alpha1.WorkflowInvalid)), "restore it")
	e.duopool(0, "cancel", "w")
	e.Eventually("the pod to be stopped", func() bool {
		return e.Client.Get(e.Context(), e.Key(pod.Name), pod) != nil || pod.DeletionTimestamp != nil
	})
}

func TestAttemptsAndTheirTimeOutliveARetryAndARestart(t *testing.T) {
	e := running(t)
	mended := e.NewTaskGate("mended")
	e.ApplyWorkflow("w", fmt.Sprintf(`tasks:
- {name: train, command: [sleep, "2"], duration: {b: 2s}}
- {name: upload, dependsOn: [train], command: %s, duration: {a: 1s}}`, mended.FailIfClosedCommandYAML()))
	before := e.AwaitPhase("w", v1alpha1.WorkflowFailed).Status.Usage
	e.kill()
	e.start()
	mended.Open()
	e.duopool(0, "retry", "w")
	if after := e.AwaitPhase("w", v1alpha1.WorkflowSucceeded).Status.Usage; before.TimeOnB.Parse() == 0 || after.TimeOnB != before.TimeOnB {
		t.Errorf("the usage was %+v, and is %+v", before, after)
	}
	e.ExpectContains(e.says(0, "status", "w", "--attempts"), "train 1 B", "upload 1 A", "upload 2 A")
}
