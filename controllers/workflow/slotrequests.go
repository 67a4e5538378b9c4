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
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/naming"
)

// slotRequestState is what a Workflow last asked of the shared pools.
type slotRequestState struct {
	// last is nil if the Workflow asks for nothing.
	last *capacity.SlotRequest
	// failingSince is when the Workflow's reconciles began to fail, or zero.
	failingSince time.Time
}

// sharedPoolsClient lets one reconcile of a Workflow ask for slots of the shared pools, and see which slots it was given. It
// implements driver.SharedPools.
type sharedPoolsClient struct {
	reconciler *reconciler
	state      *workflowState
}

// ReportPodsAndSlotRequest tells the poolSharer which pods the Workflow has and which shared slots it wants. It adds the pods that may be running
// and are labelled with the Workflow's name but are not its own, such as orphans, since those pods hold slots too.
func (c *sharedPoolsClient) ReportPodsAndSlotRequest(ownPods iter.Seq[*taskpod.Pod], request *capacity.SlotRequest) {
	r, s := c.reconciler, c.state
	pods := slices.AppendSeq(r.pods.podsNotOwnedBy(s.key, s.workflow.UID, func(pod *trackedPod) bool { return pod.Busy }), ownPods)
	s.request.last = request
	s.requeueAt(nextSlotReleaseTime(pods, r.clock.Now(), time.Time{}))
	r.sharer.reportHeldAndWantedSlots(s.key, pods, request)
}

func (c *sharedPoolsClient) SlotAllocation() *capacity.SlotAllocation {
	return c.reconciler.sharer.ledger.SlotAllocationFor(c.state.key, c.reconciler.clock.Now())
}

// dropSlotRequestIfIdleOrFailing runs after each reconcile. If a Workflow's reconciles keep failing, it takes back the Workflow's request for
// shared slots, since slots granted to that Workflow would stay idle. For a Workflow with no request, it only reports which
// pods hold slots.
func (r *reconciler) dropSlotRequestIfIdleOrFailing(ctx context.Context, s *workflowState, reconcileErr error) error {
	const longestFailure = 10 * time.Second
	c := &s.request
	if reconcileErr == nil {
		c.failingSince = time.Time{}
	} else if c.failingSince.IsZero() {
		c.failingSince = r.clock.Now()
	}
	if c.last != nil && (reconcileErr == nil || r.clock.Since(c.failingSince) < longestFailure) {
		return nil
	}
	var idle *capacity.SlotRequest
	if c.last != nil {
		idle = &capacity.SlotRequest{Priority: c.last.Priority, Background: c.last.Background}
	}
	next, err := r.reportPodsHoldingSharedSlots(ctx, s.key, idle)
	s.requeueAt(next)
	return err
}

// reportPodsHoldingSharedSlots tells the poolSharer which pods may still be running, and so hold shared slots, for a Workflow that
// wants no more slots or is gone. It returns when to report again, or zero.
func (r *reconciler) reportPodsHoldingSharedSlots(ctx context.Context, key types.NamespacedName, request *capacity.SlotRequest) (reportAgainAt time.Time, err error) {
	if r.sharer == nil || !r.sharer.hasInitialSlotCount() {
		return reportAgainAt, nil
	}
	reportAgainAt, err = r.rereadPodsMissingFromInformer(ctx, key)
	pods := r.pods.possiblyRunningPods(key)
	reportAgainAt = nextSlotReleaseTime(pods, r.clock.Now(), reportAgainAt)
	r.sharer.reportHeldAndWantedSlots(key, pods, request)
	return reportAgainAt, err
}

// nextSlotReleaseTime returns the earliest time at which one of the deleted pods stops holding its slots even if its node never
// responds. It returns next instead if that is earlier. The zero time means never.
func nextSlotReleaseTime(pods []*taskpod.Pod, now, next time.Time) time.Time {
	for _, pod := range pods {
		if _, until := pod.OccupiesSlots(now); until.After(now) && (next.IsZero() || until.Before(next)) {
			next = until
		}
	}
	return next
}

// arePodsGatedByKueue finds out by a dry run whether Kueue puts its scheduling gate on the pods that have Kueue's queue label. Such
// pods do not queue for a shared pool's slots in Duopool. So the label alone is not trusted, or anybody could use it to
// skip that queue.
func (r *reconciler) arePodsGatedByKueue(ctx context.Context, wf *v1alpha1.Workflow, pipeline *expand.Pipeline) (gated bool) {
	if r.sharer == nil {
		return false
	}
	labels, storage := decision.PodLabels(wf, pipeline.Spec), &taskpod.StorageAccess{Claims: pipeline.Settings().Claims}
	for _, s := range dryRunTasksFor(pipeline.TasksForDryRun(), r.builder.Pools.Flavors()) {
		if labels[naming.LabelKueueQueue] == "" && s.Template.On[s.flavor.ID].Labels[naming.LabelKueueQueue] == "" {
			continue
		}
		pod := r.builder.Build(wf, taskpod.BuildRequest{Task: &s.Task, Attempt: naming.Attempt{Task: "dry-run"}, Pool: s.flavor.PoolName(), Flavor: s.flavor.Name, Labels: labels, Storage: storage})
		pod.Spec.SchedulingGates = nil
		// After an error, the Workflow's tasks queue for the shared slots like any others. If Kueue then gates their pods
		// after all, those pods give the slots back.
		if gated = r.client.Create(ctx, pod, client.DryRunAll) == nil && taskpod.AwaitsKueue(pod); !gated {
			break
		}
	}
	return gated
}
