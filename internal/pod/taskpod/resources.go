package taskpod

import (
	"slices"
	"strconv"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/equality"
	"k8s.io/apimachinery/pkg/api/resource"

	"github.com/duopool/duopool/internal/pod/runner"
)

// helperResources are the CPU and memory of a container in which the runner moves files. They are enough for full speed.
var helperResources = corev1.ResourceRequirements{
	Requests: corev1.ResourceList{corev1.ResourceCPU: resource.MustParse("100m"), corev1.ResourceMemory: resource.MustParse("128Mi")},
	Limits:   corev1.ResourceList{corev1.ResourceCPU: resource.MustParse("2"), corev1.ResourceMemory: resource.MustParse("256Mi")},
}

// minHelperResources is the least that one of Duopool's own containers is shrunk to, however full the namespace's quota is.
var minHelperResources = corev1.ResourceList{corev1.ResourceCPU: resource.MustParse("10m"), corev1.ResourceMemory: resource.MustParse("64Mi")}

var cpuAndMemory = []corev1.ResourceName{corev1.ResourceCPU, corev1.ResourceMemory}

// hasGuaranteedQoS reports whether a container allows its pod the Guaranteed quality of service. A missing request defaults to
// the limit.
func hasGuaranteedQoS(c *corev1.Container) bool {
	return !slices.ContainsFunc(cpuAndMemory, func(name corev1.ResourceName) bool {
		limit := c.Resources.Limits[name]
		request, requested := c.Resources.Requests[name]
		return limit.IsZero() || (requested && !request.Equal(limit))
	})
}

// initContainerResources returns the resources for one of Duopool's init containers: the same CPU and memory as the main container
// has. Equal amounts add nothing to the pod's total request, so the pod's use of quota and its quality of service stay the
// same. The one exception is a memory limit that is too low for the runner, which is raised.
func initContainerResources(main *corev1.Container) corev1.ResourceRequirements {
	all, kept := main.Resources, corev1.ResourceRequirements{Requests: corev1.ResourceList{}, Limits: corev1.ResourceList{}}
	for _, name := range cpuAndMemory {
		if quantity, ok := all.Requests[name]; ok {
			kept.Requests[name] = quantity
		}
		if quantity, ok := all.Limits[name]; ok {
			kept.Limits[name] = quantity
		}
	}
	if limit, least := all.Limits.Memory(), helperResources.Requests.Memory(); !limit.IsZero() && limit.Cmp(*least) < 0 {
		if kept.Limits[corev1.ResourceMemory] = *least; hasGuaranteedQoS(main) {
			kept.Requests[corev1.ResourceMemory] = *least
		} else if all.Requests.Memory().IsZero() {
			kept.Requests[corev1.ResourceMemory] = *limit
		}
	}
	return kept
}

// outputCollectorResources returns the resources of the container that collects a task's outputs and files. In a pod with the
// Guaranteed quality of service, requests must equal limits, so the container gets lower limits there.
func outputCollectorResources(main *corev1.Container) corev1.ResourceRequirements {
	if !hasGuaranteedQoS(main) {
		return *helperResources.DeepCopy()
	}
	fixed := corev1.ResourceList{corev1.ResourceCPU: resource.MustParse("200m"), corev1.ResourceMemory: *helperResources.Requests.Memory()}
	return corev1.ResourceRequirements{Requests: fixed, Limits: fixed.DeepCopy()}
}

// NamespaceLimits are a namespace's rules for the size of pods.
type NamespaceLimits struct {
	LimitRanges []corev1.LimitRange
	Quotas      []corev1.ResourceQuota
}

// runnerContainersOf returns the containers of a pod that run the runner for Duopool, and not a task's command.
func runnerContainersOf(pod *corev1.Pod) (helpers []*corev1.Container) {
	for _, containers := range [][]corev1.Container{pod.Spec.InitContainers, pod.Spec.Containers} {
		for i := range containers {
			c := &containers[i]
			if slices.Equal(c.Command, []string{runnerProgram}) || slices.Contains([]string{checkContainer, fetchContainer, collectContainer, restoreContainer, checkpointContainer}, c.Name) {
				helpers = append(helpers, c)
			}
		}
	}
	return helpers
}

// fitRunnerContainersToLimits changes Duopool's own containers in a pod that the API server has refused, so that they keep to the namespace's
// rules. refusal is the API server's message. The result is true if anything has changed.
func fitRunnerContainersToLimits(pod *corev1.Pod, refusal string, limits NamespaceLimits) bool {
	before := pod.Spec.DeepCopy()
	for _, helper := range runnerContainersOf(pod) {
		// OpenShift gives each namespace its own range of user IDs, so Duopool's containers must not ask to be root there.
		if security := helper.SecurityContext; strings.Contains(refusal, "runAsUser") && security != nil && security.RunAsUser != nil && *security.RunAsUser == 0 {
			helper.SecurityContext = security.DeepCopy()
			helper.SecurityContext.RunAsUser = nil
		}
		helper.Resources = *helper.Resources.DeepCopy()
		for _, name := range cpuAndMemory {
			limits.fitRunnerContainerResource(pod, helper, name)
		}
		isLimit := func(v corev1.EnvVar) bool { return v.Name == runner.MemoryLimitVariable }
		if limit := helper.Resources.Limits.Memory(); !limit.IsZero() && limit.Cmp(*helperResources.Requests.Memory()) < 0 && !slices.ContainsFunc(helper.Env, isLimit) {
			helper.Env = append(slices.Clip(helper.Env), corev1.EnvVar{Name: runner.MemoryLimitVariable, Value: strconv.FormatInt(limit.Value(), 10)})
		}
	}
	return !equality.Semantic.DeepEqual(before, &pod.Spec)
}

// requestAndLimit are a request and a limit of one resource, in thousandths of a CPU or of a byte.
type requestAndLimit struct{ request, limit int64 }

func requestAndLimitOf(c *corev1.Container, name corev1.ResourceName) requestAndLimit {
	limit := c.Resources.Limits[name]
	request, requested := c.Resources.Requests[name]
	if !requested {
		request = limit
	}
	return requestAndLimit{request.MilliValue(), limit.MilliValue()}
}

// sumConcurrentResources returns the summed requests and limits of the pod's containers that run at the same time as helper,
// which is one of Duopool's own containers.
func sumConcurrentResources(pod *corev1.Pod, helper *corev1.Container, name corev1.ResourceName) (sum requestAndLimit) {
	isInit := func(c *corev1.Container) bool {
		return c.RestartPolicy == nil && slices.ContainsFunc(pod.Spec.InitContainers, func(other corev1.Container) bool { return other.Name == c.Name })
	}
	for _, c := range slices.Concat(pod.Spec.InitContainers, pod.Spec.Containers) {
		if c.Name != helper.Name && !isInit(&c) && !isInit(helper) {
			own := requestAndLimitOf(&c, name)
			sum = requestAndLimit{sum.request + own.request, sum.limit + own.limit}
		}
	}
	return sum
}

func (b NamespaceLimits) fitRunnerContainerResource(pod *corev1.Pod, helper *corev1.Container, name corev1.ResourceName) {
	own, others := requestAndLimitOf(helper, name), sumConcurrentResources(pod, helper, name)
	// A container that has no limit is left alone. It gets the namespace's default limit, as the task's container does.
	if own.limit == 0 {
		return
	}
	fitted, fixed := b.shrinkToQuotas(own, others, name), own.request == own.limit
	for _, limitRange := range b.LimitRanges {
		for _, rule := range limitRange.Spec.Limits {
			switch rule.Type {
			case corev1.LimitTypeContainer:
				fitted = fitted.clampToLimitRange(rule, name, requestAndLimit{})
			case corev1.LimitTypePod:
				fitted = fitted.clampToLimitRange(rule, name, others)
			}
		}
	}
	if fixed {
		fitted.limit = fitted.request
	}
	if fitted == own || fitted.limit <= 0 {
		return
	}
	quantity := func(thousandths int64) resource.Quantity {
		if name == corev1.ResourceMemory {
			return *resource.NewQuantity((thousandths+999)/1000, resource.BinarySI)
		}
		return *resource.NewMilliQuantity(thousandths, resource.DecimalSI)
	}
	if helper.Resources.Requests == nil {
		helper.Resources.Requests = corev1.ResourceList{}
	}
	helper.Resources.Requests[name], helper.Resources.Limits[name] = quantity(fitted.request), quantity(fitted.limit)
}

// shrinkToQuotas shrinks the request and limit of one of Duopool's containers to what the quotas have left once the pod's
// other containers are counted. If too little is left, nothing is shrunk, and the pod waits for quota as any other pod does.
func (b NamespaceLimits) shrinkToQuotas(own, others requestAndLimit, name corev1.ResourceName) requestAndLimit {
	least := minHelperResources[name]
	shrink := func(amount int64, quota *corev1.ResourceQuota, key corev1.ResourceName, taken int64) int64 {
		hard, bounded := quota.Status.Hard[key]
		if used := quota.Status.Used[key]; bounded && hard.MilliValue()-used.MilliValue()-taken >= least.MilliValue() {
			return min(amount, hard.MilliValue()-used.MilliValue()-taken)
		}
		return amount
	}
	for i := range b.Quotas {
		own.limit = shrink(own.limit, &b.Quotas[i], "limits."+name, others.limit)
		own.request = shrink(shrink(own.request, &b.Quotas[i], "requests."+name, others.request), &b.Quotas[i], name, others.request)
	}
	own.request = min(own.request, own.limit)
	return own
}

// clampToLimitRange adjusts a container's request and limit to satisfy one rule of a LimitRange. others is the sum for the pod's other
// containers if the rule covers the whole pod, and is zero otherwise.
func (a requestAndLimit) clampToLimitRange(rule corev1.LimitRangeItem, name corev1.ResourceName, others requestAndLimit) requestAndLimit {
	if most, bounded := rule.Max[name]; bounded {
		a.limit = min(a.limit, most.MilliValue()-others.limit)
		a.request = min(a.request, a.limit)
	}
	if least, bounded := rule.Min[name]; bounded {
		a.request = max(a.request, least.MilliValue()-others.request)
		a.limit = max(a.limit, a.request)
	}
	if ratio, bounded := rule.MaxLimitRequestRatio[name]; bounded {
		// The ratio is met by lowering a CPU limit, but by raising a memory request. Less CPU only slows the container down,
		// whereas less memory could get it killed.
		if name == corev1.ResourceCPU {
			a.limit = min(a.limit, a.request*ratio.MilliValue()/1000)
		} else {
			a.request = max(a.request, (a.limit/ratio.MilliValue()+1)*1000)
			a.request = min(a.request, a.limit)
		}
	}
	return a
}
