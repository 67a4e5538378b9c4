package extender

import (
	"context"

	extenderv1 "k8s.io/kube-scheduler/extender/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// preempt keeps the scheduler from evicting pods from a node that filter would then refuse. The scheduler calls filter
// only for nodes that have room, so filter alone cannot prevent that.
func (e *extender) preempt(ctx context.Context, args *extenderv1.ExtenderPreemptionArgs) *extenderv1.ExtenderPreemptionResult {
	candidates := args.NodeNameToMetaVictims
	if len(args.NodeNameToVictims) > 0 {
		candidates = map[string]*extenderv1.MetaVictims{}
		for node, victims := range args.NodeNameToVictims {
			candidates[node] = toMetaVictims(victims)
		}
	}
	_, ours := args.Pod.Labels[v1alpha1.LabelPool]
	pool := e.nodesFor(args.Pod)
	result := &extenderv1.ExtenderPreemptionResult{NodeNameToMetaVictims: map[string]*extenderv1.MetaVictims{}}
	for name, victims := range candidates {
		if !ours {
			result.NodeNameToMetaVictims[name] = victims
		} else if node, err := e.cluster.getNode(ctx, name); err == nil && pool != nil && pool.Contains(node) {
			result.NodeNameToMetaVictims[name] = victims
		}
	}
	return result
}

// toMetaVictims converts the pods that would be preempted to a list of their UIDs, which is the only form that the scheduler
// accepts in a response.
func toMetaVictims(victims *extenderv1.Victims) *extenderv1.MetaVictims {
	named := &extenderv1.MetaVictims{}
	if victims != nil {
		named.NumPDBViolations = victims.NumPDBViolations
		for _, pod := range victims.Pods {
			named.Pods = append(named.Pods, &extenderv1.MetaPod{UID: string(pod.GetUID())})
		}
	}
	return named
}
