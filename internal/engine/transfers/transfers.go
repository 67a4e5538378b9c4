// Package transfers decides which files must be copied to the other pool's store or exported, and follows the pods
// that do so.
//
// A transfer keeps to the same rules as a task. Its pod's name follows from the status, it begins when that pod is
// seen, and a finalizer keeps the pod until its outcome is stored.
package transfers

import (
	"cmp"
	"slices"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/engine/taskstore"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
)

// MaxPods is how many transfer pods a Workflow may have at once.
const MaxPods = 16

// Manager runs the transfers of one run.
type Manager struct {
	run *decision.Draft
	// version is the task store's Version for which the fields consumers and throttled were built. Both hold task indexes,
	// which may change with the Version.
	version int
	// consumers has, for each task, the tasks that read its files. It is nil until it is needed.
	consumers map[int][]fileConsumer
	// throttled has the tasks with a transfer that waits only because of MaxPods.
	throttled taskstore.OrderedSet
	// pods counts, during StartTransfers, the transfer pods that exist or have been asked for.
	pods int
}

// New returns the Manager of a run.
func New(run *decision.Draft) *Manager { return &Manager{run: run} }

func (m *Manager) resetIfTasksReindexed() {
	if version := m.run.Tasks.IndexGeneration(); m.version != version {
		m.version, m.consumers, m.throttled = version, nil, taskstore.OrderedSet{}
	}
}

// StartTransfers asks for the pods of all exports, and of a copy of each file that a waiting task needs on the other pool.
// It stops the copies that no task can need any more.
func (m *Manager) StartTransfers() {
	if m.run.Status.StorageID == "" {
		return
	}
	tasks := m.run.Tasks
	m.resetIfTasksReindexed()
	m.markProducersForRecheck()
	m.pods = 0
	needed := map[int][]taskstatus.TransferRef{}
	for i, task := range tasks.TasksToRecheck() {
		if task.Files != nil {
			needed[i] = m.neededTransfers(i, task)
			m.stopUnneededAndCountPods(i, task, needed[i])
		}
	}
	var changed []int
	for i, task := range tasks.GraphTasksToRecheck() {
		m.throttled.SetMembership(i, false)
		filesBefore := task.Files
		for _, ref := range needed[i] {
			m.startTransfer(i, ref)
		}
		if task.Files != filesBefore {
			changed = append(changed, i)
		}
	}
	m.MarkConsumersForRecheck(changed)
	// Some of the transfers that waited because of MaxPods were no longer needed, which leaves room for the next ones.
	for _, i := range m.throttled.First(MaxPods - m.pods) {
		tasks.RecheckInThisDecision(i)
	}
}

// neededTransfers returns the transfers of task i that should be under way. It adds any new copy to the task's status.
func (m *Manager) neededTransfers(i int, task *v1alpha1.TaskStatus) (needed []taskstatus.TransferRef) {
	if taskstatus.Exporting(task) {
		needed = taskstatus.Transfers(task)
		// After a retry request, an export may be all that is left to do. So an export also sets the run's start time.
		m.run.Status.StartedAt = cmp.Or(m.run.Status.StartedAt, m.run.NowForStatus())
	}
	for n, file := range *task.Files {
		if store := m.storeNeedingCopy(i, &file); store != "" {
			ref := taskstatus.TransferRef{Task: task, FileIndex: n}
			if transfer := ref.Get(); transfer.Store != store {
				ref.Set(v1alpha1.Transfer{Phase: v1alpha1.TaskWaiting, Store: store, Attempt: transfer.Attempt})
			}
			needed = append(needed, ref)
		}
	}
	return needed
}

// stopUnneededAndCountPods stops a task's active transfers that can no longer be needed, and counts the pods of the others. A
// copy that is not needed just now goes on, as long as a new plan could need it again.
func (m *Manager) stopUnneededAndCountPods(i int, task *v1alpha1.TaskStatus, needed []taskstatus.TransferRef) {
	for _, ref := range taskstatus.Transfers(task) {
		switch {
		case !taskstatus.TransferActive(ref.Get()):
		case !slices.Contains(needed, ref) && (ref.Export || m.run.HaltReason != "" || m.run.Tasks.CountWithTrait(taskstore.Waiting) == 0):
			resetTransfer(ref)
		default:
			m.pods++
			m.run.Tasks.RecheckInNextDecision(i)
		}
	}
}

// resetTransfer makes a transfer wait for a new pod, with no backoff.
func resetTransfer(ref taskstatus.TransferRef) {
	old := ref.Get()
	ref.Set(v1alpha1.Transfer{Phase: v1alpha1.TaskWaiting, Store: old.Store, Attempt: old.Attempt})
}

// startTransfer asks for the pod of a transfer that waits, once its backoff has ended and MaxPods allows.
func (m *Manager) startTransfer(producer int, ref taskstatus.TransferRef) {
	run, transfer, file := m.run, ref.Get(), ref.File()
	if transfer.Phase != v1alpha1.TaskWaiting {
		return
	}
	from, configured := m.storeByID(file.Store)
	if !configured && ref.Export {
		transfer.Phase, transfer.Message = v1alpha1.TaskFailed, "it is in a store that neither pool has now"
		ref.Set(transfer)
		run.Tasks.RecheckInThisDecision(producer)
	}
	if !configured || run.Suspended() || !m.checkBackoffAndPodRefusal(producer, ref) {
		return
	}
	if m.pods >= MaxPods {
		m.throttled.SetMembership(producer, true)
		return
	}
	m.pods++
	run.Tasks.RecheckInNextDecision(producer)
	request := run.BasePodRequest()
	request.Task, _ = run.Graph.TaskForAttempt(producer, taskstatus.LatestAttempt(ref.Task)) // That attempt has run, so its expressions are valid.
	request.Attempt, request.Pool = ref.Attempt(transfer.Attempt+1), v1alpha1.PoolA
	request.Transfer = &taskpod.TransferRequest{UploadRef: taskstatus.FileRef(ref.Task, &file), File: file, From: from}
	if !ref.Export {
		request.Transfer.To, _ = m.storeByID(transfer.Store)
	}
	run.Create = append(run.Create, decision.PodToCreate{BuildRequest: request, ReadyAt: run.Now})
}

// checkBackoffAndPodRefusal reports whether a waiting transfer's backoff has ended. It fails the transfer if the API server keeps
// refusing its pod.
func (m *Manager) checkBackoffAndPodRefusal(producer int, ref taskstatus.TransferRef) (mayStart bool) {
	run, transfer := m.run, ref.Get()
	var notBefore time.Time
	if transfer.FinishedAt != nil {
		notBefore = transfer.FinishedAt.Add(taskstatus.Backoff(0, transfer.Disruptions))
	}
	if refusal, refused := run.Refusals[ref.Attempt(transfer.Attempt+1)]; refused {
		transfer.Message, notBefore = refusal.Reason+": "+refusal.Message, refusal.RetryAt
		if refusal.RetryAt.IsZero() || (run.DeadlinePassed(run.PodStartDeadline(refusal.Since)) && !refusal.InDoubt) {
			transfer.Phase, transfer.Attempt, transfer.FinishedAt = v1alpha1.TaskFailed, transfer.Attempt+1, run.NowForStatus()
			run.Tasks.RecheckInThisDecision(producer)
		}
		ref.Set(transfer)
	}
	run.Tasks.RequestDecisionAt(notBefore)
	return transfer.Phase != v1alpha1.TaskFailed && !notBefore.After(run.Now)
}

// RetryFailed gives every failed transfer another chance.
func (m *Manager) RetryFailed() {
	m.run.Tasks.MarkAllForRecheck()
	for _, task := range m.run.Tasks.TasksToRecheck() {
		for _, ref := range taskstatus.Transfers(task) {
			if ref.Get().Phase == v1alpha1.TaskFailed {
				resetTransfer(ref)
			}
		}
	}
}

func (m *Manager) storeByID(id string) (_ dag.Store, configured bool) {
	stores := m.run.Graph.Stores
	i := slices.IndexFunc(stores[:], func(s dag.Store) bool { return s.ID == id })
	return stores[max(i, 0)], i >= 0
}
