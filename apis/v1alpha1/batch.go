package v1alpha1

// BatchMode says how a pod runs the items of its batch.
// +kubebuilder:validation:Enum=ProcessPerItem;OneProcess
type BatchMode string

// These are the modes of a batch.
const (
	// ProcessPerItem starts the task's command anew for each item.
	ProcessPerItem BatchMode = "ProcessPerItem"
	// OneProcess starts the task's command once. The command reads a line of JSON for each item from its standard input, and
	// answers with the item's exit code on file descriptor 3.
	OneProcess BatchMode = "OneProcess"
)

// BatchMembership says with which other items of its fan-out a task shares a pod.
type BatchMembership struct {
	// group is equal for the items that the latest plan has put into one batch.
	// +optional
	Group int32 `json:"group,omitempty"`

	// attempt is the number of the attempt that runs in pod.
	// +optional
	Attempt int32 `json:"attempt,omitempty"`

	// pod is the name of the batch's pod. It is stored just before the pod is created.
	// +optional
	Pod string `json:"pod,omitempty"`
}
