package integration

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
	policyv1 "k8s.io/api/policy/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/standin"
	"github.com/duopool/duopool/test/harness"
)

// withFlavors gives the test a GPU node for each of the flavors big, small and big-spot, named after the namespace and the flavor.
// smallFields are further fields of the flavor small.
func withFlavors(t *testing.T, smallFields string) *env {
	e := idle(t)
	e.addNodesOfFlavors(smallFields, "")
	e.start()
	return e
}

func (e *env) addNodesOfFlavors(smallFields, poolFields string) {
	ns := e.Namespace.Namespace
	for _, flavor := range []string{"big", "small", "big-spot"} {
		e.Must(kubelet.AddNodes(e.Context(), standin.Node{Name: ns + "-" + flavor, Pool: v1alpha1.PoolB, GPUs: 8, Dedicated: ns}))
	}
	e.flags = append(e.flags, "--pools="+e.file("pools.yaml", fmt.Sprintf(`
b:
  tolerations: [{key: dedicated, operator: Exists}, {key: nvidia.com/gpu, operator: Exists}]
  resources: {limits: {nvidia.com/gpu: 1}}
  defaultFlavor: big
  flavors:
  - {name: big, selector: {matchLabels: {kubernetes.io/hostname: %s-big}}, pricePerSlotHour: "3"}
  - {name: small, selector: {matchLabels: {kubernetes.io/hostname: %[1]s-small}}, pricePerSlotHour: "1", %s}
  - {name: big-spot, spotOf: big, selector: {matchLabels: {kubernetes.io/hostname: %[1]s-big-spot}}, pricePerSlotHour: "0.5"}
  %[3]s`, ns, smallFields, poolFields)))
}

func (e *env) expectOnFlavor(pod *corev1.Pod, flavor string) {
	e.Helper()
	if pod.Spec.NodeName != e.Namespace.Namespace+"-"+flavor || pod.Labels[v1alpha1.LabelFlavor] != flavor {
		e.Errorf("%s is on %s with the labels %v, want the flavor %s", pod.Name, pod.Spec.NodeName, pod.Labels, flavor)
	}
}

func TestEachTaskRunsOnTheFlavorOfItsPlan(t *testing.T) {
	e := withFlavors(t, "")
	e.ApplyWorkflow("w", `
history: h
templates:
- name: t
  pod: {spec: {containers: [{name: main, image: busybox, command: [sh, -c, "echo $DUOPOOL_FLAVOR $BATCH"], env: [{name: BATCH, value: "64"}]}]}}
  onFlavor: {small: {spec: {containers: [{name: main, env: [{name: BATCH, value: "8"}]}]}}}
tasks:
- {name: long, flavors: [{name: big, duration: 1h}, {name: small, duration: 2h}]}
- {name: short, flavors: [{name: big, duration: 20m}, {name: small, duration: 40m}]}`)
	e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	for task, printed := range map[string]string{"long": "big 64", "short": "small 8"} {
		pod := e.bound(task, 1)
		e.expectOnFlavor(pod, strings.Fields(printed)[0])
		e.ExpectContains(e.MustKubectl("logs", pod.Name), printed)
	}
	status, _ := e.duopool(0, "status", "w")
	e.ExpectContains(status, "B small", "By flavor:")
	e.Eventually("the samples to name their flavors", func() bool {
		flavors, _ := e.TryKubectl("", "get", "durationhistory", "h", "-o", "jsonpath={.spec.tasks[*].b[*].flavor}")
		return flavors == "big small" || flavors == "small big"
	})

	e.ApplyWorkflow("typo", "tasks: [{name: t, flavors: [{name: smal}]}]")
	e.ExpectContains(harness.ReadyMessage(e.AwaitPhase("typo", v1alpha1.WorkflowInvalid)), "spec.tasks[0].flavors[0].name", "small")
}

func TestAFlavorThatCannotBeHadFallsBackToTheNextBest(t *testing.T) {
	e := withFlavors(t, "")
	e.MustKubectl("cordon", e.Namespace.Namespace+"-small")
	e.awaitCordonSeen(e.Namespace.Namespace + "-small")
	const flavors = "flavors: [{name: big, duration: 1m}, {name: small, duration: 1m}]"
	e.ApplyWorkflow("w", "pools: {b: {fallbackAfter: 1s}}\ntasks: [{name: first, "+flavors+"}, {name: second, dependsOn: [first], "+flavors+"}]")
	wf := e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	e.expectOnFlavor(e.bound("second", 1), "big")
	if first := harness.StatusOfTask(wf, "first"); first.Flavor != "big" || first.Failures+first.Disruptions != 0 || wf.Status.Fallback != nil {
		t.Errorf("got %+v", wf.Status)
	}
	e.ExpectContains(e.AwaitEvent("FlavorUnavailable"), "no longer use flavor small")
}

func TestWorkflowsShareTheSlotsOfAFlavor(t *testing.T) {
	e := withFlavors(t, "slots: 1")
	for _, name := range []string{"one", "two"} {
		e.ApplyWorkflow(name, manual+"tasks: [{name: "+name+", flavors: [{name: small, duration: 1m}]}, {name: free-"+name+", duration: {b: 1m}}]")
		e.expectOnFlavor(e.bound("free-"+name, 1), "big")
		e.bound("one", 1)
	}
	e.AwaitWorkflow("two", "a place in the queue", func(wf *v1alpha1.Workflow) bool { return harness.StatusOfTask(wf, "two").Queue != nil })
	e.Eventually("the flavor's queue to be shown", func() bool {
		shown, _ := e.duopool(0, "pools")
		return strings.Contains(shown, "Pool B small: 1 of 1 slot held, 1 task waiting")
	})
	e.report(e.bound("one", 1), succeeded())
	e.expectOnFlavor(e.bound("two", 1), "small")
}

func TestALostSpotNodeCostsNoRetry(t *testing.T) {
	e := withFlavors(t, "")
	shutDown := func(reason, message string) func(*corev1.Pod) {
		return func(pod *corev1.Pod) {
			e.report(pod, func(s *corev1.PodStatus) {
				exited(corev1.PodFailed, 143, "Error")(s)
				s.Reason, s.Message = reason, message
			})
		}
	}
	// Karpenter drains a node through the eviction API, and deletes the pods that are left. On GKE, as anywhere with graceful node
	// shutdown, the kubelet ends the pods itself, with the texts of pkg/kubelet/nodeshutdown.
	ways := []func(*corev1.Pod){
		func(pod *corev1.Pod) {
			e.Must(e.Client.SubResource("eviction").Create(t.Context(), pod, &policyv1.Eviction{}))
		},
		func(pod *corev1.Pod) { e.Must(e.Client.Delete(t.Context(), pod)) },
		shutDown("Terminated", "Pod was terminated in response to imminent node shutdown."),
		shutDown("NodeShutdown", "Pod was rejected as the node is shutting down."),
	}
	// Each loss makes spot look worse, so the task is short enough to stay there.
	e.ApplyWorkflow("w", manual+"targetMakespan: 3h\ntasks: [{name: a, interruptible: true, duration: {b: 1m}}]")
	ways = slices.Repeat(ways, 2)
	for i, lose := range ways {
		pod := e.bound("a", i+1)
		e.expectOnFlavor(pod, "big-spot")
		e.report(pod, started())
		lose(pod)
	}
	e.report(e.bound("a", len(ways)+1), succeeded())
	if task := harness.StatusOfTask(e.AwaitPhase("w", v1alpha1.WorkflowSucceeded), "a"); task.Failures+task.Disruptions != 0 || int(task.Interruptions.SpotLosses) != len(ways) {
		t.Errorf("got %+v", task)
	}
}
