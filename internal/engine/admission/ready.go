package admission

import (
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
	for i, task := range run.Tasks.GraphTasksToRecheck() {
		switch node := &run.Graph.Nodes[i]; {
		case task.Phase != v1alpha1.TaskWaiting:
		case node.Gate != expand.Open || (node.Kind != expand.Pod && node.Kind != expand.Approval) || node.Fingerprint == "":
			taskstatus.SetWaitReason(task, taskstatus.ReasonDependencies)
		case task.Approval != nil:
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
			a.addReadyTaskIfDelaysEnded(i, task)
		}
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

// addReadyTaskIfDelaysEnded adds a task to the ready tasks once three waits have ended: the delays of its inputs from the other
// pool, its retry backoff, and the pause after the API server has refused its pod.
func (a *Admitter) addReadyTaskIfDelaysEnded(i int, task *v1alpha1.TaskStatus) {
	run, flavor := a.run, a.run.FlavorOf(task)
	inputs := run.InputArrivalTimesOf(i)
	// notBefore leaves out the time at which the parents ended, since rounding may have put that time a microsecond into
	// the future.
	notBefore := inputs.UsableOn[flavor.ID.Pool()]
	if task.FinishedAt != nil {
		notBefore = decision.Later(notBefore, task.FinishedAt.Add(taskstatus.Backoff(task.Failures, task.Disruptions)))
	}
	if notBefore.After(run.Now) {
		run.Tasks.RequestDecisionAt(notBefore)
		taskstatus.SetWaitReason(task, taskstatus.ReasonTransferDelay)
		return
	}
	refusal, refused := run.RefusalOfNextPod(task)
	if refused {
		a.free.takeSlot(flavor.ID, run.Graph.Tasks[i].Width(flavor.ID))
		if refusal.RetryAt.After(run.Now) {
			run.Tasks.RequestDecisionAt(refusal.RetryAt)
			return
		}
	}
	a.ready = append(a.ready, readyTask{
		task: i, flavor: flavor, rank: a.placing.Rank(i), holdsSlot: refused, needsSharedSlots: run.IsShared(flavor.ID) && !a.queuesInKueue(i, flavor.ID),
		readyAt: decision.Later(decision.Later(run.Status.StartedAt.Time, inputs.ParentsEnded), notBefore),
	})
}

// queuesInKueue reports whether Kueue, and not Duopool's own queue for shared pools, admits the pod of task i.
func (a *Admitter) queuesInKueue(i int, flavor pools.FlavorID) bool {
	return a.run.KueueAdmits && a.run.HasKueueQueueLabel(i, flavor)
}
