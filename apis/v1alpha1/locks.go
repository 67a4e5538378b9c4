package v1alpha1

import (
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
)

// Lock is a name that only so many tasks and Workflows of a namespace can hold at once.
type Lock struct {
	// name is any text, and may hold expressions.
	// +kubebuilder:validation:MinLength=1
	Name string `json:"name"`

	// slots is how many may hold the lock at once. The default is 1. Where holders disagree, the least counts.
	// +optional
	Slots PositiveInt `json:"slots,omitempty"`
}

// PositiveInt is a whole number that is at least 1. In Go, 0 stands for a field that is left out.
//
// +kubebuilder:validation:Minimum=1
type PositiveInt int32

// LockTableName is the name of a namespace's one LockTable.
const LockTableName = "locks"

// LockTable says who holds and who awaits the locks of a namespace. Only the controller writes it.
//
// +kubebuilder:object:root=true
type LockTable struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitempty"`

	// holders have their locks.
	// +optional
	// +listType=atomic
	Holders []LockClaim `json:"holders,omitempty"`

	// waiters are in the order in which they asked.
	// +optional
	// +listType=atomic
	Waiters []LockClaim `json:"waiters,omitempty"`
}

// LockClaim is the locks that a Workflow, or one of its tasks, holds or awaits.
type LockClaim struct {
	// workflow is the Workflow's name.
	Workflow string `json:"workflow"`

	// uid is the Workflow's UID.
	UID types.UID `json:"uid"`

	// createdAt is when the Workflow was created. The newest Workflow gives way in a cycle of waits.
	CreatedAt metav1.Time `json:"createdAt"`

	// task is the task's name. It is empty for the locks of the Workflow itself.
	// +optional
	Task string `json:"task,omitempty"`

	// within names the calls of graphs around the task that hold locks too.
	// +optional
	// +listType=atomic
	Within []string `json:"within,omitempty"`

	// locks are taken all at once.
	// +listType=atomic
	Locks []Lock `json:"locks"`
}

// LockTableList is a list of LockTables.
//
// +kubebuilder:object:root=true
type LockTableList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitempty"`
	Items           []LockTable `json:"items"`
}
