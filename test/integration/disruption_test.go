package integration

import (
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	policyv1 "k8s.io/api/policy/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

// A program that answers SIGTERM with exit code 0, and that ends by itself on its fourth attempt.
const polite = `[sh, -c, 'trap "exit 0" TERM; [ $DUOPOOL_ATTEMPT = 4 ] && exit; echo up; while :; do sleep 0.1; done']`

func TestDeletedAndEvictedPodsRunAgainWithoutRetries(t *testing.T) {
	e := running(t)
	e.ApplyWorkflow("w", `tasks: [{name: a, duration: {a: 1s}, command: `+polite+`}]`)
	up := func(attempt int) *corev1.Pod {
		pod := e.AwaitPod("a", attempt, harness.FirstContainerRunning)
		e.Eventually("the trap to be set", func() bool { return e.MustKubectl("logs", pod.Name) != "" })
		return pod
	}
	e.Must(e.Client.Delete(t.Context(), up(1)))
	pod := up(2)
	e.Must(e.Client.SubResource("eviction").Create(t.Context(), pod, &policyv1.Eviction{}))

	// The hard case: by the time a controller looks, the pod shows only exit code 0.
	pod = up(3)
	e.kill()
	e.Must(e.Client.Delete(t.Context(), pod))
	e.AwaitPod("a", 3, func(pod *corev1.Pod) bool {
		return pod.DeletionTimestamp != nil && *pod.DeletionGracePeriodSeconds == 0
	})
	e.start()

	wf := e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	if task := harness.StatusOfTask(wf, "a"); task.Attempt != 4 || task.Disruptions != 3 || task.Failures != 0 {
		t.Errorf("got %+v", task)
	}
	if peak := e.PodRecorder.PeakSlotsInUse(v1alpha1.PoolA); peak != 1 {
		t.Errorf("%d attempts ran at once", peak)
	}
}

func TestPreemptedPodRunsAgain(t *testing.T) {
	e := idle(t)
	_, gpu := e.dedicate(1)
	e.start()
	e.ApplyWorkflow("w", `tasks: [{name: a, duration: {b: 1s}, command: [sh, -c, "[ $DUOPOOL_ATTEMPT = 2 ] || sleep 9999"]}]`)
	e.AwaitPod("a", 1, harness.FirstContainerRunning)
	e.MustKubectl("create", "priorityclass", gpu, "--value=1000")
	e.Eventually("the priority class to be known", func() bool {
		_, err := e.TryKubectl(`{apiVersion: v1, kind: Pod, metadata: {name: urgent}, spec: {priorityClassName: `+gpu+`,
			nodeSelector: {kubernetes.io/hostname: `+gpu+`}, tolerations: [{operator: Exists}],
			containers: [{name: c, image: instant, resources: {limits: {nvidia.com/gpu: 1}}}]}}`, "create", "-f", "-")
		return err == nil
	})
	e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	e.ExpectContains(e.AwaitEvent("AttemptDisrupted"), "PreemptionByScheduler")
}

func TestNodeThatLeavesAPodTerminating(t *testing.T) {
	e := running(t)
	e.ApplyWorkflow("w", manual+oneTask)
	pod := e.bound("a", 1)
	e.report(pod, started())
	e.Must(e.Client.Delete(t.Context(), pod))
	e.report(e.bound("a", 2), succeeded())
	e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	stuck := e.AwaitPod("a", 1, func(pod *corev1.Pod) bool { return len(pod.Finalizers) == 0 })
	if second := e.PodRecorder.Pods()[1]; second.SeenAt.Before(stuck.DeletionTimestamp.Time) {
		t.Error("the second attempt began within the first one's grace")
	}
}

func TestNodeThatVanishes(t *testing.T) {
	e := idle(t)
	cpu, _ := e.dedicate(1)
	e.start()
	e.ApplyWorkflow("w", manual+oneTask)
	pod := e.bound("a", 1)
	e.report(pod, started())
	// The controller manager collects the pod after about a minute.
	e.MustKubectl("delete", "node", cpu)
	e.AwaitPod("a", 2, nil)
	e.AwaitGone(pod)
	e.ExpectContains(e.AwaitEvent("AttemptDisrupted"), "DeletionByPodGC")
}

// The statuses are those that containerd's CRI server and the kubelet's shutdown manager write.
func TestTaskThatItsNodeCutShortRunsAgainElsewhere(t *testing.T) {
	e := running(t)
	e.ApplyWorkflow("w", manual+`tasks: [{name: a, duration: {a: 1s}}, {name: child, dependsOn: [a], duration: {a: 1s}}]`)
	rebooted := e.bound("a", 1)
	e.report(rebooted, exited(corev1.PodFailed, 255, "Unknown"))

	shutDown := e.bound("a", 2)
	if shutDown.Spec.NodeName == rebooted.Spec.NodeName {
		t.Errorf("the second attempt is on %s too", rebooted.Spec.NodeName)
	}
	e.AwaitWorkflow("w", "attempt 2", func(wf *v1alpha1.Workflow) bool { return harness.StatusOfTask(wf, "a").Attempt == 2 })
	e.ExpectContains(e.says(0, "status", "w"), "Task a is on attempt 2; attempt 1 ended with ContainerStatusUnknown")
	e.report(shutDown, func(s *corev1.PodStatus) {
		exited(corev1.PodRunning, 0, "Completed")(s)
		s.Conditions = append(s.Conditions, corev1.PodCondition{Type: corev1.PodReadyToStartContainers, Status: corev1.ConditionFalse})
	})
	e.AwaitTask("w", "a", "Running")
	e.report(shutDown, func(s *corev1.PodStatus) {
		s.Phase = corev1.PodSucceeded
		s.Conditions = append(s.Conditions, corev1.PodCondition{
			Type: corev1.DisruptionTarget, Status: corev1.ConditionTrue, Reason: corev1.PodReasonTerminationByKubelet,
			Message: "Pod was terminated in response to imminent node shutdown.", LastTransitionTime: metav1.NewTime(time.Now().Add(2 * time.Second)),
		})
	})

	evicted := e.bound("a", 3)
	e.report(evicted, started())
	e.warn(evicted, "Evicted", "The node was low on resource: memory. ")
	e.AwaitTask("w", "a", "Evicted")
	e.report(evicted, succeeded())

	e.report(e.bound("a", 4), succeeded())
	e.report(e.bound("child", 1), succeeded())
	if task := harness.StatusOfTask(e.AwaitPhase("w", v1alpha1.WorkflowSucceeded), "a"); task.Disruptions != 3 || task.Failures != 0 {
		t.Errorf("got %+v", task)
	}
}

// warn records an Event about a pod, as its kubelet would.
func (e *env) warn(pod *corev1.Pod, reason, message string) {
	e.Helper()
	e.Must(e.Client.Create(e.Context(), &corev1.Event{
		ObjectMeta:     metav1.ObjectMeta{Namespace: pod.Namespace, GenerateName: pod.Name},
		InvolvedObject: corev1.ObjectReference{APIVersion: "v1", Kind: "Pod", Namespace: pod.Namespace, Name: pod.Name, UID: pod.UID},
		Type:           corev1.EventTypeWarning, Reason: reason, Message: message, LastTimestamp: metav1.Now(),
	}))
}

func TestUnscheduledPodDeletedWhileTheControllerIsDown(t *testing.T) {
	e := running(t)
	e.ApplyWorkflow("w", oneTask+"templates: [{name: t, pod: {spec: {schedulerName: absent, containers: [{name: m, image: instant}]}}}]")
	e.ExpectContains(e.AwaitTask("w", "a", "NotScheduled").Message, "the scheduler absent")
	e.kill()
	e.Must(e.Client.Delete(t.Context(), e.AwaitPod("a", 1, nil)))
	// The controller manager's PodGC comes round every 20 seconds.
	e.AwaitPod("a", 1, func(pod *corev1.Pod) bool { return pod.Status.Phase == corev1.PodFailed })
	e.start()
	e.AwaitPod("a", 2, nil)
}
