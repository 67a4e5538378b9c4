package standin

import (
	"context"
	"maps"
	"slices"
	"time"

	coordinationv1 "k8s.io/api/coordination/v1"
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/wait"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/pools"
)

// Node describes a node to add.
type Node struct {
	Name string
	Pool v1alpha1.Pool
	// GPUs is the number of GPUs. A node with GPUs also gets a NoSchedule taint named after the GPU resource.
	GPUs int64
	// Dedicated, if set, is the value of a label and a taint, both named "dedicated".
	Dedicated string
}

// DefaultNodes returns two nodes for each pool. The nodes report a very large capacity, since the paper behind Duopool's
// solver assumes pools of unlimited size.
func DefaultNodes() []Node {
	return []Node{
		{Name: "cpu-1", Pool: v1alpha1.PoolA}, {Name: "cpu-2", Pool: v1alpha1.PoolA},
		{Name: "gpu-1", Pool: v1alpha1.PoolB, GPUs: 256}, {Name: "gpu-2", Pool: v1alpha1.PoolB, GPUs: 256},
	}
}

// AddNodes registers nodes, and waits until pods can be scheduled on them.
func (k *Kubelet) AddNodes(ctx context.Context, nodes ...Node) error {
	api := k.Client.CoreV1().Nodes()
	for _, node := range nodes {
		k.mu.Lock()
		k.nodes[node.Name] = true
		k.mu.Unlock()
		if _, err := api.Create(ctx, k.buildNodeObject(node), metav1.CreateOptions{}); err != nil {
			return err
		}
	}
	notReady := func(taint corev1.Taint) bool { return taint.Key == corev1.TaintNodeNotReady }
	return wait.PollUntilContextTimeout(ctx, 100*time.Millisecond, 2*time.Minute, true, func(ctx context.Context) (bool, error) {
		for _, node := range nodes {
			if current, err := api.Get(ctx, node.Name, metav1.GetOptions{}); err != nil || slices.ContainsFunc(current.Spec.Taints, notReady) {
				return false, err
			}
		}
		return true, nil
	})
}

func (k *Kubelet) buildNodeObject(n Node) *corev1.Node {
	capacity := corev1.ResourceList{
		corev1.ResourceCPU: resource.MustParse("512"), corev1.ResourceMemory: resource.MustParse("2Ti"), corev1.ResourcePods: resource.MustParse("10000"),
	}
	node := &corev1.Node{
		ObjectMeta: metav1.ObjectMeta{Name: n.Name, Labels: map[string]string{v1alpha1.LabelPool: string(n.Pool), corev1.LabelHostname: n.Name}},
		Status: corev1.NodeStatus{
			Capacity: capacity, Allocatable: capacity,
			Conditions:      []corev1.NodeCondition{{Type: corev1.NodeReady, Status: corev1.ConditionTrue, Reason: "StandIn", LastHeartbeatTime: metav1.Now()}},
			Addresses:       []corev1.NodeAddress{{Type: corev1.NodeInternalIP, Address: "127.0.0.1"}},
			DaemonEndpoints: corev1.NodeDaemonEndpoints{KubeletEndpoint: corev1.DaemonEndpoint{Port: k.logPort}},
			NodeInfo:        corev1.NodeSystemInfo{KubeletVersion: "stand-in"},
		},
	}
	if n.Dedicated != "" {
		node.Labels["dedicated"] = n.Dedicated
		node.Spec.Taints = []corev1.Taint{{Key: "dedicated", Value: n.Dedicated, Effect: corev1.TaintEffectNoSchedule}}
	}
	if n.GPUs > 0 {
		capacity[pools.GPU] = *resource.NewQuantity(n.GPUs, resource.DecimalSI)
		node.Spec.Taints = append(node.Spec.Taints, corev1.Taint{Key: string(pools.GPU), Value: "present", Effect: corev1.TaintEffectNoSchedule})
	}
	return node
}

// renewNodeLeases renews the nodes' leases every few seconds. It ignores errors, because the next renewal tries again.
func (k *Kubelet) renewNodeLeases() {
	leases := k.Client.CoordinationV1().Leases(corev1.NamespaceNodeLease)
	wait.UntilWithContext(k.ctx, func(ctx context.Context) {
		k.mu.Lock()
		names := slices.Collect(maps.Keys(k.nodes))
		k.mu.Unlock()
		for _, name := range names {
			lease, err := leases.Get(ctx, name, metav1.GetOptions{})
			spec := coordinationv1.LeaseSpec{HolderIdentity: &name, RenewTime: new(metav1.NowMicro())}
			if apierrors.IsNotFound(err) {
				_, _ = leases.Create(ctx, &coordinationv1.Lease{ObjectMeta: metav1.ObjectMeta{Name: name}, Spec: spec}, metav1.CreateOptions{})
			} else if err == nil {
				lease.Spec = spec
				_, _ = leases.Update(ctx, lease, metav1.UpdateOptions{})
			}
			k.markReadyAgain(ctx, name)
		}
	}, 5*time.Second)
}

// markReadyAgain undoes what the node lifecycle controller does to a node whose lease has run out, as a kubelet's next status would.
func (k *Kubelet) markReadyAgain(ctx context.Context, name string) {
	node, err := k.Client.CoreV1().Nodes().Get(ctx, name, metav1.GetOptions{})
	if err != nil || !slices.ContainsFunc(node.Status.Conditions, func(c corev1.NodeCondition) bool { return c.Status == corev1.ConditionUnknown }) {
		return
	}
	node.Status.Conditions = k.buildNodeObject(Node{Name: name}).Status.Conditions
	_, _ = k.Client.CoreV1().Nodes().UpdateStatus(ctx, node, metav1.UpdateOptions{}) // The next renewal tries again.
}
