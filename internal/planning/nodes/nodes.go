// Package nodes models a node autoscaler, and the scheduler that binds pods to its nodes.
//
// The planner prices its candidates with this one model, and the simulator plays it as the cluster. Times are in
// nanoseconds.
package nodes

import "github.com/duopool/duopool/internal/spec/pools"

// Supply is an autoscaled pool as one run finds it. The zero value is for a pool whose nodes are always there.
type Supply struct {
	pools.Scaling
	// Warm lists the nodes that exist, or have been asked for, and of which the run can have slots.
	Warm []Warm
}

// Warm is a node that a run need not ask for. Its times count from now.
type Warm struct {
	// Slots counts the slots that are free, and the slots that the run itself holds.
	Slots int
	// ReadyAt is 0 for a node that has booted.
	ReadyAt int64
	// PaidUntil is the time up to which the node is on some run's bill already. Unless it is used, the node goes then.
	PaidUntil int64
	// Fixed marks a node that is there anyway. It never goes, and only the time of the pods on it is billed.
	Fixed bool
}

// FirstReadyAt returns the time before which no task can start on the pool.
func (s *Supply) FirstReadyAt() int64 {
	first := int64(s.BootTime)
	for _, node := range s.Warm {
		first = min(first, node.ReadyAt)
	}
	return first
}

// Node is one node of an Autoscaler.
type Node struct {
	Slots            int
	AskedAt, ReadyAt int64
	// AskedFor is the pod on whose behalf the node was started. It is nil for a warm node.
	AskedFor *Pod
	// GoneAt is when the node goes, unless it gets a pod before. It is only valid while the node is empty.
	GoneAt int64

	// billedFrom is AskedAt, or the Warm node's PaidUntil.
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
