package workflow

import (
	"context"
	"fmt"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/fields"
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
	onError := func(ctx context.Context, err error) {
		s.recordCountError(ctx, fmt.Errorf("slots: auto needs the rights to list and watch all nodes and pods: %w", err))
	}
	nodes := watchTrimmed(ctx, c.core, onError, "nodes", fields.Everything(), &corev1.Node{},
		func(node *corev1.Node) *countedNode {
			return &countedNode{identityOf(node), capacity.NodeOf(node, s.pools)}
		},
		func(node *countedNode, gone bool) {
			if gone {
				c.notifyIf(c.SetNode(node.Name, capacity.Node{}))
			} else {
				c.notifyIf(c.SetNode(node.Name, node.Node))
			}
		})
	pods := watchTrimmed(ctx, c.core, onError, "pods", fields.ParseSelectorOrDie("spec.nodeName!=,"+taskpod.UnfinishedSelector), &corev1.Pod{}, s.countPod,
		func(pod *countedPod, gone bool) {
			if gone {
				c.notifyIf(c.SetPod(pod.UID, "", capacity.Amount{}))
			} else {
				c.notifyIf(c.SetPod(pod.UID, pod.node, pod.takes))
			}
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
			// No event says that a lost node has stayed away for too long to be expected back.
			case <-s.clock.After(capacity.OutageGrace / 12):
			}
			c.supply(s)
			s.enqueue(s.dispatch())
			s.clock.Sleep(shortestInterval)
		}
	}()
	return true
}

func (c *nodeCensus) notifyIf(changed bool) {
	if changed {
		select {
		case c.changed <- struct{}{}:
		default:
		}
	}
}

func (c *nodeCensus) supply(s *poolSharer) {
	for pool := range placement.Pool(2) {
		if s.pools[dag.PoolName(pool)].Auto() {
			s.enqueue(s.ledger.SetSupply(pool, c.Supply(pool, s.clock.Now())))
		}
	}
}

// countPod returns what a pod requests of its node. It leaves out what a task's pod or a placeholder requests of its own pool, because the
// ledger already counts that.
func (s *poolSharer) countPod(pod *corev1.Pod) *countedPod {
	counted := &countedPod{identityOf(pod), pod.Spec.NodeName, capacity.RequestsOf(pod)}
	if metav1.HasLabel(pod.ObjectMeta, v1alpha1.LabelWorkflow) && (len(s.namespaces) == 0 || slices.Contains(s.namespaces, pod.Namespace)) {
		if task := taskpod.Observe(pod); task.IsTask() || task.Placeholder != "" {
			counted.takes[dag.PoolOf(task.Pool)] = 0
		}
	}
	return counted
}
