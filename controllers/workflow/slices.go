package workflow

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/runstate"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/text"
)

const parallelSliceRequests = 8

func (r *reconciler) createSlices(ctx context.Context, all []*v1alpha1.WorkflowSlice) error {
	var group errgroup.Group
	group.SetLimit(parallelSliceRequests)
	for _, slice := range all {
		group.Go(func() error {
			statusBytes.Add(float64(len(slice.Data)))
			// A slice's name is a hash of its content, so a slice that already exists is the right one.
			if err := client.IgnoreAlreadyExists(r.client.Create(ctx, slice)); err != nil {
				return fmt.Errorf("writing a WorkflowSlice: %s", err.Error()) // Not %w: NotFound would mean a deleted Workflow.
			}
			return nil
		})
	}
	return group.Wait()
}

// moveAttemptsToSlices moves the status's list of attempts into slices once it is long. No decision reads that list. So if the
// controller may not write slices, as under a Role from the first release, the run goes on without those attempts.
func (r *reconciler) moveAttemptsToSlices(ctx context.Context, s *workflowState) error {
	latest := &s.status.latest
	all := runstate.PackAttempts(&s.workflowMetadata().ObjectMeta, latest.Attempts, s.spec.statusBudget)
	if len(all) == 0 {
		return nil
	}
	names := slices.Clone(latest.AttemptSlices)
	for _, slice := range all {
		s.status.slicesToDelete = append(s.status.slicesToDelete, slice.Name)
		statusBytes.Add(float64(len(slice.Data)))
		switch err := client.IgnoreAlreadyExists(r.client.Create(ctx, slice)); {
		case err == nil:
			names = append(names, slice.Name)
		case apierrors.IsForbidden(err), apierrors.IsNotFound(err), meta.IsNoMatchError(err):
			s.status.slicesToDelete = s.status.slicesToDelete[:len(s.status.slicesToDelete)-1]
			r.recorder.Eventf(s.workflowMetadata(), nil, corev1.EventTypeWarning, "AttemptsNotKept", "Store", "%s",
				text.SingleLine("Some attempts count in status.usage but are left out of the list, since their WorkflowSlice was refused: "+err.Error(), 1000))
		default:
			return fmt.Errorf("writing a WorkflowSlice: %s", err.Error()) // Not %w: NotFound would mean a deleted Workflow.
		}
	}
	latest.Attempts, latest.AttemptSlices = nil, names
	return nil
}

// deleteUnusedSlices deletes the WorkflowSlices that the stored status does not refer to. It does nothing after a status write
// has returned an error, since that write may have been applied. A deletion that fails is tried again, and at the latest
// the slice is deleted along with its Workflow.
func (r *reconciler) deleteUnusedSlices(ctx context.Context, s *workflowState) {
	if len(s.status.slicesToDelete) == 0 || s.status.unconfirmedWrite != nil {
		return
	}
	names := sets.List(sets.New(s.status.slicesToDelete...).Delete(runstate.SliceNamesOf(&s.status.head)...).Delete(s.status.latest.AttemptSlices...))
	var group errgroup.Group
	group.SetLimit(parallelSliceRequests)
	for _, name := range names {
		group.Go(func() error {
			return client.IgnoreNotFound(r.client.Delete(ctx, &v1alpha1.WorkflowSlice{ObjectMeta: metav1.ObjectMeta{Namespace: s.key.Namespace, Name: name}}))
		})
	}
	s.status.slicesToDelete = nil
	if err := group.Wait(); err != nil {
		log.FromContext(ctx).Error(err, "Could not delete a WorkflowSlice; will try again")
		s.status.slicesToDelete = names
		s.requeueAt(r.clock.Now().Add(recheckInterval))
	}
}

// loadSlices reads the part of a run's state that is in WorkflowSlices, and marks for deletion the unused slices that an
// earlier controller left behind. If that state is lost, loadSlices says so in the status and returns false.
func (r *reconciler) loadSlices(ctx context.Context, s *workflowState) (loaded bool, _ error) {
	w := &s.status
	byName, err := r.listSlices(ctx, s)
	if err != nil {
		return false, err
	}
	errMissing := errors.New("a WorkflowSlice is missing")
	state, layout, err := runstate.Load(&w.head, func(name string) (*v1alpha1.WorkflowSlice, error) {
		if byName[name] == nil {
			return nil, fmt.Errorf("%w: %s", errMissing, name)
		}
		return byName[name], nil
	})
	switch {
	case err == nil:
	// A run with a new runID can do without the lost state. It keeps only the fields that make its pods' and files' names
	// differ from those of the old run.
	case s.workflow.Spec.RunID != w.head.RunID:
		state = runstate.State{Status: v1alpha1.WorkflowStatus{TaskGeneration: w.head.TaskGeneration, Origin: w.head.Origin, StorageID: w.head.StorageID}}
	// A finished run needed its slices only for its WorkflowRecord, which can do with the figures in the status.
	case r.isFinishedWithNoPodFinalizers(s) && r.records.runEndIsNotRecorded(s):
		s.requeueAt(r.clock.Now())
		return false, r.records.writeRecordOfFinishedRun(ctx, s)
	default:
		return false, r.reportUnreadableSlices(ctx, s, err)
	}
	named := sets.New(runstate.SliceNamesOf(&w.head)...)
	for name, slice := range byName {
		if named.Has(name) && len(slice.OwnerReferences) == 0 {
			if err := r.adoptSlice(ctx, s, slice); err != nil {
				return false, err
			}
		} else if metav1.IsControlledBy(slice, s.workflow) {
			w.slicesToDelete = append(w.slicesToDelete, name)
		}
	}
	w.resetToStoredState(state, layout)
	w.loaded = true
	s.driver.Reset()
	return true, nil
}

func (r *reconciler) listSlices(ctx context.Context, s *workflowState) (map[string]*v1alpha1.WorkflowSlice, error) {
	byName := map[string]*v1alpha1.WorkflowSlice{}
	for next := ""; ; {
		page := &v1alpha1.WorkflowSliceList{}
		err := r.apiReader.List(ctx, page, client.InNamespace(s.key.Namespace), client.Limit(100), client.Continue(next),
			client.MatchingLabels{v1alpha1.LabelWorkflow: naming.LabelValue(s.key.Name)})
		if err != nil {
			return nil, err
		}
		for i := range page.Items {
			byName[page.Items[i].Name] = &page.Items[i]
		}
		if next = page.Continue; next == "" {
			return byName, nil
		}
	}
}

// adoptSlice gives an owner to a slice that was restored from a backup without one.
func (r *reconciler) adoptSlice(ctx context.Context, s *workflowState, slice *v1alpha1.WorkflowSlice) error {
	owner := metav1.NewControllerRef(s.workflow, v1alpha1.GroupVersion.WithKind(v1alpha1.WorkflowKind))
	patch, err := json.Marshal(metav1.PartialObjectMetadata{ObjectMeta: metav1.ObjectMeta{OwnerReferences: []metav1.OwnerReference{*owner}}})
	if err != nil {
		return err
	}
	return r.client.Patch(ctx, slice, client.RawPatch(types.MergePatchType, patch))
}
