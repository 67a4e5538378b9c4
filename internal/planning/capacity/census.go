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

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/placement"
)

// CPUAndGPUAmount is what a node offers or a pod requests of each pool's resource: millicores for A, and accelerators for B.
type CPUAndGPUAmount [2]int64

// Node has the facts about a Kubernetes node that are needed to count a pool's slots.
type Node struct {
	Allocatable CPUAndGPUAmount
	// InPool says which pools the node is in. Open says on which of those it accepts new pods.
	InPool, Open [2]bool
}

// NodeOf extracts from a Kubernetes node the facts that are needed to count the pools' slots.
func NodeOf(node *corev1.Node, nodePools pools.Pools) Node {
	n := Node{Allocatable: cpuAndGPUAmountOf(node.Status.Allocatable)}
	ready := slices.ContainsFunc(node.Status.Conditions, func(c corev1.NodeCondition) bool {
		return c.Type == corev1.NodeReady && c.Status == corev1.ConditionTrue
	})
	keepsPodsOff := func(t *corev1.Taint) bool { return t.Effect != corev1.TaintEffectPreferNoSchedule }
	for pool := range placement.Pool(2) {
		p := nodePools[dag.PoolName(pool)]
		_, tainted := schedulinghelpers.FindMatchingUntoleratedTaint(klog.Background(), node.Spec.Taints, p.Tolerations, keepsPodsOff, true)
		n.InPool[pool] = p.Contains(node)
		n.Open[pool] = n.InPool[pool] && ready && !node.Spec.Unschedulable && !tainted && node.DeletionTimestamp == nil
	}
	return n
}

// RequestsOf returns the CPU and the accelerators that a pod requests.
func RequestsOf(pod *corev1.Pod) CPUAndGPUAmount {
	return cpuAndGPUAmountOf(resource.PodRequests(pod, resource.PodResourcesOptions{}))
}

func cpuAndGPUAmountOf(list corev1.ResourceList) CPUAndGPUAmount {
	return CPUAndGPUAmount{list.Cpu().MilliValue(), int64(pools.CountAccelerators(list))}
}

// PoolSlotCounter counts the slots of each pool that has `slots: auto`: what the pool's nodes offer, less what pods other than tasks
// have requested. It is safe for concurrent use.
type PoolSlotCounter struct {
	pools pools.Pools

	mu    sync.Mutex
	nodes map[string]Node
	pods  map[types.UID]nonTaskPod
	taken map[string]CPUAndGPUAmount
	// sizes has each pool's recent sizes. The last is the current size.
	sizes [2][]poolSize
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
func (c *PoolSlotCounter) updateRecentMaxSize(pool placement.Pool, size poolSize, now time.Time) poolSize {
	sizes := c.sizes[pool]
	if last := len(sizes) - 1; last >= 0 {
		sizes[last].until = now
	}
	sizes = slices.DeleteFunc(sizes, func(old poolSize) bool {
		return now.Sub(old.until) >= OutageGrace || (old.slots <= size.slots && old.widest <= size.widest)
	})
	c.sizes[pool] = append(sizes, size)
	for _, old := range sizes {
		size.slots, size.widest = max(size.slots, old.slots), max(size.widest, old.widest)
	}
	return size
}

type nonTaskPod struct {
	node  string
	takes CPUAndGPUAmount
}

// NewPoolSlotCounter returns a counter of the slots of the pools with `slots: auto`, which knows no nodes or pods yet.
func NewPoolSlotCounter(nodePools pools.Pools) *PoolSlotCounter {
	return &PoolSlotCounter{pools: nodePools, nodes: map[string]Node{}, pods: map[types.UID]nonTaskPod{}, taken: map[string]CPUAndGPUAmount{}}
}

// SetNode records a node, and reports whether that has changed anything. The zero Node removes the node.
func (c *PoolSlotCounter) SetNode(name string, node Node) (changed bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	changed = c.nodes[name] != node
	if c.nodes[name] = node; node.InPool == [2]bool{} {
		delete(c.nodes, name)
	}
	return changed
}

// SetPod records the requests of a pod that is not a task, since tasks cannot use those resources. It reports whether
// anything has changed. Zero requests remove the pod.
func (c *PoolSlotCounter) SetPod(uid types.UID, node string, requests CPUAndGPUAmount) (changed bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	old := c.pods[uid]
	if old.takes == requests {
		return false
	}
	for _, step := range []struct {
		nonTaskPod
		sign int64
	}{{old, -1}, {nonTaskPod{node, requests}, 1}} {
		sum := c.taken[step.node]
		if c.taken[step.node] = (CPUAndGPUAmount{sum[0] + step.sign*step.takes[0], sum[1] + step.sign*step.takes[1]}); c.taken[step.node] == (CPUAndGPUAmount{}) {
			delete(c.taken, step.node)
		}
	}
	if c.pods[uid] = (nonTaskPod{node, requests}); requests == (CPUAndGPUAmount{}) {
		delete(c.pods, uid)
	}
	return true
}

// CountSlots returns the slots that a pool has now.
func (c *PoolSlotCounter) CountSlots(pool placement.Pool, now time.Time) PoolSlots {
	c.mu.Lock()
	defer c.mu.Unlock()
	p, slot := c.pools[dag.PoolName(pool)], int64(1)
	// One slot of pool A is the amount of CPU that the pool gives each pod by default.
	if pool == placement.A {
		resources := c.pools[v1alpha1.PoolA].Resources
		slot = cmp.Or(resources.Requests.Cpu().MilliValue(), resources.Limits.Cpu().MilliValue(), 1000)
	}
	s, all := PoolSlots{Nodes: map[string]bool{}}, 0
	for name, node := range c.nodes {
		if !node.InPool[pool] {
			continue
		}
		size := int(node.Allocatable[pool] / slot)
		if s.Widest = max(s.Widest, size); node.Open[pool] {
			free := int(max(node.Allocatable[pool]-c.taken[name][pool], 0) / slot)
			s.Nodes[name], s.Slots, s.HeldByOthers, all = true, s.Slots+free, s.HeldByOthers+size-free, all+size
		}
	}
	recent := c.updateRecentMaxSize(pool, poolSize{slots: all, widest: s.Widest}, now)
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
