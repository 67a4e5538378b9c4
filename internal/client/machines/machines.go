// Package machines describes the nodes that a cluster has, and those that Karpenter can add, and suggests a pools file for them.
package machines

import (
	"context"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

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
	// RBAC refuses a list even of a kind that does not exist, but anybody may ask whether it does.
	const karpenter = "/apis/karpenter.sh/v1"
	if _, err := client.GetJSON[metav1.APIResourceList](ctx, c, karpenter, nil); apierrors.IsNotFound(err) {
		return inventory, nil
	}
	inventory.NodePools, err = client.ListJSON[NodePool](ctx, c, karpenter+"/nodepools", nil)
	if inventory.NodePoolsForbidden = apierrors.IsForbidden(err); inventory.NodePoolsForbidden {
		err = nil
	}
	return inventory, err
}

// IsSchedulable reports whether a node is ready, is not cordoned, and has no taint that marks it as starting or unwell.
func IsSchedulable(node *corev1.Node) bool {
	return !node.Spec.Unschedulable && !slices.ContainsFunc(node.Spec.Taints, isPassing) && slices.ContainsFunc(node.Status.Conditions, func(c corev1.NodeCondition) bool {
		return c.Type == corev1.NodeReady && c.Status == corev1.ConditionTrue
	})
}

// passingTaints has the beginnings of the keys of taints that a node has only while it starts, is unwell or is being removed.
var passingTaints = []string{
	"node.kubernetes.io/", "node.cloudprovider.kubernetes.io/", "karpenter.sh/", "ToBeDeletedByClusterAutoscaler",
	"startup-taint.cluster-autoscaler.kubernetes.io/", "status-taint.cluster-autoscaler.kubernetes.io/",
}

func isPassing(taint corev1.Taint) bool {
	return strings.HasSuffix(taint.Key, "/agent-not-ready") || slices.ContainsFunc(passingTaints, func(prefix string) bool { return strings.HasPrefix(taint.Key, prefix) })
}

// LastingTaints returns those of the taints that keep pods off a healthy node.
func LastingTaints(taints []corev1.Taint) []corev1.Taint {
	return slices.DeleteFunc(slices.Clone(taints), func(taint corev1.Taint) bool {
		return isPassing(taint) || taint.Effect == corev1.TaintEffectPreferNoSchedule
	})
}
