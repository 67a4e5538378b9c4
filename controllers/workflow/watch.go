package workflow

import (
	"context"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/client-go/rest"
	toolscache "k8s.io/client-go/tools/cache"
)

// startTrimmingInformer starts an informer for all namespaces. To save memory, the informer keeps only what trim returns for each
// object. It calls onChange for each object that is added, updated or deleted.
func startTrimmingInformer[Whole runtime.Object, Trimmed metav1.Object](ctx context.Context, core rest.Interface, onError func(context.Context, error), resource string,
	selector fields.Selector, example Whole, trim func(Whole) Trimmed, onChange func(_ Trimmed, gone bool),
) toolscache.InformerSynced {
	see := func(object any, gone bool) {
		if missed, ok := object.(toolscache.DeletedFinalStateUnknown); ok {
			object = missed.Obj
		}
		if trimmed, ok := object.(Trimmed); ok {
			onChange(trimmed, gone)
		}
	}
	informer := toolscache.NewSharedInformer(toolscache.NewListWatchFromClient(core, resource, metav1.NamespaceAll, selector), example, 0)
	// These two setters fail only if the informer has already started.
	_ = informer.SetTransform(func(object any) (any, error) {
		if whole, ok := object.(Whole); ok {
			return trim(whole), nil
		}
		return object, nil
	})
	_ = informer.SetWatchErrorHandlerWithContext(func(ctx context.Context, _ *toolscache.Reflector, err error) { onError(ctx, err) })
	handler, _ := informer.AddEventHandler(toolscache.ResourceEventHandlerFuncs{
		AddFunc: func(object any) { see(object, false) },
		UpdateFunc: func(old, object any) {
			// After a gap in the watch, an update may be of a new object that has the old object's name.
			before, _ := old.(Trimmed)
			if after, ok := object.(Trimmed); ok && before.GetUID() != after.GetUID() {
				see(old, true)
			}
			see(object, false)
		},
		DeleteFunc: func(object any) { see(object, true) },
	})
	go informer.RunWithContext(ctx)
	return handler.HasSynced
}

func minimalObjectMeta(object metav1.Object) metav1.ObjectMeta {
	return metav1.ObjectMeta{Namespace: object.GetNamespace(), Name: object.GetName(), UID: object.GetUID(), ResourceVersion: object.GetResourceVersion()}
}
