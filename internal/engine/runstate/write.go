package runstate

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// PendingWrite holds the slices and the status that must be written in order to store a State.
type PendingWrite struct {
	// Create lists the slices that must exist before the status is written.
	Create []*v1alpha1.WorkflowSlice
	// Layout describes what is stored once the status has been written.
	Layout SliceLayout

	// status includes the tasks only if whole is true. Otherwise the stored tasks stay as they are, except for those in
	// replaced.
	status   v1alpha1.WorkflowStatus
	whole    bool
	replaced map[int]v1alpha1.TaskStatus
}

// ApplyTo updates a copy of the stored status to what this PendingWrite stores. It changes that status's list of tasks in
// place.
func (w *PendingWrite) ApplyTo(stored *v1alpha1.WorkflowStatus) {
	tasks := stored.Tasks
	if *stored = w.status; !w.whole {
		stored.Tasks = tasks
	}
	for i, task := range w.replaced {
		tasks[i] = task
	}
}

type patchOperation struct {
	Op    string          `json:"op"`
	Path  string          `json:"path"`
	Value json.RawMessage `json:"value,omitempty"`
}

func toJSON[T any](value T) []byte {
	raw, _ := json.Marshal(value) // All of a status was decoded from JSON.
	return raw
}

// ReplaceStatusPatch returns a JSON patch that replaces the whole status. The patch includes the resourceVersion, so it fails
// on a conflict just as an update would, but it need not send the spec.
func ReplaceStatusPatch(status *v1alpha1.WorkflowStatus, resourceVersion string) []byte {
	return patchWithResourceVersionCheck(resourceVersion, []patchOperation{{"add", "/status", toJSON(status)}})
}

func patchWithResourceVersionCheck(resourceVersion string, operations []patchOperation) []byte {
	return toJSON(append([]patchOperation{{"replace", "/metadata/resourceVersion", toJSON(resourceVersion)}}, operations...))
}

// Patch returns a JSON patch with only what differs from the stored status. The patch fails unless the Workflow still
// has the given resourceVersion.
func (w *PendingWrite) Patch(stored *v1alpha1.WorkflowStatus, resourceVersion string) []byte {
	if w.whole {
		return ReplaceStatusPatch(&w.status, resourceVersion)
	}
	before, after := *stored, w.status
	var operations []patchOperation
	if before.Tasks = nil; len(before.Slices) > 0 && len(after.Slices) > 0 {
		operations = patchOperationsForSliceNames(before.Slices, after.Slices)
		before.Slices, after.Slices = nil, nil
	}
	var old, fields map[string]json.RawMessage
	_, _ = json.Unmarshal(toJSON(before), &old), json.Unmarshal(toJSON(after), &fields) // Both are objects.
	for name := range old {
		if fields[name] == nil {
			operations = append(operations, patchOperation{Op: "remove", Path: "/status/" + name})
		}
	}
	for name, value := range fields {
		if !bytes.Equal(value, old[name]) {
			operations = append(operations, patchOperation{"add", "/status/" + name, value})
		}
	}
	for _, i := range slices.Sorted(maps.Keys(w.replaced)) {
		operations = append(operations, patchOperation{"replace", fmt.Sprint("/status/tasks/", i), toJSON(w.replaced[i])})
	}
	return patchWithResourceVersionCheck(resourceVersion, operations)
}

func patchOperationsForSliceNames(before, after []string) (operations []patchOperation) {
	wanted := sets.New(after...)
	for i := 0; i < len(after) || len(before) > 0; {
		switch path := func() string { return fmt.Sprint("/status/slices/", i) }; {
		case len(before) > 0 && i < len(after) && before[0] == after[i]:
			before, i = before[1:], i+1
		case len(before) > 0 && (i == len(after) || !wanted.Has(before[0])):
			operations, before = append(operations, patchOperation{Op: "remove", Path: path()}), before[1:]
		default:
			operations = append(operations, patchOperation{"add", path(), toJSON(after[i])})
			i++
		}
	}
	return operations
}
