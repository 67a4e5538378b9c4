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
	// The API server's work for a write is in proportion to the whole object, however small the patch. So the
	// time between writes grows with the tasks.
	shortestWriteInterval = 300 * time.Millisecond
	writeIntervalPerTask  = time.Millisecond

	// Progress waits longer the more Workflows have some to write, which holds them all to about 20
	// writes a second and leaves the API server to their pods.
	writeDelayPerBacklog = 50 * time.Millisecond
	longestWriteDelay    = time.Minute

	// While this many tasks change between two writes, those take at most a small share of the time.
	burst             = 100
	burstWaitPerWrite = 40
	longestBurstWait  = 15 * time.Second
)

// statusWriter holds a Workflow's status until it is written, and says when that is due.
type statusWriter struct {
	// latest is the status of the last decision, and unstored says which of its tasks the API server lacks.
	latest   v1alpha1.WorkflowStatus
	unstored taskstore.Changes
	// template is the spec that latest.Template stands for.
	template *v1alpha1.WorkflowSpec
	// head is the part of the stored state that is in the Workflow itself, and layout says where the rest is.
	// Until loaded is true, latest has only the head.
	head   v1alpha1.WorkflowStatus
	layout runstate.Layout
	loaded bool
	// inDoubt is the last write if it failed, since it may have gone through all the same.
	inDoubt *runstate.Write
	// garbage names slices to delete, unless head names them.
	garbage []string
	// resourceVersion is the newest one known, which after a write is ahead of the cache's.
	resourceVersion string

	dirty                 bool
	dirtySince, writtenAt time.Time
	writeTook             time.Duration
	// backlog counts the dirty statusWriters of all Workflows.
	backlog *atomic.Int64
	// countedUsage is what the metrics have counted of this run before an edit made it go on, or nil.
	countedUsage *v1alpha1.Usage
}

// observe takes in a newer copy of the Workflow, and reports whether somebody else wrote its status.
func (w *statusWriter) observe(wf *v1alpha1.Workflow) (foreign bool) {
	w.resourceVersion = wf.ResourceVersion
	if w.loaded && equality.Semantic.DeepEqual(wf.Status, w.head) {
		return false
	}
	if w.inDoubt != nil {
		if w.commit(w.inDoubt); equality.Semantic.DeepEqual(wf.Status, w.head) {
			return false
		}
	}
	w.head, w.loaded = wf.Status, len(wf.Status.Slices) == 0
	w.startFrom(runstate.State{Status: wf.Status}, runstate.Layout{})
	return true
}

// startFrom drops all that is not stored.
func (w *statusWriter) startFrom(stored runstate.State, layout runstate.Layout) {
	w.latest, w.template, w.layout, w.unstored = stored.Status, stored.Template, layout, taskstore.Changes{}
	// Decisions change the tasks in place.
	w.latest.Tasks = slices.Clone(w.latest.Tasks)
}

func (w *statusWriter) commit(write *runstate.Write) {
	w.garbage = append(w.garbage, runstate.SlicesOf(&w.head)...)
	write.ApplyTo(&w.head)
	w.layout, w.inDoubt = write.Layout, nil
}

// update takes in a decision.
func (w *statusWriter) update(d *decision.Output, now time.Time) {
	if usage := w.latest.Usage; w.latest.RunID != d.Status.RunID {
		w.countedUsage = nil
	} else if usage != nil && usage.Baselines != nil && d.Status.Usage != usage {
		w.countedUsage = usage
	}
	w.latest = d.Status
	if w.unstored.Add(d.Changes); !w.unstored.Any() && sameButForTasks(w.head, w.latest) {
		w.markClean()
	} else if !w.dirty {
		w.dirty, w.dirtySince = true, now
		w.backlog.Add(1)
	}
}

func (w *statusWriter) markClean() {
	if w.dirty {
		w.dirty = false
		w.backlog.Add(-1)
	}
}

func (w *statusWriter) earliestWrite() time.Time {
	return w.writtenAt.Add(shortestWriteInterval + time.Duration(min(len(w.latest.Tasks), dag.MaxTasks))*writeIntervalPerTask)
}

// writeDue returns when to write mere progress. An urgent write does not give way to a burst or the backlog.
func (w *statusWriter) writeDue(urgent bool) time.Time {
	due := w.earliestWrite()
	if afterBurst := w.writtenAt.Add(min(burstWaitPerWrite*w.writeTook, longestBurstWait)); len(w.unstored.Tasks) >= burst && afterBurst.After(due) && !urgent {
		due = afterBurst
	}
	others := time.Duration(w.backlog.Load() - 1)
	if turn := w.dirtySince.Add(min(others*writeDelayPerBacklog, longestWriteDelay)); turn.After(due) && !urgent {
		return turn
	}
	return due
}

// writeStatus writes the status, unless the Workflow has changed since the decision read it.
func (r *reconciler) writeStatus(ctx context.Context, s *workflowState) error {
	w := &s.status
	if err := r.storeAttempts(ctx, s); err != nil {
		return err
	}
	write := w.layout.Pack(runstate.Request{
		Owner: &s.reference().ObjectMeta, State: runstate.State{Status: w.latest, Template: w.template}, Room: s.spec.statusRoom,
		// A patch fails for good if the API server has pruned a field that it removes, as under an older CRD.
		Changed: w.unstored.Tasks, Relisted: w.unstored.Relisted || w.inDoubt != nil,
	})
	for _, slice := range write.Create {
		w.garbage = append(w.garbage, slice.Name)
	}
	if err := r.createSlices(ctx, write.Create); err != nil {
		return err
	}
	w.inDoubt, write.Create = write, nil
	if err := r.patchStatus(ctx, s, write.Patch(&w.head, w.resourceVersion)); err != nil {
		return err
	}
	w.commit(write)
	w.unstored = taskstore.Changes{}
	w.markClean()
	return nil
}

func (r *reconciler) patchStatus(ctx context.Context, s *workflowState, patch []byte) error {
	w := &s.status
	answer, began := s.reference(), r.clock.Now()
	if err := r.client.Status().Patch(ctx, answer, client.RawPatch(types.JSONPatchType, patch)); err != nil {
		return fmt.Errorf("writing the status: %w", err)
	}
	statusBytes.Add(float64(len(patch)))
	w.resourceVersion, w.writtenAt, w.writeTook = answer.ResourceVersion, r.clock.Now(), r.clock.Since(began)
	return nil
}

func sameButForTasks(a, b v1alpha1.WorkflowStatus) bool {
	a.Tasks, b.Tasks, a.Slices, b.Slices = nil, nil, nil, nil
	return equality.Semantic.DeepEqual(a, b)
}
