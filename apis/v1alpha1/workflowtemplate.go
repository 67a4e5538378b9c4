package v1alpha1

import metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

// WorkflowTemplate is a Workflow's spec that does not run by itself. A Workflow runs it by naming
// it in spec.from, and a task runs one of its graphs by naming it in uses.
//
// +kubebuilder:object:root=true
// +kubebuilder:resource:shortName=dwt
type WorkflowTemplate struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitempty"`

	// spec is what to run. Its runID, cancel and scheduledAt are not used, and no run begins while it has suspend.
	// +kubebuilder:validation:XValidation:rule="!has(self.from)",message="a WorkflowTemplate cannot have spec.from; share tasks through graphs"
	// +kubebuilder:validation:XValidation:rule="has(self.tasks) || has(self.compressedTasks) || has(self.graphs)",message="give spec.tasks, or spec.graphs for other pipelines to use"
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
