package workflow

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/util/retry"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/record"
	"github.com/duopool/duopool/internal/engine/runstate"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/text"
)

// +kubebuilder:rbac:groups=duopool.io,resources=workflowrecords,verbs=get;list;create;update

const (
	// openRecordWriteInterval is the least time between two updates of an unfinished run's WorkflowRecord. The update comes sooner if
	// a deleted pod needs it in order to lose its finalizer.
	openRecordWriteInterval = 5 * time.Second
	// refusedRecordInterval is how long a run goes on without its record after the API server has refused that record.
	refusedRecordInterval = time.Minute
	// maxOpenRecordAttempts is how many attempts the WorkflowRecord of an unfinished run lists. Once the run has ended, the
	// record gets all the attempts that fit.
	maxOpenRecordAttempts = 2000
)

// runRecordState tracks a run's WorkflowRecord, which is open while the run goes on and closed once it has ended. Three rules keep
// the record complete, even if the controller stops or the Workflow is deleted:
//
//  1. The record is open before the run's first pod is created.
//  2. A pod keeps its finalizer until the record's usage includes the pod. So an open record, together with the pods that are
//     left, gives all that the run has spent.
//  3. The record is closed before the status that ends the run is stored.
type runRecordState struct {
	// stored is the WorkflowRecord as the API server has it, or nil if that is not known. usage is the run's status.usage as of
	// the last write of the record.
	stored *v1alpha1.WorkflowRecord
	usage  *v1alpha1.Usage
	// replacedRunStatus is the last status of a run that was stopped by a change of spec.runID. It is nil again once that run's end is in
	// its WorkflowRecord.
	replacedRunStatus *v1alpha1.WorkflowStatus
	// slicedAttempts caches the attempts that were read from the WorkflowSlices whose names are in attemptSlices.
	slicedAttempts []v1alpha1.Attempt
	attemptSlices  []string
	prices         *record.Prices
	// heldPods are the pods that keep their finalizer until the next write of the WorkflowRecord has counted their usage.
	heldPods []*taskpod.Pod

	// finishedRunChecked is true once writeRecordOfFinishedRun has found or written the finished run's WorkflowRecord, or has given up.
	finishedRunChecked bool

	writtenAt, refusedUntil time.Time
	failures                apiRetryWindow
}

// recordMatchesRunPhase reports whether the stored WorkflowRecord is known to match a status. The record must be open while the run goes on,
// and must have the final phase and usage once the run has finished. A run that has not begun needs no record.
func (rr *runRecordState) recordMatchesRunPhase(wf *v1alpha1.Workflow, status *v1alpha1.WorkflowStatus) bool {
	if rr.stored == nil || rr.stored.Name != naming.CurrentRecordName(wf, status) {
		return !record.HasBegun(status)
	}
	if !status.Phase.Finished() {
		return record.StateOf(rr.stored) == v1alpha1.RecordOpen
	}
	return rr.stored.Spec.Phase == status.Phase && rr.usage == status.Usage
}

// recordKeeper writes the runs' WorkflowRecords.
type recordKeeper struct {
	*reconciler
	open unfinishedRunRecordIndex
	// onClosed is called after each write of the WorkflowRecord of a run that has ended.
	onClosed func()
}

// openOrCloseRecordsForStatus is called before each status write. It opens the WorkflowRecord of a run that the new status starts, and
// closes (marks as ended) that of a run that the status ends. It returns an error if the status write should wait for another
// try, but a record that cannot be written delays a run only briefly.
func (k *recordKeeper) openOrCloseRecordsForStatus(ctx context.Context, s *workflowState) error {
	rr := &s.record
	if rr.replacedRunStatus == nil && rr.recordMatchesRunPhase(s.workflow, &s.status.latest) {
		return nil
	}
	return k.tryRecordWrite(s, func() error {
		if rr.replacedRunStatus != nil {
			if err := k.closeRecordOfReplacedRun(ctx, s); err != nil {
				return err
			}
		}
		if rr.recordMatchesRunPhase(s.workflow, &s.status.latest) {
			return nil
		}
		return k.writeRecordFromStatus(ctx, s, &s.status.latest, false)
	})
}

// tryRecordWrite calls write, which writes a WorkflowRecord, and returns its error only while another try is worth waiting for. After that
// it sends a Warning Event, and an unfinished run skips such writes for refusedRecordInterval.
func (k *recordKeeper) tryRecordWrite(s *workflowState, write func() error) error {
	rr, now := &s.record, k.clock.Now()
	if now.Before(rr.refusedUntil) && !s.status.latest.Phase.Finished() {
		return nil
	}
	err := write()
	if rr.failures.shouldRetry(err, now) {
		return fmt.Errorf("writing the WorkflowRecord: %s", err.Error()) // Not %w: NotFound would mean a deleted Workflow.
	}
	if err != nil {
		if rr.refusedUntil.IsZero() {
			k.recordEvents(s, []decision.Event{{Warning: true, Reason: "RecordNotKept", Message: text.SingleLine("The run goes on without its WorkflowRecord: "+err.Error(), 1000)}})
		}
		rr.refusedUntil = now.Add(refusedRecordInterval)
	}
	return nil
}

// podsReadyToLoseFinalizer returns the pods that may lose their finalizer now, from among the given pods and those that earlier calls held
// back. It holds pods back until the run's WorkflowRecord includes their usage.
func (k *recordKeeper) podsReadyToLoseFinalizer(ctx context.Context, s *workflowState, pods []*taskpod.Pod) []*taskpod.Pod {
	rr, status, now := &s.record, &s.status.latest, k.clock.Now()
	rr.heldPods = append(rr.heldPods, pods...)
	if len(rr.heldPods) > 0 && !status.Phase.Finished() && record.HasBegun(status) && (rr.stored == nil || rr.usage != status.Usage) {
		due := rr.writtenAt.Add(openRecordWriteInterval)
		if now.Before(due) && !slices.ContainsFunc(rr.heldPods, (*taskpod.Pod).Deleted) && !now.Before(rr.refusedUntil) {
			s.requeueAt(due)
			return nil
		}
		if k.tryRecordWrite(s, func() error { return k.writeRecordFromStatus(ctx, s, status, false) }) != nil {
			s.requeueAt(now.Add(time.Second))
			return nil
		}
	}
	pods, rr.heldPods = rr.heldPods, nil
	return pods
}

// writeRecordFromStatus creates or updates the run's WorkflowRecord from a status. isLast is true if the Workflow has been deleted.
func (k *recordKeeper) writeRecordFromStatus(ctx context.Context, s *workflowState, status *v1alpha1.WorkflowStatus, isLast bool) error {
	rr := &s.record
	run, err := k.gatherRecordInput(ctx, s, status, isLast)
	if err != nil {
		return err
	}
	key := types.NamespacedName{Namespace: s.key.Namespace, Name: naming.CurrentRecordName(s.workflow, status)}
	if rr.stored == nil || rr.stored.Name != key.Name {
		// Most WorkflowRecords do not exist yet at this point, so the write first tries to create one, without reading it.
		rr.stored = &v1alpha1.WorkflowRecord{}
	}
	rr.stored, err = k.createOrUpdateRecord(ctx, key, rr.stored, func(stored *v1alpha1.WorkflowRecord) { record.Update(stored, run, k.clock.Now()) })
	if err == nil {
		// The record's large field spec.data is rebuilt for each write, so it need not stay in memory.
		rr.stored.Spec.Data, rr.usage, rr.writtenAt = "", status.Usage, k.clock.Now()
	}
	return err
}

// createOrUpdateRecord applies a change to a WorkflowRecord and writes it. known is the record as it was last seen, or an empty one. If known is
// out of date, the record is read from the API server and the change is applied again.
func (k *recordKeeper) createOrUpdateRecord(ctx context.Context, key types.NamespacedName, known *v1alpha1.WorkflowRecord, change func(*v1alpha1.WorkflowRecord)) (*v1alpha1.WorkflowRecord, error) {
	ctx, cancel := context.WithTimeout(ctx, historyRequestTimeout)
	defer cancel()
	outdated := func(err error) bool {
		return apierrors.IsConflict(err) || apierrors.IsAlreadyExists(err) || (apierrors.IsNotFound(err) && known.ResourceVersion != "")
	}
	first := true
	err := retry.OnError(retry.DefaultRetry, outdated, func() error {
		if !first {
			known = &v1alpha1.WorkflowRecord{}
			if err := client.IgnoreNotFound(k.apiReader.Get(ctx, key, known)); err != nil {
				return err
			}
		}
		first = false
		// The record is copied after the change, because it then shares maps with the Workflow, and the API server's response
		// would be decoded into those maps.
		change(known)
		if known = known.DeepCopy(); known.ResourceVersion == "" {
			return k.client.Create(ctx, known)
		}
		return k.client.Update(ctx, known)
	})
	if err != nil {
		return nil, err
	}
	if k.open.trackIfRunUnfinished(known); record.StateOf(known) != v1alpha1.RecordOpen {
		k.onClosed()
	}
	return known, nil
}

// getWithTimeout reads an object from the API server. Its time limit keeps a slow answer about a record from holding up the run.
func (k *recordKeeper) getWithTimeout(ctx context.Context, key types.NamespacedName, object client.Object) error {
	ctx, cancel := context.WithTimeout(ctx, historyRequestTimeout)
	defer cancel()
	return k.apiReader.Get(ctx, key, object)
}

// gatherRecordInput gathers all that a WorkflowRecord is made from: the run's spec, status, prices, attempts and file locations.
func (k *recordKeeper) gatherRecordInput(ctx context.Context, s *workflowState, status *v1alpha1.WorkflowStatus, isLast bool) (run record.RunToRecord, err error) {
	run = record.RunToRecord{Workflow: s.workflow, Spec: &s.workflow.Spec, Status: status, Graph: s.driver.Graph()}
	if pipeline := s.spec.pipeline; pipeline != nil {
		run.Spec, s.record.prices = pipeline.Spec, record.PricesOf(pipeline.Settings())
	} else {
		if s.status.template != nil {
			run.Spec, _ = expand.MergeWithTemplate(run.Spec, s.status.template) // The Workflow's status already reports any error.
		}
		run.Spec, _ = expand.DecompressTasks(run.Spec)
	}
	if s.record.prices != nil {
		run.Prices = s.record.prices.WithNodesBilled(status.Nodes, isLast)
	}
	if !status.Phase.Finished() {
		run.CountedPods = record.PodsCountedInUsage(status, run.Graph, k.pods.taskPodsWithFinalizer(s.key, s.workflow.UID))
	}
	run.Attempts, run.AttemptsOmitted = k.loadAllAttempts(ctx, s, status)
	if extra := len(run.Attempts) - maxOpenRecordAttempts; extra > 0 && !status.Phase.Finished() && !isLast {
		run.Attempts, run.AttemptsOmitted = run.Attempts[extra:], true
	}
	if status.StorageID != "" && record.KeepsFiles(run.Spec) && slices.ContainsFunc(status.Tasks, func(t v1alpha1.TaskStatus) bool { return t.Files != nil }) {
		run.Storage, err = k.readRunStorageRecord(ctx, s.key.Namespace, status.StorageID)
	}
	return run, err
}

// loadAllAttempts returns a status's attempts, including those in WorkflowSlices. A slice that cannot be read is left out.
func (k *recordKeeper) loadAllAttempts(ctx context.Context, s *workflowState, status *v1alpha1.WorkflowStatus) (_ []v1alpha1.Attempt, omitted bool) {
	const maxInMemory = 50_000
	rr := &s.record
	if len(rr.attemptSlices) > len(status.AttemptSlices) || !slices.Equal(rr.attemptSlices, status.AttemptSlices[:len(rr.attemptSlices)]) {
		rr.attemptSlices, rr.slicedAttempts = nil, nil
	}
	attempts, err := runstate.LoadNewestAttempts(status.AttemptSlices[len(rr.attemptSlices):], maxInMemory, func(name string) (*v1alpha1.WorkflowSlice, error) {
		slice := &v1alpha1.WorkflowSlice{}
		return slice, k.getWithTimeout(ctx, types.NamespacedName{Namespace: s.key.Namespace, Name: name}, slice)
	})
	if err == nil {
		rr.attemptSlices, rr.slicedAttempts = status.AttemptSlices, append(rr.slicedAttempts, attempts...)
	}
	rr.slicedAttempts = rr.slicedAttempts[max(len(rr.slicedAttempts)-maxInMemory, 0):]
	return slices.Concat(rr.slicedAttempts, status.Attempts), err != nil || len(rr.slicedAttempts) == maxInMemory
}

// readRunStorageRecord returns how to reach a run's stores, or nil if the WorkflowSlice that says so is gone.
func (k *recordKeeper) readRunStorageRecord(ctx context.Context, namespace, storageID string) (*taskpod.RunFilesLocator, error) {
	list := &v1alpha1.WorkflowSliceList{}
	if err := k.client.List(ctx, list, client.InNamespace(namespace), client.MatchingLabels{v1alpha1.LabelStorage: storageID}); err != nil || len(list.Items) == 0 {
		return nil, err
	}
	newest := slices.MaxFunc(list.Items, func(a, b v1alpha1.WorkflowSlice) int { return a.CreationTimestamp.Compare(b.CreationTimestamp.Time) })
	storage, err := runstate.DecodeStorageRecord(&newest)
	if errors.Is(err, runstate.ErrCorrupt) {
		return nil, nil
	}
	// The stored pod template may name an older runner image, which cannot read files that were saved with `keep`.
	if k.builder.RunnerImage != "" {
		storage.Pod.Spec.Containers[0].Image = k.builder.RunnerImage
	}
	return storage, nil
}
