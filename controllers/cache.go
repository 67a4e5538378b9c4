package controllers

import (
	"context"
	"sync/atomic"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/watch"
	toolscache "k8s.io/client-go/tools/cache"
	"sigs.k8s.io/controller-runtime/pkg/cache"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

// cacheOptions configures a cache that holds only Duopool's pods, each trimmed to a taskpod.TrimmedPod. So whole pods cannot
// be read from this cache. It holds only the metadata of Workflows, which spares decoding a large status on each write.
func cacheOptions(namespaces []string, podEvents fields.Selector) cache.Options {
	ours, _ := labels.Parse(v1alpha1.LabelWorkflow) // Parsing this constant cannot fail.
	opts := cache.Options{
		// No controller changes an object that it has read from the cache, so the copies can be skipped.
		DefaultUnsafeDisableDeepCopy: new(true),
		DefaultTransform:             dropFieldsUnusedInCache,
		ByObject: map[client.Object]cache.ByObject{
			&corev1.Pod{}:   {Label: ours, Transform: asCacheTransform(taskpod.TrimPod)},
			&corev1.Event{}: {Field: podEvents, Transform: asCacheTransform(taskpod.TrimEvent)},
		},
		NewInformer: func(source toolscache.ListerWatcher, object runtime.Object, resync time.Duration, indexers toolscache.Indexers) toolscache.SharedIndexInformer {
			// The label selectors of Duopool's own kinds are set here, and not in ByObject, so that the manager can start
			// before the CRDs exist.
			if _, isSlice := object.(*v1alpha1.WorkflowSlice); isSlice {
				source = listWatchWithLabelSelector(toolscache.ToListerWatcherWithContext(source), v1alpha1.LabelStorage)
			}
			_, isWorkflow := object.(*metav1.PartialObjectMetadata)
			if _, isScheduledRun := object.(*v1alpha1.Workflow); isScheduledRun {
				source = listWatchWithLabelSelector(toolscache.ToListerWatcherWithContext(source), v1alpha1.LabelCronWorkflow)
			}
			// A Role that was copied from an earlier release may allow listing only pods and Workflows, so a Forbidden
			// error for any other kind must not keep the controller from starting. With a list of namespaces, the same goes
			// for every kind.
			if _, isPod := object.(*corev1.Pod); (!isPod && !isWorkflow) || len(namespaces) > 0 {
				source = treatForbiddenAsEmptyList(toolscache.ToListerWatcherWithContext(source))
			}
			return toolscache.NewSharedIndexInformer(source, object, resync, indexers)
		},
	}
	if len(namespaces) > 0 {
		opts.DefaultNamespaces = map[string]cache.Config{}
		for _, namespace := range namespaces {
			opts.DefaultNamespaces[namespace] = cache.Config{}
		}
	}
	return opts
}

// dropFieldsUnusedInCache drops the fields that no controller reads from the cache. Of a whole Workflow, it keeps what the CronWorkflow
// controller reads.
func dropFieldsUnusedInCache(object any) (any, error) {
	if whole, ok := object.(metav1.Object); ok {
		whole.SetManagedFields(nil)
	}
	switch wf := object.(type) {
	case *metav1.PartialObjectMetadata:
		wf.Labels, wf.Annotations = nil, nil
	case *v1alpha1.Workflow:
		delete(wf.Annotations, corev1.LastAppliedConfigAnnotation)
		wf.Spec = v1alpha1.WorkflowSpec{ScheduledAt: wf.Spec.ScheduledAt, From: wf.Spec.From, Cancel: wf.Spec.Cancel}
		wf.Status.Tasks, wf.Status.Slices, wf.Status.Conditions, wf.Status.Plan, wf.Status.Usage = nil, nil, nil, nil, nil
		wf.Status.Attempts, wf.Status.AttemptSlices = nil, nil
	}
	return object, nil
}

func asCacheTransform[Whole, Trimmed client.Object](trim func(Whole) Trimmed) toolscache.TransformFunc {
	return func(object any) (any, error) {
		if typed, ok := object.(Whole); ok {
			return trim(typed), nil
		}
		return object, nil
	}
}

func listWatchWithLabelSelector(source toolscache.ListerWatcherWithContext, label string) toolscache.ListerWatcher {
	return &toolscache.ListWatch{
		ListWithContextFunc: func(ctx context.Context, opts metav1.ListOptions) (runtime.Object, error) {
			opts.LabelSelector = label
			return source.ListWithContext(ctx, opts)
		},
		WatchFuncWithContext: func(ctx context.Context, opts metav1.ListOptions) (watch.Interface, error) {
			opts.LabelSelector = label
			return source.WatchWithContext(ctx, opts)
		},
	}
}

// treatForbiddenAsEmptyList lets an informer sync, with no objects, although the controller lacks the right to list them.
// Deleting a namespace deletes the controller's RoleBinding there, and one informer that never syncs would keep the
// controller from starting in every other namespace. The informer goes on trying, and gets the objects once listing is
// allowed.
func treatForbiddenAsEmptyList(source toolscache.ListerWatcherWithContext) toolscache.ListerWatcher {
	// Only the first list may return an empty result in place of the error. Otherwise a short loss of rights would empty a
	// full cache.
	var synced atomic.Bool
	return &toolscache.ListWatch{
		ListWithContextFunc: func(ctx context.Context, opts metav1.ListOptions) (runtime.Object, error) {
			list, err := source.ListWithContext(ctx, opts)
			if apierrors.IsForbidden(err) && !synced.Load() {
				log.FromContext(ctx).Error(err, "Starting without these objects; the namespace may be gone, or the role out of date")
				list, err = &metav1.List{}, nil
			}
			if err == nil {
				synced.Store(true)
			}
			return list, err
		},
		WatchFuncWithContext: func(ctx context.Context, opts metav1.ListOptions) (watch.Interface, error) {
			stream, err := source.WatchWithContext(ctx, opts)
			// An informer may sync through a watch alone, so a watch that starts counts as the first list.
			if err == nil {
				synced.Store(true)
			}
			return stream, err
		},
	}
}
