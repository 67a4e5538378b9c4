// Package harness is what the integration and end-to-end tests share: a namespace for each test, functions that wait for
// conditions, and a recorder of pods that checks a run independently of the controller.
package harness

import (
	"context"
	"fmt"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/localcluster"
)

// waitTimeout is the timeout of every wait for a condition. It is so long that only a failing test reaches it.
const waitTimeout = 4 * time.Minute

// RaceDetectorEnabled reports whether the test was built with the race detector.
func RaceDetectorEnabled() bool {
	info, _ := debug.ReadBuildInfo()
	return slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// Namespace is one test's own Kubernetes namespace, with methods to create objects in it and to wait for them.
type Namespace struct {
	*testing.T
	*localcluster.Cluster
	Namespace   string
	PodRecorder *PodRecorder
}

// New makes a namespace and starts to watch its pods.
func New(t *testing.T, c *localcluster.Cluster) *Namespace {
	t.Helper()
	namespace := &corev1.Namespace{ObjectMeta: metav1.ObjectMeta{GenerateName: "test-"}}
	n := &Namespace{T: t, Cluster: c}
	n.Must(c.Client.Create(t.Context(), namespace))
	n.Namespace = namespace.Name
	n.Eventually("the default service account", func() bool {
		return c.Client.Get(t.Context(), n.Key("default"), &corev1.ServiceAccount{}) == nil
	})
	n.PodRecorder = watchPods(n)
	t.Cleanup(func() {
		if t.Failed() {
			state, _ := c.Kubectl(context.Background(), "", "get", "dwf,pods,events", "-o", "wide", "-n", n.Namespace)
			t.Logf("the namespace at the end:\n%.6000s", state)
		}
	})
	return n
}

// Must ends the test on an error.
func (n *Namespace) Must(err error) {
	n.Helper()
	if err != nil {
		n.Fatal(err)
	}
}

// ExpectContains fails the test unless text has each of the parts.
func (n *Namespace) ExpectContains(text string, parts ...string) {
	n.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			n.Errorf("want %q in:\n%s", part, text)
		}
	}
}

// Key names an object in the namespace.
func (n *Namespace) Key(name string) client.ObjectKey {
	return client.ObjectKey{Namespace: n.Namespace, Name: name}
}

// Eventually polls until condition returns true, and fails the test after a timeout. description names what is awaited.
func (n *Namespace) Eventually(description string, condition func() bool) {
	n.Helper()
	for deadline := time.Now().Add(waitTimeout); ; {
		began := time.Now()
		if condition() {
			return
		}
		if began.After(deadline) {
			n.Fatalf("gave up waiting for %s", description)
		}
		// The pause grows with the time that the check took, so that a costly check, such as one of a large Workflow,
		// leaves CPU time for the work that it waits for.
		time.Sleep(min(100*time.Millisecond+4*time.Since(began), 3*time.Second))
	}
}

// TryKubectl runs kubectl in the namespace, and returns its output and its error.
func (n *Namespace) TryKubectl(stdin string, args ...string) (string, error) {
	return n.Kubectl(n.Context(), stdin, append([]string{"--namespace", n.Namespace}, args...)...)
}

// MustKubectl runs kubectl in the namespace and returns its output. It ends the test if kubectl fails.
func (n *Namespace) MustKubectl(args ...string) string {
	n.Helper()
	out, err := n.TryKubectl("", args...)
	n.Must(err)
	return out
}

// WorkflowYAML returns the YAML of a Workflow with the given spec, which must be YAML with no indentation. If the spec has no
// templates, Manifest adds one that runs `true` in busybox.
func WorkflowYAML(name, spec string) string {
	if !strings.Contains(spec, "templates:") {
		spec += "\ntemplates: [{name: step, pod: {spec: {containers: [{name: main, image: 'busybox:1.37', command: ['true']}]}}}]"
	}
	return fmt.Sprintf("apiVersion: duopool.io/v1alpha1\nkind: Workflow\nmetadata: {name: %q}\nspec:\n  %s\n",
		name, strings.ReplaceAll(strings.TrimSpace(spec), "\n", "\n  "))
}

// ApplyWorkflow creates a Workflow, or replaces the spec of one that exists. spec is YAML with no indentation, as for Manifest.
func (n *Namespace) ApplyWorkflow(name, spec string) {
	n.Helper()
	wf := &v1alpha1.Workflow{}
	raw, err := yaml.YAMLToJSON([]byte(WorkflowYAML(name, spec)))
	n.Must(err)
	wf.Namespace, wf.Name = n.Namespace, name
	n.Must(n.Client.Patch(n.Context(), wf, client.RawPatch(types.ApplyPatchType, raw), client.FieldOwner("test"), client.ForceOwnership))
}

// PatchWorkflow applies a JSON merge patch to a Workflow.
func (n *Namespace) PatchWorkflow(name, patch string) {
	n.Helper()
	n.Must(n.Client.Patch(n.Context(), n.Workflow(name), client.RawPatch(types.MergePatchType, []byte(patch))))
}

// Workflow gets a Workflow.
func (n *Namespace) Workflow(name string) *v1alpha1.Workflow {
	n.Helper()
	wf := &v1alpha1.Workflow{}
	n.Must(n.Client.Get(n.Context(), n.Key(name), wf))
	return wf
}

// AwaitWorkflow waits until the controller has observed a Workflow's latest generation, and the Workflow meets a condition.
func (n *Namespace) AwaitWorkflow(name, description string, condition func(*v1alpha1.Workflow) bool) (wf *v1alpha1.Workflow) {
	n.Helper()
	n.Eventually(name+": "+description, func() bool {
		wf = n.Workflow(name)
		return wf.Status.ObservedGeneration == wf.Generation && condition(wf)
	})
	return wf
}

// AwaitPhase waits for a phase, and fails at once if the Workflow ends in another.
func (n *Namespace) AwaitPhase(name string, phase v1alpha1.WorkflowPhase) *v1alpha1.Workflow {
	n.Helper()
	wf := n.AwaitWorkflow(name, string(phase), func(wf *v1alpha1.Workflow) bool {
		retrySeen := wf.Annotations[v1alpha1.AnnotationRetry] == wf.Status.ObservedRetry
		return retrySeen && (wf.Status.Phase == phase || wf.Status.Phase.Finished() || wf.Status.Phase == v1alpha1.WorkflowInvalid)
	})
	if wf.Status.Phase != phase {
		n.Fatalf("%s is %s, want %s: %s", name, wf.Status.Phase, phase, ReadyMessage(wf))
	}
	return wf
}

// AwaitTask waits until either a task's phase or its reason equals phaseOrReason.
func (n *Namespace) AwaitTask(name, task, phaseOrReason string) v1alpha1.TaskStatus {
	n.Helper()
	return StatusOfTask(n.AwaitWorkflow(name, "task "+task+" "+phaseOrReason, func(wf *v1alpha1.Workflow) bool {
		return string(StatusOfTask(wf, task).Phase) == phaseOrReason || StatusOfTask(wf, task).Reason == phaseOrReason
	}), task)
}

// AwaitEvent waits for an Event with the reason, and returns its message.
func (n *Namespace) AwaitEvent(reason string) (message string) {
	n.Helper()
	n.Eventually("an Event "+reason, func() bool {
		events := &corev1.EventList{}
		n.Must(n.Client.List(n.Context(), events, client.InNamespace(n.Namespace), client.MatchingFields{"reason": reason}))
		for _, event := range events.Items {
			message = event.Message
		}
		return len(events.Items) > 0
	})
	return message
}

// Pods lists the namespace's pods.
func (n *Namespace) Pods() []corev1.Pod {
	n.Helper()
	pods := &corev1.PodList{}
	n.Must(n.Client.List(n.Context(), pods, client.InNamespace(n.Namespace)))
	return pods.Items
}

// AwaitPod waits until the pod of a task's attempt exists and meets a condition, which may be nil. Attempts count from 1.
func (n *Namespace) AwaitPod(task string, attempt int, condition func(*corev1.Pod) bool) (pod *corev1.Pod) {
	n.Helper()
	n.Eventually(fmt.Sprintf("attempt %d of %s", attempt, task), func() bool {
		return slices.ContainsFunc(n.Pods(), func(p corev1.Pod) bool {
			pod = &p
			return p.Labels[v1alpha1.LabelTask] == task && p.Annotations[v1alpha1.AnnotationAttempt] == fmt.Sprint(attempt) && (condition == nil || condition(pod))
		})
	})
	return pod
}

// AwaitGone waits until a pod no longer exists.
func (n *Namespace) AwaitGone(pod *corev1.Pod) {
	n.Helper()
	n.Eventually(pod.Name+" to be gone", func() bool {
		return !slices.ContainsFunc(n.Pods(), func(p corev1.Pod) bool { return p.UID == pod.UID })
	})
}

// FirstContainerRunning reports whether a pod's first container is running. It is meant as a condition for AwaitPod.
func FirstContainerRunning(pod *corev1.Pod) bool {
	return len(pod.Status.ContainerStatuses) > 0 && pod.Status.ContainerStatuses[0].State.Running != nil
}

// StatusOfTask returns a task's status, which is zero if there is none.
func StatusOfTask(wf *v1alpha1.Workflow, name string) v1alpha1.TaskStatus {
	for _, task := range wf.Status.Tasks {
		if task.Name == name {
			return task
		}
	}
	return v1alpha1.TaskStatus{}
}

// ReadyMessage returns the message of the Ready condition.
func ReadyMessage(wf *v1alpha1.Workflow) string {
	if ready := meta.FindStatusCondition(wf.Status.Conditions, v1alpha1.ConditionReady); ready != nil {
		return ready.Message
	}
	return ""
}
