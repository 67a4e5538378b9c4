package workflow

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"sync"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/controllers/internal/fairshare"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/runstate"
	"github.com/duopool/duopool/internal/engine/summary"
	"github.com/duopool/duopool/internal/spec/expand"
)

const (
	// shareOfRuns is the part of the controller's memory that runs may hold. The rest is for the caches, the solver and the garbage
	// collector.
	shareOfRuns = 0.55
	// bytesPerSpecByte allows for a spec's decoded and compiled forms.
	bytesPerSpecByte = 8
	// smallRunBytes is the size below which an idle run stays in memory, since reading it again would cost more than it frees.
	smallRunBytes = 2 << 20
	// leastDormancy keeps the forecast's timers from reading a dormant run again and again.
	leastDormancy = 5 * time.Minute
)

func (s *workflowState) bytesOfWorkflow() int64 { return int64(s.spec.specBytes) * bytesPerSpecByte }

// bytesNeeded estimates what a Workflow's state takes now.
func (s *workflowState) bytesNeeded() int64 {
	bytes := int64(len(s.status.latest.Tasks)) * expand.BytesPerTask / 2
	if s.spec.pipeline != nil {
		bytes = max(bytes, s.spec.pipeline.BytesNeeded())
	}
	return bytes + s.bytesOfWorkflow()
}

// reserveMemoryForSlices returns an error if the run must wait before its slices are read. Its progress says about how many tasks they hold.
func (r *reconciler) reserveMemoryForSlices(s *workflowState) error {
	if err := r.memory.WhyWaiting(s.key); err != nil {
		return err
	}
	_, total, _ := strings.Cut(s.status.head.Progress, "/")
	tasks, _ := strconv.ParseInt(total, 10, 32) // It is 0 for a run with no progress.
	// The items of batches need the least. Expanding the spec reserves the rest for other tasks.
	return r.memory.Reserve(s.key, min(tasks, expand.MaxTasks+expand.MaxBatchedItems)*expand.BytesPerBatchedItem+s.bytesOfWorkflow())
}

// reportWaitForMemory says in the status of a run whose slices have not been read that it waits. It otherwise leaves the run alone, apart from
// stopping the pods of one that is cancelled.
func (r *reconciler) reportWaitForMemory(ctx context.Context, s *workflowState, cause error) error {
	w := &s.status
	r.stopPodsIfCancelled(s)
	// A run that is at rest loses nothing by the wait, as after a restart of the controller.
	atRest := w.head.Phase == v1alpha1.WorkflowSuspended || w.head.Phase.Finished()
	if atRest && w.head.ObservedGeneration == s.workflow.Generation && !decision.RetryRequested(s.workflow, &w.head) {
		return nil
	}
	waiting := summary.StatusWhileWaitingForMemory(s.workflow, w.head, cause.Error(), r.clock.Now())
	if equalIgnoringTasks(waiting, w.head) {
		return nil
	}
	if err := r.patchStatus(ctx, s, runstate.ReplaceStatusPatch(&waiting, w.resourceVersion)); err != nil {
		return err
	}
	w.head = waiting
	return nil
}

// settleMemory gives back what a Workflow no longer needs after a reconcile. It drops all of the state of a large run that has nothing to do.
func (r *reconciler) settleMemory(ctx context.Context, s *workflowState) {
	status, waits := &s.status.latest, r.memory.WhyWaiting(s.key) != nil
	idle := waits || (status.Phase == v1alpha1.WorkflowSuspended && !s.awaitsPlan) || (status.Phase == v1alpha1.WorkflowInvalid && s.spec.recheckAt.IsZero())
	busy := s.status.needsWrite || len(s.status.slicesToDelete) > 0 || r.pods.anyPodNeedsFinalizerRemoved(s.key)
	switch {
	case waits && !s.status.loaded:
	case !idle || busy || (s.bytesNeeded() < smallRunBytes && !waits) || r.writeSamplesToHistory(ctx, s, true):
		// A run that has been granted memory during this reconcile must keep it for the next.
		if s.spec.blocked == nil || s.spec.blocked.Reason != summary.ReasonAwaitingMemory || waits {
			r.memory.Release(s.key, s.bytesNeeded())
		}
		return
	}
	if !s.nextSync.IsZero() {
		s.nextSync = decision.Later(s.nextSync, r.clock.Now().Add(leastDormancy))
	}
	if p := s.spec.pipeline; p != nil && p.Settings().Timeout > 0 && status.StartedAt != nil {
		s.requeueAt(status.StartedAt.Add(p.Settings().Timeout))
	}
	r.dormant.put(s)
	r.dropState(s.key)
}

// dropState forgets all that can be read again of a Workflow, and frees its memory.
func (r *reconciler) dropState(key types.NamespacedName) {
	r.states.remove(key)
	r.memory.Release(key, 0)
}

func isWaitForMemory(err error) bool {
	_, waits := errors.AsType[*fairshare.NoRoomError](err)
	return waits
}

// dormantRuns remembers the unfinished Workflows whose state has been dropped, so that only a change or a deadline reads them again.
type dormantRuns struct{ byKey sync.Map }

type dormantRun struct {
	uid             types.UID
	resourceVersion string
	generation      int64
	// until is zero if no deadline lies ahead.
	until time.Time
}

func (d *dormantRuns) put(s *workflowState) {
	d.byKey.Store(s.key, dormantRun{s.workflow.UID, s.status.resourceVersion, s.workflow.Generation, s.nextSync})
}

// staysDormant reports whether a Workflow is dormant and has no cause to wake, and if so until when.
func (r *reconciler) staysDormant(key types.NamespacedName, wf *metav1.PartialObjectMetadata) (until time.Time, stays bool) {
	stored, _ := r.dormant.byKey.Load(key)
	run, dormant := stored.(dormantRun)
	if !dormant {
		return until, false
	}
	unchanged := run.uid == wf.UID && !isNewerResourceVersion(wf.ResourceVersion, run.resourceVersion)
	podsNeedWork := r.pods.anyPodNeedsFinalizerRemoved(key) && r.memory.WhyWaiting(key) == nil
	if unchanged && r.memory.Held(key) == 0 && !podsNeedWork && (run.until.IsZero() || run.until.After(r.clock.Now())) {
		return run.until, true
	}
	// An edit may have made the run smaller.
	if r.dormant.byKey.Delete(key); run.uid != wf.UID || run.generation != wf.Generation {
		r.memory.StopWaiting(key)
	}
	return until, false
}
