package workflow

import (
	"context"
	"fmt"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/client-go/rest"
	toolscache "k8s.io/client-go/tools/cache"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/capacity"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/placement"
)

// nodeCensus watches all nodes and their pods, to count the slots of the pools that have `slots: auto`. Its informers keep
// only a name and two numbers for each object. They need rights that the chart grants only for such pools.
type nodeCensus struct {
	*capacity.Census
	core    rest.Interface
	changed chan struct{}
}

type countedNode struct {
	metav1.ObjectMeta
	capacity.Node
}

type countedPod struct {
	metav1.ObjectMeta
	node  string
	takes capacity.Amount
}

// start returns once the ledger has the pools' supply, or false if ctx ends first.
func (c *nodeCensus) start(ctx context.Context, s *poolSharer) bool {
	nodes := watchCounted(ctx, c, s, "nodes", fields.Everything(), &corev1.Node{},
		func(node *corev1.Node) *countedNode {
			return &countedNode{identityOf(node), capacity.NodeOf(node, s.pools)}
		},
		func(node *countedNode, gone bool) bool {
			if gone {
				return c.SetNode(node.Name, capacity.Node{})
			}
			return c.SetNode(node.Name, node.Node)
		})
	pods := watchCounted(ctx, c, s, "pods", fields.ParseSelectorOrDie("spec.nodeName!=,"+taskpod.UnfinishedSelector), &corev1.Pod{}, s.countPod,
		func(pod *countedPod, gone bool) bool {
			if gone {
				return c.SetPod(pod.UID, "", capacity.Amount{})
			}
			return c.SetPod(pod.UID, pod.node, pod.takes)
		})
	if !toolscache.WaitForCacheSync(ctx.Done(), nodes, pods) {
		return false
	}
	c.supply(s)
	go func() {
		// Working the supply out takes a pass over the nodes, and a busy cluster changes all the time.
		const shortestInterval = 100 * time.Millisecond
		for {
			select {
			case <-ctx.Done():
				return
			case <-c.changed:
				c.supply(s)
				s.enqueue(s.dispatch())
				s.clock.Sleep(shortestInterval)
			}
		}
	}()
	return true
}

func (c *nodeCensus) supply(s *poolSharer) {
	for pool := range placement.Pool(2) {
		if s.pools[dag.PoolName(pool)].Auto() {
			s.enqueue(s.ledger.SetSupply(pool, c.Supply(pool)))
		}
	}
}

func identityOf(object metav1.Object) metav1.ObjectMeta {
	return metav1.ObjectMeta{Namespace: object.GetNamespace(), Name: object.GetName(), UID: object.GetUID(), ResourceVersion: object.GetResourceVersion()}
}

// countPod returns what a pod requests of its node. It leaves out what a task's pod requests of its own pool, because the
// ledger already counts that.
func (s *poolSharer) countPod(pod *corev1.Pod) *countedPod {
	counted := &countedPod{identityOf(pod), pod.Spec.NodeName, capacity.RequestsOf(pod)}
	if metav1.HasLabel(pod.ObjectMeta, v1alpha1.LabelWorkflow) && (len(s.namespaces) == 0 || slices.Contains(s.namespaces, pod.Namespace)) {
		if task := taskpod.Observe(pod); task.IsTask() {
			counted.takes[dag.PoolOf(task.Pool)] = 0
		}
	}
	return counted
}

// watchCounted runs an informer that holds only what count returns for each object. It passes each change to record, which
// reports whether the census has changed.
func watchCounted[Whole runtime.Object, Counted metav1.Object](ctx context.Context, c *nodeCensus, s *poolSharer, resource string, selector fields.Selector,
	example Whole, count func(Whole) Counted, record func(_ Counted, gone bool) bool,
) toolscache.InformerSynced {
	see := func(object any, gone bool) {
		if missed, ok := object.(toolscache.DeletedFinalStateUnknown); ok {
			object = missed.Obj
		}
		if counted, ok := object.(Counted); ok && record(counted, gone) {
			select {
			case c.changed <- struct{}{}:
			default:
			}
		}
	}
	informer := toolscache.NewSharedInformer(toolscache.NewListWatchFromClient(c.core, resource, metav1.NamespaceAll, selector), example, 0)
	// These two setters fail only if the informer has already started.
	_ = informer.SetTransform(func(object any) (any, error) {
		if whole, ok := object.(Whole); ok {
			return count(whole), nil
		}
		return object, nil
	})
	_ = informer.SetWatchErrorHandlerWithContext(func(ctx context.Context, _ *toolscache.Reflector, err error) {
		s.recordCountError(ctx, fmt.Errorf("slots: auto needs the rights to list and watch all nodes and pods: %w", err))
	})
	handler, _ := informer.AddEventHandler(toolscache.ResourceEventHandlerFuncs{
		AddFunc: func(object any) { see(object, false) },
		UpdateFunc: func(old, object any) {
			// After a gap in the watch, an update may be of a new object that has the old object's name.
			before, _ := old.(Counted)
			if after, ok := object.(Counted); ok && before.GetUID() != after.GetUID() {
				see(old, true)
			}
			see(object, false)
		},
		DeleteFunc: func(object any) { see(object, true) },
	})
	go informer.RunWithContext(ctx)
	return handler.HasSynced
}
