package kubeobject

import (
	"slices"
	"strings"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
)

var rayJob = schema.GroupKind{Group: "ray.io", Kind: "RayJob"}

// Outcome is what a job's own status says of it.
type Outcome struct {
	Succeeded, Failed bool
	// Message says why the job has failed.
	Message string
}

// Ended reports whether the job will start no more pods.
func (o Outcome) Ended() bool { return o.Succeeded || o.Failed }

// IsJob reports whether objects of a kind run to an end. That is told by the kind's name.
func IsJob(kind string) bool {
	return kind != "CronJob" && (strings.HasSuffix(kind, "Job") || kind == "JobSet")
}

// jobStatus has the fields in which jobs report their end.
type jobStatus struct {
	Conditions []struct {
		Type    string `json:"type"`
		Status  string `json:"status"`
		Reason  string `json:"reason"`
		Message string `json:"message"`
	} `json:"conditions"`
	// The other fields are RayJob's.
	JobStatus           string `json:"jobStatus"`
	JobDeploymentStatus string `json:"jobDeploymentStatus"`
	Message             string `json:"message"`
}

// OutcomeOf reads a job's status. It returns the zero value for an object that is no job.
func OutcomeOf(object *unstructured.Unstructured) Outcome {
	var status jobStatus
	fields, _ := object.Object["status"].(map[string]any)
	if !IsJob(object.GetKind()) || runtime.DefaultUnstructuredConverter.FromUnstructured(fields, &status) != nil {
		return Outcome{}
	}
	if slices.Contains([]string{"Complete", "Failed", "ValidationFailed"}, status.JobDeploymentStatus) {
		succeeded := status.JobDeploymentStatus == "Complete" && status.JobStatus == "SUCCEEDED"
		return Outcome{Succeeded: succeeded, Failed: !succeeded, Message: status.Message}
	}
	for _, c := range status.Conditions {
		switch {
		case c.Status != string(metav1.ConditionTrue):
		case c.Type == "Failed":
			return Outcome{Failed: true, Message: strings.Trim(c.Reason+": "+c.Message, ": ")}
		// A Job says Complete, a JobSet Completed, and a Kubeflow job Succeeded.
		case c.Type == "Complete" || c.Type == "Completed" || c.Type == "Succeeded":
			return Outcome{Succeeded: true}
		}
	}
	return Outcome{}
}
