package integration

import (
	"fmt"
	"slices"
	"strconv"
	"testing"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/standin"
)

// autoscale gives pool B autoscaling and no node. The test plays the autoscaler with the function that it returns.
func (e *env) autoscale() (addNode func() string) {
	ns := e.Namespace.Namespace
	e.flags = append(e.flags, "--pools="+e.file("pools.yaml", fmt.Sprintf(`
b:
  selector: {matchLabels: {duopool.io/pool: B, dedicated: %s}}
  tolerations: [{operator: Exists}]
  resources: {limits: {nvidia.com/gpu: 1}}
  pricePerSlotHour: "1"
  autoscaling: {bootTime: 2h, idleTime: 1h}`, ns)))
	return func() string {
		e.Must(kubelet.AddNodes(e.Context(), standin.Node{Name: ns + "-gpu", Pool: v1alpha1.PoolB, GPUs: 1, Dedicated: ns}))
		return ns + "-gpu"
	}
}

func (e *env) awaitPlaceholders(count int, holds func(*corev1.Pod) bool) (pods []corev1.Pod) {
	e.Helper()
	e.Eventually(fmt.Sprint(count, " placeholders"), func() bool {
		pods = slices.DeleteFunc(e.Pods(), func(pod corev1.Pod) bool { return pod.Labels[v1alpha1.LabelPlaceholder] == "" })
		return len(pods) == count && (count == 0 || holds(&pods[0]))
	})
	return pods
}

func isUnschedulable(pod *corev1.Pod) bool {
	return slices.ContainsFunc(pod.Status.Conditions, func(c corev1.PodCondition) bool { return c.Reason == corev1.PodReasonUnschedulable })
}

const cpuThenGPU = manual + "tasks: [{name: load, duration: {a: 1h}}, {name: train, dependsOn: [load], duration: {b: 1h}}]"

func TestAPlaceholderHoldsANodeAcrossACrashUntilItsTaskTakesIt(t *testing.T) {
	e := idle(t)
	addNode := e.autoscale()
	e.start()
	e.ApplyWorkflow("w", cpuThenGPU)
	first := e.awaitPlaceholders(1, isUnschedulable)[0]
	node := addNode()
	e.kill()
	e.start()
	e.awaitPlaceholders(1, func(pod *corev1.Pod) bool { return pod.UID == first.UID && pod.Spec.NodeName == node })

	e.report(e.bound("load", 1), succeeded())
	train := e.bound("train", 1)
	e.awaitPlaceholders(0, nil)
	e.report(train, succeeded())
	usage := e.AwaitPhase("w", v1alpha1.WorkflowSucceeded).Status.Usage
	if bill, _ := strconv.ParseFloat(usage.Bill, 64); train.Spec.NodeName != node || bill < 1 {
		t.Errorf("train ran on %s, and a bill of %q lacks the node's idle hour", train.Spec.NodeName, usage.Bill)
	}
}

func TestAPlaceholderGoesWithItsNeedAlsoWhileTheControllerIsDown(t *testing.T) {
	e := idle(t)
	e.autoscale()
	e.start()
	e.ApplyWorkflow("w", cpuThenGPU)
	e.awaitPlaceholders(1, isUnschedulable)
	e.PatchWorkflow("w", `{"spec": {"suspend": true}}`)
	e.awaitPlaceholders(0, nil)
	e.PatchWorkflow("w", `{"spec": {"suspend": false}}`)
	e.awaitPlaceholders(1, isUnschedulable)
	e.kill()
	e.MustKubectl("delete", "workflow", "w", "--cascade=orphan", "--wait=false")
	e.start()
	e.awaitPlaceholders(0, nil)
}

func TestAPodWhoseNodeIsComingSaysSo(t *testing.T) {
	e := idle(t)
	e.autoscale()
	e.start()
	e.ApplyWorkflow("w", manual+onB("train"))
	e.AwaitTask("w", "train", corev1.PodReasonUnschedulable)
	pod := e.AwaitPod("train", 1, isUnschedulable)
	e.Must(e.Client.Create(e.Context(), &corev1.Event{
		ObjectMeta: metav1.ObjectMeta{Namespace: pod.Namespace, Name: "nominated"}, LastTimestamp: metav1.Now(),
		InvolvedObject: corev1.ObjectReference{Kind: "Pod", Namespace: pod.Namespace, Name: pod.Name, UID: pod.UID},
		Type:           corev1.EventTypeNormal, Reason: "Nominated", Message: "Pod should schedule on: nodeclaim/gpu-x7k2p",
	}))
	e.ExpectContains(e.AwaitTask("w", "train", "NodeStarting").Message, "a node is on its way", "nodeclaim/gpu-x7k2p")
}
