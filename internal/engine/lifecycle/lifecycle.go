// Package lifecycle decides what pods mean for their tasks. It begins and ends attempts, takes in outputs, retries
// failures, applies edits, and skips the tasks that can no longer run.
//
// The status is like a checkpoint, and the pods are like the log of what has happened since. A pod's name is computed
// from the status, and a finalizer keeps the pod until a stored status holds its outcome. So a decision from any stored
// status, however old, finds the same pods and comes to the same result.
package lifecycle

import (
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/engine/transfers"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/pools"
)

// Accounting records what attempts have spent.
type Accounting interface {
	// ChargeAttempt records an attempt that is ending.
	ChargeAttempt(task *v1alpha1.TaskStatus, outcome v1alpha1.AttemptOutcome, leftPoolAt *metav1.MicroTime)
	// RecordCause records why the task's latest attempt has ended.
	RecordCause(task *v1alpha1.TaskStatus)
	// CountSpotLoss records that the task's latest attempt has lost its spot node.
	CountSpotLoss(task *v1alpha1.TaskStatus)
	// KeepUsageForRestart keeps the usage of a run that starts again, and Reset forgets it.
	KeepUsageForRestart()
	Reset()
	// UpdateBill brings the bill for autoscaled nodes up to date.
	UpdateBill(runFinished bool)
}

// Transfers follows the copies and exports of files. Package transfers documents the methods.
type Transfers interface {
	UpdateTransfersFromPods(task *v1alpha1.TaskStatus)
	InputFilesStateOf(task int) transfers.InputFilesState
	RetryFailed()
	GraphUpdated(changed []int)
	MarkConsumersForRecheck(producers []int)
}

// Placing chooses the tasks' pools. Package placing documents the methods.
type Placing interface {
	ConfirmWithdrawal(task *v1alpha1.TaskStatus, pod *taskpod.Pod) bool
	RecordMeasurements()
	ForgetPlan()
	TrialStopTime(task int) time.Time
	WillRetryOnOtherPool(task *v1alpha1.TaskStatus) bool
	PlaceRetry(task int)
	FlavorAfterTrial(task int) *pools.Flavor
	ReplanSoon()
}

// Lifecycle moves the tasks of one run from phase to phase.
type Lifecycle struct {
	run        *decision.Draft
	accounting Accounting
	transfers  Transfers
	placing    Placing

	// graphStale is true if a task's result has changed since the spec was last expanded.
	graphStale bool
	// lastHaltReason and wasSuspended are why the run was stopping, and whether it was suspended, at the last call of Advance.
	// If either changes, every task must be rechecked.
	lastHaltReason string
	wasSuspended   bool
	// outputBytes is the size of all tasks' outputs. It is 0 until it is needed.
	outputBytes int
	// freeGeneration caches a number that is above every task's generation. freeGenerationFor is the task store's
	// Version for which it was computed.
	freeGeneration    int64
	freeGenerationFor int
}

// New returns the Lifecycle of a run.
func New(run *decision.Draft, accounting Accounting, transfers Transfers, placing Placing) *Lifecycle {
	return &Lifecycle{run: run, accounting: accounting, transfers: transfers, placing: placing}
}

// Observe takes in what has happened since the last decision: changes of pods, an edit and a retry request.
// It is called once for each decision about a Workflow that has a Pipeline.
func (l *Lifecycle) Observe() {
	l.expandGraph()
	// Pods are observed before the list of tasks is updated, because they belong to the tasks as they were before any
	// edit.
	l.observePods()
	l.recordRunIdentity()
	l.updateTaskList()
	// A failed trial must be recorded for the history before a retry request resets its task.
	l.placing.RecordMeasurements()
	l.applyRetryRequest()
}

// ApplyDeadlinesRetriesAndSkips works out what follows for each task: deadlines, retries, and whether the task can still run.
// It is called again in the same decision if a later part has requeued a task.
func (l *Lifecycle) ApplyDeadlinesRetriesAndSkips() {
	l.failOverdueOrStuckAttempts()
	l.retryFailedTasks()
	l.applyAnswers()
	l.updateSkippedAndOmittedTasks()
}

// ResultsChanged says that another part of the engine has given tasks their results.
func (l *Lifecycle) ResultsChanged() { l.graphStale = true }

// ObserveWithBlockedSpec takes the place of Observe and Advance for a spec that cannot be run. The results of running pods are
// still recorded, and a cancellation still stops them. Waiting tasks get the given reason.
func (l *Lifecycle) ObserveWithBlockedSpec(reason string) {
	l.observePods()
	for _, task := range l.run.Tasks.TasksToRecheck() {
		switch waiting := task.Phase == v1alpha1.TaskWaiting; {
		case l.run.Workflow.Spec.Cancel && (waiting || taskstatus.Active(task)):
			l.skipTask(task, taskstatus.ReasonCancelled)
		case waiting:
			taskstatus.SetWaitReason(task, reason)
		}
	}
}
