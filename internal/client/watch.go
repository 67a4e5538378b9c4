package client

import (
	"context"
	"errors"
	"fmt"
	"reflect"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/watch"
	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/cache"
	watchtools "k8s.io/client-go/tools/watch"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
)

// ObjectQuery selects objects of one of Duopool's kinds, or pods.
type ObjectQuery struct {
	Kind, Namespace string
	// Labels and Fields are selectors.
	Labels, Fields string
}

// PodKind is the Kind of an ObjectQuery for pods.
const PodKind = "Pod"

// QueryByName returns the ObjectQuery for one object.
func QueryByName(kind, namespace, name string) ObjectQuery {
	return ObjectQuery{Kind: kind, Namespace: namespace, Fields: fields.OneTermEqualSelector(metav1.ObjectNameField, name).String()}
}

// ListWatch returns a ListWatch for the objects that q selects. It calls onResponse after each request, with the request's
// error or nil.
func (c *Client) ListWatch(q ObjectQuery, onResponse func(error)) *cache.ListWatch {
	group := c.Duopool
	if q.Kind == PodKind {
		group = c.Core
	}
	request := func(opts metav1.ListOptions) *rest.Request {
		opts.LabelSelector, opts.FieldSelector = q.Labels, q.Fields
		// With the resourceVersion "0", the server might return an older state than the client has already seen.
		if opts.ResourceVersion == "0" {
			opts.ResourceVersion = ""
		}
		return group.Get().NamespaceIfScoped(q.Namespace, q.Namespace != "").Resource(ResourceNameOfKind(q.Kind)).VersionedParams(&opts, c.parameters)
	}
	return &cache.ListWatch{
		ListWithContextFunc: func(ctx context.Context, opts metav1.ListOptions) (runtime.Object, error) {
			list, err := request(opts).Do(ctx).Get()
			onResponse(err)
			return list, err
		},
		WatchFuncWithContext: func(ctx context.Context, opts metav1.ListOptions) (watch.Interface, error) {
			opts.Watch = true
			stream, err := request(opts).MaxRetries(0).Watch(ctx)
			// When a watch request times out, client-go returns an empty watch and no error.
			if reflect.TypeOf(stream) == reflect.TypeOf(watch.NewEmptyWatch()) {
				onResponse(errors.New("the connection timed out or was closed"))
				return stream, err
			}
			// A server that cannot stream lists refuses this request. That is no failure, because the reflector then asks
			// for a plain list.
			if opts.SendInitialEvents == nil || (!apierrors.IsInvalid(err) && !apierrors.IsInternalError(err)) {
				onResponse(err)
			}
			return stream, err
		},
	}
}

// IsRunOver reports whether a run has nothing more to do until somebody changes it.
func IsRunOver(wf *v1alpha1.Workflow) bool {
	invalid := wf.Status.Phase == v1alpha1.WorkflowInvalid && wf.Status.ObservedGeneration == wf.Generation
	return invalid || decision.FinishedAndNotEditedOrRetried(wf, &wf.Status)
}

// WatchUntilRunIsOver calls onUpdate with each version of a Workflow, until the run has finished or is invalid. It reconnects if the
// connection is lost.
func (c *Client) WatchUntilRunIsOver(ctx context.Context, wf *v1alpha1.Workflow, onUpdate func(*v1alpha1.Workflow)) error {
	if onUpdate(wf); IsRunOver(wf) {
		return nil
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	source := c.ListWatch(QueryByName(v1alpha1.WorkflowKind, wf.Namespace, wf.Name), func(err error) {
		if apierrors.IsForbidden(err) || apierrors.IsUnauthorized(err) {
			cancel(err)
		}
	})
	errDeleted := fmt.Errorf("%s was deleted", wf.Name)
	exists := func(store cache.Store) (bool, error) {
		if len(store.ListKeys()) == 0 {
			return false, errDeleted
		}
		return false, nil
	}
	_, err := watchtools.UntilWithSync(ctx, source, &v1alpha1.Workflow{}, exists, func(event watch.Event) (bool, error) {
		current, ok := event.Object.(*v1alpha1.Workflow)
		if !ok || event.Type == watch.Deleted || current.UID != wf.UID {
			return false, errDeleted
		}
		// A missing slice has been replaced, and the next version of the Workflow will name the new slice.
		whole, err := c.LoadSlicesAndTemplate(ctx, current)
		if err != nil && !apierrors.IsForbidden(err) && !IsRunOver(current) {
			return false, nil
		}
		if err != nil {
			whole, err = c.GetWorkflowWithSlices(ctx, current.Namespace, current.Name)
		}
		if err != nil {
			return false, err
		}
		onUpdate(whole)
		return IsRunOver(whole), nil
	})
	if err != nil && ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}
