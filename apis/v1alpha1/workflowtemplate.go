package v1alpha1

import metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

// WorkflowTemplate is a Workflow's spec that does not run by itself. A Workflow runs it by naming
// it in spec.from.
//
// +kubebuilder:object:root=true
// +kubebuilder:resource:shortName=dwt
type WorkflowTemplate struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitempty"`

	// spec is what to run. Its runID, cancel and scheduledAt are not used, and no run begins while it has suspend.
	// +kubebuilder:validation:XValidation:rule="!has(self.from)",message="a WorkflowTemplate cannot have spec.from; share tasks through graphs"
	Spec WorkflowSpec `json:"spec"`
}

// WorkflowTemplateList is a list of WorkflowTemplates.
//
// +kubebuilder:object:root=true
type WorkflowTemplateList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitempty"`
	Items           []WorkflowTemplate `json:"items"`
}
