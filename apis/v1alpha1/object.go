package v1alpha1

import "k8s.io/apimachinery/pkg/runtime"

// TaskObject is a Kubernetes object that a task creates and waits for.
type TaskObject struct {
	// manifest is the object. Its strings may hold expressions, except for apiVersion and kind. Its pod templates get the
	// selector, the tolerations and the GPUs of the task's pool. The task's service account must be allowed to create it.
	// +kubebuilder:pruning:PreserveUnknownFields
	Manifest runtime.RawExtension `json:"manifest"`

	// successWhen is an expression that reads object. It is false while a field that it reads is absent. By default a
	// job of any kind succeeds when it says so, and any other object once it is created.
	// +optional
	SuccessWhen string `json:"successWhen,omitempty"`

	// failureWhen is like successWhen, and is looked at first. A job that ends without success always fails the task.
	// +optional
	FailureWhen string `json:"failureWhen,omitempty"`

	// keep lets the object of a successful attempt outlive the Workflow.
	// +optional
	Keep bool `json:"keep,omitempty"`
}

// HTTPRequest is the request of an http task.
type HTTPRequest struct {
	// url begins with http:// or https://.
	URL string `json:"url"`

	// method is GET by default.
	// +optional
	Method string `json:"method,omitempty"`

	// headers have a value, or a valueFrom such as a Secret's key.
	// +optional
	// +listType=atomic
	Headers []EnvVar `json:"headers,omitempty"`

	// body is the request's body.
	// +optional
	Body string `json:"body,omitempty"`

	// successCodes are the status codes with which the task succeeds. The default is 200 to 299.
	// +optional
	// +listType=atomic
	SuccessCodes []int32 `json:"successCodes,omitempty"`

	// successPattern is a regular expression that must match somewhere in the response's body.
	// +optional
	SuccessPattern string `json:"successPattern,omitempty"`

	// insecureSkipVerify accepts any certificate.
	// +optional
	InsecureSkipVerify bool `json:"insecureSkipVerify,omitempty"`
}
