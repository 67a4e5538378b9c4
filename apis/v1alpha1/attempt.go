package v1alpha1

import metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

// AttemptOutcome says how an attempt ended.
type AttemptOutcome string

// These are the outcomes of an attempt.
const (
	AttemptSucceeded AttemptOutcome = "Succeeded"
	AttemptFailed    AttemptOutcome = "Failed"
	// AttemptDisrupted is an attempt that lost its pod through no fault of the task's.
	AttemptDisrupted AttemptOutcome = "Disrupted"
	// AttemptStopped is an attempt that Duopool stopped, as for an edit, a cancellation or a trial that took too long.
	AttemptStopped AttemptOutcome = "Stopped"
)

// Attempt is the record of one ended try of a task. It never changes.
type Attempt struct {
	// task is the task's name.
	Task string `json:"task"`

	// generation is the task's generation, which an edit of the task raises.
	// +optional
	Generation int64 `json:"generation,omitempty"`

	// number counts the attempts of that generation, from 1.
	Number int32 `json:"number"`

	// pool is the pool that the attempt's pod was for.
	// +optional
	Pool Pool `json:"pool,omitempty"`

	// flavor is the flavor that the attempt's pod was for, if its pool has flavors.
	// +optional
	Flavor string `json:"flavor,omitempty"`
	// node is the node that the pod ran on, if it had one.
	// +optional
	Node string `json:"node,omitempty"`

	// batchPod is the name of the pod that the attempt shared with other items, if it did.
	// +optional
	BatchPod string `json:"batchPod,omitempty"`

	// gpus is how many GPUs the attempt had, if it had more than one. Its duration counts that many times in
	// usage.gpuTime.
	// +optional
	GPUs int32 `json:"gpus,omitempty"`

	// finishedAt is when the attempt ended, up to a second late.
	FinishedAt metav1.MicroTime `json:"finishedAt"`

	// duration is how long the attempt held its pool, including the download of its files. It is 0s if the attempt never
	// started.
	Duration Duration `json:"duration"`

	// outcome is Succeeded, Failed, Disrupted or Stopped.
	Outcome AttemptOutcome `json:"outcome"`

	// reason is the cause of a failure or a disruption, in one word.
	// +optional
	Reason string `json:"reason,omitempty"`

	// exitCode is that of the container that failed the attempt.
	// +optional
	ExitCode int32 `json:"exitCode,omitempty"`

	// trial is true if the task was on this pool in order to be measured there.
	// +optional
	Trial bool `json:"trial,omitempty"`
}
