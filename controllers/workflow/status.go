package workflow

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"k8s.io/apimachinery/pkg/api/equality"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/dag"
	"github.com/duopool/duopool/internal/decide"
	"github.com/duopool/duopool/internal/runstate"
)

const (
	// A write costs in proportion to the tasks, so the time between writes grows with them too, up
	// to the size at which only the slices that have changed are written.
	shortestWriteInterval = 300 * time.Millisecond
	writeIntervalPerTask  = time.Millisecond

	// Progress waits longer the more Workflows have some to write, which holds them all to about 20
	// writes a second and leaves the API server to their pods.
	writeDelayPerBacklog = 50 * time.Millisecond
	longestWriteDelay    = time.Minute
)

// statusWriter holds a Workflow's status until it is written, and says when that is due.
type statusWriter struct {
	// stored is the run's state as the API server has it, and latest the status of the last decision.
	stored runstate.State
	latest v1alpha1.WorkflowStatus
	// template is the spec that latest.Template stands for.
	template *v1alpha1.WorkflowSpec
	// head is the part of stored that is in the Workflow itself, and layout says where the rest is.
	// Until loaded is true, stored has only the head.
	head   v1alpha1.WorkflowStatus
	layout runstate.Layout
	loaded bool
	// inDoubt is the last write if it failed, since it may have gone through all the same.
	inDoubt *statusWrite
	// garbage names slices to delete, unless head names them.
	garbage []string
	// resourceVersion is the newest one known, which after a write is ahead of the cache's.
	resourceVersion string

	dirty                 bool
	dirtySince, writtenAt time.Time
	// backlog counts the dirty statusWriters of all Workflows.
	backlog *atomic.Int64
	// unpublished waits for latest to be stored.
	unpublished happenings
}

type statusWrite struct {
	state runstate.State
	runstate.Packed
}

// observe takes in a newer copy of the Workflow, and reports whether somebody else wrote its status.
func (w *statusWriter) observe(wf *v1alpha1.Workflow) (foreign bool) {
	w.resourceVersion = wf.ResourceVersion
	switch {
	case w.loaded && equality.Semantic.DeepEqual(wf.Status, w.head):
	case w.inDoubt != nil && equality.Semantic.DeepEqual(wf.Status, w.inDoubt.Status):
		w.commit(w.inDoubt)
	default:
		w.head, w.stored, w.latest, w.template = wf.Status, runstate.State{Status: wf.Status}, wf.Status, nil
		w.layout, w.loaded, w.inDoubt, w.unpublished = runstate.Layout{}, len(wf.Status.Slices) == 0, nil, happenings{}
		return true
	}
	return false
}

func (w *statusWriter) commit(write *statusWrite) {
	w.garbage = append(w.garbage, w.head.Slices...)
	w.stored, w.head, w.layout, w.inDoubt = write.state, write.Status, write.Layout, nil
}

// update takes in a decision.
func (w *statusWriter) update(d decide.Decision, now time.Time) {
	w.unpublished.add(&w.latest, d)
	w.latest = d.Status
	if sameStatus(w.stored.Status, w.latest) {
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

// writeDue returns when to write mere progress. An urgent write does not give way to the backlog.
func (w *statusWriter) writeDue(urgent bool) time.Time {
	due := w.earliestWrite()
	others := time.Duration(w.backlog.Load() - 1)
	if turn := w.dirtySince.Add(min(others*writeDelayPerBacklog, longestWriteDelay)); turn.After(due) && !urgent {
		return turn
	}
	return due
}

// writeStatus writes the status, unless the Workflow has changed since the decision read it.
func (r *reconciler) writeStatus(ctx context.Context, s *workflowState) error {
	w := &s.status
	state := runstate.State{Status: w.latest, Template: w.template}
	write := &statusWrite{state, w.layout.Pack(&s.reference().ObjectMeta, state, s.spec.statusRoom)}
	for _, slice := range write.Create {
		w.garbage = append(w.garbage, slice.Name)
	}
	if err := r.createSlices(ctx, write.Create); err != nil {
		return err
	}
	w.inDoubt, write.Create = write, nil
	if err := r.patchStatus(ctx, s, write.Status); err != nil {
		return err
	}
	w.commit(write)
	w.markClean()
	return nil
}

func (r *reconciler) patchStatus(ctx context.Context, s *workflowState, head v1alpha1.WorkflowStatus) error {
	w := &s.status
	status, err := json.Marshal(head)
	if err != nil {
		return err
	}
	// A patch spares sending the spec. With a resourceVersion in it, it is as conditional as an update.
	patch := fmt.Appendf(nil, `[{"op":"replace","path":"/metadata/resourceVersion","value":%q},{"op":"add","path":"/status","value":%s}]`, w.resourceVersion, status)
	answer := s.reference()
	if err := r.client.Status().Patch(ctx, answer, client.RawPatch(types.JSONPatchType, patch)); err != nil {
		return fmt.Errorf("writing the status: %w", err)
	}
	statusBytes.Add(float64(len(status)))
	w.resourceVersion, w.writtenAt = answer.ResourceVersion, r.clock.Now()
	return nil
}

// sameStatus is quick on many tasks. It compares their times by address, which is right because a
// decision shares what it leaves unchanged.
func sameStatus(a, b v1alpha1.WorkflowStatus) bool {
	if !slices.Equal(a.Tasks, b.Tasks) {
		return false
	}
	a.Tasks, b.Tasks = nil, nil
	return equality.Semantic.DeepEqual(a, b)
}
