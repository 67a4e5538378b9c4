package cli

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/clientcmd"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/text"
)

// cluster is a client for a Kubernetes cluster, with the namespace that the flags or the kubeconfig select.
type cluster struct {
	*client.Client
	namespace string
	// namespaceGiven is true if a flag named the namespace.
	namespaceGiven bool
}

func (a *app) connect() (*cluster, error) {
	for _, extra := range a.kube.userExtra {
		key, value, ok := strings.Cut(extra, "=")
		if !ok {
			return nil, usageErrorf("--as-user-extra takes KEY=VALUE, not %q", extra)
		}
		auth := &a.kube.overrides.AuthInfo
		if auth.ImpersonateUserExtra == nil {
			auth.ImpersonateUserExtra = map[string][]string{}
		}
		auth.ImpersonateUserExtra[key] = append(auth.ImpersonateUserExtra[key], value)
	}
	loader := a.kube.kubeconfigLoader()
	config, err := loader.ClientConfig()
	if clientcmd.IsEmptyConfig(err) {
		return nil, errors.New("no cluster is configured; set KUBECONFIG or give --kubeconfig")
	} else if err != nil {
		return nil, err
	}
	c := &cluster{}
	if c.namespace, c.namespaceGiven, err = loader.Namespace(); err != nil {
		return nil, err
	}
	config.WarningHandler = rest.NewWarningWriter(a.stderr, rest.WarningWriterOptions{Deduplicate: true})
	c.Client, err = client.New(config)
	return c, err
}

// splitKindAndName splits an argument such as workflow.duopool.io/photos into a kind and a name. An argument without a slash has
// defaultKind.
func splitKindAndName(arg, defaultKind string) (kind, name string, err error) {
	word, name, qualified := strings.Cut(arg, "/")
	if !qualified {
		kind, name = defaultKind, arg
	} else if kind, err = parseKind(word); err != nil {
		return "", "", err
	}
	// An empty name is refused, because a request without a name would apply to all objects of the kind.
	if name == "" {
		return "", "", usageErrorf("%q has no name in it", arg)
	}
	return kind, name, nil
}

// parseNameOfKind returns the name in an argument of the form NAME or KIND/NAME. It returns an error if the kind is not wantKind.
func parseNameOfKind(arg, wantKind string) (string, error) {
	kind, name, err := splitKindAndName(arg, wantKind)
	if err == nil && kind != wantKind {
		err = usageErrorf("%q names a %s, but this takes a %s; give the name of one", arg, kind, wantKind)
	}
	return name, err
}

// getWorkflow gets a Workflow by its name, which may be written as kubectl prints it.
func (c *cluster) getWorkflow(ctx context.Context, arg string) (*v1alpha1.Workflow, error) {
	name, err := parseNameOfKind(arg, v1alpha1.WorkflowKind)
	if err != nil {
		return nil, err
	}
	return c.GetWorkflowWithSlices(ctx, c.namespace, name)
}

func (a *app) storeReader(c *cluster, wf *v1alpha1.Workflow) *client.StoreReader {
	return c.NewStoreReader(wf, func(message string) { a.printToStderr("%s", message) })
}

// connectAndGetWorkflow connects to the cluster and gets the named Workflow. It warns if one of the Workflow's slices is missing.
func (a *app) connectAndGetWorkflow(ctx context.Context, name string) (*cluster, *v1alpha1.Workflow, error) {
	c, err := a.connect()
	if err != nil {
		return nil, nil, err
	}
	wf, err := c.getWorkflow(ctx, name)
	if err == nil && len(wf.Status.Slices) > 0 {
		a.printToStderr("warning: a WorkflowSlice of %s is missing, so some of its tasks and outputs cannot be shown; restore its slices from a backup", wf.Name)
	}
	return c, wf, err
}

// completeWorkflowOrTaskName provides shell completion. It completes a Workflow's name as the first argument, and a task's name as the second
// if the command takes one.
func (a *app) completeWorkflowOrTaskName(cmd *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
	var names []string
	if c, err := a.connect(); err == nil && len(args) == 0 {
		names = c.ObjectNamesOrNil(cmd.Context(), v1alpha1.WorkflowKind, c.namespace)
	} else if err == nil && len(args) == 1 && strings.Contains(cmd.Use, "TASK") {
		if wf, err := c.getWorkflow(cmd.Context(), args[0]); err == nil {
			// Unprintable names are dropped, because the shell would show them unescaped.
			names = slices.DeleteFunc(taskNames(wf), func(name string) bool { return text.ReplaceUnprintable(name) != name })
		}
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}

// taskNames returns the names of a Workflow's tasks, and the names of the fan-outs and graphs that contain tasks.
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
