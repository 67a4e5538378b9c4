package dag

import (
	"fmt"
	"slices"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// podPoolMismatchWithPath says why a pod cannot run on a pool, with the path of the field that is the cause.
type podPoolMismatchWithPath struct {
	*pools.PodPoolMismatch
	path *field.Path
}

// whyPodCannotRunOnPool returns why a template's pod cannot run on a pool, or nil if it can. base is the pod before the pool's onA or onB
// patch is applied.
func (c *Checker) whyPodCannotRunOnPool(t *Template, pool placement.Pool, base *corev1.PodSpec) *podPoolMismatchWithPath {
	if c.nodePools == nil {
		return nil
	}
	found := c.nodePools.WhyPodCannotRun(PoolName(pool), &t.On[pool].Spec)
	if found == nil {
		return nil
	}
	if inBase := c.nodePools.WhyPodCannotRun(PoolName(pool), base); inBase != nil && inBase.Reason == found.Reason {
		return &podPoolMismatchWithPath{inBase, t.Path.Child("pod", "spec", inBase.Field)}
	}
	return &podPoolMismatchWithPath{found, t.Path.Child(patchFields[pool], "spec", found.Field)}
}

// excludePoolsWherePodCannotRun keeps a task off each pool on which its pod cannot run. If the task has no other pool, that is an error only when
// the pod certainly cannot run. Otherwise it is a warning, because the Workflow may run well on some clusters.
func (c *Checker) excludePoolsWherePodCannotRun(task *Task, durationPath *field.Path) {
	if task.Template == nil {
		return
	}
	for _, pool := range []placement.Pool{placement.A, placement.B} {
		m, other := task.Template.On[pool].misfit, task.Template.On[pool.Other()].misfit
		if m == nil || !task.CanRunOn(pool) {
			continue
		}
		fix := fmt.Sprintf("move it into %s, or give the task no duration on pool %s", patchFields[pool.Other()], pool)
		switch {
		case task.CanRunOn(pool.Other()) && (other == nil || m.Certain && !other.Certain):
			task.Time[pool] = placement.Unavailable
			c.Warn(m.path, fmt.Sprintf("%s, so this template's tasks are planned on pool %s only; %s", m.Reason, pool.Other(), fix))
		case m.Certain:
			c.AddErrors(field.Forbidden(m.path, fmt.Sprintf("%s, but %s.%s puts a task there; %s", m.Reason, durationPath, poolFields[pool], fix)))
		default:
			c.Warn(m.path, fmt.Sprintf("%s, so a task that is planned on pool %s may never start; %s", m.Reason, pool, fix))
		}
	}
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
