package workflow

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"

	authorizationv1 "k8s.io/api/authorization/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/validation/field"
	"k8s.io/client-go/dynamic"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/spec/naming"
)

// checkKinds returns an error for each object task whose kind the controller may not create.
func (t *objectTracker) checkKinds(pipeline *expand.Pipeline) (errs field.ErrorList) {
	for _, task := range pipeline.ObjectTasks() {
		kind := task.Object().Kind()
		// Whether the cluster has the kind is found out when the task starts, since it may be installed by then.
		resource, _ := meta.UnsafeGuessKindToResource(kind)
		if mapping, err := t.mapper.RESTMapping(kind.GroupKind()); err == nil {
			resource = mapping.Resource
		}
		if !slices.Contains(t.kinds, resource.GroupResource()) {
			errs = append(errs, field.Forbidden(task.Path.Child("object", "manifest", "kind"),
				fmt.Sprintf("the controller creates no objects of this kind; correct it, or have %s added to the chart's value objectKinds", resource.GroupResource())))
		}
	}
	return errs
}

// create makes the object of an attempt, if the task's service account could make it too.
func (t *objectTracker) create(ctx context.Context, wf *v1alpha1.Workflow, launch decision.PodToCreate) error {
	object := t.builder.BuildObject(wf, launch.BuildRequest)
	kind := object.GroupVersionKind()
	mapping, err := t.mapper.RESTMapping(kind.GroupKind(), kind.Version)
	switch {
	case meta.IsNoMatchError(err):
		return apierrors.NewBadRequest(fmt.Sprintf("the cluster has no kind %s in %s; install its CRD and its operator, or correct apiVersion", kind.Kind, kind.GroupVersion()))
	case err != nil:
		return err
	case mapping.Scope.Name() != meta.RESTScopeNameNamespace || !slices.Contains(t.kinds, mapping.Resource.GroupResource()):
		return apierrors.NewBadRequest(fmt.Sprintf("a task may only create objects in its namespace, of the kinds in the chart's value objectKinds, and %s is not one", mapping.Resource.GroupResource()))
	}
	pod := &launch.Task.Template.On[t.builder.Pools.Flavors().Find(launch.Pool, launch.Flavor).ID].Spec
	if err := t.checkAccountMayCreate(ctx, cmp.Or(pod.ServiceAccountName, pod.DeprecatedServiceAccount, "default"), mapping.Resource, object); err != nil {
		return err
	}
	t.startMissingWatches()
	objects := t.dynamic.Resource(mapping.Resource).Namespace(wf.Namespace)
	created, err := objects.Create(ctx, object, metav1.CreateOptions{FieldValidation: metav1.FieldValidationStrict})
	if err == nil {
		t.put(mapping.Resource, created)
		return nil
	}
	// The API server runs admission before it checks the name, so even a refused object may already exist.
	existing, readErr := objects.Get(ctx, object.GetName(), metav1.GetOptions{})
	if readErr != nil {
		return err
	}
	return t.resolveNameClash(ctx, wf, launch.Attempt, mapping.Resource, existing)
}

// resolveNameClash deals with an object that has the name which an attempt's object needs. If the manifest gives a name, then all
// attempts of the task have that one, and the object of an earlier attempt must go first.
func (t *objectTracker) resolveNameClash(ctx context.Context, wf *v1alpha1.Workflow, attempt naming.Attempt, resource schema.GroupVersionResource, existing *unstructured.Unstructured) error {
	pod := taskpod.ObserveObject(existing, nil)
	if pod == nil || !pod.BuiltFor(wf.UID) || pod.Attempt.Task != attempt.Task {
		return apierrors.NewBadRequest(fmt.Sprintf("the %s %s exists already; delete it, or leave metadata.name out", existing.GetKind(), existing.GetName()))
	}
	if t.put(resource, existing); pod.Attempt == attempt {
		return nil
	}
	return cmp.Or(t.delete(ctx, wf.Namespace, pod.Name, pod.UID), fmt.Errorf("the %s of an earlier attempt is being deleted", existing.GetKind()))
}

func (t *objectTracker) checkAccountMayCreate(ctx context.Context, account string, resource schema.GroupVersionResource, object metav1.Object) error {
	namespace := object.GetNamespace()
	review := &authorizationv1.LocalSubjectAccessReview{ObjectMeta: metav1.ObjectMeta{Namespace: namespace}, Spec: authorizationv1.SubjectAccessReviewSpec{
		User: "system:serviceaccount:" + namespace + ":" + account, Groups: []string{"system:serviceaccounts", "system:serviceaccounts:" + namespace, "system:authenticated"},
		ResourceAttributes: &authorizationv1.ResourceAttributes{Namespace: namespace, Verb: "create", Group: resource.Group, Version: resource.Version, Resource: resource.Resource},
	}}
	if err := t.client.Create(ctx, review); err != nil || review.Status.Allowed {
		return err
	}
	return apierrors.NewBadRequest(fmt.Sprintf("the service account %[1]s may not create %[2]s; give it a Role that may: "+
		"`kubectl -n %[3]s create role create-%[4]s --verb=create --resource=%[2]s` and `kubectl -n %[3]s create rolebinding %[1]s-create-%[4]s --role=create-%[4]s --serviceaccount=%[3]s:%[1]s`",
		account, resource.GroupResource(), namespace, resource.Resource))
}

// delete deletes an object in the foreground, so that it stays until its pods have gone. That also works on an object that
// somebody has deleted in the background.
func (t *objectTracker) delete(ctx context.Context, namespace, podName string, uid types.UID) error {
	resource, object := t.find(namespace, podName, uid)
	if object == nil || slices.Contains(object.GetFinalizers(), metav1.FinalizerDeleteDependents) {
		return nil
	}
	err := t.dynamic.Resource(resource).Namespace(namespace).Delete(ctx, object.GetName(), metav1.DeleteOptions{
		Preconditions: &metav1.Preconditions{UID: &uid}, PropagationPolicy: new(metav1.DeletePropagationForeground),
	})
	if apierrors.IsConflict(err) {
		return nil
	}
	return client.IgnoreNotFound(err)
}

func (t *objectTracker) recordVerdict(ctx context.Context, namespace string, pod *taskpod.Pod) error {
	resource, object := t.find(namespace, pod.Name, pod.UID)
	if object == nil || object.GetAnnotations()[taskpod.AnnotationVerdict] != "" {
		return nil
	}
	verdict, _ := json.Marshal(pod.Signal) // Any string encodes.
	patch := fmt.Appendf(nil, `{"metadata":{"uid":%q,"annotations":{%q:%s}}}`, pod.UID, taskpod.AnnotationVerdict, verdict)
	patched, err := t.dynamic.Resource(resource).Namespace(namespace).Patch(ctx, object.GetName(), types.MergePatchType, patch, metav1.PatchOptions{})
	if err == nil {
		t.put(resource, patched)
	}
	return client.IgnoreNotFound(err)
}

func (t *objectTracker) removeFinalizer(ctx context.Context, namespace, podName string, uid types.UID) error {
	resource, object := t.find(namespace, podName, uid)
	if object == nil {
		return nil
	}
	return removeOutcomeFinalizer(ctx, t.dynamic.Resource(resource).Namespace(namespace), object)
}

// removeOutcomeFinalizer uses a JSON patch, since a custom resource takes no strategic merge patch. The patch fails if the list of
// finalizers has changed.
func removeOutcomeFinalizer(ctx context.Context, objects dynamic.ResourceInterface, object metav1.Object) error {
	i := slices.Index(object.GetFinalizers(), v1alpha1.FinalizerOutcome)
	if i < 0 {
		return nil
	}
	patch := fmt.Appendf(nil, `[{"op":"test","path":"/metadata/uid","value":%q},{"op":"test","path":"/metadata/finalizers/%[2]d","value":%[3]q},{"op":"remove","path":"/metadata/finalizers/%[2]d"}]`,
		object.GetUID(), i, v1alpha1.FinalizerOutcome)
	_, err := objects.Patch(ctx, object.GetName(), types.JSONPatchType, patch, metav1.PatchOptions{})
	return client.IgnoreNotFound(err)
}

// ReleaseObjects removes Duopool's finalizer from the objects of one kind in a namespace, and returns how many had it.
func ReleaseObjects(ctx context.Context, objects dynamic.NamespaceableResourceInterface, namespace string) (released int, _ error) {
	list, err := objects.Namespace(namespace).List(ctx, metav1.ListOptions{LabelSelector: v1alpha1.LabelObject})
	if apierrors.IsForbidden(err) || apierrors.IsNotFound(err) {
		return 0, nil
	}
	for i := 0; err == nil && i < len(list.Items); i++ {
		if object := &list.Items[i]; slices.Contains(object.GetFinalizers(), v1alpha1.FinalizerOutcome) {
			// A patch that finds the finalizers changed is tried again in the caller's next round.
			if released, err = released+1, removeOutcomeFinalizer(ctx, objects.Namespace(object.GetNamespace()), object); apierrors.IsInvalid(err) {
				err = nil
			}
		}
	}
	return released, err
}

// stopUnownedObjects deletes the objects of a deleted Workflow that may still run pods. The garbage collector would not: it never sees
// an object with keep, and leaves an object's pods alone while that object has Duopool's finalizer.
func (r *reconciler) stopUnownedObjects(ctx context.Context, key types.NamespacedName, owner types.UID) error {
	unowned := r.pods.podsNotOwnedBy(key, owner, func(pod *trackedPod) bool { return pod.Object != nil && pod.Busy && pod.queued&deletePod == 0 })
	if len(unowned) == 0 {
		return nil
	}
	// Another leader may have created these objects for a Workflow that is not in the cache yet.
	wf := &v1alpha1.Workflow{}
	if err := r.apiReader.Get(ctx, key, wf); client.IgnoreNotFound(err) != nil {
		return err
	} else if err == nil && wf.DeletionTimestamp == nil {
		unowned = slices.DeleteFunc(unowned, func(pod *taskpod.Pod) bool { return pod.BuiltFor(wf.UID) })
	}
	r.enqueueCleanup(key, deletePod, unowned)
	return nil
}
