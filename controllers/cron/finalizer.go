package cron

import (
	"context"
	"errors"
	"fmt"
	"slices"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// ReleaseRuns removes FinalizerTick from every Workflow that a CronWorkflow has created in a namespace, for an uninstall.
// It does nothing if the CRD is gone, or if the caller has rights only on pods.
func ReleaseRuns(ctx context.Context, c client.Client, namespace string) error {
	runs := &metav1.PartialObjectMetadataList{}
	runs.SetGroupVersionKind(v1alpha1.GroupVersion.WithKind(v1alpha1.WorkflowKind + "List"))
	err := c.List(ctx, runs, client.InNamespace(namespace), client.HasLabels{v1alpha1.LabelCronWorkflow})
	if apierrors.IsForbidden(err) || apierrors.IsNotFound(err) || meta.IsNoMatchError(err) {
		return nil
	}
	for i := range runs.Items {
		err = errors.Join(err, removeTickFinalizer(ctx, c, &runs.Items[i].ObjectMeta))
	}
	return err
}

func removeTickFinalizer(ctx context.Context, c client.Client, run *metav1.ObjectMeta) error {
	i := slices.Index(run.Finalizers, v1alpha1.FinalizerTick)
	if i < 0 {
		return nil
	}
	answer := &metav1.PartialObjectMetadata{ObjectMeta: metav1.ObjectMeta{Namespace: run.Namespace, Name: run.Name}}
	answer.SetGroupVersionKind(v1alpha1.GroupVersion.WithKind(v1alpha1.WorkflowKind))
	patch := fmt.Appendf(nil, `[{"op":"test","path":"/metadata/finalizers/%d","value":%q},{"op":"remove","path":"/metadata/finalizers/%[1]d"}]`, i, v1alpha1.FinalizerTick)
	// The patch's test fails if the finalizers have changed. The next reconcile then has the new list.
	if err := c.Patch(ctx, answer, client.RawPatch(types.JSONPatchType, patch)); !apierrors.IsInvalid(err) {
		return client.IgnoreNotFound(err)
	}
	return nil
}
