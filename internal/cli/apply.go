package cli

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/client-go/util/csaupgrade"
	"k8s.io/client-go/util/retry"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/manifest"
)

const clientSideApply = "kubectl-client-side-apply"

// manualEditConflict matches the message of a server-side apply conflict over a field that a person set with kubectl or duopool. Only such
// conflicts are overridden, since other field managers, such as GitOps tools, would undo the change.
var manualEditConflict = regexp.MustCompile(`^conflict with "(duopool|kubectl(-[a-z-]+)?)"`)

type applyOptions struct{ force, dryRun bool }

// apply sends a manifest with server-side apply. It sends only the fields that the file sets, so that Duopool's field manager
// owns no others. For a WorkflowTemplate or a CronWorkflow, the returned object has only metadata.
func (c *cluster) apply(ctx context.Context, w *manifest.Workflow, opts applyOptions) (*v1alpha1.Workflow, error) {
	body, err := buildApplyRequestBody(w, len(dag.CheckWorkflowSizeLimits(w.Object)) > 0)
	if err != nil {
		return nil, err
	}
	resource := client.ResourceNameOfKind(w.Kind)
	if w.Object.Name == "" && opts.dryRun {
		return w.Object, nil
	}
	if w.Object.Name == "" && resource == client.WorkflowResource {
		return client.CreateWorkflow(ctx, c.Client, w.Object.Namespace, body)
	}
	send := func(force bool) (*v1alpha1.Workflow, error) {
		request := c.Duopool.Patch(types.ApplyPatchType)
		if opts.dryRun {
			request.Param("dryRun", metav1.DryRunAll)
		}
		result := request.NamespaceIfScoped(w.Object.Namespace, w.Object.Namespace != "").Resource(resource).Name(w.Object.Name).
			Param("fieldManager", client.FieldManager).Param("force", strconv.FormatBool(force)).Body(body).Do(ctx)
		if resource != client.WorkflowResource {
			return &v1alpha1.Workflow{ObjectMeta: w.Object.ObjectMeta}, result.Error()
		}
		wf := &v1alpha1.Workflow{}
		return wf, result.Into(wf)
	}
	if !opts.dryRun {
		if err := retry.RetryOnConflict(retry.DefaultBackoff, func() error { return c.takeFieldOwnershipFromKubectl(ctx, resource, &w.Object.ObjectMeta) }); err != nil {
			return nil, err
		}
	}
	wf, err := send(opts.force)
	var conflict *apierrors.StatusError
	if apierrors.HasStatusCause(err, metav1.CauseTypeFieldManagerConflict) && errors.As(err, &conflict) {
		if slices.ContainsFunc(conflict.ErrStatus.Details.Causes, func(c metav1.StatusCause) bool { return !manualEditConflict.MatchString(c.Message) }) {
			return nil, fmt.Errorf("%w\nChange it where that manager reads it from, or add --force-conflicts", err)
		}
		wf, err = send(true)
	}
	undoesCancel := err == nil && wf.Spec.Cancel && !w.Object.Spec.Cancel && cancelledByCLI(wf)
	switch {
	case err == nil && opts.dryRun:
		finishDryApply(wf, w, undoesCancel)
	case undoesCancel:
		return c.PatchWorkflow(ctx, wf, `{"spec":{"cancel":null}}`)
	}
	return wf, err
}

// finishDryApply makes the changes to the result of a dry run that take requests of their own in a real apply.
func finishDryApply(wf *v1alpha1.Workflow, w *manifest.Workflow, undoesCancel bool) {
	if undoesCancel {
		wf.Spec.Cancel, wf.Generation = false, wf.Generation+1
	}
	// A real apply takes over the fields of a client-side kubectl apply, and so drops those that the file lacks.
	if slices.ContainsFunc(wf.ManagedFields, func(entry metav1.ManagedFieldsEntry) bool { return entry.Manager == clientSideApply }) {
		cancel := wf.Spec.Cancel
		wf.Spec, wf.Generation = w.Object.Spec, wf.Generation+1
		wf.Spec.Cancel = cancel
	}
}

func buildApplyRequestBody(w *manifest.Workflow, compress bool) ([]byte, error) {
	raw, _ := w.JSON() // Validation has already reported any problems with the manifest.
	object := &unstructured.Unstructured{}
	if err := object.UnmarshalJSON(raw); err != nil {
		return nil, err
	}
	object.SetNamespace(w.Object.Namespace)
	object.SetLabels(w.Object.Labels)
	object.SetAnnotations(w.Object.Annotations)
	// Fields that the server sets are dropped, because the file may be the output of `kubectl get`.
	for _, serverSet := range []string{"uid", "resourceVersion", "generation", "creationTimestamp", "managedFields"} {
		unstructured.RemoveNestedField(object.Object, "metadata", serverSet)
	}
	// Parameter values from the command line are not written into a WorkflowTemplate, because other runs use the template's
	// values.
	if len(w.UsedArguments) > 0 && !w.IsTemplate() {
		spec, err := runtime.DefaultUnstructuredConverter.ToUnstructured(&v1alpha1.WorkflowSpec{Parameters: w.Object.Spec.Parameters})
		if err := errors.Join(err, unstructured.SetNestedField(object.Object, spec["parameters"], specFieldPath(w, "parameters")...)); err != nil {
			return nil, err
		}
	}
	if w.Kind == v1alpha1.WorkflowKind && w.Object.Spec.NoCache {
		if err := unstructured.SetNestedField(object.Object, true, "spec", "noCache"); err != nil {
			return nil, err
		}
	}
	if compress {
		if err := compressTasks(w, object); err != nil {
			return nil, err
		}
	}
	return object.MarshalJSON()
}

// takeFieldOwnershipFromKubectl makes Duopool the manager of the fields that a client-side `kubectl apply` has set, as kubectl does on
// its own first server-side apply. Otherwise a field that has since been removed from the file would stay in the cluster.
func (c *cluster) takeFieldOwnershipFromKubectl(ctx context.Context, resource string, object *metav1.ObjectMeta) error {
	live, err := c.Duopool.Get().NamespaceIfScoped(object.Namespace, object.Namespace != "").Resource(resource).Name(object.Name).Do(ctx).Get()
	if apierrors.IsNotFound(err) || apierrors.IsForbidden(err) {
		return nil
	} else if err != nil {
		return err
	}
	patch, err := csaupgrade.UpgradeManagedFieldsPatch(live, sets.New(clientSideApply), client.FieldManager)
	if err == nil && patch != nil {
		err = c.Duopool.Patch(types.JSONPatchType).NamespaceIfScoped(object.Namespace, object.Namespace != "").Resource(resource).Name(object.Name).Body(patch).Do(ctx).Error()
	}
	return err
}

// cancelledByCLI reports whether spec.cancel was set by `duopool cancel`. That command uses a patch, so managedFields records
// an update and not an apply.
func cancelledByCLI(wf *v1alpha1.Workflow) bool {
	return slices.ContainsFunc(wf.ManagedFields, func(entry metav1.ManagedFieldsEntry) bool {
		return entry.Manager == client.FieldManager && entry.Operation == metav1.ManagedFieldsOperationUpdate &&
			entry.FieldsV1 != nil && strings.Contains(entry.FieldsV1.String(), `"f:cancel"`)
	})
}
