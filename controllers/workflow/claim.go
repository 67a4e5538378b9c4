package workflow

import (
	"context"
	"iter"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/naming"
)

// claimState is what a Workflow has last asked of the shared pools.
type claimState struct {
	// last is nil if it asks for nothing.
	last *capacity.Request
	// failingSince is when its reconciles began to fail, or zero.
	failingSince time.Time
}

// ledgerConnection is the driver.SharedPools of one reconcile.
type ledgerConnection struct {
	reconciler *reconciler
	state      *workflowState
}

// Report adds the busy pods that go by the Workflow's name and are not its own, since those hold slots too.
func (c *ledgerConnection) Report(ownPods iter.Seq[*taskpod.Pod], request *capacity.Request) {
	r, s := c.reconciler, c.state
	pods := slices.AppendSeq(r.pods.others(s.key, s.workflow.UID, func(pod *trackedPod) bool { return pod.Busy }), ownPods)
	s.claim.last = request
	s.requeueAt(nextRelease(pods, r.clock.Now(), time.Time{}))
	r.sharer.report(s.key, pods, request)
}

func (c *ledgerConnection) Allocation() *capacity.Allocation {
	return c.reconciler.sharer.ledger.Allocation(c.state.key, c.reconciler.clock.Now())
}

// settleClaim follows a reconcile. One that keeps failing gives up its place, or its slots would stay idle.
func (r *reconciler) settleClaim(ctx context.Context, s *workflowState, failure error) error {
	const longestFailure = 10 * time.Second
	c := &s.claim
	if failure == nil {
		c.failingSince = time.Time{}
	} else if c.failingSince.IsZero() {
		c.failingSince = r.clock.Now()
	}
	if c.last != nil && (failure == nil || r.clock.Since(c.failingSince) < longestFailure) {
		return nil
	}
	var idle *capacity.Request
	if c.last != nil {
		idle = &capacity.Request{Priority: c.last.Priority}
	}
	next, err := r.reportPods(ctx, s.key, idle)
	s.requeueAt(next)
	return err
}

// reportPods counts the pods of a Workflow that wants no more, or is gone. It returns when to do so again, or zero.
func (r *reconciler) reportPods(ctx context.Context, key types.NamespacedName, claim *capacity.Request) (next time.Time, err error) {
	if r.sharer == nil || !r.sharer.isCounted() {
		return next, nil
	}
	next, err = r.rereadUnconfirmedPods(ctx, key)
	pods := r.pods.busy(key)
	next = nextRelease(pods, r.clock.Now(), next)
	r.sharer.report(key, pods, claim)
	return next, err
}

// nextRelease returns when the first deleted pod whose node is silent stops holding slots, or next if that is
// sooner. The zero time is never.
func nextRelease(pods []*taskpod.Pod, now, next time.Time) time.Time {
	for _, pod := range pods {
		if _, until := pod.Occupies(now); until.After(now) && (next.IsZero() || until.Before(next)) {
			next = until
		}
	}
	return next
}

// kueueAdmits finds out by a dry run whether Kueue gates the pods that name a queue. The label alone is not
// enough, or anybody could use it to skip the queue of a shared pool.
func (r *reconciler) kueueAdmits(ctx context.Context, wf *v1alpha1.Workflow, pipeline *expand.Pipeline) (gated bool) {
	if r.sharer == nil {
		return false
	}
	labels, storage := decision.PodLabels(wf, pipeline.Spec), &taskpod.Storage{Claims: pipeline.Settings().Claims}
	for _, s := range sampleTasks(pipeline.Samples()) {
		if labels[naming.LabelKueueQueue] == "" && s.Template.On[s.pool].Labels[naming.LabelKueueQueue] == "" {
			continue
		}
		pod := r.builder.Build(wf, taskpod.Request{Task: &s.Task, Attempt: naming.Attempt{Task: "dry-run"}, Pool: dag.PoolName(s.pool), Labels: labels, Storage: storage})
		pod.Spec.SchedulingGates = nil
		// After an error its pods queue like any others, and give their slots back at the gate.
		if gated = r.client.Create(ctx, pod, client.DryRunAll) == nil && taskpod.AwaitsKueue(pod); !gated {
			break
		}
	}
	return gated
}
