package v1alpha1

import metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

// WorkflowSlice holds a part of a run's state that does not fit in its Workflow's status. Only the
// controller writes one, and the Workflow owns it. The exception is one with the label duopool.io/storage,
// which stays until the Workflow's files are deleted.
//
// +kubebuilder:object:root=true
type WorkflowSlice struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitempty"`

	// Data is a string, because the API server's CEL reads a []byte as URL-safe base64, and would refuse every update.

	// data is gzipped JSON in base64: the statuses of tasks, their outputs, their attempts, the spec of a WorkflowTemplate, or how
	// to reach the run's files.
	// +kubebuilder:validation:MaxLength=1500000
	// +kubebuilder:validation:XValidation:rule="self == oldSelf",message="a WorkflowSlice is immutable"
	Data string `json:"data"`
}

// WorkflowSliceList is a list of WorkflowSlices.
//
// +kubebuilder:object:root=true
type WorkflowSliceList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitempty"`
	Items           []WorkflowSlice `json:"items"`
}
