package taskpod

import (
	"regexp"
	"strconv"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// Memory is what the main container of a task with `memory: auto` has, in bytes. It is the zero value for any other task.
type Memory struct {
	// Request and Limit are 0 if they are not set.
	Request, Limit int64
	// Most is the most that any attempt of the task can get.
	Most int64
}

func setAutoMemory(pod *corev1.Pod, main *corev1.Container, memory Memory) {
	if memory.Most == 0 {
		return
	}
	metav1.SetMetaDataAnnotation(&pod.ObjectMeta, v1alpha1.AnnotationMaxMemory, strconv.FormatInt(memory.Most, 10))
	for list, bytes := range map[*corev1.ResourceList]int64{&main.Resources.Requests: memory.Request, &main.Resources.Limits: memory.Limit} {
		if bytes > 0 && *list == nil {
			*list = corev1.ResourceList{}
		}
		if bytes > 0 {
			(*list)[corev1.ResourceMemory] = *resource.NewQuantity(bytes, resource.BinarySI)
		}
	}
}

func autoMemoryOf(pod *corev1.Pod) Memory {
	most, _ := strconv.ParseInt(pod.Annotations[v1alpha1.AnnotationMaxMemory], 10, 64) // Most pods have none.
	for i := range pod.Spec.Containers {
		if c := &pod.Spec.Containers[i]; most > 0 && c.Name == pod.Annotations[v1alpha1.AnnotationMainContainer] {
			return Memory{Request: c.Resources.Requests.Memory().Value(), Limit: c.Resources.Limits.Memory().Value(), Most: most}
		}
	}
	return Memory{}
}

// memoryEviction matches the message with which a kubelet that is short of memory evicts a pod that uses more than it has asked for
// (evictionMessage in pkg/kubelet/eviction/helpers.go).
var memoryEviction = regexp.MustCompile(`^The node was low on resource: memory\..* Container \S+ was using (\d+\w{0,2}), request is`)

// MemoryAtKill reports whether the pod's task has `memory: auto` and was killed for memory, and how much it had then.
func (p *Pod) MemoryAtKill() (bytes int64, killed bool) {
	// A task with neither a request nor a limit is taken to have had this much.
	const least, bySIGKILL = 16 << 20, 137
	switch {
	case p.Memory.Most == 0:
	// A container runtime may report the exit before it has heard of the kernel's kill.
	case p.State == Failed && (p.Reason == "OOMKilled" || (p.Reason == "Error" && p.ExitCode == bySIGKILL)):
		return max(p.Memory.Limit, p.Memory.Request, least), true
	case p.State == Disrupted && memoryEviction.MatchString(p.Message):
		used, _ := resource.ParseQuantity(memoryEviction.FindStringSubmatch(p.Message)[1]) // An unknown unit counts as 0.
		bytes = max(used.Value(), p.Memory.Request, least)
		return min(bytes, p.Memory.Most-1), p.Memory.Request < p.Memory.Most
	}
	return 0, false
}
