// Package decide is the heart of the controller: a pure function from a Workflow, its pods and the
// time to the next status and the pods to create and delete.
//
// Pods are the log of a run and the status is its checkpoint. A pod's name follows from the status,
// and a finalizer keeps the pod until a stored status holds its outcome. So deciding again from
// any stored status, however old, finds the same pods and comes to the same result.
package decide

import (
	"math"
	"slices"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/planning/estimate"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/placement"
)

// Unlimited is the DetailRoom of a run that may use slices.
const Unlimited = math.MaxInt

// Input is all that a decision rests on.
type Input struct {
	// Workflow gives the metadata and the spec.
	Workflow *v1alpha1.Workflow
	// Status is the latest status, which may be newer than the stored one.
	Status v1alpha1.WorkflowStatus
	// Pipeline is the checked spec. It is nil if the Workflow is Blocked or Settled.
	Pipeline *expand.Pipeline
	// Template is the version of the WorkflowTemplate that the Pipeline was made from, if any.
	Template *v1alpha1.TemplateVersion
	Blocked  *Blocker
	// Estimator holds the run's history. nil is an empty one.
	Estimator *estimate.Estimator
	// Pods are all the pods that were built for this Workflow and still exist.
	Pods []*taskpod.Pod
	// Gone tells a Decider of the pods that no longer do.
	Gone []*taskpod.Pod
	// Orphans are the busy pods that were built for a Workflow of this name and have lost their owner.
	Orphans []*taskpod.Pod
	// Fetched has the answers to earlier decisions' Fetch, by the pod's name.
	Fetched map[string]FetchedOutputs
	// Refusals are the creations that failed.
	Refusals map[naming.Attempt]Refusal
	// Answer is the solution to an earlier decision's Question, or nil.
	Answer *Answer
	// Reviewed is the answer to an earlier decision's Review, or nil. Reviewing is true while one is awaited.
	Reviewed  *Reviewed
	Reviewing bool
	// Standing is nil unless a pool is shared. It answers an earlier decision's Claim.
	Standing *capacity.Allocation
	// KueueAdmits is true if Kueue gates this namespace's pods that name a queue.
	KueueAdmits bool
	// OthersRun is true while another Workflow is Pending or Running.
	OthersRun bool
	// MaxFinishedPods is the default of that field, or nil.
	MaxFinishedPods *int32
	// DetailRoom is dag.DetailRoom of the Workflow, or Unlimited.
	DetailRoom int
	// Forecast is the last Decision's. PostponeForecast skips that step, the costliest, while the
	// status would not be written anyway.
	Forecast         ForecastState
	PostponeForecast bool
	Now              time.Time
}

// ForecastState says when the expected finish must be worked out again.
type ForecastState struct {
	// Stale is true if tasks have changed since the last forecast.
	Stale bool
	// RenewAt is when to renew it even if none has, since a task may be stuck or overdue.
	RenewAt time.Time

	// The last plan's pools and starts for the tasks that are only guessed, which no status holds.
	guessedFor   string
	guessedPools []placement.Pool
	guessedRanks []int64

	// reviewed is the latest view of the tasks that have not started, or nil.
	reviewed *Reviewed

	shared sharedState
}

// Blocker says why a spec cannot be run. What runs already goes on, and its results are recorded.
type Blocker struct {
	// Invalid is true if only an edit can help, and false if the spec could not be checked yet.
	Invalid bool
	Message string
}

// Refusal is the API server's answer to the creation of an attempt's pod.
type Refusal struct {
	Pool            v1alpha1.Pool
	Reason, Message string
	// Since is when the attempt was first refused for this reason.
	Since time.Time
	// RetryAt is zero if the refusal is for good.
	RetryAt time.Time
	// InDoubt is true if the request may yet make the pod, as one that timed out can.
	InDoubt bool
	// DoubtEnds is until when such a request keeps the slots of a shared pool.
	DoubtEnds time.Time
	// PodsOverQuota is how many pods must be deleted before a quota on count/pods admits this one.
	PodsOverQuota int
}

// Decision is what to do next.
type Decision struct {
	Status v1alpha1.WorkflowStatus
	// Changes are from the Input's Status.
	Changes  Changes
	Forecast ForecastState
	// Question asks for a plan. No task starts until it is answered.
	Question *Question
	// Review asks for a new look at the tasks that have not started. Nothing waits for it.
	Review *Review
	// Claim is nil unless a pool is shared and the run goes on.
	Claim *capacity.Request

	// Create is in order of priority.
	Create []Launch
	// Fetch lists pods whose outputs are in their logs, and have yet to be read.
	Fetch []*taskpod.Pod
	// Signal lists pods whose collector must be told how their main container has ended.
	Signal []*taskpod.Pod
	// Withdraw lists pods to delete only if they have not changed since they were seen.
	Withdraw []*taskpod.Pod

	// These must wait until Status is stored. A Decider does not repeat them.
	Delete  []*taskpod.Pod
	Release []*taskpod.Pod
	Expired bool
	// FreedQuota is true if Delete includes pods that make room for refused ones.
	FreedQuota  bool
	Events      []Event
	Ended       []EndedAttempt
	Transferred []Transferred

	// RequeueAt is when to decide again if nothing has changed. It is zero for never.
	RequeueAt time.Time
}

// Launch is a pod to create.
type Launch struct {
	taskpod.Request
	// ReadyAt is the earliest time at which it could have been created.
	ReadyAt time.Time
}

// Question is a problem to solve, and Key identifies what it was made from.
type Question struct {
	Key     string
	Problem plan.Problem
	// Renewal is true if the run has only learned more of its graph. Such a problem has a short time
	// limit, and is to be solved at once.
	Renewal bool
}

// Answer is the plan for the Question with that Key.
type Answer struct {
	Key  string
	Plan *plan.Plan
}

// Event is something to tell the Workflow's owner.
type Event struct {
	Warning         bool
	Reason, Message string
}

// EndedAttempt is an attempt that ended in this decision.
type EndedAttempt struct {
	naming.Attempt
	Pool    v1alpha1.Pool
	Outcome v1alpha1.AttemptOutcome
	Ran     time.Duration
}

// Transferred is a copy or an export that became whole in this decision.
type Transferred struct {
	Export bool
	Bytes  int64
	Took   time.Duration
}

// Decide returns what to do about a Workflow. It changes nothing in its Input.
func Decide(in Input) Decision {
	in.Status.Tasks = slices.Clone(in.Status.Tasks)
	return new(Decider).Decide(in)
}

func (r *run) decide() {
	switch {
	case r.Pipeline != nil:
		r.expand()
		// Pods come before the list of tasks, because they belong to the status as it was before any edit.
		r.observePods()
		r.applySpec()
		r.updateTaskList()
		r.learn()
		r.applyRetryRequest()
		r.expireAttempts()
		r.retryFailedTasks()
		r.applyGates()
		r.focusOnNextInLine()
		r.giveUpTrials()
		r.withdrawPods()
		// A withdrawn pod frees its task for planning, so the plan waits for it.
		if len(r.out.Withdraw) == 0 {
			r.replan()
			r.followBooking()
			r.steer()
			r.refillLines()
		}
		r.moveFiles()
		if r.launch(); r.failedLate {
			// The tasks that this lets go have missed launch.
			r.applyGates()
			r.index.revisit = append(r.index.revisit, r.focus...)
			r.requeueAt(r.Now.Add(time.Millisecond))
		}
		r.summarize()
		r.claim()
	case r.Blocked != nil:
		r.observePods()
		r.summarizeBlocked()
	}
	r.cleanUpPods()
	r.expireWorkflow()
	r.fitDetails()
	r.scheduleSurvey()
	r.endFocus()
}

// Settled reports whether a Workflow has finished and nothing has asked for more since. Decide
// then needs no Pipeline.
func Settled(wf *v1alpha1.Workflow, status *v1alpha1.WorkflowStatus) bool {
	return status.Phase.Finished() && status.ObservedGeneration == wf.Generation && !retryRequested(wf, status)
}
