package ui

import (
	"context"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/singleflight"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/types"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/view/report"
)

// runCache holds the last few runs that were shown, since reading and expanding a large one takes a second.
type runCache struct {
	reading singleflight.Group

	mu     sync.Mutex
	newest []*cachedRun
}

// cachedRun is a run as it was at one resourceVersion of its Workflow, with its slices read and its graph expanded.
type cachedRun struct {
	// watched is the version of the Workflow that the watch delivered. run may be a later version.
	watched *v1alpha1.Workflow
	run     report.Run
	// slicedAttempts are the attempts that have been read from the WorkflowSlices named in attemptSlices.
	attemptSlices  []string
	slicedAttempts []v1alpha1.Attempt

	mu sync.Mutex
	// reasons caches the results of ExplainPoolChoice, by task name and by the history's resource version.
	reasons map[[2]string]string
}

func (c *runCache) get(ctx context.Context, apiClient *client.Client, wf *v1alpha1.Workflow) (*cachedRun, error) {
	cached, err, _ := c.reading.Do(string(wf.UID), func() (any, error) {
		if cached := c.find(wf.UID); cached != nil && cached.watched.ResourceVersion == wf.ResourceVersion {
			return cached, nil
		}
		// The read continues even if this request is cancelled, because the next request will probably want the same run.
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), requestTimeout)
		defer cancel()
		whole, err := apiClient.LoadSlicesAndTemplate(ctx, wf)
		if apierrors.IsNotFound(err) {
			whole, err = apiClient.GetWorkflowWithSlices(ctx, wf.Namespace, wf.Name)
		}
		if err != nil {
			return nil, err
		}
		cached := &cachedRun{watched: wf, run: report.Run{Workflow: whole}.WithExpandedGraph(), reasons: map[[2]string]string{}}
		if report.NeedsEndedAttempts(&whole.Status) {
			cached.loadAttempts(ctx, apiClient, c.find(wf.UID))
		}
		c.put(cached)
		return cached, nil
	})
	if err != nil {
		return nil, err
	}
	return cached.(*cachedRun), nil
}

// loadAttempts gives the run its ended attempts. A slice of attempts never changes, so it reads only those that an earlier version of the
// run, which may be nil, did not have.
func (c *cachedRun) loadAttempts(ctx context.Context, apiClient *client.Client, earlier *cachedRun) {
	status := &c.run.Status
	if earlier != nil && len(earlier.attemptSlices) <= len(status.AttemptSlices) && slices.Equal(earlier.attemptSlices, status.AttemptSlices[:len(earlier.attemptSlices)]) {
		c.attemptSlices, c.slicedAttempts = earlier.attemptSlices, earlier.slicedAttempts
	}
	unread := &v1alpha1.Workflow{ObjectMeta: c.run.ObjectMeta, Status: v1alpha1.WorkflowStatus{AttemptSlices: status.AttemptSlices[len(c.attemptSlices):]}}
	// After an error the page lacks some attempts' times, and the run's next version tries again.
	if more, err := apiClient.LoadEndedAttempts(ctx, unread); err == nil {
		c.attemptSlices, c.slicedAttempts = status.AttemptSlices, slices.Concat(c.slicedAttempts, more)
	}
	c.run = c.run.WithAttempts(slices.Concat(c.slicedAttempts, status.Attempts))
}

func (c *runCache) find(uid types.UID) *cachedRun {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, cached := range c.newest {
		if cached.watched.UID == uid {
			return cached
		}
	}
	return nil
}

func (c *runCache) put(cached *cachedRun) {
	const most = 4
	c.mu.Lock()
	defer c.mu.Unlock()
	others := slices.DeleteFunc(c.newest, func(old *cachedRun) bool { return old.watched.UID == cached.watched.UID })
	c.newest = append([]*cachedRun{cached}, others[:min(len(others), most-1)]...)
}

func (c *cachedRun) explainPoolChoice(task *v1alpha1.TaskStatus, history *v1alpha1.DurationHistory) string {
	c.mu.Lock()
	defer c.mu.Unlock()
	key := [2]string{task.Name, history.ResourceVersion}
	if _, known := c.reasons[key]; !known {
		c.reasons[key] = c.run.ExplainPoolChoice(task, &history.Spec)
	}
	return c.reasons[key]
}

// PreloadRunForPage reads the run that a page will show, if any, so that a large run is ready by the time the browser has started.
func (s *Server) PreloadRunForPage(ctx context.Context, page string) {
	page, _, _ = strings.Cut(page, "?")
	key, isRun := strings.CutPrefix(page, "/runs/")
	namespace, name, _ := strings.Cut(key, "/")
	if wf := new(v1alpha1.Workflow); isRun && s.opts.Client.Get(ctx, v1alpha1.WorkflowKind, namespace, name, wf) == nil {
		_, _ = s.runs.get(ctx, s.opts.Client, wf) // After an error, the page reads the run again, and shows the error itself.
	}
}
