package integration

import (
	"testing"

	apierrors "k8s.io/apimachinery/pkg/api/errors"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

func TestRetriesWithBackoff(t *testing.T) {
	e := running(t)
	e.ApplyWorkflow("w", `
failurePolicy: Continue
tasks:
- {name: flaky, retries: 5, duration: {a: 1s}, command: [test, $(DUOPOOL_ATTEMPT), "=", "2"]}
- {name: broken, retries: 1, duration: {a: 1s}, command: [sh, -c, "echo no such file; exit 2"]}
- {name: after-broken, dependsOn: [broken], duration: {a: 1s}}
- {name: after-flaky, dependsOn: [flaky], duration: {a: 1s}}`)
	wf := e.AwaitPhase("w", v1alpha1.WorkflowFailed)
	e.PodRecorder.ExpectPodCounts(map[string]int{"flaky": 2, "broken": 2, "after-flaky": 1})
	e.ExpectContains(harness.ReadyMessage(wf), "Task broken failed", "exit code 2", "no such file")
	e.ExpectContains(harness.StatusOfTask(wf, "after-broken").Reason, "ParentFailed")
	e.ExpectContains(wf.Status.Progress, "2/4")
	e.PodRecorder.ExpectPodsFollowedSpec(wf)
}

func TestFailFastThenRetry(t *testing.T) {
	e := running(t)
	slow, first, mended := e.NewTaskGate("slow"), e.NewTaskGate("first"), e.NewTaskGate("mended")
	e.ApplyWorkflow("w", `
tasks:
- {name: first, duration: {a: 1s}, command: `+first.WaitCommandYAML()+`}
- {name: slow, duration: {a: 1s}, command: `+slow.WaitCommandYAML()+`}
- {name: bad, dependsOn: [first], duration: {a: 1s}, command: `+mended.FailIfClosedCommandYAML()+`}
- {name: last, dependsOn: [bad], duration: {a: 1s}}`)
	stopped := e.AwaitPod("slow", 1, harness.FirstContainerRunning)
	first.Open()
	e.AwaitPhase("w", v1alpha1.WorkflowFailed)
	e.AwaitGone(stopped)

	slow.Open()
	mended.Open()
	e.MustKubectl("annotate", "dwf", "w", "duopool.io/retry=1")
	wf := e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	e.PodRecorder.ExpectPodCounts(map[string]int{"first": 1, "slow": 2, "bad": 2, "last": 1})
	if wf.Generation != 1 {
		t.Errorf("generation %d: the controller wrote the spec", wf.Generation)
	}
}

func TestTimeouts(t *testing.T) {
	e := running(t)
	e.ApplyWorkflow("task", `tasks: [{name: a, duration: {a: 1s}, timeout: 1s, retries: 1, command: [sleep, "9999"]}]`)
	e.ApplyWorkflow("pending", manual+"pendingTimeout: 1s\ntasks: [{name: b, duration: {a: 1s}}]")
	e.ApplyWorkflow("whole", `{timeout: 2s, tasks: [{name: c, duration: {a: 1s}, command: [sleep, "9999"]}], templates: [{name: t, pod: {spec: {containers: [{name: m, image: x}]}}}]}`)
	e.ExpectContains(harness.StatusOfTask(e.AwaitPhase("task", v1alpha1.WorkflowFailed), "a").Message, "timeout of 1s")
	e.ExpectContains(harness.StatusOfTask(e.AwaitPhase("pending", v1alpha1.WorkflowFailed), "b").Reason, "PendingTimeout")
	e.ExpectContains(harness.ReadyMessage(e.AwaitPhase("whole", v1alpha1.WorkflowFailed)), "timeout of 2s")
	e.Eventually("every pod to be deleted", func() bool {
		for _, pod := range e.Pods() {
			if pod.DeletionTimestamp == nil || len(pod.Finalizers) > 0 {
				return false
			}
		}
		return true
	})
}

func TestSuspendCancelAndTTL(t *testing.T) {
	e := running(t)
	gate := e.NewTaskGate("a")
	e.ApplyWorkflow("w", `
tasks:
- {name: a, duration: {a: 1s}, command: `+gate.WaitCommandYAML()+`}
- {name: b, dependsOn: [a], duration: {a: 1s}, command: [sleep, "9999"]}`)
	e.AwaitPod("a", 1, harness.FirstContainerRunning)
	e.PatchWorkflow("w", `{"spec":{"suspend":true}}`)
	e.AwaitPhase("w", v1alpha1.WorkflowSuspended)
	gate.Open()
	e.AwaitTask("w", "a", "Succeeded")
	e.PodRecorder.ExpectPodCounts(map[string]int{"a": 1})

	e.PatchWorkflow("w", `{"spec":{"suspend":false}}`)
	pod := e.AwaitPod("b", 1, harness.FirstContainerRunning)
	e.PatchWorkflow("w", `{"spec":{"cancel":true}}`)
	e.AwaitPhase("w", v1alpha1.WorkflowCancelled)
	e.AwaitGone(pod)

	e.PatchWorkflow("w", `{"spec":{"ttlAfterFinished":"1s"}}`)
	e.Eventually("the Workflow and its pods to be deleted", func() bool {
		return apierrors.IsNotFound(e.Client.Get(t.Context(), e.Key("w"), &v1alpha1.Workflow{})) && len(e.Pods()) == 0
	})
}
