package standin

import (
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	coreinformers "k8s.io/client-go/informers/core/v1"
	"k8s.io/client-go/tools/cache"
	"k8s.io/client-go/util/retry"
)

// AdoptExternalNodes makes the Kubelet serve the nodes that other programs register: it marks each Ready, and runs its pods.
// Karpenter's KWOK provider needs this, because it only creates the Node objects.
func (k *Kubelet) AdoptExternalNodes() error {
	k.mu.Lock()
	k.adopts = true
	k.mu.Unlock()
	informer := coreinformers.NewNodeInformer(k.Client, 0, nil)
	_, err := informer.AddEventHandler(cache.ResourceEventHandlerFuncs{
		AddFunc: func(object any) { k.adoptNode(object.(*corev1.Node).Name) },
		DeleteFunc: func(object any) {
			if node, ok := object.(*corev1.Node); ok {
				k.mu.Lock()
				defer k.mu.Unlock()
				delete(k.nodes, node.Name)
			}
		},
	})
	go informer.RunWithContext(k.ctx)
	return err
}

func (k *Kubelet) adoptNode(name string) {
	k.mu.Lock()
	known := k.nodes[name]
	k.nodes[name] = true
	k.mu.Unlock()
	if known {
		return
	}
	// An error means that the node has gone again, or that the Kubelet has stopped.
	_ = retry.RetryOnConflict(retry.DefaultBackoff, func() error {
		node, err := k.Client.CoreV1().Nodes().Get(k.ctx, name, metav1.GetOptions{})
		if err != nil {
			return err
		}
		status := k.buildNodeObject(Node{Name: name}).Status
		status.Capacity, status.Allocatable = node.Status.Allocatable, node.Status.Allocatable
		node.Status = status
		_, err = k.Client.CoreV1().Nodes().UpdateStatus(k.ctx, node, metav1.UpdateOptions{})
		return err
	})
}
