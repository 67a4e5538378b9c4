package integration

import (
	"errors"
	"net/http"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

func TestAwkwardNames(t *testing.T) {
	e := running(t)
	long := strings.Repeat("x", 62)
	tasks := []string{"Train", "train", "train.1", "train_1", "train-1", "0", long + "a", long + "b"}
	spec, want := "tasks:\n", map[string]int{}
	for _, task := range tasks {
		spec += `- {name: "` + task + `", duration: {a: 1s}}` + "\n"
		want[task] = 3
	}
	prefix := strings.Repeat("a.b-", 63)
	names := []string{prefix + "1", prefix + "2", "w"}
	for _, name := range names {
		e.ApplyWorkflow(name, spec)
	}
	for _, name := range names {
		e.PodRecorder.ExpectPodsFollowedSpec(e.AwaitPhase(name, v1alpha1.WorkflowSucceeded))
	}
	e.PodRecorder.ExpectPodCounts(want)
}

func TestOthersPodsAreNotTakenForOurs(t *testing.T) {
	e := running(t)
	e.ApplyWorkflow("w", manual+oneTask)
	first := e.bound("a", 1)

	// A Workflow made again under the same name does not inherit a success.
	e.kill()
	e.report(first, succeeded())
	e.MustKubectl("delete", "dwf", "w")
	e.ApplyWorkflow("w", manual+oneTask)
	e.start()
	e.AwaitGone(first)
	ours := e.bound("a", 1)

	// Nor does it take that of a copy with all its labels, annotations and owner.
	stranger := &corev1.Pod{Spec: ours.Spec, ObjectMeta: metav1.ObjectMeta{
		Namespace: ours.Namespace, Name: "copy", Labels: ours.Labels, Annotations: ours.Annotations,
		OwnerReferences: ours.OwnerReferences, Finalizers: ours.Finalizers,
	}}
	e.Must(e.Client.Create(t.Context(), stranger))
	e.report(stranger, succeeded())
	e.report(ours, exited(corev1.PodFailed, 1, "Error"))
	e.AwaitPhase("w", v1alpha1.WorkflowFailed)
	e.Eventually("the copy to be let go", func() bool {
		e.Must(e.Client.Get(t.Context(), client.ObjectKeyFromObject(stranger), stranger))
		return len(stranger.Finalizers) == 0
	})
	if stranger.DeletionTimestamp != nil {
		t.Error("the stranger's pod was deleted")
	}
}

func TestPodThatLosesItsLabelIsStillOurs(t *testing.T) {
	e := running(t)
	e.ApplyWorkflow("w", manual+oneTask)
	pod := e.bound("a", 1)
	e.AwaitTask("w", "a", "Pending")
	e.MustKubectl("label", "pod", pod.Name, v1alpha1.LabelWorkflow+"-")
	e.report(pod, succeeded())
	e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	e.PodRecorder.ExpectPodCounts(map[string]int{"a": 1})
}

func TestDeletionLeavesNothingBehind(t *testing.T) {
	e := running(t)
	start := func() {
		e.ApplyWorkflow("w", fanOut(3, `duration: {a: 1s}, command: [sleep, "9999"]`))
		for _, task := range []string{"t0", "t1", "t2"} {
			e.AwaitPod(task, 1, harness.FirstContainerRunning)
		}
	}
	for _, cascade := range []string{"background", "foreground", "orphan"} {
		start()
		e.MustKubectl("delete", "dwf", "w", "--cascade="+cascade)
		if cascade == "orphan" {
			e.MustKubectl("delete", "pods", "--all", "--wait=false")
		}
		e.Eventually("no pod after a deletion in the "+cascade, func() bool { return len(e.Pods()) == 0 })
	}
	start()
	e.MustKubectl("delete", "namespace", e.Namespace.Namespace, "--wait=false")
	e.Eventually("the namespace to go", func() bool {
		return apierrors.IsNotFound(e.Client.Get(t.Context(), client.ObjectKey{Name: e.Namespace.Namespace}, &corev1.Namespace{}))
	})
}

// Velero keeps names, labels, annotations and finalizers, drops UIDs and owners, restores no pod that
// has ended, and writes the status after it has created the object.
func TestRestoreFromABackupRunsEachTaskOnceAtATime(t *testing.T) {
	e := running(t)
	e.ApplyWorkflow("w", `
tasks:
- {name: done, duration: {a: 1s}}
- {name: a, dependsOn: [done], duration: {a: 1s}, command: [sh, -c, "[ $DUOPOOL_ATTEMPT = 2 ] || sleep 9999"]}`)
	e.AwaitTask("w", "a", "Running")
	pod, wf := e.AwaitPod("a", 1, harness.FirstContainerRunning), e.Workflow("w")
	e.MustKubectl("delete", "dwf", "w")
	e.Eventually("the pods to go", func() bool { return len(e.Pods()) == 0 })
	e.kill()

	backedUp := func(meta metav1.ObjectMeta) metav1.ObjectMeta {
		return metav1.ObjectMeta{Namespace: meta.Namespace, Name: meta.Name, Labels: meta.Labels, Annotations: meta.Annotations, Finalizers: meta.Finalizers}
	}
	pod.Spec.NodeName = ""
	orphan := &corev1.Pod{ObjectMeta: backedUp(pod.ObjectMeta), Spec: pod.Spec}
	e.Must(e.Client.Create(t.Context(), orphan))
	restored := &v1alpha1.Workflow{ObjectMeta: backedUp(wf.ObjectMeta), Spec: wf.Spec}
	e.Must(e.Client.Create(t.Context(), restored))
	restored.Status = wf.Status
	e.Must(e.Client.Status().Update(t.Context(), restored))
	e.AwaitPod("a", 1, harness.FirstContainerRunning)

	e.start()
	e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	e.AwaitGone(orphan)
	e.PodRecorder.ExpectPodCounts(map[string]int{"done": 1, "a": 3})
	if peak := e.PodRecorder.PeakSlotsInUse(v1alpha1.PoolA); peak != 1 {
		t.Errorf("%d pods ran at once", peak)
	}
}

// Deleting a namespace deletes the chart's RoleBinding in it.
func TestControllerStartsWithoutOneOfItsNamespaces(t *testing.T) {
	e := idle(t)
	other := harness.New(t, cluster)
	e.interpose().inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		if strings.Contains(r.URL.Path, "/namespaces/"+other.Namespace+"/") {
			refuse(w, apierrors.NewForbidden(corev1.Resource("pods"), "", errors.New("no RoleBinding")))
		} else {
			pass.ServeHTTP(w, r)
		}
	})
	e.flags = []string{"--namespaces=" + other.Namespace}
	e.start()
	e.ApplyWorkflow("w", oneTask)
	e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)

	other.ApplyWorkflow("w", oneTask)
	e.proxy.inject(nil)
	other.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
}
