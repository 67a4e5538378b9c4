package client

import (
	"context"
	"fmt"
	"sync"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/util/retry"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/cacheindex"
	"github.com/duopool/duopool/internal/engine/runstate"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/naming"
)

// GetWorkflowWithSlices gets a Workflow with its slices loaded. If the controller replaces a slice in the meantime, it starts again.
func (c *Client) GetWorkflowWithSlices(ctx context.Context, namespace, name string) (*v1alpha1.Workflow, error) {
	for version := ""; ; {
		wf := &v1alpha1.Workflow{}
		if err := c.Get(ctx, v1alpha1.WorkflowKind, namespace, name, wf); err != nil {
			return nil, err
		}
		whole, err := c.LoadSlicesAndTemplate(ctx, wf)
		switch {
		case !apierrors.IsNotFound(err):
			return whole, err
		// The slice is missing although the Workflow has not changed since the last try, so the slice is lost and not just
		// replaced. The Workflow is returned without its slices, which the caller can tell because status.slices is still
		// set.
		case wf.ResourceVersion == version:
			return wf, nil
		}
		version = wf.ResourceVersion
	}
}

// LoadEndedAttempts returns all ended attempts of a run, in the order in which they ended.
func (c *Client) LoadEndedAttempts(ctx context.Context, wf *v1alpha1.Workflow) ([]v1alpha1.Attempt, error) {
	return runstate.LoadAttempts(&wf.Status, func(name string) (*v1alpha1.WorkflowSlice, error) {
		slice := &v1alpha1.WorkflowSlice{}
		if err := c.Duopool.Get().Namespace(wf.Namespace).Resource("workflowslices").Name(name).Do(ctx).Into(slice); err != nil {
			return nil, fmt.Errorf("reading the attempts of %s: %w", wf.Name, err)
		}
		return slice, nil
	})
}

// cachedOrListedSlices returns the cached slices. If many of a Workflow's slices are missing from the cache, it lists them in one
// request.
func (c *Client) cachedOrListedSlices(ctx context.Context, wf *v1alpha1.Workflow) map[types.NamespacedName]*v1alpha1.WorkflowSlice {
	const many = 32
	known, missing := ptr.Deref(c.slices.Load(), nil), 0
	for _, name := range wf.Status.Slices {
		if known[types.NamespacedName{Namespace: wf.Namespace, Name: name}] == nil {
			missing++
		}
	}
	if missing < many {
		return known
	}
	// An error is ignored, because the caller then gets each slice separately.
	list := &v1alpha1.WorkflowSliceList{}
	_ = c.Duopool.Get().Namespace(wf.Namespace).Resource("workflowslices").Param("labelSelector", v1alpha1.LabelWorkflow+"="+naming.LabelValue(wf.Name)).Do(ctx).Into(list)
	known = map[types.NamespacedName]*v1alpha1.WorkflowSlice{}
	for i := range list.Items {
		known[types.NamespacedName{Namespace: wf.Namespace, Name: list.Items[i].Name}] = &list.Items[i]
	}
	return known
}

// LoadSlicesAndTemplate returns a copy of a Workflow whose status has all its tasks and outputs, read from its WorkflowSlices. The
// copy's spec is merged with the spec of its WorkflowTemplate.
func (c *Client) LoadSlicesAndTemplate(ctx context.Context, wf *v1alpha1.Workflow) (*v1alpha1.Workflow, error) {
	state, err := c.loadState(ctx, wf)
	if err != nil {
		return nil, err
	}
	return withState(wf, state), nil
}

// GetWorkflowAndState is like GetWorkflowWithSlices, but also returns what the slices hold, and fails if one is missing.
func (c *Client) GetWorkflowAndState(ctx context.Context, namespace, name string) (wf *v1alpha1.Workflow, state runstate.State, err error) {
	// The controller may replace a slice between the two reads.
	err = retry.OnError(retry.DefaultRetry, apierrors.IsNotFound, func() error {
		wf = &v1alpha1.Workflow{}
		if err = c.Get(ctx, v1alpha1.WorkflowKind, namespace, name, wf); err == nil {
			state, err = c.loadState(ctx, wf)
		}
		return err
	})
	return withState(wf, state), state, err
}

func (c *Client) loadState(ctx context.Context, wf *v1alpha1.Workflow) (runstate.State, error) {
	var mu sync.Mutex
	known, used := c.cachedOrListedSlices(ctx, wf), map[types.NamespacedName]*v1alpha1.WorkflowSlice{}
	state, _, err := runstate.Load(&wf.Status, func(name string) (*v1alpha1.WorkflowSlice, error) {
		key := types.NamespacedName{Namespace: wf.Namespace, Name: name}
		slice := known[key]
		if slice == nil {
			slice = &v1alpha1.WorkflowSlice{}
			if err := c.Duopool.Get().Namespace(wf.Namespace).Resource("workflowslices").Name(name).Do(ctx).Into(slice); err != nil {
				return nil, fmt.Errorf("reading the rest of the state of %s: %w", wf.Name, err)
			}
		}
		mu.Lock()
		defer mu.Unlock()
		used[key] = slice
		return slice, nil
	})
	if err == nil && len(used) > 0 {
		c.slices.Store(&used)
	}
	return state, err
}

func withState(wf *v1alpha1.Workflow, state runstate.State) *v1alpha1.Workflow {
	whole := *wf
	whole.Status = state.Status
	if state.Template != nil && wf.Spec.From != "" {
		merged, _ := expand.MergeWithTemplate(&wf.Spec, state.Template) // The Workflow's status already reports any error.
		whole.Spec = *merged
	}
	spec, _ := expand.DecompressTasks(&whole.Spec) // The Workflow's status already reports any error.
	whole.Spec = *spec
	return &whole
}

// LoadCacheIndex reads the index of a namespace's cache.
func (c *Client) LoadCacheIndex(ctx context.Context, namespace string) (*cacheindex.Index, error) {
	list, index := &v1alpha1.CacheShardList{}, &cacheindex.Index{}
	if err := c.Duopool.Get().Namespace(namespace).Resource(ResourceNameOfKind(v1alpha1.CacheShardKind)).Do(ctx).Into(list); err != nil {
		return nil, err
	}
	for i := range list.Items {
		_ = index.Load(&list.Items[i]) // The controller goes on without a damaged shard too.
	}
	return index, nil
}
