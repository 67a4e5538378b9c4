package lifecycle

import (
	"cmp"
	"slices"

	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

// LargeRunFinishedPods is the default of maxFinishedPods in a large run.
const LargeRunFinishedPods = 1000

// CleanUp decides which pods to release and to delete, and whether the Workflow itself has expired.
//
// To release a pod is to remove Duopool's finalizer, and every pod whose attempt has ended is released. Such a pod is
// also deleted if something in it still runs, as a sidecar or a stopped attempt does, or if an edit has outdated it. The
// other pods stay for their logs, up to maxFinishedPods and the quota.
func CleanUp(run *decision.Draft) {
	var batches batchSet
	for i, task := range run.Tasks.TasksToRecheck() {
		if batches.addBatchesOf(run, task.Name); cleanUpPodsOf(run, task.Name, task) {
			run.Tasks.RecheckInNextDecision(i)
		}
	}
	for name := range run.Tasks.RemovedTasksWithPods() {
		batches.addBatchesOf(run, name)
		cleanUpPodsOf(run, name, nil)
	}
	for _, batch := range batches.list {
		cleanUpBatch(run, batch)
	}
	applyMaxFinishedPods(run)
	freePodQuota(run)
	run.Expired = run.DeadlinePassedElseScheduleWake(decision.ExpiresAt(run.Workflow, &run.Status))
}

// cleanUpPodsOf cleans up after the task with this name. task is nil if the status has no such task.
func cleanUpPodsOf(run *decision.Draft, name string, task *v1alpha1.TaskStatus) (needsAnotherLook bool) {
	for _, pod := range run.Pods.OfTask(name) {
		if run.Pods.BatchIn(pod) != nil {
			continue
		}
		if pod.Signal != "" && !pod.Deleted() {
			run.Signal, needsAnotherLook = append(run.Signal, pod), true
		}
		run.Pods.SetRetainedForLogs(pod, false)
		outdated := task == nil || (task.Generation != pod.Attempt.Generation && !hasLogsOfOtherItems(run, pod))
		if !outdated && slices.Contains(taskstatus.ActiveAttempts(task), pod.Attempt) {
			continue
		}
		if pod.HasFinalizer && (task == nil || !mayStillSucceed(run, task, pod)) {
			run.Release = append(run.Release, pod)
		}
		switch {
		case pod.Deleted(), pod.Object != nil && pod.Object.Keep:
		case pod.Busy || outdated || run.Pods.IsMarkedForDeletion(pod):
			run.Delete = append(run.Delete, pod)
		default:
			run.Pods.SetRetainedForLogs(pod, true)
		}
	}
	// An orphan is a running pod that has lost its owner. It is deleted, because nothing would record its outcome. Its
	// task gets a new pod once the orphan has stopped.
	for _, pod := range run.Pods.OrphansOf(name) {
		needsAnotherLook = true
		if pod.Busy && !pod.Deleted() && task != nil {
			run.Delete = append(run.Delete, pod)
		}
	}
	return needsAnotherLook
}

// mayStillSucceed reports whether a pod was told to stop, and its true outcome is not known yet.
func mayStillSucceed(run *decision.Draft, task *v1alpha1.TaskStatus, pod *taskpod.Pod) bool {
	return taskstatus.WasStopped(task) && pod.Attempt == taskstatus.LatestAttempt(task) && (pod.Busy || slices.Contains(run.Fetch, pod))
}

func applyMaxFinishedPods(run *decision.Draft) {
	spec := &run.Workflow.Spec
	if run.Pipeline != nil {
		spec = run.Pipeline.Spec
	} else if spec.From != "" && spec.MaxFinishedPods == nil {
		return // The Workflow's template has not been read, and it may ask to keep more pods.
	}
	limit := cmp.Or(spec.MaxFinishedPods, run.MaxFinishedPods)
	if limit == nil && !decision.IsLargeRun(run.Tasks.Len()) {
		return
	}
	for _, pod := range run.Pods.RetainedPodsInDeletionOrder(run.Pods.CountRetainedForLogs() - int(ptr.Deref(limit, LargeRunFinishedPods))) {
		run.Pods.MarkForDeletion(pod)
		run.Delete = append(run.Delete, pod)
	}
}

// freePodQuota deletes finished pods if they keep a quota on count/pods from admitting new pods.
func freePodQuota(run *decision.Draft) {
	overQuota, refused := 0, 0
	for attempt, refusal := range run.Refusals {
		i, found := run.Tasks.Find(attempt.Task)
		if !found || refusal.PodsOverQuota == 0 {
			continue
		}
		if task := run.Tasks.Get(i); attempt.Transfer != "" || (task.Phase == v1alpha1.TaskWaiting && attempt == taskstatus.NextAttempt(&task)) {
			overQuota, refused = max(overQuota, refusal.PodsOverQuota), refused+1
		}
	}
	if refused == 0 || overQuota > run.Pods.CountRetainedForLogs() {
		return
	}
	finished := run.Pods.RetainedPodsInDeletionOrder(overQuota + refused - 1)
	run.Delete, run.FreedQuota = append(run.Delete, finished...), true
	run.Eventf("FreedQuota", "Deleting %d finished pods, and their logs, to stay within the quota on count/pods", len(finished))
}
