package runstate

import (
	"fmt"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

// NewStorageRecordSlice returns the slice that holds a RunFilesLocator. The slice has no owner, since it is needed after the
// Workflow is gone. A finalizer on the Workflow would keep the record too, but could hold up the deletion of a
// namespace.
func NewStorageRecordSlice(record taskpod.RunFilesLocator) *v1alpha1.WorkflowSlice {
	data := compress(sliceContent{Storage: &record}.json())
	return &v1alpha1.WorkflowSlice{Data: data, ObjectMeta: metav1.ObjectMeta{
		Namespace: record.Namespace, Name: sliceName(record.Workflow, data),
		Labels:      map[string]string{v1alpha1.LabelStorage: record.StorageID},
		Annotations: map[string]string{v1alpha1.LabelWorkflow: record.Workflow},
	}}
}

// WorkflowOfStorageRecord returns the name of the Workflow whose RunFilesLocator a slice holds.
func WorkflowOfStorageRecord(slice metav1.Object) string {
	return slice.GetAnnotations()[v1alpha1.LabelWorkflow]
}

// DecodeStorageRecord returns the RunFilesLocator in a slice that NewStorageRecordSlice has made.
func DecodeStorageRecord(slice *v1alpha1.WorkflowSlice) (*taskpod.RunFilesLocator, error) {
	c, err := decodeSliceContent(slice.Data)
	if err != nil || c.Storage == nil || len(c.Storage.Pod.Spec.Containers) == 0 {
		return nil, fmt.Errorf("%w: %s", ErrCorrupt, slice.Name)
	}
	return c.Storage, nil
}
