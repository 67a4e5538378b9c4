// Package admission decides which ready tasks start now, and tells every other waiting task what it waits for.
//
// Free slots go at once to the ready tasks with the lowest ranks. No slot is kept for a task that is not ready, so wrong
// durations cannot lead to a deadlock. The rule itself is package dispatch's, which the planner and the forecast also use.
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
	"github.com/duopool/duopool/placement"
)

// Placing knows the plan. Package placing documents the methods.
type Placing interface {
	Undecided() bool
	Rank(task int) int64
	Expectation(task int) (duration time.Duration, startAt time.Time)
	CanMoveToOtherPool(task int) bool
	ShowEstimate(task int)
}

// Files knows where the files are that a task reads. Package transfers documents the methods.
type Files interface {
	InputsOf(task int) transfers.InputState
	Locations(task int) map[taskpod.FileID]runner.Ref
}

// Lifecycle fails a task whose pod cannot be built.
type Lifecycle interface {
	FailForExpression(task int, err *field.Error)
}

// Nodes knows how many nodes of the autoscaled pools the run may have. Package scaling documents the method.
type Nodes interface {
	Slots(pool placement.Pool) (limit, held int)
}

// Ledger gives out the slots of the shared pools.
type Ledger interface {
	// Grant reports a run's ready tasks, and returns which of them have slots and where the others are in the queue.
	Grant(request *capacity.Request) map[naming.Attempt]capacity.Position
}

// Admitter starts the tasks of one run. A decision calls MarkNextDirty, Request, Grant and Start in this order, more than
// once if a task is requeued, and then Finish.
type Admitter struct {
	run       *decision.Draft
	placing   Placing
	files     Files
	lifecycle Lifecycle
	nodes     Nodes
	ledger    Ledger
	// version is the version of the task store that waitLists and permits are for.
	version   int
	waitLists waitLists
	permits   permits

	// ready has the tasks that Request has found, and free is what the run's own limits leave for them.
	ready []candidate
	free  allowance
	// positions is the ledger's latest answer, and selection is what follows from it for the ready tasks.
	positions map[naming.Attempt]capacity.Position
	selection selection
	// unplaceable has the ready tasks that no pool can ever take.
	unplaceable []int
}

// candidate is a task that needs only a slot or a permit in order to start.
type candidate struct {
	task    int
	pool    placement.Pool
	rank    int64
	readyAt time.Time
	// needsGrant is true if the task needs the slots of a shared pool.
	needsGrant bool
	// holdsSlot is true if the task's pod was refused. The task keeps its slot, because the pod may exist all the same.
	holdsSlot bool
}

// New returns the Admitter of a run. ledger is only used if a pool is shared.
func New(run *decision.Draft, placing Placing, files Files, lifecycle Lifecycle, nodes Nodes, ledger Ledger) *Admitter {
	return &Admitter{run: run, placing: placing, files: files, lifecycle: lifecycle, nodes: nodes, ledger: ledger}
}

// Request finds the ready tasks, and selects those that could start or should ask for a shared pool's slots.
func (a *Admitter) Request() {
	run := a.run
	a.ready, a.unplaceable, a.selection = nil, nil, selection{}
	if run.Allocation != nil {
		a.positions = run.Allocation.Positions
	}
	pause := a.pauseReason()
	// Paused tasks are on no wait list, so the next decision must find them among the dirty tasks.
	if pause == taskstatus.ReasonPlanning {
		run.Tasks.MarkAllDirty()
		run.Tasks.KeepAllDirty()
	}
	a.syncDirtyTasks()
	a.free = a.newAllowance()
	if run.Tasks.Count(taskstore.Waiting) > 0 {
		if run.Status.StartedAt == nil && pause == "" {
			run.Status.StartedAt = run.Timestamp()
		}
		a.findReadyTasks(pause)
	}
	a.selection = a.selectTasks()
}

// Grant asks the ledger for the slots that Request has selected, and selects again with the answer. A task that gets
// its slots uses up some of the run's own limits, which may change what the run should ask for.
func (a *Admitter) Grant() {
	const maxRounds = 3
	for round := 0; round < maxRounds && len(a.selection.requested) > 0; round++ {
		positions := a.ledger.Grant(a.SlotRequest())
		if maps.Equal(positions, a.positions) {
			return
		}
		a.positions = positions
		a.selection = a.selectTasks()
	}
}

// Start asks for the pods of the selected tasks, and gives the other ready tasks their reasons.
func (a *Admitter) Start() {
	tasks, queued := a.run.Tasks, [2]int{}
	for _, v := range a.selection.verdicts {
		switch v.outcome {
		case starts:
			tasks.KeepDirty(v.task)
			a.createPod(v.candidate)
		case throttled:
			tasks.KeepDirty(v.task)
			taskstatus.WaitFor(tasks.Edit(v.task), taskstatus.ReasonPendingPods)
		case tooWide:
			tasks.KeepDirty(v.task)
			a.explainTooWide(v.candidate)
		case queues:
			queued[v.pool]++
			a.explainQueued(v, queued[v.pool])
		case heldBack:
			taskstatus.WaitFor(tasks.Edit(v.task), v.reason)
		}
	}
	// Some tasks that were next on a wait list have turned out to lack something else, which leaves room for those behind them.
	a.takeFromWaitLists(&a.selection.left, tasks.Requeue)
}

// Finish puts the ready tasks that did not start on their wait lists.
func (a *Admitter) Finish() {
	for _, v := range a.selection.verdicts {
		if v.waits() {
			a.waitLists.add(a.waitListOf(v.candidate), v.task, v.rank, a.run.Graph.Tasks[v.task].Width(v.pool))
		}
	}
	a.ready, a.selection, a.positions = nil, selection{}, nil
}

// Unplaceable returns the ready tasks that need more slots than any of their pools can ever give.
func (a *Admitter) Unplaceable() []int { return a.unplaceable }

// pauseReason returns why no task may start just now, or "".
func (a *Admitter) pauseReason() string {
	switch {
	case a.run.Suspended():
		return taskstatus.ReasonSuspended
	case a.placing.Undecided():
		return taskstatus.ReasonPlanning
	}
	return ""
}
