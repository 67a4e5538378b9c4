package placing

import (
	"cmp"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/pools"
)

// flavorWaitTimeout is how long a pod may fit no node before its flavor is given up, if the pool has no fallbackAfter.
const flavorWaitTimeout = 5 * time.Minute

// usableFlavors returns the flavors that task i may be placed on. The task leaves what it or the run has given up, as long as it has
// anything else.
func usableFlavors(run *decision.Draft, i int, task *v1alpha1.TaskStatus) pools.FlavorSet {
	usable := run.Graph.Tasks[i].FlavorSet()
	var abandonedPool pools.FlavorSet
	if fallback := run.Status.Fallback; fallback != nil {
		abandonedPool = pools.FlavorsOf(dag.PoolOf(fallback.From))
	}
	for _, avoided := range [...]pools.FlavorSet{flavorsNamed(run, ptr.Deref(task.GivenUpFlavors, nil)), unavailableFlavors(run), abandonedPool} {
		if usable&^avoided != 0 {
			usable &^= avoided
		}
	}
	return usable
}

// alternativeFlavors returns the other flavors that task i may be placed on, and that have enough slots for it.
func alternativeFlavors(run *decision.Draft, i int, task *v1alpha1.TaskStatus) pools.FlavorSet {
	others := usableFlavors(run, i, task) &^ pools.SetOf(run.FlavorOf(task).ID)
	if run.Allocation == nil {
		return others
	}
	return run.Flavors.Where(func(f *pools.Flavor) bool { return others.Has(f.ID) && taskFitsSharedPool(run, i, f.ID) })
}

func flavorsNamed(run *decision.Draft, names []string) pools.FlavorSet {
	if len(names) == 0 {
		return 0
	}
	return run.Flavors.Where(func(f *pools.Flavor) bool { return slices.Contains(names, f.Name) })
}

func unavailableFlavors(run *decision.Draft) (set pools.FlavorSet) {
	for _, unavailable := range run.Status.UnavailableFlavors {
		if f := run.Flavors.Named(unavailable.Name); f != nil {
			set |= pools.SetOf(f.ID)
		}
	}
	return set
}

// hasOtherFlavor reports whether task i can run anywhere but on the flavor that it has.
func hasOtherFlavor(run *decision.Draft, i int, task *v1alpha1.TaskStatus) bool {
	return run.Graph.Tasks[i].FlavorSet()&^pools.SetOf(run.FlavorOf(task).ID) != 0
}

// mayKeepFlavor reports whether task i has a flavor, and need not leave it.
func mayKeepFlavor(run *decision.Draft, i int, task *v1alpha1.TaskStatus) bool {
	return task.Pool != "" && usableFlavors(run, i, task).Has(run.FlavorOf(task).ID)
}

// sameMachines returns a flavor together with its spot or on-demand versions.
func sameMachines(run *decision.Draft, flavor *pools.Flavor) pools.FlavorSet {
	return run.Flavors.Where(func(f *pools.Flavor) bool { return f.OnDemand == flavor.OnDemand })
}

// flavorFallbackDeadline returns when a blocked task will have waited long enough for the run to give up its on-demand flavor, or zero.
// A task leaves its pool only if it lists its flavors itself, or the pool has a fallbackAfter. If the flavor is the last of its pool,
// the run falls back from the whole pool instead.
func (w *podWithdrawer) flavorFallbackDeadline(task *v1alpha1.TaskStatus) time.Time {
	run, flavor := w.run, w.run.FlavorOf(task)
	i, listed := run.Graph.Index(task.Name)
	if task.BlockedSince == nil || flavor.Name == "" || flavor.Spot || !listed || task.PoolReason == v1alpha1.PoolReasonTrial || unavailableFlavors(run).Has(flavor.ID) || w.fallsBackFromPool(task) {
		return time.Time{}
	}
	others, after := alternativeFlavors(run, i, task), run.Graph.FallbackAfter[flavor.ID.Pool()]
	if after == nil && len(run.Graph.Tasks[i].Spec.Flavors) == 0 {
		others &= pools.FlavorsOf(flavor.ID.Pool())
	}
	if others == 0 {
		return time.Time{}
	}
	return task.BlockedSince.Add(w.patienceForNode(task, flavorWaitTimeout))
}

// patienceForNode returns how long a blocked task waits for a node of its flavor. usual applies if its pool has no fallbackAfter.
func (w *podWithdrawer) patienceForNode(task *v1alpha1.TaskStatus, usual time.Duration) time.Duration {
	if task.Reason == taskpod.ReasonNodeStarting {
		usual = trialNodeStartingTimeout
	}
	return ptr.Deref(w.run.Graph.FallbackAfter[dag.PoolOf(task.Pool)], usual) + w.bootTime(task)
}

// fallsBackFromPool reports whether a task that waits too long makes the run give up its whole pool, and not only its flavor.
func (w *podWithdrawer) fallsBackFromPool(task *v1alpha1.TaskStatus) bool {
	run, flavor := w.run, w.run.FlavorOf(task)
	left := run.Flavors.Where(func(f *pools.Flavor) bool { return f.ID.Pool() == flavor.ID.Pool() && !f.Spot }) &^ unavailableFlavors(run)
	return run.Status.Fallback == nil && !flavor.Spot && left&^pools.SetOf(flavor.ID) == 0 && w.canFallBack(task)
}

// giveUpFlavor takes a blocked task's flavor from every task of the run that has another.
func (w *podWithdrawer) giveUpFlavor(task *v1alpha1.TaskStatus) {
	run := w.run
	run.Status.UnavailableFlavors = append(slices.Clip(run.Status.UnavailableFlavors), v1alpha1.UnavailableFlavor{
		Name: task.Flavor, Task: task.Name, Message: task.Message, At: metav1.NewTime(run.Now.Truncate(time.Second)),
	})
	run.Warnf("FlavorUnavailable", "Tasks that can run elsewhere no longer use flavor %s. Task %s waited there too long: %s: %s",
		task.Flavor, task.Name, cmp.Or(task.Reason, corev1.PodReasonUnschedulable), task.Message)
}
