package integration

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/localcluster"
	"github.com/duopool/duopool/hack/proc"
	"github.com/duopool/duopool/hack/standin"
	"github.com/duopool/duopool/test/harness"
)

// share gives the controller the default pools, each with more fields.
func (e *env) share(a, b string) {
	e.flags = append(e.flags, "--pools="+e.file("shared.yaml",
		fmt.Sprintf("a: {%s}\nb: {tolerations: [{key: nvidia.com/gpu, operator: Exists}], resources: {limits: {nvidia.com/gpu: 1}}, %s}", a, b)))
}

// gpus is like manual, for pods that ask for so many on pool B.
func gpus(n int) string {
	return strings.TrimSuffix(manual, "}]\n") + fmt.Sprintf(", onB: {spec: {containers: [{name: main, resources: {limits: {nvidia.com/gpu: %d}}}]}}}]\n", n)
}

func onB(task string) string { return "tasks: [{name: " + task + ", duration: {b: 1h}}]" }

func (e *env) awaitAhead(name, task string, ahead int32) v1alpha1.TaskStatus {
	e.Helper()
	return harness.StatusOfTask(e.AwaitWorkflow(name, fmt.Sprint(ahead, " ahead of ", task), func(wf *v1alpha1.Workflow) bool {
		place := harness.StatusOfTask(wf, task).Queue
		return place != nil && place.Ahead == ahead
	}), task)
}

func (e *env) awaitPools(parts ...string) {
	e.Helper()
	e.Eventually(fmt.Sprintf("the pools to show %q", parts), func() bool {
		shown := e.says(0, "pools")
		return !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(shown, part) })
	})
}

func TestWorkflowsQueueForASharedPoolAcrossRestarts(t *testing.T) {
	e, metrics := idle(t), proc.FreeAddress()
	e.ExpectContains(e.says(0, "pools"), "No pool is shared")
	e.share("", "slots: 2")
	e.flags = append(e.flags, "--metrics-bind-address="+metrics)
	e.start()
	e.ApplyWorkflow("first", gpus(2)+onB("first"))
	first := e.bound("first", 1)
	e.ApplyWorkflow("low", gpus(2)+onB("low"))
	e.awaitAhead("low", "low", 0)
	e.ApplyWorkflow("high", "priority: 1\n"+strings.Replace(gpus(2), "Seconds: 1", "Seconds: 600", 1)+onB("high"))
	e.ExpectContains(e.awaitAhead("low", "low", 1).Message, "1 task ahead of it for pool B; it should start at")
	e.ExpectContains(e.says(0, "status", "low"), "Queued: 1 task ahead of it")
	e.ApplyWorkflow("either", gpus(1)+"tasks: [{name: either, duration: {a: 10m, b: 1m}}]")
	e.AwaitPod("either", 1, func(pod *corev1.Pod) bool { return pod.Labels[v1alpha1.LabelPool] == "A" })
	e.ApplyWorkflow("huge", gpus(3)+onB("huge"))
	e.ExpectContains(e.AwaitTask("huge", "huge", "TooLargeForPool").Message, "can never fit", "needs 3 slots")
	if expected := e.Workflow("huge").Status.ExpectedFinishAt; expected != nil {
		t.Errorf("a run that cannot go on is expected to finish at %s", expected)
	}
	e.awaitPools("Pool B: 2 of 2 slots held, 2 tasks waiting", "first 0 2 0", "high 1 0 1")

	response, err := http.Get("http://" + metrics + "/metrics")
	e.Must(err)
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	e.Must(err)
	labels := fmt.Sprintf(`{pool="B",workflow_namespace=%q}`, e.Namespace.Namespace)
	e.ExpectContains(string(page), `duopool_pool_slots{pool="B"} 2`, "duopool_pool_slots_held"+labels+" 2", "duopool_pool_slots_wanted"+labels+" 4", "duopool_pool_waiting_tasks"+labels+" 2")

	e.kill()
	e.report(first, succeeded())
	e.start()
	high := e.bound("high", 1)
	// The slots of a Workflow that is deleted come free with its pod.
	e.MustKubectl("delete", "dwf", "high")
	e.report(high, exited(corev1.PodFailed, 143, "Error"))
	e.report(e.bound("low", 1), succeeded())
	e.awaitPools("Pool B: 0 of 2 slots held, 0 tasks waiting")
	if peak := e.PodRecorder.PeakSlotsInUse(v1alpha1.PoolB); peak != 2 {
		t.Errorf("%d slots were held at once", peak)
	}
}

func TestNamespacesGetTheirSharesWhateverTheirPriorities(t *testing.T) {
	e, other := idle(t), harness.New(t, cluster)
	e.share("", fmt.Sprintf(`slots: 4, namespaces: {%s: {weight: 3}}`, e.Namespace.Namespace))
	e.flags = append(e.flags, "--namespaces="+other.Namespace)
	e.start()
	e.ApplyWorkflow("first", gpus(4)+onB("first"))
	first := e.bound("first", 1)
	// No Kueue gates its pods, so the label lets it skip nothing.
	other.ApplyWorkflow("w", "priority: 1000\n"+strings.Replace(manual, "pod: {", "pod: {metadata: {labels: {kueue.x-k8s.io/queue-name: q}}, ", 1)+fanOut(8, "duration: {b: 1h}"))
	e.ApplyWorkflow("w", manual+fanOut(8, "duration: {b: 1h}"))
	e.awaitPools("16 tasks waiting")
	e.report(first, succeeded())
	e.awaitPools(e.Namespace.Namespace+" 3 - 3 5", other.Namespace+" 1 - 1 7")
}

func TestAutoSlotsFollowTheNodes(t *testing.T) {
	e := idle(t)
	_, gpu := e.dedicate(3)
	ns := e.Namespace.Namespace
	e.flags[len(e.flags)-1] = "--pools=" + e.file("auto.yaml", fmt.Sprintf(`b:
  slots: auto
  selector: {matchLabels: {duopool.io/pool: B, dedicated: %s}}
  tolerations: [{key: dedicated, operator: Exists}, {key: nvidia.com/gpu, operator: Exists}]
  resources: {limits: {nvidia.com/gpu: 1}}`, ns))
	stranger := e.place(`{nodeSelector: {kubernetes.io/hostname: `+gpu+`}, tolerations: [{operator: Exists}], terminationGracePeriodSeconds: 0,
		containers: [{name: c, image: manual, resources: {limits: {nvidia.com/gpu: 2}}}]}`, nil, nil)
	e.start()
	e.ApplyWorkflow("w", manual+fanOut(6, "duration: {b: 1h}"))
	e.ExpectContains(harness.ReadyMessage(e.AwaitPhase("w", v1alpha1.WorkflowPending)), "needs the rights to list and watch all nodes and pods")
	t.Cleanup(func() { _, _ = e.Kubectl(context.Background(), "", "delete", "clusterrolebinding", ns) })
	e.MustKubectl("create", "clusterrole", ns, "--verb=list,watch", "--resource=nodes")
	e.MustKubectl("create", "clusterrolebinding", ns, "--clusterrole="+ns, "--user="+localcluster.Controller)
	e.kill()
	e.start()
	e.awaitPools("1 of 1 slot held, 5 tasks waiting", "Other pods hold 2 more")
	e.Must(e.Client.Delete(e.Context(), stranger))
	e.awaitPools("3 of 3 slots held, 3 tasks waiting")
	e.Eventually("its pods to have nodes", func() bool {
		return !slices.ContainsFunc(e.Pods(), func(pod corev1.Pod) bool { return pod.Spec.NodeName == "" })
	})
	// The pods on a cordoned node go on, and take nothing of the node that is added.
	e.MustKubectl("cordon", gpu)
	e.awaitPools("3 of 0 slots held, 3 tasks waiting")
	e.Must(kubelet.AddNodes(e.Context(), standin.Node{Name: gpu + "-2", Pool: v1alpha1.PoolB, GPUs: 2, Dedicated: ns}))
	e.awaitPools("5 of 2 slots held, 1 task waiting")
	// There are GPUs enough, but on no one node.
	e.ApplyWorkflow("wide", gpus(4)+onB("wide"))
	e.ExpectContains(e.AwaitTask("wide", "wide", "TooLargeForPool").Message, "allow one pod 3")
}

func TestPoolThatIsNoLongerSharedIsNotShown(t *testing.T) {
	e := idle(t)
	e.share("", "slots: 2")
	e.start()
	e.ApplyWorkflow("w", gpus(1)+onB("a"))
	e.awaitPools("1 of 2")
	e.kill()
	e.flags = nil
	e.start()
	e.awaitPools("No pool is shared")
}
