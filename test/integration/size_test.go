package integration

import (
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

func TestThreeThousandTasksAndTenThousandEdgesFit(t *testing.T) {
	e := running(t)
	var spec strings.Builder
	spec.WriteString("suspend: true\nsolverTimeLimit: 1s\ntasks:\n")
	for i := range 3000 {
		var parents []string
		for p := 1; p <= 4 && i >= 500; p++ {
			parents = append(parents, fmt.Sprintf("process-chunk-%d", i-100*p))
		}
		fmt.Fprintf(&spec, "- {name: process-chunk-%d, duration: {a: 1m10s, b: 25s}, outputDelay: {aToB: 5s, bToA: 5s}, dependsOn: [%s]}\n", i, strings.Join(parents, ","))
	}
	e.ApplyWorkflow("w", spec.String())
	wf := e.AwaitWorkflow("w", "a plan", func(wf *v1alpha1.Workflow) bool {
		return wf.Status.Plan != nil || wf.Status.Phase == v1alpha1.WorkflowInvalid
	})
	if len(wf.Status.Tasks) != 3000 {
		t.Fatalf("%d tasks in the status: %s", len(wf.Status.Tasks), harness.ReadyMessage(wf))
	}
}

// The spec is padded to just under the limit, so the status has no more room than it was promised.
func TestStatusOfManyLongFailuresFitsEtcd(t *testing.T) {
	e := running(t)
	const tasks = 200
	spec := func(padding int) string {
		return "failurePolicy: Continue\ntemplates:\n" +
			`- {name: t, pod: {spec: {containers: [{name: main, image: x, command: [sh, -c, "printf '<%.0s' $(seq 3000); exit 1"]}]}}}` + "\n" +
			"- {name: padding, pod: {spec: {containers: [{name: main, image: " + strings.Repeat("x", padding) + "}]}}}\n" +
			fanOut(tasks, "template: t, duration: {a: 1s}")
	}
	const room = 1536<<10 - 48<<10 - tasks*(229+54)
	e.ApplyWorkflow("over", spec(room+2000))
	e.ExpectContains(harness.ReadyMessage(e.AwaitPhase("over", v1alpha1.WorkflowInvalid)), "too large", "split the Workflow")
	e.PodRecorder.ExpectPodCounts(map[string]int{})

	e.ApplyWorkflow("w", spec(room-2000))
	e.MustKubectl("wait", "dwf/w", "--for=condition=Stalled", "--timeout=4m")
	wf := e.AwaitPhase("w", v1alpha1.WorkflowFailed)
	for _, task := range wf.Status.Tasks {
		if task.Phase != v1alpha1.TaskFailed {
			t.Fatalf("%+v", task)
		}
	}
	e.ExpectContains(harness.ReadyMessage(wf), "exit code 1", "<<<")
}

var largeRun = flag.Int("tasks", 5500, "the size of TestALargeRunIsRetriedEditedCancelledAndDeleted")

func TestALargeRunIsRetriedEditedCancelledAndDeleted(t *testing.T) {
	e := running(t)
	spec := func(word string) string {
		return manual + fmt.Sprintf(`maxFinishedPods: 2
tasks:
- {name: each, forEach: "${{ lists.range(%d) }}", parallelism: 2, args: ["${{ item == 1 ? '%s' : 'same' }}"], duration: {a: 1h}}`, *largeRun, word)
	}
	progress := func(succeeded int) {
		e.AwaitWorkflow("w", "progress", func(wf *v1alpha1.Workflow) bool {
			return wf.Status.Progress == fmt.Sprintf("%d/%d", succeeded, *largeRun)
		})
	}
	e.ApplyWorkflow("w", spec("first"))
	for _, task := range []string{"each.0", "each.1"} {
		e.report(e.bound(task, 1), succeeded())
	}
	e.bound("each.3", 1)
	e.report(e.bound("each.2", 1), exited(corev1.PodFailed, 7, "Error"))
	e.AwaitPhase("w", v1alpha1.WorkflowFailed)
	e.ExpectContains(e.says(0, "status", "w"), "Task each.2 failed on attempt 1", "exit code 7")
	e.endStoppedPods()
	e.Eventually("the oldest success to go", func() bool { return slices.Equal(e.tasksWithPods(), []string{"each.1", "each.2"}) })

	e.duopool(0, "retry", "w")
	second := e.bound("each.2", 2)
	e.bound("each.3", 2)
	e.kill()
	e.report(second, succeeded())
	e.start()
	progress(3)
	e.bound("each.4", 1)

	e.ApplyWorkflow("w", spec("second"))
	progress(2)
	e.report(e.bound("each.3", 2), succeeded())
	e.AwaitPod("each.1", 1, func(pod *corev1.Pod) bool { return pod.Spec.Containers[0].Args[0] == "second" })

	e.duopool(0, "cancel", "w")
	wf := e.AwaitPhase("w", v1alpha1.WorkflowCancelled)
	e.PodRecorder.ExpectPodCounts(map[string]int{"each.0": 1, "each.1": 2, "each.2": 2, "each.3": 2, "each.4": 1})
	e.Eventually("the old slices to go", func() bool { return len(e.slices()) == len(wf.Status.Slices) })
	if size := len(e.MustKubectl("get", "--raw", "/apis/duopool.io/v1alpha1/namespaces/"+wf.Namespace+"/workflows/w")); size > 1<<20 {
		t.Errorf("the Workflow has %d bytes", size)
	}
	e.duopool(0, "delete", "w")
	e.Eventually("the pods and slices to go", func() bool {
		e.endStoppedPods()
		return len(e.Pods())+len(e.slices()) == 0
	})
}

// endStoppedPods does what the kubelet of a manual pod would, once the controller has deleted all that still run.
func (e *env) endStoppedPods() {
	e.Eventually("the running pods to be deleted", func() bool {
		return !slices.ContainsFunc(e.Pods(), func(pod corev1.Pod) bool {
			return pod.Status.Phase == corev1.PodPending && pod.DeletionTimestamp == nil
		})
	})
	for _, pod := range e.Pods() {
		if pod.DeletionTimestamp != nil {
			e.Must(client.IgnoreNotFound(e.Client.Delete(e.Context(), &pod, client.GracePeriodSeconds(0))))
		}
	}
}

func (e *env) tasksWithPods() (tasks []string) {
	for _, pod := range e.Pods() {
		tasks = append(tasks, pod.Labels[v1alpha1.LabelTask])
	}
	slices.Sort(tasks)
	return tasks
}

func TestAFixedGraphTooLargeToListRunsCompressed(t *testing.T) {
	e := running(t)
	var spec strings.Builder
	spec.WriteString(manual + "tasks:\n- {name: t0, duration: {a: 1h}}\n")
	for i := 1; i <= 5000; i++ {
		fmt.Fprintf(&spec, "- {name: t%d, dependsOn: [t%d], duration: {a: 1h}}\n", i, i-1)
	}
	file := e.file("w.yaml", harness.WorkflowYAML("w", spec.String()))
	e.duopool(0, "run", "--detach", file)
	e.report(e.bound("t0", 1), succeeded())
	e.bound("t1", 1)
	e.AwaitTask("w", "t0", "Succeeded")
	e.ExpectContains(e.says(0, "status", "w"), "1/5001")

	// What `compress` prints is the same spec.
	compressed, _ := e.duopool(0, "compress", file)
	e.MustKubectl("apply", "--server-side", "-f", e.file("compressed.yaml", compressed))
	if wf := e.Workflow("w"); wf.Generation != 1 || len(wf.Spec.Tasks) > 0 {
		t.Errorf("generation %d has %d tasks", wf.Generation, len(wf.Spec.Tasks))
	}
	e.PatchWorkflow("w", `{"spec":{"compressedTasks":"bm90IGd6aXBwZWQgYXQgYWxs"}}`)
	e.ExpectContains(harness.ReadyMessage(e.AwaitPhase("w", v1alpha1.WorkflowInvalid)), "spec.compressedTasks", "duopool compress")
}

func TestLogsOfManyTasksPutFailuresFirst(t *testing.T) {
	e := running(t)
	e.ApplyWorkflow("w", `
failurePolicy: Continue
maxFinishedPods: 3
tasks:
- {name: each, forEach: "${{ lists.range(101) }}", template: quick, duration: {a: 1s}}
- {name: late, dependsOn: [each], template: real, duration: {a: 1s}, command: [echo, fine]}
- {name: last, dependsOn: [late], template: real, duration: {a: 1s}, command: [sh, -c, "echo broken; exit 1"]}
templates:
- {name: quick, pod: {spec: {containers: [{name: main, image: instant}]}}}
- {name: real, pod: {spec: {containers: [{name: main, image: busybox}]}}}`)
	e.AwaitPhase("w", v1alpha1.WorkflowFailed)
	e.Eventually("all but three pods to go", func() bool { return len(e.Pods()) == 3 })
	logs, warnings := e.duopool(0, "logs", "w", "--all")
	if !strings.HasPrefix(logs, "[last] broken\n") {
		t.Errorf("got %q", logs)
	}
	e.ExpectContains(warnings, "the pods of 100 tasks")
}
