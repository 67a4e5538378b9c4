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

// slotRequestState is what a Workflow last asked of the shared pools.
type slotRequestState struct {
	// last is nil if the Workflow asks for nothing.
	last *capacity.Request
	// failingSince is when the Workflow's reconciles began to fail, or zero.
	failingSince time.Time
}

// ledgerConnection is the driver.SharedPools of one reconcile.
type ledgerConnection struct {
	reconciler *reconciler
	state      *workflowState
}

// Report also reports the busy pods that carry the Workflow's name but are not its own, such as orphans, since those hold
// slots too.
func (c *ledgerConnection) Report(ownPods iter.Seq[*taskpod.Pod], request *capacity.Request) {
	r, s := c.reconciler, c.state
	pods := slices.AppendSeq(r.pods.others(s.key, s.workflow.UID, func(pod *trackedPod) bool { return pod.Busy }), ownPods)
	s.request.last = request
	s.requeueAt(nextRelease(pods, r.clock.Now(), time.Time{}))
	r.sharer.report(s.key, pods, request)
}

func (c *ledgerConnection) Allocation() *capacity.Allocation {
	return c.reconciler.sharer.ledger.Allocation(c.state.key, c.reconciler.clock.Now())
}

// reportIfIdle runs after each reconcile. It withdraws the request of a Workflow whose reconciles keep failing, since the
// slots granted to that Workflow would stay idle. For a Workflow with no request it only reports the pods.
func (r *reconciler) reportIfIdle(ctx context.Context, s *workflowState, failure error) error {
	const longestFailure = 10 * time.Second
	c := &s.request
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

// reportPods tells the ledger the busy pods of a Workflow that wants no more slots, or is gone. It returns when to report
// again, or zero.
func (r *reconciler) reportPods(ctx context.Context, key types.NamespacedName, request *capacity.Request) (next time.Time, err error) {
	if r.sharer == nil || !r.sharer.isCounted() {
		return next, nil
	}
	next, err = r.rereadUnconfirmedPods(ctx, key)
	pods := r.pods.busy(key)
	next = nextRelease(pods, r.clock.Now(), next)
	r.sharer.report(key, pods, request)
	return next, err
}

// nextRelease returns the earliest of next and the times at which deleted pods on silent nodes stop holding slots. The
// zero time means never.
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
		// After an error, the Workflow's tasks queue in the ledger like any others. Their pods give the slots back once
		// Kueue gates them.
		if gated = r.client.Create(ctx, pod, client.DryRunAll) == nil && taskpod.AwaitsKueue(pod); !gated {
			break
		}
	}
	return gated
}
