// Package standin stands in for kubelets: it registers nodes, and runs the command of each pod that
// is bound to one as a local process.
//
// It pulls no image, mounts only the simplest volumes, and limits nothing. A container that has a
// volume, as one with a script or outputs does, gets a /tmp of its own where Linux allows that.
package standin

import (
	"context"
	"errors"
	"sync"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	coreinformers "k8s.io/client-go/informers/core/v1"
	"k8s.io/client-go/kubernetes"
	"k8s.io/client-go/tools/cache"
)

// PodMode says how the simulated kubelet treats a pod.
type PodMode int

// These are the ways in which the simulated kubelet can treat a pod.
const (
	// Execute runs the containers' commands.
	Execute PodMode = iota
	// Instant runs nothing, and marks every container as succeeded in one status write.
	Instant
	// Manual makes the simulated kubelet ignore the pod. The caller must write the pod's status and complete its deletion.
	Manual
)

// PodModeFunc chooses how each pod is treated. If the function is nil, every pod gets the mode Execute.
type PodModeFunc func(*corev1.Pod) PodMode

// Config is what a Kubelet needs.
type Config struct {
	Client kubernetes.Interface
	// Dir holds each pod's working folder and logs.
	Dir string
	// CertFile and KeyFile are the TLS certificate and key of the log server. That server accepts only the same certificate
	// from clients.
	CertFile, KeyFile string
	Mode              PodModeFunc
	// Runner is the path of duopool-runner. Sandbox is the path of the program that is built from hack/standin/sandbox.
	Runner, Sandbox string
}

// Kubelet is one simulated kubelet that runs the pods of any number of nodes.
type Kubelet struct {
	Config
	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup
	logPort int32
	// sandboxed is true if the sandbox program works on this machine, which it does if a process may have a mount
	// namespace.
	sandboxed bool

	mu    sync.Mutex
	nodes map[string]bool
	// adopts is true after AdoptExternalNodes. The Kubelet then runs the pods of every node, because a pod can be bound to a new node
	// before that node is in the field nodes.
	adopts bool
	pods   map[types.UID]*simulatedPod
}

// Start returns a Kubelet with no nodes. The caller must Stop it.
func Start(ctx context.Context, config Config) (*Kubelet, error) {
	k := &Kubelet{Config: config, nodes: map[string]bool{}, pods: map[types.UID]*simulatedPod{}}
	k.sandboxed = k.canSandbox()
	k.ctx, k.cancel = context.WithCancel(context.WithoutCancel(ctx))
	informer := coreinformers.NewFilteredPodInformer(k.Client, metav1.NamespaceAll, 0, nil, func(o *metav1.ListOptions) {
		o.FieldSelector = "spec.nodeName!="
	})
	_, err := informer.AddEventHandler(cache.ResourceEventHandlerFuncs{
		AddFunc:    func(pod any) { k.onPodChanged(pod.(*corev1.Pod)) },
		UpdateFunc: func(_, pod any) { k.onPodChanged(pod.(*corev1.Pod)) },
		DeleteFunc: func(object any) {
			if pod, ok := object.(*corev1.Pod); ok {
				k.onPodRemoved(pod)
			}
		},
	})
	if err = errors.Join(err, k.startLogAndExecServer(), k.startVolumeProvisioner()); err != nil {
		k.cancel()
		return nil, err
	}
	go informer.RunWithContext(k.ctx)
	k.workers.Go(k.renewNodeLeases)
	return k, nil
}

// Stop kills every pod's processes.
func (k *Kubelet) Stop() {
	k.mu.Lock()
	k.cancel()
	k.mu.Unlock()
	k.workers.Wait()
}

func (k *Kubelet) onPodChanged(pod *corev1.Pod) {
	k.mu.Lock()
	defer k.mu.Unlock()
	mode := Execute
	if k.Mode != nil {
		mode = k.Mode(pod)
	}
	if (!k.adopts && !k.nodes[pod.Spec.NodeName]) || mode == Manual || k.ctx.Err() != nil {
		return
	}
	run := k.pods[pod.UID]
	if run == nil {
		run = newSimulatedPod(k, pod, mode)
		k.pods[pod.UID] = run
		k.workers.Go(run.runPodLifecycle)
	}
	if pod.DeletionTimestamp != nil {
		run.markDeleted(pod.DeletionGracePeriodSeconds)
	}
}

func (k *Kubelet) onPodRemoved(pod *corev1.Pod) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if run := k.pods[pod.UID]; run != nil {
		run.markDeleted(nil)
		delete(k.pods, pod.UID)
	}
}
