// Package machines describes the nodes that a cluster has, and those that Karpenter can add, and suggests a pools file for them.
package machines

import (
	"context"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"

	"github.com/duopool/duopool/internal/client"
)

// Inventory is a cluster's nodes and Karpenter NodePools.
type Inventory struct {
	Nodes     []corev1.Node
	NodePools []NodePool
	// NodePoolsForbidden is true if the user may not list NodePools, so that the cluster may have some.
	NodePoolsForbidden bool
}

// Read returns a cluster's Inventory.
func Read(ctx context.Context, c *client.Client) (inventory Inventory, err error) {
	if inventory.Nodes, err = client.ListJSON[corev1.Node](ctx, c, "/api/v1/nodes", nil); err != nil {
		return Inventory{}, err
	}
	inventory.NodePools, err = client.ListJSON[NodePool](ctx, c, "/apis/karpenter.sh/v1/nodepools", nil)
	if inventory.NodePoolsForbidden = apierrors.IsForbidden(err); inventory.NodePoolsForbidden || apierrors.IsNotFound(err) {
		err = nil
	}
	return inventory, err
}

// IsSchedulable reports whether a node is ready, and is not cordoned.
func IsSchedulable(node *corev1.Node) bool {
	return !node.Spec.Unschedulable && slices.ContainsFunc(node.Status.Conditions, func(c corev1.NodeCondition) bool {
		return c.Type == corev1.NodeReady && c.Status == corev1.ConditionTrue
	})
}

// passingTaints has the beginnings of the keys of taints that a node has only while it starts, is unwell or is being removed.
var passingTaints = []string{
	"node.kubernetes.io/", "node.cloudprovider.kubernetes.io/", "karpenter.sh/", "ToBeDeletedByClusterAutoscaler",
	"startup-taint.cluster-autoscaler.kubernetes.io/", "status-taint.cluster-autoscaler.kubernetes.io/",
}

// LastingTaints returns those of the taints that keep pods off a healthy node.
func LastingTaints(taints []corev1.Taint) []corev1.Taint {
	return slices.DeleteFunc(slices.Clone(taints), func(taint corev1.Taint) bool {
		passing := slices.ContainsFunc(passingTaints, func(prefix string) bool { return strings.HasPrefix(taint.Key, prefix) })
		return passing || taint.Effect == corev1.TaintEffectPreferNoSchedule || strings.HasSuffix(taint.Key, "/agent-not-ready")
	})
}
