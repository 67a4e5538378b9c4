//go:build e2e

package e2e

import (
	"encoding/json"
	"math"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

// testSavingsAgreeWithThePods runs a retry, a failure and a deletion in mid-run. It adds up the times that the kubelets report
// for the containers, and shares no code with the controller's sum.
func testSavingsAgreeWithThePods(n *harness.Namespace) {
	const prices = "pools: {a: {pricePerHour: '360'}, b: {pricePerHour: '3600'}}\n"
	n.ApplyWorkflow("retried", prices+shared(n, `tasks: [{name: retried, retries: 1, args: ["sleep 4; [ $DUOPOOL_ATTEMPT = 2 ]"], duration: {b: 4s}}]`))
	n.ApplyWorkflow("failed", prices+shared(n, `tasks: [{name: failed, args: ["sleep 5; false"], duration: {a: 5s}}]`))
	n.ApplyWorkflow("deleted", prices+shared(n, `tasks: [{name: deleted, args: ["sleep 600"], duration: {b: 1m}}]`))
	n.AwaitPod("deleted", 1, harness.FirstContainerRunning)
	n.AwaitPhase("failed", v1alpha1.WorkflowFailed)
	n.AwaitPhase("retried", v1alpha1.WorkflowSucceeded)
	n.MustKubectl("delete", "dwf", "--all")
	var got struct {
		Total struct{ Runs, SecondsOnA, SecondsOnB, Cost float64 }
	}
	n.Eventually("all runs to be counted, and their pods to go", func() bool {
		n.Must(json.Unmarshal([]byte(duopool(n, "savings", "-o", "json")), &got))
		return got.Total.Runs == 3 && len(n.Pods()) == 0
	})
	seconds, pods := map[string]float64{}, map[string]float64{}
	n.Eventually("the end of each container to be seen", func() bool {
		clear(seconds)
		clear(pods)
		for _, seen := range n.PodRecorder.Pods() {
			if end := endOf(seen.Pod); end != nil {
				seconds[seen.Pod.Labels[v1alpha1.LabelPool]] += end.FinishedAt.Sub(end.StartedAt.Time).Seconds()
				pods[seen.Pod.Labels[v1alpha1.LabelPool]]++
			}
		}
		return pods["A"] == 1 && pods["B"] == 3
	})
	n.Logf("savings has %+v, and the pods ran for %v s", got.Total, seconds)
	// A container's times are cut to whole seconds.
	if math.Abs(got.Total.SecondsOnA-seconds["A"]) > pods["A"] || math.Abs(got.Total.SecondsOnB-seconds["B"]) > pods["B"] ||
		math.Abs(got.Total.Cost-(got.Total.SecondsOnA/10+got.Total.SecondsOnB)) > 0.001 {
		n.Error("the figures disagree")
	}
}

func endOf(pod *corev1.Pod) *corev1.ContainerStateTerminated {
	if len(pod.Status.ContainerStatuses) == 0 {
		return nil
	}
	return pod.Status.ContainerStatuses[0].State.Terminated
}
