package taskpod

import (
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	corev1 "k8s.io/api/core/v1"
	resourcehelper "k8s.io/component-helpers/resource"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/spec/pools"
)

func TestAPlaceholderNeedsItsTasksNodeAndNothingElse(t *testing.T) {
	wf := parse[v1alpha1.Workflow](t, `
metadata: {name: w, namespace: ns, uid: u}
spec:
  templates:
  - name: t
    pod:
      metadata: {labels: {app: served}}
      spec:
        nodeSelector: {zone: x}
        volumes: [{name: v, secret: {secretName: s}}]
        containers:
        - {name: main, image: model, command: [train], env: [{name: TOKEN, value: secret}], resources: {requests: {cpu: 2}}}
        - {name: side, image: s, resources: {requests: {cpu: 1}}}
  tasks: [{name: a, duration: {b: 1s}}]`)
	d, errs := dag.Build(&wf.Spec, nil)
	if len(errs) > 0 {
		t.Fatal(errs)
	}
	for runnerImage, image := range map[string]string{"runner": "model", "": pauseImage} {
		builder := Builder{Pools: pools.Default(), RunnerImage: runnerImage, PlaceholderPriorityClass: "low"}
		task := builder.Build(wf, BuildRequest{Task: &d.Tasks[0], Attempt: naming.Attempt{Task: "a", Generation: 1, Number: 1}, Pool: "B"})
		pod := builder.BuildPlaceholder(wf, PlaceholderRequest{Task: &d.Tasks[0], Pool: "B", Shape: "shape", Lifetime: time.Minute})
		requests, spec := resourcehelper.PodRequests(pod, resourcehelper.PodResourcesOptions{}), &pod.Spec
		if !cmp.Equal(spec.Affinity, task.Spec.Affinity) || !cmp.Equal(spec.Tolerations, task.Spec.Tolerations) || spec.NodeSelector["zone"] != "x" ||
			requests.Cpu().Value() != 3 || requests.Name("nvidia.com/gpu", "").Value() != 1 {
			t.Errorf("the placeholder needs another node: %+v", spec)
		}
		if text := pod.String(); strings.Contains(text, "secret") || strings.Contains(text, "app:") || strings.Contains(text, "[train]") {
			t.Errorf("the placeholder has more of the task than its needs: %s", text)
		}
		if spec.Containers[0].Image != image || spec.PriorityClassName != "low" || *spec.TerminationGracePeriodSeconds != 0 || *spec.ActiveDeadlineSeconds != 60 || len(pod.Finalizers) > 0 {
			t.Errorf("got %+v", pod)
		}
		if seen := Observe(pod); seen.RunsTaskAttempt() || seen.Placeholder != "shape" || seen.Width != 1 {
			t.Errorf("got %+v", seen)
		}
	}
}

func TestTheShapeDependsOnlyOnWhatANodeMustHave(t *testing.T) {
	shape := func(container string) string {
		return NodeRequirementsHash(&dag.PodTemplateForPool{PodTemplateSpec: *parse[corev1.PodTemplateSpec](t, "spec: {containers: ["+container+"]}")})
	}
	small := shape("{image: one, resources: {limits: {cpu: 1}}}")
	if small != shape("{image: two, resources: {limits: {cpu: 1}, requests: {cpu: 1}}}") || small == shape("{image: one, resources: {limits: {cpu: 2}}}") {
		t.Error("the shape depends on the image, or not on the size")
	}
}

func unschedulable(t *testing.T, meta, message string) *corev1.Pod {
	pod := podWith(t, meta, `phase: Pending, conditions: [{type: PodScheduled, status: "False", reason: Unschedulable, lastTransitionTime: "2026-01-01T00:00:00Z"}]`)
	pod.Spec.NodeSelector, pod.Status.Conditions[0].Message = map[string]string{"flavor": "gpu"}, message
	return pod
}

func TestAnAutoscalersEventSaysThatANodeIsOnItsWay(t *testing.T) {
	for reason, message := range map[string]string{"Nominated": "Pod should schedule on: nodeclaim/gpu-x7k2p", "TriggeredScaleUp": "pod triggered scale-up: [{gpu 0->1 (max: 4)}]"} {
		warning, read := WarningOf(&corev1.Event{Type: corev1.EventTypeNormal, Reason: reason, Message: message})
		got := Observe(unschedulable(t, "", "no nodes available to schedule pods")).WithWarning(warning)
		if !read || got.Reason != ReasonNodeStarting || got.Message != "a node is on its way ("+message+")" {
			t.Errorf("%s: got %+v", reason, got)
		}
		if scheduled := Observe(podWith(t, "", "phase: Pending")).WithWarning(warning); scheduled.Reason == ReasonNodeStarting {
			t.Errorf("%s: a pod that is not unschedulable still waits for a node", reason)
		}
	}
}

func TestOnlyASelectorThatKeepsAKueuePodOffEveryNodeIsReported(t *testing.T) {
	const managed, mismatch = `labels: {kueue.x-k8s.io/managed: "true"}`, "0/2 nodes are available: 2 node(s) didn't match Pod's node affinity/selector."
	for _, c := range []struct{ meta, message, want string }{{managed, mismatch, "flavor=gpu"}, {"", mismatch, ""}, {managed, "1 Insufficient cpu, " + mismatch, ""}} {
		if got := Observe(unschedulable(t, c.meta, c.message)).KueueSelector; got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}

func TestAnEvictionNamesItsRemedy(t *testing.T) {
	pod := podWith(t, "", "phase: Running")
	if got := adviceToPreventEviction(pod, "EvictionByEvictionAPI"); !strings.Contains(got, doNotDisrupt) {
		t.Errorf("got %q", got)
	}
	if forbidAutoscalerEviction(&pod.ObjectMeta); adviceToPreventEviction(pod, "EvictionByEvictionAPI") != "" {
		t.Error("a pod that has the annotation is told to get it")
	}
}
