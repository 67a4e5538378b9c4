package decide

import (
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
)

const reasonGated = corev1.PodReasonSchedulingGated

// withdrawPods asks for the deletion of each pod that has no node and should leave its pool: an
// edit has taken that pool from its task, or the run gives the pool up for having waited too long. It
// does the same for one that keeps a shared pool's slots from others.
//
// A pod is withdrawn only if it has not changed since it was seen without a node, and the API
// server binds no deleted pod. So a task never runs on both pools.
func (r *run) withdrawPods() {
	if f := r.status.Fallback; f != nil && r.graph.FallbackAfter[dag.PoolOf(f.From)] == nil {
		r.status.Fallback = nil
	}
	for _, task := range r.visitListed() {
		if refusal, refused := r.refusal(task); refused && task.Phase == v1alpha1.TaskWaiting && refusal.Reason == ReasonQuotaExceeded {
			r.requeueAt(r.fallbackDeadline(task))
			if r.mustFallBack(task) {
				r.giveUpPool(task, refusal.Reason)
			}
		}
	}
	if avoided := ptr.Deref(r.status.Fallback, v1alpha1.Fallback{}).From; avoided != r.index.runWide.avoided {
		r.index.runWide.avoided = avoided
		r.focusOnAll()
	}
	for _, task := range r.visitListed() {
		if task.Phase == v1alpha1.TaskPending {
			r.requeueAt(r.fallbackDeadline(task))
			r.requeueAt(r.giveWayDeadline(task))
			if pod := r.pod(LatestAttempt(task)); (r.mustWithdraw(task, pod) && !r.suspended()) || (r.mayGiveWay(task, pod) && r.Standing.Contended[dag.PoolOf(task.Pool)]) {
				r.out.Withdraw = append(r.out.Withdraw, pod)
			}
		}
	}
}

func (r *run) mustWithdraw(task *v1alpha1.TaskStatus, pod *taskpod.Pod) bool {
	return pod.Node == "" && (r.lostItsPool(task) || r.passed(r.trialDeadline(task)) || r.mustFallBack(task))
}

// giveWayDeadline returns when a pod that no node fits has kept a shared pool's slots for long enough, or zero.
func (r *run) giveWayDeadline(task *v1alpha1.TaskStatus) time.Time {
	if task.BlockedSince == nil || task.Reason == reasonGated || !r.shared(dag.PoolOf(task.Pool)) {
		return time.Time{}
	}
	return task.BlockedSince.Add(capacity.LongestWithoutNode)
}

func (r *run) mayGiveWay(task *v1alpha1.TaskStatus, pod *taskpod.Pod) bool {
	return pod.Node == "" && r.passed(r.giveWayDeadline(task))
}

func (r *run) lostItsPool(task *v1alpha1.TaskStatus) bool {
	i, known := r.graph.Index(task.Name)
	return known && !r.graph.Tasks[i].RunsOn(dag.PoolOf(task.Pool))
}

// mustFallBack reports whether a task that has no node should move to the other pool.
func (r *run) mustFallBack(task *v1alpha1.TaskStatus) bool {
	// A run gives up one pool at most, so its plan cannot flip back and forth.
	if f := r.status.Fallback; f != nil {
		return f.From == task.Pool && r.canFallBack(task)
	}
	return r.passed(r.fallbackDeadline(task))
}

func (r *run) canFallBack(task *v1alpha1.TaskStatus) bool {
	pool := dag.PoolOf(task.Pool)
	if r.graph.FallbackAfter[pool] == nil {
		return false
	}
	i, known := r.graph.Index(task.Name)
	return known && r.graph.Tasks[i].RunsOn(pool.Other())
}

// fallbackDeadline returns when a blocked task will have waited long enough to give its pool up, or zero.
func (r *run) fallbackDeadline(task *v1alpha1.TaskStatus) time.Time {
	if task.BlockedSince == nil || r.status.Fallback != nil || !r.canFallBack(task) {
		return time.Time{}
	}
	return task.BlockedSince.Add(*r.graph.FallbackAfter[dag.PoolOf(task.Pool)])
}

// recordWithdrawal reopens a task whose pod was withdrawn, at no cost to its budgets.
func (r *run) recordWithdrawal(task *v1alpha1.TaskStatus) {
	if !r.lostItsPool(task) && !r.passed(r.trialDeadline(task)) && r.canFallBack(task) {
		reason := "Unschedulable"
		if task.Reason == reasonGated {
			reason = reasonGated
		}
		r.giveUpPool(task, reason)
	} else if r.passed(r.giveWayDeadline(task)) {
		r.eventf(true, "GaveWay", "Task %s found no node on pool %s for %s, and queues again behind others: %s", task.Name, task.Pool, capacity.LongestWithoutNode, task.Message)
	}
	r.endAttempt(task, v1alpha1.TaskWaiting, v1alpha1.AttemptStopped, r.now())
	reopen(task)
}

func (r *run) giveUpPool(task *v1alpha1.TaskStatus, reason string) {
	if r.status.Fallback == nil {
		r.status.Fallback = &v1alpha1.Fallback{
			From: task.Pool, Task: task.Name, Reason: reason, Message: task.Message, At: metav1.NewTime(r.Now.Truncate(time.Second)),
		}
	}
}
