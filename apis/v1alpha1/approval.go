package v1alpha1

import metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

// Approval is a question to a person. The task succeeds if it is approved, and fails if it is rejected.
type Approval struct {
	// message is what the person is asked.
	// +optional
	Message string `json:"message,omitempty"`

	// outputs are values that the person fills in. Other tasks read them as tasks.NAME.outputs.OUTPUT.
	// +optional
	// +listType=atomic
	// +kubebuilder:validation:MaxItems=32
	Outputs []ApprovalOutput `json:"outputs,omitempty"`

	// autoApproveAfter approves with the outputs' defaults if nobody has answered after this long.
	// +optional
	AutoApproveAfter Duration `json:"autoApproveAfter,omitempty"`
}

// ApprovalOutput is a value that is filled in with an approval.
type ApprovalOutput struct {
	// name is the output's name.
	// +kubebuilder:validation:MinLength=1
	// +kubebuilder:validation:MaxLength=253
	Name string `json:"name"`

	// description tells the person what to fill in.
	// +optional
	Description string `json:"description,omitempty"`

	// default is the value if none is filled in. Without a default, the person must give one.
	// +optional
	Default *Value `json:"default,omitempty"`

	// enum lists the only texts that are allowed.
	// +optional
	// +listType=atomic
	Enum []string `json:"enum,omitempty"`

	// format is Text (the default) or JSON.
	// +optional
	Format OutputFormat `json:"format,omitempty"`
}

// ApprovalStatus is a question that has been put.
type ApprovalStatus struct {
	// id is what an answer refers to. Each run of the task has its own.
	ID string `json:"id"`

	// message is the approval's message, with its expressions evaluated.
	// +optional
	Message string `json:"message,omitempty"`

	// outputs are the values to fill in, with their expressions evaluated.
	// +optional
	// +listType=atomic
	Outputs []ApprovalOutput `json:"outputs,omitempty"`

	// askedAt is when the task began to wait.
	AskedAt metav1.MicroTime `json:"askedAt"`

	// answeredBy is the user who has approved or rejected. It is empty after autoApproveAfter or a timeout.
	// +optional
	AnsweredBy string `json:"answeredBy,omitempty"`

	// answeredAt is when the controller saw the answer.
	// +optional
	AnsweredAt *metav1.MicroTime `json:"answeredAt,omitempty"`
}
