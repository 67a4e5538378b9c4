package ui

import (
	"context"
	"slices"
	"sync"

	apierrors "k8s.io/apimachinery/pkg/api/errors"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/report"
)

// runCache holds the last few runs that were shown, since reading and expanding a large one takes a second.
type runCache struct {
	mu     sync.Mutex
	newest []*cachedRun
}

// cachedRun is one version of a run.
type cachedRun struct {
	// watched is the version that the watch gave, and run may be a later one.
	watched *v1alpha1.Workflow
	run     report.Run

	mu      sync.Mutex
	reasons map[string]string
}

func (c *runCache) get(ctx context.Context, from *client.Client, wf *v1alpha1.Workflow) (*cachedRun, error) {
	const most = 4
	c.mu.Lock()
	defer c.mu.Unlock()
	same := func(cached *cachedRun) bool { return cached.watched.UID == wf.UID }
	if i := slices.IndexFunc(c.newest, same); i >= 0 && c.newest[i].watched.ResourceVersion == wf.ResourceVersion {
		return c.newest[i], nil
	}
	// The next request is likely to want the same, even if this one is given up.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), requestTimeout)
	defer cancel()
	whole, err := from.WithSlices(ctx, wf)
	if apierrors.IsNotFound(err) {
		whole, err = from.Workflow(ctx, wf.Namespace, wf.Name)
	}
	if err != nil {
		return nil, err
	}
	cached := &cachedRun{watched: wf, run: report.Run{Workflow: whole}.Expanded(), reasons: map[string]string{}}
	others := slices.DeleteFunc(c.newest, same)
	c.newest = append([]*cachedRun{cached}, others[:min(len(others), most-1)]...)
	return cached, nil
}

func (c *cachedRun) whyPool(task *v1alpha1.TaskStatus, history *v1alpha1.DurationHistorySpec) string {
	c.mu.Lock()
	defer c.mu.Unlock()
	if _, known := c.reasons[task.Name]; !known {
		c.reasons[task.Name] = c.run.WhyPool(task, history)
	}
	return c.reasons[task.Name]
}
