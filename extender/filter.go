package extender

import (
	"context"
	"fmt"

	corev1 "k8s.io/api/core/v1"
	extenderv1 "k8s.io/kube-scheduler/extender/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/pools"
)

// filter keeps only the nodes that are in the pod's pool, and of its flavor if it has one. The response has node names or whole nodes, whichever the request
// had.
func (e *extender) filter(ctx context.Context, args *extenderv1.ExtenderArgs) *extenderv1.ExtenderFilterResult {
	label, ours := args.Pod.Labels[v1alpha1.LabelPool]
	if !ours {
		return &extenderv1.ExtenderFilterResult{Nodes: args.Nodes, NodeNames: args.NodeNames}
	}
	result := &extenderv1.ExtenderFilterResult{FailedNodes: extenderv1.FailedNodesMap{}, FailedAndUnresolvableNodes: extenderv1.FailedNodesMap{}}
	pool, refusal := e.nodesFor(args.Pod), "node(s) were not in Duopool's pool "+label
	if flavor := args.Pod.Labels[v1alpha1.LabelFlavor]; flavor != "" {
		refusal = "node(s) were not of Duopool's flavor " + flavor
	}
	if pool == nil {
		refusal = fmt.Sprintf("the pod's label %s is %q; it must be A or B", v1alpha1.LabelPool, label)
	}
	passes := func(node *corev1.Node) bool {
		if pool != nil && pool.Contains(node) {
			return true
		}
		// Unresolvable: preempting pods on this node would not help.
		result.FailedAndUnresolvableNodes[node.Name] = refusal
		return false
	}
	if args.Nodes != nil {
		result.Nodes = &corev1.NodeList{Items: []corev1.Node{}}
		for i := range args.Nodes.Items {
			if passes(&args.Nodes.Items[i]) {
				result.Nodes.Items = append(result.Nodes.Items, args.Nodes.Items[i])
			}
		}
	} else if args.NodeNames != nil {
		result.NodeNames = &[]string{}
		for _, name := range *args.NodeNames {
			if node, err := e.cluster.getNode(ctx, name); err != nil {
				result.FailedNodes[name] = "Duopool could not read the node: " + err.Error()
			} else if passes(node) {
				*result.NodeNames = append(*result.NodeNames, name)
			}
		}
	}
	return result
}

// nodesFor returns the nodes that a pod of Duopool's may use, or nil if its label names no pool. A flavor that the pools file does not
// list is left to the pod's own affinity, since the controller may have read a newer file.
func (e *extender) nodesFor(pod *corev1.Pod) *pools.Pool {
	pool := v1alpha1.Pool(pod.Labels[v1alpha1.LabelPool])
	if flavor := e.pools.Flavors().Named(pod.Labels[v1alpha1.LabelFlavor]); flavor != nil && flavor.PoolName() == pool {
		return flavor.Pool
	}
	return e.pools[pool]
}
