package extender

import (
	"math"
	"slices"
	"sync"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/duopool/duopool/apis/v1alpha1"
)

const (
	// The extender normally prefers the node that ran a task's parent. It does not if that node has at least maxExtraWorkflowPods
	// more of the Workflow's pods than the feasible node with the fewest. Nor does it if the node's utilization, from 0 to 1,
	// exceeds that of the emptiest feasible node by more than maxExtraUtilization.
	maxExtraWorkflowPods = 3
	maxExtraUtilization  = 0.5
	// podBindingTimeout is how long the extender counts a pod as being on the node that it has preferred for that pod, while the cache
	// does not show the pod yet. It is longer than the scheduler takes to bind a pod and the cache takes to show it.
	podBindingTimeout = 10 * time.Second
)

// recentlyScoredPods remembers the pods for which the extender has just preferred a parent task's node. The scheduler places a
// fan-out's pods faster than the cache shows them, so the cache alone would count too few pods on that node.
type recentlyScoredPods struct {
	mu   sync.Mutex
	pods map[types.NamespacedName]podWithPreferredNode
}

type podWithPreferredNode struct {
	workflow, node string
	at             time.Time
}

func (s *recentlyScoredPods) forget(pod *corev1.Pod) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.pods, types.NamespacedName{Namespace: pod.Namespace, Name: pod.Name})
}

// withoutBusyParentNodes filters the nodes that ran a pod's parent tasks. candidates are the nodes that the scheduler has found
// feasible for the pod. A parent's node is kept if it is one of those and is not much busier than the others. The function also
// remembers that the pod will probably go to the first node that it keeps.
func (c *clusterCache) withoutBusyParentNodes(pod *corev1.Pod, parentNodes []string, candidates []*corev1.Node) []string {
	c.recentlyScored.mu.Lock()
	defer c.recentlyScored.mu.Unlock()
	own, workflow, now := types.NamespacedName{Namespace: pod.Namespace, Name: pod.Name}, pod.Labels[v1alpha1.LabelWorkflow], time.Now()
	siblings, fullness := map[string]int{}, map[string]float64{}
	for key, sent := range c.recentlyScored.pods {
		_, cached, _ := c.pods.GetByKey(key.String()) // An indexer returns no error.
		if cached || key == own || now.Sub(sent.at) > podBindingTimeout {
			delete(c.recentlyScored.pods, key)
		} else if key.Namespace == own.Namespace && sent.workflow == workflow {
			siblings[sent.node]++
		}
	}
	fewest, emptiest := math.MaxInt32, math.Inf(1)
	for _, node := range candidates {
		siblings[node.Name] += c.countWorkflowPodsOnNode(own.Namespace, workflow, node.Name)
		fullness[node.Name] = c.nodeUtilization(node)
		fewest, emptiest = min(fewest, siblings[node.Name]), min(emptiest, fullness[node.Name])
	}

	parentNodes = slices.DeleteFunc(parentNodes, func(node string) bool {
		share, isCandidate := fullness[node]
		return !isCandidate || siblings[node] >= fewest+maxExtraWorkflowPods || share > emptiest+maxExtraUtilization
	})
	if len(parentNodes) > 0 {
		if c.recentlyScored.pods == nil {
			c.recentlyScored.pods = map[types.NamespacedName]podWithPreferredNode{}
		}
		c.recentlyScored.pods[own] = podWithPreferredNode{workflow, parentNodes[0], now}
	}
	return parentNodes
}

// countWorkflowPodsOnNode returns how many of a Workflow's pods are on a node.
func (c *clusterCache) countWorkflowPodsOnNode(namespace, workflow, node string) (count int) {
	pods, _ := c.pods.ByIndex(byNode, node) // The index exists.
	for _, object := range pods {
		if pod := object.(*corev1.Pod); pod.Namespace == namespace && workflow != "" && pod.Labels[v1alpha1.LabelWorkflow] == workflow {
			count++
		}
	}
	return count
}
