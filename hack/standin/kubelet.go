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

// Mode is what becomes of a pod.
type Mode int

// These are the modes.
const (
	// Execute runs the containers' commands.
	Execute Mode = iota
	// Instant has every container succeed at once, in one write.
	Instant
	// Manual leaves the pod's status, and the end of its deletion, to somebody else.
	Manual
)

// ModeOf chooses a pod's Mode. A nil ModeOf executes every pod.
type ModeOf func(*corev1.Pod) Mode

// Config is what a Kubelet needs.
type Config struct {
	Client kubernetes.Interface
	// Dir holds each pod's working folder and logs.
	Dir string
	// CertFile and KeyFile are the certificate that serves logs. It is also the only client certificate that is accepted.
	CertFile, KeyFile string
	Mode              ModeOf
	// Runner and Sandbox are the paths of duopool-runner and of this package's command sandbox.
	Runner, Sandbox string
}

// Kubelet serves any number of nodes.
type Kubelet struct {
	Config
	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup
	logPort int32
	// sandboxed is true if Sandbox works on this machine.
	sandboxed bool

	mu    sync.Mutex
	nodes map[string]bool
	// adopts is true if every node is served. A pod can be bound to a new node before that node is in nodes.
	adopts bool
	pods   map[types.UID]*podRun
}

// Start returns a Kubelet with no nodes. The caller must Stop it.
func Start(ctx context.Context, config Config) (*Kubelet, error) {
	k := &Kubelet{Config: config, nodes: map[string]bool{}, pods: map[types.UID]*podRun{}}
	k.sandboxed = k.canSandbox()
	k.ctx, k.cancel = context.WithCancel(context.WithoutCancel(ctx))
	informer := coreinformers.NewFilteredPodInformer(k.Client, metav1.NamespaceAll, 0, nil, func(o *metav1.ListOptions) {
		o.FieldSelector = "spec.nodeName!="
	})
	_, err := informer.AddEventHandler(cache.ResourceEventHandlerFuncs{
		AddFunc:    func(pod any) { k.see(pod.(*corev1.Pod)) },
		UpdateFunc: func(_, pod any) { k.see(pod.(*corev1.Pod)) },
		DeleteFunc: func(object any) {
			if pod, ok := object.(*corev1.Pod); ok {
				k.forget(pod)
			}
		},
	})
	if err = errors.Join(err, k.serveLogs(), k.provisionClaims()); err != nil {
		k.cancel()
		return nil, err
	}
	go informer.RunWithContext(k.ctx)
	k.workers.Go(k.heartbeat)
	return k, nil
}

// Stop kills every pod's processes.
func (k *Kubelet) Stop() {
	k.mu.Lock()
	k.cancel()
	k.mu.Unlock()
	k.workers.Wait()
}

func (k *Kubelet) see(pod *corev1.Pod) {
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
		run = newPodRun(k, pod, mode)
		k.pods[pod.UID] = run
		k.workers.Go(run.live)
	}
	if pod.DeletionTimestamp != nil {
		run.delete(pod.DeletionGracePeriodSeconds)
	}
}

func (k *Kubelet) forget(pod *corev1.Pod) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if run := k.pods[pod.UID]; run != nil {
		run.delete(nil)
		delete(k.pods, pod.UID)
	}
}
