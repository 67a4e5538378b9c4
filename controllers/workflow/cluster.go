package workflow

import (
	"cmp"
	"context"
	"time"

	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/driver"
	"github.com/duopool/duopool/internal/engine/taskstore"
	"github.com/duopool/duopool/internal/planning/locks"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

// apiServerCluster is the driver.Cluster that carries out one Workflow's decisions on the API server.
type apiServerCluster struct {
	reconciler *reconciler
	state      *workflowState
	// lockClaims are those of the accepted decision.
	lockClaims []locks.Claim
}

func (c *apiServerCluster) AcceptDecision(ctx context.Context, out *decision.Output) error {
	r, s := c.reconciler, c.state
	if s.meter.stopped != nil {
		return s.meter.stopped
	}
	s.awaitsPlan = out.AwaitsPlan
	logDecision(ctx, &s.status.latest, out)
	s.status.takeStatusFromDecision(out, r.clock.Now())
	c.lockClaims = out.LockClaims
	if s.spec.pipeline != nil {
		s.status.template = s.spec.template.spec
	}
	s.record.replacedRunStatus = cmp.Or(s.record.replacedRunStatus, out.Replaced)
	for _, ended := range out.Ended {
		delete(s.refusals.byAttempt, ended.Attempt)
	}
	r.fetcher.setPodsToFetch(s, out.Fetch, out.FetchLogEnd)
	s.requeueAt(out.RequeueAt)
	if out.ForecastStale && !out.AwaitsPlan && !out.Status.Phase.Finished() && s.spec.pipeline != nil {
		s.requeueAt(s.status.earliestWriteTime())
	}
	if !out.AwaitsPlan {
		s.planner.CancelSearch()
	}
	if err := s.planner.TakeError(); err != nil {
		s.spec.pipeline, s.spec.blocked = nil, &decision.SpecBlocker{Invalid: true, Message: "spec.tasks: cannot be planned: " + err.Error()}
		s.requeueAt(r.clock.Now())
	}
	// Whoever sees a run finish may count on its results being in the cache, also after a restart.
	if out.Status.Phase.Finished() && s.status.needsWrite && s.spec.pipeline != nil && s.spec.pipeline.UsesCache() {
		r.results.Flush(ctx, s.key.Namespace)
	}
	// The controller never reads a finished run's measured durations again, so they must be in the DurationHistory before
	// the run is stored as finished.
	if out.Status.Phase.Finished() && s.status.needsWrite && r.writeSamplesToHistory(ctx, s, true) {
		return errHistoryPending
	}
	return nil
}

func (c *apiServerCluster) UnwrittenStatusChanges() (*v1alpha1.WorkflowStatus, taskstore.TaskChanges) {
	if status := &c.state.status; status.needsWrite {
		return &status.head, status.unstored
	}
	return nil, taskstore.TaskChanges{}
}

func (c *apiServerCluster) IsStatusWriteDue(urgent bool) bool {
	now := c.reconciler.clock.Now()
	wait := c.state.status.nextWriteTime(urgent).Sub(now)
	if wait > 0 {
		// The write may be delayed by other Workflows' unwritten statuses, and those may be written much sooner than
		// expected. So check again within a few seconds.
		c.state.requeueAt(now.Add(min(wait, 5*time.Second)))
	}
	return wait <= 0
}

func (c *apiServerCluster) WriteStatus(ctx context.Context) error {
	return c.reconciler.writeStatus(ctx, c.state)
}

func (c *apiServerCluster) CreatePods(ctx context.Context, launches []decision.PodToCreate) {
	c.reconciler.createPods(ctx, c.state, launches)
}

func (c *apiServerCluster) WithdrawPods(ctx context.Context, pods []*taskpod.Pod) error {
	return c.reconciler.withdrawPods(ctx, c.state, pods)
}

func (c *apiServerCluster) AnnotateMainContainerOutcome(ctx context.Context, pods []*taskpod.Pod) error {
	return c.reconciler.annotateMainContainerOutcome(ctx, c.state, pods)
}

func (c *apiServerCluster) ApplyDeferredEffects(ctx context.Context, effects driver.DeferredEffects) {
	r, s := c.reconciler, c.state
	r.recordEvents(s, effects.Events)
	r.cleanUpPods(s, effects.Delete, r.records.podsReadyToLoseFinalizer(ctx, s, effects.Release))
	if effects.FreedQuota {
		s.refusals.delayRetriesForQuotaRecount(r.clock.Now())
	}
	recordAttemptAndTransferMetrics(effects.Effects)
	if effects.RunFinished {
		runs.WithLabelValues(string(s.status.head.Phase)).Inc()
		recordMakespanMetrics(&s.status.head)
		recordUsageMetrics(&s.status.head, s.status.countedUsage, s.spec.priced)
	}
}

func (c *apiServerCluster) DeleteWorkflow(ctx context.Context) error {
	s := c.state
	return c.reconciler.client.Delete(ctx, s.workflowMetadata(), client.Preconditions{UID: &s.workflow.UID, ResourceVersion: &s.status.resourceVersion})
}
