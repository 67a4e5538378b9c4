package lifecycle

import (
	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
)

// leaveBatch makes an item wait again whose pod has ended before its turn. That costs the item nothing. pod is nil if it has vanished.
func (l *Lifecycle) leaveBatch(task *v1alpha1.TaskStatus, pod *taskpod.Pod) {
	if pod != nil {
		l.placing.ConfirmWithdrawal(task, pod)
	}
	// An item that may have run all the same needs a new number, since its files are stored by that.
	if pod != nil && pod.Share.Certain {
		task.Attempt--
	}
	taskstatus.ResetToWaiting(task)
	taskstatus.SetBatchPod(task, "")
}

// batchSet lists batches once each, in the order in which they were added.
type batchSet struct {
	list   []*taskpod.Batch
	listed sets.Set[*taskpod.Batch]
}

func (s *batchSet) addBatchesOf(run *decision.Draft, task string) {
	for batch := range run.Pods.BatchesOf(task) {
		if s.listed == nil {
			s.listed = sets.New[*taskpod.Batch]()
		}
		if !s.listed.Has(batch) {
			s.list = append(s.list, batch)
			s.listed.Insert(batch)
		}
	}
}

// batchDemand says what the tasks still want of a batch's pod.
type batchDemand struct {
	// awaited is true if some member's attempt is under way. mayStillSucceed is true if one was told to stop, and has no result.
	awaited, mayStillSucceed bool
	// unwanted is true if the pod would yet run an attempt that has been given up.
	unwanted bool
	// current is true unless edits have outdated all members.
	current bool
}

func demandFor(run *decision.Draft, batch *taskpod.Batch) (d batchDemand) {
	for n, member := range batch.Members {
		i, found := run.Tasks.Find(member.Task)
		if !found || run.Tasks.Statuses()[i].Generation != member.Generation {
			d.unwanted = d.unwanted || !batch.HasResult(n)
			continue
		}
		task := &run.Tasks.Statuses()[i]
		isLatest := task.Attempt == member.Number && taskstatus.BatchPodOf(task, member.Number) == batch.Pod.Name
		if d.current = true; isLatest && taskstatus.Active(task) && !taskstatus.Exporting(task) {
			d.awaited = true
		} else if !batch.HasResult(n) {
			// After a restart, a result that the status holds may not have been read again yet.
			d.unwanted = d.unwanted || !hasEndedInPod(task, member.Number)
			d.mayStillSucceed = d.mayStillSucceed || (isLatest && taskstatus.WasStopped(task))
		}
	}
	return d
}

// hasEndedInPod reports whether an attempt of a task has come to an end of its own, and was not given up by the controller.
func hasEndedInPod(task *v1alpha1.TaskStatus, attempt int32) bool {
	if failure := task.LastFailure; failure != nil && failure.Attempt == attempt {
		return failure.Reason != taskstatus.ReasonPendingTimeout
	}
	return task.Attempt == attempt && (task.Phase == v1alpha1.TaskSucceeded || task.Phase == v1alpha1.TaskFailed || task.Kept || task.Files != nil)
}

// cleanUpBatch is CleanUp for the pod of a batch. One item cannot be taken out of a pod, so the whole pod is stopped for it.
func cleanUpBatch(run *decision.Draft, batch *taskpod.Batch) {
	pod, d := batch.Pod, demandFor(run, batch)
	run.Pods.SetRetainedForLogs(pod, false)
	// The runner ends by itself a moment after its last result.
	runs := pod.Busy && pod.State <= taskpod.Running
	if pod.HasFinalizer && !d.awaited && (!runs || d.unwanted) && (!d.mayStillSucceed || batch.IsSettled()) {
		run.Release = append(run.Release, pod)
	}
	switch {
	case pod.Deleted():
	case runs && d.unwanted:
		run.Delete = append(run.Delete, pod)
	case runs || d.awaited:
	case pod.Busy || !d.current || run.Pods.IsMarkedForDeletion(pod):
		run.Delete = append(run.Delete, pod)
	default:
		run.Pods.SetRetainedForLogs(pod, true)
	}
}

// hasLogsOfOtherItems reports whether a pod that has ended is still that of some item after its first. Only the items nearby are looked at.
func hasLogsOfOtherItems(run *decision.Draft, pod *taskpod.Pod) bool {
	first, _ := run.Tasks.Find(pod.Attempt.Task)
	nearby := run.Tasks.Statuses()[first:min(first+dag.MaxBatchItems, run.Tasks.Len())]
	for i := range nearby {
		if nearby[i].Batch.Pod == pod.Name {
			return true
		}
	}
	return false
}
