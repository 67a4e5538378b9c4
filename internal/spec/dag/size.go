package dag

import (
	"encoding/json"
	"fmt"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// These are the limits on the size of a Workflow in a cluster.
const (
	MaxTasks = 5000
	MaxEdges = 50000
	// MaxBytes is etcd's default limit on a request, which the whole object must fit.
	MaxBytes = 1536 << 10
)

const (
	// taskStatusBytes is the largest size of a task's status, without its name and its details (startedAt, exitCode, reason
	// and message).
	taskStatusBytes = 225
	// fixedBytes covers the rest of the status, managedFields and etcd's own overhead.
	fixedBytes = 32 << 10
	// minDetailBytes is the least room that a Workflow must have left for its tasks' details in order to be accepted.
	minDetailBytes = 16 << 10
	// maxCompressedBytes limits a Workflow that has compressedTasks. It leaves room under 1 MiB for the names of the
	// Workflow's WorkflowSlices.
	maxCompressedBytes = 896 << 10
)

// SpecBytes returns the size of a spec as the API server stores it.
func SpecBytes(spec *v1alpha1.WorkflowSpec) int {
	raw, _ := json.Marshal(spec) // A spec that came from JSON always encodes.
	return len(raw)
}

// MaxBytesWithoutTaskStatuses returns the largest size that a Workflow can reach, not counting status.tasks.
func MaxBytesWithoutTaskStatuses(wf *v1alpha1.Workflow, specBytes int) int {
	raw, _ := json.Marshal([]map[string]string{wf.Annotations, wf.Labels}) // Maps of strings always encode.
	return specBytes + fixedBytes + len(raw)
}

// BytesLeftForTaskStatusDetails returns how many bytes are left for the tasks' details (startedAt, exitCode, reason
// and message) once the rest of the status has grown as far as it can.
func BytesLeftForTaskStatusDetails(wf *v1alpha1.Workflow, specBytes int) int {
	used := MaxBytesWithoutTaskStatuses(wf, specBytes)
	for i := range wf.Spec.Tasks {
		used += taskStatusBytes + len(wf.Spec.Tasks[i].Name)
	}
	return MaxBytes - used
}

// CheckWorkflowSizeLimits returns an error for each limit on size that wf exceeds.
func CheckWorkflowSizeLimits(wf *v1alpha1.Workflow) field.ErrorList {
	var errs field.ErrorList
	path := field.NewPath("spec", "tasks")
	over := func(count, limit int, what, fix string) {
		if count > limit {
			errs = append(errs, field.Forbidden(path, fmt.Sprintf("too large: %d %s, and the limit is %d; %s", count, what, limit, fix)))
		}
	}
	if wf.Spec.CompressedTasks != "" {
		path = field.NewPath("spec", "compressedTasks")
		over(MaxBytesWithoutTaskStatuses(wf, SpecBytes(&wf.Spec)), maxCompressedBytes, "bytes", "use forEach, or split the Workflow")
		return errs
	}
	const compress = "compress its tasks, as `duopool run` and `duopool compress` do, or split the Workflow"
	edges := 0
	for i := range wf.Spec.Tasks {
		edges += len(wf.Spec.Tasks[i].DependsOn)
	}
	over(len(wf.Spec.Tasks), MaxTasks, "tasks", compress)
	over(edges, MaxEdges, "edges", compress)
	if len(errs) > 0 {
		return errs
	}
	over(MaxBytes+minDetailBytes-BytesLeftForTaskStatusDetails(wf, SpecBytes(&wf.Spec)), MaxBytes, "bytes with the status that it could get", compress)
	return errs
}
