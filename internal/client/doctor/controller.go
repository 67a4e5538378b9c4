package doctor

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/client-go/rest"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
)

// checkControllerAnswers creates a Workflow, and waits for its status. The Workflow has a mistake, so that it starts no pod and leaves no
// record.
func (e *examination) checkControllerAnswers(ctx context.Context) {
	switch watched := e.installed.namespaces; {
	case len(watched) > 0 && !slices.Contains(watched, e.Namespace):
		e.add(Fault, fmt.Sprintf("The controller runs Workflows only in %s, and not in %s.", strings.Join(watched, ", "), e.Namespace),
			"Add the namespace to the chart's namespaces, or name another with -n.")
		return
	case !e.workflowsAreServed:
		e.add(Skipped, "The cluster has no kind Workflow.", "")
		return
	case !e.mayCreate():
		return
	}
	wf, err := client.CreateWorkflow(ctx, e.client, e.Namespace, &v1alpha1.Workflow{
		TypeMeta:   metav1.TypeMeta{APIVersion: v1alpha1.GroupVersion.String(), Kind: v1alpha1.WorkflowKind},
		ObjectMeta: metav1.ObjectMeta{GenerateName: "duopool-doctor-"},
		Spec:       v1alpha1.WorkflowSpec{Suspend: true, Tasks: []v1alpha1.Task{{Name: "probe", DependsOn: []string{"nothing"}}}},
	})
	switch {
	case apierrors.IsNotFound(err):
		e.add(Fault, err.Error(), "Create the namespace, or name another with -n.")
		return
	case apierrors.IsForbidden(err) && !lacksRight(err):
		e.add(Fault, fmt.Sprintf("A Workflow is refused in %s: %s", e.Namespace, reasonOf(err.Error())), "Change what the message names, or use another namespace.")
		return
	case lacksRight(err):
		e.add(Skipped, "Could not create a Workflow: "+err.Error(), "Run the doctor as a user who may.")
		return
	case err != nil:
		e.couldNot("create a Workflow", err)
		return
	}
	defer e.cleanUp(ctx, e.client.Duopool, client.WorkflowResource, wf.Name)
	waiting, cancel := context.WithTimeout(ctx, e.Timeout)
	defer cancel()
	switch err := e.client.WatchUntilRunIsOver(waiting, wf, func(*v1alpha1.Workflow) {}); {
	case errors.Is(err, context.DeadlineExceeded):
		e.add(Fault, fmt.Sprintf("No controller gave a Workflow in %s a status within %s.", e.Namespace, e.Timeout),
			"Install the Helm chart, or read the controller's log: kubectl logs -n duopool-system -l app.kubernetes.io/component=controller")
	case err != nil:
		e.couldNot("watch a Workflow", err)
	default:
		e.add(OK, "The controller answers a Workflow in "+e.Namespace+".", "")
	}
}

// mayCreate reports whether the current check may create an object, and records that the check is skipped if not.
func (e *examination) mayCreate() bool {
	if e.ReadOnly {
		e.add(Skipped, "This check creates an object.", "Leave out --read-only.")
	}
	return !e.ReadOnly
}

// cleanUp deletes what a check has created, even after Ctrl-C.
func (e *examination) cleanUp(ctx context.Context, group *rest.RESTClient, resource, name string) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
	defer cancel()
	if err := group.Delete().Namespace(e.Namespace).Resource(resource).Name(name).Do(ctx).Error(); err != nil && !apierrors.IsNotFound(err) {
		qualified := schema.GroupResource{Group: group.APIVersion().Group, Resource: resource}
		e.add(Warning, fmt.Sprintf("Could not delete %s: %s", name, err), fmt.Sprintf("Run: kubectl -n %s delete %s %s", e.Namespace, qualified, name))
	}
}
