package v1alpha1

import metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

// TaskFlavor is a kind of machine on which a task may run.
type TaskFlavor struct {
	// name is one of the flavors in the cluster's pools file.
	// +kubebuilder:validation:MinLength=1
	// +kubebuilder:validation:MaxLength=63
	Name string `json:"name"`
	// duration is how long the task takes on the flavor, such as 90s or 1h30m. The default is auto, which has it learned.
	// +optional
	Duration Duration `json:"duration,omitempty"`
}

// FlavorNames is a list of flavors.
//
// +listType=atomic
type FlavorNames []string

// UnavailableFlavor records that a run has given up a flavor, because its machines could not be had.
type UnavailableFlavor struct {
	// name is the flavor. Tasks that can run on another flavor no longer use it.
	Name string `json:"name"`
	// task is the task that waited too long.
	Task string `json:"task"`
	// message is what the scheduler or the quota said.
	// +optional
	Message string `json:"message,omitempty"`
	// at is when the flavor was given up.
	At metav1.Time `json:"at"`
}

// FlavorUsages has an entry for each flavor that a run has used.
//
// +listType=atomic
type FlavorUsages []FlavorUsage

// FlavorUsage is a run's time on one flavor.
type FlavorUsage struct {
	// name is the flavor.
	Name string `json:"name"`
	// time is the sum of the tasks' or the attempts' times on the flavor.
	Time Duration `json:"time"`
	// gpuTime counts each task once for each of its GPUs. It is left out if it equals time.
	// +optional
	GPUTime Duration `json:"gpuTime,omitempty"`
	// spotLosses counts the attempts that lost their spot node.
	// +optional
	SpotLosses int32 `json:"spotLosses,omitempty"`
}

// Interruptions sums up the attempts of a task that lost a spot node, or that left a checkpoint for the next attempt.
type Interruptions struct {
	// spotLosses counts the attempts that lost their spot node. They count as neither failures nor disruptions.
	// +optional
	SpotLosses int32 `json:"spotLosses,omitempty"`
	// timeLost is the time of those attempts that no checkpoint is known to hold.
	// +optional
	TimeLost Duration `json:"timeLost,omitempty"`
	// checkpointed is the share of the task's work that its checkpoints should hold, going by their interval. If it is set, the next
	// attempt may start from a checkpoint, and so its duration is not learned.
	// +optional
	Checkpointed Percentage `json:"checkpointed,omitempty"`
}
