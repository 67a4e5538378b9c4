package workflow

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strconv"
	"sync"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/client-go/dynamic"
	"k8s.io/client-go/dynamic/dynamicinformer"
	toolscache "k8s.io/client-go/tools/cache"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/naming"
)

// +kubebuilder:rbac:groups=batch,resources=jobs,verbs=get;list;watch;create;patch;delete
// +kubebuilder:rbac:groups=authorization.k8s.io,resources=localsubjectaccessreviews,verbs=create

// objectTracker follows the objects of object tasks, and their pods. It gives the podTracker one taskpod.Pod for each object, so the rest
// of the controller treats an object like a pod.
type objectTracker struct {
	*reconciler
	dynamic dynamic.Interface
	mapper  meta.RESTMapper
	// kinds are the resources that tasks may create, and namespaces are those in which the controller works.
	kinds      []schema.GroupResource
	namespaces []string

	// watchesMu guards watches, which has the version in which each kind is watched. watchUntil ends the watches.
	watchesMu  sync.Mutex
	watches    map[schema.GroupResource]schema.GroupVersionResource
	watchUntil context.Context
	// discoveryErr is set while it is not known whether the cluster has some kind.
	discoveryErr error

	mu sync.Mutex
	// byAttempt is by the namespace, and the value of v1alpha1.LabelObject.
	byAttempt map[types.NamespacedName]*trackedObject
	// version counts all changes, and serves as the ResourceVersion of what the podTracker is given.
	version int
}

type trackedObject struct {
	resource schema.GroupVersionResource
	// object is nil if only its pods are known.
	object *unstructured.Unstructured
	pods   map[string]*taskpod.Pod
}

// start watches the objects of each kind that the cluster has, and keeps looking for the others.
func (t *objectTracker) start(ctx context.Context) {
	const lookAgainAfter = time.Minute
	t.watchUntil = ctx
	t.startMissingWatches()
	go wait.UntilWithContext(ctx, func(context.Context) { t.startMissingWatches() }, lookAgainAfter)
}

func (t *objectTracker) startMissingWatches() {
	t.watchesMu.Lock()
	defer t.watchesMu.Unlock()
	t.discoveryErr = nil
	for _, kind := range t.kinds {
		if _, watched := t.watches[kind]; watched {
			continue
		}
		if resource, err := t.mapper.ResourceFor(kind.WithVersion("")); err == nil {
			t.watches[kind] = resource
			for _, namespace := range orAllNamespaces(t.namespaces) {
				go t.watch(resource, namespace)
			}
		} else if !meta.IsNoMatchError(err) {
			t.discoveryErr = err
		}
	}
}

func (t *objectTracker) watch(resource schema.GroupVersionResource, namespace string) {
	informer := dynamicinformer.NewFilteredDynamicInformer(t.dynamic, resource, namespace, 0, nil, func(o *metav1.ListOptions) { o.LabelSelector = v1alpha1.LabelObject }).Informer()
	// Adding a handler fails only once the informer has stopped.
	_, _ = informer.AddEventHandler(toolscache.ResourceEventHandlerFuncs{
		AddFunc: func(object any) { t.put(resource, object.(*unstructured.Unstructured)) },
		UpdateFunc: func(old, object any) {
			if old.(metav1.Object).GetUID() != object.(metav1.Object).GetUID() {
				t.remove(old.(*unstructured.Unstructured))
			}
			t.put(resource, object.(*unstructured.Unstructured))
		},
		DeleteFunc: func(object any) {
			if unknown, ok := object.(toolscache.DeletedFinalStateUnknown); ok {
				object = unknown.Obj
			}
			t.remove(object.(*unstructured.Unstructured))
		},
	})
	informer.RunWithContext(t.watchUntil)
}

// listIntoTracker reads the objects of a namespace from the API server, since a watch that has just begun may not have them yet. With
// the name of a Workflow, it reads only that one's. It returns the Workflows that have any.
func (t *objectTracker) listIntoTracker(ctx context.Context, key types.NamespacedName) (workflows []types.NamespacedName, _ error) {
	t.watchesMu.Lock()
	resources, err := slices.Collect(maps.Values(t.watches)), t.discoveryErr
	t.watchesMu.Unlock()
	if err != nil {
		t.startMissingWatches()
		return nil, err
	}
	selector := v1alpha1.LabelObject
	if key.Name != "" {
		selector += "," + v1alpha1.LabelWorkflow + "=" + naming.LabelValue(key.Name)
	}
	for _, resource := range resources {
		list, err := t.dynamic.Resource(resource).Namespace(key.Namespace).List(ctx, metav1.ListOptions{LabelSelector: selector})
		// A role from an earlier release has no right to any objects, and then no task has made one.
		if apierrors.IsForbidden(err) || apierrors.IsNotFound(err) {
			continue
		} else if err != nil {
			return nil, err
		}
		for i := range list.Items {
			if pod := taskpod.ObserveObject(&list.Items[i], nil); pod != nil {
				t.put(resource, &list.Items[i])
				workflows = append(workflows, types.NamespacedName{Namespace: list.Items[i].GetNamespace(), Name: pod.Workflow})
			}
		}
	}
	return workflows, nil
}

func attemptKeyOf(object metav1.Object) types.NamespacedName {
	return types.NamespacedName{Namespace: object.GetNamespace(), Name: object.GetLabels()[v1alpha1.LabelObject]}
}

// edit changes what is known of an attempt's object, and passes the result on to the podTracker.
func (t *objectTracker) edit(key types.NamespacedName, change func(*trackedObject)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	tracked := t.byAttempt[key]
	if tracked == nil {
		tracked = &trackedObject{pods: map[string]*taskpod.Pod{}}
		t.byAttempt[key] = tracked
	}
	before := tracked.object
	if change(tracked); tracked.object == nil && len(tracked.pods) == 0 {
		delete(t.byAttempt, key)
	}
	current := cmp.Or(tracked.object, before)
	if current == nil {
		return
	}
	pod := taskpod.ObserveObject(current, slices.SortedFunc(maps.Values(tracked.pods), func(a, b *taskpod.Pod) int { return cmp.Compare(a.Name, b.Name) }))
	workflow := types.NamespacedName{Namespace: key.Namespace, Name: pod.Workflow}
	if t.version++; tracked.object == nil {
		t.pods.remove(workflow, pod)
	} else {
		pod.ResourceVersion = strconv.Itoa(t.version)
		t.pods.put(key.Namespace, &trackedPod{Pod: pod})
	}
	t.queue.Add(reconcile.Request{NamespacedName: workflow})
}

func (t *objectTracker) put(resource schema.GroupVersionResource, object *unstructured.Unstructured) {
	if taskpod.ObserveObject(object, nil) == nil {
		return
	}
	object = object.DeepCopy()
	object.SetManagedFields(nil)
	t.edit(attemptKeyOf(object), func(tracked *trackedObject) {
		// Only the first object of an attempt counts. Any other is a copy that somebody has made.
		if old := tracked.object; old == nil || (old.GetUID() == object.GetUID() && isNewerResourceVersion(object.GetResourceVersion(), old.GetResourceVersion())) {
			tracked.resource, tracked.object = resource, object
		}
	})
}

func (t *objectTracker) remove(object *unstructured.Unstructured) {
	t.edit(attemptKeyOf(object), func(tracked *trackedObject) {
		if tracked.object != nil && tracked.object.GetUID() == object.GetUID() {
			tracked.object = nil
		}
	})
}

func (t *objectTracker) updatePod(namespace string, pod *taskpod.Pod, gone bool) {
	t.edit(types.NamespacedName{Namespace: namespace, Name: pod.PartOf}, func(tracked *trackedObject) {
		if tracked.pods[pod.Name] = pod; gone {
			delete(tracked.pods, pod.Name)
		}
	})
}

// find returns the object that a taskpod.Pod stands for, or nil if that object is gone.
func (t *objectTracker) find(namespace, podName string, uid types.UID) (schema.GroupVersionResource, *unstructured.Unstructured) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if tracked := t.byAttempt[types.NamespacedName{Namespace: namespace, Name: podName}]; tracked != nil && tracked.object != nil && tracked.object.GetUID() == uid {
		return tracked.resource, tracked.object
	}
	return schema.GroupVersionResource{}, nil
}
