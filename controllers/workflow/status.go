package workflow

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"k8s.io/apimachinery/pkg/api/equality"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/runstate"
	"github.com/duopool/duopool/internal/engine/taskstore"
	"github.com/duopool/duopool/internal/spec/dag"
)

const (
	// The API server's work for a write depends on the size of the whole object, however small the patch is. So the time
	// between two writes grows with the number of tasks.
	minWriteInterval     = 300 * time.Millisecond
	writeIntervalPerTask = time.Millisecond

	// Each other Workflow with an unwritten status delays a routine write by this much. That holds all Workflows together
	// to about 20 writes a second, and leaves the API server free for their pods.
	writeDelayPerBacklog = 50 * time.Millisecond
	maxWriteDelay        = time.Minute

	// When at least burstSize tasks have changed, the next status write waits burstWaitPerWrite times as long as the last write
	// took, and at most maxBurstWait.
	burstSize         = 100
	burstWaitPerWrite = 40
	maxBurstWait      = 15 * time.Second
)

// statusWriter holds a Workflow's status until it is written, and says when that is due.
type statusWriter struct {
	// latest is the status from the last decision. unstored says which tasks in latest differ from the tasks on the API
	// server.
	latest   v1alpha1.WorkflowStatus
	unstored taskstore.TaskChanges
	// template is the spec of the WorkflowTemplate version that latest.Template names.
	template *v1alpha1.WorkflowSpec
	// head is the status as it is stored in the Workflow object, and layout says which WorkflowSlices hold the rest of the
	// state. loaded is true once those slices have been read. Until then, latest has only what is in head.
	head   v1alpha1.WorkflowStatus
	layout runstate.SliceLayout
	loaded bool
	// unconfirmedWrite is the last status write if that write returned an error, and otherwise nil. The API server may have applied
	// the write despite the error.
	unconfirmedWrite *runstate.PendingWrite
	// slicesToDelete has the names of WorkflowSlices to delete. A slice that the stored status still refers to is spared.
	slicesToDelete []string
	// resourceVersion is the newest one known, which after a write is ahead of the cache's.
	resourceVersion string

	needsWrite                 bool
	needsWriteSince, writtenAt time.Time
	writeTook                  time.Duration
	// backlog counts the Workflows whose status has yet to be written. All statusWriters share it.
	backlog *atomic.Int64
	// countedUsage is set if this run succeeded and an edit then restarted it. It is the usage that the metrics counted at
	// that success, and must not count again.
	countedUsage *v1alpha1.Usage
}

// updateFromWorkflow updates the writer from a newer copy of the Workflow, and reports whether somebody else wrote that copy's status.
func (w *statusWriter) updateFromWorkflow(wf *v1alpha1.Workflow) (writtenByOthers bool) {
	w.resourceVersion = wf.ResourceVersion
	if w.loaded && equality.Semantic.DeepEqual(wf.Status, w.head) {
		return false
	}
	if w.unconfirmedWrite != nil {
		if w.markWriteSucceeded(w.unconfirmedWrite); equality.Semantic.DeepEqual(wf.Status, w.head) {
			return false
		}
	}
	w.head, w.loaded = wf.Status, len(wf.Status.Slices) == 0
	w.resetToStoredState(runstate.State{Status: wf.Status}, runstate.SliceLayout{})
	return true
}

// resetToStoredState goes back to the stored state, and drops every change that was not written.
func (w *statusWriter) resetToStoredState(stored runstate.State, layout runstate.SliceLayout) {
	w.latest, w.template, w.layout, w.unstored = stored.Status, stored.Template, layout, taskstore.TaskChanges{}
	// The tasks are copied because decisions change them in place, and the stored status must stay as it is. A list that was
	// joined from slices is a copy already.
	if len(w.latest.Tasks) <= len(w.head.Tasks) {
		w.latest.Tasks = slices.Clone(w.latest.Tasks)
	}
}

func (w *statusWriter) markWriteSucceeded(write *runstate.PendingWrite) {
	w.slicesToDelete = append(w.slicesToDelete, runstate.SliceNamesOf(&w.head)...)
	write.ApplyTo(&w.head)
	w.layout, w.unconfirmedWrite = write.Layout, nil
}

// takeStatusFromDecision makes a decision's status the latest one, and notes whether it differs from the stored status.
func (w *statusWriter) takeStatusFromDecision(d *decision.Output, now time.Time) {
	if usage := w.latest.Usage; w.latest.RunID != d.Status.RunID {
		w.countedUsage = nil
	} else if usage != nil && usage.Baselines != nil && d.Status.Usage != usage {
		w.countedUsage = usage
	}
	w.latest = d.Status
	if w.unstored.Add(d.Changes); !w.unstored.Any() && equalIgnoringTasks(w.head, w.latest) {
		w.markNoWriteNeeded()
	} else if !w.needsWrite {
		w.needsWrite, w.needsWriteSince = true, now
		w.backlog.Add(1)
	}
}

func (w *statusWriter) markNoWriteNeeded() {
	if w.needsWrite {
		w.needsWrite = false
		w.backlog.Add(-1)
	}
}

func (w *statusWriter) earliestWriteTime() time.Time {
	return w.writtenAt.Add(minWriteInterval + time.Duration(min(len(w.latest.Tasks), dag.MaxTasks))*writeIntervalPerTask)
}

// nextWriteTime returns when to write a status whose only changes are the run's progress. Such a write is put off if many tasks
// have changed at once, or if other Workflows are waiting to write. An urgent write skips both of those delays.
func (w *statusWriter) nextWriteTime(urgent bool) time.Time {
	due := w.earliestWriteTime()
	if afterBurst := w.writtenAt.Add(min(burstWaitPerWrite*w.writeTook, maxBurstWait)); len(w.unstored.Tasks) >= burstSize && afterBurst.After(due) && !urgent {
		due = afterBurst
	}
	others := time.Duration(w.backlog.Load() - 1)
	if afterBacklog := w.needsWriteSince.Add(min(others*writeDelayPerBacklog, maxWriteDelay)); afterBacklog.After(due) && !urgent {
		return afterBacklog
	}
	return due
}

// writeStatus writes the status, unless the Workflow has changed since the decision read it.
func (r *reconciler) writeStatus(ctx context.Context, s *workflowState) error {
	w := &s.status
	if err := r.records.openOrCloseRecordsForStatus(ctx, s); err != nil {
		return err
	}
	if err := r.moveAttemptsToSlices(ctx, s); err != nil {
		return err
	}
	write := w.layout.Pack(runstate.SaveRequest{
		Owner: &s.workflowMetadata().ObjectMeta, State: runstate.State{Status: w.latest, Template: w.template}, Room: s.spec.statusBudget,
		// After a failed write, the whole list of tasks is sent. A patch of single fields would fail every time if it
		// removes a field that an older CRD has pruned.
		Changed: w.unstored.Tasks, Relisted: w.unstored.Relisted || w.unconfirmedWrite != nil,
	})
	for _, slice := range write.Create {
		w.slicesToDelete = append(w.slicesToDelete, slice.Name)
	}
	if err := r.createSlices(ctx, write.Create); err != nil {
		return err
	}
	w.unconfirmedWrite, write.Create = write, nil
	if err := r.patchStatus(ctx, s, write.Patch(&w.head, w.resourceVersion)); err != nil {
		return err
	}
	w.markWriteSucceeded(write)
	w.unstored = taskstore.TaskChanges{}
	w.markNoWriteNeeded()
	return nil
}

func (r *reconciler) patchStatus(ctx context.Context, s *workflowState, patch []byte) error {
	w := &s.status
	answer, began := s.workflowMetadata(), r.clock.Now()
	if err := r.client.Status().Patch(ctx, answer, client.RawPatch(types.JSONPatchType, patch)); err != nil {
		return fmt.Errorf("writing the status: %w", err)
	}
	statusBytes.Add(float64(len(patch)))
	w.resourceVersion, w.writtenAt, w.writeTook = answer.ResourceVersion, r.clock.Now(), r.clock.Since(began)
	return nil
}

func equalIgnoringTasks(a, b v1alpha1.WorkflowStatus) bool {
	a.Tasks, b.Tasks, a.Slices, b.Slices = nil, nil, nil, nil
	return equality.Semantic.DeepEqual(a, b)
}
