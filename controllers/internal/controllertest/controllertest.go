// Package controllertest gives the controllers' unit tests a client that keeps objects in memory, and can fail on request.
//
// It suits tests of how a controller handles the API server's responses. Whatever depends on how the API server, the
// scheduler or the garbage collector behave is tested against the real ones, in test/integration.
package controllertest

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	kruntime "k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/tools/events"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/client/fake"
	"sigs.k8s.io/controller-runtime/pkg/client/interceptor"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// Client is an in-memory Kubernetes client. It sets UIDs as an API server does, and supports the field selector for
// unfinished pods.
type Client struct {
	client.WithWatch
	T testing.TB
	// Fail, unless it is nil, is called before each write, and an error from it makes the write fail. verb is "create",
	// "patch", "update" or "delete", and " status" is added for that subresource. Dry runs have the verb "check".
	Fail func(verb string, object client.Object) error
}

// New returns a Client with no objects. indexes has a function for each field by which Workflows can be listed.
func New(t testing.TB, indexes map[string]client.IndexerFunc) *Client {
	scheme := kruntime.NewScheme()
	if err := errors.Join(corev1.AddToScheme(scheme), v1alpha1.AddToScheme(scheme)); err != nil {
		t.Fatal(err)
	}
	c := &Client{T: t}
	builder := fake.NewClientBuilder().WithScheme(scheme).WithStatusSubresource(&v1alpha1.Workflow{}, &v1alpha1.CronWorkflow{}, &v1alpha1.Backfill{}).WithGlobalResourceVersionCounter()
	for name, index := range indexes {
		builder.WithIndex(&v1alpha1.Workflow{}, name, index)
	}
	c.WithWatch = builder.WithInterceptorFuncs(interceptor.Funcs{
		List: listWithoutFinishedPods,
		Create: func(ctx context.Context, next client.WithWatch, object client.Object, opts ...client.CreateOption) error {
			verb := "create"
			if len(new(client.CreateOptions).ApplyOptions(opts).DryRun) > 0 {
				verb = "check"
			}
			if pod, isPod := object.(*corev1.Pod); isPod && pod.CreationTimestamp.IsZero() {
				pod.CreationTimestamp.Time = time.Now()
			}
			object.SetUID(cmp.Or(object.GetUID(), types.UID("uid-"+object.GetName())))
			return c.writeOrInjectError(verb, object, func() error { return next.Create(ctx, object, opts...) })
		},
		Update: func(ctx context.Context, next client.WithWatch, object client.Object, opts ...client.UpdateOption) error {
			return c.writeOrInjectError("update", object, func() error { return next.Update(ctx, object, opts...) })
		},
		Patch: func(ctx context.Context, next client.WithWatch, object client.Object, patch client.Patch, opts ...client.PatchOption) error {
			return c.writeOrInjectError("patch", object, func() error { return next.Patch(ctx, object, patch, opts...) })
		},
		Delete: func(ctx context.Context, next client.WithWatch, object client.Object, opts ...client.DeleteOption) error {
			return c.writeOrInjectError("delete", object, func() error { return next.Delete(ctx, object, opts...) })
		},
		SubResourceUpdate: func(ctx context.Context, next client.Client, _ string, object client.Object, opts ...client.SubResourceUpdateOption) error {
			return c.writeOrInjectError("update status", object, func() error { return next.Status().Update(ctx, object, opts...) })
		},
		SubResourcePatch: func(ctx context.Context, next client.Client, _ string, object client.Object, patch client.Patch, _ ...client.SubResourcePatchOption) error {
			return c.writeOrInjectError("patch status", object, func() error {
				wf := &v1alpha1.Workflow{ObjectMeta: metav1.ObjectMeta{Namespace: object.GetNamespace(), Name: object.GetName()}}
				err := next.Status().Patch(ctx, wf, patch)
				object.SetResourceVersion(wf.ResourceVersion)
				return err
			})
		},
	}).Build()
	return c
}

func (c *Client) writeOrInjectError(verb string, object client.Object, write func() error) error {
	if c.Fail != nil {
		if err := c.Fail(verb, object); err != nil {
			return err
		}
	}
	return write()
}

func listWithoutFinishedPods(ctx context.Context, next client.WithWatch, list client.ObjectList, opts ...client.ListOption) error {
	options := new(client.ListOptions).ApplyOptions(opts)
	pods, ofPods := list.(*corev1.PodList)
	if !ofPods || options.FieldSelector == nil {
		return next.List(ctx, list, opts...)
	}
	options.FieldSelector = nil
	err := next.List(ctx, pods, options)
	pods.Items = slices.DeleteFunc(pods.Items, func(pod corev1.Pod) bool {
		return pod.Status.Phase == corev1.PodSucceeded || pod.Status.Phase == corev1.PodFailed
	})
	return err
}

// Must fails the test if err is not nil.
func (c *Client) Must(err error) {
	if c.T.Helper(); err != nil {
		c.T.Fatal(err)
	}
}

// CreateFromYAML creates an object from YAML, in the namespace "ns" unless it names another.
func (c *Client) CreateFromYAML(object client.Object, manifest string) {
	c.T.Helper()
	c.Must(yaml.UnmarshalStrict([]byte(manifest), object))
	object.SetNamespace(cmp.Or(object.GetNamespace(), "ns"))
	object.SetGeneration(1)
	c.Must(c.Create(c.T.Context(), object))
}

// ListNames returns the names of all objects of a list's kind, joined by spaces.
func (c *Client) ListNames(list client.ObjectList) string {
	var names []string
	c.Must(c.List(c.T.Context(), list))
	c.Must(meta.EachListItem(list, func(object kruntime.Object) error {
		names = append(names, object.(client.Object).GetName())
		return nil
	}))
	return strings.Join(names, " ")
}

// EndPod ends a pod's containers, as a kubelet would.
func (c *Client) EndPod(pod *corev1.Pod, exitCode int32, message string, at time.Time) {
	c.T.Helper()
	if pod.Status.Phase = corev1.PodSucceeded; exitCode != 0 {
		pod.Status.Phase = corev1.PodFailed
	}
	end := &corev1.ContainerStateTerminated{ExitCode: exitCode, Message: message, StartedAt: metav1.NewTime(at.Add(-3 * time.Second)), FinishedAt: metav1.NewTime(at)}
	pod.Status.ContainerStatuses = []corev1.ContainerStatus{{Name: pod.Spec.Containers[0].Name, State: corev1.ContainerState{Terminated: end}}}
	c.Must(c.Status().Update(c.T.Context(), pod))
}

// DrainEvents returns the Events that a recorder has had since the last call, one on each line.
func DrainEvents(recorder *events.FakeRecorder) (eventLines string) {
	for len(recorder.Events) > 0 {
		eventLines += <-recorder.Events + "\n"
	}
	return eventLines
}
