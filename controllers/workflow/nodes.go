package workflow

import (
	"context"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/client-go/rest"
	toolscache "k8s.io/client-go/tools/cache"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/planning/fleet"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// autoscaledNode is what the informer of watchNodes keeps of a node.
type autoscaledNode struct {
	metav1.ObjectMeta
	// inPools has an entry for each autoscaled flavor that the node is of.
	inPools []fleet.Node
}

// watchNodes keeps r.fleet, the in-memory list of autoscaled nodes, up to date as such nodes come and go. It waits a few seconds
// for the existing nodes to be listed, so that the first plans know of them. Without the right to watch nodes, r.fleet has only
// the nodes that the runs' pods are on.
func (r *reconciler) watchNodes(ctx context.Context, core rest.Interface) {
	const longestWait = 5 * time.Second
	onError := func(ctx context.Context, err error) {
		log.FromContext(ctx).Error(err, "Cannot watch the nodes, so their sizes and idle times are taken from the pools file; autoscaling needs the rights to list and watch nodes")
	}
	trim := func(node *corev1.Node) *autoscaledNode { return autoscaledNodeOf(node, r.builder.Pools) }
	synced := startTrimmingInformer(ctx, core, onError, "nodes", fields.Everything(), &corev1.Node{}, trim, func(node *autoscaledNode, gone bool) {
		if gone || len(node.inPools) == 0 {
			r.fleet.RemoveNode(node.Name, r.clock.Now())
			return
		}
		for _, seen := range node.inPools {
			r.fleet.SetNode(seen, r.clock.Now())
		}
	})
	waiting, cancel := context.WithTimeout(ctx, longestWait)
	defer cancel()
	if toolscache.WaitForCacheSync(waiting.Done(), synced) {
		r.fleet.ForgetNodesNotInCluster()
	}
}

func autoscaledNodeOf(node *corev1.Node, nodePools pools.Pools) *autoscaledNode {
	flavors := nodePools.Flavors()
	trimmed, counted := &autoscaledNode{ObjectMeta: minimalObjectMeta(node)}, capacity.NodeOf(node, flavors)
	for id := range (counted.Flavors & flavors.Autoscaled()).All() {
		seen := fleet.Node{Name: node.Name, Flavor: id, Ready: counted.Open.Has(id), CreatedAt: node.CreationTimestamp.Time}
		// A node is Ready some time before its device plugin offers its GPUs.
		if id.Pool() == placement.B {
			seen.Slots = int(counted.Allocatable[id])
			seen.Ready = seen.Ready && (seen.Slots > 0 || pools.AcceleratorIn(flavors.Get(id).Resources) == "")
		}
		trimmed.inPools = append(trimmed.inPools, seen)
	}
	return trimmed
}
