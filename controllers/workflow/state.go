package workflow

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/resourceversion"
	"k8s.io/utils/clock"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/driver"
	"github.com/duopool/duopool/internal/planning/fleet"
	"github.com/duopool/duopool/internal/spec/expand"
)

// workflowState is what the controller keeps of an unfinished Workflow between reconciles. All of
// it can be rebuilt from the cluster. The work queue lets one reconcile at a time use it.
type workflowState struct {
	key types.NamespacedName
	// workflow gives the metadata and the spec. Its status may be out of date.
	workflow *v1alpha1.Workflow
	// cachesTrusted is false while an earlier leader may have created pods or WorkflowSlices that this process has not seen yet.
	cachesTrusted bool

	driver   *driver.Driver
	planner  *driver.Planner
	status   statusWriter
	spec     compiledSpecCache
	refusals podRefusalTracker
	history  durationHistoryState
	record   runRecordState
	fetches  workflowOutputFetches
	batches  batchLogs
	request  slotRequestState
	meter    expansionMeter
	texts    storedTexts
	// awaitsPlan is true if the last decision has left the solver at work.
	awaitsPlan bool
	// cacheCheckedFor is the last pipeline for which it was checked that the cache's shards still exist.
	cacheCheckedFor *expand.Pipeline
	// nodes tracks the autoscaled nodes that this run pays for. It is nil unless a pool is autoscaled.
	nodes                    *fleet.BillingAccount
	placeholdersRefusedUntil time.Time
	nextSync                 time.Time
	// deletedSlices is the only field that is also written from outside a reconcile.
	deletedSlices deletedSliceNames
}

// workflowStateCache holds a workflowState for each unfinished Workflow.
type workflowStateCache struct {
	byKey sync.Map
	// unwritten counts the Workflows whose status has yet to be written.
	unwritten atomic.Int64
	// fleet tracks the autoscaled nodes, and is nil unless a pool is autoscaled. clock is needed only if fleet is set.
	fleet *fleet.NodeTracker
	clock clock.PassiveClock
}

// findIfUpToDate returns the state of a Workflow. It returns nil if there is none, or if wf is newer than the copy in that state.
func (store *workflowStateCache) findIfUpToDate(wf *metav1.PartialObjectMetadata) *workflowState {
	kept, _ := store.byKey.Load(client.ObjectKeyFromObject(wf))
	if s, ok := kept.(*workflowState); ok && s.workflow.UID == wf.UID && !isNewerResourceVersion(wf.ResourceVersion, s.status.resourceVersion) {
		return s
	}
	return nil
}

// getOrCreate returns the state of a Workflow, updated from wf. It creates the state if there is none for wf's UID.
func (store *workflowStateCache) getOrCreate(wf *v1alpha1.Workflow, newPlanner func(types.NamespacedName) *driver.Planner) *workflowState {
	key := client.ObjectKeyFromObject(wf)
	kept, _ := store.byKey.Load(key)
	s, _ := kept.(*workflowState)
	if s == nil || s.workflow.UID != wf.UID {
		store.remove(key)
		s = &workflowState{key: key, status: statusWriter{backlog: &store.unwritten}, planner: newPlanner(key), nodes: store.fleet.NewBillingAccount()}
		s.driver = driver.New(s.planner)
		store.byKey.Store(key, s)
	}
	s.updateFromWorkflow(wf)
	return s
}

// remove drops the state of a Workflow and stops its work in the background. It returns that state, or nil.
func (store *workflowStateCache) remove(key types.NamespacedName) *workflowState {
	kept, _ := store.byKey.LoadAndDelete(key)
	s, ok := kept.(*workflowState)
	if ok {
		s.planner.CancelSearch()
		s.fetches.cancelAllExcept(nil)
		s.batches.forgetAll()
		s.status.markNoWriteNeeded()
		if s.nodes != nil {
			s.nodes.Close(store.clock.Now())
		}
	}
	return s
}

// removeIfGoneOrReplaced drops and returns the state that is kept under key, if its Workflow is gone or has a UID other than uid. Otherwise
// it returns nil.
func (store *workflowStateCache) removeIfGoneOrReplaced(key types.NamespacedName, uid types.UID, gone bool) *workflowState {
	kept, _ := store.byKey.Load(key)
	if s, ok := kept.(*workflowState); !ok || (!gone && s.workflow.UID == uid) {
		return nil
	}
	return store.remove(key)
}

// updateFromWorkflow updates the state from a copy of the Workflow, unless that copy is no newer than the version that the state
// already has.
func (s *workflowState) updateFromWorkflow(wf *v1alpha1.Workflow) {
	if s.workflow != nil && !isNewerResourceVersion(wf.ResourceVersion, s.status.resourceVersion) {
		return
	}
	s.spec.updateStatusByteBudgets(wf, s.workflow)
	s.workflow = wf
	if writtenByOthers := s.status.updateFromWorkflow(wf); writtenByOthers {
		s.cachesTrusted = false
		s.driver.Reset()
	}
}

// isNewerResourceVersion reports whether resourceVersion a is later than b. If they cannot be compared, any other
// version counts as later.
func isNewerResourceVersion(a, b string) bool {
	order, err := resourceversion.CompareResourceVersion(a, b)
	return order > 0 || (err != nil && a != b)
}

// requeueAt asks for another reconcile at t. The earliest request wins, and the zero time asks for nothing.
func (s *workflowState) requeueAt(t time.Time) {
	if !t.IsZero() && (s.nextSync.IsZero() || t.Before(s.nextSync)) {
		s.nextSync = t
	}
}

var workflowType = metav1.TypeMeta{APIVersion: v1alpha1.GroupVersion.String(), Kind: v1alpha1.WorkflowKind}

// workflowMetadata returns only the Workflow's identity, for a request whose answer should not carry the whole spec.
func (s *workflowState) workflowMetadata() *metav1.PartialObjectMetadata {
	return &metav1.PartialObjectMetadata{
		TypeMeta:   workflowType,
		ObjectMeta: metav1.ObjectMeta{Namespace: s.key.Namespace, Name: s.key.Name, UID: s.workflow.UID, ResourceVersion: s.status.resourceVersion},
	}
}

// readPodsAfterLeaderChange reads a Workflow's pods from the API server once, when this process takes the Workflow over from an
// earlier leader. The cache may not show that leader's last pods yet.
func (r *reconciler) readPodsAfterLeaderChange(ctx context.Context, s *workflowState) error {
	// A Workflow with no tasks in its stored status has no pods, since its first pod is created only after a status write.
	if s.cachesTrusted || len(s.status.head.Tasks)+len(s.status.head.Slices) == 0 {
		s.cachesTrusted = true
		return nil
	}
	if r.isFinishedWithNoPodFinalizers(s) {
		return nil
	}
	_, objectsErr := r.objects.listIntoTracker(ctx, s.key)
	if err := errors.Join(r.listPodsIntoTracker(ctx, s.key), objectsErr); err != nil {
		return err
	}
	// A run that may use WorkflowSlices has them listed even if its status refers to none, because that also finds the
	// slices that a crash has left behind.
	s.cachesTrusted, s.status.loaded = true, s.status.loaded && (s.spec.statusBudget == 0 || s.status.needsWrite)
	return nil
}

// isFinishedWithNoPodFinalizers reports whether a Workflow has finished, and each of its pods has lost Duopool's finalizer or is
// queued to lose it.
func (r *reconciler) isFinishedWithNoPodFinalizers(s *workflowState) bool {
	return decision.FinishedAndNotEditedOrRetried(s.workflow, &s.status.latest) && !r.pods.anyPodNeedsFinalizerRemoved(s.key)
}
