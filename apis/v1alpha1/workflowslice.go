package v1alpha1

import metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

// WorkflowSlice holds a part of a run's state that does not fit in its Workflow's status. Only the
// controller writes one, and the Workflow owns it.
//
// +kubebuilder:object:root=true
type WorkflowSlice struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitempty"`

	// data is gzipped JSON: the statuses of tasks, their outputs, or the spec of a WorkflowTemplate.
	// +kubebuilder:validation:MaxLength=1500000
	// +kubebuilder:validation:XValidation:rule="self == oldSelf",message="a WorkflowSlice is immutable"
	Data []byte `json:"data"`
}

// WorkflowSliceList is a list of WorkflowSlices.
//
// +kubebuilder:object:root=true
type WorkflowSliceList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitempty"`
	Items           []WorkflowSlice `json:"items"`
}
