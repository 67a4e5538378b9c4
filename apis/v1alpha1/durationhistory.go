package v1alpha1

import metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

// DurationAuto lets a task run on a pool, and leaves its time to be learned.
const DurationAuto Duration = "auto"

// DurationHistory holds what the runs of a pipeline have measured. The controller creates it and adds
// to it, and no run owns it. You may write one too.
//
// +kubebuilder:object:root=true
// +kubebuilder:resource:shortName=ddh
type DurationHistory struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitempty"`

	// spec is the measurements.
	// +optional
	Spec DurationHistorySpec `json:"spec,omitzero"`
}

// DurationHistoryList is a list of DurationHistories.
//
// +kubebuilder:object:root=true
type DurationHistoryList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitempty"`
	Items           []DurationHistory `json:"items"`
}

// DurationHistorySpec is the measurements of a pipeline's tasks, pods and transfers.
type DurationHistorySpec struct {
	// tasks has an entry for each task that has been measured.
	// +optional
	// +listType=atomic
	Tasks []TaskHistory `json:"tasks,omitempty"`

	// startup is the time from when a pod got its node to its task's start, on each pool.
	// +optional
	Startup PoolSamples `json:"startup,omitzero"`

	// transfers is the time that files took to be copied between the pools' stores. Each sample's size is in bytes.
	// +optional
	Transfers TransferSamples `json:"transfers,omitzero"`
}

// TaskHistory is the measurements of one task, or of all the items of a fan-out.
type TaskHistory struct {
	// name is the task's path without the names of items, such as plot.densify.
	Name string `json:"name"`

	PoolSamples `json:",inline"`

	// failedTrial is a pool on which the task has failed, and then succeeded on the other pool. The task is not tried there
	// again until its version changes, or you remove this field.
	// +optional
	FailedTrial Pool `json:"failedTrial,omitempty"`

	// atLeast holds the trials that were stopped before their end. The task takes longer than each such sample's duration.
	// +optional
	AtLeast PoolSamples `json:"atLeast,omitzero"`

	// failures lists the task's latest failures on a pool where its version had never succeeded, newest last.
	// +optional
	// +listType=atomic
	Failures []PoolFailure `json:"failures,omitempty"`
}

// PoolFailure is a failed attempt that may show that a task cannot run on a pool.
type PoolFailure struct {
	// pool is where the attempt failed.
	Pool Pool `json:"pool"`
	// flavor is the flavor on which the attempt failed, if the pool has flavors. onOtherPool is then about any other flavor.
	// +optional
	Flavor string `json:"flavor,omitempty"`

	// version is the version of the task's code, as in a sample.
	// +optional
	Version string `json:"version,omitempty"`

	// item names the fan-out item whose attempt failed, in the same way as a sample's item does.
	// +optional
	Item string `json:"item,omitempty"`

	// at is when the attempt ended.
	// +optional
	At Timestamp `json:"at,omitempty"`

	// onOtherPool is Succeeded or Failed once the same item and version have also run on the other pool. Only Succeeded
	// shows that the pool was the cause.
	// +optional
	OnOtherPool AttemptOutcome `json:"onOtherPool,omitempty"`
}

// PoolSamples are measurements on each pool, newest last.
type PoolSamples struct {
	// a holds the measurements on pool A.
	// +optional
	// +listType=atomic
	A []Sample `json:"a,omitempty"`

	// b holds the measurements on pool B.
	// +optional
	// +listType=atomic
	B []Sample `json:"b,omitempty"`
}

// TransferSamples are measurements in each direction, newest last.
type TransferSamples struct {
	// aToB holds the measurements of copies from pool A's store to pool B's.
	// +optional
	// +listType=atomic
	AToB []Sample `json:"aToB,omitempty"`

	// bToA holds the measurements of copies from pool B's store to pool A's.
	// +optional
	// +listType=atomic
	BToA []Sample `json:"bToA,omitempty"`
}

// Sample is one measurement.
type Sample struct {
	// duration is the measured time.
	Duration Duration `json:"duration"`

	// size is the task's size, or 0 if it had none.
	// +optional
	// +kubebuilder:validation:Minimum=0
	Size int64 `json:"size,omitempty"`

	// producedBytes is the size of the files that the task produced.
	// +optional
	// +kubebuilder:validation:Minimum=0
	ProducedBytes int64 `json:"producedBytes,omitempty"`

	// id names the run and, after a hyphen, the attempt. It keeps a sample from being counted twice.
	// +optional
	ID string `json:"id,omitempty"`

	// at is when the measured work ended.
	// +optional
	At Timestamp `json:"at,omitempty"`

	// version is a hash of the task's image, command and script. A sample with no version counts as being of the oldest
	// version that the task's other samples have, or else of the current one.
	// +optional
	Version string `json:"version,omitempty"`

	// arguments stands for the task's args and env, and for the parameters that it reads, as in epochs=10. A value that is
	// not a number is hashed. It is empty for a task that has the field size.
	// +optional
	Arguments string `json:"arguments,omitempty"`

	// item is the name or the value of the fan-out's item that ran, or a hash of that if it is long.
	// +optional
	Item string `json:"item,omitempty"`
	// flavor is the flavor on which the task ran. A sample with no flavor counts as being of its pool's default flavor.
	// +optional
	Flavor string `json:"flavor,omitempty"`
	// peakMemoryBytes is the most memory that the task's processes used at once. It is measured for a task with memory: auto.
	// +optional
	// +kubebuilder:validation:Minimum=0
	PeakMemoryBytes int64 `json:"peakMemoryBytes,omitempty"`
}
