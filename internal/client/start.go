package client

import (
	"cmp"
	"context"
	"fmt"
	"maps"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/naming"
)

// NewRunOfSchedule returns a Workflow that runs what a CronWorkflow would. The run is outside the schedule, so the CronWorkflow neither
// owns it nor waits for it.
func NewRunOfSchedule(c *v1alpha1.CronWorkflow) *v1alpha1.Workflow {
	metadata := c.Spec.WorkflowMetadata
	wf := &v1alpha1.Workflow{ObjectMeta: metav1.ObjectMeta{Labels: maps.Clone(metadata.Labels), Annotations: metadata.Annotations}, Spec: c.Spec.WorkflowSpec}
	metav1.SetMetaDataLabel(&wf.ObjectMeta, v1alpha1.LabelManualRunOf, naming.LabelValue(c.Name))
	return wf
}

// ErrorIfSuspended returns an error for a template that is suspended, since a run of it would be Invalid and then start unasked. spec may
// be nil.
func ErrorIfSuspended(kind, name string, spec *v1alpha1.WorkflowSpec) error {
	if spec != nil && spec.Suspend {
		return fmt.Errorf("the %s %s is suspended; remove its spec.suspend once it is fit to run", kind, name)
	}
	return nil
}

// GetRunnableTemplateSpec is like GetTemplateSpec, but fails for a template that is suspended.
func (c *Client) GetRunnableTemplateSpec(ctx context.Context, kind, namespace, name string) (*v1alpha1.WorkflowSpec, error) {
	spec, err := c.GetTemplateSpec(ctx, kind, namespace, name)
	return spec, cmp.Or(err, ErrorIfSuspended(kind, name, spec))
}
