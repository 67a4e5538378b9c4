package workflow

import (
	"context"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decide"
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

// claimSlots reports a decision's claim, and decides again while the ledger's answer changes. Whichever decision
// it returns, the ledger holds the slots of its pods.
func (r *reconciler) claimSlots(s *workflowState, in decide.Input, d decide.Decision) decide.Decision {
	const mostRounds = 3
	// The decision's own view of its pods goes with it, so that a slot is freed only along with the tasks that it has made ready.
	pods := slices.AppendSeq(r.pods.others(s.key, s.workflow.UID, func(pod *trackedPod) bool { return pod.Busy }), s.decider.BusyPods())
	s.requeueAt(nextRelease(pods, in.Now, time.Time{}))
	for range mostRounds {
		s.claim.last = d.Claim
		r.sharer.report(s.key, pods, d.Claim)
		standing := r.sharer.ledger.Allocation(s.key, r.clock.Now())
		if d.Claim == nil || standing.Equal(in.Standing) {
			return d
		}
		in.Standing = standing
		if d = s.decider.Redo(in); d.Question != nil && s.search == nil {
			s.requeueAt(in.Now)
		}
	}
	s.requeueAt(r.clock.Now())
	return d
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
	labels, storage := decide.PodLabels(wf, pipeline.Spec), &taskpod.Storage{Claims: pipeline.Settings().Claims}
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
