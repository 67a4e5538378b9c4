package kubeobject

import (
	"maps"
	"slices"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"

	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// AsksForAccelerator reports whether any of the object's pods asks for a GPU or a similar device.
func (m *Manifest) AsksForAccelerator() bool {
	return slices.ContainsFunc(m.groups, func(g PodGroup) bool { return pools.CountPodAccelerators(&g.Spec) > 0 })
}

// CountPods returns how many pods the object has at once.
func (m *Manifest) CountPods() (count int) {
	for i := range m.groups {
		count += m.groups[i].Count
	}
	return count
}

// PodsOn returns copies of the object's pod templates, with the resources that they have on a flavor. If the manifest gives GPUs to
// some of its pods, as it may to workers and not to their head, the others get none.
func (m *Manifest) PodsOn(flavor *pools.Flavor) []PodGroup {
	groups, anyAsks := slices.Clone(m.groups), m.AsksForAccelerator()
	for i := range groups {
		g := &groups[i]
		g.PodTemplateSpec = *g.DeepCopy()
		main := &g.Spec.Containers[mainContainerOf(&g.Spec)]
		asks := pools.AcceleratorIn(main.Resources) != ""
		main.Resources = flavor.WithDefaultResources(flavor.ReplaceAccelerator(main.Resources))
		if !asks && (anyAsks || g.onlySubmits) {
			isAccelerator := func(name corev1.ResourceName, _ resource.Quantity) bool { return pools.IsAccelerator(name) }
			maps.DeleteFunc(main.Resources.Limits, isAccelerator)
			maps.DeleteFunc(main.Resources.Requests, isAccelerator)
		}
	}
	return groups
}

// mainContainerOf returns the index of the container that asks for an accelerator, or else of the first.
func mainContainerOf(spec *corev1.PodSpec) int {
	return max(slices.IndexFunc(spec.Containers, func(c corev1.Container) bool { return pools.AcceleratorIn(c.Resources) != "" }), 0)
}

// SlotsTakenBy returns how many slots an object's pods take together: one for each pod on pool A, and one for each GPU on pool B.
func SlotsTakenBy(groups []PodGroup, pool placement.Pool) int {
	slots := 0
	for i := range groups {
		each := 1
		if pool == placement.B {
			each = pools.CountPodAccelerators(&groups[i].Spec)
		}
		slots = min(slots+groups[i].Count*each, pools.MaxSlots)
	}
	return max(slots, 1)
}
