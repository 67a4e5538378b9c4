package workflow

import (
	"context"
	"fmt"
	"testing"
	"time"

	authorizationv1 "k8s.io/api/authorization/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/dynamic"
	dynamicfake "k8s.io/client-go/dynamic/fake"
	clienttesting "k8s.io/client-go/testing"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/client/interceptor"
)

var jobs = schema.GroupVersionResource{Group: "batch", Version: "v1", Resource: "jobs"}

// objectFixture keeps Jobs in memory, and plays their informer.
type objectFixture struct {
	*fixture
	jobs    dynamic.ResourceInterface
	allowed bool
}

func newObjectFixture(t *testing.T) *objectFixture {
	f := &objectFixture{fixture: newFixture(t, ""), allowed: true}
	mapper, tracker := meta.NewDefaultRESTMapper([]schema.GroupVersion{jobs.GroupVersion()}), f.reconciler.objects
	mapper.Add(jobs.GroupVersion().WithKind("Job"), meta.RESTScopeNamespace)
	server := dynamicfake.NewSimpleDynamicClientWithCustomListKinds(runtime.NewScheme(), map[schema.GroupVersionResource]string{jobs: "JobList"})
	// The fake sets no UID and no version, and has no informer.
	writes := 0
	server.PrependReactor("*", "jobs", func(action clienttesting.Action) (bool, runtime.Object, error) {
		stored, _ := server.Tracker().Get(jobs, "ns", "job")
		job, exists := stored.(*unstructured.Unstructured)
		switch writes++; {
		case action.GetVerb() == "create":
			action.(clienttesting.CreateAction).GetObject().(metav1.Object).SetUID(types.UID(fmt.Sprint(writes)))
		case exists && action.GetVerb() == "patch":
			job.SetResourceVersion(fmt.Sprint(writes))
			f.Must(server.Tracker().Update(jobs, job, "ns"))
		case exists && action.GetVerb() == "delete":
			tracker.remove(job)
		}
		return false, nil, nil
	})
	tracker.dynamic = server
	tracker.mapper, tracker.kinds, tracker.watches[jobs.GroupResource()] = mapper, []schema.GroupResource{jobs.GroupResource(), {Group: "ray.io", Resource: "rayjobs"}}, jobs
	f.jobs = tracker.dynamic.Resource(jobs).Namespace("ns")
	f.reconciler.client = interceptor.NewClient(f.Client, interceptor.Funcs{Create: func(ctx context.Context, next client.WithWatch, object client.Object, opts ...client.CreateOption) error {
		if review, isReview := object.(*authorizationv1.LocalSubjectAccessReview); isReview {
			review.Status.Allowed = f.allowed && review.Spec.User == "system:serviceaccount:ns:default"
			return nil
		}
		return next.Create(ctx, object, opts...)
	}})
	return f
}

const namedJob = "tasks: [{name: a, retries: 1, object: {manifest: {apiVersion: batch/v1, kind: Job, metadata: {name: job}, spec: {template: {spec: {containers: [{name: m}]}}}}}}]"

func (f *objectFixture) endJob(condition string) {
	f.T.Helper()
	job, err := f.jobs.Patch(f.T.Context(), "job", types.MergePatchType, fmt.Appendf(nil, `{"status":{"conditions":[{"type":%q,"status":"True"}]}}`, condition), metav1.PatchOptions{})
	f.Must(err)
	f.reconciler.objects.put(jobs, job)
	f.settle()
}

func TestNamedObjectIsReplacedForEachAttempt(t *testing.T) {
	f := newObjectFixture(t)
	f.apply("w", namedJob)
	f.endJob("Failed")
	f.clock.Step(time.Minute)
	f.settle()
	f.endJob("Complete")
	f.expect("w", "Succeeded")
	if released, err := ReleaseObjects(t.Context(), f.reconciler.objects.dynamic.Resource(jobs), "ns"); released != 0 || err != nil {
		t.Errorf("%d objects still had the finalizer: %v", released, err)
	}
}

func TestWhyAnObjectIsNotCreated(t *testing.T) {
	f := newObjectFixture(t)
	f.apply("holder", namedJob)
	f.apply("namesake", namedJob)
	f.expect("namesake", "Failed", "the Job job exists already")
	f.apply("absent", "tasks: [{name: a, object: {manifest: {apiVersion: ray.io/v1, kind: RayJob}}}]")
	f.expect("absent", "Failed", "install its CRD")
	f.apply("unlisted", "tasks: [{name: a, object: {manifest: {apiVersion: v1, kind: Secret}}}]")
	f.expect("unlisted", "Invalid", "objectKinds")
	f.allowed = false
	f.apply("denied", namedJob)
	f.expect("denied", "Failed", "may not create jobs.batch")
	if released, err := ReleaseObjects(t.Context(), f.reconciler.objects.dynamic.Resource(jobs), "ns"); released != 1 || err != nil {
		t.Errorf("%d objects were released: %v", released, err)
	}
}
