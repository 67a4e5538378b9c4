package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/clientcmd"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/text"
)

const (
	fieldManager     = "duopool"
	workflowResource = "workflows"
)

// cluster is a connection, with the namespace that the flags or the kubeconfig name.
type cluster struct {
	// duopool and core reach the API groups of those names.
	duopool, core *rest.RESTClient
	parameters    runtime.ParameterCodec

	namespace string
	// namespaceGiven is true if a flag named the namespace.
	namespaceGiven bool
}

func (a *app) connect() (*cluster, error) {
	for _, extra := range a.kube.userExtra {
		key, value, ok := strings.Cut(extra, "=")
		if !ok {
			return nil, wrongCallf("--as-user-extra takes KEY=VALUE, not %q", extra)
		}
		auth := &a.kube.overrides.AuthInfo
		if auth.ImpersonateUserExtra == nil {
			auth.ImpersonateUserExtra = map[string][]string{}
		}
		auth.ImpersonateUserExtra[key] = append(auth.ImpersonateUserExtra[key], value)
	}
	loader := a.kube.loader()
	config, err := loader.ClientConfig()
	if clientcmd.IsEmptyConfig(err) {
		return nil, errors.New("no cluster is configured; set KUBECONFIG or give --kubeconfig")
	} else if err != nil {
		return nil, err
	}
	scheme := runtime.NewScheme()
	if err := errors.Join(corev1.AddToScheme(scheme), v1alpha1.AddToScheme(scheme)); err != nil {
		return nil, err
	}
	c := &cluster{parameters: runtime.NewParameterCodec(scheme)}
	if c.namespace, c.namespaceGiven, err = loader.Namespace(); err != nil {
		return nil, err
	}
	// The default of 5 requests a second would take minutes over the logs of a large Workflow.
	config.QPS, config.UserAgent = -1, fieldManager
	config.WarningHandler = rest.NewWarningWriter(a.stderr, rest.WarningWriterOptions{Deduplicate: true})
	config.NegotiatedSerializer = serializer.NewCodecFactory(scheme).WithoutConversion()
	config.APIPath, config.GroupVersion = "/apis", &v1alpha1.GroupVersion
	if c.duopool, err = rest.RESTClientFor(config); err != nil {
		return nil, err
	}
	config.APIPath, config.GroupVersion = "/api", &corev1.SchemeGroupVersion
	c.core, err = rest.RESTClientFor(config)
	return c, err
}

// explain adds the fix to the errors that a newcomer meets.
func explain(err error) error {
	if apierrors.IsNotFound(err) && apierrors.IsUnexpectedServerError(err) {
		return errors.New("this cluster lacks Duopool's resources; install or upgrade its Helm chart first")
	}
	return err
}

// workflow gets a Workflow by its name, which may be written as kubectl prints it.
func (c *cluster) workflow(ctx context.Context, name string) (*v1alpha1.Workflow, error) {
	wf := &v1alpha1.Workflow{}
	return wf, c.get(ctx, workflowResource, v1alpha1.WorkflowKind, name[strings.LastIndex(name, "/")+1:], wf)
}

// get reads one of Duopool's objects. If there is none, the error has the nearest name.
func (c *cluster) get(ctx context.Context, resource, kind, name string, into runtime.Object) error {
	err := explain(c.duopool.Get().Namespace(c.namespace).Resource(resource).Name(name).Do(ctx).Into(into))
	if apierrors.IsNotFound(err) {
		return fmt.Errorf("no %s %q in the namespace %s%s", kind, name, c.namespace, text.DidYouMean(name, slices.Values(c.names(ctx, resource))))
	}
	return err
}

// names returns the namespace's objects, for hints. An error only means that there are none to give.
func (c *cluster) names(ctx context.Context, resource string) []string {
	raw, _ := c.duopool.Get().Namespace(c.namespace).Resource(resource).
		SetHeader("Accept", "application/json;as=PartialObjectMetadataList;g=meta.k8s.io;v=v1").DoRaw(ctx)
	var list metav1.PartialObjectMetadataList
	_ = json.Unmarshal(raw, &list)
	names := make([]string, len(list.Items))
	for i, item := range list.Items {
		names[i] = item.Name
	}
	return names
}

// patch changes a Workflow, and returns the result.
func (c *cluster) patch(ctx context.Context, wf *v1alpha1.Workflow, kind types.PatchType, patch []byte) (*v1alpha1.Workflow, error) {
	patched := &v1alpha1.Workflow{}
	return patched, c.duopool.Patch(kind).Namespace(wf.Namespace).Resource(workflowResource).Name(wf.Name).
		Param("fieldManager", fieldManager).Body(patch).Do(ctx).Into(patched)
}

// create makes a Workflow from body, which is an object or its JSON.
func create[Body *v1alpha1.Workflow | []byte](ctx context.Context, c *cluster, namespace string, body Body) (*v1alpha1.Workflow, error) {
	created := &v1alpha1.Workflow{}
	return created, explain(c.duopool.Post().Namespace(namespace).Resource(workflowResource).
		Param("fieldManager", fieldManager).SetHeader("Content-Type", runtime.ContentTypeJSON).Body(body).Do(ctx).Into(created))
}

func (c *cluster) delete(ctx context.Context, wf *v1alpha1.Workflow) error {
	return c.duopool.Delete().Namespace(wf.Namespace).Resource(workflowResource).Name(wf.Name).Do(ctx).Error()
}

// open connects and gets the named Workflow.
func (a *app) open(ctx context.Context, name string) (*cluster, *v1alpha1.Workflow, error) {
	c, err := a.connect()
	if err != nil {
		return nil, nil, err
	}
	wf, err := c.workflow(ctx, name)
	return c, wf, err
}

// completeName completes a Workflow's name and then, for a command that takes one, a task's.
func (a *app) completeName(cmd *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
	var names []string
	if c, err := a.connect(); err == nil && len(args) == 0 {
		names = c.names(cmd.Context(), workflowResource)
	} else if err == nil && len(args) == 1 && strings.Contains(cmd.Use, "TASK") {
		if wf, err := c.workflow(cmd.Context(), args[0]); err == nil {
			names = taskNames(wf)
		}
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}

func taskNames(wf *v1alpha1.Workflow) []string {
	names := make([]string, len(wf.Spec.Tasks))
	for i, task := range wf.Spec.Tasks {
		names[i] = task.Name
	}
	return names
}
