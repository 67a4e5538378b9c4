// Package admission decides which ready tasks start now, and tells every other waiting task what it waits for.
//
// Free slots go at once to the ready tasks with the lowest ranks. No slot is reserved for a task that is not ready, so
// wrong durations cannot lead to a deadlock. Package dispatch implements that rule, and the planner and the forecast use
// it too.
package admission

import (
	"maps"
	"time"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/engine/taskstore"
	"github.com/duopool/duopool/internal/engine/transfers"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/spec/pools"
)

// TaskPlanSource tells the Admitter what the plan intends for each task. Package placing documents the methods.
type TaskPlanSource interface {
	PlacementPending() bool
	Rank(task int) int64
	ExpectedDurationAndStart(task int) (duration time.Duration, startAt time.Time)
	CanMoveElsewhere(task int) bool
	SetPlannedDuration(task int)
}

// InputFileLocator tells the Admitter where a task's input files are stored. Package transfers documents the methods.
type InputFileLocator interface {
	InputFilesStateOf(task int) transfers.InputFilesState
	InputLocations(task int) map[taskpod.FileID]runner.UploadRef
}

// Lifecycle deals with the ready tasks that get no pod. Package lifecycle documents the methods.
type Lifecycle interface {
	FailForExpression(task int, err *field.Error)
	FailForLockCycle(task int, message string)
	OpenApproval(task int)
}

// ResultCache says whether a task must compute its result. Package caching documents the methods.
type ResultCache interface {
	IsLookingUp(task int) bool
	ClaimResult(task int) (whyNot string)
}

// NodeSlotCounter knows how many nodes of the autoscaled pools the run may have. Package scaling documents the method.
type NodeSlotCounter interface {
	NodeSlotUsage(flavor pools.FlavorID) (limit, held int)
}

// SharedSlotLedger gives out the slots of the shared pools.
type SharedSlotLedger interface {
	// RequestSlots asks for the shared pools' slots for a run's ready tasks. It returns which of them have been given slots,
	// and where the others are in the queue.
	RequestSlots(request *capacity.SlotRequest) map[naming.Attempt]capacity.QueuePosition
}

// Admitter starts the tasks of one run. A decision calls RecheckFrontOfWaitLists, SelectReadyTasks, AcquireSharedSlots and
// StartSelectedTasks in this order, more than once if a task is requeued, and then LockClaims and PutUnstartedTasksOnWaitLists.
type Admitter struct {
	run       *decision.Draft
	placing   TaskPlanSource
	files     InputFileLocator
	lifecycle Lifecycle
	cache     ResultCache
	nodes     NodeSlotCounter
	ledger    SharedSlotLedger
	// version is the task store's Version for which the next four fields were built. They hold task indexes, which
	// may change with the Version.
	version   int
	waitLists waitLists
	permits   parallelismPermitTracker
	// usingLocks has the tasks that have locks, or are in a graph that has, and whose pod may be running.
	usingLocks taskstore.OrderedSet
	// batches has the items of each batch, in order.
	batches map[plannedBatch][]int32

	// ready has the tasks that SelectReadyTasks has found, and free is how many of them the run's own limits let start.
	ready []readyTask
	free  remainingLimits
	// positions is the latest answer to the run's request for shared slots: which tasks have slots, and where the others are in
	// the queue. selection says which ready tasks start, given that answer.
	positions map[naming.Attempt]capacity.QueuePosition
	selection tasksToStartOrHold
	// unplaceable has the ready tasks that no pool can ever take.
	unplaceable []int
}

// readyTask is a ready task. To start, it needs only a slot, or room under the parallelism of its fan-out.
type readyTask struct {
	task    int
	flavor  *pools.Flavor
	rank    int64
	readyAt time.Time
	// needsSharedSlots is true if the task needs the slots of a shared pool.
	needsSharedSlots bool
	// holdsSlot is true if the request to create the task's pod has failed. The task keeps its slot, because the pod may
	// have been created all the same.
	holdsSlot bool
	// others are the further items of the batch that the task is the first of.
	others []int32
}

// New returns the Admitter of a run. ledger is only used if a pool is shared.
func New(run *decision.Draft, placing TaskPlanSource, files InputFileLocator, lifecycle Lifecycle, cache ResultCache, nodes NodeSlotCounter, ledger SharedSlotLedger) *Admitter {
	return &Admitter{run: run, placing: placing, files: files, lifecycle: lifecycle, cache: cache, nodes: nodes, ledger: ledger}
}

// SelectReadyTasks finds the ready tasks, and selects those that could start or should ask for a shared pool's slots.
func (a *Admitter) SelectReadyTasks() {
	run := a.run
	a.ready, a.unplaceable, a.selection = nil, nil, tasksToStartOrHold{}
	if run.Allocation != nil {
		a.positions = run.Allocation.Positions
	}
	pause := a.pauseReason()
	// Nothing keeps track of which tasks wait for a plan or for the Workflow's locks, so the next decision must recheck all tasks.
	if pause == taskstatus.ReasonPlanning || pause == taskstatus.ReasonAwaitingLock {
		run.Tasks.MarkAllForRecheck()
		run.Tasks.RecheckAllInNextDecision()
	}
	a.recheckWholeBatches()
	a.syncWaitListsAndPermits()
	a.free = a.newRemainingLimits()
	if run.Tasks.CountWithTrait(taskstore.Waiting) > 0 {
		if run.Status.StartedAt == nil && pause == "" {
			run.Status.StartedAt = run.NowForStatus()
		}
		a.findReadyTasks(pause)
	}
	a.selection = a.decideWhichTasksStart()
}

// AcquireSharedSlots asks the shared pools for the slots of the tasks that SelectReadyTasks has selected, and selects again
// with the answer. A task that gets its slots uses up some of the run's own limits, which may change what the run should ask
// for.
func (a *Admitter) AcquireSharedSlots() {
	const maxRounds = 3
	for round := 0; round < maxRounds && len(a.selection.requested) > 0; round++ {
		positions := a.ledger.RequestSlots(a.SharedSlotRequest())
		if maps.Equal(positions, a.positions) {
			return
		}
		a.positions = positions
		a.selection = a.decideWhichTasksStart()
	}
}

// StartSelectedTasks adds the pods of the selected tasks to the decision, and writes into each other ready task's status why it
// waits.
func (a *Admitter) StartSelectedTasks() {
	tasks, queued, bytes := a.run.Tasks, pools.PerFlavor[int]{}, newPodByteBudget(a.run)
	for _, v := range a.selection.verdicts {
		switch v.outcome {
		case starts:
			tasks.RecheckInNextDecision(v.task)
			a.createPod(v.readyTask, bytes)
		case throttled:
			tasks.RecheckInNextDecision(v.task)
			taskstatus.SetWaitReason(tasks.Edit(v.task), taskstatus.ReasonPendingPods)
		case tooWide:
			tasks.RecheckInNextDecision(v.task)
			a.setTooWideStatus(v.readyTask)
		case queues:
			queued[v.flavor.SlotsOf]++
			a.setQueuedStatus(v, queued[v.flavor.SlotsOf])
		case heldBack:
			taskstatus.SetWaitReason(tasks.Edit(v.task), v.reason)
		case awaitsLocks:
			a.setAwaitsLocksStatus(v)
		case awaitsResult:
			tasks.RecheckInNextDecision(v.task)
			taskstatus.SetReason(tasks.Edit(v.task), taskstatus.ReasonAwaitingCachedResult, v.message)
		}
	}
	// Some tasks that were next on a wait list have turned out to lack something else, which leaves room for those behind them.
	a.takeFromWaitLists(&a.selection.left, tasks.RecheckInThisDecision)
}

// PutUnstartedTasksOnWaitLists puts the ready tasks that did not start on their wait lists.
func (a *Admitter) PutUnstartedTasksOnWaitLists() {
	for _, v := range a.selection.verdicts {
		if v.belongsOnWaitList() {
			key := a.waitListKeyOf(v.readyTask)
			key.locks = v.awaited
			a.waitLists.add(key, v.task, v.rank, a.run.Graph.Tasks[v.task].Width(v.flavor.ID))
		}
	}
	a.ready, a.selection, a.positions = nil, tasksToStartOrHold{}, nil
}

// TasksTooWideForAnyPool returns the ready tasks that need more slots than any of their pools can ever give.
func (a *Admitter) TasksTooWideForAnyPool() []int { return a.unplaceable }

// pauseReason returns why no task may start just now, or "".
func (a *Admitter) pauseReason() string {
	switch {
	case a.run.Suspended():
		return taskstatus.ReasonSuspended
	case a.run.AwaitsWorkflowLocks():
		return taskstatus.ReasonAwaitingLock
	case a.placing.PlacementPending():
		return taskstatus.ReasonPlanning
	}
	return ""
}
