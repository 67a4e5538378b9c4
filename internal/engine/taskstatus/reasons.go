package taskstatus

import (
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/expand"
)

// Users' programs read these reasons, so their values must not change.

// Reasons why a task has no pod yet.
const (
	ReasonDependencies   = "Dependencies"
	ReasonSuspended      = "Suspended"
	ReasonPlanning       = "Planning"
	ReasonTransferring   = "Transferring"
	ReasonTransferDelay  = "TransferDelay"
	ReasonOldPodStopping = "OldPodStopping"
	ReasonNoFreeSlot     = "NoFreeSlot"
	ReasonParallelism    = "Parallelism"
	ReasonPendingPods    = "PendingPods"
	// ReasonLargePods is for a task whose pod is large, and whose run has as many bytes of pods as it may.
	ReasonLargePods = "LargePods"
	// ReasonNoFreeNode is for a task that waits for one of the nodes that the plan uses on an autoscaled pool.
	ReasonNoFreeNode = "NoFreeNode"
	// ReasonQueued is for a task that waits for the slots of a shared pool.
	ReasonQueued = "Queued"
	// ReasonTooLarge is for a task that needs more slots than its shared pool can ever give to one pod.
	ReasonTooLarge = "TooLargeForPool"
	// ReasonQuotaExceeded is for a pod that a quota has refused. It can lead to a fallback.
	ReasonQuotaExceeded    = "QuotaExceeded"
	ReasonAwaitingApproval = "AwaitingApproval"
	// ReasonAwaitingLock is for a task that waits for its own locks, or for those of its graph or its Workflow.
	ReasonAwaitingLock = "AwaitingLock"
	// ReasonAwaitingBatch is for an item that starts with the other items of its batch. The first of them says what they wait for.
	ReasonAwaitingBatch = "AwaitingBatch"
	// ReasonCheckingCache is for a task whose result is being looked up or restored.
	ReasonCheckingCache = "CheckingCache"
	// ReasonAwaitingCachedResult is for a task whose result another task is computing.
	ReasonAwaitingCachedResult = "AwaitingCachedResult"
)

// Reasons of a task whose attempt is under way.
const (
	ReasonStarting       = "Starting"
	ReasonReadingOutputs = "ReadingOutputs"
	ReasonExporting      = "Exporting"
	ReasonInBatch        = taskpod.ReasonInBatch
	// ReasonWrongFlavor is for a pod that Kueue has admitted to a flavor whose nodes are not in the pod's pool.
	ReasonWrongFlavor = "WrongFlavor"
)

// Reasons why an attempt has ended without a success.
const (
	// ReasonPodRefused is for a pod that the API server would refuse again.
	ReasonPodRefused = "PodRefused"
	// ReasonTransferFailed is for a task whose files cannot be copied to its pool.
	ReasonTransferFailed = "TransferFailed"
	// ReasonPendingTimeout is for an attempt whose main container never started.
	ReasonPendingTimeout = "PendingTimeout"
	// ReasonTimeout is for an attempt that was still running at its task's timeout.
	ReasonTimeout = "Timeout"
	// ReasonFail is for a task that its fail field has ended.
	ReasonFail            = "Fail"
	ReasonExpressionError = "ExpressionError"
	ReasonExportFailed    = "ExportFailed"
	ReasonOutputsLost     = taskpod.ReasonOutputsLost
	// ReasonSpotNodeLost is for an attempt on a spot flavor that was stopped from outside.
	ReasonSpotNodeLost = "SpotNodeLost"
	// ReasonOutOfMemory is for an attempt of a task with memory: auto that was killed for memory, and gets more in its next attempt.
	ReasonOutOfMemory = "OutOfMemory"
	ReasonRejected    = "Rejected"
	// ReasonLockCycle is for a task that was failed because it could never have got its locks.
	ReasonLockCycle = "LockCycle"
)

// Reasons why a task is skipped. The first three stop the whole run, apart from its finally tasks.
const (
	ReasonCancelled    = expand.ReasonCancelled
	ReasonTimedOut     = expand.ReasonTimedOut
	ReasonTaskFailed   = expand.ReasonTaskFailed
	ReasonParentFailed = "ParentFailed"
	// ReasonKept is for a result whose task has left the graph, and may return when a fan-out is expanded again.
	ReasonKept = "Kept"
)
