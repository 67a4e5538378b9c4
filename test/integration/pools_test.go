package integration

import (
	"fmt"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

func TestSlotsHoldAcrossRestartsInPlanOrder(t *testing.T) {
	e := running(t)
	e.ApplyWorkflow("w", manual+`
pools: {b: {slots: 1}}
tasks:
- {name: short, duration: {b: 1s}}
- {name: middle, duration: {b: 1s}}
- {name: long, duration: {b: 1s}}
- {name: after-middle, dependsOn: [middle], duration: {a: 9s}}
- {name: after-long, dependsOn: [long], duration: {a: 10s}}`)
	for _, task := range []string{"long", "middle", "short"} {
		pod := e.bound(task, 1)
		e.kill()
		e.start()
		e.PatchWorkflow("w", `{"spec":{"timeout":"`+time.Duration(len(task)*int(time.Hour)).String()+`"}}`)
		e.AwaitTask("w", task, "Pending")
		e.report(pod, succeeded())
	}
	e.AwaitTask("w", "short", "Succeeded")
	if peak := e.PodRecorder.PeakSlotsInUse(v1alpha1.PoolB); peak != 1 {
		t.Errorf("%d pods were on B at once", peak)
	}
}

// With two GPUs and no slots, all 40 tasks queue for them. The times themselves are in `make bench`.
func TestFanOutUsesBothPoolsWithSlots(t *testing.T) {
	e := idle(t)
	e.dedicate(2)
	e.start()
	e.ApplyWorkflow("w", "pools: {b: {slots: 2}}\n"+fanOut(40, "duration: {a: 4s, b: 1s}"))
	wf := e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	if p := wf.Status.Plan; p.Makespan != "4s" || p.Baselines.AllB.Makespan != "20s" {
		t.Errorf("plan: %+v", p)
	}
	e.ApplyWorkflow("tied", "pools: {b: {slots: 2}}\n"+fanOut(12, "duration: {b: 1s}"))
	e.PodRecorder.ExpectPodsFollowedSpec(wf, e.AwaitPhase("tied", v1alpha1.WorkflowSucceeded))
	if peak := e.PodRecorder.PeakSlotsInUse(v1alpha1.PoolB); peak != 2 {
		t.Errorf("at most %d pods were on B at once, want 2", peak)
	}
}

func TestFallbackWhenGPUNodesAreCordonedHalfWay(t *testing.T) {
	e := idle(t)
	_, gpu := e.dedicate(2)
	e.start()
	gate := e.NewTaskGate("first")
	e.ApplyWorkflow("w", `
pools: {b: {fallbackAfter: 1s}}
tasks:
- {name: first, duration: {a: 1h, b: 1s}, outputDelay: {bToA: 6s}, command: `+gate.WaitCommandYAML()+`}
- {name: left, dependsOn: [first], duration: {a: 1m, b: 1s}}
- {name: right, dependsOn: [first], duration: {a: 1m, b: 1s}}
- {name: last, dependsOn: [left, right], duration: {a: 1m, b: 1s}}`)
	e.AwaitPod("first", 1, harness.FirstContainerRunning)
	e.MustKubectl("cordon", gpu)
	e.awaitCordonSeen(gpu)
	gate.Open()
	e.ExpectContains(e.AwaitEvent("FellBack"), "Moved left, right, last off pool B", "Unschedulable", "expected to finish")
	// The pool coming back changes nothing: the plan does not flip.
	e.MustKubectl("uncordon", gpu)

	wf := e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	e.PodRecorder.ExpectPodsFollowedSpec(wf)
	e.PodRecorder.ExpectPodCounts(map[string]int{"first": 1, "left": 2, "right": 2, "last": 1})
	for _, s := range e.PodRecorder.Pods() {
		if onB := s.Pod.Labels[v1alpha1.LabelPool] == "B"; onB && s.Pod.Spec.NodeName != "" && s.Pod.Labels[v1alpha1.LabelTask] != "first" {
			t.Errorf("%s ran on B", s.Pod.Name)
		}
	}
	if f := wf.Status.Fallback; f.From != v1alpha1.PoolB || f.MovedTasks != 3 || wf.Status.Plan.Makespan != "3s" || harness.StatusOfTask(wf, "left").Disruptions != 0 {
		t.Errorf("got %+v", wf.Status)
	}
}

// awaitCordonSeen waits until the scheduler itself knows of a cordon.
func (e *env) awaitCordonSeen(node string) {
	e.Helper()
	e.Eventually("the scheduler to see the cordon", func() bool {
		probe := e.place(`{nodeSelector: {kubernetes.io/hostname: `+node+`}, tolerations: [{key: dedicated, operator: Exists},
			{key: nvidia.com/gpu, operator: Exists}], containers: [{name: c, image: instant}]}`, nil, nil)
		e.Must(e.Client.Delete(e.Context(), probe))
		return probe.Spec.NodeName == ""
	})
}

func TestFallbackOnQuota(t *testing.T) {
	e := running(t)
	e.MustKubectl("create", "quota", "gpus", "--hard=requests.nvidia.com/gpu=0")
	e.ApplyWorkflow("w", `
pools: {b: {fallbackAfter: 1s}}
tasks: [{name: free, duration: {a: 1m, b: 1s}}, {name: tied, dependsOn: [free], duration: {b: 1s}}]`)
	e.AwaitTask("w", "tied", "QuotaExceeded")
	e.MustKubectl("delete", "quota", "gpus")
	wf := e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	e.ExpectContains(wf.Status.Fallback.Reason+" "+wf.Status.Fallback.Message, "QuotaExceeded", "exceeded quota: gpus")
	e.AwaitPod("free", 1, func(pod *corev1.Pod) bool { return pod.Labels[v1alpha1.LabelPool] == "A" })
	e.PodRecorder.ExpectPodsFollowedSpec(wf)
}

func TestSchedulingGateDoesNotCountTowardsFallback(t *testing.T) {
	e := idle(t)
	_, gpu := e.dedicate(1)
	e.MustKubectl("cordon", gpu)
	e.awaitCordonSeen(gpu)
	e.start()
	const spec = `
templates: [{name: t, pod: {spec: {containers: [{name: m, image: instant}]}}, onB: {spec: {schedulingGates: [{name: example.com/queue}]}}}]
pools: {b: {fallbackAfter: 1h}}
tasks: [{name: a, duration: {%s}}]`
	e.ApplyWorkflow("w", fmt.Sprintf(spec, "a: 1m, b: 1s"))
	if gated := e.AwaitTask("w", "a", "SchedulingGated"); gated.BlockedSince != nil {
		t.Errorf("got %+v", gated)
	}
	pod := e.AwaitPod("a", 1, nil)
	e.Eventually("the pod to have waited", func() bool { return time.Since(pod.CreationTimestamp.Time) > 3*time.Second })
	lifted := time.Now()
	e.MustKubectl("patch", "pod", pod.Name, "--type=json", "-p", `[{"op":"remove","path":"/spec/schedulingGates"}]`)
	if since := e.AwaitTask("w", "a", "Unschedulable").BlockedSince; since.Time.Before(lifted) {
		t.Errorf("blocked since %s, before the gate was lifted at %s", since, lifted)
	}

	// An edit that takes the pool away moves the task.
	e.ApplyWorkflow("w", fmt.Sprintf(spec, "a: 1m"))
	if task := harness.StatusOfTask(e.AwaitPhase("w", v1alpha1.WorkflowSucceeded), "a"); task.Pool != v1alpha1.PoolA || task.Disruptions != 0 {
		t.Errorf("got %+v", task)
	}
}

func TestTemplateThatSelectsOnePoolIsPlannedThere(t *testing.T) {
	e := running(t)
	e.ApplyWorkflow("w", `
propagateLabels: [team, tier]
templates: [{name: t, pod: {metadata: {labels: {tier: own}}, spec: {nodeSelector: {duopool.io/pool: B}, containers: [{name: m, image: instant}]}}}]
suspend: true
tasks: [{name: a, duration: {a: 1s, b: 1s}}]`)
	e.PatchWorkflow("w", `{"metadata":{"labels":{"team":"vision","tier":"gold","private":"x"}},"spec":{"suspend":false}}`)
	e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	e.ExpectContains(e.AwaitEvent("SpecWarning"), "spec.templates[0].pod.spec.nodeSelector", "pool B only")
	if labels := e.AwaitPod("a", 1, nil).Labels; labels["team"] != "vision" || labels["tier"] != "own" || labels["private"] != "" {
		t.Errorf("the pod's labels are %v", labels)
	}
}
