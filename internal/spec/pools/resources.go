package pools

import (
	corev1 "k8s.io/api/core/v1"
)

// WithDefaultResources returns a main container's resources, plus each of the pool's resources that the container does not set. A
// container that asks for its own kind of accelerator does not get the pool's kind too.
func (p *Pool) WithDefaultResources(own corev1.ResourceRequirements) corev1.ResourceRequirements {
	withDefaults := func(list, defaults corev1.ResourceList) corev1.ResourceList {
		for name, quantity := range defaults {
			_, limited := own.Limits[name]
			_, requested := own.Requests[name]
			if limited || requested || (IsAccelerator(name) && AcceleratorIn(own) != "") {
				continue
			}
			if list == nil {
				list = corev1.ResourceList{}
			}
			list[name] = quantity.DeepCopy()
		}
		return list
	}
	all := *own.DeepCopy()
	all.Limits, all.Requests = withDefaults(all.Limits, p.Resources.Limits), withDefaults(all.Requests, p.Resources.Requests)
	return all
}

// CountAccelerators returns the total number of accelerators, of all kinds, in a list of resources.
func CountAccelerators(list corev1.ResourceList) (count int) {
	for name, quantity := range list {
		if IsAccelerator(name) {
			count += int(min(max(quantity.Value(), 0), MaxSlots))
		}
	}
	return count
}

// CountPodAccelerators returns how many accelerators a pod holds. It counts as kube-scheduler does: init containers run one at a
// time, and sidecars hold their accelerators for the pod's whole life. Unlike PodRequests in k8s.io/component-helpers, it
// also reads limits, because a template's requests have not been defaulted yet.
func CountPodAccelerators(spec *corev1.PodSpec) int {
	of := func(c *corev1.Container) int {
		return max(CountAccelerators(c.Resources.Limits), CountAccelerators(c.Resources.Requests))
	}
	running, starting := 0, 0
	for i := range spec.InitContainers {
		c := &spec.InitContainers[i]
		if starting = max(starting, running+of(c)); c.RestartPolicy != nil && *c.RestartPolicy == corev1.ContainerRestartPolicyAlways {
			running += of(c)
		}
	}
	for i := range spec.Containers {
		running += of(&spec.Containers[i])
	}
	return min(max(running, starting), MaxSlots)
}
