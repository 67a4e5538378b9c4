package integration

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

func TestQuotaIsWaitedOut(t *testing.T) {
	e := running(t)
	e.MustKubectl("create", "quota", "q", "--hard=pods=0")
	e.ApplyWorkflow("w", fanOut(12, "duration: {a: 1s}"))
	e.ExpectContains(e.AwaitTask("w", "t11", "QuotaExceeded").Message, "exceeded quota: q")
	e.ExpectContains(harness.ReadyMessage(e.Workflow("w")), "exceeded quota")
	e.MustKubectl("patch", "quota", "q", "-p", `{"spec":{"hard":{"pods":"4"}}}`)
	for _, task := range e.AwaitPhase("w", v1alpha1.WorkflowSucceeded).Status.Tasks {
		if task.Attempt != 1 {
			t.Errorf("%s took %d attempts", task.Name, task.Attempt)
		}
	}
}

func TestOwnFinishedPodsGiveWayToAQuotaOnTheirCount(t *testing.T) {
	e := running(t)
	e.MustKubectl("create", "quota", "q", "--hard=count/pods=2")
	e.ApplyWorkflow("w", `
tasks:
- {name: a, duration: {a: 1s}}
- {name: b, dependsOn: [a], duration: {a: 1s}}
- {name: c, dependsOn: [b], duration: {a: 1s}}
- {name: d, dependsOn: [c], duration: {a: 1s}}`)
	wf := e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	e.ExpectContains(e.AwaitEvent("FreedQuota"), "count/pods")
	e.MustKubectl("delete", "quota", "q")
	e.PodRecorder.ExpectPodsFollowedSpec(wf)
}

func TestVolumeThatCannotBeMountedIsNamed(t *testing.T) {
	e := running(t)
	e.ApplyWorkflow("w", manual+oneTask)
	e.warn(e.bound("a", 1), "FailedMount", `MountVolume.SetUp failed for volume "key" : secret "not-made-yet" not found`)
	e.ExpectContains(e.AwaitTask("w", "a", "FailedMount").Message, "not-made-yet")
}

func TestStatusSaysWhatATaskWaitsFor(t *testing.T) {
	e := idle(t)
	_, gpu := e.dedicate(1)
	e.MustKubectl("cordon", gpu)
	e.start()
	e.ApplyWorkflow("w", manual+`tasks: [{name: node, duration: {b: 1s}}, {name: image, duration: {a: 1s}}]`)
	e.ExpectContains(e.AwaitTask("w", "node", "Unschedulable").Message, "nodes are available")
	e.report(e.bound("image", 1), mainIs(corev1.PodPending, corev1.ContainerState{
		Waiting: &corev1.ContainerStateWaiting{Reason: "ImagePullBackOff", Message: "Back-off pulling \x1b[31mimage"},
	}))
	e.ExpectContains(e.AwaitTask("w", "image", "ImagePullBackOff").Message, "Back-off pulling [31mimage")

	e.ApplyWorkflow("account", oneTask+"templates: [{name: t, pod: {spec: {serviceAccountName: late, containers: [{name: m, image: instant}]}}}]")
	e.ExpectContains(e.AwaitTask("account", "a", "CreateFailed").Message, `serviceaccount "late" not found`)
	e.ApplyWorkflow("typo", "pendingTimeout: 1s\n"+oneTask+"templates: [{name: t, pod: {spec: {serviceAccountName: typo, containers: [{name: m, image: instant}]}}}]")
	e.ExpectContains(harness.ReadyMessage(e.AwaitPhase("typo", v1alpha1.WorkflowFailed)), "pendingTimeout", `"typo" not found`)
	e.MustKubectl("create", "serviceaccount", "late")
	e.AwaitPhase("account", v1alpha1.WorkflowSucceeded)
}

func TestPodRefusedForGoodFailsItsTask(t *testing.T) {
	e := running(t)
	e.MustKubectl("label", "namespace", e.Namespace.Namespace, "pod-security.kubernetes.io/enforce=restricted")
	e.Eventually("Pod Security to apply", func() bool {
		_, err := e.TryKubectl("", "run", "probe", "--image=x", "--dry-run=server")
		return err != nil
	})
	e.ApplyWorkflow("w", `tasks: [{name: a, retries: 5, duration: {a: 1s}}]`)
	task := harness.StatusOfTask(e.AwaitPhase("w", v1alpha1.WorkflowFailed), "a")
	e.ExpectContains(task.Reason+" "+task.Message, "PodRefused", "violates PodSecurity")
}

// mesh returns layers of tasks in which nearly every path is critical, which is hard to prove.
func mesh(layers, width int) string {
	random := rand.New(rand.NewPCG(1, 2))
	var tasks strings.Builder
	for i := range layers * width {
		fast, slow := 900+random.IntN(200), 2700+random.IntN(600)
		if random.IntN(2) == 0 {
			fast, slow = slow, fast
		}
		var parents []string
		for _, p := range random.Perm(width)[:min(3, i/width*3)] {
			parents = append(parents, fmt.Sprintf("t%d", (i/width-1)*width+p))
		}
		fmt.Fprintf(&tasks, "- {name: t%d, duration: {a: %dms, b: %dms}, dependsOn: [%s], outputDelay: {aToB: %dms, bToA: %dms}}\n",
			i, fast, slow, strings.Join(parents, ","), 1600+random.IntN(800), 1600+random.IntN(800))
	}
	return "tasks:\n" + tasks.String()
}

func TestSlowSolveHoldsUpNoOtherWorkflow(t *testing.T) {
	e := idle(t)
	e.flags = []string{"--max-solver-time=1h"}
	e.start()
	hard := "solverTimeLimit: 1000h\n" + mesh(80, 14)
	e.ApplyWorkflow("hard", hard)
	e.AwaitPhase("hard", v1alpha1.WorkflowPending)
	e.ApplyWorkflow("easy", oneTask)
	e.AwaitPhase("easy", v1alpha1.WorkflowSucceeded)
	e.AwaitPhase("hard", v1alpha1.WorkflowPending)

	e.kill()
	e.PatchWorkflow("hard", `{"spec":{"suspend":true}}`)
	e.flags = []string{"--max-solver-time=500ms"}
	e.start()
	wf := e.AwaitWorkflow("hard", "a plan within the cap", func(wf *v1alpha1.Workflow) bool { return wf.Status.Plan != nil })
	if wf.Status.Plan.Optimal {
		t.Error("the graph is too easy for this test")
	}
}
