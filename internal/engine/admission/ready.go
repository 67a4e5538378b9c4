package admission

import (
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/engine/taskstore"
	"github.com/duopool/duopool/internal/engine/transfers"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/pools"
)

// findReadyTasks goes through the tasks that this decision rechecks, and collects those that need only a slot, or room under a
// parallelism, in order to start. Each other waiting task gets the reason why it waits. pauseReason says why no task may start,
// or is empty.
func (a *Admitter) findReadyTasks(pauseReason string) {
	run := a.run
	mainTasksStopped := !run.Tasks.AnyRemovedTaskHasBusyPod() && run.Tasks.CountWithTrait(taskstore.BusyMain) == 0 && !run.ReadingStoppedPod
	inBatches := map[plannedBatch][]int32{}
	for i, task := range run.Tasks.GraphTasksToRecheck() {
		switch node := &run.Graph.Nodes[i]; {
		case task.Phase != v1alpha1.TaskWaiting:
		case node.Gate != expand.Open || (node.Kind != expand.Pod && node.Kind != expand.Approval) || node.Fingerprint == "":
			taskstatus.SetWaitReason(task, taskstatus.ReasonDependencies)
		case task.Approval != nil:
		case node.BatchedFanOut() != nil && run.Tasks.HasBusyPod(i):
			taskstatus.SetWaitReason(task, taskstatus.ReasonAwaitingBatch)
			run.Tasks.RecheckInNextDecision(i)
		case run.Tasks.HasBusyPod(i) || (node.Finally && !mainTasksStopped):
			taskstatus.SetWaitReason(task, taskstatus.ReasonOldPodStopping)
			run.Tasks.RecheckInNextDecision(i)
		case pauseReason != "":
			taskstatus.SetWaitReason(task, pauseReason)
		case node.Kind == expand.Approval:
			a.lifecycle.OpenApproval(i)
		case a.cache.IsLookingUp(i):
			taskstatus.SetWaitReason(task, taskstatus.ReasonCheckingCache)
		case a.checkInputFiles(i, task):
			readyAt := a.readyTimeOf(i)
			if !a.haveWaitsEnded(i, task, readyAt) {
				break
			}
			if batch, found := a.plannedBatchOf(i); found {
				inBatches[batch] = append(inBatches[batch], int32(i))
			} else {
				a.ready = append(a.ready, a.newReadyTask(i, readyAt))
			}
		}
	}
	if len(inBatches) > 0 {
		a.addReadyBatches(inBatches)
	}
}

func (a *Admitter) checkInputFiles(i int, task *v1alpha1.TaskStatus) (allPresent bool) {
	inputs := a.files.InputFilesStateOf(i)
	if inputs == (transfers.InputFilesState{}) {
		return true
	}
	taskstatus.SetReason(task, taskstatus.ReasonTransferring, inputs.Message)
	// An input can never reach the task's pool. The task is requeued so that package lifecycle fails it in this
	// decision.
	if inputs.Failure != "" {
		a.run.Tasks.RecheckInThisDecision(i)
	}
	return false
}

// readyTime says from when a task may start.
type readyTime struct {
	// notBefore is the end of the delays of the task's inputs from the other pool, and of its retry backoff. It leaves out parentsEnded,
	// since rounding may have put that time a microsecond into the future.
	notBefore, parentsEnded time.Time
}

func (a *Admitter) readyTimeOf(i int) readyTime {
	task, inputs := &a.run.Tasks.Statuses()[i], a.run.InputArrivalTimesOf(i)
	at := readyTime{inputs.UsableOn[a.run.FlavorOf(task).ID.Pool()], inputs.ParentsEnded}
	if task.FinishedAt != nil {
		at.notBefore = decision.Later(at.notBefore, task.FinishedAt.Add(taskstatus.Backoff(task.Failures, task.Disruptions)))
	}
	return at
}

// haveWaitsEnded reports whether a task's delays and backoff have ended, and also the pause after the API server has refused its pod.
func (a *Admitter) haveWaitsEnded(i int, task *v1alpha1.TaskStatus, at readyTime) bool {
	run, flavor := a.run, a.run.FlavorOf(task)
	if at.notBefore.After(run.Now) {
		run.Tasks.RequestDecisionAt(at.notBefore)
		taskstatus.SetWaitReason(task, taskstatus.ReasonTransferDelay)
		return false
	}
	refusal, refused := run.RefusalOfNextPod(task)
	if !refused {
		return true
	}
	a.free.takeSlot(flavor.ID, run.Graph.Tasks[i].Width(flavor.ID))
	run.Tasks.RequestDecisionAt(refusal.RetryAt)
	return !refusal.RetryAt.After(run.Now)
}

func (a *Admitter) newReadyTask(i int, at readyTime) readyTask {
	run, task := a.run, &a.run.Tasks.Statuses()[i]
	flavor := run.FlavorOf(task)
	_, refused := run.RefusalOfNextPod(task)
	return readyTask{
		task: i, flavor: flavor, rank: a.placing.Rank(i), holdsSlot: refused, needsSharedSlots: run.IsShared(flavor.ID) && !a.queuesInKueue(i, flavor.ID),
		readyAt: decision.Later(decision.Later(run.Status.StartedAt.Time, at.parentsEnded), at.notBefore),
	}
}

// queuesInKueue reports whether Kueue, and not Duopool's own queue for shared pools, admits the pod of task i.
func (a *Admitter) queuesInKueue(i int, flavor pools.FlavorID) bool {
	return a.run.KueueAdmits && a.run.HasKueueQueueLabel(i, flavor)
}
