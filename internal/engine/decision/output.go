package decision

import (
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/taskstore"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/planning/locks"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/naming"
)

// Output is a Workflow's next status, and what to do in the cluster.
type Output struct {
	Status v1alpha1.WorkflowStatus
	// Changes say how the tasks differ from the tasks of the Input's LastStatus.
	Changes taskstore.TaskChanges

	// Replaced is the last status of the run that a new runID has just ended, without its tasks. Otherwise it is nil.
	Replaced *v1alpha1.WorkflowStatus

	// Create lists the pods to create, the most urgent first.
	Create []PodToCreate
	// Fetch lists the pods whose outputs have yet to be read from their logs.
	Fetch []*taskpod.Pod
	// FetchLogEnd lists the running pods that are about to be deleted, and the end of whose log has yet to be read.
	FetchLogEnd []*taskpod.Pod
	// Signal lists the pods whose collector, the runner's container that gathers results, must be told how the main
	// container has ended. It also lists the objects on which to record how their attempt has ended.
	Signal []*taskpod.Pod
	// Withdraw lists pods that have no node. Each is to be deleted only if it has not changed since it was seen.
	Withdraw []*taskpod.Pod
	// DeletePlaceholders must be carried out before Create, and CreatePlaceholders after it.
	DeletePlaceholders []*taskpod.Pod
	CreatePlaceholders []taskpod.PlaceholderRequest
	// Effects must wait until Status is stored. Later decisions do not repeat them.
	Effects
	// Expired is true if the Workflow is to be deleted, because its ttlAfterFinished has run out.
	Expired bool

	// SlotRequest is what the run asks of the shared pools. It is nil unless a pool is shared and the run goes on.
	SlotRequest *capacity.SlotRequest
	// LockClaims are all the locks that the Workflow and its tasks need now.
	LockClaims []locks.Claim
	// AwaitsPlan is true if no task can start until the Planner has finished a plan in the background.
	AwaitsPlan bool
	// ForecastStale is true if Status has an expected finish from before the tasks last changed.
	ForecastStale bool
	// RequeueAt is when to decide again if nothing changes. Zero means never.
	RequeueAt time.Time
}

// Effects are the actions and reports of a decision that must wait until its status is stored, because they would be
// untrue or unsafe before.
type Effects struct {
	// Delete lists the pods to delete, and Release the pods from which to remove Duopool's finalizer.
	Delete, Release []*taskpod.Pod
	// FreedQuota is true if Delete includes finished pods that make room in a quota for refused pods.
	FreedQuota  bool
	Events      []Event
	Ended       []EndedAttempt
	Transferred []CompletedTransfer
}

// PodToCreate is a pod to create.
type PodToCreate struct {
	taskpod.BuildRequest
	// ReadyAt is the earliest time at which the pod could have been created.
	ReadyAt time.Time
}

// Event is a Kubernetes Event to record on the Workflow.
type Event struct {
	Warning         bool
	Reason, Message string
}

// EndedAttempt is an attempt whose end a decision has recorded.
type EndedAttempt struct {
	naming.Attempt
	Pool    v1alpha1.Pool
	Outcome v1alpha1.AttemptOutcome
	// Ran is how long the attempt's main container ran.
	Ran time.Duration
}

// CompletedTransfer is a copy or an export whose success a decision has recorded.
type CompletedTransfer struct {
	Export bool
	Bytes  int64
	Took   time.Duration
}
