package extender

import (
	"context"
	"errors"
	"maps"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/util/sets"
	apiwatch "k8s.io/apimachinery/pkg/watch"
	"k8s.io/client-go/kubernetes"
	"k8s.io/client-go/tools/cache"
	resourcehelper "k8s.io/component-helpers/resource"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/pools"
)

const (
	byNode = "node"
	// pageSize bounds how many whole objects are in memory at once.
	pageSize = 200
)

// clusterCache caches each node's labels and capacity, and the resource requests of the pods on each node.
type clusterCache struct {
	client kubernetes.Interface
	nodes  cache.Store
	pods   cache.Indexer
	// labelKeys has the node labels that the pools' selectors read. poolResources has the resources that pool B gives its
	// pods.
	labelKeys      sets.Set[string]
	poolResources  corev1.ResourceList
	recentlyScored recentlyScoredPods
}

func startClusterCache(ctx context.Context, client kubernetes.Interface, nodePools pools.Pools) (*clusterCache, error) {
	c := &clusterCache{client: client, labelKeys: sets.New[string](), poolResources: corev1.ResourceList{}}
	for flavor := range nodePools.Flavors().All() {
		for _, requirement := range flavor.NodeSelectorRequirements() {
			c.labelKeys.Insert(requirement.Key)
		}
		if flavor.PoolName() == v1alpha1.PoolB {
			maps.Copy(c.poolResources, flavor.Resources.Limits)
		}
	}
	nodeOf := func(object any) ([]string, error) { return []string{object.(*corev1.Pod).Spec.NodeName}, nil }
	nodes := cache.NewSharedIndexInformer(trimmingListWatch(client.CoreV1().Nodes(), "", c), &corev1.Node{}, 0, nil)
	// Any running pod keeps an autoscaler from removing its node, so all pods that hold resources are watched.
	const holdingResources = "spec.nodeName!=,status.phase!=Succeeded,status.phase!=Failed"
	pods := cache.NewSharedIndexInformer(trimmingListWatch(client.CoreV1().Pods(metav1.NamespaceAll), holdingResources, c), &corev1.Pod{}, 0, cache.Indexers{byNode: nodeOf})
	transform := func(object any) (any, error) {
		if typed, ok := object.(runtime.Object); ok {
			c.dropUnusedFields(typed)
		}
		return object, nil
	}
	// The extender remembers which node it has preferred for a pod, and forgets that as soon as the pod appears on a node. A
	// later look in the cache would not be enough, because a short-lived pod can come and go between two of the scheduler's
	// requests.
	_, err := pods.AddEventHandler(cache.ResourceEventHandlerFuncs{AddFunc: func(pod any) { c.recentlyScored.forget(pod.(*corev1.Pod)) }})
	if err := errors.Join(err, nodes.SetTransform(transform), pods.SetTransform(transform)); err != nil {
		return nil, err
	}
	go nodes.RunWithContext(ctx)
	go pods.RunWithContext(ctx)
	if !cache.WaitForCacheSync(ctx.Done(), nodes.HasSynced, pods.HasSynced) {
		return nil, errors.New("stopped before the nodes and pods were listed")
	}
	c.nodes, c.pods = nodes.GetStore(), pods.GetIndexer()
	return c, nil
}

type listerWatcher[List runtime.Object] interface {
	List(context.Context, metav1.ListOptions) (List, error)
	Watch(context.Context, metav1.ListOptions) (apiwatch.Interface, error)
}

// trimmingListWatch drops the unused fields from each page of a list as the page arrives. An informer would otherwise keep
// every whole object in memory until the list is complete.
func trimmingListWatch[List runtime.Object](objects listerWatcher[List], fieldSelector string, c *clusterCache) cache.ListerWatcher {
	return cache.ToListWatcherWithWatchListSemantics(&cache.ListWatch{
		ListWithContextFunc: func(ctx context.Context, options metav1.ListOptions) (runtime.Object, error) {
			// The informer's resourceVersion is left out, because an API server would then ignore the limit.
			page, err := objects.List(ctx, metav1.ListOptions{FieldSelector: fieldSelector, Limit: pageSize, Continue: options.Continue})
			if err != nil {
				return nil, err
			}
			return page, meta.EachListItem(page, func(object runtime.Object) error { c.dropUnusedFields(object); return nil })
		},
		WatchFuncWithContext: func(ctx context.Context, options metav1.ListOptions) (apiwatch.Interface, error) {
			options.FieldSelector = fieldSelector
			return objects.Watch(ctx, options)
		},
	}, c.client)
}

// dropUnusedFields drops all fields that the extender does not read. It stores the sum of a pod's requests in spec.overhead, which
// counts toward that sum, so trimming a pod twice changes nothing.
func (c *clusterCache) dropUnusedFields(object runtime.Object) {
	switch o := object.(type) {
	case *corev1.Node:
		labels := map[string]string{}
		for key := range c.labelKeys {
			if value, found := o.Labels[key]; found {
				labels[key] = value
			}
		}
		*o = corev1.Node{
			ObjectMeta: metav1.ObjectMeta{Name: o.Name, ResourceVersion: o.ResourceVersion, Labels: labels},
			Status:     corev1.NodeStatus{Allocatable: c.resourcesUsedForScoring(o.Status.Allocatable)},
		}
	case *corev1.Pod:
		var labels map[string]string
		if workflow, ours := o.Labels[v1alpha1.LabelWorkflow]; ours {
			labels = map[string]string{v1alpha1.LabelWorkflow: workflow}
		}
		*o = corev1.Pod{
			ObjectMeta: metav1.ObjectMeta{Namespace: o.Namespace, Name: o.Name, ResourceVersion: o.ResourceVersion, Labels: labels},
			Spec:       corev1.PodSpec{NodeName: o.Spec.NodeName, Overhead: c.resourcesUsedForScoring(resourcehelper.PodRequests(o, resourcehelper.PodResourcesOptions{}))},
		}
	}
}

// resourcesUsedForScoring returns only the resources that nodeUtilization reads: CPU, pods and devices.
func (c *clusterCache) resourcesUsedForScoring(all corev1.ResourceList) corev1.ResourceList {
	kept := maps.Clone(all)
	maps.DeleteFunc(kept, func(name corev1.ResourceName, _ resource.Quantity) bool {
		return name != corev1.ResourceCPU && name != corev1.ResourcePods && !c.isAcceleratorOrPoolBDevice(name)
	})
	return kept
}

// isAcceleratorOrPoolBDevice reports whether a resource is an accelerator, or another extended resource that pool B gives its pods. Other
// extended resources, such as network interfaces, do not count.
func (c *clusterCache) isAcceleratorOrPoolBDevice(name corev1.ResourceName) bool {
	_, ofPool := c.poolResources[name]
	return pools.IsAccelerator(name) || (ofPool && strings.Contains(string(name), "/"))
}

// getNode returns a node from the cache. It asks the API server for a node that is not cached, since the scheduler may have
// seen a new node first.
func (c *clusterCache) getNode(ctx context.Context, name string) (*corev1.Node, error) {
	if node, cached, _ := c.nodes.GetByKey(name); cached {
		return node.(*corev1.Node), nil
	}
	return c.client.CoreV1().Nodes().Get(ctx, name, metav1.GetOptions{})
}

// nodeUtilization returns the share of a node that is in use. On a node with devices such as GPUs, that is the share of its most
// used device. On any other node it is the greater of the shares of its CPU and its pods.
func (c *clusterCache) nodeUtilization(node *corev1.Node) float64 {
	pods, _ := c.pods.ByIndex(byNode, node.Name) // The index exists.
	share := func(name corev1.ResourceName, capacity resource.Quantity) float64 {
		if capacity.Sign() <= 0 {
			return 0
		}
		used := 0.0
		for _, pod := range pods {
			request := pod.(*corev1.Pod).Spec.Overhead[name]
			used += request.AsApproximateFloat64()
		}
		if name == corev1.ResourcePods {
			used = float64(len(pods))
		}
		return used / capacity.AsApproximateFloat64()
	}
	capacity := node.Status.Allocatable
	fullest, hasDevices := 0.0, false
	for name, quantity := range capacity {
		if c.isAcceleratorOrPoolBDevice(name) && quantity.Sign() > 0 {
			fullest, hasDevices = max(fullest, share(name, quantity)), true
		}
	}
	if hasDevices {
		return fullest
	}
	return max(share(corev1.ResourceCPU, *capacity.Cpu()), share(corev1.ResourcePods, *capacity.Pods()))
}
