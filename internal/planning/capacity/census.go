package capacity

import (
	"cmp"
	"slices"
	"sync"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/component-helpers/resource"
	schedulinghelpers "k8s.io/component-helpers/scheduling/corev1"
	"k8s.io/klog/v2"

	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// Amounts is what a node offers or a pod requests of each flavor's resource, by the flavor's ID. That is millicores on pool A. On pool B
// it is the flavor's own kind of accelerator, or any kind if the flavor names none.
type Amounts []int64

// Node has the facts about a Kubernetes node that are needed to count a pool's slots.
type Node struct {
	Allocatable Amounts
	// Flavors says which flavors the node is of. Open says for which of those it accepts new pods.
	Flavors, Open pools.FlavorSet
}

// NodeOf extracts from a Kubernetes node the facts that are needed to count the pools' slots.
func NodeOf(node *corev1.Node, flavors pools.Flavors) Node {
	n := Node{Allocatable: amountsOf(node.Status.Allocatable, flavors), Flavors: flavors.OfNode(node, placement.A) | flavors.OfNode(node, placement.B)}
	ready := slices.ContainsFunc(node.Status.Conditions, func(c corev1.NodeCondition) bool {
		return c.Type == corev1.NodeReady && c.Status == corev1.ConditionTrue
	})
	keepsPodsOff := func(t *corev1.Taint) bool { return t.Effect != corev1.TaintEffectPreferNoSchedule }
	for id := range n.Flavors.All() {
		_, tainted := schedulinghelpers.FindMatchingUntoleratedTaint(klog.Background(), node.Spec.Taints, flavors.Get(id).Tolerations, keepsPodsOff, true)
		if ready && !node.Spec.Unschedulable && !tainted && node.DeletionTimestamp == nil {
			n.Open |= pools.SetOf(id)
		}
	}
	return n
}

// RequestsOf returns the CPU and the accelerators that a pod requests.
func RequestsOf(pod *corev1.Pod, flavors pools.Flavors) Amounts {
	return amountsOf(resource.PodRequests(pod, resource.PodResourcesOptions{}), flavors)
}

func amountsOf(list corev1.ResourceList, flavors pools.Flavors) Amounts {
	amounts := make(Amounts, flavors.IDCount())
	for f := range flavors.All() {
		switch own := pools.AcceleratorIn(f.Resources); {
		case f.ID.Pool() == placement.A:
			amounts[f.ID] = list.Cpu().MilliValue()
		case f.Name != "" && own != "":
			amounts[f.ID] = int64(pools.CountAccelerators(corev1.ResourceList{own: list[own]}))
		default:
			amounts[f.ID] = int64(pools.CountAccelerators(list))
		}
	}
	return amounts
}

// ClearPool sets the amounts of all of a pool's flavors to 0.
func (a Amounts) ClearPool(pool placement.Pool) {
	for id := range pools.FlavorID(len(a)) {
		if id.Pool() == pool {
			a[id] = 0
		}
	}
}

func (a Amounts) isZero() bool {
	return !slices.ContainsFunc(a, func(amount int64) bool { return amount != 0 })
}

// PoolSlotCounter counts the slots of each pool that has `slots: auto`: what the pool's nodes offer, less what pods other than tasks
// have requested. It is safe for concurrent use.
type PoolSlotCounter struct {
	flavors pools.Flavors

	mu    sync.Mutex
	nodes map[string]Node
	pods  map[types.UID]nonTaskPod
	taken map[string]Amounts
	// sizes has each pool's recent sizes. The last is the current size.
	sizes pools.PerFlavor[[]poolSize]
}

// OutageGrace is how long plans go on counting the slots that a pool has lost. A device plugin that restarts takes its node's
// GPUs away for seconds, and a task that moves to the other pool for that would stay there for good.
const OutageGrace = 2 * time.Minute

// poolSize counts the slots of a pool's nodes, whether free or held. until is when the pool stopped having this size, and is
// zero for the current size.
type poolSize struct {
	slots, widest int
	until         time.Time
}

// updateRecentMaxSize records a pool's size, and returns the largest that it has had within OutageGrace.
func (c *PoolSlotCounter) updateRecentMaxSize(flavor pools.FlavorID, size poolSize, now time.Time) poolSize {
	sizes := c.sizes[flavor]
	if last := len(sizes) - 1; last >= 0 {
		sizes[last].until = now
	}
	sizes = slices.DeleteFunc(sizes, func(old poolSize) bool {
		return now.Sub(old.until) >= OutageGrace || (old.slots <= size.slots && old.widest <= size.widest)
	})
	c.sizes[flavor] = append(sizes, size)
	for _, old := range sizes {
		size.slots, size.widest = max(size.slots, old.slots), max(size.widest, old.widest)
	}
	return size
}

type nonTaskPod struct {
	node  string
	takes Amounts
}

// NewPoolSlotCounter returns a counter of the slots of the pools with `slots: auto`, which knows no nodes or pods yet.
func NewPoolSlotCounter(nodePools pools.Pools) *PoolSlotCounter {
	return &PoolSlotCounter{flavors: nodePools.Flavors(), nodes: map[string]Node{}, pods: map[types.UID]nonTaskPod{}, taken: map[string]Amounts{}}
}

// SetNode records a node, and reports whether that has changed anything. The zero Node removes the node.
func (c *PoolSlotCounter) SetNode(name string, node Node) (changed bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	old := c.nodes[name]
	changed = old.Flavors != node.Flavors || old.Open != node.Open || !slices.Equal(old.Allocatable, node.Allocatable)
	if c.nodes[name] = node; node.Flavors == 0 {
		delete(c.nodes, name)
	}
	return changed
}

// SetPod records the requests of a pod that is not a task, since tasks cannot use those resources. It reports whether
// anything has changed. Zero requests remove the pod.
func (c *PoolSlotCounter) SetPod(uid types.UID, node string, requests Amounts) (changed bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	old := c.pods[uid]
	if slices.Equal(old.takes, requests) || (old.takes == nil && requests.isZero()) {
		return false
	}
	c.addTaken(old, -1)
	c.addTaken(nonTaskPod{node, requests}, 1)
	if c.pods[uid] = (nonTaskPod{node, requests}); requests.isZero() {
		delete(c.pods, uid)
	}
	return true
}

func (c *PoolSlotCounter) addTaken(pod nonTaskPod, sign int64) {
	sum := c.taken[pod.node]
	if sum == nil {
		sum = make(Amounts, c.flavors.IDCount())
	}
	for id, amount := range pod.takes {
		sum[id] += sign * amount
	}
	if c.taken[pod.node] = sum; sum.isZero() {
		delete(c.taken, pod.node)
	}
}

// CountSlots returns the slots that a flavor has now.
func (c *PoolSlotCounter) CountSlots(flavor pools.FlavorID, now time.Time) PoolSlots {
	c.mu.Lock()
	defer c.mu.Unlock()
	p, slot := c.flavors.Get(flavor), int64(1)
	// One slot of pool A is the amount of CPU that the pool gives each pod by default.
	if flavor.Pool() == placement.A {
		resources := p.Resources
		slot = cmp.Or(resources.Requests.Cpu().MilliValue(), resources.Limits.Cpu().MilliValue(), 1000)
	}
	s, all := PoolSlots{Nodes: map[string]bool{}}, 0
	for name, node := range c.nodes {
		if !node.Flavors.Has(flavor) {
			continue
		}
		size := int(node.Allocatable[flavor] / slot)
		if s.Widest = max(s.Widest, size); node.Open.Has(flavor) {
			free := size
			if taken := c.taken[name]; taken != nil {
				free = int(max(node.Allocatable[flavor]-taken[flavor], 0) / slot)
			}
			s.Nodes[name], s.Slots, s.HeldByOthers, all = true, s.Slots+free, s.HeldByOthers+size-free, all+size
		}
	}
	recent := c.updateRecentMaxSize(flavor, poolSize{slots: all, widest: s.Widest}, now)
	s.Missing, s.Widest = recent.slots-all, recent.widest
	// An autoscaler adds a node only for a pod that waits, so a pool with maxSlots counts as having all those slots
	// already.
	if ceiling := p.ConfiguredSlots(); ceiling > 0 {
		s.Slots, s.Missing, s.Nodes, s.Growing = min(ceiling, max(ceiling, all)-s.HeldByOthers), 0, nil, all < ceiling
		if s.Widest = min(s.Widest, ceiling); s.Growing {
			s.Widest = ceiling
		}
	}
	s.Slots = min(s.Slots, pools.MaxSlots)
	return s
}
