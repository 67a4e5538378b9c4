// Package nodes models a node autoscaler, and the scheduler that binds pods to its nodes.
//
// The planner uses this model to price its candidate plans, and the simulator uses the same model in place of a cluster.
// Times are in nanoseconds.
package nodes

import "github.com/duopool/duopool/internal/spec/pools"

// AutoscaledPool describes an autoscaled pool for one run: how the pool scales, and which nodes it already has. The zero value is
// for a pool that is not autoscaled.
type AutoscaledPool struct {
	pools.AutoscalingSettings
	// Warm lists the nodes that exist or are booting, and on which the run can get slots.
	Warm []WarmNode
}

// Supply has an AutoscaledPool for each flavor, since each kind of node comes and goes by itself.
type Supply = pools.PerFlavor[AutoscaledPool]

// EmptySupply returns the Supply of flavors that have no nodes yet.
func EmptySupply(scaling *pools.PerFlavor[pools.AutoscalingSettings]) *Supply {
	supply := &Supply{}
	for id := range scaling {
		supply[id].AutoscalingSettings = scaling[id]
	}
	return supply
}

// WarmNode is a node that already exists or is booting, so that a run can use it without starting a new one. Its times count
// from now.
type WarmNode struct {
	// Slots counts the slots that are free, and the slots that the run itself holds.
	Slots int
	// ReadyAt is 0 for a node that has booted.
	ReadyAt int64
	// PaidUntil is the time up to which the node has already been billed to some run. The autoscaler removes the node then,
	// unless it is used again.
	PaidUntil int64
	// Fixed marks a node that was not started for any run. It is never removed, and only the time of the pods on it is
	// billed.
	Fixed bool
}

// FirstNodeReadyAt returns the time before which no task can start on the pool.
func (s *AutoscaledPool) FirstNodeReadyAt() int64 {
	first := int64(s.BootTime)
	for _, node := range s.Warm {
		first = min(first, node.ReadyAt)
	}
	return first
}

// Node is one cluster node in the simulation of an autoscaled pool.
type Node struct {
	Slots            int
	AskedAt, ReadyAt int64
	// AskedFor is the pod for which the node was started. It is nil for a node that already existed or was booting when the
	// simulation began.
	AskedFor *Pod
	// GoneAt is when the autoscaler removes the node, unless a pod is bound to it first. It is only valid while the node is
	// empty.
	GoneAt int64

	// billedFrom is when this run starts to pay for the node. For a new node, that is when it was requested. For a node that
	// already existed or was booting, it is the end of the time that has already been billed (WarmNode.PaidUntil).
	billedFrom int64
	fixed      bool
	free       int
}

// Empty reports whether no pod is bound to the node.
func (n *Node) Empty() bool { return n.free == n.Slots }

// Pod is a pod that takes Width slots of a node.
type Pod struct {
	ID    int32
	Width int
	// LowPriority lets all other pending pods go first.
	LowPriority bool
	// Node is nil until the pod is bound, which happens at BoundAt.
	Node    *Node
	BoundAt int64
}
