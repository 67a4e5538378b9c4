// Package client reads and controls runs with a user's own rights. The CLI and the web UI share it.
package client

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/rest"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/text"
)

const (
	// FieldManager is the server-side apply manager of the fields that a Client sets.
	FieldManager = "duopool"
	// WorkflowResource is the name of the Workflow kind in a URL.
	WorkflowResource = "workflows"
)

// Client is a connection to a cluster. It is safe for concurrent use.
type Client struct {
	// Duopool and Core are REST clients for the duopool.io API group and the core API group.
	Duopool, Core *rest.RESTClient
	parameters    runtime.ParameterCodec
	config        *rest.Config

	// slices caches the WorkflowSlices of the last Workflow that had any. A slice is immutable, so none goes stale.
	slices atomic.Pointer[map[types.NamespacedName]*v1alpha1.WorkflowSlice]
}

// New returns a Client, and sends no request.
func New(config *rest.Config) (c *Client, err error) {
	scheme := runtime.NewScheme()
	if err := errors.Join(corev1.AddToScheme(scheme), v1alpha1.AddToScheme(scheme)); err != nil {
		return nil, err
	}
	config = rest.CopyConfig(config)
	c = &Client{config: config, parameters: runtime.NewParameterCodec(scheme)}
	// The default of 5 requests a second would take minutes over the logs of a large Workflow.
	config.QPS, config.UserAgent = -1, FieldManager
	config.NegotiatedSerializer = serializer.NewCodecFactory(scheme).WithoutConversion()
	config.APIPath, config.GroupVersion = "/apis", &v1alpha1.GroupVersion
	if c.Duopool, err = rest.RESTClientFor(config); err != nil {
		return nil, err
	}
	config.APIPath, config.GroupVersion = "/api", &corev1.SchemeGroupVersion
	c.Core, err = rest.RESTClientFor(config)
	return c, err
}

// ResourceNameOfKind returns the name of one of Duopool's kinds in a URL.
func ResourceNameOfKind(kind string) string {
	if kind == v1alpha1.DurationHistoryKind {
		return "durationhistories"
	}
	return strings.ToLower(kind) + "s"
}

// ExplainMissingCRD replaces the error for a missing CRD with one that says how to install Duopool.
func ExplainMissingCRD(err error) error {
	if apierrors.IsNotFound(err) && apierrors.IsUnexpectedServerError(err) {
		return errors.New("this cluster lacks Duopool's resources; install or upgrade its Helm chart first")
	}
	return err
}

// NotFoundError is the error for an object that does not exist.
type NotFoundError struct{ message string }

func (e *NotFoundError) Error() string { return e.message }

// Get reads one of Duopool's objects.
func (c *Client) Get(ctx context.Context, kind, namespace, name string, into runtime.Object) error {
	return c.suggestNameIfNotFound(ctx, kind, namespace, name, scoped(c.Duopool.Get(), kind, namespace).Name(name).Do(ctx).Into(into))
}

// suggestNameIfNotFound turns a NotFound error into one that suggests the most similar existing name.
func (c *Client) suggestNameIfNotFound(ctx context.Context, kind, namespace, name string, err error) error {
	if err = ExplainMissingCRD(err); apierrors.IsNotFound(err) {
		where, hint := "the namespace "+namespace, text.DidYouMean(name, slices.Values(c.ObjectNamesOrNil(ctx, kind, namespace)))
		if kind == v1alpha1.ClusterWorkflowTemplateKind {
			where = "the cluster"
		} else if kind != v1alpha1.CronWorkflowKind && slices.Contains(c.ObjectNamesOrNil(ctx, v1alpha1.CronWorkflowKind, namespace), name) {
			hint = fmt.Sprintf("; did you mean %q?", "schedule/"+name)
		}
		return &NotFoundError{fmt.Sprintf("no %s %q in %s%s", kind, name, where, hint)}
	}
	return err
}

// ObjectNamesOrNil returns the names of a namespace's objects of one kind, for suggestions. After an error it returns none.
func (c *Client) ObjectNamesOrNil(ctx context.Context, kind, namespace string) []string {
	names, _ := ListNames(ctx, scoped(c.Duopool.Get(), kind, namespace))
	return names
}

// ListMetadata sends a list request that asks only for the objects' metadata.
func ListMetadata(ctx context.Context, request *rest.Request) ([]metav1.PartialObjectMetadata, error) {
	raw, err := request.SetHeader("Accept", "application/json;as=PartialObjectMetadataList;g=meta.k8s.io;v=v1").DoRaw(ctx)
	var list metav1.PartialObjectMetadataList
	if err == nil {
		err = json.Unmarshal(raw, &list)
	}
	return list.Items, err
}

// ListNames sends a list request that asks only for the objects' metadata, and returns their names.
func ListNames(ctx context.Context, request *rest.Request) ([]string, error) {
	items, err := ListMetadata(ctx, request)
	names := make([]string, len(items))
	for i, item := range items {
		names[i] = item.Name
	}
	return names, err
}

// PatchWorkflow applies a JSON merge patch to a Workflow, and returns the result.
func (c *Client) PatchWorkflow(ctx context.Context, wf *v1alpha1.Workflow, patch string) (*v1alpha1.Workflow, error) {
	patched := &v1alpha1.Workflow{}
	return patched, c.Duopool.Patch(types.MergePatchType).Namespace(wf.Namespace).Resource(WorkflowResource).Name(wf.Name).
		Param("fieldManager", FieldManager).Body([]byte(patch)).Do(ctx).Into(patched)
}

// PatchCronWorkflow applies a JSON merge patch to a CronWorkflow.
func (c *Client) PatchCronWorkflow(ctx context.Context, namespace, name, patch string) error {
	const kind = v1alpha1.CronWorkflowKind
	return c.suggestNameIfNotFound(ctx, kind, namespace, name, c.Duopool.Patch(types.MergePatchType).Namespace(namespace).Resource(ResourceNameOfKind(kind)).Name(name).
		Param("fieldManager", FieldManager).Body([]byte(patch)).Do(ctx).Error())
}

// CreateWorkflow makes a Workflow from body, which is an object or its JSON.
func CreateWorkflow[Body *v1alpha1.Workflow | []byte](ctx context.Context, c *Client, namespace string, body Body) (*v1alpha1.Workflow, error) {
	created := &v1alpha1.Workflow{}
	return created, ExplainMissingCRD(c.Duopool.Post().Namespace(namespace).Resource(WorkflowResource).
		Param("fieldManager", FieldManager).SetHeader("Content-Type", runtime.ContentTypeJSON).Body(body).Do(ctx).Into(created))
}

// Delete deletes one of Duopool's objects.
func (c *Client) Delete(ctx context.Context, kind, namespace, name string) error {
	return c.suggestNameIfNotFound(ctx, kind, namespace, name, scoped(c.Duopool.Delete(), kind, namespace).Name(name).Do(ctx).Error())
}

// GetTemplateSpec returns the spec of a WorkflowTemplate or of a ClusterWorkflowTemplate, or nil if the user may not read it.
func (c *Client) GetTemplateSpec(ctx context.Context, kind, namespace, name string) (*v1alpha1.WorkflowSpec, error) {
	namespaced, global := &v1alpha1.WorkflowTemplate{}, &v1alpha1.ClusterWorkflowTemplate{}
	object, spec := runtime.Object(namespaced), &namespaced.Spec
	if kind == v1alpha1.ClusterWorkflowTemplateKind {
		object, spec = global, &global.Spec
	}
	if err := c.Get(ctx, kind, namespace, name, object); apierrors.IsForbidden(err) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return spec, nil
}

// scoped aims a request at the objects of a kind, in a namespace if that kind has any.
func scoped(request *rest.Request, kind, namespace string) *rest.Request {
	return request.NamespaceIfScoped(namespace, kind != v1alpha1.ClusterWorkflowTemplateKind).Resource(ResourceNameOfKind(kind))
}
