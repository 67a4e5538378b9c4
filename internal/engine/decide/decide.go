// Package decide works out a Workflow's next status, and the pods to create and delete, from its spec, its pods and the
// time. It does no I/O and reads no clock.
//
// This package only puts the parts of the engine in order. Each part has a package of its own.
package decide

import (
	"iter"
	"time"

	"github.com/duopool/duopool/internal/engine/accounting"
	"github.com/duopool/duopool/internal/engine/admission"
	"github.com/duopool/duopool/internal/engine/caching"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/lifecycle"
	"github.com/duopool/duopool/internal/engine/placing"
	"github.com/duopool/duopool/internal/engine/scaling"
	"github.com/duopool/duopool/internal/engine/summary"
	"github.com/duopool/duopool/internal/engine/taskstore"
	"github.com/duopool/duopool/internal/engine/transfers"
	"github.com/duopool/duopool/internal/planning/estimate"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/pools"
)

const (
	// resyncPeriod is how often a Decider drops its cached state and rechecks every task. No known case needs that. It only
	// limits how long a run could be held up by a bug that fails to mark a changed task for a recheck.
	resyncPeriod = 30 * time.Minute
	// maxPasses bounds the work of one decision, so that an edit or a cancellation is never kept waiting for long.
	maxPasses = 32
)

// Decider makes the decisions about one Workflow, each from the status of the decision before. A decision takes time in
// proportion to what has changed. Its result is still the same as that of a new Decider that checks every task, so a restart of
// the controller changes nothing.
//
// It is not safe for concurrent use.
type Decider struct {
	Planner placing.Planner
	// Ledger gives out the slots of the shared pools. It is only needed if a pool is shared.
	Ledger admission.SharedSlotLedger
	Memory StateOutsideStatus

	// pods is nil until the first decision.
	pods *taskstore.PodIndex
	// parts is nil if the next decision must build the engine's components again, and recheck every task.
	parts *engineParts
}

// StateOutsideStatus is what a Decider remembers that is in neither the status nor the pods. It is safe to copy, because copies
// share no mutable data.
type StateOutsideStatus struct {
	Placing placing.StateOutsideStatus
	Scaling scaling.PlaceholderPauses
}

// engineParts holds the components of the engine, along with the state that they have cached about the tasks.
type engineParts struct {
	// inputs and createdAt say when the parts must be built again: once the inputs have changed, or after resyncPeriod.
	inputs    inputsAffectingAllTasks
	createdAt time.Time

	run        *decision.Draft
	lifecycle  *lifecycle.Lifecycle
	placer     *placing.Placer
	transfers  *transfers.Manager
	cache      *caching.Manager
	scaler     *scaling.Scaler
	admitter   *admission.Admitter
	accountant *accounting.Accountant
	trimmer    *summary.StatusTrimmer
}

// inputsAffectingAllTasks are the fields of an Input that concern every task, so that a change in one of them makes all cached state
// out of date.
type inputsAffectingAllTasks struct {
	pipeline      *expand.Pipeline
	blocked       *decision.SpecBlocker
	estimator     *estimate.Estimator
	generation    int64
	limitedStatus bool
	sharing       bool
	poolLimits    plan.RunSlotLimits
	contended     pools.FlavorSet
}

func inputsAffectingAllTasksOf(in *decision.Input) inputsAffectingAllTasks {
	c := inputsAffectingAllTasks{
		pipeline: in.Pipeline, blocked: in.Blocked, estimator: in.Estimator, generation: in.Workflow.Generation, limitedStatus: in.DetailBudget != decision.Unlimited,
	}
	if in.Allocation != nil {
		c.sharing, c.poolLimits, c.contended = true, in.Allocation.Limits, in.Allocation.Contended
	}
	return c
}

// Decide makes the next decision. It changes in.LastStatus.Tasks in place.
func (d *Decider) Decide(in decision.Input) decision.Output {
	p := d.reuseOrBuildParts(&in)
	p.run.Begin(in)
	p.trimmer.RecheckTasksWithDroppedMessages()
	p.accountant.ReportPodsForNodeBilling()
	complete := true
	switch {
	case in.Pipeline != nil:
		complete = p.advanceRun()
	case in.Blocked != nil:
		p.lifecycle.ObserveWithBlockedSpec(summary.BlockedReason(in.Blocked))
		p.accountant.UpdateBill(false)
		summary.SetBlockedStatus(p.run)
	}
	if complete && (in.Pipeline != nil || in.Blocked != nil) {
		summary.SetLateCondition(p.run)
	}
	if in.Pipeline == nil {
		scaling.DeleteAllPlaceholders(p.run)
		// A run that an edit has made invalid is still under way, and may go on after the next edit.
		if p.run.LockClaims = admission.KeepLocksOfBusyPods(p.run); in.Blocked != nil && p.run.Status.StartedAt != nil && p.run.Status.FinishedAt == nil && !in.Workflow.Spec.Cancel {
			p.run.LockClaims = admission.KeepHeldLocks(p.run)
		}
	}
	lifecycle.CleanUp(p.run)
	p.trimmer.Trim()
	out := p.run.End()
	if out.ForecastStale = d.Memory.Placing.ForecastStale(); !complete {
		out.RequeueAt, d.parts = in.Now, nil
	}
	return out
}

// advanceRun runs the steps of a decision for a Workflow whose spec can be run. It reports false if tasks were still
// being requeued after maxPasses passes.
//
// No step undoes the work of an earlier step. A step that needs an earlier step to look at a task again, as when it has
// failed the task, requeues the task. The steps are then repeated, and only the last pass's pods are created.
func (p *engineParts) advanceRun() (complete bool) {
	run := p.run
	p.lifecycle.Observe()
	p.scaler.CountHeldSlots()
	for pass := 0; pass < maxPasses && !complete; pass++ {
		run.Create = nil

		// 1. Work out what the pods, the time and the cache mean for each task.
		settled := p.settleTasks()

		// 2. Choose the waiting tasks' pools. A task that changes pools leaves room for the next ready task that waits for its
		// old pool.
		p.admitter.RecheckFrontOfWaitLists()
		if moved := p.placer.Place(); moved {
			p.admitter.RecheckFrontOfWaitLists()
		}

		// 3. Copy the files that tasks need on the other pool, export files, and move files to and from the cache.
		p.transfers.StartTransfers()
		p.cache.StartHelperPods()

		// 4. Find the ready tasks that the run's own limits let start. One such limit is the nodes that the run should have now.
		p.scaler.ForecastDemand()
		p.admitter.SelectReadyTasks()

		// 5. Get the slots of shared pools for those tasks.
		p.admitter.AcquireSharedSlots()

		// 6. Start the tasks that have all they need.
		p.admitter.StartSelectedTasks()

		if complete = !run.Tasks.TakeRecheckRequest() && settled; !settled {
			break
		}
	}

	// 7. Start nodes for the tasks that are next.
	placeholders := p.scaler.SyncPlaceholders(len(p.admitter.TasksTooWideForAnyPool()) > 0)
	// 8. Sum up the run, and say what it still wants of the shared pools.
	p.accountant.UpdateBill(complete && !summary.HasUnfinishedTasks(run))
	if summary.HasUnfinishedTasks(run) {
		p.placer.RenewForecast(p.admitter.TasksTooWideForAnyPool())
		summary.SetRunningStatus(run)
	} else if complete && summary.SetFinalStatus(run) {
		p.accountant.CompareWithRulesOfThumb()
	}
	if run.Allocation != nil && !run.Status.Phase.Finished() {
		run.SlotRequest = p.admitter.SharedSlotRequest()
		run.SlotRequest.Work, run.SlotRequest.Placeholders = p.placer.RemainingWork(p.admitter.TasksTooWideForAnyPool()), placeholders
	}
	run.LockClaims = p.admitter.LockClaims(summary.HasUnfinishedTasks(run))
	p.cache.ReleaseUnusedClaims()
	p.admitter.PutUnstartedTasksOnWaitLists()
	return complete
}

// settleTasks gives tasks their results from the cache, which can make further tasks ready, and so on. In a long chain of cached tasks
// it stops after maxPasses, and leaves the rest to the next decision.
func (p *engineParts) settleTasks() (settled bool) {
	for range maxPasses {
		if p.lifecycle.ApplyDeadlinesRetriesAndSkips(); !p.cache.Advance() {
			return true
		}
	}
	p.lifecycle.ApplyDeadlinesRetriesAndSkips()
	return false
}

// resyncPeriodFor makes the period grow with a large run. A long chain would otherwise have both more resyncs and costlier ones.
func resyncPeriodFor(tasks int) time.Duration {
	const tasksPerPeriod = 2000
	return resyncPeriod * time.Duration(max(tasks/tasksPerPeriod, 1))
}

func (d *Decider) reuseOrBuildParts(in *decision.Input) *engineParts {
	if d.pods == nil {
		d.pods = taskstore.NewPodIndex()
	}
	if p := d.parts; p != nil && p.inputs == inputsAffectingAllTasksOf(in) && !decision.RetryRequested(in.Workflow, &in.LastStatus) && in.Now.Sub(p.createdAt) < resyncPeriodFor(len(in.LastStatus.Tasks)) {
		return p
	}
	run := decision.NewDraft(d.pods)
	p := &engineParts{inputs: inputsAffectingAllTasksOf(in), createdAt: in.Now, run: run, transfers: transfers.New(run), accountant: accounting.New(run), trimmer: summary.NewStatusTrimmer(run)}
	p.placer = placing.New(run, &d.Memory.Placing, d.Planner, p.transfers)
	p.lifecycle = lifecycle.New(run, p.accountant, p.transfers, p.placer)
	p.cache = caching.New(run, p.lifecycle, p.placer)
	p.scaler = scaling.New(run, &d.Memory.Scaling, p.placer)
	p.admitter = admission.New(run, p.placer, p.transfers, p.lifecycle, p.cache, p.scaler, d.Ledger)
	d.parts = p
	return p
}

// Reset forgets the pods and the tasks, and keeps the StateOutsideStatus. Call it if the next Input's status is not the one that the
// last decision returned.
func (d *Decider) Reset() { d.pods, d.parts = nil, nil }

// Graph returns the graph of the latest decision, or nil.
func (d *Decider) Graph() *expand.Graph {
	if d.parts == nil {
		return nil
	}
	return d.parts.run.Graph
}

// NeedsAllPods reports whether the next Input must have all the Workflow's pods as ChangedPods.
func (d *Decider) NeedsAllPods() bool { return d.pods == nil }

// PossiblyRunningPods yields the Workflow's pods that may be running, as the latest decision sees them.
func (d *Decider) PossiblyRunningPods() iter.Seq[*taskpod.Pod] { return d.pods.Busy() }
