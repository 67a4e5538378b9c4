package v1alpha1

import metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

// GraphReference names a graph of a WorkflowTemplate or of a ClusterWorkflowTemplate.
type GraphReference struct {
	// template is the name of a WorkflowTemplate in the Workflow's namespace.
	// +kubebuilder:validation:MinLength=1
	// +kubebuilder:validation:MaxLength=253
	Template string `json:"template"`

	// graph names an entry of that template's spec.graphs.
	// +kubebuilder:validation:MinLength=1
	// +kubebuilder:validation:MaxLength=253
	Graph string `json:"graph"`

	// cluster makes template the name of a ClusterWorkflowTemplate.
	// +optional
	Cluster bool `json:"cluster,omitempty"`
}

// Library is the version of a template whose graphs a run uses.
type Library struct {
	// kind is WorkflowTemplate or ClusterWorkflowTemplate.
	Kind string `json:"kind"`

	// name is the template's name.
	Name string `json:"name"`

	// generation is the template's generation.
	Generation int64 `json:"generation"`

	// digest is a hash of the template's spec.
	Digest string `json:"digest"`

	// Spec is that spec. It is stored in a WorkflowSlice, so it is nil in a Workflow that has just been read.
	Spec *WorkflowSpec `json:"-"`
}

// ClusterWorkflowTemplate has graphs that the tasks of any namespace can use. Everybody in the cluster may read it.
//
// +kubebuilder:object:root=true
// +kubebuilder:resource:scope=Cluster,shortName=dcwt
type ClusterWorkflowTemplate struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitempty"`

	// spec has the graphs. Of its other fields, only templates, parameters and expandValues are used.
	// +kubebuilder:validation:XValidation:rule="has(self.graphs) && !has(self.from)",message="a ClusterWorkflowTemplate has spec.graphs, and no spec.from"
	Spec WorkflowSpec `json:"spec"`
}

// ClusterWorkflowTemplateList is a list of ClusterWorkflowTemplates.
//
// +kubebuilder:object:root=true
type ClusterWorkflowTemplateList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitempty"`

	Items []ClusterWorkflowTemplate `json:"items"`
}
