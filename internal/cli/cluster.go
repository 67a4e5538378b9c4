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
	config        *rest.Config

	namespace string
	// namespaceGiven is true if a flag named the namespace.
	namespaceGiven bool
	// slices holds those of the last Workflow that was read. They never change.
	slices map[string]*v1alpha1.WorkflowSlice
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
	c := &cluster{config: config, parameters: runtime.NewParameterCodec(scheme)}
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

// get reads one of Duopool's objects.
func (c *cluster) get(ctx context.Context, kind, namespace, name string, into runtime.Object) error {
	return c.suggest(ctx, kind, namespace, name, c.duopool.Get().Namespace(namespace).Resource(resourceOf(kind)).Name(name).Do(ctx).Into(into))
}

// suggest adds the nearest name to the error of a request for an object that does not exist.
func (c *cluster) suggest(ctx context.Context, kind, namespace, name string, err error) error {
	if err = explain(err); apierrors.IsNotFound(err) {
		return fmt.Errorf("no %s %q in the namespace %s%s", kind, name, namespace, text.DidYouMean(name, slices.Values(c.names(ctx, resourceOf(kind), namespace))))
	}
	return err
}

// names returns the namespace's objects, for hints. An error only means that there are none to give.
func (c *cluster) names(ctx context.Context, resource, namespace string) []string {
	names, _ := listNames(ctx, c.duopool.Get().Namespace(namespace).Resource(resource))
	return names
}

func listNames(ctx context.Context, request *rest.Request) ([]string, error) {
	raw, err := request.SetHeader("Accept", "application/json;as=PartialObjectMetadataList;g=meta.k8s.io;v=v1").DoRaw(ctx)
	var list metav1.PartialObjectMetadataList
	if err == nil {
		err = json.Unmarshal(raw, &list)
	}
	names := make([]string, len(list.Items))
	for i, item := range list.Items {
		names[i] = item.Name
	}
	return names, err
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

func (c *cluster) delete(ctx context.Context, kind, namespace, name string) error {
	return c.suggest(ctx, kind, namespace, name, c.duopool.Delete().Namespace(namespace).Resource(resourceOf(kind)).Name(name).Do(ctx).Error())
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
		names = c.names(cmd.Context(), workflowResource, c.namespace)
	} else if err == nil && len(args) == 1 && strings.Contains(cmd.Use, "TASK") {
		if wf, err := c.workflow(cmd.Context(), args[0]); err == nil {
			// The shell shows these as they are.
			names = slices.DeleteFunc(taskNames(wf), func(name string) bool { return text.Printable(name) != name })
		}
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}

// taskNames returns the names of a Workflow's tasks, and of the fan-outs and graphs that hold any.
func taskNames(wf *v1alpha1.Workflow) []string {
	var names []string
	seen := map[string]bool{}
	add := func(name string) {
		if !seen[name] {
			names, seen[name] = append(names, name), true
		}
	}
	for _, task := range slices.Concat(wf.Spec.Tasks, wf.Spec.Finally) {
		add(task.Name)
	}
	for _, task := range wf.Status.Tasks {
		for end := len(task.Name); end > 0 && wf.Status.Origin != nil && !seen[task.Name[:end]]; end = strings.LastIndex(task.Name[:end], ".") {
			add(task.Name[:end])
		}
	}
	return names
}
