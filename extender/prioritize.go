package extender

import (
	"context"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	extenderv1 "k8s.io/kube-scheduler/extender/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// A node's score is the sum of two parts: one for having run a parent of the task, and one for the node's utilization.
// Having run any parent is worth more than any utilization. The highest values of the two parts add up to the highest score
// that an extender may give.
const (
	scoreFirstParent = 6
	scoreOtherParent = 5
	scoreFullest     = extenderv1.MaxExtenderPriority - scoreFirstParent
)

func (e *extender) prioritize(ctx context.Context, args *extenderv1.ExtenderArgs) extenderv1.HostPriorityList {
	nodes := e.candidateNodes(ctx, args)
	scores := make(extenderv1.HostPriorityList, len(nodes))
	for i, node := range nodes {
		scores[i].Host = node.Name
	}
	pool := v1alpha1.Pool(args.Pod.Labels[v1alpha1.LabelPool])
	if e.pools[pool] == nil {
		return scores
	}
	parents := strings.Split(args.Pod.Annotations[v1alpha1.AnnotationParentNodes], ",")
	// Busy nodes are avoided only on pool A. Pool B's pods are meant to fill as few nodes as possible, and a pod has its
	// GPUs to itself however busy its node is.
	if pool == v1alpha1.PoolA && parents[0] != "" {
		parents = e.cluster.withoutBusyParentNodes(args.Pod, parents, nodes)
	}
	for i, node := range nodes {
		switch rank := slices.Index(parents, node.Name); {
		case rank == 0:
			scores[i].Score = scoreFirstParent
		case rank > 0:
			scores[i].Score = scoreOtherParent
		}
	}
	if pool == v1alpha1.PoolB {
		e.addScoresForFullerNodes(nodes, scores)
	}
	if avoided := args.Pod.Annotations[v1alpha1.AnnotationAvoidNodes]; avoided != "" {
		lowerScoresOfAvoidedNodes(strings.Split(avoided, ","), scores)
	}
	return scores
}

// lowerScoresOfAvoidedNodes scores the nodes on which a task was disrupted well below all other nodes. It keeps the order of
// the other nodes.
func lowerScoresOfAvoidedNodes(nodes []string, scores extenderv1.HostPriorityList) {
	for i := range scores {
		if slices.Contains(nodes, scores[i].Host) {
			scores[i].Score = 0
		} else {
			scores[i].Score = (extenderv1.MaxExtenderPriority + scores[i].Score + 1) / 2
		}
	}
}

// addScoresForFullerNodes raises the scores of the nodes that are more in use. That packs pool B's pods onto few nodes, so that idle
// nodes stay idle and an autoscaler can remove them.
func (e *extender) addScoresForFullerNodes(nodes []*corev1.Node, scores extenderv1.HostPriorityList) {
	fullness, fullest := make([]float64, len(nodes)), 0.0
	for i, node := range nodes {
		fullness[i] = e.cluster.nodeUtilization(node)
		fullest = max(fullest, fullness[i])
	}
	for i, share := range fullness {
		// A node that is in use at all scores at least 1, and only the fullest nodes get the top score.
		if share > 0 {
			scores[i].Score += 1 + int64(float64(scoreFullest-1)*(share/fullest))
		}
	}
}

// candidateNodes returns the nodes that the scheduler asks about. A node that cannot be read counts as empty.
func (e *extender) candidateNodes(ctx context.Context, args *extenderv1.ExtenderArgs) []*corev1.Node {
	var nodes []*corev1.Node
	if args.Nodes != nil {
		for i := range args.Nodes.Items {
			nodes = append(nodes, &args.Nodes.Items[i])
		}
	} else if args.NodeNames != nil {
		for _, name := range *args.NodeNames {
			node, err := e.cluster.getNode(ctx, name)
			if err != nil {
				node = &corev1.Node{}
				node.Name = name
			}
			nodes = append(nodes, node)
		}
	}
	return nodes
}
