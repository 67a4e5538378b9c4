package taskpod

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	resourcehelper "k8s.io/component-helpers/resource"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/naming"
)

// pauseImage is the placeholders' image if no runner image is configured. A placeholder holds its node even if the image
// cannot be pulled.
const pauseImage = "registry.k8s.io/pause:3.10"

// PlaceholderRequest asks for a pod that does nothing, but needs the same kind of node as a task's pod will need.
type PlaceholderRequest struct {
	Task   *dag.Task
	Pool   v1alpha1.Pool
	Flavor string
	// Shape is a hash of what the task's pod needs of a node, as NodeRequirementsHash returns it.
	Shape string
	// Lifetime is how long the placeholder may hold its node if nobody deletes it.
	Lifetime time.Duration
}

// NodeRequirementsHash returns a hash of what a template's pod needs of a node. The hash is called the pod's shape, and a placeholder can
// hold a node for any task of the same shape.
func NodeRequirementsHash(pod *dag.PodTemplateForPool) string {
	raw, _ := json.Marshal(nodeRequirementsOf(pod.Spec.DeepCopy())) // A pod that came from JSON always encodes.
	return naming.ShortHash(string(raw))
}

// nodeRequirementsOf returns the part of a pod's spec that decides which nodes fit the pod. The pod's containers are merged into one
// container, which asks for the sum of their resources. The result has no labels, so the scheduling rules that refer to
// other pods are left out.
func nodeRequirementsOf(spec *corev1.PodSpec) corev1.PodSpec {
	var claims []corev1.ResourceClaim
	for _, containers := range [][]corev1.Container{spec.InitContainers, spec.Containers} {
		for i := range containers {
			// If a container has a limit but no request, the API server uses the limit as the request.
			own := &containers[i].Resources
			requests := corev1.ResourceList{}
			maps.Copy(requests, own.Limits)
			maps.Copy(requests, own.Requests)
			own.Requests, claims = requests, append(claims, own.Claims...)
		}
	}
	pod, opts := &corev1.Pod{Spec: *spec}, resourcehelper.PodResourcesOptions{ExcludeOverhead: true}
	sum := corev1.ResourceRequirements{Requests: resourcehelper.PodRequests(pod, opts), Limits: resourcehelper.PodLimits(pod, opts), Claims: slices.Compact(claims)}
	maps.DeleteFunc(sum.Limits, func(name corev1.ResourceName, limit resource.Quantity) bool { return limit.Cmp(sum.Requests[name]) < 0 })

	needs := corev1.PodSpec{
		NodeSelector: spec.NodeSelector, Tolerations: spec.Tolerations, RuntimeClassName: spec.RuntimeClassName, ResourceClaims: spec.ResourceClaims,
		Containers: []corev1.Container{{Name: "main", Resources: sum}},
	}
	if spec.Affinity != nil && spec.Affinity.NodeAffinity != nil {
		needs.Affinity = &corev1.Affinity{NodeAffinity: spec.Affinity.NodeAffinity}
	}
	return needs
}

// BuildPlaceholder returns a placeholder of wf, whose name the API server will choose. It has no finalizer and no grace period,
// so its slots are free the moment that it is deleted. It runs the runner in the task's image, so that its node pulls the image.
func (b Builder) BuildPlaceholder(wf *v1alpha1.Workflow, req PlaceholderRequest) *corev1.Pod {
	flavor := b.Pools.Flavors().Find(req.Pool, req.Flavor)
	source := &req.Task.Template.On[flavor.ID]
	like := source.Spec.DeepCopy()
	likeMain := &like.Containers[source.Main]
	confineToPool(like, likeMain, flavor.Pool)

	pod := &corev1.Pod{Spec: nodeRequirementsOf(like), ObjectMeta: metav1.ObjectMeta{
		GenerateName: naming.PlaceholderPodPrefix(wf.Name), Namespace: wf.Namespace,
		Labels:          map[string]string{v1alpha1.LabelPool: string(req.Pool), v1alpha1.LabelWorkflow: naming.LabelValue(wf.Name), v1alpha1.LabelPlaceholder: req.Shape},
		Annotations:     map[string]string{v1alpha1.AnnotationMainContainer: "main"},
		OwnerReferences: []metav1.OwnerReference{*metav1.NewControllerRef(wf, v1alpha1.GroupVersion.WithKind(v1alpha1.WorkflowKind))},
	}}
	setFlavorLabel(&pod.ObjectMeta, req.Flavor)
	forbidAutoscalerEviction(&pod.ObjectMeta)
	spec, main := &pod.Spec, &pod.Spec.Containers[0]
	spec.RestartPolicy, spec.TerminationGracePeriodSeconds, spec.ActiveDeadlineSeconds = corev1.RestartPolicyNever, new(int64(0)), new(int64(req.Lifetime/time.Second))
	spec.SchedulerName, spec.PriorityClassName = cmp.Or(like.SchedulerName, b.SchedulerName), cmp.Or(b.PlaceholderPriorityClass, like.PriorityClassName)
	spec.ServiceAccountName, spec.ImagePullSecrets, spec.SecurityContext = like.ServiceAccountName, like.ImagePullSecrets, like.SecurityContext
	spec.AutomountServiceAccountToken, spec.EnableServiceLinks = new(false), new(false)
	if main.Image, main.SecurityContext = pauseImage, likeMain.SecurityContext; b.RunnerImage != "" {
		r := &runnerInjector{Builder: b, pod: pod, main: main}
		r.provideRunner("")
		main.Image, main.ImagePullPolicy, main.Command = likeMain.Image, likeMain.ImagePullPolicy, []string{r.program, "wait"}
	}
	return pod
}
