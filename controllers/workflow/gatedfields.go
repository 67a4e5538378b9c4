package workflow

import (
	"context"
	"slices"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/util/validation/field"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/duopool/duopool/internal/kube"
)

// createUnlessFieldsDropped creates an object, unless the API server would drop one of its fields because a feature gate is off.
// In that case it returns an Invalid error. specOf returns the object's spec.
//
// It finds that out with a dry run, which it skips once the server has been seen to keep each of the object's gated fields.
func createUnlessFieldsDropped[O client.Object, S kube.PodOrClaimSpec](ctx context.Context, r *reconciler, object O, kind string, specOf func(O) *S) error {
	gated := kube.GatedFields(specOf(object))
	untried := slices.ContainsFunc(gated, func(f kube.GatedField) bool {
		_, kept := r.keptFields.Load(f.Name)
		return !kept
	})
	if untried {
		answer := object.DeepCopyObject().(O)
		if err := r.client.Create(ctx, answer, client.DryRunAll); err != nil {
			return err
		}
		if err := droppedFieldsError(kind, object.GetName(), specOf(object), specOf(answer)); err != nil {
			return err
		}
		for _, f := range gated {
			r.keptFields.Store(f.Name, true)
		}
	}
	return r.client.Create(ctx, object)
}

// droppedFieldsError returns an Invalid error if the response to a dry run lacks a field that was sent, and otherwise nil.
func droppedFieldsError[S kube.PodOrClaimSpec](kind, name string, sent, returned *S) error {
	var errs field.ErrorList
	for _, dropped := range kube.FieldsDroppedByAPIServer(sent, returned) {
		errs = append(errs, field.Forbidden(dropped.Path, dropped.AdviceMessage()))
	}
	if len(errs) == 0 {
		return nil
	}
	return apierrors.NewInvalid(schema.GroupKind{Kind: kind}, name, errs)
}
