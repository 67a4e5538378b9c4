package placing

import (
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/pools"
)

const (
	// trialWaitTimeout is how long a trial waits for a node or for quota before it is given up. trialNodeStartingTimeout
	// replaces it once an autoscaler has said that it is starting a node, since that node is paid for whether or not the
	// trial uses it.
	trialWaitTimeout, trialNodeStartingTimeout = 5 * time.Minute, 30 * time.Minute
	// wrongFlavorTimeout is how long to wait before replacing a pod that Kueue has admitted to a ResourceFlavor of the
	// wrong pool. It doubles with each attempt. Only the first maxWrongFlavors attempts are replaced, so that a flavor
	// that never fits does not cause pods without end.
	wrongFlavorTimeout, maxWrongFlavors = 30 * time.Second, 5
)

// podWithdrawer takes tasks off a pool on which they cannot start.
//
// A pod is withdrawn only if it has not changed since it was seen without a node, and the API server binds no deleted
// pod to a node. So a task never runs on both pools.
type podWithdrawer struct {
	run *decision.Draft
	// spotGiveUpTime returns when a task must leave its spot flavor, or zero.
	spotGiveUpTime func(i int, task *v1alpha1.TaskStatus) time.Time
	// abandonedPool is the pool that the run had fallen back from at the last check, or is empty, and abandonedFlavors are the flavors
	// that it had given up. If either changes, every task must be rechecked.
	abandonedPool    v1alpha1.Pool
	abandonedFlavors pools.FlavorSet
}

// withdrawPods asks for the deletion of each pod that has no node and should leave its pool. A pod should if an edit
// has taken that pool from its task, if it is an overdue trial, if the run has fallen back from the pool, or if it keeps
// a shared pool's slots or the quota of a wrong Kueue flavor from other Workflows.
func (w *podWithdrawer) withdrawPods() {
	run := w.run
	w.updateFallback()
	for i, task := range run.Tasks.GraphTasksToRecheck() {
		// The pod of a batch is withdrawn for its first item.
		if task.Phase != v1alpha1.TaskPending || task.Reason == taskstatus.ReasonInBatch {
			continue
		}
		run.Tasks.RequestDecisionAt(w.flavorFallbackDeadline(task))
		run.Tasks.RequestDecisionAt(w.fallbackDeadline(task))
		run.Tasks.RequestDecisionAt(w.trialDeadline(task))
		othersNeedSlots := run.DeadlinePassedElseScheduleWake(w.sharedSlotReleaseDeadline(task)) && run.Allocation.Contended.Has(run.FlavorOf(task).ID)
		if pod := run.LatestPod(task); pod.Node == "" && pod.Share.InBatch == pod.Share.IsFirst && (othersNeedSlots || run.DeadlinePassedElseScheduleWake(wrongKueueFlavorDeadline(task)) ||
			(w.mustLeavePool(task) && !run.Suspended()) || run.DeadlinePassedElseScheduleWake(w.spotGiveUpTime(i, task))) {
			run.Withdraw = append(run.Withdraw, run.Pods.Get(pod.Attempt))
		}
	}
}

// updateFallback ends a fallback that an edit has turned off, and begins one for a task that a quota has refused for too long.
func (w *podWithdrawer) updateFallback() {
	run := w.run
	if fallback := run.Status.Fallback; fallback != nil && run.Graph.FallbackAfter[dag.PoolOf(fallback.From)] == nil {
		run.Status.Fallback = nil
	}
	for _, task := range run.Tasks.GraphTasksToRecheck() {
		refusal, refused := run.RefusalOfNextPod(task)
		switch {
		case !refused || task.Phase != v1alpha1.TaskWaiting || refusal.Reason != taskstatus.ReasonQuotaExceeded:
		case run.DeadlinePassedElseScheduleWake(w.fallbackDeadline(task)):
			w.beginFallback(task, refusal.Reason)
		case run.DeadlinePassedElseScheduleWake(w.flavorFallbackDeadline(task)):
			w.giveUpFlavor(task)
		}
	}
	if abandoned := ptr.Deref(run.Status.Fallback, v1alpha1.Fallback{}).From; abandoned != w.abandonedPool || unavailableFlavors(run) != w.abandonedFlavors {
		w.abandonedPool, w.abandonedFlavors = abandoned, unavailableFlavors(run)
		run.Tasks.MarkAllForRecheck()
	}
}

// confirmWithdrawal implements Placer.ConfirmWithdrawal. It checks the same conditions as withdrawPods and remembers nothing, so
// it also works after a restart.
func (w *podWithdrawer) confirmWithdrawal(task *v1alpha1.TaskStatus) bool {
	run, yielded := w.run, w.run.DeadlinePassed(w.sharedSlotReleaseDeadline(task))
	wrongFlavor := run.DeadlinePassed(wrongKueueFlavorDeadline(task))
	if !w.mustLeavePool(task) && !yielded && !wrongFlavor {
		return false
	}
	switch {
	case wrongFlavor && !w.mustLeavePool(task):
		run.Warnf(taskstatus.ReasonWrongFlavor, "Task %s gets a new pod: %s", task.Name, task.Message)
	case !w.specNoLongerAllowsPool(task) && run.DeadlinePassed(w.flavorFallbackDeadline(task)):
		w.giveUpFlavor(task)
	case !w.specNoLongerAllowsPool(task) && !run.DeadlinePassed(w.trialDeadline(task)) && w.canFallBack(task) && (run.Status.Fallback != nil || w.fallsBackFromPool(task)):
		reason := corev1.PodReasonUnschedulable
		if task.Reason == corev1.PodReasonSchedulingGated {
			reason = task.Reason
		}
		w.beginFallback(task, reason)
	case yielded:
		run.Warnf("GaveWay", "Task %s found no node on %s for %s, and queues again behind others: %s", task.Name, run.FlavorOf(task), capacity.LongestWithoutNode, task.Message)
	}
	return true
}

// mustLeavePool reports whether a task that has no node should move to the other pool, or to another flavor.
func (w *podWithdrawer) mustLeavePool(task *v1alpha1.TaskStatus) bool {
	if w.specNoLongerAllowsPool(task) || w.run.DeadlinePassed(w.trialDeadline(task)) || w.run.DeadlinePassed(w.flavorFallbackDeadline(task)) {
		return true
	}
	if i, listed := w.run.Graph.Index(task.Name); listed && unavailableFlavors(w.run).Has(w.run.FlavorOf(task).ID) && !mayKeepFlavor(w.run, i, task) {
		return true
	}
	if fallback := w.run.Status.Fallback; fallback != nil {
		return fallback.From == task.Pool && w.canFallBack(task)
	}
	return w.run.DeadlinePassed(w.fallbackDeadline(task))
}

func (w *podWithdrawer) specNoLongerAllowsPool(task *v1alpha1.TaskStatus) bool {
	i, listed := w.run.Graph.Index(task.Name)
	return listed && !w.run.Graph.Tasks[i].FlavorSet().Has(w.run.FlavorOf(task).ID)
}

func (w *podWithdrawer) canFallBack(task *v1alpha1.TaskStatus) bool {
	graph, pool := w.run.Graph, dag.PoolOf(task.Pool)
	if graph.FallbackAfter[pool] == nil {
		return false
	}
	i, listed := graph.Index(task.Name)
	return listed && graph.Tasks[i].CanRunOn(pool.Other())
}

// beginFallback does nothing if the run has fallen back before. A run abandons at most one pool, so that its plan cannot
// flip back and forth.
func (w *podWithdrawer) beginFallback(task *v1alpha1.TaskStatus, reason string) {
	if w.run.Status.Fallback == nil {
		w.run.Status.Fallback = &v1alpha1.Fallback{
			From: task.Pool, Task: task.Name, Reason: reason, Message: task.Message, At: metav1.NewTime(w.run.Now.Truncate(time.Second)),
		}
	}
}

// fallbackDeadline returns when a blocked task will have waited long enough for the run to abandon its pool, or zero.
func (w *podWithdrawer) fallbackDeadline(task *v1alpha1.TaskStatus) time.Time {
	if task.BlockedSince == nil || !w.fallsBackFromPool(task) {
		return time.Time{}
	}
	return task.BlockedSince.Add(*w.run.Graph.FallbackAfter[dag.PoolOf(task.Pool)] + w.bootTime(task))
}

// trialDeadline returns when a trial that is blocked, or whose pod has no node, is given up. It is zero if there is no such time.
func (w *podWithdrawer) trialDeadline(task *v1alpha1.TaskStatus) time.Time {
	if task.PoolReason != v1alpha1.PoolReasonTrial || (task.BlockedSince == nil && task.Phase != v1alpha1.TaskPending) {
		return time.Time{}
	}
	var bound time.Time
	if !queueingOverridesTrialDeadlines(w.run) {
		bound = plannedTrialDeadline(w.run, task)
	}
	if task.BlockedSince == nil {
		return bound
	}
	patience := trialWaitTimeout + w.bootTime(task)
	if task.Reason == taskpod.ReasonNodeStarting {
		patience += trialNodeStartingTimeout - trialWaitTimeout
	}
	if timeout := w.run.Graph.PendingTimeout; timeout > 0 {
		patience = min(patience, timeout/2)
	}
	giveUpAt := task.BlockedSince.Add(patience)
	if !bound.IsZero() && bound.Before(giveUpAt) {
		return bound
	}
	return giveUpAt
}

// sharedSlotReleaseDeadline returns when an unschedulable pod must give up its slots on a shared pool to other Workflows that wait
// for them. It is zero if the pod need not.
func (w *podWithdrawer) sharedSlotReleaseDeadline(task *v1alpha1.TaskStatus) time.Time {
	if task.BlockedSince == nil || task.Reason == corev1.PodReasonSchedulingGated || !w.run.IsShared(w.run.FlavorOf(task).ID) {
		return time.Time{}
	}
	return task.BlockedSince.Add(capacity.LongestWithoutNode + w.bootTime(task))
}

// wrongKueueFlavorDeadline returns when a pod that Kueue has admitted to the wrong flavor is replaced, or zero.
func wrongKueueFlavorDeadline(task *v1alpha1.TaskStatus) time.Time {
	if task.Reason != taskstatus.ReasonWrongFlavor || task.BlockedSince == nil || task.Attempt > maxWrongFlavors {
		return time.Time{}
	}
	return task.BlockedSince.Add(wrongFlavorTimeout << (task.Attempt - 1))
}

// bootTime returns the part of a pending task's wait for a node that its plan has allowed for.
func (w *podWithdrawer) bootTime(task *v1alpha1.TaskStatus) time.Duration {
	if task.Phase != v1alpha1.TaskPending || task.Reason == corev1.PodReasonSchedulingGated {
		return 0
	}
	return w.run.NodeSupply()[w.run.FlavorOf(task).ID].BootTime
}
