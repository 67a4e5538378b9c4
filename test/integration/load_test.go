package integration

import (
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/util/retry"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

func TestAPodThatEtcdCannotStoreFailsAtOnce(t *testing.T) {
	e := running(t)
	// etcd refuses the first size, the API server's client of etcd the second, and the API server itself the third.
	for name, arguments := range map[string]int{"etcd": 17, "client": 24, "server": 34} {
		e.ApplyWorkflow(name, "parameters: [{name: text, value: "+strings.Repeat("z", 100_000)+"}]\n"+
			"tasks: [{name: a, duration: {a: 1s}, command: [run], args: ["+strings.Repeat(`"${{ params.text }}",`, arguments)+"]}]")
		e.AwaitWorkflow(name, "to be refused", func(wf *v1alpha1.Workflow) bool {
			return wf.Status.Phase == v1alpha1.WorkflowInvalid || (wf.Status.Phase == v1alpha1.WorkflowFailed && wf.Status.Tasks[0].Reason == "PodRefused")
		})
	}
}

func TestLargeTextsAreStoredOnceAndArriveWhole(t *testing.T) {
	e := running(t)
	e.ApplyWorkflow("w", `
parameters: [{name: text, value: "$(HOME) $$ `+strings.Repeat("y", 30_000)+`"}]
tasks:
- name: each
  forEach: [1, 2, 3, 4]
  args: ["${{ params.text }}"]
  env: [{name: TEXT, value: "${{ params.text }}"}]
  script: |
    # `+strings.Repeat("z", 200_000)+`
    test "$1" = "$TEXT" && echo "${#1} $(echo "$1" | head -c 11)"
  outputs: [{name: out, stdout: true}]
  duration: {a: 1s}`)
	for _, task := range e.AwaitPhase("w", v1alpha1.WorkflowSucceeded).Status.Tasks {
		if got := (*task.Outputs)["out"]; got != "30011 $(HOME) $$ " {
			t.Errorf("%s got %q", task.Name, got)
		}
	}
	bytes := 0
	for _, pod := range e.Pods() {
		bytes += pod.Size()
	}
	if bytes > 400_000 {
		t.Errorf("the pods have %d bytes", bytes)
	}
	e.MustKubectl("delete", "dwf", "w")
	e.Eventually("the texts to go", func() bool { return !strings.Contains(e.MustKubectl("get", "configmaps"), "duopool-text") })
}

func TestALargeRunWaitsForMemoryAcrossARestart(t *testing.T) {
	const wide = manual + "parallelism: 1\n" + `tasks: [{name: each, forEach: "${{ lists.range(3500) }}", duration: {a: 1s}}]`
	e := idle(t)
	e.flags = append(e.flags, "--memory-limit=24Mi")
	e.start()
	awaitsMemory := func(wf *v1alpha1.Workflow) bool {
		return strings.Contains(harness.ReadyMessage(wf), "Waiting for the controller's memory")
	}
	e.ApplyWorkflow("first", wide)
	e.AwaitPhase("first", v1alpha1.WorkflowRunning)
	e.ApplyWorkflow("second", wide)
	e.AwaitWorkflow("second", "to wait", awaitsMemory)
	e.ExpectContains(e.says(0, "status", "second"), "Waiting for the controller's memory")
	e.kill()
	e.start()
	e.PatchWorkflow("first", `{"spec":{"suspend":true}}`)
	e.AwaitWorkflow("second", "to run", func(wf *v1alpha1.Workflow) bool {
		return wf.Status.Phase == v1alpha1.WorkflowRunning && !awaitsMemory(wf)
	})
}

// The node lifecycle controller does this to a node whose lease has run out, as while the API server was away.
func TestAStandInNodeBecomesReadyAgain(t *testing.T) {
	e := idle(t)
	name, _ := e.dedicate(1)
	node := &corev1.Node{}
	e.Must(retry.RetryOnConflict(retry.DefaultRetry, func() error {
		e.Must(e.Client.Get(t.Context(), client.ObjectKey{Name: name}, node))
		node.Status.Conditions = []corev1.NodeCondition{{Type: corev1.NodeReady, Status: corev1.ConditionUnknown, Reason: "NodeStatusUnknown", LastTransitionTime: metav1.Now()}}
		return e.Client.Status().Update(t.Context(), node)
	}))
	e.MustKubectl("wait", "node/"+name, "--for=condition=Ready", "--timeout=2m")
}
