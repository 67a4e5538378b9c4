// Package libraries reads from the API server the templates that tasks name in uses.
package libraries

import (
	"context"
	"fmt"
	"iter"
	"slices"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/text"
)

// +kubebuilder:rbac:groups=duopool.io,resources=clusterworkflowtemplates,verbs=get;list

// Reader finds the libraries of one namespace. It reads from the API server, so that a Workflow sees a template that was applied along
// with it.
type Reader struct {
	Client    client.Reader
	Namespace string
	// Used is true once any template has been asked for. Err is the last error that may pass by itself.
	Used bool
	Err  error
}

// Finder returns the function for expand.Options.FindLibrary.
func (r *Reader) Finder(ctx context.Context) expand.LibraryFinder {
	return func(kind, name string) (*v1alpha1.Library, error) {
		r.Used = true
		namespaced, global := &v1alpha1.WorkflowTemplate{}, &v1alpha1.ClusterWorkflowTemplate{}
		object, spec, namespace, where := client.Object(namespaced), &namespaced.Spec, r.Namespace, "in this namespace "
		if kind == v1alpha1.ClusterWorkflowTemplateKind {
			object, spec, namespace, where = global, &global.Spec, "", ""
		}
		switch err := r.Client.Get(ctx, client.ObjectKey{Namespace: namespace, Name: name}, object); {
		case apierrors.IsNotFound(err):
			return nil, fmt.Errorf("no %s %shas this name%s", kind, where, text.DidYouMean(name, Names(ctx, r.Client, kind, namespace)))
		case err != nil:
			r.Err = err
			return nil, err
		case spec.Suspend:
			return nil, fmt.Errorf("this %s is suspended; remove its spec.suspend once it is fit to run", kind)
		}
		return expand.NewLibrary(kind, name, object.GetGeneration(), spec), nil
	}
}

// Names lists the templates of a kind for a "did you mean" hint. After an error there is simply no hint.
func Names(ctx context.Context, reader client.Reader, kind, namespace string) iter.Seq[string] {
	list := &metav1.PartialObjectMetadataList{}
	list.SetGroupVersionKind(v1alpha1.GroupVersion.WithKind(kind + "List"))
	_ = reader.List(ctx, list, client.InNamespace(namespace), client.Limit(500))
	var names []string
	for _, item := range list.Items {
		names = append(names, item.Name)
	}
	return slices.Values(names)
}
