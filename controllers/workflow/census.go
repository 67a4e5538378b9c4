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
)

// autoSlotCounter watches all nodes and their pods, to count the slots of the pools that have `slots: auto`. Its informers keep
// only a name and two numbers for each object. The informers need RBAC rights that the Helm chart grants only if a pool has
// `slots: auto`.
type autoSlotCounter struct {
	*capacity.PoolSlotCounter
	core    rest.Interface
	changed chan struct{}
}

type nodeCapacity struct {
	metav1.ObjectMeta
	capacity.Node
}

type podResourceRequests struct {
	metav1.ObjectMeta
	node     string
	requests capacity.Amounts
}

// start begins to watch the nodes and pods. It returns true once it has counted each pool's slots and has given the counts to the
// poolSharer. It returns false if ctx ends first.
func (c *autoSlotCounter) start(ctx context.Context, s *poolSharer) bool {
	onError := func(ctx context.Context, err error) {
		s.recordSlotCountError(ctx, fmt.Errorf("slots: auto needs the rights to list and watch all nodes and pods: %w", err))
	}
	nodes := startTrimmingInformer(ctx, c.core, onError, "nodes", fields.Everything(), &corev1.Node{},
		func(node *corev1.Node) *nodeCapacity {
			return &nodeCapacity{minimalObjectMeta(node), capacity.NodeOf(node, s.pools.Flavors())}
		},
		func(node *nodeCapacity, gone bool) {
			if gone {
				c.notifyIfChanged(c.SetNode(node.Name, capacity.Node{}))
			} else {
				c.notifyIfChanged(c.SetNode(node.Name, node.Node))
			}
		})
	pods := startTrimmingInformer(ctx, c.core, onError, "pods", fields.ParseSelectorOrDie("spec.nodeName!=,"+taskpod.UnfinishedSelector), &corev1.Pod{}, s.podResourceRequestsOf,
		func(pod *podResourceRequests, gone bool) {
			if gone {
				c.notifyIfChanged(c.SetPod(pod.UID, "", nil))
			} else {
				c.notifyIfChanged(c.SetPod(pod.UID, pod.node, pod.requests))
			}
		})
	if !toolscache.WaitForCacheSync(ctx.Done(), nodes, pods) {
		return false
	}
	c.updateSharedPoolSlotCounts(s)
	go func() {
		// Counting the slots takes a pass over all nodes, and a busy cluster changes all the time. So the counts are spaced
		// out.
		const shortestInterval = 100 * time.Millisecond
		for {
			select {
			case <-ctx.Done():
				return
			case <-c.changed:
			// The slots are also counted on a timer, because no event says that a lost node has been away for too long to
			// be expected back.
			case <-s.clock.After(capacity.OutageGrace / 12):
			}
			c.updateSharedPoolSlotCounts(s)
			s.enqueueWorkflows(s.grantFreeSlots())
			s.clock.Sleep(shortestInterval)
		}
	}()
	return true
}

func (c *autoSlotCounter) notifyIfChanged(changed bool) {
	if changed {
		select {
		case c.changed <- struct{}{}:
		default:
		}
	}
}

func (c *autoSlotCounter) updateSharedPoolSlotCounts(s *poolSharer) {
	for f := range s.pools.Flavors().All() {
		if f.HasAutoSlots() {
			s.enqueueWorkflows(s.ledger.SetPoolSlots(f.ID, c.CountSlots(f.ID, s.clock.Now())))
		}
	}
}

// podResourceRequestsOf returns the resources that a pod requests of its node. For a task's pod or a placeholder it leaves out the
// request on the pod's own pool, because that request is already counted as slots that the pod's Workflow holds.
func (s *poolSharer) podResourceRequestsOf(pod *corev1.Pod) *podResourceRequests {
	counted := &podResourceRequests{minimalObjectMeta(pod), pod.Spec.NodeName, capacity.RequestsOf(pod, s.pools.Flavors())}
	if metav1.HasLabel(pod.ObjectMeta, v1alpha1.LabelWorkflow) && (len(s.namespaces) == 0 || slices.Contains(s.namespaces, pod.Namespace)) {
		if task := taskpod.Observe(pod); task.RunsTaskAttempt() || task.Placeholder != "" {
			counted.requests.ClearPool(dag.PoolOf(task.Pool))
		}
	}
	return counted
}
