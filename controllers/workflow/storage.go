package workflow

import (
	"context"
	"fmt"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/validation/field"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/runstate"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/naming"
)

// +kubebuilder:rbac:groups="",resources=persistentvolumeclaims,verbs=get;create

// checkStoreAndRunnerConfigured returns an error if a pipeline needs a store and has none, or needs the runner and the controller has no
// runner image.
func (r *reconciler) checkStoreAndRunnerConfigured(pipeline *expand.Pipeline) (errs field.ErrorList) {
	if at := pipeline.FieldThatNeedsStore(); at != nil && pipeline.Settings().Stores[0].Store == nil {
		errs = append(errs, field.Forbidden(at, "this needs a store, and neither pool has one; set the chart's values pools.a.store.url and "+
			"pools.a.store.secretName, or pools.a.store.volume, or give spec.pools.a.store"))
	}
	if at := pipeline.FieldThatNeedsRunner(); at != nil && r.builder.RunnerImage == "" {
		errs = append(errs, field.Forbidden(at, "a script, outputs, files, http and kept logs need the controller's flag --runner-image, which the Helm chart sets"))
	}
	return errs
}

// createClaimsAndStorageSlice creates the run's volume claims, and the WorkflowSlice by which its files are later found and deleted. It runs
// before the first pod of each generation, so that no file is ever written before that slice exists.
func (r *reconciler) createClaimsAndStorageSlice(ctx context.Context, s *workflowState, firstLaunch decision.PodToCreate) error {
	storage := firstLaunch.Storage
	if storage == nil || s.spec.storagePrepared {
		return nil
	}
	if s.spec.pipeline.FieldThatNeedsStore() != nil {
		record := runstate.NewStorageRecordSlice(r.builder.RunFilesLocator(s.workflow, firstLaunch.Task.Template, storage))
		if err := r.createSlices(ctx, []*v1alpha1.WorkflowSlice{record}); err != nil {
			return err
		}
	}
	for _, request := range storage.Claims {
		pvc := &corev1.PersistentVolumeClaim{Spec: *request.Spec.DeepCopy(), ObjectMeta: metav1.ObjectMeta{
			Namespace: s.key.Namespace, Name: naming.VolumeClaimName(s.key.Name, storage.ID, request.Name),
			Labels: map[string]string{v1alpha1.LabelWorkflow: naming.LabelValue(s.key.Name)},
		}}
		if !request.Keep {
			pvc.OwnerReferences = []metav1.OwnerReference{*metav1.NewControllerRef(s.workflow, v1alpha1.GroupVersion.WithKind(v1alpha1.WorkflowKind))}
		}
		// The claim is looked up first, because a full quota would refuse to create even a claim that already exists.
		err := r.apiReader.Get(ctx, client.ObjectKeyFromObject(pvc), &corev1.PersistentVolumeClaim{})
		if apierrors.IsNotFound(err) {
			specOf := func(pvc *corev1.PersistentVolumeClaim) *corev1.PersistentVolumeClaimSpec { return &pvc.Spec }
			err = client.IgnoreAlreadyExists(createUnlessFieldsDropped(ctx, r, pvc, "PersistentVolumeClaim", specOf))
		}
		if err != nil {
			return fmt.Errorf("making the claim %s: %w", request.Name, err)
		}
	}
	s.spec.storagePrepared = true
	return nil
}

// annotateMainContainerOutcome annotates each pod with how its main container has ended. The pod's collector, which is the container that
// gathers the task's outputs and files, reads that annotation. An object gets its verdict.
func (r *reconciler) annotateMainContainerOutcome(ctx context.Context, s *workflowState, pods []*taskpod.Pod) error {
	for _, pod := range pods {
		if pod.Object != nil {
			if err := r.objects.recordVerdict(ctx, s.key.Namespace, pod); err != nil {
				return err
			}
			continue
		}
		patched := podWithNameOnly(s.key.Namespace, pod.Name)
		err := r.client.Patch(ctx, patched, client.RawPatch(types.MergePatchType, pod.MainContainerOutcomePatch()))
		if client.IgnoreNotFound(err) != nil {
			return err
		} else if err == nil {
			r.pods.trackPodFromAPIResponse(patched)
		}
	}
	return nil
}
