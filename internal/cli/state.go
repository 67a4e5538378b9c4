package cli

import (
	"context"
	"fmt"
	"strings"
	"sync"

	apierrors "k8s.io/apimachinery/pkg/api/errors"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/expand"
	"github.com/duopool/duopool/internal/runstate"
)

// workflow gets a Workflow by its name, which may be written as kubectl prints it.
func (c *cluster) workflow(ctx context.Context, name string) (*v1alpha1.Workflow, error) {
	return c.workflowIn(ctx, c.namespace, name[strings.LastIndex(name, "/")+1:])
}

// workflowIn gets a Workflow withSlices. The controller may replace one of them in between.
func (c *cluster) workflowIn(ctx context.Context, namespace, name string) (*v1alpha1.Workflow, error) {
	for version := ""; ; {
		wf := &v1alpha1.Workflow{}
		if err := c.get(ctx, v1alpha1.WorkflowKind, namespace, name, wf); err != nil {
			return nil, err
		}
		whole, err := c.withSlices(ctx, wf)
		switch {
		case !apierrors.IsNotFound(err):
			return whole, err
		// The slice is lost, which the status says.
		case wf.ResourceVersion == version:
			return wf, nil
		}
		version = wf.ResourceVersion
	}
}

// withSlices returns a Workflow with all its tasks and outputs in its status, and with its
// template's spec merged into its own.
func (c *cluster) withSlices(ctx context.Context, wf *v1alpha1.Workflow) (*v1alpha1.Workflow, error) {
	var mu sync.Mutex
	known, used := c.slices, map[string]*v1alpha1.WorkflowSlice{}
	state, _, err := runstate.Load(&wf.Status, func(name string) (*v1alpha1.WorkflowSlice, error) {
		slice := known[name]
		if slice == nil {
			slice = &v1alpha1.WorkflowSlice{}
			if err := c.duopool.Get().Namespace(wf.Namespace).Resource("workflowslices").Name(name).Do(ctx).Into(slice); err != nil {
				return nil, fmt.Errorf("reading the rest of the state of %s: %w", wf.Name, err)
			}
		}
		mu.Lock()
		defer mu.Unlock()
		used[name] = slice
		return slice, nil
	})
	if err != nil {
		return nil, err
	}
	whole := *wf
	c.slices, whole.Status = used, state.Status
	if state.Template != nil && wf.Spec.From != "" {
		merged, _ := expand.Merge(&wf.Spec, state.Template) // The status has any mistakes.
		whole.Spec = *merged
	}
	spec, _ := expand.Decompress(&whole.Spec) // The status has any mistakes.
	whole.Spec = *spec
	return &whole, nil
}
