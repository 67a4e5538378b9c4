package v1alpha1

import metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

// TaskStatus is the state of one task.
type TaskStatus struct {
	// name is the task's name.
	Name string `json:"name"`

	// pool is where the task ran, runs or will run. It is empty until the task is planned.
	// +optional
	Pool Pool `json:"pool,omitempty"`

	// flavor is the kind of machine on which the task ran, runs or will run. It is empty if the pool has no flavors.
	// +optional
	Flavor string `json:"flavor,omitempty"`
	// givenUpFlavors lists the flavors that the task no longer uses, because it waited too long for a spot node or could not risk
	// losing one.
	// +optional
	GivenUpFlavors *FlavorNames `json:"givenUpFlavors,omitempty"`
	// poolReason is Drift, Sharing, Fallback, Trial or TrialGivenUp if the pool or the flavor is not simply the plan's.
	// +optional
	PoolReason PoolReason `json:"poolReason,omitempty"`

	// trialDeadline is set for a trial that must not hold up the run, and counts from the Workflow's startedAt. A trial that has
	// not started by then is given up. If the task may be stopped, a trial that still runs then is stopped.
	// +optional
	TrialDeadline Duration `json:"trialDeadline,omitempty"`

	// phase is Waiting (no pod yet), Pending, Running, Succeeded, Failed, Skipped, or Omitted (its
	// condition is false).
	Phase TaskPhase `json:"phase"`

	// fingerprint is a hash of runID, of everything that defines the task's pod, and of its parents' fingerprints. The
	// task runs again if it changes.
	// +optional
	Fingerprint string `json:"fingerprint,omitempty"`

	// generation is the status's taskGeneration when the task last got a new fingerprint.
	// +optional
	Generation int64 `json:"generation,omitempty"`

	// attempt is the number of the task's latest pod, from 1.
	// +optional
	Attempt int32 `json:"attempt,omitempty"`

	// batch is set for an item of a fan-out with batch.
	// +optional
	Batch BatchMembership `json:"batch,omitzero"`

	// failures counts the failed attempts, which retries limits.
	// +optional
	Failures int32 `json:"failures,omitempty"`

	// disruptions counts pods lost through no fault of the task. The eleventh fails it.
	// +optional
	Disruptions int32 `json:"disruptions,omitempty"`

	// interruptions is set once an attempt has lost a spot node, or may have left a checkpoint.
	// +optional
	Interruptions *Interruptions `json:"interruptions,omitempty"`
	// memoryBytes is the memory that the latest attempt has asked for, if the task has memory: auto.
	// +optional
	MemoryBytes int64 `json:"memoryBytes,omitempty"`
	// outOfMemoryAtBytes is the most memory with which an attempt has been killed for lack of it, if the task has memory: auto.
	// +optional
	OutOfMemoryAtBytes int64 `json:"outOfMemoryAtBytes,omitempty"`
	// plannedStart is the task's start in the latest plan, from the Workflow's startedAt. Ready tasks
	// get free slots in this order.
	// +optional
	PlannedStart Duration `json:"plannedStart,omitempty"`

	// plannedDuration is the estimate that the task was last placed with, startup included. It is set only in a run with a history,
	// or for a task with a flavor.
	// +optional
	PlannedDuration Duration `json:"plannedDuration,omitempty"`

	// startedAt is when the latest attempt's main container started, up to a second late.
	// +optional
	StartedAt *metav1.MicroTime `json:"startedAt,omitempty"`

	// finishedAt is when the latest attempt ended, up to a second late. Delays count from it.
	// +optional
	FinishedAt *metav1.MicroTime `json:"finishedAt,omitempty"`

	// exitCode is that of the container that failed the latest attempt.
	// +optional
	ExitCode int32 `json:"exitCode,omitempty"`

	// reason says in one word what the task waits for, or why it did not succeed.
	// +optional
	Reason string `json:"reason,omitempty"`

	// message gives the reason in full. Only 50 tasks keep their message, and failed tasks have priority.
	// +optional
	Message string `json:"message,omitempty"`

	// blockedSince is when the task's pod was first refused or unschedulable on its pool. fallbackAfter counts from this
	// time, and so does pendingTimeout while there is no pod.
	// +optional
	BlockedSince *metav1.MicroTime `json:"blockedSince,omitempty"`

	// queue is the task's place in the queue of a shared pool. Only the first 200 of a Workflow's queued tasks have it.
	// +optional
	Queue *QueuePlace `json:"queue,omitempty"`

	// lastFailure describes the latest attempt that failed or was disrupted, until one succeeds.
	// +optional
	LastFailure *AttemptFailure `json:"lastFailure,omitempty"`

	// outputs holds what the task wrote, as text, by the output's name. If the outputs are over 1 KiB in all, they are in
	// a slice.
	// +optional
	Outputs *Outputs `json:"outputs,omitempty"`

	// files lists the files that the task has stored, and the transfers of each.
	// +optional
	Files *Files `json:"files,omitempty"`

	// measured is what the task has added to the run's history.
	// +optional
	Measured *Measurement `json:"measured,omitempty"`

	// cached is true if the task's result came from the cache.
	// +optional
	Cached bool `json:"cached,omitempty"`

	// cachedFrom names the Workflow that computed a cached result.
	// +optional
	CachedFrom string `json:"cachedFrom,omitempty"`

	// cache says how far a task with cache has come in finding or storing its result.
	// +optional
	Cache *CacheStatus `json:"cache,omitempty"`

	// approval is the question that an approval task has put, and who has answered it.
	// +optional
	Approval *ApprovalStatus `json:"approval,omitempty"`

	// kept marks a task that succeeded before an edit, and whose values after the edit are not known yet. The success
	// still counts if the values turn out the same.
	// +optional
	Kept bool `json:"kept,omitempty"`
}

// Outputs are the texts of a task's outputs, by name.
type Outputs map[string]string

// AttemptFailure says why an attempt failed or was disrupted.
type AttemptFailure struct {
	// attempt is the attempt's number.
	Attempt int32 `json:"attempt"`

	// reason is the cause in one word.
	Reason string `json:"reason"`

	// message is the cause in full. It counts towards the 50 messages that a status keeps.
	// +optional
	Message string `json:"message,omitempty"`

	// logEnd has the last lines of the log of an attempt that timed out, since its pod is deleted. It is kept only along with message.
	// +optional
	LogEnd string `json:"logEnd,omitempty"`

	// avoidNodes are the latest nodes on which the task was disrupted. Its next pods prefer others.
	// +optional
	// +listType=atomic
	AvoidNodes []string `json:"avoidNodes,omitempty"`
}
