package dag

import (
	"fmt"
	"slices"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// podPoolMismatchWithPath says why a pod cannot run on a pool, with the path of the field that is the cause.
type podPoolMismatchWithPath struct {
	*pools.PodPoolMismatch
	path *field.Path
}

// whyPodCannotRun returns why a template's pod cannot run on a flavor, or nil if it can. base is the pod before any patch is applied.
func (c *Checker) whyPodCannotRun(t *Template, flavor *pools.Flavor, base *corev1.PodSpec) *podPoolMismatchWithPath {
	if c.nodePools == nil {
		return nil
	}
	found := c.nodePools.WhyPodCannotRun(flavor, &t.On[flavor.ID].Spec)
	if found == nil {
		return nil
	}
	if inBase := c.nodePools.WhyPodCannotRun(flavor, base); inBase != nil && inBase.Reason == found.Reason {
		return &podPoolMismatchWithPath{inBase, t.Path.Child("pod", "spec", inBase.Field)}
	}
	if name := c.flavorWithPatch(t.Spec, flavor); name != "" {
		return &podPoolMismatchWithPath{found, t.Path.Child("onFlavor").Key(name).Child("spec", found.Field)}
	}
	return &podPoolMismatchWithPath{found, t.Path.Child(patchFields[flavor.ID.Pool()], "spec", found.Field)}
}

// withoutFlavorsWherePodCannotRun keeps a task off each flavor on which its pod cannot run. If that leaves no flavor, it is an error
// only when the pod certainly cannot run. Otherwise it is a warning, because the Workflow may run well on some clusters.
func (c *Checker) withoutFlavorsWherePodCannotRun(task *Task, flavors []TaskFlavor) []TaskFlavor {
	if task.Template == nil {
		return flavors
	}
	// fitOf is 0 for a flavor that the pod fits.
	const mayFit, cannotFit = 1, 2
	fitOf := func(f TaskFlavor) int {
		m := task.Template.On[f.ID].misfit
		return slices.Index([]bool{m == nil, m != nil && !m.Certain, true}, true)
	}
	best := fitOf(slices.MinFunc(flavors, func(a, b TaskFlavor) int { return fitOf(a) - fitOf(b) }))
	kept := slices.DeleteFunc(slices.Clone(flavors), func(f TaskFlavor) bool { return fitOf(f) > best })
	for _, f := range flavors {
		m, flavor, pool := task.Template.On[f.ID].misfit, c.nodePools.Flavors().Get(f.ID), f.ID.Pool()
		samePoolFits := slices.ContainsFunc(kept, func(other TaskFlavor) bool { return other.ID.Pool() == pool })
		// A pod may well select one flavor out of those that auto or interruptible allow.
		if m == nil || (fitOf(f) > best && samePoolFits && (flavor.Spot || len(task.Spec.Flavors) == 0)) {
			continue
		}
		cause, fix := task.Path.Child("duration", poolFields[pool]), fmt.Sprintf("move it into %s, or give the task no duration on pool %s", patchFields[pool.Other()], pool)
		if len(task.Spec.Flavors) > 0 {
			cause, fix = task.Path.Child("flavors"), fmt.Sprintf("move it into onFlavor, or remove %s from the task's flavors", flavor.Name)
		}
		switch {
		case fitOf(f) > best && samePoolFits:
			c.Warn(m.path, fmt.Sprintf("%s, so this template's tasks are not planned there; %s", m.Reason, fix))
		case fitOf(f) > best:
			c.Warn(m.path, fmt.Sprintf("%s, so this template's tasks are planned on pool %s only; %s", m.Reason, pool.Other(), fix))
		case best == cannotFit:
			c.AddErrors(field.Forbidden(m.path, fmt.Sprintf("%s, but %s puts a task there; %s", m.Reason, cause, fix)))
		case best == mayFit:
			c.Warn(m.path, fmt.Sprintf("%s, so a task that is planned on %s may never start; %s", m.Reason, flavor, fix))
		}
	}
	return kept
}

// WhyPodKeepsItOff says which field of the task's pod keeps the task off a pool for which it has a duration. It returns "" if the task
// can run there, or has no duration there.
func (t *Task) WhyPodKeepsItOff(pool placement.Pool) string {
	if t.CanRunOn(pool) || t.Template == nil || [2]v1alpha1.Duration{t.Spec.Duration.A, t.Spec.Duration.B}[pool] == "" {
		return ""
	}
	if m := t.Template.On[pools.DefaultFlavor(pool)].misfit; m != nil {
		return m.path.String() + " " + m.Reason
	}
	// The items of a fan-out may share the Template of the first, whose pod suits other pools.
	return t.Template.Path.String() + " does not suit that pool with this item's values"
}

// Warn adds a warning, unless the field already has the same warning.
func (c *Checker) Warn(path *field.Path, message string) {
	const most = 100
	if len(c.Warnings) >= most {
		return
	}
	warning := field.Forbidden(path, message)
	if !slices.ContainsFunc(c.Warnings, func(old *field.Error) bool { return old.Field == warning.Field && old.Detail == message }) {
		c.Warnings = append(c.Warnings, warning)
	}
}
